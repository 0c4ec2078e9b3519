"""Maps of how the model varies across the field."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.local import every_parameter
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.plots.figures import as_map, new_figure
from geokrige_gis.runtime.arrays import Floats, corners

_PANELS = {
    "Variance of the field": (0, ("variance",)),
    "Nugget": (1, ("nugget",)),
    "Range and direction": (2, ("range", "direction", "deformation")),
    "Correlation with the secondary": (5, ("correlation",)),
}
_CELLS = 160
_CELLS_PER_ELLIPSE = 16
_REACH = 3.0
"""Ground is shown as far from a sample as so many of the wider gaps between them."""


def plot_surfaces(covariance: Covariance, data: Observations) -> Figure:
    """A covariate is taken from the nearest sample, since it may be known nowhere else."""
    low, high = corners(data.points)
    side = float((high - low).max()) / _CELLS
    x, y = (np.arange(start - side, end + 2 * side, side) for start, end in zip(low, high, strict=True))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    gaps, nearest = data.index.query(points)
    local = every_parameter(covariance, Sites.at(points, attributes=data.take(nearest).attributes))
    local[:, gaps > _REACH * max(float(np.quantile(data.gaps, 0.9)), 2 * side)] = np.nan
    local = local.reshape(-1, len(y), len(x))
    shown = [surface.part.name for surface in covariance.varying.surfaces if surface.part.spread]
    panels = {title: row for title, (row, parts) in _PANELS.items() if set(parts) & set(shown)}
    tallness = min(max(len(y) / len(x), 0.35), 1.4)
    figure = new_figure(10, 7.8 / max(len(panels), 2) * tallness + 0.7)
    for axes, (title, row) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        axes.set_title(title)
        if row == 5:
            figure.colorbar(axes.pcolormesh(x, y, local[row], cmap="RdBu", vmin=-1, vmax=1), ax=axes, shrink=0.8)
            as_map(axes)
            continue
        image = axes.pcolormesh(x, y, local[row], cmap="YlGnBu" if row == 2 else "YlOrBr", norm=LogNorm())
        steps = LogLocator(subs=(1, 2, 5) if np.nanmax(local[row]) > 5 * np.nanmin(local[row]) else range(1, 10))
        bar = figure.colorbar(image, ax=axes, shrink=0.8, ticks=steps, format=FuncFormatter(lambda at, _: f"{at:,g}"))
        bar.ax.yaxis.set_minor_locator(NullLocator())
        if row == 2:
            _draw_ellipses(axes, x, y, local, side * _CELLS_PER_ELLIPSE)
        as_map(axes)
    return figure


def _draw_ellipses(axes: Axes, x: Floats, y: Floats, local: Floats, spacing: float) -> None:
    """Of one length, since the colours give the range."""
    east, north = (slice(math.ceil(len(axis) % _CELLS_PER_ELLIPSE / 2), None, _CELLS_PER_ELLIPSE) for axis in (x, y))
    azimuths, ratios = local[3:5, north, east]
    known = np.isfinite(ratios)
    centres = np.stack(np.meshgrid(x[east], y[north]), axis=-1)[known]
    shapes = 0.85 * spacing * ratios[known], 0.85 * spacing, -azimuths[known]
    style: dict[str, Any] = {"facecolors": "#ffffff80", "edgecolors": "black", "linewidths": 0.7}
    axes.add_collection(
        EllipseCollection(*shapes, units="xy", offsets=centres, offset_transform=axes.transData, **style)
    )
