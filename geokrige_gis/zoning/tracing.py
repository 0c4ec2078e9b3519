"""From cells to polygons without staircases."""

from typing import Any

import numpy as np
import scipy
import shapely
from affine import Affine

from geokrige_gis.io.rasters.raster_reader import apply
from geokrige_gis.io.vectors.polygon_repair import polygon_parts
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers

_TRUE_CORNER = 3
"""In cells: where two sides at least this long meet, the corner is the field's and not the grid's."""
_ROUNDING = 2.0
"""In cells along a border: the standard deviation of the weights that smooth it."""
_TOLERANCE = 0.1
"""In cells: how far a border may move to save vertices, of which controllers take few."""


def outline_of_cells(cells: Booleans) -> Any:
    """In (column, row). Steps become slopes through the middles of their sides, which keeps the area."""
    pieces = []
    for piece in _polygons(cells.astype(np.int32), cells):
        shell, *holes = (_without_steps(shapely.get_coordinates(ring)) for ring in shapely.get_rings(piece))
        pieces.append(shapely.Polygon(shell, holes))
    whole = shapely.union_all(polygon_parts(shapely.make_valid(np.array(pieces))))
    return shapely.simplify(whole, 0.4)


def traced(
    labels: Integers, transform: Affine, outline: Any, smallest: float, *, one_piece: bool
) -> tuple[Any, Integers]:
    """Patches that tile the outline, and the label of each.

    Each border is smoothed once, as a line, and the patches are the faces between the lines. So there can be no gap
    and no overlap.
    """
    lines = shapely.transform(_borders(labels), lambda pixels: apply(transform, pixels))
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all([*lines, outline.boundary]))))
    faces = faces[shapely.contains(outline, shapely.point_on_surface(faces))]
    deepest = shapely.get_point(shapely.maximum_inscribed_circle(faces, transform.a / 2), 0)
    column, row = apply(~transform, shapely.get_coordinates(deepest)).astype(np.int64).T
    return _absorbed(faces, labels[row, column], smallest, one_piece)


def _polygons(labels: Integers, wanted: Booleans | None = None) -> list[Any]:
    from rasterio.features import shapes

    # Doubling keeps the transform from being the identity, which rasterio warns of.
    found = shapes(labels.astype(np.int32), wanted, transform=Affine.scale(2))
    return [shapely.transform(shapely.geometry.shape(geometry), lambda points: points / 2) for geometry, _ in found]


def _without_steps(ring: Floats) -> Floats:
    sides = np.diff(ring, axis=0)
    lengths = np.abs(sides).sum(axis=1)
    turns = np.sign(np.roll(sides[:, 0], 1) * sides[:, 1] - np.roll(sides[:, 1], 1) * sides[:, 0])
    # The sides of a plain rectangle, however thin, are no steps.
    is_corner = (np.minimum(lengths, np.roll(lengths, 1)) >= _TRUE_CORNER) | (abs(turns.sum()) == len(turns))
    points = np.stack([ring[:-1], ring[:-1] + sides / 2], axis=1)
    return np.asarray(points[np.column_stack([is_corner, np.ones(len(sides), bool)])])


def _borders(labels: Integers) -> Any:
    """Smooth lines in (column, row), each from one meeting of borders to the next."""
    rows, columns = np.nonzero(labels[:, 1:] != labels[:, :-1])
    upright = np.column_stack([columns + 1, rows, columns + 1, rows + 1])
    rows, columns = np.nonzero(labels[1:] != labels[:-1])
    level = np.column_stack([columns, rows + 1, columns + 1, rows + 1])
    sides = np.vstack([upright, level]).reshape(-1, 2, 2).astype(float)
    if not len(sides):
        return np.empty(0, object)
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(shapely.linestrings(sides))))
    return shapely.simplify(
        [shapely.LineString(_smoothed(shapely.get_coordinates(line))) for line in lines], _TOLERANCE
    )


def _smoothed(points: Floats) -> Floats:
    """The ends stay, since other borders may meet there."""
    margin = int(4 * _ROUNDING) + 1
    padded = np.pad(points, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    smooth = scipy.ndimage.gaussian_filter1d(padded, _ROUNDING, axis=0)[margin:-margin]
    smooth[[0, -1]] = points[[0, -1]]
    return np.asarray(smooth)


def _absorbed(faces: Any, labels: Integers, smallest: float, one_piece: bool) -> tuple[Any, Integers]:
    """Smoothing and the outline leave some patches too small, or cut off. Each joins the one that it borders most."""
    while True:
        kinds = np.unique(labels)
        parts = [shapely.get_parts(shapely.union_all(faces[labels == kind])) for kind in kinds]
        faces = np.concatenate(parts)
        labels = np.repeat(kinds, [len(part) for part in parts])
        areas = shapely.area(faces)
        if one_piece:
            areas = np.where(areas < [areas[labels == label].max() for label in labels], 0, areas)
        settled = np.zeros(len(faces), bool)
        tree = shapely.STRtree(faces)
        for small in np.argsort(areas)[: np.count_nonzero(areas < smallest)]:
            near = np.setdiff1d(tree.query(faces[small]), small)
            shared = shapely.length(shapely.intersection(faces[small].boundary, shapely.boundary(faces[near])))
            if shared.any() and not settled[small]:
                host = near[shared.argmax()]
                labels[small] = labels[host]
                settled[host] = True
        if not settled.any():
            return faces, labels
