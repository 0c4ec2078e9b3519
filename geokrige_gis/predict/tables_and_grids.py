"""Predictions in the forms that users take away: columns of a table, datasets and painted rasters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.placed_grid import PlacedGrid, burn
from geokrige_gis.io.rasters.raster_writers import Tile, bands_dataset
from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.io.sources import plain, unused_name
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.predict.places import Polygons, off_the_grid
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

MOST_VALUES_IN_MEMORY = 500_000_000


def with_columns(layer: Layer, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
    """The layer's own rows and columns, and the new ones.

    `attrs["result_columns"]` tells what each came to be called.
    """
    frame = layer.to_frame()
    names = {}
    taken = {plain(name) for name in frame.columns}
    for name in columns:
        names[name] = unused_name(name, list(taken)) if plain(name) in taken else name
        taken.add(plain(names[name]))
    results = pd.DataFrame({names[name]: values for name, values in columns.items()}, index=frame.index)
    joined = pd.concat([frame.iloc[:, :-1], results, frame.iloc[:, -1:]], axis=1)
    frame = gpd.GeoDataFrame(joined, geometry=frame.geometry.name)
    if renamed := [f"'{new}' for '{name}'" for name, new in names.items() if new != name]:
        warn(f"The columns of {layer.name} are kept, so the results use {', '.join(renamed)}.")
    frame.attrs["result_columns"] = names
    return frame


def painted(grid: PlacedGrid, places: Polygons, bands: Floats) -> Iterator[Tile]:
    """Each cell takes the results of the smallest polygon over its centre.

    One too small for that gets a cell it is in.
    """
    rows = np.flatnonzero(~shapely.is_missing(places.shapes))
    rows = rows[np.argsort(-shapely.area(places.shapes[rows]), kind="stable")]
    shapes = shapely.transform(places.shapes[rows], grid.pixels_of_working)
    shapes = np.concatenate([shapely.point_on_surface(shapes), shapes])
    palette = np.column_stack([bands[:, rows], bands[:, rows], np.full(len(bands), np.nan)])
    count = 0
    for window in grid.windows():
        owners = np.where(grid.wanted(window), burn(shapes, window, all_touched=False), -1)
        count += int((owners >= 0).sum())
        yield window, palette[:, owners]
    if not count:
        raise off_the_grid(places, grid)


def require_fits_in_memory(grid: Grid, layers: int) -> None:
    if (count := grid.width * grid.height * layers) > MOST_VALUES_IN_MEMORY:
        raise InputError(
            f"This result would take {8e-9 * count:,.0f} GB of memory. Write it straight to a file with krige(), or "
            "use larger cells."
        )


def gathered(
    grid: Grid, names: Sequence[str], tiles: Iterable[Tile], tags: Mapping[str, str], stack: Stack | None = None
) -> "xr.Dataset":
    values = np.empty((len(names), *grid.shape))
    for window, tile in tiles:
        values[(slice(None), *window.toslices())] = tile
    return bands_dataset(grid, names, values, tags, stack)
