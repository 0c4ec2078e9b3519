"""Cokriging under a known model, against gstat and against dense algebra."""

import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige_gis as gk
from tests.support import ORIGIN, areas, dense_log_likelihood, distance_in_errors, layer
from tests.truth.cokriging import FORMULA, NUGGET, Survey, measured

pytestmark = pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")
TARGETS = np.random.default_rng(1).uniform(0, 1000, (30, 2))
SQUARE = areas(shapely.box(300, 300, 600, 600))
NODES = 300 + 7.5 * (np.indices((40, 40)).reshape(2, -1).T + 0.5)


def fitted(survey, **options):
    return gk.fit(survey.layer, value="lab", secondary="sensor", **{"model": FORMULA} | options)


@pytest.fixture(scope="module")
def small():
    return (survey := Survey()), fitted(survey)


@pytest.fixture(scope="module")
def large():
    return (survey := Survey(primary=80, sites=2400, alone=30)), fitted(survey)


def as_table(mean, covariance, noise=0.0):
    return {"prediction": mean, "std_error": np.sqrt(covariance.diagonal() + noise)}


def test_gstat(meuse, reference):
    cells = pd.read_csv(reference / "meuse_cells.csv").query("case == 'cokriging'")
    samples = meuse.assign(log_zinc=meuse["log_zinc"][::3], log_copper=np.log(meuse["copper"]))
    formula = "nugget([[0.05, 0.04], [0.04, 0.06]]) + spherical(variance=[[0.59, 0.35], [0.35, 0.24]], scale=897)"
    found = gk.fit(samples, value="log_zinc", secondary="log_copper", model=formula).predict_points(cells[["x", "y"]])
    np.testing.assert_allclose(found["prediction"], cells["prediction"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["std_error"] ** 2, cells["variance"], rtol=0, atol=1e-6)


def test_a_separable_model_at_shared_sites_is_plain_kriging():
    survey = Survey(primary=60, sites=60, alone=0)
    joint = fitted(survey, model="nugget([[0.1, 0.8], [0.8, 10]]) + spherical(variance=[[1, 8], [8, 100]], scale=400)")
    plain = gk.fit(survey.layer, value="lab", model="nugget(0.1) + spherical(variance=1, scale=400)")
    assert distance_in_errors(joint.predict_points(layer(TARGETS)), plain.predict_points(layer(TARGETS))) < 1e-7
    for scheme in {}, {"folds": 5}, {"neighbors": 59}:
        scores = joint.cross_validate(**scheme)
        assert scores.rmse == pytest.approx(scores.rmse_without_secondary, rel=1e-7)


def test_every_variable_and_the_likelihood(small):
    survey, fit = small
    found = fit.predict_points(layer(TARGETS), all_variables=True)
    assert distance_in_errors(found, as_table(*survey.cokrige(TARGETS), NUGGET[0, 0])) < 1e-6
    sensor = {name: found[f"sensor_{name}"] for name in ("prediction", "std_error")}
    assert distance_in_errors(sensor, as_table(*survey.cokrige(TARGETS, 1), NUGGET[1, 1])) < 1e-6
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(survey.matrix, survey.values, survey.design, True))


def test_exact_mode_honours_samples_and_shares_a_secondarys_nugget(small):
    survey, fit = small
    found = fit.predict_points(survey.layer, nugget_mode="exact")
    np.testing.assert_allclose(found["prediction"][:40], survey.values[:40])
    assert distance_in_errors(found[40:], as_table(*survey.cokrige(survey.points[70:], 0, measured))) < 1e-6


def test_leave_one_out_keeps_a_secondary_that_has_sites_of_its_own(small):
    survey, fit = small
    left_out = [survey.cokrige(survey.points[[row]], 0, measured, np.arange(190) != row) for row in range(40)]
    expected = as_table(np.ravel([each[0] for each in left_out]), np.diag(np.ravel([each[1] for each in left_out])))
    assert distance_in_errors(fit.cross_validate().points, expected) < 1e-6
    assert distance_in_errors(fit.cross_validate(folds=40).points, expected) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("which", ["small", "large"])
def test_polygon_and_cell_averages(which, request):
    survey, fit = request.getfixturevalue(which)
    mean, errors = survey.cokrige(NODES)
    expected = {"prediction": [mean.mean()], "std_error": [errors.mean() ** 0.5]}
    assert distance_in_errors(fit.predict_blocks(SQUARE), expected) < (0.02 if which == "small" else 0.1)
    cell = gk.Grid.from_extent((*(ORIGIN + 300), *(ORIGIN + 330)), cell_size=30, crs=32631)
    mean, errors = survey.cokrige(300 + (NODES - 300) / 10)
    expected = {"prediction": [[mean.mean()]], "std_error": [[errors.mean() ** 0.5]]}
    assert distance_in_errors(fit.predict(cell, support="cell"), expected) < 0.1


@pytest.mark.slow
def test_a_dense_secondary_does_not_crowd_out_the_primary(large):
    survey, fit = large
    targets = np.random.default_rng(2).uniform(0, 1000, (300, 2))
    expected = as_table(*survey.cokrige(targets), NUGGET[0, 0])
    assert distance_in_errors(fit.predict_points(layer(targets), neighbors="all"), expected) < 1e-6
    assert distance_in_errors(fit.predict_points(layer(targets)), expected) < 0.1
    assert distance_in_errors(fit.predict_points(layer(targets), neighbors=40), expected) < 0.36
    assert distance_in_errors(fit.cross_validate().points, fit.cross_validate(neighbors="all").points) < 0.09


def test_a_place_with_no_sample_near_enough_is_nodata(small):
    found = small[1].predict_points(layer([[500, 500], [1400, 500]]), max_distance=200)
    assert found["prediction"].isna().tolist() == [False, True]


@pytest.mark.slow
def test_simulations_are_joint(small):
    survey, fit = small
    count, targets = 2500, np.array([[500.0, 500], [520, 510], [0, 1000]])
    found = fit.simulate_points(layer(targets), realizations=count, all_variables=True)
    draws = np.vstack([found.filter(regex=f"^{name}simulation").to_numpy() for name in ("", "sensor_")])
    mean, errors = survey.cokrige(np.vstack([targets, targets]), np.repeat([0, 1], 3), measured)
    deviations = np.sqrt(errors.diagonal())
    assert np.abs((draws.mean(axis=1) - mean) / deviations).max() < 4 / count**0.5
    assert np.abs((np.cov(draws) - errors) / np.outer(deviations, deviations)).max() < 5 / count**0.5


def test_lognormal_polygon_means_have_their_closed_form(small):
    survey, _ = small
    samples = survey.layer.assign(lab=np.exp(survey.layer["lab"]))
    fit = gk.fit(samples, value="lab", secondary="sensor", transform="log", secondary_transform="none", model=FORMULA)
    mean, errors = survey.cokrige(NODES)
    expected = np.exp(mean + (errors.diagonal() + NUGGET[0, 0]) / 2) / len(mean)
    found = fit.predict_blocks(SQUARE)
    assert found["prediction"][0] == pytest.approx(expected.sum(), rel=0.005)
    assert found["std_error"][0] == pytest.approx(np.sqrt(expected @ np.expm1(errors) @ expected), rel=0.03)


def test_a_fold_that_holds_all_of_a_secondary_is_left_unscored():
    samples = layer(
        [[0, 0], [10, 0], [900, 0], [910, 0], [900, 900]], lab=[1, 2, 3, 5, 4], sensor=[7, 9, *[np.nan] * 3]
    )
    scores = gk.fit(samples, value="lab", secondary="sensor", model=FORMULA).cross_validate(block_size=500)
    assert scores.count == 3
    assert scores.warnings == (
        "2 samples could not be scored: too few samples of a secondary variable remain to determine its trend.",
    )
