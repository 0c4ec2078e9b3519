"""Dates and times as people and loggers write them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.arrow import HAS_ARROW, TEXT
from geokrige_gis.io.cells.dates import read_days
from geokrige_gis.io.cells.numbers import MISSING_WORDS, NumberStyle, plain_floats, read_numbers, readable, tidy
from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.runtime.errors import InputError, counted

DAY = 86_400.0
_ZONES = {
    **dict.fromkeys(["z", "utc", "gmt", "wet", "uhr", "h", ""], 0),
    **dict.fromkeys(["cet", "mez", "west", "bst", "wat"], 1),
    **dict.fromkeys(["cest", "mesz", "eet", "sast"], 2),
    **dict.fromkeys(["eest", "eat", "msk"], 3),
    "awst": 8,
    "jst": 9,
    "acst": 9.5,
    "aest": 10,
    "acdt": 10.5,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "brt": -3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
    # Each of these names zones on several continents.
    **dict.fromkeys(["cst", "ist", "ast"], np.inf),
}
"""Hours east of Greenwich."""
_SECOND = r"(?P<second>\d\d(?:[.,]\d+)?)"
_SUFFIX = (
    rf" ?(?P<half>[ap])??(?:\.? ?m\.?)? ?\(?(?P<zone>{'|'.join(_ZONES)}) ?"
    r"(?:(?P<east>[-+]\d\d?):?(?P<east_minute>\d\d)?)?\)?$"
)
_STAMPS = (
    rf"^(?:(?P<date>.*?)[ t_,]+)?(?P<hour>\d\d?):(?P<minute>\d\d?)(?::{_SECOND})?{_SUFFIX}",
    rf"^(?P<date>.{{6,}}?)[ t_]+(?P<hour>\d\d?)[-.]?(?P<minute>\d\d)[-.]?{_SECOND}{_SUFFIX}",
)
"""A clock time after an optional date. Without colons, only the date before it shows it to be one."""


@dataclass(frozen=True, eq=False)
class Times:
    values: Floats
    """NaN where missing. Seconds since 1970 for a date or a moment, and since midnight for a clock time."""
    kind: Literal["number", "clock", "date", "moment"]
    rivals: tuple[str, ...] = ()
    """The orders of day, month and year that are left in doubt, if any."""


def read_times(
    column: pd.Series,
    style: NumberStyle,
    place: Callable[[int], str],
    order: str | None = None,
    latest: float | None = None,
) -> Times:
    """A column of numbers, clock times, dates, or dates with times. Anything else is refused, with its `place`.

    `order` and `latest` are as for `read_days`.
    """
    column = column.infer_objects()
    if pd.api.types.is_datetime64_any_dtype(column):
        since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        return _dated(since.dt.total_seconds().to_numpy(float, na_value=np.nan))
    if pd.api.types.is_timedelta64_dtype(column):
        return Times(column.dt.total_seconds().to_numpy(float, na_value=np.nan), "clock")
    if pd.api.types.is_numeric_dtype(column):
        return _from_numbers(read_numbers(column, style.sparing_zero(), place))
    texts = column.astype(TEXT).fillna("").str.strip().str.lower()
    missing = texts.isin(MISSING_WORDS | {"nat"} | set(style.sparing_zero().nodata)).to_numpy(bool)
    if missing.all() or np.logical_or(*readable(tidy(texts[~missing].head(1000)))).mean() > 0.5:
        return _from_numbers(read_numbers(column, style.sparing_zero(), place))
    dates, clock = _split(texts.str.replace(r"\s+", " ", regex=True))
    has_date = (dates != "").to_numpy(bool) & ~missing
    if has_date.sum() > (~missing).sum() / 2:
        days, rivals = read_days(dates.where(has_date, ""), order, latest)
        # Spreadsheets write midnight as a bare date.
        times = replace(_dated(days * DAY + np.nan_to_num(clock, posinf=np.inf)), rivals=rivals)
    else:
        times = Times(np.where(has_date | missing, np.nan, clock), "clock")
    _refuse_unread(~np.isfinite(times.values) & ~missing, ~missing, column, place, order)
    return times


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
            days = read_days(pd.Series(dates).astype("Int64").astype("string").fillna(""), "ymd").values
            if clock is not None and np.isfinite(days).sum() == len(known):
                return _dated(days * DAY + clock)
    return Times(numbers, "number")


def _split(texts: pd.Series) -> tuple[pd.Series, Floats]:
    """Each text's date, and its clock time in UTC: NaN where it has none, and infinite where it has a wrong one."""
    parts = _stamp_parts(texts)

    def number(name: str) -> Floats:
        return plain_floats(parts[name].replace("", "0").str.replace(",", ".").str.removeprefix("+"))

    hour, minute, second = (number(name) for name in ("hour", "minute", "second"))
    morning, afternoon = ((parts["half"] == letter).to_numpy(bool, na_value=False) for letter in "ap")
    wrong = (hour > 24) | (minute > 59) | (second >= 61)
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    east = number("east")
    zone = np.zeros(len(texts))
    for name in parts["zone"].dropna().unique():
        zone[(parts["zone"] == name).to_numpy(bool, na_value=False)] = _ZONES[name]
        if np.isinf(_ZONES[name]):
            raise InputError(f"{name.upper()} names several time zones. Write its offset instead, such as UTC-6.")
    clock = 3600 * (hour - zone - east) + 60 * (minute - np.copysign(number("east_minute"), east)) + second
    return parts["date"].fillna(texts), np.where(wrong, np.inf, clock)


def _stamp_parts(texts: pd.Series) -> pd.DataFrame:
    """The groups of the first pattern that fits; missing where none does."""
    if not HAS_ARROW:
        first, second = (texts.str.extract(pattern, re.ASCII) for pattern in _STAMPS)
        parts = first.mask(first["hour"].isna(), second, axis=0)
        return parts.mask(parts["hour"].notna(), parts.fillna(""), axis=0)
    # Ten times as fast as pandas, which matches in Python.
    import pyarrow as pa
    import pyarrow.compute as pc

    found = pc.coalesce(*(pc.extract_regex(pa.array(texts, pa.string()), pattern) for pattern in _STAMPS))
    columns = {group.name: pd.arrays.ArrowStringArray(pc.struct_field(found, group.name)) for group in found.type}
    return pd.DataFrame(columns, index=texts.index)


def _refuse_unread(
    unread: Booleans, filled: Booleans, column: pd.Series, place: Callable[[int], str], order: str | None
) -> None:
    if not unread.any():
        return
    row = int(np.argmax(unread))
    text = str(column.iloc[row]).strip()[:40]
    date = _split(pd.Series([text.lower()], dtype=TEXT))[0]
    if order and np.isnan(read_days(date, order).values[0]) and np.isfinite(read_days(date).values[0]):
        raise InputError(
            f"'{text}' at {place(row)} is no date in the order that --date-order {order} states. Correct the date, or "
            "the order."
        )
    if unread.sum() > filled.sum() / 2:
        raise InputError(
            f"'{column.name}' holds no times: it has '{text}' at {place(row)}. Choose a column of seconds, of clock "
            "times such as 14:05:09, or of dates such as 2024-03-05 14:05:09."
        )
    raise InputError(
        f"'{column.name}' is not a time like the others in {counted(int(unread.sum()), 'row')}, first '{text}' at "
        f"{place(row)}. Correct it or, if it means 'missing', add --nodata '{text}'."
    )
