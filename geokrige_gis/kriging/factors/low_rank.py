"""The predictive process: the field as kriged from its values at a few knots (Banerjee et al. 2008).

The variance that the knots do not explain is put back on the diagonal (Finley et al. 2009).
"""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.factors.basis import Rows
from geokrige_gis.kriging.factors.ordering import coarse_to_fine
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows, floats

MOST_FOR_LOW_RANK = 200_000
_MOST_KNOTS = 500
_MOST_ENTRIES = 25_000_000
"""Of the matrix of samples by knots, which is held whole."""
_JITTER = 1e-7
"""Of the sill, as noise on the knots. It also leaves every sample some variance of its own, to divide by."""


def knot_rows(sites: Sites) -> Integers:
    """Samples spread over the survey, such that any leading part of them is too."""
    distinct = distinct_rows(sites.points)[0]
    return distinct[coarse_to_fine(sites.lattice_points[distinct])[: min(_MOST_KNOTS, _MOST_ENTRIES // len(sites))]]


class _DensePrecision:
    def __init__(self, lower: Floats) -> None:
        self._lower = lower

    def solve(self, columns: Floats) -> Floats:
        return lapack.finish_solving_rows(self._lower, lapack.whiten_rows(self._lower, columns.T.copy())).T

    def variances(self, rows: Floats) -> Floats:
        whitened = lapack.whiten_rows(self._lower, rows.copy())
        return np.asarray(np.einsum("ij,ij->i", whitened, whitened))


class LowRank:
    """An expansion whose weights are the knots' values, whitened: so Q is the identity."""

    def __init__(self, covariance: Covariance, knots: Sites) -> None:
        self._covariance = covariance
        self._knots = knots
        self.size = len(knots)
        among = covariance.between(knots, knots)
        self._lower = lapack.cholesky(among + _JITTER * covariance.magnitudes[0] * np.eye(self.size))

    def rows(self, sites: Sites) -> Rows:
        across = self._covariance.between(sites, self._knots)
        nearest = across.argmax(axis=1)
        matrix = lapack.whiten_rows(self._lower, across)
        lost = self._covariance.diagonal(sites) - np.einsum("ij,ij->i", matrix, matrix)
        return Rows(matrix, np.maximum(lost, 1e-3 * _JITTER * self._covariance.magnitudes[0]), nearest)

    def given(self, matrix: Floats, noise: Floats) -> tuple[_DensePrecision, float]:
        scaled = matrix / np.sqrt(noise)[:, None]
        lower = lapack.cholesky(floats(scaled.T @ scaled + np.eye(self.size)))
        return _DensePrecision(lower), 2 * float(np.log(lower.diagonal()).sum())

    def whitened(self, weights: Floats) -> Floats:
        return weights

    def coloured(self, normal: Floats) -> Floats:
        return normal

    def covariance_times(self, columns: Floats) -> Floats:
        return columns
