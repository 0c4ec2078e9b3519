"""Fitting a problem by the method that it asks for."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.fitting.checks import require_enough, warn_of_doubts, warn_of_no_structure
from geokrige_gis.fitting.counts import fit_counts, sample_posterior
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.stabilising import settled
from geokrige_gis.inference.bayes.conjugate import MOST_FOR_BAYES, grid_posterior
from geokrige_gis.inference.bayes.mcmc import MOST_FOR_MCMC
from geokrige_gis.inference.coregionalisation import CoregionalisedSpace
from geokrige_gis.inference.likelihood.gaussian import Evaluation, evaluate
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.likelihood.uncertainty import Z_95, Parameter, parameter_table
from geokrige_gis.inference.parameters import Coordinate, ParameterSpace, SurveyScales
from geokrige_gis.inference.selection import Choices, Selection, profile_at_power, select
from geokrige_gis.inference.variogram.cross import fit_curves
from geokrige_gis.inference.variogram.least_squares import fit_least_squares
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.transform import POWER_RANGE
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.engine import Field
from geokrige_gis.survey.problem import Problem
from geokrige_gis.survey.specification import binning_of

_NO_STRUCTURE_GAIN = 0.5
"""In log-likelihood over a pure nugget: less than one useless parameter gains on average."""
_WEAK_STRUCTURE_GAIN = 2.3
"""A likelihood ratio of ten."""


def solve(problem: Problem, workers: Workers) -> Solution:
    bayes = problem.specification.method == "bayes"
    if bayes and len(problem.data) > (most := MOST_FOR_MCMC if problem.counts else MOST_FOR_BAYES):
        raise InputError(
            f"--method bayes takes at most {most:,} locations. With so many it changes little: leave it out."
        )
    workers.begin("Fitting the model")
    if problem.counts:
        return _solve_counts(problem, problem.counts, workers)
    solution = _solve_gaussian(_with_own_powers(problem, workers), workers)
    if not bayes:
        return solution
    problem = solution.problem
    asked = problem.formula, solution.model.structures[0], problem.specification.priors
    posterior, mode = grid_posterior(problem.data, *asked, problem.transform, workers)
    height = _log_likelihood(problem, evaluate(mode.covariance, problem.data, True, workers), True)
    return Solution(problem, mode, height, solution.selection, {}, posterior)


def _space_of(problem: Problem) -> ParameterSpace:
    """With stand-in scales: enough to count a formula's open parameters, without measuring the survey."""
    data = problem.stack
    scales = SurveyScales(data.diameter, data.diameter, 1.0, bool(data.error_variance.any()))
    arguments = problem.formula, problem.specification.anisotropy == "on", scales
    if problem.secondaries:
        return CoregionalisedSpace(*arguments, problem.specification.cross_model, data)
    return ParameterSpace(*arguments)


def _with_own_powers(problem: Problem, workers: Workers) -> Problem:
    """Among several variables, a Box-Cox λ is estimated for each on its own."""
    if not problem.secondaries:
        return problem
    first, *others = (
        each.at_power(_maximise(each.alone, True, workers)[0].power or 0.0)
        if each.specification.estimates_power
        else each
        for each in problem.variables
    )
    return replace(first, secondaries=tuple(others))


def _solve_counts(problem: Problem, counts: Counts, workers: Workers) -> Solution:
    space = replace(_space_of(problem), anisotropic=False)
    require_enough(problem, space.estimated)
    laplace, selection = fit_counts(problem, counts, space, workers)
    problem = replace(problem, data=laplace.data)
    optimum = selection.optimum
    covariance = Covariance(settled(problem, optimum.space, optimum), problem.data.diameter)
    field = Field(
        covariance, problem.data, evaluate(covariance, problem.data, False, workers).coefficients, counts.link
    )
    warn_of_doubts(problem, converged=optimum.converged)
    if problem.specification.method == "bayes":
        posterior = sample_posterior(problem, counts, laplace, workers)
        return Solution(problem, field, optimum.log_likelihood, selection, {}, posterior)
    search = Search.of(problem.data, False, workers)
    parameters = parameter_table(search, optimum, covariance.model) if space.estimated else {}
    workers.approach_end(1.0)
    return Solution(problem, field, optimum.log_likelihood, selection if space.estimated else None, parameters)


def _solve_gaussian(problem: Problem, workers: Workers) -> Solution:
    asked = problem.specification
    restricted = asked.method != "ml"
    space = _space_of(problem)
    require_enough(problem, estimated := space.estimated + problem.seeks_power)
    search = selection = None
    if estimated and asked.method == "wls":
        space = replace(space, scales=SurveyScales.of(problem.stack))
        fit = fit_curves if problem.secondaries else fit_least_squares
        selection = Selection(fit(problem.stack, space, binning_of(asked.options, problem.stack.diameter), workers))
    elif estimated:
        problem, search, selection = _maximise(problem, restricted, workers)
    model = settled(problem, space, selection.optimum if selection else None)
    parameters = {}
    if search and selection:
        parameters = parameter_table(search, selection.optimum, model) | _power_parameter(problem, search, selection)
    for each in problem.variables if selection else ():
        warn_of_doubts(each, converged=selection is None or selection.optimum.converged)
    covariance = Covariance(model, problem.stack.diameter)
    found = evaluate(covariance, problem.stack, restricted, workers)
    workers.approach_end(1.0)
    field = Field(covariance, problem.stack, found.coefficients, problem.transform)
    return Solution(problem, field, _log_likelihood(problem, found, restricted), selection, parameters)


def _log_likelihood(problem: Problem, found: Evaluation, restricted: bool) -> float:
    # REML depends on the units of the design; report it for the user's own.
    return found.log_likelihood() + sum(
        restricted * float(np.log(each.trend.to_data_units.diagonal()).sum()) + each.log_jacobian
        for each in problem.variables
    )


def _maximise(problem: Problem, restricted: bool, workers: Workers) -> tuple[Problem, Search, Selection]:
    asked = problem.specification
    formula = problem.formula
    free_to_choose = asked.automatic and asked.method != "bayes" and asked.cross_model != "shared"
    search = Search.of(problem.stack, restricted, workers)
    powers = problem.power_family if problem.seeks_power else None
    space = _space_of(problem)
    selection = select(search, space, Choices(asked.anisotropy, free_to_choose, powers, asked.bootstrap, asked.seed))
    if selection.power is not None:
        problem = problem.at_power(selection.power)
        search = search.with_values(problem.data.values)
    if formula.terms and formula.nugget is None and not formula.gives_a_variance and not problem.secondaries:
        noise = search.from_scratch(space.with_terms(()))
        gain = selection.optimum.log_likelihood - noise.log_likelihood
        if gain < _WEAK_STRUCTURE_GAIN:
            warn_of_no_structure(problem, flat=gain < _NO_STRUCTURE_GAIN and asked.method != "bayes")
        if gain < _NO_STRUCTURE_GAIN and free_to_choose:
            selection = replace(selection, optimum=noise)
    return problem, search, selection


def _power_parameter(problem: Problem, search: Search, selection: Selection) -> dict[Coordinate, Parameter]:
    """λ's standard error, from the curvature of its profile."""
    if (power := selection.power) is None:
        return {}
    step = 0.03
    below, at, above = (
        profile_at_power(search, problem.power_family, selection.optimum, power + side * step)[1] for side in (-1, 0, 1)
    )
    error = step / max(2 * at - below - above, 1e-12) ** 0.5
    status = {POWER_RANGE[0]: "at lower bound", POWER_RANGE[1]: "at upper bound"}.get(power, "ok")
    lower, upper = np.clip([power - Z_95 * error, power + Z_95 * error], *POWER_RANGE).tolist()
    return {Coordinate(None, "lambda"): Parameter(power, error, lower, upper, status)}
