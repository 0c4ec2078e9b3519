"""A factor for searching among areas: compact patches of samples, each exact in itself and independent of the rest.

Most of the work is in integrating between neighbours. Vecchia's conditionals would repeat that many times over.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.covariance.areas import Areas
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.kriging.factors.dense import DenseFactor
from geokrige_gis.kriging.factors.factor import Derivatives
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers

_LARGEST_PATCH = 400
"""Twenty samples across, which leaves few pairs of neighbours apart."""


class PatchedFactor:
    def __init__(self, factors: list[DenseFactor], data: Observations, workers: Workers) -> None:
        self._factors = factors
        self._workers = workers
        self.count = sum(factor.count for factor in factors)
        self.log_determinant = sum(factor.log_determinant for factor in factors)
        self.products = data.completed(np.sum([factor.products for factor in factors], axis=0))

    def derivatives(self, coefficients: Coefficients, integrated: Floats, effects: Floats) -> Derivatives:
        parts = self._workers.map(lambda factor: factor.derivatives(coefficients, integrated, effects), self._factors)
        return Derivatives(
            np.sum([part.log_determinant for part in parts], axis=0),
            np.sum([part.quadratic for part in parts], axis=0),
            np.sum([part.information for part in parts], axis=0),
            True,
        )


@dataclass(frozen=True, eq=False)
class Patches:
    """Factors any covariance, and any values, at the sites that it was made for."""

    patches: list[tuple[Integers, Areas]]
    workers: Workers

    @classmethod
    def of(cls, data: Observations, workers: Workers) -> Self:
        assert data.areas
        return cls([(rows, data.areas.take(rows).roughly) for rows in _halved(data, np.arange(len(data)))], workers)

    def __len__(self) -> int:
        return sum(len(rows) for rows, _ in self.patches)

    def thinned(self, count: int, data: Observations) -> Self:
        """Evenly spread patches with about `count` samples; or all, if fewer could not determine the trend."""
        wanted = max(round(len(self.patches) * count / len(self)), 1)
        kept = [self.patches[index] for index in np.linspace(0, len(self.patches) - 1, wanted + 2)[1:-1].astype(int)]
        design = data.design[np.concatenate([rows for rows, _ in kept])]
        is_enough = not design.size or np.linalg.matrix_rank(design) == np.linalg.matrix_rank(data.design)
        return replace(self, patches=kept) if wanted < len(self.patches) - 1 and is_enough else self

    def __call__(self, covariance: Covariance, data: Observations, _: bool = False) -> PatchedFactor:
        sites = replace(data, areas=None, side_products=None)

        def factor_of(patch: tuple[Integers, Areas]) -> DenseFactor:
            return DenseFactor(covariance, replace(sites.take(patch[0]), areas=patch[1]))

        return PatchedFactor(self.workers.map(factor_of, self.patches), data, self.workers)


def _halved(data: Observations, rows: Integers) -> list[Integers]:
    if len(rows) <= _LARGEST_PATCH:
        return [np.sort(rows)]
    points = data.lattice_points[rows]
    axis = int(np.ptp(points, axis=0).argmax())
    halves = np.array_split(rows[np.lexsort((points[:, 1 - axis], points[:, axis]))], 2)
    return [patch for half in halves for patch in _halved(data, half)]
