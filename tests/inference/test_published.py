"""Fits against published tables."""

import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk

SWISS = {
    0.5: (18.36, 118.82, 87.97, 2.48, -2464.315, 0.514, -2464.246),
    1: (20.13, 105.06, 35.79, 6.92, -2462.438, 0.508, -2462.413),
    2: (21.36, 88.58, 17.73, 8.72, -2464.185, 0.508, -2464.160),
}


@pytest.fixture(scope="module")
def swiss(data):
    return gk.read_samples(data / "swiss_rain.csv", value="rain", crs="none")


def parameters(fit):
    return fit.coefficients["intercept"].estimate, fit.structures[0]["variance"], fit.structures[0]["scale"], fit.nugget


@pytest.mark.slow
@pytest.mark.parametrize("smoothness", SWISS)
def test_swiss_rainfall_by_ml(swiss, smoothness):
    options = {"model": f"matern(smoothness={smoothness})", "method": "ml", "anisotropy": "off"}
    fixed, free = (gk.fit(swiss, transform=transform, **options) for transform in ("boxcox:0.5", "boxcox"))
    assert parameters(fixed) == pytest.approx(SWISS[smoothness][:4], rel=0.01)
    assert fixed.log_likelihood == pytest.approx(SWISS[smoothness][4], abs=0.002)
    assert free.boxcox_lambda == pytest.approx(SWISS[smoothness][5], abs=0.001)
    assert free.log_likelihood == pytest.approx(SWISS[smoothness][6], abs=0.002)


def test_a_transform_is_the_transformed_column_and_a_jacobian(data, swiss):
    table = pd.read_csv(data / "swiss_rain.csv").eval("z = 2 * (rain ** 0.5 - 1)")
    options = {"model": "exponential", "anisotropy": "off"}
    by_hand, built_in = gk.fit(table, value="z", crs="none", **options), gk.fit(swiss, transform="sqrt", **options)
    assert parameters(by_hand) == pytest.approx(parameters(built_in), rel=1e-4)
    assert by_hand.log_likelihood - np.log(table["rain"]).sum() / 2 == pytest.approx(built_in.log_likelihood, abs=1e-5)


@pytest.mark.slow
def test_swiss_rainfall_by_reml_is_anisotropic(swiss):
    isotropic, chosen = (
        gk.fit(swiss, model="matern", transform="sqrt", anisotropy="off"),
        gk.fit(swiss, transform="sqrt"),
    )
    assert (isotropic.log_likelihood, chosen.log_likelihood) == pytest.approx((-2460.045, -2435.009), abs=0.002)
    assert [isotropic.structures[0][name] for name in ("scale", "smoothness")] == pytest.approx([46.8, 0.881], rel=0.01)
    (structure,) = chosen.structures
    found = [structure[name] for name in ("scale", "smoothness", "azimuth", "ratio")]
    assert found == pytest.approx([162, 0.635, 40.9, 0.351], rel=0.01)
    assert chosen.anisotropy_test.statistic == pytest.approx(50.07, abs=0.01)


@pytest.mark.parametrize(
    ("method", "log_likelihood", "expected", "slope"),
    [
        ("reml", -87.37858, (6.6080, 0.25094, 261.38, 0.034547), -2.8227),
        ("ml", -86.01063, (6.5958, 0.22975, 220.86, 0.030914), -2.8186),
    ],
)
def test_meuse_as_nlme_fits_it(meuse, method, log_likelihood, expected, slope):
    fit = gk.fit(meuse, value="log_zinc", covariate="dist", model="exponential", anisotropy="off", method=method)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)
    assert parameters(fit) == pytest.approx(expected, rel=1e-3)
    assert fit.coefficients["dist"].estimate == pytest.approx(slope, abs=2e-4)
    if method == "reml":
        assert [each.std_error for each in fit.coefficients.values()] == pytest.approx([0.1471, 0.3841], abs=1e-4)
