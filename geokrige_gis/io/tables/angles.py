"""Longitudes and latitudes as GPS units write them: 35°03'13.3"S, S 35 03.222, and NMEA's 3503.222S."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.numbers import MISSING_WORDS
from geokrige_gis.io.sources import plain
from geokrige_gis.io.tables.coordinate_columns import CoordinateColumns

_PART = r"([0-9]+(?:[.,][0-9]+)?)"
_ANGLE = (
    rf"^([-+NSEW]?)\s*{_PART}(?:(?:\s*[°º:]\s*|\s+){_PART}(?:(?:\s*['′’:]\s*|\s+){_PART})?)?[\s°º'′’\"″”]*([NSEW]?)$"
)
_MINUTES = r"[0-5][0-9](?:[.,][0-9]+)?"
_NMEA = rf"[0-9]{{1,2}}{_MINUTES}\s*[NS]|[0-9]{{2,3}}{_MINUTES}\s*[EW]"
"""Too many digits for decimal degrees. The other coordinate may have lost its leading zeros, and then not show it."""
_SURELY_A_LATITUDE = r"(?:[0-9]{1,2}\s*[°º].*|[0-8]?[0-9][0-5][0-9][.,][0-9]{3,}\s*)[NS]"
"""Unlike the 1250N of a local grid."""
_SIDES = {"N": "NS", "S": "NS", "E": "EW", "W": "EW", "NORTH": "NS", "SOUTH": "NS", "EAST": "EW", "WEST": "EW"}
_NAMES_A_HEMISPHERE = re.compile(r"hemi|(?:lat|lon).*(?:dir|ref|ind|sign|ns|ew)|^[ne][\W_]?[sw](?![a-z])")
_COUNTED_TOWARDS = {"NS": re.compile(r"[\W_](s)(?:outh)?[)\]]?$"), "EW": re.compile(r"[\W_](w)(?:est)?[)\]]?$")}
"""As in "Longitude (°W)"."""
_TELLING_ROWS = 200
"""Enough to show how a column is written."""


def axis_of_letters(column: pd.Series) -> str | None:
    """Either "NS" or "EW", for a column that holds nothing but hemispheres."""
    axes = {_SIDES.get(text) for text in _shown(column)}
    return axes.pop() if len(axes) == 1 else None


def holds_latitudes(table: pd.DataFrame, name: Any) -> bool:
    """Whether the cells show it, whatever the column is called."""
    letters = _hemispheres(table, name, "NS")
    shown = _letter_last(_shown(_joined(table[name].head(_TELLING_ROWS), letters)))
    return bool(len(shown)) and bool(shown.str.fullmatch(_SURELY_A_LATITUDE).mean() > 0.5)


def in_decimal_degrees(table: pd.DataFrame, columns: CoordinateColumns) -> list[pd.Series]:
    """The two columns with their angles converted. Other cells stay as they are."""
    axes = {columns.x: "EW", columns.y: "NS"}
    # Letters in front of just one of the two may be an aspect or a side of the road.
    in_front = all(_hemispheres(table, name, axis) is not None for name, axis in axes.items())
    pair = [_joined(table[name], _hemispheres(table, name, axis, in_front)) for name, axis in axes.items()]
    is_nmea = any(2 * _letter_last(shown).str.fullmatch(_NMEA).sum() > len(shown) for shown in map(_shown, pair))
    return [_converted(column, is_nmea) for column in pair]


def _texts(column: pd.Series) -> pd.Series:
    return column.astype("string").fillna("").str.strip().str.upper()


def _shown(column: pd.Series) -> pd.Series:
    texts = _texts(column.head(_TELLING_ROWS))
    return texts[~texts.str.lower().isin(MISSING_WORDS).to_numpy(bool)]


def _letter_last(texts: pd.Series) -> pd.Series:
    return texts.str.replace(r"^([NSEW])\s*(.*)$", r"\2\1", regex=True)


def _hemispheres(table: pd.DataFrame, name: Any, axis: str, in_front: bool = True) -> pd.Series | None:
    """The column of letters beside the coordinate or named as such; or else the letter in the coordinate's name."""
    names = list(table.columns)
    own = names.index(name)
    beside = [own + 1, own - 1] if in_front else [own + 1]
    named = [index for index, name in enumerate(names) if _NAMES_A_HEMISPHERE.search(plain(name))]
    for index in *beside, *named:
        if 0 <= index < len(names) and axis_of_letters(table.iloc[:, index]) == axis:
            return table.iloc[:, index]
    side = _COUNTED_TOWARDS[axis].search(plain(name))
    if side and not _texts(table[name]).str.match("[-−]").any():
        return pd.Series(side[1], index=table.index)
    return None


def _joined(column: pd.Series, letters: pd.Series | None) -> pd.Series:
    """A number that has a minus sign or a letter already takes no other."""
    if letters is None:
        return column
    texts = _texts(column)
    sides = _texts(letters.head(len(column)))
    takes_one = (texts.str.fullmatch("[0-9][^NSEW]*") & sides.isin(_SIDES)).to_numpy(bool)
    return column.astype(object).mask(takes_one, (texts + sides.str[:1]).to_numpy(object))


def _converted(column: pd.Series, is_nmea: bool) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    if not (marked := column.astype("string").fillna("").str.contains("[°º:NSEWnsew]").to_numpy(bool)).any():
        return column
    texts = _texts(column[marked])
    parts = texts.str.extract(_ANGLE).fillna("")
    degrees, minutes, seconds = (
        parts[group].str.replace(",", ".").replace("", "0").astype(float) for group in (1, 2, 3)
    )
    if is_nmea:
        is_packed = ((parts[2] == "") & ~texts.str.contains("[°º]")).to_numpy(bool)
        minutes = minutes.mask(is_packed, degrees % 100)
        degrees = degrees.mask(is_packed, degrees // 100)
    side = parts[0] + parts[4]
    valid = ((parts[1] != "") & (minutes < 60) & (seconds <= 60) & (side.str.len() <= 1)).to_numpy(bool)
    angles = (degrees + minutes / 60 + seconds / 3600) * np.where(side.isin(["-", "S", "W"]), -1, 1)
    cells = column.to_numpy(object, copy=True)
    cells[np.flatnonzero(marked)[valid]] = angles.to_numpy()[valid]
    return pd.Series(cells, name=column.name, dtype=object)
