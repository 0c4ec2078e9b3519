"""The report's histogram, the band around its variogram, and what its sentences claim."""

import html
import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import geokrige_gis as gk
from geokrige_gis.inference.variogram.envelope import envelopes
from geokrige_gis.plots.variograms import plot_values_and_variogram
from geokrige_gis.runtime.workers import Workers
from tests.support import ORIGIN, Matern, layer, survey

MODEL = Matern(scale=120)
POINTS, VALUES = survey(150, MODEL)


def checked(samples, **options):
    solution = gk.fit(samples, value="z", **options)._solution
    with Workers() as workers:
        return envelopes(solution.problem.data, solution.model, workers)


def page_text(here, samples, **options):
    fit = gk.fit(samples, value="z", **options)
    fit.report(here / "z.html", gk.Grid.from_extent((*ORIGIN, *(ORIGIN + 1000)), cell_size=100), overwrite=True)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", (here / "z.html").read_text())).split())


def test_the_dots_are_matherons_estimates_on_the_models_scale():
    (found,) = checked(layer(POINTS, z=np.exp(VALUES)), model=MODEL.formula, transform="log")
    bins = np.ceil(pdist(POINTS) / (found.cutoff / 15))
    halves = pdist(VALUES[:, None], "sqeuclidean") / 2
    expected = [halves[bins == each].mean() for each in range(1, 16) if (bins == each).sum() >= 30]
    np.testing.assert_allclose(found.directions[0].semivariance, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "trend"), [(MODEL, "constant"), (Matern(scale=900, azimuth=40, ratio=0.3), "quadratic")]
)
def test_the_band_holds_19_dots_in_20(truth, trend):
    generator = np.random.default_rng(3)
    inside = []
    solution = gk.fit(layer(POINTS, z=VALUES), value="z", model=truth.formula, trend=trend)._solution
    points = solution.problem.data.points - ORIGIN
    with Workers() as workers:
        for _ in range(80):
            values = truth.draw(points, generator) + (trend != "constant") * points[:, 0] / 50
            for dots in envelopes(solution.problem.data.with_values(values), solution.model, workers)[0].directions:
                inside.extend((dots.low <= dots.semivariance) & (dots.semivariance <= dots.high))
    assert 0.92 < np.mean(inside) < 0.98


@pytest.mark.slow
def test_readings_with_huge_error_variances_are_left_out(here):
    wild = np.arange(150) % 30 == 0
    samples = layer(POINTS, z=VALUES + 500 * wild, error=250_000 * wild)
    options = {"model": MODEL.formula, "error_variance": "error"}
    found, expected = (checked(each, **options)[0] for each in (samples, samples[~wild]))
    np.testing.assert_allclose(found.directions[0].semivariance, expected.directions[0].semivariance)
    assert found.model.nugget == MODEL.nugget
    assert "too uncertain to show a pattern: 5 samples" in page_text(here, samples, **options)


@pytest.mark.slow
def test_a_large_survey_has_a_subset_and_a_close_up():
    generator = np.random.default_rng(0)
    samples = layer(generator.uniform(0, 1000, (20_000, 2)), z=generator.normal(size=20_000))
    whole, close = checked(samples, model="nugget(1)")
    assert whole.samples == 2500
    assert close.directions[0].distance[0] < 1000 / 20_000**0.5
    for dots in whole.directions[0], close.directions[0]:
        assert (dots.low < 1).all() and (dots.high > 1).all()
        assert np.median(dots.high - dots.low) < 0.2


@pytest.mark.parametrize("transform", ["none", "log"])
def test_the_histograms_count_the_values(transform):
    solution = gk.fit(layer(POINTS, z=np.exp(VALUES)), value="z", model=MODEL.formula, transform=transform)._solution
    with Workers() as workers:
        figure = plot_values_and_variogram(solution, envelopes(solution.problem.data, solution.model, workers))
    shown = [np.exp(VALUES), VALUES] if transform == "log" else [np.exp(VALUES)]
    for axes, values in zip(figure.subfigs[0].axes, shown, strict=True):
        assert sum(bar.get_height() for bar in axes.patches) == 150
        for bar in axes.patches:
            assert bar.get_height() == np.sum((values >= bar.get_x()) & (values < bar.get_x() + bar.get_width()))


@pytest.mark.slow
def test_the_page_says_when_the_dots_contradict_the_model(here):
    samples = layer(POINTS, z=VALUES)
    assert "misses something" not in page_text(here, samples, model=MODEL.formula)
    assert "misses something" in page_text(here, samples, model=Matern(variance=5, scale=120).formula)


@pytest.mark.slow
def test_the_headline_quotes_only_a_range_that_is_known(here):
    def quoted(samples, model):
        return re.findall(r"up to about ([\d,]+) m", page_text(here, samples, model=model, anisotropy="off"))

    points, values = survey(350, Matern(scale=50))
    assert 100 < int(*quoted(layer(points, z=values), "exponential")) < 220
    assert quoted(layer(POINTS, z=VALUES), Matern(scale=100).formula) == ["300"]
    assert not quoted(layer(POINTS, z=VALUES), Matern(scale=1000).formula)
    few = layer(POINTS[:20], z=VALUES[:20])
    vague = gk.fit(few, value="z", model="exponential").parameters["practical_range"]
    assert vague.estimate < 1000 and vague.upper > 10 * vague.lower
    assert not quoted(few, "exponential")
