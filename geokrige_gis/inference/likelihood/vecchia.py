"""Vecchia's approximate likelihood: a product of conditionals, each on a few earlier samples.

Scores and expected information come from the same pass, after Guinness (2021).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import DERIVATIVES_PER_STRUCTURE, at_lags, derivatives_at_lags
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.gaussian import Derivatives, Evaluation
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.lanes import LANES, aligned, load, spread, store
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.factors.ordering import coarse_to_fine, conditioning_sets
from geokrige_gis.solvers.factors.small_systems import (
    factorise,
    finish_solving,
    gather,
    inner_products,
    row_lags,
    triangle,
    whiten,
)

_ROWS_PER_TASK = 768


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
            found = _conditionals(terms, tables, offset, shape_tables, *data, self.rows[part], derivatives)
            log_determinant, determinant_slopes, information, whitened, slopes = found
            halves = slopes.transpose(1, 2, 0) @ whitened[: len(slopes)]
            return log_determinant, whitened.T @ whitened, determinant_slopes, halves, information

        parts = self.workers.map(add_up, slices(len(self.rows), _ROWS_PER_TASK))
        log_determinant, products, determinant_slopes, halves, information = (
            np.sum(each, axis=0) for each in zip(*parts, strict=True)
        )
        products = self.observations.completed(products)
        if not np.isfinite(log_determinant):
            raise np.linalg.LinAlgError("a conditional variance is not positive")
        found = Evaluation.from_products(
            len(self.rows), float(log_determinant), products, covariance.model, self.restricted
        )
        if not derivatives:
            return found
        product_slopes = halves + halves.transpose(0, 2, 1)
        determinant_slopes += np.einsum("dij,ij->d", product_slopes[:, 1:, 1:], found.integrated)
        to_residual = np.concatenate([[1.0], -found.coefficients.estimate])
        quadratic_slopes = product_slopes @ to_residual @ to_residual
        effects = found.effect_slopes(covariance.model)
        slopes = np.concatenate([determinant_slopes, effects[0]]), np.concatenate([quadratic_slopes, effects[1]])
        return replace(found, derivatives=Derivatives(*slopes, block_diag(information, effects[2]), False))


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
    """Sum log|V| over `rows`, with its slopes and the information.

    Give each row's whitened columns and their slopes.
    """
    size, width, directions = sets.shape[1] + 1, columns.shape[1], DERIVATIVES_PER_STRUCTURE * len(terms) + 1
    last, room = size - 1, triangle(size)
    members, sites, sides = (
        np.empty((size, LANES), np.int64),
        np.empty((4, size, LANES)),
        np.empty((width, size, LANES)),
    )
    east, north, matrix, reciprocals = aligned(room), aligned(room), aligned(room), aligned(size * LANES)
    basics, moved = np.empty((directions, size * LANES)), np.empty((directions, size, LANES))
    last_row, shared, against = (
        np.empty((1, size, LANES)),
        np.empty((directions, directions, LANES)),
        np.empty((directions, width, LANES)),
    )
    log_determinant, determinant_slopes, information = 0.0, np.zeros(directions), np.zeros((directions, directions))
    whitened, slopes = np.empty((len(rows), width)), np.zeros((len(rows) if with_derivatives else 0, directions, width))

    for start in range(0, len(rows), LANES):
        used = min(LANES, len(rows) - start)
        for lane in range(LANES):
            members[last, lane] = row = rows[start + min(lane, used - 1)]
            for i in range(last):
                members[i, lane] = sets[row, i]
        gather(members, points, columns, noise, sites, sides)
        at_lags(terms, tables, offset, east, north, row_lags(sites, 0, size, east, north), matrix)
        factorise(matrix, sites, 0.0, reciprocals)
        whiten(matrix, reciprocals, sides)
        for lane in range(used):
            log_determinant -= 2.0 * np.log(reciprocals[last * LANES + lane])
            for a in range(width):
                whitened[start + lane, a] = sides[a, last, lane]
        if not with_derivatives:
            continue

        for i in range(size):
            store(last_row, i * LANES, spread(1.0 if i == last else 0.0))
        finish_solving(matrix, reciprocals, last_row)
        _move(terms, tables, shape_tables, sites, last_row, east, north, basics, moved)
        whiten(matrix, reciprocals, moved)
        inner_products(moved, moved, shared)
        inner_products(moved, sides, against)
        for d in range(directions):
            for lane in range(used):
                own = moved[d, last, lane]
                determinant_slopes[d] += own
                for a in range(width):
                    slopes[start + lane, d, a] = 0.5 * own * sides[a, last, lane] - against[d, a, lane]
                for e in range(directions):
                    information[d, e] += shared[d, e, lane] - 0.5 * own * moved[e, last, lane]
    return log_determinant, determinant_slopes, information, whitened, slopes


@compiled
def _move(
    terms: Floats,
    tables: Floats,
    shape_tables: Floats,
    sites: Floats,
    vector: Floats,
    east: Floats,
    north: Floats,
    basics: Floats,
    moved: Floats,
) -> None:
    """D · vector for each basic derivative D, which is formed one row at a time."""
    size, nugget = sites.shape[1], len(moved) - 1
    length = size * LANES
    for i in range(size):
        at = i * LANES
        derivatives_at_lags(terms, tables, shape_tables, east, north, row_lags(sites, i, i + 1, east, north), basics)
        own = load(vector, at)
        for start in range(0, nugget * length, length):
            total = load(basics, start + at) * own
            for k in range(0, at, LANES):
                entry = load(basics, start + k)
                total += entry * load(vector, k)
                store(moved, start + k, load(moved, start + k) + entry * own)
            store(moved, start + at, total)
        store(moved, nugget * length + at, own)
    for start in range(0, nugget * length, length):
        for k in range(0, length, LANES):
            store(moved, start + k, load(moved, start + k) * load(sites, 3 * length + k))
