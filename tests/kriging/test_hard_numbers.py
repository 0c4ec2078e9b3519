"""Awkward surveys give a finite map and a plain warning, or one clear refusal."""

import numpy as np
import pytest

import geokrige_gis as gk
from tests.support import ORIGIN, Matern, distance_in_errors, layer, survey

POINTS, VALUES = survey(80, Matern(scale=200, smoothness=1.5))
GRID = gk.Grid.from_extent([*ORIGIN - 100, *ORIGIN + 1100], cell_size=40, crs=32631)
LINE = np.linspace(0, 1000, 80)[:, None] * [1, 0.5]


def mapped(points, values, **options):
    fit = gk.fit(layer(points, z=values), value="z", **options)
    for how in {"neighbors": 9}, {"support": "cell"}, {"nugget_mode": "filter"}, {}:
        surface = fit.predict(GRID, **how)
        assert np.isfinite(surface.to_array()).all()
        assert (surface["std_error"] >= 0).all()
    return fit, surface, " ".join(fit.warnings)


@pytest.mark.slow
def test_copied_rows_do_not_pass_for_perfect_repeats():
    _, surface, warnings = mapped(np.vstack([POINTS, POINTS[:30]]), np.r_[VALUES, VALUES[:30]])
    assert "30 rows count as copies" in warnings
    assert distance_in_errors(surface, mapped(POINTS, VALUES)[1]) < 0.001


@pytest.mark.slow
def test_near_duplicates_behave_as_exact_ones():
    values = np.r_[VALUES, VALUES[:20] + np.random.default_rng(0).normal(0, 0.4, 20)]
    near, exact = (mapped(np.vstack([POINTS, POINTS[:20] + shift]), values)[1] for shift in (1e-6, 0))
    assert distance_in_errors(near, exact) < 0.05


@pytest.mark.parametrize("family", ["gaussian(variance=1, scale=400)", "matern(variance=1, scale=300, smoothness=2.5)"])
def test_a_smooth_model_with_no_nugget_is_stabilised_and_says_by_how_much(family):
    fit, surface, warnings = mapped(
        np.vstack([POINTS, POINTS[:3] + 1e-5]), np.r_[VALUES, VALUES[:3]], model=f"nugget(0) + {family}"
    )
    assert "raised from 0 to 1e-08" in warnings
    assert fit.nugget == 1e-8
    again = gk.fit(fit.samples, model=fit.formula)
    assert again.predict(GRID).equals(surface)


def test_a_gaussian_with_no_nugget_can_be_fitted_to_smooth_data():
    truth = np.sin(POINTS[:, 0] / 200) * np.cos(POINTS[:, 1] / 300)
    fit = mapped(POINTS, truth, model="nugget(0) + gaussian")[0]
    assert fit.predict_points(layer([[500, 500]]))["prediction"][0] == pytest.approx(
        np.sin(2.5) * np.cos(5 / 3), abs=1e-3
    )


def test_samples_on_a_line():
    values = Matern(scale=150).draw(LINE, np.random.default_rng(0))
    fit, _, warnings = mapped(LINE, values)
    assert "on one line" in warnings
    assert fit.structures[0]["ratio"] == 1
    with pytest.raises(gk.InputError, match="one line or curve.*simpler --trend"):
        gk.fit(fit.samples, trend="linear")


def test_three_points_need_a_complete_model():
    with pytest.raises(gk.InputError, match="Too few samples: 3.*complete --model"):
        mapped(POINTS[:3], VALUES[:3], model="matern")
    surface = mapped(POINTS[:3], VALUES[:3], model=Matern().formula)[1]
    assert VALUES[:3].min() <= surface["prediction"].min() < surface["prediction"].max() <= VALUES[:3].max()


def test_pure_noise_gives_a_flat_map_and_the_reason():
    lattice = 100.0 * np.indices((10, 10)).reshape(2, -1).T
    values = (-1.0) ** (lattice.sum(axis=1) / 100) + np.random.default_rng(0).normal(0, 0.3, 100)
    _, surface, warnings = mapped(lattice, values, method="reml")
    assert "pure nugget), so the map is flat" in warnings
    np.testing.assert_allclose(surface["prediction"], values.mean())
    np.testing.assert_allclose(surface["std_error"], values.std(ddof=1) * 1.01**0.5, rtol=1e-6)


def test_a_range_far_beyond_the_survey_acts_as_the_linear_variogram():
    huge = mapped(POINTS, VALUES, model="nugget(0.1) + exponential(variance=1e5, scale=1e8)")[1]
    assert distance_in_errors(huge, mapped(POINTS, VALUES, model="nugget(0.1) + linear(slope=0.001)")[1]) < 0.001


@pytest.mark.slow
def test_a_steady_slope_is_followed():
    fit = mapped(POINTS, 0.05 * POINTS[:, 0] + np.random.default_rng(0).normal(0, 0.1, 80))[0]
    assert fit.converged
    assert fit.predict_points(layer([[500, 500]]))["prediction"][0] == pytest.approx(25, abs=0.2)


@pytest.mark.slow
def test_one_wild_outlier_is_named():
    fit, _, warnings = mapped(POINTS, np.where(np.arange(80) == 11, 5000, VALUES))
    assert "One outlier, 5000 at row 12" in warnings
    assert list(np.flatnonzero(fit.cross_validate(refit="never").points["outlier"])) == [11]


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [(POINTS, np.full(80, 2.5), "constant: all 80 samples are 2.5"), (0 * POINTS, VALUES, "at one place")],
)
def test_nothing_to_map(points, values, message):
    with pytest.raises(gk.InputError, match=message):
        mapped(points, values, method="reml")
