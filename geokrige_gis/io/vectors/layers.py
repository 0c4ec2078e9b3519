"""Any input with rows and geometries, in one form."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige_gis.io.cells.column_types import typed
from geokrige_gis.io.cells.missing_codes import refuse_codes
from geokrige_gis.io.cells.numbers import MISSING_WORDS, NumberStyle, read_numbers
from geokrige_gis.io.formats.shapefiles import NAME_LENGTH
from geokrige_gis.io.sources import matching_name, plain, unused_name
from geokrige_gis.io.tables.coordinate_columns import CoordinateColumns
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, listing

_SHAPEFILE_SUFFIXES = (".shp", ".zip", ".dbf")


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
    are_samples: bool = False
    locations: Any = None
    locations_key: str | None = None
    dates_in_columns: bool = False
    may_stand_alone: bool = False
    """The layer is a second one, which may have its own coordinates and a row for each date."""

    def __post_init__(self) -> None:
        # A column's position may come as a number.
        for name in "x", "y":
            if isinstance(getattr(self, name), Integral):
                object.__setattr__(self, name, str(getattr(self, name)))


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
    has_names: bool = True
    """Otherwise the columns are called 1, 2, 3 and so on."""
    crs_is_assumed: bool = False
    """Nothing says so but that the coordinates are longitudes and latitudes."""
    time_column: str | None = None
    value_column: str | None = None
    """These two are made from the columns of dates, under --time columns."""

    def __len__(self) -> int:
        return len(self.attributes)

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    def take(self, rows: Integers | Booleans) -> Self:
        attributes = self.attributes.iloc[rows]
        return replace(
            self, attributes=attributes, geometries=self.geometries[rows], row_numbers=self.row_numbers[rows]
        )

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.row_numbers[row]} of {self.name}"

    def find(self, wanted: str) -> Any | None:
        """The column that `wanted` names, also without its units, or where a shapefile cut its name short."""
        wanted = str(wanted)
        names = list(self.attributes.columns)
        found = matching_name(wanted, names)
        if found is None:
            alike = [name for name in names if plain(wanted) in _without_brackets(plain(name))]
            found = alike[0] if len(alike) == 1 else None
        cuts_names = not self.from_text and self.path is not None and self.path.suffix.lower() in _SHAPEFILE_SUFFIXES
        if found is None and cuts_names and len(wanted) > NAME_LENGTH:
            found = matching_name(wanted[:NAME_LENGTH], names)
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
        if not self.has_names:
            return f"It has no row of column names, so its columns go by number: {listing(names)}."
        return f"Its columns are: {listing(names)}." if len(names) else "It has none; is its .dbf file missing?"

    def numbers(self, wanted: str) -> Floats:
        column = self.column(wanted)
        values = read_numbers(column, self.style, self.place)
        refuse_codes(values, column.name, self.style, self.place)
        return values

    def labels(self, wanted: str) -> Any:
        """A column as category names, None where missing. The number 1, "1" and 1.0 are one category."""
        codes, distinct = pd.factorize(self.column(wanted))
        # "None" is a common treatment.
        missing = (MISSING_WORDS - {"none"}) | (set(self.style.nodata) - {"none"})
        names = [None if (text := label_of(cell)).lower() in missing else text for cell in distinct]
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


def _without_brackets(name: str) -> tuple[str, ...]:
    found = re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", name)
    return (found[1], f"{found[1]} {found[2]}", re.sub(r" (?:%|pp[mb]|\S+/\S+)$", "", found[1])) if found else ()


def label_of(value: Any) -> str:
    text = unicodedata.normalize("NFC", " ".join(str(value).split()))
    whole, point, fraction = text.partition(".")
    return whole if point and whole.lstrip("-").isdecimal() and not fraction.strip("0") else text
