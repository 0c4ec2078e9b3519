"""Keeping the kriging system solvable when the model has little or no nugget."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE, Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Integers

_TRIAL_SAMPLES = 600
_SAFE_AMONG_AREAS = 10_000
"""Times the least nugget: enough to outweigh the errors of integration, too."""


def least_nugget(model: Model, data: Observations) -> float:
    """The nugget that makes any configuration of samples safe."""
    return LEAST_NUGGET_SHARE * float(Covariance(replace(model, nugget=0.0), data.diameter).magnitudes[0])


def steady_nugget(model: Model, data: Observations) -> float:
    """For a model that is not stable as it is."""
    least = least_nugget(model, data)
    nugget = least
    while nugget < model.nugget or not is_stable(replace(model, nugget=nugget), data):
        nugget *= 10
    return nugget


def is_stable(model: Model, data: Observations) -> bool:
    """Whether rounding is far too small to matter, judged where the samples lie closest together."""
    least = least_nugget(model, data)
    if model.nugget + data.error_variance.min() >= 0.5 * least * (_SAFE_AMONG_AREAS if data.areas else 1):
        return True
    if len(data) > _TRIAL_SAMPLES and not data.areas:
        closest = data.points[np.argmax(data.location_ids == np.argmin(data.gaps))]
        data = data.take(np.argsort(np.hypot(*(data.points - closest).T), kind="stable")[:_TRIAL_SAMPLES])
    try:
        factor = lapack.cholesky(Covariance(model, data.diameter).of_measurements(data))
    except np.linalg.LinAlgError:
        return False
    return bool(lapack.inverse_from_factor(factor).diagonal().max() < 1 / least)


def average_repeats(data: Observations) -> tuple[Observations, Integers]:
    """Merge rows that share a location and have no known error. Also gives the merged row of each."""
    keys = np.where(data.error_variance == 0, data.location_ids, len(data) + np.arange(len(data)))
    _, first, group, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    sums = np.zeros((len(first), data.columns.shape[1]))
    np.add.at(sums, group, data.columns)
    means = sums / counts[:, None]
    return replace(data.take(first), values=means[:, 0], design=means[:, 1:]), group
