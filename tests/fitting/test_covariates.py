"""Flexible covariates: against a dense textbook solve, against known truth, and as a user meets them."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial.distance import cdist

import geokrige_gis as gk
from tests.support import ORIGIN, Matern, areas, command, dense_kriging, dense_log_likelihood, layer
from tests.truth.stacks import Landscape

LAND = Landscape(5)
SAMPLES, TARGETS = LAND.survey(130), LAND.survey(400)
NAMES = ["b1", "b2", "b3", "b4", "b5"]
FIELD = Matern(variance=0.3, scale=100, nugget=0.06)
GIVEN = f"{FIELD.formula} + covariates(linear=0.2, variance=0.7, scale=0.8, weights=[1.5, 1, 0.5])"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    return LAND.write(tmp_path_factory.mktemp("stack") / "s.tif", ("height", "EC a", "gamma", "red", "blue"))


@pytest.fixture(scope="module")
def fit(stack):
    return gk.fit(SAMPLES, value="v", covariate={"s": stack})


def rmse(fit, targets=TARGETS):
    return np.mean((fit.predict_points(targets).prediction - targets.v) ** 2) ** 0.5


def with_soil(rows):
    return rows.assign(soil=np.array(["clay", "loam", "sand"])[np.digitize(rows.b3, [-0.5, 0.7])])


def test_against_a_dense_solve():
    samples = with_soil(SAMPLES[:60])
    # At the samples' own covariates, few samples' columns carry the whole covariance.
    rows = pd.concat([samples, samples[:20].set_geometry(TARGETS.geometry[:20])])
    numbers = (rows[["b1", "b2"]] - samples[["b1", "b2"]].mean()) / samples[["b1", "b2"]].std(ddof=0)
    levels = pd.get_dummies(rows.soil).to_numpy(float)

    def scores(column):
        known = np.unique(np.quantile(column[:60], special.ndtr(np.linspace(-3, 3, 13)), method="nearest"))
        ranks = stats.percentileofscore(column[:60], known, "mean") / 100
        found = np.interp(column, known, special.ndtri(ranks))
        return found / found[:60].std()

    def weighted(columns):
        columns = np.column_stack([columns * [1.5, 1], 0.5 * levels])
        return columns / np.sqrt(columns[:60].var(axis=0).sum())

    linear, places = weighted(numbers.to_numpy()), weighted(np.apply_along_axis(scores, 0, numbers.to_numpy()))
    lags = cdist(places, places) / 0.8
    points = shapely.get_coordinates(rows.geometry)
    whole = FIELD(points, points) + 0.2 * linear @ linear.T + 0.7 * (1 + lags) * np.exp(-lags)
    matrix, ones = whole[:60, :60] + FIELD.nugget * np.eye(60), np.ones((80, 1))
    mean, errors = dense_kriging(matrix, samples.v.to_numpy(), ones[:60], whole[60:, :60], ones[60:], whole[60:, 60:])

    fit = gk.fit(samples, value="v", covariate=["b1", "b2"], factor="soil", model=GIVEN)
    found = fit.predict_points(rows[60:], nugget_mode="filter")
    np.testing.assert_allclose(found.prediction, mean, atol=1e-7)
    np.testing.assert_allclose(found.std_error**2, errors.diagonal(), atol=1e-7)
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(matrix, samples.v.to_numpy(), ones[:60], True))
    slopes = 0.2 * linear[:60].T @ np.linalg.solve(matrix, samples.v - _level(matrix, samples.v))
    per_unit = slopes * np.ptp(linear, axis=0) / np.append(np.ptp(rows[["b1", "b2"]], axis=0), [1, 1, 1])
    expected = {"b1": per_unit[0], "b2": per_unit[1], "soil[loam]": per_unit[3] - per_unit[2]}
    assert {name: fit.coefficients[name].estimate for name in expected} == pytest.approx(expected)


def _level(matrix, values):
    weights = np.linalg.solve(matrix, np.ones(len(values)))
    return weights @ values / weights.sum()


def test_a_stack_beats_straight_lines_and_says_what_mattered(fit):
    linear = gk.fit(SAMPLES, value="v", covariate=NAMES, covariate_effect="linear", model="exponential")
    assert rmse(fit) < 0.8 * rmse(linear)
    found = fit.to_dict()["covariate_effects"]
    assert found["helped"] and found["gain"] > 0.25 and "lower the typical error by" in str(fit)
    assert [*found["covariates"]][:2] == ["s_height", "s_EC_a"]
    assert found["covariates"]["s_red"]["importance"] < 0.05
    curve = found["covariates"]["s_height"]
    truth = 1.2 * (np.cos(1.3 * np.array(curve["values"])) - np.cos(1.3 * SAMPLES.b1).mean())
    assert (np.abs(curve["effect"] - truth) < 3 * np.array(curve["std_error"])).all()
    assert np.median(curve["std_error"]) < 0.15
    assert fit.plot_covariates().axes[0].get_xlabel() == "s_height"


@pytest.mark.slow
def test_useless_covariates_cost_little_and_are_said_to(here):
    land = Landscape(70, cells=50, seed=3, strength=0)
    samples, targets = land.survey(60), land.survey(500)
    fit = gk.fit(samples.assign(flat=1.0), value="v", covariate=[*samples.filter(like="b"), "flat"])
    assert rmse(fit, targets) < 1.05 * rmse(gk.fit(samples, value="v"), targets)
    assert "did not clearly help" in str(fit) and any("'flat' is the same" in text for text in fit.warnings)


def test_whoever_names_a_model_a_method_or_a_transform_gets_straight_lines():
    for named in {"model": "exponential"}, {"method": "ml"}, {"transform": "none"}:
        fit = gk.fit(SAMPLES[:40], value="v", covariate="b1", anisotropy="off", **named)
        assert "covariates" not in fit.formula and "covariate_effects" not in fit.to_dict()


def test_the_formula_and_the_model_file_give_the_same_map(fit, stack, here):
    fit.save("m.json")
    assert json.loads(Path("m.json").read_text(encoding="utf-8"))["format_version"] == 3
    expected = fit.predict_points(TARGETS)[["prediction", "std_error"]]
    for model in fit.formula, "m.json":
        again = gk.fit(SAMPLES, value="v", covariate=f"s={stack}", model=model)
        np.testing.assert_allclose(again.predict_points(TARGETS)[[*expected]], expected, rtol=1e-7)


@pytest.mark.slow
def test_cells_polygons_and_realisations_agree(fit, stack):
    surface = fit.predict(stack, nugget_mode="filter")
    centres = layer([[205, 305]])
    assert fit.predict_points(centres).prediction[0] == pytest.approx(float(surface.prediction[69, 20]), abs=1e-3)
    np.testing.assert_allclose(
        fit.predict(stack, nugget_mode="filter", chunks=64).prediction, surface.prediction, atol=1e-3
    )
    squares, truth = LAND.squares(4)
    blocks = fit.predict_blocks(squares)
    means = surface.prediction.to_numpy()[::-1].T.reshape(4, 25, 4, 25).mean(axis=(1, 3)).ravel()
    np.testing.assert_allclose(blocks.prediction, means, atol=0.02)
    assert 0.5 < np.mean(((blocks.prediction - truth) / blocks.std_error) ** 2) < 2
    cells = fit.predict(gk.Grid.from_template(areas(shapely.box(0, 0, 1000, 1000)), cell_size=250), support="cell")
    assert (np.abs(cells.prediction.to_numpy()[::-1].T.ravel() - means) < blocks.std_error).all()
    drawn = fit.simulate_blocks(squares[:4], stack, realizations=150, nugget_mode="filter")
    np.testing.assert_allclose(drawn.mean_std_error, blocks.std_error[:4], rtol=0.2)


def test_novelty_and_the_error_grow_where_covariates_are_unlike_any_samples():
    # The two go together at every sample, so each alone is within its range where they do not.
    samples = SAMPLES.assign(twin=SAMPLES.b1 + 0.1 * SAMPLES.b4)
    fit = gk.fit(
        samples, value="v", covariate=["b1", "twin"], model=f"{FIELD.formula} + covariates(variance=1, scale=0.5)"
    )
    found = fit.predict_points(layer([[500, 500]] * 2, b1=[1.0, 1.0], twin=[1.0, -1.2]), novelty=True)
    assert found.columns[-2] == "novelty" and found.novelty[0] < 1 < 3 < found.novelty[1]
    assert found.std_error[1] > 1.7 * found.std_error[0]


def test_the_verdict_counts_novel_ground(here):
    land = Landscape()
    land.bands[1] = np.where(np.arange(100)[:, None] < 50, 1, -1) * land.bands[0] + 0.05 * land.bands[1]
    samples = land.survey(200).cx[: ORIGIN[0] + 500, :]
    model = f"{FIELD.formula} + covariates(linear=0.1, variance=1, scale=1, weights=[2, 2, 0.1])"
    stack = land.write("s.tif")
    result = gk.krige(
        samples, value="v", covariate={"s": stack}, model=model, template=stack, novelty=True, output="v.tif"
    )
    assert any("unlike any sample's" in reason for reason in result.to_dict()["verdict"]["reasons"])
    with rasterio.open("v.tif") as surface:
        novel = surface.read(surface.descriptions.index("novelty") + 1) > 1
    assert novel[:, :50].mean() < 0.1 < 0.6 < novel[:, 50:].mean()


def test_a_missing_value_and_a_new_category_cost_little():
    samples = with_soil(SAMPLES)
    options = {"value": "v", "covariate": ["b1", "b2"], "factor": "soil", "model": GIVEN}
    gappy = samples.assign(b2=samples.b2.where(samples.index % 20 > 0), soil=samples.soil.where(samples.index != 3))
    whole, filled = gk.fit(samples, **options), gk.fit(gappy, **options)
    assert len(filled.samples) == len(samples) and "at 8 samples" in filled.warnings[0]
    assert rmse(filled, with_soil(TARGETS)) < 1.03 * rmse(whole, with_soil(TARGETS))
    places = layer([[500, 500]] * 4, b1=[0.0] * 4, b2=[0.0] * 4, soil=["clay", "loam", "sand", "peat"])
    with pytest.warns(gk.GeoKrigeWarning, match="No sample has the category 'peat'"):
        found = whole.predict_points(places)
    assert found.prediction[3] == pytest.approx(found.prediction[:3].mean(), abs=0.1)
    assert found.std_error[3] > found.std_error[:3].min()


@pytest.mark.slow
@settings(max_examples=5)
@given(st.floats(-1e4, 1e4), st.sampled_from([1e-3, 1, 250]), st.permutations("abc"))
def test_units_and_the_names_of_categories_change_nothing(shift, factor, labels):
    def predicted(change):
        fit = gk.fit(change(with_soil(SAMPLES)), value="v", covariate=["b1", "b2"], factor="soil", model=GIVEN)
        return fit.predict_points(change(with_soil(TARGETS[:30])))[["prediction", "std_error"]]

    names = dict(zip(["clay", "loam", "sand"], labels, strict=True))
    changed = predicted(lambda rows: rows.assign(b1=shift + factor * rows.b1, soil=rows.soil.map(names)))
    np.testing.assert_allclose(changed, predicted(lambda rows: rows), atol=1e-5)


def test_a_band_is_chosen_by_name_or_number(stack):
    def slope(band):
        return gk.fit(SAMPLES, value="v", covariate=f"c={stack}|band={band}", model=FIELD.formula).coefficients["c"]

    assert (
        slope("Gamma") == slope(3) == gk.fit(SAMPLES, value="v", covariate="b3", model=FIELD.formula).coefficients["b3"]
    )
    with pytest.raises(gk.InputError, match="no bands called 'green'. Give a number from 1 to 5, or one of height"):
        slope("green")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": [f"c{number}" for number in range(401)]}, "401 covariates; the limit is 400"),
        ({"covariate_effect": "flexible"}, "goes with --covariate or --factor"),
        ({"novelty": True}, "goes with --covariate or --factor"),
        ({"model": GIVEN}, "Add the --covariate that it was fitted with"),
        ({"model": GIVEN, "covariate": "b1"}, "3 weights for 1 covariate"),
        ({"model": GIVEN, "covariate": NAMES[:3], "covariate_effect": "linear"}, "contradicts the formula"),
        ({"model": "matern + covariates(scale=-1)", "covariate": "b1"}, "a scale from 0.01 to 100"),
        ({"model": "matern + covariates(1)", "covariate": "b1"}, "takes linear and variance"),
    ],
)
def test_mistakes_are_refused(here, options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.krige(SAMPLES, value="v", at=TARGETS, output="v.csv", **options)
    assert not list(here.iterdir())


@pytest.mark.slow
def test_a_batch_and_validation(stack, here):
    SAMPLES[["v", "geometry"]].to_file("s.gpkg")
    job = {"samples": "s.gpkg", "value": "v", "covariate": f"s={stack}", "template": str(stack), "novelty": True}
    job |= {"model": "exponential", "covariate_effect": "flexible", "output": "v.tif"}
    assert not gk.batch({"format_version": 1, "jobs": [job]}, threads=1).failed
    words = "--value", "v", "--covariate", f"s={stack}", "--model", "exponential + covariates", "--refit", "never"
    assert "No covariates" in command("validate", "s.gpkg", *words).stdout


def test_a_stratified_sample_is_unbiased_and_beats_a_random_one(stack):
    boundary = areas(shapely.box(0, 0, 1000, 1000))

    def estimate(seed, **options):
        sites = gk.design(boundary, count=21, layout="stratified", seed=seed, **options).points
        assert sites.weight.sum() == pytest.approx(1) and sites.stratum.value_counts().min() >= 2
        east, north = ((shapely.get_coordinates(sites.geometry) - ORIGIN) // 10).astype(int).T
        return sites.weight @ (LAND.bands[0][east, north] if options else east)

    for options, population in ({}, np.arange(100)), ({"covariate": f"h={stack}|band=1"}, LAND.bands[0]):
        errors = np.array([estimate(seed, **options) for seed in range(8)]) - population.mean()
        assert np.mean(errors**2) ** 0.5 < 0.5 * population.std() / 21**0.5


def test_strata_need_two_sites_and_rasters():
    boundary = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 1000, 1000)], crs=32631)
    for options, message in ({"count": 1}, "two sites"), ({"count": 9, "covariate": "b1"}, "made of rasters"):
        with pytest.raises(gk.InputError, match=message):
            gk.design(boundary, layout="stratified", **options)
