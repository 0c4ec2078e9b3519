"""Writing and drawing on a page, in inches from its top-left corner."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patches import Rectangle

from geokrige_gis.io.wording import printable

A4 = 8.27, 11.69
MARGIN = 0.55
_LEADING = 1.3


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


@dataclass(frozen=True)
class Paper:
    figure: Figure | SubFigure
    width: float
    height: float

    def _shares(self, box: Box) -> tuple[float, float, float, float]:
        bottom = 1 - (box.top + box.height) / self.height
        return box.left / self.width, bottom, box.width / self.width, box.height / self.height

    def axes(self, box: Box) -> Axes:
        axes: Axes = self.figure.add_axes(self._shares(box))
        axes.set_axis_off()
        return axes

    def write(
        self, left: float, top: float, lines: str | list[str], size: float, color: str = "#222222", **look: Any
    ) -> float:
        """Returns the height of the lines. Each stands on its own baseline, whatever its letters."""
        lines = [lines] if isinstance(lines, str) else lines
        for number, line in enumerate(lines):
            baseline = top + size / 72 * (0.95 + number * _LEADING)
            place = left / self.width, 1 - baseline / self.height
            self.figure.text(*place, printable(line), size=size, color=color, parse_math=False, **look)
        return height_of(len(lines), size)

    def fill(self, box: Box, colour: str, edge: str = "none") -> None:
        x, y, width, height = self._shares(box)
        patch = Rectangle((x, y), width, height, facecolor=colour, edgecolor=edge, linewidth=0.5)
        patch.set_transform(self.figure.transSubfigure)
        self.figure.add_artist(patch)


def height_of(lines: int, size: float) -> float:
    return lines * size * _LEADING / 72


@cache
def _advance(letter: str, weight: str) -> float:
    """In points of the font's size."""
    font = get_font(findfont(FontProperties(weight=weight)))
    font.set_size(100, 72)
    return (
        float(font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100) if font.get_char_index(ord(letter)) else 1.0
    )


def width_of(text: str, size: float, weight: str = "normal") -> float:
    return sum(_advance(letter, weight) for letter in text) * size / 72


def wrapped(text: str, width: float, size: float, most: int, weight: str = "normal") -> list[str]:
    """At most so many lines; what does not fit becomes an ellipsis."""
    rest = " ".join(printable(text).split())[:2000]
    lines: list[str] = []
    while rest and len(lines) < most:
        end, used = 0, 0.0
        while end < len(rest) and (used := used + width_of(rest[end], size, weight)) <= width:
            end += 1
        if end < len(rest) and len(lines) == most - 1:
            return [*lines, rest[: max(end - 2, 1)].rstrip() + "…"]
        if end < len(rest):
            end = max(rest.rfind(" ", 0, end + 1), rest.rfind("_", 0, end) + 1, rest.rfind("-", 0, end) + 1) or end or 1
        lines.append(rest[:end].rstrip())
        rest = rest[end:].lstrip()
    return lines
