"""Each row's time or depth, as a span on its axis. Dates are days since 1970."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geokrige_gis.covariance.terms.axes import AXES
from geokrige_gis.io.cells.dates import YEAR, read_days, read_months, today
from geokrige_gis.io.cells.depths import METRES, length_unit
from geokrige_gis.io.cells.times import DAY, Times, read_times
from geokrige_gis.io.sources import plain
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.options import ReadOptions, several
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing, warn
from geokrige_gis.survey.axis.horizons import read_horizons

SPREADSHEET_EPOCH = 25_569
"""The day number of 1 January 1970."""
_FIRST_DAY_NUMBER = 10_000
"""In 1927. Smaller numbers are more likely to count days from the start of a study."""
_LARGEST = 1e15
_DATE_NAME = re.compile(r"date|datum|fecha|^(?:data|jour)$")
_DOUBTS = {
    ("dmy", "mdy"): "the day or the month",
    ("dmy", "ymd"): "the day or the year",
    ("mdy", "ymd"): "the month or the year",
    ("dmy", "mdy", "ymd"): "the day, the month or the year",
}


@dataclass(frozen=True)
class Axis:
    name: str
    """"time" or "depth"."""
    columns: tuple[str, ...]
    kind: str = "number"
    """Or "horizon", "date", "month", or "moment" for dates with clock times."""
    date_order: str | None = None
    unit: str | None = None
    """Of depths, or of times that are numbers."""
    months: int = 1
    """In each period of the kind "month"."""
    has_day_numbers: bool = False
    """The numbers are, or may be, a spreadsheet's."""
    latest: float | None = None
    """The last day that a year of two digits can mean, in a request or in another layer."""
    was_negative: bool = False
    """The file counts depth downwards as negative numbers."""
    depth: "Axis | None" = None
    """Of a survey in time and in depth. Its spans are those of time, followed by those of depth."""

    @property
    def parts(self) -> list["Axis"]:
        return [replace(self, depth=None), self.depth] if self.depth else [self]

    @property
    def is_dated(self) -> bool:
        return self.kind in ("date", "month", "moment")

    def is_in(self, layer: Layer) -> bool:
        return all(layer.find(self._name_in(layer, name)) is not None for part in self.parts for name in part.columns)

    def spans_in(self, layer: Layer) -> Floats:
        """Of another layer, with the samples' columns. NaN where a row has none."""
        if self.depth:
            return _side_by_side([part.spans_in(layer) for part in self.parts])
        other, spans = _read(
            replace(self, columns=tuple(self._name_in(layer, column) for column in self.columns)), layer
        )
        other, spans = with_day_numbers_as(other, spans, dates=self.is_dated)
        if other.is_dated != self.is_dated and not np.isnan(spans).all():
            kinds = ("numbers", "dates") if self.is_dated else ("dates", "numbers")
            raise InputError(
                f"'{self.columns[0]}' holds {kinds[0]} in {layer.name}, but {kinds[1]} in the samples. Use one."
            )
        return spans

    @staticmethod
    def _name_in(layer: Layer, name: str) -> str:
        """Its header may have another unit, or none."""
        return name if layer.find(name) is not None else re.sub(r" ?[(\[].*[)\]]$", "", name)


def read_axis(layer: Layer, options: ReadOptions) -> tuple[Axis, Floats]:
    axes, spans = zip(*(_read_named(layer, name, options) for name in AXES if name in options), strict=True)
    return replace(axes[0], depth=next(iter(axes[1:]), None)), _side_by_side(spans)


def _side_by_side(parts: Sequence[Floats]) -> Floats:
    spans = np.hstack(parts)
    spans[np.isnan(spans).any(axis=1)] = np.nan
    return spans


def _read_named(layer: Layer, name: str, options: ReadOptions) -> tuple[Axis, Floats]:
    columns = [str(word) for word in several((name == "time" and layer.time_column) or options.get(name))]
    if len(columns) == 1 and layer.find(columns[0]) is None:
        columns = columns[0].split(",")
    if len(columns) > 2:
        raise InputError(f"--{name} takes one column, or two as {'DATE,TIME' if name == 'time' else 'TOP,BOTTOM'}.")
    found = tuple(str(layer.column(column.strip()).name) for column in columns)
    unit = length_unit(str(options.get("depth_units", "")))
    if "depth_units" in options and not unit:
        raise InputError(f"--depth-units cannot be {options['depth_units']!r}. Choose one of: {listing(METRES)}.")
    axis, spans = _read(
        Axis(name, found, date_order=options.get("date_order"), unit=unit if name == "depth" else None), layer
    )
    if axis.date_order or layer.time_column or _DATE_NAME.search(plain(found[0])):
        axis, spans = with_day_numbers_as(axis, spans, dates=True)
    if name == "time" and not np.isnan(spans).all():
        middle = np.nanmedian(with_day_numbers_as(axis, spans, dates=True)[1])
        axis = replace(axis, latest=float(middle + 50 * YEAR) if axis.is_dated or axis.has_day_numbers else None)
    return axis, spans


def with_day_numbers_as(axis: Axis, spans: Floats, *, dates: bool) -> tuple[Axis, Floats]:
    """A spreadsheet's day numbers as dates, or as the numbers that they were."""
    if not axis.has_day_numbers or axis.is_dated == dates:
        return axis, spans
    shift = SPREADSHEET_EPOCH * (np.arange(spans.shape[1]) < 2)
    if not dates:
        return replace(axis, kind="number", unit="days"), spans + shift
    return replace(axis, kind="moment" if np.nansum(spans[:, :2] % 1) else "date", unit=None), spans - shift


def _read(axis: Axis, layer: Layer) -> tuple[Axis, Floats]:
    if axis.name == "time":
        axis, times = _times(axis, layer)
        spans = np.column_stack([times, times])
    else:
        spans, unit, was_negative = read_horizons(layer, axis.columns, axis.unit)
        kind = "horizon" if (spans[:, 0] < spans[:, 1]).any() else "number"
        axis = replace(axis, kind=kind, unit=unit, was_negative=was_negative)
    spans = _side_by_side([spans])
    if (huge := (np.abs(spans) > _LARGEST).any(axis=1)).any():
        raise InputError(f"The {axis.name} at {layer.place(int(huge.argmax()))} is too large. Change its units.")
    return axis, spans


def _times(axis: Axis, layer: Layer) -> tuple[Axis, Floats]:
    first = layer.column(axis.columns[0])
    axis = replace(axis, has_day_numbers=False)
    months = read_months(first, axis.latest) if len(axis.columns) == 1 else None
    digits = None
    if months is None or str(first.dropna().iloc[0]).strip()[:6].isdecimal():
        times, *clocks = (
            read_times(layer.column(column), layer.style, layer.place, axis.date_order, axis.latest)
            for column in axis.columns
        )
        digits = _from_digits(times.values, axis, first) if times.kind == "number" else None
    if months is not None and not (digits and axis.date_order):
        if digits:
            warn(f"'{first.name}' is read as years and months, such as 202403. If it holds days, add --date-order.")
        length = 3 if np.nanmin(np.diff(months)) > 31 else 1
        return replace(axis, kind="month", months=length), months.mean(axis=1)
    if digits and (axis.date_order or _DATE_NAME.search(plain(first.name))):
        times = digits
    elif digits and len(np.unique(times.values)) > 3:
        warn(f"'{first.name}' is read as plain numbers. If they are dates without separators, add --date-order.")
    if times.rivals:
        row = int(np.argmax(~np.isnan(times.values)))
        raise InputError(
            f"Every date in '{first.name}' of {layer.name}, such as '{str(first.iloc[row]).strip()[:40]}', could have "
            f"{_DOUBTS[times.rivals]} first. Add {' or '.join(f'--date-order {rival}' for rival in times.rivals)}."
        )
    if times.kind == "clock":
        raise InputError(f"'{first.name}' holds clock times without dates. Name both columns: --time DATE,TIME.")
    if clocks and times.kind == "number" and _may_be_day_numbers(times.values):
        times = Times((times.values - SPREADSHEET_EPOCH) * DAY, "date")
    if clocks and (times.kind, clocks[0].kind) != ("date", "clock"):
        raise InputError("--time DATE,TIME takes a column of dates, then one of clock times such as 14:05.")
    if times.kind == "number":
        return _numbers(axis, layer)
    return replace(axis, kind="moment" if clocks else times.kind), (
        times.values + sum(clock.values for clock in clocks)
    ) / DAY


def _numbers(axis: Axis, layer: Layer) -> tuple[Axis, Floats]:
    name = axis.columns[0]
    numbers = layer.numbers(name)
    known = np.unique(numbers[~np.isnan(numbers)])
    years, weeks = np.divmod(known, 100)
    if len(np.unique(years)) > 1 and ((years > 1900) & (years < 2100) & (weeks >= 1) & (weeks <= 53)).all():
        raise InputError(
            f"'{name}' seems to hold years with weeks, such as {known[0]:.0f}, which are not evenly spaced as numbers. "
            "Write dates, or count the weeks from the first."
        )
    unit = re.search(r"(?<![a-z])(second|minute|hour|day|week|month|year)s?(?![a-z])", plain(name))
    found = replace(axis, kind="number", unit=unit and f"{unit[1]}s", has_day_numbers=_may_be_day_numbers(known))
    return found, numbers


def _may_be_day_numbers(numbers: Floats) -> bool:
    known = numbers[~np.isnan(numbers)]
    return len(known) > 0 and known.min() > _FIRST_DAY_NUMBER and known.max() < today() + SPREADSHEET_EPOCH + 50 * YEAR


def _from_digits(numbers: Floats, axis: Axis, cells: pd.Series) -> Times | None:
    """If every number is a date without separators: 220403, 03042022, or 2022093 for the 93rd day of that year."""
    known = numbers[~np.isnan(numbers)]
    # Text keeps the leading zeros of 000102 or 050312, which no plain number would have.
    is_padded = len(known) and cells.dropna().astype(str).str.fullmatch(r"\s*(\d{6})?\s*").all()
    is_long = len(known) and known.min() >= 10_000 and 99_999 < known.max() < 1e8
    if not (is_padded or is_long) or (known % 1).any():
        return None
    years, days = np.divmod(known, 1000)
    if ((years > 1900) & (years < 2100) & (days >= 1) & (days <= 366)).all() and axis.date_order in (None, "ymd"):
        starts = (np.nan_to_num(numbers // 1000).astype(np.int64) - 1970).astype("datetime64[Y]")
        return Times((starts.astype("datetime64[D]").astype(np.int64) + numbers % 1000 - 1) * DAY, "date")
    texts = pd.Series(numbers).astype("Int64").astype("string").str.zfill(6).fillna("")
    found = read_days(texts, axis.date_order, axis.latest)
    return Times(found.values * DAY, "date", found.rivals) if np.isfinite(found.values).sum() == len(known) else None
