"""Bayesian cokriging and varying coefficients, against importance sampling in dense algebra."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial.distance import cdist

import geokrige_gis as gk
from geokrige_gis.covariance.terms.matrices import correlations
from geokrige_gis.inference.bayes.joint_priors import JointPrior
from tests.support import Matern, areas, layer, survey
from tests.truth.cokriging import Survey
from tests.truth.trials import trial

MODEL = {"model": "exponential(scale=200)", "method": "bayes", "chains": 2}
ITERATIONS = 600
DRAWS = 12_000
TARGETS = np.array([[250.0, 250.0], [750.0, 250.0], [250.0, 750.0], [750.0, 750.0]])
SURVEY = Survey(primary=12, sites=16, alone=2, seed=3)
TRIAL, TRIAL_POINTS = trial(22, seed=2)


def prior_matrices(generator, deviations):
    """As the manual states them."""
    sizes = generator.exponential(size=(DRAWS, 2)) * deviations
    correlation = generator.uniform(-1, 1, (DRAWS, 1, 1))
    return sizes[:, :, None] * sizes[:, None] * np.where(np.eye(2), 1, correlation)


@dataclass
class Weighted:
    """Draws from the prior, each with its likelihood and its kriging of both fields at the targets."""

    matrices: np.ndarray
    noise: np.ndarray
    reads: np.ndarray
    points: np.ndarray
    values: np.ndarray

    def __post_init__(self):
        reads, matrices = self.reads, self.matrices
        covariance = reads @ matrices @ reads.T * np.exp(-cdist(self.points, self.points) / 200) + self.noise
        inverse = np.linalg.inv(covariance)
        of_trend = np.linalg.inv(reads.T @ inverse @ reads)
        self.trend = of_trend @ (reads.T @ inverse @ self.values)[..., None]
        residuals = self.values[:, None] - reads @ self.trend
        solved = inverse @ residuals
        determinants = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(of_trend)[1]
        self.weights = special.softmax(-(determinants + (residuals * solved).sum(axis=(1, 2))) / 2)
        across = np.repeat(matrices @ reads.T, 4, axis=1) * np.tile(np.exp(-cdist(TARGETS, self.points) / 200), (2, 1))
        wanted = np.repeat(np.eye(2), 4, axis=0)
        gap = wanted - across @ inverse @ reads
        self.means = (wanted @ self.trend + across @ solved)[..., 0]
        own = np.repeat(np.einsum("dii->di", matrices), 4, axis=1)
        self.variances = own - np.sum(across @ inverse * across, axis=2) + np.sum(gap @ of_trend * gap, axis=2)

    def assert_agrees(self, summary, draws):
        """The stated quantiles have the right probabilities below them."""
        below = [self.weights @ (draws < summary[name]) for name in ("lower", "median", "upper")]
        assert (np.abs(np.subtract(below, [0.025, 0.5, 0.975])) < [0.035, 0.1, 0.035]).all(), below

    def assert_predicts(self, found, names):
        mean = self.weights @ self.means
        error = np.sqrt(self.weights @ (self.variances + (self.means - mean) ** 2))
        assert (found[names[::2]].to_numpy().T.ravel() - mean) / error == pytest.approx(0, abs=0.08)
        assert found[names[1::2]].to_numpy().T.ravel() == pytest.approx(error, rel=0.08)


def correlation_of(matrices):
    return matrices[:, 0, 1] / np.sqrt(matrices[:, 0, 0] * matrices[:, 1, 1])


@pytest.fixture(scope="module")
def cokriged():
    return gk.fit(SURVEY.layer, value="lab", secondary="sensor", iterations=ITERATIONS, **MODEL)


@pytest.fixture(scope="module")
def response():
    prior = {"nugget": (0.02, 0.5)}
    return gk.fit(TRIAL, value="z", varying_coefficient="t1", iterations=ITERATIONS, prior=prior, **MODEL)


@pytest.mark.slow
def test_cokriging_agrees_with_importance_sampling(cokriged):
    generator = np.random.default_rng(0)
    deviations = [SURVEY.values[SURVEY.kinds == each].std() for each in (0, 1)]
    sills, nuggets = prior_matrices(generator, deviations), prior_matrices(generator, deviations)
    noise = SURVEY.design @ nuggets @ SURVEY.design.T * (cdist(SURVEY.points, SURVEY.points) == 0)
    truth = Weighted(sills, noise, SURVEY.design, SURVEY.points, SURVEY.values)
    across_survey = nuggets + sills * (1 - np.exp(-np.hypot(*np.ptp(SURVEY.points, axis=0)) / 3 / 200))
    expected = {
        "variance[lab]": sills[:, 0, 0],
        "nugget[sensor]": nuggets[:, 1, 1],
        "correlation[lab, sensor]": correlation_of(sills),
        "nugget_correlation[lab, sensor]": correlation_of(nuggets),
        "overall_correlation[lab, sensor]": correlation_of(across_survey),
    }
    for name, draws in expected.items():
        truth.assert_agrees(cokriged.posterior[name], draws)
        assert cokriged.posterior[name]["r_hat"] < 1.05
    found = cokriged.predict_points(layer(TARGETS), all_variables=True, nugget_mode="filter")
    truth.assert_predicts(found, ["prediction", "std_error", "sensor_prediction", "sensor_std_error"])


@pytest.mark.slow
def test_a_varying_coefficient_agrees_with_importance_sampling(response):
    generator = np.random.default_rng(0)
    values, rates = TRIAL["z"].to_numpy(), TRIAL["t1"].to_numpy()
    reads = np.column_stack([np.ones(len(rates)), rates - rates.mean()])
    deviation = np.std(values - reads @ np.linalg.lstsq(reads, values)[0])
    sills = prior_matrices(generator, [deviation, deviation / rates.std()])
    nuggets = 0.1 * 5 ** (generator.normal(size=DRAWS) / 1.96)
    truth = Weighted(sills, nuggets[:, None, None] * np.eye(len(rates)), reads, TRIAL_POINTS, values)
    expected = {"nugget": nuggets, "variance[t1]": sills[:, 1, 1], "correlation[z, t1]": correlation_of(sills)}
    for name, draws in expected.items():
        truth.assert_agrees(response.posterior[name], draws)
    found = response.predict_points(layer(TARGETS), nugget_mode="filter", coefficient_exceed=1)
    truth.assert_predicts(found, ["prediction", "std_error", "t1_coefficient", "t1_coefficient_std_error"])
    above = truth.weights @ special.ndtr((truth.means[:, 4:] - 1) / np.sqrt(truth.variances[:, 4:]))
    assert found["t1_coefficient_prob_above_1"].to_numpy() == pytest.approx(above, abs=0.03)
    assert response.coefficients["t1"].estimate == pytest.approx(truth.weights @ truth.trend[:, 1, 0], abs=0.02)


def test_simulated_coefficients_have_the_mean_and_spread_of_their_map(response):
    found = response.predict_points(layer(TARGETS))
    draws = response.simulate_points(layer(TARGETS), realizations=400, all_variables=True).filter(like="t1_coeff")
    errors = found["t1_coefficient_std_error"].to_numpy()
    assert ((draws.mean(axis=1) - found["t1_coefficient"]) / errors).to_numpy() == pytest.approx(0, abs=0.15)
    assert draws.std(axis=1).to_numpy() == pytest.approx(errors, rel=0.15)


def test_a_statistic_sees_the_variables_of_one_realisation_together(cokriged):
    grid = gk.Grid.from_template(areas(shapely.box(0, 0, 1000, 1000)), cell_size=500)
    how = {"realizations": 12, "all_variables": True, "seed": 4}
    ratios = cokriged.simulate_statistic(lambda each: each["simulation"] / each["sensor_simulation"], grid, **how)
    stored = cokriged.simulate(grid, **how)
    assert np.array_equal(ratios, stored["simulation"] / stored["sensor_simulation"])


@pytest.mark.slow
def test_threads_change_nothing_and_the_seed_does():
    def posterior(**how):
        return gk.fit(TRIAL, value="z", varying_coefficient="t1", iterations=100, **MODEL, **how).posterior

    assert posterior(threads=1) == posterior(threads=3) != posterior(threads=1, seed=1)


@pytest.mark.slow
def test_validation_and_the_plot_serve_a_joint_posterior(cokriged):
    assert cokriged.cross_validate().count == 12
    points, field = survey(70, Matern(scale=200, nugget=0.01))
    noise = np.random.default_rng(1).normal(0, 0.2, (2, 70))
    dense = layer(points, lab=np.where(np.arange(70) < 18, field + noise[0], np.nan), sensor=3 * field + noise[1])
    shuffled = dense.assign(sensor=np.random.default_rng(0).permutation(dense["sensor"]))
    fits = (gk.fit(rows, value="lab", secondary="sensor", iterations=150, **MODEL) for rows in (dense, shuffled))
    real, useless = (scores.rmse / scores.rmse_without_secondary for scores in map(gk.FittedModel.cross_validate, fits))
    assert real < 0.6 and 0.95 < useless < 1.15
    charts = {axes.get_xlabel(): axes.get_xscale() for axes in cokriged.plot_posterior().axes}
    assert (charts["correlation[lab, sensor]"], charts["variance[lab]"]) == ("linear", "log")


@pytest.fixture(scope="module")
def prior_of_three():
    samples = trial(40, (0.5, 0.5))[0]
    fit = gk.fit(samples, value="z", varying_coefficient=["t1", "t2"], model="exponential", anisotropy="off")
    optimum = fit._solution.selection.optimum
    return JointPrior(optimum.space, {}, optimum.position)


@pytest.mark.slow
def test_the_prior_treats_every_pair_of_variables_alike(prior_of_three):
    """Among the valid correlation matrices of three variables, each correlation has a semicircular density."""
    normals = np.random.default_rng(0).normal(size=(1000, len(prior_of_three.start)))
    found = np.array(
        [correlations(prior_of_three.space.model(prior_of_three.position(each)).matrices[1]) for each in normals]
    )
    for pair in (0, 1), (0, 2), (1, 2):
        assert stats.kstest(found[:, *pair], stats.semicircular.cdf).pvalue > 0.01


@given(st.lists(st.floats(-40, 40), min_size=8, max_size=8))
def test_any_normals_give_a_valid_model(prior_of_three, normals):
    model = prior_of_three.space.model(prior_of_three.position(np.array(normals)))
    assert model.nugget > 0
    assert np.linalg.eigvalsh(correlations(model.matrices[1]))[0] > -1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "scale=100,200,400"}, "two ends of a 95% interval"),
        ({"prior": "scale=1e-6,1e-5", "model": "exponential"}, "beyond what can be fitted"),
        ({"prior": "nugget=1,2", "model": "nugget(0) + exponential(scale=200)"}, "no nugget to estimate"),
        ({"prior": "variance=1,2", "cross_model": "shared"}, "needs --cross-model full"),
        ({"model": "exponential + spherical"}, "takes one structure"),
        ({"model": "exponential(variance=[[1, 0], [0, 1]])"}, "no variance or nugget given"),
        ({"secondary_transform": "auto"}, "--secondary-transform auto under --method bayes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(SURVEY.layer, value="lab", secondary="sensor", **MODEL | options)


def test_too_many_samples_are_refused():
    with pytest.raises(gk.InputError, match="at most 1,000 samples"):
        gk.fit(trial(1001)[0], value="z", varying_coefficient="t1", method="bayes")
