"""A small copy of a map, taken while it streams past."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from affine import Affine

from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.raster_writers import Tile

_LONGEST_SIDE = 800


class Preview:
    """Every so many rows and columns of the map's own cells."""

    def __init__(self, grid: Grid, names: Sequence[str]) -> None:
        self.names = list(names)
        self.crs = grid.crs
        self.step = step = math.ceil(max(grid.shape) / _LONGEST_SIDE)
        a, b, c, d, e, f = grid.transform[:6]
        back = (step - 1) / 2
        transform = Affine(a * step, b * step, c - back * (a + b), d * step, e * step, f - back * (d + e))
        self.grid = Grid(transform, math.ceil(grid.width / step), math.ceil(grid.height / step))
        self.values = np.full((len(names), *self.grid.shape), np.nan, np.float32)

    def watching(self, tiles: Iterable[Tile]) -> Iterator[Tile]:
        for window, values in tiles:
            row, column = (math.ceil(start / self.step) for start in (window.row_off, window.col_off))
            kept = values[:, -window.row_off % self.step :: self.step, -window.col_off % self.step :: self.step]
            with np.errstate(over="ignore"):
                self.values[:, row : row + kept.shape[1], column : column + kept.shape[2]] = kept
            yield window, values
