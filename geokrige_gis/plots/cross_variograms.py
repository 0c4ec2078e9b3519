"""The variograms of several variables, in a square."""

import numpy as np
from matplotlib.figure import Figure

from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.variogram.cross import Curve
from geokrige_gis.inference.variogram.regularised import regularised
from geokrige_gis.io.crs import unit_label
from geokrige_gis.plots.figures import ACCENT, INK, MUTED, as_chart, draw_estimates, literal, new_figure
from geokrige_gis.problem.problem import Problem

_LABELS = {"direct": "Semivariance", "cross": "Cross-semivariance", "pseudo": "Pseudo cross, standardised"}


def plot_curves(curves: list[Curve], problem: Problem, model: Model | None) -> Figure:
    """Each variable's own on the diagonal, cross-variograms below it, and pseudo cross-variograms above."""
    names = [literal(each.samples.value) for each in problem.variables]
    figure = new_figure(4.2 * len(names), 3 * len(names))
    cutoff = max(float(each.upper.max()) for each in curves)
    distances = cutoff * np.linspace(0, 1, 200) ** 2
    averaged = None
    if model and problem.stack.areas:
        distances = np.linspace(min(float(each.distance.min()) for each in curves), cutoff, 40)
        averaged = regularised(model, problem.stack, distances, None)
    for each in curves:
        row, column = (each.second, each.first) if each.kind == "cross" else (each.first, each.second)
        axes = figure.add_subplot(len(names), len(names), row * len(names) + column + 1)
        draw_estimates(axes, each.distance, each.semivariance, each.pairs / each.pairs.max(), INK)
        if averaged:
            axes.plot(distances, each.of_semivariances(*averaged, problem.stack.deviations), color=ACCENT)
        elif model:
            axes.plot(distances, each.expected(model, problem.stack.deviations, distances), color=ACCENT)
        axes.axhline(0, color=MUTED, linewidth=0.6)
        title = names[each.first] if each.kind == "direct" else f"{names[each.first]} with {names[each.second]}"
        as_chart(axes, f"Distance ({unit_label(problem.samples.units)})", _LABELS[each.kind], title)
        axes.set(xlim=(0, cutoff))
    return figure
