"""Vector files, read through GDAL. Inputs are never changed: what needs mending is mended in a copy."""

import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError, FeatureError, FieldError, GeometryError

from geokrige_gis.io.sources import matching_name
from geokrige_gis.io.tables import MOST_ROWS
from geokrige_gis.runtime.errors import InputError, listing, warn

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_MOST_UNZIPPED_BYTES = 8e9
_GDAL_ERRORS = (DataSourceError, DataLayerError, FeatureError, FieldError, GeometryError, UnicodeError, LookupError)
_KML_BOOKKEEPING = (
    "timestamp",
    "begin",
    "end",
    "altitudeMode",
    "tessellate",
    "extrude",
    "visibility",
    "drawOrder",
    "icon",
)


def read_vector(path: Path, *, layer: str | None, kind: str, encoding: str | None, column: str | None) -> pd.DataFrame:
    """Read one layer. With none named, the only layer of this `kind` ("Point" or "Polygon") with that `column`."""
    suffix = path.suffix.lower()
    if suffix in (".parquet", ".geoparquet"):
        return _read_parquet(path, layer)
    if suffix in (".xls", ".ods"):
        raise InputError(f"'{path.name}' is in a spreadsheet format that is not read. Save it as .xlsx or .csv.")
    try:
        with _readable(path) as source, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            name = _choose_layer(source, path.name, layer, kind, column)
            if pyogrio.read_info(source, layer=name)["features"] > MOST_ROWS:
                raise InputError(f"'{path.name}' has more than {MOST_ROWS:,} features. Split it or thin it.")
            frame = _read(source, name, encoding, path.name)
    except (*_GDAL_ERRORS, zipfile.BadZipFile) as error:
        reason = str(error).split(";")[0].replace(str(path), path.name).rstrip(".")
        raise InputError(
            f"'{path.name}' cannot be read as a vector layer ({reason}). Give a GeoPackage, shapefile, GeoJSON, "
            "FlatGeobuf, GeoParquet, KML, CSV or xlsx file."
        ) from error
    return frame.drop(columns=list(_KML_BOOKKEEPING), errors="ignore") if suffix in (".kml", ".kmz") else frame


def companions(path: Path) -> dict[str, Path]:
    """The parts of a shapefile that exist, by lower-case suffix."""
    candidates = [path.with_suffix(case(suffix)) for suffix in SHAPEFILE_PARTS for case in (str.upper, str.lower)]
    return {each.suffix.lower(): each for each in candidates if each.exists()}


def _read(source: Path, name: str, encoding: str | None, shown: str) -> pd.DataFrame:
    options: dict[str, Any] = {"layer": name, "force_2d": True, "on_invalid": "fix"}
    shapefile = source / f"{name}.shp" if source.is_dir() else source
    if encoding is None and shapefile.suffix.lower() == ".shp" and ".cpg" not in (parts := companions(shapefile)):
        # With no .cpg, text that is valid UTF-8 almost surely is UTF-8.
        try:
            return pyogrio.read_dataframe(source, encoding="utf-8", **options)
        except UnicodeError:
            with parts[".dbf"].open("rb") as file:
                language_driver = file.read(30)[-1]
            if language_driver == 0:
                warn(f"'{shown}' has no .cpg file and was read as Windows-1252. If names look wrong, set --encoding.")
                encoding = "cp1252"
    return pyogrio.read_dataframe(source, encoding=encoding, **options)


@contextmanager
def _readable(path: Path) -> Iterator[Path]:
    suffix = path.suffix.lower()
    if suffix in SHAPEFILE_PARTS and ".shp" in (parts := companions(path)):
        path, suffix = parts[".shp"], ".shp"
    if suffix != ".zip" and (suffix != ".shp" or ".shx" in parts):
        yield path
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if suffix == ".zip":
            _unzip(path, folder)
        else:
            for part in parts.values():
                shutil.copyfile(part, folder / (path.stem + part.suffix.lower()))
        shapefiles = list(folder.glob("*.shp"))
        others = [each for each in folder.iterdir() if each.suffix in (".gpkg", ".geojson", ".fgb", ".kml")]
        if not shapefiles and len(others) != 1:
            raise InputError(f"'{path.name}' holds no shapefile. Unzip it, and give the layer inside.")
        before = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            for each in shapefiles:
                if not each.with_suffix(".shx").exists():
                    pyogrio.list_layers(each)
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": before})
        yield folder if shapefiles else others[0]


def _unzip(path: Path, folder: Path) -> None:
    """Folders inside the archive are flattened, so no name in it can reach outside."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNZIPPED_BYTES:
            raise InputError(
                f"'{path.name}' unpacks to over {_MOST_UNZIPPED_BYTES / 1e9:g} GB. Give one layer from it."
            )
        for member in archive.infolist():
            inner = PurePosixPath(member.filename.replace("\\", "/").replace(":", "_"))
            wanted = inner.suffix.lower() in (*SHAPEFILE_PARTS, ".gpkg", ".geojson", ".fgb", ".kml")
            if wanted and not inner.name.startswith("."):
                target = folder / (inner.stem + inner.suffix.lower())
                if target.exists():
                    raise InputError(f"'{path.name}' holds several files called '{inner.name}'. Unzip it and give one.")
                if member.flag_bits & 1:
                    raise InputError(f"'{path.name}' needs a password. Unzip it, and give the layer inside.")
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)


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
