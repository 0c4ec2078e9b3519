"""Against the answers of R's gstat for the Meuse survey."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from tests.support import MEUSE_MODEL

CASES = {
    "ordinary": ({}, {}),
    "simple": ({"mean": 5.9}, {}),
    "nearest_20": ({}, {"neighbors": 20}),
    "filtered": ({}, {"nugget_mode": "filter"}),
    "quadratic_trend": ({"trend": "quadratic"}, {}),
    "nested": (
        {"model": "nugget(0.04) + gaussian(variance=0.4, scale=700) + exponential(variance=0.2, scale=150)"},
        {},
    ),
    "matern_anisotropic": (
        {"model": "nugget(0.06) + matern(variance=0.6, scale=400, smoothness=0.8, azimuth=35, ratio=0.4)"},
        {},
    ),
    "power": ({"model": "nugget(0.03) + power(slope=0.003, exponent=0.8)"}, {}),
    "external_drift": (
        {"model": "nugget(0.05) + exponential(variance=0.17, scale=300)", "covariate": "dist", "factor": "ffreq"},
        {},
    ),
}


def cells_of(reference, case):
    table = pd.read_csv(reference / "meuse_cells.csv").query("case == @case")
    cells = gpd.GeoDataFrame(table[["dist", "ffreq"]], geometry=gpd.points_from_xy(table.x, table.y), crs=28992)
    return table, cells


def on_cells(surface, table):
    return surface.sel(x=table.x.to_xarray(), y=table.y.to_xarray())


def assert_agrees(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found["prediction"], expected["prediction"], atol=tolerance, rtol=0)
    np.testing.assert_allclose(found["std_error"] ** 2, expected["variance"], atol=tolerance, rtol=0)


@pytest.mark.parametrize("case", CASES)
def test_points(meuse, reference, case):
    table, cells = cells_of(reference, case)
    fit = gk.fit(meuse, value="log_zinc", **{"model": MEUSE_MODEL, **CASES[case][0]})
    assert_agrees(fit.predict_points(cells, **CASES[case][1]), table)


@pytest.mark.parametrize("case", [name for name in CASES if name != "external_drift"])
def test_the_template_grid(meuse, data, reference, case):
    table = cells_of(reference, case)[0]
    fit = gk.fit(meuse, value="log_zinc", **{"model": MEUSE_MODEL, **CASES[case][0]})
    assert_agrees(on_cells(fit.predict(data / "meuse_dist.tif", **CASES[case][1]), table), table)


def test_cell_averages(meuse, data, reference):
    table = cells_of(reference, "cell_average")[0]
    surface = gk.fit(meuse, value="log_zinc", model=MEUSE_MODEL).predict(data / "meuse_dist.tif", support="cell")
    assert_agrees(on_cells(surface, table), table, 2e-3)
    np.testing.assert_allclose(on_cells(surface, table)["std_error"], table["variance"] ** 0.5, atol=2e-3)


def test_polygon_averages(meuse, data, reference):
    expected = pd.read_csv(reference / "meuse_blocks.csv")
    fit = gk.fit(meuse, value="log_zinc", model=MEUSE_MODEL)
    found = pd.concat(
        [fit.predict_blocks(data / f"meuse_{name}.gpkg") for name in ("zones", "area")], ignore_index=True
    )
    assert list(found["name"]) == list(expected["name"])
    assert (abs(found["prediction"] - expected["prediction"]) < 0.02 * expected["std_error"]).all()
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.01)


def test_leave_one_out(meuse, reference):
    found = gk.fit(meuse, value="log_zinc", model=MEUSE_MODEL).cross_validate().points
    assert_agrees(found, pd.read_csv(reference / "meuse_leave_one_out.csv"))
