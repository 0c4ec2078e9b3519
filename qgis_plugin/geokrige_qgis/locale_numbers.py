"""Numbers as the user's QGIS writes them. A decimal point is understood everywhere, since scripts use it."""

from __future__ import annotations

import math
import re

from qgis.PyQt.QtCore import QLocale

_NUMBER = r"[.,]?\d(?:[\d.,]*\d)?"
_LEADING_GROUP = r"[1-9]\d{0,2}"


class Ambiguous(ValueError):
    """Its text says how else to write the number."""


def written(number: float, places: int | None = None) -> str:
    """By default with as many decimals as it has."""
    if places is None:
        places = len(f"{number:.{max(0, 9 - math.floor(math.log10(abs(number) or 1)))}f}".rstrip("0").partition(".")[2])
    return str(QLocale().toString(float(number), "f", places))


def with_decimal_points(text: str) -> str:
    """Such as 0.5ha for a German 0,5ha. Where the mark is a point, the text stays as it is."""
    if QLocale().decimalPoint() != ",":
        return text
    return re.sub(_NUMBER, lambda number: _with_point(number[0]), text)


def require_unspaced(text: str) -> None:
    """Spaces part the numbers of a list, and in some languages also thousands."""
    spaced = re.search(rf"(?<![\d.,]){_LEADING_GROUP}\s\d{{3}}(?!\d)", text)
    if spaced and QLocale().groupSeparator().isspace():
        raise Ambiguous(f"has '{spaced[0]}', which may be one number or two. Leave out the space, or put a semicolon")


def _with_point(number: str) -> str:
    if re.fullmatch(rf"{_LEADING_GROUP}\.\d{{3}}", number):
        whole = number.replace(".", "")
        decimal = number.replace(".", ",").rstrip("0").rstrip(",")
        raise Ambiguous(f"has '{number}', which may mean {whole} or {decimal}. Write one of those")
    if re.fullmatch(rf"{_LEADING_GROUP}(\.\d{{3}})+(,\d+)?|\d*,\d+", number):
        return number.replace(".", "").replace(",", ".")
    return number
