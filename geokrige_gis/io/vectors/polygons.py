"""Polygons from a layer: repaired, reprojected, and cut into the nodes of a lattice."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige_gis.io.cells.numbers import HUGE
from geokrige_gis.io.crs import reproject, same_coordinates
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.io.vectors.points import require_plausible
from geokrige_gis.io.vectors.polygon_repair import across_antimeridian, mended, repaired
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

MOST_VERTICES = 10_000_000


def polygons_of(layer: Layer, option: str) -> Any:
    """One valid polygon or multipolygon for each row; None where a row has no area."""
    if (vertices := int(shapely.get_num_coordinates(layer.geometries).sum())) > MOST_VERTICES:
        raise InputError(
            f"{layer.name} has {vertices:,} vertices; the limit is {MOST_VERTICES:,}. Simplify or split it."
        )
    if (absurd := (np.abs(shapely.bounds(layer.geometries)) >= HUGE).any(axis=1)).any():
        raise InputError(f"A corner at {layer.place(int(np.argmax(absurd)))} is absurdly far away. Correct it.")
    shapes = shapely.force_2d(layer.geometries)
    present = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    if (flat := present & (shapely.get_dimensions(shapes) < 2)).any():
        row = int(np.argmax(flat))
        remedy = "Close the line." if shapes[row].length else "Corners must go around the outline, in order."
        raise InputError(
            f"{option} needs polygons, but there is a {shapes[row].geom_type} at {layer.place(row)}. {remedy}"
        )
    for row in np.flatnonzero(
        present & (shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION)
    ).tolist():
        shapes[row] = repaired(shapes[row])
    shapes = mended(shapes, layer.in_degrees, layer.place)
    shapes[~(shapely.area(shapes) > 0)] = None
    if shapely.is_missing(shapes).all():
        raise InputError(f"{option} needs polygons, but {layer.name} has none with any area. Choose another layer.")
    return shapes


def reproject_polygons(shapes: Any, source: CRS | None, target: CRS | None, name: str) -> Any:
    """Long edges get extra vertices first, since they bend."""
    if same_coordinates(source, target):
        return shapes
    assert source is not None
    require_plausible(shapely.total_bounds(shapes).reshape(2, 2), source, name, are_samples=False)
    shapes = across_antimeridian(shapes) if source.is_geographic else shapes
    longest = np.nan_to_num(shapely.length(shapes), nan=1.0) / 64
    moved = shapely.transform(shapely.segmentize(shapes, longest), lambda points: reproject(points, source, target))
    if np.isnan(shapely.get_coordinates(moved)).any():
        raise InputError(f"Part of {name} lies where the samples' CRS does not reach. Check its CRS, or clip it.")
    moved = across_antimeridian(moved) if target is not None and target.is_geographic else moved
    for row in np.flatnonzero(~shapely.is_missing(moved) & ~shapely.is_valid(moved)):
        moved[row] = repaired(moved[row])
    return moved


def lattice_nodes(shape: Any, count: float) -> tuple[Floats, Floats, float]:
    """About `count` nodes for averaging over a polygon: their places, how full their cells are, and the cells' side."""
    side = lattice_side(shape, count)
    return *lattice_cells(shape, np.array(shape.bounds[:2]) - 0.37 * side, side), side


def lattice_side(shape: Any, count: float) -> float:
    return float(max((shape.area / count) ** 0.5, shape.length / (3 * count)))


def edges_of(shape: Any) -> tuple[Floats, Floats]:
    """Their starts and their ends, with the polygon on the left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    same_ring = ring[1:] == ring[:-1]
    return corners[:-1][same_ring], corners[1:][same_ring]


def lattice_cells(shape: Any, origin: Floats, side: Floats | float) -> tuple[Floats, Floats]:
    """The centroid of the polygon's part of each cell, and how full the cell is.

    A cell on the boundary gets its exact area and centroid by Green's theorem, so slivers and holes cost no accuracy.
    """
    starts, ends = ((edges - origin) / side for edges in edges_of(shape))
    starts, ends = _cut_at_integers(*_cut_at_integers(starts, ends, 0), 1)

    cells = np.floor((starts + ends) / 2)
    x0, y0 = (starts - cells).T
    x1, y1 = (ends - cells).T
    keys, cell = np.unique(cells[:, 1] + 1j * cells[:, 0], return_inverse=True)
    rise = y1 - y0
    integrands = (
        1,
        (y0 + y1) / 2,
        (x0 + x1) / 2,
        (x0 * x0 + x0 * x1 + x1 * x1) / 6,
        (x0 * (2 * y0 + y1) + x1 * (y0 + 2 * y1)) / 6,
    )
    cover, cover_y, area, moment_x, moment_y = (np.bincount(cell, rise * integrand) for integrand in integrands)
    # An edge covers the whole width of every cell to its left. Each row of cells sums to zero, so one running sum
    # serves.
    from_right = -np.cumsum(cover)
    from_right_y = -np.cumsum(cover_y)
    area = area + from_right
    moments = np.column_stack([moment_x + from_right / 2, moment_y + from_right_y])
    corner = np.column_stack([keys.imag, keys.real])
    filled = area > 1e-9 * area.max()
    edge_nodes = corner[filled] + np.clip(moments[filled] / area[filled, None], 0, 1)

    inside = np.flatnonzero((from_right[:-1] > 0.5) & (np.diff(keys.real) == 0))
    lengths = (np.diff(keys.imag)[inside] - 1).astype(np.int64)
    inner_nodes = np.repeat(corner[inside], lengths, axis=0) + 0.5
    inner_nodes[:, 0] += 1 + _positions_in_runs(lengths)
    nodes = np.vstack([inner_nodes, edge_nodes])
    order = np.lexsort((nodes[:, 0], np.floor(nodes[:, 1])))
    return origin + side * nodes[order], np.concatenate([np.ones(len(inner_nodes)), area[filled]])[order]


def _positions_in_runs(lengths: Any) -> Any:
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _cut_at_integers(starts: Floats, ends: Floats, axis: int) -> tuple[Floats, Floats]:
    """Split segments wherever this coordinate is a whole number."""
    first = starts[:, axis]
    last = ends[:, axis]
    pieces = np.abs(np.floor(last) - np.floor(first)).astype(np.int64) + 1
    segment = np.repeat(np.arange(len(starts)), pieces)
    step = _positions_in_runs(pieces)
    lines = np.floor(first)[segment] + np.where((last > first)[segment], step, 1 - step)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(step == 0, 0.0, (lines - first[segment]) / (last - first)[segment])
    cut_starts = starts[segment] + share[:, None] * (ends - starts)[segment]
    cut_ends = np.roll(cut_starts, -1, axis=0)
    cut_ends[np.cumsum(pieces) - 1] = ends
    return cut_starts, cut_ends
