"""Input rasters, read by window so that their size does not matter."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.sources import FileSource
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

_BLOCK = 1024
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
    x, y = points[:, 0], points[:, 1]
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

    path: Path
    address: str
    band: int
    bands: int
    transform: Affine
    shape: tuple[int, int]
    crs: CRS | None

    @property
    def name(self) -> str:
        return f"'{self.path.name}'"

    @classmethod
    def open(cls, source: FileSource) -> Self:
        path, address, band = source.path, str(source.path), source.band or 1
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            with _opened(address, path) as dataset:
                variables = dataset.subdatasets if not dataset.count else []
            if variables:
                address, band = variables[min(band, len(variables)) - 1], 1
            with _opened(address, path) as dataset:
                bands, transform = len(variables) or dataset.count, dataset.transform
                if source.band is not None and not 1 <= source.band <= bands:
                    raise InputError(f"'{path.name}' has no band {source.band}. Choose one from 1 to {bands}.")
                if transform.is_identity or transform.is_degenerate:
                    raise InputError(
                        f"'{path.name}' is not georeferenced: its cells have no place. Georeference it first."
                    )
                crs = horizontal(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
                return cls(path, address, band, bands, transform, dataset.shape, crs)

    def read(self, window: Window) -> Floats:
        """Scaled and offset values; NaN for nodata."""
        with _opened(self.address, self.path) as dataset:
            return self._values(dataset, window)

    def at(self, points: Floats) -> Floats:
        """The value of the cell under each point, given in the raster's CRS; NaN outside."""
        exact = to_pixels(points, self.transform, self.shape, self.crs)
        # A point on a cell's edge belongs to the next cell whatever the rounding; the raster's far edges count as
        # inside.
        size = np.array(self.shape[::-1])
        inside = np.flatnonzero(((exact > -1e-6) & (exact < size + 1e-6)).all(axis=1))
        pixels = np.minimum((exact[inside] + 1e-6).astype(np.int64), size - 1)
        values = np.full(len(points), np.nan)
        if not len(inside):
            return values
        blocks = (pixels[:, 1] // _BLOCK << 32) + pixels[:, 0] // _BLOCK
        order = np.argsort(blocks, kind="stable")
        with _opened(self.address, self.path) as dataset:
            for rows in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
                column, row = pixels[rows].T
                window = Window.from_slices((row.min(), row.max() + 1), (column.min(), column.max() + 1))
                values[inside[rows]] = self._values(dataset, window)[row - row.min(), column - column.min()]
        return values

    def _values(self, dataset: Any, window: Window) -> Floats:
        values = dataset.read(self.band, window=window, masked=True).astype(float).filled(np.nan)
        values[~(np.abs(values) < 1e38)] = np.nan
        return np.asarray(values * dataset.scales[self.band - 1] + dataset.offsets[self.band - 1])


@contextmanager
def _opened(address: str, path: Path) -> Iterator[Any]:
    try:
        with rasterio.open(address) as dataset:
            yield dataset
    except RasterioError as error:
        reason = str(error.__cause__ or error).replace(str(path), path.name).rstrip(".")
        raise InputError(f"'{path.name}' cannot be read as a raster ({reason}). Give an undamaged GeoTIFF.") from error
