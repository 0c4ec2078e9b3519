"""Excel workbooks as rows of cells."""

import itertools
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from geokrige_gis.io.headers import HEAD_ROWS, Row, header_signs, is_blank
from geokrige_gis.io.sources import matching_name
from geokrige_gis.runtime.errors import InputError, listing

MOST_UNPACKED_BYTES = 1_000_000_000


def workbook_rows(path: Path, sheet: str | None, hints: Sequence[str]) -> list[Row]:
    """The rows that are not empty, of the `sheet` named or else of the only one that looks like the survey."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"'{path.name}' unpacks to over {MOST_UNPACKED_BYTES / 1e9:g} GB. Save the sheet as .csv."
                )
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book,
        ):
            return list(_rows(book[_choose_sheet(book, path.name, sheet, hints)]))
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A damaged workbook fails with whatever the zip, XML or style reader beneath happens to raise.
        raise InputError(
            f"'{path.name}' cannot be read as an Excel workbook ({error}). Save it again as .xlsx."
        ) from error


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs write a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    return (row for row in enumerate(sheet.iter_rows(values_only=True), 1) if not all(map(is_blank, row[1])))


def _choose_sheet(book: Any, name: str, wanted: str | None, hints: Sequence[str]) -> str:
    titles = [each.title for each in book.worksheets]
    if wanted is not None:
        chosen = [title] if (title := matching_name(wanted, titles)) else []
    else:
        signs = [
            max((header_signs(cells, hints) for _, cells in itertools.islice(_rows(each), HEAD_ROWS)), default=-1)
            for each in book.worksheets
        ]
        chosen = [title for title, count in zip(titles, signs, strict=True) if count == max(signs)]
    if len(chosen) != 1:
        raise InputError(f"Choose a sheet of '{name}' with --layer. It has: {listing(titles)}.")
    return str(chosen[0])
