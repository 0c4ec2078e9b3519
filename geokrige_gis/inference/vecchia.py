"""Vecchia's approximate likelihood: a product of conditionals, each on a few earlier samples.

Scores and expected information come from the same pass, after Guinness (2021).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.inference.likelihood import Derivatives, Evaluation
from geokrige_gis.inference.ordering import coarse_to_fine, conditioning_sets
from geokrige_gis.models.covariance import Covariance
from geokrige_gis.models.kernels import (
    DERIVATIVES_PER_STRUCTURE,
    WORK_ROWS,
    at_lags,
    derivatives_at_lags,
    fill_lags,
    fill_system,
)
from geokrige_gis.models.observations import Observations
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.lapack import small_cholesky
from geokrige_gis.runtime.workers import Workers

_ROWS_PER_TASK = 500


@dataclass(eq=False)
class VecchiaLikelihood:
    observations: Observations
    restricted: bool
    order: Integers
    sets: Integers
    """Conditioning sets, as positions in `order`."""
    workers: Workers
    rows: Integers
    """The positions whose conditionals are used."""

    @classmethod
    def build(cls, observations: Observations, restricted: bool, workers: Workers) -> Self:
        order = coarse_to_fine(observations.lattice_points)
        sets = conditioning_sets(observations.lattice_points[order], workers)
        return cls(observations, restricted, order, sets, workers, np.arange(len(order)))

    def __post_init__(self) -> None:
        data = self.observations
        self._points, self._columns = floats(data.points[self.order]), floats(data.columns[self.order])
        self._error_variance = floats(data.error_variance[self.order])

    def with_values(self, values: Floats) -> "VecchiaLikelihood":
        return replace(self, observations=self.observations.with_values(values))

    def thinned(self, count: int) -> "VecchiaLikelihood":
        """A cheaper likelihood for searching: the coarsest conditionals, and an even selection of the finer ones."""
        if count >= len(self.rows):
            return self
        coarse = count // 3
        finer = np.linspace(coarse, len(self.rows) - 1, count - coarse).astype(np.int64)
        # A rare level of a factor must keep a row, or its coefficient could not be estimated.
        telling = np.concatenate([self._columns[:, 1:].argmax(axis=0), self._columns[:, 1:].argmin(axis=0)])
        return replace(self, rows=np.unique(np.concatenate([np.arange(coarse), finer, telling])))

    def evaluate(self, covariance: Covariance, *, derivatives: bool = False) -> Evaluation:
        terms, tables, offset = covariance.packed
        shape_tables = covariance.packed_for_derivatives()[2] if derivatives else tables
        data = self._points, self._columns, self._error_variance + covariance.model.nugget, self.sets

        def add_up(part: slice) -> tuple[float, Floats, Floats, Floats, Floats]:
            return _conditionals(terms, tables, offset, shape_tables, *data, self.rows[part], derivatives)

        parts = self.workers.map(add_up, slices(len(self.rows), _ROWS_PER_TASK))
        log_determinant, products, determinant_slopes, halves, information = (
            np.sum(each, axis=0) for each in zip(*parts, strict=True)
        )
        if not np.isfinite(log_determinant):
            raise np.linalg.LinAlgError("a conditional variance is not positive")
        found = Evaluation.from_products(len(self.rows), float(log_determinant), products, self.restricted)
        if not derivatives:
            return found
        product_slopes = halves + halves.transpose(0, 2, 1)
        if self.restricted:
            determinant_slopes += np.einsum("dij,ij->d", product_slopes[:, 1:, 1:], found.coefficients.covariance)
        to_residual = np.concatenate([[1.0], -found.coefficients.estimate])
        quadratic_slopes = product_slopes @ to_residual @ to_residual
        return replace(found, derivatives=Derivatives(determinant_slopes, quadratic_slopes, information, False))


@compiled
def _conditionals(
    terms: Floats,
    tables: Floats,
    offset: float,
    shape_tables: Floats,
    points: Floats,
    columns: Floats,
    noise: Floats,
    sets: Integers,
    rows: Integers,
    with_derivatives: bool,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Sum log|V| and ZᵀV⁻¹Z over `rows`, with the slopes of the first, half those of the second, and information."""
    most, width = sets.shape[1] + 1, columns.shape[1]
    directions = DERIVATIVES_PER_STRUCTURE * len(terms) + 1
    pairs = most * (most + 1) // 2
    work, values, basics = np.empty((WORK_ROWS, pairs)), np.empty(pairs), np.empty((directions, pairs))
    matrix, members = np.empty((most + width, most)), np.empty(most, np.int64)
    last_row, moved = np.empty(most), np.empty((directions, most))
    log_determinant, products = 0.0, np.zeros((width, width))
    determinant_slopes, halves = np.zeros(directions), np.zeros((directions, width, width))
    information = np.zeros((directions, directions))

    for row in rows:
        last = min(row, most - 1)
        size = last + 1
        for i in range(last):
            members[i] = sets[row, i]
        members[last] = row
        count = fill_lags(points, members, size, work)
        at_lags(terms, tables, offset, work, count, values)
        fill_system(values, noise, columns, members, size, matrix)
        if not small_cholesky(matrix, size, size + width):
            return np.nan, products, determinant_slopes, halves, information
        log_determinant += 2.0 * np.log(matrix[last, last])
        for a in range(width):
            for b in range(width):
                products[a, b] += matrix[size + a, last] * matrix[size + b, last]
        if not with_derivatives:
            continue

        derivatives_at_lags(terms, tables, shape_tables, work, count, basics)
        _whitened_moves(matrix, size, basics, last_row, moved)
        for d in range(directions):
            own = moved[d, last]
            determinant_slopes[d] += own
            for a in range(width):
                change = 0.5 * own * matrix[size + a, last]
                for i in range(size):
                    change -= moved[d, i] * matrix[size + a, i]
                for b in range(width):
                    halves[d, a, b] += change * matrix[size + b, last]
            for e in range(d + 1):
                shared = -0.5 * own * moved[e, last]
                for i in range(size):
                    shared += moved[d, i] * moved[e, i]
                information[d, e] += shared
                information[e, d] = information[d, e]
    return log_determinant, products, determinant_slopes, halves, information


@compiled
def _whitened_moves(factor: Floats, size: int, basics: Floats, last_row: Floats, moved: Floats) -> None:
    """L⁻¹ D b for each basic derivative D, where b is the last row of L⁻¹."""
    for i in range(size):
        last_row[i] = 0.0
    last_row[size - 1] = 1.0
    for i in range(size - 1, -1, -1):
        last_row[i] /= factor[i, i]
        own = last_row[i]
        for j in range(i):
            last_row[j] -= factor[i, j] * own
    nugget = len(moved) - 1
    for d in range(nugget):
        start = 0
        for i in range(size):
            own, pairs = last_row[i], basics[d, start:]
            total = pairs[i] * own
            for j in range(i):
                total += pairs[j] * last_row[j]
                moved[d, j] += pairs[j] * own
            moved[d, i] = total
            start += i + 1
    for i in range(size):
        moved[nugget, i] = last_row[i]
    for i in range(size):
        reciprocal = 1.0 / factor[i, i]
        for d in range(len(moved)):
            total = 0.0
            for j in range(i):
                total += factor[i, j] * moved[d, j]
            moved[d, i] = (moved[d, i] - total) * reciprocal
