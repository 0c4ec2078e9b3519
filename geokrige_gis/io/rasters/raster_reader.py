"""Input rasters, read by window so that their size does not matter."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.plain_paths import plain_file
from geokrige_gis.io.sources import FileSource, plain
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing

_BLOCK = 1024
_EDGE = 1e-6
"""In cells: what rounding may move a point by."""
NEAR_FLOAT32_LIMIT = 1e38
"""Programs mark nodata there, and often fail to declare it."""
_TABLE_DRIVERS = ("XYZ", "GTI")
"""GDAL can take a table of points for a raster."""


def is_raster(source: FileSource) -> bool:
    if source.layer is not None or source.path.suffix.lower() in (".csv", ".tsv", ".kml", ".kmz"):
        return False
    if source.path.suffix.lower() in (".tif", ".tiff", ".nc"):
        return True
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(source.path) as dataset:
            return bool(dataset.count) and dataset.driver not in _TABLE_DRIVERS
    except RasterioError:
        return False


def apply(transform: Affine, points: Floats) -> Floats:
    a, b, c, d, e, f = transform[:6]
    x = points[:, 0]
    y = points[:, 1]
    return np.column_stack([a * x + b * y + c, d * x + e * y + f])


def to_pixels(points: Floats, transform: Affine, shape: tuple[int, int], crs: CRS | None) -> Floats:
    """(column, row) of points in the raster's CRS. Longitudes are brought to the raster's side of the antimeridian."""
    if crs is not None and crs.is_geographic:
        middle = apply(transform, np.array([[shape[1] / 2, shape[0] / 2]]))[0, 0]
        points = np.column_stack([points[:, 0] - 360 * np.round((points[:, 0] - middle) / 360), points[:, 1]])
    a, b, c, d, e, f = transform[:6]
    return apply(~Affine(a, b, 0, d, e, 0), points - (c, f))


@dataclass(frozen=True)
class Raster:
    """One band of a file. It holds no open handle, so threads and other processes can share it."""

    path: Path | None
    address: str
    band: int
    bands: int
    transform: Affine
    shape: tuple[int, int]
    crs: CRS | None

    @property
    def name(self) -> str:
        return f"'{self.path and self.path.name}'"

    @classmethod
    def open(cls, source: FileSource) -> Self:
        path = source.path
        address = str(source.path)
        band = (_number_of(source, source.band) if isinstance(source.band, str) else source.band) or 1
        asked = band if source.band != 0 else 0
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            with _opened(address, path) as dataset:
                variables = _variables(dataset)
            if variables:
                address = variables[min(band, len(variables)) - 1].replace(str(_readable(path)), str(path))
                band = 1
            with _opened(address, path) as dataset:
                bands = len(variables) or dataset.count
                transform = _transform_of(dataset, path)
                if not 1 <= asked <= bands:
                    raise InputError(f"'{path.name}' has no band {source.band}. Choose one from 1 to {bands}.")
                if transform.is_identity or transform.is_degenerate:
                    raise InputError(
                        f"'{path.name}' is not georeferenced: its cells have no place. Georeference it first."
                    )
                crs = horizontal(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
                return cls(path, address, band, bands, transform, dataset.shape, crs)

    def read(self, window: Window) -> Floats:
        """Scaled and offset values; NaN for nodata."""
        with self._reader() as read:
            return read(window, [self.band])[0]

    @contextmanager
    def _reader(self) -> Iterator[Callable[[Window, list[int]], Floats]]:
        assert self.path
        with _opened(self.address, self.path) as dataset:
            yield partial(self._values, dataset)

    def at(self, points: Floats) -> Floats:
        """The value of the cell under each point, given in the raster's CRS; NaN outside."""
        return self.bands_at(points, [self.band])[0]

    def bands_at(self, points: Floats, bands: list[int]) -> Floats:
        """A row for each of these bands of its file, which are read together."""
        exact = to_pixels(points, self.transform, self.shape, self.crs)
        # A point on a cell's edge belongs to the next cell whatever the rounding; the raster's far edges count as
        # inside.
        size = np.array(self.shape[::-1])
        inside = np.flatnonzero(((exact > -_EDGE) & (exact < size + _EDGE)).all(axis=1))
        pixels = np.minimum((exact[inside] + _EDGE).astype(np.int64), size - 1)
        values = np.full((len(bands), len(points)), np.nan)
        if not len(inside):
            return values
        side = _BLOCK >> (len(bands).bit_length() // 2)
        blocks = (pixels[:, 1] // side << 32) + pixels[:, 0] // side
        order = np.argsort(blocks, kind="stable")
        with self._reader() as read:
            for rows in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
                column, row = pixels[rows].T
                window = Window.from_slices((row.min(), row.max() + 1), (column.min(), column.max() + 1))
                values[:, inside[rows]] = read(window, bands)[:, row - row.min(), column - column.min()]
        return values

    def _values(self, dataset: Any, window: Window, bands: list[int]) -> Floats:
        values = dataset.read(bands, window=window, masked=True).astype(float).filled(np.nan)
        values[~(np.abs(values) < NEAR_FLOAT32_LIMIT)] = np.nan
        scales, offsets = np.array([dataset.scales, dataset.offsets])[:, np.subtract(bands, 1), None, None]
        return np.asarray(values * scales + offsets)


def band_names(source: FileSource) -> list[str]:
    """Of its bands or NetCDF variables; empty for one that has no name."""
    with (
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        _opened(str(source.path), source.path) as dataset,
    ):
        return [name.rpartition(":")[2] for name in _variables(dataset)] or [
            name or "" for name in dataset.descriptions
        ]


def _variables(dataset: Any) -> list[str]:
    return [] if dataset.count else [name for name in dataset.subdatasets if not name.endswith("_bnds")]


def _number_of(source: FileSource, name: str) -> int:
    names = band_names(source)
    found = [number for number, own in enumerate(names, 1) if plain(own) == plain(name)]
    if len(found) != 1:
        known = f", or one of {listing(filter(None, names), 12)}" * any(names)
        raise InputError(
            f"'{source.path.name}' has {len(found) or 'no'} bands called '{name}'. "
            f"Give a number from 1 to {len(names)}{known}."
        )
    return found[0]


def _readable(path: Path) -> Path:
    return plain_file(path) if path.suffix.lower() in (".nc", ".nc4") else path


def _transform_of(dataset: Any, path: Path) -> Affine:
    """A NetCDF's axes overrule its GeoTransform. GDAL 3.12 trusts one that is south-up, or stale after slicing."""
    if dataset.driver != "netCDF" or not any(name.endswith("#GeoTransform") for name in dataset.tags()):
        return dataset.transform
    import netCDF4

    with netCDF4.Dataset(plain_file(path)) as file:
        variable = file.variables.get(dataset.tags(1).get("NETCDF_VARNAME"))
        names = () if variable is None else variable.dimensions[-2:]
        axes = [file[name] for name in names if name in file.variables and file[name].size > 1]
        if len(axes) < 2 or not axes[1].name.lower().startswith(("x", "lon")):
            return dataset.transform
        # GDAL converts kilometres and radians itself.
        if getattr(axes[1], "units", "").lower().startswith(("k", "rad", "microrad")):
            return dataset.transform
        y, x = (np.asarray(axis[:], float) for axis in axes)
    across = (x[-1] - x[0]) / (len(x) - 1)
    down = np.ptp(y) / (len(y) - 1)
    # GDAL always serves the northern row first.
    by_axes = Affine(across, 0, x[0] - across / 2, 0, -down, y.max() + down / 2)
    ends = np.array([[0, 0], [len(x), len(y)]])
    gaps = to_pixels(apply(by_axes, ends), dataset.transform, dataset.shape, horizontal(dataset.crs)) - ends
    # Axes in single precision are the less exact of the two, so they win only by a clear margin.
    return by_axes if np.abs(gaps).max() > 0.5 else dataset.transform


@contextmanager
def _opened(address: str, path: Path) -> Iterator[Any]:
    try:
        with rasterio.open(address.replace(str(path), str(_readable(path)))) as dataset:
            yield dataset
    except RasterioError as error:
        reason = str(error.__cause__ or error).replace(str(path), path.name).rstrip(".")
        raise InputError(f"'{path.name}' cannot be read as a raster ({reason}). Give an undamaged GeoTIFF.") from error
