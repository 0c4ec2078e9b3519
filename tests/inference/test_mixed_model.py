"""Random effects, the Minkowski metric and De Wijs, against dense closed forms."""

import numpy as np
import pytest
from scipy import optimize

import geokrige_gis as gk
from tests.support import (
    ORIGIN,
    Matern,
    dense_kriging,
    dense_log_likelihood,
    distance_in_errors,
    layer,
    survey,
    torus_field,
)

MODEL = Matern(scale=200, nugget=0.2)
POINTS, FIELD = survey(120, MODEL)
GENERATOR = np.random.default_rng(5)
DAYS, LABS = GENERATOR.integers(0, 9, 120), GENERATOR.integers(0, 4, 120)
VALUES = FIELD + GENERATOR.normal(0, 0.8, 9)[DAYS] + np.array([-0.7, 0.1, 0.6, 0.2])[LABS]
SAMPLES = layer(POINTS, z=VALUES, day=DAYS, lab=[f"lab {each}" for each in LABS])
TARGETS, ONES = GENERATOR.uniform(0, 1000, (20, 2)), np.ones((120, 1))
GROUPED = {"value": "z", "random_effect": ["day", "lab"]}
GIVEN = f"{MODEL.formula} + random_effect(0.6) + random_effect(0.3)"


def mixed(model, day, lab):
    return model.of_samples(POINTS) + day * (DAYS[:, None] == DAYS) + lab * (LABS[:, None] == LABS)


def maximum(log_likelihood, start):
    options = {"xatol": 1e-4, "fatol": 1e-7, "maxfev": 4000}
    best = optimize.minimize(
        lambda logs: -log_likelihood(*np.exp(logs)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(best.x), -best.fun


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_random_effects_are_estimated_as_a_dense_optimiser_finds_them(method):
    def log_likelihood(variance, scale, nugget, day, lab):
        return dense_log_likelihood(
            mixed(Matern(variance, scale, 0.5, nugget), day, lab), VALUES, ONES, method == "reml"
        )

    expected, height = maximum(log_likelihood, [1, 200, 0.2, 0.6, 0.3])
    fit = gk.fit(SAMPLES, model="exponential", anisotropy="off", method=method, **GROUPED)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-5)
    names = "variance", "scale", "nugget", "variance[day]", "variance[lab]"
    assert [fit.parameters[name].estimate for name in names] == pytest.approx(expected, rel=5e-3)


def test_random_effects_are_predicted_and_left_out_of_the_map(tmp_path):
    fit, matrix = gk.fit(SAMPLES, model=GIVEN, **GROUPED), mixed(MODEL, 0.6, 0.3)
    mean, errors = dense_kriging(matrix, VALUES, ONES, MODEL(TARGETS, POINTS), ONES[:20], MODEL(TARGETS, TARGETS))
    expected = {"prediction": mean, "std_error": np.sqrt(errors.diagonal() + MODEL.nugget)}
    assert distance_in_errors(fit.predict_points(layer(TARGETS)), expected) < 1e-6
    assert distance_in_errors(fit.predict_points(layer(TARGETS), neighbors=100), expected) < 0.01

    shifts, errors = dense_kriging(
        matrix, VALUES, ONES, 0.6 * (np.arange(9)[:, None] == DAYS), 0 * ONES[:9], 0.6 * np.eye(9)
    )
    levels = [list(each.values()) for each in fit.random_effects["day"]["levels"].values()]
    np.testing.assert_allclose(levels, np.column_stack([shifts, errors.diagonal() ** 0.5]), atol=1e-7)

    fit.save(tmp_path / "model.json")
    assert gk.fit(SAMPLES, value="z", model=tmp_path / "model.json").to_dict() == fit.to_dict()
    assert (
        distance_in_errors(
            fit.cross_validate(folds=120, refit="never").points, fit.cross_validate(refit="never").points
        )
        < 1e-6
    )


@pytest.mark.slow
def test_a_large_survey_separates_the_passes_from_the_field():
    generator, model = np.random.default_rng(0), Matern(scale=40)
    field, cells = torus_field(model, 500, 2.0, generator), generator.integers(0, 500, (7000, 2))
    passes, shifts = cells[:, 0] // 5 % 25, generator.normal(0, 1, 25)
    samples = layer(2.0 * cells, z=field[*cells.T] + shifts[passes] + generator.normal(0, 0.3, 7000), run=passes)
    fit = gk.fit(samples, value="z", model="exponential", anisotropy="off", random_effect="run")
    assert fit.random_effects["run"]["variance"] == pytest.approx(shifts.var(ddof=1), rel=0.1)
    errors = fit.predict_points(samples[:2000])["prediction"] - field[*cells[:2000].T] - shifts.mean()
    assert errors.std() < 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random_effect": "day", "factor": "day"}, "in the same way as the trend"),
        ({"random_effect": "z"}, "just the nugget"),
        ({"random_effect": "day", "model": GIVEN}, "one random_effect"),
        ({"model": "gaussian(metric=1)"}, "not a valid covariance"),
        ({"model": "matern(smoothness=1, metric=1.5)"}, "not a valid covariance"),
        ({"model": "de_wijs"}, "undefined for bare points"),
        ({"model": "de_wijs(radius=1)", "method": "ml"}, "no ML likelihood"),
        ({"model": "power", "mean": 0}, "no mean to know"),
    ],
)
def test_impossible_models_are_refused(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(SAMPLES, value="z", **options)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [(0.8, 0.4), (0.3, 0.75)])
def test_city_block_exponential_is_ar1_by_ar1(truth):
    def matrix(variance, nugget, column, row):
        ar1 = [
            rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
            for rho, size in ((column, 12), (row, 15))
        ]
        return variance * np.kron(*ar1) + nugget * np.eye(180)

    values = np.linalg.cholesky(matrix(1, 0.2, *truth)) @ np.random.default_rng(2).normal(size=180)
    expected, height = maximum(
        lambda *each: dense_log_likelihood(matrix(*each), values, np.ones((180, 1)), True), [1, 0.2, *truth]
    )
    plots = layer(np.indices((12, 15)).reshape(2, -1).T * [2.0, 3.0], z=values)
    fit = gk.fit(plots, value="z", model="exponential(metric=1, azimuth=0)")
    (found,) = fit.structures
    scales = found["scale"] * np.array([found["ratio"], 1] if found["azimuth"] == 0 else [1, found["ratio"]])
    assert fit.log_likelihood == pytest.approx(height, abs=1e-4)
    assert np.exp(-np.array([2, 3]) / scales) == pytest.approx(expected[2:], rel=2e-3)
    assert gk.fit(plots, value="z", model=fit.formula).log_likelihood == fit.log_likelihood
    turned = gk.fit(plots, value="z", model="exponential(metric=1)", anisotropy="on")
    assert turned.converged
    assert turned.log_likelihood > height - 0.05


@pytest.mark.parametrize("metric", [1, 1.4])
def test_kriging_under_a_minkowski_metric(metric):
    def covariance(one, other):
        east, north = np.moveaxis(one[:, None] - other, -1, 0)
        along, across = east / 2 + north * 0.75**0.5, (east * 0.75**0.5 - north / 2) / 0.5
        return np.exp(-((abs(along) ** metric + abs(across) ** metric) ** (1 / metric)) / 200)

    points, values = survey(500)
    fit = gk.fit(
        layer(points, z=values),
        value="z",
        model=f"nugget(0.1) + exponential(variance=1, scale=200, azimuth=30, ratio=0.5, metric={metric})",
    )
    cells = (
        fit.predict(gk.Grid.from_extent([*ORIGIN, *ORIGIN + 300], cell_size=2, crs=32631))
        .to_dataframe()
        .reset_index()[::20]
    )
    places = cells[["x", "y"]].to_numpy() - ORIGIN
    matrix, ones = covariance(points, points) + 0.1 * np.eye(500), np.ones((len(places), 1))
    mean, errors = dense_kriging(matrix, values, ones[:500], covariance(places, points), ones, 1.1)
    assert distance_in_errors(cells, {"prediction": mean, "std_error": errors.diagonal() ** 0.5}) < 1e-3


def test_de_wijs_is_the_logarithm_averaged_over_discs():
    # For discs that do not overlap the mean of log h is log h; within one disc of radius r it is log r − 1/4.
    distances = np.hypot(*np.moveaxis(POINTS[:, None] - POINTS, -1, 0)) + np.eye(120) * 0.5 * np.exp(-0.25)
    assert np.sort(distances, axis=1)[:, 1].min() > 1
    contrasts = np.linalg.svd(ONES)[0][:, 1:]

    def log_likelihood(slope, nugget):
        matrix = contrasts.T @ (nugget * np.eye(120) - slope * np.log(distances)) @ contrasts
        return dense_log_likelihood(matrix, contrasts.T @ VALUES, np.empty((119, 0)), False) - np.log(120) / 2

    expected, height = maximum(log_likelihood, [0.1, 0.1])
    fit = gk.fit(SAMPLES, value="z", model="de_wijs(radius=0.5)", anisotropy="off")
    assert fit.log_likelihood == pytest.approx(height, abs=1e-4)
    assert [fit.structures[0]["slope"], fit.nugget] == pytest.approx(expected, rel=0.01, abs=1e-4)

    angles, radii = GENERATOR.uniform(0, 2 * np.pi, (2, 400_000)), 0.5 * GENERATOR.uniform(size=(2, 400_000)) ** 0.5
    one, other = radii * np.exp(1j * angles)
    overlapping = np.log(abs(one - other + 0.6)).mean() - np.log(0.5) + 0.25
    structure = fit._solution.model.structures[0]
    assert structure.semivariance(np.array([0.6, 0])) / structure.variance == pytest.approx(overlapping, abs=0.004)
