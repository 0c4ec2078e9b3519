"""Empirical variograms, and the model over them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige_gis.covariance.model import Model
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.cross import empirical_curves
from geokrige_gis.inference.variogram.empirical import Bins, PairSweep
from geokrige_gis.reports.cross_variogram_plot import plot_curves
from geokrige_gis.reports.figures import ACCENT, INK, MUTED, as_chart, literal, new_figure
from geokrige_gis.results.wording import unit_label
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.problem import Problem
from geokrige_gis.survey.specification import binning_of

if TYPE_CHECKING:
    from geokrige_gis.results.variogram import Variogram

_BINS = 15
_MOST_PAIRS = 5e7


def plot_fitted_variogram(solution: Solution, workers: Workers) -> Figure:
    """An anisotropic model is drawn along and across its main axis. A large survey also gets a close-up."""
    problem, model = solution.problem, solution.model
    if joint := solution.field.joint:
        return plot_curves(empirical_curves(joint.stack, binning_of({}, problem.diameter), 0, workers), problem, joint)
    data = problem.data
    residuals = data.values - data.design @ solution.field.coefficients.estimate
    cutoffs = [data.diameter / 3]
    if (close_up := _BINS * float(np.median(data.gaps))) < cutoffs[0] / 2.5:
        cutoffs.append(close_up)
    stretched = [each for each in model.structures if each.ratio < 1]
    azimuth = max(stretched, key=lambda each: each.variance).azimuth if stretched else 0.0
    azimuths = np.array([azimuth, (azimuth + 90) % 180] if stretched else [0.0])

    figure = new_figure(10 if len(cutoffs) > 1 else 7.5, 4)
    for axes, cutoff, title in zip(
        figure.subplots(1, len(cutoffs), squeeze=False)[0], cutoffs, ("", "Close up"), strict=False
    ):
        sweep = PairSweep(data.points, cutoff, most_pairs=_MOST_PAIRS)
        bins = sweep.by_direction(residuals, cutoff / _BINS, _BINS, azimuths, 22.5 if stretched else 90.0, workers)
        for sums, heading, colour in zip(bins.sums, azimuths, (INK, ACCENT), strict=False):
            label = f", {heading:.0f}°" if stretched else ""
            draw_bins(axes, Bins(sums), colour, f"samples{label}")
            # Counting noise and known errors are in the dots, so the line gets them too.
            shown = replace(model, nugget=model.nugget + float(data.error_variance.mean()))
            draw_model(axes, shown, heading, cutoff, colour, f"model{label}")
        if model.total_sill and model.total_sill < 1.3 * axes.get_ylim()[1]:
            axes.axhline(model.total_sill, color=MUTED, linewidth=0.8, linestyle=":", label="total sill")
        as_chart(axes, f"Distance ({unit_label(problem.samples.units)})", _semivariance_label(problem), title)
        axes.set(xlim=(0, cutoff), ylim=(0, None))
    figure.axes[0].legend(frameon=False, fontsize=9)
    return figure


def plot_variogram(found: "Variogram") -> Figure:
    figure, table, samples = new_figure(7.5, 4.5 if found.kind != "map" else 6), found.table, found._problem.samples
    axes, column = figure.subplots(), "robust" if found._binning.estimator == "robust" else "semivariance"
    units, label = unit_label(samples.units), _semivariance_label(found._problem)
    if found.kind == "map":
        steps, width = found._binning.count, found._binning.width
        cells = np.full((2 * steps + 1,) * 2, np.nan)
        cells[tuple(np.rint(table[["north", "east"]].to_numpy().T / width).astype(int) + steps)] = table[column]
        edge = (steps + 0.5) * width
        image = axes.imshow(
            cells, origin="lower", extent=(-edge, edge, -edge, edge), vmin=0, vmax=np.nanquantile(cells, 0.98)
        )
        figure.colorbar(image, ax=axes, label=label, extend="max", shrink=0.8)
        as_chart(axes, f"Lag east ({units})", f"Lag north ({units})")
        return figure
    directional = found.kind == "binned" and "azimuth" in table
    for number, (azimuth, rows) in enumerate(table.groupby("azimuth", sort=False) if directional else [(None, table)]):
        colour, name = (f"C{number}", f"{azimuth:g}°") if directional else (INK, "samples")
        sizes = 3 if found.kind == "cloud" else 8 + 50 * rows["pairs"] / table["pairs"].max()
        axes.scatter(
            rows["distance"], rows[column], s=sizes, color=colour, alpha=0.75, linewidths=0, label=name, rasterized=True
        )
        if "envelope_low" in rows:
            band = "no spatial structure (95%)" if number == 0 else None
            axes.fill_between(
                rows["distance"],
                rows["envelope_low"],
                rows["envelope_high"],
                color=colour,
                alpha=0.12,
                linewidth=0,
                label=band,
            )
        if found._solution:
            draw_model(
                axes,
                found._solution.model,
                azimuth,
                found._binning.max_lag,
                colour if directional else ACCENT,
                None if number else "model",
            )
    as_chart(axes, f"Distance ({units})", label)
    axes.set(xlim=(0, found._binning.max_lag), ylim=(0, None))
    axes.legend(frameon=False, fontsize=9)
    return figure


def _semivariance_label(problem: Problem) -> str:
    of = "residuals of " if problem.data.design.shape[1] > 1 else ""
    return (
        f"Semivariance of {of}{literal(problem.samples.value)}{'' if problem.transform.is_linear else ', transformed'}"
    )


def draw_bins(axes: Axes, bins: Bins, colour: str, label: str) -> None:
    """A dot's area grows with its number of pairs."""
    # A handful of pairs beside thousands says nothing, and would stretch the axis.
    bins = Bins(bins.sums[bins.pairs >= min(30, bins.pairs.max() / 20)])
    sizes = 8 + 50 * bins.pairs / max(bins.pairs.max(), 1)
    axes.scatter(bins.distance, bins.semivariance, s=sizes, color=colour, alpha=0.75, linewidths=0, label=label)


def draw_model(axes: Axes, model: Model, azimuth: float | None, cutoff: float, colour: str, label: str | None) -> None:
    """Along one azimuth, or averaged over all."""
    distances, angles = (
        cutoff * np.linspace(0, 1, 200) ** 2,
        np.radians(np.arange(0, 180, 5) if azimuth is None else [azimuth]),
    )
    lags = distances[:, None, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    axes.plot(distances, model.semivariance(lags).mean(axis=1), color=colour, label=label)
