"""Writing layers and tables."""

import re
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely

from geokrige_gis.io.coordinate_columns import coordinate_pairs
from geokrige_gis.io.crs import WGS84, crs_code
from geokrige_gis.io.layers import unused_name
from geokrige_gis.io.sources import plain
from geokrige_gis.runtime.errors import InputError, listing, warn

_DRIVERS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}
_FORMULA_START = r"\s*[=+\-@]|[\t\r]"
_HARMLESS = r"\s*[-+]?[0-9.,]*(?:[eE][-+]?[0-9]+)?\s*"


def write_layer(frame: gpd.GeoDataFrame, staged: Path, final: Path) -> None:
    """Write to `staged` what will become `final`. A GeoPackage there keeps its other layers."""
    suffix = staged.suffix
    if suffix == ".csv":
        write_csv(_with_geometry_as_text(frame), staged)
        return
    frame = _with_distinct_names(frame)
    if suffix == ".parquet":
        frame.to_parquet(staged, index=False)
        return
    options = {}
    if suffix == ".gpkg":
        if _layers_of(final) is not None:
            with closing(_opened(final)) as old, closing(sqlite3.connect(staged)) as new:
                old.backup(new)
        names = [name for name in frame.columns if name != frame.geometry.name]
        options = {"FID": unused_name("fid", names), "GEOMETRY_NAME": unused_name("geom", names)}
    elif suffix == ".fgb":
        # The index would reorder the rows, and refuses rows without a geometry.
        options = {"SPATIAL_INDEX": "NO"}
    elif suffix == ".shp":
        frame = _for_shapefile(frame)
    elif frame.crs is None:
        warn(f"'{final.name}' has plain coordinates, but programs take GeoJSON for degrees. A .gpkg would be safer.")
    elif not (crs_code(frame.crs) or "").startswith("EPSG:"):
        frame = frame.to_crs(WGS84)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Older GDALs, such as that of QGIS 3.22, warn of any newer GeoPackage version.
        version = {"VERSION": "1.3"} if suffix == ".gpkg" and not staged.exists() else {}
        layer = None if suffix == ".shp" else _layer_name(final)
        pyogrio.write_dataframe(
            frame, staged, layer=layer, driver=_DRIVERS[suffix], layer_options=options, dataset_options=version
        )
        # GDAL does not always report a disk that fills while the file is closed.
        if len(pyogrio.read_dataframe(staged, layer=layer)) != len(frame):
            raise OSError("rows are missing")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = [
        column if pd.api.types.is_numeric_dtype(column) else _defused(column.astype("string"))
        for _, column in table.items()
    ]
    safe = pd.concat(columns, axis=1).set_axis(_defused(pd.Series(table.columns.map(str), dtype="string")), axis=1)
    safe.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n")


def has_room_for_layer(path: Path) -> bool:
    """Whether `path` is a GeoPackage that the output can join without replacing anything."""
    if path.with_name(path.name + "-wal").exists():
        raise InputError(f"'{path}' is open in another program, such as QGIS. Close it there, or choose another name.")
    layers = _layers_of(path)
    return layers is not None and plain(_layer_name(path)) not in map(plain, layers)


def _layer_name(path: Path) -> str:
    # GeoPackage reserves these beginnings.
    return path.stem if re.match(r"(?i)(?!gpkg|sqlite_|rtree_)\w", path.stem) else f"layer_{path.stem}"


def _opened(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)


def _layers_of(path: Path) -> list[str] | None:
    try:
        with closing(_opened(path)) as database:
            return [row[0] for row in database.execute("SELECT table_name FROM gpkg_contents")]
    except sqlite3.Error:
        return None


def _defused(texts: pd.Series) -> pd.Series:
    risky = texts.str.match(_FORMULA_START) & ~texts.str.fullmatch(_HARMLESS)
    return texts.mask(risky.fillna(False), "'" + texts)


def _with_geometry_as_text(frame: gpd.GeoDataFrame) -> pd.DataFrame:
    table, shapes = pd.DataFrame(frame.drop(columns=frame.geometry.name)), frame.geometry.to_numpy()
    names = list(table.columns)
    if not (shapely.get_type_id(shapes) <= shapely.GeometryType.POINT).all():
        table[unused_name("WKT", names)] = shapely.to_wkt(shapes, rounding_precision=-1)
        return table
    x, y = shapely.bounds(shapes)[:, :2].T
    for pair in coordinate_pairs(names):
        if all(pd.api.types.is_numeric_dtype(table[name]) for name in pair[:2]):
            held = table[list(pair[:2])].to_numpy(float, na_value=float("nan"))
            if not (abs(held[:, 0] - x) > 0).any() and not (abs(held[:, 1] - y) > 0).any():
                return table
    east, north = ("longitude", "latitude") if frame.crs is not None and frame.crs.is_geographic else ("x", "y")
    table.insert(0, unused_name(north, names), y)
    table.insert(0, unused_name(east, names), x)
    return table


def _with_distinct_names(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    names: list[str] = []
    for name in frame.columns:
        names.append(name if name == frame.geometry.name else unused_name(str(name), names))
    return frame.set_axis(names, axis=1)


def _for_shapefile(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Cut names to ten bytes, keeping the threshold or probability that tells result columns apart."""
    long = [name for name in frame.columns if len(name.encode()) > 10 and name != frame.geometry.name]
    taken, renamed = {plain(name) for name in frame.columns if name not in long}, {}
    for name in long:
        stem = name.replace("prob_above_", "p_").replace("quantile_", "q_").replace("prediction_", "pred_").encode()
        tails = ("" if number == 1 else f"_{number}" for number in range(1, len(frame.columns) + 2))
        candidates = (stem[: 10 - len(tail)].decode(errors="ignore") + tail for tail in tails)
        renamed[name] = next(each for each in candidates if plain(each) not in taken)
        taken.add(plain(renamed[name]))
    if renamed:
        warn(f"A shapefile cuts names to ten characters: {listing(f'{old} is {new}' for old, new in renamed.items())}.")
    for name, column in frame.items():
        if pd.api.types.is_string_dtype(column) and (column.dropna().str.encode("utf-8").str.len() > 254).any():
            raise InputError(f"'{name}' has text too long for a shapefile, which would cut it. Write a .gpkg instead.")
    return frame.rename(columns=renamed)
