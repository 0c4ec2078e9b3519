"""Sampling plans that need no model: lattices, random points, close pairs and infill."""

import numpy as np
import shapely

from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

_MOST_TRIED = 20_000_000
# The middle of a lattice cell and of its sides; then the rest of a lattice four times as fine.
_QUARTERS = [(i, j) for i in range(5) for j in range(5) if i % 4 or j % 4]
_INFILL = np.array(sorted(_QUARTERS, key=lambda at: at[0] % 2 or at[1] % 2)) / 4


def random_points(area: shapely.Geometry, count: int, generator: np.random.Generator) -> Floats:
    """Uniform over the area, by triangles, so that thin and scattered shapes cost nothing more."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(area))
    sizes = shapely.area(triangles)
    corners = shapely.get_coordinates(generator.choice(triangles, count, p=sizes / sizes.sum())).reshape(count, 4, 2)
    return np.asarray(np.einsum("ij,ijk->ik", generator.dirichlet([1, 1, 1], count), corners[:, :3]))


def lattice_points(area: shapely.Geometry, count: int, generator: np.random.Generator) -> tuple[Floats, float]:
    """Exactly `count` points of a square lattice from a random origin, and its spacing."""
    west, south, east, north = area.bounds
    origin = random_points(area, 1, generator)[0]
    spacing = 1.2 * (area.area / count) ** 0.5
    while True:
        if (east - west) * (north - south) / spacing**2 > _MOST_TRIED:
            raise InputError("The boundary's parts are too small or far apart for one lattice. Use --layout random.")
        first = np.ceil((np.array([west, south]) - origin) / spacing)
        columns, rows = map(np.arange, first, (np.array([east, north]) - origin) / spacing)
        points = origin + spacing * np.stack(np.meshgrid(columns, rows[::-1]), axis=-1).reshape(-1, 2)
        points = points[shapely.contains_xy(area, *points.T)]
        if len(points) >= count:
            # The few too many go from beside the boundary, where they would tell least.
            clearance = (
                shapely.distance(area.boundary, shapely.points(points)) if len(points) > count else np.zeros(count)
            )
            return points[np.sort(np.argsort(-clearance, kind="stable")[:count])], spacing
        spacing *= min((len(points) / count) ** 0.25, 1 - 0.1 / count**0.5) if len(points) > count / 2 else 0.8


def close_points(
    area: shapely.Geometry, lattice: Floats, count: int, radius: float, generator: np.random.Generator
) -> Floats:
    """One point at random within `radius` of each of `count` lattice points."""
    partners = generator.permutation(lattice)[np.arange(count) % len(lattice)]
    return np.vstack(
        [random_points(shapely.Point(partner).buffer(radius) & area, 1, generator) for partner in partners]
    )


def infill_points(
    area: shapely.Geometry, lattice: Floats, count: int, spacing: float, generator: np.random.Generator
) -> Floats:
    """Fill randomly chosen cells of the lattice with one of half the spacing; a quarter, if that leaves too few."""
    corners = generator.permutation(lattice)
    rounds = (corners[:, None] + spacing * part for part in (_INFILL[:5], _INFILL[5:]))
    points = np.vstack([points.reshape(-1, 2) for points in rounds])
    points = points[shapely.contains_xy(area, *points.T)]
    points = points[np.sort(np.unique(np.round((points - lattice[0]) * 4 / spacing), axis=0, return_index=True)[1])]
    if len(points) < count:
        raise InputError(f"The lattice's cells have room for only {len(points)} infill points. Use a smaller --extra.")
    return points[:count]
