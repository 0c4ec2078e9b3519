"""What all plots share. Figures are made without pyplot, so they need no screen and leave no global state."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from geokrige_gis.io.wording import printable
from geokrige_gis.runtime.errors import InputError

INK = "#1f4e79"
ACCENT = "#c8501e"
MUTED = "#777777"
_LONGEST_LABEL = 60


def new_figure(width: float, height: float) -> Figure:
    layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.08, compress=True)
    return Figure(figsize=(width, height), dpi=110, layout=layout)


def literal(text: object) -> str:
    """Users' text, which matplotlib would otherwise read as mathematics between dollar signs."""
    return printable(str(text)[:_LONGEST_LABEL]).replace("$", r"\$")


def panels(own: Sequence[Axes], ax: Any) -> list[Axes]:
    """A plot's own axes, of which the first give way to the caller's: one, or a list."""
    given = [] if ax is None else list(np.ravel(ax))
    if not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax takes matplotlib's Axes, as plt.subplots() gives, not a {type(ax).__name__}.")
    return [*given, *own[len(given) :]][: len(own)]


def figure_with(axes: Axes) -> Figure:
    return cast(Figure, axes.figure.figure)


def as_map(axes: Axes, aspect: float = 1.0) -> None:
    axes.set_aspect(aspect)
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(3))
    # Upright labels would run into each other beside a low map.
    is_low = aspect * abs(np.diff(axes.get_ylim())[0]) < 0.6 * abs(np.diff(axes.get_xlim())[0])
    axes.yaxis.set_major_locator(MaxNLocator(2 if is_low else 4, min_n_ticks=1))
    axes.tick_params(labelsize=8, colors=MUTED)
    axes.tick_params(axis="y", labelrotation=90)


def as_chart(axes: Axes, x: str, y: str, title: str | None = None) -> None:
    axes.set(xlabel=x, ylabel=y, title=title or "")
    axes.spines[["top", "right"]].set_visible(False)


def draw_estimates(axes: Axes, distance: Any, height: Any, weights: Any, colour: str, label: str | None = None) -> None:
    """A dot's area grows with its weight, from 0 to 1. With no weights, the dots are the specks of a cloud."""
    specks = weights is None
    sizes = 3 if specks else 8 + 50 * weights
    axes.scatter(distance, height, s=sizes, color=colour, alpha=0.75, linewidths=0, label=label, rasterized=specks)


@contextmanager
def saving() -> Iterator[None]:
    """Text stays text, which can be searched and edited."""
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        # A letter that the font lacks is drawn as a box; that is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def save(figure: Figure, target: Path | io.BytesIO, **options: Any) -> None:
    with saving():
        figure.savefig(target, **options)


def embedded(figure: Figure) -> str:
    """As a data URL."""
    buffer = io.BytesIO()
    save(figure, buffer, format="png", pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
