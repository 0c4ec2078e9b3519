"""Delimited text as rows of cells."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.arrow import HAS_ARROW
from geokrige_gis.io.encodings import encoding_of, pieces_of
from geokrige_gis.io.tables.headers import HEAD_ROWS, WKT_START, Row, header_row, header_signs, is_data, is_number
from geokrige_gis.runtime.errors import InputError

MOST_LINE_CHARACTERS = 20_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")
_DEBRIS = "\0\x1a\ufeff"
"""Padding of fixed-width exports, the DOS end mark, and the byte-order marks of files joined together."""


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    line_count: int
    is_plain: bool
    """It has no debris, and no quote after a space, which Arrow would keep as part of the cell."""

    @classmethod
    def scan(cls, path: Path, encoding: str | None) -> Self:
        encoding = encoding_of(path, encoding)
        count = 0
        is_plain = True
        last = ""
        for piece in pieces_of(path, encoding):
            count += piece.count("\n")
            is_plain &= not any(mark in last + piece for mark in (*_DEBRIS, ' "'))
            last = piece[-1]
        return cls(path, encoding, count + (last != "\n"), is_plain)

    def regular_cells(self, separator: str, first_line: int, header: Sequence[str]) -> pd.DataFrame | None:
        """Many times faster than `split`, for a file in which every line is one row as wide as the header.

        The index holds the line numbers. None for any other file.
        """
        if not (HAS_ARROW and self.is_plain and separator != " " and separator.isascii()):
            return None
        import pyarrow.csv

        names = [str(index) for index in range(len(header))]
        try:
            table = pyarrow.csv.read_csv(
                self.path,
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=first_line - 1, encoding=self.encoding, use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
            )
        except (pyarrow.ArrowInvalid, UnicodeError):
            return None
        if table.num_rows != self.line_count - first_line + 1:
            return None
        cells = pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowStringArray, table.columns))))
        cells.index += first_line
        empty = np.ones(len(cells), bool)
        repeats_header = empty.copy()
        for index, title in enumerate(header):
            if cells[index].str.startswith(" ").any():
                cells[index] = cells[index].str.lstrip(" ")
            if (empty | repeats_header).any():
                empty[empty] = cells[index][empty].str.strip() == ""
                repeats_header[repeats_header] = cells[index][repeats_header] == title
        return cells[~(empty | repeats_header)] if (empty | repeats_header).any() else cells


def lines_of(text: TextFile) -> Iterator[str]:
    with text.path.open(encoding=text.encoding, errors="replace") as file:
        while line := file.readline(MOST_LINE_CHARACTERS):
            if len(line) == MOST_LINE_CHARACTERS:
                raise InputError(
                    f"'{text.path.name}' has a line of over {MOST_LINE_CHARACTERS:,} characters. Give a table with one "
                    "sample on each line."
                )
            yield re.sub(f"[{_DEBRIS}]", "", line) if "\0" in line or "\x1a" in line or "\ufeff" in line else line


def separator_of(lines: Iterable[str], hints: Sequence[str]) -> str:
    """The one that Excel's `sep=` line declares, or else the one that makes the best table of the first lines."""
    head = [line[:10_000] for line in itertools.islice(filter(str.strip, lines), HEAD_ROWS)]
    declared = re.fullmatch(r'"?sep=([^"\w])"?\s*', head[0], re.IGNORECASE) if head else None
    return declared[1] if declared else max(_SEPARATORS, key=lambda delimiter: _merit(head, delimiter, hints))


def split(lines: Iterable[str], separator: str, name: str) -> Iterator[Row]:
    """The rows that are not empty."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    csv.field_size_limit(max(csv.field_size_limit(), MOST_LINE_CHARACTERS))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A stray quote swallows the rows that follow it.
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            if any(map(str.strip, cells)):
                # The garbage collector stops following a tuple of strings, which saves seconds in a large file.
                yield line, tuple(cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"A quote opened at line {line} of '{name}' is not closed on that row. Remove or close it."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    return not WKT_START.match(cell) and any(is_data(line.split(separator)) for line in cell.splitlines()[1:])


def _merit(head: list[str], separator: str, hints: Sequence[str]) -> tuple[int, int]:
    """The right separator gives a known header, and numbers under it in rows no wider than it."""
    try:
        rows = [cells for _, cells in split(head, separator, "")]
    except InputError:
        rows = [line.split(separator) for line in head]
    header = header_row(rows, hints)
    if header is None:
        numbers = sum(sum(map(is_number, cells)) for cells in rows if is_data(cells))
        return 0 if numbers else -1, numbers
    width = len(rows[header])
    numbers = sum(sum(map(is_number, cells)) for cells in rows[header + 1 :] if not any(cells[width:]))
    return header_signs(rows[header], hints), numbers
