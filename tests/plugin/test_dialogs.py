"""The real dialogs. With GEOKRIGE_PICTURES=docs/images, these tests also take the manual's screenshots."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests.support import FIELDS, PH_MODEL, SOIL


def test_the_dialog_makes_a_styled_map_and_a_report(qgis):
    pictures = os.environ.get("GEOKRIGE_PICTURES") and Path(os.environ["GEOKRIGE_PICTURES"]).absolute()
    fields, soil = qgis.add_vector(FIELDS, "fields"), qgis.add_vector(SOIL, "soil")
    run = qgis.run_dialog("krige", pictures, INPUT=soil, FIELD="ph", TEMPLATE=fields)
    assert run["ok"], run["log"]
    assert run["viewer"] == [run["results"]["REPORT"]]
    assert "soil" in Path(run["viewer"][0]).read_text(encoding="utf-8")
    assert 0 < run["results"]["RMSE"] < 0.5
    assert run["results"]["FORMULA"] in run["log"]

    layers = [each for each in qgis.loaded_layers() if "band" in each]
    assert [(each["name"], each["band"]) for each in layers] == [
        ("Predicted ph", 1),
        ("Predicted ph: standard error", 2),
    ]
    with rasterio.open(run["results"]["OUTPUT"]) as raster:
        for layer, band in zip(layers, raster.read(), strict=True):
            assert [layer["stops"][end][0] for end in (0, -1)] == pytest.approx([np.nanmin(band), np.nanmax(band)])
    assert [layers[0]["stops"][end][1] for end in (0, -1)] == ["#440154", "#fde725"]
    if pictures:
        qgis.photograph_map(pictures / "qgis_map.png", soil)


def test_the_log_shows_an_error_as_plain_text_with_the_layers_own_name_and_ids(qgis, tmp_path):
    name = "<b>lab</b> & <img src=x>"
    layer = qgis.add_vector(shutil.copy(SOIL, tmp_path), name, subset="fid > 20")
    qgis.edit_without_saving(layer, "ph", "fid = 33", -9999)
    run = qgis.run_dialog("fit_model", INPUT=layer, FIELD="ph")
    assert not run["ok"]
    assert f"feature id 33 of '{name}'" in run["log"]
    assert "--nodata is “Codes that mean missing” (NODATA), under Advanced" in run["log"]
    assert "Traceback" not in run["log"]


def test_the_batch_dialog_goes_on_after_a_bad_row(qgis, tmp_path):
    common = {"INPUT": qgis.add_vector(SOIL, "soil"), "MODEL": PH_MODEL, "CELL_SIZE": 50}
    rows = [common | {"FIELD": field, "OUTPUT": tmp_path / f"{field}.tif"} for field in ("field", "ph")]
    log = qgis.run_batch("krige", rows)
    assert "1 executions failed" in log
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
