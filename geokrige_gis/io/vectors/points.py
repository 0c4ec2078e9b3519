"""Point coordinates from a layer, and the checks that catch misplaced ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige_gis.io.cells.numbers import HUGE
from geokrige_gis.io.crs import WGS84, crs_title, reproject
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.io.vectors.polygon_repair import mended
from geokrige_gis.runtime.arrays import Booleans, Floats, diagonal
from geokrige_gis.runtime.errors import InputError, counted, warn

_TYPE = shapely.GeometryType
_FAR = 50
"""Survey widths beyond which a point is a stray."""
_ENOUGH_FOR_A_WIDTH = 10
_LEAST_COVER = 0.0025
"""Of the survey: polygons narrower than a twentieth of their spacing are as good as points."""
_FIX_WIDTHS = 0.25
_PLAIN_FIX_WIDTHS = 10
"""Survey widths between a failed fix and the rest. On a plain grid, the origin is an ordinary place for a sample."""


def as_sample_points(layer: Layer, support: str | None) -> tuple[Layer, Any]:
    """One point a row: multipoints are split, and polygons give their centroids.

    Also gives each row's polygon or None, if the `support` is area and there are any.
    """
    kinds = _kinds(layer)
    outlines = None
    areas = np.isin(kinds, (_TYPE.POLYGON, _TYPE.MULTIPOLYGON))
    if support == "area":
        # Clipping leaves collections of polygons and lines.
        areas |= shapely.area(layer.geometries) > 0
    if areas.any():
        shapes = mended(layer.geometries, layer.in_degrees, layer.place)
        if support is None:
            _warn_of_centroids(shapes, int(areas.sum()), layer.name)
        elif support == "area":
            outlines = np.where(shapely.area(shapes) > 0, shapes, None)
        layer = replace(layer, geometries=np.where(areas, shapely.centroid(shapes), shapes))
    members = np.where(kinds == _TYPE.MULTIPOINT, shapely.get_num_geometries(layer.geometries), 1)
    if (several := members > 1).any():
        warn(f"Each point of a multipoint gets its row's value: {counted(int(several.sum()), 'row')} of {layer.name}.")
        split = np.repeat(several, members)
        parts = shapely.get_parts(layer.geometries[several])
        layer = layer.take(np.repeat(np.arange(len(layer)), members))
        layer.geometries[split] = parts
    return layer, None if outlines is None else np.repeat(outlines, members)


def _warn_of_centroids(shapes: Any, count: int, name: str) -> None:
    cover = np.nansum(shapely.area(shapes))
    matters = cover > _LEAST_COVER * shapely.box(*shapely.total_bounds(shapes)).area
    remedy = " If their values are averages, the map's errors will be too small: add --sample-support area."
    warn(f"Polygons stand at their centroids: {counted(count, 'sample')} of {name}.{remedy if matters else ''}")


def coordinates_of(layer: Layer, remedy: str) -> Floats:
    """NaN for a row without a geometry. Anything but single points is refused, with the `remedy`."""
    kinds = _kinds(layer)
    single = (kinds == _TYPE.POINT) | (
        (kinds == _TYPE.MULTIPOINT) & (shapely.get_num_geometries(layer.geometries) == 1)
    )
    if (other := ~single & (kinds != _TYPE.MISSING)).any():
        row = int(np.argmax(other))
        raise InputError(f"There is a {layer.geometries[row].geom_type} at {layer.place(row)}, not a point. {remedy}")
    points = np.full((len(layer), 2), np.nan)
    points[single] = shapely.get_coordinates(layer.geometries[single])
    # Shapefiles mark a missing coordinate with a huge negative number.
    points[~(np.abs(points) < HUGE).all(axis=1)] = np.nan
    return points


def require_plausible(points: Floats, crs: CRS | None, name: str, *, are_samples: bool) -> None:
    """Refuse coordinates that cannot be in a geographic `crs`."""
    points = points[~np.isnan(points[:, 0])]
    if crs is None or not crs.is_geographic or not len(points):
        return
    x, y = np.abs(points).max(axis=0) * np.degrees(crs.axis_info[0].unit_conversion_factor)
    if x <= 360 + 1e-6 and y <= 90 + 1e-6:
        return
    if x <= 90 and y <= 360:
        remedy = "Add --swap-xy." if are_samples else "Exchange them in the file."
        raise InputError(f"Latitudes in {name} reach {y:g}°, so longitude and latitude seem to be swapped. {remedy}")
    remedy = "Correct it, or give the true CRS with --crs." if are_samples else "Assign the layer its true CRS."
    worst = points[np.argmax(np.abs(points).max(axis=1))]
    raise InputError(
        f"({worst[0]:.10g}, {worst[1]:.10g}) in {name} is not in degrees, as {crs_title(crs)} needs. {remedy}"
    )


def look_like_degrees(points: Floats) -> bool:
    """Plain coordinates start near their origin; a survey in degrees is a finely divided patch away from it."""
    if len(points) < 2 or np.abs(points).max(axis=0).min() > 90 or np.abs(points).max() > 360:
        return False
    span = float(np.ptp(points, axis=0).max())
    offset = float(np.abs(points).min(axis=0).max())
    finely_divided = np.mean(np.abs(points * 100 - np.round(points * 100)) > 1e-6) > 0.5
    return bool(finely_divided and span < 1.5 * offset)


def failed_fixes(points: Floats, crs: CRS | None) -> Booleans:
    """Rows at exactly (0, 0), far from the rest: what a GPS unit logs when it has no position."""
    failed = np.zeros(len(points), bool)
    origins = [(np.zeros(2), 0.0)]
    if crs is not None and crs.is_projected:
        # The layer may have been projected since, and that fix with it.
        origins.append((reproject(np.zeros((1, 2)), WGS84, crs)[0], 1.0))
    for origin, tolerance in origins:
        at_origin = (np.abs(points - origin) <= tolerance).all(axis=1)
        if at_origin.any() and len(others := points[~at_origin & ~failed] - origin) >= 3:
            widths = _FIX_WIDTHS if crs is not None else _PLAIN_FIX_WIDTHS
            failed |= at_origin & (np.hypot(*others.T).min() > widths * diagonal(others))
    return failed


def warn_of_strays(points: Floats, layer: Layer) -> None:
    if len(points) < _ENOUGH_FOR_A_WIDTH:
        return
    distances = np.hypot(*(points - np.median(points, axis=0)).T)
    typical = np.quantile(distances, 0.9, method="lower")
    if typical > 0 and (strays := distances > _FAR * typical).any():
        warn(
            f"Very far from the rest: {counted(int(strays.sum()), 'sample')}, first at "
            f"{layer.place(int(np.argmax(strays)))}. If the position is wrong, correct it or leave it out with --where."
        )


def _kinds(layer: Layer) -> Floats:
    return np.where(shapely.is_empty(layer.geometries), _TYPE.MISSING, shapely.get_type_id(layer.geometries))
