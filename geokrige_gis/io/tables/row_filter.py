"""`--where`: one SQL condition, with the same meaning for every kind of input."""

import re
import sqlite3
from collections.abc import Iterable
from contextlib import closing

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.column_types import comparable
from geokrige_gis.io.cells.numbers import NumberStyle
from geokrige_gis.io.sources import plain
from geokrige_gis.runtime.arrays import Booleans
from geokrige_gis.runtime.errors import InputError, listing

_EXAMPLE = """--where "depth < 30 AND crop = 'maize'\""""
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)


def rows_where(table: pd.DataFrame, condition: str, style: NumberStyle) -> Booleans:
    """Evaluate the condition in a private, read-only SQLite table of the columns that it mentions."""
    known = {plain(name) for name in table.columns}
    columns = f"The columns are: {listing(table.columns)}."
    condition = _with_bracketed_names_quoted(condition, table.columns)
    # SQLite would quietly take a misspelt "column" for a piece of text.
    for quoted in re.findall(r"""'(?:[^']|'')*'|"((?:[^"]|"")*)\"""", condition):
        if quoted and plain(quoted.replace('""', '"')) not in known:
            raise InputError(f"--where names \"{quoted}\", which is no column; text takes 'single quotes'. {columns}")
    words = plain(re.sub(r"'(?:[^']|'')*'", "", condition)) if '"' not in condition else plain(condition)
    patterns = (re.escape(plain(name).replace('"', '""')) for name in table.columns)
    used = table.loc[:, [bool(re.search(rf"(?<!\w){pattern}(?!\w)", words)) for pattern in patterns]]
    names = ['"' + " ".join(str(name).split()).replace('"', '""') + '" NUMERIC' for name in used.columns]
    cells = [comparable(column, style) for _, column in used.items()]
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.execute(f"CREATE TABLE samples ({', '.join(['_position_', *names])})")
            insert = f"INSERT INTO samples VALUES (?{', ?' * len(names)})"
            database.executemany(insert, zip(range(len(table)), *cells, strict=True))
            database.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY)
            chosen = [row[0] for row in database.execute(f"SELECT _position_ FROM samples WHERE (\n{condition}\n)")]
    except (sqlite3.Error, ValueError, OverflowError) as error:
        raise InputError(f"--where cannot be used ({error}). Write it like {_EXAMPLE}. {columns}") from error
    return np.isin(np.arange(len(table)), chosen)


def _with_bracketed_names_quoted(condition: str, names: Iterable[object]) -> str:
    """SQL would take the brackets of Cond.1[mS/m] for its own."""
    bracketed = [name for name in map(str, names) if re.fullmatch(r'[^\W\d][^"]*[(\[][^"]*', name)]
    if not bracketed:
        return condition
    choices = "|".join(map(re.escape, sorted(bracketed, key=len, reverse=True)))
    pattern = rf"""'[^']*'|"[^"]*"|`[^`]*`|(?<![\w\[])({choices})"""
    return re.sub(pattern, lambda found: f'"{found[1]}"' if found[1] else found[0], condition, flags=re.IGNORECASE)
