"""CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.sources import unused_name
from geokrige_gis.io.tables.coordinate_columns import coordinate_pairs

_FORMULA_START = r"\s*[=+\-@＝＋－＠]|[\t\r]"
_HARMLESS = r"\s*[-+]?[0-9.,]*(?:[eE][-+]?[0-9]+)?\s*"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = [
        column if pd.api.types.is_numeric_dtype(column) else _defused(column.astype("string"))
        for _, column in table.items()
    ]
    safe = pd.concat(columns, axis=1).set_axis(_defused(pd.Series(table.columns.map(str), dtype="string")), axis=1)
    safe.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n")


def _defused(texts: pd.Series) -> pd.Series:
    risky = texts.str.match(_FORMULA_START) & ~texts.str.fullmatch(_HARMLESS)
    return texts.mask(risky.fillna(False), "'" + texts)


def with_geometry_as_text(frame: gpd.GeoDataFrame) -> pd.DataFrame:
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    shapes = frame.geometry.to_numpy()
    names = list(table.columns)
    if not (shapely.get_type_id(shapes) <= shapely.GeometryType.POINT).all():
        table[unused_name("WKT", names)] = shapely.to_wkt(shapes, rounding_precision=-1)
        return table
    x, y = shapely.bounds(shapes)[:, :2].T
    for pair in coordinate_pairs(names):
        if all(pd.api.types.is_numeric_dtype(table[name]) for name in pair[:2]):
            held = table[list(pair[:2])].to_numpy(float, na_value=float("nan"))
            if ((held[:, 0] == x) & (held[:, 1] == y) | np.isnan(x)).all():
                return table
    east, north = ("longitude", "latitude") if frame.crs is not None and frame.crs.is_geographic else ("x", "y")
    table.insert(0, unused_name(north, names), y)
    table.insert(0, unused_name(east, names), x)
    return table
