"""What is on the screen after a run is what the file holds. A stand-in engine hands over prepared results."""

import shutil

import geopandas as gpd
import matplotlib
import numpy as np
import pyogrio
import pytest
import rasterio

import geokrige_gis as gk
from tests.plugin.test_algorithms import PH, succeeded
from tests.support import FIELDS, SOIL

RAMP = np.arange(10_000, dtype="float32").reshape(100, 100)


@pytest.fixture
def gives(fake_engine, tmp_path):
    """Makes the engine's next output a copy of what `write` leaves at the path that it is given."""

    def prepare(suffix, write):
        shutil.rmtree(folder := tmp_path / "prepared", ignore_errors=True)
        folder.mkdir()
        write(folder / f"means{suffix}")
        fake_engine(
            "import pathlib, shutil\n"
            f"for part in pathlib.Path({str(folder)!r}).iterdir():\n"
            "    shutil.copy(part, pathlib.Path(request['options']['output']).with_suffix(part.suffix))\n"
            "send(result={}, summary='')"
        )

    return prepare


@pytest.fixture
def gives_map(gives):
    def prepare(cell=1, **bands):
        def write(path):
            where = {"crs": "EPSG:32755", "transform": rasterio.Affine(cell, 0, 500_000, 0, -cell, 6e6)}
            with rasterio.open(
                path, "w", "GTiff", 100, 100, len(bands), dtype="float32", nodata=np.nan, **where
            ) as out:
                out.write(np.array(list(bands.values())))
                out.descriptions = tuple(bands)

        gives(".tif", write)

    return prepare


@pytest.fixture
def gives_averages(gives):
    return lambda suffix, values, **more: gives(suffix, gpd.read_file(FIELDS).assign(prediction=values, **more).to_file)


def ends(layer):
    return [layer["stops"][end][0] for end in (0, -1)]


def averages(qgis, output, **more):
    run = qgis.run(
        "krige_polygons", **{"load": True, "INPUT": SOIL, "FIELD": "ph", "POLYGONS": FIELDS} | more, OUTPUT=output
    )
    assert not run["warnings"]
    return succeeded(run)["OUTPUT"]


def test_every_band_loads_in_the_colours_of_the_report_and_a_hot_spot_does_not_flatten_them(qgis, gives_map):
    spiked = np.where(RAMP > 9990, 1e6, RAMP)
    errors = np.where(RAMP < 5000, np.nan, RAMP)
    gives_map(prediction=spiked, std_error=errors, **{"prob_above_6.5": RAMP / 2e4, "quantile_0.9": RAMP})
    succeeded(qgis.run("krige", load=True, INPUT=SOIL, FIELD="ph", OUTPUT="TEMPORARY_OUTPUT"))
    layers = qgis.loaded_layers()
    endings = "", ": standard error", ": probability above 6.5", ": quantile 0.9"
    assert [(each["band"], each["name"]) for each in layers] == list(
        enumerate((f"Predicted ph{e}" for e in endings), 1)
    )
    assert [ends(each) for each in layers] == [[200, 9799], [5100, 9899], [0, 1], [200, 9799]]
    for layer, palette in zip(layers, ("viridis", "magma", "cividis", "viridis"), strict=True):
        expected = matplotlib.colormaps[palette](np.linspace(0, 1, len(layer["stops"])))
        assert [colour for _, colour in layer["stops"]] == list(map(matplotlib.colors.to_hex, expected))


@pytest.mark.parametrize("again", ["dialog", "script"])
def test_running_again_to_a_loaded_raster_shows_the_new_map(qgis, gives_map, tmp_path, again):
    job = {"INPUT": SOIL, "OUTPUT": tmp_path / "map.tif"}
    gives_map(prediction=RAMP, std_error=RAMP, prob_above_5=RAMP)
    qgis.run_dialog("krige", FIELD="ph", **job)
    (stale := tmp_path / "map.tif.ovr").write_text("overviews of the old map")
    gives_map(cell=2, prediction=RAMP + 1e4, std_error=RAMP / 2, **{"quantile_0.1": RAMP})
    (qgis.run_dialog if again == "dialog" else qgis.run)("krige", FIELD="clay", **job)
    layers = qgis.loaded_layers()
    assert [each["name"].partition(": ")[2] for each in layers] == ["", "standard error", "quantile 0.1"]
    assert [ends(each) for each in layers] == [[10_200, 19_799], [100, 4899.5], [200, 9799]]
    assert [(each["width"], each["corner"]) for each in layers] == [(200, 1e4), (200, 0), (200, 0)]
    assert not stale.exists() and not list(tmp_path.glob(".*"))


def test_a_layer_named_after_the_old_field_is_renamed(qgis, gives_map):
    gives_map(prediction=RAMP, std_error=RAMP)
    first = succeeded(qgis.run("krige", load=True, INPUT=SOIL, FIELD="ph", OUTPUT="TEMPORARY_OUTPUT"))
    succeeded(qgis.run("krige", load=True, INPUT=SOIL, FIELD="clay", OUTPUT=first["OUTPUT"]))
    assert [each["name"] for each in qgis.loaded_layers()] == ["Predicted clay", "Predicted clay: standard error"]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_running_again_to_a_loaded_vector_shows_the_new_values(qgis, gives_averages, tmp_path, suffix):
    output = tmp_path / f"means{suffix}"
    gives_averages(suffix, [1.0, 2, 3, 4])
    averages(qgis, output)
    gives_averages(suffix, [10.0, 20, 30, 900], std_error=1.0)
    assert averages(qgis, output) == str(output)
    [layer] = qgis.loaded_layers()
    assert layer["columns"]["prediction"] == list(gpd.read_file(output)["prediction"]) == [10, 20, 30, 900]
    assert layer["columns"]["std_error"] == [1] * 4
    assert layer["classes"] == [[10, 20], [20, 30], [30, 900]]


def test_a_file_that_is_open_is_let_go_before_it_is_replaced_as_windows_demands(qgis, gives_map, tmp_path):
    job = {"load": True, "INPUT": SOIL, "FIELD": "ph", "OUTPUT": tmp_path / "map.tif"}
    gives_map(prediction=RAMP, std_error=RAMP)
    succeeded(qgis.run("krige", **job))
    gives_map(prediction=RAMP + 1, std_error=RAMP)
    succeeded(qgis.run_where_open_files_cannot_be_moved("krige", **job))
    gives_map(prediction=RAMP + 2, std_error=RAMP)
    run = qgis.run_where_open_files_cannot_be_moved("krige", also_open=job["OUTPUT"], **job)
    assert "which is untouched. Close any other program" in run["error"]
    assert qgis.loaded_layers()[0]["corner"] == 1


def test_a_layer_that_is_being_edited_is_not_replaced(qgis, request_of, tmp_path):
    layer = qgis.add_vector(output := shutil.copy(FIELDS, tmp_path), "my fields")
    qgis.edit_without_saving(layer, "name", "true", "mine")
    assert "'my fields', which is being edited" in request_of("validate", INPUT=SOIL, FIELD="ph", OUTPUT=output)


@pytest.mark.parametrize(
    ("form", "table"),
    [("{}", "farm"), ("{}|layername=pH means", "pH means"), ("ogr:dbname='{}' table=\"means\" (geom)", "means")],
)
def test_saving_into_a_geopackage_loads_our_layer_and_spares_the_others(qgis, gives_averages, tmp_path, form, table):
    gpd.read_file(SOIL).to_file(farm := tmp_path / "farm.gpkg", layer="a survey")
    qgis.add_vector(farm, "survey")
    for values in [1.0, 2, 3, 4], [5.0, 6, 7, 8]:
        gives_averages(".gpkg", values)
        run = qgis.run_dialog("krige_polygons", INPUT=SOIL, FIELD="ph", POLYGONS=FIELDS, OUTPUT=form.format(farm))
        assert run["results"]["OUTPUT"] == f"{farm}|layername={table}", run["log"]
        layers = {each["name"]: each for each in qgis.loaded_layers()}
        assert len(qgis.loaded_layers()) == 2 and layers["survey"]["renderer"] == "singleSymbol"
        assert layers[table]["columns"]["prediction"] == values
    assert dict(pyogrio.list_layers(farm)).keys() == {"a survey", table}


def test_a_geopackage_that_cannot_be_opened_is_left_alone(qgis, gives_averages, tmp_path):
    (farm := tmp_path / "farm.gpkg").write_bytes(damaged := b"SQLite format 3\0" + bytes(4000))
    gives_averages(".gpkg", [1.0, 2, 3, 4])
    run = qgis.run("krige_polygons", INPUT=SOIL, FIELD="ph", POLYGONS=FIELDS, OUTPUT=farm)
    assert "cannot be written" in run["error"]
    assert farm.read_bytes() == damaged


def test_a_loaded_map_that_a_batch_makes_again_is_read_afresh(qgis, fake_engine, gives_map, tmp_path):
    gives_map(prediction=RAMP)
    qgis.add_raster(output := shutil.copy(tmp_path / "prepared" / "means.tif", tmp_path), "mine")
    gives_map(prediction=RAMP + 7)
    fake_engine(f"os.replace({str(tmp_path / 'prepared' / 'means.tif')!r}, {output!r}); send(result={{}}, summary='')")
    (tmp_path / "jobs.toml").touch()
    succeeded(qgis.run("batch", JOBS=tmp_path / "jobs.toml"))
    assert [(each["corner"], ends(each)) for each in qgis.loaded_layers()] == [(7, [207, 9806])]


def test_the_log_and_the_report_give_an_outlier_the_id_that_qgis_shows(qgis, tmp_path):
    layer = qgis.add_vector(shutil.copy(SOIL, tmp_path), "soil")
    qgis.edit_without_saving(layer, "ph", "fid = 150", 12)
    page = tmp_path / "report.html"
    run = qgis.run("validate", INPUT=layer, **PH, WHERE="fid > 100", REPORT=page, OUTPUT="memory:")
    assert not any("qgis" in name for name in succeeded(run)["OUTPUT"])
    for text in run["log"], page.read_text(encoding="utf-8"):
        assert "the worst at feature id 150" in " ".join(text.split())


def test_a_trials_response_is_what_is_in_view(qgis, tmp_path):
    trial = gk.read_samples(SOIL.with_name("trial.csv"), value="yield").to_geodataframe()[::3]
    trial.to_file(tmp_path / "trial.gpkg")
    job = {"FIELD": "yield", "VARYING_COEFFICIENT": ["nitrogen"], "COEFFICIENT_EXCEED": "0.006", "CELL_SIZE": 40}
    run = qgis.run_dialog("krige_trial", INPUT=tmp_path / "trial.gpkg", MODEL_SHAPE=2, REPORT=None, **job)
    assert run["ok"], run["log"]
    shown = [each for each in qgis.loaded_layers() if each["visible"]]
    endings = "", " standard error", " probability above 0.006"
    assert [each["name"].partition(": ")[2] for each in shown] == [f"nitrogen coefficient{each}" for each in endings]
    assert ends(shown[2]) == [0, 1]


def stack(labels):
    pairs = ({f"prediction_{each}": RAMP + 1e4 * step, f"std_error_{each}": RAMP} for step, each in enumerate(labels))
    return {name: band for pair in pairs for name, band in pair.items()}


@pytest.mark.parametrize(
    "starts",
    [
        {"2023-01": "2023-01-01 00:00", "2023-02": "2023-02-01 00:00", "2023-04-03_2023-05-09": "2023-04-03 00:00"},
        {"2023-04-15T0900": "2023-04-15 09:00", "2023-04-15T1430": "2023-04-15 14:30"},
        {f"2023-03-{day:02}": f"2023-03-{day:02} 00:00" for day in range(1, 26)},
    ],
)
def test_maps_over_time_play_in_the_temporal_controller(qgis, gives_map, starts):
    gives_map(**stack(starts))
    run = qgis.run("krige", load=True, INPUT=SOIL, FIELD="ph", OUTPUT="TEMPORARY_OUTPUT")
    assert not run["warnings"]
    assert qgis.play() == [[start, f"prediction_{label}"] for label, start in starts.items()]


def test_depths_share_their_colours_and_follow_a_run_with_other_depths(qgis, gives_map):
    gives_map(**stack(["0-30", "30-60"]))
    output = succeeded(qgis.run("krige", load=True, INPUT=SOIL, FIELD="ph", OUTPUT="TEMPORARY_OUTPUT"))["OUTPUT"]
    assert [ends(each) for each in qgis.loaded_layers()] == [[400, 19_599]] * 2 + [[200, 9799]] * 2
    gives_map(**stack(["0-15", "30-60"]))
    succeeded(qgis.run("krige", load=True, INPUT=SOIL, FIELD="ph", OUTPUT=output))
    endings = {"0-15": 1, "30-60": 3, "standard error, 0-15": 2, "standard error, 30-60": 4}
    expected = [(f"Predicted ph: {words}", band) for words, band in endings.items()]
    assert [(each["name"], each["band"]) for each in qgis.loaded_layers()] == expected
