"""From a model and its samples to predictive distributions, for points, cells and areas."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.allowances import Allowances, missed_variance, share_of_missed
from geokrige_gis.kriging.averages.blocks import HERMITE_ORDER, Block, transformed_average, weighted_sum
from geokrige_gis.kriging.averages.cells import cell_support
from geokrige_gis.kriging.distributions import Distribution, averages
from geokrige_gis.kriging.estimates import Estimate, Predictor
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.kriging.neighbourhoods.on_basis import ExpandedSurvey, out_of_barriers
from geokrige_gis.kriging.neighbourhoods.tiled import TiledSurvey
from geokrige_gis.kriging.neighbourhoods.whole import WholeSurvey
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, Integers, slices, square_of
from geokrige_gis.runtime.workers import Workers

_MOST_SAMPLES_NEAR_A_CELL = 5
"""Each puts a peak in the map, and a Gauss rule cannot follow many."""
_NODES_AT_ONCE = 250_000
_ENOUGH_TO_MISS_NOTHING = 20_000

SitesAt = Callable[[Floats], Sites]
"""Targets at any points; their design is NaN where a covariate is missing."""


@dataclass(frozen=True, eq=False)
class Field:
    """One variable's Gaussian field, conditioned on the measurements of all, and the way back to the data's units."""

    covariance: Covariance
    data: Observations
    coefficients: Coefficients
    transform: Transform
    variable: int = 0
    allowances: Allowances = field(default_factory=Allowances)

    @cached_property
    def own(self) -> Observations:
        return self.data.of_variable(self.variable)

    def nugget_at(self, targets: Sites) -> Floats:
        """Of a new measurement, which lies on a pass of its own."""
        return self.covariance.nugget_at(replace(targets, passes=None))

    def predictor(self, neighbourhood: Neighbourhood, workers: Workers) -> Predictor:
        return neighbourhood.predictor(self.covariance, self.data, self.coefficients, workers)

    def at_samples(self, targets: Sites, trend: Floats) -> tuple[Integers, Integers, Floats, Floats]:
        """Which targets lie on samples; and there the samples' number, mean residual and mean known error variance."""
        data = self.own
        hits, samples = data.under(targets)
        values, known = data.values, data.error_variance
        if spots := self.allowances.spots:
            values, known = values - spots.excess, spots.error_variance
        columns = np.ones(len(data)), values - data.design @ trend, known
        counts, residuals, errors = (
            np.bincount(data.location_ids, column)[data.location_ids[samples]] for column in columns
        )
        return hits, counts, residuals / counts, errors / counts


class Engine:
    """Predicts one field under one neighbourhood and nugget mode. Safe to call from several threads."""

    def __init__(self, field: Field, neighbourhood: Neighbourhood, nugget_mode: str, workers: Workers) -> None:
        self.field = field
        self.predictor = field.predictor(neighbourhood, workers)
        self._nugget_mode = nugget_mode
        self._workers = workers
        self._lock = threading.Lock()
        self._automatic = self.predictor if neighbourhood in (Neighbourhood(), Neighbourhood("all")) else None

    def points(self, targets: Sites, units: float = 0) -> Distribution:
        signal = self.predictor.predict(targets, self._workers, units)
        noise = self._noise(targets)
        estimate = signal.with_noise(noise)
        if self._nugget_mode == "exact" and noise.any():
            self._honour_samples(targets, signal.with_noise(0.0), noise, estimate)
        return self.field.allowances.at_points(self.field.transform, targets, estimate)

    def _noise(self, targets: Sites) -> Floats:
        return np.broadcast_to(0.0, len(targets)) if self._nugget_mode == "filter" else self.field.nugget_at(targets)

    def _positive_noise(self, targets: Sites) -> Floats:
        """Correlations between errors are divided by this."""
        return np.maximum(self._noise(targets), 1e-14 * self.field.covariance.magnitudes[self.field.variable])

    def cells(self, centres: Sites, sides: Floats, sites_at: SitesAt, units: float = 0) -> Distribution:
        """Averages over parallelograms. Where a covariate covers only part of one, its centre's fills the rest."""
        field = self.field
        support = cell_support(field.covariance, sides, float(np.median(field.own.gaps)))
        mean, variance = np.empty((2, len(centres)))
        counts = field.own.index.query_ball_point(centres.points, np.linalg.norm(sides) / 2, return_length=True)
        uneven = (counts > _MOST_SAMPLES_NEAR_A_CELL) | (np.linalg.norm(sides) > field.covariance.varying.even_within)
        sparse, crowded = (np.flatnonzero(uneven == flag) for flag in (False, True))

        def nodes_of(cells: Sites, offsets: Floats) -> Sites:
            nodes = sites_at((cells.points[:, None] + offsets).reshape(-1, 2))
            nodes = out_of_barriers(field.data.approximation.basis, nodes, cells.points)

            def filled(own: Floats, at_centres: Floats) -> Floats:
                return np.where(np.isnan(own), np.repeat(at_centres, len(offsets), axis=0), own)

            if nodes.attributes is not None and cells.attributes is not None:
                nodes = replace(nodes, attributes=filled(nodes.attributes, cells.attributes))
            return replace(nodes, design=filled(nodes.design, cells.design))

        for part in slices(len(sparse), _NODES_AT_ONCE // len(support.nodes) // (1 + centres.design.shape[1] // 20)):
            rows = sparse[part]
            own = replace(centres.take(rows), support=support)
            nodes = nodes_of(own, support.nodes[:, :2])
            smooth = self._by_gauss_rule(own, nodes, units * len(rows) / len(centres))
            mean[rows], variance[rows] = self._allowed(nodes, support.nodes[:, 2]) + smooth

        def as_block(row: int) -> None:
            per_side = min(int(max(3 * counts[row] ** 0.5, 12)), 1000)
            offsets = square_of((np.arange(per_side) + 0.5) / per_side - 0.5) @ sides
            nodes = nodes_of(centres.take(slice(row, row + 1)), offsets)
            mean[row], variance[row] = self._block(Block(nodes, np.full(len(nodes), per_side**-2.0), sides / per_side))

        self._workers.map(as_block, crowded.tolist(), units=units * len(crowded) / max(len(centres), 1))
        return averages(field.transform, mean, variance)

    def blocks(self, count: int, block_of: Callable[[int], Block | None], units: float = 0) -> Distribution:
        """Averages over areas, built one at a time to bound memory. None stands for an area with nothing to average."""
        missed = self._missed_variance()

        def average(index: int) -> tuple[float, float]:
            if not (block := block_of(index)):
                return np.nan, np.nan
            mean, variance = self._block(block)
            return mean, variance + (missed and missed * share_of_missed(block, self.field.own))

        mean, variance = np.array(self._workers.map(average, range(count), units=units)).reshape(-1, 2).T
        return averages(self.field.transform, mean, variance)

    def _missed_variance(self) -> float:
        field = self.field
        own = field.own
        if not field.allowances.for_missed_highs or field.variable or len(own) > _ENOUGH_TO_MISS_NOTHING:
            return 0.0
        spots = field.allowances.spots
        errors = spots.error_variance if spots else own.error_variance
        found = self.predictor.leave_one_out(self._workers).with_noise(errors - own.error_variance)
        return missed_variance(
            field.transform.backward(own.values), field.transform.moments(found.mean, found.variance)
        )

    def _allowed(self, nodes: Sites, shares: Floats) -> Floats:
        def predict(targets: Sites) -> Estimate:
            return self.predictor.predict(targets, self._workers).with_noise(self._noise(targets))

        return self.field.allowances.of_averages(self.field.transform, nodes, shares, predict)

    def _block(self, block: Block) -> tuple[float, float]:
        mean, variance = self._allowed(block.nodes, block.shares)[:, 0] + self._of_smooth_field(block)
        return mean, variance

    def _of_smooth_field(self, block: Block) -> tuple[float, float]:
        transform = self.field.transform
        if not transform.is_linear:
            at_nodes = self.predictor.predict(block.nodes, self._workers).with_noise(0.0)
            noise = self._positive_noise(block.nodes)
            if not transform.is_linear_for(at_nodes.mean, at_nodes.variance + noise):
                return transformed_average(self.predictor, self._systems_near, block, at_nodes, transform, noise)
        mean, variance = weighted_sum(self.predictor, block, block.shares)
        return mean + transform.level, variance

    def _by_gauss_rule(self, cells: Sites, nodes: Sites, units: float) -> tuple[Floats, Floats]:
        transform = self.field.transform
        weights = cells.nodes[:, 2]
        shape = len(cells), len(weights)
        design = weights @ nodes.design.reshape(*shape, nodes.design.shape[1])
        linear = self.predictor.predict(replace(cells, design=design), self._workers, units).with_noise(0.0)
        if transform.is_linear:
            return transform.moments(linear.mean, linear.variance)
        at_nodes = self.predictor.predict(nodes, self._workers).with_noise(0.0)
        variance = at_nodes.variance + self._positive_noise(nodes)
        if transform.is_linear_for(at_nodes.mean, variance):
            return linear.mean + transform.level, linear.variance
        series = weights @ transform.hermite(at_nodes.mean, variance, HERMITE_ORDER)[0].reshape(*shape, -1)
        # Within so small an area, the errors' mean correlation stands for that of every pair.
        correlation = np.minimum(linear.variance / (np.sqrt(variance).reshape(shape) @ weights) ** 2, 1.0)
        powers = correlation[:, None] ** np.arange(1, HERMITE_ORDER + 1)
        return series[:, 0], (series[:, 1:] ** 2 * powers).sum(axis=1)

    def _systems_near(self, targets: Sites) -> Sequence[tuple[KrigingSystem | ExpandedSurvey, Integers]]:
        with self._lock:
            if self._automatic is None:
                self._automatic = self.field.predictor(Neighbourhood(), self._workers)
        assert isinstance(self._automatic, WholeSurvey | TiledSurvey | ExpandedSurvey)
        return self._automatic.systems_near(targets)

    def _honour_samples(self, targets: Sites, signal: Estimate, noise: Floats, estimate: Estimate) -> None:
        """On a sample, the target shares that sample's nugget; on repeated ones, their mean's."""
        linked = self.field.data.linked(targets)
        if linked.links is not None and len(rows := np.flatnonzero(linked.links[:, 1])):
            estimate.put(rows, self.predictor.predict(linked.take(rows), self._workers).with_noise(noise[rows]))
        trend = self.predictor.coefficients.estimate
        hits, counts, residuals, errors = self.field.at_samples(targets, trend)
        trust = noise[hits] / (noise[hits] + errors)
        estimate.mean[hits] = trust * (residuals + targets.design[hits] @ trend) + (1 - trust) * signal.mean[hits]
        estimate.variance[hits] = (1 - trust) ** 2 * signal.variance[hits] + trust * errors / counts
