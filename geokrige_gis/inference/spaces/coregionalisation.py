"""The coordinates in which a formula of several variables is searched.

Each open matrix is L Lᵀ, with L lower triangular and in units of the variables' standard deviations, so every point of
the search is a valid model.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE, direction_starts
from geokrige_gis.covariance.formula import Term, as_printed, rounded
from geokrige_gis.covariance.kernels.loops import GEOMETRY_DERIVATIVES
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.spans import in_steps, spans_of
from geokrige_gis.covariance.terms.matrices import as_matrix, correlations, distinct_entries, loadings
from geokrige_gis.inference.spaces.coordinates import NUGGET, Coordinate, Values
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.runtime.arrays import Booleans, Floats

_LARGEST_LOADING = 100.0
"""In standard deviations: room for a range, and so a sill, far beyond the survey."""


@dataclass(frozen=True, eq=False)
class CoregionalisedSpace(ParameterSpace):
    """The structures' geometry, as for one variable, and the entries of each L. The nugget's matrix comes first."""

    cross_model: str
    data: Observations

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        copies = self.data.variable_count + 1 if self.cross_model == "shared" else 1
        return tuple(replace(term, given=term.given | {"variance": 1.0}) for term in self.formula.terms * copies)

    @cached_property
    def profiled(self) -> bool:
        return False

    def _noise_bounds(self) -> dict[Coordinate, tuple[float, float]]:
        of_loadings = dict.fromkeys(self._loading_coordinates, (-_LARGEST_LOADING, _LARGEST_LOADING))
        return {key: limits for key, limits in super()._noise_bounds().items() if key != NUGGET} | of_loadings

    @cached_property
    def _given(self) -> list[Floats | None]:
        nugget = np.zeros(self._units.shape) if self.formula.nugget == 0 else self.formula.nugget_matrix
        return [
            None if matrix is None else np.array(matrix) for matrix in (nugget, *(term.matrix for term in self.terms))
        ]

    @cached_property
    def _units(self) -> Floats:
        return np.outer(self.data.deviations, self.data.deviations)

    @cached_property
    def _masks(self) -> Booleans:
        """Which entries of each L are searched. In a separable model, one entry scales the first structure's matrix."""
        count = self.data.variable_count
        rows, columns = np.indices((count, count))
        paired = any(len(self.data.shared_places(*pair)) for pair in combinations(range(count), 2))
        masks = [rows >= columns if paired else rows == columns]
        for index, term in enumerate(self.terms):
            shared = (columns == 0) & ((rows == index - 1) | (index == 0))
            masks.append(
                shared if self.cross_model == "shared" else (rows >= columns) & (columns < (term.rank or count))
            )
            if term.family.fixed_scale:
                # A variable that was read at one time or depth alone has no course in it, nor any station's own.
                masks[-1] &= self._lie_along[:, None]
        if self.cross_model == "separable":
            masks = [mask if index == 1 else rows + columns == 0 for index, mask in enumerate(masks)]
        return np.array([mask & (given is None) for mask, given in zip(masks, self._given, strict=True)])

    @cached_property
    def _lie_along(self) -> Booleans:
        variables = map(self.data.of_variable, range(self.data.variable_count))
        return np.array([np.ptp(spans_of(variable), axis=0).any() for variable in variables])

    @cached_property
    def _loading_coordinates(self) -> list[Coordinate]:
        entries = np.argwhere(self._masks).tolist()
        return [Coordinate(index - 1 if index else None, "loading", (row, column)) for index, row, column in entries]

    def _matrices(self, position: Floats) -> Floats:
        factors = np.zeros(self._masks.shape)
        factors[self._masks] = position[len(position) - len(self._loading_coordinates) :]
        matrices = factors @ factors.transpose(0, 2, 1)
        if self.cross_model == "separable":
            matrices = np.where(np.arange(len(matrices)) == 1, 1.0, matrices[:, 0, 0])[:, None, None] * matrices[1]
        pairs = zip(matrices * self._units, self._given, strict=True)
        return np.array([own if given is None else given for own, given in pairs])

    def model(self, position: Floats, multiplier: float = 1.0) -> Model:
        return _with_matrices(super().model(position, multiplier), multiplier * self._matrices(position))

    @property
    def variable_sizes(self) -> Floats:
        return self._units.diagonal()

    def steadied(self, model: Model) -> Model:
        floor = LEAST_NUGGET_SHARE * np.diag(model.matrices.sum(axis=0).diagonal())
        return replace(model, nugget_matrix=as_matrix(model.matrices[0] + floor))

    def as_printed(self, model: Model) -> Model:
        estimates = np.vectorize(rounded)(model.matrices)
        pairs = zip(np.triu(estimates) + np.triu(estimates, 1).transpose(0, 2, 1), self._given, strict=True)
        matrices = np.array([own if given is None else given for own, given in pairs])
        return _with_matrices(as_printed(model, replace(self.formula, terms=self.terms)), matrices)

    def _slopes_of(self, position: Floats, slopes: Floats) -> Floats:
        """By the upper triangle of the nugget's matrix, then of each structure's that the kernels take."""
        rows, columns = distinct_entries(len(self._units)).T
        model = self.model(position)
        *of_structures, end = direction_starts(model.summands, len(self._units))
        starts = np.array([end + (len(rows) + GEOMETRY_DERIVATIVES) * bool(model.passes), *of_structures])
        weights = np.zeros((len(starts), *self._units.shape))
        weights[:, rows, columns] = slopes[starts[:, None] + np.arange(len(rows))]
        return weights

    def _entry_slopes(self, position: Floats, slopes: Floats) -> Floats:
        return self._slopes_of(position, slopes)

    def curvature(self, position: Floats, slopes: Floats) -> Floats:
        """That of L Lᵀ itself. Where a matrix loses rank, it is all the curvature there is."""
        weights = self._entry_slopes(position, slopes)
        count = len(self._loading_coordinates)
        step = 1e-3
        moves = step * np.eye(len(position))[len(position) - count :]
        here = self._matrices(position)
        singles = [np.sum(weights * (self._matrices(position + move) - here)) for move in moves]
        second = np.zeros((count, count))
        for i, j in zip(*np.tril_indices(count), strict=True):
            both = np.sum(weights * (self._matrices(position + moves[i] + moves[j]) - here))
            second[i, j] = (singles[i] + singles[j] - both) / step**2
        sizes, directions = np.linalg.eigh(second)
        return np.pad((directions * sizes.clip(min=0)) @ directions.T, (len(position) - count, 0))

    def start(self, values: Values, nugget_share: float) -> Floats:
        """The structures share equally what the nugget leaves, and correlate as the variables roughly do."""
        share = (1 - nugget_share) / (2 if self.cross_model == "shared" else len(self.terms))
        factors = np.full(self._masks.shape, 1.0 if self.cross_model == "separable" else math.sqrt(share))
        factors[0] = math.sqrt(nugget_share / (share if self.cross_model == "separable" else 1)) * np.eye(
            len(self._units)
        )
        for index in range(1, 2 if self.cross_model in ("separable", "shared") else len(factors)):
            rank = max(int(self._masks[index].any(axis=0).sum()), 1)
            factors[index, :, :rank] = math.sqrt(share) * np.linalg.qr(self._rough_loadings[:, :rank].T).R.T
        return self.position(values | dict(zip(self._loading_coordinates, factors[self._masks], strict=True)))

    @cached_property
    def _rough_loadings(self) -> Floats:
        """Of the correlations between each sample and the nearest of another variable, drawn in from ±1."""
        data = self.data
        residuals = data.residuals / data.deviations[data.variables]
        matrix = np.eye(data.variable_count)
        for a, b in combinations(range(data.variable_count), 2):
            few, many = sorted((data.rows_of(a), data.rows_of(b)), key=len)
            places = in_steps(data) if data.has_axis else data.points
            nearest = many[KDTree(places[many], balanced_tree=False).query(places[few])[1]]
            matrix[a, b] = matrix[b, a] = np.mean(residuals[few] * residuals[nearest])
        sizes, directions = np.linalg.eigh(matrix)
        return loadings(correlations((directions * sizes.clip(min=0.1)) @ directions.T))


def _with_matrices(model: Model, matrices: Floats) -> Model:
    nugget, *others = map(as_matrix, matrices)
    structures = tuple(replace(structure, matrix=own) for structure, own in zip(model.structures, others, strict=True))
    return replace(model, nugget=1.0, structures=structures, nugget_matrix=nugget)
