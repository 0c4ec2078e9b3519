"""Fitting a problem, and what is known once it is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import as_printed, format_model, rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.fitting.cautions import warn_of_doubts, warn_of_no_structure
from geokrige_gis.fitting.counts import fit_counts, sample_posterior
from geokrige_gis.fitting.joint_fit import field_of, fit_jointly
from geokrige_gis.inference.bayes.conjugate import MOST_FOR_BAYES, grid_posterior
from geokrige_gis.inference.bayes.mcmc import MOST_FOR_MCMC
from geokrige_gis.inference.bayes.posterior import Posterior
from geokrige_gis.inference.likelihood.gaussian import Evaluation
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.likelihood.uncertainty import Z_95, Parameter, parameter_table
from geokrige_gis.inference.parameters import NUGGET, Coordinate, ParameterSpace, SurveyScales
from geokrige_gis.inference.selection import (
    Choices,
    Selection,
    noise_only,
    profile_at_power,
    select,
    spans_a_plane,
)
from geokrige_gis.inference.validation import evaluate
from geokrige_gis.inference.variogram.least_squares import fit_least_squares
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.transform import POWER_RANGE
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.engine import Field
from geokrige_gis.solvers.mixture import Mixture
from geokrige_gis.solvers.stability import is_stable, least_nugget
from geokrige_gis.survey.problem import Problem
from geokrige_gis.survey.specification import binning_of

POWER = Coordinate(None, "lambda")
_SPARE_SAMPLES = 3
_NO_STRUCTURE_GAIN, _WEAK_STRUCTURE_GAIN = 0.5, 2.3


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    field: Field
    log_likelihood: float
    selection: Selection | None
    """None when the formula left nothing to estimate."""
    parameters: Mapping[Coordinate, Parameter]
    posterior: Posterior | None = None

    @property
    def mixture(self) -> Mixture:
        return self.posterior.mixture if self.posterior else Mixture((self.field,), np.ones(1))

    @property
    def model(self) -> Model:
        return self.field.covariance.model

    @property
    def formula(self) -> str:
        return self.field.joint.covariance.model.formula if self.field.joint else format_model(self.model)

    @property
    def secondaries(self) -> list["Solution"]:
        """The same fit, for predicting each secondary variable."""
        if (joint := self.field.joint) is None:
            return []
        numbered = enumerate(self.problem.secondaries, 1)
        return [replace(self, problem=each, field=field_of(joint, each, index)) for index, each in numbered]

    @property
    def converged(self) -> bool:
        return self.selection is None or self.selection.optimum.converged

    @property
    def estimated(self) -> int:
        """The number of parameters taken from the data, the trend's aside."""
        powers = sum(each.specification.estimates_power for each in self.problem.variables)
        return powers + (self.selection.optimum.space.estimated if self.selection else 0)


def solve(problem: Problem, workers: Workers) -> Solution:
    bayes, most = problem.specification.method == "bayes", MOST_FOR_MCMC if problem.counts else MOST_FOR_BAYES
    if bayes and len(problem.data) > most:
        raise InputError(
            f"--method bayes takes at most {most:,} locations. With so many it changes little: leave it out."
        )
    if problem.counts:
        return _solve_counts(problem, problem.counts, workers)
    if problem.secondaries:
        return _solve_jointly(problem, workers)
    solution = _solve_gaussian(problem, workers)
    if not bayes:
        return solution
    problem = solution.problem
    priors, template = problem.specification.priors, solution.model.structures[0]
    posterior, mode = grid_posterior(problem.data, problem.formula, template, priors, problem.transform, workers)
    height = _log_likelihood(problem, evaluate(mode.covariance, problem.data, True, workers), True)
    return Solution(problem, mode, height, solution.selection, {}, posterior)


def _solve_counts(problem: Problem, counts: Counts, workers: Workers) -> Solution:
    workers.begin("Fitting the model")
    if estimated := ParameterSpace(problem.formula, False, _unit_scales(problem)).estimated:
        _require_enough(problem, estimated)
    laplace, selection = fit_counts(problem, counts, workers)
    problem, optimum = replace(problem, data=laplace.data), selection.optimum
    model = _settled(optimum, problem)
    covariance = Covariance(model, problem.data.diameter)
    field = Field(
        covariance, problem.data, evaluate(covariance, problem.data, False, workers).coefficients, problem.transform
    )
    warn_of_doubts(problem, converged=optimum.converged)
    if problem.specification.method == "bayes":
        return Solution(
            problem, field, optimum.log_likelihood, selection, {}, sample_posterior(problem, counts, laplace, workers)
        )
    parameters = parameter_table(Search.of(problem.data, False, workers), optimum, model) if estimated else {}
    workers.approach_end(1.0)
    return Solution(problem, field, optimum.log_likelihood, selection if estimated else None, parameters)


def _solve_jointly(problem: Problem, workers: Workers) -> Solution:
    """A Box-Cox λ is estimated for each variable on its own."""
    first, *others = (
        _maximise(each, True, workers)[0] if each.specification.estimates_power else each
        for each in (problem.alone, *problem.secondaries)
    )
    problem = replace(first, specification=problem.specification, secondaries=tuple(others))
    joint, found, selection = fit_jointly(problem, workers)
    for each in problem.variables if selection else ():
        warn_of_doubts(each, converged=selection is None or selection.optimum.converged)
    height = _log_likelihood(problem, found, problem.specification.method != "ml")
    return Solution(problem, field_of(joint, problem, 0), height, selection, {})


def _log_likelihood(problem: Problem, found: Evaluation, restricted: bool) -> float:
    # REML depends on the units of the design; report it for the user's own.
    return found.log_likelihood() + sum(
        restricted * float(np.log(each.trend.to_data_units.diagonal()).sum()) + each.log_jacobian
        for each in problem.variables
    )


def _solve_gaussian(problem: Problem, workers: Workers) -> Solution:
    specification, restricted = problem.specification, problem.specification.method != "ml"
    workers.begin("Fitting the model")
    space = ParameterSpace(problem.formula, specification.anisotropy == "on", _unit_scales(problem))
    selection: Selection | None = None
    parameters: Mapping[Coordinate, Parameter] = {}
    if not space.estimated and not specification.estimates_power:
        model = _stabilised(as_printed(space.model(np.empty(0)), space.formula), problem)
    elif specification.method == "wls":
        _require_enough(problem, space.estimated)
        space = ParameterSpace(space.formula, space.anisotropic, SurveyScales.of(problem.data))
        binning = binning_of(specification.options, problem.data.diameter)
        selection = Selection(fit_least_squares(problem.data, space, binning, workers))
        model = _settled(selection.optimum, problem)
    else:
        _require_enough(problem, space.estimated + specification.estimates_power)
        problem, search, selection = _maximise(problem, restricted, workers)
        model = _settled(selection.optimum, problem)
        parameters = parameter_table(search, selection.optimum, model) | _power_parameter(problem, search, selection)
    if selection:
        warn_of_doubts(problem, converged=selection.optimum.converged)
    covariance = Covariance(model, problem.data.diameter)
    found = evaluate(covariance, problem.data, restricted, workers)
    log_likelihood = _log_likelihood(problem, found, restricted)
    workers.approach_end(1.0)
    return Solution(
        problem,
        Field(covariance, problem.data, found.coefficients, problem.transform),
        log_likelihood,
        selection,
        parameters,
    )


def _unit_scales(problem: Problem) -> SurveyScales:
    """Enough to count a formula's open parameters, without measuring the survey."""
    return SurveyScales(problem.data.diameter, problem.data.diameter, 1.0, bool(problem.data.error_variance.any()))


def _require_enough(problem: Problem, parameters: int) -> None:
    data = problem.data
    places, needed = len(data.gaps), parameters + _SPARE_SAMPLES
    if len(data) < needed + len(problem.trend.names) or places < min(needed, 4):
        raise InputError(
            f"Too few samples: {len(data)} at {counted(places, 'place')} cannot fit this model, which needs at least "
            f"{needed + len(problem.trend.names)} (and 50 or more to do it well). Collect more, or give a complete "
            "--model such as 'nugget(0.1) + exponential(variance=1, scale=200)'."
        )
    if data.residual_variance <= 1e-20 * np.mean(data.values**2):
        raise InputError(
            f"The trend explains '{problem.samples.value}' exactly, leaving nothing to krige. Drop a term."
        )
    if problem.specification.anisotropy == "on" and not spans_a_plane(data.points):
        raise InputError("The samples lie on one line, so anisotropy cannot be estimated. Use --anisotropy off.")


def _maximise(problem: Problem, restricted: bool, workers: Workers) -> tuple[Problem, Search, Selection]:
    asked, formula = problem.specification, problem.formula
    free_to_choose = asked.automatic and asked.method != "bayes"
    search = Search.of(problem.data, restricted, workers)
    powers = problem.power_family if asked.estimates_power else None
    selection = select(search, formula, Choices(asked.anisotropy, free_to_choose, powers, asked.bootstrap, asked.seed))
    if selection.power is not None:
        problem = problem.at_power(selection.power)
        search = search.with_values(problem.data.values)
    if formula.terms and formula.nugget is None and not formula.gives_a_variance:
        noise = noise_only(search, formula)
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
    return {POWER: Parameter(power, error, lower, upper, status)}


def _settled(optimum: Optimum, problem: Problem) -> Model:
    """A nugget estimated as negligible even between the closest samples is zero, if the system can bear that."""
    model = as_printed(optimum.model, optimum.space.formula)
    bare = replace(model, nugget=0.0)
    closest = bare.semivariance(problem.data.gaps.min() * np.eye(2)).min()
    negligible = optimum.at_bound(NUGGET) < 0 or model.nugget < 1e-4 * closest
    if optimum.space.formula.nugget is None and negligible and is_stable(bare, problem.data):
        return bare
    return _stabilised(model, problem)


def _stabilised(model: Model, problem: Problem) -> Model:
    if is_stable(model, problem.data):
        return model
    least = least_nugget(model, problem.data)
    nugget = rounded(least)
    warn(
        f"This model is numerically singular for these samples, so its nugget was raised from {model.nugget:g} to "
        f"{nugget:.3g} to stabilise it. The map may overshoot between close samples; an estimated nugget is safer."
    )
    return replace(model, nugget=nugget)
