"""Mending single polygons."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from geokrige_gis.runtime.errors import counted, warn


def polygon_parts(shapes: Any) -> Any:
    """The single polygons within any geometries."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[shapely.area(parts) > 0]


def repaired(shape: Any) -> Any:
    # Repairing by structure keeps the overlap of two parts, which the even-odd rule would cut out.
    return shapely.union_all(polygon_parts(shapely.make_valid(shape, method="structure", keep_collapsed=False)))


def mended(shapes: Any, in_degrees: bool, place: Callable[[int], str]) -> Any:
    """With invalid polygons repaired, and a warning that names the `place(row)` of the first."""
    shapes = across_antimeridian(shapes) if in_degrees else shapes.copy()
    if (invalid := (shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes)).any():
        first = int(np.argmax(invalid))
        reason = shapely.is_valid_reason(shapes[first]).split("[")[0].lower()
        warn(f"Repaired {counted(int(invalid.sum()), 'invalid polygon')}, first at {place(first)} ({reason}).")
        shapes[invalid] = [repaired(shape) for shape in shapes[invalid]]
    return shapes


def across_antimeridian(shapes: Any) -> Any:
    """A field with corners at 179.9° and −179.9° spans the line, not the globe, so it gets longitudes past 180°."""
    shapes = shapes.copy()
    for row in np.flatnonzero(np.diff(shapely.bounds(shapes)[:, ::2]).ravel() > 180):
        if 90 <= np.abs(shapely.get_coordinates(shapes[row])[:, 0]).min() < 180:
            shapes[row] = shapely.transform(shapes[row], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    return shapes
