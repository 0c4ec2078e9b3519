"""Any source of rows and geometries, read as a `Layer`."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.sources import FileSource, Source, is_path
from geokrige_gis.io.tables.row_filter import rows_where
from geokrige_gis.io.tables.table_reader import TABLE_SUFFIXES, read_table
from geokrige_gis.io.vectors.archives import unpacked
from geokrige_gis.io.vectors.layers import Layer, LayerOptions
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
    layer = _from_file(FileSource.parse(source), options, kind, column) if is_path(source) else _adopt(source, options)
    if not len(layer):
        raise InputError(f"There are no rows in {layer.name}. Choose another layer.")
    if bool(options.x) != bool(options.y):
        raise InputError("--x and --y go together. Give both, or neither.")
    is_table = bool(options.x) or (layer.crs is None and shapely.is_missing(layer.geometries).all())
    columns = coordinate_columns_of(layer, options, kind) if is_table else None
    if columns and layer.from_text:
        layer = without_remarks(layer, columns)
    # Rows are chosen before their cells are read, so that --where can leave out a faulty one.
    if options.where:
        layer = layer.take(rows_where(layer.attributes, options.where, layer.style))
        if not len(layer):
            raise InputError(f"No row of {layer.name} meets --where {options.where}. Loosen the condition.")
    if is_table:
        layer = with_points(layer, columns) if columns else with_wkt(layer)
    layer = with_crs_column(layer)
    return as_polygons(layer) if kind == "Polygon" else layer


def _from_file(source: FileSource, options: LayerOptions, kind: str, column: str | None) -> Layer:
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
        hints = [str(each) for each in (column, options.x, options.y, *options.fallback_xy) if each]
        table = read_table(path, sheet=wanted, encoding=options.encoding, hints=hints)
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
    if isinstance(source, shapely.Geometry):
        source = gpd.GeoSeries([source])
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
