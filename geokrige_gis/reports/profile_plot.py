"""Profile likelihoods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from geokrige_gis.inference.likelihood.profiles import DROP_95
from geokrige_gis.reports.figures import INK, MUTED, as_chart, new_figure

if TYPE_CHECKING:
    from geokrige_gis.results.profile import Profile


def plot_profiles(profiles: Sequence["Profile"]) -> Figure:
    figure = new_figure(5 * len(profiles), 3.5)
    for axes, profile in zip(figure.subplots(1, len(profiles), squeeze=False)[0], profiles, strict=True):
        values, heights = (
            profile.table["value"],
            profile.table["log_likelihood"] - profile.table["log_likelihood"].max(),
        )
        axes.plot(values, heights, color=INK, marker=".")
        axes.axhline(-DROP_95, color=MUTED, linestyle=":")
        axes.axvspan(profile.lower, profile.upper, color=INK, alpha=0.1, label="95% interval")
        if profile.parameter == "smoothness":
            axes.set_xscale("log")
            axes.set_xticks([0.1, 0.25, 0.5, 1, 2.5, 5], ["0.1", "0.25", "0.5", "1", "2.5", "5"])
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_ylim(max(heights.min(), -12) - 0.3, 0.6)
        as_chart(
            axes, "Box-Cox λ" if profile.parameter == "lambda" else "Smoothness", "Log-likelihood below its maximum"
        )
        axes.legend(frameon=False, fontsize=9)
    return figure
