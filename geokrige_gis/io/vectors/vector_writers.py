"""Writing layers and tables."""

import warnings
from contextlib import nullcontext
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyproj import CRS

from geokrige_gis.io.cells.arrow import HAS_ARROW, require_arrow_for_parquet
from geokrige_gis.io.crs import WGS84, Space, crs_code, crs_title
from geokrige_gis.io.formats.geopackages import copy_layers, layer_name
from geokrige_gis.io.formats.shapefiles import NAME_LENGTH, TEXT_LENGTH, part_cut_short
from geokrige_gis.io.plain_paths import plain_folder
from geokrige_gis.io.sources import plain, unused_name
from geokrige_gis.io.tables.csv_writer import with_geometry_as_text, write_csv
from geokrige_gis.runtime.errors import InputError, listing, warn

_DRIVERS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}


def write_layer(frame: gpd.GeoDataFrame, staged: Path, final: Path, crs: CRS | None = None) -> None:
    """Write to `staged` what will become `final`, in `crs` or else its own. A GeoPackage keeps its other layers."""
    frame = frame if crs is None else _converted(frame, crs)
    suffix = staged.suffix
    if suffix == ".csv":
        write_csv(with_geometry_as_text(frame), staged)
        return
    frame = _with_storable_types(_with_distinct_names(frame), suffix)
    if suffix == ".parquet":
        require_arrow_for_parquet()
        frame.to_parquet(staged, index=False)
        return
    options = {}
    if suffix == ".gpkg":
        copy_layers(final, staged)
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
        frame = _converted(frame, WGS84)
    elif crs is None and not frame.crs.is_geographic:
        warn(
            f"'{final.name}' is in {crs_code(frame.crs)}, but web maps and many programs take all GeoJSON for degrees. "
            "For those, add --output-crs EPSG:4326."
        )
    place = plain_folder(staged.parent) if "!" in str(staged) else nullcontext(staged.parent)
    with warnings.catch_warnings(action="ignore"), place as folder:
        # Older GDALs, such as that of QGIS 3.22, warn of any newer GeoPackage version.
        version = {"VERSION": "1.3"} if suffix == ".gpkg" and not staged.exists() else {}
        layer = None if suffix == ".shp" else layer_name(final)
        # Only Arrow has a type for dates without a time.
        has_dates = any(pd.api.types.infer_dtype(column) == "date" for _, column in frame.items())
        pyogrio.write_dataframe(
            frame,
            folder / staged.name,
            layer=layer,
            driver=_DRIVERS[suffix],
            layer_options=options,
            dataset_options=version,
            use_arrow=has_dates and HAS_ARROW,
        )
        # GDAL does not always report a disk that fills while the file is closed.
        stored = pyogrio.read_dataframe(folder / staged.name, layer=layer)
    if len(stored) != len(frame) or (suffix == ".shp" and part_cut_short(staged)):
        raise OSError("its end is missing")
    if frame.crs is not None and stored.crs is None:
        raise OSError("its CRS could not be stored")


def _converted(frame: gpd.GeoDataFrame, crs: CRS) -> gpd.GeoDataFrame:
    if frame.crs is None:
        raise InputError("The output has plain coordinates, which --output-crs cannot convert. Give the inputs a CRS.")
    Space.around(shapely.get_coordinates(frame.geometry), frame.crs, frame.crs).check_datum(crs)
    moved = frame.to_crs(crs)
    if not np.isfinite(shapely.get_coordinates(moved.geometry)).all():
        raise InputError(f"The output lies where {crs_title(crs)} does not reach. Give another --output-crs.")
    return moved


def _with_distinct_names(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    names: list[str] = []
    for name in frame.columns:
        names.append(name if name == frame.geometry.name else unused_name(str(name), names))
    return frame.set_axis(names, axis=1)


def _with_storable_types(frame: gpd.GeoDataFrame, suffix: str) -> gpd.GeoDataFrame:
    """What the format has no type for becomes text, and geometries get one type where the format has only one."""
    frame = frame.copy()
    for name, column in frame.drop(columns=frame.geometry.name).items():
        mixed = column.dtype == object and pd.api.types.infer_dtype(column).startswith(("mixed", "unknown"))
        if isinstance(column, gpd.GeoSeries):
            frame[name] = column.to_wkt(rounding_precision=-1)
        elif mixed or (suffix != ".parquet" and pd.api.types.is_timedelta64_dtype(column)):
            frame[name] = column.astype("string")
    if suffix in (".shp", ".fgb"):
        shapes = frame.geometry.to_numpy().copy()
        shapes = shapely.force_3d(shapes) if shapely.has_z(shapes).any() else shapes
        kinds = shapely.get_type_id(shapes)
        if (kinds == shapely.GeometryType.MULTIPOINT).any():
            for row in np.flatnonzero(kinds == shapely.GeometryType.POINT):
                shapes[row] = None if shapes[row].is_empty else shapely.MultiPoint([shapes[row]])
        frame[frame.geometry.name] = gpd.array.from_shapely(shapes, crs=frame.crs)
    return frame


def _for_shapefile(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Cut names to ten bytes, keeping the threshold or probability that tells result columns apart."""
    long = [name for name in frame.columns if len(name.encode()) > NAME_LENGTH and name != frame.geometry.name]
    taken = {plain(name) for name in frame.columns if name not in long}
    renamed = {}
    for name in long:
        stem = name.replace("prob_above_", "p_").replace("quantile_", "q_").replace("prediction_", "pred_").encode()
        tails = ("" if number == 1 else f"_{number}" for number in range(1, len(frame.columns) + 2))
        candidates = (stem[: NAME_LENGTH - len(tail)].decode(errors="ignore") + tail for tail in tails)
        renamed[name] = next(candidate for candidate in candidates if plain(candidate) not in taken)
        taken.add(plain(renamed[name]))
    if renamed:
        warn(f"A shapefile cuts names to ten characters: {listing(f'{old} is {new}' for old, new in renamed.items())}.")
    for name, column in frame.items():
        if pd.api.types.is_string_dtype(column) and (column.dropna().str.encode("utf-8").str.len() > TEXT_LENGTH).any():
            raise InputError(f"'{name}' has text too long for a shapefile, which would cut it. Write a .gpkg instead.")
    return frame.rename(columns=renamed)
