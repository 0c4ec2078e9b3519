"""Dates and times as people and loggers write them."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geokrige_gis.io.tables.numbers import MISSING_WORDS, NumberStyle, read_numbers, readable, tidy
from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.runtime.errors import InputError, counted

DAY = 86_400.0
_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_FIRST_YEAR = 1970
"""Of the century that a year of two digits lies in."""
_SECOND = r"(?P<second>\d\d(?:[.,]\d+)?)"
_SUFFIX = r" ?(?P<half>[ap])?(?:\.? ?m\.?)? ?(?:z|utc|gmt)? ?(?:(?P<east>[-+]\d\d):?(?P<east_minute>\d\d)?)?$"
_STAMPS = (
    rf"^(?:(?P<date>.*?)[ t_,]+)?(?P<hour>\d\d?):(?P<minute>\d\d?)(?::{_SECOND})?{_SUFFIX}",
    rf"^(?P<date>.{{6,}}?)[ t_]+(?P<hour>\d\d?)[-.]?(?P<minute>\d\d)[-.]?{_SECOND}{_SUFFIX}",
)
"""A clock time after an optional date. Without colons, only the date before it shows it to be one."""
_YEAR_AND_MONTH = (
    re.compile(r"(?P<year>\d{4})[-/ ](?P<month>\d\d?|[a-z]{3,})"),
    re.compile(r"(?P<month>\d\d?|[a-z]{3,})[-/ ](?P<year>\d{4})"),
)


@dataclass(frozen=True, eq=False)
class Times:
    values: Floats
    """NaN where missing. Seconds since 1970 for a date or a moment, and since midnight for a clock time."""
    kind: Literal["number", "clock", "date", "moment"]
    guessed_order: bool = False
    """Day and month could be either way round, and the reading that spans less time was taken."""


def read_times(column: pd.Series, style: NumberStyle, place: Callable[[int], str], order: str | None = None) -> Times:
    """A column of numbers, clock times, dates, or dates with times. Anything else is refused, with its `place`.

    An `order`, "dmy" or "mdy", settles which of day and month comes first.
    """
    column = column.infer_objects()
    if pd.api.types.is_datetime64_any_dtype(column):
        since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        return _dated(since.dt.total_seconds().to_numpy(float, na_value=np.nan))
    if pd.api.types.is_timedelta64_dtype(column):
        return Times(column.dt.total_seconds().to_numpy(float, na_value=np.nan), "clock")
    if pd.api.types.is_numeric_dtype(column):
        return _from_numbers(read_numbers(column, style.sparing_zero(), place))
    texts = column.astype("string[pyarrow]").fillna("").str.strip().str.lower()
    missing = texts.isin(MISSING_WORDS | {"nat"} | set(style.sparing_zero().nodata)).to_numpy(bool)
    if missing.all() or np.logical_or(*readable(tidy(texts[~missing].head(1000)))).mean() > 0.5:
        return _from_numbers(read_numbers(column, style.sparing_zero(), place))
    dates, clock = _split(texts.str.replace(r"\s+", " ", regex=True))
    has_date = (dates != "").to_numpy(bool) & ~missing
    if has_date.sum() > (~missing).sum() / 2:
        days, guessed = _days(dates.where(has_date, ""), order)
        # Spreadsheets write midnight as a bare date.
        times = replace(_dated(days * DAY + np.nan_to_num(clock, posinf=np.inf)), guessed_order=guessed)
    else:
        times = Times(np.where(has_date | missing, np.nan, clock), "clock")
    _refuse_unread(~np.isfinite(times.values) & ~missing, ~missing, column, place)
    return times


def read_months(column: pd.Series) -> Floats | None:
    """If every cell is a month, such as 2024-03, 03/2024 or Mar 2024: the days since 1970 of its start and its end."""
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column):
        return None
    codes, distinct = pd.factorize(column)
    months = np.full((len(distinct) + 1, 2), np.nan)
    for row, text in enumerate(str(each).strip().lower() for each in distinct):
        if text in MISSING_WORDS:
            continue
        found = next(filter(None, (each.fullmatch(text) for each in _YEAR_AND_MONTH)), None)
        if found is None or np.isnan(first := _day(f"{found['year']}-{found['month']}-1", "ymd")):
            return None
        following = np.datetime64(int(first), "D").astype("datetime64[M]") + np.timedelta64(1, "M")
        months[row] = first, following.astype("datetime64[D]").astype(np.int64)
    return None if np.isnan(months).all() else months[codes]


def clock_from_digits(numbers: Floats) -> Floats | None:
    """Seconds since midnight, if every number can be hhmmss."""
    hours, rest = np.divmod(numbers, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if ((numbers < 0) | (hours > 23) | (minutes > 59) | (seconds >= 60)).any():
        return None
    return np.asarray(3600 * hours + 60 * minutes + seconds)


def _dated(seconds: Floats) -> Times:
    return Times(seconds, "moment" if (seconds[np.isfinite(seconds)] % DAY).any() else "date")


def _from_numbers(numbers: Floats) -> Times:
    """yyyymmdd and yyyymmddhhmmss are dates. Other numbers stay as they are."""
    known = numbers[~np.isnan(numbers)]
    for shift in 1, 10**6:
        if len(known) and known.min() >= 1900e4 * shift and known.max() < 2100e4 * shift:
            dates, digits = np.divmod(numbers, shift)
            clock = clock_from_digits(digits)
            days, _ = _days(pd.Series(dates).astype("Int64").astype("string").fillna(""))
            if clock is not None and np.isfinite(days).sum() == len(known):
                return _dated(days * DAY + clock)
    return Times(numbers, "number")


def _split(texts: pd.Series) -> tuple[pd.Series, Floats]:
    """Each text's date, and its clock time in UTC: NaN where it has none, and infinite where it has a wrong one."""
    cells = pa.array(texts, pa.string())
    parts = pc.coalesce(*(pc.extract_regex(cells, pattern) for pattern in _STAMPS))

    def text(name: str) -> pd.Series:
        return pd.Series(pd.arrays.ArrowStringArray(pc.struct_field(parts, name)), index=texts.index)

    def number(name: str) -> Floats:
        digits = text(name).replace("", "0").str.replace(",", ".").str.removeprefix("+")
        return np.array(pa.array(digits).cast(pa.float64()).to_numpy(zero_copy_only=False))

    hour, minute, second = (number(name) for name in ("hour", "minute", "second"))
    morning, afternoon = ((text("half") == each).to_numpy(bool, na_value=False) for each in "ap")
    wrong = (hour > 24) | (minute > 59) | (second >= 61)
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    east = number("east")
    clock = 3600 * (hour - east) + 60 * (minute - np.copysign(number("east_minute"), east)) + second
    return text("date").fillna(texts), np.where(wrong, np.inf, clock)


def _days(dates: pd.Series, known_order: str | None = None) -> tuple[Floats, bool]:
    """Days since 1970, NaN where unreadable; and whether the order of day and month was a guess."""
    codes, distinct = pd.factorize(dates)
    orders = (known_order or "dmy", known_order or "mdy", "ymd")
    readings = [np.array([_day(text, order) for text in distinct]) for order in orders]
    unread = [int(np.isnan(each)[codes].sum()) for each in readings]
    # A year of two digits comes first only if nothing else will do.
    possible = [each for each, count in zip(readings[:2], unread, strict=False) if count == min(unread)] or readings[2:]
    if np.isnan(possible[0]).all():
        return possible[0][codes], False
    best = min(possible, key=lambda days: np.nanmax(days) - np.nanmin(days))
    return best[codes], not np.array_equal(possible[0], possible[-1], equal_nan=True)


def _day(text: str, order: str) -> float:
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text)))
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3:
        return np.nan
    if len(words[0]) == 4 and words[0].isdecimal():
        order = "ymd"
    elif words[0][:3] in _MONTHS:
        order = "mdy"
    elif words[1][:3] in _MONTHS or (order == "mdy" and "." in text):
        order = "dmy"
    year, month, day = (words[order.index(letter)] for letter in "ymd")
    try:
        full_year = int(year) if len(year) > 2 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100
        number = _MONTHS.index(month[:3]) + 1 if month[:3] in _MONTHS else int(month)
        return (datetime.date(full_year, number, int(day)) - _EPOCH).days
    except (ValueError, OverflowError):
        return np.nan


def _refuse_unread(unread: Booleans, filled: Booleans, column: pd.Series, place: Callable[[int], str]) -> None:
    if not unread.any():
        return
    row = int(np.argmax(unread))
    text = str(column.iloc[row]).strip()[:40]
    if unread.sum() > filled.sum() / 2:
        raise InputError(
            f"'{column.name}' holds no times: it has '{text}' at {place(row)}. Choose a column of seconds, of clock "
            "times such as 14:05:09, or of dates such as 2024-03-05 14:05:09."
        )
    raise InputError(
        f"'{column.name}' is not a time like the others in {counted(int(unread.sum()), 'row')}, first '{text}' at "
        f"{place(row)}. Correct it or, if it means 'missing', add --nodata '{text}'."
    )
