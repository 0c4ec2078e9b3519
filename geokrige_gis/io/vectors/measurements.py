"""A column of measurements as a laboratory reports it, brought to one unit."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.missing_codes import refuse_codes
from geokrige_gis.io.cells.numbers import (
    MISSING_WORDS,
    NOT_DETECTED,
    censored_sides,
    read_numbers,
    tidy,
    with_plain_limits,
)
from geokrige_gis.io.cells.units import Conversion, conversion, looks_like_a_unit, unit_in_header
from geokrige_gis.io.sources import plain
from geokrige_gis.io.vectors.companions import LIMIT, QUALIFIER, companions, unit_column
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, listing, warn

MOST_UNITS = 20
_WITH_A_UNIT = r"^(.*?[0-9]\)?) ?((?:[^0-9 .,)(+eE-]|[eE][a-zA-Z]).*)$"
_MARKS_OF_NON_DETECTS = {"flag": ("<", "nd", "u", "uj", "<lod", "<loq", "bdl"), "detect": ("n", "no", "false", "nd")}


class Measurements(NamedTuple):
    values: Floats
    sides: Integers | None
    """Under --censored model: −1 below a detection limit, 1 above one, and otherwise 0."""
    unit: str | None
    scales: Floats
    """What each row's number was multiplied by."""


def read_measurements(layer: Layer, name: str, wanted: str | None = None) -> Measurements:
    """In the unit `wanted`, the header's or the commonest. A row's own is in its cell, a column or the header."""
    cells = layer.column(name).reset_index(drop=True)
    cells, units = _apart_from_units(cells, _units_of_rows(layer, cells.name))
    cells, units = _with_limits(layer, cells, units)
    values = read_numbers(cells, layer.style, layer.place)
    units[np.isnan(values)] = None
    labels = pd.Series(units).value_counts(sort=False).sort_values(ascending=False, kind="stable").index.tolist()
    if len(labels) > MOST_UNITS:
        raise InputError(f"'{cells.name}' has over {MOST_UNITS} units. Keep one substance with --where.")
    in_header = unit_in_header(cells.name)
    unit = wanted or (in_header if in_header in labels else next(iter(labels), None))
    conversions = {label: _conversion(layer, cells.name, units, label, str(unit)) for label in labels}
    if (unstated := pd.isna(units) & ~np.isnan(values)).any() and len(set(conversions.values())) > 1:
        raise InputError(
            f"'{cells.name}' has no unit at {layer.place(int(unstated.argmax()))}, while other rows are in "
            f"{listing(labels)}. Fill it in, or leave the row out with --where."
        )
    row_conversions = np.tile(next(iter(conversions.values()), Conversion()), (len(values), 1))
    for label in labels[1:]:
        row_conversions[units == label] = conversions[label]
    scales, shifts = row_conversions.T
    for scale in {found.scale for found in conversions.values()} or {1.0}:
        refuse_codes(np.where(scales == scale, values, np.nan), cells.name, layer.style, layer.place)
    if len(set(conversions.values())) > 1:
        others = [label for label in labels if conversions[label] != Conversion()]
        count = counted(int(pd.Series(units).isin(others).sum()), "value")
        warn(f"'{cells.name}' is in several units: {count} in {listing(others)} were converted to {unit}.")
    sides = censored_sides(cells) if layer.style.censored == "model" else None
    return Measurements(values * scales + shifts, sides, unit, scales)


def _conversion(layer: Layer, name: Any, units: Any, label: str, unit: str) -> Conversion:
    found = conversion(label, unit)
    # A remark such as "as N" may be left out of an option, but rows that differ in it are not alike.
    if found is None or not all(conversion(unit, label) for unit in pd.Series(units).dropna().unique()):
        rivals = [unit] if found is None else pd.Series(units[units != label]).dropna().unique()
        raise InputError(
            f"'{name}' is in {label} at {layer.place(int(np.argmax(units == label)))}, which cannot be converted to "
            f"{listing(rivals)}. Keep the rows of one unit with --where, correct the unit, or give --value-units a "
            "unit of the same kind."
        )
    return found


def _units_of_rows(layer: Layer, name: Any) -> Any:
    in_header = unit_in_header(name)
    units = np.full(len(layer), in_header, object)
    column, is_own = unit_column(layer, name)
    if column is None:
        return units
    labels = layer.labels(column)
    if is_own:
        return np.where(pd.isna(labels), units, labels)
    if not in_header and len(distinct := pd.Series(labels).dropna().unique()) > 1:
        warn(
            f"'{column}' holds {listing(distinct, 4)}, and is taken to describe another column than '{name}'. If it "
            f"describes this one, call it '{name} unit'."
        )
    return units


def _texts(cells: pd.Series) -> pd.Series:
    return tidy(cells.astype("string").fillna(""))


def _replaced(cells: pd.Series, rows: Booleans, texts: Any) -> pd.Series:
    """A workbook's other cells stay numbers, whose decimal mark is in no doubt."""
    cells = cells.astype(object)
    cells[rows] = np.asarray(texts, object)
    return cells


def _apart_from_units(cells: pd.Series, units: Any) -> tuple[pd.Series, Any]:
    """For cells such as 12 mg/l."""
    if pd.api.types.is_numeric_dtype(cells) or not cells.astype("string").str.contains("[a-df-zA-DF-Z%‰°]").any():
        return cells, units
    parts = with_plain_limits(_texts(cells)).str.extract(_WITH_A_UNIT)
    known = [word for word in parts[1].dropna().unique()[: 10 * MOST_UNITS] if looks_like_a_unit(word)]
    if not (rows := parts[1].isin(known).to_numpy(bool)).any():
        return cells, units
    return _replaced(cells, rows, parts[0][rows]), np.where(rows, parts[1].to_numpy(object), units)


def _with_limits(layer: Layer, cells: pd.Series, units: Any) -> tuple[pd.Series, Any]:
    """Non-detects that other columns mark, or give the limit of, written as <LIMIT."""
    flagged = _flagged(layer, cells.name)
    limit_names = companions(layer, cells.name, LIMIT)[0]
    if not (flagged.any() or limit_names):
        return cells, units
    texts = with_plain_limits(_texts(cells)).str.lower()
    is_code = texts.isin(layer.style.nodata).to_numpy(bool)
    is_empty = texts.isin(MISSING_WORDS).to_numpy(bool)
    if (rows := flagged & texts.str.match("[0-9.,]").to_numpy(bool) & ~is_code).any():
        cells = _replaced(cells, rows, _below(cells[rows], layer))
    unknown = (texts.str.fullmatch(NOT_DETECTED).to_numpy(bool) | (flagged & is_empty)) & ~is_code
    for word in texts[unknown].unique() if limit_names else ():
        named = [name for name in limit_names if word.strip("<b ") and word.strip("<b ") in plain(name)]
        if len(choices := named or limit_names) > 1:
            raise InputError(
                f"The limit of '{word.upper()}' in '{cells.name}' could be in any of {listing(choices)}. Call the "
                f"right column '{cells.name} limit'."
            )
        limits = layer.column(choices[0]).reset_index(drop=True)
        limits, own_units = _apart_from_units(limits, _units_of_limits(layer, choices[0]))
        rows = unknown & (texts == word).to_numpy(bool) & _texts(limits).str.contains("[0-9]").to_numpy(bool)
        cells = _replaced(cells, rows, _below(limits[rows], layer))
        units = np.where(rows & ~pd.isna(own_units), own_units, units)
    return cells, units


def _units_of_limits(layer: Layer, name: Any) -> Any:
    column, is_own = unit_column(layer, name)
    return layer.labels(column) if is_own else np.full(len(layer), unit_in_header(name), object)


def _below(limits: pd.Series, layer: Layer) -> list[str]:
    """A number that is stored as one gets an exponent, so that its point cannot be taken for a thousands separator."""
    mark = layer.style.decimal or "."
    return [
        "<" + (limit.strip("< ") if isinstance(limit, str) else f"{limit:.15e}".replace(".", mark)) for limit in limits
    ]


def _flagged(layer: Layer, name: Any) -> Booleans:
    flagged = np.zeros(len(layer), bool)
    names, is_own = companions(layer, name, QUALIFIER)
    for marking in names if is_own else ():
        marks = _MARKS_OF_NON_DETECTS["detect" if re.search("detect", plain(marking)) else "flag"]
        rows = _texts(layer.column(marking)).str.lower().isin(marks).to_numpy(bool)
        if rows.any() and layer.style.censored is None:
            warn(
                f"'{marking}' marks {counted(int(rows.sum()), 'row')} of '{name}' as not detected, but the numbers are "
                "taken as measured. Add --censored model."
            )
        else:
            flagged |= rows
    return flagged
