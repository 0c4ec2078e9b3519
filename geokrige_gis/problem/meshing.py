"""Cutting a survey's triangles along barriers, and giving each side its own nodes."""

from typing import Any

import numpy as np
import scipy
import shapely
from scipy.spatial import Delaunay

from geokrige_gis.covariance.mesh import Mesh, barycentric, graded_triangles
from geokrige_gis.runtime.arrays import Floats, Integers, corners, diagonal
from geokrige_gis.survey.barriers import Barriers

_SLIVER = 0.02
"""Of its triangle, added to every cut piece. As in the finite cell method, it steadies a sliver's nodes."""
_LONGEST_WALL = 2.0
"""In a piece, relative to the root of its triangle's area. Wiggles finer than a triangle add nothing."""
_ROUNDING = 1e-9
_VERTICES_AT_ONCE = 300


def mesh_around(points: Floats, barriers: Barriers, coarseness: float = 1.0) -> Mesh:
    centre = np.mean(corners(points), axis=0)
    diameter = diagonal(points)
    triangulation = graded_triangles((points - centre) / diameter, coarseness)
    triangles, shapes, is_cut = _pieces(triangulation, barriers.open_ground(centre, diameter))

    owners, ends = _sides(shapes)
    weights = np.stack([barycentric(triangulation, triangles[owners], ends[:, end]) for end in (0, 1)], axis=1)
    on_edge = np.asarray((np.abs(weights) < _ROUNDING).all(axis=1))
    sides, opposite = np.nonzero(on_edge)
    nodes = _nodes(triangulation.simplices[triangles], owners[sides], opposite, weights[sides])

    whole = shapely.area(shapely.polygons(triangulation.points[triangulation.simplices[triangles]]))
    centroids = barycentric(triangulation, triangles, shapely.get_coordinates(shapely.centroid(shapes)))
    shares = np.where(is_cut[:, None], (shapely.area(shapes) / whole)[:, None] * centroids + _SLIVER / 3, 1 / 3)
    walls = np.bincount(owners, np.hypot(*(ends[:, 1] - ends[:, 0]).T) * ~on_edge.any(axis=1))
    walls = np.minimum(walls, _LONGEST_WALL * whole**0.5)
    outlined = is_cut[owners]
    starts = np.searchsorted(owners[outlined], np.arange(len(shapes) + 1))
    return Mesh(centre, diameter, triangulation, triangles, nodes, shares, walls, ends[outlined].reshape(-1, 4), starts)


def _pieces(triangulation: Delaunay, ground: Any) -> tuple[Integers, Any, Any]:
    """Each connected piece of ground in each triangle: the triangle, its shape, and whether a barrier touches it."""
    vertices = triangulation.points[triangulation.simplices]
    shapes = shapely.polygons(vertices)
    shapely.prepare(edge := ground.boundary)
    is_cut = shapely.intersects(edge, shapes)
    shapes[is_cut] = _clipped(shapes[is_cut], ground)
    shapes[~is_cut & ~shapely.contains_xy(ground, *vertices.mean(axis=1).T)] = None
    parts, triangles = shapely.get_parts(shapes, return_index=True)
    kept = (shapely.area(parts) > 0) & np.isfinite(triangulation.transform[triangles, 0, 0])
    return triangles[kept], parts[kept], is_cut[triangles[kept]]


def _clipped(triangles: Any, ground: Any) -> Any:
    """By halves, so that no triangle is laid over the whole of a long shore."""
    if len(triangles) <= 4 or shapely.get_num_coordinates(ground) <= _VERTICES_AT_ONCE:
        return shapely.intersection(triangles, ground)
    bounds = shapely.bounds(triangles)
    found = np.empty(len(triangles), object)
    for half in np.array_split(np.argsort(bounds[:, np.ptp(bounds[:, :2], axis=0).argmax()], kind="stable"), 2):
        box = shapely.box(*shapely.total_bounds(triangles[half]) + 1e-3 * np.array([-1, -1, 1, 1]))
        parts = shapely.get_parts(shapely.intersection(box, ground))
        found[half] = _clipped(triangles[half], shapely.multipolygons(parts[shapely.area(parts) > 0]))
    return found


def _sides(shapes: Any) -> tuple[Integers, Floats]:
    """The shape that each belongs to, and its two ends."""
    rings, owners = shapely.get_rings(shapes, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    return owners[ring[starts]], np.stack([points[starts], points[starts + 1]], axis=1)


def _nodes(vertices: Integers, pieces: Integers, opposite: Integers, weights: Floats) -> Integers:
    """Two pieces that share a stretch of an edge share the nodes at both its ends.

    `vertices` are of every piece's triangle. The rest describe sides that lie on the edge `opposite` a corner.
    """
    slots: Any = 3 * pieces[:, None] + (opposite[:, None] + [1, 2]) % 3
    slots = np.take_along_axis(slots, np.argsort(vertices.ravel()[slots], axis=1), axis=1)
    low, high = np.sort(weights[np.arange(len(slots)), :, slots[:, 0] % 3], axis=1).T
    edges = vertices.ravel()[slots].astype(np.int64) @ [vertices.max() + 1, 1]
    order = np.lexsort((low, edges))
    # In that order a stretch lies beside its twin, or just beyond if a barrier touches the edge at a point.
    one, other = np.hstack([[order[:-step], order[step:]] for step in (1, 2, 3)])
    shared = (edges[one] == edges[other]) & (np.minimum(high[one], high[other]) - low[other] > _ROUNDING)
    links = slots[one[shared]].ravel(), slots[other[shared]].ravel()
    graph = scipy.sparse.coo_array((np.ones(len(links[0])), links), shape=(vertices.size,) * 2)
    return np.asarray(scipy.sparse.csgraph.connected_components(graph, directed=False)[1]).reshape(-1, 3)
