"""Varying covariances, and every way of predicting with them, against dense textbook versions."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.covariance.local import local_parameters
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.inference.likelihood.gaussian import Likelihood, evaluate
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.accelerators.summation import variance_of_sum
from geokrige_gis.runtime.arrays import square_of
from geokrige_gis.runtime.workers import Workers
from tests.support import ORIGIN, Matern, areas, dense_kriging, distance_in_errors, layer, survey
from tests.truth.nonstationary import PARTS, SIDE, assert_scores_are_slopes, random_surfaces, textbook

TRUTH = Matern(variance=2.0, scale=70.0, smoothness=1.5, nugget=0.1, azimuth=30.0, ratio=0.6)
STATIONARY = Model(0.1, (Structure("matern", 2.0, 70.0, 1.5, 30.0, 0.6),))
EACH_AND_ALL = [*([name] for name in PARTS), list(PARTS)]


def varying_fit(points, values, names):
    """With known surfaces."""
    fit = gk.fit(layer(points, z=values), value="z", model=TRUTH.formula)
    model = replace(STATIONARY, varying=random_surfaces(names, origin=ORIGIN))
    field = fit._solution.field
    covariance = Covariance(model, field.data.diameter)
    with Workers() as workers:
        trend = evaluate(covariance, field.data, True, workers).coefficients
    solution = replace(fit._solution, field=replace(field, covariance=covariance, coefficients=trend))
    return replace(fit, _solution=solution), model


def dense(model, points, values, targets):
    """The field's means and error covariance, and the nuggets at the targets."""
    points, targets = points + ORIGIN, targets + ORIGIN
    matrix, nuggets = textbook(model, points, points)
    across, noise = textbook(model, targets, points)
    ones = np.ones((len(points), 1)), np.ones((len(targets), 1))
    own = textbook(model, targets, targets)[0]
    return *dense_kriging(matrix + np.diag(nuggets), values, ones[0], across, ones[1], own), noise


@pytest.mark.parametrize("names", EACH_AND_ALL)
def test_points_equal_the_textbook(names):
    points, values = survey(60, TRUTH)
    targets = np.random.default_rng(1).uniform(-100, 1100, (30, 2))
    fit, model = varying_fit(points, values, names)
    found = fit._solution.field.covariance.between(Sites.at(targets + ORIGIN), Sites.at(points + ORIGIN))
    assert found == pytest.approx(textbook(model, targets + ORIGIN, points + ORIGIN)[0], abs=1e-8)
    mean, errors, noise = dense(model, points, values, targets)
    predicted = fit.predict_points(layer(targets))
    assert predicted["prediction"].to_numpy() == pytest.approx(mean, abs=1e-7)
    assert predicted["std_error"].to_numpy() ** 2 == pytest.approx(errors.diagonal() + noise, abs=1e-7)


@given(st.integers(0, 10**6), st.floats(0, 2), st.sampled_from(["matern", "exponential", "gaussian"]))
def test_any_surfaces_give_a_valid_covariance(seed, size, family):
    model = Model(0.0, (Structure(family, 1.0, 300.0, 0.8, 20.0, 0.5),), varying=random_surfaces(PARTS, seed, size))
    sites = Sites.at(np.random.default_rng(seed).uniform(-200, 1200, (50, 2)))
    matrix = Covariance(model, 2000.0).between(sites, sites)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-8 * matrix.max()


@given(st.integers(0, 10**6), st.floats(0.1, 100))
def test_no_deformation_folds_the_plane(seed, size):
    varying = random_surfaces(["deformation"], seed, size)
    points = square_of(np.linspace(-300, 1300, 15))
    moved, jacobian = varying.moved(points)
    assert np.linalg.det(jacobian).min() > 0
    assert (varying.moved(np.add(points, (1e-4, 0)))[0] - moved) / 1e-4 == pytest.approx(jacobian[:, :, 0], abs=1e-3)


def test_level_surfaces_are_the_stationary_model():
    sites = Sites.at(survey(40)[0])
    level = Covariance(replace(STATIONARY, varying=random_surfaces(PARTS, size=0.0)), SIDE)
    assert level.between(sites, sites) == pytest.approx(TRUTH(sites.points, sites.points), abs=1e-9)
    expected = [2.0, 0.1, 70 * 4.744, 30.0, 0.6]
    assert pytest.approx(np.tile(expected, (40, 1)), rel=1e-3) == local_parameters(level, sites).T


def test_the_local_ellipse_is_where_the_correlation_falls_alike():
    """With a range so short that the surfaces are level over it."""
    short = replace(STATIONARY.structures[0], scale=0.01)
    covariance = Covariance(Model(0.0, (short,), varying=random_surfaces(PARTS)), SIDE)
    place = Sites.at(np.array([[420.0, 610.0]]))
    variance, _, length, azimuth, ratio = local_parameters(covariance, place)[:, 0]
    angles = np.radians([azimuth, azimuth + 90])
    ends = place.points + length * np.array([[1], [ratio]]) * np.column_stack([np.sin(angles), np.cos(angles)])
    assert covariance.between(place, Sites.at(ends))[0] / variance == pytest.approx([0.05, 0.05], rel=0.01)


@pytest.mark.parametrize("steady", [False, True])
def test_scores_are_the_slopes_of_the_likelihood(steady):
    points, values = survey(80, TRUTH)
    data = Observations(points, np.ones((80, 1)), values, np.zeros(80))
    second = Structure("exponential", 1.0, 5000.0 if steady else 200.0)
    model = replace(STATIONARY, structures=(*STATIONARY.structures, second))
    assert_scores_are_slopes(replace(model, varying=random_surfaces(PARTS, size=0.3)), data)


@pytest.mark.parametrize("steady", [(), (1,)])
@pytest.mark.parametrize("names", EACH_AND_ALL)
def test_the_search_beside_surfaces_has_the_slopes_of_the_likelihood(names, steady):
    points, values = survey(80, TRUTH)
    data = Observations(points, np.ones((80, 1)), values, np.zeros(80))
    # Beside a surface of direction, a structure's own is held.
    geometry = "(azimuth=30, ratio=0.6)" if "direction" in names else ""
    formula = parse_formula(f"matern{geometry} + exponential{geometry}")
    varying = replace(random_surfaces(names, size=0.3), steady=steady)
    space = ParameterSpace(formula, True, SurveyScales.of(data), varying=varying)
    position = np.random.default_rng(0).uniform(-1, 0, len(space.coordinates))
    with Workers() as workers:
        objective = Objective(Likelihood(data, True), space, workers)
        moves = 1e-4 * np.eye(len(position))
        slopes = [(objective.value(position + each) - objective.value(position - each)) / 2e-4 for each in moves]
        np.testing.assert_allclose(objective.local(position).gradient, slopes, atol=2e-3)


@pytest.mark.parametrize("names", [["variance", "nugget"], list(PARTS)])
def test_polygons_and_cells_equal_dense_integration(names):
    points, values = survey(60, TRUTH)
    fit, model = varying_fit(points, values, names)
    for side in 40.0, 200.0:
        nodes = 400 + side * square_of((np.arange(14) + 0.5) / 14)
        mean, errors, _ = dense(model, points, values, nodes)
        expected = {"prediction": [mean.mean()], "std_error": [errors.mean() ** 0.5]}
        box = shapely.box(400, 400, 400 + side, 400 + side)
        assert distance_in_errors(fit.predict_blocks(areas(box)), expected) < 0.02
        grid = gk.Grid.from_extent(areas(box).total_bounds, cell_size=side, crs=32631)
        cell = fit.predict(grid, support="cell")
        assert cell["prediction"].size == 1
        assert distance_in_errors({name: cell[name].values.ravel() for name in expected}, expected) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("count", [300, 2500])
def test_the_fast_paths_follow_the_dense_solve(count):
    generator = np.random.default_rng(0)
    points = generator.uniform(0, SIDE, (count, 2))
    values = np.sin(points[:, 0] / 60) * np.cos(points[:, 1] / 90) + 0.3 * generator.normal(size=count)
    fit, _ = varying_fit(points, values, ["variance", "nugget", "range", "direction"])
    targets = layer(300 + square_of(np.linspace(0, 300, 150)))
    fast = fit.predict_points(targets).iloc[::101]
    assert distance_in_errors(fast, fit.predict_points(targets.iloc[::101], neighbors="all")) < 0.02


def test_a_large_polygon_is_summed_as_a_direct_sum_would():
    covariance = Covariance(replace(STATIONARY, varying=random_surfaces(PARTS)), SIDE)
    nodes = Sites.at(square_of(np.linspace(0, SIDE, 48)))
    amounts = np.random.default_rng(0).uniform(size=len(nodes))
    direct = amounts @ covariance.between(nodes, nodes) @ amounts
    assert variance_of_sum(covariance, [nodes], amounts, SIDE / 47) == pytest.approx(direct, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("names", [["variance", "nugget"], list(PARTS)])
def test_realisations_have_the_moments_of_kriging(names):
    points, values = survey(60, TRUTH)
    fit, _ = varying_fit(points, values, names)
    targets = layer(square_of(np.linspace(0, SIDE, 5)))
    expected = fit.predict_points(targets)
    draws = fit.simulate_points(targets, realizations=2000).filter(like="simulation").to_numpy()
    assert distance_in_errors({"prediction": draws.mean(axis=1), "std_error": draws.std(axis=1)}, expected) < 0.09
