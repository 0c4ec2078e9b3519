"""GeoTIFF and NetCDF, written window by window; and the same grid as an xarray Dataset."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.windows import Window

from geokrige_gis.io.crs import crs_code
from geokrige_gis.io.plain_paths import is_plain, plain_folder
from geokrige_gis.io.rasters.band_labels import attributes_of, classes_of, unit_of
from geokrige_gis.io.rasters.datasets import placement_of
from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.io.sources import unused_name
from geokrige_gis.runtime.errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

Tile = tuple[Window, Any]
"""A window, and its values as (band, row, column)."""
_Tags = Callable[[], Mapping[str, str]]

_BLOCK = 256
_OVERVIEWS_FROM = 2048
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


def write_tiles(
    path: Path,
    grid: Grid,
    bands: Sequence[str],
    tiles: Iterable[Tile],
    tags: Mapping[str, str],
    stack: Stack | None = None,
    last_tags: Callable[[], Mapping[str, str]] = dict,
    threads: int = 1,
) -> None:
    """The suffix picks the format. NetCDF gives the bands of a `stack` its dimensions.

    `last_tags` are those that only the finished map can tell.
    """
    single = ((window, as_float32(values)) for window, values in tiles)
    if path.suffix.lower() == ".nc":
        _write_netcdf(path, grid, bands, single, lambda: {**tags, **last_tags()}, stack)
    else:
        _write_geotiff(path, grid, bands, single, lambda: {**tags, **last_tags()}, threads)


def as_float32(values: Any) -> Any:
    if values.dtype != np.float32 and (np.abs(values) > _LARGEST_FLOAT32).any():
        raise InputError("Some predictions are too large for a raster. Rescale the values, or try another --transform.")
    return values.astype(np.float32, copy=False)


def _write_geotiff(
    path: Path, grid: Grid, bands: Sequence[str], tiles: Iterable[Tile], tags: _Tags, threads: int
) -> None:
    layout = {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK, "interleave": "band", "bigtiff": "if_safer"}
    compression = {"compress": "deflate", "predictor": 3, "zlevel": 1}
    size = {"width": grid.width, "height": grid.height, "count": len(bands), "dtype": "float32", "nodata": np.nan}
    place = {"transform": grid.transform, "crs": crs_code(grid.crs)}
    # Overviews are made strip by strip, for which GDAL must hold two rows of blocks.
    cache_bytes = 2 * 4 * _BLOCK * max(grid.width, 4096)
    threads = threads if max(grid.shape) >= _OVERVIEWS_FROM else 1
    with rasterio.Env(GDAL_CACHEMAX=cache_bytes, GDAL_PAM_ENABLED=True, GDAL_NUM_THREADS=str(threads)):
        with rasterio.open(path, "w", driver="GTiff", **size, **place, **layout, **compression) as dataset:
            dataset.descriptions = tuple(bands)
            for window, values in tiles:
                dataset.write(values, window=window)
            dataset.update_tags(**(written := tags()))
            dataset.units = [unit_of(band, written) or "" for band in bands]
            for number, band in enumerate(bands, 1):
                names = {f"CLASS_{code}": name for code, name in enumerate(classes_of(band, written), 1)}
                dataset.update_tags(number, **names)
            longest = max(grid.shape)
            factors = [2**level for level in range(1, 30) if longest >= _OVERVIEWS_FROM and longest >> level >= _BLOCK]
            if factors:
                # Codes of classes have no average.
                dataset.build_overviews(factors, Resampling.nearest if "classes" in written else Resampling.average)
        _require_complete(path, len(factors))
        with rasterio.open(path) as dataset:
            if grid.crs is not None and dataset.crs is None:
                raise OSError("its CRS could not be stored")
    if path.with_name(path.name + ".aux.xml").exists():
        warn("A GeoTIFF cannot hold this CRS, so it is in an .aux.xml file beside the map. Keep the two together.")


def _require_complete(path: Path, overviews: int) -> None:
    """GDAL does not report a disk that fills while the file is closed, so look for every block."""
    size = path.stat().st_size
    for level in [None, *range(overviews)]:
        with rasterio.open(path, **({} if level is None else {"overview_level": level})) as dataset:
            for band in dataset.indexes:
                for (row, column), window in dataset.block_windows(band):
                    start, length = (
                        int(dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=band) or 0)
                        for item in ("OFFSET", "SIZE")
                    )
                    if not (start and length and start + length <= size):
                        raise OSError(f"the block at {window.col_off}, {window.row_off} is missing")


def _write_netcdf(
    path: Path, grid: Grid, bands: Sequence[str], tiles: Iterable[Tile], tags: _Tags, stack: Stack | None
) -> None:
    import netCDF4

    place = nullcontext(path.parent) if is_plain(path) else plain_folder(path.parent)
    with place as folder, netCDF4.Dataset(folder / path.name, "w") as dataset:
        dataset.createDimension("y", grid.height)
        dataset.createDimension("x", grid.width)
        coordinates = _coordinates(grid)
        leading = stack.dimensions if stack else ()
        for name, size in zip((*leading, "bnds"), (*stack.shape, 2), strict=True) if stack else ():
            dataset.createDimension(name, size)
        for name, (dimensions, values, attributes) in (
            coordinates | (stack.coordinates(decoded=False) if stack else {})
        ).items():
            variable = dataset.createVariable(name, np.asarray(values).dtype, dimensions)
            variable[...] = values
            variable.setncatts(attributes)
        chunks = (*[1] * len(leading), min(_BLOCK, grid.height), min(_BLOCK, grid.width))
        options: dict[str, Any] = {"zlib": True, "complevel": 1, "chunksizes": chunks, "fill_value": np.nan}
        places = stack.bands if stack else [(band, ()) for band in bands]
        variables = {
            name: dataset.createVariable(_netcdf_name(name, dataset), "f4", (*leading, "y", "x"), **options)
            for name in dict(places)
        }
        for variable in variables.values():
            variable.setncatts(
                {"grid_mapping": "spatial_ref", "coordinates": " ".join(sorted(coordinates.keys() - {"x", "y"}))}
            )
            variable.set_var_chunk_cache(size=4 * _BLOCK**2)
        for window, values in tiles:
            for (name, index), layer in zip(places, values, strict=True):
                variables[name][(*index, *window.toslices())] = layer
        dataset.setncatts({"Conventions": "CF-1.8", **(written := tags())})
        for name, variable in variables.items():
            variable.setncatts(attributes_of(name, written))


def _netcdf_name(name: str, dataset: Any) -> str:
    """A slash would make a group, and a name cannot begin with a sign."""
    usable = re.sub(r"[/\x00-\x1f]|^\W", "_", name).strip()
    return usable if usable not in dataset.variables else unused_name(usable, list(dataset.variables))


def _coordinates(grid: Grid) -> dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]:
    """CF coordinates. A rotated grid has no x and y axes: its GeoTransform places it, as in rioxarray."""
    transform = grid.transform
    crs = grid.crs
    # GDAL turns rising rows over, and 3.12 then places them by a GeoTransform as if it had not. The axes suffice.
    south_up = transform.b == transform.d == 0 and transform.e > 0 and min(grid.shape) > 1
    reference = {
        "south_up_transform" if south_up else "GeoTransform": " ".join(
            repr(float(number)) for number in transform.to_gdal()
        )
    }
    if crs is not None:
        reference |= crs.to_cf() | {"spatial_ref": crs.to_wkt()}
    found: dict[str, Any] = {"spatial_ref": ((), np.int32(0), reference)}
    if transform.b == 0 and transform.d == 0:
        described = {axis.get("axis"): axis for axis in crs.cs_to_cf()} if crs is not None else {}
        for name, start, step, count in (
            ("x", transform.c, transform.a, grid.width),
            ("y", transform.f, transform.e, grid.height),
        ):
            plain = {"axis": name.upper(), "standard_name": f"projection_{name}_coordinate"}
            found[name] = ((name,), start + step * (np.arange(count) + 0.5), described.get(name.upper(), plain))
    else:
        # Slicing leaves the GeoTransform stale; these tell which cells are left.
        found |= {"column": (("x",), np.arange(grid.width), {}), "row": (("y",), np.arange(grid.height), {})}
    return found


def to_dataset(grid: Grid, bands: Mapping[str, Any], tags: Mapping[str, str]) -> "xr.Dataset":
    """Arrays of (row, column), or of (realization, row, column), with CF georeferencing."""
    import xarray as xr

    variables = {
        name: xr.Variable(
            ("realization", "y", "x")[-values.ndim :],
            values,
            attributes_of(name, tags),
            {"grid_mapping": "spatial_ref"},
        )
        for name, values in bands.items()
    }
    return xr.Dataset(variables, coords=_coordinates(grid), attrs={"Conventions": "CF-1.8", **tags})


def bands_dataset(
    grid: Grid, names: Sequence[str], values: Any, tags: Mapping[str, str], stack: Stack | None
) -> "xr.Dataset":
    """From an array of (band, row, column): a variable for each band, or for each of the `stack`'s."""
    if stack is None:
        return to_dataset(grid, dict(zip(names, values, strict=True)), tags)
    surface = to_dataset(grid, {}, tags).assign_coords(stack.coordinates(decoded=True))
    for index, name in enumerate(stack.variables):
        own = values[index :: len(stack.variables)].reshape(*stack.shape, *grid.shape)
        surface[name] = (*stack.dimensions, "y", "x"), own, attributes_of(name, tags), {"grid_mapping": "spatial_ref"}
    if stack.axes[0].is_dated:
        surface[stack.axes[0].name].encoding |= {"units": "days since 1970-01-01", "dtype": "float64"}
    return surface


def grid_of(surface: "xr.Dataset") -> Grid:
    transform, crs = placement_of(surface)
    return Grid(transform, surface.sizes["x"], surface.sizes["y"], crs)
