"""Tables of results: a row for each place and span."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np

from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.io.sources import unused_name
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import listing, silenced, warn
from geokrige_gis.survey.axis.columns import Axis


def table_of(places: Points | Polygons, request: BandRequest, bands: Floats, problem: Problem) -> gpd.GeoDataFrame:
    """A polygon's total is over its area, without any barriers; and over its depth too, for an interval."""
    axis = problem.samples.axis
    stack = request.stack
    count = len(places.layer)
    values = bands.reshape(-1, len(request.variables), count).transpose(1, 0, 2).reshape(len(request.variables), -1)
    columns = dict(zip(request.variables, values, strict=True))
    layer = repeated(places, stack, axis).layer if axis and stack else places.layer
    if isinstance(places, Polygons):
        size = columns["area"] = np.tile(problem.specification.barriers.open_areas(places.shapes), len(layer) // count)
        if axis and "depth" in problem.samples.axes:
            with silenced():
                spans = np.repeat(stack.spans, count, axis=0) if stack else axis.spans_in(layer)
            columns["thickness"] = spans[:, -1] - spans[:, -2]
            size = size * np.where(columns["thickness"] > 0, columns["thickness"], np.nan)
        columns |= {"total": values[0] * size, "total_std_error": values[1] * size}
        if "thickness" in columns and request.change_from:
            columns |= {f"total_{name}": columns[name] * size for name in ("change", "change_std_error")}
    frame = with_columns(layer, columns)
    if stack:
        frame.attrs |= {"span_labels": stack.labels, "places": count}
    return frame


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
