import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import geokrige_gis as gk
from geokrige_gis.inference.variogram.empirical import PairSweep
from geokrige_gis.runtime.workers import Workers
from tests.support import SOIL, Matern, command, command_json, layer, survey, torus_field

POINTS, VALUES = survey(150, Matern(scale=150))
SAMPLES = layer(POINTS, z=VALUES)
FIRST, SECOND = np.triu_indices(150, 1)
LAGS, HALF_SQUARES = POINTS[FIRST] - POINTS[SECOND], (VALUES[FIRST] - VALUES[SECOND]) ** 2 / 2
DISTANCES = np.hypot(*LAGS.T)


def test_meuse_as_gstat_bins_it(meuse, reference):
    expected = pd.read_csv(reference / "meuse_variogram.csv")
    found = gk.variogram(meuse, value="log_zinc", lag_width=100, max_lag=expected["upper"].max()).table
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@given(st.floats(-180, 360), st.floats(5, 90), st.floats(20, 200))
def test_a_directional_variogram_is_the_mean_over_its_pairs(azimuth, tolerance, width):
    found = gk.variogram(SAMPLES, value="z", direction=azimuth, tolerance=tolerance, lag_width=width, max_lag=500).table
    off_course = np.abs((np.degrees(np.arctan2(*LAGS.T)) - azimuth + 90) % 180 - 90)
    chosen = (off_course <= tolerance) & (DISTANCES <= 500)
    expected = pd.Series(HALF_SQUARES[chosen]).groupby(np.ceil(DISTANCES[chosen] / width)).agg(["size", "mean"])
    np.testing.assert_allclose(found[["pairs", "semivariance"]], expected)


def test_a_trend_is_taken_off_first():
    plain, tilted = (
        gk.variogram(SAMPLES.assign(z=VALUES + slope * POINTS[:, 1]), value="z", trend="linear").table
        for slope in (0, 3)
    )
    np.testing.assert_allclose(tilted, plain, rtol=1e-8)


def test_the_cloud_and_the_map_hold_every_pair():
    near = DISTANCES <= 300
    cloud = gk.variogram(SAMPLES, value="z", kind="cloud", max_lag=300).table
    np.testing.assert_allclose(
        cloud[["first", "second", "semivariance"]], np.column_stack([FIRST + 1, SECOND + 1, HALF_SQUARES])[near]
    )
    cells = gk.variogram(SAMPLES, value="z", kind="map", max_lag=300, lag_width=50).table.set_index(["east", "north"])
    in_cell = near & ((np.abs(LAGS - [100, -50]) < 25).all(axis=1) | (np.abs(LAGS - [-100, 50]) < 25).all(axis=1))
    for lag in (100, -50), (-100, 50):
        assert cells.loc[lag, ["pairs", "semivariance"]].tolist() == pytest.approx(
            [in_cell.sum(), HALF_SQUARES[in_cell].mean()]
        )


def test_the_envelope_holds_noise_and_not_structure():
    def inside(values):
        table = gk.variogram(SAMPLES.assign(z=values), value="z", envelope=79).table
        return table["semivariance"].between(table["envelope_low"], table["envelope_high"])

    assert not inside(VALUES)[:3].any()
    assert np.mean([inside(np.random.default_rng(seed).normal(size=150)) for seed in range(20)]) == pytest.approx(
        0.95, abs=0.03
    )


def test_a_huge_survey_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr("geokrige_gis.results.variogram.MOST_PAIRS", 3e6)
    model, cells = Matern(scale=6, nugget=0), np.indices((300, 300)).reshape(2, -1).T
    found = gk.variogram(
        layer(cells, z=torus_field(model, 300, 1.0, np.random.default_rng(0)).ravel()), value="z", max_lag=20
    )
    assert f"a random {found.samples_used:,} of the 90,000" in found.warnings[0]
    np.testing.assert_allclose(found.table["semivariance"], 1 - np.exp(-found.table["distance"] / 6), rtol=0.1)


def test_pairs_are_counted_alike_on_any_number_of_threads():
    points, values = np.random.default_rng(0).uniform(0, 1, (2, 2000, 2))
    sums = []
    for threads in 1, 3:
        with Workers(threads) as workers:
            sums.append(PairSweep(points, 0.3).by_lag(values[:, 0], 0.05, 6, workers).sums)
    np.testing.assert_array_equal(*sums)


@pytest.mark.parametrize("estimator", ["classical", "robust"])
def test_wls_minimises_cressies_criterion(meuse, reference, estimator):
    bins = pd.read_csv(reference / "meuse_variogram.csv")

    def criterion(parameters):
        nugget, variance, scale = parameters
        u = np.minimum(bins["distance"] / scale, 1)
        ratio = bins["robust" if estimator == "robust" else "semivariance"] / (
            nugget + variance * (1.5 * u - 0.5 * u**3)
        )
        return (bins["pairs"] * (ratio - 1) ** 2).sum()

    expected = optimize.minimize(
        criterion, [0.05, 0.6, 900], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    ).x
    fit = gk.fit(
        meuse, value="log_zinc", model="spherical", method="wls", lag_width=100, max_lag=1500, estimator=estimator
    )
    assert [fit.nugget, fit.structures[0]["variance"], fit.structures[0]["scale"]] == pytest.approx(expected, rel=1e-3)


def test_wls_finds_anisotropy_when_asked():
    cells = np.indices((120, 120)).reshape(2, -1).T
    values = torus_field(Matern(scale=5, azimuth=115, ratio=0.4), 120, 1.0, np.random.default_rng(0)).ravel()
    (found,) = gk.fit(
        layer(cells, z=values), value="z", model="exponential", method="wls", anisotropy="on", max_lag=12
    ).structures
    assert (found["azimuth"], found["ratio"]) == (pytest.approx(115, abs=6), pytest.approx(0.4, abs=0.08))


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["--envelope", 19, "--model", "spherical", "--direction", 60, "--direction", 150],
        ["--kind", "map"],
        ["--kind", "cloud"],
    ],
)
def test_the_command_writes_a_table_and_a_picture(here, words):
    table = command_json("variogram", SOIL, "--value", "ph", *words, "-o", "v.csv", "--plot", "v.png")["variogram"][
        "table"
    ]
    np.testing.assert_allclose(pd.read_csv("v.csv"), pd.DataFrame(table))
    assert (here / "v.png").read_bytes().startswith(b"\x89PNG")


def test_options_that_would_do_nothing_are_refused():
    for words in (
        ["variogram", "--kind", "map", "--envelope", 99],
        ["variogram", "--tolerance", 10],
        ["fit", "--max-lag", 100],
    ):
        result = command(words[0], SOIL, "--value", "ph", *words[1:])
        assert result.exit_code == 2
        assert words[-2] in result.stderr
