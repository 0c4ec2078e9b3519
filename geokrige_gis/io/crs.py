"""Coordinate reference systems: which one distances are measured in, and how other layers get there."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion
from pyproj.exceptions import CRSError, ProjError

from geokrige_gis.io.datums import warn_of_missing_grid
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, warn

WGS84 = CRS.from_epsg(4326)
_TRUE_TO_SCALE = 0.01
_UTM_HALF_WIDTH = 4.5
"""Degrees from the central meridian within which UTM is true to about 0.3%."""
_UTM_LATITUDE_LIMIT = 80
_FAR_FROM_HOME = 25.0
"""Degrees outside a CRS's area of use, beyond which nobody would have chosen it."""
HECTARE = 10_000.0
_EARTH_RADIUS = 6_371_000
_SHORT_UNITS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft", None: "units"}


def horizontal(crs: Any, option: str = "The CRS") -> CRS | None:
    """The two-dimensional part of a CRS; None for none, or for one that is tied to no place on Earth."""
    if crs is None or (isinstance(crs, str) and crs.strip().lower() in ("none", "")):
        return None
    try:
        found = CRS.from_user_input(crs)
    except (CRSError, ValueError):
        raise InputError(f"{option} '{crs}' is not known. Give an EPSG code such as EPSG:32615, WKT or PROJ.") from None
    if found.is_compound:
        found = found.sub_crs_list[0]
    if found.is_engineering or found.name.startswith("Undefined"):
        return None
    if not (found.is_geographic or found.is_projected):
        raise InputError(f"{option} '{found.name}' has no map coordinates. Use a geographic or a projected CRS.")
    return found.to_2d() if len(found.axis_info) > 2 else found


@lru_cache(maxsize=64)
def crs_code(crs: CRS | None) -> str | None:
    """A code such as EPSG:28992 where there is one, otherwise WKT."""
    if crs is None:
        return None
    # A code would drop the datum shift that a bound CRS carries.
    authority = None if crs.is_bound else crs.to_authority(min_confidence=90)
    return ":".join(authority) if authority else crs.to_wkt()


def crs_title(crs: CRS | None) -> str:
    code = crs_code(crs)
    if crs is None or code is None:
        return "plain coordinates, no CRS"
    if crs.name == "unknown" and "[" in code:
        return "a custom CRS"
    return crs.name if "[" in code else f"{crs.name} ({code})"


@lru_cache(maxsize=64)
def _transformer(source: CRS, target: CRS) -> Transformer | None:
    if source.equals(target, ignore_axis_order=True):
        return None
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(
            f"There is no conversion from {crs_title(source)} to {crs_title(target)}. Check both."
        ) from error


def reproject(points: Floats, source: CRS | None, target: CRS | None) -> Floats:
    """NaN where the conversion fails. A missing CRS on either side means the coordinates are shared."""
    transformer = None if source is None or target is None or source is target else _transformer(source, target)
    if transformer is None or not len(points):
        return points
    # pyproj takes an array of one element for a scalar, which numpy deprecates.
    moved = np.column_stack(transformer.transform(*(points.T.tolist() if len(points) == 1 else points.T)))
    moved[~np.isfinite(moved).all(axis=1)] = np.nan
    return moved


def same_coordinates(one: CRS | None, other: CRS | None) -> bool:
    return one is None or other is None or _transformer(one, other) is None


def unit_label(units: str | None) -> str:
    return _SHORT_UNITS.get(units, str(units))


def in_hectares(area: Any, crs: CRS) -> Any:
    """Of an area, or an array of them, in the square units of a CRS."""
    return area * metres(1.0, crs) ** 2 / HECTARE


def metres(length: float, crs: CRS | None) -> float:
    """A length in the units of a CRS; degrees are taken along a meridian."""
    if crs is None:
        return length
    return float(length * crs.axis_info[0].unit_conversion_factor * (_EARTH_RADIUS if crs.is_geographic else 1))


@dataclass(frozen=True)
class Space:
    """The samples' own CRS, and the working CRS in which distances are measured."""

    own: CRS | None
    working: CRS | None
    declared_plain: bool = False
    """The user said `--crs none`."""
    place: tuple[float, float] | None = None
    """A sample, in the samples' own CRS."""
    spacing: float = math.inf
    """Between samples if they were spread evenly, in the units of their own CRS."""

    @classmethod
    def around(cls, points: Floats, own: CRS | None, working: CRS | None) -> Self:
        if not len(points):
            return cls(own, working)
        sides = np.ptp(points, axis=0)
        spacing = max(math.sqrt(sides.prod() / len(points)), sides.max() / len(points))
        return cls(own, working, place=tuple(points[len(points) // 2]), spacing=spacing)

    def check_datum(self, crs: CRS | None, cell_metres: float = math.inf) -> None:
        """Warn if a layer in `crs` cannot be laid on the samples as closely as its cells or their spacing need."""
        if crs is None or self.own is None or self.place is None or crs.geodetic_crs == self.own.geodetic_crs:
            return
        for longitude, latitude in _degrees(np.array([self.place]), self.own):
            warn_of_missing_grid(self.own, crs, longitude, latitude, min(metres(self.spacing, self.own), cell_metres))

    @property
    def units(self) -> str | None:
        return None if self.working is None else str(self.working.axis_info[0].unit_name)

    def crs_of(self, crs: CRS | None, name: str) -> CRS | None:
        """The CRS that another layer's coordinates are taken to be in."""
        if crs is None and self.own is not None:
            warn(f"There is no CRS for {name}; it is taken to share the samples', {crs_title(self.own)}.")
            return self.own
        if crs is not None and self.own is None and not self.declared_plain:
            if crs.is_geographic:
                raise InputError(
                    f"The samples have no CRS, but {name} is in degrees. Give the samples' CRS with --crs."
                )
            warn(f"The samples have no CRS; they are taken to share that of {name}, {crs_title(crs)}.")
        self.check_datum(crs)
        return crs

    def to_working(self, points: Floats, crs: CRS | None) -> Floats:
        return reproject(points, crs, self.working)


def choose_space(points: Floats, own: CRS | None, working: Any, *, declared_plain: bool = False) -> Space:
    """The samples' own CRS if it is projected and true to scale there; otherwise a local metric projection."""
    if working is not None:
        chosen = horizontal(working, "--working-crs")
        if own is None:
            raise InputError("--working-crs needs the samples' own CRS to convert from. Give it with --crs.")
        if chosen is None or not chosen.is_projected:
            raise InputError("--working-crs must be projected, since distances are measured in it. Try a UTM zone.")
    elif own is None:
        return Space(None, None, declared_plain)
    elif own.is_projected and _far_from_home(points, own):
        warn(
            f"The samples lie far outside the area that {crs_title(own)} is made for, so that CRS may be wrong. Their "
            "coordinates are used as they are; set the right CRS with --crs."
        )
        return Space.around(points, own, own)
    else:
        chosen = own
        if own.is_geographic or _is_web_mercator(own):
            chosen = local_projection(points, own)
        elif (error := distortion(points, own, own)) > _TRUE_TO_SCALE:
            local = local_projection(points, own)
            chosen = local if distortion(points, own, local) < error / 2 else own
    if (error := distortion(points, own, chosen)) > _TRUE_TO_SCALE:
        warn(
            f"Distances in {crs_title(chosen)} are off by up to {error:.1%} across this survey, and the ranges with "
            "them. If that matters, map smaller regions separately or choose another --working-crs."
        )
    return Space.around(points, own, chosen)


def local_projection(points: Floats, crs: CRS) -> CRS:
    """The UTM zone if the survey nearly fits one, since every GIS knows it; otherwise equidistant about the centre."""
    longitudes, latitudes = np.radians(_degrees(points, crs)).T
    x = np.cos(latitudes) * np.cos(longitudes)
    y = np.cos(latitudes) * np.sin(longitudes)
    z = np.sin(latitudes)
    x, y, z = ((axis.min() + axis.max()) / 2 for axis in (x, y, z))
    longitude = np.degrees(np.arctan2(y, x))
    latitude = np.degrees(np.arctan2(z, np.hypot(x, y)))
    zone = int((longitude + 180) // 6) % 60 + 1
    offsets = (np.degrees(longitudes) - (6 * zone - 183) + 180) % 360 - 180
    if np.abs(offsets).max() <= _UTM_HALF_WIDTH and np.degrees(np.abs(latitudes)).max() < _UTM_LATITUDE_LIMIT:
        return CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone)
    longitude = round(float(longitude), 1)
    latitude = round(float(latitude), 1)
    name = f"Azimuthal equidistant about longitude {longitude:g}, latitude {latitude:g}"
    return CRS(ProjectedCRS(AzimuthalEquidistantConversion(latitude, longitude), name, geodetic_crs=WGS84).to_wkt())


def distortion(points: Floats, own: CRS, working: CRS) -> float:
    """The largest relative error of a short distance in any direction, at the survey's edges and within it."""
    geod = WGS84.get_geod()
    start = _degrees(_outline(points), own)
    assert geod is not None
    step = 100.0
    ends = []
    for azimuth in 0.0, 90.0:
        end = np.column_stack(
            geod.fwd(start[:, 0].tolist(), start[:, 1].tolist(), [azimuth] * len(start), [step] * len(start))[:2]
        )
        ends.append(reproject(end, WGS84, working) - reproject(start, WGS84, working))
    jacobians = np.stack(ends, axis=-1) * working.axis_info[0].unit_conversion_factor / step
    usable = np.isfinite(jacobians).all(axis=(1, 2))
    return float(np.abs(np.linalg.svd(jacobians[usable], compute_uv=False) - 1).max(initial=0.0))


def _outline(points: Floats) -> Floats:
    """The extreme points in eight directions, which do not depend on the order of the rows."""
    along = points @ np.array([[1.0, 0, 1, 1], [0, 1, 1, -1]])
    return points[np.concatenate([along.argmin(axis=0), along.argmax(axis=0)])]


def _degrees(points: Floats, crs: CRS) -> Floats:
    degrees = reproject(points, crs, WGS84)
    return degrees[~np.isnan(degrees[:, 0])]


def _is_web_mercator(crs: CRS) -> bool:
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    return "Pseudo Mercator" in method or "Auxiliary" in method


def _far_from_home(points: Floats, crs: CRS) -> bool:
    """Converting from a CRS that cannot be the true one would only bend the survey."""
    outline = _outline(points)
    degrees = _degrees(outline, crs)
    if len(degrees) < len(outline):
        return True
    # CRSs read from files often carry the code but not the area.
    area = crs.area_of_use or CRS.from_user_input(crs_code(crs)).area_of_use
    if area is None:
        return False
    width = (area.east - area.west) % 360 or 360
    sideways = np.abs((degrees[:, 0] - area.west - width / 2 + 180) % 360 - 180) - width / 2
    return bool(
        (np.max([sideways, area.south - degrees[:, 1], degrees[:, 1] - area.north], axis=0) > _FAR_FROM_HOME).all()
    )
