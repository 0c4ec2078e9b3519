"""A model made ready for the compiled kernels, and everything that may be asked of it about sites."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from geokrige_gis.covariance import kernels
from geokrige_gis.covariance.matrices import ONE_VARIABLE, distinct_entries, loadings
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import POINT, Sites
from geokrige_gis.covariance.tables import ROWS, correlation_table, shape_derivative_table
from geokrige_gis.runtime.arrays import Floats, floats

LEAST_NUGGET_SHARE = 1e-8
"""Of the sill: enough to outweigh the tables' rounding in any system."""
_KINDS = {"wave": kernels.WAVE, "circular": kernels.CIRCULAR}


class Covariance:
    """C(i, j) = Σₖ (aₖ(i) · aₖ(j)) ρₖ(i, j) + noise(i, j), for a survey no wider than `diameter`.

    An intrinsic structure has no covariance, so c − γ(h) stands in for one, with c large enough to be positive definite
    over the survey. With an estimated mean, neither predictions nor REML depend on c.
    """

    def __init__(self, model: Model, diameter: float) -> None:
        self.model = model
        self.diameter = diameter
        self.structures = tuple(with_scale(structure, diameter) for structure in model.structures)
        self.offset = float(sum(_stand_in_sill(each, diameter) for each in self.structures if each.family.intrinsic))
        self.nuggets = model.nugget * np.array(model.nugget_matrix).diagonal()
        sills = [each.variance * np.array(each.matrix).diagonal() for each in self.structures]
        self.magnitudes = self.nuggets + sum(sills)
        """For each variable, the total sill, or what an intrinsic variogram reaches across the survey."""
        bounded = (sill for sill, each in zip(sills, self.structures, strict=True) if not each.family.intrinsic)
        self.variances = sum(bounded, np.full(model.variable_count, self.offset))

    @cached_property
    def _loadings(self) -> list[Floats]:
        """Of each structure, then of the nugget. Products of these stay valid where a formula's rounding would not."""
        matrices = [*(each.matrix for each in self.structures), self.model.nugget_matrix]
        return [loadings(np.array(each)) for each in matrices] if self.model.variable_count > 1 else []

    @cached_property
    def kernel(self) -> kernels.Kernel:
        count = self.model.variable_count
        terms = np.zeros((len(self._loadings) or len(self.structures), 6))
        kinds = np.zeros((len(terms), 3), np.int64)
        tables = np.empty((len(self.structures), ROWS, 4))
        for index, each in enumerate(self.structures):
            terms[index] = each.variance, *each.stretch.ravel(), each.metric
            kinds[index, 0] = kernels.MINKOWSKI if each.metric < 2 else _KINDS.get(each.family_name, kernels.TABULATED)
            tables[index] = correlation_table(each.family_name, each.shape)
        if self._loadings:
            terms[-1, 0] = self.model.nugget
            kinds[-1, 0] = kernels.SHARED_NOISE
            edges = np.cumsum([kernels.INDICATORS + count, *(each.shape[1] for each in self._loadings)])
            kinds[:, 1:] = np.column_stack([edges[:-1], edges[1:]])
        pairs = distinct_entries(count)
        directions = len(self.structures) * (len(pairs) + kernels.GEOMETRY_DERIVATIVES) + len(pairs) - count
        return kernels.Kernel(terms, kinds, tables, tables, self.offset, pairs, count, directions, POINT)

    @cached_property
    def kernel_with_derivatives(self) -> kernels.Kernel:
        shape_tables = np.zeros_like(self.kernel.tables)
        for index, each in enumerate(self.structures):
            if each.family.shape:
                shape_tables[index] = shape_derivative_table(each.family_name, each.shape)
        return self.kernel._replace(shape_tables=shape_tables)

    def features(self, sites: Sites) -> Floats:
        """What the kernels need to know of each site."""
        if not self._loadings:
            return floats(sites.points)
        links = np.zeros((len(sites), 2)) if sites.links is None else sites.links
        by_variable = np.hstack([np.eye(self.model.variable_count), *self._loadings])
        return floats(np.hstack([sites.points, links, by_variable[sites.variable_of_each]]))

    def between(self, rows: Sites, columns: Sites) -> Floats:
        """Of the field, and of any noise that they share. Only the rows may have a support."""
        return kernels.between(self.kernel, self.features(rows), rows.nodes, self.features(columns), False)

    def diagonal(self, sites: Sites) -> Floats:
        """The field's variance at each site."""
        return np.broadcast_to(sites.support.variance if sites.support else self.variances[sites.variables], len(sites))

    def noise(self, data: Observations) -> Floats:
        """The variance that each measurement adds to the field's: the nugget, and any known error."""
        return np.asarray(self.nuggets[data.variables] + data.error_variance)

    def of_measurements(self, data: Observations, jitter: float = 0.0) -> Floats:
        """The lower triangle of V, with `jitter` times the sill added to its diagonal."""
        features = self.features(data)
        matrix = kernels.between(self.kernel, features, data.nodes, features, True)
        matrix.ravel()[:: len(data) + 1] += self.noise(data) + jitter * self.magnitudes[data.variables]
        return matrix

    def noise_of_sum(self, data: Observations, weights: Floats) -> float:
        """The variance of a weighted sum of the measurements' noise."""
        total = self.noise(data) @ weights**2
        if data.links is not None:
            by_place = np.zeros((len(data), self.model.variable_count))
            places = np.unique(data.places, return_inverse=True)[1]
            np.add.at(by_place, (places, data.variable_of_each), weights * data.links[:, 1])
            total += np.sum(by_place @ (self.model.matrices[0] - np.diag(self.nuggets)) * by_place)
        return float(total)

    def at_lags(self, lags: Floats, variable: int = 0) -> Floats:
        """For the methods that take a field to be stationary."""
        return self.between(Sites.at(np.zeros((1, 2)), variable), Sites.at(lags, variable))[0]

    @cached_property
    def components(self) -> list[tuple["Covariance", Floats]]:
        """The field as a sum of independent fields of one variable: each kind, and a row of loadings for each copy."""
        if not self._loadings:
            return [(self, np.ones((1, 1)))]
        return [(each, own.T) for each, own in zip(self.each_structure, self._loadings, strict=False)]

    @cached_property
    def each_structure(self) -> list["Covariance"]:
        """On its own, and without its matrix."""
        return [
            Covariance(Model(0.0, (replace(each, matrix=ONE_VARIABLE),)), self.diameter) for each in self.structures
        ]


def with_scale(structure: Structure, diameter: float) -> Structure:
    """Restate a scale-free structure in units of the survey's size, which keeps its lags inside the tables."""
    if not structure.is_scale_free:
        return structure
    return replace(
        structure, variance=structure.variance * (diameter / structure.scale) ** structure.shape, scale=diameter
    )


def _stand_in_sill(structure: Structure, diameter: float) -> float:
    if structure.family.has_radius:
        return 10 * structure.variance * (1 + math.log(1 + diameter / (structure.scale * structure.ratio)))
    # c − h^α is a covariance on a disc of radius r from c = Γ(1 + α/2) Γ(1 − α/2) r^α. The margin makes local
    # approximations, which do depend on c, behave as if it were infinite.
    half = structure.shape / 2
    least = math.gamma(1 + half) * math.gamma(1 - half) * (0.5 / structure.ratio) ** structure.shape
    return 10 * structure.variance * least
