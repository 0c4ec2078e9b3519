"""Rasters and shapes that are given as objects serve as their files do."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from rasterio.vrt import WarpedVRT

import geokrige_gis as gk
from geokrige_gis.options import KrigeOptions
from geokrige_gis.signatures import options_of
from tests.support import ELEVATION, FIELDS, PH_MODEL, ROOT, SOIL

STACK = ROOT / "sample_layers" / "stack.tif"
FORMS = {
    "rioxarray": rioxarray.open_rasterio,
    "masked": lambda path: rioxarray.open_rasterio(path, masked=True),
    "lazy": lambda path: rioxarray.open_rasterio(path, chunks=64),
    "Dataset": lambda path: rioxarray.open_rasterio(path, band_as_variable=True),
    "transposed": lambda path: rioxarray.open_rasterio(path).transpose("x", "y", "band"),
    "rasterio": rasterio.open,
    "warped": lambda path: WarpedVRT(rasterio.open(path)),
}


@pytest.fixture(scope="module")
def fit():
    return gk.fit(SOIL, value="ph", model=PH_MODEL)


@pytest.mark.parametrize("form", FORMS)
def test_as_a_template_a_covariate_and_a_stack(form):
    def mapped(opened):
        covariates = {"height": opened(ELEVATION)}
        alone = gk.fit(SOIL, value="ph", model=PH_MODEL, covariate=covariates).predict(opened(ELEVATION))
        return alone, gk.fit(SOIL, value="ph", model=PH_MODEL, covariate={"s": opened(STACK)}).log_likelihood

    (found, height), (expected, true_height) = mapped(FORMS[form]), mapped(str)
    xr.testing.assert_allclose(found, expected)
    assert found.rio.crs == "EPSG:32755" and height == pytest.approx(true_height)


@pytest.mark.parametrize("form", ["rioxarray", "rasterio", "warped"])
def test_as_a_map_for_zones(form):
    found, expected = (gk.zones(source, limits=212).polygons for source in (FORMS[form](ELEVATION), ELEVATION))
    np.testing.assert_allclose(found["area"], expected["area"])


def test_our_own_result_is_a_template_and_a_mask(fit):
    first = fit.predict(FIELDS, cell_size=20)
    xr.testing.assert_allclose(fit.predict(first), first)
    xr.testing.assert_allclose(
        fit.predict(first["prediction"][5:20, ::2]), first.isel(y=slice(5, 20), x=slice(0, None, 2))
    )
    acid = first["prediction"] < 6
    np.testing.assert_array_equal(fit.predict(first, mask=acid)["prediction"].notnull(), acid)


def test_a_plain_array_in_longitude_and_latitude(fit):
    west, south, east, north = gpd.read_file(FIELDS).to_crs(4326).total_bounds
    axes = {"lat": np.linspace(south, north, 8), "lon": np.linspace(west, east, 9)}
    found = fit.predict(xr.DataArray(np.ones((8, 9)), axes))
    corner = gpd.GeoSeries.from_xy([east], [south], crs=4326)
    assert float(found["prediction"][0, -1]) == pytest.approx(fit.predict_points(corner)["prediction"][0])


def test_geometries_are_masks_and_blocks(fit):
    fields = gpd.read_file(FIELDS)
    expected = fit.predict_blocks(fields)["prediction"]
    for shapes in fields.geometry, list(fields.geometry), fields.geometry.to_numpy(), fields.geometry[0]:
        found = fit.predict_blocks(shapes)["prediction"]
        np.testing.assert_allclose(found, expected[: len(found)])
    where = {"cell_size": 10, "extent": (530_000, 6_120_000, 531_200, 6_121_000)}
    xr.testing.assert_allclose(fit.predict(mask=fields.geometry[0], **where), fit.predict(mask=fields[:1], **where))


def test_an_open_raster_is_never_replaced(here):
    (here / "own.tif").write_bytes(ELEVATION.read_bytes())
    with rasterio.open("own.tif") as template, pytest.raises(gk.InputError, match="is an input"):
        gk.krige(SOIL, value="ph", template=template, output="own.tif", overwrite=True)


@pytest.mark.parametrize(
    "wrong", [object(), np.ones((3, 3)), pd.DataFrame({"a": [1]}), xr.DataArray([1.0, 2])], ids=type
)
def test_a_wrong_type_gets_our_own_error(here, wrong):
    for name in options_of(KrigeOptions).keys() - {"scheduler"}:
        try:
            gk.krige(SOIL, **{"value": "ph", "model": PH_MODEL, "cell_size": 300, "output": "a.tif", name: wrong})
        except gk.GeoKrigeError:
            continue
        # Two numbers are a list like any other.
        assert isinstance(wrong, xr.DataArray), name
        (here / "a.tif").unlink()


def test_results_show_themselves_in_a_notebook(here):
    samples = gpd.read_file(SOIL).rename(columns={"ph": "<b>ph"})
    result = gk.krige(samples, value="<b>ph", model=PH_MODEL, cell_size=50, output="ph.tif")
    for shown in result, result.fit, result.fit.cross_validate():
        page = shown._repr_html_()
        assert "Verdict</th>" in page and "&lt;b&gt;ph" in page and "<b>" not in page
    assert "<img src='data:image/png" in result._repr_html_()
