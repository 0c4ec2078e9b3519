"""The three pictures of a validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from geokrige_gis.plots.figures import ACCENT, INK, MUTED, as_chart, as_map, figure_with, literal, new_figure, panels
from geokrige_gis.runtime.arrays import Floats


def plot_validation(columns: Mapping[str, Any], places: Floats, value: str, ax: Any = None) -> Figure:
    scored = np.isfinite(columns["z_score"])
    observed, predicted, z, outlier = (
        columns[name][scored] for name in ("observed", "prediction", "z_score", "outlier")
    )
    size = min(16, max(6000 / len(z), 1))
    value = literal(value)
    figure = new_figure(10, 3.7)
    against, normal, where = panels(figure.subplots(1, 3), ax)

    against.scatter(predicted[~outlier], observed[~outlier], s=size, c=INK, alpha=0.6, linewidths=0)
    if outlier.any():
        against.scatter(
            predicted[outlier], observed[outlier], s=max(size, 8), c=ACCENT, linewidths=0, label="likely outlier"
        )
        against.legend(frameon=False, fontsize=8)
    against.axline((observed.mean(), observed.mean()), slope=1, color=MUTED, linewidth=1)
    as_chart(against, f"Predicted {value}", f"Observed {value}", "Each sample, left out")

    normal.scatter(special.ndtri((np.arange(len(z)) + 0.5) / len(z)), np.sort(z), s=size, c=INK, linewidths=0)
    normal.axline((0, 0), slope=1, color=MUTED, linewidth=1)
    as_chart(normal, "Expected if the errors are honest", "Standardised residual", "Size of the errors")

    order = np.argsort(np.abs(z))
    places = places[scored][order]
    dots = where.scatter(
        places[:, 0], places[:, 1], c=z[order], s=1.5 * size, cmap="coolwarm", vmin=-3, vmax=3, linewidths=0
    )
    where.figure.colorbar(dots, ax=where, shrink=0.8, extend="both")
    where.set(title="Standardised residuals", adjustable="datalim")
    as_map(where)
    return figure_with(against)


def plot_confusion(counts: Any, ax: Any = None) -> Figure:
    """Of a table with a row for each observed class, and a column for each predicted."""
    side = 3.5 + 0.3 * min(len(counts), 25)
    (axes,) = panels([new_figure(side + 1, side).subplots()], ax)
    table = counts.to_numpy()
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in zip(*np.nonzero(table), strict=True):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, str(table[row, column]), ha="center", va="center", size=8, color=colour)
    axes.set_xticks(range(table.shape[1]), map(literal, counts.columns), rotation=90)
    axes.set_yticks(range(len(table)), map(literal, counts.index))
    axes.set(xlabel="Likeliest class, when left out", ylabel="Observed class")
    return figure_with(axes)
