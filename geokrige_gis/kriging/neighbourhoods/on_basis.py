"""Global kriging of a field that is expanded on a mesh or on knots."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy

from geokrige_gis.covariance.approximation import Basis
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.mesh import Mesh
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.estimates import Estimate, Weights
from geokrige_gis.kriging.factors.woodbury import ExpandedFactor
from geokrige_gis.kriging.system import UNDETERMINED
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows, slices
from geokrige_gis.runtime.workers import Workers

_POINTS_PER_TASK = 8192
_COLUMNS_AT_ONCE = 64


class ExpandedSurvey:
    """A predictor, and also the one system that serves every target."""

    def __init__(self, covariance: Covariance, data: Observations, basis: Basis, workers: Workers) -> None:
        self.covariance = covariance
        self._data = data
        self._basis = basis
        self._factor = factor = workers.run(lambda: ExpandedFactor(covariance, data, basis))
        self._at_samples = workers.run(lambda: factor.precision.variances(factor.matrix))
        self.coefficients = Coefficients.from_products(factor.products, covariance.model.effect_precision)

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        estimate = Estimate.empty(len(targets))

        def predict_part(part: slice) -> None:
            own = targets.take(part)
            matrix, lost = self._averaged(own) if own.support else self._factor.expansion.rows(own)[:2]
            unexplained = self._factor.precision.variances(matrix) + lost
            kriged = matrix @ self._factor.weights
            hits, samples = self._on_exact_samples(own)
            unexplained[hits] = 0.0
            kriged[hits] = self._data.columns[samples]
            estimate.put(part, Estimate.with_trend(unexplained, kriged, own.design, self.coefficients))

        workers.map(predict_part, slices(len(targets), _POINTS_PER_TASK // len(targets.nodes)), units=units)
        return estimate

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        factor = self._factor
        total = np.zeros(factor.expansion.size)
        lost = np.empty(len(targets))
        patches = np.empty(len(targets), np.int64)
        for part in slices(len(targets), _POINTS_PER_TASK):
            matrix, lost[part], patches[part] = factor.expansion.rows(targets.take(part))
            total += matrix.T @ shares[part]
        solved = factor.precision.solve(total[:, None])[:, 0]
        unexplained = total @ solved + np.sum(np.bincount(patches, shares * np.sqrt(lost)) ** 2)
        return Weights(self._data, factor.matrix @ solved / factor.noise, unexplained=float(unexplained))

    def leave_one_out(self, workers: Workers) -> Estimate:
        workers.advance(1)
        return self.left_out

    @property
    def left_out(self) -> Estimate:
        """By Dubrule's closed form, as for a dense system."""
        factor = self._factor
        design = factor.solved[:, 1:]
        inverse = (1 - self._at_samples / factor.noise) / factor.noise
        projection = inverse - np.vecdot(design @ self.coefficients.covariance, design)
        projection[projection <= UNDETERMINED * inverse] = np.nan
        weights = factor.solved @ np.append(1.0, -self.coefficients.estimate)
        return Estimate(self._data.values - weights / projection, 1 / projection)

    def systems_near(self, targets: Sites) -> list[tuple[Self, Integers]]:
        return [(self, np.arange(len(targets)))]

    def error_covariance(self, few: Sites, many: Sites) -> Floats:
        """The covariance of the prediction errors at two sets of points."""
        factor = self._factor
        first, second = map(factor.expansion.rows, (few, many))
        gaps = [sites.design - own.matrix @ factor.weights[:, 1:] for sites, own in ((few, first), (many, second))]
        found = gaps[0] @ self.coefficients.covariance @ gaps[1].T
        for part in slices(len(few), _COLUMNS_AT_ONCE):
            rows = first.matrix[part]
            solved = factor.precision.solve(rows.T.toarray() if scipy.sparse.issparse(rows) else rows.T)
            found[part] += (second.matrix @ solved).T
        places = distinct_rows(np.vstack([few.points, many.points]))[1]
        return np.asarray(found + (places[: len(few), None] == places[len(few) :]) * second.lost)

    def add_simple_kriging(self, targets: Sites, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the kriging, about zero, of that row of `values` at the samples."""
        weights = np.ascontiguousarray(self._factor.weights_for(values.T))

        def add(part: slice) -> None:
            own = targets.take(part)
            kriged = (self._factor.expansion.rows(own).matrix @ weights).T
            hits, samples = self._on_exact_samples(own)
            kriged[:, hits] = values[:, samples]
            out[:, part] += kriged

        workers.map(add, slices(len(targets), _POINTS_PER_TASK))

    def _averaged(self, cells: Sites) -> tuple[Any, Floats]:
        """The rows and the lost variance of averages over the support."""
        count = len(cells.nodes)
        centres = replace(cells, support=None).take(np.repeat(np.arange(len(cells)), count))
        points = centres.points + np.tile(cells.nodes[:, :2], (len(cells), 1))
        nodes = replace(centres, coordinates=np.column_stack([points, centres.coordinates[:, 2:]]))
        rows = self._factor.expansion.rows(out_of_barriers(self._basis, nodes, cells.points))
        owners = np.repeat(np.arange(len(cells)), count)
        shares = np.tile(cells.nodes[:, 2], len(cells))
        by_patch = scipy.sparse.csr_array((shares * np.sqrt(rows.lost), (owners, rows.patches)))
        averaging = scipy.sparse.csr_array((shares, (owners, np.arange(len(owners)))))
        return averaging @ rows.matrix, by_patch.power(2).sum(axis=1)

    def _on_exact_samples(self, targets: Sites) -> tuple[Integers, Integers]:
        """Targets on a sample that has no noise, and those samples. They share the lost part of the field too."""
        if self.covariance.nuggets[0] or targets.support:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        hits, samples = self._data.under(targets)
        exact = self._data.error_variance[samples] == 0
        return hits[exact], samples[exact]


def out_of_barriers(basis: Basis | None, nodes: Sites, centres: Floats) -> Sites:
    """The nodes of one cell after another, with the cell's centre standing in for each that lies in a barrier."""
    if not isinstance(basis, Mesh):
        return nodes
    coordinates = nodes.coordinates.copy()
    held = basis.locate(nodes.points)[0] < 0
    coordinates[held, :2] = centres[np.flatnonzero(held) // (len(nodes) // len(centres))]
    return replace(nodes, coordinates=coordinates)
