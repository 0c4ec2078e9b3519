"""A model in time or depth, in numbers and in words."""

import math
from typing import Any

import numpy as np

from geokrige_gis.covariance.product_covariance import surface_of
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.covariance.terms.products import METRIC, SEASON, STATION, Product, Products
from geokrige_gis.io.rasters.stacks import Span
from geokrige_gis.results.wording import direction, distance, figure
from geokrige_gis.runtime.arrays import distinct_rows
from geokrige_gis.runtime.errors import counted
from geokrige_gis.survey.samples import Samples


def axis_facts(samples: Samples) -> dict[str, Any]:
    axis, spans = samples._axis, samples._spans
    if axis is None or spans is None:
        return {}
    ends: list[Any] = [float(spans.min()), float(spans.max())]
    if axis.is_dated:
        ends = [Span(math.floor(each), math.floor(each) + 1).label(True) for each in ends]
    counts = {"places": len(distinct_rows(samples.coordinates)[0]), "distinct": len(np.unique(spans, axis=0))}
    unit = {"units": axis.unit} if axis.unit else {}
    return {axis.name: {"columns": axis.columns, "kind": axis.kind, "from": ends[0], "to": ends[1], **counts, **unit}}


def axis_rows(samples: Samples) -> list[tuple[str, str]]:
    rows = []
    for name, found in axis_facts(samples).items():
        noun = {"number": name, "moment": "time"}.get(found["kind"], found["kind"])
        ends = " to ".join(each if isinstance(each, str) else f"{each:g}" for each in (found["from"], found["to"]))
        ends += f" {found['units']}" if name == "depth" and "units" in found else ""
        noun = "quarter" if samples._axis and samples._axis.months == 3 else noun
        rows.append(
            (
                name.capitalize(),
                f"{counted(found['distinct'], noun)} from {ends}, at {counted(found['places'], 'place')}",
            )
        )
    return rows


def product_facts(products: Products) -> list[dict[str, Any]]:
    return [{"family": each.name(products.axis), **each.public_values(products.axis)} for each in products.terms]


def product_rows(products: Products, samples: Samples) -> list[tuple[str, str]]:
    rows = []
    for number, term in enumerate(products.terms, 1):
        variance = term.values["variance"]
        size = f"variance {figure(variance, 3)}"
        if term.fades:
            deep = variance * term.values["deep_ratio"] ** 0.5
            size += f" at the surface, {figure(deep, 3)} at depth {figure(term.values['half_depth'], 3)}"
        rows.append((f"Term {number}", "; ".join([meaning_of(term, products.axis), size, *_reaches(term, samples)])))
    return rows


def meaning_of(term: Product, axis: str) -> str:
    own = "station" if axis == "time" else "core"
    if term.along == SEASON:
        return {"": "a cycle that all places share", STATION: f"each {own}'s own cycle"}.get(
            term.place, "a cycle that differs between places"
        )
    if not term.place:
        return f"a course in {axis} that all places share"
    if term.place == STATION:
        return f"each {own}'s own course in {axis}" if term.along else f"each {own}'s own offset"
    return f"a pattern that changes with {axis}" if term.along else f"a pattern that is the same at every {axis}"


def _reaches(term: Product, samples: Samples) -> list[str]:
    axis = samples._axis
    unit = " days" if axis and axis.is_dated else f" {axis.unit}" if axis and axis.unit else ""
    found = []
    if term.place in FAMILIES:
        surface = surface_of(term)
        found.append(f"range {distance(surface.practical_range or 0.0, samples.units).strip()}")
        if surface.ratio < 1:
            found[-1] += f" along {direction(surface.azimuth)}, ratio {figure(surface.ratio, 2)}"
    if term.along == SEASON:
        found.append(f"period {figure(term.values['period'], 5)}{unit}")
    elif term.along:
        family, shape = (term.place, "shape") if term.along == METRIC else (term.along, "axis_shape")
        reach = term.values["axis_scale"] * FAMILIES[family].practical_range(term.values.get(shape, 1.0))
        found.append(f"fades over {figure(reach, 3)}{unit}")
    return found
