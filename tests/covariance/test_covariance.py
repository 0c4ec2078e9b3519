import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.families import FAMILIES
from tests.support import Matern

DISTANCES = np.concatenate([[0], np.geomspace(1e-7, 300, 3000)])
TEXTBOOK = {
    "exponential": lambda u: np.exp(-u),
    "gaussian": lambda u: np.exp(-(u**2)),
    "powered_exponential": lambda u: np.exp(-(u**1.5)),
    "matern": lambda u: (1 + u) * np.exp(-u),
    "spherical": lambda u: np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0),
    "circular": lambda u: np.where(u < 1, 1 - 2 / np.pi * (np.arcsin(u.clip(max=1)) + u * abs(1 - u**2) ** 0.5), 0),
    "wave": lambda u: np.where(u > 0, np.sin(u) / u.clip(1e-300), 1),
}


def along_x(structure):
    covariance = Covariance(Model(0, (structure,)), 300.0)
    return covariance, covariance.between(Sites.at(np.zeros((1, 2))), Sites.at(np.outer(DISTANCES, [1, 0])))[0]


@pytest.mark.parametrize("family", TEXTBOOK)
def test_each_family_is_its_textbook_formula(family):
    values = along_x(Structure(family, 2.0, 7.0, 1.5))[1]
    np.testing.assert_allclose(values, 2 * TEXTBOOK[family](DISTANCES / 7), atol=3e-10, rtol=0)


@pytest.mark.parametrize(("family", "exponent"), [("power", 0.3), ("power", 1.9), ("linear", 1.0)])
def test_intrinsic_families_have_their_variogram(family, exponent):
    covariance, values = along_x(Structure(family, 0.5, 1.0, exponent))
    expected = 0.5 * DISTANCES**exponent
    np.testing.assert_allclose(covariance.variances[0] - values, expected, rtol=1e-8, atol=1e-12 * expected.max())


@given(st.floats(0.1, 10), st.floats(0, 180), st.floats(0.02, 1))
def test_tabulated_matern_is_the_bessel_function(smoothness, azimuth, ratio):
    points = np.random.default_rng(0).normal(0, 100, (30, 2))
    found = Covariance(Model(0, (Structure("matern", 1.0, 80.0, smoothness, azimuth, ratio),)), 500.0)
    expected = Matern(1.0, 80.0, smoothness, 0, azimuth, ratio)(points[:10], points[10:])
    np.testing.assert_allclose(
        found.between(Sites.at(points[:10]), Sites.at(points[10:])), expected, atol=2e-10, rtol=0
    )


@given(st.sampled_from(sorted(FAMILIES)), st.floats(0.1, 1.95), st.floats(0.05, 1), st.floats(1, 300))
def test_every_model_is_positive_definite(family, shape, ratio, scale):
    points = np.random.default_rng(1).uniform(0, 100, (60, 2))
    shape = shape if FAMILIES[family].shape else 1.0
    covariance = Covariance(Model(0, (Structure(family, 1.0, scale, shape, 30, ratio),)), 142.0)
    assert (
        np.linalg.eigvalsh(covariance.between(Sites.at(points), Sites.at(points)))[0] > -1e-8 * covariance.variances[0]
    )


@pytest.mark.parametrize(("smoothness", "scales"), [(0.5, 3), (1.5, 4.75), (2.5, 5.92)])
def test_published_practical_ranges(smoothness, scales):
    assert Structure("matern", 1, 10, smoothness).practical_range == pytest.approx(10 * scales, abs=0.07)
