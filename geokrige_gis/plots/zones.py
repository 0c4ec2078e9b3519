"""Management zones beside the map that they were cut from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

from geokrige_gis.plots.figures import as_map, figure_with, literal, new_figure, panels
from geokrige_gis.plots.maps import continuous_colours, path_of
from geokrige_gis.zoning.cutting import Cut


def plot_zones(cut: Cut, rates: Sequence[float], ax: Any = None) -> Figure:
    ground = cut.ground
    rows, columns = ground.inside.shape
    west = ground.transform.c
    north = ground.transform.f
    extent = west, west + columns * ground.cell, north - rows * ground.cell, north
    figure = new_figure(10, 3.9 * min(max(rows / columns, 0.35), 1.4) + 0.7)
    right, left = panels(figure.subplots(1, 2)[::-1], ax)
    values = np.where(ground.inside, ground.values[0], np.nan)
    palette, scale, beyond = continuous_colours("prediction", values)
    image = left.imshow(values, cmap=palette, norm=scale, extent=extent, interpolation="nearest")
    left.figure.colorbar(image, ax=left, shrink=0.8, extend=beyond)
    colours = colormaps[palette](np.linspace(0.1, 0.95, len(cut.shapes)))
    for number, shape, mean, colour in zip(cut.numbers, cut.shapes, cut.means[:, 0], colours, strict=True):
        label = f"{number}: rate {rates[number - 1]:g}" if rates else f"{number}: mean {mean:.4g}"
        left.add_patch(PathPatch(path_of(shape), fill=False, edgecolor="white", linewidth=0.8))
        right.add_patch(PathPatch(path_of(shape), facecolor=colour, edgecolor="#333333", linewidth=0.6, label=label))
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for axes, title in (left, literal(ground.names[0].replace("'", ""))), (right, "Zones"):
        axes.set(xlim=extent[:2], ylim=extent[2:], title=title)
        as_map(axes)
    return figure_with(right)
