"""Predictions in the forms that users take away: tables, datasets, painted rasters and their tags."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige_gis._version import __version__
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.crs import crs_code
from geokrige_gis.io.grid import Grid
from geokrige_gis.io.layers import Layer
from geokrige_gis.io.placed_grid import PlacedGrid, burn
from geokrige_gis.io.raster_writers import Tile, to_dataset
from geokrige_gis.io.sources import plain, unused_name
from geokrige_gis.options import is_set, with_role
from geokrige_gis.predict.places import Polygons
from geokrige_gis.response.transform import transform_name
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

MOST_VALUES_IN_MEMORY = 500_000_000


def with_columns(layer: Layer, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
    """The layer's own rows and columns, and the new ones.

    `attrs["result_columns"]` tells what each came to be called.
    """
    frame, names = layer.to_frame(), {}
    taken = {plain(name) for name in frame.columns}
    for name in columns:
        names[name] = unused_name(name, list(taken)) if plain(name) in taken else name
        taken.add(plain(names[name]))
    results = pd.DataFrame({names[name]: values for name, values in columns.items()}, index=frame.index)
    frame = gpd.GeoDataFrame(
        pd.concat([frame.iloc[:, :-1], results, frame.iloc[:, -1:]], axis=1), geometry=frame.geometry.name
    )
    if renamed := [f"'{new}' for '{name}'" for name, new in names.items() if new != name]:
        warn(f"The columns of {layer.name} are kept, so the results use {', '.join(renamed)}.")
    frame.attrs["result_columns"] = names
    return frame


def polygon_columns(places: Polygons, names: Sequence[str], bands: Floats) -> dict[str, Floats]:
    area = shapely.area(places.shapes)
    return {
        **dict(zip(names, bands, strict=True)),
        "area": area,
        "total": bands[0] * area,
        "total_std_error": bands[1] * area,
    }


def painted(grid: PlacedGrid, places: Polygons, bands: Floats) -> Iterator[Tile]:
    """Each cell takes the results of the smallest polygon over its centre.

    One too small for that gets a cell it is in.
    """
    rows = np.flatnonzero(~shapely.is_missing(places.shapes))
    rows = rows[np.argsort(-shapely.area(places.shapes[rows]), kind="stable")]
    shapes = shapely.transform(places.shapes[rows], grid.pixels_of_working)
    shapes = np.concatenate([shapely.point_on_surface(shapes), shapes])
    palette, count = np.column_stack([bands[:, rows], bands[:, rows], np.full(len(bands), np.nan)]), 0
    for window in grid.windows():
        owners = np.where(grid.wanted(window), burn(shapes, window, all_touched=False), -1)
        count += int((owners >= 0).sum())
        yield window, palette[:, owners]
    if not count:
        raise InputError(
            f"No polygon of {places.layer.name} falls on the cells of {grid.name}. Check that they overlap."
        )


def require_fits_in_memory(grid: Grid, layers: int) -> None:
    if (count := grid.width * grid.height * layers) > MOST_VALUES_IN_MEMORY:
        raise InputError(
            f"This result would take {8e-9 * count:,.0f} GB of memory. Write it straight to a file with krige(), or "
            "use larger cells."
        )


def gathered(grid: Grid, names: Sequence[str], tiles: Iterable[Tile], tags: Mapping[str, str]) -> "xr.Dataset":
    values = np.empty((len(names), *grid.shape))
    for window, tile in tiles:
        values[(slice(None), *window.toslices())] = tile
    return to_dataset(grid, dict(zip(names, values, strict=True)), tags)


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options as plain data, for tags and for the command that repeats a run."""

    def as_data(value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        if isinstance(value, str | int | float):
            return value
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, Mapping):
            return [name if each is None else f"{name}={_joined(as_data(each))}" for name, each in value.items()]
        if isinstance(value, list | tuple | set):
            return [as_data(each) for each in value]
        return (
            value.to_string() if hasattr(value, "to_wkt") and hasattr(value, "to_epsg") else f"<{type(value).__name__}>"
        )

    return {name: as_data(value) for name, value in options.items() if name not in with_role("run") and is_set(value)}


def _joined(value: Any) -> str:
    """A prior's values, or values and weights, as the command line writes them."""
    return ",".join(str(each).replace("=", ":") for each in value) if isinstance(value, list) else str(value)


def tags_of(solution: Solution, options: Mapping[str, Any]) -> dict[str, str]:
    problem = solution.problem
    everything = {**problem.samples._options, **problem.specification.options, **options}
    return {
        "value": problem.samples.value,
        "formula": solution.formula,
        "value_transform": transform_name(problem.power),
        "working_crs": crs_code(problem.samples.crs) or "none",
        "options": json.dumps(recorded(everything), ensure_ascii=False),
        "version": __version__,
        "software": "geokrige-gis",
    }
