"""The usual names of a table's coordinate columns."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from geokrige_gis.io.sources import plain

_DEGREES = (
    {"lon", "long", "longitude", "lng", "decimallongitude", "longitud", "länge"},
    {"lat", "latitude", "decimallatitude", "latitud", "breite"},
)
_PLANE = (
    ({"x"}, {"y"}),
    ({"easting", "east", "eastings", "rechtswert", "ost"}, {"northing", "north", "northings", "hochwert", "nord"}),
    ({"e"}, {"n"}),
)
_GEOMETRY = {"wkt", "geometry", "geom", "thegeom", "wktgeom", "geomwkt", "geometrywkt", "shape"}
_DECORATION = re.compile(
    r"^(?:gps|utm|point|pos|collar|coord(?:inate)?)|(?:coord(?:inate)?|loc(?:ation)?|collar|utm|deg(?:rees)?|dd|wgs84)$"
)
_PARTS_OF_NAMES = (
    ("(?:longitude?|(?<![a-z])(?:long?|lng)(?![a-z]))(?: [ew]$)?", "(?:latitude?|(?<![a-z])lat(?![a-z]))(?: [ns]$)?"),
    ("easting|(?<![a-z])east(?![a-z])", "northing|(?<![a-z])north(?![a-z])"),
    ("(?<![a-z])x(?![a-z])", "(?<![a-z])y(?![a-z])"),
)
_NOT_A_PLACE = re.compile(r"err|acc|std|sigma|prec|res|vel|speed|offset|size|dist|dir|hemi|\bsd|\b[ne]\W?[sw]\b")


class CoordinateColumns(NamedTuple):
    x: Any
    y: Any
    in_degrees: bool


def _stem(name: object) -> str:
    without_remarks = re.sub(r"[(\[].*?[)\]]", "", plain(name))
    without_units = re.sub(r"[_ ](?:m|ft|km|feet|metres|meters)\s*$", "", without_remarks)
    return _DECORATION.sub("", re.sub(r"[\W_]", "", without_units))


def coordinate_pairs(names: Iterable[Any]) -> list[CoordinateColumns]:
    """Every pair that could be the coordinates, longitude and latitude first."""
    stems = [(name, _stem(name)) for name in names]
    return [
        CoordinateColumns(x, y, eastward is _DEGREES[0])
        for eastward, northward in (_DEGREES, *_PLANE)
        for x, x_stem in stems
        if x_stem in eastward
        for y, y_stem in stems
        if y_stem in northward
    ]


def plausible_pairs(names: Iterable[Any]) -> list[CoordinateColumns]:
    """Names that differ only in a word for the axis, such as VL_LONGITUDE and VL_LATITUDE. The best kind only."""
    spelt = {name: plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", str(name))) for name in names}
    for patterns in _PARTS_OF_NAMES:
        eastward, northward = (
            {name: re.sub(pattern, "*", words) for name, words in spelt.items() if re.search(pattern, words)}
            for pattern in patterns
        )
        pairs = [
            CoordinateColumns(x, y, patterns is _PARTS_OF_NAMES[0])
            for x, rest in eastward.items()
            for y in northward
            if northward[y] == rest and not _NOT_A_PLACE.search(rest)
        ]
        if pairs:
            return pairs
    return []


def rival_names(pairs: list[CoordinateColumns]) -> list[Any]:
    """The columns in doubt, if the first pair is not the clear choice. E and N yield, as N is also nitrogen."""
    rivals = pairs[:1] + [pair for pair in pairs[1:] if _stem(pair.x) != "e" or _stem(pairs[0].x) == "e"]
    return list(dict.fromkeys(name for pair in rivals for name in pair[:2])) if len(rivals) > 1 else []


def are_degrees(x: object, y: object) -> bool:
    return {_stem(x), _stem(y)} <= _DEGREES[0] | _DEGREES[1]


def geometry_column(names: Iterable[Any]) -> Any | None:
    return next((name for name in names if _stem(name) in _GEOMETRY), None)
