"""The options that say how to cut, checked."""

import re
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

from pyproj import CRS

from geokrige_gis.io.cells.units import SQUARE_METRES, checked_unit
from geokrige_gis.io.crs import metres
from geokrige_gis.options import ZoningOptions, flag, numbers_in, setting
from geokrige_gis.runtime.errors import InputError, counted
from geokrige_gis.specification.request import checked_seed

MOST_ZONES = 20
_LONGEST_PRODUCT = 60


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
    product: str | None
    rate_units: str | None
    leaves_no_hole: bool
    """As a prescription must not."""

    @classmethod
    def of(cls, options: ZoningOptions) -> Self:
        limits = numbers_in(options.get("limits"), "limits")
        rates = numbers_in(options.get("rates"), "rates")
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
        width = numbers_in(options.get("min_width"), "min_width")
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
            str(options["product"])[:_LONGEST_PRODUCT] if "product" in options else None,
            checked_unit("--rate-units", options.get("rate_units")),
            "prescription" in options,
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
        return self.area * SQUARE_METRES[self.area_unit] / metres(1, crs) ** 2


def _count(given: Any) -> int | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1:
        raise InputError(f"--count must be a whole number from 1 to {MOST_ZONES}, not {given!r}.")
    return int(given)


def _area(given: Any) -> tuple[float, str]:
    found = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d{1,2})?)\s*(.*)", str(given).strip().lower())
    if not found or found[2] not in ("", "%", *SQUARE_METRES):
        raise InputError(f"--min-area cannot be {given!r}. Give an area such as 0.5ha, 2ac, 800m2 or 2%.")
    return float(found[1]), found[2]
