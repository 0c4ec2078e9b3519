"""A map of the readings that cleaning left out."""

import math

import numpy as np
from matplotlib.figure import Figure

from geokrige_gis.plots.figures import as_map, new_figure
from geokrige_gis.survey.tracks.cleaning import Findings, Reason

_MOST_DOTS = 50_000
_LOOKS = {
    Reason.NO_VALUE: ("#999999", "."),
    Reason.NO_TIME: ("#555555", "x"),
    Reason.DUPLICATE: ("#999999", "+"),
    Reason.OFF_TRACK: ("#000000", "x"),
    Reason.PASS_END: ("#0072b2", "o"),
    Reason.STOP: ("#e69f00", "s"),
    Reason.SPEED_CHANGE: ("#009e73", "D"),
    Reason.OVERLAP: ("#56b4e9", "s"),
    Reason.IMPOSSIBLE: ("#cc79a7", "v"),
    Reason.OUTLIER: ("#d55e00", "^"),
}
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""


def plot_flags(findings: Findings) -> Figure:
    points = findings.points
    width, height = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    figure = new_figure(10, 7 * min(max(height / (width or 1.0), 0.4), 1.1) + 0.5)
    axes = figure.add_subplot()
    size = min(max(60_000 / len(points), 2), 24)
    looks = {Reason.KEPT: ("#d4d4d4", "o"), **_LOOKS}
    for reason, (colour, marker) in looks.items():
        if len(own := points[findings.reasons == reason]):
            label = f"{reason.name.lower().replace('_', ' ')} ({len(own):,})"
            x, y = own[:: math.ceil(len(own) / _MOST_DOTS)].T
            area = size / 2 if reason == Reason.KEPT else size
            axes.scatter(x, y, s=area, c=colour, marker=marker, linewidths=0.6 * (marker in "x+"), label=label)
    legend = axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([30])  # type: ignore[union-attr]
    axes.set_title("Readings kept and left out")
    as_map(axes)
    return figure
