"""Rasters that are given as objects: xarray's, or open in rasterio. Lazy ones are computed a window at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
from rasterio.windows import Window

from geokrige_gis.io.crs import WGS84, horizontal
from geokrige_gis.io.rasters.datasets import placement_of
from geokrige_gis.io.rasters.raster_reader import NEAR_FLOAT32_LIMIT, Raster, band_names, is_raster
from geokrige_gis.io.sources import FileSource, Source, file_behind, is_open_raster, is_path, is_xarray
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

_AXES = {"x": ("x", "lon", "longitude", "easting"), "y": ("y", "lat", "latitude", "northing")}
_MOST_BANDS = 2000


@dataclass(frozen=True)
class ArrayRaster(Raster):
    layers: tuple[Any, ...] = field(compare=False, repr=False)
    """Arrays of rows and columns, which may be lazy."""
    labels: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"'{self.labels[self.band - 1]}'" if self.labels[self.band - 1] else "the raster"

    @contextmanager
    def _reader(self) -> Iterator[Callable[[Window, list[int]], Floats]]:
        yield lambda window, bands: np.array([_decoded(self.layers[band - 1][window.toslices()]) for band in bands])


def is_any_raster(source: Source) -> bool:
    return is_raster(FileSource.parse(source)) if is_path(source) else is_xarray(source) or is_open_raster(source)


def raster_of(source: Source) -> Raster:
    """Its first band, or the one that a file's name chooses."""
    if isinstance(source, Raster):
        return source
    if is_path(source):
        return Raster.open(FileSource.parse(source))
    if is_open_raster(source):
        return _of_open(source)
    if not is_xarray(source):
        raise InputError(
            f"A {type(source).__name__} is no raster. Give a file, an xarray DataArray with x and y, or an open "
            "rasterio dataset."
        )
    surface = as_surface(source)
    layers = {label: layer for name, own in surface.data_vars.items() for label, layer in _flat(name, own)}
    transform, crs = placement_of(surface)
    shape = surface.sizes["y"], surface.sizes["x"]
    arrays = tuple(layer.variable for layer in layers.values())
    return ArrayRaster(file_behind(source), uuid4().hex, 1, len(layers), transform, shape, crs, arrays, tuple(layers))


def labels_of(raster: Raster) -> list[str]:
    """Of all its bands; empty for one that has no name."""
    if isinstance(raster, ArrayRaster):
        return list(raster.labels)
    assert raster.path
    return band_names(FileSource(raster.path))


def as_surface(source: Any) -> "xr.Dataset":
    """As our own results are: over y and x, and with any CRS in spatial_ref."""
    surface = source if hasattr(source, "data_vars") else source.to_dataset(name=source.name or "", promote_attrs=True)
    found = {axis: [own for own in surface.dims if str(own).lower() in names] for axis, names in _AXES.items()}
    if [len(own) for own in found.values()] != [1, 1]:
        raise InputError(
            f"A raster needs the dimensions x and y, or lon and lat; this has {listing(surface.dims) or 'none'}. "
            "Rename them."
        )
    in_degrees = str(found["x"][0]).lower().startswith("lon")
    surface = surface.rename({own[0]: axis for axis, own in found.items() if own[0] != axis})
    rasters = [name for name, own in surface.data_vars.items() if {"x", "y"} <= set(own.dims)]
    if not rasters or any(surface[name].dtype.kind not in "fiub" for name in rasters):
        raise InputError("A raster needs variables of numbers over x and y. Select those.")
    placed = (own.attrs for own in surface.variables.values() if own.attrs.keys() & {"crs_wkt", "spatial_ref"})
    reference = dict(next(placed, {}))
    if not reference and (crs := surface[rasters[0]].attrs.get("crs", surface.attrs.get("crs", in_degrees and WGS84))):
        reference = {"crs_wkt": horizontal(crs, "The raster's crs")}
    return surface[rasters].assign_coords(spatial_ref=((), 0, reference))


def _flat(name: Any, variable: Any) -> Iterator[tuple[str, Any]]:
    """Each layer along any further dimensions, with a name."""
    others = [dimension for dimension in variable.dims if dimension not in ("x", "y")]
    variable = variable.transpose(*others, "y", "x")
    count = int(np.prod(variable.shape[:-2]))
    if count > _MOST_BANDS:
        raise InputError(f"'{name}' has {count:,} layers; the limit is {_MOST_BANDS:,}. Select some, as with isel().")
    described = variable.attrs.get("long_name")
    for number, place in enumerate(np.ndindex(variable.shape[:-2])):
        along = [str(variable[dimension].to_numpy()[at]) for dimension, at in zip(others, place, strict=True)]
        own = [described[number]] if isinstance(described, tuple | list) and len(described) == count else along
        yield "_".join(filter(None, [str(name), *(own if count > 1 else ())])), variable[place]


def _decoded(layer: Any) -> Floats:
    """rioxarray leaves a file's nodata and scale in the attributes, unless it is asked to apply them."""
    stored = np.asarray(layer)
    attributes = getattr(layer, "attrs", {})
    values = stored.astype(float)
    for name in attributes.keys() & {"_FillValue", "missing_value", "nodata"}:
        values[stored == attributes[name]] = np.nan
    values[~(np.abs(values) < NEAR_FLOAT32_LIMIT)] = np.nan
    return np.asarray(values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0))


def _of_open(dataset: Any) -> Raster:
    """A file is read afresh, since the dataset may be closed before the map is made. Any other is copied."""
    if type(dataset).__name__ == "DatasetReader" and (path := file_behind(dataset)):
        return Raster.open(FileSource(path))
    if dataset.closed or dataset.mode == "w":
        raise InputError("This rasterio dataset cannot be read: it is closed, or only for writing. Open it again.")
    if dataset.transform.is_identity:
        raise InputError("This rasterio dataset is not georeferenced: its cells have no place. Georeference it first.")
    scales, offsets = np.array([dataset.scales, dataset.offsets])[:, :, None, None]
    values = dataset.read(masked=True).astype(float).filled(np.nan) * scales + offsets
    crs = horizontal(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
    labels = tuple(name or "" for name in dataset.descriptions)
    return ArrayRaster(None, uuid4().hex, 1, len(values), dataset.transform, dataset.shape, crs, tuple(values), labels)
