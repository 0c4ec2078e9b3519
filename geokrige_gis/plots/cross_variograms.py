"""The variograms of several variables, in a square."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.variogram.cross import Curve
from geokrige_gis.inference.variogram.regularised import regularised
from geokrige_gis.io.crs import unit_label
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
from geokrige_gis.problem.problem import Problem

_LABELS = {"direct": "Semivariance", "cross": "Cross-semivariance", "pseudo": "Pseudo cross, standardised"}


def plot_curves(curves: list[Curve], problem: Problem, model: Model | None, ax: Any = None) -> Figure:
    """Each variable's own on the diagonal, cross-variograms below it, and pseudo cross-variograms above."""
    names = [literal(variable.samples.value) for variable in problem.variables]
    figure = new_figure(4.2 * len(names), 3 * len(names))
    cutoff = max(float(curve.upper.max()) for curve in curves)
    distances = cutoff * np.linspace(0, 1, 200) ** 2
    averaged = None
    if model and problem.stack.areas:
        distances = np.linspace(min(float(curve.distance.min()) for curve in curves), cutoff, 40)
        averaged = regularised(model, problem.stack, distances, None)
    for curve in curves:
        row, column = (curve.second, curve.first) if curve.kind == "cross" else (curve.first, curve.second)
        figure.add_subplot(len(names), len(names), row * len(names) + column + 1)
    every = panels(figure.axes, ax)
    for curve, axes in zip(curves, every, strict=True):
        draw_estimates(axes, curve.distance, curve.semivariance, curve.pairs / curve.pairs.max(), INK)
        if averaged:
            axes.plot(distances, curve.of_semivariances(*averaged, problem.stack.deviations), color=ACCENT)
        elif model:
            axes.plot(distances, curve.expected(model, problem.stack.deviations, distances), color=ACCENT)
        axes.axhline(0, color=MUTED, linewidth=0.6)
        title = names[curve.first] if curve.kind == "direct" else f"{names[curve.first]} with {names[curve.second]}"
        as_chart(axes, f"Distance ({unit_label(problem.samples.units)})", _LABELS[curve.kind], title)
        axes.set(xlim=(0, cutoff))
    return figure_with(every[0])
