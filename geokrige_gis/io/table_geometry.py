"""Giving a table its geometries, from coordinate columns or from WKT."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.coordinate_columns import (
    CoordinateColumns,
    are_degrees,
    coordinate_pairs,
    geometry_column,
    rival_names,
)
from geokrige_gis.io.crs import WGS84, horizontal
from geokrige_gis.io.numbers import MISSING_WORDS, read_numbers, refuse_missing_value_codes
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing, warn

if TYPE_CHECKING:
    from geokrige_gis.io.layers import Layer, LayerOptions

_PART = r"([0-9]+(?:[.,][0-9]+)?)"
_ANGLE = (
    rf"^([-+NSEW]?)\s*{_PART}(?:(?:\s*[°º:]\s*|\s+){_PART}(?:(?:\s*['′’:]\s*|\s+){_PART})?)?[\s°º'′’\"″”]*([NSEW]?)$"
)


def coordinate_columns_of(layer: "Layer", options: "LayerOptions", kind: str) -> CoordinateColumns | None:
    """None where the geometries are in a column of WKT."""
    has_fallback = all(name and layer.find(name) for name in options.fallback_xy)
    x, y = options.fallback_xy if has_fallback else (options.x, options.y)
    names = list(layer.attributes.columns)
    if geometry_column(names) is not None and kind == "Polygon" and not options.x:
        return None
    if x and y:
        x, y = layer.column(x).name, layer.column(y).name
        if x == y:
            raise InputError(f"--x and --y are both '{x}'. Name two different columns.")
        if any((pair.x, pair.y) == (y, x) and pair.in_degrees for pair in coordinate_pairs([x, y])):
            warn(f"--x is the longitude and --y the latitude, but they are '{x}' and '{y}'. Check that this is meant.")
        return CoordinateColumns(x, y, are_degrees(x, y))
    pairs = coordinate_pairs(names)
    pairs = [pair for pair in pairs if pair.in_degrees == options.prefer_degrees] or pairs
    if not pairs and geometry_column(names) is None:
        raise InputError(
            f"No coordinates were found in {layer.name}. Name them with --x and --y. Its columns are: {listing(names)}."
        )
    if rivals := rival_names(pairs):
        raise InputError(f"The coordinates of {layer.name} could be any of {listing(rivals)}. Give --x and --y.")
    return pairs[0] if pairs else None


def without_remarks(layer: "Layer", columns: CoordinateColumns) -> "Layer":
    """A row of units under the header, or a note at the foot, has words and no digits for coordinates."""
    x, y = (layer.column(name).astype("string").fillna("") for name in columns[:2])
    wordy = ~x.str.contains("[0-9０-９]").to_numpy(bool)
    wordy[wordy] = ~y[wordy].str.contains("[0-9０-９]").to_numpy(bool)
    remarks = wordy.copy()
    remarks[wordy] = ~np.all([each[wordy].str.strip().str.lower().isin(MISSING_WORDS) for each in (x, y)], axis=0)
    if not remarks.any() or wordy.all():
        return layer
    warn(f"Skipped {layer.row_word} {listing(layer.row_numbers[remarks], 5)} of {layer.name}: words, not coordinates.")
    return layer.take(~remarks)


def with_points(layer: "Layer", columns: CoordinateColumns) -> "Layer":
    x, y = (_coordinate(layer, name, columns.in_degrees) for name in columns[:2])
    points = shapely.points(x, y)
    points[np.isnan(x) | np.isnan(y)] = None
    return replace(layer, geometries=points, crs=WGS84 if columns.in_degrees else None, coordinate_columns=columns)


def with_wkt(layer: "Layer") -> "Layer":
    name = geometry_column(layer.attributes.columns)
    texts = layer.column(str(name)).astype("string").fillna("").str.strip()
    codes = texts.str.extract(r"(?i)^SRID=(\d+);")[0].dropna().unique()
    if len(codes) > 1:
        raise InputError(f"The geometries of {layer.name} are in several CRSs: {listing(codes)}. Convert them to one.")
    missing = texts.str.lower().isin(MISSING_WORDS).to_numpy(bool)
    bare = texts.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(object)
    geometries = shapely.from_wkt(np.where(missing, None, bare), on_invalid="ignore")
    if (broken := shapely.is_missing(geometries) & ~missing).any():
        row = int(np.argmax(broken))
        raise InputError(f"'{bare[row][:40]}' at {layer.place(row)} is not WKT. Correct it, or give --x and --y.")
    crs = horizontal(f"EPSG:{codes[0]}") if len(codes) else None
    return replace(layer, attributes=layer.attributes.drop(columns=name), geometries=geometries, crs=crs)


def _coordinate(layer: "Layer", name: Any, in_degrees: bool) -> Floats:
    column = layer.column(name)
    if in_degrees and not pd.api.types.is_numeric_dtype(column):
        column = _with_decimal_degrees(column)
    # --nodata 0 is meant for the values; a sample on an axis still has a place.
    style = replace(layer.style, nodata=tuple(code for code in layer.style.nodata if code.strip("-0.,")))
    values = read_numbers(column, style, layer.place)
    refuse_missing_value_codes(values, name, style, layer.place)
    return values


def _with_decimal_degrees(column: pd.Series) -> pd.Series:
    """Convert what GPS units display, such as 35°03'13.3"S or S 35 03.222. Other cells stay as they are."""
    texts = column.astype("string").fillna("")
    if not (marked := texts.str.contains("[°º:NSEW]").to_numpy(bool)).any():
        return column
    parts = texts[marked].str.strip().str.extract(_ANGLE).fillna("")
    degrees, minutes, seconds = (parts[each].str.replace(",", ".").replace("", "0").astype(float) for each in (1, 2, 3))
    side = parts[0] + parts[4]
    valid = ((parts[1] != "") & (minutes < 60) & (seconds <= 60) & (side.str.len() <= 1)).to_numpy(bool)
    angles = (degrees + minutes / 60 + seconds / 3600) * np.where(side.isin(["-", "S", "W"]), -1, 1)
    cells = column.to_numpy(object, copy=True)
    cells[np.flatnonzero(marked)[valid]] = angles.to_numpy()[valid]
    return pd.Series(cells, name=column.name, dtype=object)
