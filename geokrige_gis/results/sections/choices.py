"""What was chosen for the user, and why, in a surveyor's words."""

import math
from typing import Any

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.wording import figure
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.errors import counted, listing

_SCALES = {0.0: "logarithm", 0.25: "fourth root", 0.5: "square root"}
_MOST_LISTED = 1000


def scale_name(power: float) -> str:
    return _SCALES.get(power, f"power {power:g}")


def choice_facts(solution: Solution) -> dict[str, Any]:
    problem = solution.problem
    lone = _wild_rows(problem)[:_MOST_LISTED]
    return {
        "transform_gain": problem.transform_gain,
        "bounds": [
            bound if math.isfinite(bound) else None for bound in (problem.response.lower, problem.response.upper)
        ],
        "censored": int((problem.measured.sides != 0).sum()),
        "noise": "robust" if problem.response.robust else "gaussian",
        "wild_readings": len(problem.wild) * problem.response.robust,
        "wild_rows": lone if problem.response.robust else [],
        "extreme_rows": lone if problem.response.extremes else [],
        "widening": solution.widening,
    }


def choice_rows(solution: Solution) -> list[tuple[str, str]]:
    problem = solution.problem
    response = problem.response
    rows = []
    if response.power is not None:
        name = scale_name(response.power)
        gain = problem.transform_gain
        why = (
            f", which predicts left-out samples {f'{gain:.0%}' if gain >= 0.01 else 'slightly'} better" if gain else ""
        )
        units = (
            f"Maps are in the data's units; so are sills and coefficients, at the median of {figure(response.median)}."
        )
        rows.append(("Scale", f"{name}{why}. {units}"))
    elif problem.transform_gain is not None:
        rows.append(("Scale", "the values as they are: no transform predicts left-out samples clearly better"))
    ends = [
        f"never {word} {end:g}"
        for word, end in (("below", response.lower), ("above", response.upper))
        if math.isfinite(end)
    ]
    if ends:
        why = ", since no sample is (--bounds none lifts that)" if problem.specification.chooses_bounds else ""
        rows.append(("Bounds", " and ".join(ends) + why))
    if censored := int((problem.measured.sides != 0).sum()):
        rows.append(
            (
                "Censored",
                f"{counted(censored, 'reading')} at a bound or a detection limit, taken to lie there or beyond",
            )
        )
    if response.robust:
        wild = _wild_rows(problem)
        where = f", at {problem.samples.layer.row_word} {listing(wild, 10)}" if wild else ""
        rows.append(("Wild readings", f"{len(wild):,} weighted down, which no neighbours bear out{where}"))
    if response.extremes and (lone := _wild_rows(problem)):
        where = f"at {problem.samples.layer.row_word} {listing(lone, 10)}"
        rows.append(("Lone extremes", f"{len(lone):,}, each believed and mapped as a small patch, {where}"))
    if solution.widening > 1.01 and not problem.samples.classes:
        wider = f"{math.sqrt(solution.widening) - 1:.0%}"
        rows.append(
            ("Standard errors", f"{wider} wider than the fit alone gives, since the model is itself an estimate")
        )
    return rows


def _wild_rows(problem: Problem) -> list[int]:
    return (
        [int(row) for row in problem.samples.layer.row_numbers[problem.rows[problem.wild]]] if len(problem.wild) else []
    )
