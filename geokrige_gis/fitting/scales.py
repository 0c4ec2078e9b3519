"""Choosing the scale of one variable's values, and what becomes of lone extremes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import MOST_FOR_EXACT_FIT, Search
from geokrige_gis.inference.reweighting import FromOthers, fit_reweighted, lone_extremes, reweighted
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.inference.validation import outlier_limit
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.factors.axis_ordering import patches_along
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers

_POWERS = (None, 0.5, 0.25, 0.0)
"""Finer steps than these cannot be told apart by their predictions."""
_LEVELS = (np.arange(20) + 0.5) / 20
_PATCHES = 40
_PATCHES_ALONG = 8
"""In time or depth a patch needs more samples, to hold several places and steps."""
_RMSE_ALLOWANCE = 1.02
"""CRPS hardly sees a long tail, but the mapped mean does."""
_MARGIN = 0.5
"""In standard errors of the gain, so that a tie goes to the plainer scale."""


def with_chosen_scale(problem: Problem, space: ParameterSpace, workers: Workers) -> Problem:
    """With the scale chosen, and with readings reweighted under a first, isotropic fit."""
    scales = _scales(problem)
    if len(scales) == 1 and not (_is_reweighted(problem) or problem.specification.chooses_noise):
        return problem
    if len(scales) > 1:
        rows = _patches(problem)
        problem, fit = _best_of(scales, rows, space, workers)
        if len(rows) == len(problem.data):
            return replace(_with_extremes(fit), transform_gain=problem.transform_gain)
        if not (_is_reweighted(problem) or problem.specification.chooses_noise):
            return problem
    return _with_extremes(_first_fit(problem, Search.of(problem.measured, True, workers).roughly, space, None))


def _is_reweighted(problem: Problem) -> bool:
    return bool(problem.measured.sides.any()) or problem.response.sets_extremes_apart


def under_model(problem: Problem, model: Model, workers: Workers) -> Problem:
    """With the readings reweighted afresh, so that they follow from the printed formula alone."""
    measured = problem.measured
    if not _is_reweighted(problem):
        return problem
    found = reweighted(Covariance(model, measured.diameter), measured, suspects(problem, workers), workers)
    problem = problem.reweighted(found)
    if problem.specification.chooses_noise and not len(problem.wild):
        return replace(problem, response=replace(problem.response, extremes=False))
    return problem


def suspects(problem: Problem, workers: Workers) -> Integers:
    return lone_extremes(problem.measured, workers) if problem.response.sets_extremes_apart else np.empty(0, np.int64)


def _scales(problem: Problem) -> list[Problem]:
    values = problem.samples.values
    least = min(values.min(), problem.specification.least_value)
    if not problem.specification.chooses_power or least < 0 or problem.samples.error_variance.any():
        return [problem]
    return [problem.on_scale(power) for power in _POWERS if power != 0 or least > 0]


class _Fit(NamedTuple):
    problem: Problem
    search: Search
    optimum: Optimum


def _first_fit(problem: Problem, search: Search, space: ParameterSpace, near: Optimum | None) -> _Fit:
    measured = problem.measured
    search = search.with_data(measured, measured.residual_variance)
    optimum = search.from_scratch(space, near)
    if _is_reweighted(problem):
        search, optimum, found = fit_reweighted(search, optimum, measured, suspects(problem, search.workers))
        problem = problem.reweighted(found)
    return _Fit(problem, search, optimum)


def _with_extremes(fit: _Fit) -> Problem:
    """Lone extremes that the fit finds surprising are a sensor's errors along tracks, and real anywhere else."""
    problem, search, optimum = fit
    measured = problem.measured
    on_tracks = measured.passes is not None
    if not problem.specification.chooses_noise or measured.areas:
        return problem
    lone = lone_extremes(measured, search.workers)
    others = FromOthers(_covariance(optimum), measured, lone, search.workers)(search.data)
    if not (np.abs(measured.values[lone] - others.mean) > outlier_limit(len(measured)) * others.variance**0.5).any():
        return problem
    response = replace(problem.response, robust=on_tracks, extremes=not on_tracks)
    return replace(problem, response=response).reweighted(fit_reweighted(search, optimum, measured, lone)[2])


def _covariance(optimum: Optimum) -> Covariance:
    return Covariance(optimum.space.steadied(optimum.model), optimum.space.scales.diameter)


def _best_of(scales: list[Problem], rows: Integers, space: ParameterSpace, workers: Workers) -> tuple[Problem, _Fit]:
    """The best scale, and its fit to the `rows`.

    By leave-one-out CRPS on the data's own scale, since a likelihood would reward any transform of a heap.
    """
    search = Search.of(scales[0].measured.take(rows), True, workers).roughly
    fits: list[_Fit] = []
    losses = []
    for scale in scales:
        fit = _first_fit(replace(scale, data=scale.data.take(rows)), search, space, fits[-1].optimum if fits else None)
        fits.append(fit)
        from_others = FromOthers(_covariance(fit.optimum), fit.problem.measured, np.arange(len(rows)), workers)
        losses.append(_losses(fit.problem, from_others(fit.problem.data)))
    crps, squares = np.nan_to_num(np.array(losses)).transpose(1, 0, 2)
    best = 0
    for index in range(1, len(scales)):
        gains = crps[best] - crps[index]
        is_clear = gains.mean() > _MARGIN * gains.std() / len(rows) ** 0.5
        if is_clear and squares[index].mean() <= _RMSE_ALLOWANCE**2 * squares[0].mean():
            best = index
    return replace(scales[best], transform_gain=float(1 - crps[best].mean() / crps[0].mean())), fits[best]


def _patches(problem: Problem) -> Integers:
    """Of a large survey, scattered patches of neighbours, which show both the short and the long lags."""
    data = problem.measured
    if len(data) <= MOST_FOR_EXACT_FIT:
        return np.arange(len(data))
    centres = np.random.default_rng(0).choice(len(data), _PATCHES, replace=False)
    # Every level of a factor must keep a sample.
    telling = np.append(data.design.argmax(axis=0), data.design.argmin(axis=0))
    if data.has_axis:
        return np.union1d(
            patches_along(data, _PATCHES_ALONG, max(MOST_FOR_EXACT_FIT - len(telling), 80) // _PATCHES_ALONG), telling
        )
    near = data.index.query(data.points[centres], max((MOST_FOR_EXACT_FIT - len(telling)) // _PATCHES, 2))[1]
    return np.union1d(near, telling)


def _losses(problem: Problem, predicted: Estimate) -> tuple[Floats, Floats]:
    """Each sample's CRPS and squared error. Beyond a detection limit, every prediction is as good as another."""
    transform = problem.transform
    sides = problem.measured.sides
    observed = transform.backward(problem.measured.values)
    quantiles = np.array([transform.quantile(predicted.mean, predicted.variance, level) for level in _LEVELS])
    gaps = np.vstack([quantiles, transform.moments(predicted.mean, predicted.variance)[0]]) - observed
    gaps[gaps * sides > 0] = 0.0
    return 2 * np.mean(((gaps[:-1] > 0) - _LEVELS[:, None]) * gaps[:-1], axis=0), gaps[-1] ** 2
