"""GeoTIFF, NetCDF and the Dataset hold the same map in the same place."""

import json

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from pyproj import CRS

import geokrige_gis as gk
from tests.io.helpers import (
    CELLS,
    COARSE,
    NORTH,
    SHAPE,
    UTM,
    WEST,
    assert_same_map,
    at_centres,
    clean_fit,
    contents,
    raster,
)
from tests.support import FIELDS, PH_MODEL, SOIL

GRIDS = {
    "plain": (CELLS, UTM),
    "south-up": (Affine(100, 0, WEST, 0, 50, NORTH - 900), UTM),
    "rotated": (Affine(80, 30, WEST, 30, -80, NORTH - 200), UTM),
    "degrees": (Affine(0.001, 0, 147.33, 0, -0.001, -35.053), "EPSG:4326"),
    "custom": (Affine(100, 0, -600, 0, -100, 400), "+proj=aeqd +lon_0=147.335 +lat_0=-35.057 +datum=WGS84"),
}


def assert_placed(surface, transform, crs):
    assert surface.rio.transform().almost_equals(transform, precision=1e-8)
    assert CRS(surface.rio.crs).equals(crs, ignore_axis_order=True)
    assert_same_map(surface["prediction"], at_centres(transform, SHAPE, crs))


def test_the_layout_and_tags_of_a_geotiff():
    gk.krige(SOIL, **COARSE, exceed=6.5, output="ph.tif")
    with rasterio.open("ph.tif") as dataset:
        assert dataset.descriptions == ("prediction", "std_error", "prob_above_6.5")
        assert set(dataset.dtypes) == {"float32"} and np.isnan(dataset.nodata)
        assert dataset.profile["tiled"] and dataset.profile["compress"] == "deflate" and not dataset.overviews(1)
        assert (dataset.tags()["formula"], dataset.tags()["version"]) == (PH_MODEL, gk.__version__)
        assert json.loads(dataset.tags()["options"])["cell_size"] == 100
        assert_same_map(dataset.read(2), clean_fit().predict(gk.Grid(CELLS, 12, 9, UTM))["std_error"])


def test_a_large_geotiff_has_overviews_that_ignore_nodata():
    values = np.add.outer(np.zeros(8), np.arange(2100.0))
    values[0] = np.nan
    gk.write_raster(xr.DataArray(values, coords={"y": -np.arange(8.0), "x": np.arange(2100.0)}), "wide.tif")
    with rasterio.open("wide.tif") as dataset, rasterio.open("wide.tif", overview_level=0) as overview:
        assert dataset.overviews(1) == [2, 4, 8]
        np.testing.assert_array_equal(dataset.read(1), values)
        np.testing.assert_array_equal(overview.read(1)[0], np.arange(0.5, 2100, 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Transform that is non-rectilinear", "ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", GRIDS)
def test_every_form_of_the_map_is_georeferenced(name):
    transform, crs = GRIDS[name]
    template = raster("t.tif", transform=transform, crs=crs)
    surface = clean_fit().predict(template)
    assert_placed(surface, transform, crs)
    gk.krige(SOIL, value="ph", model=PH_MODEL, template=template, output="streamed.nc")
    gk.write_raster(surface, "written.nc")
    surface.to_netcdf("by_xarray.nc")
    for path in "streamed.nc", "written.nc", "by_xarray.nc":
        with xr.open_dataset(path, decode_coords="all") as stored:
            assert_placed(stored, transform, crs)
            assert stored.attrs["formula"] == PH_MODEL
    gk.write_raster(surface, "written.tif")
    with rioxarray.open_rasterio("written.tif", band_as_variable=True) as stored:
        assert_placed(stored.rename(band_1="prediction"), transform, crs)


@pytest.mark.parametrize("name", GRIDS)
def test_gdal_puts_the_netcdf_in_the_right_place(name):
    transform, crs = GRIDS[name]
    gk.write_raster(clean_fit().predict(raster("t.tif", transform=transform, crs=crs)), "ph.nc")
    with rasterio.open("netcdf:ph.nc:prediction") as dataset:
        assert_same_map(dataset.read(1), at_centres(dataset.transform, SHAPE, dataset.crs))


@pytest.mark.parametrize("name", ["plain", "rotated"])
@pytest.mark.parametrize(
    "part",
    [{"x": slice(3, 9), "y": slice(2, None)}, {"x": slice(None, None, 2), "y": slice(None, None, -1)}, {"x": [4]}],
    ids=["cropped", "thinned and flipped", "one column"],
)
def test_part_of_a_surface_is_written_where_it_belongs(name, part):
    surface = clean_fit().predict(raster("t.tif", transform=GRIDS[name][0]))
    gk.write_raster(surface["prediction"].isel(part).transpose(), "part.tif")
    with rasterio.open("part.tif") as dataset:
        assert dataset.descriptions == ("prediction",)
        assert_same_map(dataset.read(1), at_centres(dataset.transform, dataset.shape, dataset.crs))


def test_a_surface_that_is_no_grid_is_refused():
    surface = clean_fit().predict(raster("t.tif"))
    for given in surface.isel(x=[0, 1, 5]), surface.isel(x=0), surface.drop_vars(list(surface)), np.ones((2, 2)):
        with pytest.raises(gk.InputError):
            gk.write_raster(given, "ph.tif")


@pytest.mark.parametrize(
    ("crs", "files"),
    [
        ("+proj=eqearth +lon_0=147 +datum=WGS84", {"ph.tif", "ph.tif.aux.xml"}),
        ("+proj=utm +zone=55 +south +ellps=aust_SA +towgs84=-100,-20,110", {"ph.tif"}),
    ],
    ids=["no GeoTIFF keys", "own datum shift"],
)
def test_an_unusual_crs_is_not_lost(crs, files):
    gk.krige(SOIL, **COARSE, template=gpd.read_file(FIELDS).to_crs(crs), output="ph.tif")
    assert set(contents(".")) == files
    with rasterio.open("ph.tif") as dataset:
        found, expected = dataset.read(1), at_centres(dataset.transform, dataset.shape, dataset.crs.to_wkt())
    assert_same_map(found[np.isfinite(found)], expected[np.isfinite(found)])
