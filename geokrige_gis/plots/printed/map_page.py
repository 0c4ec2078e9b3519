"""One map on one page, with its legend, scale, north and reliability."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from geokrige_gis.io.crs import WGS84, crs_title, metres, reproject
from geokrige_gis.io.wording import figure, printable
from geokrige_gis.plots.figures import literal
from geokrige_gis.plots.maps import draw_classes, span_title
from geokrige_gis.plots.printed.paper import A4, MARGIN, Box, Paper, height_of, width_of, wrapped
from geokrige_gis.predict.legends import DOUBTS, Legend, on_surveyed_ground, round_levels
from geokrige_gis.predict.mapped import Topic
from geokrige_gis.predict.printout import Printout, total_in_words, with_error
from geokrige_gis.predict.views import View
from geokrige_gis.runtime.arrays import Floats

_COLUMN, _BAND, _SCALE, _GAP = 2.15, 2.3, 0.55, 0.3
"""In inches: the legends beside the map, or below it; the scale bar's strip; and the space between them."""
_USUAL_TEXT = 1.7
_MOST_DOTS = 20_000
_MANY_DOTS = 1500
"""More would hide the map, so they are drawn on the small one."""
_MOST_NAMES = 150
_NAME_SIZE = 8.0


class Layout(NamedTuple):
    width: float
    height: float
    is_beside: bool

    @classmethod
    def of(cls, view: View) -> "Layout":
        """The one in which the map is largest."""
        layouts = [cls(*size, is_beside) for size in (A4[::-1], A4) for is_beside in (True, False)]
        return max(layouts, key=lambda layout: _fitted(layout.boxes(MARGIN, _USUAL_TEXT)[0], view).width)

    def boxes(self, top: float, below: float) -> tuple[Box, Box, Box]:
        """Of the map, the legend and the small map, between these margins."""
        width, height = self.width - 2 * MARGIN, self.height - top - below
        if self.is_beside:
            left = self.width - MARGIN - _COLUMN
            legend = Box(left, top, _COLUMN, 0.45 * height)
            small = Box(left, top + legend.height + 0.1, _COLUMN, 0.55 * height - 0.1)
            return Box(MARGIN, top, width - _COLUMN - _GAP, height - _SCALE), legend, small
        band = top + height - _BAND
        small = Box(MARGIN + _COLUMN + _GAP, band, width - _COLUMN - _GAP, _BAND)
        return Box(MARGIN, top, width, height - _BAND - _SCALE - 0.1), Box(MARGIN, band, _COLUMN, _BAND), small


def _fitted(box: Box, view: View) -> Box:
    west, south, east, north = view.bounds
    tallness = view.aspect * (north - south) / (east - west)
    width = min(box.width, box.height / tallness)
    return Box(
        box.left + (box.width - width) / 2, box.top + (box.height - width * tallness) / 2, width, width * tallness
    )


@dataclass(frozen=True, eq=False)
class MapPage:
    printout: Printout
    number: int
    """Of its topic."""
    span: int

    @property
    def topic(self) -> Topic:
        return self.printout.mapped.topics[self.number]

    @property
    def legend(self) -> Legend:
        return self.printout.legends[self.number]

    @property
    def values(self) -> Floats:
        return self.printout.view.layers[self.topic.variable][self.span]

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.printout.view)

    @property
    def subject(self) -> str:
        topic = self.topic
        name = f"{topic.title} ({topic.unit})" if topic.unit else topic.title
        return ", ".join(filter(None, [name, span_title(self.printout.view.labels[self.span], topic.problem.samples)]))

    def draw(self, paper: Paper) -> None:
        width = paper.width - 2 * MARGIN
        title = self.printout.title
        top = MARGIN - 0.1
        top += paper.write(MARGIN, top, wrapped(title or self.subject, width, 17, 2, "bold"), 17, weight="bold")
        top += paper.write(MARGIN, top, wrapped(self.subject if title else "", width, 12, 1), 12) + 0.15
        notes = [line for note in self._notes() for line in wrapped(note, width, 9, 4)]
        below = MARGIN + height_of(len(notes), 9) + 0.1
        paper.write(MARGIN, paper.height - below + 0.1, notes, 9)
        paper.write(MARGIN, paper.height - MARGIN + 0.05, wrapped(self._source(), width, 7, 1), 7, color="#666666")
        whole, beside, small = self.layout.boxes(top, below)
        box = _fitted(whole, self.printout.view)
        self._draw_main(paper.axes(box), box.width)
        self._draw_scale(paper, box, Box(whole.left, box.top + box.height + 0.08, whole.width, _SCALE - 0.1))
        self._draw_legend(paper, beside)
        self._draw_reliability(paper, small)

    def draw_on(self, axes: Axes) -> None:
        """The map and its legend alone, for someone else's figure."""
        self._draw_main(axes, axes.bbox.width / axes.figure.dpi)
        patches = [Patch(facecolor=colour, edgecolor="#555555") for colour, _ in self._entries()]
        labels = [literal(label) for _, label in self._entries()]
        axes.legend(patches, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8)
        axes.set_title(literal(self.printout.title or self.subject))

    def _notes(self) -> list[str]:
        label = self.printout.view.labels[self.span] or None
        own = (self.topic.problem.samples.value, label)
        totals = [total for total in self.printout.totals if (total["value"], total["span"]) == own]
        notes = [f"All polygons: {total_in_words(total)}." for total in totals if not self.topic.classes]
        if self.topic.classes and not self.topic.problem.samples.classes:
            return [*notes, "The class follows from the maps of sand, silt and clay, and is no surer than they are."]
        return [*notes, self.printout.verdicts[self.topic.owner]]

    def _source(self) -> str:
        samples = self.topic.problem.samples
        crs = self.printout.view.crs
        where = "" if crs is None else f" {crs_title(crs)}."
        means = " Polygons show their mean ± its standard error." * self._shows_means
        return f"Kriged from {len(samples):,} samples with geokrige-gis.{where}{means}"

    @property
    def _shows_means(self) -> bool:
        return self.printout.means is not None and not self.topic.classes

    def _framed(self, axes: Axes) -> None:
        west, south, east, north = self.printout.view.bounds
        axes.set(xlim=(west, east), ylim=(south, north), aspect=self.printout.view.aspect)

    def _draw_main(self, axes: Axes, inches: float) -> None:
        view = self.printout.view
        draw_classes(axes, view, self.values, self.legend)
        problem = self.topic.problem
        samples = problem.samples
        barriers = [reproject(outline, samples.crs, view.crs) for outline in problem.specification.barriers.outlines]
        axes.add_collection(LineCollection(barriers, colors="#b30000", linewidths=1.2))
        if samples.areas:
            lines = [reproject(line, samples.crs, view.crs) for line in _rings(samples.areas.outlines)]
            axes.add_collection(LineCollection(lines, colors="#555555", linewidths=0.3))
        if len(self._dots) <= _MANY_DOTS:
            x, y = self._dots.T
            size = min(9, 2500 / max(len(self._dots), 1))
            axes.scatter(x, y, s=size, c="black", edgecolors="white", linewidths=min(size / 15, 0.5))
        if self._outlines is not None:
            axes.add_collection(LineCollection(_rings(self._outlines), colors="white", linewidths=2, alpha=0.6))
            axes.add_collection(LineCollection(_rings(self._outlines), colors="#222222", linewidths=0.9))
            self._name_polygons(axes, inches)
        self._framed(axes)

    @cached_property
    def _dots(self) -> Floats:
        samples = self.topic.problem.samples
        points = np.delete(samples.coordinates, samples.areas.rows, axis=0) if samples.areas else samples.coordinates
        points = np.unique(points, axis=0) if samples.axis else points
        return reproject(points[:: 1 + len(points) // _MOST_DOTS], samples.crs, self.printout.view.crs)

    @cached_property
    def _outlines(self) -> Any:
        outlines, crs = self.printout.outlines, self.printout.view.crs
        if outlines is None:
            return None
        return shapely.transform(outlines.geometry.to_numpy(), lambda points: reproject(points, outlines.crs, crs))

    def _name_polygons(self, axes: Axes, inches: float) -> None:
        """The largest first. A name that would touch another, or leave the map, is left to the table."""
        view, means = self.printout.view, self.printout.means
        west, south, east, north = view.bounds
        per_inch = (east - west) / inches * np.array([1, 1 / view.aspect])
        frame = shapely.box(west, south, east, north)
        shapes = shapely.intersection(shapely.make_valid(self._outlines), frame)
        areas = np.nan_to_num(shapely.area(shapes))
        taken: list[Any] = []
        for row in np.argsort(-areas, kind="stable")[: min(np.count_nonzero(areas), _MOST_NAMES)]:
            lines = wrapped(self.printout.names[row], 1.3, _NAME_SIZE, 2)
            if means and self._shows_means:
                pair = (means.layers[name][self.span][row] for name in (self.topic.variable, *self.topic.doubts))
                lines.append(with_error(*pair))
            if not lines:
                continue
            size = max(width_of(line, _NAME_SIZE) for line in lines), height_of(len(lines), _NAME_SIZE)
            half = (np.array(size) + 0.08) / 2 * per_inch
            middle = shapely.get_coordinates(shapely.maximum_inscribed_circle(shapes[row].buffer(0), half[1] / 2))[0]
            middle = (
                middle.clip(view.bounds[:2] + half, view.bounds[2:] - half) if half[1] * 2 < north - south else middle
            )
            label = shapely.box(*(middle - half), *(middle + half))
            if not shapely.intersects(label, taken).any():
                taken.append(label)
                pad = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "boxstyle": "round,pad=0.2"}
                look = {"ha": "center", "va": "center", "size": _NAME_SIZE, "bbox": pad, "parse_math": False}
                axes.text(*middle, "\n".join(map(printable, lines)), **look)  # type: ignore[arg-type, call-arg]

    def _draw_scale(self, paper: Paper, box: Box, strip: Box) -> None:
        view, samples = self.printout.view, self.topic.problem.samples
        west, south, east, north = view.bounds
        middle = np.array([[west + east, south + north]]) / 2
        ends = reproject(middle + np.outer([-0.05, 0.05], [east - west, 0]), view.crs, samples.crs)
        per_inch = metres(10 * float(np.hypot(*(ends[1] - ends[0]))), samples.crs) / box.width
        power = 10.0 ** math.floor(math.log10(2.2 * per_inch))
        length = next(power * digit for digit in (5, 2, 1) if power * digit <= 2.2 * per_inch)
        scale, unit = (1, "units") if samples.crs is None else (1000, "km") if length >= 1000 else (1, "m")
        half = length / per_inch / 2
        left = min(box.left, strip.left + strip.width - 3.4)
        for part, colour in enumerate(["#222222", "white"]):
            paper.fill(Box(left + 0.55 + part * half, strip.top + 0.16, half, 0.06), colour, "#222222")
        for part in range(3):
            text = figure(part * length / 2 / scale) + f" {unit}" * (part == 2)
            paper.write(left + 0.55 + part * half, strip.top + 0.25, text, 8, ha="center")
        arrow = paper.axes(Box(left, strip.top, 0.4, 0.45))
        way = self._north(middle)
        turned = np.array([[0, 0.35], [-0.3, -0.95], [0, -0.65], [0.3, -0.95]]) @ [[way[1], -way[0]], way]
        arrow.fill(*turned.T, color="#222222")
        arrow.text(*(0.75 * way), "N", ha="center", va="center", size=9, weight="bold")  # type: ignore[call-arg]
        arrow.set(xlim=(-1, 1), ylim=(-1.1, 1.15))

    def _north(self, middle: Floats) -> Floats:
        """True north on the page; up, where there is no CRS to tell."""
        view = self.printout.view
        if view.crs is None:
            return np.array([0.0, 1.0])
        degrees = reproject(middle, view.crs, WGS84) - np.array([[0, 1e-4], [0, 0]])
        way = np.diff(reproject(degrees, WGS84, view.crs), axis=0)[0] * (1, view.aspect)
        return np.asarray(way / np.hypot(*way) if np.isfinite(way).all() and way.any() else [0.0, 1.0])

    def _entries(self) -> list[tuple[str, str]]:
        """The highest first; of classes, those that are on the map."""
        entries = list(zip(self.legend.colours, self.legend.labels, strict=True))
        known = self.values[np.isfinite(self.values)]
        if self.topic.classes:
            return [entries[int(code) - 1] for code in np.unique(known)]
        return entries[::-1] if self.legend.levels else [(entries[0][0], figure(known.mean() if len(known) else None))]

    def _draw_legend(self, paper: Paper, box: Box) -> None:
        heading = "Likeliest class" if self.topic.classes else self.topic.unit or self.topic.title
        top = box.top + paper.write(box.left, box.top, wrapped(heading, box.width, 10, 2, "bold"), 10, weight="bold")
        entries = self._entries() + [("", "sample")] * (0 < len(self._dots) <= _MANY_DOTS)
        _draw_entries(paper, Box(box.left, top + 0.05, box.width, box.top + box.height - top - 0.05), entries, 9)

    def _draw_reliability(self, paper: Paper, box: Box) -> None:
        view, topic = self.printout.view, self.topic
        doubts = np.max([view.layers[name] for name in topic.doubts], axis=0)
        if topic.classes:
            legend, meaning = Legend.between([40, 60, 80], DOUBTS[::-1]), "Chance that the class is right (%)"
            doubts = 100 * doubts
        else:
            legend = Legend.between(round_levels(on_surveyed_ground(topic, view, list(doubts)), 3), DOUBTS)
            meaning = "Standard error" + f" ({topic.unit})" * bool(topic.unit)
        entries = list(zip(legend.colours, legend.labels, strict=True))[:: -1 if topic.classes else 1]
        if not legend.levels:
            entries = [(legend.colours[0], figure(float(np.nanmean(doubts)), 2))]
        entries += [("", "sample")] * (len(self._dots) > _MANY_DOTS)
        top = box.top + paper.write(box.left, box.top, "Reliability", 10, weight="bold")
        top += paper.write(box.left, top, wrapped(f"{meaning}; pale is surer", box.width, 8, 2), 8) + 0.05
        keys = Box(box.left, top, min(box.width, 1.7), 0.19 * len(entries))
        _draw_entries(paper, keys, entries, 8)
        bottom = box.top + box.height
        room = Box(box.left + 1.8, top, box.width - 1.8, bottom - top)
        if self.layout.is_beside:
            room = Box(box.left, top + keys.height + 0.08, box.width, bottom - top - keys.height - 0.08)
        axes = paper.axes(_fitted(room, view)._replace(left=room.left, top=room.top))
        draw_classes(axes, view, doubts[self.span], legend)
        if len(self._dots) > _MANY_DOTS:
            x, y = self._dots.T
            axes.scatter(x, y, s=min(0.6, 1200 / len(self._dots)), c="black", linewidths=0, rasterized=True)
        if self._outlines is not None:
            axes.add_collection(LineCollection(_rings(self._outlines), colors="#222222", linewidths=0.3))
        self._framed(axes)


def _draw_entries(paper: Paper, box: Box, entries: list[tuple[str, str]], size: float) -> None:
    """Smaller, if they would not fit. With no colour, an entry is a dot."""
    labels = [wrapped(label, box.width - 0.38, size, 2) or [""] for _, label in entries]
    needed = sum(height_of(len(lines), size) + 0.045 for lines in labels)
    shrink = min(box.height / max(needed, 1e-9), 1.0)
    top = box.top
    for (colour, _), lines in zip(entries, labels, strict=True):
        if colour:
            paper.fill(Box(box.left, top, 0.28, height_of(1, size * shrink)), colour, "#555555")
        else:
            paper.write(box.left + 0.14, top, "•", size * shrink, ha="center")
        top += paper.write(box.left + 0.38, top, lines, size * shrink) + 0.045 * shrink


def _rings(shapes: Any) -> list[Floats]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shapes))]
