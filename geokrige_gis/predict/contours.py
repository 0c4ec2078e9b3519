"""A map as filled bands between its levels."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import geopandas as gpd
import numpy as np
import scipy
import shapely
from affine import Affine

from geokrige_gis.io.crs import in_hectares, reproject
from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.raster_reader import apply
from geokrige_gis.io.rasters.raster_writers import Tile
from geokrige_gis.io.vectors.polygon_repair import polygon_parts
from geokrige_gis.predict.legends import Legend
from geokrige_gis.predict.mapped import Mapped, Topic
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

MOST_CELLS = 40_000_000


def require_contourable(grid: Grid) -> None:
    if (cells := grid.width * grid.height) > MOST_CELLS:
        raise InputError(f"--contours takes at most {MOST_CELLS:,} cells, not {cells:,}. Use a larger --cell-size.")


class Contours:
    """The maps wait on disk, since the levels are not known before the last window."""

    def __init__(self, mapped: Mapped, grid: Grid, file: IO[bytes]) -> None:
        self._mapped = mapped
        self._grid = grid
        self._file = file
        self._windows: list[Any] = []
        labels = mapped.stack.labels if mapped.stack else [""]
        self._maps = [(topic, label) for topic in mapped.topics for label in labels]
        firsts = [mapped.variables.index(topic.variable) for topic in mapped.topics]
        self._bands = [first + span * len(mapped.variables) for first in firsts for span in range(len(labels))]

    @classmethod
    @contextmanager
    def in_folder(cls, folder: Path, mapped: Mapped, grid: Grid) -> Iterator["Contours"]:
        with tempfile.TemporaryFile(dir=folder) as file:
            yield cls(mapped, grid, file)

    def watching(self, tiles: Iterable[Tile]) -> Iterator[Tile]:
        for window, values in tiles:
            self._windows.append((window, self._file.tell()))
            self._file.write(values[self._bands].astype(np.float32).tobytes())
            yield window, values

    def _whole(self, number: int) -> Any:
        values = np.empty(self._grid.shape, np.float32)
        for window, start in self._windows:
            size = 4 * window.height * window.width
            self._file.seek(start + number * size)
            values[window.toslices()] = np.frombuffer(self._file.read(size), np.float32).reshape(window.height, -1)
        return values

    def layer(self, legends: Sequence[Legend], workers: Workers) -> gpd.GeoDataFrame:
        """A row for each band of each value, time and depth."""
        mapped = self._mapped
        workers.begin("Drawing the contours", len(self._maps))
        rows = []
        for number, (topic, label) in enumerate(self._maps):
            whose = {"value": topic.title} if mapped.are_several else {}
            whose |= {"_".join(mapped.lead.samples.axes): label} if label else {}
            bands = self._of_one(self._whole(number), topic, legends[mapped.topics.index(topic)])
            rows += [whose | band for band in bands]
            workers.advance(1)
        return gpd.GeoDataFrame(rows, crs=self._grid.crs)

    def _of_one(self, values: Any, topic: Topic, legend: Legend) -> Iterator[dict[str, Any]]:
        samples = topic.problem.samples
        if np.isnan(values).all():
            return
        if topic.classes:
            shapes = [_cells_of(values == code, self._grid.transform) for code in range(1, len(topic.classes) + 1)]
        else:
            shapes = filled_bands(values, self._grid.transform, legend.levels)
        ends = [float(np.nanmin(values)), *legend.levels, float(np.nanmax(values))]
        for at, parts in enumerate(shapes):
            if not len(parts):
                continue
            shape = shapely.multipolygons(parts)
            limits = {} if topic.classes else {"lower": ends[at], "upper": ends[at + 1]}
            area = shapely.transform(shape, lambda points: reproject(points, self._grid.crs, samples.crs)).area
            hectares = np.nan if samples.crs is None else in_hectares(area, samples.crs)
            described = {"area": area, "label": legend.labels[at], "color": legend.colours[at]}
            yield limits | {"hectares": hectares} | described | {"geometry": shape}


def filled_bands(values: Any, transform: Affine, levels: Sequence[float]) -> list[Any]:
    """The polygons of each class. Together they cover exactly the cells that have a value."""
    import contourpy

    known = ~np.isnan(values)
    ground = shapely.multipolygons(_cells_of(known, transform))
    shapely.prepare(ground)
    # Lines run between the cells' centres, so the map is carried on by one cell, and cut back to its edge afterwards.
    heights = _extended(np.pad(values, 1, constant_values=np.nan))
    generator: Any = contourpy.contour_generator(z=heights, fill_type="ChunkCombinedOffsetOffset", corner_mask=False)
    # Between two numbers of single precision, so that no line passes exactly through a centre.
    singles = np.array(levels, np.float32)
    ends = [-np.inf, *((np.nextafter(singles, np.float32(-np.inf)).astype(float) + singles) / 2).tolist(), np.inf]
    bands = []
    for low, high in pairwise(ends):
        filled: Any = generator.filled(low, high) if low < high else ([None],) * 3
        (points,), (rings,), (polygons,) = filled
        if points is None:
            bands.append(np.empty(0, object))
            continue
        offsets = rings.astype(np.int64), polygons.astype(np.int64)
        parts = shapely.from_ragged_array(shapely.GeometryType.POLYGON, apply(transform, points - 0.5), offsets)
        faulty = ~shapely.is_valid(parts)
        parts[faulty] = shapely.make_valid(parts[faulty], method="structure", keep_collapsed=False)
        crossing = ~shapely.contains_properly(ground, parts)
        parts[crossing] = shapely.intersection(parts[crossing], ground)
        parts = polygon_parts(parts)
        is_sound = not len(parts) or shapely.multipolygons(parts).is_valid
        bands.append(parts if is_sound else polygon_parts(np.array([shapely.union_all(parts)])))
    return bands


def _extended(values: Any) -> Any:
    """Each cell beside the map gets the mean of its neighbours on it."""
    known = ~np.isnan(values)
    rows, columns = np.nonzero(scipy.ndimage.maximum_filter(known, 3) & ~known)
    framed = np.pad(values, 1, constant_values=np.nan)
    around = [framed[rows + down, columns + across] for down in range(3) for across in range(3)]
    values[rows, columns] = np.nanmean(around, axis=0, dtype=float)
    return values


def _cells_of(chosen: Any, transform: Affine) -> Any:
    from rasterio.features import shapes

    # Doubling keeps the transform from being the identity, which rasterio warns of.
    found = shapes(chosen.view(np.uint8), chosen, transform=Affine.scale(2))
    parts = np.array([shapely.geometry.shape(geometry) for geometry, _ in found], object)
    return polygon_parts(shapely.make_valid(shapely.transform(parts, lambda points: apply(transform, points / 2))))
