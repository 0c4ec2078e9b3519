"""Validation that refits, against fits that the test makes itself without the samples left out."""

import warnings

import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from geokrige_gis.inference.validation import random_folds
from tests.support import Matern, command, command_json, distance_in_errors, layer, survey

MODEL = Matern(scale=250)
POINTS, VALUES = survey(48, MODEL)
# In the order in which the folds are dealt.
POINTS, VALUES = POINTS[np.argsort(POINTS[:, 1])], VALUES[np.argsort(POINTS[:, 1])]
NOISE = np.random.default_rng(1).normal(size=48)
SAMPLES = layer(POINTS, z=VALUES, skewed=np.exp(VALUES / 2), sensor=VALUES + 0.3 * NOISE, day=np.arange(48) % 4)
QUICK = {"value": "z", "model": "exponential", "anisotropy": "off"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"value": "skewed"},
        QUICK | {"value": "skewed", "transform": "boxcox"},
        QUICK | {"anisotropy": "on", "trend": "linear", "covariate": "sensor"},
        QUICK | {"method": "wls", "max_lag": 600},
        QUICK | {"method": "bayes", "prior": {"scale": [100, 300], "nugget": [0.1, 0.5]}},
    ],
    ids=["default", "boxcox", "trend", "wls", "bayes"],
)
def test_each_fold_is_predicted_by_a_fit_that_never_saw_it(options):
    found = gk.validate(SAMPLES, folds=3, refit="always", **options)
    assert (found.scheme, found.refitted) == ("k-fold", True)
    crps = 0
    for fold, rows in found.points.groupby("fold"):
        held = (found.points["fold"] == fold).to_numpy()
        expected = gk.validate(SAMPLES[~held], holdout=SAMPLES[held], **options)
        assert distance_in_errors(rows, expected.points) < 1e-4
        np.testing.assert_allclose(rows["z_score"], expected.points["z_score"], atol=1e-4)
        crps += held.mean() * expected.crps
    assert found.crps == pytest.approx(crps, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"random_effect": "day"},
        {"secondary": {"sensor": SAMPLES}},
        {"value": "count", "family": "poisson"},
    ],
    ids=["plain", "effect", "cokriging", "counts"],
)
def test_leave_one_out_takes_each_group_under_the_formula_of_the_rest(options):
    samples = SAMPLES.assign(count=np.random.default_rng(0).poisson(5 * np.exp(VALUES)))
    options = QUICK | options
    found = gk.validate(samples, refit="always", **options)
    assert (found.scheme, found.refitted, found.count) == ("leave-one-out", True, 48)
    assert ("secondary" in options) == (found.rmse_without_secondary is not None)
    held = random_folds(48, 10, 0) == 3
    if "family" in options:
        held = held[np.argsort(np.argsort(POINTS[:, 0]))]
    formula = gk.fit(samples[~held], **options).formula
    expected = gk.validate(samples, **options | {"model": formula})
    assert distance_in_errors(found.points[held], expected.points[held]) < 1e-6


@pytest.mark.slow
def test_refitting_takes_away_the_skill_that_noise_seems_to_have():
    gains = []
    for seed in range(6):
        generator = np.random.default_rng(seed)
        fit = gk.fit(
            layer(generator.uniform(0, 1000, (20, 2)), z=generator.normal(size=20)), **QUICK | {"anisotropy": "on"}
        )
        gains.append([fit.cross_validate(refit=each).gain_over_mean for each in ("never", "auto")])
    flattered, honest = np.mean(gains, axis=0)
    assert honest < 0 < flattered


@pytest.mark.slow
def test_copies_of_a_sample_are_left_out_with_it():
    once = gk.validate(SAMPLES, **QUICK)
    twice = gk.validate(pd.concat([SAMPLES, SAMPLES], ignore_index=True), **QUICK)
    assert twice.refitted
    assert (twice.count, twice.rmse) == (48, pytest.approx(once.rmse, rel=0.05))


def test_what_is_refitted_and_what_the_summary_says():
    large = gk.fit(layer(*(both := survey(320))[:1], z=both[1]), **QUICK)
    assert not large.cross_validate().refitted
    assert "--refit always" in " ".join(str(large.cross_validate()).split())
    assert large.cross_validate(folds=2).refitted
    given = gk.validate(SAMPLES, value="z", model=MODEL.formula, refit="always")
    assert not given.refitted
    assert not gk.validate(SAMPLES[:30], holdout=SAMPLES[30:], refit="always", **QUICK).refitted


def test_a_fold_that_cannot_be_fitted():
    fit = gk.fit(SAMPLES.assign(soil=["peat"] + ["clay"] * 47), factor="soil", **QUICK)
    found = fit.cross_validate()
    assert (found.refitted, found.rmse) == (False, fit.cross_validate(refit="never").rmse)
    with pytest.raises(gk.InputError, match="--refit never.*'soil' is 'clay' at every sample"):
        fit.cross_validate(refit="always")


def test_refits_are_silent_report_one_stage_and_can_be_cancelled():
    fit = gk.fit(SAMPLES[:20], **QUICK)
    seen = []
    with warnings.catch_warnings(action="error"):
        found = fit.cross_validate(progress=lambda *each: seen.append(each))
    fractions, stages = zip(*seen, strict=True)
    assert found.refitted and not found.warnings
    assert set(stages) == {"Validating"}
    assert list(fractions) == sorted(fractions)
    with pytest.raises(gk.CancelledError):
        fit.cross_validate(progress=lambda fraction, _: fraction < 0.3)


@pytest.mark.parametrize("scheme", [{}, {"folds": 4}, {"holdout": SAMPLES[:9].assign(z=NOISE[:9])}])
def test_r_squared_and_the_gain_over_the_mean_are_their_definitions(scheme):
    found = gk.validate(SAMPLES, value="z", model=MODEL.formula, **scheme)
    observed = found.points["observed"].to_numpy()
    folds = np.asarray(found.points.get("fold", np.arange(48)))
    plain = VALUES.mean() if "holdout" in scheme else [VALUES[folds != each].mean() for each in folds]
    squares = (found.points["residual"] ** 2).sum()
    assert found.r_squared == pytest.approx(1 - squares / ((observed - observed.mean()) ** 2).sum())
    assert found.gain_over_mean == pytest.approx(1 - np.sqrt(squares / ((observed - plain) ** 2).sum()))


@pytest.mark.slow
def test_the_command_line_reports_and_batches(here):
    SAMPLES.to_file("z.gpkg")
    words = ["z.gpkg", "--value", "z", "--model", "exponential", "--anisotropy", "off"]
    honest = command_json("validate", *words)["validation"]
    flattered = command_json("fit", *words, "--refit", "never", "--report", "z.html")["validation"]
    assert (honest["refitted"], flattered["refitted"]) == (True, False)
    assert "without --report" in command("fit", *words, "--refit", "always").stderr
    job = {"samples": "z.gpkg", "cell_size": 100, **QUICK}
    table = gk.batch({"jobs": [job, job | {"refit": "auto", "output": "honest.tif"}]}).table
    for name in "refitted", "rmse", "r_squared", "gain_over_mean":
        assert table[name].tolist() == pytest.approx([flattered[name], honest[name]])
    assert pd.read_csv("maps/summary.csv")["refitted"].tolist() == [False, True]
