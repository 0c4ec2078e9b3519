"""A layer of lines, polygons or both, as two shapes."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige_gis.io.cells.numbers import HUGE
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.io.vectors.polygons import polygons_of, reproject_polygons
from geokrige_gis.runtime.errors import InputError, counted, warn


def lines_and_polygons(layer: Layer, crs: CRS | None) -> tuple[Any, Any]:
    """In that CRS. Either may be empty."""
    parts, rows = shapely.get_parts(shapely.force_2d(layer.geometries), return_index=True)
    parts, owners = shapely.get_parts(parts, return_index=True)
    has_size = shapely.length(parts) != 0
    dimensions = np.where(shapely.is_empty(parts), -1, shapely.get_dimensions(parts))
    if (dimensions == 0).any():
        place = layer.place(rows[owners][dimensions == 0][0])
        raise InputError(f"--barriers needs lines or polygons, but there is a point at {place}. Join them into a line.")
    if not has_size.any():
        raise InputError(f"--barriers needs lines or polygons, but {layer.name} has none. Choose another layer.")
    if len(blank := np.setdiff1d(np.arange(len(layer.geometries)), rows[owners][has_size])):
        warn(f"Left out {counted(len(blank), 'barrier')} with no shape, first at {layer.place(blank[0])}.")
    lines = parts[has_size & (dimensions == 1)]
    if not (np.abs(shapely.get_coordinates(lines)) < HUGE).all():
        raise InputError(f"A line of {layer.name} has a corner that is missing or absurdly far away. Correct it.")
    polygons = np.empty(0, object)
    if (is_area := has_size & (dimensions == 2)).any():
        polygons = polygons_of(replace(layer.take(rows[owners][is_area]), geometries=parts[is_area]), "--barriers")
    shapes = reproject_polygons(np.append(lines, polygons), layer.crs, crs, layer.name)
    return shapely.multilinestrings(shapely.get_parts(shapes[: len(lines)])), shapely.union_all(shapes[len(lines) :])
