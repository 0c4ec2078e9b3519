"""The discrete posterior and its mixture of t distributions, against dense formulas."""

import itertools

import numpy as np
import pytest
import shapely
from scipy import special, stats

import geokrige_gis as gk
from benchmarks.bayes_coverage import one_run
from tests.support import Matern, areas, layer, ordinary_kriging, survey

POINTS, VALUES = survey(20, Matern(scale=200))
TARGETS = np.random.default_rng(1).uniform(0, 1000, (6, 2))
SCALES, NUGGETS = {80: 1, 200: 2, 500: 1}, (0.02, 0.3)
PRIOR = {"scale": SCALES, "nugget": NUGGETS}


def dense_posterior(targets, guess=0, prior_freedom=0, average=False):
    """Each grid point's weight and its t distribution at the targets."""
    logs, means, scales, freedom = [], [], [], 19 + prior_freedom
    for scale, nugget in itertools.product(SCALES, NUGGETS):
        model = Matern(1.0, scale, 0.5, nugget)
        inverse = np.linalg.inv(model.of_samples(POINTS))
        residuals = VALUES - inverse.sum(axis=0) @ VALUES / inverse.sum()
        variance = (guess * prior_freedom + residuals @ inverse @ residuals) / freedom
        logs.append(
            np.log(SCALES[scale])
            + 0.5 * (np.linalg.slogdet(inverse)[1] - np.log(inverse.sum()) - freedom * np.log(variance))
        )
        mean, errors = ordinary_kriging(model, POINTS, VALUES, targets)
        means.append([mean.mean()] if average else mean)
        scales.append(np.sqrt(variance * (errors.mean(keepdims=True)[0] if average else errors.diagonal() + nugget)))
    return special.softmax(logs), stats.t(freedom, np.array(means), np.array(scales))


def fitted(values=VALUES, prior=PRIOR, **options):
    return gk.fit(layer(POINTS, z=values), value="z", model="exponential", method="bayes", prior=prior, **options)


def assert_is_mixture(found, weights, parts, tolerance):
    mean = weights @ parts.mean()
    np.testing.assert_allclose(found["prediction"], mean, atol=tolerance)
    np.testing.assert_allclose(
        found["std_error"] ** 2, weights @ (parts.var() + (parts.mean() - mean) ** 2), atol=tolerance
    )
    np.testing.assert_allclose(found["prob_above_1"], weights @ parts.sf(1), atol=tolerance)
    np.testing.assert_allclose(weights @ parts.cdf(found["quantile_0.9"]), 0.9, atol=tolerance)


@pytest.mark.parametrize("variance", [(0, 0), (2, 5)], ids=["vague", "informative"])
def test_points_get_the_exact_mixture_of_t_distributions(variance):
    weights, parts = dense_posterior(TARGETS, *variance)
    fit = fitted(prior=["scale=80,200:2,500", "nugget=0.02,0.3", *["variance=2:5"] * any(variance)])
    assert_is_mixture(fit.predict_points(layer(TARGETS), exceed=1, quantile=0.9), weights, parts, 2e-6)
    assert fit.posterior["scale"]["mean"] == pytest.approx(weights @ np.repeat(list(SCALES), 2))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_formula_is_the_mode_of_a_posterior_too_fine_to_predict_with_whole(seed):
    values = Matern(scale=200).draw(POINTS, np.random.default_rng(seed))
    scales = np.geomspace(20, 2000, 25).round()
    nuggets = np.geomspace(0.01, 3, 20).round(4)

    def log_posterior(point):
        inverse = np.linalg.inv(Matern(1.0, point[0], 0.5, point[1]).of_samples(POINTS))
        residuals = values - inverse.sum(axis=0) @ values / inverse.sum()
        return np.linalg.slogdet(inverse)[1] - np.log(inverse.sum()) - 19 * np.log(residuals @ inverse @ residuals)

    fit = fitted(values, {"scale": scales, "nugget": nuggets})
    found = fit.structures[0]["scale"], fit.nugget / fit.structures[0]["variance"]
    assert found == pytest.approx(max(itertools.product(scales, nuggets), key=log_posterior), rel=1e-5)


def test_polygons_and_simulations_follow_the_same_mixture():
    nodes = 305 + 10.0 * np.indices((30, 30)).reshape(2, -1).T
    found = fitted().predict_blocks(areas(shapely.box(300, 300, 600, 600)), exceed=1, quantile=0.9)
    assert_is_mixture(found, *dense_posterior(nodes, average=True), 2e-3)
    weights, parts = dense_posterior(TARGETS)
    draws = fitted().simulate_points(layer(TARGETS), realizations=1500).filter(like="simulation").to_numpy().T
    uniform = np.einsum("k,rkt->rt", weights, parts.cdf(draws[:, None]))
    assert min(stats.kstest(each, "uniform").pvalue for each in uniform.T) > 0.002


def test_a_transform_carries_the_quantiles_across():
    plain, logged = (
        fitted(values, transform=name).predict_points(layer(TARGETS), quantile=0.2)
        for values, name in ((VALUES, "none"), (np.exp(VALUES), "log"))
    )
    np.testing.assert_allclose(np.log(logged["quantile_0.2"]), plain["quantile_0.2"], atol=1e-5)


@pytest.mark.slow
def test_the_report_shows_the_posterior_and_repeats_the_prior(here):
    fitted().report("bayes.html")
    page = (here / "bayes.html").read_text()
    assert "The posterior distribution" in page
    assert "--prior scale=80:1,200:2,500:1 --prior nugget=0.02,0.3" in page


@pytest.mark.slow
def test_with_30_samples_bayesian_intervals_cover_better_than_plug_in_ones():
    bayes, plug_in = np.mean([one_run(seed) for seed in range(8)], axis=0)
    assert plug_in < bayes == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "matern + spherical"}, "one structure"),
        ({"model": "nugget(0.1) + matern"}, "no variance or nugget given"),
        ({"prior": "range=1,2"}, "scale, nugget, smoothness, variance"),
        ({"prior": "scale=a"}, "positive numbers"),
        ({"model": "spherical", "prior": "smoothness=1"}, "no smoothness to estimate"),
        ({"chains": 3}, "for counts"),
        ({"method": "reml", "prior": "scale=1"}, "goes with --method bayes"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(layer(POINTS, z=VALUES), value="z", **{"method": "bayes", **options})
