"""Depths and intervals as people write them: 15, 0-30, 0 to 6 inches, 0cm-15cm, 58-100+."""

import re
from typing import NamedTuple

METRES = {"mm": 0.001, "cm": 0.01, "dm": 0.1, "m": 1.0, "in": 0.0254, "ft": 0.3048}
_SPELLINGS = {
    "mm": r"mm|millimet(?:er|re)s?",
    "cm": r"cms?|centimet(?:er|re)s?",
    "dm": r"dm",
    "m": r"m|met(?:er|re)s?",
    "in": r"in\.?|inch(?:es)?|[\"″”]|''",
    "ft": r"ft\.?|feet|foot|['′’]",
}
_BELOW_GROUND = r"(?: ?(?:bg[sl]|bls))?"
_END = rf"(-?\d*\.?\d+) ?\+? ?({'|'.join(_SPELLINGS.values())})?{_BELOW_GROUND} ?\+?"
_DEPTHS = re.compile(rf"{_END}(?: ?(?:[-–—/]|to|bis) ?{_END})?(?: ?/ ?{_END})?")


class Depth(NamedTuple):
    number: float
    unit: str | None
    """One of `METRES`."""


def length_unit(text: str | None) -> str | None:
    """Its key in `METRES`, if it is a length."""
    word = (text or "").strip().lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(f"(?:{forms}){_BELOW_GROUND}", word)), None)


def read_depths(text: str) -> list[Depth] | None:
    """One depth, the two ends of an interval, or those and a step. A number without a unit has that of the others.

    >>> read_depths('0-6"')
    [Depth(number=0.0, unit='in'), Depth(number=6.0, unit='in')]
    """
    found = _DEPTHS.fullmatch(" ".join(text[:100].lower().replace(",", ".").replace("−", "-").split()))
    if not found:
        return None
    ends = [(number, length_unit(unit)) for number, unit in zip(found.groups()[::2], found.groups()[1::2], strict=True)]
    shared = next((unit for _, unit in reversed(ends) if unit), None)
    return [Depth(float(number), unit or shared) for number, unit in ends if number]


def in_unit(number: float, unit: str | None, wanted: str | None) -> float:
    """Rounded, so that 0.3 m is exactly 30 cm."""
    return float(f"{number * METRES[unit] / METRES[wanted]:.12g}") if unit and wanted else number
