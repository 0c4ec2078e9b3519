"""Rasters in every form, as templates and as covariates."""

from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
import rioxarray
from affine import Affine

import geokrige_gis as gk
from geokrige_gis.io.rasters.raster_reader import Raster
from geokrige_gis.io.sources import FileSource
from tests.io.helpers import (
    CELLS,
    NORTH,
    SHAPE,
    UTM,
    WEST,
    assert_same_map,
    assert_warned,
    at_centres,
    centres,
    mapped,
    raster,
    soil_frame,
)
from tests.support import PH_MODEL, SOIL

HEIGHTS = np.random.default_rng(1).integers(400, 480, SHAPE) / 2
HOLE = np.zeros(SHAPE, bool)
HOLE[0, 0] = True
ROTATED = Affine(80, 30, WEST, 30, -80, NORTH - 200)
TEMPLATES = {
    "plain": (CELLS, UTM),
    "south-up": (Affine(100, 0, WEST, 0, 100, NORTH - 900), UTM),
    "non-square": (Affine(90, 0, WEST, 0, -35, NORTH), UTM),
    "rotated": (ROTATED, UTM),
    "degrees": (Affine(0.001, 0, 147.33, 0, -0.001, -35.053), "EPSG:4326"),
    "Web Mercator": (Affine(120, 0, 16_400_700, 0, -120, -4_171_100), "EPSG:3857"),
    "next zone": (Affine(100, 0, -17_300, 0, -100, 6_106_300), "EPSG:32756"),
}


def holed(values, filler, dtype):
    return np.where(HOLE, filler, values).astype(dtype)


def converted(name, driver):
    rasterio.shutil.copy(raster("source.tif", holed(HEIGHTS, -9999, "float32"), nodata=-9999), name, driver=driver)
    return name


FORMS = {
    "NaN": lambda: raster("r.tif", holed(HEIGHTS, np.nan, "float32"), nodata=np.nan),
    "undeclared NaN": lambda: raster("r.tif", holed(HEIGHTS, np.nan, "float64")),
    "lowest float": lambda: raster("r.tif", holed(HEIGHTS, np.finfo("float32").min, "float32")),
    "scaled integers": lambda: raster(
        "r.tif", holed(2 * (HEIGHTS - 200), 255, "uint8"), nodata=255, scale=0.5, offset=200
    ),
    "no CRS": lambda: raster("r.tif", holed(HEIGHTS, np.nan, "float32"), crs=None),
    "compound CRS": lambda: raster("r.tif", holed(HEIGHTS, np.nan, "float32"), crs="EPSG:32755+5773"),
    "second band": lambda: raster("r.tif", np.stack([HEIGHTS**2, holed(HEIGHTS, np.nan, float)])) + "|band=2",
    "ASCII grid": lambda: converted("r.asc", "AAIGrid"),
    "NetCDF": lambda: converted("r.nc", "netCDF"),
}


def with_height(source, samples=SOIL):
    return mapped(samples, template=raster("t.tif"), covariate=f"height={source}")[1]


def expected_with_height(heights):
    """With the heights looked up here and given as a column."""
    frame, (x, y) = soil_frame(), centres(CELLS, SHAPE)
    frame["height"] = heights[
        ((NORTH - frame.geometry.y) // 100).astype(int), ((frame.geometry.x - WEST) // 100).astype(int)
    ]
    targets = gk.read_samples(frame, value="ph").to_geodataframe().iloc[[0] * x.size]
    targets = targets.set_geometry(targets.geometry.from_xy(x.ravel(), y.ravel(), crs=UTM).array).assign(
        height=heights.ravel()
    )
    found = gk.fit(frame, value="ph", model=PH_MODEL, covariate="height").predict_points(targets)
    return found["prediction"].to_numpy().reshape(SHAPE)


@pytest.mark.parametrize("name", TEMPLATES)
def test_the_map_keeps_the_templates_cells(name):
    transform, crs = TEMPLATES[name]
    profile, found = mapped(template=raster("t.tif", transform=transform, crs=crs))
    assert (profile["transform"], profile["crs"], found.shape) == (transform, crs, SHAPE)
    assert_same_map(found, at_centres(transform, SHAPE, crs))
    assert np.ptp(found) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_templates_nodata_is_the_mask(form):
    profile, found = mapped(template=FORMS[form]())
    assert (profile["transform"], profile["crs"]) == (CELLS, UTM)
    assert_same_map(found, holed(at_centres(CELLS, SHAPE), np.nan, float))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_covariate_in_each_form(form):
    assert_same_map(with_height(FORMS[form]()), expected_with_height(holed(HEIGHTS, np.nan, float)))


@pytest.mark.parametrize(
    ("values", "transform", "crs"),
    [
        (HEIGHTS[::-1], TEMPLATES["south-up"][0], UTM),
        (HEIGHTS.repeat(4, axis=1), Affine(25, 0, WEST, 0, -100, NORTH), UTM),
        (HEIGHTS.T, Affine(0, 100, WEST, -100, 0, NORTH), UTM),
        (HEIGHTS, Affine(100, 0, WEST, 0, -100, NORTH - 10**7), "EPSG:32655"),
    ],
    ids=["south-up", "non-square", "turned", "another CRS"],
)
def test_a_covariate_on_other_cells(values, transform, crs):
    frame = soil_frame()
    # A sample exactly on the edge of two cells could take either.
    frame = frame.set_geometry(frame.translate(0.01, -0.01))
    expected = with_height(raster("clean.tif", HEIGHTS), frame)
    assert_same_map(with_height(raster("r.tif", values, transform, crs), frame), expected)


def test_scale_and_offset_reach_the_coefficient():
    slopes = [
        gk.fit(SOIL, value="ph", model=PH_MODEL, covariate={"height": FORMS[form]()}).coefficients["height"].estimate
        for form in ("NaN", "scaled integers")
    ]
    assert slopes[0] == pytest.approx(slopes[1])


def test_a_raster_with_no_crs_is_pointed_out():
    assert_warned(
        gk.krige(SOIL, value="ph", model=PH_MODEL, template=FORMS["no CRS"](), output="m.tif"), "no CRS for 'r.tif'"
    )


def test_a_covariate_of_several_bands_is_a_stack_or_a_choice():
    source = raster("r.tif", np.stack([HEIGHTS, HEIGHTS]))
    np.testing.assert_allclose(with_height(source), with_height(source + "|band=1"))
    with pytest.raises(gk.InputError, match="no band 3"):
        with_height(source + "|band=3")


def test_undeclared_nodata_in_a_covariate_is_named():
    with pytest.raises(gk.InputError, match="-9999"):
        with_height(raster("r.tif", holed(HEIGHTS, -9999, "float32")))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_unusable_rasters_get_a_message():
    Path("cut.tif").write_bytes(Path(raster("r.tif", HEIGHTS)).read_bytes()[:-300])
    for source, message in ("cut.tif", "cannot be read"), (raster("photo.tif", transform=None, crs=None), "not georef"):
        with pytest.raises(gk.InputError, match=message):
            mapped(template=source)


def test_a_factor_from_a_raster_and_from_labels_in_two_cases():
    classes = raster("classes.tif", (np.indices(SHAPE)[1] // 4).astype("uint8"))
    assert list(gk.fit(SOIL, value="ph", model=PH_MODEL, factor={"soil": classes}).coefficients)[1:] == [
        "soil[1]",
        "soil[2]",
    ]
    frame = soil_frame().assign(soil=(["Loam", "loam", "Clay"] * 60)[:173])
    assert_warned(gk.fit(frame, value="ph", model=PH_MODEL, factor="soil"), "only in letter case: Loam, loam")


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1), slice(2, None), slice(6, 0, -2)], ids=str)
@pytest.mark.parametrize("name", ["plain", "south-up"])
def test_a_netcdf_is_read_by_its_axes_whatever_its_geotransform_says(name, rows):
    with rioxarray.open_rasterio(raster("t.tif", HEIGHTS, TEMPLATES[name][0])) as whole:
        part = whole.squeeze(drop=True).isel(y=rows).rio.write_coordinate_system().load()
    part.rename("height").to_netcdf("h.nc")
    x, y = np.meshgrid(part["x"], part["y"])
    found = Raster.open(FileSource.parse("h.nc")).at(np.column_stack([x.ravel(), y.ravel()]))
    np.testing.assert_array_equal(found, part.to_numpy().ravel())
