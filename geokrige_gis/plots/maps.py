"""Drawing a result on axes; and its further bands, and its thumbnail."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from geokrige_gis.io.rasters.band_labels import has_the_values_unit
from geokrige_gis.io.rasters.stacks import in_words
from geokrige_gis.plots.figures import literal, new_figure
from geokrige_gis.predict.legends import Legend
from geokrige_gis.predict.views import View
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.survey.survey import Survey

_IN_A_ROW = 4
_MANY = 1000
"""Above this, a few extreme values can be spared."""


def plot_bands(view: View, names: Sequence[str], samples: Survey) -> Figure:
    figure = new_figure(10, bands_layout(view, names, 10)[2])
    draw_bands(figure, view, names, samples)
    return figure


def bands_layout(view: View, names: Sequence[str], width: float) -> tuple[int, int, float]:
    """Rows, columns and height."""
    west, south, east, north = view.bounds
    tallness = min(max(view.aspect * (north - south) / (east - west), 0.35), 1.4)
    count = len(view.labels)
    rows = math.ceil(count / _IN_A_ROW) * len(names) if count > 1 else math.ceil(len(names) / 2)
    columns = math.ceil(count * len(names) / rows) if count > 1 else 2
    return rows, columns, rows * (0.8 * width / max(columns, 2) * tallness + 0.45)


def draw_bands(figure: Any, view: View, names: Sequence[str], samples: Survey) -> None:
    """A panel for each; in time or depth, a row of panels on one colour scale."""
    west, south, east, north = view.bounds
    count = len(view.labels)
    rows, columns, _ = bands_layout(view, names, 10)
    every = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in every:
        axes.set(xlim=(west, east), ylim=(south, north), aspect=view.aspect)
        axes.set_axis_off()
    for name, own in zip(names, every.reshape(len(names), -1) if count > 1 else every[:, None], strict=False):
        palette, scale, beyond = continuous_colours(name, np.concatenate(view.layers[name], axis=None))
        for axes, label, values in zip(own, view.labels, view.layers[name], strict=False):
            image = draw(axes, view, values, palette, scale)
            axes.set(xlim=(west, east), ylim=(south, north), aspect=view.aspect)
            axes.set_title(literal(span_title(label, samples) or _title(name, samples)), fontsize=10, y=1.0)
        label = literal(_title(name, samples)) if view.labels[0] else ""
        figure.colorbar(image, ax=list(own), shrink=0.8, extend=beyond, label=label)


def span_title(label: str, samples: Survey) -> str:
    """Such as 2024-03, or 0-30 cm."""
    units = [f" {axis.unit}" for axis in [*samples.axes.values()][-1:] if axis.unit and not axis.is_dated]
    return label and in_words(label) + "".join(units)


def plot_thumbnail(view: View, variable: str, legend: Legend) -> Figure:
    figure = Figure(figsize=(2, 2), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1))
    draw_classes(axes, view, view.layers[variable][0], legend)
    west, south, east, north = view.bounds
    axes.set(xlim=(west, east), ylim=(south, north), aspect=view.aspect)
    axes.set_axis_off()
    return figure


def _title(name: str, samples: Survey) -> str:
    title = name.replace("prob_above_", "probability above ").replace("std_error", "standard error")
    title = title.replace("_", " ").capitalize()
    return f"{title} ({samples.value_unit})" if samples.value_unit and has_the_values_unit(name) else title


def continuous_colours(name: str, values: Floats) -> tuple[str, Normalize, str]:
    """A few extreme cells must not flatten the colours of the rest."""
    if "prob_" in name:
        return "cividis", Normalize(0, 1), "neither"
    if name.startswith("local_correlation"):
        return "RdBu", Normalize(-1, 1), "neither"
    known = values[np.isfinite(values)]
    if not len(known):
        return "viridis", Normalize(0, 1), "neither"
    if name == "change":
        reach = float(np.quantile(np.abs(known), 0.995)) or 1.0
        return "RdBu_r", Normalize(-reach, reach), "both"
    clipped = len(known) > _MANY
    low, high = np.quantile(known, (0.005, 0.995) if clipped else (0, 1))
    return "magma" if name.endswith("std_error") else "viridis", Normalize(low, high), "both" if clipped else "neither"


def draw_classes(axes: Axes, view: View, values: Floats, legend: Legend) -> Any:
    classes = np.searchsorted(np.array(legend.levels, values.dtype), values, "right")
    count = len(legend.colours)
    scale = BoundaryNorm(np.arange(count + 1) - 0.5, count)
    return draw(axes, view, np.where(np.isnan(values), np.nan, classes), ListedColormap(legend.colours), scale)


def draw(axes: Axes, view: View, values: Floats, palette: Any, scale: Normalize) -> Any:
    if view.grid:
        height, width = values.shape
        image = axes.imshow(values, cmap=palette, norm=scale, extent=(0, width, height, 0), interpolation="nearest")
        image.set_transform(Affine2D(np.reshape(view.grid.transform[:9], (3, 3))) + axes.transData)
        return image
    shapes = view.shapes
    if shapely.get_dimensions(shapes).max() < 2:
        x, y = shapely.bounds(shapes)[:, :2].T
        size = min(60, max(40_000 / len(x), 1)) * min(axes.bbox.width / axes.figure.dpi / 5, 1.0)
        look = {"marker": "s", "edgecolors": "#555555", "linewidths": 0.3 * (size > 20), "rasterized": len(x) > _MANY}
        return axes.scatter(x, y, size, values, cmap=palette, norm=scale, **look)  # type: ignore[arg-type]
    rows = [row for row in np.argsort(-shapely.area(shapes)) if np.isfinite(values[row])]
    paths = PathCollection(
        [path_of(shapes[row]) for row in rows], cmap=palette, norm=scale, edgecolors="white", linewidths=0.4
    )
    paths.set_array(values[rows])
    return axes.add_collection(paths)


def path_of(shape: Any) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
