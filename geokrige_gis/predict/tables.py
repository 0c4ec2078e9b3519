"""Tables of results: a row for each place and span."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.io.sources import unused_name
from geokrige_gis.predict.amounts import Amounts
from geokrige_gis.predict.mapped import Mapped
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import listing, silenced, warn
from geokrige_gis.survey.axis.columns import Axis

_TO_CHANGE = "change", "change_std_error"


def table_of(
    places: Points | Polygons, mapped: Mapped, bands: Floats, amounts: Sequence[Amounts | None]
) -> gpd.GeoDataFrame:
    """A polygon's total is over its area, without any barriers; and over its depth too, for an interval."""
    axis = mapped.lead.samples.axis
    stack = mapped.stack
    count = len(places.layer)
    values = bands.reshape(-1, len(mapped.variables), count).transpose(1, 0, 2).reshape(len(mapped.variables), -1)
    columns: dict[str, Any] = dict(zip(mapped.variables, values, strict=True))
    layer = repeated(places, stack, axis).layer if axis and stack else places.layer
    totals = []
    if isinstance(places, Polygons):
        barriers = mapped.lead.specification.barriers
        columns["area"] = np.tile(barriers.open_areas(places.shapes), len(layer) // count)
        if axis and "depth" in mapped.lead.samples.axes:
            with silenced():
                spans = np.repeat(stack.spans, count, axis=0) if stack else axis.spans_in(layer)
            columns["thickness"] = spans[:, -1] - spans[:, -2]
        for owner, own in enumerate(amounts):
            if own and not mapped.requests[owner].classes:
                added = _totals(columns, mapped, owner, own)
                totals += _together(added, columns, mapped, owner, own, places)
                columns |= {name if name == "hectares" else mapped.name_of(owner, name): added[name] for name in added}
    for topic in (topic for topic in mapped.topics if topic.classes):
        columns[topic.variable] = np.array([None, *topic.classes])[np.nan_to_num(columns[topic.variable]).astype(int)]
    frame = with_columns(layer, columns)
    frame.attrs |= {"span_labels": stack.labels, "places": count} if stack else {}
    frame.attrs |= {"totals": totals} if totals else {}
    return frame


def _thickness(columns: Mapping[str, Floats]) -> Floats | None:
    """A single depth has no volume."""
    return np.where(columns["thickness"] > 0, columns["thickness"], np.nan) if "thickness" in columns else None


def _totals(columns: Mapping[str, Floats], mapped: Mapped, owner: int, amounts: Amounts) -> dict[str, Floats]:
    request, measures = mapped.requests[owner], amounts.measures
    area, thickness = columns["area"], _thickness(columns)
    endings = {"prediction": "", "std_error": "_std_error"}
    endings |= {name: f"_{name}" for name in _TO_CHANGE if request.change_from}
    means = {ending: columns[mapped.name_of(owner, name)] for name, ending in endings.items()}
    size = area if thickness is None else area * thickness
    totals = {f"total{ending}": mean * size for ending, mean in list(means.items())[: 2 if thickness is None else 4]}
    if measures.hectares and (measures.tonnes or request.thresholds):
        totals["hectares"] = area * measures.hectares
    if measures.tonnes:
        rates = {ending: measures.per_hectare(mean, thickness) for ending, mean in means.items()}
        totals |= {f"tonnes{ending}": rate * totals["hectares"] for ending, rate in rates.items()}
        totals |= {f"tonnes_per_hectare{ending}": rate for ending, rate in rates.items()}
    for limit, shares in zip(request.thresholds, amounts.shares_above.transpose(1, 0, 2), strict=True):
        totals |= measures.above(limit, shares.ravel() * area, thickness)
    return totals


def _together(
    totals: Mapping[str, Floats],
    columns: Mapping[str, Floats],
    mapped: Mapped,
    owner: int,
    amounts: Amounts,
    places: Polygons,
) -> list[dict[str, Any]]:
    """For each span, the amounts of all the polygons. Ground that two of them share counts once, or not at all."""
    request, problem = mapped.requests[owner], mapped.problems[owner]
    if not (amounts.measures.tonnes or request.thresholds) or (problem.samples.axis and not mapped.stack):
        return []
    union = shapely.union_all(places.shapes)
    are_apart = np.nansum(shapely.area(places.shapes)) < union.area * (1 + 1e-6)
    hectares = float(problem.specification.barriers.open_areas(np.array([union]))[0]) * (amounts.measures.hectares or 0)
    thickness = _thickness(columns)
    found = []
    for at, label in enumerate(mapped.stack.labels if mapped.stack else [None]):
        rows = slice(at * len(places.layer), (at + 1) * len(places.layer))
        sums = {name: float(np.nansum(own[rows])) for name, own in totals.items() if are_apart}
        entry = {"value": problem.samples.value, "span": label, "hectares": hectares or None}
        for name in ("prediction", "std_error", *_TO_CHANGE * bool(request.change_from)) * bool(
            amounts.measures.tonnes
        ):
            assert amounts.together is not None
            mean = amounts.together[at, request.variables.index(name)]
            rate = float(amounts.measures.per_hectare(mean, None if thickness is None else thickness[rows][0]))
            ending = "" if name == "prediction" else f"_{name}"
            # The rows' own sum, which differs only by the error of integration, is what a reader will check.
            amount = rate * hectares if "std_error" in name else sums.get(f"tonnes{ending}", rate * hectares)
            entry |= {f"tonnes{ending}": amount, f"tonnes_per_hectare{ending}": amount / hectares}
        found.append(entry | {name: total for name, total in sums.items() if "_above_" in name})
    return found


def repeated(places: Points | Polygons, stack: Stack, axis: Axis) -> Points | Polygons:
    """All the rows once for each span, which they then carry."""
    count = len(places.layer)
    rows = np.tile(np.arange(count), len(stack.spans))
    added: dict[str, Any] = {}
    for own, parts in zip(axis.parts, zip(*(span.parts for span in stack.spans), strict=True), strict=True):
        spans = np.array(parts)
        if own.name == "depth" and len(own.columns) == 2:
            added |= dict(zip(own.columns, spans.T, strict=True))
        elif own.is_dated or np.diff(spans).any():
            added[own.columns[0]] = np.array([part.label(own.is_dated) for part in parts], object)
        else:
            added[own.columns[0]] = spans[:, 0]
    layer = places.layer.take(rows)
    names = {name: unused_name(name, list(layer.attributes.columns)) for name in added}
    if renamed := [f"'{new}'" for name, new in names.items() if new != name]:
        warn(f"The columns of {layer.name} are kept, so each result's {axis.name} is in {listing(renamed)}.")
    attributes = layer.typed_attributes().reset_index(drop=True)
    attributes = attributes.assign(**{names[name]: np.repeat(values, count) for name, values in added.items()})
    layer = replace(layer, attributes=attributes, from_text=False)
    if isinstance(places, Points):
        return replace(places, layer=layer, points=places.points[rows])
    return replace(places, layer=layer, shapes=places.shapes[rows])
