"""The types of a table's columns, which its file does not tell."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.numbers import MISSING_WORDS, NumberStyle, read_numbers, readable, tidy
from geokrige_gis.runtime.arrays import Booleans
from geokrige_gis.runtime.errors import InputError, warn


def typed(column: pd.Series, style: NumberStyle) -> pd.Series:
    """For outputs: numbers where the whole column is numbers and nothing would be lost, otherwise as written."""
    texts, numeric, empty = _kinds(column)
    # Leading zeros and very long digit strings are identifiers, which a number would damage.
    if numeric.any() and (numeric | empty).all() and not texts.str.fullmatch(r"0\d+|[-+]?\d{16,}").any():
        try:
            values = read_numbers(column, replace(style, nodata=()), str)
        except InputError:
            return column.astype("string")
        numbers = pd.Series(values, index=column.index, name=column.name)
        whole = texts[numeric].str.fullmatch(r"[-+]?\d+").all()
        return numbers.astype("Int64" if empty.any() else "int64") if whole else numbers
    inferred = column.infer_objects()
    return inferred if pd.api.types.is_datetime64_any_dtype(inferred) else column.astype("string").replace("", None)


def comparable(column: pd.Series, style: NumberStyle) -> list[object]:
    """For --where: each cell as a number, as text, or as None where it is missing."""
    if pd.api.types.is_datetime64_any_dtype(column := column.infer_objects()):
        column = column.astype("string").str.removesuffix(" 00:00:00")
    if pd.api.types.is_integer_dtype(column) and not style.nodata:
        return list(column.to_numpy(object, na_value=None))
    texts, numeric, empty = _kinds(column)
    cells = column.astype("string").str.strip().to_numpy(object, na_value=None)
    # "None" is a common treatment, so only a column of numbers has words for "missing".
    cells[empty if numeric.any() else (texts == "").to_numpy(bool)] = None
    if pd.api.types.is_numeric_dtype(column):
        numeric = ~empty
    elif numeric.sum() > (words := ~numeric & ~empty).sum() > 0:
        warn(f"'{column.name}' holds text such as '{texts[words].iloc[0]}', which --where ranks above every number.")
    # SQLite itself reads long identifiers, without rounding them.
    numeric = numeric & ~texts.str.fullmatch(r"\d{16,}").to_numpy(bool)
    rows = np.flatnonzero(numeric)
    values = read_numbers(column.iloc[rows], style, lambda row: f"row {rows[row] + 1}")
    cells[rows] = values
    cells[rows[np.isnan(values)]] = None
    return list(cells)


def _kinds(column: pd.Series) -> tuple[pd.Series, Booleans, Booleans]:
    """The tidy texts, which of them are numbers, and which are missing."""
    texts = tidy(column.astype("string").fillna(""))
    return texts, np.logical_or(*readable(texts)), texts.str.lower().isin(MISSING_WORDS).to_numpy(bool)
