"""Maps of predictions and their errors, with the samples."""

import math
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from geokrige_gis.io.crs import reproject
from geokrige_gis.io.rasters.band_labels import has_the_values_unit
from geokrige_gis.io.rasters.raster_writers import grid_of
from geokrige_gis.io.rasters.stacks import Stack, in_words
from geokrige_gis.plots.figures import as_map, literal, new_figure
from geokrige_gis.predict.preview import MOST_VARIABLES, Preview, shown_spans
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.survey.survey import Survey

View: TypeAlias = Preview | gpd.GeoDataFrame

_MOST_PANELS = 6
_MULTIPLES_IN_A_ROW = 4
_MOST_DOTS = 20_000
_MANY = 1000
"""Above this, dots would hide a map, and a few extreme values can be spared."""


def view_of(result: Any) -> View:
    """A result of `predict`, `predict_points` or `predict_blocks`, ready to draw."""
    if isinstance(result, gpd.GeoDataFrame):
        return result
    grid = grid_of(result)
    names = [name for name, var in result.data_vars.items() if var.dims == ("y", "x")]
    if stack := Stack.of(
        result, [name for name, var in result.data_vars.items() if var.ndim > 2 and "realization" not in var.dims]
    ):
        preview = Preview(grid, stack.names, stack)
        some = [stack.layer(result, span) for span in shown_spans(len(stack.spans))]
        for index, name in enumerate(preview.variables):
            preview.values[index :: len(preview.variables)] = [
                layer[name][:: preview.step, :: preview.step] for layer in some
            ]
        return preview
    preview = Preview(grid, names)
    preview.values[:] = [result[name][:: preview.step, :: preview.step] for name in names]
    return preview


def plot_maps(view: View, problem: Problem) -> Figure:
    """One panel for the prediction, one for its error, and one for each of the first extra bands."""
    samples = problem.samples
    barriers = [reproject(outline, samples.crs, view.crs) for outline in problem.specification.barriers.outlines]
    if samples.axis and (panels := _panels(view)):
        return _plot_multiples(panels, samples)
    bands = dict(list(_bands(view).items())[:_MOST_PANELS])
    west, south, east, north = _bounds(view)
    aspect = 1 / math.cos(math.radians((south + north) / 2)) if view.crs is not None and view.crs.is_geographic else 1.0
    tallness = min(max(aspect * (north - south) / (east - west), 0.35), 1.4)
    rows = math.ceil(len(bands) / 2)
    figure = new_figure(10, rows * (3.9 * tallness + 0.7))
    points = np.delete(samples.coordinates, samples.areas.rows, axis=0) if samples.areas else samples.coordinates
    dots = reproject(points[:: math.ceil(len(samples) / _MOST_DOTS)], samples.crs, view.crs)
    rings = shapely.get_rings(shapely.get_parts(samples.areas.outlines)) if samples.areas else []
    outlines = [reproject(shapely.get_coordinates(ring), samples.crs, view.crs) for ring in rings]
    for number, (name, values) in enumerate(bands.items(), 1):
        axes = figure.add_subplot(rows, 2, number)
        palette, scale, beyond = _colours(name, values)
        figure.colorbar(_draw(axes, view, values, palette, scale), ax=axes, shrink=0.8, extend=beyond)
        axes.add_collection(LineCollection(barriers, colors="crimson", linewidths=1))
        if len(samples) <= _MANY or name == "std_error":
            axes.add_collection(LineCollection(outlines, colors="white", linewidths=0.4, alpha=0.7))
            size = min(12, 3000 / max(len(dots), 1))
            rim = 0.5 if size > 2 else 0
            axes.scatter(dots[:, 0], dots[:, 1], s=size, c="white", edgecolors="black", linewidths=rim, alpha=0.9)
        axes.set(xlim=(west, east), ylim=(south, north), title=literal(_title(name, samples)))
        as_map(axes, aspect)
    return figure


def _panels(view: View) -> dict[str, tuple[View, dict[str, Floats]]]:
    """By the label of each time or depth: what to draw, and each of its results."""
    if isinstance(view, Preview):
        count = len(view.variables)
        return {
            view.names[at].removeprefix(f"{view.variables[0]}_"): (
                view,
                dict(zip(view.variables, view.values[at:], strict=False)),
            )
            for at in (range(0, len(view.names), count) if count else ())
        }
    labels = view.attrs.get("span_labels")
    found = {}
    for index in shown_spans(len(labels)) if labels and len(view) == len(labels) * view.attrs["places"] else ():
        part = view.iloc[index * view.attrs["places"] :].head(view.attrs["places"])
        found[view.attrs["span_labels"][index]] = part, dict(list(_bands(part).items())[:MOST_VARIABLES])
    return found


def _plot_multiples(panels: dict[str, tuple[View, dict[str, Floats]]], samples: Survey) -> Figure:
    """Predictions above, then their errors and the other results, each on one colour scale."""
    first, results = next(iter(panels.values()))
    west, south, east, north = _bounds(first)
    aspect = (
        1 / math.cos(math.radians((south + north) / 2)) if first.crs is not None and first.crs.is_geographic else 1.0
    )
    tallness = min(max(aspect * (north - south) / (east - west), 0.35), 1.4)
    rows = math.ceil(len(panels) / _MULTIPLES_IN_A_ROW)
    columns = math.ceil(len(panels) / rows)
    figure = new_figure(10, len(results) * rows * (8.6 / max(columns, 2) * tallness + 0.45))
    every = figure.subplots(len(results) * rows, columns, squeeze=False).reshape(len(results), -1)
    places = np.unique(samples.coordinates, axis=0)
    dots = reproject(places[:: math.ceil(len(places) / _MANY)], samples.crs, first.crs)
    unit = "".join(f" {axis.unit}" for axis in [*samples.axes.values()][-1:] if axis.unit)
    for index, name in enumerate(results):
        values = [own[name] for _, own in panels.values()]
        palette, scale, beyond = _colours(name, np.concatenate(values, axis=None))
        for axes, (label, (view, *_)), own in zip(every[index], panels.items(), values, strict=False):
            image = _draw(axes, view, own, palette, scale)
            if name == "std_error":
                axes.scatter(*dots.T, s=min(6, 500 / len(dots)), c="white", linewidths=0)
            axes.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
            axes.set_title(in_words(label) + unit, fontsize=10, y=1.0)
        for axes in every[index]:
            axes.set_axis_off()
        figure.colorbar(image, ax=list(every[index]), shrink=0.8, extend=beyond, label=literal(_title(name, samples)))
    return figure


def plot_thumbnail(view: View) -> Figure:
    figure = Figure(figsize=(2, 2), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1))
    values = next(iter(_bands(view).values()))
    _draw(axes, view, values, *_colours("prediction", values)[:2])
    west, south, east, north = _bounds(view)
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
    axes.set_axis_off()
    return figure


def _bands(view: View) -> dict[str, Floats]:
    if isinstance(view, Preview):
        return dict(zip(view.names, view.values, strict=True))
    names = view.attrs.get("result_columns") or {"prediction": "prediction", "std_error": "std_error"}
    return {
        name: view[column].to_numpy(float)
        for name, column in names.items()
        if not name.startswith(("area", "thickness", "total"))
    }


def _bounds(view: View) -> Floats:
    if isinstance(view, Preview):
        return np.array(view.grid.bounds)
    bounds = np.asarray(view.total_bounds)
    return bounds + np.array([-1, -1, 1, 1]) * (0.04 * (bounds[2:] - bounds[:2]).max() or 1e-3)


def _title(name: str, samples: Survey) -> str:
    if "prob_above_" in name:
        return name.replace("prob_above_", "probability above ").replace("_", " ").capitalize()
    if name == "prediction":
        return f"Predicted {samples.title}"
    title = name.replace("std_error", "standard error").replace("_", " ").capitalize()
    return f"{title} ({samples.value_unit})" if samples.value_unit and has_the_values_unit(name) else title


def _colours(name: str, values: Floats) -> tuple[str, Normalize, str]:
    """A few extreme cells must not flatten the colours of the rest."""
    if "prob_above_" in name:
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


def _draw(axes: Axes, view: View, values: Floats, palette: str, scale: Normalize) -> Any:
    if isinstance(view, Preview):
        height, width = values.shape
        image = axes.imshow(values, cmap=palette, norm=scale, extent=(0, width, height, 0), interpolation="nearest")
        image.set_transform(Affine2D(np.reshape(view.grid.transform[:9], (3, 3))) + axes.transData)
        return image
    shapes = view.geometry.to_numpy()
    if shapely.get_dimensions(shapes).max() < 2:
        x, y = shapely.bounds(shapes)[:, :2].T
        return axes.scatter(x, y, c=values, s=min(60, max(40_000 / len(x), 1)), marker="s", cmap=palette, norm=scale)
    rows = [row for row in np.argsort(-shapely.area(shapes)) if np.isfinite(values[row])]
    paths = PathCollection(
        [_path(shapes[row]) for row in rows], cmap=palette, norm=scale, edgecolors="white", linewidths=0.4
    )
    paths.set_array(values[rows])
    return axes.add_collection(paths)


def _path(shape: Any) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
