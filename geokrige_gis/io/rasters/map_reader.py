"""Whole maps in memory: from rasters or xarray, cut to the ground of interest, and coarsened if they are huge."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from geokrige_gis.io.rasters.raster_reader import Raster, _opened, apply, is_raster, to_pixels
from geokrige_gis.io.rasters.raster_writers import grid_of
from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.io.sources import FileSource, Source, is_path
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.runtime.workers import Workers

MOST_MAPS = 50
_MOST_BANDS = 2000
_MOST_CELLS = 2_000_000
"""Kept of one map: its edge is then placed to a thousandth of its width."""
_CELLS_AT_ONCE = 4_000_000
_MISSING_CODES = (-999.0, -9999.0, -99999.0, -32767.0, -32768.0, -2147483648.0, 9999.0, 32767.0, 65535.0)


@dataclass(frozen=True, eq=False)
class Map:
    """One band, not yet read."""

    name: str
    transform: Affine
    shape: tuple[int, int]
    crs: CRS | None
    read: Callable[[Window], Floats]
    tags: Mapping[str, Any]

    def cells(self, around: Floats, workers: Workers) -> tuple[Floats, Affine]:
        """The values in the rectangle of cells that holds these points of the map's CRS, and where they lie."""
        pixels = to_pixels(around, self.transform, self.shape, self.crs)
        size = self.shape[::-1]
        if np.isnan(pixels).any():
            pixels = np.array([(0, 0), size])
        left, top = np.clip(np.floor(pixels.min(axis=0)) - 1, 0, size).astype(int).tolist()
        right, bottom = np.clip(np.ceil(pixels.max(axis=0)) + 1, 0, size).astype(int).tolist()
        if left == right or top == bottom:
            return np.full((1, 1), np.nan), self.transform
        step = math.ceil(math.sqrt((right - left) * (bottom - top) / _MOST_CELLS))
        rows = step * max(_CELLS_AT_ONCE // ((right - left) * step), 1)
        strips = []
        coded = 0
        for row in range(top, bottom, rows):
            workers.check()
            values = self.read(Window(left, row, right - left, min(rows, bottom - row)))
            codes = _undeclared_codes(values)
            coded += int(codes.sum())
            strips.append(_coarsened(np.where(codes, np.nan, values), step))
        if coded:
            warn(f"{self.name} has a code such as -9999 in {counted(coded, 'cell')}, which is taken as nodata.")
        found = np.vstack(strips)
        # The last block may be partial; the blocks are shrunk alike, so that the map keeps its edges.
        across = (right - left) / found.shape[1]
        down = (bottom - top) / found.shape[0]
        a, b, _, d, e, _ = self.transform[:6]
        x, y = apply(self.transform, np.array([[left, top]], float))[0]
        return found, Affine(a * across, b * down, x, d * across, e * down, y)


def open_maps(sources: list[Source]) -> list[Map]:
    if not sources:
        raise InputError("Give at least one map, such as a GeoTIFF from krige.")
    maps = [band for source in sources for band in (_of_file(source) if is_path(source) else _of_xarray(source))]
    if len(maps) > MOST_MAPS:
        raise InputError(
            f"That is {len(maps):,} maps, and the limit is {MOST_MAPS}. Choose bands, as 'map.tif|band=1'."
        )
    return maps


def _of_file(source: Source) -> list[Map]:
    """The band that is named; or else a kriged map's prediction, at each time or depth; or else every band."""
    file = FileSource.parse(source)
    if not is_raster(file):
        raise InputError(
            f"'{file.path.name}' cannot be read as a raster. If it holds samples, make a map of them with krige first. "
            "If it is a grid in text, save it as plain ASCII."
        )
    first = Raster.open(file)
    bands = [file.band] if file.band else range(1, first.bands + 1)
    names, predictions = {}, {}
    for band in bands[:_MOST_BANDS]:
        raster = first if band == bands[0] else Raster.open(FileSource(file.path, band=band))
        with _opened(raster.address, raster.path) as dataset:
            title = dataset.descriptions[raster.band - 1] or dataset.tags(raster.band).get("NETCDF_VARNAME") or ""
            if title == "prediction":
                # NetCDF keeps the times or depths as bands of this one variable.
                layers = dataset.indexes if raster.address != str(raster.path) else [raster.band]
                predictions = {f"prediction {layer} of {raster.name}": replace(raster, band=layer) for layer in layers}
                break
            if re.match(r"prediction_-?\d", title):
                predictions[f"{title} of {raster.name}"] = raster
            elif len(bands) == 1 or dataset.colorinterp[raster.band - 1] != ColorInterp.alpha:
                names[f"band {band} of {raster.name}" if raster.bands > 1 else raster.name] = raster
    if predictions:
        return [
            _of_raster(prediction, name if len(predictions) > 1 else prediction.name)
            for name, prediction in predictions.items()
        ]
    if len(names) > 1:
        warn(
            f"Each of the {len(names)} bands of {first.name} counts as a map. For one, write '{file.path.name}|band=1'."
        )
    return [_of_raster(raster, name) for name, raster in names.items()]


def _of_raster(raster: Raster, name: str) -> Map:
    with _opened(raster.address, raster.path) as dataset:
        tags = {key.removeprefix("NC_GLOBAL#"): text for key, text in dataset.tags().items()}
    return Map(name, raster.transform, raster.shape, raster.crs, raster.read, tags)


def _of_xarray(source: Any) -> list[Map]:
    import xarray as xr

    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "map", promote_attrs=True)
    if not isinstance(source, xr.Dataset):
        raise InputError(f"A map is a raster file or an xarray Dataset, not a {type(source).__name__}.")
    grid = grid_of(source)
    if "prediction" in source and (stack := Stack.of(source, ["prediction"])):
        layers = (stack.layer(source["prediction"], span) for span in range(len(stack.spans)))
        source = xr.Dataset(dict(zip(stack.names, layers, strict=True)), attrs=source.attrs)
    names = [name for name, var in source.data_vars.items() if set(var.dims) == {"y", "x"}]
    if not names:
        raise InputError("The Dataset has no variable of y and x alone. Select one, as with isel().")

    def reader(name: Any) -> Callable[[Window], Floats]:
        def read(window: Window) -> Floats:
            values = np.asarray(source[name].transpose("y", "x")[window.toslices()], float)
            return np.where(np.isfinite(values), values, np.nan)

        return read

    chosen = ["prediction"] if "prediction" in names else names
    return [Map(f"'{name}'", grid.transform, grid.shape, grid.crs, reader(name), source.attrs) for name in chosen]


def _undeclared_codes(values: Floats) -> Any:
    """A usual code for nodata counts as one where it lies far beyond the other values."""
    codes = np.isin(values, _MISSING_CODES)
    if not codes.any() or np.isnan(others := values[~codes]).all():
        return codes
    low = np.nanmin(others)
    high = np.nanmax(others)
    return codes & ((values < low - (high - low)) | (values > high + (high - low)))


def _coarsened(values: Floats, step: int) -> Floats:
    """Means of square blocks; NaN where less than half of one is known."""
    if step == 1:
        return values

    def sums(cells: Any) -> Floats:
        rows = np.add.reduceat(cells, np.arange(0, cells.shape[0], step), axis=0, dtype=float)
        return np.asarray(np.add.reduceat(rows, np.arange(0, cells.shape[1], step), axis=1))

    known = sums(~np.isnan(values))
    whole = sums(np.ones(values.shape, bool))
    return np.where(2 * known >= whole, sums(np.nan_to_num(values)) / np.maximum(known, 1), np.nan)
