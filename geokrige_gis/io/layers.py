"""Any input with rows and geometries, in one form."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige_gis.io.coordinate_columns import CoordinateColumns, are_degrees, coordinate_pairs, geometry_column
from geokrige_gis.io.crs import WGS84, horizontal
from geokrige_gis.io.numbers import MISSING_WORDS, NumberStyle, read_numbers, readable, refuse_missing_value_codes, tidy
from geokrige_gis.io.row_filter import rows_where
from geokrige_gis.io.sources import FileSource, Source, is_path, matching_name, plain
from geokrige_gis.io.tables import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from geokrige_gis.io.vectors import read_vector
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, listing, warn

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
            names = self.attributes.columns
            known = f"Its columns are: {listing(names)}." if len(names) else "It has none; is its .dbf file missing?"
            raise InputError(f"There is no column '{wanted}' in {self.name}. {known}")
        return self.attributes[found]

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
                self._typed(column) if self.from_text else column
            )
        return pd.DataFrame(columns, index=self.attributes.index)

    def to_frame(self) -> gpd.GeoDataFrame:
        table = self.typed_attributes()
        name = unused_name(self.geometry_name, list(table.columns))
        table[name] = gpd.array.from_shapely(self.geometries, crs=self.crs)
        return gpd.GeoDataFrame(table, geometry=name)

    def _typed(self, column: pd.Series) -> pd.Series:
        texts = tidy(column.astype("string").fillna(""))
        empty = texts.str.lower().isin(MISSING_WORDS).to_numpy(bool)
        # Leading zeros and very long digit strings are identifiers, which a number would damage.
        if (np.logical_or(*readable(texts)) | empty).all() and not texts.str.fullmatch(r"0\d+|\d{16,}").any():
            try:
                values = read_numbers(column, replace(self.style, nodata=()), self.place)
            except InputError:
                return column.astype("string")
            whole = not empty.any() and texts.str.fullmatch(r"[-+]?\d+").all()
            return pd.Series(values.astype(np.int64) if whole else values, index=column.index, name=column.name)
        inferred = column.infer_objects()
        return inferred if pd.api.types.is_datetime64_any_dtype(inferred) else column.astype("string").replace("", None)


def label_of(value: Any) -> str:
    text = " ".join(str(value).split())
    whole, point, fraction = text.partition(".")
    return whole if point and whole.lstrip("-").isdecimal() and not fraction.strip("0") else text


def unused_name(name: str, taken: Sequence[Any]) -> str:
    """`name`, or `name_2` and so on. File formats ignore letter case in names."""
    used = {plain(each) for each in taken}
    return next(each for n in range(1, len(used) + 2) if plain(each := name if n == 1 else f"{name}_{n}") not in used)


def read_layer(source: Source, options: LayerOptions, *, kind: str = "Point", column: str | None = None) -> Layer:
    """Read a file or adopt a frame, keep the rows that `where` selects, and find each row's geometry."""
    layer = _from_file(FileSource.parse(source), options, kind, column) if is_path(source) else _adopt(source, options)
    if options.where:
        layer = layer.take(rows_where(layer.typed_attributes(), options.where))
        if not len(layer):
            raise InputError(f"No row of {layer.name} meets --where {options.where}. Loosen the condition.")
    if not len(layer):
        raise InputError(f"There are no rows in {layer.name}. Choose another layer.")
    if bool(options.x) != bool(options.y):
        raise InputError("--x and --y go together. Give both, or neither.")
    if options.x or (layer.crs is None and shapely.is_missing(layer.geometries).all()):
        return _located(layer, options, kind)
    return layer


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
    style = replace(options.style, usual_decimal=table.usual_decimal(), doubt_points=table.separator == ";")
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


def _located(layer: Layer, options: LayerOptions, kind: str) -> Layer:
    """Give a table geometries, from its coordinate columns or its WKT."""
    names = list(layer.attributes.columns)
    x, y = (
        options.fallback_xy
        if all(name and layer.find(name) for name in options.fallback_xy)
        else (options.x, options.y)
    )
    if x and y:
        x, y = layer.column(x).name, layer.column(y).name
        if x == y:
            raise InputError(f"--x and --y are both '{x}'. Name two different columns.")
        return _with_points(layer, CoordinateColumns(x, y, are_degrees(x, y)))
    pairs, shapes = coordinate_pairs(names), geometry_column(names)
    if shapes is not None and (kind == "Polygon" or not pairs):
        return _with_wkt(layer, shapes)
    pairs = [pair for pair in pairs if pair.in_degrees == options.prefer_degrees] or pairs
    if not pairs:
        raise InputError(
            f"No coordinates were found in {layer.name}. Name them with --x and --y. Its columns are: {listing(names)}."
        )
    rivals = [pair for pair in pairs[1:] if pair.x == pairs[0].x or pair.y == pairs[0].y]
    if rivals:
        candidates = dict.fromkeys(name for pair in (pairs[0], *rivals) for name in pair[:2])
        raise InputError(f"The coordinates of {layer.name} could be any of {listing(candidates)}. Give --x and --y.")
    return _with_points(layer, pairs[0])


def _with_points(layer: Layer, columns: CoordinateColumns) -> Layer:
    if layer.from_text:
        # A row of units under the header, or of totals at the foot, has words and no digits for coordinates.
        texts = [layer.column(name).astype("string").fillna("").str.strip() for name in columns[:2]]
        wordy = ~(texts[0].str.contains(r"\d") | texts[1].str.contains(r"\d")).to_numpy(bool)
        remarks = wordy & ~(
            texts[0].str.lower().isin(MISSING_WORDS) & texts[1].str.lower().isin(MISSING_WORDS)
        ).to_numpy(bool)
        if remarks.any() and not wordy.all():
            warn(
                f"Skipped {layer.row_word} {listing(layer.row_numbers[remarks], 5)} of {layer.name}: words, not "
                "coordinates."
            )
            layer = layer.take(~remarks)
    x, y = (layer.numbers(name) for name in columns[:2])
    points = np.where(np.isnan(x) | np.isnan(y), None, shapely.points(x, y))
    return replace(layer, geometries=points, crs=WGS84 if columns.in_degrees else None, coordinate_columns=columns)


def _with_wkt(layer: Layer, name: Any) -> Layer:
    texts = layer.column(name).astype("string").fillna("").str.strip()
    codes = texts.str.extract(r"(?i)^SRID=(\d+);")[0].dropna().unique()
    if len(codes) > 1:
        raise InputError(f"The geometries of {layer.name} are in several CRSs: {listing(codes)}. Convert them to one.")
    missing = texts.str.lower().isin(MISSING_WORDS).to_numpy(bool)
    bare = texts.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(object)
    geometries = shapely.from_wkt(np.where(missing, None, bare), on_invalid="ignore")
    if (broken := shapely.is_missing(geometries) & ~missing).any():
        row = int(np.argmax(broken))
        raise InputError(f"'{bare[row][:40]}' at {layer.place(row)} is not WKT. Correct it, or give --x and --y.")
    crs = horizontal(f"EPSG:{codes[0]}") if len(codes) else None
    return replace(layer, attributes=layer.attributes.drop(columns=name), geometries=geometries, crs=crs)
