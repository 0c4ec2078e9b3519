"""Every pair of features either does the whole job against a known truth, or is refused with the table's reason."""

import os
import re
from itertools import combinations

import numpy as np
import pytest

import geokrige_gis as gk
from geokrige_gis.specification.combinations import FEATURES, REFUSALS, reason_against
from tests.support import ROOT
from tests.truth.features import OPTIONS, Site

MAIN = list(OPTIONS)[:11]
"""Those that change what is modelled. The suite fits their pairs, and `make test-pairs` those of all."""


def pairs_of(features):
    """Two values of one option are no pair."""
    return [pair for pair in combinations(features, 2) if not OPTIONS[pair[0]].keys() & OPTIONS[pair[1]].keys()]


REFUSED = [pair for pair in pairs_of(OPTIONS) if reason_against(*pair)]
ALLOWED = [pair for pair in pairs_of(OPTIONS if os.environ.get("EVERY_PAIR") else MAIN) if pair not in REFUSED]


def test_every_refusal_is_of_known_features():
    assert {name for refusal in REFUSALS for name in refusal.features + refusal.others} == FEATURES.keys()


@pytest.mark.parametrize("pair", REFUSED, ids=" ".join)
def test_a_refused_pair_is_named(pair):
    site = Site(pair, places=15)
    with pytest.raises(gk.InputError) as refusal:
        gk.fit(site.survey, value="v", **site.options)
    assert all(feature.split()[0] in str(refusal.value) for feature in pair)
    # These are refused before the samples are read.
    if not ("--tracks" in pair and {"--time", "--depth", "--sample-support area"} & set(pair)):
        assert reason_against(*pair) in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize("pair", ALLOWED, ids=" ".join)
def test_an_allowed_pair_does_the_whole_job(pair, here):
    site = Site(pair)
    options = {"value": "v", **site.options}
    is_bayesian = options.get("method") == "bayes"
    on_mesh = "--barriers" in pair or "--approximation markov" in pair
    is_sampled = is_bayesian and options.keys() & {"family", "secondary", "varying_coefficient"}
    quick = {"model": "matern" if on_mesh else "exponential", "anisotropy": "off"}
    fit = gk.fit(site.survey, **options, **quick, **({"iterations": 200, "chains": 2} if is_sampled else {}))

    points, truth = site.targets()
    found = fit.predict_points(points, quantile=[0.025, 0.975])
    assert np.mean((found.prediction - truth) ** 2) < 0.6 * truth.var()
    assert np.mean((found["quantile_0.025"] < truth) & (truth < found["quantile_0.975"])) >= 0.8

    square, average = site.within(120, 330, 300)
    block = fit.predict_blocks(square, **site.spans).iloc[0]
    assert abs(block.prediction - average) < 3.5 * block.std_error < 3.5 * found.std_error.mean()

    scores = fit.cross_validate(refit="never")
    assert scores.gain_over_mean > (0 if "--noise robust" in pair else 0.1) and scores.coverage_95 > 0.85

    draws = fit.simulate_points(points[:10], realizations=200).filter(like="simulation_").to_numpy()
    assert (abs(draws.mean(axis=1) - found.prediction[:10]) < 0.3 * found.std_error[:10]).all()
    assert np.mean(draws.std(axis=1) / found.std_error[:10]) == pytest.approx(1, abs=0.1)

    fit.save("model.json")
    of_search = {"method", "vary", "noise", "bounds", "covariate_effect"}
    again = {name: value for name, value in options.items() if name not in of_search}
    for model in fit.formula, "model.json":
        copy = gk.fit(site.survey, **again, model=model)
        assert copy.formula == fit.formula
        # A posterior is more than its formula.
        if not is_bayesian:
            results = copy.predict_points(points)[["prediction", "std_error"]]
            np.testing.assert_allclose(
                results, found[["prediction", "std_error"]], rtol=1e-3 if "family" in options else 1e-5
            )


def manual_tables():
    def cell(one, other):
        return "" if one == other else "–" if reason_against(one, other) else "yes"

    def named(features):
        return re.sub(r"--[a-z-]+( (?!for |under )\w[\w-]*)?", r"`\g<0>`", ", ".join(features))

    grid = [["", *map(str, range(1, len(MAIN) + 1))], ["---"] * (len(MAIN) + 1)]
    grid += [[f"{at}. `{one}`", *(cell(one, other) for other in MAIN)] for at, one in enumerate(MAIN, 1)]
    reasons = [["each of these", "does not go with", "why"], ["---"] * 3]
    reasons += [[named(refusal.features), named(refusal.others), f"{refusal.reason}."] for refusal in REFUSALS]
    return ["\n".join(f"| {' | '.join(row)} |" for row in table) for table in (grid, reasons)]


def test_the_manual_has_the_table():
    page = (ROOT / "docs" / "combinations.md").read_text(encoding="utf-8")
    for table in manual_tables():
        assert table in page, f"docs/combinations.md should hold:\n{table}"
