"""Whole maps in memory: from rasters or xarray, cut to the ground of interest, and coarsened if they are huge."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from geokrige_gis.io.rasters.arrays import ArrayRaster, as_surface, raster_of
from geokrige_gis.io.rasters.raster_reader import Raster, _opened, apply, band_names, is_raster, to_pixels
from geokrige_gis.io.sources import FileSource, Source, is_open_raster, is_path, is_xarray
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
    maps = [band for source in sources for band in _maps_in(source)]
    if len(maps) > MOST_MAPS:
        raise InputError(
            f"That is {len(maps):,} maps, and the limit is {MOST_MAPS}. Choose bands, as 'map.tif|band=1'."
        )
    return maps


def _maps_in(source: Source) -> list[Map]:
    if not is_open_raster(source):
        return _of_file(source) if is_path(source) else _of_xarray(source)
    raster = raster_of(source)
    if not isinstance(raster, ArrayRaster):
        return _of_file(raster.path)
    bands = [raster.labels.index("prediction") + 1] if "prediction" in raster.labels else range(1, raster.bands + 1)
    each = (replace(raster, band=band) for band in bands)
    return [Map(own.name, own.transform, own.shape, own.crs, own.read, source.tags()) for own in each]


def _values_among(names: Sequence[str], tags: Mapping[str, Any]) -> list[str]:
    """Of a result of several values or of classes, the bands that are maps to cut: no errors, and no codes."""
    values, classes = (json.loads(tags.get(name, "{}")) for name in ("mapped_values", "classes"))
    amounts = [
        name
        for name in names
        for value in values.keys() - classes.keys()
        if re.fullmatch(re.escape(value) + r"(_-?\d.*)?", name)
    ]
    return amounts or [name for name in names if classes and "prob_" in name]


def _of_file(source: Source) -> list[Map]:
    """The band that is named; or else a kriged map's prediction, at each time or depth; or else every band."""
    file = FileSource.parse(source)
    if not is_raster(file):
        raise InputError(
            f"'{file.path.name}' cannot be read as a raster. If it holds samples, make a map of them with krige first. "
            "If it is a grid in text, save it as plain ASCII."
        )
    first = Raster.open(file)
    labels = band_names(file)
    if not file.band and (chosen := _values_among(labels, _of_raster(first, "").tags)):
        each = (_of_raster(Raster.open(replace(file, band=labels.index(name) + 1)), f"'{name}'") for name in chosen)
        return list(map(_with_own_verdict, each))
    bands = [file.band] if file.band else range(1, first.bands + 1)
    names, predictions = {}, {}
    for band in bands[:_MOST_BANDS]:
        raster = first if band == bands[0] else Raster.open(FileSource(file.path, band=band))
        with _opened(raster.address, file.path) as dataset:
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
    assert raster.path
    with _opened(raster.address, raster.path) as dataset:
        tags = {key.removeprefix("NC_GLOBAL#"): text for key, text in dataset.tags().items()}
    return Map(name, raster.transform, raster.shape, raster.crs, raster.read, tags)


def _of_xarray(source: Any) -> list[Map]:
    if not is_xarray(source):
        raise InputError(f"A map is a raster: a file, or one of xarray or rasterio. It is no {type(source).__name__}.")
    surface = as_surface(source)
    names = list(map(str, surface.data_vars))
    if "realization" in surface.dims:
        raise InputError("The Dataset has no variable of y and x alone. Select one, as with isel().")
    raster = raster_of(
        surface[["prediction"] if "prediction" in names else _values_among(names, surface.attrs) or names]
    )
    each = (replace(raster, band=band) for band in range(1, raster.bands + 1))
    return [
        _with_own_verdict(Map(own.name, own.transform, own.shape, own.crs, own.read, surface.attrs)) for own in each
    ]


def _with_own_verdict(band: Map) -> Map:
    own = json.loads(band.tags.get("verdicts", "{}")).get(band.name[1:-1])
    return replace(band, tags={**band.tags, "verdict": json.dumps(own)}) if own else band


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
