"""The polygons' results as a table, on as many pages as it needs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from geokrige_gis.io.crs import in_hectares
from geokrige_gis.io.wording import figure
from geokrige_gis.plots.maps import span_title
from geokrige_gis.plots.printed.map_page import Layout
from geokrige_gis.plots.printed.paper import MARGIN, Box, Paper, height_of, width_of, wrapped
from geokrige_gis.predict.printout import Printout, rounded_amount, with_error
from geokrige_gis.runtime.arrays import slices

MOST_ROWS = 200
_SIZE, _ROW, _NAMES, _HEADINGS = 8.5, 0.24, 2.3, 2.8
"""In points; and in inches, a row's height, the names' greatest width and what the headings may take."""
Column = tuple[str, list[str]]


def columns_of(printout: Printout) -> list[Column]:
    """The names first. Each has its heading, and a text for each polygon."""
    means, mapped = printout.means, printout.mapped
    assert means
    samples = mapped.lead.samples
    layers = {name: [values[:MOST_ROWS] for values in own] for name, own in means.layers.items()}
    columns = [("Polygon", printout.names[:MOST_ROWS])]
    if "area" in layers and samples.crs is not None:
        hectares = in_hectares(layers["area"][0], samples.crs)
        columns.append(("Area (ha)", [figure(area, 3) for area in hectares]))
    for topic in mapped.topics:
        prefix = f"{topic.variable}_" if mapped.are_several else ""
        for span, label in enumerate(means.labels):
            own = {name: values[span] for name, values in layers.items()}
            whose = ", ".join(filter(None, [topic.title, span_title(label, samples)]))
            if topic.classes:
                names = [("–", *topic.classes)[code] for code in np.nan_to_num(own[topic.variable]).astype(int)]
                shares = np.nan_to_num(np.max([own[name] for name in topic.doubts], axis=0))
                columns.append((whose, [f"{name} ({share:.0%})" for name, share in zip(names, shares, strict=True)]))
                continue
            unit = f" ({topic.unit})" * bool(topic.unit)
            columns.append((whose + unit, list(map(with_error, own[topic.variable], own[topic.doubts[0]]))))
            for name, values in own.items():
                if heading := name.startswith(prefix) and _heading(name.removeprefix(prefix), samples.crs is not None):
                    errors = own.get(f"{name}_std_error", np.zeros(len(values)))
                    shown = rounded_amount(name.removeprefix(prefix), values)
                    columns.append((f"{whose}: {heading}", list(map(with_error, shown, errors))))
    return columns


def _heading(name: str, has_crs: bool) -> str | None:
    if found := re.fullmatch(r"(area|volume)_above_([^_]+)", name):
        return f"{'m³' if found[1] == 'volume' else 'ha' if has_crs else 'area'} above {found[2]}"
    return {
        "change": "change",
        "tonnes": "tonnes",
        "tonnes_per_hectare": "t/ha",
        "tonnes_change": "change in tonnes",
    }.get(name)


@dataclass(frozen=True, eq=False)
class TablePage:
    title: str
    columns: list[Column]
    layout: Layout
    note: str

    @classmethod
    def all_of(cls, printout: Printout) -> Iterator["TablePage"]:
        layout = Layout.of(printout.view)
        names, *others = columns_of(printout)
        groups: list[list[Column]] = []
        for at, column in enumerate(others):
            # A value's amounts stay on the page of its mean.
            together = [column, *takewhile(lambda later: ": " in later[0], others[at + 1 :] * (": " not in column[0]))]
            if not groups or sum(map(_width, [*groups[-1], *together])) > layout.width - 2 * MARGIN:
                groups.append([names])
            groups[-1].append(column)
        note = "Means are given ± their standard error: 19 times in 20, the truth is within two of those."
        if all(topic.classes for topic in printout.mapped.topics):
            note = "Each polygon's commonest class, with the share of it that the class is expected to cover."
        if len(printout.names) > MOST_ROWS:
            note += f" These are the first {MOST_ROWS} of {len(printout.names):,} polygons."
        for group in groups:
            for rows in slices(len(names[1]), int((layout.height - _HEADINGS) / _ROW)):
                own = [(heading, texts[rows]) for heading, texts in group]
                yield cls(printout.title or "Results by polygon", own, layout, note)

    def draw(self, paper: Paper) -> None:
        room = paper.width - 2 * MARGIN
        top = MARGIN - 0.1
        top += paper.write(MARGIN, top, wrapped(self.title, room, 17, 2, "bold"), 17, weight="bold") + 0.15
        widths = list(map(_width, self.columns))
        widths = [width * min(room / sum(widths), 1.3) for width in widths]
        pairs = zip(self.columns, widths, strict=True)
        headings = [wrapped(heading, width - 0.12, _SIZE, 4, "bold") for (heading, _), width in pairs]
        top += height_of(max(map(len, headings)), _SIZE) + 0.05
        paper.fill(Box(MARGIN, top, sum(widths), 0.01), "#222222")
        for row in range(1, len(self.columns[0][1]), 2):
            paper.fill(Box(MARGIN, top + row * _ROW, sum(widths), _ROW), "#f0f0f0")
        for at, ((_, texts), lines, width) in enumerate(zip(self.columns, headings, widths, strict=True)):
            edge = MARGIN + (sum(widths[: at + 1]) - 0.05 if at else 0.05)
            side = "right" if at else "left"
            paper.write(edge, top - 0.05 - height_of(len(lines), _SIZE), lines, _SIZE, weight="bold", ha=side)
            for row, text in enumerate(texts):
                paper.write(edge, top + row * _ROW + 0.045, wrapped(text, width - 0.1, _SIZE, 1), _SIZE, ha=side)
        paper.write(MARGIN, paper.height - MARGIN - 0.15, wrapped(self.note, room, 8, 2), 8, color="#666666")


def _width(column: Column) -> float:
    heading, texts = column
    longest = max((width_of(word, _SIZE, "bold") for word in heading.split()), default=0.0)
    return min(max(longest, 0.75, *(width_of(text, _SIZE) for text in texts)) + 0.22, _NAMES)
