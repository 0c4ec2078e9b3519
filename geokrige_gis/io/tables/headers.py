"""Telling a table's header from the titles above it, and its data from the totals below."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import pandas as pd

from geokrige_gis.io.sources import plain
from geokrige_gis.io.tables.coordinate_columns import coordinate_pairs, geometry_column, plausible_pairs

HEAD_ROWS = 100
"""The header is looked for among this many rows."""
WKT_START = re.compile(r"\s*(?:SRID=\d+;)?(?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*Z?M?\s*\(", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"\s*[-+−<]?[.,]?\d[\d.,'’\u00a0\u202f]*(?:[eE][-+]?\d+|D[-+]\d+)?\s*")
_ANGLE_LIKE = re.compile(r"\s*[NSEW]?\s*\d+(?:[.,]\d{2,}|°[\d\s.,'′\"″]*)\s*[NSEW]?\s*")
_HEMISPHERES = ("n", "e", "north", "east")
_TOTALS = re.compile(
    r"(?:grand |sub)?total[es]?|sum(?:me|a|a total)?|somme|gesamt|totaal|mean|average|avg|mittelwert|moyenne|m[eé]dia"
    r"|promedio|gemiddelde"
)
_STATISTICS = re.compile(r"min(?:imum)?|max(?:imum)?|median|count|n|sd|cv|st(?:andar)?d?\.? ?(?:dev(?:iation)?)?")
_FOOT_ROWS = 12
_LONGEST_NAME = 200
_MANY_CELLS = 100
_LETTER = re.compile(r"[^\W\d]")

Row = tuple[int, Sequence[Any]]
"""Where a row stands in its file, from 1, and its cells."""


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real) or (
        isinstance(cell, str) and bool(_NUMBER_LIKE.fullmatch(cell) or _ANGLE_LIKE.fullmatch(cell))
    )


def is_data(cells: Sequence[Any]) -> bool:
    return sum(map(is_number, cells)) >= 2 or any(isinstance(cell, str) and WKT_START.match(cell) for cell in cells)


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


def header_signs(cells: Sequence[Any], hints: Sequence[str]) -> int:
    """How many signs there are that this row is the header. `hints` are names that the caller expects."""
    if len(cells) > _MANY_CELLS:
        # Readings that run across the sheet are passed over quickly.
        cells = [*cells[:_MANY_CELLS], *filter(_LETTER.search, map(str, cells[_MANY_CELLS:]))]
    names = [cell for cell in cells if isinstance(cell, str) and len(cell) < _LONGEST_NAME]
    if sum(is_number(cell) and not str(cell).strip().isdecimal() for cell in cells) >= 2:
        names = [name for name in names if plain(name) not in _HEMISPHERES]
    located = 2 if coordinate_pairs(names) or geometry_column(names) is not None else bool(plausible_pairs(names))
    # A number among the hints may be a column's position, which any row could hold.
    spellings = {spelling for name in map(plain, names) for spelling in (name, re.sub(r" ?[(\[].*[)\]]$", "", name))}
    return located + len({plain(hint) for hint in hints if located or not hint.isdecimal()} & spellings)


def header_row(rows: Sequence[Sequence[Any]], hints: Sequence[str]) -> int | None:
    """The first row with the most known names; failing that, the fullest row above the data. None without one."""
    signs = [header_signs(cells, hints) for cells in rows]
    if max(signs, default=0) >= 2:
        return signs.index(max(signs))
    first_data = next((index for index, cells in enumerate(rows) if is_data(cells)), len(rows))
    filled = [
        (sum(not is_blank(cell) for cell in cells), signs[index]) for index, cells in enumerate(rows[:first_data])
    ]
    if not filled or max(filled)[0] < 2:
        # A header of years looks like data.
        return first_data if signs[first_data : first_data + 1] == [1] and hints else None
    header = filled.index(max(filled))
    # Whoever counts columns expects no names, so a line that does not fit the data is a title.
    is_title = first_data < len(rows) and len(rows[header]) != len(rows[first_data])
    return None if is_title and any(map(str.isdecimal, hints)) else header


def summary_rows(table: pd.DataFrame) -> int:
    """How many rows at the foot are labelled Total, Mean and the like, and so are no samples."""
    labels: list[tuple[int, Any, str]] = []
    for cells in table.tail(_FOOT_ROWS).to_numpy(object)[::-1]:
        column = next(index for index, cell in enumerate(cells) if not is_blank(cell))
        word = plain(cells[column]).rstrip(":. ")
        if _TOTALS.fullmatch(word) or _STATISTICS.fullmatch(word):
            labels.append((column, cells[column], word))
        elif not labels and not is_data(cells):
            labels.append((column, None, ""))
        else:
            break
    above = table.iloc[: len(table) - len(labels)]
    # A word that the column also holds higher up is a category, such as total against available phosphorus.
    is_category = any(label is not None and above.iloc[:, column].isin([label]).any() for column, label, _ in labels)
    return len(labels) if len(above) and not is_category and any(_TOTALS.fullmatch(word) for *_, word in labels) else 0
