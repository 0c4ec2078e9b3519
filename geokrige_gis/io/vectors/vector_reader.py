"""Vector files, read through GDAL."""

import json
import warnings
import zipfile
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import CRSError, DataLayerError, DataSourceError, FeatureError, FieldError, GeometryError

from geokrige_gis.io.cells.arrow import require_arrow_for_parquet
from geokrige_gis.io.encodings import pieces_of, require_known_encoding, warn_of_code_page
from geokrige_gis.io.formats.shapefiles import companions, declares_code_page, part_cut_short
from geokrige_gis.io.formats.vector_copies import GEOJSON_SUFFIXES, readable_copy
from geokrige_gis.io.sources import matching_name, unused_name
from geokrige_gis.io.tables.table_reader import MOST_ROWS
from geokrige_gis.runtime.errors import InputError, listing

_GDAL_ERRORS = (DataSourceError, DataLayerError, FeatureError, FieldError, GeometryError, UnicodeError, LookupError)
_KML_STYLING = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
_KML_OPTIONAL = ("id", "Name", "description", "timestamp", "begin", "end")


def read_vector(path: Path, *, layer: str | None, kind: str, encoding: str | None, column: str | None) -> pd.DataFrame:
    """Read one layer. With none named, the only layer of this `kind` ("Point" or "Polygon") with that `column`."""
    suffix = path.suffix.lower()
    if suffix in (".parquet", ".geoparquet"):
        return _read_parquet(path, layer)
    require_known_encoding(encoding)
    try:
        with readable_copy(path, encoding) as source, warnings.catch_warnings():
            # GDAL's remarks are about the format's finer points, and name the temporary copy.
            for category in RuntimeWarning, UserWarning:
                warnings.filterwarnings("ignore", category=category, module="pyogrio")
            name = _choose_layer(source, path.name, layer, kind, column)
            if (count := _feature_count(source, name)) > MOST_ROWS:
                raise InputError(f"'{path.name}' has more than {MOST_ROWS:,} features. Split it or thin it.")
            frame = _read(source, name, encoding, path.name)
            if source.suffix.lower() in GEOJSON_SUFFIXES:
                count = _features_written(source, len(frame))
            if len(frame) < count and source.suffix.lower() in (*GEOJSON_SUFFIXES, ".fgb"):
                raise InputError(
                    f"Only {len(frame):,} of the {count:,} features of '{path.name}' can be read; the others are "
                    "malformed or cut off. Export it again."
                )
    except CRSError as error:
        raise InputError(
            f"The CRS of '{path.name}' is damaged ({error}). Export it again, or remove its .prj file and give --crs."
        ) from error
    except (*_GDAL_ERRORS, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        reason = str(error).split(";")[0].replace(str(path), path.name).rstrip(".")
        raise InputError(
            f"'{path.name}' cannot be read as a vector layer ({reason}). Give a GeoPackage, shapefile, GeoJSON, "
            "FlatGeobuf, GeoParquet, KML, CSV or xlsx file."
        ) from error
    if suffix in (".kml", ".kmz"):
        unused = [name for name in _KML_OPTIONAL if name in frame and frame[name].isna().all()]
        return frame.drop(columns=[*_KML_STYLING, *unused], errors="ignore")
    return frame


def _feature_count(source: Path, name: str) -> int:
    # Field names are decoded too, and any bytes are valid in this encoding.
    return int(pyogrio.read_info(source, layer=name, encoding="ISO-8859-1", force_feature_count=True)["features"])


def _features_written(path: Path, found: int) -> int:
    """GDAL passes over a GeoJSON feature whose type is misspelt. Parsing is slow, so a rough count comes first."""
    if sum(piece.count('"geometry"') for piece in pieces_of(path, "utf-8")) <= found:
        return found
    try:
        return len(json.loads(path.read_bytes())["features"])
    except (ValueError, LookupError, TypeError):
        return found


def _read(source: Path, name: str, encoding: str | None, shown: str) -> pd.DataFrame:
    shapefile = source / f"{name}.shp" if source.is_dir() else source
    is_shapefile = shapefile.suffix.lower() == ".shp"
    if is_shapefile and (part := part_cut_short(shapefile)):
        raise InputError(f"The {part} file of '{shown}' is cut off. Copy or export the shapefile again.")
    if not is_shapefile or ".dbf" not in companions(shapefile):
        return _features(source, name, None)
    # Text that is valid UTF-8 almost surely is UTF-8, whatever the file declares.
    with suppress(UnicodeError):
        return _features(source, name, "utf-8")
    if encoding is None and not declares_code_page(shapefile):
        warn_of_code_page(shown)
        encoding = "cp1252"
    return _features(source, name, encoding)


def _features(source: Path, name: str, encoding: str | None) -> pd.DataFrame:
    read = partial(pyogrio.read_dataframe, source, layer=name, encoding=encoding, fid_as_index=True)
    frame = read(on_invalid="fix")
    details = pyogrio.read_info(source, layer=name, encoding=encoding)
    fields = list(details["fields"])
    if "geometry" in fields and isinstance(frame, gpd.GeoDataFrame):
        # The shapes have taken this field's place.
        frame = frame.rename_geometry(unused_name("geometry", fields))
        frame.insert(fields.index("geometry"), "geometry", read(columns=["geometry"], read_geometry=False)["geometry"])
    # Outputs are numbered afresh, so a join on ids with gaps would pair the wrong rows.
    ids = details["fid_column"]
    if ids and ids not in frame and not np.array_equal(frame.index, np.arange(1, len(frame) + 1)):
        frame.insert(0, ids, frame.index)
    for field, kind in zip(fields, details["dtypes"], strict=True):
        if field in frame:
            frame[field] = _as_declared(frame[field], kind)
    return frame.reset_index(drop=True)


def _as_declared(column: pd.Series, kind: str) -> pd.Series:
    """One null turns whole numbers or flags into floats, and dates gain a time. Outputs would inherit both."""
    if kind.startswith(("int", "bool")) and column.dtype.kind == "f":
        return column.astype("boolean" if kind == "bool" else "Int64")
    if kind == "datetime64[D]" and column.dtype.kind == "M":
        return column.dt.date.astype(object).where(column.notna(), None)
    return column


def _choose_layer(source: Path, shown: str, wanted: str | None, kind: str, column: str | None) -> str:
    layers = {str(name): geometry for name, geometry in pyogrio.list_layers(source) if name != "layer_styles"}
    if not layers:
        raise InputError(f"'{shown}' holds no vector layer. Choose another file.")
    if wanted is not None:
        if (found := matching_name(wanted, list(layers))) is None:
            raise InputError(f"'{shown}' has no layer '{wanted}'. Its layers are: {listing(layers)}.")
        return str(found)
    if len(layers) == 1:
        return next(iter(layers))
    fitting = [name for name, geometry in layers.items() if geometry and (kind in geometry or "Unknown" in geometry)]
    if not fitting and kind == "Polygon":
        fitting = [name for name, geometry in layers.items() if geometry and "LineString" in geometry]
    if len(fitting) > 1:
        details = {name: pyogrio.read_info(source, layer=name, force_feature_count=True) for name in fitting}
        fitting = [
            name
            for name, info in details.items()
            if info["features"] and (column is None or matching_name(column, list(info["fields"])))
        ]
    if len(fitting) != 1:
        option = "--layer NAME" if column else f"'{shown}|layername=NAME'"
        raise InputError(f"'{shown}' has several layers: {listing(layers)}. Choose one with {option}.")
    return fitting[0]


def _read_parquet(path: Path, layer: str | None) -> pd.DataFrame:
    require_arrow_for_parquet()
    import pyarrow.parquet

    if layer is not None:
        raise InputError(f"'{path.name}' is a Parquet file and has no layers. Leave out --layer.")
    try:
        details = pyarrow.parquet.read_metadata(path)
        if details.num_rows <= MOST_ROWS:
            return gpd.read_parquet(path) if b"geo" in (details.metadata or {}) else pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(f"'{path.name}' cannot be read as Parquet ({error}). Export it again.") from error
    raise InputError(f"'{path.name}' has more than {MOST_ROWS:,} rows. Split it or thin it.")
