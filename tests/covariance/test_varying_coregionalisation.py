"""Variances and correlations of several variables that change from place to place."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import geokrige_gis as gk
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.terms.knots import Knots
from geokrige_gis.covariance.terms.nonstationary import Part, Surface, Varying
from geokrige_gis.runtime.arrays import square_of
from tests.support import Matern, areas, distance_in_errors, layer
from tests.truth.nonstationary import assert_scores_are_slopes, surface_at

CORRELATION = Matern(scale=60.0, smoothness=1.5, nugget=1e-9)
FORMULA = "nugget([[0.01, 0], [0, 0.01]]) + matern(variance=[[1, 0.6], [0.6, 4]], scale=60, smoothness=1.5)"
OPTIONS = {"value": "z", "secondary": "other", "model": "matern(smoothness=1.5)", "anisotropy": "off"}


def linked(count):
    """`other` goes with z in the west and against it in the east. Every other z is held out."""
    generator = np.random.default_rng(0)
    points = generator.uniform(0, 1000, (count, 2))
    first, second = (CORRELATION.draw(points, generator) for _ in range(2))
    link = np.tanh(2 - points[:, 0] / 250)
    z, other = [first, 2 * (link * first + np.sqrt(1 - link**2) * second)] + 0.1 * generator.normal(size=(2, count))
    whole = layer(points, z=z, other=other, link=link, east=points[:, 0])
    return whole.assign(z=np.where(np.arange(count) % 2, np.nan, z)), whole.iloc[1::2]


@pytest.fixture(scope="module")
def known():
    data = gk.fit(linked(50)[0], **OPTIONS | {"model": FORMULA})._solution.field
    generator = np.random.default_rng(1)
    knots = Knots.over(data.data.points, 20)
    parts = (Part("variance", 1.0, 300.0), 2), (Part("correlation", 1.0, 300.0), 1)
    surfaces = tuple(Surface(part, knots, generator.normal(size=(len(knots), count))) for part, count in parts)
    return replace(data.covariance.model, varying=Varying(surfaces)), data.data


def test_the_covariance_equals_the_textbook(known):
    model, data = known
    log_variances, shifts = (surface_at(each, data.points) for each in model.varying.surfaces)
    link = np.where(data.variables, np.tanh(np.arctanh(0.3) + shifts[:, 0]), 1.0)
    sizes = np.choose(data.variables, ([1, 2] * np.exp(log_variances / 2)).T)
    loadings = sizes[:, None] * np.column_stack([link, np.sqrt(1 - link**2)])
    expected = loadings @ loadings.T * CORRELATION(data.points, data.points)
    covariance = Covariance(model, data.diameter)
    assert covariance.between(data, data) == pytest.approx(expected, abs=1e-8)
    assert covariance.diagonal(data) == pytest.approx(expected.diagonal())
    assert np.linalg.eigvalsh(covariance.between(data, data))[0] > -1e-8


def test_scores_are_the_slopes_of_the_likelihood(known):
    model, data = known
    assert_scores_are_slopes(model, data)


@pytest.mark.slow
@pytest.mark.parametrize("vary", ["correlation", "correlation=east"])
def test_a_changing_correlation_is_mapped_and_helps(vary):
    samples, held = linked(300)
    fit = gk.fit(samples, vary=vary, **OPTIONS)
    found = fit.predict_points(held)
    assert np.corrcoef(found["local_correlation"], held["link"])[0, 1] > 0.9
    plain = gk.fit(samples, **OPTIONS).predict_points(held)
    assert np.std(found["prediction"] - held["z"]) < 0.9 * np.std(plain["prediction"] - held["z"])
    again = gk.fit(samples, vary=vary, **OPTIONS | {"model": fit.formula})
    assert distance_in_errors(again.predict_points(held), found) < 1e-7


def test_a_polygon_agrees_with_realisations():
    terms = " + varying(variance=0.5, scale=300) + varying(correlation=1, scale=500)"
    fit = gk.fit(linked(80)[0], **OPTIONS | {"model": FORMULA + terms})
    block = fit.predict_blocks(areas(shapely.box(100, 100, 300, 300)))
    nodes = layer(100 + 200 * square_of((np.arange(12) + 0.5) / 12))
    draws = fit.simulate_points(nodes, realizations=1500, nugget_mode="filter").filter(like="simulation").mean()
    assert distance_in_errors({"prediction": [draws.mean()], "std_error": [draws.std()]}, block) < 0.09
    assert block["local_correlation"][0] == pytest.approx(
        fit.predict_points(nodes)["local_correlation"].mean(), abs=0.01
    )


def test_other_parts_are_refused():
    samples = linked(20)[0]
    with pytest.raises(gk.GeoKrigeError, match="Choose variance or correlation"):
        gk.fit(samples, vary="range", **OPTIONS)
    with pytest.raises(gk.GeoKrigeError, match="goes with --secondary"):
        gk.fit(samples, value="z", vary="correlation")
