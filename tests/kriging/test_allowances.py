"""Patches and levelling off: against integration, and alike in points, cells, polygons and realisations."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import geokrige_gis as gk
from geokrige_gis.response.transform import Transform
from tests.support import ROOT, Matern, areas, layer, survey
from tests.truth.hot_spots import strip_beside_a_source

DUMP = ROOT / "sample_layers" / "dump.csv"
SPOT = pd.read_csv(DUMP).nlargest(1, "lead")


@pytest.fixture(scope="module")
def lead():
    return gk.fit(DUMP, value="lead")


def around_the_spot(half):
    x, y = SPOT.iloc[0][["x", "y"]]
    return gk.Grid.from_extent((x - half, y - half, x + half, y + half), cell_size=5, crs=32755)


@pytest.mark.slow
@pytest.mark.parametrize("power", [0.0, 0.25, 0.5, 0.7])
@pytest.mark.parametrize("upper", [np.inf, 130.0])
def test_a_tapered_transform_has_the_moments_of_plain_integration(power, upper):
    transform = Transform(power, 20.0, True, 0.0, upper, knee=90.0)
    knee = float(transform.forward(np.array(90.0)))
    means, deviations = np.array([[0, 10], [knee, 0.01], [knee, 15], [knee - 20, 40], [3 * knee, 20]]).T
    z = np.linspace(-9, 9, 400_001)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    values = transform.backward(means[:, None] + deviations[:, None] * z)
    expected = values @ weights
    found = transform.moments(means, deviations**2)
    np.testing.assert_allclose(found[0], expected, rtol=1e-5)
    np.testing.assert_allclose(found[1], (values - expected[:, None]) ** 2 @ weights, rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(transform.backward(transform.forward(np.array([5, 90, 120.0]))), [5, 90, 120])


@pytest.mark.slow
def test_a_lone_extreme_is_named_and_is_no_wild_reading(lead):
    treatment = lead.to_dict()["treatment"]
    assert (treatment["noise"], treatment["wild_readings"]) == ("gaussian", 0)
    assert treatment["extreme_rows"] == [SPOT.index[0] + 2]
    assert any("1450 at line" in each and "kept in the map" in each for each in lead.warnings)


def test_the_formula_alone_gives_the_patch_again(lead):
    grid = around_the_spot(100)
    again = gk.fit(DUMP, value="lead", model=lead.formula).predict(grid)
    np.testing.assert_allclose(again["prediction"], lead.predict(grid)["prediction"], rtol=1e-3)


def test_the_exact_mode_gives_the_extreme_itself(lead):
    found = lead.predict_points(SPOT, nugget_mode="exact").iloc[0]
    assert (found["prediction"], found["std_error"]) == pytest.approx((1450, 0), abs=0.5)


def test_realisations_have_the_predicted_moments_chances_and_quantiles(lead):
    near = pd.concat([SPOT.assign(x=SPOT["x"] + each) for each in (3, 20, 45)])[["x", "y", "EPSG"]]
    found = lead.predict_points(near, exceed=400, quantile=0.8)
    draws = lead.simulate_points(near, realizations=1000).filter(like="simulation").to_numpy()
    assert (np.abs(draws.mean(axis=1) - found["prediction"]) < 0.12 * found["std_error"]).all()
    np.testing.assert_allclose(draws.std(axis=1), found["std_error"], rtol=0.2)
    np.testing.assert_allclose((draws > 400).mean(axis=1), found["prob_above_400"], atol=0.05)
    np.testing.assert_allclose((found["quantile_0.8"].to_numpy() > draws.T).mean(axis=0), 0.8, atol=0.05)


@pytest.mark.slow
def test_a_cell_and_a_polygon_average_the_map_of_a_patch(lead):
    grid = around_the_spot(120)
    mean = float(lead.predict(grid)["prediction"].mean())
    whole = gk.Grid.from_extent(grid.bounds, cell_size=40, crs=32755)
    assert float(lead.predict(whole, support="cell")["prediction"].mean()) == pytest.approx(mean, rel=0.01)
    square = lead.samples.to_geodataframe().iloc[:1].set_geometry([shapely.box(*grid.bounds)], crs=32755)
    found = lead.predict_blocks(square).iloc[0]
    assert found["prediction"] == pytest.approx(mean, rel=0.01)
    spread = lead.simulate_statistic(np.mean, grid, realizations=300).std()
    assert 0.9 * spread < found["std_error"] < 2 * spread


@pytest.mark.slow
def test_a_patch_stops_at_a_barrier():
    points, field = survey(80, Matern(scale=200), seed=2)
    points[0] = 490, 500
    values = np.append(900, 40 + 5 * field[1:])
    wall = areas(shapely.LineString([(500, -50), (500, 1050)]))
    found = gk.fit(layer(points, z=values), value="z", barriers=wall).predict_points(layer([[490, 500], [503, 500]]))
    assert found["prediction"][0] > 700
    assert found["prediction"][1] < 60


@pytest.mark.slow
def test_a_map_that_levels_off_has_the_mean_of_its_polygon_and_of_its_realisations():
    points, values = strip_beside_a_source(1)
    fit = gk.fit(layer(points, z=values), value="z")
    square = areas(shapely.box(*points.min(axis=0), *points.max(axis=0)))
    grid = gk.Grid.from_template(square, cell_size=20)
    mean = float(fit.predict(grid)["prediction"].mean())
    assert fit.predict_blocks(square)["prediction"][0] == pytest.approx(mean, rel=0.03)
    assert fit.simulate_statistic(np.nanmean, grid, realizations=200).mean() == pytest.approx(mean, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"transform": "log"}, {"time": "day"}], ids=["default", "log", "time"])
def test_a_covariate_beyond_its_range_levels_off_with_a_larger_error_and_a_warning(more):
    points, field = survey(60, seed=3)
    height = np.random.default_rng(3).uniform(0, 10, 60)
    samples = layer(points, z=np.exp(0.2 * height + 0.1 * field), height=height, day=np.arange(60) % 3)
    fit = gk.fit(samples, value="z", covariate="height", **more)
    with pytest.warns(gk.GeoKrigeWarning, match="'height' is beyond its sampled range.* 50% of the points"):
        found = fit.predict_points(layer([[500, 500]] * 2, height=[9.0, 60.0], day=[1, 1]))
    assert found["prediction"][0] < found["prediction"][1] < 2 * samples["z"].max()
    assert found["std_error"][1] > 2.5 * found["std_error"][0]


def test_a_named_model_carries_a_covariate_on_and_says_so():
    points, field = survey(40, seed=3)
    height = np.linspace(0, 10, 40)
    fit = gk.fit(layer(points, z=2 * height + field, height=height), value="z", covariate="height", model="exponential")
    with pytest.warns(gk.GeoKrigeWarning, match="straight line"):
        assert fit.predict_points(layer([[0, 0]], height=[100.0]))["prediction"][0] == pytest.approx(200, rel=0.1)
