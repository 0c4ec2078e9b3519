"""The marginal posterior of each covariance parameter."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from geokrige_gis.inference.bayes.posterior import Posterior
from geokrige_gis.plots.figures import ACCENT, INK, as_chart, figure_with, literal, new_figure, panels

_MOST_BARS = 14


def plot_posterior(posterior: Posterior, ax: Any = None) -> Figure:
    """A discrete parameter shows its prior too."""
    shown = {name: marginal for name, marginal in posterior.marginals.items() if np.ptp(marginal.values) > 0}
    figure = new_figure(10, 2.7 * max(math.ceil(len(shown) / 3), 1))
    every = panels([figure.add_subplot(math.ceil(len(shown) / 3), 3, at + 1) for at in range(len(shown))], ax)
    for number, ((name, marginal), axes) in enumerate(zip(shown.items(), every, strict=True), 1):
        if marginal.prior and len(marginal.values) <= _MOST_BARS:
            labels = [f"{value:.3g}" for value in marginal.values]
            axes.bar(range(len(labels)), marginal.weights, color=INK, tick_label=labels, label="posterior")
            axes.plot(list(marginal.prior.values()), "o", color=ACCENT, markersize=4, label="prior")
            axes.tick_params(axis="x", labelrotation=90, labelsize=8)
            axes.legend(fontsize=8, loc="lower center")
        elif "correlation" in name.partition("[")[0] or name.startswith("azimuth"):
            axes.hist(marginal.values, _MOST_BARS, weights=marginal.weights, color=INK)
        else:
            ends = np.quantile(marginal.values, [0.001, 0.999], weights=marginal.weights, method="inverted_cdf")
            edges = np.geomspace(0.9 * ends[0], 1.1 * ends[1], _MOST_BARS + 1)
            axes.hist(marginal.values, edges.tolist(), weights=marginal.weights, color=INK)
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter() if ends[1] > 15 * ends[0] else StrMethodFormatter("{x:g}"))
            axes.tick_params(axis="x", which="both", labelrotation=90, labelsize=8)
        as_chart(axes, literal(name.replace("_", " ")), "Probability" if number % 3 == 1 else "")
    return figure_with(every[0]) if every else figure
