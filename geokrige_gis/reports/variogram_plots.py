"""Empirical variograms, and the model over them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige_gis.inference.variogram import Bins, PairSweep
from geokrige_gis.models.model import Model
from geokrige_gis.reports.figures import ACCENT, INK, MUTED, as_chart, literal, new_figure
from geokrige_gis.results.wording import unit_label
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.solution import Solution

_BINS = 15
_MOST_PAIRS = 5e7


def plot_fitted_variogram(solution: Solution, workers: Workers) -> Figure:
    """An anisotropic model is drawn along and across its main axis. A large survey also gets a close-up."""
    problem, model = solution.problem, solution.model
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
            draw_model(axes, model, heading, cutoff, colour, f"model{label}")
        if model.total_sill and model.total_sill < 1.3 * axes.get_ylim()[1]:
            axes.axhline(model.total_sill, color=MUTED, linewidth=0.8, linestyle=":", label="total sill")
        scale = "" if problem.transform.is_linear else ", transformed"
        as_chart(
            axes,
            f"Distance ({unit_label(problem.samples.units)})",
            f"Semivariance of {literal(problem.samples.value)}{scale}",
            title,
        )
        axes.set(xlim=(0, cutoff), ylim=(0, None))
    figure.axes[0].legend(frameon=False, fontsize=9)
    return figure


def draw_bins(axes: Axes, bins: Bins, colour: str, label: str) -> None:
    """A dot's area grows with its number of pairs."""
    # A handful of pairs beside thousands says nothing, and would stretch the axis.
    bins = Bins(bins.sums[bins.pairs >= min(30, bins.pairs.max() / 20)])
    sizes = 8 + 50 * bins.pairs / max(bins.pairs.max(), 1)
    axes.scatter(bins.distance, bins.semivariance, s=sizes, color=colour, alpha=0.75, linewidths=0, label=label)


def draw_model(axes: Axes, model: Model, azimuth: float, cutoff: float, colour: str, label: str) -> None:
    distances = cutoff * np.linspace(0, 1, 200) ** 2
    heading = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    axes.plot(distances, model.semivariance(distances[:, None] * heading), color=colour, label=label)
