"""Varying coefficients, against the dense closed form and against simulations with a known truth."""

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import geokrige_gis as gk
from geokrige_gis.runtime.arrays import square_of
from tests.support import ROOT, areas, command_json, dense_kriging, dense_log_likelihood, distance_in_errors, layer
from tests.truth.trials import CORRELATION, FORMULA, MATRIX, trial

BOTH = {"value": "z", "varying_coefficient": ["t1", "t2"]}
SAMPLES, POINTS = trial(80, (0.5, 0.3))
MEANS = SAMPLES[["t1", "t2"]].mean().to_numpy()
DESIGN = np.column_stack([np.ones(80), SAMPLES[["t1", "t2"]]])
READ = DESIGN - [0, *MEANS]
MATRIX_OF_SAMPLES = READ @ MATRIX @ READ.T * CORRELATION(POINTS, POINTS) + 0.1 * np.eye(80)


def dense(targets, design):
    """Of Σ design × coefficient."""
    read = design - design[:, :1] * [0, *MEANS]
    across = read @ MATRIX @ READ.T * CORRELATION(targets, POINTS)
    own = read @ MATRIX @ read.T * CORRELATION(targets, targets)
    return dense_kriging(MATRIX_OF_SAMPLES, SAMPLES["z"].to_numpy(), DESIGN, across, design, own)


def of(results, name):
    return {"prediction": results[f"{name}_coefficient"], "std_error": results[f"{name}_coefficient_std_error"]}


@pytest.fixture(scope="module")
def known():
    return gk.fit(SAMPLES, model=FORMULA, **BOTH)


def test_predictions_and_coefficients_equal_the_closed_form(known):
    targets, rates = np.random.default_rng(1).uniform(0, [[[1000]], [[4]]], (2, 20, 2))
    found = known.predict_points(layer(targets, t1=rates[:, 0], t2=rates[:, 1]), coefficient_exceed=2)
    mean, errors = dense(targets, np.column_stack([np.ones(20), rates]))
    assert distance_in_errors(found, {"prediction": mean, "std_error": (errors.diagonal() + 0.1) ** 0.5}) < 1e-7
    for index, name in (1, "t1"), (2, "t2"):
        mean, errors = dense(targets, np.tile(np.eye(3)[index], (20, 1)))
        deviation = errors.diagonal() ** 0.5
        assert distance_in_errors(of(found, name), {"prediction": mean, "std_error": deviation}) < 1e-7
        above = found[f"{name}_coefficient_prob_above_2"].to_numpy()
        assert above == pytest.approx(special.ndtr((mean - 2) / deviation), abs=1e-7)
    height = dense_log_likelihood(MATRIX_OF_SAMPLES, SAMPLES["z"].to_numpy(), DESIGN, True)
    assert known.log_likelihood == pytest.approx(height, abs=1e-6)


def test_polygons_and_cells_need_no_covariate(known):
    box = areas(shapely.box(300, 300, 400, 400))
    nodes = 300 + 100 * square_of((np.arange(20) + 0.5) / 20)
    with pytest.warns(gk.GeoKrigeWarning, match="average"):
        block = known.predict_blocks(box)
    with pytest.warns(gk.GeoKrigeWarning, match="average"):
        cell = known.predict(gk.Grid.from_extent(box.total_bounds, cell_size=100, crs=32631), support="cell")
    cell = {name: each.values.ravel() for name, each in cell.items()}
    for design, pick in ([1, *MEANS], lambda each: each), ([0, 1, 0], lambda each: of(each, "t1")):
        mean, errors = dense(nodes, np.tile(design, (400, 1)))
        expected = {"prediction": [mean.mean()], "std_error": [errors.mean() ** 0.5]}
        assert max(distance_in_errors(pick(each), expected) for each in (block, cell)) < 0.02


def test_realisations_have_the_moments_of_kriging(known):
    targets = layer(square_of(np.linspace(0, 1000, 4)), t1=np.arange(16.0) % 5, t2=np.zeros(16))
    draws = known.simulate_points(targets, realizations=2000).filter(like="simulation").to_numpy()
    found = {"prediction": draws.mean(axis=1), "std_error": draws.std(axis=1)}
    assert distance_in_errors(found, known.predict_points(targets)) < 0.09


def test_with_nothing_varying_it_is_external_drift():
    formula = "nugget(0.1) + exponential(variance={}, scale=150)"
    fit = gk.fit(SAMPLES, value="z", varying_coefficient="t1", model=formula.format([[1, 0], [0, 0]]))
    plain = gk.fit(SAMPLES, value="z", covariate="t1", model=formula.format(1))
    found = fit.predict_points(SAMPLES)
    assert distance_in_errors(found, plain.predict_points(SAMPLES)) < 1e-8
    slope = plain.coefficients["t1"]
    assert of(found, "t1")["prediction"].to_numpy() == pytest.approx(slope.estimate)
    assert of(found, "t1")["std_error"].to_numpy() == pytest.approx(slope.std_error)


@pytest.mark.slow
@settings(max_examples=3)
@given(st.floats(-1000, 1000), st.floats(0.01, 100))
def test_a_covariates_origin_and_unit_do_not_matter(shift, factor):
    options = {
        "value": "z",
        "varying_coefficient": "t1",
        "covariate": "t2",
        "model": "exponential",
        "anisotropy": "off",
    }
    moved = SAMPLES.assign(t1=SAMPLES["t1"] * factor + shift)
    first, second = (gk.fit(each, **options).predict_points(each) for each in (SAMPLES, moved))
    assert distance_in_errors(first, second) < 1e-3
    assert distance_in_errors(of(first, "t1"), {key: each * factor for key, each in of(second, "t1").items()}) < 1e-3


@pytest.mark.slow
def test_the_test_tells_which_coefficient_varies(here):
    samples, _ = trial(200, (0.5, 0.0))
    fit = gk.fit(samples, **BOTH)
    assert fit.varying_coefficients["t1"]["p_value"] < 0.001 < 0.05 < fit.varying_coefficients["t2"]["p_value"]
    found = fit.predict_points(samples)
    assert np.corrcoef(found["t1_coefficient"], samples["true_t1"])[0, 1] > 0.9
    scores = fit.cross_validate(refit="never")
    assert scores.rmse < 0.8 * scores.rmse_with_constant_coefficients
    fit.save("model.json")
    for options in {"model": "model.json", "value": "z"}, {"model": fit.formula, **BOTH}:
        assert distance_in_errors(of(gk.fit(samples, **options).predict_points(samples), "t1"), of(found, "t1")) < 1e-8


@pytest.mark.slow
def test_tiles_follow_the_whole_survey():
    samples, _ = trial(3100, (0.5, 0.3))
    rough = FORMULA.replace("nugget(0.1)", "nugget(1)")
    fit = gk.fit(samples.iloc[:2500], model=rough, **BOTH)
    targets = samples.iloc[2500:]
    fast, exact = (fit.predict_points(targets, neighbors=each) for each in ("auto", "all"))
    assert max(distance_in_errors(fast, exact), distance_in_errors(of(fast, "t1"), of(exact, "t1"))) < 0.05


def test_each_level_of_a_factor_has_its_own_map():
    samples = SAMPLES.assign(seed=np.array(["new", "old", "trial b"])[np.arange(80) % 3])
    options = {"value": "z", "model": "exponential", "anisotropy": "off"}
    every = gk.fit(samples, factor="seed", varying_coefficient="seed", **options).predict_points(samples)
    one = gk.fit(samples, varying_coefficient="seed[old]", **options).predict_points(samples)
    assert list(every.filter(regex="coefficient$")) == ["seed_old_coefficient", "seed_trial_b_coefficient"]
    assert list(one.filter(regex="coefficient$")) == ["seed_old_coefficient"]


@pytest.mark.slow
def test_the_command_maps_where_a_treatment_pays(here):
    words = "krige", ROOT / "sample_layers" / "trial.csv", "--value", "yield", "--varying-coefficient", "nitrogen"
    found = command_json(*words, "--coefficient-exceed", 0.006, "--cell-size", 30, "-o", "n.tif")
    assert found["varying_coefficients"]["nitrogen"]["p_value"] < 0.001
    with rasterio.open("n.tif") as raster:
        pays = raster.read(raster.descriptions.index("nitrogen_coefficient_prob_above_0.006") + 1)
    assert pays[:3].mean() > 0.95 and pays[-3:].mean() < 0.05


@pytest.mark.slow
def test_the_simulated_surfaces_of_spbayes_are_recovered(data):
    path = data / "varying_coefficients.csv"
    fit = gk.fit(path, value="value", crs="none", varying_coefficient=["a", "b"])
    found = fit.predict_points(path)
    for name, mean in ("a", 10), ("b", -10):
        truth = mean + found[f"true_{name}_shift"].astype(float)
        own = of(found, name)
        assert np.corrcoef(truth, own["prediction"])[0, 1] > 0.8
        assert 0.9 <= ((truth - own["prediction"]).abs() < 1.96 * own["std_error"]).mean() <= 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying_coefficient": "nothing"}, "nothing"),
        ({"varying_coefficient": "t1[0]"}, "baseline"),
        ({"varying_coefficient": ["t1", "t2"], "factor": ["t1", "t2"]}, "At most 5"),
        ({"varying_coefficient": "t1", "model": "exponential(variance=1)"}, "2 × 2"),
        ({"varying_coefficient": "t1", "model": FORMULA}, "2 × 2"),
        ({"varying_coefficient": "t1", "vary": "variance"}, "cannot go with --vary"),
        ({"varying_coefficient": "t1", "secondary": "t2"}, "--secondary"),
        ({"model": FORMULA}, "--varying-coefficient"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(gk.GeoKrigeError, match=message):
        gk.fit(SAMPLES, value="z", **options)
