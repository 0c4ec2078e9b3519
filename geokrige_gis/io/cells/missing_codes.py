"""Numbers that stand for "missing", known by lying absurdly far from the rest of their column.

Any number is a code if it is far enough. One that looks made up, such as −9999, need not be so far. Zero never is.
Only distinct values are compared, so it makes no difference how many of the rows hold the code.
"""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige_gis.io.cells.numbers import HUGE, NumberStyle
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, warn

_MADE_UP = re.compile(
    r"-?(?:9{3,}[78]?(?:\.\d+)?|(\d)\1{3,}(?:\.\1+)?|([78])\2\2(?:\.\2+)?)|-(\d)\3\3|-99(?:\.9+)?|-9\.99+"
)
"""As in 999.25, 7777 and −99. About one measurement in a thousand has such digits."""
_MADE_UP_IF_RECURRING = re.compile(r"99(?:\.9+)?")
_RECURRING_ROWS = 3
_SINGLE_PRECISION = 2e-7
_MOST_AT_ONE_END = 4
"""More distinct values than this, far out together, are a second population and not codes."""

# For numbers that look made up: distances from the rest, in widths of the rest.
_CLEAR_GAP = 3.0
_SLIGHT_GAP = 0.5
"""Enough for one that recurs, or from `_LONG_CODE` up, where chance hardly gives such digits."""
_LONG_CODE = 9997
_LEAST_WIDTH = 2e-3
"""As a share of the number itself, so that 999 is not far from a tight cluster at 1000."""

# For numbers of any look: multiples of the rest's largest magnitude.
_BEYOND_A_HOT_SPOT = 200.0
"""Twice the hundredfold that a real hot spot can reach."""
_BEYOND_A_SLIP = 2500.0
"""For a positive number in one row alone, which may be a reading in other units. That is warned of, not refused."""
_BEYOND_A_COLD_SPOT = 25.0
"""On the side of zero where the lesser part of the values lie."""
_BEYOND_A_BLANK = 2.5
"""Of their median, below zero where no other value is: subtracting a blank leaves readings only slightly negative."""
_HIGHEST_NEGATIVE_CODE = -9.0
"""Above it, a lone negative number may well be a frost or a channel."""
_DOUBTFUL = 10.0
_LIGHT_TAIL = 4.0
"""The ratio of the largest magnitude to the median one in normal noise. Heavier tails earn more room."""
_FEW = 12.0
"""A multiple is raised to the power 1 + this / count², since a handful of values say little of their tail."""
_FEWEST_ROWS = 10
_BEYOND_ANY_HANDFUL = 1e6
"""Fewer rows than that show no scale, so among them a number of any look must be this far out."""
_ENOUGH_FOR_A_MEDIAN = 1000


@dataclass(frozen=True)
class _Rest:
    """The distinct values that a suspect is compared with."""

    low: float
    middle: float
    high: float
    tail: float
    count: int
    """Without zero, which says nothing of scale."""

    @classmethod
    def of(cls, distinct: Floats) -> Self:
        spaced = distinct[:: len(distinct) // _ENOUGH_FOR_A_MEDIAN + 1]
        sizes = np.sort(np.abs(spaced[spaced != 0])).tolist()
        low, middle, high = distinct[[0, len(distinct) // 2, -1]].tolist()
        tail = max(-low, high) / sizes[(len(sizes) - 1) // 2] / _LIGHT_TAIL if sizes else 1.0
        return cls(low, middle, high, max(tail, 1.0), len(sizes))

    def gap(self, value: float) -> float:
        """In widths of the rest."""
        width = max(self.high - self.low, _LEAST_WIDTH * abs(value))
        return max(self.low - value, value - self.high) / width if width else 0.0

    def is_dwarfed_by(self, value: float, multiple: float) -> bool:
        return self.count > 0 and abs(value) > self._raised(multiple) * self.tail * max(-self.low, self.high)

    def _raised(self, multiple: float) -> float:
        return float(multiple ** (1 + _FEW / self.count**2))

    def rules_out(self, value: float, rows: int) -> bool:
        alone_below_zero = value < 0 <= self.low
        is_no_chance = abs(value) >= _LONG_CODE or (rows > 1 and _looks_made_up(value, 1))
        needed = _SLIGHT_GAP if is_no_chance else _CLEAR_GAP
        if _looks_made_up(value, rows) and (alone_below_zero or self.gap(value) > needed):
            return True
        if value > 0 and rows == 1 and math.log10(value) % 1:
            return self.is_dwarfed_by(value, _BEYOND_A_SLIP)
        is_hot = self.high > 0 if value > 0 else self.middle < 0
        return self.is_dwarfed_by(value, _BEYOND_A_HOT_SPOT if is_hot else _BEYOND_A_COLD_SPOT)

    def rules_out_as_measured(self, value: float, rows: int) -> bool:
        """Unlike coordinates, measurements that are all positive cannot be otherwise."""
        if value <= _HIGHEST_NEGATIVE_CODE and self.low >= 0 and self.count:
            return -value > self._raised(_BEYOND_A_BLANK) * self.middle or self.rules_out(value, rows)
        return self.rules_out(value, rows)

    def rules_out_among_few(self, value: float, rows: int) -> bool:
        is_telling = _looks_made_up(value, rows) or abs(value) > _BEYOND_ANY_HANDFUL * max(-self.low, self.high)
        return is_telling and self.rules_out(value, rows)

    def casts_doubt_on(self, value: float, rows: int) -> bool:
        if self.rules_out_as_measured(value, rows) or (_looks_made_up(value, rows) and self.gap(value) > _SLIGHT_GAP):
            return True
        # Such as −1 or −9, set apart from the lowest values.
        is_apart = value % 1 == 0 and self.low > 0 and (rows > 1 or self.low - value > self.middle - self.low)
        if value < 0 <= self.low and self.count > _MOST_AT_ONE_END and (is_apart or self.gap(value) > _CLEAR_GAP):
            return True
        return self.is_dwarfed_by(value, _DOUBTFUL)


def find_codes(values: Floats, *, are_measured: bool = True) -> tuple[list[float], list[float]]:
    """The values that must be codes, and those that may be.

    >>> find_codes(np.array([6.1, 6.4, -1234.5, 5.8, 0, 6.6, 7.0, 6.2, 6.9, 610]))
    ([-1234.5], [610.0])
    """
    distinct, rows = np.unique(values[np.isfinite(values)], return_counts=True)
    is_code = _made_up_ends(distinct, rows)
    rule = _Rest.rules_out_as_measured if are_measured else _Rest.rules_out
    if rows.sum() < _FEWEST_ROWS:
        rule = _Rest.rules_out_among_few
    is_code[~is_code] = _far_ends(distinct[~is_code], rows[~is_code], rule)
    others = distinct[~is_code]
    return distinct[is_code].tolist(), others[_far_ends(others, rows[~is_code], _Rest.casts_doubt_on)].tolist()


def refuse_codes(
    values: Floats, name: object, style: NumberStyle, place: Callable[[int], str], *, are_measured: bool = True
) -> None:
    """Stop at codes that --nodata does not name. Among measurements, also tell of values that may be codes."""
    if "none" in style.nodata:
        return
    codes, doubtful = find_codes(values, are_measured=are_measured)
    if not codes and not (doubtful and are_measured):
        return
    suspects = codes or doubtful
    is_suspect = np.isin(values, suspects)
    rest = values[~is_suspect & ~np.isnan(values)]
    facts = (
        f"'{name}' is {' or '.join(_texts(suspects))} in {counted(int(is_suspect.sum()), 'row')}, first at "
        f"{place(int(np.argmax(is_suspect)))}, while the rest run from {rest.min():.6g} to {rest.max():.6g}."
    )
    if codes:
        raise InputError(f"{facts} If it means 'missing', add {_options(codes)}; if it is real, add --nodata none.")
    warn(f"{facts} That is taken as real. If it means 'missing', add {_options(doubtful)}.")


def _texts(codes: list[float]) -> list[str]:
    return [f"{code:.10g}" for code in codes[: 2 * _MOST_AT_ONE_END]]


def _options(codes: list[float]) -> str:
    return " ".join(f"--nodata {text}" for text in _texts(codes))


def _looks_made_up(value: float, rows: int) -> bool:
    """A digit repeated, the limit of a type of integer, or a long row of nines that single precision rounded up."""
    size = abs(value)
    if size >= HUGE or any(-1 <= size - 2**bits <= 0 for bits in (15, 16)):
        return True
    if any(math.isclose(size, limit, rel_tol=_SINGLE_PRECISION) for limit in (2**31, 2**32, 2**63, 1e8, 1e9)):
        return True
    patterns = [_MADE_UP, _MADE_UP_IF_RECURRING] if rows >= _RECURRING_ROWS else [_MADE_UP]
    return any(pattern.fullmatch(f"{value:.{digits}g}") for pattern in patterns for digits in (7, 15))


def _made_up_ends(distinct: Floats, rows: Integers) -> Booleans:
    """However many made-up numbers stand at the two ends, each is compared with the values between them."""
    start = 0
    stop = len(distinct)
    while start < stop and _looks_made_up(float(distinct[start]), rows[start]):
        start += 1
    while start < stop and _looks_made_up(float(distinct[stop - 1]), rows[stop - 1]):
        stop -= 1
    is_code = np.zeros(len(distinct), bool)
    if start < stop:
        rest = _Rest.of(distinct[start:stop])
        for end in [*range(start), *range(stop, len(distinct))]:
            is_code[end] = rest.rules_out(float(distinct[end]), rows[end])
    return is_code


def _far_ends(distinct: Floats, rows: Integers, is_far: Callable[[_Rest, float, int], bool]) -> Booleans:
    """The most values from the two ends that are all far from those between. One code would hide another."""
    count = len(distinct)
    far = np.zeros(count, bool)
    for below, above in sorted(itertools.product(range(_MOST_AT_ONE_END + 1), repeat=2), key=sum, reverse=True):
        ends = [*range(below), *range(count - above, count)]
        # The suspects never outnumber the rest.
        if ends and 2 * len(ends) <= count and distinct[ends].all():
            rest = _Rest.of(distinct[below : count - above])
            if all(is_far(rest, float(distinct[end]), rows[end]) for end in ends):
                far[ends] = True
                break
    return far
