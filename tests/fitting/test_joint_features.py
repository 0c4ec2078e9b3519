"""What several variables get from the solver of one: standard errors, random effects, covariates, compare, design."""

import json

import numpy as np
import pytest
import shapely
from scipy import optimize
from scipy.linalg import block_diag

import geokrige_gis as gk
from tests.support import (
    ELEVATION,
    FIELDS,
    SOIL,
    Matern,
    areas,
    command,
    command_json,
    dense_kriging,
    dense_log_likelihood,
    distance_in_errors,
    layer,
)
from tests.truth.cokriging import FORMULA, NUGGET, Survey, signal

TARGETS = np.random.default_rng(1).uniform(0, 1000, (20, 2))
BOTH = {"value": "lab", "secondary": "sensor"}
QUICK = BOTH | {"model": "exponential", "anisotropy": "off"}


def by_sample(survey, column):
    return np.concatenate([column[: survey.primary], column[survey.alone :]])


def test_each_variable_has_its_own_covariate():
    survey = Survey()
    depth, slope = np.random.default_rng(2).normal(size=(2, 180))
    samples = survey.layer.assign(depth=depth[:160], slope=slope[:160])
    fit = gk.fit(samples, model=FORMULA, covariate=["depth", "sensor:slope"], **BOTH)
    design = np.column_stack([survey.design, survey.design * by_sample(survey, np.column_stack([depth, slope])[:160])])
    places = layer(TARGETS, depth=depth[160:], slope=slope[160:])
    found = fit.predict_points(places, all_variables=True, nugget_mode="filter")
    for kind, prefix, covariate in (0, "", depth), (1, "sensor_", slope):
        wanted = np.kron(np.column_stack([np.ones(20), covariate[160:]]), np.eye(2)[kind])
        across = signal(TARGETS, kind, survey.points, survey.kinds)
        own = signal(TARGETS, kind, TARGETS, kind)
        mean, errors = dense_kriging(survey.matrix, survey.values, design, across, wanted, own)
        columns = {name: found[prefix + name] for name in ("prediction", "std_error")}
        assert distance_in_errors(columns, {"prediction": mean, "std_error": errors.diagonal() ** 0.5}) < 1e-6
    solved = np.linalg.solve(survey.matrix, design)
    estimate = np.linalg.solve(design.T @ solved, solved.T @ survey.values)
    names = "intercept", "sensor:intercept", "depth", "sensor:slope"
    assert [fit.coefficients[name].estimate for name in names] == pytest.approx(estimate)
    draws = fit.simulate_points(places, realizations=300, all_variables=True, nugget_mode="filter")
    gaps = (draws.filter(like="sensor_simulation").mean(axis=1) - mean) / errors.diagonal() ** 0.5
    assert np.abs(gaps).max() < 4 / 300**0.5


def test_random_effects_of_either_variable_are_those_of_dense_algebra():
    survey = Survey()
    days = np.arange(160) % 5
    members = np.eye(5)[by_sample(survey, days)]
    of_lab, of_sensor = (block_diag(members[:40] * (kind == 0), members[40:] * kind) for kind in (0, 1))
    shifts = of_sensor @ np.tile([9.0, -7, 3, 0, -5], 2) + of_lab @ np.tile([1.0, 0, -1, 0.5, -0.5], 2)
    values = survey.values + shifts
    samples = survey.layer.assign(day=days)
    samples.loc[:39, "lab"] = values[:40]
    samples.loc[10:, "sensor"] = values[40:]

    def matrix(variances):
        return survey.matrix + variances[0] * of_sensor @ of_sensor.T + variances[1] * of_lab @ of_lab.T

    def loss(logs):
        return -dense_log_likelihood(matrix(np.exp(logs)), values, survey.design, True)

    best = optimize.minimize(loss, [3.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
    options = BOTH | {"random_effect": ["sensor:day", "day"]}
    fit = gk.fit(samples, model=FORMULA, **options)
    variances = [each["variance"] for each in fit.random_effects.values()]
    assert variances == pytest.approx(np.exp(best.x), rel=0.01)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    across = signal(TARGETS, 0, survey.points, survey.kinds)
    wanted = np.eye(2)[[0] * 20]
    mean, errors = dense_kriging(
        matrix(variances), values, survey.design, across, wanted, signal(TARGETS, 0, TARGETS, 0)
    )
    expected = {"prediction": mean, "std_error": np.sqrt(errors.diagonal() + NUGGET[0, 0])}
    again = gk.fit(samples, model=fit.formula, **options)
    assert distance_in_errors(again.predict_points(layer(TARGETS)), expected) < 1e-6


def test_standard_errors_are_the_curvature_of_a_dense_likelihood():
    survey = Survey(primary=150, sites=200, alone=0, seed=1)
    fit = gk.fit(survey.layer, **QUICK)
    names = [f"{part}[{each}]" for part in ("nugget", "variance") for each in ("lab", "sensor")]
    names += ["nugget_correlation[lab, sensor]", "correlation[lab, sensor]", "scale"]
    estimates = np.array([fit.parameters[name].estimate for name in names])
    pairs = np.ix_(survey.kinds, survey.kinds)
    one_place = (survey.points[:, None] == survey.points).all(axis=2)

    def matrix(point):
        def of(first, second, correlation):
            return (np.sqrt(np.outer([first, second], [first, second])) * [[1, correlation], [correlation, 1]])[pairs]

        field = of(*point[[2, 3, 5]]) * Matern(scale=point[6])(survey.points, survey.points)
        return field + of(*point[[0, 1, 4]]) * one_place

    inverse = np.linalg.inv(matrix(estimates))
    solved = inverse @ survey.design
    projection = inverse - solved @ np.linalg.solve(survey.design.T @ solved, solved.T)
    slopes = [(matrix(estimates + step) - matrix(estimates - step)) / 2e-5 for step in 1e-5 * np.diag(estimates)]
    moved = np.array(slopes) @ projection @ survey.values
    errors = np.sqrt(np.linalg.inv(moved @ projection @ moved.T / 2).diagonal()) * np.abs(estimates)
    assert [fit.parameters[name].std_error for name in names] == pytest.approx(errors, rel=0.02)
    assert -1 < fit.parameters[names[5]].lower < estimates[5] < fit.parameters[names[5]].upper < 1


@pytest.mark.slow
def test_models_of_several_variables_are_ranked():
    samples = Survey().layer
    table = gk.compare(samples, folds=2, **QUICK | {"model": ["exponential", "gaussian"]}).table.set_index("model")
    fit = gk.fit(samples, **QUICK)
    assert table.loc["exponential", "aic"] == pytest.approx(fit.aic)
    assert table.loc["exponential", "rmse"] == pytest.approx(fit.cross_validate(folds=2).rmse)
    assert fit.compare("gaussian", folds=2).table["aic"].tolist() == pytest.approx(table["aic"].tolist())
    with pytest.raises(gk.InputError, match="do not use the same samples"):
        fit.compare(gk.fit(samples, value="lab", model="exponential"))


@pytest.mark.slow
def test_a_plan_starts_from_the_cokriging_variance():
    survey = Survey()
    plan = gk.design(areas(shapely.box(0, 0, 1000, 1000)), count=3, samples=survey.layer, model=FORMULA, **BOTH)
    nodes = 25 * (np.indices((40, 40)).reshape(2, -1).T + 0.5)
    found = plan.to_dict()["design"]
    assert found["mean_variance_before"] == pytest.approx(survey.cokrige(nodes)[1].diagonal().mean(), rel=0.01)
    assert found["mean_variance_after"] < found["mean_variance_before"]


@pytest.mark.slow
def test_a_secondarys_terms_travel_in_the_model_file(here):
    words = SOIL, "--value", "carbon", "--secondary", "clay", "--covariate", f"clay:height={ELEVATION}"
    how = "--random-effect", "clay:day", "--model", "exponential", "--anisotropy", "off"
    first = command_json("fit", *words, *how, "-o", "model.json")
    assert json.loads((here / "model.json").read_text())["covariates"] == ["clay:height"]
    grid = "--template", FIELDS, "--cell-size", 50, "--all-variables", "-o", "map.tif"
    second = command_json("krige", *words, "--model", "model.json", *grid)
    assert second["coefficients"]["clay:height"] == pytest.approx(first["coefficients"]["clay:height"])
    refused = command("krige", *words[:5], "--covariate", "clay:ph", *how, *grid, "--overwrite")
    assert "A grid has no column 'ph'" in refused.stderr
