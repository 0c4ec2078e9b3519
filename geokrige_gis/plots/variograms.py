"""Empirical variograms, and the model over them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.cross import empirical_curves
from geokrige_gis.inference.variogram.empirical import Binning
from geokrige_gis.inference.variogram.envelope import Envelope, envelopes, informative
from geokrige_gis.inference.variogram.regularised import regularised
from geokrige_gis.io.crs import unit_label
from geokrige_gis.plots.axis import plot_axis_variogram
from geokrige_gis.plots.cross_variograms import plot_curves
from geokrige_gis.plots.figures import (
    ACCENT,
    INK,
    MUTED,
    as_chart,
    draw_estimates,
    figure_with,
    literal,
    new_figure,
    panels,
)
from geokrige_gis.plots.histograms import draw_histograms
from geokrige_gis.problem.problem import Problem
from geokrige_gis.problem.variogram import variogram_table
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.request import binning_of

_HEADROOM = 1.5
"""Above the dots and the line. A band can reach far higher, and would flatten them."""


def plot_fitted_variogram(solution: Solution, workers: Workers, ax: Any = None) -> Figure:
    problem = solution.problem
    if problem.data.has_axis:
        binning = binning_of({}, problem.data.diameter)
        table = variogram_table(
            replace(problem, data=solution.unexplained), binning, solution.field.covariance, workers
        )
        return plot_variogram(table, "binned", binning, problem, solution, ax)
    if problem.secondaries:
        kept = [informative(member.problem.data, member.model) for member in (solution, *solution.secondaries)]
        stack = problem.stack.take(np.concatenate(kept))
        return plot_curves(
            empirical_curves(stack, binning_of({}, stack.diameter), workers), problem, solution.whole_model, ax
        )
    found = envelopes(solution.unexplained, solution.model_of_samples, workers)
    figure = new_figure(10 if len(found) > 1 else 7.5, 4)
    every = panels(_row_of(figure, len(found)), ax)
    _draw_envelopes(every, found, solution)
    return figure_with(every[0])


def plot_values_and_variogram(solution: Solution, found: Sequence[Envelope]) -> Figure:
    figure = new_figure(10 if len(found) > 1 else 8.5, 6.6)
    rows = figure.add_gridspec(2, 1, height_ratios=(2.5, 4))
    draw_histograms(figure.add_subfigure(rows[0]), solution)
    _draw_envelopes(_row_of(figure.add_subfigure(rows[1]), len(found)), found, solution)
    return figure


def _row_of(figure: FigureBase, count: int) -> list[Axes]:
    return [figure.add_subplot(1, count, number + 1) for number in range(count)]


def _draw_envelopes(every: Sequence[Axes], found: Sequence[Envelope], solution: Solution) -> None:
    problem = solution.problem
    sill = solution.model.total_sill
    for number, (envelope, axes) in enumerate(zip(found, every, strict=True)):
        coloured = list(zip(envelope.directions, (INK, ACCENT), strict=False))
        for dots, colour in coloured:
            label = "" if dots.azimuth is None else f", {dots.azimuth:.0f}°"
            weights = dots.pairs / dots.pairs.max(initial=1)
            draw_estimates(axes, dots.distance, dots.semivariance, weights, colour, f"samples{label}")
            _draw_model(axes, envelope.model, problem.data, dots.azimuth, envelope.cutoff, colour, f"model{label}")
        top = _HEADROOM * axes.dataLim.ymax
        for dots, colour in coloured:
            band = "95% band under the model" if colour == INK else None
            axes.fill_between(dots.distance, dots.low, dots.high, color=colour, alpha=0.13, linewidth=0, label=band)
        if sill and sill < top:
            axes.axhline(sill, color=MUTED, linewidth=0.8, linestyle=":", label="total sill")
        units = unit_label(problem.samples.units)
        as_chart(axes, f"Distance ({units})", _semivariance_label(problem), "Close up" * number)
        axes.set(xlim=(0, envelope.cutoff), ylim=(0, min(top, 1.05 * axes.dataLim.ymax)))
        if not number:
            axes.legend(edgecolor="none", fontsize=9)


def plot_variogram(
    table: pd.DataFrame, kind: str, binning: Binning, problem: Problem, fit: Solution | None, ax: Any = None
) -> Figure:
    column = "robust" if binning.estimator == "robust" else "semivariance"
    if problem.data.has_axis:
        return plot_axis_variogram(table, column, problem, _semivariance_label(problem), ax)
    if kind == "map":
        return _plot_lag_map(table, column, binning, problem, ax)
    (axes,) = panels([new_figure(7.5, 4.5).subplots()], ax)
    directional = kind == "binned" and "azimuth" in table
    for number, (azimuth, rows) in enumerate(table.groupby("azimuth", sort=False) if directional else [(None, table)]):
        colour = f"C{number}" if directional else INK
        name = f"{azimuth:g}°" if directional else "samples"
        weights = None if kind == "cloud" else rows["pairs"] / table["pairs"].max()
        draw_estimates(axes, rows["distance"], rows[column], weights, colour, name)
        if "envelope_low" in rows:
            band = None if number else "no spatial structure (95%)"
            limits = rows["envelope_low"], rows["envelope_high"]
            axes.fill_between(rows["distance"], *limits, color=colour, alpha=0.12, linewidth=0, label=band)
        if fit:
            line = colour if directional else ACCENT
            _draw_model(axes, fit.model, problem.data, azimuth, binning.max_lag, line, None if number else "model")
    as_chart(axes, f"Distance ({unit_label(problem.samples.units)})", _semivariance_label(problem))
    axes.set(xlim=(0, binning.max_lag), ylim=(0, None))
    axes.legend(frameon=False, fontsize=9)
    return figure_with(axes)


def _plot_lag_map(table: pd.DataFrame, column: str, binning: Binning, problem: Problem, ax: Any) -> Figure:
    (axes,) = panels([new_figure(7.5, 6).subplots()], ax)
    cells = np.full((2 * binning.count + 1,) * 2, np.nan)
    cells[tuple(np.rint(table[["north", "east"]].to_numpy().T / binning.width).astype(int) + binning.count)] = table[
        column
    ]
    edge = (binning.count + 0.5) * binning.width
    image = axes.imshow(
        cells, origin="lower", extent=(-edge, edge, -edge, edge), vmin=0, vmax=np.nanquantile(cells, 0.98)
    )
    axes.figure.colorbar(image, ax=axes, label=_semivariance_label(problem), extend="max", shrink=0.8)
    units = unit_label(problem.samples.units)
    as_chart(axes, f"Lag east ({units})", f"Lag north ({units})")
    return figure_with(axes)


def _semivariance_label(problem: Problem) -> str:
    of = "residuals of " if problem.data.design.shape[1] > 1 else ""
    scale = "" if problem.transform.power is None else ", transformed"
    return f"Semivariance of {of}{literal(problem.samples.value)}{scale}"


def _draw_model(
    axes: Axes, model: Model, data: Observations, azimuth: float | None, cutoff: float, colour: str, label: str | None
) -> None:
    """Along one azimuth, or averaged over all."""
    distances = cutoff * np.linspace(0, 1, 200) ** 2
    angles = np.radians(np.arange(0, 180, 5) if azimuth is None else [azimuth])
    lags = distances[:, None, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    of_points = model.semivariance(lags).mean(axis=1)
    if not data.areas:
        axes.plot(distances, of_points, color=colour, label=label)
        return
    # Areas that lay closer than the samples do would overlap.
    apart = np.linspace(min(float(np.quantile(data.gaps, 0.05)), cutoff), cutoff, 40)
    axes.plot(
        apart, regularised(model, data, apart, azimuth)[0][:, 0, 0], color=colour, label=label and f"{label}, averaged"
    )
    axes.plot(distances, of_points, color=colour, linestyle="--", linewidth=1, label=label and f"{label}, of points")
