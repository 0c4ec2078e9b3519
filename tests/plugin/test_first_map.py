"""A result as it first loads, from the real engine: what a client would be shown."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio

import geokrige_gis as gk
from geokrige_gis.options import WHOLE_GROUND
from tests.plugin.desktop import PICTURES, local
from tests.plugin.test_algorithms import PH, succeeded
from tests.support import FIELDS, PH_MODEL, ROOT, SOIL
from tests.truth.axes import CORE_MODEL, CORES, WELL_MODEL, WELLS

LAB = ROOT / "sample_layers" / "lab.csv"
QUICK = {"CELL_SIZE": 40, "MODEL": "exponential", "REPORT": None}


def add_table(qgis, path):
    return qgis.add_vector(f"{path.as_uri()}?xField=x&yField=y&crs=EPSG:32755", path.stem, "delimitedtext")


def loaded(qgis, algorithm, **parameters):
    """By name, from the top down."""
    run = qgis.run_dialog(algorithm, **parameters)
    assert run["ok"] and "could not be styled" not in run["log"], run["log"][-1500:]
    return {layer["name"]: layer for layer in qgis.loaded_layers()}


def test_it_has_the_printed_classes_beneath_the_samples_and_opens_so_again(qgis, tmp_path):
    job = {"INPUT": qgis.add_vector(SOIL, "soil"), "FIELD": "salinity", "VALUE_UNITS": "dS/m", **QUICK}
    layers = loaded(qgis, "krige", **job, OUTPUT=tmp_path / "salt.tif", CONTOURS="TEMPORARY_OUTPUT")
    options = {"value": "salinity", "model": "exponential", "cell_size": 40, "mask": WHOLE_GROUND}
    [legend] = gk.krige(SOIL, **options, output=tmp_path / "own.tif").to_dict()["legends"]
    with rasterio.open(tmp_path / "salt.tif") as theirs, rasterio.open(tmp_path / "own.tif") as own:
        assert theirs.bounds == own.bounds
    [shown] = [layer for layer in layers.values() if layer.get("band") == 1]
    assert next(iter(layers)) == "soil" and shown["heading"] == "salinity"
    assert shown["stops"] == [list(stop) for stop in zip([*legend["levels"], np.inf], legend["colors"], strict=True)]
    assert shown["labels"][0] == local(f"under {legend['levels'][0]:g} dS/m")
    assert layers["Contours of salinity"]["labels"] == shown["labels"]
    assert [text[:14] for text in qgis.messages()] == ["Verdict: good."]

    qgis.reset()
    qgis.add_raster(tmp_path / "salt.tif", "tomorrow")
    assert qgis.loaded_layers()[0]["labels"] == shown["labels"]


def test_a_users_own_style_is_not_replaced(qgis, tmp_path):
    (style := tmp_path / "ph.qml").write_text("<qgis/>")
    succeeded(qgis.run("krige", INPUT=SOIL, **PH, CELL_SIZE=100, OUTPUT=tmp_path / "ph.tif"))
    assert style.read_text() == "<qgis/>"


def test_a_boundary_is_covered_and_two_runs_have_two_names(qgis, tmp_path):
    job = {"INPUT": qgis.add_vector(SOIL, "soil"), **PH, "CELL_SIZE": 40, "REPORT": None, "WHERE": "$x < 530500"}
    qgis.set_locale("de_DE")
    loaded(qgis, "krige", **job)
    layers = loaded(qgis, "krige", **job, TEMPLATE=qgis.add_vector(FIELDS, "fields"))
    assert layers["Predicted ph (2)"]["group"] == "Predicted ph (2)"
    assert re.fullmatch(r"\d(,\d+)? to \d(,\d+)?", layers["Predicted ph"]["labels"][1])
    assert "," in "".join(layers["Predicted ph"]["labels"])
    whole = gk.fit(SOIL, value="ph", model=PH_MODEL).predict(FIELDS, cell_size=40)["prediction"]
    with rasterio.open(layers["Predicted ph (2)"]["source"]) as raster:
        np.testing.assert_array_equal(np.isnan(raster.read(1)), np.isnan(whole))


def test_several_fields_load_one_at_a_time_and_get_a_page_each(qgis):
    title = "Lab sheet [% 6 * 7 %]"
    job = {"INPUT": add_table(qgis, LAB), "FIELD": ["pH", "P (mg/kg)", "soil"], **QUICK}
    layers = loaded(qgis, "krige_fields", **job, PRINT_LAYOUT=True, TITLE=title)
    endings = "pH", "pH standard error", "P", "P standard error"
    assert list(layers) == ["lab", *(f"Predicted values: {ending}" for ending in endings)]
    assert [layer["visible"] for layer in layers.values()] == [True, True, False, False, False]
    assert layers["Predicted values: P"]["labels"][-1].endswith("mg/kg or more")
    layout = qgis.layouts()[title]
    assert layout["pages"] == 2 and {"Label", "Legend", "Map", "ScaleBar", "Picture"} <= set(layout["kinds"])
    assert any("6 * 7" in label for label in layout["labels"])


def test_the_layout_of_a_first_map(qgis):
    job = {"INPUT": add_table(qgis, LAB), "FIELD": "K (mg/kg)", **QUICK, **({"CELL_SIZE": 4} if PICTURES else {})}
    loaded(qgis, "krige", **job, PRINT_LAYOUT=True)
    [layout] = qgis.layouts(PICTURES and PICTURES / "qgis_layout.png").values()
    assert sorted(label[:11] for label in layout["labels"]) == ["Predicted K", "Verdict: go"]


def test_classes_and_textures_load_with_their_names(qgis):
    lab = add_table(qgis, LAB)
    layers = loaded(qgis, "krige_classes", INPUT=lab, FIELD="soil", CELL_SIZE=40, REPORT=None)
    names = sorted(set(pd.read_csv(LAB)["soil"].dropna()))
    assert layers["Predicted soil"]["labels"] == names
    assert [stop[0] for stop in layers[f"Predicted soil: probability of {names[0]}"]["stops"][::8]] == [0, 1]
    layers = loaded(qgis, "krige_texture", INPUT=lab, FIELD=["sand", "silt", "clay"], CELL_SIZE=40, REPORT=None)
    assert "sandy loam" in layers["Predicted values: USDA texture class"]["labels"]
    with rasterio.open(layers["Predicted values: sand"]["source"]) as raster:
        sums = raster.read([1, 3, 5]).sum(axis=0)
    np.testing.assert_allclose(sums[np.isfinite(sums)], 100, rtol=1e-5)


def test_polygons_get_a_layer_for_each_field_and_classes_are_validated(qgis):
    job = {"INPUT": add_table(qgis, LAB), "MODEL": "exponential", "REPORT": None}
    layers = loaded(qgis, "krige_polygons", **job, FIELD="pH", MORE_FIELDS=["clay"], POLYGONS=FIELDS)
    assert [layers[f"Average values: {name}"]["column"] for name in ("pH", "clay")] == ["pH", "clay"]
    run = qgis.run("validate", load=True, INPUT=job["INPUT"], FIELD="soil", FAMILY=3, REFIT=2, OUTPUT="memory:")
    assert succeeded(run)["ACCURACY"] > 0.7 and not run["warnings"]


def test_stocks_are_in_tonnes_with_a_layer_for_each_depth(qgis, tmp_path):
    depths = {"DEPTH": ["top", "bottom"], "AT_DEPTH": "0-30; 30-60", "DEPTH_UNITS": "cm", "VALUE_UNITS": "kg/m3"}
    job = {"INPUT": add_table(qgis, CORES), "FIELD": "carbon", "POLYGONS": FIELDS, "MODEL": CORE_MODEL, **depths}
    succeeded(qgis.run("krige_stocks", load=True, **job, OUTPUT="TEMPORARY_OUTPUT"))
    _, upper, lower, whole = qgis.loaded_layers()
    assert [(layer["name"].partition(": ")[2], layer["count"]) for layer in (upper, lower, whole)] == [
        ("0 to 30", 4),
        ("30 to 60", 4),
        ("whole table", 8),
    ]
    assert upper["column"] == "tonnes" and upper["labels"][0].endswith(" t") and not lower["visible"]
    by_hand = np.multiply(lower["columns"]["prediction"], gpd.read_file(FIELDS).area) * 0.3 / 1000
    np.testing.assert_allclose(lower["columns"]["tonnes"], by_hand, rtol=1e-6)


def test_times_left_blank_give_the_surveys_own_in_one_group(qgis):
    job = {"INPUT": add_table(qgis, WELLS), "FIELD": "nitrate", "TIME": "date", "MODEL": WELL_MODEL}
    _, *maps = loaded(qgis, "krige_time", **job, CELL_SIZE=200, REPORT=None).values()
    assert {layer["group"] for layer in maps} == {"Predicted nitrate"} and maps[0]["heading"] == "nitrate"
    assert len(qgis.play()) == min(pd.read_csv(WELLS)["date"].nunique(), 36) > 12
