"""Choosing how one variable's values are treated: their scale, and whether wild readings are weighted down."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import MOST_FOR_EXACT_FIT, Search
from geokrige_gis.inference.parameters import ParameterSpace
from geokrige_gis.inference.reweighting import FromOthers, fit_reweighted, lone_extremes, reweighted
from geokrige_gis.inference.validation import outlier_limit
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.estimates import Estimate
from geokrige_gis.solvers.factors.axis_ordering import patches_along
from geokrige_gis.survey.problem import Problem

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
_MARGIN_FOR_ROBUST_NOISE = 1.0
"""Its weights have seen the samples that are left out, which flatters it."""


def treated(problem: Problem, space: ParameterSpace, workers: Workers) -> Problem:
    """With the treatment chosen, and with readings reweighted under a first, isotropic fit."""
    rows = _patches(problem)
    whole = len(rows) == len(problem.data)
    if len(scales := _scales(problem)) > 1 or (whole and problem.specification.chooses_noise):
        best, part = _best_of(scales, rows, space, workers)
        if whole:
            return replace(part, transform_gain=best.transform_gain)
        problem = best
    if not (problem.measured.sides.any() or problem.treatment.robust or problem.specification.chooses_noise):
        return problem
    # Patches can miss a wild reading. In a large survey, those that the whole shows are weighted down.
    return list(_fits(problem, Search.of(problem.measured, True, workers).roughly, space, None))[-1][0]


def under_model(problem: Problem, model: Model, workers: Workers) -> Problem:
    """With the readings reweighted afresh, so that they follow from the printed formula alone."""
    measured = problem.measured
    if not (measured.sides.any() or problem.treatment.robust):
        return problem
    return problem.reweighted(
        reweighted(Covariance(model, measured.diameter), measured, suspects(problem, workers), workers)
    )


def suspects(problem: Problem, workers: Workers) -> Integers:
    return lone_extremes(problem.measured, workers) if problem.treatment.robust else np.empty(0, np.int64)


def _scales(problem: Problem) -> list[Problem]:
    values = problem.samples.values
    if not problem.specification.chooses_power or values.min() < 0 or problem.samples.error_variance.any():
        return [problem]
    return [problem.on_scale(each) for each in _POWERS if each != 0 or values.min() > 0]


def _fits(
    problem: Problem, search: Search, space: ParameterSpace, near: Optimum | None
) -> Iterator[tuple[Problem, Optimum]]:
    """With Gaussian noise, and then with robust noise if any reading is wild; each unless the user rules it out."""
    measured = problem.measured
    search = search.with_data(measured, measured.residual_variance)
    optimum = search.from_scratch(space, near)
    if measured.sides.any():
        search, optimum, found = fit_reweighted(search, optimum, measured, np.empty(0, np.int64))
        problem = problem.reweighted(found)
    if not problem.treatment.robust:
        yield problem, optimum
    if problem.treatment.robust or problem.specification.chooses_noise:
        lone = lone_extremes(measured, search.workers)
        others = FromOthers(_covariance(optimum), measured, lone, search.workers)(search.data)
        surprises = np.abs(measured.values[lone] - others.mean) / np.sqrt(others.variance)
        if problem.treatment.robust or (surprises > outlier_limit(len(measured))).any():
            _, optimum, found = fit_reweighted(search, optimum, measured, lone)
            yield replace(problem, treatment=replace(problem.treatment, robust=True)).reweighted(found), optimum


def _covariance(optimum: Optimum) -> Covariance:
    return Covariance(optimum.space.steadied(optimum.model), optimum.space.scales.diameter)


def _best_of(scales: list[Problem], rows: Integers, space: ParameterSpace, workers: Workers) -> tuple[Problem, Problem]:
    """The best scale, and its fit to the `rows`.

    By leave-one-out CRPS on the data's own scale, since a likelihood would reward any transform of a heap.
    """
    search = Search.of(scales[0].measured.take(rows), True, workers).roughly
    near = None
    candidates = []
    losses = []
    for scale in scales:
        for part, optimum in _fits(replace(scale, data=scale.data.take(rows)), search, space, near):
            near = optimum
            candidates.append((scale, part))
            predicted = FromOthers(_covariance(optimum), part.measured, np.arange(len(rows)), workers)(part.data)
            losses.append(_losses(part, predicted))
    crps, squares = np.nan_to_num(np.array(losses)).transpose(1, 0, 2)
    robust = [part.treatment.robust for _, part in candidates]
    best = 0
    for index in sorted(range(1, len(candidates)), key=robust.__getitem__):
        gains = crps[best] - crps[index]
        margin = _MARGIN_FOR_ROBUST_NOISE if robust[index] != robust[best] else _MARGIN
        is_clear = gains.mean() > margin * gains.std() / len(rows) ** 0.5
        if is_clear and squares[index].mean() <= _RMSE_ALLOWANCE**2 * squares[0].mean():
            best = index
    scale, part = candidates[best]
    gain = float(1 - crps[best].mean() / crps[0].mean()) if len(scales) > 1 else None
    return replace(scale, transform_gain=gain), part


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
    quantiles = np.array([transform.quantile(predicted.mean, predicted.variance, each) for each in _LEVELS])
    gaps = np.vstack([quantiles, transform.moments(predicted.mean, predicted.variance)[0]]) - observed
    gaps[gaps * sides > 0] = 0.0
    return 2 * np.mean(((gaps[:-1] > 0) - _LEVELS[:, None]) * gaps[:-1], axis=0), gaps[-1] ** 2
