"""Any source of rows and geometries, read as a `Layer`."""

import shlex
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.formats.archives import unpacked
from geokrige_gis.io.sources import FileSource, Source, is_path
from geokrige_gis.io.tables.coordinate_columns import coordinate_pairs
from geokrige_gis.io.tables.headers import header_signs
from geokrige_gis.io.tables.row_filter import rows_where
from geokrige_gis.io.tables.side_by_side import places_and_readings
from geokrige_gis.io.tables.table_reader import TABLE_SUFFIXES, read_table
from geokrige_gis.io.vectors.layers import Layer, LayerOptions
from geokrige_gis.io.vectors.monitoring import Join, with_dates_as_rows
from geokrige_gis.io.vectors.outlines import as_polygons
from geokrige_gis.io.vectors.table_geometry import (
    coordinate_columns_of,
    with_crs_column,
    with_points,
    with_wkt,
    without_remarks,
)
from geokrige_gis.io.vectors.vector_reader import read_vector
from geokrige_gis.runtime.errors import InputError

_QGIS_IDS = "_qgis_feature_id"
"""The column in which the plugin's copy of a layer keeps the ids that QGIS shows."""


def read_layer(source: Source, options: LayerOptions, *, kind: str = "Point", column: str | None = None) -> Layer:
    """Read a file or adopt a frame, keep the rows that `where` selects, and find each row's geometry."""
    column = None if column is None else str(column)
    if bool(options.x) != bool(options.y):
        raise InputError("--x and --y go together. Give both, or neither.")
    places = None
    if options.locations is not None:
        own = replace(options, layer=None, where=None, are_samples=False, style=options.style.sparing_zero())
        places = _located(_rows_of(options.locations, own, kind, None, "places"), own, kind)
    if places is None or options.may_stand_alone:
        layer = _rows_of(source, options, kind, column)
        if places is None or _has_places(layer):
            return _located(_long(layer, options, column), options, kind)
    layer = _rows_of(source, replace(options, x=None, y=None), kind, column, "readings", places)
    layer, join = Join.of(_long(layer, options, column), places, options.locations_key, column or "value")
    layer = _selected(join.attached(layer), options)
    join.check(layer)
    return layer


def _rows_of(
    source: Source, options: LayerOptions, kind: str, column: str | None, part: str = "", places: Layer | None = None
) -> Layer:
    """`part` is "places" or "readings" for one of the two tables of --locations."""
    if is_path(source):
        keys = [] if places is None else [str(name) for name in places.attributes.columns]
        layer = _from_file(FileSource.parse(source), options, kind, column, part, keys)
    else:
        layer = _adopt(source, options)
    if not len(layer):
        raise InputError(f"There are no rows in {layer.name}. Choose another layer.")
    return layer


def _has_places(layer: Layer) -> bool:
    return bool(coordinate_pairs(layer.attributes.columns)) or not shapely.is_missing(layer.geometries).all()


def _long(layer: Layer, options: LayerOptions, column: str | None) -> Layer:
    is_long = layer.find("columns") is not None or (options.may_stand_alone and layer.find(str(column)) is not None)
    return with_dates_as_rows(layer, column or "value") if options.dates_in_columns and not is_long else layer


def _selected(layer: Layer, options: LayerOptions) -> Layer:
    if options.where:
        layer = layer.take(rows_where(layer.attributes, options.where, layer.style))
        if not len(layer):
            raise InputError(f"No row of {layer.name} meets --where {options.where}. Loosen the condition.")
    return layer


def _located(layer: Layer, options: LayerOptions, kind: str) -> Layer:
    is_table = bool(options.x) or (layer.crs is None and shapely.is_missing(layer.geometries).all())
    columns = coordinate_columns_of(layer, options, kind) if is_table else None
    if columns and layer.from_text:
        layer = without_remarks(layer, columns)
    # Rows are chosen before their cells are read, so that --where can leave out a faulty one.
    layer = _selected(layer, options)
    if is_table:
        layer = with_points(layer, columns) if columns else with_wkt(layer)
    layer = with_crs_column(layer)
    return as_polygons(layer) if kind == "Polygon" else layer


def _from_file(
    source: FileSource, options: LayerOptions, kind: str, column: str | None, part: str, keys: list[str]
) -> Layer:
    name = f"'{source.path.name}'"
    with unpacked(source.path, options.layer or source.layer) as (path, wanted):
        if path.suffix.lower() not in TABLE_SUFFIXES:
            frame = read_vector(path, layer=wanted, kind=kind, encoding=options.encoding, column=column)
            ids = frame.pop(_QGIS_IDS).to_numpy(np.int64) if _QGIS_IDS in frame else None
            layer = replace(
                _adopt(frame, replace(options, layer=None)), name=name, path=source.path, row_word="feature"
            )
            return layer if ids is None else replace(layer, row_numbers=ids, row_word="feature id")
        if path.is_dir():
            raise InputError(f"{name} is a folder. Give a file.")
        hints = [str(name) for name in (column, options.x, options.y, *options.fallback_xy) if name]
        table = read_table(
            path, sheet=wanted, encoding=options.encoding, hints=hints + keys, located=part != "readings"
        )
    if (part or column) and (pair := places_and_readings(table)):
        if not part and not any(header_signs([header], [str(column)]) for header in pair[0].cells.columns):
            raise InputError(
                f"{name} holds two tables side by side, so a reading's row is not its place's. To join them, add "
                f"--locations {shlex.quote(str(source.path))}."
            )
        table = pair[part == "readings"]
    usual = table.usual_decimal() or options.style.usual_decimal
    return Layer(
        name,
        source.path,
        table.cells,
        geometries=np.full(len(table.cells), None),
        crs=None,
        style=replace(options.style, usual_decimal=usual, doubt_points=table.separator == ";"),
        row_numbers=table.lines,
        row_word="line" if table.separator else "row",
        from_text=True,
        has_names=table.has_names,
    )


def _adopt(source: Source, options: LayerOptions) -> Layer:
    shapes = source if isinstance(source, list | tuple | np.ndarray | gpd.array.GeometryArray) else [source]
    if len(shapes) and all(isinstance(shape, shapely.Geometry) for shape in shapes):
        source = gpd.GeoSeries(shapes)
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"A {type(source).__name__} cannot be read as a layer. Give a path or a GeoDataFrame.")
    if options.layer is not None:
        raise InputError("A table in memory has no layers. Leave out --layer.")
    rows = np.arange(1, len(source) + 1)
    attributes = pd.DataFrame(source).copy()
    layer = Layer("the table", None, attributes, np.full(len(source), None), None, options.style, rows, "row")
    if not isinstance(source, gpd.GeoDataFrame) or source.active_geometry_name not in source.columns:
        return layer
    return replace(
        layer,
        attributes=attributes.drop(columns=source.geometry.name),
        geometries=source.geometry.to_numpy(),
        crs=horizontal(source.crs),
        geometry_name=source.geometry.name,
    )
