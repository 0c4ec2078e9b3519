"""The field to be cut: its outline, and every map on one grid of square cells."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import shapely
from affine import Affine
from pyproj import CRS
from rasterio.windows import Window

from geokrige_gis.io.crs import Space, choose_space, crs_title, reproject, unit_label
from geokrige_gis.io.rasters.map_reader import Map
from geokrige_gis.io.rasters.placed_grid import burn
from geokrige_gis.io.rasters.raster_reader import apply, to_pixels
from geokrige_gis.io.sources import Source
from geokrige_gis.io.vectors.layer_reader import read_layer
from geokrige_gis.io.vectors.layers import LayerOptions
from geokrige_gis.io.vectors.polygon_repair import polygon_parts
from geokrige_gis.io.vectors.polygons import polygons_of, reproject_polygons
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, square_of
from geokrige_gis.runtime.errors import InputError, listing, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.zoning.rules import Rules
from geokrige_gis.zoning.tracing import outline_of_cells

MOST_JOINED = 500
"""Patches that Ward's method may start from: its time grows with the cube of their number."""
_USUAL_CELLS = 60_000
"""In the field: borders are then placed to a few thousandths of its width."""
_MOST_CELLS = 1_500_000
_CELLS_ACROSS = 4
"""The narrowest strip; fewer could not tell a disc from a square."""
_SIDE_IN_WIDTHS = 3
"""By default, a square of the smallest area is this many of the narrowest strips wide."""
_LADDER = (0.5, 0.65, 0.8, 1.0, 1.15, 1.35)
"""In default widths. Below it the width hardly matters, and above it smoothing only loses."""
_SPECK = 0.001
"""Of a map's known cells: a hole or an island of fewer is a flaw of the map, and no feature of the field."""
_NOTABLE_LOSS = 0.02
"""Of the ground: more than two grids lose by disagreeing about an edge."""


@dataclass(frozen=True, eq=False)
class Ground:
    names: list[str]
    space: Space
    """Its own CRS is the first map's."""
    outline: Any
    """In the working CRS, as are the lengths and areas below."""
    transform: Affine
    inside: Booleans
    values: Floats
    """By map, row and column; where a map has none, its nearest."""
    coarsest: float
    """The side of the maps' largest cells."""
    smallest_area: float
    width: float

    @property
    def cell(self) -> float:
        return float(self.transform.a)

    @property
    def wider_widths(self) -> list[float]:
        """Those of a fixed ladder, so that a narrower width tries all that a wider one does."""
        usual = math.sqrt(self.smallest_area) / _SIDE_IN_WIDTHS
        return [usual * step for step in _LADDER if usual * step > 1.01 * self.width]

    @cached_property
    def roomy(self) -> Booleans:
        """Where a disc of the least width fits in the field; and all of any arm that is too narrow for one."""
        radius = self.width / self.cell / 2
        centres = scipy.ndimage.distance_transform_edt(self.inside) - 0.5 >= radius
        if not centres.any():
            return self.inside
        return np.asarray(centres | (self.inside & (scipy.ndimage.distance_transform_edt(~centres) > 3 * radius)))

    def extended(self, labels: Integers) -> Integers:
        """Beyond the outline, as in the nearest cell within it."""
        return np.asarray(labels.ravel()[self._nearest_inside])

    @cached_property
    def _nearest_inside(self) -> Integers:
        return np.asarray(from_nearest(np.arange(self.inside.size).reshape(self.inside.shape), self.inside))

    def labels_of(self, shapes: Any) -> Integers:
        """For each cell, the position of the shape over its centre, or −1."""
        return _burnt(shapes, self.transform, self.inside.shape)


@dataclass(frozen=True, eq=False)
class _Read:
    source: Map
    values: Floats
    transform: Affine
    cell: float
    outline: Any


def ground_of(
    maps: list[Map], boundary: Source, rules: Rules, crs: CRS | None, working: Any, workers: Workers
) -> Ground:
    """`crs` is that of the layers that have none."""
    crs = crs or next((source.crs for source in maps if source.crs), None)
    for raster in maps:
        if raster.crs is None and crs is not None:
            warn(f"There is no CRS for {raster.name}; it is taken to be in {crs_title(crs)}.")
    maps = [replace(source, crs=source.crs or crs) for source in maps]
    own = maps[0].crs
    if own is None:
        warn(f"There is no CRS for {maps[0].name}, so its coordinates are taken as plain distances. Set --crs.")
    around = _lattice_over(maps[0].transform, maps[0].shape)
    if boundary is not None:
        layer = read_layer(boundary, LayerOptions(), kind="Polygon")
        shapes = polygons_of(layer, "--boundary")
        shapes = shapes[~shapely.is_missing(shapes)]
        if layer.crs is None and own is not None:
            warn(f"There is no CRS for {layer.name}; it is taken to share the map's, {crs_title(own)}.")
        around = shapely.get_coordinates(reproject_polygons(shapes, layer.crs, own, layer.name))
    space = choose_space(around, own, working)
    read = [_read(source, reproject(around, own, source.crs), space, workers) for source in maps]
    outline = _common_ground(read)
    coarsest = max(band.cell for band in read)
    if boundary is not None:
        shapes = reproject_polygons(shapes, layer.crs or own, space.working, layer.name)
        outline = _spread_over(shapes, outline) if rules.leaves_no_hole else outline
        outline = _within(shapely.union_all(shapes), outline, coarsest, layer.name)
    elif rules.leaves_no_hole:
        outline = _spread_over(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(outline))), outline)

    area, width, cell = _sizes(outline, rules, space)
    west, south, east, north = outline.bounds
    # A margin, so that borders cross the outline and do not end on it.
    margin = _CELLS_ACROSS * cell
    transform = Affine(cell, 0, west - margin, 0, -cell, north + margin)
    shape = math.ceil((north - south + 2 * margin) / cell), math.ceil((east - west + 2 * margin) / cell)
    inside = _burnt(np.array([outline]), transform, shape) == 0
    if not inside.any():
        raise InputError("The ground is too thin or too scattered to cut into zones. Choose one field with --boundary.")
    centres = apply(transform, np.indices(shape)[::-1].reshape(2, -1).T + 0.5)
    values = np.array([_sampled(band, centres, cell, space).reshape(shape) for band in read])
    return Ground([source.name for source in maps], space, outline, transform, inside, values, coarsest, area, width)


def from_nearest(values: Any, known: Booleans) -> Any:
    """Each cell that is not known takes the value of the nearest that is."""
    if known.all():
        return values
    return values[tuple(scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]


def _lattice_over(transform: Affine, shape: tuple[int, int]) -> Floats:
    return apply(transform, square_of(np.linspace(0, 1, 21)) * shape[::-1])


def _burnt(shapes: Any, transform: Affine, shape: tuple[int, ...]) -> Integers:
    pixels = shapely.transform(shapes, lambda points: to_pixels(points, transform, (0, 0), None))
    return np.asarray(burn(pixels, Window(0, 0, shape[1], shape[0]), all_touched=False))


def _read(source: Map, around: Floats, space: Space, workers: Workers) -> _Read:
    values, transform = source.cells(around, workers)
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(
            f"{source.name} has no value on the ground to be cut. Check that the maps and any --boundary are of the "
            "same area, and that each has the right CRS."
        )
    outline = shapely.transform(outline_of_cells(_without_specks(known)), lambda pixels: apply(transform, pixels))
    outline = reproject_polygons(np.array([outline]), source.crs, space.working, source.name)[0]
    corner = space.to_working(apply(transform, np.divide(values.shape[::-1], 2) + np.eye(3, 2)), source.crs)
    return _Read(source, values, transform, float(np.hypot(*(corner[:2] - corner[2]).T).max()), outline)


def _without_specks(known: Booleans) -> Booleans:
    least = max(_SPECK * known.sum(), 2)
    # Nodata that reaches the map's edge is no hole.
    holes = scipy.ndimage.label(np.pad(~known, 1, constant_values=True))[0]
    small = np.bincount(holes.ravel()) < least
    small[holes[0, 0]] = False
    islands = scipy.ndimage.label(known | small[holes[1:-1, 1:-1]])[0]
    sizes = np.bincount(islands.ravel())
    sizes[0] = 0
    kept = np.asarray((sizes >= min(least, sizes.max()))[islands])
    if (lost := (known & ~kept).sum() / known.sum()) > _NOTABLE_LOSS:
        warn(f"{lost:.0%} of a map's cells lie in scattered specks, and are in no zone. Zones need a continuous map.")
    return kept


def _common_ground(read: list[_Read]) -> Any:
    common = _solid(shapely.intersection_all([band.outline for band in read]))
    if common.is_empty:
        raise InputError(
            f"No ground is covered by all of {listing(band.source.name for band in read)}. Check that they are of "
            "the same area, and that each has the right CRS."
        )
    if (share := common.area / read[0].outline.area) < 1 - _NOTABLE_LOSS:
        warn(f"The other maps cover only {share:.0%} of {read[0].source.name}, and the zones keep to that part.")
    return common


def _within(boundary: Any, mapped: Any, cell: float, name: str) -> Any:
    """The boundary itself, where the maps reach it or nearly do."""
    reach = max(1.5 * cell, math.sqrt(_SPECK * mapped.area))
    covered = shapely.simplify(mapped, reach / 10).buffer(reach)
    if covered.covers(boundary):
        return boundary
    if not shapely.intersection(boundary, mapped).area:
        raise InputError(f"The maps do not overlap {name}. Check that they are of the same area, and each one's CRS.")
    # Only the gaps that run beyond that reach are left out, but those wholly.
    gaps = polygon_parts(np.array([shapely.difference(boundary, mapped.buffer(1.5 * cell))]))
    found = _solid(shapely.difference(boundary, shapely.union_all(gaps[~shapely.covers(covered, gaps)])))
    warn(f"The maps leave out {1 - found.area / boundary.area:.1%} of {name}, and that part is in no zone.")
    return found


def _spread_over(fields: Any, mapped: Any) -> Any:
    """With the whole of each field that is mapped, or that surrounds what is."""
    known = shapely.area(shapely.intersection(fields, mapped))
    chosen = fields[(known > shapely.area(fields) / 2) | (known > mapped.area / 2)]
    whole = shapely.union_all([mapped, *chosen])
    if len(chosen) and (share := (whole.area - mapped.area) / shapely.area(chosen).sum()) > 5 * _SPECK:
        warn(
            f"The map has no value on {share:.1%} of the field, which gets the rate of the nearest ground. To keep the "
            "machine off a place, such as a pond, cut it out of the --boundary."
        )
    return _solid(whole)


def _solid(shape: Any) -> Any:
    """Without the lines and shavings that an overlay leaves."""
    parts = polygon_parts(np.array([shape]))
    areas = shapely.area(parts)
    return shapely.multipolygons(parts[areas > _SPECK**2 * areas.sum()]) if len(parts) else shapely.Polygon()


def _sizes(outline: Any, rules: Rules, space: Space) -> tuple[float, float, float]:
    """The smallest area, the narrowest strip, and the side of the cells that can show them."""
    area = rules.smallest_area(outline.area, space.working)
    width = rules.width or math.sqrt(area) / _SIDE_IN_WIDTHS
    units = unit_label(space.units)
    if area > outline.area:
        raise InputError(
            f"--min-area is more than the whole field of {outline.area:,.0f} {units}². Give a smaller one."
        )
    if width**2 > outline.area:
        raise InputError(f"--min-width {width:g} {units} is wider than the field. Give a smaller one.")
    finest = math.sqrt(outline.envelope.area / _MOST_CELLS)
    least = (_CELLS_ACROSS * finest) ** 2
    if 0 < area < least and not rules.area_unit:
        raise InputError(
            f"--min-area {area:g} means {area:g} {units}², which is next to nothing here. Add a unit, as in "
            f"{area:g}ha or {area:g}ac."
        )
    if rules.width and rules.width < _CELLS_ACROSS * finest:
        warn(f"In ground of this extent, strips are kept at least {_CELLS_ACROSS * finest:.3g} {units} wide.")
    cell = max(min(math.sqrt(outline.area / _USUAL_CELLS), width / _CELLS_ACROSS), finest)
    width = max(width, _CELLS_ACROSS * cell)
    return max(area, width**2, outline.area / MOST_JOINED * rules.one_piece), width, cell


def _sampled(read: _Read, centres: Floats, cell: float, space: Space) -> Floats:
    """A finer map is averaged over about one cell."""
    values = read.values
    known = ~np.isnan(values)
    if (span := 2 * int(cell / read.cell / 2) + 1) > 1:
        shares = scipy.ndimage.uniform_filter(known.astype(float), span, mode="constant")
        sums = scipy.ndimage.uniform_filter(np.nan_to_num(values), span, mode="constant")
        values = np.clip(sums / np.where(known, shares, 1), np.nanmin(values), np.nanmax(values))
    crs = read.source.crs
    pixels = np.nan_to_num(to_pixels(reproject(centres, space.working, crs), read.transform, values.shape, crs))
    column, row = np.clip(pixels, 0, np.subtract(values.shape[::-1], 1)).astype(np.int64).T
    return np.asarray(from_nearest(values, known)[row, column])
