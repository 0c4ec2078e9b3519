"""The classes and colours of a map, alike in print, in contours and in QGIS."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from geokrige_gis.io.crs import reproject
from geokrige_gis.io.wording import figure
from geokrige_gis.options import numbers_in
from geokrige_gis.predict.mapped import Topic
from geokrige_gis.predict.places import are_surveyed
from geokrige_gis.predict.views import View
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

MOST_LEVELS = 20
_PROBES = 5000
_LADDERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)
_FOR_EVEN_STEPS = 0.2
"""In entropy: equal steps are easier to read, so a ladder must spread the ground so much more evenly."""

# Cynthia Brewer's and Paul Tol's schemes, which colour-blind readers can tell apart. The ramps also print in grey.
AMOUNTS = "#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"
DOUBTS = "#fff7ec", "#fdd49e", "#fc8d59", "#b30000"
_CLASSES = (
    *("#88ccee", "#ddcc77", "#117733", "#cc6677", "#332288", "#44aa99", "#882255", "#999933", "#aa4499"),
    *("#ee8866", "#bbcc33", "#ffaabb", "#99ffdd", "#777777", "#dddddd", "#663333", "#225555", "#eeeebb"),
)


@dataclass(frozen=True, eq=False)
class Legend:
    """A value on a level is in the class above it."""

    levels: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]

    @classmethod
    def of(cls, topic: Topic, view: View, levels: Sequence[float] = ()) -> Self:
        """One for all times or depths, so that they can be compared."""
        layers = view.layers[topic.variable]
        if not topic.classes:
            return cls.between(levels or round_levels(on_surveyed_ground(topic, view, layers)), AMOUNTS)
        codes = np.nan_to_num(np.concatenate(layers, axis=None)).astype(np.int64)
        ranks = np.argsort(np.argsort(-np.bincount(codes, minlength=len(topic.classes) + 1)[1:], kind="stable"))
        colours = tuple(_CLASSES[rank % len(_CLASSES)] for rank in ranks)
        return cls(tuple(np.arange(1.5, len(topic.classes)).tolist()), colours, topic.classes)

    @classmethod
    def between(cls, levels: Sequence[float], ramp: Sequence[str]) -> Self:
        stops = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
        places = np.linspace(0, len(ramp) - 1, len(levels) + 1) if levels else [len(ramp) / 3]
        mixed = np.column_stack([np.interp(places, range(len(ramp)), channel) for channel in stops.T])
        colours = tuple("#" + bytes(colour).hex() for colour in mixed.round().astype(int).tolist())
        ends = [figure(level, 8) for level in levels]
        inner = [f"{low} to {high}" for low, high in pairwise(ends)]
        return cls(tuple(levels), colours, (f"under {ends[0]}", *inner, f"{ends[-1]} or more") if ends else ("all",))

    def facts(self, topic: Topic) -> dict[str, Any]:
        levels = None if topic.classes else self.levels
        described = {"name": topic.variable, "title": topic.title, "units": topic.unit}
        return described | {"levels": levels, "colors": self.colours, "labels": self.labels}


def checked_levels(asked: Any) -> tuple[float, ...]:
    levels = numbers_in(asked, "levels")
    if len(levels) > MOST_LEVELS or any(low >= high for low, high in pairwise(levels)):
        raise InputError(f"--levels are at most {MOST_LEVELS} rising numbers, with decimal points, as in 5.5,6,6.5.")
    return levels


def on_surveyed_ground(topic: Topic, view: View, layers: Sequence[Floats]) -> Floats:
    """Some of the values there. Far from the samples a map lies flat at their mean, which would claim every class."""
    known = np.flatnonzero(np.isfinite(layers[0]))
    known = known[(np.arange(_PROBES) * 0.618034 % 1 * len(known)).astype(np.int64)] if len(known) > _PROBES else known
    if view.grid and len(known):
        places = reproject(view.places(known), view.crs, topic.problem.samples.crs)
        surveyed = known[are_surveyed(topic.problem, places)]
        known = surveyed if len(surveyed) > 20 else known
    values = np.concatenate([layer.ravel()[known] for layer in layers]).astype(float)
    return values[np.isfinite(values)]


def round_levels(values: Floats, most: int = 7) -> list[float]:
    """At equal steps; or, for skewed values, on a ladder such as 1, 2, 5."""
    if not len(values):
        return []
    low, high = np.quantile(values, [0.01, 0.995]).tolist()
    if high - low <= 1e-6 * max(abs(low), abs(high)):
        low, high = float(values.min()), float(values.max())
    if high - low <= 1e-6 * max(abs(low), abs(high)):
        return []

    def entropy(levels: list[float]) -> float:
        shares = np.unique(np.searchsorted(levels, values, "right"), return_counts=True)[1] / len(values)
        return float(-shares @ np.log(shares))

    even = next(levels for levels in _at_equal_steps(low, high, most) if len(levels) <= most)
    # Zeros have no place on a ladder, and share its lowest class.
    ladders = _on_ladders(max(low, high / 2000), high) if low >= 0 and np.median(values) < (low + high) / 2 else ()
    best = max((levels for levels in ladders if 0 < len(levels) <= most), key=entropy, default=even)
    return best if entropy(best) > entropy(even) + _FOR_EVEN_STEPS else even


def _at_equal_steps(low: float, high: float, most: int) -> Iterator[list[float]]:
    """From the finest on."""
    power = 10.0 ** math.floor(math.log10((high - low) / (most + 1)))
    for step in power * np.array([1, 2, 2.5, 5, 10, 20]):
        multiples = range(math.floor(low / step + 1e-9) + 1, math.ceil(high / step - 1e-9))
        yield [float(f"{multiple * step:.12g}") for multiple in multiples]


def _on_ladders(low: float, high: float) -> Iterator[list[float]]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for ladder in _LADDERS:
        yield [rung for power in powers for digit in ladder if low < (rung := float(f"{digit}e{power}")) < high]
