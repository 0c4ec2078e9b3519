"""The coordinates in which a formula of several variables is searched.

Each open matrix is L Lᵀ, with L lower triangular and in units of the variables' standard deviations, so every point of
the search is a valid model.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.coregionalisation import JointModel, Stack
from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE
from geokrige_gis.covariance.formula import Formula, Term, as_printed, rounded
from geokrige_gis.covariance.kernels import DERIVATIVES_PER_STRUCTURE
from geokrige_gis.covariance.matrices import correlations, loadings
from geokrige_gis.inference.parameters import Coordinate, ParameterSpace, SurveyScales
from geokrige_gis.inference.starts import fresh_starts
from geokrige_gis.runtime.arrays import Booleans, Floats

CROSS_MODELS = ("full", "separable", "shared")
_LARGEST_LOADING = 100.0


class JointSpace(ParameterSpace):
    """The structures' coordinates, as for one variable, and then the matrices'. The nugget's matrix comes last."""

    def __init__(self, asked: Formula, cross_model: str, anisotropic: bool, scales: SurveyScales, stack: Stack) -> None:
        count = stack.variable_count
        terms = asked.terms * (count + 1) if cross_model == "shared" else asked.terms
        units = tuple(Term(each.family_name, each.given | {"variance": 1.0}) for each in terms)
        super().__init__(Formula(0.0, units), anisotropic, scales)
        self.asked, self.cross_model, self.stack = asked, cross_model, stack
        self._geometry, self._units = len(self.coordinates), np.outer(stack.deviations, stack.deviations)
        nugget = np.zeros((count, count)) if asked.nugget == 0 else asked.nugget_matrix
        self._given = [None if each is None else np.array(each) for each in (*(term.matrix for term in terms), nugget)]
        self._masks = [self._mask(index, terms) for index in range(len(terms) + 1)]
        for owner, mask in zip([*range(len(terms)), None], self._masks, strict=True):
            self.coordinates += [Coordinate(owner, f"loading {row} {column}") for row, column in np.argwhere(mask)]
        room = np.full(len(self.coordinates) - self._geometry, _LARGEST_LOADING)
        self.lower, self.upper = np.append(self.lower, -room), np.append(self.upper, room)

    def _mask(self, index: int, terms: tuple[Term, ...]) -> Booleans:
        """Which entries of L are searched. In a separable model, one entry scales the first matrix."""
        count = self.stack.variable_count
        rows, columns = np.indices((count, count))
        if self._given[index] is not None:
            return np.asarray(rows < 0)
        if self.cross_model == "separable" and index:
            return np.asarray(rows + columns == 0)
        if index == len(terms):
            paired = any(len(self.stack.shared_sites(*pair)) for pair in combinations(range(count), 2))
            return np.asarray(rows >= columns if paired else rows == columns)
        if self.cross_model == "shared":
            return np.asarray((columns == 0) & ((rows == index - 1) | (index == 0)))
        return np.asarray((rows >= columns) & (columns < (terms[index].rank or count)))

    def _standardised(self, position: Floats) -> Floats:
        """Every matrix, in units of the standard deviations."""
        matrices, start = np.zeros((len(self._masks), *self._units.shape)), self._geometry
        for index, (mask, given) in enumerate(zip(self._masks, self._given, strict=True)):
            factor = np.zeros(mask.shape)
            factor[mask], start = position[start : start + mask.sum()], start + int(mask.sum())
            if given is not None:
                matrices[index] = given / self._units
            else:
                scaled = self.cross_model == "separable" and index
                matrices[index] = factor[0, 0] ** 2 * matrices[0] if scaled else factor @ factor.T
        return matrices

    def joint(self, position: Floats) -> JointModel:
        """With the least nugget that keeps any system solvable."""
        *matrices, nugget = self._standardised(position) * self._units
        floor = LEAST_NUGGET_SHARE * np.diag((nugget + sum(matrices)).diagonal())
        return JointModel(nugget + floor, tuple(matrices), self.model(position).structures)

    def as_printed(self, position: Floats) -> JointModel:
        """What was estimated is rounded, so that the printed formula is the model exactly."""
        estimates = np.vectorize(rounded)(self._standardised(position) * self._units)
        *matrices, nugget = (
            np.triu(own) + np.triu(own, 1).T if given is None else given
            for own, given in zip(estimates, self._given, strict=True)
        )
        return JointModel(nugget, tuple(matrices), as_printed(self.model(position), self.formula).structures)

    def jacobian(self, position: Floats) -> Floats:
        """How far each coordinate moves along each basic direction of the joint likelihood."""
        geometry = self.directions(position)[:-1, :-1].reshape(len(position), -1, DERIVATIVES_PER_STRUCTURE)[:, :, 1:]
        moves = 1e-4 * np.eye(len(position))
        entries = [(self._entries(position + move) - self._entries(position - move)) / 2e-4 for move in moves]
        return np.hstack([entries, geometry.reshape(len(position), -1)])

    def bending(self, position: Floats, slopes: Floats) -> Floats:
        """The curvature that L Lᵀ itself adds. Where a matrix loses rank, it is all the curvature there is."""
        here = self._entries(position)
        slopes, moves = slopes[: len(here)], 1e-3 * np.eye(len(position))[self._geometry :]
        singles = np.array([slopes @ (self._entries(position + move) - here) for move in moves])
        curvature = np.zeros((len(position),) * 2)
        for i, j in zip(*np.tril_indices(len(moves)), strict=True):
            both = slopes @ (self._entries(position + moves[i] + moves[j]) - here)
            curvature[self._geometry + i, self._geometry + j] = (singles[i] + singles[j] - both) / 1e-6
        sizes, directions = np.linalg.eigh(curvature)
        return np.asarray((directions * sizes.clip(min=0)) @ directions.T)

    def _entries(self, position: Floats) -> Floats:
        return np.asarray(self._standardised(position)[:, np.tri(len(self._units), dtype=bool).T].ravel())

    def varied(self, asked: Formula | None = None, *, anisotropic: bool = False) -> "JointSpace":
        return JointSpace(asked or self.asked, self.cross_model, anisotropic, self.scales, self.stack)

    def starts(self) -> Iterator[list[Floats]]:
        """Groups of starts, as for one variable."""
        correlation = rough_correlations(self.stack)
        for group in fresh_starts(self):
            yield [self.started(position, correlation, share) for position in group[:2] for share in (0.1, 0.4)]

    def started(self, position: Floats, correlation: Floats, nugget_share: float) -> Floats:
        """This geometry, with the structures sharing equally what the nugget leaves."""
        each = (1 - nugget_share) / (2 if self.cross_model == "shared" else len(self._masks) - 1)
        parts = [position[: self._geometry]]
        for index, mask in enumerate(self._masks):
            is_nugget = index == len(self._masks) - 1
            if self.cross_model == "separable" and index:
                factor = np.full(mask.shape, math.sqrt(nugget_share / each) if is_nugget else 1.0)
            elif is_nugget:
                factor = math.sqrt(nugget_share) * np.eye(len(mask))
            elif self.cross_model == "shared" and index:
                factor = np.full(mask.shape, math.sqrt(each))
            else:
                rank = max(int(mask.any(axis=0).sum()), 1)
                lower = np.linalg.qr(loadings(correlation)[:, :rank].T).R.T
                factor = math.sqrt(each) * np.pad(lower, ((0, 0), (0, len(mask) - rank)))
            parts.append(factor[mask])
        return np.concatenate(parts)


def rough_correlations(stack: Stack) -> Floats:
    """Between each sample and the nearest of another variable; drawn in from ±1."""
    count, residuals = stack.variable_count, stack.data.residuals / stack.deviations[stack.variables]
    matrix = np.eye(count)
    for a, b in combinations(range(count), 2):
        few, many = sorted((stack.rows_of(a), stack.rows_of(b)), key=len)
        nearest = many[KDTree(stack.data.points[many]).query(stack.data.points[few])[1]]
        matrix[a, b] = matrix[b, a] = np.mean(residuals[few] * residuals[nearest])
    sizes, directions = np.linalg.eigh(matrix)
    return correlations((directions * sizes.clip(min=0.1)) @ directions.T)


def joint_scales(stack: Stack) -> SurveyScales:
    return replace(SurveyScales.of(stack.data), variance=1.0)
