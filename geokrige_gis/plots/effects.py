"""Each covariate's effect, with its band, over the samples."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.plots.figures import ACCENT, MUTED, as_chart, figure_with, literal, new_figure, panels

_MOST_PANELS, _ACROSS = 9, 3
_MOST_DOTS = 1500


def plot_effects(solution: Solution, effects: Mapping[str, Mapping[str, Any]], ax: Any = None) -> Figure:
    """Of the most important. A dot is a sample less the effect of the other covariates."""
    problem = solution.problem
    data = problem.data.take(slice(None, None, 1 + len(problem.data) // _MOST_DOTS))
    residuals = data.values - data.design @ solution.coefficients.estimate
    terms = {term.name: term for term in problem.trend.covariates}
    names = list(effects)[:_MOST_PANELS]
    across, down = min(len(names), _ACROSS), math.ceil(len(names) / _ACROSS)
    figure = new_figure(1.4 + 3.2 * across, 0.4 + 2.7 * down)
    scale = "" if problem.transform.power is None else ",\non the model's scale"
    for at in range(len(names)):
        figure.add_subplot(down, across, at + 1, sharey=figure.axes[0] if at else None)
    every = panels(figure.axes, ax)
    for at, (name, axes) in enumerate(zip(names, every, strict=True)):
        term, found = terms[name], effects[name]
        effect, band = np.array(found["effect"]), 1.96 * np.array(found["std_error"])
        sampled = term.values_of(data.design[:, problem.trend.columns_of(term)])
        places = np.arange(len(effect)) if term.levels else found["values"]
        dots = residuals - residuals.mean() + np.interp(sampled, places, effect)
        if term.levels:
            sampled = sampled + np.random.default_rng(0).uniform(-0.2, 0.2, len(sampled))
            axes.errorbar(places, effect, band, fmt="o", color=ACCENT, zorder=3)
            axes.set_xticks(places, [*map(literal, term.levels)], rotation=90 * (sum(map(len, term.levels)) > 24))
        else:
            axes.fill_between(places, effect - band, effect + band, color=ACCENT, alpha=0.25, linewidth=0)
            axes.plot(places, effect, color=ACCENT)
            axes.locator_params(axis="x", nbins=5)
        axes.scatter(sampled, dots, s=5, color=MUTED, alpha=0.5, linewidths=0)
        label = f"Effect on {literal(problem.samples.title)}{scale}" * (at % _ACROSS == 0)
        as_chart(axes, literal(name), label, f"{found['importance']:.0%} of the effect")
    return figure_with(every[0])
