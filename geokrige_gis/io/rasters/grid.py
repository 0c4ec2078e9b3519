"""The grid of cells to predict on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS
from rasterio.windows import Window

from geokrige_gis.io.crs import Space, horizontal, local_projection, reproject
from geokrige_gis.io.rasters.arrays import is_any_raster, raster_of
from geokrige_gis.io.rasters.raster_reader import Raster, apply
from geokrige_gis.io.sources import Source, means_samples
from geokrige_gis.io.vectors.layer_reader import read_layer
from geokrige_gis.io.vectors.layers import LayerOptions
from geokrige_gis.io.vectors.points import require_plausible
from geokrige_gis.io.vectors.polygons import polygons_of, reproject_polygons
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

MOST_CELLS = 500_000_000
MOST_TEMPLATE_CELLS = 10_000_000_000
WINDOW_SIDE = 512
_DEFAULT_CELLS = 250_000

Extent = Sequence[float] | str


@dataclass(frozen=True, eq=False)
class _Outline:
    """Polygons that limit the map, in their own CRS."""

    shapes: Any
    crs: CRS | None
    name: str
    path: Path | None

    @classmethod
    def read(cls, source: Source, option: str) -> Self:
        layer = read_layer(source, LayerOptions(), kind="Polygon")
        shapes = polygons_of(layer, option)
        return cls(shapes[~shapely.is_missing(shapes)], layer.crs, layer.name, layer.path)

    def moved_to(self, crs: CRS | None) -> Self:
        return replace(self, shapes=reproject_polygons(self.shapes, self.crs, crs, self.name), crs=crs)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells to predict on: an affine transform, a size, a CRS and perhaps a mask.

    Parameters
    ----------
    transform : Affine
        From (column, row) to the coordinates of a cell's corner.
    width, height : int
        The numbers of columns and rows.
    crs : CRS
        With none, the grid is in the samples' CRS.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> gk.Grid.from_extent((0, 0, 100, 50), cell_size=10).shape
    (5, 10)
    """

    transform: Affine
    width: int
    height: int
    crs: CRS | None = None
    _template: Raster | None = field(default=None, repr=False)
    _outlines: tuple[_Outline, ...] = field(default=(), repr=False)
    _awaits_samples: bool = field(default=False, repr=False)
    """It is to be masked to the ground that they cover, once they are known."""
    _masks: tuple[Raster, ...] = field(default=(), repr=False)
    """Cells are kept where these have a value other than zero."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "crs", horizontal(self.crs))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows, then columns."""
        return self.height, self.width

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """xmin, ymin, xmax, ymax."""
        corners = apply(self.transform, np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]]) * (self.width, self.height))
        west, south = corners.min(axis=0).tolist()
        east, north = corners.max(axis=0).tolist()
        return west, south, east, north

    @property
    def _files(self) -> list[Path]:
        """Those it was made from, which no output may replace."""
        return [part.path for part in (self._template, *self._outlines, *self._masks) if part and part.path]

    @classmethod
    def from_template(
        cls, template: Source, *, cell_size: float | None = None, extent: Extent | None = None, mask: Source = None
    ) -> "Grid":
        """Take a raster's cells and nodata; or cover polygons with cells, masking those that none touches.

        `cell_size` and `extent` go with polygons only. Polygons in degrees get a grid in metres.

        Parameters
        ----------
        template : path or polygons
            A raster to match, or polygons to cover.
        cell_size : float
            The side of a cell, in the grid's units. By default, a round size.
        extent : four numbers
            xmin, ymin, xmax, ymax, in the polygons' CRS.
        mask : path, polygons or 'samples'
            Keep only the cells that these touch, or the ground that the survey covers.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=100).shape
        (9, 12)
        """
        return masked(template_grid(template, cell_size, extent, None), mask)

    @classmethod
    def from_extent(
        cls, extent: Extent, *, cell_size: float | None = None, crs: Any = None, mask: Source = None
    ) -> "Grid":
        """Cover xmin, ymin, xmax, ymax from its top-left corner. With no `crs`, the grid is in the samples' CRS.

        Parameters
        ----------
        extent : four numbers
            xmin, ymin, xmax, ymax.
        cell_size : float
            The side of a cell, in the grid's units. By default, a round size.
        crs : CRS, code or WKT
            That of the extent, and of the grid.
        mask : path, polygons or 'samples'
            Keep only the cells that these touch, or the ground that the survey covers.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> gk.Grid.from_extent((530000, 6120000, 530095, 6120050), cell_size=10, crs="EPSG:32755").bounds
        (530000.0, 6120000.0, 530100.0, 6120050.0)
        """
        return masked(_covering(parse_extent(extent), cell_size, horizontal(crs), snap=False), mask)


def are_polygons(source: Source) -> bool:
    """Of a template or a mask."""
    return not (source is None or isinstance(source, Grid) or means_samples(source) or is_any_raster(source))


def template_grid(template: Source, cell_size: float | None, extent: Extent | None, space: Space | None) -> Grid:
    if is_any_raster(template):
        if cell_size is not None or extent is not None:
            raise InputError(
                "A raster --template sets the cells itself. Leave out --cell-size and --extent, or the template."
            )
        raster = raster_of(template)
        if (cells := raster.shape[0] * raster.shape[1]) > MOST_TEMPLATE_CELLS:
            raise InputError(
                f"{raster.name} has {cells:,} cells; the limit is {MOST_TEMPLATE_CELLS:,}. Clip or coarsen it."
            )
        return Grid(raster.transform, raster.shape[1], raster.shape[0], raster.crs, raster)
    outline = _Outline.read(template, "A vector --template")
    if space is not None:
        outline = replace(outline, crs=space.crs_of(outline.crs, outline.name))
    own = outline.crs
    if own is not None and own.is_geographic and not (space and space.declared_plain):
        corners = shapely.get_coordinates(outline.shapes)
        require_plausible(corners, own, outline.name, are_samples=False)
        outline = outline.moved_to(space.working if space else local_projection(corners, own))
    bounds = shapely.total_bounds(outline.shapes)
    if extent is not None:
        bounds = _placed(parse_extent(extent), own, outline.crs, bounds)
    return replace(_covering(bounds, cell_size, outline.crs, snap=extent is None), _outlines=(outline,))


def survey_grid(
    points: Floats, space: Space, cell_size: float | None, extent: Extent | None, mask: Source = None
) -> Grid:
    """With no template: the given extent, or else the samples', in the working CRS."""
    bounds = np.concatenate([points.min(axis=0), points.max(axis=0)])
    if extent is not None:
        bounds = _placed(parse_extent(extent), space.own, space.working, bounds)
    return masked(_covering(bounds, cell_size, space.working, snap=extent is None), mask)


def masked(grid: Grid, mask: Source) -> Grid:
    if means_samples(mask):
        return replace(grid, _awaits_samples=True)
    if is_any_raster(mask):
        return replace(grid, _masks=(*grid._masks, raster_of(mask)))
    return grid if mask is None else replace(grid, _outlines=(*grid._outlines, _Outline.read(mask, "--mask")))


def grown_to(grid: Grid, bounds: Floats) -> Grid:
    """With more of the same cells on each side, for a grid that has north up."""
    beyond = (bounds - grid.bounds) * [-1, -1, 1, 1] / grid.transform.a
    west, south, east, north = np.ceil(np.maximum(beyond, 0)).astype(int).tolist()
    size, _, left, _, _, top = grid.transform[:6]
    transform = Affine(size, 0, left - west * size, 0, -size, top + north * size)
    return replace(grid, transform=transform, width=grid.width + west + east, height=grid.height + south + north)


def masked_to_ground(grid: Grid, shapes: Any, crs: CRS | None) -> Grid:
    outline = _Outline(shapes, crs, "--mask samples", None)
    return replace(grid, _outlines=(*grid._outlines, outline), _awaits_samples=False)


def parse_extent(extent: Extent) -> Floats:
    try:
        bounds = np.array(extent.replace(",", " ").split() if isinstance(extent, str) else extent, float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape != (4,) or not np.isfinite(bounds).all() or not (bounds[2:] > bounds[:2]).all():
        raise InputError(f"--extent must be xmin,ymin,xmax,ymax with each maximum above its minimum, not {extent}.")
    return bounds


def _placed(bounds: Floats, own: CRS | None, working: CRS | None, around: Floats) -> Floats:
    """An extent is in the layer's own CRS, unless only reading it in the grid's CRS puts it on the layer."""
    steps = np.linspace(0, 1, 21)
    lattice = bounds[:2] + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * (bounds[2:] - bounds[:2])
    moved = reproject(lattice, own, working)
    converted = np.concatenate([moved.min(axis=0), moved.max(axis=0)])
    for candidate in converted, bounds:
        if (candidate[:2] <= around[2:]).all() and (candidate[2:] >= around[:2]).all():
            return candidate
    return bounds if np.isnan(converted).any() else converted


def _covering(bounds: Floats, cell_size: float | None, crs: CRS | None, *, snap: bool) -> Grid:
    """With `snap`, cell edges fall on multiples of the cell size, so that maps of one area line up."""
    west, south, east, north = bounds.tolist()
    size = _round_cell_size(east - west, north - south) if cell_size is None else cell_size
    if not isinstance(size, Real) or not 0 < size < math.inf:
        raise InputError(f"--cell-size must be a number above zero, not {cell_size!r}.")
    size = float(size)
    if (columns := (east - west) / size + 1) * (rows := (north - south) / size + 1) > MOST_CELLS:
        units = f" {crs.axis_info[0].unit_name}" if crs else ""
        raise InputError(
            f"Cells of {size:g}{units} make a grid of {columns:,.0f} × {rows:,.0f}, too large to be meant (the limit "
            f"is {MOST_CELLS:,} cells). Use a larger --cell-size, such as "
            f"{_round_cell_size(east - west, north - south):g}."
        )
    if snap:
        west = size * math.floor(west / size + 1e-6)
        north = size * math.ceil(north / size - 1e-6)
    width, height = (max(math.ceil(length / size - 1e-6), 1) for length in (east - west, north - south))
    return Grid(Affine(size, 0, west, 0, -size, north), width, height, crs)


def _round_cell_size(width: float, height: float) -> float:
    """1, 2 or 5 times a power of ten."""
    exact = max((width * height / _DEFAULT_CELLS) ** 0.5, max(width, height) / 2000) or 1.0
    power = math.floor(math.log10(exact))
    return next(size for digit in (1, 2, 5, 10) if (size := float(f"{digit}e{power}")) >= exact * (1 - 1e-6))


def windows_of(grid: Grid) -> Iterator[Window]:
    for row in range(0, grid.height, WINDOW_SIDE):
        for column in range(0, grid.width, WINDOW_SIDE):
            yield Window(column, row, min(WINDOW_SIDE, grid.width - column), min(WINDOW_SIDE, grid.height - row))
