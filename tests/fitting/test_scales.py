"""The default's treatment of skew, zeros, detection limits, wild readings, noise and few samples."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import geokrige_gis as gk
from geokrige_gis.response.transform import Transform
from tests.support import ORIGIN, Matern, areas, command, command_json, distance_in_errors, layer, survey

POINTS, FIELD = survey(320, Matern(scale=200, nugget=0.05))
SAMPLED = slice(120)
HELD = slice(120, None)
INTERVAL = {"quantile": [0.025, 0.975]}
RAIN = np.maximum(FIELD - np.quantile(FIELD, 0.4), 0) ** 2


def fitted(values, **options):
    return gk.fit(layer(POINTS[SAMPLED], z=values[SAMPLED]), value="z", **options)


def rmse(fit, values):
    return np.sqrt(np.mean((fit.predict_points(layer(POINTS[HELD]))["prediction"] - values[HELD]) ** 2))


@given(
    st.sampled_from([None, 0.0, 0.25, 0.3, 0.5]),
    st.sampled_from([(-np.inf, np.inf), (0, np.inf), (4, np.inf), (0, 14), (-np.inf, 14)]),
    st.floats(-25, 25),
    st.floats(0.01, 12),
)
def test_bounded_distributions_are_those_of_a_fine_sum(power, bounds, mean, deviation):
    x = np.linspace(-9, 12, 400_001)
    weights = special.softmax(-x * x / 2)
    z = mean + deviation * x
    if power is None:
        values = 10 + z
    else:
        values = 10 * (np.maximum(1 + power * z / 10, 0) ** (1 / power) if power else np.exp(z / 10))
    values = values.clip(*bounds)
    expected = weights @ values
    spread = np.sqrt(weights @ (values - expected) ** 2)
    transform = Transform(power, 10.0, True, *bounds)
    latent = np.array([mean]), np.array([deviation**2])
    found = transform.moments(*latent)
    series = transform.hermite(*latent, 2)[0][0]
    assert [found[0][0], found[1][0] ** 0.5] == pytest.approx([expected, spread], rel=1e-3, abs=1e-4)
    by_sum = [weights @ (values * each) for each in (1, x, (x * x - 1) / 2**0.5)]
    assert series == pytest.approx(by_sum, rel=1e-3, abs=1e-3)
    assert transform.probability_above(*latent, 12)[0] == pytest.approx(weights @ (values > 12), abs=1e-4)


def test_censored_readings_give_the_posterior_of_rejection_sampling():
    model = Matern(scale=300, nugget=0.1)
    points = np.array([[0, 0], [100, 0], [0, 120], [90, 110], [250, 50], [-150, 60], [50, 50], [200, 150.0]])
    exact = np.array([1.2, 0.4])
    everything = model.of_samples(points) + 1e4
    gain = np.linalg.solve(everything[4:6, 4:6], everything[4:6]).T
    generator = np.random.default_rng(0)
    draws = generator.multivariate_normal(gain @ exact, everything - gain @ everything[4:6], 400_000)
    kept = np.maximum(draws[(draws[:, :4] < 0).all(axis=1), 6:], 0)
    fit = gk.fit(layer(points[:6], z=[0, 0, 0, 0, *exact]), value="z", model=model.formula, bounds="0,")
    found = fit.predict_points(layer(points[6:]))
    np.testing.assert_allclose(found["prediction"], kept.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(found["std_error"], kept.std(axis=0), atol=0.015)
    np.testing.assert_allclose(found["prob_above_0"], (kept > 0).mean(axis=0), atol=0.015)


def test_a_censored_fit_with_no_structure_is_the_tobit_estimate():
    values = np.maximum(np.random.default_rng(0).normal(0.3, 2, 120), 0)
    mean, deviation = stats.norm.fit(stats.CensoredData(values[values > 0], left=values[values == 0]))
    fit = gk.fit(layer(POINTS[SAMPLED], z=values), value="z", model="nugget", method="ml", bounds=(0, None))
    assert [fit.coefficients["intercept"].estimate, fit.nugget**0.5] == pytest.approx([mean, deviation], abs=0.05)


@pytest.mark.slow
def test_skewed_values_get_a_transform_and_gaussian_ones_do_not():
    skewed = 50 * np.exp(1.2 * FIELD)
    fit = fitted(skewed)
    assert fit.boxcox_lambda <= 0.25
    assert "predicts left-out samples" in str(fit)
    found = fit.predict_points(layer(POINTS[HELD]), **INTERVAL)
    assert found["quantile_0.025"].min() > 0
    assert 0.9 < np.mean((found["quantile_0.025"] < skewed[HELD]) & (skewed[HELD] < found["quantile_0.975"])) < 0.995
    assert fitted(20 + FIELD).boxcox_lambda is None
    assert fitted(FIELD).to_dict()["treatment"]["bounds"] == [None, None]


@pytest.mark.slow
@pytest.mark.parametrize("naming", [{"model": "matern"}, {"method": "reml"}, {"mean": 0.5}, {"transform": "none"}])
def test_naming_a_model_keeps_the_values_as_they_are(naming):
    fit = fitted(RAIN, **naming)
    assert fit.formula.count("+") == 1
    assert fit.predict_points(layer(POINTS[HELD]), **INTERVAL)["quantile_0.025"].min() < 0


def test_dry_gauges_give_the_chance_of_rain():
    found = fitted(RAIN).predict_points(layer(POINTS[HELD]), **INTERVAL)
    assert list(found)[:5] == ["prediction", "std_error", "quantile_0.025", "quantile_0.975", "prob_above_0"]
    assert found["quantile_0.025"].min() == 0
    wet = RAIN[HELD] > 0
    assert found["prob_above_0"].mean() == pytest.approx(wet.mean(), abs=0.07)
    assert np.mean((found["prob_above_0"] - wet) ** 2) < 0.6 * wet.var()


@pytest.mark.slow
@pytest.mark.parametrize("cokriging", [False, True])
def test_the_formula_and_the_model_file_carry_every_choice(cokriging, tmp_path):
    values = np.where(np.arange(320) == np.argmin(FIELD[SAMPLED]), 30, RAIN)
    samples = layer(POINTS, z=np.where(np.arange(320) < 120, values, np.nan), sensor=np.exp(FIELD))
    options = {"value": "z", "anisotropy": "off", "secondary": "sensor" if cokriging else None}
    fit = gk.fit(samples, **options)
    assert all(term in fit.formula for term in ("boxcox(", "bounds(lower=0)", "extremes", "guarded"))
    assert ("variable=2" in fit.formula) == cokriging
    fit.save(tmp_path / "model.json")
    places = layer(POINTS[HELD] + 7)
    for model in fit.formula, tmp_path / "model.json":
        again = gk.fit(samples, model=model, **options)
        assert again.formula == fit.formula
        assert distance_in_errors(again.predict_points(places), fit.predict_points(places)) < 1e-9


def test_polygon_means_and_realisations_keep_within_two_bounds_and_agree():
    shares = np.clip(0.5 + 0.5 * FIELD, 0, 1)
    fit = fitted(shares, bounds="0,1", model=Matern(0.25, 200, nugget=0.01).formula)
    squares = areas(*shapely.box(*np.array([[0, 0, 300, 300], [400, 400, 600, 600], [700, 100, 1000, 400]]).T))
    grid = gk.Grid.from_extent([*ORIGIN, *(ORIGIN + 1000)], cell_size=20, crs=32631)
    found = fit.predict_blocks(squares, **INTERVAL)
    drawn = fit.simulate_blocks(squares, grid, realizations=400, **INTERVAL)
    assert distance_in_errors(found, {"prediction": drawn["mean"], "std_error": drawn["mean_std_error"]}) < 0.2
    assert 0 < found["quantile_0.025"].min() < found["quantile_0.975"].max() < 1
    surfaces = fit.simulate(grid, realizations=3)["simulation"]
    assert (surfaces.min(), surfaces.max()) == (0, 1)


@pytest.mark.slow
def test_modelling_a_detection_limit_beats_halving_it():
    truth = 10 + 2 * FIELD
    limit = round(np.quantile(truth, 0.4), 1)
    written = np.where(truth < limit, f"<{limit}", truth.astype(str))
    modelled, halved = (fitted(written, censored=each, transform="none") for each in ("model", "half"))
    assert rmse(modelled, truth) < 0.7 * rmse(halved, truth)
    assert modelled.to_dict()["treatment"]["censored"] == (truth[SAMPLED] < limit).sum()
    assert f"prob_above_{limit:g}" in modelled.predict_points(layer(POINTS[:1]))


@pytest.mark.slow
@pytest.mark.parametrize("count", [120, 1500])
def test_spikes_are_listed_and_under_robust_noise_leave_the_map_alone(count):
    points, clean = survey(count, Matern(scale=200, nugget=0.05))
    spiked = clean.copy()
    spiked[[5, 50, 90]] += 15, -12, 40
    samples = layer(points, z=spiked)
    assert gk.fit(samples, value="z", anisotropy="off").to_dict()["treatment"]["extreme_rows"][:3] == [91, 6, 51]
    fit = gk.fit(samples, value="z", anisotropy="off", noise="robust")
    ideal = gk.fit(samples.drop([5, 50, 90]), value="z", anisotropy="off")
    assert fit.to_dict()["treatment"]["wild_rows"][:3] == [91, 6, 51]
    places = layer(np.random.default_rng(0).uniform(0, 1000, (300, 2)))
    assert distance_in_errors(fit.predict_points(places), ideal.predict_points(places)) < 0.3
    assert not gk.fit(layer(points, z=spiked), value="z", noise="gaussian").to_dict()["treatment"]["wild_rows"]


@pytest.mark.slow
def test_a_hot_spot_that_neighbours_share_is_kept():
    points = np.vstack([POINTS, 500 + 12 * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])])
    values = np.append(FIELD, [9, 10, 8.5, 9.5])
    fit = gk.fit(layer(points, z=values), value="z", noise="robust")
    assert max(fit.to_dict()["treatment"]["wild_rows"], default=0) <= len(POINTS)
    assert fit.predict_points(layer([[506, 506]]))["prediction"][0] > 6


@pytest.mark.slow
def test_pure_noise_gets_a_flat_map():
    fits = [fitted(np.random.default_rng(seed).lognormal(size=120)) for seed in range(12)]
    flat = [each for each in fits if not each.structures]
    assert len(flat) >= 10
    assert "map is flat" in " ".join(flat[0].warnings)


def test_three_samples_give_their_mean_and_constant_ones_a_constant():
    few = gk.fit(layer(POINTS[:3], z=[-1, 0, 4]), value="z")
    found = few.predict_points(layer(POINTS[3:5]))
    assert found["prediction"].tolist() == pytest.approx([1, 1])
    # The sample variance, of a new value about an estimated mean, widened by (2 + 1)/(2 − 1).
    assert found["std_error"].tolist() == pytest.approx([(7 * 4 / 3 * 3) ** 0.5] * 2)
    assert "cannot show a spatial pattern" in " ".join(few.warnings)
    constant = gk.fit(layer(POINTS[:9], z=np.full(9, 2.5)), value="z")
    assert "is constant" in " ".join(constant.warnings)
    again = gk.fit(constant.samples, model=constant.formula).predict_points(layer(POINTS[9:11]))
    assert again[["prediction", "std_error"]].to_numpy() == pytest.approx(np.array([[2.5, 0]] * 2), abs=1e-9)


@pytest.mark.slow
def test_commands(here):
    layer(POINTS[SAMPLED], z=RAIN[SAMPLED]).to_file("rain.gpkg")
    found = command_json("validate", "rain.gpkg", "--value", "z", "--bounds", "0,", "--noise", "gaussian", "--folds", 3)
    assert found["treatment"]["bounds"] == [0, None]
    assert 0.9 < found["validation"]["coverage_95"] <= 1
    assert 0.6 < found["validation"]["mean_squared_z"] < 1.3
    assert "outside its bounds" in command("fit", "rain.gpkg", "--value", "z", "--bounds", "0,1").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": "5"}, "Give LOW,HIGH"),
        ({"bounds": "3,1"}, "Give LOW,HIGH"),
        ({"bounds": "0,", "method": "bayes"}, "--bounds needs a Gaussian model"),
        ({"transform": "log"}, "Use --transform auto or sqrt"),
        ({"model": "matern + boxcox(lambda=0.5)"}, "like 'boxcox"),
        ({"model": "matern + boxcox(lambda=0.5, median=1)", "transform": "log"}, "sets the scale"),
        ({"model": "matern + robust(variable=2)"}, "Add --secondary"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gk.InputError, match=message):
        fitted(RAIN, **options)
