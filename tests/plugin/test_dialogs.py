"""The real dialogs. With GEOKRIGE_PICTURES=docs/images, these tests also take the manual's screenshots."""

import json
import shutil
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import rasterio

from geokrige_gis.plots.figures import ACCENT
from tests.plugin.desktop import LOCALE, PICTURES
from tests.support import FIELDS, PH_MODEL, SOIL
from tests.truth.axes import WELL_MODEL, WELLS


def test_the_dialog_makes_a_styled_map_and_a_report(qgis):
    soil = qgis.add_vector(SOIL, "soil")
    filled = {"INPUT": soil, "FIELD": "ph", "EXCEED": "6.5"}
    if PICTURES:
        qgis.as_it_opens("krige", PICTURES / "qgis_dialog.png", **filled)
    run = qgis.run_dialog("krige", **filled)
    assert run["ok"], run["log"]
    assert run["viewer"] == {run["results"]["REPORT"]: "Report on ph"}
    assert "soil" in Path(run["results"]["REPORT"]).read_text(encoding="utf-8")
    assert 0 < run["results"]["RMSE"] < 0.5
    assert run["results"]["FORMULA"] in run["log"]

    layers = [each for each in qgis.loaded_layers() if "band" in each]
    assert [(each["name"], each["band"]) for each in layers] == [
        ("Predicted ph", 1),
        ("Predicted ph: standard error", 2),
        ("Predicted ph: probability above 6.5", 3),
    ]
    with rasterio.open(run["results"]["OUTPUT"]) as raster:
        assert json.loads(raster.tags()["options"])["mask"] == "samples"
        ends = [layers[1]["stops"][end][0] for end in (0, -1)]
        assert ends == pytest.approx(np.nanquantile(raster.read(2), (0.02, 0.98)), rel=0.02)
    if PICTURES:
        qgis.photograph_map(PICTURES / "qgis_map.png", soil)


def test_a_dialog_opens_on_no_field_and_row_numbers_are_refused(qgis, request_of):
    soil = qgis.add_vector(SOIL, "soil")
    assert not qgis.as_it_opens("krige")["FIELD"]
    assert not qgis.as_it_opens("validate", INPUT=qgis.add_vector(SOIL, "again"))["FIELD"]
    assert "is 'fid', which only numbers the features" in request_of("fit_model", INPUT=soil, FIELD="fid")


def test_the_variogram_dialog_shows_its_picture_with_the_fitted_curve(qgis, tmp_path):
    run = qgis.run_dialog("variogram", INPUT=qgis.add_vector(SOIL, "soil"), FIELD="ph")
    assert "matern" in run["results"]["FORMULA"], run["log"]
    qgis.picture_shown(tmp_path / "shown.png")
    pixels = matplotlib.image.imread(tmp_path / "shown.png")[..., :3]
    on_curve = np.abs(pixels - matplotlib.colors.to_rgb(ACCENT)).max(axis=2) < 0.15
    assert on_curve.any(axis=0).mean() > 0.5


def test_a_repeated_survey_plays_month_by_month(qgis):
    wells = qgis.add_vector(f"{WELLS.as_uri()}?xField=x&yField=y&crs=EPSG:32755", "wells", "delimitedtext")
    when = {"TIME": "date", "AT_TIME": "2023-03/2023-06/1month", "MODEL": WELL_MODEL}
    grid = {} if PICTURES else {"CELL_SIZE": 100}
    run = qgis.run_dialog("krige_time", INPUT=wells, FIELD="nitrate", **when, **grid, REPORT=None)
    assert run["ok"], run["log"]
    assert qgis.play() == [[f"2023-0{month}-01 00:00", f"prediction_2023-0{month}"] for month in range(3, 7)]
    if PICTURES:
        qgis.photograph_map(PICTURES / "qgis_time.png", wells)


def test_the_expert_dialog_passes_on_only_what_was_set(qgis, fake_engine):
    fake_engine("send(error=' '.join([request['command'], *sorted(request['options'])]))")
    run = qgis.run_dialog("expert", TASK=4, INPUT=qgis.add_vector(SOIL, "soil"), FIELD="ph", NOISE=3)
    assert "validate noise output overwrite report value\n" in run["log"]


def test_the_log_shows_an_error_as_plain_text_with_the_layers_own_name_and_ids(qgis, tmp_path):
    name = "<b>lab</b> & <img src=x>"
    layer = qgis.add_vector(shutil.copy(SOIL, tmp_path), name, subset="fid > 20")
    qgis.edit_without_saving(layer, "ph", "fid = 33", -9999)
    run = qgis.run_dialog("fit_model", INPUT=layer, FIELD="ph")
    assert not run["ok"]
    assert f"feature id 33 of '{name}'" in run["log"]
    assert "“Codes that mean missing” = -9999" in run["log"] and "--" not in run["log"]
    assert "Traceback" not in run["log"]


def test_the_batch_dialog_goes_on_after_a_bad_row(qgis, tmp_path):
    common = {"INPUT": qgis.add_vector(SOIL, "soil"), "MODEL": PH_MODEL, "CELL_SIZE": 50}
    rows = [common | {"FIELD": field, "OUTPUT": tmp_path / f"{field}.tif"} for field in ("field", "ph")]
    log = qgis.run_batch("krige", rows)
    assert ("1 Ausführungen gescheitert" if LOCALE == "de_DE" else "1 executions failed") in log
    assert [path.name for path in tmp_path.glob("*.tif")] == ["ph.tif"], log
    assert [each["band"] for each in qgis.loaded_layers() if "band" in each] == [1, 2]


def test_cancel_can_be_pressed_in_the_batch_dialog_while_the_engine_is_silent(qgis, fake_engine, tmp_path):
    started = tmp_path / "started"
    fake_engine(f"open({str(started)!r}, 'w'); time.sleep(60)")
    row = {"INPUT": qgis.add_vector(SOIL, "soil"), "FIELD": "ph", "OUTPUT": tmp_path / "ph.tif"}
    assert "Cancelled" in qgis.run_batch("krige", [row], cancel_when_exists=started)


def test_a_model_chains_the_tools_and_loads_its_result_styled(qgis, tmp_path, soil):
    run = qgis.run_model(SOIL, FIELDS, tmp_path)
    assert run["error"] is None
    fit, krige = (run["results"]["CHILD_RESULTS"][step] for step in ("fit", "krige"))
    assert "exponential" in fit["FORMULA"]
    assert krige["FORMULA"] == fit["FORMULA"]
    assert krige["SAMPLES_USED"] == soil["carbon"].count()
    [layer] = qgis.loaded_layers()
    assert (layer["column"], len(layer["columns"]["prediction"])) == ("prediction", 4)
