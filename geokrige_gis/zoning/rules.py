"""The options that say how to cut, checked."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import numpy as np
from pyproj import CRS

from geokrige_gis.io.crs import metres
from geokrige_gis.options import ZoningOptions, flag, setting, several
from geokrige_gis.runtime.errors import InputError, counted
from geokrige_gis.specification.request import checked_seed

MOST_ZONES = 20
HECTARE = 10_000.0
_SQUARE_METRES = {"m2": 1.0, "m²": 1.0, "ha": HECTARE, "km2": 1e6, "km²": 1e6}
_SQUARE_METRES |= dict.fromkeys(("ac", "acre", "acres"), 4046.8564224)


@dataclass(frozen=True)
class Rules:
    count: int | None
    """None asks for the suggested count."""
    limits: tuple[float, ...]
    rates: tuple[float, ...]
    area: float
    area_unit: str
    width: float | None
    one_piece: bool
    seed: int

    @classmethod
    def of(cls, options: ZoningOptions) -> Self:
        limits = _numbers(options, "limits")
        rates = _numbers(options, "rates")
        if any(low >= high for low, high in pairwise(limits)):
            raise InputError("--limits must rise, with commas between and decimal points, as in 5.5,6.5.")
        if limits and (other := next((name for name in ("count", "one_piece") if options.get(name)), None)):
            raise InputError(f"{flag(other)} cannot be used with --limits. Leave one of them out.")
        if min(rates, default=0) < 0:
            raise InputError("--rates cannot be negative. Give one for each zone, as in 120,80,0.")
        count = len(limits) + 1 if limits else _count(options.get("count", len(rates) or None))
        if count is not None and count > MOST_ZONES:
            raise InputError(f"That asks for {count:,} zones, and the limit is {MOST_ZONES}. Ask for fewer.")
        if rates and len(rates) != count:
            raise InputError(
                f"--rates has {counted(len(rates), 'rate')} for {counted(count or 0, 'zone')}. Give one for each, "
                "from the lowest zone to the highest."
            )
        width = _numbers(options, "min_width")
        if width and (len(width) > 1 or width[0] <= 0):
            raise InputError(f"--min-width must be a distance above zero, not {options['min_width']!r}.")
        return cls(
            count,
            limits,
            rates,
            *_area(setting(options, "min_area")),
            width[0] if width else None,
            bool(options.get("one_piece")),
            checked_seed(options.get("seed")),
        )

    def smallest_area(self, whole: float, crs: CRS | None) -> float:
        """In square units of the working CRS."""
        if self.area_unit in ("", "%"):
            return self.area * (whole / 100 if self.area_unit else 1)
        if crs is None:
            raise InputError(
                f"The map has no CRS, so --min-area cannot be in {self.area_unit}. Give a plain number, a percentage, "
                "or --crs."
            )
        return self.area * _SQUARE_METRES[self.area_unit] / metres(1, crs) ** 2


def _count(given: Any) -> int | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1:
        raise InputError(f"--count must be a whole number from 1 to {MOST_ZONES}, not {given!r}.")
    return int(given)


def _area(given: Any) -> tuple[float, str]:
    found = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d{1,2})?)\s*(.*)", str(given).strip().lower())
    if not found or found[2] not in ("", "%", *_SQUARE_METRES):
        raise InputError(f"--min-area cannot be {given!r}. Give an area such as 0.5ha, 2ac, 800m2 or 2%.")
    return float(found[1]), found[2]


def _numbers(options: ZoningOptions, name: str) -> tuple[float, ...]:
    words = [word for item in several(options.get(name)) for word in re.split(r"\s*[,;\s]\s*", str(item).strip())]
    try:
        numbers = tuple(map(float, words))
    except ValueError:
        numbers = (math.nan,)
    if not np.isfinite(numbers).all():
        raise InputError(f"{flag(name)} takes numbers, not {', '.join(words)!r}. Write them with decimal points.")
    return numbers
