"""Empirical variograms, and the model over them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige_gis.covariance.model import Model
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.cross import empirical_curves
from geokrige_gis.inference.variogram.empirical import Binning, Bins, PairSweep
from geokrige_gis.io.crs import unit_label
from geokrige_gis.plots.cross_variograms import plot_curves
from geokrige_gis.plots.figures import ACCENT, INK, MUTED, as_chart, draw_estimates, literal, new_figure
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.problem import Problem
from geokrige_gis.survey.specification import binning_of

_BINS = 15
_MOST_PAIRS = 5e7
"""Enough for a steady picture, in about a second."""
_FEW_PAIRS = 30
"""The usual least for a bin to be trusted."""


def plot_fitted_variogram(solution: Solution, workers: Workers) -> Figure:
    """An anisotropic model is drawn along and across its main axis. A large survey also gets a close-up."""
    problem = solution.problem
    model = solution.model
    if problem.secondaries:
        curves = empirical_curves(problem.stack, binning_of({}, problem.stack.diameter), workers)
        return plot_curves(curves, problem, solution.whole_model)
    data = problem.data
    residuals = data.values - data.design @ solution.field.coefficients.estimate
    cutoffs = [data.diameter / 3]
    if (close_up := _BINS * float(np.median(data.gaps))) < cutoffs[0] / 2.5:
        cutoffs.append(close_up)
    stretched = [each for each in model.structures if each.ratio < 1]
    azimuth = max(stretched, key=lambda each: each.variance).azimuth if stretched else 0.0
    azimuths = np.array([azimuth, (azimuth + 90) % 180] if stretched else [0.0])

    figure = new_figure(10 if len(cutoffs) > 1 else 7.5, 4)
    for number, cutoff in enumerate(cutoffs):
        axes = figure.add_subplot(1, len(cutoffs), number + 1)
        sweep = PairSweep(data.points, cutoff, most_pairs=_MOST_PAIRS)
        bins = sweep.by_direction(residuals, cutoff / _BINS, _BINS, azimuths, 22.5 if stretched else 90.0, workers)
        for sums, heading, colour in zip(bins.sums, azimuths, (INK, ACCENT), strict=False):
            label = f", {heading:.0f}°" if stretched else ""
            # A handful of pairs beside thousands says nothing, and would stretch the axis.
            pairs = Bins(sums).pairs
            kept = Bins(sums[pairs >= min(_FEW_PAIRS, pairs.max() / 20)])
            weights = kept.pairs / max(pairs.max(), 1)
            draw_estimates(axes, kept.distance, kept.semivariance, weights, colour, f"samples{label}")
            # Counting noise and known errors are in the dots, so the line gets them too.
            shown = replace(model, nugget=model.nugget + float(data.error_variance.mean()))
            _draw_model(axes, shown, heading, cutoff, colour, f"model{label}")
        if model.total_sill and model.total_sill < 1.3 * axes.get_ylim()[1]:
            axes.axhline(model.total_sill, color=MUTED, linewidth=0.8, linestyle=":", label="total sill")
        as_chart(
            axes, f"Distance ({unit_label(problem.samples.units)})", _semivariance_label(problem), "Close up" * number
        )
        axes.set(xlim=(0, cutoff), ylim=(0, None))
    figure.axes[0].legend(frameon=False, fontsize=9)
    return figure


def plot_variogram(table: pd.DataFrame, kind: str, binning: Binning, problem: Problem, fit: Solution | None) -> Figure:
    column = "robust" if binning.estimator == "robust" else "semivariance"
    if kind == "map":
        return _plot_lag_map(table, column, binning, problem)
    figure = new_figure(7.5, 4.5)
    axes = figure.subplots()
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
            _draw_model(axes, fit.model, azimuth, binning.max_lag, line, None if number else "model")
    as_chart(axes, f"Distance ({unit_label(problem.samples.units)})", _semivariance_label(problem))
    axes.set(xlim=(0, binning.max_lag), ylim=(0, None))
    axes.legend(frameon=False, fontsize=9)
    return figure


def _plot_lag_map(table: pd.DataFrame, column: str, binning: Binning, problem: Problem) -> Figure:
    figure = new_figure(7.5, 6)
    axes = figure.subplots()
    cells = np.full((2 * binning.count + 1,) * 2, np.nan)
    cells[tuple(np.rint(table[["north", "east"]].to_numpy().T / binning.width).astype(int) + binning.count)] = table[
        column
    ]
    edge = (binning.count + 0.5) * binning.width
    image = axes.imshow(
        cells, origin="lower", extent=(-edge, edge, -edge, edge), vmin=0, vmax=np.nanquantile(cells, 0.98)
    )
    figure.colorbar(image, ax=axes, label=_semivariance_label(problem), extend="max", shrink=0.8)
    units = unit_label(problem.samples.units)
    as_chart(axes, f"Lag east ({units})", f"Lag north ({units})")
    return figure


def _semivariance_label(problem: Problem) -> str:
    of = "residuals of " if problem.data.design.shape[1] > 1 else ""
    scale = "" if problem.transform.is_linear else ", transformed"
    return f"Semivariance of {of}{literal(problem.samples.value)}{scale}"


def _draw_model(axes: Axes, model: Model, azimuth: float | None, cutoff: float, colour: str, label: str | None) -> None:
    """Along one azimuth, or averaged over all."""
    distances = cutoff * np.linspace(0, 1, 200) ** 2
    angles = np.radians(np.arange(0, 180, 5) if azimuth is None else [azimuth])
    lags = distances[:, None, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    axes.plot(distances, model.semivariance(lags).mean(axis=1), color=colour, label=label)
