"""Figures of a survey in time or depth: its variogram, and the series or profiles of some stations."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import ends_of, middles_of, spans_of, with_spans
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.crs import unit_label
from geokrige_gis.io.rasters.stacks import as_moments
from geokrige_gis.kriging.engine import Engine
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.plots.figures import ACCENT, INK, as_chart, draw_estimates, figure_with, literal, new_figure, panels
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Integers, distinct_rows
from geokrige_gis.runtime.workers import Workers

_STATIONS = 6
_STEPS = {"time": 400, "depth": 60}
_FORECAST = 0.05
"""Of the survey's duration: enough to show the band widen."""


def plot_axis_variogram(table: pd.DataFrame, column: str, problem: Problem, label: str, ax: Any = None) -> Figure:
    """Against distance for each class of lags, and against the lag for a few distances."""
    axis = [*problem.samples.axes.values()][-1]
    lag = f"{axis.name}_lag"
    units = unit_label(problem.samples.units)
    unit = " (days)" if axis.is_dated else f" ({axis.unit})" * bool(axis.unit)
    figure = new_figure(10, 4.4)
    left, right = panels(figure.subplots(1, 2, sharey=True), ax)
    uppers = np.unique(table["upper"])
    some = table[table["upper"].isin(uppers[np.unique(np.geomspace(1, len(uppers), 4).round().astype(int)) - 1])]
    _draw_classes(left, table, f"{lag}_upper", lag, "distance", column, f"{axis.name.capitalize()} lag{unit}")
    _draw_classes(right, some, "upper", "distance", lag, column, f"Distance ({units})")
    as_chart(left, f"Distance ({units})", label)
    as_chart(right, f"{axis.name.capitalize()} lag{unit}", "")
    left.set_ylim(0, None)
    return figure_with(left)


def _draw_classes(axes: Axes, table: pd.DataFrame, key: str, named_by: str, x: str, y: str, title: str) -> None:
    classes = table.groupby(key)
    for (_, rows), shade in zip(classes, np.linspace(0, 0.9, len(classes)), strict=True):
        colour = colormaps["viridis"](shade)
        name = f"{float(f'{np.average(rows[named_by], weights=rows.pairs):.2g}'):,g}"
        draw_estimates(axes, rows[x], rows[y], 0.5 * rows["pairs"] / rows["pairs"].max(), colour, name)
        if "model" in rows:
            axes.plot(rows[x], rows["model"], color=colour, linewidth=1)
    axes.legend(
        title=title,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
        ncols=8,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        handletextpad=0,
        columnspacing=0.6,
    )


def plot_stations(solution: Solution, workers: Workers) -> Figure | None:
    """The readings at a few places, from the lowest to the highest, with what a new one there would read."""
    problem = solution.problem
    axis = [*problem.samples.axes.values()][-1]
    data = problem.measured
    # A place that is cored again gives another core.
    others = spans_of(data)[:, :-2]
    places = distinct_rows(np.column_stack([data.points, others]))[1]
    counts = np.bincount(places)
    often = np.flatnonzero(counts >= max(np.median(counts), 2))
    if not len(often):
        return None
    often = often[np.argsort((np.bincount(places, data.values) / counts)[often], kind="stable")]
    chosen = often[np.unique(((np.arange(_STATIONS) + 0.5) / _STATIONS * len(often)).astype(int))]
    is_depth = axis.name == "depth"
    figure = new_figure(10, 4.2 if is_depth else 6)
    shape = (1, len(chosen)) if is_depth else ((len(chosen) + 1) // 2, 2)
    every = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False).ravel()
    ends = ends_of(data, axis.name)[np.isin(places, chosen)]
    along = np.linspace(ends.min(), ends.max() + _FORECAST * np.ptp(ends) * (not is_depth), _STEPS[axis.name])
    # A covariate that changes along the axis keeps the value of the nearest reading.
    own = [np.flatnonzero(places == place) for place in chosen]
    nearest = np.concatenate(
        [rows[np.abs(middles_of(data, axis.name)[rows] - along[:, None]).argmin(axis=1)] for rows in own]
    )
    design = data.design[nearest] * (np.arange(data.design.shape[1]) < problem.trend.width)
    wanted = np.column_stack([others[nearest], *[np.tile(along, len(chosen))] * 2])
    attributes = data.take(nearest).attributes
    targets = Sites(with_spans(data.points[nearest], wanted), problem.widened(design), attributes=attributes)
    found = Engine(solution.field, Neighbourhood(), "include", workers).points(targets)
    curves = np.reshape([found.moments()[0], found.quantile(0.025), found.quantile(0.975)], (3, len(chosen), -1))
    readings = problem.transform.backward(data.values)
    for axes, rows, (mean, low, high) in zip(every, own, curves.transpose(1, 0, 2), strict=False):
        spans = ends_of(data, axis.name)[rows]
        if is_depth:
            axes.fill_betweenx(along, low, high, color=INK, alpha=0.15, linewidth=0)
            axes.plot(mean, along, color=INK, linewidth=1)
            axes.errorbar(readings[rows], spans.mean(axis=1), np.diff(spans)[:, 0] / 2, fmt=".", color=ACCENT)
        else:
            times, moments = (as_moments(times) if axis.is_dated else times for times in (along, spans[:, 0]))
            axes.fill_between(times, low, high, color=INK, alpha=0.15, linewidth=0)
            axes.plot(times, mean, color=INK, linewidth=0.8)
            axes.scatter(moments, readings[rows], s=min(12, 1200 / len(rows)), color=ACCENT, linewidths=0, zorder=3)
        axes.set_title(literal(_name_of(problem, rows)), fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in every[len(chosen) :]:
        axes.set_visible(False)
    if is_depth:
        every[0].set(ylim=(along[-1], along[0]), ylabel="Depth" + f" ({axis.unit})" * bool(axis.unit))
    elif axis.is_dated:
        every[0].xaxis.set_major_locator(locator := AutoDateLocator(maxticks=7))
        every[0].xaxis.set_major_formatter(ConciseDateFormatter(locator))
    (figure.supxlabel if is_depth else figure.supylabel)(literal(problem.samples.title), fontsize=10)
    return figure


def _name_of(problem: Problem, rows: Integers) -> str:
    """Of a place: a text that its samples have and no others do, or else its first row."""
    layer = problem.samples.layer
    own = np.isin(problem.groups, rows)
    for _, column in layer.typed_attributes().select_dtypes(exclude=["number", "bool"]).items():
        name = column.iloc[int(own.argmax())]
        if isinstance(name, str) and np.array_equal(column.isin([name]), own):
            return name
    return f"At {layer.row_word} {layer.row_numbers[own].min()}"
