"""Triangles over a survey, cut into pieces by barriers.

The triangles ignore the barriers, so their number does not depend on how finely a shore is drawn. A corner has a
separate node for each part of the ground around it that the barriers keep apart, so that even a line cannot leak.
Coordinates are in survey diameters, from the survey's centre.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.spatial import Delaunay, KDTree

from geokrige_gis.runtime.arrays import Floats, Integers, compiled, corners, distinct_rows, floats, square_of
from geokrige_gis.runtime.sparse_cholesky import Panels, panels_of

HALF_WIDTH = 4.0
"""Of the square that is meshed. Triangles grow outwards, so the margin is cheap."""
LINE_WIDTH = 1e-6
"""A line is a strip this wide. A point on it goes with the nearer side."""
_LATTICE = np.array([[1.0, 0.0], [0.5001, 0.866]])
"""All but equilateral: exactly so, four corners could lie on a circle, and rounding would choose the triangles."""
_SIDES_PER_SPACING = 2.0
_NEIGHBOURS = 12
"""Enough to tell the local spacing of random samples within a level of the lattice."""
_LEAST_NODES = 2500
"""Within the survey's box, so that a map of few samples has no facets."""
_NARROWEST_BOX = 1 / 16
_GROWTH = 0.25
_MOST_LEVELS_BELOW = 4
_MOST_NODES = 60_000
_MOST_NODES_PER_SAMPLE = 8


@dataclass(frozen=True, eq=False)
class Mesh:
    centre: Floats
    diameter: float
    triangulation: Delaunay
    triangles: Integers
    """Of each piece, ascending."""
    nodes: Integers
    """Of each piece, at the three corners of its triangle."""
    shares: Floats
    """Of each piece: the integral over it of each corner's linear function, as a share of the triangle's area."""
    walls: Floats
    """Of each piece: the length of barrier that it touches."""
    outlines: Floats
    """The two ends of every side of the pieces that are not whole triangles."""
    outline_starts: Integers

    @cached_property
    def corners(self) -> Floats:
        """Of each piece's triangle."""
        return np.asarray(self.triangulation.points[self.triangulation.simplices[self.triangles]])

    @cached_property
    def size(self) -> int:
        return int(self.nodes.max()) + 1

    @cached_property
    def pairs(self) -> tuple[Integers, Integers]:
        """The row and the column of each entry of each piece's 3 × 3 matrix."""
        return np.repeat(self.nodes, 3, axis=1).ravel(), np.tile(self.nodes, 3).ravel()

    @cached_property
    def _adjacency(self) -> Any:
        return scipy.sparse.csr_array((np.ones(self.nodes.size * 3), self.pairs))

    @cached_property
    def regions(self) -> Integers:
        """A number for each node, shared by those that the barriers do not wholly part."""
        return np.asarray(scipy.sparse.csgraph.connected_components(self._adjacency, directed=False)[1])

    @cached_property
    def panels(self) -> tuple[Panels, Panels]:
        """For matrices that join neighbouring nodes, and for those that also join their neighbours."""
        points = np.empty((self.size, 2))
        points[self.nodes] = self.corners
        return panels_of(self._adjacency, points), panels_of(self._adjacency @ self._adjacency, points)

    def locate(self, points: Floats) -> tuple[Integers, Floats]:
        """Each point's piece, or −1 in a barrier or beyond the mesh; and the weights of that piece's nodes."""
        places = floats((points - self.centre) / self.diameter)
        triangles = self.triangulation.find_simplex(places)
        first, last = (np.searchsorted(self.triangles, triangles, side) for side in ("left", "right"))
        pieces = _pieces_at(places, first, last, self.outlines, self.outline_starts)
        weights = barycentric(self.triangulation, triangles, places)
        weights[pieces < 0] = 0.0
        return pieces, weights


def barycentric(triangulation: Delaunay, triangles: Integers, places: Floats) -> Floats:
    maps = triangulation.transform[triangles]
    two = np.einsum("pij,pj->pi", maps[:, :2], places - maps[:, 2])
    return np.column_stack([two, 1 - two[:, 0] - two[:, 1]])


def graded_triangles(places: Floats, coarseness: float) -> Delaunay:
    """Nested triangular lattices, with sides of about half the local spacing of the samples, times `coarseness`."""
    tree = KDTree(places[distinct_rows(places)[0]])
    count = min(_NEIGHBOURS, tree.n)
    low, high = corners(places)
    largest = float(np.prod(np.maximum(high - low, _NARROWEST_BOX)) / _LEAST_NODES) ** 0.5

    def wanted(points: Floats) -> Floats:
        spacing = tree.query(points, [count])[0][:, 0] * (np.pi / count) ** 0.5
        beyond = np.hypot(*np.maximum(np.maximum(low - points, points - high), 0).T)
        return np.asarray(coarseness * np.minimum(spacing / _SIDES_PER_SPACING, largest + _GROWTH * beyond))

    # Rounded, so that the same survey in other units has the same mesh.
    usual = float(f"{np.median(wanted(tree.data[:: max(tree.n // 2000, 1)])):.3g}")
    finest = usual / 2**_MOST_LEVELS_BELOW
    most = min(4 * _LEAST_NODES + _MOST_NODES_PER_SAMPLE * tree.n, _MOST_NODES) / coarseness**2
    while True:
        side = finest * 2 ** np.ceil(np.log2(1 / finest))
        reach = np.ceil(2 * HALF_WIDTH / side) + 1
        kept = steps = square_of(np.arange(-reach, reach + 1))
        while side > 1.5 * finest and len(kept) <= most:
            side /= 2
            steps = (2 * steps[:, None] + square_of(np.arange(-1.0, 2))).reshape(-1, 2)
            steps = steps[distinct_rows(steps)[0]]
            steps = steps[wanted(side * steps @ _LATTICE) < side * 2**0.5]
            kept = np.vstack([2 * kept, steps[(steps % 2).any(axis=1)]])
        if len(kept) <= most:
            return Delaunay(side * kept @ _LATTICE)
        finest = side * 2**0.25


@compiled
def _pieces_at(places: Floats, first: Integers, last: Integers, outlines: Floats, starts: Integers) -> Integers:
    """Of the pieces from `first` to before `last`: the one that holds the place, or else one within a line's width."""
    found = np.full(len(places), -1)
    for row in range(len(places)):
        least = LINE_WIDTH**2
        for piece in range(first[row], last[row]):
            inside = starts[piece] == starts[piece + 1]
            for side in range(starts[piece], starts[piece + 1]):
                x = outlines[side, 0] - places[row, 0]
                y = outlines[side, 1] - places[row, 1]
                east = outlines[side, 2] - outlines[side, 0]
                north = outlines[side, 3] - outlines[side, 1]
                if (outlines[side, 1] > places[row, 1]) != (outlines[side, 3] > places[row, 1]):
                    inside ^= x - y * east / north > 0
                along = min(max(-(x * east + y * north) / (east**2 + north**2 + 1e-300), 0.0), 1.0)
                square = (x + along * east) ** 2 + (y + along * north) ** 2
                if square < least:
                    least = square
                    found[row] = piece
            if inside:
                found[row] = piece
                break
    return found
