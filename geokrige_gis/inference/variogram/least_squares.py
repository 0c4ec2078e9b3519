"""The classical fit: weighted least squares on the empirical variogram, with Cressie's weights N / γ²."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.inference.spaces.starts import fresh_starts
from geokrige_gis.inference.variogram.empirical import Binning, PairSweep
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

_STARTS = 6
_AZIMUTHS = np.arange(0.0, 180, 45)
_TOLERANCE = 22.5


@dataclass(frozen=True, eq=False)
class _Target:
    """The filled bins. A bin's `lags` fan out across its sector, over which the model is averaged."""

    lags: Floats
    pairs: Floats
    semivariance: Floats


def fit_least_squares(data: Observations, space: ParameterSpace, binning: Binning, workers: Workers) -> Optimum:
    """Minimise Σ N (γ̂/γ − 1)². An anisotropic formula is fitted to four directional variograms at once."""
    directional = space.anisotropic or any(
        term.given.keys() & {"azimuth", "ratio", "metric"} for term in space.formula.terms
    )
    target = _target(data, binning, directional, workers)
    if len(target.pairs) < space.estimated:
        raise InputError(
            f"Only {len(target.pairs)} bins of the variogram hold pairs, too few for {space.estimated} parameters. "
            "Use a smaller --lag-width or a larger --max-lag."
        )

    def ratios(position: Floats) -> tuple[Floats, float]:
        """γ̂/γ, and the multiplier of γ, which has a closed form where it is free."""
        found = target.semivariance / np.maximum(space.model(position).semivariance(target.lags).mean(axis=1), 1e-300)
        multiplier = float(target.pairs @ found**2 / (target.pairs @ found)) if space.profiled else 1.0
        return found / multiplier, multiplier

    def residuals(position: Floats) -> Floats:
        workers.approach_end(1e-3)
        return np.sqrt(target.pairs) * (ratios(position)[0] - 1)

    position, converged = minimise(residuals, space, 1e-12)
    multiplier = ratios(position)[1]
    return Optimum(space, position, space.model(position, multiplier), math.nan, converged, multiplier)


def minimise(residuals: Callable[[Floats], Floats], space: ParameterSpace, tolerance: float) -> tuple[Floats, bool]:
    """The least sum of squares from the most promising starts, and whether its search converged."""

    def loss(position: Floats) -> float:
        return float(np.sum(residuals(position) ** 2))

    if not space.coordinates:
        return np.empty(0), True
    starts = sorted((min(group, key=loss) for group in fresh_starts(space)), key=loss)[:_STARTS]
    options = {"bounds": space.bounds, "ftol": tolerance, "xtol": tolerance, "max_nfev": 500}
    best = min(
        (scipy.optimize.least_squares(residuals, start, **options) for start in starts), key=lambda result: result.cost
    )
    return best.x, best.status > 0


def _target(data: Observations, binning: Binning, directional: bool, workers: Workers) -> _Target:
    azimuths, tolerance = (_AZIMUTHS, _TOLERANCE) if directional else (np.zeros(1), 90.0)
    sweep = PairSweep(data.points, binning.max_lag)
    bins = sweep.by_direction(data.residuals, binning.width, binning.count, azimuths, tolerance, workers)
    filled = bins.pairs > 0
    angles = np.radians(azimuths[:, None, None] + (np.linspace(-18, 18, 5) if directional else np.zeros(1)))
    lags = bins.distance[..., None, None] * np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    return _Target(lags[filled], bins.pairs[filled].astype(float), bins.estimate(binning.estimator)[filled])
