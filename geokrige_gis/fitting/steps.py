"""Fitting a problem by the method that it asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.spans import Spacing
from geokrige_gis.covariance.terms.nonstationary import Part
from geokrige_gis.fitting.checks import (
    require_averages_to_come_back,
    require_enough,
    warn_of_a_step,
    warn_of_coarse_areas,
    warn_of_doubts,
    warn_of_no_structure,
    warn_of_wild_readings,
)
from geokrige_gis.fitting.classes import calibration_of
from geokrige_gis.fitting.counts import at_mode, fit_counts, mode_under, sample_posterior
from geokrige_gis.fitting.covariates import freedom_of_basis, with_covariate_basis, with_first_basis
from geokrige_gis.fitting.joint_posterior import joint_posterior
from geokrige_gis.fitting.scales import suspects, under_model, with_chosen_scale
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.stabilising import settled
from geokrige_gis.fitting.surfaces import Variation
from geokrige_gis.inference.bayes.conjugate import MOST_FOR_BAYES, grid_posterior
from geokrige_gis.inference.bayes.mcmc import MOST_FOR_MCMC
from geokrige_gis.inference.likelihood.gaussian import Evaluation, evaluate
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.likelihood.uncertainty import Z_95, Parameter, parameter_table
from geokrige_gis.inference.likelihood.variation import VariationTest, variation_tests
from geokrige_gis.inference.reweighting import fit_reweighted
from geokrige_gis.inference.selection import Choices, Selection, profile_at_power, select
from geokrige_gis.inference.selection_along_axes import select_along_axes
from geokrige_gis.inference.spaces.coefficients import CoefficientSpace
from geokrige_gis.inference.spaces.convolved import ConvolvedSpace
from geokrige_gis.inference.spaces.coordinates import Coordinate, SurveyScales
from geokrige_gis.inference.spaces.coregionalisation import CoregionalisedSpace
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.inference.variogram.cross import fit_curves
from geokrige_gis.inference.variogram.least_squares import fit_least_squares
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.factors.dense import MOST_FOR_DENSE
from geokrige_gis.kriging.neighbourhoods.windows import exact_trend
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.transform import POWER_RANGE
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.runtime.sharing import sharing
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.axis_formula import periods_to_try
from geokrige_gis.specification.request import binning_of
from geokrige_gis.specification.specification import Specification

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
_OF_VALUES = ("data", "observed", "transform", "response", "transform_gain", "log_correction", "excess")


@sharing(afresh=True)
def fit_problem(problem: Problem, workers: Workers) -> Solution:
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
        return _fit_counts(problem, problem.counts, workers)
    solution = _fit_gaussian(problem, workers)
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
    spacings = {axis: Spacing.of(problem.data, axis) for axis in problem.samples.axes}
    how: dict[str, Any] = {"shrunk": problem.specification.regularised, "spacings": spacings}
    if problem.secondaries:
        kind = ConvolvedSpace if problem.specification.cross_model == "convolved" else CoregionalisedSpace
        return kind(*arguments, problem.specification.cross_model, data, **how)
    if problem.varying_coefficients:
        return CoefficientSpace(*arguments, "full", data, **how)
    return ParameterSpace(*arguments, **how)


def _each_variable(problem: Problem, change: Callable[[Problem], Problem]) -> Problem:
    """With what `change` makes of each variable's values, on their own."""
    first, *others = (
        replace(original, **{name: getattr(changed, name) for name in _OF_VALUES})
        for original, changed in ((variable, change(variable.alone)) for variable in problem.variables)
    )
    return replace(first, secondaries=tuple(others))


def _each_under(problem: Problem, model: Model, workers: Workers) -> Problem:
    owners = iter(range(len(problem.variables)))
    return _each_variable(problem, lambda alone: under_model(alone, model.of_variable(next(owners)), workers))


def _scaled(problem: Problem, workers: Workers) -> Problem:
    """Among several variables, each has its scale and its weights from a fit of its own."""

    def prepare(alone: Problem) -> Problem:
        if alone.counts:
            return alone
        if problem.secondaries and alone.specification.estimates_power:
            alone = alone.at_power(_maximise(alone, True, workers)[0].power or 0.0)
        space = _space_of(alone)
        return with_chosen_scale(alone, space, workers) if space.estimated else alone

    return _each_variable(problem, prepare)


def _simplified(problem: Problem) -> Problem:
    """Too few samples to show a pattern still give a mean, and how far values lie from it."""
    if problem.data.has_axis:
        return problem
    terms = problem.trend.fixed + 2 * problem.trend.is_flexible
    too_few = len(problem.data) < _LEAST_FOR_A_PATTERN + terms or len(problem.data.gaps) < _LEAST_FOR_A_PATTERN // 2
    if (
        not (problem.specification.regularised and too_few and len(problem.data) > problem.trend.fixed + 1)
        or len(problem.field_names) > 1
    ):
        return problem
    warn(
        f"{len(problem.data)} samples at {counted(len(problem.data.gaps), 'place')} cannot show a spatial pattern, so "
        f"the map is their {'trend' if terms > 1 else 'mean'}, with a rough standard error. A pattern needs 30 or more."
    )
    asked = replace(problem.specification, anisotropy="off", automatic=False, chooses_power=False, chooses_noise=False)
    return replace(problem, specification=asked, formula=replace(problem.formula, terms=()))


def _fit_counts(problem: Problem, counts: Counts, workers: Workers) -> Solution:
    require_enough(problem, replace(_space_of(problem), anisotropic=False).estimated)
    problem = _scaled(problem, workers) if problem.secondaries else problem
    space = replace(_space_of(problem), anisotropic=False)
    laplace, selection = fit_counts(problem, counts, space, _choices(problem, space), workers)
    problem = at_mode(problem, laplace)
    optimum = selection.optimum
    widening = _widening(_Searched(problem, None, selection), 0.0)
    model = settled(problem, optimum.space, optimum, widening)
    if problem.secondaries or widening > 1:
        problem = _each_under(problem, model, workers)
        laplace = mode_under(problem, counts, model, laplace, workers)
        problem = at_mode(problem, laplace)
    height = laplace.optimum.log_likelihood
    height += sum(secondary.log_jacobian + secondary.log_correction for secondary in problem.secondaries)
    field = _conditioned(problem, model, workers)[0]
    _warn_of(problem, model, optimum)
    if problem.specification.method == "bayes":
        posterior = sample_posterior(problem, counts, laplace, workers)
        return Solution(problem, field, height, selection, {}, posterior)
    search = Search.of(problem.stack, False, workers)
    parameters = parameter_table(search, optimum, model) if space.estimated else {}
    return Solution(problem, field, height, selection if space.estimated else None, parameters, None, widening)


@dataclass(frozen=True, eq=False)
class _Searched:
    """Both are None where the formula leaves nothing to estimate, and least squares has no search."""

    problem: Problem
    search: Search | None = None
    selection: Selection | None = None

    @property
    def optimum(self) -> Optimum | None:
        return self.selection.optimum if self.selection else None


def _fit_gaussian(built: Problem, workers: Workers) -> Solution:
    """Scale the values, search for a model, let it vary, widen and round it, and condition it on the samples."""
    problem = _simplified(built)
    space = _space_of(problem)
    require_enough(problem, space.estimated + problem.seeks_power if problem is built else 0)
    problem = _scaled(with_first_basis(problem), workers)
    if problem.specification.formula.covariates:
        problem = with_covariate_basis(problem, _space_of(problem.alone), workers)
        space = _space_of(problem)
    found = _searched(problem, space, workers)
    variation = Variation(found.problem, workers)
    found, parts, gain, freedom = _varied(found, space, variation)
    widening = _widening(found, freedom)
    model = settled(found.problem, space, found.optimum, widening)
    problem, model, freedom = _under_printed(found.problem, model, parts, variation, workers)
    parameters, tests = _uncertainty(found, model)
    _warn_of(problem, model, found.optimum)
    field, height = _conditioned(problem, model, workers)
    solution = Solution(problem, field, height, found.selection, parameters, None, widening, gain, freedom, tests)
    return replace(solution, calibration=calibration_of(solution, workers)) if problem.samples.classes else solution


def _searched(problem: Problem, space: ParameterSpace, workers: Workers) -> _Searched:
    asked = problem.specification
    if not (space.estimated or problem.seeks_power):
        return _Searched(problem)
    if asked.method != "wls":
        return _Searched(*_maximise(problem, asked.method != "ml", workers))
    stack = problem.stack
    fit = fit_curves if problem.secondaries else fit_least_squares
    space = replace(space, scales=SurveyScales.of(stack))
    return _Searched(problem, None, Selection(fit(stack, space, binning_of(asked.typed, stack.diameter), workers)))


def _varied(
    found: _Searched, space: ParameterSpace, variation: Variation
) -> tuple[_Searched, list[Part], float | None, float]:
    """Also the parts that vary, what they gain, and their effective number of parameters."""
    first = found.optimum.model if found.optimum else space.model(np.empty(0))
    surfaces, gain = variation.chosen(found.problem, space.steadied(first))
    parts = [surface.part for surface in surfaces]
    if not (found.search and found.selection and any(part.spread for part in parts)) or found.problem.secondaries:
        return found, parts, gain, 0.0
    problem, search, optimum, freedom = variation.refitted(
        found.problem, found.search, found.selection.optimum, surfaces
    )
    return _Searched(problem, search, replace(found.selection, optimum=optimum)), parts, gain, freedom


def _under_printed(
    problem: Problem, model: Model, parts: list[Part], variation: Variation, workers: Workers
) -> tuple[Problem, Model, float]:
    """The weights and surfaces that the printed formula gives when pasted back; and those surfaces' freedom."""
    if problem.secondaries:
        problem = _each_under(problem, model, workers)
    varying, freedom = variation.under(problem, model, parts)
    model = replace(model, varying=varying)
    return problem if problem.secondaries else under_model(problem, model, workers), model, freedom


def _uncertainty(found: _Searched, model: Model) -> tuple[dict[Coordinate, Parameter], list[VariationTest | None]]:
    problem, search, selection = found.problem, found.search, found.selection
    if not (search and selection):
        return {}, []
    parameters = parameter_table(search, selection.optimum, model) | _power_parameter(problem, search, selection)
    return parameters, variation_tests(search, selection.optimum) if problem.varying_coefficients else []


def _warn_of(problem: Problem, model: Model, optimum: Optimum | None) -> None:
    for variable in problem.variables:
        warn_of_wild_readings(variable)
    for member in problem.variables if optimum else ():
        warn_of_doubts(member, converged=optimum is None or optimum.converged)
    warn_of_coarse_areas(problem, model)
    warn_of_a_step(problem)


def _conditioned(problem: Problem, model: Model, workers: Workers) -> tuple[Field, float]:
    """And its log-likelihood."""
    stack = problem.stack
    restricted = problem.specification.method != "ml" and not problem.counts
    covariance = Covariance(model, stack.diameter)
    evaluated = evaluate(covariance, stack, restricted, workers)
    workers.approach_end(1.0)
    coefficients = evaluated.coefficients
    is_exact = stack.approximation.is_exact(len(stack) <= MOST_FOR_DENSE)
    if stack.has_axis and not is_exact:
        coefficients = exact_trend(covariance, stack)
    elif model.passes and problem.covariates and not is_exact:
        coefficients = replace(coefficients, covariance=exact_trend(covariance, stack).covariance)
    field = Field(
        covariance, stack, coefficients, problem.transform, 0, problem.allowances(model, coefficients.estimate)
    )
    require_averages_to_come_back(field, workers)
    return field, _log_likelihood(problem, evaluated, restricted)


def _widening(found: _Searched, of_surfaces: float) -> float:
    """Akaike's final prediction error: a fit of p parameters is (n + p)/(n − p) times worse than it believes."""
    problem, optimum = found.problem, found.optimum
    asked = problem.specification
    # A sum of products has so many parameters that counts need it too.
    if not (optimum and (asked.regularised or (asked.left_open and problem.counts and optimum.space.spacings))):
        return 1.0
    samples = sum(len(variable.data) - variable.trend.fixed for variable in problem.variables)
    parameters = (
        optimum.space.estimated
        + of_surfaces
        + sum(variable.response.power is not None for variable in problem.variables)
    )
    parameters += freedom_of_basis(problem)
    return (samples + parameters) / max(samples - parameters, 1)


def _log_likelihood(problem: Problem, found: Evaluation, restricted: bool) -> float:
    # REML depends on the units of the design; report it for the user's own.
    return found.log_likelihood() + sum(
        restricted * float(np.log(variable.trend.to_data_units.diagonal()[: variable.trend.fixed]).sum())
        + variable.log_jacobian
        + variable.log_correction
        for variable in problem.variables
    )


def _may_choose(asked: Specification) -> bool:
    return asked.automatic and asked.method != "bayes" and asked.cross_model not in ("shared", "convolved")


def _choices(problem: Problem, space: ParameterSpace) -> Choices:
    asked = problem.specification
    powers = problem.power_family if problem.seeks_power else None
    may_grow = _may_choose(asked) and problem.data.approximation.basis is None
    periods = periods_to_try(problem.samples, space.spacings["time"]) if "time" in space.spacings else ()
    return Choices(asked.anisotropy, may_grow, powers, asked.bootstrap, asked.seed, periods)


def _maximise(problem: Problem, restricted: bool, workers: Workers) -> tuple[Problem, Search, Selection]:
    asked = problem.specification
    formula = problem.formula
    search = Search.of(problem.stack, restricted, workers)
    space = _space_of(problem)
    selection = (select_along_axes if space.spacings else select)(search, space, _choices(problem, space))
    if selection.power is not None:
        problem = problem.at_power(selection.power)
        search = search.with_values(problem.data.values)
    if problem.observed and not problem.secondaries:
        search, optimum, found = fit_reweighted(search, selection.optimum, problem.observed, suspects(problem, workers))
        problem = problem.reweighted(found)
        selection = replace(selection, optimum=search.judge(optimum))
    # Flexible covariates can stand in for a weak pattern, but predict better beside it.
    is_plain = len(problem.field_names) == 1 and not (space.spacings or formula.covariates)
    if is_plain and formula.terms and formula.nugget is None and not formula.gives_a_variance:
        noise = search.from_scratch(space.with_terms(()))
        gain = selection.optimum.log_likelihood - noise.log_likelihood
        # Each further parameter is another chance for noise to look like a pattern.
        further = selection.optimum.space.estimated - replace(space, anisotropic=False).estimated
        needed = _PATTERN_GAIN + _GAIN_PER_PARAMETER * further if asked.regularised else _NO_STRUCTURE_GAIN
        if gain < max(needed, _WEAK_STRUCTURE_GAIN):
            warn_of_no_structure(problem, flat=gain < needed and asked.method != "bayes")
        if gain < needed and _may_choose(asked):
            selection = replace(
                selection, optimum=noise, anisotropy_test=None if asked.regularised else selection.anisotropy_test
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
