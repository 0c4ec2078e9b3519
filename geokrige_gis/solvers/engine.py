"""From a model and its samples to predictive distributions, for points, cells and areas."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, Integers, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.averages.blocks import HERMITE_ORDER, Block, transformed_average, weighted_sum
from geokrige_gis.solvers.averages.cells import cell_stencil, square_of
from geokrige_gis.solvers.cokriging import Cokriging
from geokrige_gis.solvers.estimates import Estimate, Predictor, Stencil, Targets
from geokrige_gis.solvers.joint_system import JointField
from geokrige_gis.solvers.neighbourhoods.choice import Neighbourhood
from geokrige_gis.solvers.neighbourhoods.tiled import TiledSurvey
from geokrige_gis.solvers.neighbourhoods.whole import WholeSurvey
from geokrige_gis.solvers.system import KrigingSystem

_MOST_SAMPLES_NEAR_A_STENCIL = 5
_NODES_AT_ONCE = 250_000

DesignAt = Callable[[Floats], Floats]
"""The design matrix at any points; NaN where a covariate is missing."""


class Distribution(Protocol):
    """What is known about each of many targets, in the data's units."""

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""

    def probability_above(self, threshold: float) -> Floats: ...

    def quantile(self, probability: float) -> Floats: ...

    @property
    def latent(self) -> Estimate:
        """The Gaussian on the model's scale that stands for it."""


@dataclass(frozen=True, eq=False)
class TransformedGaussian:
    transform: Transform
    latent: Estimate

    def moments(self) -> tuple[Floats, Floats]:
        return self.transform.moments(self.latent.mean, self.latent.variance)

    def probability_above(self, threshold: float) -> Floats:
        return self.transform.probability_above(self.latent.mean, self.latent.variance, threshold)

    def quantile(self, probability: float) -> Floats:
        return self.transform.quantile(self.latent.mean, self.latent.variance, probability)


@dataclass(frozen=True, eq=False)
class Averages:
    """Exact moments.

    An average of transformed values has no closed distribution, so one of the same family is matched.
    """

    transform: Transform
    mean: Floats
    variance: Floats

    @cached_property
    def _matched(self) -> TransformedGaussian:
        return TransformedGaussian(self.transform, Estimate(*self.transform.matching(self.mean, self.variance)))

    @property
    def latent(self) -> Estimate:
        return self._matched.latent

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.variance

    def probability_above(self, threshold: float) -> Floats:
        return self._matched.probability_above(threshold)

    def quantile(self, probability: float) -> Floats:
        return self._matched.quantile(probability)


@dataclass(frozen=True, eq=False)
class Field:
    """A Gaussian field, conditioned on measurements, and the way back to the data's units."""

    covariance: Covariance
    data: Observations
    coefficients: Coefficients
    transform: Transform
    joint: JointField | None = None
    """With secondary variables: all of them. The rest then describes this variable's own part."""

    def predictor(self, neighbourhood: Neighbourhood, workers: Workers) -> Predictor:
        if self.joint:
            return Cokriging(self.joint, neighbourhood, workers)
        return neighbourhood.predictor(self.covariance, self.data, lambda: self.coefficients, workers)


class Engine:
    """Predicts one field under one neighbourhood and nugget mode. Safe to call from several threads."""

    def __init__(self, field: Field, neighbourhood: Neighbourhood, nugget_mode: str, workers: Workers) -> None:
        self.field, self._nugget_mode, self._workers = field, nugget_mode, workers
        self._noise = 0.0 if nugget_mode == "filter" else field.covariance.model.nugget
        self.predictor = field.predictor(neighbourhood, workers)
        self._lock = threading.Lock()
        self._automatic = self.predictor if neighbourhood in (Neighbourhood(), Neighbourhood("all")) else None

    def points(self, targets: Targets, units: float = 0) -> Distribution:
        signal = self.predictor.predict(targets, self._workers, units)
        estimate = Estimate(signal.mean, signal.variance + self._noise)
        if self._nugget_mode == "exact":
            if isinstance(self.predictor, Cokriging):
                estimate = self.predictor.measurements(targets, self._workers)
            self._honour_samples(targets, signal, estimate)
        return TransformedGaussian(self.field.transform, estimate)

    def cells(self, centres: Targets, sides: Floats, design_at: DesignAt, units: float = 0) -> Distribution:
        """Averages over parallelograms.

        Where a covariate covers only part of one, its centre's value fills the rest.
        """
        stencil = cell_stencil(self.field.covariance, sides, float(np.median(self.field.data.gaps)))
        mean, variance = np.empty(len(centres)), np.empty(len(centres))
        radius = float(np.linalg.norm(sides)) / 2
        counts = self.field.data.index.query_ball_point(centres.points, radius, return_length=True)
        sparse, crowded = (np.flatnonzero((counts > _MOST_SAMPLES_NEAR_A_STENCIL) == flag) for flag in (False, True))

        def nodes_of(cells: Targets, offsets: Floats) -> Targets:
            points = (cells.points[:, None] + offsets).reshape(-1, 2)
            design = design_at(points)
            fallback = np.repeat(cells.design, len(offsets), axis=0)
            return Targets(points, np.where(np.isnan(design), fallback, design))

        for part in slices(len(sparse), _NODES_AT_ONCE // len(stencil.weights)):
            rows = sparse[part]
            own, share = centres.take(rows), units * len(rows) / len(centres)
            mean[rows], variance[rows] = self._stencil_average(own, nodes_of(own, stencil.offsets), stencil, share)

        def as_block(row: int) -> None:
            per_side = min(int(max(3 * counts[row] ** 0.5, 12)), 1000)
            offsets = square_of((np.arange(per_side) + 0.5) / per_side - 0.5) @ sides
            block = Block(
                nodes_of(centres.take(slice(row, row + 1)), offsets),
                np.full(len(offsets), per_side**-2.0),
                sides / per_side,
            )
            mean[row], variance[row] = self._block(block)

        self._workers.map(as_block, crowded.tolist(), units=units * len(crowded) / max(len(centres), 1))
        return Averages(self.field.transform, mean, variance)

    def blocks(self, count: int, block_of: Callable[[int], Block | None], units: float = 0) -> Distribution:
        """Averages over areas, built one at a time to bound memory. None stands for an area with nothing to average."""

        def average(index: int) -> tuple[float, float]:
            block = block_of(index)
            return self._block(block) if block else (np.nan, np.nan)

        mean, variance = np.array(self._workers.map(average, range(count), units=units)).reshape(-1, 2).T
        return Averages(self.field.transform, mean, variance)

    def _block(self, block: Block) -> tuple[float, float]:
        transform, joint = self.field.transform, self.field.joint
        block = replace(block, nodes=joint.widened(block.nodes)) if joint else block
        if transform.is_linear:
            mean, variance = weighted_sum(self.predictor, block, block.shares)
            return mean + transform.level, variance
        at_nodes = self.predictor.predict(block.nodes, self._workers)
        return transformed_average(self.predictor, self._systems_near, block, at_nodes, transform, self._noise)

    def _stencil_average(self, cells: Targets, nodes: Targets, stencil: Stencil, units: float) -> tuple[Floats, Floats]:
        transform, shape = self.field.transform, (len(cells), len(stencil.weights))
        design = stencil.weights @ nodes.design.reshape(*shape, nodes.design.shape[1])
        linear = self.predictor.predict(Targets(cells.points, design, stencil), self._workers, units)
        if transform.is_linear:
            return transform.moments(linear.mean, linear.variance)
        at_nodes = self.predictor.predict(nodes, self._workers)
        variance = np.maximum(at_nodes.variance + self._noise, 1e-14 * self.field.covariance.magnitude)
        series = stencil.weights @ transform.hermite(at_nodes.mean, variance, HERMITE_ORDER)[0].reshape(*shape, -1)
        # Within so small an area, the errors' mean correlation stands for that of every pair.
        correlation = np.minimum(linear.variance / (np.sqrt(variance).reshape(shape) @ stencil.weights) ** 2, 1.0)
        powers = correlation[:, None] ** np.arange(1, HERMITE_ORDER + 1)
        return series[:, 0], (series[:, 1:] ** 2 * powers).sum(axis=1)

    def _systems_near(self, points: Floats) -> list[tuple[KrigingSystem, Integers]]:
        with self._lock:
            if self._automatic is None:
                self._automatic = self.field.predictor(Neighbourhood(), self._workers)
        assert isinstance(self._automatic, WholeSurvey | TiledSurvey | Cokriging)
        return self._automatic.systems_near(points)

    def _honour_samples(self, targets: Targets, signal: Estimate, estimate: Estimate) -> None:
        """On a sample, the target shares that sample's nugget; on repeated ones, their mean's."""
        data = self.field.data
        hits, samples = data.at(targets.points)
        if not len(hits) or self._noise == 0:
            return
        ids = data.location_ids
        counts, own = np.bincount(ids), ids[samples]
        trend = (self.field if self.field.joint else self.predictor).coefficients.estimate
        measured = (np.bincount(ids, data.values - data.design @ trend) / counts)[own] + targets.design[hits] @ trend
        nugget, error = self._noise / counts[own], (np.bincount(ids, data.error_variance) / counts**2)[own]
        trust = nugget / (nugget + error)
        estimate.mean[hits] = trust * measured + (1 - trust) * signal.mean[hits]
        estimate.variance[hits] = (1 - trust) ** 2 * signal.variance[hits] + trust * error
