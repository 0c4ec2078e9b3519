"""Writing a result that is in memory as a raster."""

from collections.abc import Iterable
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from geokrige_gis.io.rasters.grid import Grid, windows_of
from geokrige_gis.io.rasters.raster_writers import Tile, grid_of, write_tiles
from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.io.staging import RASTER_SUFFIXES, OutputPath, Outputs
from geokrige_gis.runtime.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def write_raster(surface: "xr.Dataset | xr.DataArray", path: OutputPath, *, overwrite: bool = False) -> None:
    """Write a result of `predict` or `simulate` as GeoTIFF or NetCDF, whole or not at all.

    Each variable becomes a named band; one with a further dimension becomes several.

    Parameters
    ----------
    surface : Dataset or DataArray
        The whole result, one variable, or an evenly spaced part.
    path : path
        Ends in .tif, .tiff or .nc.
    overwrite : bool
        Replace an existing file. An input is never replaced.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
    >>> grid = gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=100)
    >>> gk.write_raster(fit.predict(grid), "surface.nc")
    """
    if not hasattr(surface, "coords"):
        raise InputError(
            f"write_raster takes an xarray Dataset, as fit.predict() gives, not a {type(surface).__name__}."
        )
    dataset: Any = surface if hasattr(surface, "data_vars") else surface.to_dataset(name=surface.name or "value")
    grid: Grid = grid_of(dataset)
    layers = [var.transpose(..., "y", "x") for var in dataset.data_vars.values() if {"x", "y"} <= set(var.dims)]
    names = [
        str(layer.name) if layer.ndim == 2 else f"{layer.name}_{number}"
        for layer in layers
        for number in range(1, layer.size // (grid.width * grid.height) + 1)
    ]

    if stack := Stack.of(dataset, [str(layer.name) for layer in layers]):
        names = stack.names
        dataset = dataset.transpose(*stack.dimensions, ...)

    def tiles() -> Iterable[Tile]:
        for _, row in groupby(windows_of(grid), lambda window: window.row_off):
            windows = list(row)
            # A lazy surface computes a whole strip, and all its bands, at once.
            strip = dataset.isel(y=windows[0].toslices()[0]).compute()
            parts = [strip[layer.name].transpose(..., "y", "x").to_numpy() for layer in layers]
            parts = [part.reshape(-1, windows[0].height, grid.width) for part in parts]
            values = np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:]) if stack else np.concatenate(parts)
            yield from ((window, values[:, :, window.toslices()[1]]) for window in windows)

    tags = {name: str(value) for name, value in dataset.attrs.items() if name != "Conventions"}
    with (
        Outputs([dataset.encoding.get("source")], overwrite=overwrite) as outputs,
        outputs.claiming(path, RASTER_SUFFIXES, "A raster") as staged,
    ):
        write_tiles(staged, grid, names, tiles(), tags, stack)
