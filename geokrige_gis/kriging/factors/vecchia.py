"""Vecchia's approximate factor: a product of conditionals, each on a few earlier samples.

Scores and expected information come from the same pass, after Guinness (2021).
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import loops
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.kriging.factors import small_systems
from geokrige_gis.kriging.factors.dense import DenseFactor
from geokrige_gis.kriging.factors.factor import Derivatives, Factorise
from geokrige_gis.kriging.factors.ordering import conditionals_of
from geokrige_gis.kriging.factors.woodbury import Expanded
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, compiled_leaf, slices
from geokrige_gis.runtime.lanes import LANES, aligned, entry, load, spread, store
from geokrige_gis.runtime.workers import Workers

_ROWS_PER_TASK = 768


def factorisation(data: Observations, most_for_dense: int, workers: Workers) -> Factorise:
    """As the data's approximation says; by default, exact where that is cheap."""
    if data.approximation.basis is not None:
        return Expanded(data.approximation.basis)
    return DenseFactor if data.approximation.is_exact(len(data) <= most_for_dense) else Vecchia.of(data, workers)


@dataclass(eq=False)
class VecchiaFactor:
    count: int
    log_determinant: float
    products: Floats
    determinant_slopes: Floats
    product_slopes: Floats
    information: Floats

    def derivatives(self, coefficients: Coefficients, integrated: Floats, effects: Floats) -> Derivatives:
        of_trend = (self.product_slopes[:, 1:, 1:] * integrated).sum(axis=(1, 2))
        to_residual = np.append(1.0, -coefficients.estimate)
        quadratic = self.product_slopes @ to_residual @ to_residual
        return Derivatives(self.determinant_slopes + of_trend, quadratic, self.information, False)


@dataclass(frozen=True, eq=False)
class Vecchia:
    """Factors any covariance, and any values, at the sites that it was made for."""

    conditionals: list[Integers]
    """For each variable, from coarse to fine, a row for each sample: the samples given, then itself."""
    workers: Workers

    @classmethod
    def of(cls, data: Observations, workers: Workers) -> Self:
        return cls(conditionals_of(data, workers), workers)

    def __len__(self) -> int:
        return sum(map(len, self.conditionals))

    def thinned(self, count: int, data: Observations) -> Self:
        """Cheaper, for searching: of each variable, the coarsest conditionals and an even selection of the finer."""
        kept = []
        for own in self.conditionals:
            design = data.design[own[:, -1]]
            finer = np.linspace(count // 3, len(own) - 1, count - count // 3).astype(np.int64)
            # A rare level of a factor must keep a row, or its coefficient could not be estimated.
            rows = np.concatenate([np.arange(count // 3), finer, design.argmax(axis=0), design.argmin(axis=0)])
            kept.append(own if len(own) <= count else own[np.unique(rows)])
        return replace(self, conditionals=kept)

    def __call__(self, covariance: Covariance, data: Observations, derivatives: bool = False) -> VecchiaFactor:
        kernel = covariance.kernel_with_derivatives if derivatives else covariance.kernel
        samples = covariance.features(data), data.columns, covariance.noise(data)

        def add_up(sets: Integers) -> tuple[Any, ...]:
            log_determinant, whitened, own_slopes, slopes, information = _condition(kernel, samples, sets, derivatives)
            halves = slopes.transpose(1, 2, 0) @ whitened[: len(slopes)]
            return log_determinant, whitened.T @ whitened, own_slopes, halves + halves.transpose(0, 2, 1), information

        tasks = [own[part] for own in self.conditionals for part in slices(len(own), _ROWS_PER_TASK)]
        parts = self.workers.map(add_up, tasks)
        log_determinant, products, *slopes = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        if not np.isfinite(log_determinant):
            raise np.linalg.LinAlgError("a conditional variance is not positive")
        return VecchiaFactor(len(self), float(log_determinant), data.completed(products), *slopes)


@compiled
def _condition(
    kernel: loops.Kernel, samples: Any, sets: Integers, with_derivatives: bool
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """log|V|, each row's whitened columns, the slopes of both, and the information."""
    size = sets.shape[1]
    last = size - 1
    width = samples[1].shape[1]
    directions = kernel.directions + kernel.variables
    sites, sides, matrix, reciprocals = small_systems.workspace(size, samples[0].shape[1], width)
    basics = np.empty((directions - kernel.variables, size * LANES))
    moved = aligned(directions * size * LANES).reshape((directions, size, LANES))
    last_row = np.empty((1, size, LANES))
    shared = np.empty((directions, directions, LANES))
    against = np.empty((directions, width, LANES))
    log_determinant = 0.0
    determinant_slopes = np.zeros(directions)
    whitened = np.empty((len(sets), width))
    slopes = np.zeros((len(sets) if with_derivatives else 0, directions, width))
    information = np.zeros((directions, directions))

    for start in range(0, len(sets), LANES):
        used = min(LANES, len(sets) - start)
        small_systems.gather(sets, start, samples, sites, sides)
        small_systems.factorise(kernel, sites, 0.0, matrix, reciprocals)
        small_systems.whiten(matrix, reciprocals, sides)
        for lane in range(used):
            log_determinant -= 2.0 * np.log(reciprocals[last * LANES + lane])
            for a in range(width):
                whitened[start + lane, a] = sides[a, last, lane]
        if not with_derivatives:
            continue

        for i in range(size):
            store(last_row, i * LANES, spread(1.0 if i == last else 0.0))
        small_systems.finish_solving(matrix, reciprocals, last_row)
        _move(kernel, sites, last_row, basics, moved)
        small_systems.whiten(matrix, reciprocals, moved)
        small_systems.inner_products(moved, moved, shared)
        small_systems.inner_products(moved, sides, against)
        for d in range(directions):
            for lane in range(used):
                own = moved[d, last, lane]
                determinant_slopes[d] += own
                for a in range(width):
                    slopes[start + lane, d, a] = 0.5 * own * sides[a, last, lane] - against[d, a, lane]
                for e in range(directions):
                    information[d, e] += shared[d, e, lane] - 0.5 * own * moved[e, last, lane]
    return log_determinant, whitened, determinant_slopes, slopes, information


@compiled_leaf
def _move(kernel: loops.Kernel, sites: Floats, vector: Floats, basics: Floats, moved: Floats) -> None:
    """D · vector for each basic derivative D, which is formed one row at a time."""
    length = vector.size
    for i in range(sites.shape[1]):
        at = i * LANES
        loops.derivatives(kernel, sites, i, sites, i + 1, basics)
        own = load(vector, at)
        for start in range(0, basics.size, length):
            total = load(basics, start + at) * own
            for k in range(0, at, LANES):
                derivative = load(basics, start + k)
                total += derivative * load(vector, k)
                store(moved, start + k, load(moved, start + k) + derivative * own)
            store(moved, start + at, total)
        if kernel.nugget_factor:
            own *= entry(sites, i, kernel.nugget_factor)
        for a in range(kernel.variables):
            of_nugget = own * entry(sites, i, loops.INDICATORS + a) if kernel.variables > 1 else own
            store(moved, basics.size + a * length + at, of_nugget)
    for start in range(0, basics.size, length):
        for i in range(sites.shape[1]):
            store(moved, start + i * LANES, load(moved, start + i * LANES) * entry(sites, i, len(sites) - 1))
