"""A grid in relation to a survey."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS
from rasterio.windows import Window

from geokrige_gis.io.crs import Space, metres, reproject, same_coordinates
from geokrige_gis.io.rasters.grid import Grid, windows_of
from geokrige_gis.io.rasters.raster_reader import apply, to_pixels
from geokrige_gis.io.vectors.points import require_plausible
from geokrige_gis.io.vectors.polygon_repair import polygon_parts
from geokrige_gis.io.vectors.polygons import reproject_polygons
from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.runtime.errors import InputError

_ONE_AT_A_TIME = threading.Lock()
"""Rasterio changes the process's warning filters while it burns shapes, so two threads would let a false one out."""


class PlacedGrid:
    """Its windows, its mask, and its cells in the working CRS."""

    def __init__(self, grid: Grid, space: Space) -> None:
        self.name = grid._template.name if grid._template else "the grid"
        if not grid._template and grid._outlines:
            self.name = grid._outlines[0].name
        self.grid = replace(grid, crs=space.crs_of(grid.crs, self.name))
        self._space = space
        self._outlines = [
            self._in_pixels(outline.shapes, space.crs_of(outline.crs, outline.name), outline.name)
            for outline in grid._outlines
        ]
        self._masks = [replace(mask, crs=space.crs_of(mask.crs, mask.name)) for mask in grid._masks]
        cell_metres = metres(abs(grid.transform.determinant) ** 0.5, self.grid.crs)
        for crs in self.grid.crs, *(outline.crs for outline in grid._outlines):
            space.check_datum(crs, cell_metres)

    def _in_pixels(self, shapes: Any, crs: CRS | None, name: str) -> Any:
        """Only what is near the grid: the far side of the world cannot be drawn in its CRS."""
        grid = self.grid
        require_plausible(shapely.total_bounds(shapes).reshape(2, 2), crs, name, are_samples=False)
        steps = np.linspace(-0.1, 1.1, 25)
        around = apply(grid.transform, np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * grid.shape[::-1])
        around = reproject(around, grid.crs, crs)
        if crs is not None and crs.is_geographic:
            shapes = np.concatenate([_shifted(shapes, turn) for turn in (-360, 0, 360)])
            if not same_coordinates(crs, grid.crs):
                around[:, 0] -= 360 * np.round((around[:, 0] - around[len(around) // 2, 0]) / 360)
        if not np.isnan(around).any():
            shapes = polygon_parts(shapely.intersection(shapes, shapely.box(*around.min(axis=0), *around.max(axis=0))))
        if not len(shapes):
            raise InputError(
                f"The polygons of {name} do not overlap the grid. Check that both are of the same area, and that each "
                "has the right CRS."
            )
        if same_coordinates(crs, grid.crs):
            return shapely.transform(shapes, lambda points: to_pixels(points, grid.transform, grid.shape, None))
        return shapely.transform(reproject_polygons(shapes, crs, grid.crs, name), self.pixels)

    def pixels(self, points: Floats) -> Floats:
        """(column, row) of points in the grid's CRS."""
        return to_pixels(points, self.grid.transform, self.grid.shape, self.grid.crs)

    def pixels_of_working(self, points: Floats) -> Floats:
        return self.pixels(reproject(points, self._space.working, self.grid.crs))

    def windows(self) -> Iterator[Window]:
        return windows_of(self.grid)

    def wanted(self, window: Window) -> Booleans:
        """The cells of the window that are to be predicted."""
        template = self.grid._template
        found = ~np.isnan(template.read(window)) if template else np.ones((window.height, window.width), bool)
        for shapes in self._outlines:
            found &= burn(shapes, window, all_touched=True) >= 0
        for mask in self._masks:
            rows, columns = np.nonzero(found)
            centres = apply(
                self.grid.transform, np.column_stack([columns + window.col_off, rows + window.row_off]) + 0.5
            )
            found[rows, columns] = np.nan_to_num(mask.at(reproject(centres, self.grid.crs, mask.crs))) != 0
        return found

    def cells(self, window: Window) -> tuple[Booleans, Floats]:
        """The wanted cells that the working CRS reaches, and their centres in it."""
        cells = self.wanted(window)
        rows, columns = np.nonzero(cells)
        centres = self.to_working(np.column_stack([columns + (window.col_off + 0.5), rows + (window.row_off + 0.5)]))
        if (lost := np.isnan(centres[:, 0])).any():
            cells[rows[lost], columns[lost]] = False
            centres = centres[~lost]
        return cells, centres

    def to_working(self, pixels: Floats) -> Floats:
        return self._space.to_working(apply(self.grid.transform, pixels), self.grid.crs)

    def cell_sides(self, pixel: Floats) -> Floats:
        """The two sides of the cell at (column, row), in the working CRS."""
        ends = self.to_working(pixel + np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]]))
        return ends[:2] - ends[2:]


def _shifted(shapes: Any, eastward: float) -> Any:
    return shapely.transform(shapes, lambda points: points + np.array([eastward, 0]))


def burn(shapes: Any, window: Window, *, all_touched: bool) -> Any:
    """For each cell, the position of the last of `shapes` (in pixel coordinates) that covers it, or −1."""
    from rasterio.features import rasterize

    left, top, right, bottom = shapely.bounds(shapes).T
    near = (right >= window.col_off) & (left <= window.col_off + window.width)
    near &= (bottom >= window.row_off) & (top <= window.row_off + window.height)
    result = np.full((window.height, window.width), -1, np.int32)
    # Rasterio copies every vertex into Python, so it is handed only those at this window.
    reach = (
        window.col_off - 2,
        window.row_off - 2,
        window.col_off + window.width + 2,
        window.row_off + window.height + 2,
    )
    clipped = shapely.clip_by_rect(shapes[near], *reach)
    if (drawn := ~shapely.is_empty(clipped)).any():
        # Doubling keeps the transform from being the identity, which rasterio warns of.
        doubled = shapely.transform(clipped[drawn], lambda pixels: 2 * (pixels - (window.col_off, window.row_off)))
        numbered = zip(doubled, np.flatnonzero(near)[drawn].tolist(), strict=True)
        with _ONE_AT_A_TIME:
            rasterize(numbered, out=result, transform=Affine.scale(2), all_touched=all_touched)
    return result
