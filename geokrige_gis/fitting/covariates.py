"""Choosing how much each covariate counts, and the scale of their smooth effect."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.workers import Workers

_SCALES = 1 / 16, 8.0
_SCALE_SPREAD = 0.5
"""Of the prior on its logarithm. A short scale easily passes noise off as an effect."""
_EVEN_SHARES = (0.5, 0.1, 0.02)
"""Of the weight, what all covariates share alike in each round. Importances are noisy, so the first keeps much."""
_FREEDOM_PER_WEIGHT = 0.25
_GAIN_PER_WEIGHT, _LEAST_GAIN = 0.5, 3.0
"""In log-likelihood, for a further round or for all the covariates: more than so many weights would gain on noise."""


class _Trial(NamedTuple):
    problem: Problem
    search: Search
    optimum: Optimum
    scale: float

    @property
    def height(self) -> float:
        return self.optimum.log_likelihood - (math.log(self.scale) / _SCALE_SPREAD) ** 2 / 2


def with_first_basis(problem: Problem) -> Problem:
    """Good enough to choose the values' scale with."""
    term = problem.formula.covariates
    if term is None or term.rank:
        return problem
    return problem.with_basis(np.array(term.weights or np.ones(len(problem.covariates))), term.scale or 1.0)


def freedom_of_basis(problem: Problem) -> float:
    """The effective number of parameters in the scale and the weights that the fit chose."""
    if (given := problem.specification.formula.covariates) is None:
        return 0.0
    return (not given.scale) + _FREEDOM_PER_WEIGHT * (len(problem.covariates) - 1) * (not given.weights)


def with_covariate_basis(problem: Problem, space: ParameterSpace, workers: Workers) -> Problem:
    """From quick, isotropic fits of the primary variable, whose `space` that is."""
    given = problem.specification.formula.covariates
    if given is None or (given.scale and (given.weights or len(problem.covariates) == 1)):
        return problem
    alone = problem.alone
    search = Search.of(alone.data, True, workers).roughly

    def trial(weights: Floats, scale: float, near: Optimum | None) -> _Trial:
        own = alone.with_basis(weights, scale)
        own_search = search.with_data(own.data, search.scales.variance)
        own_space = replace(space, formula=own.formula, anisotropic=False)
        found = own_search.judge(replace(near, space=own_space), rough=True) if near else None
        return _Trial(own, own_search, found or own_search.from_scratch(own_space), scale)

    def at_best_scale(best: _Trial, weights: Floats) -> _Trial:
        for factor in () if given.scale else (2.0, 0.5):
            start = best
            while _SCALES[0] <= (scale := best.scale * factor) <= _SCALES[1]:
                if (rival := trial(weights, scale, best.optimum)).height <= best.height:
                    break
                best = rival
            if best is not start:
                break
        return best

    weights = np.array(given.weights or np.ones(len(alone.trend.covariates)))
    best = at_best_scale(trial(weights, given.scale or 1.0, None), weights)
    is_open = len(weights) > 1 and not given.weights
    for round_, even in enumerate(_EVEN_SHARES if is_open and _gain_over_none(best) > _LEAST_GAIN else ()):
        sharper = np.sqrt(even + (1 - even) * len(weights) * _importances(best)).round(3)
        rival = trial(sharper, best.scale, best.optimum)
        if round_ and rival.height - best.height < _GAIN_PER_WEIGHT * len(weights) + _LEAST_GAIN:
            break
        weights = sharper
        best = at_best_scale(rival, weights) if round_ else rival
    return problem.with_basis(weights, best.scale)


def _gain_over_none(trial: _Trial) -> float:
    """Covariates that show nothing together are left with even weights, since any others would be fitted to noise."""
    data, space = trial.problem.data, trial.optimum.space
    search = trial.search.with_data(data.less_covariates(np.zeros(data.design.shape[1])), trial.search.scales.variance)
    plain = search.from_scratch(replace(space, formula=replace(space.formula, covariates=None)))
    return trial.optimum.log_likelihood - plain.log_likelihood


def _importances(trial: _Trial) -> Floats:
    problem, model = trial.problem, trial.optimum.space.steadied(trial.optimum.model)
    estimate = trial.search.judging.evaluate(Covariance(model, problem.data.diameter)).estimates
    return problem.trend.importances(problem.data.design, estimate)
