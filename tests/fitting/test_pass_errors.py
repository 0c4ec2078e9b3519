"""Errors along passes in the noise model: against dense formulas, and against simulated harvests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.covariance.model import Model, PassErrors, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.runtime.workers import Workers
from tests.support import Matern, dense_kriging, dense_log_likelihood
from tests.truth.harvests import CRS, EVERY_ERROR, ORIGIN, harvest

FIELD = Matern(variance=1.0, scale=40.0, smoothness=1.5, nugget=0.09)
DRIFT = Matern(variance=0.16, scale=30.0)
MODEL = f"{FIELD.formula} + passes(offset=0.6, drift=0.16, scale=30, smoothness=0.5)"


def fitted(table, **options):
    return gk.fit(table.drop(columns="truth"), value="yield", crs=CRS, tracks="time", **options)


def dense_matrix(samples):
    numbers, along = samples._survey.passes.T
    line = np.column_stack([along, 0 * along])
    return FIELD.of_samples(samples.coordinates) + (numbers[:, None] == numbers) * (0.6 + DRIFT(line, line))


def dense_field(samples, targets):
    ones = np.ones((len(samples), 1)), np.ones((len(targets), 1))
    across = FIELD(targets, samples.coordinates)
    return dense_kriging(dense_matrix(samples), samples.values, ones[0], across, ones[1], FIELD(targets, targets))


def predicted(fit, points, **options):
    return fit.predict_points(pd.DataFrame(points, columns=["x", "y"]), nugget_mode="filter", **options)


def error_and_coverage(fit, table):
    found = predicted(fit, table[["x", "y"]].to_numpy())
    errors = found["prediction"].to_numpy() - table["truth"].to_numpy()
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) < 1.96 * found["std_error"])


@pytest.fixture(scope="module")
def small():
    return fitted(harvest("curved", passes=8, length=120, offsets=0.8, drift=0.4), model=MODEL)


@pytest.fixture(scope="module")
def large():
    return fitted(harvest("slanting", offsets=0.8, drift=0.4), model=MODEL)


def test_the_map_and_the_likelihood_are_the_dense_ones(small):
    targets = ORIGIN + np.random.default_rng(0).uniform(0, 100, (30, 2))
    means, covariance = dense_field(small.samples, targets)
    found = predicted(small, targets)
    np.testing.assert_allclose(found["prediction"], means, atol=1e-8)
    np.testing.assert_allclose(found["std_error"] ** 2, covariance.diagonal(), atol=1e-8)
    design = np.ones((len(small.samples), 1))
    expected = dense_log_likelihood(dense_matrix(small.samples), small.samples.values, design, True)
    assert small.log_likelihood == pytest.approx(expected, abs=1e-6)


def test_a_new_reading_has_the_errors_of_a_pass_of_its_own(small):
    point = pd.DataFrame([ORIGIN + 30], columns=["x", "y"])
    measured, filtered = (
        small.predict_points(point, nugget_mode=each)["std_error"][0] for each in ("include", "filter")
    )
    assert measured**2 - filtered**2 == pytest.approx(0.09 + 0.6 + 0.16)


@pytest.mark.slow
def test_a_large_survey_comes_close_to_the_dense_map_and_averages(large):
    targets = large.samples.coordinates[::7] + 2
    means, covariance = dense_field(large.samples, targets)
    errors = np.sqrt(covariance.diagonal())
    found = predicted(large, targets)
    assert np.sqrt(np.mean(((found["prediction"] - means) / errors) ** 2)) < 0.1
    assert 0.97 < np.mean(found["std_error"] / errors) < 1.1

    centre = targets.mean(axis=0)
    nodes = centre + np.stack(np.meshgrid(*[np.arange(-38, 40, 4)] * 2), axis=-1).reshape(-1, 2)
    means, covariance = dense_field(large.samples, nodes)
    square = large.samples.to_geodataframe().iloc[:1].set_geometry([shapely.box(*centre - 40, *centre + 40)], crs=CRS)
    block = large.predict_blocks(square[["geometry"]]).iloc[0]
    assert abs(block["prediction"] - means.mean()) < 0.1 * covariance.mean() ** 0.5
    assert 0.95 < block["std_error"] / covariance.mean() ** 0.5 < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("survey", ["small", "large"])
def test_realisations_scatter_about_the_map_by_its_standard_error(survey, request):
    fit = request.getfixturevalue(survey)
    points = fit.samples.coordinates[:: len(fit.samples) // 20]
    found = predicted(fit, points)
    table = fit.simulate_points(pd.DataFrame(points, columns=["x", "y"]), realizations=300, nugget_mode="filter")
    z = (table.filter(like="simulation").to_numpy().T - found["prediction"].to_numpy()) / found["std_error"].to_numpy()
    assert np.abs(z.mean(axis=0)).max() < 0.25
    assert z.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("count", [300, 1200])
def test_the_scores_are_the_slopes_of_the_likelihood(large, count):
    data = large._solution.problem.data.take(slice(count))
    with Workers(1) as workers:
        search = Search.of(data, True, workers)
        space = ParameterSpace(parse_formula("matern + passes"), False, search.scales)
        objective = Objective(search.judging, space, workers)
        position = np.linspace(-1.2, -0.2, len(space.coordinates))
        steps = 1e-4 * np.eye(len(position))
        slopes = [(objective.value(position + step) - objective.value(position - step)) / 2e-4 for step in steps]
        np.testing.assert_allclose(objective.local(position).gradient, slopes, rtol=1e-4, atol=1e-4)


@given(st.integers(0, 1000), st.floats(0, 2), st.floats(0, 2), st.floats(0.1, 100), st.floats(0.2, 3))
def test_the_covariance_is_positive_semi_definite(seed, offset, drift, scale, smoothness):
    random = np.random.default_rng(seed)
    passes = np.column_stack([random.integers(0, 4, 40), random.uniform(0, 50, 40)])
    data = replace(Observations.blank(random.uniform(0, 50, (40, 2))), passes=passes)
    model = Model(0.0, (Structure("exponential", 0.01, 10),), passes=PassErrors(offset, drift, scale, smoothness))
    assert np.linalg.eigvalsh(Covariance(model, 70).of_measurements(data))[0] > -1e-8


@pytest.mark.slow
def test_the_formula_and_the_model_file_give_the_same_map_and_ask_for_the_tracks(tmp_path):
    table = harvest(passes=8, length=120, offsets=0.8, drift=0.4)
    fit = fitted(table)
    fit.save(tmp_path / "model.json")
    points = fit.samples.coordinates[::9]
    for model in fit.formula, tmp_path / "model.json":
        pd.testing.assert_frame_equal(predicted(fitted(table, model=model), points), predicted(fit, points))
        with pytest.raises(gk.ModelError, match="Add --tracks"):
            gk.fit(table, value="yield", crs=CRS, model=model)


@pytest.mark.parametrize(
    "term", ["passes(1)", "passes(offset=-1)", "passes + passes", "passes(scale=0)", "passes(x=1)"]
)
def test_a_wrong_passes_term_is_refused(term):
    with pytest.raises(gk.ModelError, match="passes"):
        parse_formula(f"matern + {term}")


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["curved", "circular"])
def test_tracks_cut_the_error_to_a_third(layout):
    table = harvest(layout, passes=16, length=200, **EVERY_ERROR)
    plain = gk.fit(table, value="yield", crs=CRS, model="exponential", anisotropy="off")
    assert error_and_coverage(fitted(table, transform="none"), table)[0] < error_and_coverage(plain, table)[0] / 3


@pytest.mark.slow
def test_tracks_cost_little_on_passes_without_errors():
    table = harvest("slanting", passes=16, length=200)
    plain = gk.fit(table, value="yield", crs=CRS, transform="none")
    assert error_and_coverage(fitted(table, transform="none"), table)[0] < 1.05 * error_and_coverage(plain, table)[0]


@pytest.mark.slow
def test_a_strip_trial_keeps_its_treatment():
    table = harvest(offsets=0.4, drift=0.2)
    table["rate"] = np.where(table["true_pass"] % 4 < 2, "low", "more")
    table["yield"] += 2.0 * (table["rate"] == "more")
    effect = fitted(table, factor="rate", transform="none").coefficients["rate[more]"]
    # Twelve passes a side, each off as this harvest's are; the default allows 28/20 for estimating that from so few.
    errors = (table["yield"] - table["truth"]).groupby([table["rate"], table["true_pass"]]).mean()
    variance = errors.groupby("rate").var().mean()
    assert effect.std_error == pytest.approx((1.4 * variance * 2 / 12) ** 0.5, rel=0.15)
    assert effect.estimate == pytest.approx(2.0, abs=3 * effect.std_error)


@pytest.mark.slow
def test_a_secondary_variable_shares_no_pass_errors():
    table = harvest(passes=8, length=120, offsets=0.8, drift=0.4)
    probes = table.iloc[::5].assign(
        clay=lambda rows: rows["truth"] + np.random.default_rng(0).normal(0, 0.1, len(rows))
    )
    joint = fitted(table, secondary={"clay": probes[["x", "y", "clay"]]}, transform="none")
    assert "passes(" in joint.formula
    assert error_and_coverage(joint, table)[0] < 0.8 * error_and_coverage(fitted(table, transform="none"), table)[0]


@pytest.mark.slow
def test_the_harvest_case_is_mapped_close_to_its_truth(cases):
    table = pd.read_csv(cases / "harvest.csv")
    error, coverage = error_and_coverage(fitted(table), table)
    assert error <= 0.40
    assert coverage >= 0.88
