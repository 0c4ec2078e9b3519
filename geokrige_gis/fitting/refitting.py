"""Fitting again without some samples, so that validation tests the whole procedure and not only the kriging."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.covariance.terms.response import Response
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.inference.likelihood.gaussian import evaluate
from geokrige_gis.problem.building import build_problem
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.transform import is_auto, transform_name
from geokrige_gis.runtime.arrays import Booleans, Integers
from geokrige_gis.runtime.errors import silenced
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.model_options import specification_of
from geokrige_gis.specification.request import ModelRequest
from geokrige_gis.survey.survey import Survey

_AFFORDABLE = 10 * 300**2
"""Fits times the square of their size: ten of 300 samples, which take a few seconds."""
_OVERHEAD = 150
"""A fit of fewer samples is hardly faster than one of so many."""
_NESTED_SEARCH = 3
"""How much dearer a fit is that repeats its search: for a transform, the mode of counts, or terms in time or depth."""
_PLAIN: WeakKeyDictionary[Solution, Solution] = WeakKeyDictionary()


def is_affordable(solution: Solution, fits: int) -> bool:
    """From the size of the problem alone, so that the scores are the same on every machine."""
    problem = solution.problem
    asked = problem.specification
    if asked.method == "bayes" or asked.approximation == "markov":
        return False
    nested = (
        problem.counts
        or asked.chooses_power
        or any(variable.specification.estimates_power for variable in problem.variables)
    )
    searches = (_NESTED_SEARCH if nested else 1) * len(problem.variables) + asked.bootstrap
    searches *= _NESTED_SEARCH if problem.data.has_axis or problem.trend.is_flexible else 1
    return fits * searches * max(len(problem.stack), _OVERHEAD) ** 2 <= _AFFORDABLE


def refitted_without(solution: Solution, held: Booleans, workers: Workers) -> tuple[Solution, Integers]:
    """The model that the other rows of the data choose, given all the samples; and which of its rows the held are."""
    problem = solution.problem
    asked = problem.specification
    # Counts are validated under Laplace's estimate, so their chains need not run again.
    asked = replace(asked, method="ml") if problem.counts else asked
    asked = replace(asked, least_value=float(problem.samples.values.min()), keeps_covariates=True)
    # A small fit would spend more on handing its steps to threads than they save.
    with silenced(), workers.unreported(inline=len(problem.stack) <= 2 * _OVERHEAD) as inner:
        fold = fit_problem(
            build_problem(problem.samples.without(held[problem.groups], "a place in the fold"), asked), inner
        )
        whole = _given_all(fold, problem.samples, problem.response, inner)
    return whole, whole.problem.groups[problem.rows[held]]


def without_covariates(solution: Solution, workers: Workers) -> Solution:
    """The fit that the same request gives with none of the primary variable's covariates."""
    if solution not in _PLAIN:
        _PLAIN[solution] = _fitted_without_covariates(solution.problem, workers)
    return _PLAIN[solution]


def _fitted_without_covariates(problem: Problem, workers: Workers) -> Solution:
    asked = problem.specification
    covariates, factors = (
        [term for term in own if asked.owner_of(term[0])[0]] for own in (asked.covariates, asked.factors)
    )
    request = replace(asked, covariates=covariates, factors=factors, covariate_effect="linear", vary=(), bootstrap=0)
    if parse_formula("matern" if is_auto(asked.model) else asked.model).covariates:
        # Its variances belong with the covariates, so the default stands in for it.
        request = replace(request, model="auto", transform="auto", left_open=True, anisotropy="auto")
    return fit_problem(build_problem(problem.samples, specification_of(request, problem.samples)), workers)


def _given_all(fold: Solution, samples: Survey, response: Response, workers: Workers) -> Solution:
    """By pasting its formula back, as a user would. A fold that had no lone extremes must still set them apart."""
    missed = response.sets_extremes_apart and not fold.problem.response.sets_extremes_apart
    word = "robust" if response.robust else "extremes"
    request = _pasted_back(fold.problem, fold.formula + f" + {word}" * missed)
    # Surfaces must not learn from the samples left out. A covariate's few slopes may, since its coding can change.
    surfaces = None if fold.field.covariance.varying.attribute_count else fold.whole_model.varying
    whole = fit_problem(build_problem(samples, replace(specification_of(request, samples), surfaces=surfaces)), workers)
    if fold.problem.response.power is not None:
        # Where the back-transform levels off must not learn from them either.
        allowances = replace(whole.field.allowances, most_doubt=fold.field.allowances.most_doubt)
        whole = replace(whole, field=replace(whole.field, transform=fold.field.transform, allowances=allowances))
    if fold.posterior is None:
        return whole
    # The formula is only one of a posterior's models.
    fields = tuple(
        replace(
            whole.field,
            covariance=field.covariance,
            coefficients=evaluate(field.covariance, whole.field.data, True, workers).coefficients,
        )
        for field in fold.mixture.fields
    )
    return replace(whole, posterior=replace(fold.posterior, mixture=replace(fold.mixture, fields=fields)))


def _pasted_back(problem: Problem, formula: str) -> ModelRequest:
    """The fit's own request, on the scales that it found, and without what steers a search."""
    asked = problem.specification.for_model(formula)
    pairs = zip(asked.secondaries, problem.secondaries, strict=True)
    asked = replace(asked, secondaries=[replace(secondary, power=own.power) for secondary, own in pairs])
    if asked.estimates_power:
        asked = replace(asked, transform=transform_name(problem.power))
    method = "reml" if asked.method == "bayes" else asked.method
    return replace(asked, method=method, anisotropy="auto", vary=(), bootstrap=0, cross_model="full", typed={})
