import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from geokrige_gis.response.transform import Transform

powers = st.just(0.0) | st.floats(0.01, 2)


def one(value):
    return np.array([float(value)])


@given(powers, st.floats(0.01, 100), st.sampled_from([1e-6, 1, 1e6]))
def test_the_inverse_keeps_every_digit_in_any_units(power, value, unit):
    transform = Transform(power, unit)
    assert transform.backward(transform.forward(one(value * unit))) == pytest.approx(value * unit, rel=1e-10)


@pytest.mark.slow
@given(powers, st.floats(-1, 2), st.floats(0.01, 1.2))
def test_moments_are_the_integrals(power, mean, deviation):
    def moment(order):
        def integrand(z):
            return (max(1 + power * z, 0) ** (1 / power) if power else np.exp(z)) ** order * stats.norm.pdf(
                z, mean, deviation
            )

        low = max(mean - 9 * deviation, -1 / power if power else -np.inf)
        return integrate.quad(integrand, low, max(mean + 12 * deviation, low))[0]

    expected, variance = Transform(power, 1.0).moments(one(mean), one(deviation**2))
    assert expected == pytest.approx(moment(1), rel=2e-4, abs=1e-8)
    assert variance == pytest.approx(moment(2) - moment(1) ** 2, rel=1e-3, abs=1e-8)


def test_hermite_series_of_a_square_is_its_closed_form():
    # y = (1 + z/2)² with z = 20 + 2x is 121 + 22x + x², and x² = 1 + √2 H₂.
    series, variance = Transform(0.5, 1.0).hermite(one(20), one(4), 3)
    np.testing.assert_allclose(series[0], [122, 22, 2**0.5, 0], atol=1e-7)
    assert variance == pytest.approx(22**2 + 2)


@given(powers, st.floats(0.5, 20), st.floats(0.01, 0.4))
def test_matching_undoes_moments(power, expected, variation):
    transform, variance = Transform(power, 3.0), (variation * expected) ** 2
    found = transform.moments(*transform.matching(one(expected), one(variance)))
    np.testing.assert_allclose(np.ravel(found), [expected, variance], rtol=2e-3)
