"""The ground that a survey covers: the triangles between its samples that are of the usual size there, and a margin."""

from typing import Any

import numpy as np
import scipy
import shapely
from scipy.spatial import Delaunay, KDTree

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, corners, diagonal

FINE = 300
"""Samples are merged within this fraction of a field's diagonal, about two cells of the default map. That bounds the
work, and keeps the cores of one site, or the wobble along a track, from passing for the spacing."""
ROUGH = 50
"""Enough to tell how much of a map is surveyed, in a few milliseconds."""
_ONE_SITE = 6
"""Once the spacing is roughly known, samples within this fraction of it are merged too."""
_WIDEST_GAP = 2.5
"""In spacings. Among samples scattered at random, a wider triangle is rare."""
_FEWEST_PASSES = 5
"""Lines of samples farther apart than this fraction of the survey are transects, not passes that cover a field."""
_LEEWAY = 1.25
"""Passes that are usually within that limit stay joined where they stray beyond it."""
_NEIGHBOUR = 4
"""A sample's distance to this neighbour is the spacing of a lattice, and is not misled by close pairs."""
_SMOOTHING_STEPS = 8
"""Enough that the samples beside a gap take their spacing from the ground behind them, not from the gap."""
_COARSE_CELLS = 8
"""Along a survey. Samples with an empty cell between them are in different fields."""
_FRAME = np.array([[-3.0, -3.1], [4.1, -3.0], [4.0, 4.1], [-3.1, 4.0]])
"""Around the unit square, so that even samples on one line have a triangulation."""


class SurveyedGround:
    """An alpha shape whose scale follows the local spacing.

    A triangle's size is its longest side. On tracks that is the distance between passes, however dense the readings.
    """

    def __init__(self, samples: Floats, detail: int = FINE) -> None:
        self._origin = corners(samples)[0]
        self._unit = diagonal(samples) or 1.0
        samples = (samples - self._origin) / self._unit
        side = _largest_field(samples) / detail
        self._triangulate(samples, side)
        # Each round must widen the squares by a tenth, so there are few.
        while (wider := float(np.median(self._spacing)) / _ONE_SITE) > 1.1 * side:
            side = wider
            self._triangulate(samples, side)

    def _triangulate(self, samples: Floats, side: float) -> None:
        """After merging the samples in squares of this side."""
        self._points = _merged(samples, side)
        self._tree = KDTree(self._points)
        mesh = Delaunay(np.vstack([self._points, _FRAME]))
        self._triangles = mesh.simplices[(mesh.simplices < len(self._points)).all(axis=1)]
        starts, others = mesh.vertex_neighbor_vertices
        edges = np.column_stack([np.repeat(np.arange(len(starts) - 1), np.diff(starts)), others])
        self._edges = edges[(edges[:, 0] < edges[:, 1]) & (edges[:, 1] < len(self._points))]
        nearby = self._tree.query(self._points, k=[min(_NEIGHBOUR + 1, len(self._points))])[0][:, 0]
        self._longest = np.maximum(1 / _FEWEST_PASSES, 2 * nearby)
        # No sample lies farther than this from the point that it was merged into.
        self._blur = 1.5 * side
        self._spacing = np.maximum(self._local_spacing(np.maximum(nearby, side)), self._blur)

    def is_far(self, places: Floats) -> Booleans:
        """Whether each place is more than a spacing from every sample."""
        distance, nearest = self._tree.query((places - self._origin) / self._unit)
        return np.asarray(distance > self._spacing[nearest])

    def outline(self) -> Any:
        """Polygons that reach half a spacing beyond the outermost samples."""
        filled = self._triangles[self._is_bridged(self._triangles)]
        sides = np.sort(np.stack([filled, np.roll(filled, 1, axis=1)], axis=-1).reshape(-1, 2))
        keys, uses = np.unique(self._keys(sides), return_counts=True)
        rim = self._edges[np.isin(self._keys(self._edges), keys[uses == 1])]
        loose = self._edges[~np.isin(self._keys(self._edges), keys) & self._is_bridged(self._edges)]
        lines = np.vstack([rim, loose])
        alone = np.setdiff1d(np.arange(len(self._points)), np.append(filled, loose))

        faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(self._points[rim])))
        centres = shapely.points(self._points[filled[np.isin(filled, rim).any(axis=1)]].mean(axis=1))
        inside = np.unique(shapely.STRtree(centres).query(faces, "contains")[0])
        margins = np.maximum(self._spacing / 2, self._blur)
        bands = shapely.buffer(shapely.linestrings(self._points[lines]), margins[lines].mean(axis=1), quad_segs=4)
        discs = shapely.buffer(shapely.points(self._points[alone]), margins[alone], quad_segs=4)
        parts = shapely.get_parts(shapely.union_all([*faces[inside], *bands, *discs]))
        whole = shapely.get_parts(shapely.union_all([self._without_pinholes(part) for part in parts]))
        return shapely.transform(whole, lambda points: self._origin + self._unit * points)

    def _local_spacing(self, nearby: Floats) -> Floats:
        """The geometric mean size of the triangles around each sample; on a transect, from its neighbours along it."""
        count = len(self._points)
        sizes = self._sizes(self._triangles)
        # The smallest lie within one site or track, where merging happened to cut it in two.
        triangles = self._triangles[(sizes > 1.5 * self._blur) & (sizes <= self._longest[self._triangles].min(axis=1))]
        uses = np.bincount(triangles.ravel(), minlength=count)
        totals = np.bincount(triangles.ravel(), np.repeat(np.log(self._sizes(triangles)), 3), count)
        logarithms = np.where(uses, totals / np.maximum(uses, 1), np.log(nearby))
        one, other = np.vstack([self._edges, self._edges[:, ::-1]]).T
        neighbours = np.bincount(one, minlength=count)
        for _ in range(_SMOOTHING_STEPS):
            logarithms = (logarithms + np.bincount(one, logarithms[other], count)) / (1 + neighbours)
        # A patch that was sampled more closely needs no tighter outline than the rest.
        return np.asarray(np.exp(np.maximum(logarithms, np.median(logarithms))))

    def _sizes(self, shapes: Integers) -> Floats:
        """Of edges or triangles, given by their corners."""
        ends = self._points[shapes]
        return np.asarray(np.linalg.norm(ends - np.roll(ends, 1, axis=1), axis=-1).max(axis=1))

    def _is_bridged(self, shapes: Integers) -> Booleans:
        # Beside a dense patch, the sparser samples set the spacing.
        spacing = self._spacing.copy()
        np.maximum.at(spacing, self._edges, self._spacing[self._edges[:, ::-1]])
        limits = np.minimum(_WIDEST_GAP * spacing[shapes].max(axis=1), _LEEWAY * self._longest[shapes].min(axis=1))
        return self._sizes(shapes) <= limits

    def _keys(self, edges: Integers) -> Integers:
        return edges[:, 0].astype(np.int64) * len(self._points) + edges[:, 1]

    def _without_pinholes(self, polygon: Any) -> Any:
        """A hole less than a spacing across is an accident of where the samples fell."""
        holes = [shapely.Polygon(ring) for ring in polygon.interiors]
        nearest = self._tree.query(shapely.get_coordinates(shapely.centroid(holes)))[1]
        wide = shapely.area(holes) > self._spacing[nearest] ** 2
        return shapely.Polygon(polygon.exterior, [polygon.interiors[int(ring)] for ring in np.flatnonzero(wide)])


def _largest_field(points: Floats) -> float:
    """The diagonal of the largest group of these points of the unit square. One distant stray does not change it."""
    cells = tuple((axis * _COARSE_CELLS).astype(int) for axis in points.T)
    occupied = np.zeros((_COARSE_CELLS + 1,) * 2, bool)
    occupied[cells] = True
    labels, count = scipy.ndimage.label(occupied, np.ones((3, 3)))
    if count == 1:
        return 1.0
    fields = labels[cells]
    # Lone samples have no extent, and a lattice much finer than this would be lost in rounding.
    return max(1e-4, *(diagonal(points[fields == label]) for label in range(1, count + 1)))


def _merged(points: Floats, side: float) -> Floats:
    """The mean of the points in each occupied square."""
    column, row = ((axis / side).astype(np.int64) for axis in points.T)
    squares = np.unique(column * (row.max() + 1) + row, return_inverse=True)[1]
    return np.column_stack([np.bincount(squares, axis) for axis in points.T]) / np.bincount(squares)[:, None]
