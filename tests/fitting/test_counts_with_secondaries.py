"""Counts on hold-out and as the primary variable, against Laplace's approximation written out densely."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from scipy import optimize, special, stats

import geokrige_gis as gk
from geokrige_gis.inference.likelihood import laplace
from tests.support import Matern, areas, distance_in_errors, layer

pytestmark = pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")
NUGGET, MATRIX = np.array([[[0.05, 0.1], [0.1, 4]], [[0.8, 8], [8, 100]]])
POISSON = {"value": "pests", "family": "poisson", "exposure": "traps"}


def formula(scale=", scale=200"):
    return f"nugget({NUGGET.tolist()}) + exponential(variance={MATRIX.tolist()}{scale})"


@dataclass
class Survey:
    """`pests` and `sensor` at every site."""

    sites: int

    def __post_init__(self):
        generator = np.random.default_rng(0)
        self.points = generator.uniform(0, 1000, (self.sites, 2))
        latent = np.linalg.cholesky(self.matrix()) @ generator.normal(size=2 * self.sites)
        self.rates, self.sensor = np.exp(0.5 + latent[: self.sites]), 100 + latent[self.sites :]
        self.traps = generator.integers(1, 5, self.sites)
        self.pests = generator.poisson(self.traps * self.rates)
        self.layer = layer(self.points, pests=self.pests, traps=self.traps, sensor=self.sensor)

    def matrix(self, scale=200):
        return np.kron(MATRIX, Matern(scale=scale)(self.points, self.points)) + np.kron(NUGGET, np.eye(self.sites))

    def log_likelihood(self, scale, of_pests, of_sensor):
        """The sensor's density, times Laplace's approximation to that of the counts given it."""
        (own, across), (_, other) = (np.hsplit(each, 2) for each in np.vsplit(self.matrix(scale), 2))
        regression = np.linalg.solve(other, across).T
        mean = of_pests + regression @ (self.sensor - of_sensor)
        precision = np.linalg.inv(own - regression @ across.T)
        mode = np.log((self.pests + 0.5) / self.traps)
        for _ in range(15):
            expected = self.traps * np.exp(mode)
            curvature = precision + np.diag(expected)
            mode = mode + np.linalg.solve(curvature, self.pests - expected - precision @ (mode - mean))
        determinants = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(curvature)[1]
        of_counts = stats.poisson.logpmf(self.pests, expected).sum() - (mode - mean) @ precision @ (mode - mean) / 2
        of_readings = stats.multivariate_normal.logpdf(self.sensor - of_sensor, cov=other)
        return of_counts + determinants / 2 + of_readings


def test_the_fit_is_the_maximum_of_laplaces_approximation():
    survey = Survey(40)
    fit = gk.fit(survey.layer, secondary="sensor", model=formula(""), anisotropy="off", **POISSON)
    best = optimize.minimize(lambda at: -survey.log_likelihood(np.exp(at[0]), *at[1:]), [5, 0, 100], tol=1e-4)
    found = np.log(fit.structures[0]["scale"]), fit.coefficients["intercept"].estimate
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert found == pytest.approx(best.x[:2], abs=5e-3)


def test_rates_are_those_of_the_exact_posterior():
    """Of three counts, by importance sampling from the field given the sensor."""
    survey = Survey(12)
    samples = survey.layer.assign(pests=survey.layer["pests"][:3])
    fit = gk.fit(samples, secondary="sensor", model=formula(), **POISSON)
    matrix = survey.matrix() + np.kron(np.diag([25, 1e6]), np.ones((12, 12)))
    regression = np.linalg.solve(matrix[12:, 12:], matrix[12:, :4]).T
    mean, spread = regression @ (survey.sensor - 100), matrix[:4, :4] - regression @ matrix[12:, :4]
    draws = np.random.default_rng(0).multivariate_normal(mean, spread, 400_000)
    weights = special.softmax(draws[:, :3] @ survey.pests[:3] - np.exp(draws[:, :3]) @ survey.traps[:3])
    expected = weights @ np.exp(draws[:, 3])
    deviation = np.sqrt(weights @ (np.exp(draws[:, 3]) - expected) ** 2)
    found = fit.predict_points(samples[3:4])
    assert distance_in_errors(found, {"prediction": [expected], "std_error": [deviation]}) < 0.25


@pytest.mark.slow
def test_a_secondary_improves_counts_on_hold_out(tmp_path):
    survey = Survey(200)
    samples, held = survey.layer.assign(pests=survey.layer["pests"][:50]), survey.layer[50:]
    fit = gk.fit(samples, secondary="sensor", model="exponential", anisotropy="off", **POISSON)
    scores = fit.cross_validate(holdout=held)
    assert scores.rmse < 0.85 * scores.rmse_without_secondary
    assert 0.9 < scores.coverage_95 < 0.995
    fit.save(tmp_path / "model.json")
    again = gk.fit(samples, value="pests", model=tmp_path / "model.json")
    assert distance_in_errors(again.predict_points(held), fit.predict_points(held)) < 1e-3
    mean = fit.predict_blocks(areas(shapely.box(300, 300, 600, 600)))
    nodes = layer(315 + 30 * np.indices((10, 10)).reshape(2, -1).T)
    draws = fit.simulate_points(nodes, realizations=200).filter(like="simulation").to_numpy().mean(axis=0)
    assert distance_in_errors({"prediction": [draws.mean()], "std_error": [draws.std()]}, mean) < 0.3


def test_the_path_for_large_surveys_agrees(monkeypatch):
    samples = Survey(200).layer
    exact = gk.fit(samples, secondary="sensor", model=formula(), **POISSON)
    monkeypatch.setattr(laplace, "MOST_FOR_EXACT_FIT", 100)
    tiled = gk.fit(samples, secondary="sensor", model=formula(), **POISSON)
    assert distance_in_errors(tiled.predict_points(samples), exact.predict_points(samples)) < 0.05
    assert tiled.log_likelihood == pytest.approx(exact.log_likelihood, abs=2)


@pytest.mark.parametrize("family", [POISSON, {"value": "pests", "family": "binomial", "trials": "traps"}])
def test_hold_out_scores_each_locations_rate(family):
    samples = Survey(60).layer.assign(traps=lambda each: each["traps"] + each["pests"], depth=np.arange(60) % 7)
    fit = gk.fit(samples[:40], model=Matern(0.8, 200).formula, covariate="depth", **family)
    held = samples.iloc[[*range(40, 60), 40, 41]].reset_index(drop=True)
    held.loc[20:, ["pests", "traps"]] = [[0, 9], [0, 0]]
    found = fit.cross_validate(holdout=held).points
    rate = fit.predict_points(held[:20])
    sizes = held["traps"][:20] + 9 * (np.arange(20) == 0)
    mean, variance = rate["prediction"], rate["std_error"] ** 2
    counting = (mean - mean**2 - variance if "trials" in family else mean) / sizes
    np.testing.assert_allclose(found["observed"], held["pests"][:20] / sizes)
    assert distance_in_errors(found, {"prediction": mean, "std_error": np.sqrt(variance + counting)}) < 1e-6
    with pytest.raises(gk.GeoKrigeError, match="no column 'traps'"):
        fit.cross_validate(holdout=held.drop(columns="traps"))
    with pytest.raises(gk.GeoKrigeError, match="not a whole number"):
        fit.cross_validate(holdout=held.assign(pests=0.5))
