"""A small copy of a map, taken while it streams past."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from affine import Affine

from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.raster_writers import Tile
from geokrige_gis.io.rasters.stacks import Stack

_LONGEST_SIDE = 800
_MOST_SPANS = 8
MOST_VARIABLES = 8


def shown_spans(count: int) -> list[int]:
    return list(np.unique(np.linspace(0, count - 1, _MOST_SPANS).round().astype(int)))


class Preview:
    """Every so many rows and columns of the map's own cells."""

    def __init__(self, grid: Grid, names: Sequence[str], stack: Stack | None = None) -> None:
        """Of a `stack`, only the first variables at a few spans."""
        self._bands: Any = slice(None)
        self.names = list(names)
        self.variables = stack.variables[:MOST_VARIABLES] if stack else ()
        if stack:
            starts = np.multiply(shown_spans(len(stack.spans)), len(stack.variables))
            self._bands = (starts[:, None] + np.arange(len(self.variables))).ravel()
            self.names = [names[band] for band in self._bands]
        self.crs = grid.crs
        self.step = step = math.ceil(max(grid.shape) / _LONGEST_SIDE)
        a, b, c, d, e, f = grid.transform[:6]
        back = (step - 1) / 2
        transform = Affine(a * step, b * step, c - back * (a + b), d * step, e * step, f - back * (d + e))
        self.grid = Grid(transform, math.ceil(grid.width / step), math.ceil(grid.height / step))
        self.values = np.full((len(self.names), *self.grid.shape), np.nan, np.float32)

    def watching(self, tiles: Iterable[Tile]) -> Iterator[Tile]:
        for window, values in tiles:
            row, column = (math.ceil(start / self.step) for start in (window.row_off, window.col_off))
            kept = values[
                self._bands, -window.row_off % self.step :: self.step, -window.col_off % self.step :: self.step
            ]
            with np.errstate(over="ignore"):
                self.values[:, row : row + kept.shape[1], column : column + kept.shape[2]] = kept
            yield window, values
