"""Any input with rows and geometries, in one form."""

import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige_gis.io.column_types import typed
from geokrige_gis.io.coordinate_columns import CoordinateColumns
from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.numbers import MISSING_WORDS, NumberStyle, read_numbers, refuse_missing_value_codes
from geokrige_gis.io.row_filter import rows_where
from geokrige_gis.io.sources import FileSource, Source, is_path, matching_name, plain, unused_name
from geokrige_gis.io.table_geometry import coordinate_columns_of, with_points, with_wkt, without_remarks
from geokrige_gis.io.tables import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from geokrige_gis.io.vectors import read_vector
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, listing

_SHAPEFILE_NAME_LENGTH = 10


@dataclass(frozen=True)
class LayerOptions:
    layer: str | None = None
    where: str | None = None
    x: str | None = None
    y: str | None = None
    encoding: str | None = None
    style: NumberStyle = field(default_factory=NumberStyle)
    prefer_degrees: bool = True
    """For a table that has both x, y and longitude, latitude."""
    fallback_xy: tuple[str | None, str | None] = (None, None)
    """Coordinate columns to use if the table has them."""


@dataclass(frozen=True, eq=False)
class Layer:
    """Attributes as they were written, and geometries in the layer's own CRS."""

    name: str
    path: Path | None
    attributes: pd.DataFrame
    geometries: Any
    crs: CRS | None
    style: NumberStyle
    row_numbers: Integers
    row_word: str
    from_text: bool = False
    coordinate_columns: CoordinateColumns | None = None
    geometry_name: str = "geometry"

    def __len__(self) -> int:
        return len(self.attributes)

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    def take(self, rows: Integers | Booleans) -> Self:
        kept = self.attributes.iloc[rows], self.geometries[rows], self.row_numbers[rows]
        return replace(self, attributes=kept[0], geometries=kept[1], row_numbers=kept[2])

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.row_numbers[row]} of {self.name}"

    def find(self, wanted: str) -> Any | None:
        """The column that `wanted` names, also where a shapefile cut its name short."""
        names = list(self.attributes.columns)
        found = matching_name(wanted, names)
        cuts_names = self.path is not None and self.path.suffix.lower() in (".shp", ".zip", ".dbf")
        if found is None and cuts_names and len(wanted) > _SHAPEFILE_NAME_LENGTH:
            found = matching_name(wanted[:_SHAPEFILE_NAME_LENGTH], names)
            twins = [name for name in names if plain(name)[:8] == plain(wanted)[:8] and plain(name)[-1].isdigit()]
            if found is not None and set(twins) - {found}:
                raise InputError(
                    f"The shapefile cut several names to ten characters, so '{wanted}' could be any of "
                    f"{listing(dict.fromkeys([found, *twins]))}. Give the short name."
                )
        return found

    def column(self, wanted: str) -> pd.Series:
        if (found := self.find(wanted)) is None:
            raise InputError(f"There is no column '{wanted}' in {self.name}. {self.column_hint}")
        return self.attributes[found]

    @property
    def column_hint(self) -> str:
        names = self.attributes.columns
        return f"Its columns are: {listing(names)}." if len(names) else "It has none; is its .dbf file missing?"

    def numbers(self, wanted: str) -> Floats:
        column = self.column(wanted)
        values = read_numbers(column, self.style, self.place)
        refuse_missing_value_codes(values, column.name, self.style, self.place)
        return values

    def labels(self, wanted: str) -> Any:
        """A column as category names, None where missing. The number 1, "1" and 1.0 are one category."""
        codes, distinct = pd.factorize(self.column(wanted))
        # "None" is a common treatment.
        missing = (MISSING_WORDS - {"none"}) | (set(self.style.nodata) - {"none"})
        names = [None if (text := label_of(each)).lower() in missing else text for each in distinct]
        return np.array([*names, None], object)[codes]

    def typed_attributes(self) -> pd.DataFrame:
        """With a table's wholly numeric columns as numbers, and repeated names made distinct."""
        columns: dict[Any, pd.Series] = {}
        for name, column in self.attributes.items():
            columns[unused_name(name, list(columns)) if name in columns else name] = (
                typed(column, self.style) if self.from_text else column
            )
        return pd.DataFrame(columns, index=self.attributes.index)

    def to_frame(self) -> gpd.GeoDataFrame:
        table = self.typed_attributes()
        name = unused_name(self.geometry_name, list(table.columns))
        table[name] = gpd.array.from_shapely(self.geometries, crs=self.crs)
        return gpd.GeoDataFrame(table, geometry=name)


def label_of(value: Any) -> str:
    text = unicodedata.normalize("NFC", " ".join(str(value).split()))
    whole, point, fraction = text.partition(".")
    return whole if point and whole.lstrip("-").isdecimal() and not fraction.strip("0") else text


def read_layer(source: Source, options: LayerOptions, *, kind: str = "Point", column: str | None = None) -> Layer:
    """Read a file or adopt a frame, keep the rows that `where` selects, and find each row's geometry."""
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
    if columns:
        return with_points(layer, columns)
    return with_wkt(layer) if is_table else layer


def _from_file(source: FileSource, options: LayerOptions, kind: str, column: str | None) -> Layer:
    path, wanted = source.path, options.layer or source.layer
    name = f"'{path.name}'"
    if path.suffix.lower() not in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES):
        frame = read_vector(path, layer=wanted, kind=kind, encoding=options.encoding, column=column)
        return replace(_adopt(frame, replace(options, layer=None)), name=name, path=path, row_word="feature")
    if path.is_dir():
        raise InputError(f"{name} is a folder. Give a file.")
    hints = [each for each in (column, options.x, options.y, *options.fallback_xy) if each]
    table = read_table(path, sheet=wanted, encoding=options.encoding, hints=hints)
    usual = table.usual_decimal() or options.style.usual_decimal
    style = replace(options.style, usual_decimal=usual, doubt_points=table.separator == ";")
    nowhere = np.full(len(table.cells), None)
    return Layer(name, path, table.cells, nowhere, None, style, table.lines, "line" if table.separator else "row", True)


def _adopt(source: Source, options: LayerOptions) -> Layer:
    if isinstance(source, shapely.Geometry):
        source = gpd.GeoSeries([source])
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"A {type(source).__name__} cannot be read as a layer. Give a path or a GeoDataFrame.")
    if options.layer is not None:
        raise InputError("A table in memory has no layers. Leave out --layer.")
    geometries, crs, geometry_name, attributes = np.full(len(source), None), None, "geometry", pd.DataFrame(source)
    if isinstance(source, gpd.GeoDataFrame) and source.active_geometry_name in source.columns:
        geometries, crs, geometry_name = source.geometry.to_numpy(), horizontal(source.crs), source.geometry.name
        attributes = attributes.drop(columns=geometry_name)
    rows = np.arange(1, len(source) + 1)
    return Layer(
        "the table", None, attributes.copy(), geometries, crs, options.style, rows, "row", geometry_name=geometry_name
    )
