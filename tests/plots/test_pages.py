"""Pages for a client: what they hold, that nothing on them overlaps, and that users' text stays text."""

import re
from itertools import combinations
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import geokrige_gis as gk
from geokrige_gis.plots.printed.pages import all_pages, figure_of
from geokrige_gis.predict.legends import round_levels
from tests.support import FIELDS, PH_MODEL, ROOT, SOIL, Matern, layer, survey

LAB = ROOT / "sample_layers" / "lab.csv"
QUICK = {"model": "exponential", "anisotropy": "off", "cell_size": 20}
HOSTILE = "$x_1$ <b>&amp; Große Wiese"


def texts_of(path):
    return [text.text for text in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_a_page_has_all_its_parts_and_keeps_text_as_text(here):
    fields = gpd.read_file(FIELDS).assign(name=["$a^b$ <i>", "Pré\x07", "_under", "Łąka"])
    how = {"value": "ph", "model": PH_MODEL, "value_units": "pH units", "cell_size": 20, "levels": "6,6.5"}
    gk.krige(SOIL, **how, blocks=fields, title=HOSTILE, output="map.svg")
    texts = texts_of("map.svg")
    parts = HOSTILE, "ph (pH units)", "under 6", "6 to 6.5", "6.5 or more", "sample", "N", "200 m", "Reliability"
    assert {*parts, "$a^b$ <i>", "Pré", "_under", "Łąka"} <= set(texts)
    assert any(text.startswith("This map can be relied on.") for text in texts)
    assert not re.search(r"--\w|nugget|matern", " ".join(texts))


def test_several_values_get_a_page_each_after_the_table(here):
    how = {"value": "pH,P", "blocks": FIELDS, **QUICK}
    gk.krige(LAB, **how, output="map.pdf")
    assert len(re.findall(rb"/Type /Page\b", (here / "map.pdf").read_bytes())) == 3
    outputs = gk.krige(LAB, **how, output="map.svg").outputs
    assert [path.name for path in outputs] == ["map.svg", "map_2.svg", "map_3.svg"]
    assert all(
        title in texts_of(path) for title, path in zip(["Results by polygon", "pH", "P (mg/kg)"], outputs, strict=True)
    )


@pytest.mark.parametrize("shape", [(1, 1), (12, 1), (1, 12)], ids=str)
def test_nothing_overlaps_or_leaves_the_page(here, shape):
    points, values = survey(80)
    name = "Leitfähigkeit des Oberbodens bei 25 °C, gemessen im Frühjahr nach der Schneeschmelze (µS/cm)"
    samples = layer(points * shape, **{name: 1e5 * np.exp(values), "other": values})
    plots = samples[:40].assign(name=[f"A long name for plot number {at}" for at in range(40)])
    plots = plots.set_geometry(plots.buffer(60))[["name", "geometry"]]
    how = {"value": [name, "other"], "model": Matern().formula, "cell_size": 20, "title": 8 * HOSTILE}
    printout = gk.krige(samples, **how, blocks=plots, output="map.pdf")._printout
    for page in all_pages(printout, is_one_file=True):
        figure = figure_of([page])
        renderer = FigureCanvasAgg(figure).get_renderer()
        figure.draw(renderer)
        texts = [*figure.texts, *(text for axes in figure.axes for text in axes.texts)]
        boxes = [text.get_window_extent(renderer) for text in texts]
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
        pairs = combinations(zip(texts, boxes, strict=True), 2)
        assert [(one, other) for (one, own), (other, box) in pairs if own.overlaps(box)] == []
        maps = [axes.bbox for axes in figure.axes if axes.images]
        assert not any(box.overlaps(other) for box in boxes[: len(figure.texts)] for other in maps)


def test_the_scale_bar_is_true_in_degrees():
    fit = gk.fit(SOIL, value="ph", model=PH_MODEL)
    fields = fit.predict_blocks(gpd.read_file(FIELDS).to_crs(4326))
    figure = fit.plot_map(fields)
    figure.draw_without_rendering()
    start, end = (next(text for text in figure.texts if text.get_text() == label) for label in ("0", "200 m"))
    pixels = (end.get_position()[0] - start.get_position()[0]) * figure.bbox.width
    west, _, east, _ = fields.total_bounds
    across = np.ptp(figure.axes[0].transData.transform([(west, 0), (east, 0)])[:, 0])
    assert 200 * across / pixels == pytest.approx(1130, rel=0.01)


def test_classes_suit_the_skew_and_come_from_the_surveyed_ground(here):
    normal = np.random.default_rng(0).normal(size=5000)
    assert round_levels(6.3 + 0.5 * normal) == [5.5, 6, 6.5, 7, 7.5]
    assert round_levels(np.exp(3 + 1.3 * normal)) == [3, 10, 30, 100, 300]
    # A yield map's tail is on the low side, where a ladder would spend its classes.
    assert round_levels(np.where(normal < -1.5, 12, 150 + 45 * normal)) == [50, 100, 150, 200, 250]
    how = {"value": "ph", "model": PH_MODEL, "cell_size": 25, "output": "map.tif", "overwrite": True}
    near, wide = (gk.krige(SOIL, **how, **where) for where in ({}, {"extent": "526e3,6116e3,535e3,6125e3"}))
    near, wide = (result.to_dict()["legends"][0]["levels"] for result in (near, wide))
    assert (wide[0], wide[-1]) == pytest.approx((near[0], near[-1]), abs=0.1)


@given(st.floats(-1e9, 1e9), st.floats(0, 1e9), st.floats(0.1, 4))
def test_levels_rise_within_the_values(centre, spread, skew):
    values = centre + spread * np.linspace(0, 1, 300) ** skew
    levels = round_levels(values)
    assert len(levels) <= 7 and levels == sorted(set(levels))
    assert all(values.min() < level < values.max() for level in levels)


def test_every_plot_draws_on_given_axes():
    how = {"value": "ph", "anisotropy": "off"}
    fit = gk.fit(SOIL, **how, model="matern + covariates", covariate="clay")
    bayes = gk.fit(SOIL, **how, model="exponential", method="bayes", prior={"scale": [50, 100]})
    plots = [fit.plot_variogram, fit.plot_covariates, bayes.plot_posterior, bayes.plot_map]
    plots += [fit.cross_validate(refit="never").plot, fit.profile("smoothness").plot]
    plots += [gk.variogram(SOIL, value="ph", **more).plot for more in ({}, {"kind": "map"}, {"secondary": "clay"})]
    plots += [gk.zones(ROOT / "sample_layers" / "elevation.tif", count=2).plot]
    for plot in plots:
        figure = Figure()
        own, other = figure.subplots(1, 2)
        assert plot(ax=own) is figure
        assert own.has_data() and not other.has_data()
    with pytest.raises(gk.InputError, match="ax takes"):
        fit.plot_variogram(ax="left")


def test_plot_map_is_the_printed_page(here):
    result = gk.krige(SOIL, value="ph", model=PH_MODEL, output="map.svg")
    drawn = [text.get_text() for text in result.fit.plot_map().findobj(Text)]
    assert set(texts_of("map.svg")) <= set(drawn)
