"""When each row of a layer was logged, from what --tracks names."""

import re
from contextlib import suppress

import numpy as np

from geokrige_gis.io.cells.times import DAY, Times, clock_from_digits, read_times
from geokrige_gis.io.sources import plain
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, silenced
from geokrige_gis.survey.tracks.passes import COARSE_STAMPS

_DATE_NAME = re.compile(r"date|datum|fecha|^(?:day|data|dia|jour)$")
_CLOCK_NAME = re.compile(r"time|utc|zeit|hora|heure|tijd|clock")
_HOUR = 3600.0
_FEW = 0.02
"""The share of rows at which a clock may fall back, in a file that is still in the order of logging."""
_LATEST_SECOND = 1e10
"""The year 2286. A larger count since 1970 is in thousandths of a second, or less."""
_SPREADSHEET_DAYS = (25_000, 75_000)
"""1968 to 2105, as a spreadsheet counts."""
_FASTEST_LOGGER = 0.005
"""Seconds. Numbers that are closer than this count days."""


def logging_times(layer: Layer, tracks: str) -> Floats | None:
    """Seconds, NaN where missing; or None for the order of the rows."""
    if plain(tracks) == "rows":
        return None
    names = [tracks] if layer.find(tracks) is not None else [name.strip() for name in tracks.split(",")]
    if len(names) > 2:
        raise InputError("--tracks takes a time column, a date and a time column as DATE,TIME, or 'rows'.")
    if absent := [name for name in names if layer.find(name) is None]:
        raise InputError(
            f"There is no column '{absent[0]}' in {layer.name}. Give --tracks its time column, or 'rows' if the rows "
            f"are in the order of logging. {layer.column_hint}"
        )
    parts = [_read(layer, name) for name in names]
    if empty := [name for name, part in zip(names, parts, strict=True) if np.isnan(part.values).all()]:
        raise InputError(f"'{empty[0]}' is empty. Give --tracks another column, or 'rows' for the order of the rows.")
    if len(parts) == 1 and (other := _companion(layer, parts[0].kind)):
        parts.append(other)
    if len(parts) == 1:
        return _past_midnight(parts[0].values) if parts[0].kind == "clock" else parts[0].values
    date, clock = sorted(parts, key=lambda part: ("date", "number", "moment", "clock").index(part.kind))
    if date.kind == "clock":
        raise InputError(f"Neither '{names[0]}' nor '{names[1]}' holds dates. Give --tracks one column, or DATE,TIME.")
    days = date.values if date.kind == "number" else date.values // DAY
    return np.asarray(days * DAY + (clock.values % DAY if clock.kind == "moment" else clock.values))


def evident_times(layer: Layer) -> tuple[str, Floats | None]:
    """The first column that is named and filled like a logger's times, if there is one."""
    for name in map(str, layer.attributes.columns):
        if _CLOCK_NAME.search(plain(name)) or _DATE_NAME.search(plain(name)):
            with suppress(InputError), silenced():
                times = logging_times(layer, name)
                if times is not None and len(np.unique(times)) > len(times) / COARSE_STAMPS:
                    return name, times
    return "", None


def _read(layer: Layer, name: str) -> Times:
    times = read_times(layer.column(name), layer.style, layer.place)
    distinct = np.unique(times.values[~np.isnan(times.values)])
    if times.kind != "number" or len(distinct) < 2 or _is_date_name(name):
        return times
    low, high = distinct[[0, -1]]
    if np.median(np.diff(distinct)) < _FASTEST_LOGGER:
        if low >= 0 and high <= 1:
            return Times(times.values * DAY, "clock")
        if _SPREADSHEET_DAYS[0] < low < _SPREADSHEET_DAYS[1]:
            return Times(times.values * DAY, "moment")
    if low > _LATEST_SECOND:
        return Times(times.values / 1000 ** np.ceil(np.log10(low / _LATEST_SECOND) / 3), "moment")
    # A count of seconds would soon end in 60 to 99.
    if high - low > 100 and (clock := clock_from_digits(times.values)) is not None:
        return Times(clock, "clock")
    wraps = (np.diff(times.values) < _HOUR - DAY).any()
    return Times(times.values, "clock") if low >= 0 and high <= DAY and wraps else times


def _is_date_name(name: str) -> bool:
    return bool(_DATE_NAME.search(plain(name))) and not _CLOCK_NAME.search(plain(name))


def _companion(layer: Layer, kind: str) -> Times | None:
    """The dates that go with clock times, or the reverse, if one column alone is named and filled like them."""
    if kind not in ("clock", "date"):
        return None
    wanted, pattern = ("date", _DATE_NAME) if kind == "clock" else ("clock", _CLOCK_NAME)
    found = []
    for name in layer.attributes.columns:
        if pattern.search(plain(name)):
            try:
                with silenced():
                    times = _read(layer, name)
            except InputError:
                continue
            if times.kind == wanted and np.isnan(times.values).mean() <= _FEW:
                found.append(times)
    return found[0] if len(found) == 1 else None


def _past_midnight(clock: Floats) -> Floats:
    """Clock times without dates, made to run on from day to day."""
    known = ~np.isnan(clock)
    seconds = clock[known]
    steps = np.diff(seconds)
    sense = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    falls = -sense * steps
    if (falls > 0).mean() <= _FEW:
        # A twelve-hour clock falls back at one o'clock too.
        added = np.where(np.abs(falls - DAY / 2) < 60, DAY / 2, DAY) * (falls > _HOUR)
        seconds = seconds + sense * np.append(0, np.cumsum(added))
    else:
        # The rows tell nothing, so the work began after the longest rest.
        ordered = np.sort(seconds)
        first = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - DAY))]
        seconds = seconds + DAY * (seconds < first)
    result = clock.copy()
    result[known] = seconds
    return result
