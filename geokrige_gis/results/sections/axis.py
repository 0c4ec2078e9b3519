"""A model in time or depth, in numbers and in words."""

import math
from typing import Any

import numpy as np

from geokrige_gis.covariance.model import Structure
from geokrige_gis.covariance.terms.axes import METRIC, SEASON
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.io.rasters.stacks import Span
from geokrige_gis.io.wording import direction, distance, figure
from geokrige_gis.runtime.arrays import distinct_rows
from geokrige_gis.runtime.errors import counted
from geokrige_gis.survey.survey import Survey


def axis_facts(samples: Survey) -> dict[str, Any]:
    found = {}
    for name, axis in samples.axes.items():
        spans = samples.ends(name)
        ends: list[Any] = [float(spans.min()), float(spans.max())]
        if axis.is_dated:
            ends = [Span(math.floor(end), math.floor(end) + 1).label(True) for end in ends]
        counts = {"places": len(distinct_rows(samples.coordinates)[0]), "distinct": len(np.unique(spans, axis=0))}
        unit = {"units": axis.unit} if axis.unit else {}
        found[name] = {"columns": axis.columns, "kind": axis.kind, "from": ends[0], "to": ends[1], **counts, **unit}
    return found


def axis_rows(samples: Survey) -> list[tuple[str, str]]:
    rows = []
    for name, found in axis_facts(samples).items():
        noun = {"number": name, "moment": "time"}.get(found["kind"], found["kind"])
        ends = " to ".join(end if isinstance(end, str) else f"{end:g}" for end in (found["from"], found["to"]))
        ends += f" {found['units']}" if name == "depth" and "units" in found else ""
        noun = "quarter" if samples.axes[name].months == 3 else noun
        rows.append(
            (
                name.capitalize(),
                f"{counted(found['distinct'], noun)} from {ends}, at {counted(found['places'], 'place')}",
            )
        )
    return rows


def term_facts(term: Structure) -> dict[str, Any]:
    values = {name: value for name, value in term.parameters.items() if name != "metric"}
    return {"family": term.name, **values}


def term_rows(terms: tuple[Structure, ...], samples: Survey) -> list[tuple[str, str]]:
    rows = []
    for number, term in enumerate(terms, 1):
        size = f"variance {figure(term.variance, 3)}"
        if term.fading:
            deep_ratio, half_depth = term.fading
            size += f" at the surface, {figure(term.variance * deep_ratio**0.5, 3)} at depth {figure(half_depth, 3)}"
        rows.append((f"Term {number}", "; ".join([meaning_of(term, samples), size, *_reaches(term, samples)])))
    return rows


def meaning_of(term: Structure, samples: Survey) -> str:
    own = f"each {term.family_name}'s own"
    axes = " and ".join(part.axis for part in term.along)
    if any(part.kind == SEASON for part in term.along):
        shared = "a cycle that differs between places" if term.has_range else "a cycle that all places share"
        return f"{own} cycle" if term.is_own else shared
    if term.is_own:
        return f"{own} course in {axes}" if axes else f"{own} offset"
    if not term.has_range:
        return f"a course in {axes} that all places share"
    return (
        f"a pattern that changes with {axes}"
        if axes
        else f"a pattern that is the same at every {' and '.join(samples.axes)}"
    )


def _reaches(term: Structure, samples: Survey) -> list[str]:
    found = []
    if term.has_range:
        found.append(f"range {distance(term.practical_range or 0.0, samples.units).strip()}")
        if term.ratio < 1:
            found[-1] += f" along {direction(term.azimuth)}, ratio {figure(term.ratio, 2)}"
    for part in term.along:
        axis = samples.axes[part.axis]
        unit = " days" if axis.is_dated else f" {axis.unit}" if axis.unit else ""
        if part.kind == SEASON:
            found.append(f"period {figure(part.scale, 5)}{unit}")
            continue
        family, shape = (term.family, term.shape) if part.kind == METRIC else (FAMILIES[part.kind], part.shape)
        where = f" in {part.axis}" * (len(samples.axes) > 1)
        found.append(f"fades{where} over {figure(part.scale * family.practical_range(shape), 3)}{unit}")
    return found
