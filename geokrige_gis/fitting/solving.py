"""Fitting a problem by the method that it asks for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.spans import Spacing
from geokrige_gis.fitting.checks import (
    require_averages_to_come_back,
    require_enough,
    warn_of_a_step,
    warn_of_coarse_areas,
    warn_of_doubts,
    warn_of_no_structure,
    warn_of_wild_readings,
)
from geokrige_gis.fitting.counts import at_mode, fit_counts, mode_under, sample_posterior
from geokrige_gis.fitting.joint_posterior import joint_posterior
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.stabilising import settled
from geokrige_gis.fitting.treating import suspects, treated, under_model
from geokrige_gis.fitting.varying import Variation
from geokrige_gis.inference.axis.choosing import select_products
from geokrige_gis.inference.axis.space import ProductSpace
from geokrige_gis.inference.bayes.conjugate import MOST_FOR_BAYES, grid_posterior
from geokrige_gis.inference.bayes.mcmc import MOST_FOR_MCMC
from geokrige_gis.inference.coefficients import CoefficientSpace, variation_tests
from geokrige_gis.inference.convolved import ConvolvedSpace
from geokrige_gis.inference.coregionalisation import CoregionalisedSpace
from geokrige_gis.inference.likelihood.gaussian import Evaluation, evaluate
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.likelihood.uncertainty import Z_95, Parameter, parameter_table
from geokrige_gis.inference.parameters import Coordinate, ParameterSpace, SurveyScales
from geokrige_gis.inference.reweighting import fit_reweighted
from geokrige_gis.inference.selection import Choices, Selection, profile_at_power, select
from geokrige_gis.inference.variogram.cross import fit_curves
from geokrige_gis.inference.variogram.least_squares import fit_least_squares
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.transform import POWER_RANGE
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.engine import Field
from geokrige_gis.solvers.factors.dense import MOST_FOR_DENSE
from geokrige_gis.solvers.neighbourhoods.windows import trend_along
from geokrige_gis.survey.problem import Problem
from geokrige_gis.survey.specification import binning_of
from geokrige_gis.survey.specifying.axis_formula import periods_to_try

_NO_STRUCTURE_GAIN = 0.5
"""In log-likelihood over a pure nugget: less than one useless parameter gains on average."""
_WEAK_STRUCTURE_GAIN = 2.3
"""A likelihood ratio of ten."""
_PATTERN_GAIN = 1.92
"""What a 5% test asks of one parameter, the sill. The penalty on short ranges pays for choosing the range."""
_GAIN_PER_PARAMETER = 1.5
"""What a 5% test asks of each of a pair."""
_LEAST_FOR_A_PATTERN = 8
"""Twice the parameters of the plainest model."""
_OF_VALUES = ("data", "observed", "transform", "treatment", "transform_gain", "log_correction", "excess")


def solve(problem: Problem, workers: Workers) -> Solution:
    bayes = problem.specification.method == "bayes"
    joint = len(problem.field_names) > 1
    if bayes and joint and len(problem.stack) > MOST_FOR_MCMC:
        raise InputError(
            f"For this model --method bayes takes at most {MOST_FOR_MCMC:,} samples, of all variables together, not "
            f"{len(problem.stack):,}. Leave it out, or keep fewer samples."
        )
    if bayes and len(problem.data) > (most := MOST_FOR_MCMC if problem.counts else MOST_FOR_BAYES):
        raise InputError(
            f"--method bayes takes at most {most:,} locations. With so many it changes little: leave it out."
        )
    workers.begin("Fitting the model")
    if problem.counts:
        return _solve_counts(problem, problem.counts, workers)
    solution = _solve_gaussian(problem, workers)
    if not bayes:
        return solution
    problem = solution.problem
    if joint:
        posterior, mode = joint_posterior(solution, workers)
    else:
        asked = problem.formula, solution.model.structures[0], problem.specification.priors
        posterior, mode = grid_posterior(problem.data, *asked, problem.transform, workers)
    height = _log_likelihood(problem, evaluate(mode.covariance, problem.stack, True, workers), True)
    return Solution(problem, mode, height, solution.selection, {}, posterior, variation_tests=solution.variation_tests)


def _space_of(problem: Problem) -> ParameterSpace:
    """With stand-in scales: enough to count a formula's open parameters, without measuring the survey."""
    data = problem.stack
    scales = SurveyScales(data.diameter, data.diameter, 1.0, bool(data.error_variance.any()))
    arguments = problem.formula, problem.specification.anisotropy == "on", scales
    shrunk = problem.specification.careful
    if problem.secondaries:
        kind = ConvolvedSpace if problem.specification.cross_model == "convolved" else CoregionalisedSpace
        return kind(*arguments, problem.specification.cross_model, data, shrunk=shrunk)
    if problem.varying:
        return CoefficientSpace(*arguments, "full", data, shrunk=shrunk)
    if problem.formula.products:
        return ProductSpace(*arguments, Spacing.of(data), shrunk=shrunk)
    return ParameterSpace(*arguments, shrunk=shrunk)


def _each_variable(problem: Problem, change: Callable[[Problem], Problem]) -> Problem:
    """With what `change` makes of each variable's values, on their own."""
    first, *others = (
        replace(each, **{name: getattr(changed, name) for name in _OF_VALUES})
        for each, changed in ((each, change(each.alone)) for each in problem.variables)
    )
    return replace(first, secondaries=tuple(others))


def _each_under(problem: Problem, model: Model, workers: Workers) -> Problem:
    owners = iter(range(len(problem.variables)))
    return _each_variable(problem, lambda each: under_model(each, model.of_variable(next(owners)), workers))


def _prepared(problem: Problem, workers: Workers) -> Problem:
    """Among several variables, each has its scale and its weights from a fit of its own."""

    def prepare(alone: Problem) -> Problem:
        if alone.counts:
            return alone
        if problem.secondaries and alone.specification.estimates_power:
            alone = alone.at_power(_maximise(alone, True, workers)[0].power or 0.0)
        space = _space_of(alone)
        return treated(alone, space, workers) if space.estimated else alone

    return _each_variable(problem, prepare)


def _simplified(problem: Problem) -> Problem:
    """Too few samples to show a pattern still give a mean, and how far values lie from it."""
    if problem.data.has_axis:
        return problem
    terms = len(problem.trend.names)
    too_few = len(problem.data) < _LEAST_FOR_A_PATTERN + terms or len(problem.data.gaps) < _LEAST_FOR_A_PATTERN // 2
    if (
        not (problem.specification.careful and too_few and len(problem.data) > terms + 1)
        or len(problem.field_names) > 1
    ):
        return problem
    warn(
        f"{len(problem.data)} samples at {counted(len(problem.data.gaps), 'place')} cannot show a spatial pattern, so "
        f"the map is their {'trend' if terms > 1 else 'mean'}, with a rough standard error. A pattern needs 30 or more."
    )
    asked = replace(problem.specification, anisotropy="off", automatic=False, chooses_power=False, chooses_noise=False)
    return replace(problem, specification=asked, formula=replace(problem.formula, terms=()))


def _solve_counts(problem: Problem, counts: Counts, workers: Workers) -> Solution:
    require_enough(problem, replace(_space_of(problem), anisotropic=False).estimated)
    problem = _prepared(problem, workers) if problem.secondaries else problem
    space = replace(_space_of(problem), anisotropic=False)
    laplace, selection = fit_counts(problem, counts, space, workers)
    problem = at_mode(problem, laplace)
    optimum = selection.optimum
    model = settled(problem, optimum.space, optimum)
    if problem.secondaries:
        problem = _each_under(problem, model, workers)
        laplace = mode_under(problem, counts, model, laplace, workers)
        problem = at_mode(problem, laplace)
    height = laplace.optimum.log_likelihood
    height += sum(each.log_jacobian + each.log_correction for each in problem.secondaries)
    stack = problem.stack
    covariance = Covariance(model, stack.diameter)
    coefficients = evaluate(covariance, stack, False, workers).coefficients
    field = Field(covariance, stack, coefficients, counts.link, 0, problem.allowances(coefficients.estimate))
    for each in problem.variables:
        warn_of_wild_readings(each)
        warn_of_doubts(each, converged=optimum.converged)
    if problem.specification.method == "bayes":
        posterior = sample_posterior(problem, counts, laplace, workers)
        return Solution(problem, field, height, selection, {}, posterior)
    search = Search.of(stack, False, workers)
    parameters = parameter_table(search, optimum, covariance.model) if space.estimated else {}
    workers.approach_end(1.0)
    return Solution(problem, field, height, selection if space.estimated else None, parameters)


def _solve_gaussian(problem: Problem, workers: Workers) -> Solution:
    posed = problem
    problem = _simplified(problem)
    asked = problem.specification
    restricted = asked.method != "ml"
    space = _space_of(problem)
    estimated = space.estimated + problem.seeks_power
    require_enough(problem, estimated if problem is posed else 0)
    problem = _prepared(problem, workers)
    search = selection = None
    if estimated and asked.method == "wls":
        space = replace(space, scales=SurveyScales.of(problem.stack))
        fit = fit_curves if problem.secondaries else fit_least_squares
        selection = Selection(fit(problem.stack, space, binning_of(asked.options, problem.stack.diameter), workers))
    elif estimated:
        problem, search, selection = _maximise(problem, restricted, workers)
    variation = Variation(problem, workers)
    first = selection.optimum.model if selection else space.model(np.empty(0))
    surfaces, gain = variation.chosen(problem, space.steadied(first))
    freedom = 0.0
    if search and selection and not problem.secondaries and any(each.part.spread for each in surfaces):
        problem, search, optimum, freedom = variation.refitted(problem, search, selection.optimum, surfaces)
        selection = replace(selection, optimum=optimum)
    widening = _widening(problem, selection.optimum, freedom) if asked.careful and selection else 1.0
    model = settled(problem, space, selection.optimum if selection else None, widening)
    if problem.secondaries:
        problem = _each_under(problem, model, workers)
    varying, freedom = variation.under(problem, model, [each.part for each in surfaces])
    model = replace(model, varying=varying)
    parameters = {}
    if search and selection:
        parameters = parameter_table(search, selection.optimum, model) | _power_parameter(problem, search, selection)
    if not problem.secondaries:
        problem = under_model(problem, model, workers)
    tests = variation_tests(search, selection.optimum) if problem.varying and search and selection else []
    for each in problem.variables:
        warn_of_wild_readings(each)
    for each in problem.variables if selection else ():
        warn_of_doubts(each, converged=selection is None or selection.optimum.converged)
    warn_of_coarse_areas(problem, model)
    warn_of_a_step(problem)
    covariance = Covariance(model, problem.stack.diameter)
    evaluated = evaluate(covariance, problem.stack, restricted, workers)
    workers.approach_end(1.0)
    coefficients = evaluated.coefficients
    if problem.data.has_axis and not problem.data.approximation.is_exact(len(problem.data) <= MOST_FOR_DENSE):
        coefficients = trend_along(covariance, problem.data)
    field = Field(
        covariance, problem.stack, coefficients, problem.transform, 0, problem.allowances(coefficients.estimate)
    )
    require_averages_to_come_back(field, workers)
    height = _log_likelihood(problem, evaluated, restricted)
    return Solution(problem, field, height, selection, parameters, None, widening, gain, freedom, tests)


def _widening(problem: Problem, optimum: Optimum, of_surfaces: float) -> float:
    """Akaike's final prediction error: a fit of p parameters is (n + p)/(n − p) times worse than it believes."""
    samples = sum(len(each.data) - len(each.trend.names) for each in problem.variables)
    parameters = (
        optimum.space.estimated + of_surfaces + sum(each.treatment.power is not None for each in problem.variables)
    )
    return (samples + parameters) / max(samples - parameters, 1)


def _log_likelihood(problem: Problem, found: Evaluation, restricted: bool) -> float:
    # REML depends on the units of the design; report it for the user's own.
    return found.log_likelihood() + sum(
        restricted * float(np.log(each.trend.to_data_units.diagonal()).sum()) + each.log_jacobian + each.log_correction
        for each in problem.variables
    )


def _maximise(problem: Problem, restricted: bool, workers: Workers) -> tuple[Problem, Search, Selection]:
    asked = problem.specification
    formula = problem.formula
    free_to_choose = asked.automatic and asked.method != "bayes" and asked.cross_model not in ("shared", "convolved")
    search = Search.of(problem.stack, restricted, workers)
    powers = problem.power_family if problem.seeks_power else None
    space = _space_of(problem)
    may_grow = free_to_choose and problem.data.approximation.basis is None
    choices = Choices(asked.anisotropy, may_grow, powers, asked.bootstrap, asked.seed)
    if isinstance(space, ProductSpace):
        selection = select_products(search, space, choices, periods_to_try(problem.samples, space.spacing))
    else:
        selection = select(search, space, choices)
    if selection.power is not None:
        problem = problem.at_power(selection.power)
        search = search.with_values(problem.data.values)
    if problem.observed and not problem.secondaries:
        search, optimum, found = fit_reweighted(search, selection.optimum, problem.observed, suspects(problem, workers))
        problem = problem.reweighted(found)
        selection = replace(selection, optimum=search.judge(optimum))
    if formula.terms and formula.nugget is None and not formula.gives_a_variance and len(problem.field_names) == 1:
        noise = search.from_scratch(space.with_terms(()))
        gain = selection.optimum.log_likelihood - noise.log_likelihood
        # Each further parameter is another chance for noise to look like a pattern.
        further = selection.optimum.space.estimated - replace(space, anisotropic=False).estimated
        needed = _PATTERN_GAIN + _GAIN_PER_PARAMETER * further if asked.careful else _NO_STRUCTURE_GAIN
        if gain < max(needed, _WEAK_STRUCTURE_GAIN):
            warn_of_no_structure(problem, flat=gain < needed and asked.method != "bayes")
        if gain < needed and free_to_choose:
            selection = replace(
                selection, optimum=noise, anisotropy_test=None if asked.careful else selection.anisotropy_test
            )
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
