"""A result in a form that is small enough to draw."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from pyproj import CRS

from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.raster_reader import apply
from geokrige_gis.io.rasters.raster_writers import Tile, grid_of
from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.predict.mapped import Topic
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

_LONGEST_SIDE = 1000
FEW_SPANS = 8


@dataclass(frozen=True, eq=False)
class View:
    """Of a map, every so many rows and columns of its own cells; of a table, its rows."""

    crs: CRS | None
    labels: list[str]
    """Of the times or depths that are kept; one empty label in the plane."""
    layers: dict[str, list[Floats]]
    """By variable, then as the labels."""
    grid: Grid | None = None
    table: gpd.GeoDataFrame | None = None
    """The rows of one time or depth."""
    step: int = 1
    bands: dict[int, Floats] = field(default_factory=dict)
    """The layers again, by their place among the map's bands."""

    @classmethod
    def awaiting(
        cls, grid: Grid, variables: Sequence[str], stack: Stack | None, kept: Collection[str], spans: int = FEW_SPANS
    ) -> Self:
        """Empty, until it is `watching` the map."""
        step = math.ceil(max(grid.shape) / _LONGEST_SIDE)
        a, b, c, d, e, f = grid.transform[:6]
        back = (step - 1) / 2
        transform = Affine(a * step, b * step, c - back * (a + b), d * step, e * step, f - back * (d + e))
        coarse = Grid(transform, math.ceil(grid.width / step), math.ceil(grid.height / step))
        labels = stack.labels if stack else [""]
        shown = _some(len(labels), spans)
        places = {name: [span * len(variables) + variables.index(name) for span in shown] for name in kept}
        bands: Any = {at: np.full(coarse.shape, np.nan, np.float32) for own in places.values() for at in own}
        layers = {name: [bands[at] for at in own] for name, own in places.items()}
        return cls(grid.crs, [labels[span] for span in shown], layers, coarse, None, step, bands)

    def watching(self, tiles: Iterable[Tile]) -> Iterator[Tile]:
        for window, values in tiles:
            row, column = (math.ceil(start / self.step) for start in (window.row_off, window.col_off))
            for at, layer in self.bands.items():
                kept = values[at, -window.row_off % self.step :: self.step, -window.col_off % self.step :: self.step]
                with np.errstate(over="ignore"):
                    layer[row : row + kept.shape[0], column : column + kept.shape[1]] = kept
            yield window, values

    @classmethod
    def of(cls, result: Any, topics: Sequence[Topic], spans: int = FEW_SPANS) -> Self:
        """A result of `predict`, `predict_points` or `predict_blocks`."""
        is_table = isinstance(result, gpd.GeoDataFrame)
        names = result.attrs.get("result_columns", result.columns) if is_table else getattr(result, "data_vars", ())
        if lacking := [name for topic in topics for name in (topic.variable, *topic.doubts) if name not in names]:
            raise InputError(
                f"This {type(result).__name__} has no '{lacking[0]}'. Give a whole result of predict, predict_points "
                "or predict_blocks."
            )
        return cls._of_table(result, topics, spans) if is_table else cls._of_dataset(result, spans)

    @classmethod
    def _of_dataset(cls, surface: Any, spans: int) -> Self:
        names = [name for name, own in surface.data_vars.items() if {"x", "y"} <= set(own.dims)]
        stack = Stack.of(surface, names)
        view = cls.awaiting(grid_of(surface), names, stack, names, spans)
        for at, layer in view.bands.items():
            span, variable = divmod(at, len(names))
            own = stack.layer(surface[names[variable]], span) if stack else surface[names[variable]]
            layer[:] = own.transpose("y", "x")[:: view.step, :: view.step]
        return view

    @classmethod
    def _of_table(cls, table: gpd.GeoDataFrame, topics: Sequence[Topic], spans: int) -> Self:
        labels = table.attrs.get("span_labels", [""])
        if len(table) != len(labels) * table.attrs.get("places", 0):
            labels = [""]
        shown = _some(len(labels), spans)
        needed = [name for topic in topics for name in (topic.variable, *topic.doubts)]
        classes = {topic.variable: topic.classes for topic in topics if topic.classes}
        layers = {}
        for name, column in (table.attrs.get("result_columns") or {name: name for name in needed}).items():
            if column in table:
                codes = pd.Index(classes[name]).get_indexer(table[column]) + 1.0 if name in classes else None
                values = table[column].to_numpy(float) if codes is None else np.where(codes > 0, codes, np.nan)
                layers[name] = list(values.reshape(len(labels), -1)[shown])
        return cls(table.crs, [labels[span] for span in shown], layers, None, table.head(len(table) // len(labels)))

    @property
    def shapes(self) -> Any:
        assert self.table is not None
        return self.table.geometry.to_numpy()

    def places(self, positions: Any) -> Floats:
        """Of these entries of a flattened layer, in the view's CRS."""
        if self.grid is None:
            bounds = shapely.bounds(self.shapes[positions])
            return np.asarray((bounds[:, :2] + bounds[:, 2:]) / 2)
        return apply(self.grid.transform, np.column_stack(np.divmod(positions, self.grid.width)[::-1]) + 0.5)

    @property
    def bounds(self) -> Floats:
        """Of what has a value, with a small margin."""
        if self.grid is None:
            bounds = np.asarray(shapely.total_bounds(self.shapes))
        else:
            known = np.isfinite(next(iter(self.layers.values()))[0])
            rows, columns = (np.flatnonzero(known.any(axis=axis) | ~known.any()) for axis in (1, 0))
            pixels = np.array([(x, y) for x in (columns[0], columns[-1] + 1) for y in (rows[0], rows[-1] + 1)], float)
            corners = apply(self.grid.transform, pixels)
            bounds = np.append(corners.min(axis=0), corners.max(axis=0))
        share = 0.01 if self.grid else 0.04
        return np.asarray(bounds + np.array([-1, -1, 1, 1]) * (share * (bounds[2:] - bounds[:2]).max() or 1e-3))

    @property
    def aspect(self) -> float:
        """The length of a unit of y, over that of a unit of x."""
        is_geographic = self.crs is not None and self.crs.is_geographic
        return 1 / math.cos(math.radians(self.bounds[1::2].mean())) if is_geographic else 1.0


def _some(count: int, most: int) -> list[int]:
    return list(np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist())
