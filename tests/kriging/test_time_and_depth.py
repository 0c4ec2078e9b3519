"""Kriging in time and depth against gstat, dense formulas and simulations."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import Spacing, with_spans
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.kriging.neighbourhoods import choice, windows
from geokrige_gis.kriging.neighbourhoods.window_layout import Size
from geokrige_gis.problem.building import build_problem
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation import along_axes
from geokrige_gis.specification.model_options import specify
from tests.support import ROOT, dense_kriging, dense_log_likelihood
from tests.truth import axes as dense

pytestmark = pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")

PLACES = np.array([[120.0, 300.0], [610.0, 480.0], [900.0, 50.0]])
POINTS = pd.DataFrame(PLACES, columns=["x", "y"])
SQUARE = gpd.GeoDataFrame(geometry=[shapely.box(300, 300, 600, 600)])
GSTAT_MODELS = {
    "separable": "nugget(0) + exponential(variance=1.6, scale=300) * time_spherical(scale=5) + "
    "station(0.4) * time_spherical(scale=5)",
    "product_sum": "nugget(0) + exponential(variance=1.5, scale=300) + time_spherical(variance=0.8, scale=5) + "
    "exponential(variance=0.6, scale=300) * time_spherical(scale=5)",
    "metric": "nugget(0.3) + metric_matern(variance=2, scale=200, smoothness=1.5, time_scale=2)",
    "sum_metric": "nugget(0.1) + spherical(variance=0.7, scale=600) + time_exponential(variance=0.4, scale=2) + "
    "metric_spherical(variance=1.2, scale=500, time_scale=4)",
    "solid": "nugget(0.2) + metric_exponential(variance=2, scale=400, azimuth=30, ratio=0.5, depth_scale=4)",
}


def fitted(table, **options):
    return gk.fit(table, **{"value": "v", "crs": "none", "time": "t", "model": dense.formula("time"), **options})


def nodes(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def square_nodes(count):
    return dense.every_pair(nodes(300, 600, count)[:, None], nodes(300, 600, count))


@pytest.fixture(scope="module")
def table():
    return dense.series(12, 14)


@pytest.fixture
def small_windows(monkeypatch):
    monkeypatch.setattr(choice, "MOST_IN_ONE_WINDOW", 100)
    monkeypatch.setattr(windows, "_MOST_FOR_GLOBAL_MEANS", 100)
    monkeypatch.setattr(windows, "_FOR_VARIANCES", Size(60, 120, 60, 0.06))
    monkeypatch.setattr(windows, "_FOR_MEANS", Size(120, 150, 60, 0.25))


@pytest.mark.parametrize("name", GSTAT_MODELS)
def test_a_given_model_agrees_with_gstat(name):
    rows = pd.read_csv(ROOT / "tests" / "truth" / "gstat_space_time.csv")
    targets = rows.dropna(subset=name)
    axis = {"depth" if name == "solid" else "time": "t"}
    fit = gk.fit(rows.dropna(subset="value"), value="value", crs="none", model=GSTAT_MODELS[name], **axis)
    found = fit.predict_points(targets)
    np.testing.assert_allclose(found["prediction"], targets[name], atol=1e-6)
    np.testing.assert_allclose(found["std_error"] ** 2, targets[f"{name}_variance"], atol=1e-6)


def test_maps_and_the_likelihood_match_dense_formulas(table):
    fit = fitted(table)
    surface = fit.predict(gk.Grid.from_extent((0, 0, 1000, 1000), cell_size=125), at_time=[3, 5.5, 20])
    cells = dense.every_pair(surface["y"].to_numpy()[:, None], surface["x"].to_numpy())[:, ::-1]
    mean, errors = dense.kriged(table, dense.every_pair(cells, [3, 5.5, 20]))
    found = surface.transpose("y", "x", ...)
    np.testing.assert_allclose(found["prediction"].to_numpy().ravel(), mean, atol=1e-6)
    np.testing.assert_allclose(found["std_error"].to_numpy().ravel() ** 2, errors.diagonal() + dense.NUGGET, atol=1e-6)
    known = table[["x", "y", "t"]].to_numpy()
    matrix = dense.between(known, known) + dense.NUGGET * np.eye(len(known))
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(matrix, table["v"], np.ones((len(known), 1)), True))


def test_a_change_has_the_error_of_the_difference(table):
    found = fitted(table).predict_points(POINTS, at_time=9, change_from=7)
    mean, errors = dense.kriged(table, dense.every_pair(PLACES, [7, 9]))
    difference = np.kron(np.eye(3), [-1, 1])
    np.testing.assert_allclose(found["change"], difference @ mean, atol=1e-8)
    expected = (difference @ errors @ difference.T).diagonal() + 2 * dense.NUGGET
    np.testing.assert_allclose(found["change_std_error"] ** 2, expected, rtol=1e-6)


def test_an_average_over_a_polygon_and_a_period_matches_dense_integration(table):
    found = fitted(table).predict_blocks(SQUARE, at_time="2/10")
    mean, errors = dense.kriged(table, dense.every_pair(square_nodes(10), nodes(2, 10, 16)))
    assert found["prediction"][0] == pytest.approx(mean.mean(), abs=1e-3)
    assert found["std_error"][0] == pytest.approx(errors.mean() ** 0.5, rel=0.01)


def test_a_metric_model_averages_as_its_points_do(table):
    fit = fitted(table, model=GSTAT_MODELS["metric"])
    found = fit.predict_blocks(SQUARE, at_time="2/6")
    grid = pd.DataFrame(dense.every_pair(square_nodes(6), nodes(2, 6, 8)), columns=["x", "y", "t"])
    assert found["prediction"][0] == pytest.approx(fit.predict_points(grid)["prediction"].mean(), abs=0.01)
    draws = fit.simulate_points(grid, realizations=500, nugget_mode="filter").filter(like="simulation").mean()
    assert found["std_error"][0] == pytest.approx(draws.std(), rel=0.1)


def test_transformed_averages_and_changes_have_their_lognormal_moments(table):
    fit = fitted(table.assign(v=np.exp(table["v"])), transform="log")
    found = fit.predict_points(POINTS[:1], at_time="6/12", change_from=2, nugget_mode="filter").iloc[0]
    mean, errors = dense.kriged(table, dense.every_pair(PLACES[:1], [2, *nodes(6, 12, 32)]))
    expected = np.exp(mean + errors.diagonal() / 2)
    joint = np.outer(expected, expected) * np.expm1(errors)
    for weights, value, error in (
        (np.append(0, np.full(32, 1 / 32)), "prediction", "std_error"),
        (np.append(-1, np.full(32, 1 / 32)), "change", "change_std_error"),
    ):
        assert found[value] == pytest.approx(weights @ expected, rel=1e-6)
        assert found[error] == pytest.approx((weights @ joint @ weights) ** 0.5, rel=0.02)


def test_horizons_are_true_averages_and_totals_are_over_area_and_depth():
    generator = np.random.default_rng(3)
    cores = generator.uniform(0, 1000, (8, 2))
    edges = np.sort(np.column_stack([np.zeros(8), generator.uniform(3, 60, (8, 3))]))
    spans = np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
    table = pd.DataFrame(np.hstack([np.repeat(cores, 3, axis=0), spans]), columns=["x", "y", "top", "bottom"])
    fit = fitted(
        table.assign(v=(values := generator.normal(size=24))),
        time=None,
        depth="top,bottom",
        model=dense.formula("depth"),
    )

    def integrated(places, one, others, other):
        depths = (np.concatenate([nodes(*span, 80) for span in each]) for each in (one, other))
        pairs = dense.terms(places, others, *depths)
        return sum(space * axis.reshape(len(one), 80, -1, 80).mean(axis=(1, 3)) for space, axis in pairs)

    places = table[["x", "y"]].to_numpy()
    matrix = integrated(places, spans, places, spans) + dense.NUGGET * np.eye(24)
    for targets, found in (
        (PLACES[:1], fit.predict_points(POINTS[:1], at_depth="5-45", nugget_mode="filter")),
        (square_nodes(20), fit.predict_blocks(SQUARE, at_depth="5-45")),
    ):
        across = integrated(targets, [(5, 45)], places, spans).mean(axis=0, keepdims=True)
        own = integrated(targets, [(5, 45)], targets, [(5, 45)]).mean()
        mean, error = dense_kriging(matrix, values, np.ones((24, 1)), across, np.ones((1, 1)), own)
        assert found["prediction"][0] == pytest.approx(mean[0], abs=1e-3)
        assert found["std_error"][0] == pytest.approx(error[0, 0] ** 0.5, rel=3e-3)
    assert found["total"][0] == pytest.approx(found["prediction"][0] * 300**2 * 40)
    assert found["total_std_error"][0] == pytest.approx(found["std_error"][0] * 300**2 * 40)


@settings(max_examples=15)
@given(
    st.sampled_from(["exponential(", "spherical(", "gaussian(", "matern(smoothness=1.5, "]),
    st.floats(0.5, 500),
    st.lists(st.floats(1, 40), min_size=2, max_size=5),
)
def test_an_interval_is_the_mean_of_its_parts(family, scale, thicknesses):
    term = parse_formula(f"depth_{family}variance=2, scale={scale})").terms[0]
    along = (replace(term.along[0], thinnest=0.1),)
    covariance = Covariance(Model(0.0, (Structure.from_parameters("", term.given, along),)), 1.0)
    edges = np.cumsum([0, *thicknesses])
    spans = np.vstack([np.column_stack([edges[:-1], edges[1:]]), edges[[0, -1]]])
    sites = Sites.at(with_spans(np.zeros_like(spans), spans))
    matrix = covariance.between(sites, sites)
    np.testing.assert_allclose(np.array(thicknesses) @ matrix[:-1] / edges[-1], matrix[-1], atol=1e-6)
    assert np.linalg.eigvalsh(matrix).min() > -1e-5


def test_a_station_keeps_its_effect_and_the_ground_beside_it_does_not(table):
    shifted = table.assign(v=table["v"] + 5 * (table["station"] == 0))
    fit = fitted(shifted, model=dense.formula("time") + " + station(25)")
    at = shifted[shifted["station"] == 0].iloc[[0, 0]][["x", "y"]] + np.array([[0, 0], [0.01, 0]])
    on, beside = (row for _, row in fit.predict_points(at, at_time=6.5).iterrows())
    assert on["prediction"] - beside["prediction"] > 3
    assert on["std_error"] < 0.4 < 5 < beside["std_error"]
    assert np.ptp(fit.predict_points(at, at_time=6.5, nugget_mode="filter")["prediction"]) < 1e-3


@pytest.mark.parametrize(
    ("axis", "model"),
    [
        (
            {"time": "t"},
            "matern * time_matern + metric_matern + station * time_exponential + gaussian * season(period=9)",
        ),
        ({"depth": "t,end"}, "matern(half_depth=5) * depth_matern + depth_spherical + core(half_depth=3)"),
    ],
)
def test_slopes_of_the_likelihood_match_differences(table, axis, model):
    samples = gk.read_samples(table[::2].assign(end=table["t"] + 0.8), value="v", crs="none", **axis)
    problem = build_problem(samples._survey, specify(samples._survey, {"model": model}))
    data = problem.data
    space = ParameterSpace(
        problem.formula, True, SurveyScales.of(data), spacings=dict.fromkeys(axis, Spacing.of(data)), shrunk=True
    )
    position = np.random.default_rng(0).uniform(-0.5, 0.5, len(space.coordinates))
    with Workers() as workers:
        for likelihood in Likelihood(data, True), Likelihood(data, True, Vecchia.of(data, workers)):
            objective = Objective(likelihood, space, workers)
            moves = 1e-4 * np.eye(len(position))
            slopes = [(objective.value(position + each) - objective.value(position - each)) / 2e-4 for each in moves]
            np.testing.assert_allclose(objective.local(position).gradient, slopes, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("stations", "times"), [(10, 70), (120, 6)])
def test_windows_come_close_to_one_system(small_windows, stations, times):
    fit = fitted(dense.series(stations, times))
    grid = gk.Grid.from_extent((0, 0, 1000, 1000), cell_size=100)
    asked = {"at_time": [times - 2, f"0/{times - 1}"], "change_from": 1}
    for predict, where in (fit.predict, grid), (fit.predict_blocks, SQUARE):
        near, exact = (predict(where, neighbors=each, **asked) for each in ("auto", "all"))
        for value, error in ("prediction", "std_error"), ("change", "change_std_error"):
            assert 0 < np.mean(np.square((near[value] - exact[value]) / exact[error])) ** 0.5 < 0.15
            assert 0.999 < np.min(near[error] / exact[error]) <= np.max(near[error] / exact[error]) < 1.05
    for group in "station", "none":
        near, exact = (fit.cross_validate(neighbors=each, group_by=group).rmse for each in ("auto", "all"))
        assert near == pytest.approx(exact, rel=0.02)


def test_validation_leaves_out_whole_stations(table):
    found = fitted(table).cross_validate().points
    held = table["station"] == 4
    mean, errors = dense.kriged(table[~held], table.loc[held, ["x", "y", "t"]].to_numpy())
    np.testing.assert_allclose(found.loc[held, "prediction"], mean, atol=1e-7)
    np.testing.assert_allclose(found.loc[held, "std_error"] ** 2, errors.diagonal() + dense.NUGGET, rtol=1e-6)


@pytest.mark.parametrize("most_for_cholesky", [2500, 50])
def test_realisations_have_the_kriged_errors_across_times(table, monkeypatch, most_for_cholesky):
    monkeypatch.setattr(along_axes, "MOST_FOR_CHOLESKY", most_for_cholesky)
    fit = fitted(table, model=dense.formula("time") + " + station(0.1) + season(variance=0.2, period=6)")
    draws = fit.simulate_points(POINTS, at_time=[4, "6/16"], realizations=800).filter(like="simulation").to_numpy()
    exact = fit.predict_points(POINTS, at_time=[4, "6/16"], change_from=4)
    assert np.abs((draws.mean(axis=1) - exact["prediction"]) / exact["std_error"]).max() < 0.15
    np.testing.assert_allclose(draws.std(axis=1), exact["std_error"], rtol=0.1)
    np.testing.assert_allclose((draws[3:] - draws[:3]).std(axis=1), exact["change_std_error"][3:], rtol=0.1)


@pytest.mark.slow
def test_the_automatic_model_finds_the_season_and_fills_a_gap():
    wells = pd.read_csv(dense.WELLS)
    hidden = (wells["well"] == "W5") & wells["date"].between("2023-02", "2023-09")
    fit = gk.fit(wells[~hidden][::2], value="nitrate", time="date")
    assert "season" in [each["family"] for each in fit.structures]
    found = fit.predict_points(wells[hidden])
    assert np.mean((found["prediction"] - found["nitrate"]) ** 2) ** 0.5 < 0.5 * wells.loc[hidden, "nitrate"].std()
    again = gk.fit(wells[~hidden][::2].sample(frac=1, random_state=0), value="nitrate", time="date", model=fit.formula)
    np.testing.assert_allclose(again.predict_points(wells[hidden])["prediction"], found["prediction"], rtol=1e-9)


def test_the_variogram_is_that_of_every_pair(table):
    found = gk.variogram(
        table, value="v", crs="none", time="t", model=dense.formula("time"), lag_width=300, max_lag=600
    )
    known = table[["x", "y", "t"]].to_numpy()
    first, second = np.triu_indices(len(table), 1)
    lags = np.abs(known[first] - known[second])
    squares = np.diff(table["v"].to_numpy()[[first, second]], axis=0)[0] ** 2 / 2
    model = 0.75 + dense.NUGGET - dense.between(known, known)[first, second]
    rows = found.table.set_index(["time_lag_upper", "upper"])
    for key, (low, high) in {(1.5, 0): (1, 1), (0.5, 300): (0, 0), (4.5, 600): (3, 4)}.items():
        own = (lags[:, 2] >= low) & (lags[:, 2] <= high) & (np.ceil(np.hypot(*lags.T[:2]) / 300) == key[1] / 300)
        expected = own.sum(), squares[own].mean(), model[own].mean()
        np.testing.assert_allclose(rows.loc[key, ["pairs", "semivariance", "model"]], expected, rtol=1e-7)


SMOOTH = (
    "nugget(0.1) + matern(variance=1, scale=150, smoothness=1.5) + "
    "matern(variance=0.5, scale=100, smoothness=1.5) * {}_exponential(scale={})"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "wanted"),
    [
        (
            "long_holes",
            {"value": "grade", "depth": "top,bottom", "model": SMOOTH.format("depth", 30)},
            {"at_depth": "60-100"},
        ),
        ("many_stations", {"value": "v", "time": "day", "model": SMOOTH.format("time", 3)}, {"at_time": 15}),
    ],
)
def test_a_large_survey_has_no_seams(cases, name, options, wanted):
    fit = gk.fit(cases / "maps" / f"{name}.csv", **options)
    low, high = fit.samples.coordinates.min(axis=0), fit.samples.coordinates.max(axis=0)
    line = pd.DataFrame(np.linspace(low, high, 200), columns=["x", "y"])
    found, exact = (fit.predict_points(line, neighbors=how, **wanted) for how in ("auto", "all"))
    assert not np.array_equal(found["std_error"], exact["std_error"])
    for band in "prediction", "std_error":
        assert np.abs(np.diff(found[band] - exact[band]) / exact["std_error"][1:]).max() < 0.03
