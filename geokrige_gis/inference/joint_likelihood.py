"""The likelihood of several variables, exactly or by Vecchia's product, with the same formulas as for one.

Its basic directions are the upper triangle of each structure's matrix and of the nugget's, in units of the variables'
standard deviations; then, for each structure, the last four directions of `derivatives_at_lags`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.coregionalisation import JointCovariance, Stack
from geokrige_gis.covariance.kernels import DERIVATIVES_PER_STRUCTURE
from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.likelihood.gaussian import Derivatives, Evaluation
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.factors.ordering import coarse_to_fine, conditioning_sets
from geokrige_gis.solvers.neighbourhoods.choice import ALWAYS_GLOBAL

_NO_EFFECTS = Model(0.0, ())
_OWN, _OTHERS, _PARTNERS = 12, 16, 3
_ENTRIES_PER_TASK = 120_000
_JITTER = 1e-10


def evaluate_jointly(covariance: JointCovariance, stack: Stack, restricted: bool, workers: Workers) -> Evaluation:
    """The likelihood and the trends under a known covariance: exactly where that is cheap."""
    if len(stack) <= ALWAYS_GLOBAL:
        return ExactJointLikelihood(stack, restricted).evaluate(covariance)
    return VecchiaJointLikelihood.build(stack, restricted, workers).evaluate(covariance)


class _Sets:
    """The covariance within each row of `members`, and its derivatives. −1 is an unrelated sample of unit variance."""

    def __init__(self, covariance: JointCovariance, stack: Stack, members: Integers, derivatives: bool) -> None:
        self._covariance, self._deviations, present = covariance, stack.deviations, members >= 0
        self._kinds = np.eye(stack.variable_count)[stack.variables[members]] * present[..., None]
        structures = covariance.within_sets(stack.data.points[members], derivatives=derivatives)
        self.basics = [*(row for rows in structures for row in rows), stack.nugget_pattern(members)]
        self.matrix = np.zeros(self.basics[0].shape)
        for basic, matrix in zip(
            self.basics[:: structures.shape[1]], [*covariance.matrices, covariance.nugget], strict=True
        ):
            self.matrix += basic * (self._kinds @ matrix @ self._kinds.transpose(0, 2, 1))
        diagonal = np.einsum("sii->si", self.matrix)
        diagonal += np.where(present, stack.data.error_variance[members] + _JITTER * diagonal, 1.0)
        self.columns = stack.data.columns[members] * present[..., None]

    def moved(self, vectors: Floats) -> Floats:
        """D · vector for each basic derivative D, as (set, member, direction)."""
        by_variable = self._kinds * vectors[..., None]
        sums = np.concatenate([basic @ by_variable for basic in self.basics], axis=-1)
        spread = (self._kinds[..., None] * sums[..., None, :]).reshape(*vectors.shape, -1)
        return np.asarray(spread @ self._directions().transpose(2, 1, 3, 0).reshape(spread.shape[-1], -1))

    def traces(self, matrix: Floats) -> Floats:
        """tr(matrix · D), for a single set."""
        sums = [self._kinds[0].T @ (basic[0] * matrix) @ self._kinds[0] for basic in self.basics]
        return np.asarray(np.einsum("dqab,qab->d", self._directions(), sums))

    def _directions(self) -> Floats:
        """What multiplies each of the basics between two variables, as (direction, basic, a, b)."""
        count, step = len(self._deviations), DERIVATIVES_PER_STRUCTURE
        entries = []
        for basic in range(0, len(self.basics), step):
            for a, b in zip(*np.triu_indices(count), strict=True):
                unit = np.zeros((count, count))
                unit[a, b] = unit[b, a] = self._deviations[a] * self._deviations[b]
                entries.append((basic, unit))
        for index, matrix in enumerate(self._covariance.matrices):
            entries += [(step * index + row, matrix) for row in range(1, step)]
        directions = np.zeros((len(entries), len(self.basics), count, count))
        for direction, (basic, matrix) in zip(directions, entries, strict=True):
            direction[basic] = matrix
        return directions


@dataclass(frozen=True, eq=False)
class ExactJointLikelihood:
    stack: Stack
    restricted: bool

    def __len__(self) -> int:
        return len(self.stack)

    def evaluate(self, covariance: JointCovariance, *, derivatives: bool = False) -> Evaluation:
        whole = _Sets(covariance, self.stack, np.arange(len(self.stack))[None], derivatives)
        factor = lapack.cholesky(np.tril(whole.matrix[0]))
        whitened = lapack.whiten_rows(factor, whole.columns[0].T.copy())
        log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        found = Evaluation.from_products(
            len(self), log_determinant, whitened @ whitened.T, _NO_EFFECTS, self.restricted
        )
        if not derivatives:
            return found
        solved, inverse = lapack.finish_solving_rows(factor, whitened), lapack.inverse_from_factor(factor)
        weights = solved[0] - found.coefficients.estimate @ solved[1:]
        traces = whole.traces(inverse - solved[1:].T @ found.integrated @ solved[1:])
        projection, moved = (
            inverse - solved[1:].T @ found.coefficients.covariance @ solved[1:],
            whole.moved(weights[None])[0],
        )
        return replace(
            found, derivatives=Derivatives(traces, -weights @ moved, 0.5 * moved.T @ projection @ moved, True)
        )


@dataclass(frozen=True, eq=False)
class VecchiaJointLikelihood:
    """The densest variable comes first, so each scarce sample is conditioned on the dense ones around it."""

    stack: Stack
    restricted: bool
    sets: list[Integers]
    """For each variable, a row for each conditional: the samples given, then the one predicted."""
    workers: Workers

    @classmethod
    def build(cls, stack: Stack, restricted: bool, workers: Workers) -> Self:
        places, sets = stack.data.lattice_points, []
        earlier: list[tuple[Integers, KDTree]] = []
        for rows in sorted(map(stack.rows_of, range(stack.variable_count)), key=len, reverse=True):
            order = rows[coarse_to_fine(places[rows])]
            given = np.append(order, -1)[conditioning_sets(places[order], workers)]
            if earlier:
                given = _with_denser(places, order, given, earlier)
            sets.append(np.column_stack([given, order]))
            earlier.append((rows, KDTree(places[rows])))
        return cls(stack, restricted, sets, workers)

    def __len__(self) -> int:
        return sum(map(len, self.sets))

    def thinned(self, count: int) -> Self:
        """At most about `count` conditionals of each variable: the coarsest, and an even selection of the finer."""
        kept = []
        for sets in self.sets:
            design = self.stack.data.design[sets[:, -1]]
            finer = np.linspace(count // 3, len(sets) - 1, count - count // 3).astype(np.int64)
            rows = np.concatenate([np.arange(count // 3), finer, design.argmax(axis=0), design.argmin(axis=0)])
            kept.append(sets if len(sets) <= count else sets[np.unique(rows)])
        return replace(self, sets=kept)

    def evaluate(self, covariance: JointCovariance, *, derivatives: bool = False) -> Evaluation:
        tasks = [
            sets[part] for sets in self.sets for part in slices(len(sets), _ENTRIES_PER_TASK // sets.shape[1] ** 2)
        ]
        parts = self.workers.map(lambda members: _conditionals(covariance, self.stack, members, derivatives), tasks)
        log_determinant, products, *slopes = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        found = Evaluation.from_products(len(self), float(log_determinant), products, _NO_EFFECTS, self.restricted)
        if not derivatives:
            return found
        determinant_slopes, halves, information = slopes
        product_slopes, to_residual = halves + halves.transpose(0, 2, 1), np.append(1.0, -found.coefficients.estimate)
        determinant_slopes += np.einsum("dij,ij->d", product_slopes[:, 1:, 1:], found.integrated)
        quadratic_slopes = product_slopes @ to_residual @ to_residual
        return replace(found, derivatives=Derivatives(determinant_slopes, quadratic_slopes, information, False))


def _with_denser(places: Floats, order: Integers, own: Integers, earlier: list[tuple[Integers, KDTree]]) -> Integers:
    """The nearest of `own`, and the denser variables' samples around the predicted one and beside each of those."""
    distances = np.where(own >= 0, np.linalg.norm(places[own] - places[order, None], axis=-1), np.inf)
    own = np.take_along_axis(own, np.argsort(distances, axis=1, kind="stable")[:, :_OWN], axis=1)
    parts = [own]
    for rows, index in earlier:
        around, beside = (min(max(count // len(earlier), 1), index.n) for count in (_OTHERS, _PARTNERS))
        parts.append(rows[index.query(places[order], around)[1]].reshape(len(order), -1))
        parts.append(
            rows[index.query(places[np.where(own >= 0, own, order[:, None])], beside)[1]].reshape(len(order), -1)
        )
    given = np.sort(np.hstack(parts), axis=1)
    given[:, 1:][given[:, 1:] == given[:, :-1]] = -1
    given.sort(axis=1)
    return given[:, (given >= 0).any(axis=0)]


def _conditionals(covariance: JointCovariance, stack: Stack, members: Integers, derivatives: bool) -> list[Floats]:
    sets = _Sets(covariance, stack, members, derivatives)
    factor = np.linalg.cholesky(sets.matrix)
    whitened = _forward(factor, sets.columns)
    last = whitened[:, -1]
    sums = [2 * np.log(factor[:, -1, -1]).sum(), last.T @ last]
    if not derivatives:
        return sums
    # Reversing both axes turns the upper factor into a lower one.
    first = np.zeros((*members.shape, 1))
    first[:, 0] = 1
    last_row = _forward(factor.transpose(0, 2, 1)[:, ::-1, ::-1], first)[:, ::-1, 0]
    moved = _forward(factor, sets.moved(last_row))
    own, flat = moved[:, -1], moved.reshape(-1, moved.shape[2])
    slopes = 0.5 * own[:, :, None] * last[:, None] - moved.transpose(0, 2, 1) @ whitened
    return [*sums, own.sum(axis=0), slopes.transpose(1, 2, 0) @ last, flat.T @ flat - 0.5 * own.T @ own]


@compiled
def _forward(factors: Floats, sides: Floats) -> Floats:
    """L⁻¹ B for each of many small lower triangles."""
    solved = np.empty(sides.shape)
    for each in range(len(factors)):
        own = solved[each]
        for i in range(factors.shape[1]):
            for column in range(sides.shape[2]):
                total = sides[each, i, column]
                for k in range(i):
                    total -= factors[each, i, k] * own[k, column]
                own[i, column] = total / factors[each, i, i]
    return solved
