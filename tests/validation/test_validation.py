import numpy as np
import pytest
from scipy import stats

import geokrige_gis as gk
from tests.support import Matern, distance_in_errors, layer, ordinary_kriging, survey

MODEL = Matern(scale=200)
POINTS, VALUES = survey(60, MODEL)
SAMPLES = layer(POINTS, z=VALUES)


@pytest.fixture(scope="module")
def fit():
    return gk.fit(SAMPLES, value="z", model=MODEL.formula)


def left_out(held):
    mean, errors = ordinary_kriging(MODEL, POINTS[~held], VALUES[~held], POINTS[held])
    return {"prediction": mean, "std_error": np.sqrt(errors.diagonal() + MODEL.nugget)}


def test_scores_are_their_definitions(fit):
    mean, error = np.array([list(left_out(np.arange(60) == row).values()) for row in range(60)])[..., 0].T
    z, found = (VALUES - mean) / error, fit.cross_validate()
    np.testing.assert_allclose(found.points["z_score"], z, atol=1e-6)
    assert found.rmse == pytest.approx(np.sqrt(np.mean((mean - VALUES) ** 2)))
    assert (found.mae, found.mean_error) == pytest.approx(
        (np.abs(mean - VALUES).mean(), (mean - VALUES).mean()), abs=1e-7
    )
    assert found.coverage_95 == np.mean(np.abs(z) < 1.959964)
    crps = error * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert found.crps == pytest.approx(crps.mean(), rel=5e-4)


def test_crps_under_a_transform_is_the_lognormal_closed_form(fit):
    logs, cdf = fit.cross_validate().points, stats.norm.cdf
    z, sigma = logs["z_score"], logs["std_error"]
    mean = np.exp(logs["prediction"] + sigma**2 / 2)
    expected = np.exp(VALUES) * (2 * cdf(z) - 1) - 2 * mean * (cdf(z - sigma) + cdf(sigma / 2**0.5) - 1)
    found = gk.fit(SAMPLES.assign(z=np.exp(VALUES)), value="z", model=MODEL.formula, transform="log").cross_validate()
    assert found.crps == pytest.approx(expected.mean(), rel=1e-3)


@pytest.mark.parametrize("scheme", [{"folds": 5}, {"block_size": 250, "folds": 4}, {"block_size": "auto"}])
def test_each_fold_is_predicted_from_the_others(fit, scheme):
    points = fit.cross_validate(**scheme).points
    assert points["fold"].nunique() == scheme.get("folds", 10)
    for fold, rows in points.groupby("fold"):
        assert distance_in_errors(rows, left_out((points["fold"] == fold).to_numpy())) < 1e-6


def test_a_spatial_block_stays_in_one_fold_and_the_seed_deals_them(fit):
    one, same, other = (fit.cross_validate(block_size=250, seed=seed).points["fold"] for seed in (1, 1, 2))
    assert one.groupby(list(((POINTS - POINTS.min(axis=0)) // 250).T)).nunique().max() == 1
    assert one.equals(same)
    assert not one.equals(other)


def test_a_hold_out_layer_in_another_crs():
    held = np.arange(60) >= 45
    found = gk.validate(SAMPLES[~held], value="z", model=MODEL.formula, holdout=SAMPLES[held].to_crs(4326))
    assert distance_in_errors(found.points, left_out(held)) < 1e-6
    assert (found.scheme, found.count) == ("hold-out", 15)


def test_leave_one_out_with_nearest_neighbours(fit):
    found = fit.cross_validate(neighbors=8).points
    for row in range(0, 60, 7):
        others = gk.fit(SAMPLES.drop(index=row), value="z", model=MODEL.formula)
        assert (
            distance_in_errors(found[row : row + 1], others.predict_points(SAMPLES[row : row + 1], neighbors=8)) < 1e-6
        )


@pytest.mark.parametrize("scheme", [{}, {"folds": 60}])
def test_the_only_sample_of_a_category_is_not_scored(scheme):
    fit = gk.fit(SAMPLES.assign(soil=["peat"] + ["clay"] * 59), value="z", model=MODEL.formula, factor="soil")
    found = fit.cross_validate(**scheme)
    assert found.count == 59
    assert "1 sample could not be scored" in found.warnings[0]
    assert (
        distance_in_errors(
            found.points[5:6], {name: each[1:] for name, each in left_out(np.isin(np.arange(60), [0, 5])).items()}
        )
        < 1e-6
    )
