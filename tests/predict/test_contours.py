"""Filled bands agree with their raster, and tile it."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import geokrige_gis as gk
from geokrige_gis.predict.contours import filled_bands
from tests.support import FIELDS, PH_MODEL, SOIL


def test_each_band_has_the_area_of_its_cells(here):
    how = {"value": "ph", "model": PH_MODEL, "template": FIELDS, "cell_size": 2}
    gk.krige(SOIL, **how, output="ph.tif", contours="bands.gpkg", levels=[5.8, 6.3, 6.8], output_crs=4326)
    bands = gpd.read_file("bands.gpkg")
    with rasterio.open("ph.tif") as raster:
        values = raster.read(1)
    ends = [np.nanmin(values), 5.8, 6.3, 6.8, np.nanmax(values)]
    np.testing.assert_allclose(bands[["lower", "upper"]], np.column_stack([ends[:-1], ends[1:]]))
    np.testing.assert_allclose(bands["hectares"], np.histogram(values, ends)[0] * 4e-4, rtol=0.005)
    assert bands.crs == 4326 and bands.is_valid.all()


def test_rings_about_a_peak_have_the_areas_of_circles():
    x, y = np.indices((300, 300)) - 149.5
    _, ring, _ = filled_bands(np.hypot(x, y).astype(np.float32), Affine(1, 0, 0, 0, -1, 0), [50, 100])
    assert shapely.area(ring).sum() == pytest.approx(np.pi * (100**2 - 50**2), rel=1e-3)


@given(arrays(np.float32, (7, 6), elements=st.sampled_from([np.nan, 0.0, 1.0, 1.5, 2.0, 3.0])))
def test_bands_are_valid_and_cover_the_cells_once_even_on_plateaus(values):
    values[0, 0] = 1
    bands = [
        shapely.multipolygons(parts)
        for parts in filled_bands(values, Affine(2, 0, 5e5, 0, -2, 6e6), [1, 2])
        if len(parts)
    ]
    assert shapely.is_valid(bands).all()
    areas = shapely.area(bands).sum(), shapely.union_all(bands).area
    assert areas == pytest.approx([4 * np.isfinite(values).sum()] * 2, abs=1e-5)
