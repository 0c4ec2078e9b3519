"""Excel and OpenDocument workbooks as rows of cells."""

import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from geokrige_gis.io.sources import matching_name
from geokrige_gis.io.tables.headers import HEAD_ROWS, Row, header_signs, is_blank
from geokrige_gis.runtime.errors import InputError, listing

MOST_UNPACKED_BYTES = 1_000_000_000
_LARGEST_WHOLE_NUMBER = 2**53
_FAILED_CELL = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>]* t="e"[^>/]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>(#[^<]*)</v>')


def workbook_rows(path: Path, sheet: str | None, hints: Sequence[str], located: bool) -> list[Row]:
    """The rows that are not empty, of the `sheet` named or else of the only one that looks like the survey."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                    raise InputError(
                        f"'{path.name}' unpacks to over {MOST_UNPACKED_BYTES / 1e9:g} GB. Save the sheet as .csv."
                    )
        # From an open file, the content tells the format: exports often have another's extension.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            title = _choose_sheet(book, path.name, sheet, hints, located)
            return list(_rows(book.get_sheet_by_name(title), _failed_formulas(path, title)))
    except PasswordError as error:
        raise InputError(f"'{path.name}' needs a password. Save it again without one.") from error
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A damaged workbook fails with whatever the readers beneath raise, and a panic in Rust is no Exception.
        raise InputError(f"'{path.name}' cannot be read as a workbook ({error}). Save it again as .xlsx.") from error


def _rows(sheet: CalamineSheet, failures: dict[int, dict[int, str]]) -> Iterator[Row]:
    if sheet.start is None:
        return
    # Calamine gives the empty rows above the first cell, but not the empty columns beside it.
    margin = [None] * sheet.start[1]
    for number, written in enumerate(sheet.iter_rows(), 1):
        cells = [*margin, *map(_cell, written)]
        for column, text in failures.get(number, {}).items():
            cells[column] = text
        if not all(map(is_blank, cells)):
            yield number, tuple(cells)


def _cell(value: Any) -> Any:
    """Calamine gives whole numbers as floats, and a time at midnight as a date."""
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < _LARGEST_WHOLE_NUMBER else value
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time())
    return None if value == "" else value


def _failed_formulas(path: Path, title: str) -> dict[int, dict[int, str]]:
    """Cells of an .xlsx such as #DIV/0!, by row and column. Calamine gives them as empty."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        ids = [value for sheet in sheets if sheet.get("name") == title for key, value in sheet.items() if "}id" in key]
        target = next(link.attrib["Target"] for link in links if link.get("Id") in ids)
        written = archive.read(str(PurePosixPath("/xl") / target).lstrip("/"))
    failures: dict[int, dict[int, str]] = {}
    for letters, row, text in _FAILED_CELL.findall(written) if b't="e"' in written else []:
        column = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
        failures.setdefault(int(row), {})[column] = text.decode()
    return failures


def _merit(head: list[Sequence[Any]], hints: Sequence[str], located: bool) -> tuple[bool, bool, int]:
    """The sheet with the value comes before one that only lists the places."""
    signs, of_places, with_value = (
        max((header_signs(cells, names) for cells in head), default=-1) for names in (hints, [], hints[:1])
    )
    return with_value > of_places, located or of_places == 0, signs


def _choose_sheet(book: CalamineWorkbook, name: str, wanted: str | None, hints: Sequence[str], located: bool) -> str:
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None:
        chosen = [title] if (title := matching_name(wanted, titles)) else []
    elif len(chosen := titles) > 1:
        heads = (itertools.islice(_rows(book.get_sheet_by_name(title), {}), HEAD_ROWS) for title in titles)
        signs = [_merit([cells for _, cells in head], hints, located) for head in heads]
        chosen = [title for title, count in zip(titles, signs, strict=True) if count == max(signs)]
    if len(chosen) != 1:
        raise InputError(f"Choose a sheet of '{name}' with --layer. It has: {listing(titles)}.")
    return str(chosen[0])
