"""Monitoring data as they are kept: places in a table of their own, and a column for each date or station."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.cells.dates import is_a_date
from geokrige_gis.io.sources import plain, unused_name
from geokrige_gis.io.tables.coordinate_columns import coordinate_pairs
from geokrige_gis.io.tables.table_reader import MOST_ROWS
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.io.vectors.table_geometry import names_a_crs
from geokrige_gis.runtime.errors import InputError, counted, listing, warn

_YEAR_OR_DAY_NUMBER = re.compile(r"(?:1[89]|20)\d\d|[1-7]\d{4}")
_ROW_NUMBERS = ("fid", "objectid", "ogc_fid")


def with_dates_as_rows(layer: Layer, value: str) -> Layer:
    """For --time columns. Where the dates follow several names, as in NO3_2021 and Cl_2021, `value` picks one.

    So does the name of any one of its columns, which is all that a list of fields can offer.
    """
    series: dict[str, dict[int, str]] = {}
    chosen = layer.find(value)
    for index, name in enumerate(layer.attributes.columns):
        if found := _dated_header(str(name).strip()):
            series.setdefault(plain(found[0].strip(" _-.:")), {})[index] = found[1]
            if name == chosen:
                value = found[0].strip(" _-.:") or "value"
    series = {prefix: dates for prefix, dates in series.items() if len(dates) > 1}
    if not series:
        raise InputError(
            f"--time columns needs columns that are named by dates, such as 2024-03-05, 2024-03 or 2024, and "
            f"{layer.name} has not two of them. {layer.column_hint}"
        )
    if len(series) > 1 and plain(value) not in series:
        raise InputError(f"{layer.name} has dates for each of {listing(map(repr, series))}. Choose one with --value.")
    dates = series.get(plain(value)) or next(iter(series.values()))
    others = {index for indices in series.values() for index in indices} - dates.keys()
    layer, name = _melted(layer, dates, "time", value, others)
    return replace(layer, time_column=name, value_column=value)


def _dated_header(name: str) -> tuple[str, str] | None:
    """What stands before the date, and the date."""
    if not re.search(r"\d\d", name):
        return None
    # After a separator first, or else NO3_2021 would be NO in March.
    for start in (
        match.end() for mark in ("^", "[ _:.-]+", r"^[a-zA-Z]+(?=\d)") for match in re.finditer(mark, name[:60])
    ):
        text = name[start:].replace("_", "-").removesuffix(" 00:00:00")
        if _YEAR_OR_DAY_NUMBER.fullmatch(text) or is_a_date(text):
            return name[:start], text
    return None


def _melted(layer: Layer, labels: dict[int, str], key: str, value: str, unused: set[int]) -> tuple[Layer, str]:
    """A row for each cell of the labelled columns; and the name of the column that holds the labels."""
    if len(layer) * len(labels) > MOST_ROWS:
        raise InputError(f"{layer.name} holds more than {MOST_ROWS:,} readings. Split it, or keep fewer columns.")
    table = layer.attributes
    kept = [index for index in range(table.shape[1]) if index not in labels and index not in unused]
    if plain(value) in map(plain, table.columns[kept]):
        raise InputError(f"--value only names the result here, and '{value}' is another column. Choose a new name.")
    key = unused_name(key, [*table.columns[kept], value])
    long = replace(layer, attributes=table.iloc[:, kept]).take(np.repeat(np.arange(len(layer)), len(labels)))
    readings = table.iloc[:, list(labels)].to_numpy(object).ravel()
    added = {key: np.tile(np.array(list(labels.values()), object), len(layer)), value: readings}
    return replace(long, attributes=long.attributes.reset_index(drop=True).assign(**added)), key


@dataclass(frozen=True, eq=False)
class Join:
    """Of readings to the places where they were taken."""

    places: Layer
    key: Any
    """The readings' column."""
    place_key: Any

    @classmethod
    def of(cls, readings: Layer, places: Layer, key: str | None, value: str) -> tuple[Layer, Self]:
        """The readings come back with a row for each station, if they had a column for each."""
        if key is not None:
            own, _, other = (key, "", key) if readings.find(key) is not None else key.partition("=")
            return readings, cls(places, readings.column(own.strip()).name, places.column(other.strip() or own).name)
        located = [name for pair in coordinate_pairs(places.attributes.columns) for name in pair[:2]]
        located += places.coordinate_columns[:2] if places.coordinate_columns else []
        names = [name for name in places.attributes.columns if name not in located and not names_a_crs(name)]
        own_names = {plain(name): name for name in readings.attributes.columns if plain(name) not in _ROW_NUMBERS}
        shared = [name for name in names if plain(name) in own_names]
        if len(shared) == 1:
            return readings, cls(places, own_names[plain(shared[0])], shared[0])
        if shared:
            raise InputError(
                f"{readings.name} and {places.name} share the columns {listing(shared)}. Name the one to join on with "
                "--locations-key."
            )
        for name in names if readings.has_names and readings.find(value) is None else ():
            known = set(map(_loose, filter(None, places.labels(name))))
            columns = dict(enumerate(map(str, readings.attributes.columns)))
            stations = {index: title for index, title in columns.items() if _loose(title) in known}
            if len(stations) > max(len(columns) / 2, 1):
                if strangers := [title for index, title in columns.items() if index not in stations][1:]:
                    warn(f"These columns of {readings.name} name no place of {places.name}: {listing(strangers, 10)}.")
                readings, key = _melted(readings, stations, str(name), value, set())
                return readings, cls(places, key, name)
        raise InputError(
            f"{readings.name} and {places.name} share no column. Name the two to join on, as in --locations-key "
            f"well=site_id. {readings.name} has {listing(readings.attributes.columns, 12)}; {places.name} has "
            f"{listing(names, 12)}."
        )

    def attached(self, readings: Layer) -> Layer:
        """With each row's place, and the columns that only the places have."""
        rows = self._rows(readings)
        own = set(map(plain, readings.attributes.columns))
        described = self.places.typed_attributes().reset_index(drop=True)
        added = described.loc[:, [plain(name) not in own for name in described.columns]].reindex(rows)
        return replace(
            readings,
            attributes=pd.concat([readings.attributes, added.set_axis(readings.attributes.index)], axis=1),
            geometries=np.append(self.places.geometries, np.full(1, None))[rows],
            crs=self.places.crs,
            crs_is_assumed=self.places.crs_is_assumed,
            coordinate_columns=self.places.coordinate_columns,
        )

    def check(self, readings: Layer) -> None:
        """Name the places that are missing or listed twice, of the readings that are to be used."""
        places = self.places
        rows = self._rows(readings)
        if (lost := shapely.is_missing(readings.geometries)).any():
            names = listing(pd.Series(readings.labels(self.key)[lost]).fillna("(blank)").unique(), 10)
            if lost.all():
                raise InputError(
                    f"No '{self.key}' of {readings.name} has a place in {places.name}: it has {names}. Check "
                    "--locations and --locations-key."
                )
            warn(f"{places.name} has no place for {names}, which leaves out {counted(int(lost.sum()), 'reading')}.")
        labels = places.labels(self.place_key)
        listed = pd.DataFrame({"label": labels, "shape": shapely.to_wkb(places.geometries)}).dropna()
        shapes = listed[listed["label"].isin(labels[rows[rows >= 0]])].groupby("label", sort=False)["shape"]
        if len(moved := shapes.nunique().loc[lambda count: count > 1].index):
            numbers = listing(places.row_numbers[labels == moved[0]], 5)
            raise InputError(
                f"{places.name} lists {listing(moved, 10)} at more than one place, first at {places.row_word} "
                f"{numbers}. Keep one row for each, or leave those readings out with --where."
            )
        if len(twice := shapes.size().loc[lambda count: count > 1].index):
            warn(f"{places.name} lists {listing(twice, 10)} twice, at the same place. The first row is used.")

    def _rows(self, readings: Layer) -> Any:
        """Each reading's row among the places, or −1. Case, spaces and leading zeros count only where they must."""
        labels = pd.Series(self.places.labels(self.place_key))[~shapely.is_missing(self.places.geometries)]
        labels = labels.dropna().drop_duplicates()
        exact = dict(zip(labels, labels.index, strict=True))
        loose = {label: row for row, label in labels.map(_loose).drop_duplicates(keep=False).items()}
        codes, distinct = pd.factorize(readings.labels(self.key))
        return np.array([*(exact.get(label, loose.get(_loose(label), -1)) for label in distinct), -1])[codes]


def _loose(label: str) -> str:
    return re.sub(r"^0+(?=\d+$)| ", "", plain(label))
