"""Poisson and binomial models, against simulations, quadrature and the figures of other implementations.

The Laplace figures for Rongelap and Gambia were computed for this project. Only Gambia's posterior means are published,
in P. Brown's course Spatial Modelling.
"""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats

import geokrige_gis as gk
from geokrige_gis.inference.bayes.mcmc import diagnose
from tests.support import Matern, areas, distance_in_errors, layer, survey, torus_field

ISOTROPIC = {"crs": "none", "anisotropy": "off"}
GAMBIA = {"value": "pos", "family": "binomial", "covariate": ["age", "netuse", "treated", "green", "phc"], **ISOTROPIC}


def covariance_parameters(fit):
    return fit.structures[0]["variance"], fit.structures[0]["scale"], fit.nugget


def test_rongelap_by_laplace(data, tmp_path):
    fit = gk.fit(
        data / "rongelap.csv", value="count", family="poisson", exposure="seconds", model="exponential", **ISOTROPIC
    )
    assert fit.converged
    assert fit.coefficients["intercept"].estimate == pytest.approx(1.8215, rel=1e-3)
    assert covariance_parameters(fit) == pytest.approx((0.2649, 151.9, 0.0353), rel=0.01)
    assert fit.log_likelihood == pytest.approx(-1317.195, abs=0.005)
    fit.save(tmp_path / "model.json")
    again = gk.fit(data / "rongelap.csv", value="count", crs="none", model=tmp_path / "model.json")
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)


def test_gambia_by_laplace(data):
    fit = gk.fit(data / "gambia.csv", model="exponential", **GAMBIA)
    estimates = [each.estimate for each in fit.coefficients.values()][1:]
    assert estimates == pytest.approx([0.000671, -0.366, -0.372, 0.0114, -0.321], rel=0.01)
    assert covariance_parameters(fit) == pytest.approx((0.606, 17_400, 0.192), rel=0.01)
    assert fit.log_likelihood == pytest.approx(-1180.871, abs=0.005)


@pytest.mark.slow
def test_gambia_by_mcmc_gives_the_courses_coefficients(data):
    fit = gk.fit(data / "gambia.csv", model="exponential", method="bayes", chains=2, iterations=1000, **GAMBIA)
    for name, published in zip(GAMBIA["covariate"], (0.00068, -0.38, -0.36, 0.019, -0.32), strict=True):
        assert fit.coefficients[name].estimate == pytest.approx(published, abs=0.5 * fit.coefficients[name].std_error)
    assert max(each["r_hat"] for each in fit.posterior.values()) < 1.05


def test_a_fold_for_each_village_is_leave_one_out(data):
    """Age and net use vary within a village, which tells of their coefficients whichever villages are held out."""
    fit = gk.fit(data / "gambia.csv", model="exponential", **GAMBIA)
    assert (
        distance_in_errors(fit.cross_validate(folds=65, refit="never").points, fit.cross_validate(refit="never").points)
        < 1e-6
    )


@pytest.mark.slow
def test_mcmc_has_the_exact_posterior_of_a_tiny_model():
    model, points, counts = Matern(1.0, 100, 0.5, 0.3), np.array([[0, 0], [60, 0], [0, 150.0]]), np.array([0, 1, 6])
    generator = np.random.default_rng(0)
    proposal = stats.multivariate_t(np.log(counts + 0.5), 2 * np.eye(3), df=4, seed=generator)
    draws = proposal.rvs(400_000)
    prior = stats.multivariate_normal(np.zeros(3), model.of_samples(points) + 100)
    weights = special.softmax(
        stats.poisson(np.exp(draws.clip(max=20))).logpmf(counts).sum(axis=1)
        + prior.logpdf(draws)
        - proposal.logpdf(draws)
    )
    intercepts = draws @ np.linalg.solve(prior.cov, np.full(3, 100.0))
    fit = gk.fit(layer(points, n=counts), value="n", family="poisson", model=model.formula, method="bayes", chains=2)
    assert fit.coefficients["intercept"].estimate == pytest.approx(weights @ intercepts, abs=0.06)
    signal = 100 + model(points, points)
    expected = weights @ draws @ np.linalg.solve(prior.cov, signal)
    found = fit.simulate_points(layer(points), realizations=1000, nugget_mode="filter").filter(like="simulation")
    np.testing.assert_allclose(np.log(found).mean(axis=1), expected, atol=0.15)


def test_diagnostics_know_an_autoregression_and_a_stray_chain():
    noise = np.random.default_rng(0).normal(size=(4, 20_000))
    draws = pd.DataFrame(noise.T).ewm(alpha=0.2, adjust=False).mean().to_numpy().T
    assert diagnose(draws) == pytest.approx({"r_hat": 1, "effective_size": 80_000 * 0.2 / 1.8}, rel=0.1)
    assert diagnose(noise + np.array([[0], [0], [0], [2]]))["r_hat"] > 1.2


def test_short_chains_are_warned_of(soil):
    options = {"family": "poisson", "model": "exponential", "anisotropy": "off", "method": "bayes", "chains": 2}
    with pytest.warns(gk.GeoKrigeWarning, match="have not mixed well"):
        fit = gk.fit(soil[:60], value="weeds", iterations=100, prior="scale=99,101", **options)
    assert fit.posterior["scale"]["median"] == pytest.approx(100, abs=10)


@pytest.mark.slow
def test_rows_of_zeros_and_ones_are_the_same_as_trials():
    points, field = survey(60)
    positives = np.random.default_rng(0).binomial(8, special.expit(field))
    options = {"value": "n", "family": "binomial", "model": "exponential", "anisotropy": "off"}
    grouped = gk.fit(layer(points, n=positives, of=np.full(60, 8)), trials="of", **options)
    single = gk.fit(
        layer(np.repeat(points, 8, axis=0), n=(np.arange(8) < positives[:, None]).ravel().astype(int)), **options
    )
    assert grouped.log_likelihood - single.log_likelihood == pytest.approx(
        np.log(special.comb(8, positives)).sum(), abs=1e-3
    )
    found = [
        each.predict_points(layer(points[:9] + 20), exceed=0.5).drop(columns="geometry") for each in (grouped, single)
    ]
    np.testing.assert_allclose(*found, atol=1e-3)
    assert grouped.cross_validate().mean_squared_z == pytest.approx(1, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "count"), [("poisson", 1300), ("binomial", 500)])
def test_simulated_rates_are_recovered_and_covered(family, count):
    generator, model = np.random.default_rng(0), Matern(0.6, 25, 0.5, 0.0)
    truth = (np.exp if family == "poisson" else special.expit)(torus_field(model, 400, 1.0, generator) - 0.5)
    cells, sizes = (
        np.column_stack(np.divmod(generator.choice(160_000, count, replace=False), 400)),
        generator.integers(3, 12, count),
    )
    events = (
        generator.poisson(sizes * truth[*cells.T])
        if family == "poisson"
        else generator.binomial(sizes, truth[*cells.T])
    )
    size = {"exposure" if family == "poisson" else "trials": "size"}
    fit = gk.fit(
        layer(cells + 0.5, n=events, size=sizes),
        value="n",
        family=family,
        model="nugget(0) + exponential",
        anisotropy="off",
        **size,
    )
    assert fit.converged
    for name in "variance", "scale":
        assert abs(np.log(fit.parameters[name].estimate / getattr(model, name))) < 0.5
    places, interval = generator.integers(0, 400, (3000, 2)), {"quantile": [0.025, 0.975]}
    x, y = 25 * np.indices((16, 16)).reshape(2, -1)
    for found, actual in (
        (fit.predict_points(layer(places + 0.5), **interval), truth[*places.T]),
        (
            fit.predict_blocks(areas(*shapely.box(x, y, x + 25, y + 25)), **interval),
            truth.reshape(16, 25, 16, 25).mean(axis=(1, 3)).ravel(),
        ),
    ):
        assert np.mean((found["quantile_0.025"] < actual) & (actual < found["quantile_0.975"])) == pytest.approx(
            0.95, abs=0.04
        )
        assert found["prediction"].mean() == pytest.approx(actual.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([1, -2, 3], {"family": "poisson"}, "negative in 1 row, first at row 2"),
        ([1, 2.5, 3], {"family": "poisson"}, "not a whole number.*--exposure"),
        ([1, 2, 9], {"family": "binomial", "trials": "size"}, "more successes than 'size' has trials"),
        ([0, 1, 2], {"family": "binomial"}, "neither 0 nor 1.*--trials"),
        ([0, 1, 2], {"exposure": "size"}, "goes with --family poisson"),
        ([1, 2, 3], {"family": "poisson", "transform": "log"}, "cannot go with --transform"),
    ],
)
def test_bad_counts(counts, options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(layer([[0, 0], [5, 0], [0, 5]], n=counts, size=[5, 5, 5]), value="n", **options)
