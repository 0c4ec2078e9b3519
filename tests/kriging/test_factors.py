"""The Markov and low-rank factors against dense textbook algebra."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.factors.markov import ABSORPTION, LEAST_LOST
from geokrige_gis.kriging.factors.woodbury import Expanded, ExpandedFactor
from geokrige_gis.kriging.neighbourhoods.on_basis import ExpandedSurvey
from geokrige_gis.problem.meshing import mesh_around
from geokrige_gis.runtime.sparse_cholesky import SparseCholesky, panels_of
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.barriers import Barriers
from tests.support import Matern, dense_kriging, dense_log_likelihood, survey

MODEL = Matern(variance=2.0, scale=180.0, smoothness=1.0, nugget=0.1, azimuth=30.0, ratio=0.6)
FAULT = Barriers(shapely.MultiLineString([[(480, -200), (530, 400), (470, 700)]]), shapely.box(700, 300, 703, 900))
COARSE = 6


def covariance_of(model):
    structure = Structure("matern", model.variance, model.scale, model.smoothness, model.azimuth, model.ratio)
    return Covariance(Model(model.nugget, (structure,)), 1414.0)


def observed(points, values=0.0):
    design = np.column_stack([np.ones(len(points)), points[:, 0] / 1000])
    return Observations(points, design, np.broadcast_to(values, len(points)), np.zeros(len(points)))


def finite_elements(model, mesh, points):
    """Assembled one piece at a time, where the scale is 1, and inverted whole."""
    sine, cosine = np.sin(np.radians(model.azimuth)), np.cos(np.radians(model.azimuth))
    stretch = np.array([[sine, cosine], [cosine / model.ratio, -sine / model.ratio]]) / model.scale
    corners = (mesh.corners * mesh.diameter + mesh.centre) @ stretch.T
    mass, operator = np.zeros((2, mesh.size, mesh.size))
    functions = np.linalg.inv(np.concatenate([np.ones((len(corners), 3, 1)), corners], axis=2))
    for nodes, linear, shares, wall in zip(mesh.nodes, functions, mesh.shares, mesh.walls, strict=True):
        area = 0.5 / abs(np.linalg.det(linear))
        wall = wall * mesh.diameter / model.scale / model.ratio**0.5
        mass[nodes, nodes] += area * shares
        operator[np.ix_(nodes, nodes)] += area * shares.sum() * linear[1:].T @ linear[1:]
        operator[nodes, nodes] += ABSORPTION * wall * shares / shares.sum()
    inverse = np.linalg.inv(operator + mass)
    at_nodes = inverse @ mass @ inverse
    at_nodes /= np.sqrt(np.outer(at_nodes.diagonal(), at_nodes.diagonal()))
    basis = np.zeros((len(points), mesh.size))
    lost = np.zeros(len(points))
    for row, piece in enumerate(mesh.locate(points)[0]):
        basis[row, mesh.nodes[piece]] = weights = np.append(1, stretch @ points[row]) @ functions[piece]
        for one, other in (0, 1), (1, 2), (2, 0):
            square = np.sum((corners[piece, one] - corners[piece, other]) ** 2)
            lost[row] += (weights[one] * weights[other] + LEAST_LOST) * 2 * (1 - 2 ** (-square / 2))
    return model.variance * (basis @ at_nodes @ basis.T + np.diag(lost))


def predictive_process(model, knots, points):
    across = model(points, knots)
    matrix = across @ np.linalg.solve(model(knots, knots) + 1e-7 * model.variance * np.eye(len(knots)), across.T)
    np.fill_diagonal(matrix, model.variance)
    return matrix


@pytest.mark.parametrize("kind", ["markov", "barriers", "low-rank"])
def test_likelihood_kriging_and_leave_one_out_match_dense_algebra(kind):
    points, values = survey(90, MODEL)
    points = points[~FAULT.hold(points)]
    count = 70
    model = MODEL
    if kind == "low-rank":
        # A Bessel function is tabulated to 1e-8, which would leave the algebra no margin.
        model = replace(MODEL, smoothness=0.5)
        knots = survey(25, seed=1)[0]
        basis = Sites.at(knots)
        whole = predictive_process(model, knots, points)
    else:
        basis = mesh_around(points, FAULT if kind == "barriers" else Barriers(), COARSE)
        whole = finite_elements(MODEL, basis, points)
    data = observed(points[:count], values[:count])
    targets = observed(points[count:])
    covariance = covariance_of(model)
    matrix = whole[:count, :count] + MODEL.nugget * np.eye(count)
    close = {"rtol": 0, "atol": 1e-8}

    np.testing.assert_allclose(ExpandedFactor(covariance, data, basis).as_dense(), matrix, **close)
    for restricted in True, False:
        found = Likelihood(data, restricted, Expanded(basis)).evaluate(covariance).log_likelihood()
        np.testing.assert_allclose(found, dense_log_likelihood(matrix, data.values, data.design, restricted), rtol=1e-9)

    means, errors = dense_kriging(
        matrix, data.values, data.design, whole[count:, :count], targets.design, whole[count:, count:]
    )
    with Workers.of({"threads": 1}) as workers:
        predictor = ExpandedSurvey(covariance, data, basis, workers)
        estimate = predictor.predict(targets, workers)
    np.testing.assert_allclose([estimate.mean, estimate.variance], [means, errors.diagonal()], **close)
    np.testing.assert_allclose(predictor.error_covariance(targets, targets), errors, **close)

    mean, variance = dense_kriging(
        matrix[1:, 1:], data.values[1:], data.design[1:], matrix[:1, 1:], data.design[:1], matrix[:1, :1]
    )
    left_out = predictor.left_out
    np.testing.assert_allclose([left_out.mean[0], left_out.variance[0]], [mean[0], variance[0, 0]], **close)


@given(
    vertices=st.lists(st.tuples(*[st.integers(-2, 12)] * 2), min_size=2, max_size=5, unique=True),
    width=st.sampled_from([0, 0.01, 30]),
    scale=st.floats(5, 2e4),
    ratio=st.floats(0.1, 1),
    on_knots=st.booleans(),
)
@settings(max_examples=12)
def test_any_barrier_and_any_knots_give_a_positive_definite_covariance(vertices, width, scale, ratio, on_knots):
    line = shapely.MultiLineString([100 * np.array(vertices)])
    barriers = Barriers(polygons=line.buffer(width)) if width else Barriers(line)
    points = survey(60)[0]
    points = points[~barriers.hold(points)]
    covariance = covariance_of(Matern(1.0, scale, 1.0, 0.0, 70.0, ratio))
    for basis in [mesh_around(points, barriers, COARSE)] + [Sites.at(points[::4])] * on_knots:
        matrix = ExpandedFactor(covariance, observed(points), basis).as_dense()
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-8)
        assert np.linalg.eigvalsh(matrix)[0] > 0
        np.testing.assert_allclose(matrix.diagonal(), 1, atol=0.2)


@pytest.mark.parametrize("formula", ["matern(smoothness=1)", "nugget(0.3) + matern(smoothness=1)"])
def test_the_gradient_is_that_of_central_differences(formula):
    points = np.random.default_rng(0).uniform(0, 1000, (5000, 2))
    data = observed(points, np.sin(points[:, 1] / 200) + np.random.default_rng(1).normal(0, 0.5, len(points)))
    likelihood = Likelihood(data, True, Expanded(mesh_around(points, Barriers(), 2 * COARSE)))
    with Workers.of({"threads": 1}) as workers:
        space = ParameterSpace(parse_formula(formula), False, SurveyScales.of(data))
        objective = Objective(likelihood, space, workers)
        position = objective.maximise(np.zeros(2), 1e-3).position
        central = [(objective.value(position + h) - objective.value(position - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
        np.testing.assert_allclose(objective.local(position).gradient, central, atol=0.02)


def test_without_barriers_the_markov_form_is_the_matern():
    points = survey(150)[0]
    found = ExpandedFactor(covariance_of(MODEL), observed(points), mesh_around(points, Barriers())).as_dense()
    assert np.abs(found - MODEL.of_samples(points)).max() < 0.025 * MODEL.variance


@pytest.mark.parametrize("width", [0, 1e-3, 1, 40])
def test_a_barrier_of_any_width_lets_nothing_through(width):
    wall = shapely.MultiLineString([[(-9000, -8000), (500, 510), (9000, 10_000)]])
    barriers = Barriers(polygons=wall.buffer(width / 2)) if width else Barriers(wall)
    points = np.vstack([survey(60)[0], [(500, 510.01 + width), (500, 509.99 - width)]])
    points = points[~barriers.hold(points)]
    above = points[:, 1] > np.interp(points[:, 0], *shapely.get_coordinates(wall).T)
    matrix = ExpandedFactor(covariance_of(MODEL), observed(points), mesh_around(points, barriers, 3)).as_dense()
    assert not matrix[above][:, ~above].any()
    assert np.triu(matrix[above][:, above], 1).max() > 0.8 * MODEL.variance


def test_correlation_goes_around_the_end_of_a_line():
    beside = np.array([(x, y) for y in (100, 450, 950) for x in (490, 510)], float)
    points = np.vstack([beside, survey(60)[0]])
    mesh = mesh_around(points, Barriers(shapely.MultiLineString([[(500, -3000), (500, 500)]])))
    model = Matern(scale=100.0, smoothness=1.0)
    far, near, beyond = ExpandedFactor(covariance_of(model), observed(points), mesh).as_dense()[[0, 2, 4], [1, 3, 5]]
    assert 0 <= far < 0.002
    assert 0.1 < near < model([(0, 0)], [(0, 100)])[0, 0]
    assert beyond == pytest.approx(model(beside[4:5], beside[5:])[0, 0], abs=0.03)


@given(count=st.integers(1, 300), reach=st.floats(0.01, 0.5), seed=st.integers(0, 99))
@settings(max_examples=15)
def test_the_sparse_cholesky_factor_matches_numpy(count, reach, seed):
    generator = np.random.default_rng(seed)
    points = generator.random((count, 2))
    near = scipy.spatial.distance_matrix(points, points) < reach
    links = np.triu(near * generator.normal(size=near.shape), 1)
    links += links.T
    dense = links + np.diag(np.abs(links).sum(axis=1) + 0.1)
    panels = panels_of(scipy.sparse.csr_array(dense), points)
    factor = SparseCholesky(panels, scipy.sparse.csr_array(dense))
    inverse = np.linalg.inv(dense)
    rows = generator.normal(size=(9, count)) * (generator.random((9, count)) < 2 / count)
    assert factor.log_pivots.sum() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)
    np.testing.assert_allclose(factor.inverse_diagonal(), inverse.diagonal(), atol=1e-10)
    np.testing.assert_allclose(factor.solve(rows.T), inverse @ rows.T, atol=1e-10)
    np.testing.assert_allclose(factor.variances(scipy.sparse.csr_array(rows)), np.diag(rows @ inverse @ rows.T))
    with pytest.raises(np.linalg.LinAlgError):
        SparseCholesky(panels, scipy.sparse.csr_array(-dense))
