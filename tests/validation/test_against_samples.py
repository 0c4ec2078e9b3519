"""Whatever the survey, the default map must agree with the samples that it was made from."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from tests.support import Matern, areas, layer, survey
from tests.truth.harvests import CRS, harvest
from tests.truth.hot_spots import patchy_site, strip_beside_a_source

SEEDS = st.integers(0, 10_000)
FEW = settings(max_examples=3)


def assert_believable(surface, values):
    assert surface["prediction"].max() <= values.max() + np.ptp(values) / 2
    assert surface["prediction"].min() >= values.min() - np.ptp(values) / 2
    assert surface["std_error"].max() <= 1.5 * np.ptp(values)


@pytest.mark.slow
@settings(max_examples=6)
@given(SEEDS, st.floats(8, 200))
def test_points_keep_a_hot_spot_of_any_height_where_it_was_measured(seed, height):
    points, field = survey(60, Matern(scale=200), seed=seed)
    values = 40 * np.exp(0.25 * field)
    values[0] = height * values.max()
    fit = gk.fit(layer(points, z=values), value="z")
    found = fit.predict_points(layer(points), exceed=(limit := round(values[0] / 2)))
    assert found["prediction"][0] == pytest.approx(values[0], rel=0.25)
    assert found[f"prob_above_{limit}"][0] > 0.9
    assert found["prediction"][1:].max() < 1.5 * values[1:].max()
    assert_believable(fit.predict(gk.Grid.from_template(areas(shapely.box(0, 0, 1000, 1000)), cell_size=25)), values)


@pytest.mark.slow
@FEW
@given(SEEDS)
def test_a_patchy_site_has_about_the_mean_of_its_samples(seed):
    points, values, _ = patchy_site(seed, spots=60)
    found = gk.fit(layer(points, z=values), value="z").predict_blocks(areas(shapely.box(0, 0, 1000, 1000))).iloc[0]
    plain_error = values.std() / len(values) ** 0.5
    assert abs(found["prediction"] - values.mean()) < 1.5 * plain_error
    assert 0.7 * plain_error < found["std_error"] < 2.5 * plain_error


@pytest.mark.slow
@FEW
@given(SEEDS)
def test_a_strip_beside_a_source_is_not_carried_on_with_confidence(seed):
    points, values = strip_beside_a_source(seed)
    surface = gk.fit(layer(points, z=values), value="z").predict()
    assert_believable(surface, values)
    beyond = surface.where(surface["prediction"] > 1.15 * values.max())
    assert not (beyond["std_error"] < 0.05 * values.max()).any()


@pytest.mark.slow
@settings(max_examples=2)
@given(SEEDS)
def test_passes_give_a_map_within_their_readings_and_at_their_level(seed):
    table = harvest(passes=10, length=120.0, offsets=0.5, spikes=0.01, seed=seed)
    fit = gk.fit(table, value="yield", crs=CRS, tracks="time")
    found = fit.predict_points(table[["x", "y"]])
    assert_believable(found, fit.samples.values)
    assert found["prediction"].mean() == pytest.approx(np.median(table["yield"]), abs=0.3)


@pytest.mark.slow
@settings(max_examples=2)
@given(SEEDS)
@pytest.mark.parametrize("axis", ["time", "depth"])
def test_a_map_in_time_or_depth_meets_what_lasts_at_each_place(axis, seed):
    generator = np.random.default_rng(seed)
    places = 100 * np.indices((4, 4)).reshape(2, -1).T + generator.uniform(0, 40, (16, 2))
    own = generator.normal(0, 3, 16)
    steps = np.tile(np.arange(6.0), 16)
    values = 20 + np.repeat(own, 6) + 0.3 * steps + generator.normal(0, 0.3, 96)
    fit = gk.fit(layer(np.repeat(places, 6, axis=0), z=values, step=steps), value="z", **{axis: "step"})
    # A metre aside, as a cell's centre would be.
    found = fit.predict_points(layer(places + 0.7), **{f"at_{axis}": 3})
    np.testing.assert_allclose(found["prediction"], 20.9 + own, atol=1.0)


def test_stations_side_by_side_that_disagree_keep_their_own_offsets():
    generator = np.random.default_rng(1)
    places = 100 * np.indices((5, 4)).reshape(2, -1).T
    places = np.vstack([places, places[:6] + 1])
    values = np.repeat(generator.normal(0, 3, 26), 6) + generator.normal(0, 0.3, 156)
    samples = layer(np.repeat(places, 6, axis=0), z=values, step=np.tile(np.arange(6.0), 26))
    assert "station(" in gk.fit(samples, value="z", time="step").formula


@pytest.mark.slow
@FEW
@given(SEEDS)
def test_a_map_from_areas_averages_back_to_them(seed):
    corners = 100 * np.indices((5, 5)).reshape(2, -1).T
    values = np.exp(Matern(scale=300, smoothness=1.5, nugget=1e-4).draw(corners, np.random.default_rng(seed)))
    plots = areas(*shapely.box(*corners.T, *(corners + 100).T), z=values)
    found = gk.fit(plots, value="z", sample_support="area").predict_blocks(plots)
    assert found["prediction"].mean() == pytest.approx(values.mean(), rel=0.02)
    assert np.abs(found["prediction"] - values).max() < np.ptp(values) / 3
