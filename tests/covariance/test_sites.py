"""Sites, and the covariance of several variables between them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.terms.matrices import as_matrix
from geokrige_gis.kriging.stability import average_repeats
from tests.support import Matern


def test_two_depths_of_one_core_are_not_repeats():
    cores = Observations.blank(np.array([[0.0, 0, 10], [0, 0, 30], [0, 0, 10], [5, 0, 10]]))
    assert cores.location_ids.tolist() == [0, 1, 0, 2]
    assert len(average_repeats(cores)[0]) == 3


@given(st.integers(2, 5), st.integers(1, 5), st.integers(0, 1000))
def test_coregionalisation_is_its_definition_and_positive_definite_with_repeats(count, rank, seed):
    generator = np.random.default_rng(seed)
    field, noise = (each @ each.T for each in generator.normal(size=(2, count, rank)))
    parts = [Observations.blank(generator.integers(0, 4, (9, 2)) * 30.0) for _ in range(count)]
    data = Observations.stacked(parts, [each.design for each in parts])
    model = Model(1.0, (Structure("exponential", 1.0, 100.0, matrix=as_matrix(field)),), (), as_matrix(noise))
    pairs = np.ix_(data.variables, data.variables)
    one_place = (data.points[:, None] == data.points).all(axis=2)
    alike = data.variables[:, None] == data.variables
    repeats = (one_place & alike).sum(axis=1)
    pattern = np.eye(len(data)) + (one_place & ~alike) / np.sqrt(np.outer(repeats, repeats))
    expected = field[pairs] * Matern()(data.points, data.points) + noise[pairs] * pattern
    found = Covariance(model, 200.0).of_measurements(data)
    np.testing.assert_allclose(found, np.tril(expected), atol=1e-8)
    assert np.linalg.eigvalsh(found)[0] > -1e-8
