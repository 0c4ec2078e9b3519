"""Polygons that were saved as closed lines, or as lists of corners."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import counted, warn

_WIDEST_GAP = 0.01
"""As a share of its length: a boundary that was walked with a GPS ends near its start, not on it."""
_LONGEST_STEP = 0.1
"""As a share of its length too: a small ring of few corners may lack its last step."""
_LEAST_CORNERS = 3


def as_polygons(layer: Layer) -> Layer:
    """Whatever encloses no area is left as it is, for `polygons_of` to refuse."""
    dimensions = np.where(shapely.is_empty(layer.geometries), -1, shapely.get_dimensions(layer.geometries))
    if dimensions.max() == 0:
        return _from_corners(layer)
    if not len(lines := np.flatnonzero(dimensions == 1)):
        return layer
    shapes = layer.geometries.copy()
    shapes[lines] = [_enclosed(line, layer.place(row)) for row, line in zip(lines.tolist(), shapes[lines], strict=True)]
    if not shapely.is_missing(shapes[lines]).any():
        return replace(layer, geometries=shapes)
    # A fence is often drawn one side at a time.
    if dimensions.max() == 1 and (whole := _enclosed(layer.geometries[lines], layer.name)) is not None:
        return _one_row_each(layer, [lines], [whole])
    return replace(layer, geometries=np.where(shapely.is_missing(shapes), layer.geometries, shapes))


def _enclosed(lines: Any, place: str) -> Any:
    """A ring inside another is a hole. None if any line stays open."""
    parts = shapely.force_2d(shapely.get_parts(lines))
    if (shapely.get_type_id(parts) > shapely.GeometryType.LINEARRING).any():
        return None
    is_closed = shapely.is_closed(parts)
    joined = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(parts[~is_closed])))
    rings = []
    for line in (*parts[is_closed], *([] if is_closed.all() else joined)):
        corners = shapely.get_coordinates(line)
        if len(corners) <= _LEAST_CORNERS:
            return None
        step = min(np.hypot(*np.diff(corners, axis=0).T).max(), _LONGEST_STEP * line.length)
        if not np.hypot(*(corners[0] - corners[-1])) <= max(_WIDEST_GAP * line.length, step):
            return None
        if not line.is_closed:
            warn(f"Closed a small gap between the ends of a line of {place}.")
        rings.append(shapely.Polygon(corners))
    if len(rings) < 2:
        return rings[0] if rings else None
    area = shapely.Polygon()
    for ring in shapely.make_valid(rings, method="structure", keep_collapsed=False):
        area = area.symmetric_difference(ring)
    return area


def _from_corners(layer: Layer) -> Layer:
    points, rows = shapely.get_coordinates(layer.geometries, return_index=True)
    if not np.isfinite(points).all():
        return layer
    ends = _ends_of_closed_rings(points) or _ends_of_groups(layer.attributes.iloc[rows])
    rings = np.split(points, ends[:-1])
    shapes = [_polygon(ring) for ring in rings]
    if any(shape is None for shape in shapes):
        return layer
    if any((ring[0] != ring[-1]).any() for ring in rings):
        warn(
            f"The {len(points):,} points of {layer.name} are taken as the corners of {counted(len(rings), 'polygon')}."
        )
    return _one_row_each(layer, np.split(rows, ends[:-1]), shapes)


def _ends_of_closed_rings(points: Floats) -> list[int]:
    """Each ring ends on its first corner. Empty unless all do."""
    ends = [0]
    corners = points.tolist()
    for index, corner in enumerate(corners):
        if index >= ends[-1] + _LEAST_CORNERS and corner == corners[ends[-1]]:
            ends.append(index + 1)
    return ends[1:] if ends[-1] == len(points) else []


def _ends_of_groups(attributes: pd.DataFrame) -> list[int]:
    """By the column, such as a field's name, that cuts the rows into the most runs that are long enough for a ring."""
    best = [len(attributes)]
    for _, column in attributes.items():
        codes = pd.factorize(column.astype("string"))[0]
        sizes = np.bincount(codes + 1)[1:]
        if codes[0] == 0 and (np.diff(codes) >= 0).all() and len(sizes) > len(best) and sizes.min() >= _LEAST_CORNERS:
            best = np.cumsum(sizes).tolist()
    return best


def _polygon(corners: Floats) -> Any:
    """Corners out of order have one meaning only if they are convex. A survey given by mistake has none."""
    scatter = shapely.multipoints(corners)
    if not (hull := scatter.convex_hull).area > 0:
        return None
    if (shape := shapely.Polygon(corners)).is_valid:
        return shape
    return hull if len(hull.exterior.coords) - 1 == len(np.unique(corners, axis=0)) else None


def _one_row_each(layer: Layer, groups: list[Integers], shapes: list[Any]) -> Layer:
    """Keeping the columns that say one thing of each polygon."""
    group_of = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    texts = layer.attributes.iloc[np.concatenate(groups)].astype("string")
    is_kept = [column.groupby(group_of).nunique(dropna=False).max() == 1 for _, column in texts.items()]
    firsts = layer.take(np.array([rows[0] for rows in groups]))
    return replace(firsts, attributes=firsts.attributes.loc[:, is_kept], geometries=np.array(shapes, object))
