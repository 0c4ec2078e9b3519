"""Delimited text and workbooks, read as named columns of cells, each as it was written."""

import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.arrow import TEXT
from geokrige_gis.io.cells.numbers import MISSING_WORDS, evident_marks, readable, tidy
from geokrige_gis.io.tables.delimited import TextFile, lines_of, separator_of, split
from geokrige_gis.io.tables.geoeas import geoeas_header
from geokrige_gis.io.tables.headers import HEAD_ROWS, Row, header_row, is_blank, is_data, summary_rows
from geokrige_gis.io.tables.workbooks import workbook_rows
from geokrige_gis.runtime.arrays import Integers
from geokrige_gis.runtime.errors import InputError, counted, listing, warn

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".tab", ".dat", ".xyz", ".psv", ".prn", ".out", ".gslib", ".geoeas"),
    *_WORKBOOK_SUFFIXES,
)
MOST_BYTES = 1_000_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 16_384
_CELLS_AT_ONCE = 50_000
_ROWS_SHOWING_THE_MARK = 5000
_COLUMNS_SHOWING_THE_MARK = 300
_BYTES_SHOWING_THE_FORMAT = 10_000
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")
"""Unlike a spreadsheet's #DIV/0! or #N/A."""
_MOSTLY_NUMBERS = 0.8


@dataclass(frozen=True, eq=False)
class Table:
    cells: pd.DataFrame
    lines: Integers
    """Where each row stands in the file, from 1."""
    separator: str | None
    """None for a workbook."""
    has_names: bool
    """Otherwise the columns are called 1, 2, 3 and so on."""
    gaps: tuple[int, ...] = ()
    """The columns that follow a wholly empty one."""

    def usual_decimal(self) -> str | None:
        """The decimal mark, if the numeric columns show one and no other."""
        marks: set[str] = set()
        for _, column in self.cells.iloc[:_ROWS_SHOWING_THE_MARK, :_COLUMNS_SHOWING_THE_MARK].items():
            written = column if self.separator else column[[isinstance(cell, str) for cell in column]]
            texts = tidy(written.astype("string"))
            with_point, with_comma = readable(texts)
            if (with_point | with_comma).sum() >= _MOSTLY_NUMBERS * (~texts.str.lower().isin(MISSING_WORDS)).sum():
                marks |= evident_marks(with_point, with_comma)
        return marks.pop() if len(marks) == 1 else None


def read_table(
    path: Path, *, sheet: str | None, encoding: str | None, hints: Sequence[str], located: bool = True
) -> Table:
    """`hints` are column names that the caller expects, the value's first; they help to find the header.

    A table that is not `located` has its coordinates elsewhere.
    """
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"'{path.name}' is over {MOST_BYTES / 1e9:g} GB, too large for a table. Split it or thin it.")
    if path.suffix.lower() in _WORKBOOK_SUFFIXES and not _is_text_called_xls(path):
        return _read_workbook(path, sheet, hints, located)
    if sheet is not None:
        raise InputError(f"'{path.name}' is a text table and has no layers. Leave out --layer.")
    text = TextFile.scan(path, encoding)
    if text.line_count > MOST_ROWS + HEAD_ROWS:
        raise InputError(f"'{path.name}' has more than {MOST_ROWS:,} rows. Split it or thin it.")
    names, skipped = geoeas_header(lines_of(text)) or (None, 0)
    separator = separator_of(itertools.islice(lines_of(text), skipped, None), hints)
    lines = ("\n" if number < skipped else line for number, line in enumerate(lines_of(text)))
    header, first_line, body = _header_and_body(split(lines, separator, path.name), path.name, hints, names)
    cells = text.regular_cells(separator, first_line, header)
    if cells is None:
        cells = _packed(_of_equal_width(body, len(header), path.name, separator), len(header))
    return _finished(cells, header, path.name, separator)


def _is_text_called_xls(path: Path) -> bool:
    """Loggers and web pages give tab-separated text that extension, so that Excel opens it."""
    with path.open("rb") as file:
        start = file.read(_BYTES_SHOWING_THE_FORMAT)
    return path.suffix.lower() == ".xls" and b"\t" in start and not start.startswith((b"\xd0\xcf", b"PK", b"<"))


def _read_workbook(path: Path, sheet: str | None, hints: Sequence[str], located: bool) -> Table:
    header, _, body = _header_and_body(iter(workbook_rows(path, sheet, hints, located)), path.name, hints)
    rows = dict(body)
    width = max(map(len, [header, *rows.values()]))
    padded = [(*cells, *[None] * (width - len(cells))) for cells in rows.values()]
    return _finished(pd.DataFrame(padded, index=list(rows), dtype=object), header, path.name, None)


def _header_and_body(
    rows: Iterator[Row], name: str, hints: Sequence[str], known: Sequence[str] | None = None
) -> tuple[Sequence[Any], int, Iterator[Row]]:
    """The header's cells, which are blank where there is none; the line on which the body starts; and the body."""
    head = []
    for row in itertools.islice(rows, HEAD_ROWS):
        if len(row[1]) > MOST_COLUMNS:
            raise InputError(f"'{name}' has more than {MOST_COLUMNS:,} columns. Give one sample on each row.")
        head.append(row)
    if not head:
        raise InputError(f"'{name}' is empty. Choose another file.")
    if known:
        return known, head[0][0], itertools.chain(head, rows)
    header = header_row([cells for _, cells in head], hints)
    if header is None:
        widths = [len(cells) if is_data(cells) and not _COMMENT.match(str(cells[0])) else 0 for _, cells in head]
        if not any(widths):
            raise InputError(f"'{name}' has no row of column names, and no numbers. Give a table such as x,y,value.")
        width = statistics.mode(filter(None, widths))
        start = next(index for index, width in enumerate(widths) if width)
        return [""] * width, head[start][0], itertools.chain(head[start:], rows)
    written = head[header][1]
    # Files joined end to end repeat their header.
    body = (row for row in itertools.chain(head[header + 1 :], rows) if row[1] != written)
    if (first := next(body, None)) is None:
        raise InputError(f"'{name}' has column names but no rows under them. Choose another file.")
    return written, first[0], itertools.chain([first], body)


def _finished(table: pd.DataFrame, written: Sequence[Any], name: str, separator: str | None) -> Table:
    """Name the columns of cells that are indexed by their lines."""
    lines = table.index.to_numpy()
    table = table.reset_index(drop=True)
    if totals := summary_rows(table):
        warn(f"Skipped {'line' if separator else 'row'} {listing(lines[-totals:])} of '{name}': totals, not samples.")
        table = table.iloc[:-totals]
        lines = lines[:-totals]
    titles = {index: " ".join(str(cell).split()) for index, cell in enumerate(written) if not is_blank(cell)}
    kept = [index for index in table if index in titles or table[index].astype("string").str.strip().str.len().any()]
    names = [titles.get(index, f"column_{index + 1}") if titles else str(index + 1) for index in kept]
    gaps = tuple(int(gap) + 1 for gap in np.flatnonzero(np.diff(kept) > 1))
    return Table(table[kept].set_axis(names, axis=1), lines, separator, bool(titles), gaps)


def _of_equal_width(rows: Iterable[Row], width: int, name: str, separator: str) -> Iterator[Row]:
    """Drop comments, and pad short rows. A row whose cells may have slipped into other columns is refused."""
    short = []
    for row in rows:
        line, cells = row
        if len(cells) == width:
            yield row
        elif separator == " " and len(joined := _with_hemispheres_joined(cells)) == width:
            yield line, joined
        elif not cells[0].startswith("#"):
            if not all(map(is_blank, cells[width:])) or (separator == " " and is_data(cells)):
                raise InputError(
                    f"Line {line} of '{name}' has {len(cells)} fields but the table has {width} columns. Check it "
                    "for a missing field, or for an unquoted separator such as a decimal comma."
                )
            if len(cells) < width and is_data(cells):
                short.append(line)
            yield line, (*cells, *[""] * width)[:width]
    if short:
        warn(f"'{name}' has {counted(len(short), 'row')} with fewer fields than the header, first at line {short[0]}.")


def _with_hemispheres_joined(cells: Sequence[str]) -> list[str]:
    """Between spaces, 5210.38 N is two cells under one name."""
    letters = [index for index, cell in enumerate(cells) if cell in ("N", "S", "E", "W")]
    if len(letters) != 2 or letters[1] - letters[0] != 2:
        return list(cells)
    # One angle stands between the letters. The other, before or after them, has as many decimals.
    decimals = [len(re.sub(r"^[0-9]*[.,]?", "", cell)) for cell in (*cells, "")]
    first, last = letters
    is_before, is_after = (decimals[index] == decimals[first + 1] for index in (first - 1, last + 1))
    if is_before == is_after or not decimals[first + 1]:
        return list(cells)
    start = first - is_before
    return [*cells[:start], cells[start] + cells[start + 1], cells[start + 2] + cells[start + 3], *cells[start + 4 :]]


def _packed(rows: Iterator[Row], width: int) -> pd.DataFrame:
    """Packed into Arrow a few rows at a time: as Python strings, the cells would take five times the memory."""
    parts = [pd.DataFrame(index=np.empty(0, np.int64), columns=range(width), dtype=TEXT)]
    while batch := list(itertools.islice(rows, max(_CELLS_AT_ONCE // width, 100))):
        numbers, cells = zip(*batch, strict=True)
        columns = (pd.array(texts, TEXT) for texts in zip(*cells, strict=True))
        parts.append(pd.DataFrame(dict(enumerate(columns)), index=np.array(numbers)))
    return pd.concat(parts)
