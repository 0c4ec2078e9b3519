"""Leaving out whole groups, against kriging each from the rest by brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.inference import groups, validation
from tests.support import PH_MODEL, SOIL, Matern, command_json, dense_kriging, layer
from tests.truth.harvests import CRS, harvest

MODEL = Matern(scale=200)
IN_PASSES = f"{Matern(1.0, 60.0, 1.5, 0.09).formula} + passes(offset=0.64, drift=0.16, scale=40, smoothness=0.5)"


def stations(count, seed=0):
    """Each has one to five samples within a few metres."""
    generator = np.random.default_rng(seed)
    station = np.repeat(np.arange(count), generator.integers(1, 6, count))
    points = generator.uniform(0, 1000, (count, 2))[station] + generator.normal(size=(len(station), 2))
    return points, layer(points, z=MODEL.draw(points, generator), station=[f"s{each}" for each in station])


def assert_brute_force(found, matrix, labels, design=None):
    values = found["observed"].to_numpy()
    design = np.ones((len(values), 1)) if design is None else design
    for label in set(labels):
        held = np.asarray(labels == label)
        rest = ~held
        system = matrix[rest][:, rest], values[rest], design[rest]
        mean, errors = dense_kriging(*system, matrix[held][:, rest], design[held], matrix[held][:, held])
        np.testing.assert_allclose(found["prediction"][held], mean, atol=1e-4)
        np.testing.assert_allclose(found["std_error"][held], np.sqrt(np.diag(errors)), atol=1e-4)


@settings(max_examples=10)
@given(count=st.integers(5, 40), seed=st.integers(0, 99), trend=st.sampled_from(["constant", "linear"]))
def test_each_station_is_predicted_from_the_others(count, seed, trend):
    points, samples = stations(count, seed)
    found = gk.validate(samples, value="z", model=MODEL.formula, trend=trend, group_by="station")
    design = np.column_stack([np.ones(len(points)), points]) if trend == "linear" else None
    assert_brute_force(found.points, MODEL.of_samples(points), samples["station"], design)
    assert (found.scheme, found.to_dict()["validation"]["folds"]) == ("groups", count)


def test_a_stations_own_random_effect_is_unknown():
    points, samples = stations(20)
    model = f"{MODEL.formula} + random_effect(0.7)"
    found = gk.validate(samples, value="z", model=model, random_effect="station", group_by="station").points
    same = samples["station"].to_numpy()[:, None] == samples["station"].to_numpy()
    assert_brute_force(found, MODEL.of_samples(points) + 0.7 * same, samples["station"])


@pytest.mark.parametrize("options", [{}, {"folds": 3}])
def test_passes_are_left_out_whole_by_default_with_their_errors_unknown(options):
    table = harvest(passes=12, length=90, offsets=0.8, drift=0.4, jitter=0)
    fit = gk.fit(table, value="yield", crs=CRS, tracks="time", model=IN_PASSES)
    found = fit.cross_validate(**options).points
    points = fit.samples.coordinates
    same = found["pass"].to_numpy()[:, None] == found["pass"].to_numpy()
    matrix = Matern(1, 60, 1.5, 0.09).of_samples(points) + same * (0.64 + Matern(0.16, 40)(points, points))
    assert_brute_force(found, matrix, found["fold"])
    assert found.groupby("pass")["fold"].nunique().max() == 1
    assert found["fold"].nunique() == options.get("folds", 12)
    single = fit.cross_validate(group_by="none")
    assert single.scheme == "leave-one-out"
    assert single.rmse < 0.6 * found["residual"].std()


def test_a_large_survey_is_folded_and_scores_as_if_it_were_not(monkeypatch):
    table = harvest(passes=40, length=120, offsets=0.8, drift=0.4)
    fit = gk.fit(table, value="yield", crs=CRS, tracks="time", model=IN_PASSES)
    exact = fit.cross_validate().points
    monkeypatch.setattr(groups, "_MOST_IN_CLOSED_FORM", 100)
    monkeypatch.setattr("geokrige_gis.validation.grouping._AFFORDABLE", 0)
    folded = fit.cross_validate()
    assert "40 passes left out whole, in 4 folds" in str(folded)
    folds = folded.points.groupby("pass")["fold"].first().to_numpy()
    assert (folds[1:] != folds[:-1]).all()
    assert (folds[2:] != folds[:-2]).all()
    assert ((folded.points["prediction"] - exact["prediction"]) / exact["std_error"]).std() < 0.15
    np.testing.assert_allclose(folded.points["std_error"], exact["std_error"], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["own category", "secondary", "counts"])
def test_the_closed_form_equals_a_system_for_each_group(soil, monkeypatch, case):
    soil["core"] = np.arange(len(soil)) // 12
    soil["kind"] = np.where(soil.index < 5, "rare", np.where(soil.index % 2, "odd", "even"))
    options = {
        "own category": {"value": "ph", "factor": "kind", "model": PH_MODEL},
        "secondary": {"value": "ph", "secondary": "clay", "model": "exponential", "anisotropy": "off"},
        "counts": {"value": "weeds", "family": "poisson", "exposure": "quadrats", "model": PH_MODEL},
    }
    fit = gk.fit(soil[:150], **options[case])
    closed = fit.cross_validate(group_by="core", refit="never").points
    monkeypatch.setattr(validation, "_FEW_FOLDS", 100)
    slow = fit.cross_validate(group_by="core", refit="never", neighbors="all").points
    np.testing.assert_allclose(closed[["prediction", "std_error"]], slow[["prediction", "std_error"]], rtol=1e-6)
    assert closed["prediction"].isna().sum() == 5 * (case == "own category")


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 25])
def test_a_refitted_model_never_sees_the_station_that_it_predicts(count):
    samples = stations(count, seed=2)[1]
    options = {"value": "z", "model": "exponential", "anisotropy": "off", "group_by": "station"}
    own = samples["station"] == "s0"
    found, changed = (gk.validate(each, **options) for each in (samples, samples.assign(z=samples["z"] + 3 * own)))
    assert found.refitted
    columns = ["prediction", "std_error"]
    np.testing.assert_allclose(found.points[columns][own], changed.points[columns][own], rtol=1e-5)
    assert not np.allclose(found.points["prediction"][~own], changed.points["prediction"][~own])


def test_groups_that_share_a_merged_sample_leave_together_and_blanks_alone():
    samples = layer([[0, 0], [0, 0], [50, 0], [0, 90], [200, 0], [300, 300]], z=range(6), core=[*"abab", None, None])
    with pytest.warns(gk.GeoKrigeWarning) as caught:
        found = gk.validate(samples, value="z", model=Matern(nugget=0).formula, group_by="core")
    assert found.points.groupby("fold", sort=False).size().tolist() == [4, 1, 1]
    messages = " ".join(str(each.message) for each in caught)
    assert "empty for 2 samples" in messages
    assert "the 4 of 'core' become 3" in messages


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group_by": "feild"}, "no column 'feild'"),
        ({"group_by": "farm"}, "'home' throughout"),
        ({"group_by": "field", "folds": 5}, "more than the 4 groups of 'field'"),
        ({"group_by": "field", "block_size": 100}, "cannot go with"),
        ({"group_by": "field", "factor": "field"}, "another --group-by"),
    ],
)
def test_bad_groups_get_a_message(soil, options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.validate(soil.assign(farm="home"), value="ph", model=PH_MODEL, **options)


@pytest.mark.slow
def test_the_command_a_report_and_a_batch_agree(here):
    expected = command_json("validate", SOIL, "--value", "ph", "--model", PH_MODEL, "--group-by", "field")["validation"]
    job = {"samples": str(SOIL), "value": "ph", "model": PH_MODEL, "cell_size": 100, "group_by": "field"}
    jobs = [job, job | {"report": True, "output": "reported.tif"}]
    table = gk.batch({"format_version": 1, "jobs": jobs}, threads=1).table
    assert table["scheme"].tolist() == ["groups"] * 2
    np.testing.assert_allclose(table["rmse"], expected["rmse"])
    assert "each of 4 groups" in (here / "maps" / "reported.tif.html").read_text(encoding="utf-8")
