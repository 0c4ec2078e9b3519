"""What a summary adds for coefficients that vary."""

from dataclasses import asdict
from typing import Any

import numpy as np

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.selection import SIGNIFICANCE
from geokrige_gis.results.wording import figure, p_value

_UNTESTED = dict.fromkeys(["statistic", "df", "p_value"])


def coefficient_facts(solution: Solution) -> dict[str, dict[str, Any]]:
    """`std_deviation` is between places within the survey; the sill would speak of distances far beyond it."""
    problem = solution.problem
    if not problem.varying:
        return {}
    variances = solution.whole_model.cross_semivariance(np.array([problem.data.diameter / 3]))[0].diagonal()
    tests = solution.variation_tests or [None] * len(problem.varying)
    return {
        each.name: {"std_deviation": float(variance**0.5), **(asdict(test) if test else _UNTESTED)}
        for each, variance, test in zip(problem.varying, variances[1:], tests, strict=True)
    }


def coefficient_rows(solution: Solution) -> list[tuple[str, str]]:
    rows = []
    for name, each in coefficient_facts(solution).items():
        text = f"'{name}' differs from its mean by about ±{figure(each['std_deviation'], 2)} from place to place"
        if (chance := each["p_value"]) is not None:
            verdict = "it does vary" if chance <= SIGNIFICANCE else "a constant would do as well"
            text += f"; {verdict} ({p_value(chance)})"
        rows.append(("Varying coefficient", text))
    return rows
