"""Numbers, directions and tables as a summary prints them."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

from geokrige_gis.io.crs import unit_label

_WIDTH = 100
_AXES = ("north–south", "north-east–south-west", "east–west", "north-west–south-east")


def figure(value: float | None, digits: int = 4) -> str:
    """A few significant digits, without an exponent where that stays readable."""
    if value is None or math.isnan(value):
        return "–"
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def distance(value: float, units: str | None) -> str:
    return f"{figure(value, 3)} {unit_label(units)}"


def direction(azimuth: float) -> str:
    return f"{azimuth:.0f}° from north (about {_AXES[round(azimuth / 45) % 4]})"


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def labelled(rows: Iterable[tuple[str, str]]) -> str:
    """Two columns. A formula stays on one line, so that it can be copied."""
    pairs = list(rows)
    width = max(len(label) for label, _ in pairs) + 2
    lines = []
    for label, text in pairs:
        wrapped = [text] if label == "Formula" else textwrap.wrap(text, _WIDTH - width, break_on_hyphens=False)
        lines.append(label.ljust(width) + ("\n" + " " * width).join(wrapped))
    return "\n".join(lines)


def tabulated(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column to the left, the rest to the right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines
    )


def printable(text: str) -> str:
    """Without the control characters that no page and no XML can hold."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def with_superscripts(unit: str) -> str:
    return re.sub(r"(?<=m)\^?([23])\b", lambda power: "²³"[int(power[1]) - 2], unit)
