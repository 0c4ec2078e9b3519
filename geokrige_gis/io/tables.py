"""Delimited text and Excel workbooks, read as cells: the encoding, the separator and the header row are found here."""

import codecs
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.io.coordinate_columns import coordinate_pairs, geometry_column
from geokrige_gis.io.numbers import MISSING_WORDS, evident_marks, readable, tidy
from geokrige_gis.io.sources import matching_name, plain
from geokrige_gis.runtime.arrays import Integers
from geokrige_gis.runtime.errors import InputError, counted, listing, warn

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xyz", ".psv")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
MOST_BYTES = 1_000_000_000
MOST_ROWS = 5_000_000
_HEAD_ROWS = 100
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER_LIKE = re.compile(r"\s*[-+−<]?[.,]?\d[\d.,'’\u00a0\u202f]*(?:[eE][-+]?\d+)?\s*")
_WKT = re.compile(r"\s*(?:SRID=\d+;)?(?:MULTI)?(?:POINT|POLYGON|LINESTRING)\b", re.IGNORECASE)

_Row = tuple[int, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Table:
    cells: pd.DataFrame
    lines: Integers
    """Where each row stands in the file, from 1."""
    separator: str | None

    def usual_decimal(self) -> str | None:
        """The decimal mark, if the numeric columns show one and no other."""
        marks: set[str] = set()
        for _, column in self.cells.head(5000).items():
            texts = tidy(column[[isinstance(cell, str) for cell in column]].astype("string"))
            with_point, with_comma = readable(texts)
            if (with_point | with_comma).sum() >= 0.8 * (~texts.str.lower().isin(MISSING_WORDS)).sum():
                marks |= evident_marks(with_point, with_comma)
        return marks.pop() if len(marks) == 1 else None


def read_table(path: Path, *, sheet: str | None, encoding: str | None, hints: Sequence[str]) -> Table:
    """`hints` are column names that the caller expects; they help to find the header."""
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"'{path.name}' is over {MOST_BYTES / 1e9:g} GB, too large for a table. Split it or thin it.")
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return _read_workbook(path, sheet, hints)
    if sheet is not None:
        raise InputError(f"'{path.name}' is a text table and has no layers. Leave out --layer.")
    text = _decode(path, encoding)
    declared = re.match(r'"?sep=(.)"?[^\S\r\n]*[\r\n]', text, re.IGNORECASE)
    head = "".join(itertools.islice(io.StringIO(text[:1_000_000], newline=""), _HEAD_ROWS))
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda each: _merit(head, each, hints))
    return _assemble(_split(text, separator, path.name), path.name, hints, separator)


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    name = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if name is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        name = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(name or "utf-8")
    except LookupError:
        raise InputError(f"--encoding '{encoding}' is unknown. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError:
        if name:
            raise InputError(f"'{path.name}' is not valid {name} text. Name its encoding with --encoding.") from None
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(f"'{path.name}' is not UTF-8 and was read as Windows-1252. If names look wrong, set --encoding.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"'{path.name}' is not a text table. Give it the extension of its real format.")
    return text


def _split(text: str, separator: str, name: str) -> Iterator[_Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text.replace("\t", " "))
    csv.field_size_limit(max(csv.field_size_limit(), 50_000_000))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        # A stray quote swallows the rows that follow it.
        swallowed = reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells)
        if swallowed:
            raise InputError(
                f"A quote opened at line {line} of '{name}' is not closed on that row. Remove or close it."
            )
        yield line, cells
        line = reader.line_num + 1


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = cell.splitlines()[1:]
    return not _WKT.match(cell) and any(_is_data(line.split(separator)) for line in later_lines)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) or (isinstance(cell, str) and bool(_NUMBER_LIKE.fullmatch(cell)))


def _is_data(cells: Sequence[Any]) -> bool:
    return sum(map(_is_number, cells)) >= 2 or any(isinstance(cell, str) and _WKT.match(cell) for cell in cells)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _recognised(cells: Sequence[Any], hints: Sequence[str]) -> int:
    """How many signs there are that this row is the header."""
    names = [cell for cell in cells if isinstance(cell, str) and len(cell) < 200]
    located = bool(coordinate_pairs(names)) or geometry_column(names) is not None
    return 2 * located + len({plain(hint) for hint in hints} & set(map(plain, cells)))


def _merit(head: str, separator: str, hints: Sequence[str]) -> tuple[int, int]:
    """The right separator gives a known header, and numbers under it in rows no wider than it."""
    try:
        rows = [cells for _, cells in _split(head, separator, "")]
    except (csv.Error, InputError):
        rows = [line.split(separator) for line in head.splitlines()]
    header = _header_row(rows, hints)
    if header is None:
        return -1, sum(map(_is_data, rows))
    width = len(rows[header])
    numbers = sum(sum(map(_is_number, cells)) for cells in rows[header + 1 :] if not any(cells[width:]))
    return _recognised(rows[header], hints), numbers


def _header_row(rows: Sequence[Sequence[Any]], hints: Sequence[str]) -> int | None:
    """The first row with the most known names; failing that, the fullest row above the data."""
    signs = [_recognised(cells, hints) for cells in rows]
    if max(signs, default=0) >= 2:
        return signs.index(max(signs))
    first_data = next((index for index, cells in enumerate(rows) if _is_data(cells)), len(rows))
    filled = [
        (sum(not _is_blank(cell) for cell in cells), signs[index]) for index, cells in enumerate(rows[:first_data])
    ]
    return filled.index(max(filled)) if filled and max(filled)[0] >= 2 else None


def _assemble(rows: Iterable[_Row], name: str, hints: Sequence[str], separator: str | None) -> Table:
    if separator:
        filled = (row for row in rows if "".join(row[1]).strip())
    else:
        filled = (row for row in rows if not all(map(_is_blank, row[1])))
    head = list(itertools.islice(filled, _HEAD_ROWS))
    if not head:
        raise InputError(f"'{name}' is empty. Choose another file.")
    header = _header_row([cells for _, cells in head], hints)
    if header is None:
        raise InputError(f"'{name}' has no row of column names. Add one above the data, such as x,y,value.")
    written = head[header][1]
    names = ["" if cell is None else " ".join(str(cell).split()) for cell in written]
    width, lines, parts, short = len(names), [], [], []
    body = (row for row in itertools.chain(head[header + 1 :], filled) if row[1] != written)
    while chunk := list(itertools.islice(body, 100_000)):
        for line, cells in (row for row in chunk if len(row[1]) != width and separator):
            if not all(map(_is_blank, cells[width:])) or (separator == " " and _is_data(cells)):
                if str(cells[0]).startswith("#"):
                    continue
                raise InputError(
                    f"Line {line} of '{name}' has {len(cells)} fields but the header has {width}. Check it for a "
                    "missing field, or for an unquoted separator such as a decimal comma."
                )
            if len(cells) < width and _is_data(cells):
                short.append(line)
        chunk = [row for row in chunk if not (str(row[1][0]).startswith("#") and len(row[1]) != width)]
        lines += [line for line, _ in chunk]
        if len(lines) > MOST_ROWS:
            raise InputError(f"'{name}' has more than {MOST_ROWS:,} rows. Split it or thin it.")
        padded = [cells if len(cells) == width else [*cells, *[""] * width][:width] for _, cells in chunk]
        parts.append(pd.DataFrame(padded, columns=range(width), dtype="string" if separator else object))
    if not lines:
        raise InputError(f"'{name}' has column names but no rows under them. Choose another file.")
    if short:
        warn(f"'{name}' has {counted(len(short), 'row')} with fewer fields than the header, first at line {short[0]}.")
    table = pd.concat(parts, ignore_index=True)
    kept = [index for index, title in enumerate(names) if title or not all(map(_is_blank, table[index]))]
    return Table(
        table[kept].set_axis([names[i] or f"column_{i + 1}" for i in kept], axis=1), np.array(lines), separator
    )


def _read_workbook(path: Path, sheet: str | None, hints: Sequence[str]) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    except Exception as error:
        raise InputError(
            f"'{path.name}' cannot be read as an Excel workbook ({error}). Save it again as .xlsx."
        ) from error

    def rows(title: str) -> Iterator[_Row]:
        # Some programs write a wrong size for the sheet, which would cut it short.
        book[title].reset_dimensions()
        return enumerate(book[title].iter_rows(values_only=True), 1)

    try:
        titles = [each.title for each in book.worksheets]
        if sheet is not None:
            chosen = [title] if (title := matching_name(sheet, titles)) else []
        else:
            heads = {title: [cells for _, cells in itertools.islice(rows(title), _HEAD_ROWS)] for title in titles}
            signs = {
                title: max((_recognised(cells, hints) for cells in head), default=-1) for title, head in heads.items()
            }
            chosen = [title for title in titles if signs[title] == max(signs.values())]
        if len(chosen) != 1:
            raise InputError(f"Choose a sheet of '{path.name}' with --layer. It has: {listing(titles)}.")
        return _assemble(rows(chosen[0]), path.name, hints, None)
    finally:
        book.close()
