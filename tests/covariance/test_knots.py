"""Surfaces over knots, against the plain Gaussian-weighted mean."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import softmax

from geokrige_gis.covariance.terms.knots import Knots


@given(seed=st.integers(0, 1000), count=st.integers(20, 200), height=st.sampled_from([0, 30, 400, 1000, 5000]))
def test_surfaces_their_slopes_and_their_transpose(seed, count, height):
    generator = np.random.default_rng(seed)
    knots = Knots.over(np.array([[0.0, 0.0], [1000.0, height]]), count)
    points = generator.uniform(-5 * knots.spacing, np.add([1000, height], 5 * knots.spacing), (50, 2))
    values = generator.normal(size=(len(knots), 2))

    def weights(places):
        return softmax(-cdist(places, knots.points, "sqeuclidean") / (2 * (0.7 * knots.spacing) ** 2), axis=1)

    slopes = np.empty((50, 2, 2))
    np.testing.assert_allclose(knots.surfaces(values, points, slopes), weights(points) @ values, atol=1e-10)
    np.testing.assert_allclose(knots.basis(points), weights(points), atol=1e-10)
    np.testing.assert_allclose(knots.gathered(points, points), weights(points).T @ points, atol=1e-6)
    for axis, step in enumerate(1e-3 * np.eye(2)):
        change = (weights(points + step) - weights(points - step)) @ values
        np.testing.assert_allclose(slopes[:, :, axis], change / 2e-3, atol=1e-7)
