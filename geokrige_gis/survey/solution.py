"""Fitting a problem, and what is known once it is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from geokrige_gis.inference.objective import Optimum
from geokrige_gis.inference.parameters import NUGGET, ParameterSpace, SurveyScales
from geokrige_gis.inference.search import Search
from geokrige_gis.inference.selection import LEAST_FOR_ANISOTROPY, Selection, gain_over_noise, select, spans_a_plane
from geokrige_gis.inference.validation import evaluate
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.stability import is_stable, least_nugget
from geokrige_gis.models.covariance import Covariance
from geokrige_gis.models.formula import Formula, as_printed, parse_formula, rounded
from geokrige_gis.models.model import Model
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.problem import Problem

_SPARE_SAMPLES = 3
_FEW_SAMPLES = 30
_NO_STRUCTURE_GAIN, _WEAK_STRUCTURE_GAIN = 0.5, 2.3
_WILD_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    field: Field
    log_likelihood: float
    selection: Selection | None
    """None when the formula left nothing to estimate."""

    @property
    def model(self) -> Model:
        return self.field.covariance.model

    @property
    def estimated(self) -> int:
        """The number of parameters taken from the data, the trend's aside."""
        return (self.selection.optimum.space.estimated + (self.selection.power is not None)) if self.selection else 0


def solve(problem: Problem, workers: Workers) -> Solution:
    specification, restricted = problem.specification, problem.specification.method != "ml"
    workers.begin("Fitting the model")
    space = ParameterSpace(specification.formula, specification.anisotropy == "on", _unit_scales(problem))
    selection = None
    if space.estimated or specification.estimates_power:
        _require_enough(problem, space.estimated + specification.estimates_power)
        problem, selection = _estimate(problem, restricted, workers)
        model = _settled(selection.optimum, problem)
    else:
        model = _stabilised(as_printed(space.model(np.empty(0)), space.formula), problem)
    covariance = Covariance(model, problem.data.diameter)
    found = evaluate(covariance, problem.data, restricted, workers)
    # REML depends on the units of the design; report it for the user's own.
    units_term = float(np.log(problem.trend.to_data_units.diagonal()).sum()) if restricted else 0.0
    log_likelihood = found.log_likelihood() + units_term + problem.log_jacobian
    workers.approach_end(1.0)
    return Solution(
        problem, Field(covariance, problem.data, found.coefficients, problem.transform), log_likelihood, selection
    )


def _unit_scales(problem: Problem) -> SurveyScales:
    """Enough to count a formula's open parameters, without measuring the survey."""
    return SurveyScales(problem.data.diameter, problem.data.diameter, 1.0, bool(problem.data.error_variance.any()))


def _require_enough(problem: Problem, parameters: int) -> None:
    data = problem.data
    places, needed = len(data.gaps), parameters + _SPARE_SAMPLES
    if len(data) < needed + data.design.shape[1] or places < min(needed, 4):
        raise InputError(
            f"Too few samples: {len(data)} at {counted(places, 'place')} cannot fit this model, which needs at least "
            f"{needed + data.design.shape[1]} (and 50 or more to do it well). Collect more, or give a complete --model "
            "such as 'nugget(0.1) + exponential(variance=1, scale=200)'."
        )
    if data.residual_variance <= 1e-20 * np.mean(data.values**2):
        raise InputError(
            f"The trend explains '{problem.samples.value}' exactly, leaving nothing to krige. Drop a term."
        )
    if problem.specification.anisotropy == "on" and not spans_a_plane(data.points):
        raise InputError("The samples lie on one line, so anisotropy cannot be estimated. Use --anisotropy off.")


def _estimate(problem: Problem, restricted: bool, workers: Workers) -> tuple[Problem, Selection]:
    specification = problem.specification
    search = Search.of(problem.data, restricted, workers)
    powers = problem.power_family if specification.estimates_power else None
    selection = select(
        search, specification.formula, specification.anisotropy, may_grow=specification.automatic, powers=powers
    )
    if selection.power is not None:
        problem = problem.at_power(selection.power)
        search = search.with_values(problem.data.values)
    if specification.formula.terms and _sizes_are_open(specification.formula):
        gain = gain_over_noise(search, selection.optimum)
        if gain < _WEAK_STRUCTURE_GAIN:
            _warn_of_no_structure(problem, flat=gain < _NO_STRUCTURE_GAIN)
        if gain < _NO_STRUCTURE_GAIN and specification.automatic:
            selection = replace(selection, optimum=search.finishing(search.from_scratch(parse_formula("nugget"))))
    _warn_of_doubts(problem, selection.optimum)
    return problem, selection


def _sizes_are_open(formula: Formula) -> bool:
    return formula.nugget is None and not any(term.given.keys() & {"variance", "slope"} for term in formula.terms)


def _warn_of_no_structure(problem: Problem, *, flat: bool) -> None:
    shape = "follows the trend alone" if problem.data.design.shape[1] > 1 else "is flat"
    warn(
        f"Nearby samples of '{problem.samples.value}' are {'no' if flat else 'hardly'} more alike than distant ones "
        f"({'a pure' if flat else 'almost a pure'} nugget), so the map "
        f"{shape if flat else 'may show little but noise'}. Any pattern is finer than the sampling, or hidden by noise "
        "or outliers."
    )


def _warn_of_doubts(problem: Problem, optimum: Optimum) -> None:
    data, samples = problem.data, problem.samples
    if not optimum.converged:
        warn("The fit did not converge, so the model may not be the best. Try a simpler --model, or a --transform.")
    if len(data) < _FEW_SAMPLES:
        warn(f"With only {len(data)} samples the model is uncertain, and the standard errors are likely too small.")
    if len(data) >= LEAST_FOR_ANISOTROPY and not spans_a_plane(data.points):
        warn("The samples lie on one line. Away from it, the map assumes the same variation in every direction.")
    squares = (data.values - np.median(data.values)) ** 2
    worst, typical = int(np.argmax(squares)), float(np.quantile(squares, 0.9, method="lower"))
    if squares[worst] > max(_WILD_SHARE * squares.sum(), 36 * typical):
        row = int(problem.rows[worst])
        warn(
            f"One outlier, {samples.values[row]:g} at {samples._layer.place(row)}, makes up "
            f"{squares[worst] / squares.sum():.0%} of the variance and distorts the model. Check it; leave it out with "
            "--where, or try --transform log."
        )


def _settled(optimum: Optimum, problem: Problem) -> Model:
    """A nugget estimated at its floor is zero, if the system can bear that."""
    space = optimum.space
    model = as_printed(optimum.model, space.formula)
    if optimum.at_bound(NUGGET) < 0 and is_stable(replace(model, nugget=0.0), problem.data):
        return replace(model, nugget=0.0)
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
