"""Time and depth with each of the other features, against dense textbook solves."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geokrige_gis as gk
from geokrige_gis.covariance.sites import Sites
from tests.support import dense_kriging
from tests.truth.axes import NUGGET, between, formula, series

LASTING, CHANGING = np.array([[0.3, 0.2], [0.2, 0.4]]), np.array([[0.25, -0.1], [-0.1, 0.15]])
either_axis = pytest.mark.parametrize("axis", ["time", "depth"])
TABLE = series(14, 6)
TARGETS = pd.DataFrame(np.random.default_rng(1).uniform(0, (900, 900, 5, 2), (12, 4)), columns=["x", "y", "t", "rate"])


def rows(table):
    return table[["x", "y", "t"]].to_numpy()


def joint_formula(axis, nugget):
    lasting, changing = (f"exponential(variance={matrix.tolist()}" for matrix in (LASTING, CHANGING))
    return f"nugget({nugget}) + {lasting}, scale=400) + {changing}, scale=300) * {axis}_exponential(scale=8)"


def jointly(one, one_loadings, other, other_loadings):
    distances, lags = cdist(one[:, :2], other[:, :2]), cdist(one[:, 2:], other[:, 2:])
    lasting, changing = (one_loadings @ matrix @ other_loadings.T for matrix in (LASTING, CHANGING))
    return lasting * np.exp(-distances / 400) + changing * np.exp(-distances / 300 - lags / 8)


def fitted(table, axis, model, **options):
    return gk.fit(table, value="v", crs="none", model=model, **{axis: "t"}, **options)


def assert_agrees(fit, mean, covariance, targets=TARGETS):
    found = fit.predict_points(targets, nugget_mode="filter")
    np.testing.assert_allclose(found.prediction, mean, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.std_error**2, covariance.diagonal(), rtol=0, atol=1e-8)


def ordinary(covariance, noise, values):
    known, wanted = rows(TABLE), rows(TARGETS)
    matrix = covariance(known, known) + noise * np.eye(len(known))
    ones = np.ones((len(known), 1)), np.ones((len(wanted), 1))
    return dense_kriging(matrix, values, ones[0], covariance(wanted, known), ones[1], covariance(wanted, wanted))


@either_axis
def test_with_a_secondary_variable(axis):
    sensor = series(20, 6, seed=2).rename(columns={"v": "sensor"})
    fit = fitted(TABLE, axis, joint_formula(axis, "[[0.04, 0], [0, 0.09]]"), secondary={"sensor": sensor})
    known, wanted = np.vstack([rows(TABLE), rows(sensor)]), rows(TARGETS)
    which, first = np.repeat(np.eye(2), [len(TABLE), len(sensor)], axis=0), np.tile([1.0, 0], (len(wanted), 1))
    matrix = jointly(known, which, known, which) + np.diag(which @ [0.04, 0.09])
    across, among = jointly(wanted, first, known, which), jointly(wanted, first, wanted, first)
    assert_agrees(fit, *dense_kriging(matrix, np.append(TABLE.v, sensor.sensor), which, across, first, among))


@either_axis
def test_with_a_varying_coefficient(axis):
    table = TABLE.assign(rate=np.random.default_rng(3).uniform(0, 2, len(TABLE)))
    fit = fitted(table, axis, joint_formula(axis, NUGGET), varying_coefficient="rate")
    known, wanted = rows(table), rows(TARGETS)
    design, own = (np.column_stack([np.ones(len(part)), part.rate - table.rate.mean()]) for part in (table, TARGETS))
    matrix = jointly(known, design, known, design) + NUGGET * np.eye(len(known))
    across, among = jointly(wanted, own, known, design), jointly(wanted, own, wanted, own)
    assert_agrees(fit, *dense_kriging(matrix, table.v.to_numpy(), design, across, own, among))
    slope = np.tile([0, 1.0], (len(wanted), 1))
    across, among = jointly(wanted, slope, known, design), jointly(wanted, slope, wanted, slope)
    mean, covariance = dense_kriging(matrix, table.v.to_numpy(), design, across, slope, among)
    found = fit.predict_points(TARGETS)
    np.testing.assert_allclose(found.rate_coefficient, mean, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.rate_coefficient_std_error**2, covariance.diagonal(), rtol=0, atol=1e-8)


@either_axis
def test_with_a_varying_variance(axis):
    table = TABLE.assign(v=TABLE.v * np.exp(TABLE.x / 400))
    model = f"nugget({NUGGET}) + exponential(variance=2, scale=300) * {axis}_exponential(scale=8)"
    fit = fitted(table, axis, model, vary="variance")

    def deviations(places):
        return np.sqrt(fit._solution.whole_model.varying.factor("variance", Sites.at(places[:, :2])))

    def covariance(one, other):
        plain = 2 * np.exp(-cdist(one[:, :2], other[:, :2]) / 300 - cdist(one[:, 2:], other[:, 2:]) / 8)
        return np.outer(deviations(one), deviations(other)) * plain

    assert np.corrcoef(np.log(deviations(rows(table))), table.x)[0, 1] > 0.7
    assert_agrees(fit, *ordinary(covariance, NUGGET, table.v.to_numpy()))


@either_axis
def test_with_robust_noise(axis):
    table = TABLE.assign(v=TABLE.v + 30 * (TABLE.index == 20))
    fit = fitted(table, axis, formula(axis), noise="robust")
    problem = fit._solution.problem
    extra = problem.data.error_variance[problem.groups]
    assert np.flatnonzero(extra).tolist() == [20]
    mean, covariance = ordinary(between, NUGGET + extra, table.v.to_numpy())
    assert_agrees(fit, mean, covariance)
    assert np.abs(mean - ordinary(between, NUGGET, TABLE.v.to_numpy())[0]).max() < 0.1


@either_axis
def test_with_counts(axis):
    table = TABLE.assign(v=np.random.default_rng(4).poisson(np.exp(2 + TABLE.v)))
    fit = fitted(table, axis, formula(axis), family="poisson")
    prior = between(rows(table), rows(table)) + NUGGET * np.eye(len(table))
    level = fit.coefficients["intercept"].estimate
    # Newton's steps to the mode, at which each count stands for a Gaussian reading.
    mode = np.log(table.v.to_numpy() + 0.5)
    for _ in range(30):
        readings = mode + table.v.to_numpy() / np.exp(mode) - 1
        mode = level + prior @ np.linalg.solve(prior + np.diag(np.exp(-mode)), readings - level)
    noise = np.exp(-mode)
    # Skew moves the field's mean off its mode.
    readings -= 0.5 * np.linalg.inv(np.linalg.inv(prior) + np.diag(1 / noise)).diagonal()
    used = fit._solution.problem.data.take(fit._solution.problem.groups)
    # The search for the mode stops at steps of 1e-4.
    np.testing.assert_allclose([used.values, used.error_variance], [readings, noise], atol=2e-4)
    mean, covariance = ordinary(between, NUGGET + used.error_variance, used.values)
    rates = np.exp(mean + covariance.diagonal() / 2)
    found = fit.predict_points(TARGETS, nugget_mode="filter")
    np.testing.assert_allclose(found.prediction, rates, rtol=1e-8)
    np.testing.assert_allclose(found.std_error, rates * np.sqrt(np.expm1(covariance.diagonal())), rtol=1e-8)


def test_time_with_depth_gives_the_change_of_a_stock():
    def between_horizons(one, other):
        """The mean of exp(−|lag| / 25), from its second antiderivative."""
        ends = [np.abs(np.subtract.outer(one[:, a], other[:, b])) for a, b in ((4, 3), (3, 4), (3, 3), (4, 4))]
        twice = [25 * lag + 625 * np.exp(-lag / 25) for lag in ends]
        return (twice[0] + twice[1] - twice[2] - twice[3]) / np.outer(np.diff(one[:, 3:]), np.diff(other[:, 3:]))

    def covariance(one, other):
        in_space = np.exp(-cdist(one[:, :2], other[:, :2]) / 300)
        in_time = np.exp(-cdist(one[:, 2:3], other[:, 2:3]) / 8)
        return between_horizons(one, other) * (0.5 * in_space + 0.2 * in_space * in_time + 0.1)

    generator = np.random.default_rng(5)
    cores = [(*generator.uniform(0, 1000, 2), year, generator.uniform(8, 25)) for year in (0, 5) for _ in range(15)]
    known = np.array([(x, y, year, *ends) for x, y, year, cut in cores for ends in ((0, cut), (cut, 50))])
    matrix = covariance(known, known) + NUGGET * np.eye(len(known))
    table = pd.DataFrame(known, columns=["x", "y", "t", "top", "bottom"])
    table["v"] = np.linalg.cholesky(matrix) @ generator.normal(size=len(known))
    model = (
        f"nugget({NUGGET}) + exponential(variance=0.5, scale=300) * depth_exponential(scale=25) + "
        "exponential(variance=0.2, scale=300) * time_exponential(scale=8) * depth_exponential(scale=25) + "
        "depth_exponential(variance=0.1, scale=25)"
    )
    fit = fitted(table, "time", model, depth="top,bottom")
    found = fit.predict_points(TARGETS[["x", "y"]], at_time=5, at_depth="0-30", change_from=0, nugget_mode="filter")
    wanted = np.array([(x, y, year, 0, 30) for year in (5, 0) for x, y in TARGETS[["x", "y"]].to_numpy()])
    ones = np.ones((len(known), 1)), np.ones((len(wanted), 1))
    mean, errors = dense_kriging(
        matrix, table.v.to_numpy(), ones[0], covariance(wanted, known), ones[1], covariance(wanted, wanted)
    )
    later = np.eye(len(TARGETS), len(wanted))
    for name, error, weights in (
        ("prediction", "std_error", later),
        ("change", "change_std_error", later - later[::-1, ::-1]),
    ):
        np.testing.assert_allclose(found[name], weights @ mean, rtol=0, atol=1e-8)
        np.testing.assert_allclose(found[error] ** 2, (weights @ errors @ weights.T).diagonal(), rtol=0, atol=1e-8)
