"""Each row's time or depth, as a span on one axis. Dates are days since 1970."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.io.sources import plain
from geokrige_gis.io.tables.times import DAY, read_months, read_times
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.options import several
from geokrige_gis.runtime.arrays import Floats, distinct_rows
from geokrige_gis.runtime.errors import InputError, counted, warn

INTERVAL = re.compile(r"\s*(-?\d*\.?\d+)\s*(?:-|–|to|/)\s*(-?\d*\.?\d+)\s*(?:[cm]?m|in)?\s*")
"""Such as 0-30, or 0 to 30 cm."""
_OVERLAP = 1e-3
"""Of a horizon's thickness. Less is the rounding of converted units."""
_LARGEST = 1e15
_TIME_NAME = re.compile(r"date|datum|fecha|time|zeit|^(?:day|month|year|week|jahr|année|annee|año|data)$")
_DEPTH_NAME = re.compile(r"depth|tiefe|profond|profund")
_TOP_NAME = re.compile(r"(?:^|[\W_])(?:top|upper|from|uhdicm)(?:$|[\W_])|^hzdept")
_BOTTOM_NAME = re.compile(r"(?:^|[\W_])(?:bottom|bot|lower|to|lhdicm)(?:$|[\W_])|^hzdepb")
_MANY_REPEATS = 0.3
"""Of the rows. Field duplicates are seldom more than a tenth."""


@dataclass(frozen=True)
class Axis:
    name: str
    """"time" or "depth"."""
    columns: tuple[str, ...]
    kind: str = "number"
    """Or "horizon", "date", "month", or "moment" for dates with clock times."""
    date_order: str | None = None

    @property
    def is_dated(self) -> bool:
        return self.kind in ("date", "month", "moment")

    def is_in(self, layer: Layer) -> bool:
        return all(layer.find(name) is not None for name in self.columns)

    def spans_in(self, layer: Layer) -> Floats:
        """Of another layer, with the samples' columns. NaN where a row has none."""
        other, spans = _read(self, layer)
        if other.is_dated != self.is_dated and not np.isnan(spans).all():
            kinds = ("numbers", "dates") if self.is_dated else ("dates", "numbers")
            raise InputError(
                f"'{self.columns[0]}' holds {kinds[0]} in {layer.name}, but {kinds[1]} in the samples. Use one."
            )
        return spans


def read_axis(layer: Layer, options: Mapping[str, Any]) -> tuple[Axis, Floats]:
    name = "time" if "time" in options else "depth"
    columns = [str(each) for each in several(options[name])]
    if len(columns) == 1 and layer.find(columns[0]) is None:
        columns = columns[0].split(",")
    if len(columns) > 2:
        raise InputError(f"--{name} takes one column, or two as {'DATE,TIME' if name == 'time' else 'TOP,BOTTOM'}.")
    found = tuple(str(layer.column(each.strip()).name) for each in columns)
    return _read(Axis(name, found, date_order=options.get("date_order")), layer)


def _read(axis: Axis, layer: Layer) -> tuple[Axis, Floats]:
    kind, spans = _times(axis, layer) if axis.name == "time" else _depths(axis, layer)
    spans[np.isnan(spans).any(axis=1)] = np.nan
    if (huge := (np.abs(spans) > _LARGEST).any(axis=1)).any():
        raise InputError(f"The {axis.name} at {layer.place(int(huge.argmax()))} is too large. Change its units.")
    return replace(axis, kind=kind), spans


def _times(axis: Axis, layer: Layer) -> tuple[str, Floats]:
    first = layer.column(axis.columns[0])
    if len(axis.columns) == 1 and (months := read_months(first)) is not None:
        return "month", np.repeat(months.mean(axis=1, keepdims=True), 2, axis=1)
    times, *clocks = (
        read_times(layer.column(each), layer.style, layer.place, axis.date_order) for each in axis.columns
    )
    if times.guessed_order:
        row = int(np.argmax(~np.isnan(times.values)))
        raise InputError(
            f"Every date in '{first.name}' of {layer.name}, such as '{str(first.iloc[row]).strip()[:40]}', could have "
            "the day or the month first. Add --date-order dmy or --date-order mdy."
        )
    if times.kind == "clock":
        raise InputError(f"'{first.name}' holds clock times without dates. Name both columns: --time DATE,TIME.")
    if clocks and (times.kind, clocks[0].kind) != ("date", "clock"):
        raise InputError("--time DATE,TIME takes a column of dates, then one of clock times such as 14:05.")
    if times.kind == "number":
        return "number", np.repeat(layer.numbers(axis.columns[0])[:, None], 2, axis=1)
    days = (times.values + sum(each.values for each in clocks)) / DAY
    return "moment" if clocks else times.kind, np.column_stack([days, days])


def _depths(axis: Axis, layer: Layer) -> tuple[str, Floats]:
    spans = _written_as_intervals(layer, axis.columns[0]) if len(axis.columns) == 1 else None
    if spans is None:
        spans = np.column_stack([layer.numbers(axis.columns[each]) for each in (0, -1)])
    if (upside_down := spans[:, 0] > spans[:, 1]).any():
        row = int(upside_down.argmax())
        remedy = "Correct them, or leave them out with --where."
        if not (spans[:, 0] < spans[:, 1]).any():
            remedy = "Name the top first, and count depth downwards from the surface."
        raise InputError(
            f"The top lies below the bottom in {counted(int(upside_down.sum()), 'row')}, first {spans[row, 0]:g} to "
            f"{spans[row, 1]:g} at {layer.place(row)}. {remedy}"
        )
    return "horizon" if (spans[:, 0] < spans[:, 1]).any() else "number", spans


def _written_as_intervals(layer: Layer, name: str) -> Floats | None:
    if pd.api.types.is_numeric_dtype(layer.column(name)):
        return None
    codes, texts = pd.factorize(layer.labels(name))
    matches = [INTERVAL.fullmatch(each.lower().replace(",", ".")) for each in texts]
    if not any(matches):
        return None
    if not all(matches):
        row = int(np.argmax(codes == matches.index(None)))
        raise InputError(
            f"'{texts[codes[row]][:40]}' at {layer.place(row)} is no interval like the others, such as 0-30."
        )
    return np.array([*(each.groups() for each in matches if each), (np.nan, np.nan)], float)[codes]


def warn_of_overlaps(points: Floats, spans: Floats, layer: Layer) -> None:
    """The same horizon twice is a replicate."""
    places = distinct_rows(points)[1]
    order = np.lexsort((spans[:, 1], spans[:, 0], places))
    above, below = spans[order[:-1]], spans[order[1:]]
    overlapping = (np.diff(places[order]) == 0) & (above != below).any(axis=1)
    overlapping &= above[:, 1] - below[:, 0] > _OVERLAP * (above[:, 1] - above[:, 0])
    if overlapping.any():
        first = int(overlapping.argmax())
        warn(
            f"{counted(int(overlapping.sum()), 'horizon')} overlap another at the same place, first "
            f"{below[first, 0]:g}-{below[first, 1]:g} at {layer.place(int(order[first + 1]))} with "
            f"{above[first, 0]:g}-{above[first, 1]:g}. Each counts as an average of that one core: check the depths."
        )


def warn_if_repeated(points: Floats, layer: Layer) -> None:
    """Of a survey read without --time and --depth, whose repeats differ in a column that is named like one."""
    names = [str(each) for each in layer.attributes.columns]
    times, depths, tops, bottoms = (
        [name for name in names if pattern.search(plain(name))]
        for pattern in (_TIME_NAME, _DEPTH_NAME, _TOP_NAME, _BOTTOM_NAME)
    )
    candidates = [("depth", [top, bottom]) for top in tops[:1] for bottom in bottoms[:1] if top != bottom]
    candidates += [("depth", [each]) for each in depths] + [("time", [each]) for each in times]
    if not candidates or not len(points):
        return
    first, places = distinct_rows(points)
    for option, columns in candidates if len(first) < (1 - _MANY_REPEATS) * len(points) else ():
        codes = pd.factorize(layer.attributes.iloc[:, names.index(columns[0])].astype(str))[0]
        if len(distinct_rows(np.column_stack([places, codes]))[0]) - len(first) >= _MANY_REPEATS * len(points):
            named = ",".join(columns)
            quoted = named if all(each.isidentifier() for each in columns) else f'"{named}"'
            warn(
                f"The {len(points):,} samples lie at {counted(len(first), 'place')} and differ there in "
                f"'{columns[0]}', which the model takes for noise. Add --{option} {quoted} to model it, or keep "
                "one with --where."
            )
            return
