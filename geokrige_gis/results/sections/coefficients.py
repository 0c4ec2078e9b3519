"""What a summary adds for coefficients that vary."""

from dataclasses import asdict
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from geokrige_gis.covariance.spans import spans_of
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.selection import SIGNIFICANCE
from geokrige_gis.io.wording import figure, p_value
from geokrige_gis.kriging.averages.along_axis import Combination, over_area
from geokrige_gis.kriging.averages.blocks import Block, weighted_sum
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.kriging.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.runtime.workers import Workers

_UNTESTED = dict.fromkeys(["statistic", "df", "p_value"])
_NODES, _SPANS = 5000, 100
_FIELD_MEANS: WeakKeyDictionary[Solution, dict[str, tuple[float, float]]] = WeakKeyDictionary()


def field_means(solution: Solution) -> dict[str, tuple[float, float]]:
    """Each varying coefficient's average over the sampled ground, and its standard error."""
    if solution not in _FIELD_MEANS:
        names = [coefficient.name for coefficient in solution.problem.varying_coefficients]
        means = (_field_mean(solution.predicting(own)) for own in solution.problem.of_coefficients)
        _FIELD_MEANS[solution] = dict(zip(names, means, strict=True))
    return _FIELD_MEANS[solution]


def _field_mean(solution: Solution) -> tuple[float, float]:
    data = solution.problem.data
    some = data.take(np.random.default_rng(0).permutation(len(data))[:_NODES])
    shares = np.full(len(some), 1 / len(some))
    block = Block(solution.problem.sites(some.points, {}), shares, np.median(data.gaps) * np.eye(2))
    with Workers.inline() as workers:
        predictor = solution.field.predictor(Neighbourhood(), workers)
        if isinstance(predictor, WindowedSurvey):
            spans = spans_of(some)[:_SPANS]
            found = over_area(
                predictor, block, shares, Combination(spans, np.full(len(spans), 1 / len(spans))), workers
            )
            return float(found.mean[0]), float(found.variance[0]) ** 0.5
        mean, variance = weighted_sum(predictor, block, shares)
    return mean, variance**0.5


def coefficient_facts(solution: Solution) -> dict[str, dict[str, Any]]:
    """`std_deviation` is between places within the survey; the sill would speak of distances far beyond it."""
    problem = solution.problem
    if not problem.varying_coefficients:
        return {}
    variances = solution.whole_model.cross_semivariance(np.array([problem.data.diameter / 3]))[0].diagonal()
    tests = solution.variation_tests or [None] * len(problem.varying_coefficients)
    return {
        coefficient.name: {"std_deviation": float(variance**0.5), **(asdict(test) if test else _UNTESTED)}
        | dict(zip(("field_mean", "field_mean_std_error"), field_means(solution)[coefficient.name], strict=True))
        for coefficient, variance, test in zip(problem.varying_coefficients, variances[1:], tests, strict=True)
    }


def coefficient_rows(solution: Solution) -> list[tuple[str, str]]:
    rows = []
    for name, found in coefficient_facts(solution).items():
        mean = f"{figure(found['field_mean'], 3)} ± {figure(found['field_mean_std_error'], 2)}"
        text = f"'{name}' averages {mean} over this field, and differs by about "
        text += f"±{figure(found['std_deviation'], 2)} from place to place"
        if (chance := found["p_value"]) is not None:
            verdict = "it does vary" if chance <= SIGNIFICANCE else "a constant would do as well"
            text += f"; {verdict} ({p_value(chance)})"
        rows.append(("Varying coefficient", text))
    return rows
