import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import geokrige_gis as gk
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.runtime.workers import Workers
from tests.support import Matern, dense_log_likelihood, layer, survey, torus_field

MODEL = Matern(scale=150, smoothness=1.2, azimuth=70, ratio=0.5)
POINTS, VALUES = survey(90, MODEL)


def observations(count):
    design = np.column_stack([np.ones(count), POINTS[:count, 0] / 1000])
    return Observations(POINTS[:count], design, VALUES[:count], np.zeros(count))


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_likelihood_has_every_constant_in_the_datas_own_units(method):
    fit = gk.fit(layer(POINTS, z=VALUES), value="z", model=MODEL.formula, trend="linear", method=method)
    design = np.column_stack([np.ones(90), POINTS])
    assert fit.log_likelihood == pytest.approx(
        dense_log_likelihood(MODEL.of_samples(POINTS), VALUES, design, method == "reml"), abs=1e-6
    )


def test_a_quadratic_trend_is_reported_in_the_coordinates_units():
    x, y = POINTS.T + 300
    table = pd.DataFrame({"x": x, "y": y, "z": 5 + 2 * x - y + 0.03 * x * x - 0.02 * x * y + 0.01 * y * y})
    fit = gk.fit(table, value="z", crs="none", model=MODEL.formula, trend="quadratic")
    assert [each.estimate for each in fit.coefficients.values()] == pytest.approx(
        [5, 2, -1, 0.03, -0.02, 0.01], rel=1e-6
    )


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("approximate", [False, True])
@pytest.mark.parametrize(
    "formula",
    [
        "matern",
        "nugget(0.2) + powered_exponential + spherical",
        "wave + circular(azimuth=20)",
        "exponential(ratio=0.5)",
        "matern(metric=1.3) + exponential(metric=1)",
    ],
)
def test_scores_are_the_slopes_of_the_likelihood(formula, approximate, restricted):
    data = observations(70)
    space = ParameterSpace(parse_formula(formula), True, SurveyScales.of(data))
    position = (
        np.random.default_rng(0)
        .uniform(-1.3, -0.3, len(space.coordinates))
        .clip(space.bounds[0] + 0.2, space.bounds[1] - 0.1)
    )
    with Workers() as workers:
        likelihood = (
            Likelihood(data, restricted, Vecchia.of(data, workers)) if approximate else Likelihood(data, restricted)
        )
        objective = Objective(likelihood, space, workers)
        slopes = [
            (objective.value(position + step) - objective.value(position - step)) / 2e-5
            for step in 1e-5 * np.eye(len(position))
        ]
        np.testing.assert_allclose(objective.local(position).gradient, slopes, rtol=1e-3, atol=1e-3)


def test_vecchia_is_exact_when_every_earlier_sample_is_a_neighbour():
    data = observations(31)
    covariance = gk.fit(layer(POINTS, z=VALUES), value="z", model=MODEL.formula)._solution.field.covariance
    with Workers() as workers:
        found = Likelihood(data, True, Vecchia.of(data, workers)).evaluate(covariance).log_likelihood()
    assert found == pytest.approx(
        dense_log_likelihood(MODEL.of_samples(data.points), data.values, data.design, True), abs=1e-6
    )


def test_an_intrinsic_fit_maximises_the_likelihood_of_contrasts():
    distances = np.hypot(*np.moveaxis(POINTS[:, None] - POINTS, -1, 0))
    contrasts = np.linalg.svd(np.ones((90, 1)))[0][:, 1:]

    def loss(logs):
        nugget, slope, exponent = np.exp(logs)
        matrix = contrasts.T @ (nugget * np.eye(90) - slope * distances ** min(exponent, 1.99)) @ contrasts
        return -dense_log_likelihood(matrix, contrasts.T @ VALUES, np.empty((89, 0)), False) + np.log(90) / 2

    best = optimize.minimize(
        loss, np.log([0.1, 0.003, 1]), method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-8}
    )
    fit = gk.fit(layer(POINTS, z=VALUES), value="z", model="power", anisotropy="off")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert [fit.nugget, fit.structures[0]["slope"], fit.structures[0]["exponent"]] == pytest.approx(
        np.exp(best.x), rel=0.01, abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "matern(smoothness=1.5)",
        "nugget(0.2) + matern(variance=0.7)",
        "matern(scale=90)",
        "gaussian(azimuth=70)",
        "spherical(ratio=0.3)",
        "linear(slope=0.002)",
        "nugget(0) + exponential + gaussian",
    ],
)
def test_what_is_given_is_held_and_the_rest_is_at_a_maximum(formula):
    samples = gk.read_samples(layer(POINTS, z=VALUES), value="z")
    fit, asked = gk.fit(samples, model=formula), parse_formula(formula)
    assert fit.converged
    assert asked.nugget in (None, fit.nugget)
    for term, structure in zip(asked.terms, fit.structures, strict=True):
        assert term.given.items() <= structure.items()
        assert "scale" not in term.given or structure["ratio"] == 1
    name = next(
        (name for name in ("scale", "variance") if name in fit.structures[0].keys() - asked.terms[0].given.keys()), None
    )
    old, value = (
        (f"{name}={fit.structures[0][name]!r}", fit.structures[0][name]) if name else (repr(fit.nugget), fit.nugget)
    )
    for factor in 0.97, 1.03:
        moved = fit.formula.replace(old, old.replace(repr(value), repr(value * factor)))
        assert gk.fit(samples, model=moved).log_likelihood < fit.log_likelihood


@pytest.mark.slow
def test_vecchias_estimate_is_near_the_exact_maximum_on_corn(data):
    fit = gk.fit(pd.read_csv(data / "corn_yield.csv", nrows=2000), value="yield", model="matern", anisotropy="off")
    problem = fit._solution.problem
    with Workers() as workers:
        exact = Likelihood(problem.data, True)
        best = Search(exact, exact, SurveyScales.of(problem.data), workers).judge(
            fit._solution.selection.optimum, rough=True
        )
    assert 0 <= best.log_likelihood - fit.log_likelihood + 0.05 < 2


def simulated_survey(models, count, nugget, seed):
    generator = np.random.default_rng(seed)
    field = sum(torus_field(model, 500, 2.0, generator) for model in models)
    cells = generator.integers(0, 500, (count, 2))
    return layer(2.0 * cells, z=field[*cells.T] + generator.normal(0, nugget**0.5, count))


@pytest.mark.slow
def test_a_large_survey_recovers_its_model_and_needs_no_second_structure():
    fit = gk.fit(simulated_survey([Matern(2.0, 30, 1.5, 0, 125, 0.4)], 5000, 0.3, 0), value="z")
    (found,) = fit.structures
    assert found["azimuth"] == pytest.approx(125, abs=4)
    assert [fit.nugget, found["variance"], found["ratio"], found["practical_range"]] == pytest.approx(
        [0.3, 2, 0.4, 142], rel=0.15
    )
    assert fit.to_dict()["second_structure"]["kept"] is False


@pytest.mark.slow
def test_variation_at_two_scales_gets_a_second_structure():
    samples = simulated_survey([Matern(1.0, 4, 2.5), Matern(4.0, 60, 1.5)], 4000, 0.05, 1)
    fit = gk.fit(samples, value="z", anisotropy="off")
    short, long = sorted(each["practical_range"] for each in fit.structures)
    assert short < 40
    assert long > 150
    assert "Second structure" in str(fit)
    assert len(gk.fit(samples, value="z", model="matern", anisotropy="off").structures) == 1
