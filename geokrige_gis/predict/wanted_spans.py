"""The times or depths that are asked for, and the slices that stand for each."""

import datetime
import math
import re
from collections.abc import Iterator
from itertools import count, islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.dates import read_months
from geokrige_gis.io.cells.depths import in_unit, read_depths
from geokrige_gis.io.cells.numbers import NumberStyle
from geokrige_gis.io.cells.times import DAY, read_times
from geokrige_gis.io.rasters.stacks import Span, as_moments, crossed, in_words
from geokrige_gis.kriging.span_engine import Slices
from geokrige_gis.options import BandOptions, flag, several
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.survey.axis.columns import SPREADSHEET_EPOCH, Axis
from geokrige_gis.survey.survey import Survey

MOST_SPANS = 1000
FEW_SPANS = 12
"""A survey of no more horizons than this is mapped at them all, unless others are asked for."""
_MOST_OWN_TIMES = 36
"""The same for times, such as three years of monthly readings. Of more, so many are mapped."""
_FOR_A_LOOK = 4
_FEWEST_SLICES = 32
_MOST_SLICES = 366
_MOST_HORIZONS = 64
_YEARS = 1700, 2200
"""Within which every library holds a date."""
_STEP = re.compile(r"p?t?(\d*\.?\d*) ?(min|h|d|w|m|q|y|)[a-z]*")
_DAYS = {"min": 1 / 1440, "h": 1 / 24, "d": 1.0, "": 1.0, "w": 7.0}
_MONTHS = {"m": 1, "q": 3, "y": 12}
_FORMS = {
    "dates": "2024-03-05, a month such as 2024-03, a period FROM/TO, or a series such as 2024-03-01/2024-06-30/7d",
    "time": "a number, a period FROM/TO, or a series FROM/TO/STEP",
    "depth": "15, an interval such as 0-30, or a series of intervals such as 0/100/20",
}


def wanted_spans(options: BandOptions, samples: Survey) -> tuple[tuple[Span, ...], Span | None]:
    """Those of --at-time and --at-depth, and that of --change-from. An axis left out has the survey's own."""
    found: dict[str, list[Span]] = {}
    for option, name in ("at_time", "time"), ("at_depth", "depth"), ("change_from", "time"):
        if words := several(options.get(option)):
            if name not in samples.axes:
                raise InputError(f"{flag(option)} cannot be used without --{name}. Add that, or leave it out.")
            every = (span for word in words for span in _spans(word, samples.axes[name], flag(option)))
            found[option] = list(dict.fromkeys(islice(every, MOST_SPANS + 1)))
            if name == "depth":
                found[option] = _like_the_samples(found[option], words, samples)
    start = found.pop("change_from", [])
    if len(start) > 1:
        raise InputError("--change-from takes one time or period, not a series.")
    if math.prod(map(len, found.values())) > MOST_SPANS:
        asking = " with ".join(map(flag, found))
        raise InputError(f"{asking} asks for over {MOST_SPANS:,} results. Take longer steps, or several runs.")
    for name in samples.axes:
        asked = [*found.get(f"at_{name}", ()), *start * (name == "time")]
        warn_of_far_spans(np.reshape(asked, (-1, 2)), samples, name)
    spans = crossed(found.get(f"at_{name}") or _own(samples, name) for name in samples.axes) if found else ()
    return spans, start[0] if start else None


def _like_the_samples(spans: list[Span], words: list[Any], samples: Survey) -> list[Span]:
    """With the samples' sign. A unit can be converted only if theirs is known."""
    axis, own = samples.axes["depth"], samples.ends("depth")
    asked = np.array(spans)
    pieces = (piece for word in words for piece in re.split("[;,]", str(word)))
    unit = next((end.unit for piece in pieces for end in read_depths(piece) or () if end.unit), None)
    if unit and not axis.unit:
        usual = np.median(np.diff(own)) or np.ptp(own) / len(np.unique(own))
        if not usual / 4 <= np.abs(asked).max() <= 2 * np.abs(own).max():
            raise InputError(
                f"--at-depth is in {unit}, but the samples' depths have no unit, and run from {own.min():g} to "
                f"{own.max():g}. Say what theirs is with --depth-units."
            )
        warn(f"The samples' depths have no unit, and are taken to be in {unit} too. If not, add --depth-units.")
    if (axis.was_negative and asked.max() <= 0 <= own.min()) or (own.max() <= 0 <= asked.min() and asked.any()):
        return [Span(0.0 - span.high, 0.0 - span.low) for span in spans]
    return spans


def own_spans(samples: Survey) -> tuple[Span, ...]:
    return crossed(_own(samples, name) for name in samples.axes)


def _own(samples: Survey, name: str, most: int | None = None) -> tuple[Span, ...]:
    """The survey's times or horizons; if there are more than `most`, so many that cover it."""
    axis, spans = samples.axes[name], samples.ends(name)
    distinct = np.unique(spans, axis=0)
    if most is None and axis.name == "time":
        most = _MOST_OWN_TIMES
        if len(distinct) > most:
            warn(
                f"The samples are of {len(distinct):,} times, and {most} of them are mapped. --at-time chooses others."
            )
    if most is None and len(distinct) > FEW_SPANS:
        some = _own(samples, name, 3)[0]
        raise InputError(
            f"The samples are of {len(distinct):,} different {axis.name}s, so say which to predict, such as "
            f"--at-{axis.name} {some.label(axis.is_dated)}."
        )
    if most and len(distinct) > most and axis.kind == "horizon":
        edges = np.unique([float(f"{edge:.2g}") for edge in np.quantile(spans, np.linspace(0, 0.95, most + 1))])
        distinct = np.column_stack([edges[:-1], edges[1:]])
    elif most and len(distinct) > most:
        distinct = distinct[np.linspace(0, len(distinct) - 1, most).round().astype(int)]
    if axis.kind == "month":
        return tuple(_month(day, 0, axis) for day in distinct[:, 0])
    return tuple(Span(low, high + (axis.kind == "date")) for low, high in distinct.tolist())


def few_spans(samples: Survey) -> dict[str, Any]:
    """The option that asks for some times or depths across the survey, for a first look."""
    options = {}
    for name, axis in samples.axes.items():
        spans = _own(samples, name, _FOR_A_LOOK // len(samples.axes))
        options[f"at_{name}"] = [span.label(True) if axis.is_dated else tuple(span) for span in spans]
    return options


def warn_of_far_spans(spans: Floats, samples: Survey, name: str) -> None:
    axis, own = samples.axes[name], samples.ends(name)
    low, high = own.min(), own.max()
    room = high - low if axis.name == "time" else (high - low) / 4
    if (far := (spans[:, 1] > high + room + axis.is_dated) | (spans[:, 0] < low - room)).any():
        first = Span(*spans[far.argmax()]).label(axis.is_dated)
        covered = Span(math.floor(low), math.floor(high) + 1) if axis.is_dated else Span(low, high)
        warn(
            f"Far beyond the samples, which cover {in_words(covered.label(axis.is_dated))} and say little "
            f"there: {counted(int(far.sum()), axis.name)}, first {first}."
        )


def sliced(span: Span, axis: Axis, step: float) -> Slices:
    """`step` is the samples' usual thickness there, or else their usual spacing along the axis."""
    low, high = span
    length = high - low
    if axis.kind == "horizon":
        # A transform was fitted to horizons of the usual thickness, so it holds for slices like them.
        edges = np.linspace(low, high, int(np.clip(round(length / step), 1, _MOST_HORIZONS)) + 1)
        return Slices(np.column_stack([edges[:-1], edges[1:]]))
    number = int(np.clip(2 * length / step, _FEWEST_SLICES, _MOST_SLICES)) if length else 1
    if axis.kind == "date" and length >= 1:
        # A date stands at its own number, so that a period's average is that of its days' maps.
        number = min(number, round(length))
        low -= 0.5
    points = low + length * (np.arange(number) + 0.5) / number
    if axis.kind == "month":
        months = takewhile(lambda month: month.high <= high, (_month(low, later, axis) for later in count()))
        points = np.array([sum(month) / 2 for month in months if month.low >= low] or [low + length / 2])
    readings = float(np.clip(length / step, 1, len(points))) if axis.name == "time" else 1.0
    return Slices(np.column_stack([points, points]), readings)


def _spans(word: Any, axis: Axis, option: str) -> Iterator[Span]:
    if isinstance(word, np.datetime64 | datetime.date):
        word = pd.Timestamp(word).isoformat().removesuffix("T00:00:00" * (axis.kind != "moment"))
    text = "/".join(map(str, word)) if isinstance(word, list | tuple) else str(word).strip()
    forms = _FORMS["dates" if axis.is_dated else axis.name]
    if axis.has_day_numbers and axis.is_dated:
        text = re.sub(r"(?<![\d.])\d{5}(?:\.\d+)?(?!\d)", _as_date, text)
    # A comma parts several, but for that of March 5, 2024 or of 0-0,3 m.
    has_own_comma = re.search("[a-zA-Z]{3}" if axis.is_dated else r"^[^-/]*[-/][^-/]*\d,\d+ ?m$", text)
    try:
        for piece in filter(str.strip, re.split(";" if has_own_comma else "[;,]", text)):
            yield from _dated(piece.strip(), axis) if axis.is_dated else _numbered(piece, axis)
    except (ValueError, OverflowError, InputError):
        if axis.has_day_numbers and not axis.is_dated:
            forms += " (or, for dates, read the samples with --date-order ymd)"
        raise InputError(f"{option} cannot be '{text[:60]}'. Give {forms}, with the lower end first.") from None


def _as_date(day_number: re.Match[str]) -> str:
    return str(as_moments(np.array(float(day_number[0]) - SPREADSHEET_EPOCH))).removesuffix("T00:00:00")


def _numbered(text: str, axis: Axis) -> Iterator[Span]:
    ends = read_depths(text)
    if ends and axis.name == "time" and ends[0].unit:
        raise ValueError
    numbers = [in_unit(*end, axis.unit) for end in ends] if ends else [float(word) for word in text.split("/")]
    if axis.name == "depth" and max(numbers[:2]) <= 0:
        numbers[:2] = sorted(numbers[:2])
    low, high = numbers[0], numbers[:2][-1]
    if len(numbers) > 3 or not np.abs(numbers).max() < 1e15 or high < low or min(numbers[2:], default=1) <= 0:
        raise ValueError
    if len(numbers) < 3:
        yield Span(low, high)
        return
    step = numbers[2]
    steps = (high - low) / step
    for index in range(math.floor(steps + 1e-9) + 1 if axis.name == "time" else max(math.ceil(steps - 1e-9), 1)):
        start, stop = (float(f"{low + number * step:.12g}") for number in (index, index + 1))
        yield Span(start, start if axis.name == "time" else min(stop, high))


def _dated(text: str, axis: Axis) -> Iterator[Span]:
    parts = [piece.strip() for piece in re.split("[/_]", text)]
    # As results are labelled.
    parts = [re.sub(r"(?<=[Tt]\d\d)(\d\d)(\d\d)?$", lambda at: f":{at[1]}:{at[2] or '00'}", part) for part in parts]
    if len(parts) == 3 and all(part.isdecimal() for part in parts):
        # One date with slashes, unless it is a series of years.
        parts = parts if len(parts[0]) == len(parts[1]) == 4 else [text]
    if len(parts) > 3:
        raise ValueError
    first, last = (_period(end, axis) for end in (parts[0], parts[:2][-1]))
    if last.high < first.low or last.low < first.low:
        raise ValueError
    if len(parts) < 3:
        yield Span(first.low, last.high)
        return
    found = _STEP.fullmatch(parts[2].lower())
    if not found or not (amount := float(found[1] or 1)):
        raise ValueError
    # A bare number counts in the units that the start is written in.
    days = first.high - first.low
    unit = found[2] or ("y" if days > 92 else "q" if days > 31 else "m" if days > 1 else "d")
    if unit in _MONTHS and amount % 1:
        raise ValueError
    for index in count():
        if unit in _MONTHS:
            shift = pd.DateOffset(months=int(index * amount) * _MONTHS[unit])
            low, high = ((pd.Timestamp(end) + shift).timestamp() / DAY for end in as_moments(np.array(first)))
            span = Span(low, high if first.high - first.low > 1 else low + first.high - first.low)
        else:
            low = first.low + index * amount * _DAYS[unit]
            span = Span(low, low + (first.high - first.low) * (amount * _DAYS[unit] % 1 == 0))
        if span.low > last.high + 1e-7 or (last.low < last.high <= span.low + 1e-7):
            return
        yield span


def _period(text: str, axis: Axis) -> Span:
    """A year, a month, a day or a moment."""
    if re.fullmatch(r"\d{4}", text):
        span = Span(*(float(np.datetime64(f"{int(text) + later:04}-01-01").astype(np.int64)) for later in (0, 1)))
    elif (months := read_months(pd.Series([text]), axis.latest)) is not None:
        span = Span(*months[0].tolist())
    else:
        times = read_times(pd.Series([text]), NumberStyle(), str, axis.date_order, axis.latest)
        if times.rivals or times.kind not in ("date", "moment") or np.isnan(times.values[0]):
            raise ValueError
        day = float(times.values[0]) / DAY
        span = Span(day, day + (times.kind == "date" and not re.search(r":|t\d", text.lower())))
    if not _YEARS[0] < 1970 + span.low / 365.25 < _YEARS[1]:
        raise ValueError
    return span


def _month(day: float, later: int, axis: Axis) -> Span:
    """Or quarter."""
    month = as_moments(np.array(day)).astype("datetime64[M]").astype(np.int64) // axis.months
    ends = (np.datetime64(int(month + offset) * axis.months, "M") for offset in (later, later + 1))
    return Span(*(float(end.astype("datetime64[D]").astype(np.int64)) for end in ends))
