"""Profile likelihoods."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from geokrige_gis.inference.likelihood.profiles import DROP_95
from geokrige_gis.plots.figures import INK, MUTED, as_chart, figure_with, new_figure, panels

_SMOOTHNESS_TICKS = (0.1, 0.25, 0.5, 1, 2.5, 5)
_DEEPEST = 12
"""The fall in log-likelihood that is shown; more would flatten the peak."""


def plot_profiles(profiles: Sequence[Any], ax: Any = None) -> Figure:
    """Each has a `parameter`, a `table`, and the `lower` and `upper` ends of its interval."""
    figure = new_figure(5 * len(profiles), 3.5)
    every = panels(list(figure.subplots(1, len(profiles), squeeze=False)[0]), ax)
    for axes, profile in zip(every, profiles, strict=True):
        values = profile.table["value"]
        heights = profile.table["log_likelihood"] - profile.table["log_likelihood"].max()
        axes.plot(values, heights, color=INK, marker=".")
        axes.axhline(-DROP_95, color=MUTED, linestyle=":")
        axes.axvspan(profile.lower, profile.upper, color=INK, alpha=0.1, label="95% interval")
        if profile.parameter == "smoothness":
            axes.set_xscale("log")
            axes.set_xticks(_SMOOTHNESS_TICKS, map(str, _SMOOTHNESS_TICKS))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_ylim(max(heights.min(), -_DEEPEST) - 0.3, 0.6)
        name = "Box-Cox λ" if profile.parameter == "lambda" else "Smoothness"
        as_chart(axes, name, "Log-likelihood below its maximum")
        axes.legend(frameon=False, fontsize=9)
    return figure_with(every[0])
