"""Two tables on one sheet: readings, and beside them a list of places."""

from itertools import pairwise

import numpy as np
import pandas as pd

from geokrige_gis.io.sources import plain
from geokrige_gis.io.tables.coordinate_columns import coordinate_pairs, plausible_pairs
from geokrige_gis.io.tables.table_reader import Table


def places_and_readings(table: Table) -> tuple[Table, Table] | None:
    """None where the rows run across the whole sheet, as they do in a table with a column left empty for looks."""
    names = list(map(plain, table.cells.columns))
    cuts = table.gaps or [index for index, name in enumerate(names) if index and name == names[0]]
    blocks = [list(range(start, stop)) for start, stop in pairwise([0, *cuts, len(names)]) if start < stop]
    located = [block for block in blocks if _has_coordinates(table.cells.columns[block])]
    if len(blocks) < 2 or len(located) != 1:
        return None
    places = _part(table, located[0])
    readings = _part(table, [index for block in blocks if block is not located[0] for index in block])
    for name, listed in places.cells.items():
        for _, used in (column for column in readings.cells.items() if plain(column[0]) == plain(name)):
            known, wanted = (_labels(column).reindex(range(len(table.cells))) for column in (listed, used))
            is_a_key = known.dropna().duplicated().mean() < 0.5 and wanted.dropna().isin(known).mean() > 0.5
            if is_a_key and (wanted != known).to_numpy(bool, na_value=False).any():
                return places, readings
    is_short = 0 < len(places.cells) <= len(readings.cells) / 2 and places.cells.index[-1] < 2 * len(places.cells)
    return (places, readings) if is_short else None


def _has_coordinates(names: pd.Index) -> bool:
    return bool(coordinate_pairs(names) or plausible_pairs(names))


def _labels(column: pd.Series) -> pd.Series:
    return column.astype("string").str.strip().str.lower().replace("", None)


def _part(table: Table, columns: list[int]) -> Table:
    cells = table.cells.iloc[:, columns]
    filled = np.any([_labels(column).notna() for _, column in cells.items()], axis=0)
    return Table(cells[filled], table.lines[filled], table.separator, table.has_names)
