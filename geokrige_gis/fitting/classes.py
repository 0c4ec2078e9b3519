"""The kriged indicators of samples that are left out, and the calibration that they call for."""

import numpy as np

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.validation import random_folds
from geokrige_gis.kriging.factors.dense import MOST_FOR_DENSE
from geokrige_gis.kriging.shared import SharedKriging
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.response.classes import Calibration
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers

_ONE_FOLD = 2000
"""Samples enough to settle two numbers."""


def has_closed_form(solution: Solution) -> bool:
    data = solution.problem.data
    return len(data) <= MOST_FOR_DENSE and data.approximation.basis is None


def quick_folds(solution: Solution, labels: Integers | None = None) -> Integers:
    """Each sample or group in turn where that is cheap; or else ten folds, of which a large survey leaves out one."""
    count = len(solution.problem.data)
    labels = np.arange(count) if labels is None else labels
    if has_closed_form(solution):
        return labels
    folds = random_folds(int(labels.max()) + 1, max(10, count // _ONE_FOLD), 0)[labels]
    return np.where(folds < max(_ONE_FOLD * 10 // count, 1), folds, -1)


def left_out_indicators(solution: Solution, folds: Integers, workers: Workers) -> Floats:
    """A row for each class. A sample whose fold is negative is never left out, and has NaN."""
    data, covariance = solution.problem.data, solution.field.covariance
    indicators = solution.problem.indicators
    found = np.full(indicators.shape, np.nan)
    members = [np.flatnonzero(folds == label) for label in np.unique(folds[folds >= 0])]
    if not has_closed_form(solution):
        for held in members:
            rest = folds != folds[held[0]]
            kriging = SharedKriging(covariance, data.take(rest), indicators[rest], workers, is_rough=True)
            found[held] = kriging.predict(data.take(held), workers).T
        return found.T
    # Dubrule's form, with a ridge for a category that only the fold has.
    system = KrigingSystem(covariance, data)
    design = system.solved[:, 1:]
    inverse = lapack.inverse_from_factor(system.factor.lower)
    projection = inverse * (1 + 1e-7) - design @ system.coefficients.covariance @ design.T
    weights = projection @ (indicators - indicators.mean(axis=0))
    for held in members:
        found[held] = indicators[held] - np.linalg.solve(projection[np.ix_(held, held)], weights[held])
    return found.T


def calibration_of(solution: Solution, workers: Workers) -> Calibration:
    folds = quick_folds(solution)
    indicators = solution.problem.indicators
    left_out = left_out_indicators(solution, folds, workers)
    return Calibration.fitted(left_out[:, folds >= 0], indicators[folds >= 0].T, indicators.mean(axis=0))
