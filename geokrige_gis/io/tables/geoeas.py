"""The header of a GeoEAS or GSLIB file: a title, the number of columns, and then one name a line."""

import itertools
import re
from collections.abc import Iterator

from geokrige_gis.io.tables.coordinate_columns import coordinate_pairs
from geokrige_gis.io.tables.headers import is_data, is_number

_COUNT = re.compile(r"\s*([0-9]{1,4})(?:[\s,;].*)?", re.DOTALL)
"""The size of a grid, or a remark, may follow."""
_FORTRAN_FORMAT = re.compile(r"\s+\(?[FGEI][0-9]+\.[0-9]+\)?$")
_MOST_TITLE_LINES = 5


def geoeas_header(lines: Iterator[str]) -> tuple[list[str], int] | None:
    """The names, and how many lines the header takes. None for any other kind of table."""
    head = list(itertools.islice(lines, _MOST_TITLE_LINES + 1))
    # A title may start with a number too.
    counts = {row: int(found[1]) for row, line in enumerate(head, 1) if (found := _COUNT.fullmatch(line))}
    head += itertools.islice(lines, max(counts.values(), default=0) + _MOST_TITLE_LINES)
    for row, count in counts.items():
        names = head[row : row + count]
        cells = _cells(next(filter(str.strip, head[row + count :]), ""))
        fits = len(cells) == count or head[row - 1].strip().isdecimal()
        has_rows_for_names = all(len(_cells(name)) == len(cells) > 2 and is_data(_cells(name)) for name in names)
        if (
            count
            and fits
            and not has_rows_for_names
            and 2 * sum(map(is_number, cells)) > len(cells)
            and all(map(_is_a_name, names))
        ):
            return list(map(_name, names)), row + count
    return None


def _cells(line: str) -> list[str]:
    return re.findall(r"[^\s,;]+", line)


def _is_a_name(line: str) -> bool:
    """In an ordinary table under a title, the line would be its header or one of its rows."""
    cells = _cells(line)
    # As in "Zinc 0 30", a name may hold whole numbers.
    numbers = [cell for cell in cells if is_number(cell)]
    is_wordy = any(map(str.isalpha, line)) and (len(numbers) < 2 or all(map(str.isdecimal, numbers)))
    return is_wordy and not coordinate_pairs(cells)


def _name(line: str) -> str:
    """Units or a description stand apart from the name, and go in brackets."""
    name, *rest = re.split(r"\s{2,}|\t|\s*:\s+", _FORTRAN_FORMAT.sub("", line.strip(" \t\n,;\"'")))
    return f"{name} ({' '.join(rest).strip('()[]')})" if rest else name
