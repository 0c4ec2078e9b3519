"""Intervals, profiles, the bootstrap, comparison, and a slice of the convergence study."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import geokrige_gis as gk
from benchmarks.convergence import CASES, one_run
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.selection import AnisotropyTest
from tests.support import SOIL, Matern, command, command_json, dense_log_likelihood, layer, survey

MODEL = Matern(scale=60, nugget=0.3)
POINTS, VALUES = survey(300, MODEL, side=600)
SAMPLES = layer(POINTS, z=VALUES)


def test_standard_errors_follow_the_curvature_of_the_likelihood():
    fit = gk.fit(SAMPLES, value="z", model="exponential", anisotropy="off")
    found = [fit.parameters[name] for name in ("variance", "scale", "nugget")]
    centre, steps = np.log([each.estimate for each in found]), 0.02 * np.eye(3)

    def height(logs):
        variance, scale, nugget = np.exp(logs)
        return dense_log_likelihood(
            Matern(variance, scale, 0.5, nugget).of_samples(POINTS), VALUES, np.ones((300, 1)), True
        )

    hessian = [
        [sum(s * t * height(centre + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 0.04**2 for a in steps]
        for b in steps
    ]
    relative = np.sqrt(np.linalg.inv(-np.array(hessian)).diagonal())
    assert [each.std_error / each.estimate for each in found] == pytest.approx(relative, rel=0.3)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_simulations():
    truth, hits = Matern(1, 70, 1.5, 0.2, 40, 0.4), []
    for seed in range(30):
        points, values = survey(200, truth, side=600, seed=seed)
        found = gk.fit(layer(points, z=values), value="z", model="matern(smoothness=1.5)", anisotropy="on").parameters
        assert "smoothness" not in found
        hits += [
            found[name].lower <= getattr(truth, name) <= found[name].upper
            for name in ("nugget", "variance", "scale", "azimuth", "ratio")
        ]
    assert 0.88 < np.mean(hits) < 0.99


def test_parameters_at_a_bound_or_beyond_the_survey_are_said_to_be():
    smooth = np.sin(POINTS[:, 0] / 60) * np.cos(POINTS[:, 1] / 70) + np.random.default_rng(0).normal(0, 0.05, 300)
    fit = gk.fit(SAMPLES.assign(z=smooth), value="z", model="matern", anisotropy="off")
    assert (fit.parameters["smoothness"].status, fit.parameters["smoothness"].std_error) == ("at upper bound", None)
    assert "as smooth as can be told" in " ".join(str(fit).split())
    sloping = gk.fit(SAMPLES.assign(z=VALUES + POINTS[:, 0] / 30), value="z", model="exponential", anisotropy="off")
    assert "reaches beyond the survey" in sloping.to_dict()["notes"][0]


@pytest.mark.slow
def test_profiles_pass_through_the_published_swiss_fits(data):
    options = {"value": "rain", "crs": "none", "method": "ml", "anisotropy": "off", "transform": "sqrt"}
    smoothness = gk.fit(data / "swiss_rain.csv", model="matern", **options).profile("smoothness")
    curve = np.interp(np.log([0.5, 1, 2]), np.log(smoothness.table["value"]), smoothness.table["log_likelihood"])
    assert curve == pytest.approx([-2464.315, -2462.438, -2464.185], abs=0.06)
    assert (smoothness.lower, smoothness.upper) == pytest.approx((0.5, 2.07), rel=0.06)

    fit = gk.fit(data / "swiss_rain.csv", model="matern(smoothness=1)", **options | {"transform": "boxcox"})
    power = fit.profile("lambda")
    assert power.estimate == pytest.approx(0.508, abs=0.002)
    assert power.table["log_likelihood"].max() == pytest.approx(-2462.413, abs=0.002)
    assert (power.lower, power.upper) == pytest.approx(
        (fit.parameters["lambda"].lower, fit.parameters["lambda"].upper), abs=0.005
    )
    assert len(power.plot().axes[0].lines[0].get_xdata()) == len(power.table)


@pytest.mark.slow
def test_the_bootstrap_agrees_with_chi_squared_and_is_seeded(monkeypatch):
    options = {"value": "z", "model": "exponential", "bootstrap": 29}
    two = gk.fit(SAMPLES[:90], threads=2, **options).anisotropy_test
    tests, surveys = [], []
    between, with_values = AnisotropyTest.between, Search.with_values
    monkeypatch.setattr(AnisotropyTest, "between", lambda *fits: tests.append(between(*fits)) or tests[-1])
    monkeypatch.setattr(Search, "with_values", lambda own, values: surveys.append(values) or with_values(own, values))
    fit = gk.fit(SAMPLES[:90], threads=1, **options)
    one = fit.anisotropy_test
    assert one == two
    assert one.bootstrap_p_value == pytest.approx(one.p_value, abs=0.25)
    # So few draws cannot pin the p-value. But it is the rank among surveys that have the isotropic fit's covariance.
    assert one.bootstrap_p_value == (1 + sum(test.statistic >= one.statistic for test in tests[1:])) / 30
    null = Matern(fit.structures[0]["variance"], fit.structures[0]["scale"], nugget=fit.nugget)
    root = np.linalg.cholesky(null.of_samples(fit._solution.problem.data.points))
    assert (
        len(surveys) == 29 and stats.kstest(np.linalg.solve(root, np.transpose(surveys)).ravel(), "norm").pvalue > 0.05
    )
    stretched = gk.fit(SOIL, value="ph", model="exponential", bootstrap=19, threads=1)
    assert stretched.anisotropy_test.bootstrap_p_value == 1 / 20
    assert stretched.structures[0]["ratio"] < 1


@pytest.mark.slow
def test_comparison_ranks_by_aic_and_reports_each_fits_own_scores(here):
    options = {"value": "z", "anisotropy": "off", "trend": "linear"}
    table = gk.fit(SAMPLES, model="nugget", **options).compare("gaussian", ["exponential"]).table
    assert table["aic"].is_monotonic_increasing
    assert (set(table["model"][:2]), table["model"][2]) == ({"exponential", "gaussian"}, "nugget")
    best = gk.fit(SAMPLES, model=table["model"][0], **options)
    assert (table["aic"][0], table["rmse"][0]) == pytest.approx(
        (2 * 3 - 2 * best.log_likelihood, best.cross_validate().rmse)
    )
    SAMPLES.to_file("z.gpkg")
    words = (
        "z.gpkg",
        "--value",
        "z",
        "--anisotropy",
        "off",
        "--trend",
        "linear",
        "--model",
        "gaussian",
        "--model",
        "exponential",
    )
    assert [row["aic"] for row in command_json("compare", *words, "-o", "ranks.csv")["comparison"]] == list(
        table["aic"][:2]
    )
    assert list(pd.read_csv("ranks.csv")["model"]) == list(table["model"][:2])


@pytest.mark.slow
def test_reml_is_not_compared_across_trends_but_ml_is(here):
    def both(method):
        return [
            gk.fit(SOIL, value="clay", model="exponential", method=method, trend=trend)
            for trend in ("constant", "linear")
        ]

    flat, sloping = both("reml")
    with pytest.raises(gk.InputError, match="different trends cannot be compared.*--method ml"):
        flat.compare(sloping)
    sloping.save("sloping.json")
    assert command("compare", SOIL, "--value", "clay", "--model", "matern", "--model", "sloping.json").exit_code == 2
    flat, sloping = both("ml")
    assert sorted(flat.compare(sloping).table["aic"]) == sorted([flat.aic, sloping.aic])


@pytest.mark.slow
def test_small_anisotropic_fits_converge_and_state_their_errors():
    runs = [one_run(case, 0) for case in CASES]
    assert all(run.converged for run in runs)
    assert sum(run.stated for run in runs) / sum(run.actual for run in runs) == pytest.approx(1, abs=0.2)
