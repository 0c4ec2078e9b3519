"""What varies across the field, in numbers and in words."""

from dataclasses import asdict
from typing import Any

import numpy as np

from geokrige_gis.covariance.local import every_parameter
from geokrige_gis.covariance.terms.nonstationary import Part
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.wording import distance, figure

_ROWS = {"variance": 0, "nugget": 1, "range": 2, "direction": 4, "deformation": 2, "correlation": 5}
"""Of the local parameters: the one that tells most of each part."""
_MOST_SITES = 20_000


def varying_facts(solution: Solution) -> list[dict[str, Any]]:
    """`low` and `high` hold nine tenths of the samples."""
    covariance = solution.field.covariance
    if not covariance.model.varying:
        return []
    data = solution.problem.data
    local = every_parameter(covariance, data.take(slice(None, None, 1 + len(data) // _MOST_SITES)))
    found = []
    for part in (surface.part for surface in covariance.varying.surfaces):
        low, high = np.quantile(local[_ROWS[part.name]], (0.05, 0.95)).tolist()
        own = asdict(part) | {"covariate": _covariate(solution, part), "low": low, "high": high}
        found.append({"part": own.pop("name"), **own})
    return found


def varying_rows(solution: Solution) -> list[tuple[str, str]]:
    units = solution.problem.samples.units
    rows = []
    for part in varying_facts(solution):
        is_distance = part["part"] in ("range", "deformation")
        low, high = (distance(part[end], units) if is_distance else figure(part[end], 2) for end in ("low", "high"))
        what = {"direction": "ratio ", "deformation": "range "}.get(part["part"], "")
        how = f"following '{part['covariate']}'" if part["covariate"] else "changing smoothly"
        text = f"{what}from {low} to {high} at nine samples in ten, {how}"
        rows.append((f"  {part['part'].capitalize()}", text if part["spread"] else "shows no sign of varying"))
    if solution.varying_freedom:
        gain = f", which adds {solution.varying_gain:,.1f} to the predictive log score" if solution.varying_gain else ""
        return [("Varies", f"the model changes from place to place{gain}. The figures above are typical ones"), *rows]
    tried = rows or solution.varying_gain is not None
    return [("Varies", "nothing: one model for the whole field predicts as well"), *rows] if tried else []


def _covariate(solution: Solution, part: Part) -> str | None:
    return solution.problem.trend.covariates[part.covariate - 1].name if part.covariate else None
