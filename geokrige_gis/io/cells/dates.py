"""Days and months of the calendar, as people write them. Both are counted in days since 1970."""

import datetime
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.numbers import MISSING_WORDS
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, warn

ORDERS = ("dmy", "mdy", "ymd")
YEAR = 365.25
_EPOCH = datetime.date(1970, 1, 1)
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
"""In English, German, French, Spanish, Italian, Dutch and Portuguese, without accents."""
_FILLERS = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|del?|of)\b|(?<=\d)(?:st|nd|rd|th|er)\b")
_NAME = r"(?P<month>[^\W\d_]{3,})\.?"
_QUARTER = r"(?:q(?P<quarter>[1-4])|(?P<quarter_first>[1-4])q)"
_MONTH_FORMS = tuple(
    re.compile(form)
    for form in (
        r"(?P<year>\d{4})[-/ m](?P<month>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?:\.0)?",
        r"(?P<month>\d\d?)[-/ ](?P<year>\d{4})",
        rf"(?P<year>\d{{4}})[-/ ]?{_NAME}",
        rf"{_NAME}(?:[-/ ']|, | de )?(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}}|\d\d)[-/ _]?{_QUARTER}",
        rf"{_QUARTER}[-/ _']?(?P<year>\d{{4}}|\d\d)",
    )
)
_WIDEST_GAP = 50 * YEAR
"""Between the dates of one survey. A wider one means that a year of two digits fell into the wrong century."""


class Days(NamedTuple):
    values: Floats
    """NaN where unreadable."""
    rivals: tuple[str, ...] = ()
    """The orders that the dates leave in doubt, if any. The one that spans the least time was taken."""


def today() -> int:
    return (datetime.date.today() - _EPOCH).days


def read_days(dates: pd.Series, order: str | None = None, latest: float | None = None) -> Days:
    """A year of two digits lies in the century that ends on the day `latest`; by default, tomorrow."""
    codes, distinct = pd.factorize(dates)
    parts = [_words(text) for text in distinct]
    limit = today() + 1 if latest is None else latest
    readings = {
        candidate: np.array([_day(words, candidate, limit) for words in parts])
        for candidate in ([order] if order else ORDERS)
    }
    dotted = np.array([bool(re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?", text)) for text in distinct])
    month_first = readings.get("mdy")
    if not order:
        # Those who write dots put the day first, unless the dates show otherwise.
        readings["mdy"] = np.where(dotted & ~np.isnan(readings["dmy"][dotted]).any(), readings["dmy"], readings["mdy"])
    unread = {candidate: int(np.isnan(days)[codes].sum()) for candidate, days in readings.items()}
    possible = {candidate: days for candidate, days in readings.items() if unread[candidate] == min(unread.values())}
    if np.isnan(first := next(iter(possible.values()))).all():
        return Days(first[codes])
    if len(possible) > 1 and "ymd" in possible and not _year_may_lead(possible, distinct):
        del possible["ymd"]
    best = min(possible.values(), key=_length)
    if any(not np.array_equal(best, days, equal_nan=True) for days in possible.values()):
        return Days(best[codes], tuple(possible))
    if month_first is not None and np.isnan(month_first).sum() == np.isnan(best).sum():
        for text in distinct[dotted & (np.abs(month_first - best) > 0)][:1]:
            warn(f"Dates such as {text} are read with the day first. If the month comes first, add --date-order mdy.")
    if all(len(word) < 3 or not word.isdecimal() for words in parts for word in words if len(words) == 3):
        _refuse_wrong_century(best, distinct)
    return Days(best[codes])


def read_months(column: pd.Series, latest: float | None = None) -> Floats | None:
    """If every cell is a month or a quarter, such as 2024-03, 202403, Mar-24 or 2024-Q1: its start and its end."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return None
    codes, distinct = pd.factorize(column)
    spans = np.full((len(distinct) + 1, 2), np.nan)
    short_years = []
    limit = today() + 1 if latest is None else latest
    for row, text in enumerate(str(text).strip().lower() for text in distinct):
        if text in MISSING_WORDS:
            continue
        if not (found := next(filter(None, (form.fullmatch(text) for form in _MONTH_FORMS)), None)):
            return None
        parts = found.groupdict()
        quarter = parts.get("quarter") or parts.get("quarter_first")
        month = str(3 * int(quarter) - 2) if quarter else _without_accents(parts["month"])
        if np.isnan(first := _day([parts["year"], month, "1"], "ymd", limit)):
            return None
        following = np.datetime64(int(first), "D").astype("datetime64[M]") + np.timedelta64(3 if quarter else 1, "M")
        spans[row] = first, following.astype("datetime64[D]").astype(np.int64)
        short_years += [int(parts["year"])] * (len(parts["year"]) == 2)
    if np.isnan(spans).all():
        return None
    if short_years:
        _refuse_wrong_century(spans[:-1, 0], distinct)
        if max(short_years) <= 31 and np.ptp(short_years) > 10:
            warn(f"'{distinct[0]}' and its like are read as a month and a year. If they are days, add their years.")
    return np.asarray(spans[codes])


def is_a_date(text: str) -> bool:
    """A day in any order, a month or a quarter. Any clock time after it is passed over."""
    text = re.sub(r"[ t]\d\d?:\d\d.*", "", text.lower())
    words = _words(text)
    has_full_digits = len(words) > 1 or len(text) == 8
    if has_full_digits and any(np.isfinite(_day(words, order, today())) for order in ORDERS):
        return True
    return any(form.fullmatch(text) for form in _MONTH_FORMS) and read_months(pd.Series([text])) is not None


def _length(days: Floats) -> float:
    return float(np.nanmax(days) - np.nanmin(days))


def _year_may_lead(readings: dict[str, Floats], texts: pd.Index) -> bool:
    """Most dates with a year of two digits could be read that way, so it takes a sign that they should."""
    days = readings["ymd"]
    if _length(days) < min(_length(reading) for order, reading in readings.items() if order != "ymd"):
        return True
    years = np.unique(days[~np.isnan(days)] // YEAR)
    is_like_iso = any(re.fullmatch(r"\d\d-\d\d-\d\d", text) for text in texts)
    return is_like_iso and len(years) > 1 and bool(np.diff(years).max() <= 2)


def _refuse_wrong_century(days: Floats, texts: pd.Index) -> None:
    rows = np.argsort(days)[: np.count_nonzero(~np.isnan(days))]
    if (wide := np.diff(days[rows]) > _WIDEST_GAP).any():
        early, late = rows[wide.argmax() :][:2]
        years = [np.datetime64(int(days[row]), "D").astype("datetime64[Y]") for row in (early, late)]
        raise InputError(
            f"'{texts[early]}' would be in {years[0]} and '{texts[late]}' in {years[1]}, since a year of two digits is "
            "never in the future. Write the years with four digits."
        )


def _without_accents(text: str) -> str:
    return text if text.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _words(text: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d]+", _FILLERS.sub("", _without_accents(text)))


def _month_number(word: str) -> int:
    """Of a number, a name, or the first letters of one. Zero if it is none."""
    if word.isdecimal():
        return int(word)
    found = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) >= 3 else 0


def _day(words: list[str], order: str, latest: float) -> float:
    if len(words) == 1 and words[0].isdecimal():
        return _day_of_digits(words[0], order, latest)
    if len(words) != 3:
        return np.nan
    # A full year or a month's name shows where it stands, whatever the order.
    if len(words[0]) == 4 and words[0].isdecimal():
        order = "ymd"
    elif words[0].isalpha():
        order = "mdy"
    elif words[1].isalpha() and (order == "mdy" or len(words[2]) == 4):
        order = "dmy"
    year, month, day = (words[order.index(letter)] for letter in "ymd")
    century = (1970 + int(latest // YEAR)) // 100 * 100
    for offset in {4: (0,), 2: (century, century - 100), 1: (century, century - 100)}.get(len(year), ()):
        with suppress(ValueError, OverflowError):
            found = (datetime.date(offset + int(year), _month_number(month), int(day)) - _EPOCH).days
            if not offset or found <= latest:
                return found
    return np.nan


def _day_of_digits(digits: str, order: str, latest: float) -> float:
    """Six or eight of them. A number has lost its leading zero."""
    digits = digits.zfill(len(digits) + len(digits) % 2)
    if len(digits) == 8 and digits[4:6] <= "12":
        return _day([digits[:4], digits[4:6], digits[6:]], "ymd", latest)
    return _day([digits[:2], digits[2:4], digits[4:]], order, latest) if len(digits) in (6, 8) else np.nan
