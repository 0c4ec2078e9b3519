"""Giving a table its geometries, from coordinate columns or from WKT."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.cells.missing_codes import refuse_codes
from geokrige_gis.io.cells.numbers import HUGE, MISSING_WORDS, read_numbers
from geokrige_gis.io.crs import WGS84, horizontal
from geokrige_gis.io.sources import plain
from geokrige_gis.io.tables.angles import axis_of_letters, holds_latitudes, in_decimal_degrees
from geokrige_gis.io.tables.coordinate_columns import (
    CoordinateColumns,
    are_degrees,
    coordinate_pairs,
    geometry_column,
    plausible_pairs,
    rival_names,
)
from geokrige_gis.io.tables.headers import HEAD_ROWS, is_number
from geokrige_gis.io.vectors.layers import Layer, LayerOptions, label_of
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing, warn

_NAMES_A_CRS = re.compile(r"(?:crs)?epsg(?:code|id|crs)?|srid|crs")
_WIDEST_ANGLE = 360
_FEWEST_SERIES = 5
_ROWS_COMPARED = 200
_IN_STEP = 0.7
"""A correlation. Stations that share the weather reach it, and few measurements do with both coordinates."""


def coordinate_columns_of(layer: Layer, options: LayerOptions, kind: str) -> CoordinateColumns | None:
    """None where the geometries are in a column of WKT."""
    has_fallback = all(name is not None and layer.find(name) is not None for name in options.fallback_xy)
    x, y = options.fallback_xy if has_fallback else (options.x, options.y)
    names = list(layer.attributes.columns)
    if geometry_column(names) is not None and kind == "Polygon" and not options.x:
        return None
    if x is not None and y is not None and "" not in (x, y):
        x = layer.column(x).name
        y = layer.column(y).name
        if x == y:
            raise InputError(f"--x and --y are both '{x}'. Name two different columns.")
        if any((pair.x, pair.y) == (y, x) and pair.in_degrees for pair in coordinate_pairs([x, y])):
            warn(f"--x is the longitude and --y the latitude, but they are '{x}' and '{y}'. Check that this is meant.")
        in_degrees = are_degrees(x, y) or _shows_degrees(layer, CoordinateColumns(x, y, False))
        return CoordinateColumns(x, y, in_degrees)
    if not layer.has_names:
        return _by_position(layer)
    pairs = coordinate_pairs(names)
    if is_guess := not pairs and geometry_column(names) is None:
        pairs = plausible_pairs(names)
    pairs = [pair for pair in pairs if pair.in_degrees == options.prefer_degrees] or pairs
    if not pairs and geometry_column(names) is None:
        elsewhere = ", or give the table of its places as --locations" * options.are_samples
        raise InputError(
            f"No coordinates were found in {layer.name}. Name them with --x and --y{elsewhere}. Its columns are: "
            f"{listing(names)}."
        )
    if rivals := rival_names(pairs):
        raise InputError(f"The coordinates of {layer.name} could be any of {listing(rivals)}. Give --x and --y.")
    if not pairs:
        return None
    in_degrees = (pairs[0].in_degrees and not is_guess) or _shows_degrees(layer, pairs[0])
    if is_guess and not in_degrees:
        warn(f"The coordinates of {layer.name} are taken from {listing(pairs[0][:2])}. If not, give --x and --y.")
    return pairs[0]._replace(in_degrees=in_degrees)


def _shows_degrees(layer: Layer, columns: CoordinateColumns) -> bool:
    """By the way they are written, or by names such as VL_LATITUDE over numbers that can be angles."""
    if holds_latitudes(layer.attributes, layer.column(columns.y).name):
        return True
    if CoordinateColumns(columns.x, columns.y, True) not in plausible_pairs(columns[:2]):
        return False
    texts = layer.column(columns.y).astype("string").str.replace(",", ".")
    return not (pd.to_numeric(texts, errors="coerce").abs() > _WIDEST_ANGLE).sum() > len(texts) / 2


def _by_position(layer: Layer) -> CoordinateColumns:
    """The first two columns, hemispheres aside, unless they are evidently something else."""
    table = layer.attributes
    pair = [name for name in table.columns[:4] if not axis_of_letters(table[name])][:2]
    heads = [[str(cell).strip() for cell in table[name].head(HEAD_ROWS)] for name in pair]
    counts_rows = any(
        len(head) > 2 and head == [str(first + row) for row in range(len(head))]
        for head in heads[:1]
        for first in (0, 1)
    )
    if len(pair) < 2 or counts_rows or not all(any(map(is_number, head)) for head in heads):
        raise InputError(
            f"{layer.name} has no row of column names, and does not start with its coordinates. Give their columns by "
            "number, as in --x 2 --y 3."
        )
    if _are_series(table):
        raise InputError(
            f"{layer.name} has no row of column names, and its first columns hold numbers like all the rest, so they "
            "are hardly coordinates. If each column is a station, add a row of their names and give their places as "
            "--locations. If they are coordinates, add --x 1 --y 2."
        )
    if holds_latitudes(table, pair[0]):
        pair.reverse()
    warn(f"{layer.name} has no column names, so x is taken from column {pair[0]} and y from column {pair[1]}.")
    return CoordinateColumns(pair[0], pair[1], holds_latitudes(table, pair[1]))


def _are_series(table: pd.DataFrame) -> bool:
    """Of days by stations, or the reverse: the second column is like the others, and the first is too or counts up."""
    numbers = table.head(_ROWS_COMPARED).astype("string").apply(lambda cells: cells.str.replace(",", "."))
    numbers = numbers.iloc[:, :_ROWS_COMPARED].apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.where(numbers.abs() < HUGE)
    if numbers.shape[1] < _FEWEST_SERIES or len(numbers) < _FEWEST_SERIES or numbers.isna().all().any():
        return False
    low, middle, high = numbers.quantile([0.1, 0.5, 0.9]).to_numpy()
    widths = high - low

    def is_like_the_rest(index: int) -> bool:
        overlaps = np.abs(middle[2:] - middle[index]) <= widths[index]
        is_as_wide = (widths[2:] / 3 <= widths[index]) & (widths[index] / 3 <= widths[2:])
        with np.errstate(all="ignore"):
            in_step = numbers.iloc[:, 2:].corrwith(numbers.iloc[:, index]).to_numpy() > _IN_STEP
        return bool(np.mean((overlaps & is_as_wide) | in_step) >= 0.8)

    return is_like_the_rest(1) and (is_like_the_rest(0) or bool((np.diff(numbers.iloc[:, 0]) > 0).all()))


def without_remarks(layer: Layer, columns: CoordinateColumns) -> Layer:
    """A row of units under the header, or a note at the foot, has words and no digits for coordinates."""
    x, y = (layer.column(name).astype("string").fillna("") for name in columns[:2])
    wordy = ~x.str.contains("[0-9０-９]").to_numpy(bool)
    wordy[wordy] = ~y[wordy].str.contains("[0-9０-９]").to_numpy(bool)
    remarks = wordy.copy()
    remarks[wordy] = ~np.all([cells[wordy].str.strip().str.lower().isin(MISSING_WORDS) for cells in (x, y)], axis=0)
    if not remarks.any() or wordy.all():
        return layer
    warn(f"Skipped {layer.row_word} {listing(layer.row_numbers[remarks], 5)} of {layer.name}: words, not coordinates.")
    return layer.take(~remarks)


def with_points(layer: Layer, columns: CoordinateColumns) -> Layer:
    pair = [layer.column(name) for name in columns[:2]]
    if columns.in_degrees:
        pair = in_decimal_degrees(layer.attributes, columns)
    x, y = (_coordinate(layer, column) for column in pair)
    points = shapely.points(x, y)
    points[np.isnan(x) | np.isnan(y)] = None
    crs = WGS84 if columns.in_degrees else None
    return replace(layer, geometries=points, crs=crs, crs_is_assumed=columns.in_degrees, coordinate_columns=columns)


def with_wkt(layer: Layer) -> Layer:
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


def names_a_crs(name: object) -> bool:
    return bool(_NAMES_A_CRS.fullmatch(re.sub(r"[\W_]", "", plain(name))))


def with_crs_column(layer: Layer) -> Layer:
    """A layer that has no CRS takes the one in a column called EPSG, SRID or CRS."""
    if layer.crs is not None and not layer.crs_is_assumed:
        return layer
    for name, column in layer.attributes.items():
        if not names_a_crs(name):
            continue
        cells = map(label_of, column.astype("string").dropna().unique())
        # A spreadsheet may have set off the code's thousands.
        texts = [re.sub(r"^(\d+)[,. ](\d{3})$", r"\1\2", cell) for cell in cells if cell.lower() not in MISSING_WORDS]
        try:
            found = list(dict.fromkeys(filter(None, map(horizontal, texts))))
        except InputError:
            warn(f"The column '{name}' of {layer.name} holds no known CRS, and is not used.")
            continue
        can_be_degrees = not (np.abs(shapely.bounds(layer.geometries)) > _WIDEST_ANGLE).any()
        # With both degrees and metres in the table, the column may speak of the other pair.
        found = [crs for crs in found if crs.is_geographic == can_be_degrees or (crs.is_projected and not layer.crs)]
        if len(found) > 1:
            raise InputError(
                f"The rows of {layer.name} are in several CRSs: '{name}' is {listing(texts, 5)}. Convert them to one, "
                "or choose one with --where."
            )
        if found:
            return replace(layer, crs=found[0], crs_is_assumed=False)
    return layer


def _coordinate(layer: Layer, column: pd.Series) -> Floats:
    style = layer.style.sparing_zero()
    values = read_numbers(column, style, layer.place)
    refuse_codes(values, column.name, style, layer.place, are_measured=False)
    return values
