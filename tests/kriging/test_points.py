"""Point predictions against the dense textbook system."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import geokrige_gis as gk
from tests.support import Matern, dense_kriging, layer, ordinary_kriging, survey

MODEL = Matern(scale=150, smoothness=1.5, azimuth=30, ratio=0.5)
POINTS, VALUES = survey(60, MODEL)
TARGETS = np.random.default_rng(1).uniform(0, 1000, (37, 2))


def fitted(points=POINTS, values=VALUES, model=MODEL, **options):
    return gk.fit(layer(points, z=values), value="z", model=model.formula, **options)


def assert_is(found, mean, variance):
    np.testing.assert_allclose(found["prediction"], mean, atol=1e-6)
    np.testing.assert_allclose(found["std_error"] ** 2, variance, atol=1e-6)


@pytest.mark.slow
@given(st.integers(2, 45), st.floats(0.2, 3), st.floats(20, 900), st.floats(0.01, 2))
def test_ordinary_kriging(count, smoothness, scale, nugget):
    model = Matern(1.3, scale, smoothness, nugget, 110, 0.6)
    mean, errors = ordinary_kriging(model, POINTS[:count], VALUES[:count], TARGETS)
    found = fitted(POINTS[:count], VALUES[:count], model).predict_points(layer(TARGETS))
    assert_is(found, mean, errors.diagonal() + nugget)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize(("count", "radius"), [(7, None), (12, 330), ("all", 400)])
def test_nearest_samples_each_have_their_own_system(trend, count, radius):
    found = fitted(trend=trend).predict_points(layer(TARGETS), neighbors=count, max_distance=radius)
    width = 1 if trend == "constant" else 3
    for target, row in zip(TARGETS[:, None], found.itertuples(), strict=True):
        distances = np.hypot(*(POINTS - target).T)
        near = np.argsort(distances)[: None if count == "all" else count]
        near = near[distances[near] <= (radius or np.inf)]
        design = np.column_stack([np.ones(len(near)), POINTS[near] - target])[:, :width]
        mean, error = dense_kriging(
            MODEL.of_samples(POINTS[near]), VALUES[near], design, MODEL(target, POINTS[near]), np.eye(1, width), 1
        )
        assert (row.prediction, row.std_error**2) == pytest.approx((mean[0], error[0, 0] + MODEL.nugget), abs=1e-6)


def test_places_with_no_sample_in_reach_are_counted_and_left_empty():
    with pytest.warns(gk.GeoKrigeWarning, match="1 point with no sample within --max-distance"):
        found = fitted().predict_points(layer([POINTS[0] + 1, [1400, 1400]]), neighbors=5, max_distance=50)
    assert list(found["prediction"].isna()) == [False, True]


def test_a_neighbourhood_too_small_for_the_trend_borrows_the_surveys():
    found = fitted(values=VALUES + 0.5 * POINTS[:, 0], trend="linear").predict_points(layer(TARGETS), neighbors=2)
    assert np.abs(found["prediction"] - 0.5 * TARGETS[:, 0]).max() < 4


def test_nugget_modes_differ_only_as_documented():
    fit, places = fitted(), np.vstack([POINTS[:5], TARGETS])
    mean, errors = ordinary_kriging(MODEL, POINTS, VALUES, places)
    assert_is(fit.predict_points(layer(places), nugget_mode="filter"), mean, errors.diagonal())
    assert_is(fit.predict_points(layer(places)), mean, errors.diagonal() + MODEL.nugget)
    honoured = np.r_[VALUES[:5], mean[5:]], np.r_[np.zeros(5), errors.diagonal()[5:] + MODEL.nugget]
    assert_is(fit.predict_points(layer(places), nugget_mode="exact"), *honoured)


def test_repeated_locations_each_have_their_own_nugget():
    points, values = np.vstack([POINTS, POINTS[:9]]), np.r_[VALUES, VALUES[:9] + 0.4]
    mean, errors = ordinary_kriging(MODEL, points, values, TARGETS)
    fit = fitted(points, values)
    assert_is(fit.predict_points(layer(TARGETS), nugget_mode="filter"), mean, errors.diagonal())
    assert_is(fit.predict_points(layer(POINTS[:9]), nugget_mode="exact"), VALUES[:9] + 0.2, 0)


def test_with_no_nugget_repeats_are_averaged():
    model = Matern(nugget=0.0)
    with pytest.warns(gk.GeoKrigeWarning, match="9 repeated samples were averaged"):
        fit = fitted(np.vstack([POINTS, POINTS[:9]]), np.r_[VALUES, VALUES[:9] + 0.4], model)
    mean, errors = ordinary_kriging(model, POINTS, VALUES + 0.2 * (np.arange(60) < 9), TARGETS)
    assert_is(fit.predict_points(layer(TARGETS)), mean, errors.diagonal())


@pytest.mark.parametrize("mode", ["include", "filter", "exact"])
def test_known_error_variance_is_always_filtered(mode):
    errors, places = np.linspace(0, 1, 60), np.vstack([POINTS[20:25], TARGETS])
    fit = gk.fit(layer(POINTS, z=VALUES, e=errors), value="z", model=MODEL.formula, error_variance="e")
    shared = MODEL.nugget * (places[:, None] == POINTS).all(axis=2) * (mode == "exact")
    prior = MODEL(places, places) + MODEL.nugget * (mode != "filter")
    matrix, ones = MODEL.of_samples(POINTS) + np.diag(errors), np.ones((60, 1))
    mean, covariance = dense_kriging(matrix, VALUES, ones, MODEL(places, POINTS) + shared, ones[: len(places)], prior)
    assert_is(fit.predict_points(layer(places), nugget_mode=mode), mean, covariance.diagonal())


def test_log_transform_gives_the_lognormal_distribution():
    mean, errors = ordinary_kriging(MODEL, POINTS, VALUES, TARGETS)
    truth = stats.lognorm(np.sqrt(errors.diagonal() + MODEL.nugget), scale=np.exp(mean))
    found = fitted(values=np.exp(VALUES), transform="log").predict_points(
        layer(TARGETS), exceed=[1.5, -1], quantile=0.9
    )
    expected = np.column_stack([truth.mean(), truth.std(), truth.sf(1.5), np.ones(37), truth.ppf(0.9)])
    np.testing.assert_allclose(
        found[["prediction", "std_error", "prob_above_1.5", "prob_above_-1", "quantile_0.9"]], expected, atol=1e-6
    )


def test_a_known_mean_is_on_the_transformed_scale():
    weights = np.linalg.solve(MODEL.of_samples(POINTS), MODEL(POINTS, TARGETS))
    found = fitted(values=np.exp(VALUES), transform="log", mean=0.7).predict_points(layer(TARGETS), quantile=0.5)
    np.testing.assert_allclose(np.log(found["quantile_0.5"]), 0.7 + (VALUES - 0.7) @ weights, atol=1e-6)


def test_negative_predictions_from_positive_data_suggest_a_transform():
    values = np.exp(3 * VALUES)
    with pytest.warns(gk.GeoKrigeWarning, match="negative at .* --transform log"):
        fitted(values=values).predict(gk.Grid.from_extent(layer(POINTS).total_bounds, cell_size=25, crs=32631))


def test_zeros_and_negatives_under_a_transform_are_counted():
    with pytest.raises(gk.InputError, match="2 zeros and 1 negative value.*detection limit"):
        fitted(values=np.r_[0, 0, -1, np.exp(VALUES[3:])], transform="log")
    with pytest.raises(gk.InputError, match="has 1 negative value"):
        fitted(values=np.r_[0, 0, -1, np.exp(VALUES[3:])], transform="sqrt")
