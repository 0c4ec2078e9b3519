"""Fitting again without some samples, so that validation tests the whole procedure and not only the kriging."""

from dataclasses import replace
from typing import Any

from geokrige_gis.covariance.terms.treatment import Treatment
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.solving import solve
from geokrige_gis.inference.likelihood.gaussian import evaluate
from geokrige_gis.response.transform import transform_name
from geokrige_gis.runtime.arrays import Booleans, Integers
from geokrige_gis.runtime.errors import silenced
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.barriers import BARRIER_OPTIONS
from geokrige_gis.survey.posing import pose
from geokrige_gis.survey.problem import Problem
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.specifying.model_options import specify

_AFFORDABLE = 10 * 300**2
"""Fits times the square of their size: ten of 300 samples, which take a few seconds."""
_OVERHEAD = 150
"""A fit of fewer samples is hardly faster than one of so many."""
_NESTED_SEARCH = 3
"""How much dearer a fit is that repeats its search: for a transform, the mode of counts, or terms in time or depth."""


def is_affordable(solution: Solution, fits: int) -> bool:
    """From the size of the problem alone, so that the scores are the same on every machine."""
    problem = solution.problem
    asked = problem.specification
    if asked.method == "bayes" or asked.approximation == "markov":
        return False
    nested = (
        problem.counts or asked.chooses_power or any(each.specification.estimates_power for each in problem.variables)
    )
    searches = (_NESTED_SEARCH if nested else 1) * len(problem.variables) + asked.bootstrap
    searches *= _NESTED_SEARCH if problem.data.has_axis else 1
    return fits * searches * max(len(problem.stack), _OVERHEAD) ** 2 <= _AFFORDABLE


def refitted_without(solution: Solution, held: Booleans, workers: Workers) -> tuple[Solution, Integers]:
    """The model that the other rows of the data choose, given all the samples; and which of its rows the held are."""
    problem = solution.problem
    asked = problem.specification
    # Counts are validated under Laplace's estimate, so their chains need not run again.
    asked = replace(asked, method="ml") if problem.counts else asked
    asked = replace(asked, least_value=float(problem.samples.values.min()), keeps_covariates=True)
    with silenced(), workers.unreported() as inner:
        fold = solve(pose(problem.samples._without(held[problem.groups], "a place in the fold"), asked), inner)
        whole = _given_all(fold, problem.samples, problem.treatment, inner)
    return whole, whole.problem.groups[problem.rows[held]]


def _given_all(fold: Solution, samples: Samples, treatment: Treatment, workers: Workers) -> Solution:
    """By pasting its formula back, as a user would. A fold that had no lone extremes must still set them apart."""
    missed = treatment.sets_extremes_apart and not fold.problem.treatment.sets_extremes_apart
    word = "robust" if treatment.robust else "extremes"
    options = _options_with(fold.problem, fold.formula + f" + {word}" * missed)
    # Surfaces must not learn from the samples left out. A covariate's few slopes may, since its coding can change.
    surfaces = None if fold.field.covariance.varying.attribute_count else fold.whole_model.varying
    whole = solve(
        pose(samples, replace(specify(samples, options, fold.problem.specification.barriers), surfaces=surfaces)),
        workers,
    )
    if fold.problem.treatment.power is not None:
        # Where the back-transform levels off must not learn from them either.
        allowances = replace(whole.field.allowances, most_doubt=fold.field.allowances.most_doubt)
        whole = replace(whole, field=replace(whole.field, transform=fold.field.transform, allowances=allowances))
    if fold.posterior is None:
        return whole
    # The formula is only one of a posterior's models.
    fields = tuple(
        replace(
            whole.field,
            covariance=each.covariance,
            coefficients=evaluate(each.covariance, whole.field.data, True, workers).coefficients,
        )
        for each in fold.mixture.fields
    )
    return replace(whole, posterior=replace(fold.posterior, mixture=replace(fold.mixture, fields=fields)))


def _options_with(problem: Problem, formula: str) -> dict[str, Any]:
    """Those of the fit, without the ones that steer a search."""
    asked = problem.specification
    options: dict[str, Any] = {**asked.options, **asked.with_model(formula)}
    options["transform"] = transform_name(problem.power) if asked.estimates_power else asked.options.get("transform")
    options["secondary_transform"] = [transform_name(each.power) for each in problem.secondaries]
    options["secondary_trend"] = [each.trend for each in asked.secondaries]
    options["method"] = None if asked.method == "bayes" else asked.options.get("method")
    return options | dict.fromkeys(
        ("anisotropy", "vary", "bootstrap", "cross_model", "prior", "chains", "iterations", *BARRIER_OPTIONS)
    )
