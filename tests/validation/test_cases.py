"""Surveys that once gave a map against their own samples."""

import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from tests.support import Matern, layer, survey
from tests.truth.harvests import CRS, LAYOUTS, cleaned, harvest


@pytest.fixture(scope="module")
def maps(cases):
    return cases / "maps"


@pytest.mark.slow
def test_a_measured_hot_spot_is_on_the_map(maps, meuse):
    table = pd.read_csv(maps / "hotspot.csv")
    found = gk.fit(table, value="v", crs=32633).predict_points(table, exceed=400)
    assert found["prediction"][0] == pytest.approx(2110.6, rel=0.1)
    assert found["prob_above_400"][0] > 0.99 > 0.01 > found["prob_above_400"][1:].max()
    lead = gk.fit(meuse, value="lead").predict_points(meuse.query("lead == 399"))
    assert lead["prediction"].min() > 300


@pytest.mark.slow
def test_unsampled_ground_is_no_hot_spot(maps, meuse):
    zinc = gk.fit(meuse, value="zinc").predict()
    assert zinc["prediction"].max() < 1.2 * 1839
    assert zinc["std_error"].max() < 1839
    assert gk.fit(maps / "bank.csv", value="v", crs=32633).predict()["prediction"].max() < 1.3 * 2649


@pytest.mark.slow
def test_covariates_are_not_followed_far_beyond_the_samples(maps, data):
    with pytest.warns(gk.GeoKrigeWarning, match="'h' is beyond its sampled range.* 14% of the map"):
        humus = gk.fit(maps / "valley.csv", value="humus", covariate={"h": maps / "dem.tif"}).predict(maps / "dem.tif")
    assert humus["prediction"].max() < 1.3 * 6.2
    distance = data / "meuse_dist.tif"
    zinc = gk.fit(data / "meuse.gpkg", value="zinc", where="dist < 0.15", covariate={"d": distance}).predict(distance)
    assert min(zinc["prediction"].min(), zinc["std_error"].min()) > 80


@pytest.mark.slow
def test_the_map_meets_wells_that_always_read_clean(maps):
    table = pd.read_csv(maps / "clean_wells.csv")
    fit = gk.fit(table, value="benzene", time="date", censored="model")
    clean = table.query("well in ['W1', 'W2', 'W3']").drop_duplicates("well")[["x", "y", "EPSG"]]
    assert fit.predict_points(clean.assign(x=clean["x"] + 0.3), at_time="2020-01-01")["prediction"].max() < 10


def test_bulls_eyes_are_not_called_a_map(maps):
    assert gk.fit(maps / "close_pairs.csv", value="nitrogen").to_dict()["verdict"]["level"] == "none"


@pytest.mark.slow
def test_copies_count_once_under_any_model(maps):
    table = pd.read_csv(maps / "twice_plus1.csv")
    once = gk.fit(table.drop_duplicates(), value="v", crs=32633)
    assert gk.fit(table, value="v", crs=32633).nugget == pytest.approx(once.nugget, rel=1e-3)
    saved = gk.validate(table, value="v", crs=32633, model=once.formula)
    assert saved.rmse == pytest.approx(once.cross_validate(refit="never").rmse, rel=1e-4)


def test_replicates_that_tie_by_rounding_are_no_copies():
    points, values = survey(60, Matern(nugget=0.01), seed=1)
    both = np.tile(values, 2) + np.random.default_rng(1).normal(0, 0.08, 120)
    samples = layer(np.tile(points, (2, 1)), z=both.round(1))
    assert samples.duplicated().sum() > 10
    assert gk.validate(samples, value="z", model="exponential", refit="never").count == 120


@pytest.mark.slow
def test_two_calibrations_are_named(maps):
    fit = gk.fit(maps / "two_combines.csv", value="crop_yield", tracks="time")
    assert any(f"reads {share}% higher" in each for each in fit.warnings for share in range(22, 29))
    assert fit.to_dict()["verdict"]["level"] == "weak"


def test_a_shuffled_harvest_is_noticed_and_its_passes_found(maps):
    assert "--tracks positions" in gk.read_samples(maps / "harvest_unordered.csv", value="crop_yield").warnings[0]
    found = gk.clean(maps / "harvest_unordered.csv", value="crop_yield", tracks="positions")
    assert found.to_dict()["tracks"]["passes"] == 20


@pytest.mark.parametrize("layout", LAYOUTS[:3])
def test_positions_alone_give_the_true_passes(layout):
    table = harvest(layout).sample(frac=1, random_state=0).drop(columns="time")
    found = cleaned(table, tracks="positions")
    assert found.groupby("pass")["true_pass"].nunique().tolist() == [1] * 24
    assert (found["reason"] == "").mean() > 0.98


def test_scattered_points_have_no_passes_by_position():
    points, values = survey(600)
    assert not gk.read_samples(layer(points, z=values), value="z").warnings
    with pytest.raises(gk.InputError, match="form no passes"):
        gk.read_samples(layer(points, z=values), value="z", tracks="positions")


@pytest.mark.slow
def test_ordinary_offsets_are_no_step():
    fit = gk.fit(harvest(passes=14, length=100.0, offsets=0.8), value="yield", crs=CRS, tracks="time")
    assert not any("higher than the next" in each for each in fit.warnings)


def test_no_negative_yield_is_kept(data):
    assert gk.read_samples(data / "harvester_yield.csv", value="Yield", tracks="DateStamp,TimeStamp").values.min() >= 0


@pytest.mark.slow
def test_a_trial_gives_the_response_of_its_own_field():
    points, wander = survey(300, Matern(scale=3000, smoothness=1.5, nugget=1e-6), seed=2)
    generator = np.random.default_rng(2)
    rates = generator.choice([0.0, 50, 100], 300)
    slopes = 0.08 + 0.01 * wander / wander.std()
    samples = layer(points, z=5 + slopes * rates + generator.normal(0, 0.3, 300), rate=rates)
    found = gk.fit(samples, value="z", varying_coefficient="rate", transform="none").coefficients["rate"]
    # As good as a regression in which the slope were known to be constant.
    assert found.std_error == pytest.approx(0.3 / (rates.std() * 300**0.5), rel=0.3)
    assert found.estimate == pytest.approx(slopes.mean(), abs=3 * found.std_error)
