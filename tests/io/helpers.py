"""The sample survey in many forms, and the clean file's result to compare each with."""

from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine

import geokrige_gis as gk
from tests.support import PH_MODEL, SOIL

UTM = "EPSG:32755"
WEST, NORTH = 530_000, 6_121_000
CELLS = Affine(100, 0, WEST, 0, -100, NORTH)
SHAPE = (9, 12)
COARSE = {"value": "ph", "model": PH_MODEL, "cell_size": 100}


@cache
def clean_fit():
    return gk.fit(SOIL, value="ph", model=PH_MODEL)


def soil_frame():
    return clean_fit().samples.to_geodataframe()


def soil_table(crs=UTM, names=("x", "y")):
    frame = soil_frame().to_crs(crs)
    places = dict(zip(names, (frame.geometry.x, frame.geometry.y), strict=True))
    return pd.DataFrame({"site": frame["site"], **places, "ph": frame["ph"], "clay": frame["clay"]})


def written(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def assert_clean(source, *, within=1e-3, **options):
    """The same samples as the clean file's, to `within` metres, and so the same map."""
    found, clean = gk.read_samples(source, **{"value": "ph", **options}), clean_fit().samples
    assert found.crs == clean.crs
    np.testing.assert_array_equal(found.values, clean.values)
    np.testing.assert_allclose(found.coordinates, clean.coordinates, rtol=0, atol=within)
    return found


def assert_warned(result, text):
    assert any(text in each for each in result.warnings), result.warnings


def refused(match, source, **options):
    with pytest.raises(gk.InputError, match=match):
        gk.read_samples(source, **{"value": "ph", **options})


def raster(name, values=None, transform=CELLS, crs=UTM, scale=1, offset=0, **profile):
    values = np.ones(SHAPE, "float32") if values is None else values
    bands = values.reshape(-1, *values.shape[-2:])
    size = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    with rasterio.open(name, "w", transform=transform, crs=crs, **size, **profile) as dataset:
        dataset.write(bands)
        if (scale, offset) != (1, 0):
            dataset.scales, dataset.offsets = [scale] * len(bands), [offset] * len(bands)
    return name


def centres(transform, shape):
    rows, columns = np.indices(shape) + 0.5
    a, b, c, d, e, f = transform[:6]
    return a * columns + b * rows + c, d * columns + e * rows + f


def at_centres(transform, shape, crs=UTM):
    """The clean fit's prediction at each cell's centre, reached without any of the code for grids."""
    x, y = centres(transform, shape)
    points = gpd.GeoSeries.from_xy(x.ravel(), y.ravel(), crs=crs).to_crs(UTM)
    return clean_fit().predict_points(points)["prediction"].to_numpy().reshape(shape)


def mapped(source=SOIL, **options):
    """The profile and the predictions of the GeoTIFF that `krige` writes."""
    gk.krige(source, **{"value": "ph", "model": PH_MODEL, **options}, output="map.tif", overwrite=True)
    with rasterio.open("map.tif") as dataset:
        return dataset.profile, dataset.read(1)


def assert_same_map(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)


def contents(folder):
    return {each.name: each.is_file() and each.read_bytes() for each in Path(folder).iterdir()}
