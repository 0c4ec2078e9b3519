"""The model panel, against the library and against variograms in closed form."""

import shutil

import numpy as np
import pytest
import rasterio

import geokrige_gis as gk
from geokrige_gis.jobs import tuning
from tests.plugin.desktop import PICTURES, local
from tests.support import FIELDS, SOIL, layer


@pytest.fixture(autouse=True)
def _closed_afterwards(request):
    yield
    if "qgis" in request.fixturenames:
        assert request.node.funcargs["qgis"].close_panel() == 0


def test_from_a_field_through_the_handles_to_a_map(qgis, soil):
    assert {"QMenu", "QToolBar"} <= set(qgis.where_the_panel_opens_from())
    samples = qgis.add_vector(SOIL, "soil")
    opened = qgis.open_panel(samples, "ph", "spherical")
    fit = gk.fit(SOIL, value="ph", model="spherical", transform="auto", vary="none")
    [structure] = fit.structures
    assert opened["scores"]["formula"] == fit.formula
    assert opened["numbers"] == {"nugget": fit.nugget, "sill": fit.total_sill, "range": structure["scale"]}
    histogram = opened["survey"]["histogram"]
    assert histogram["counts"] == list(np.histogram(soil["ph"], histogram["edges"])[0])

    typed = qgis.type_numbers(nugget=0.05, sill=0.3, range=400)
    for curve, reach in zip(typed["curves"], (400, 400 * structure["ratio"]), strict=True):
        distance, drawn = np.transpose(curve)
        u = np.minimum(distance / reach, 1)
        np.testing.assert_allclose(drawn, 0.05 + 0.25 * (1.5 * u - 0.5 * u**3), atol=1e-6)
    direction = f"azimuth={structure['azimuth']}, ratio={structure['ratio']}"
    expected = gk.validate(SOIL, value="ph", model=f"nugget(0.05) + spherical(variance=0.25, scale=400, {direction})")
    assert typed["scores"]["rmse"] == pytest.approx(expected.rmse, rel=1e-6)
    assert typed["rmse"] == [opened["rmse"][0], local(f"{expected.rmse:.4g}")]
    assert typed["scores"]["observed"] == list(soil["ph"])
    np.testing.assert_allclose(typed["scores"]["predicted"], expected.points["prediction"], rtol=1e-6)

    assert qgis.hide_and_show_panel()["numbers"] == typed["numbers"]

    dragged = qgis.drag_handle("sill", 250, 0.2)
    assert dragged["numbers"] == pytest.approx({"nugget": 0.05, "sill": 0.2, "range": 250}, rel=0.03)
    assert dragged["at_once"] == {"drawn": dragged["numbers"], "can_map": False}
    assert f"scale={dragged['numbers']['range']:.7g}" in dragged["scores"]["formula"]
    assert qgis.map_from_panel() == ""
    with rasterio.open(next(each["source"] for each in qgis.loaded_layers() if "band" in each)) as made:
        assert made.tags()["formula"] == dragged["scores"]["formula"]

    noise = qgis.drag_handle("nugget", 0, 0.25)
    assert noise["numbers"]["sill"] == noise["numbers"]["nugget"] and noise["scores"]["r_squared"] < 0
    assert qgis.reset_panel()["scores"] == opened["scores"]


def test_an_edit_is_fitted_afresh_and_its_outlier_is_selected_by_a_click(qgis, tmp_path):
    samples = qgis.add_vector(shutil.copy(SOIL, tmp_path), "soil", subset="fid > 9")
    qgis.open_panel(samples, "ph")
    qgis.edit_without_saving(samples, "ph", "fid = 90", 8.2)
    assert qgis.panel_after_a_change()["scores"]["worst"][0]["observed"] == 8.2
    assert qgis.click_first_outlier() == [90]
    if PICTURES:
        qgis.type_numbers(nugget=0.04)
        qgis.map_from_panel()
        qgis.photograph_map(PICTURES / "qgis_panel.png", samples, height=900)


def test_an_outlier_is_left_out_of_the_saved_model_and_of_the_map_of_a_boundary(qgis, tmp_path, soil):
    samples = qgis.add_vector(shutil.copy(SOIL, tmp_path), "soil")
    qgis.edit_without_saving(samples, "ph", "fid = 90", 12)
    qgis.open_panel(samples, "ph", "exponential")
    qgis.click_first_outlier()
    assert qgis.leave_out_selected()["survey"]["samples"] == len(soil) - 1
    assert "is saved" in qgis.save_from_panel(tmp_path / "model.json")
    assert qgis.map_from_panel(qgis.add_vector(FIELDS, "fields"), 40) == ""
    fit = gk.fit(soil.drop(index=89), value="ph", model=tmp_path / "model.json")
    with rasterio.open(next(each["source"] for each in qgis.loaded_layers() if "band" in each)) as made:
        expected = fit.predict(gk.Grid.from_template(FIELDS, cell_size=40))["prediction"]
        np.testing.assert_allclose(made.read(1), expected, rtol=1e-5)


def test_a_tuned_range_outlasts_an_edit_of_another_field_and_is_marked_if_it_is_too_long(qgis, tmp_path):
    samples = qgis.add_vector(shutil.copy(SOIL, tmp_path), "soil")
    assert not qgis.open_panel(samples, "ph", "spherical")["caution"]
    typed = qgis.type_numbers(range=9000)
    assert typed["caution"] and typed["share_for_dots"] > 0.75
    qgis.edit_without_saving(samples, "clay", "fid = 3", 1)
    assert qgis.panel_after_a_change()["numbers"] == typed["numbers"]


def test_trouble_is_told_in_the_panel(qgis, fake_engine, tmp_path):
    samples = qgis.add_vector(shutil.copy(SOIL, tmp_path), "<b>lab</b>")
    assert "only numbers the features" in qgis.open_panel(samples, "fid")["status"]
    qgis.edit_without_saving(samples, "ph", "fid = 33", -9999)
    status = qgis.open_panel(samples, "ph")["status"]
    assert "feature id 33 of '<b>lab</b>'" in status and "(NODATA) is in the tool “Map from point samples”" in status
    fake_engine("raise ZeroDivisionError('a fault')")
    assert "stopped unexpectedly" in qgis.open_panel(samples, "clay")["status"]
    qgis.set_variables(GEOKRIGE_PYTHON=SOIL)
    assert "has no working GeoKrige engine" in qgis.open_panel(samples, "clay")["status"]
    qgis.set_variables(GEOKRIGE_PYTHON="")
    assert "engine is not installed yet" in qgis.open_panel(samples, "clay")["status"]


def test_a_large_survey_is_scored_in_patches_that_keep_its_spacing(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_SCORED", 450)
    points = np.random.default_rng(1).uniform(0, 1000, (900, 2))
    survey = layer(points, z=np.sin(points / 90).sum(axis=1) + np.random.default_rng(2).normal(0, 0.1, len(points)))
    model = "nugget(0.01) + gaussian(variance=1, scale=200)"
    scores = tuning.Tuning(survey, {"value": "z", "model": model}).description()["scores"]
    assert 250 < scores["count"] <= 450
    assert scores["rmse"] == pytest.approx(gk.validate(survey, value="z", model=model).rmse, rel=0.25)
