"""The spread of the values: as measured, and on the model's scale."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.envelope import informative
from geokrige_gis.plots.figures import INK, as_chart, literal
from geokrige_gis.runtime.arrays import Floats

_MOST_BARS = 50
_SPARED = 0.001
"""Of a large survey, at each end: a few spikes would squeeze all the rest into one bar."""


def draw_histograms(figure: FigureBase, solution: Solution) -> None:
    problem = solution.problem
    name = literal(problem.samples.value)
    panels = [("As measured", literal(problem.samples.title), problem.samples.values)]
    if counts := problem.counts:
        what = "Prevalence" if counts.family == "binomial" else "Rate"
        panels = [("As measured", f"{what} of {name}", counts.totals(counts.events) / counts.totals(counts.sizes))]
    if problem.transform.power is not None:
        values = problem.measured.values[informative(problem.measured, solution.model)]
        panels.append(("On the model's scale", f"{name}, transformed", values + problem.transform.level))
    for number, (title, label, values) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        hidden = _draw_bars(axes, values)
        beyond = f" ({hidden:,} beyond the axis)" if hidden else ""
        as_chart(axes, label + beyond, "Locations" if counts else "Samples", title if len(panels) > 1 else None)


def _draw_bars(axes: Axes, values: Floats) -> int:
    """Returns how many values are not shown."""
    spared = int(_SPARED * len(values))
    ordered = np.sort(values)
    # Rice's rule, on round edges so that rounded readings fill the bars evenly.
    bars = min(math.ceil(2 * len(values) ** (1 / 3)) + 4, _MOST_BARS)
    edges = MaxNLocator(bars, steps=[1, 2, 5, 10]).tick_values(ordered[spared], ordered[-1 - spared])
    heights = np.histogram(values, edges)[0]
    axes.bar(edges[:-1], heights, np.diff(edges), align="edge", color=INK, alpha=0.75, edgecolor="white", linewidth=0.5)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return len(values) - int(heights.sum())
