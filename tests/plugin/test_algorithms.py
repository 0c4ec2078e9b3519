"""Every algorithm through `processing.run`, against the same job done by the library."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige_gis as gk
from tests.support import ELEVATION, FIELDS, PH_MODEL, SOIL
from tests.truth.axes import CORE_MODEL, CORES, WELL_MODEL, WELLS

PH = {"FIELD": "ph", "MODEL": PH_MODEL}


def succeeded(run):
    assert run["error"] is None, run["error"]
    return run["results"]


def assert_same_map(path, folder, samples, **options):
    gk.krige(samples, value="ph", model=PH_MODEL, output=folder / "expected.tif", overwrite=True, **options)
    with rasterio.open(path) as made, rasterio.open(folder / "expected.tif") as expected:
        assert (made.crs, made.descriptions) == (expected.crs, expected.descriptions)
        assert made.transform.almost_equals(expected.transform)
        np.testing.assert_array_equal(made.read(), expected.read())


def test_krige_with_accents_in_paths_and_a_wrong_proj_lib(qgis, engine, tmp_path):
    folder = tmp_path / "relevés d'été 土"
    folder.mkdir()
    samples, template = shutil.copy(SOIL, folder / "pédo 1.gpkg"), shutil.copy(ELEVATION, folder / "élévation.tif")
    output = folder / "carte à l'échelle.tif"
    output.write_text("an older result")
    wrong = dict.fromkeys(["PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "PYTHONHOME"], str(folder))
    qgis.set_variables(**wrong, PIP_RETRIES="4", OSGEO4W_ROOT="/opt/osgeo", PATH="/opt/osgeo/bin:/usr/bin:/bin")
    extra = {"COVARIATE_RASTERS": [template], "EXCEED": "6; 6.5", "QUANTILE": "0.9"}
    run = qgis.run("krige", INPUT=samples, TEMPLATE=template, OUTPUT=output, **PH, **extra)
    assert succeeded(run)["OUTPUT"] == str(output)
    options = {"covariate": f"élévation={ELEVATION}", "exceed": [6, 6.5], "quantile": 0.9}
    assert_same_map(output, tmp_path, SOIL, template=ELEVATION, **options)
    assert "Predicting" in run["stages"]
    assert run["progress"] == sorted(run["progress"]) and len(set(run["progress"])) > 3 and run["progress"][-1] == 100
    given = dict(line.partition("=")[::2] for line in engine.with_suffix(".environment").read_text().splitlines())
    assert not given.keys() & wrong.keys()
    assert (given["PATH"], given["PIP_RETRIES"]) == ("/usr/bin:/bin", "4")


def test_krige_with_barriers(qgis, tmp_path):
    fault = SOIL.with_name("fault.geojson")
    barriers = {"BARRIERS": fault, "BARRIERS_OUTSIDE": FIELDS, "APPROXIMATION": 4}
    output = succeeded(qgis.run("krige", INPUT=SOIL, CELL_SIZE=40, OUTPUT=tmp_path / "map.tif", **PH, **barriers))
    assert_same_map(output["OUTPUT"], tmp_path, SOIL, cell_size=40, barriers=fault, barriers_outside=FIELDS)


def test_krige_takes_a_selection_on_a_memory_layer_with_unsaved_edits(qgis, tmp_path, soil):
    layer = qgis.add_vector(SOIL, "scratch", in_memory=True, select="clay > 25")
    # Merged layers repeat this field, which a GeoPackage would take for its key.
    qgis.edit_without_saving(layer, "fid", "true", 1)
    qgis.edit_without_saving(layer, "ph", "clay > 30", 7.0)
    mask = qgis.add_vector(FIELDS, "fields", select="fid = 2")
    parameters = {"INPUT": {"selected": layer}, "MASK": {"selected": mask}, "CELL_SIZE": 20}
    results = succeeded(qgis.run("krige", **parameters, **PH, OUTPUT="TEMPORARY_OUTPUT"))
    chosen = soil.assign(ph=soil["ph"].mask(soil["clay"] > 30, 7.0)).query("clay > 25")
    assert 0 < (soil["clay"] > 30).sum() < results["SAMPLES_USED"] == len(chosen) < len(soil)
    assert_same_map(results["OUTPUT"], tmp_path, chosen, mask=gpd.read_file(FIELDS).iloc[[1]], cell_size=20)


def test_krige_takes_a_closed_line_as_its_template_and_corners_as_its_mask(qgis, tmp_path):
    paddock = gpd.read_file(FIELDS).geometry[[0]]
    paddock.boundary.to_file(tmp_path / "fence.gpkg")
    paddock.extract_unique_points().to_file(tmp_path / "corners.gpkg")
    outlines = {"TEMPLATE": tmp_path / "fence.gpkg", "MASK": tmp_path / "corners.gpkg", "CELL_SIZE": 20}
    results = succeeded(qgis.run("krige", INPUT=SOIL, **outlines, **PH, OUTPUT="TEMPORARY_OUTPUT"))
    assert_same_map(results["OUTPUT"], tmp_path, SOIL, template=paddock, cell_size=20)


def test_krige_honours_the_crs_and_nodata_that_a_raster_was_given_in_qgis(qgis, tmp_path):
    with rasterio.open(ELEVATION) as source:
        profile, heights = source.profile, source.read(masked=True)
    middle = float(np.ma.median(heights))
    with rasterio.open(tmp_path / "mislabelled.tif", "w", **profile | {"crs": "EPSG:32754"}) as raster:
        raster.write(heights.filled(profile["nodata"]))
    with rasterio.open(tmp_path / "meant.tif", "w", **profile) as raster:
        raster.write(np.ma.masked_greater_equal(heights, middle).filled(profile["nodata"]))
    template = qgis.add_raster(tmp_path / "mislabelled.tif", "low land", crs="EPSG:32755", nodata=[middle, 1e6])
    results = succeeded(qgis.run("krige", INPUT=SOIL, TEMPLATE=template, **PH, OUTPUT="TEMPORARY_OUTPUT"))
    assert_same_map(results["OUTPUT"], tmp_path, SOIL, template=tmp_path / "meant.tif")


def test_krige_polygons_grades_the_new_prediction_and_not_an_earlier_one(qgis, tmp_path):
    gpd.read_file(FIELDS).assign(prediction=-1.0).to_file(tmp_path / "zones.gpkg")
    zones = qgis.add_vector(tmp_path / "zones.gpkg", "my zones")
    run = qgis.run("krige_polygons", load=True, INPUT=SOIL, POLYGONS=zones, **PH, OUTPUT=tmp_path / "means.gpkg")
    succeeded(run)
    assert any("The columns of 'my zones' are kept" in each for each in run["warnings"])
    expected = gk.fit(SOIL, value="ph", model=PH_MODEL).predict_blocks(FIELDS)
    [layer] = [each for each in qgis.loaded_layers() if each["renderer"] == "graduatedSymbol"]
    assert layer["column"] == "prediction_2"
    assert layer["columns"]["name"] == list(expected["name"])
    np.testing.assert_allclose(layer["columns"]["prediction_2"], expected["prediction"], rtol=1e-12)
    ends = layer["classes"][0][0], layer["classes"][-1][1]
    assert ends == pytest.approx((expected["prediction"].min(), expected["prediction"].max()))


def test_krige_points_reads_a_laboratory_table_and_gives_a_memory_layer(qgis, tmp_path, soil):
    texts = [f"{each:.2f}".replace(".", ",") for each in soil["ph"]]
    texts[3], texts[5] = "<10", "lost"
    table = soil[["clay", "field"]].assign(east=soil.geometry.x, north=soil.geometry.y, ph=texts)
    table.to_csv(tmp_path / "lab.csv", sep=";", index=False)
    address = f"{(tmp_path / 'lab.csv').as_uri()}?delimiter=;&xField=east&yField=north&crs=EPSG:32755"
    wells = soil[["clay", "field", "geometry"]].iloc[::40]
    wells = wells.set_geometry(wells.translate(9, 9)).to_crs(4326)
    wells.to_file(tmp_path / "wells.geojson")
    run = qgis.run(
        "krige_points",
        INPUT=qgis.add_vector(address, "lab", "delimitedtext"),
        POINTS=tmp_path / "wells.geojson",
        **PH | {"NODATA": "lost", "CENSORED": 1, "COVARIATE": ["clay"], "FACTOR": ["field"]},
        OUTPUT="memory:",
    )
    results = succeeded(run)
    assert results["SAMPLES_DROPPED"] == 1
    assert any("Dropped 1 row" in each and "of 'lab'" in each for each in run["warnings"])
    values = soil["ph"].round(2)
    values[3], values[5] = 5, np.nan
    fit = gk.fit(soil.assign(ph=values), value="ph", model=PH_MODEL, covariate="clay", factor="field")
    output = results["OUTPUT"]
    assert list(output) == ["provider", "crs", "clay", "field", "prediction", "std_error"]
    assert (output["provider"], output["crs"]) == ("memory", "EPSG:4326")
    np.testing.assert_allclose(output["prediction"], fit.predict_points(wells)["prediction"], rtol=1e-6)


def test_fit_model_saves_a_model_that_validate_scores(qgis, tmp_path, soil):
    # A copy, because QGIS writes to a GeoPackage when it filters one.
    filtered = qgis.add_vector(shutil.copy(SOIL, tmp_path), "soil", subset="clay > 20")
    samples = {"INPUT": filtered, "FIELD": "salinity", "WHERE": '"ph" < 7'}
    model = tmp_path / "model.json"
    fitted = succeeded(qgis.run("fit_model", **samples, MODEL_SHAPE=2, TRANSFORM=1, ANISOTROPY=2, OUTPUT=model))
    chosen = soil.query("clay > 20 and ph < 7")
    assert fitted["SAMPLES_USED"] == len(chosen) < min((soil["clay"] > 20).sum(), (soil["ph"] < 7).sum())
    expected = gk.validate(
        chosen, value="salinity", model="exponential", transform="log", anisotropy="off", folds=5, refit="never"
    )
    assert fitted["FORMULA"] == expected.to_dict()["model"]["formula"]

    table = f"ogr:dbname='{tmp_path / 'farm.gpkg'}' table=\"residuals\" (geom)"
    scores = succeeded(qgis.run("validate", load=True, **samples, MODEL_FILE=model, FOLDS=5, OUTPUT=table))
    assert scores["REFITTED"] is False
    for name in "rmse", "mae", "mean_error", "coverage_95", "crps", "r_squared", "gain_over_mean":
        assert scores[name.upper()] == pytest.approx(getattr(expected, name), rel=1e-4)
    assert [name for name, score in scores.items() if score is None] == [
        "ACCURACY",
        "BRIER_SCORE",
        "RMSE_WITHOUT_SECONDARY",
    ]
    [layer] = [each for each in qgis.loaded_layers() if each["renderer"] == "graduatedSymbol"]
    assert layer["column"] == "z_score"
    saved = gpd.read_file(tmp_path / "farm.gpkg", layer="residuals")
    np.testing.assert_allclose(saved["residual"], expected.points["residual"], rtol=1e-3, atol=1e-3)


def test_two_runs_at_once_keep_apart(qgis, tmp_path):
    conditions = "clay > 25", "clay <= 25"
    layer = qgis.add_vector(SOIL, "soil")
    common = {"INPUT": layer, "CELL_SIZE": 20, "OUTPUT": "TEMPORARY_OUTPUT", **PH}
    runs = qgis.run_together("krige", [common | {"WHERE": each} for each in conditions])
    for run, condition in zip(runs, conditions, strict=True):
        assert run["ok"], run["log"]
        assert_same_map(run["results"]["OUTPUT"], tmp_path, SOIL, where=condition, cell_size=20)


@pytest.mark.parametrize(
    "layers",
    [
        {"INPUT": {"selected": "soil"}, "TEMPLATE": "height", "MASK": "fields", "COVARIATE_RASTERS": ["height"]},
        {"INPUT": "soil", "EXTENT": "fields", "CRS": "fields"},
    ],
)
def test_layers_are_looked_up_in_the_main_thread_since_a_workers_search_can_crash_qgis(qgis, fake_engine, layers):
    fake_engine("send(error='The engine was reached.')")
    qgis.add_vector(SOIL, "soil", select="clay > 25")
    qgis.add_vector(FIELDS, "fields")
    qgis.add_raster(ELEVATION, "height")
    run = qgis.run_renaming_layers("krige", FIELD="ph", OUTPUT="TEMPORARY_OUTPUT", **layers)
    assert "The engine was reached." in run["log"]


def test_cancel_stops_the_engine_while_it_writes_and_keeps_the_older_map(qgis, tmp_path):
    (output := tmp_path / "ph.tif").write_text("an older result")
    run = qgis.cancel_once_written("krige", tmp_path, ".*.partial/*", INPUT=SOIL, CELL_SIZE=0.1, OUTPUT=output, **PH)
    assert not run["ok"] and run["seconds"] < 2
    assert list(tmp_path.iterdir()) == [output]
    assert output.read_text() == "an older result"


def test_a_table_with_a_field_for_each_date_joins_its_places(qgis, tmp_path):
    table = pd.read_csv(WELLS.with_name("well_places.csv"))
    places = gpd.GeoDataFrame(table[["well"]], geometry=gpd.points_from_xy(table["x"], table["y"]), crs=32755)
    places.to_file(tmp_path / "places.gpkg")
    readings = WELLS.with_name("well_columns.csv")
    parameters = {"AT_TIME": "2022-06-15", "CELL_SIZE": 200, "MODEL": WELL_MODEL, "VALUE_UNITS": "mg/l"}
    run = qgis.run(
        "krige_time",
        INPUT=readings,
        FIELD="2022-01-15",
        TIME_IN_COLUMNS=True,
        LOCATIONS=tmp_path / "places.gpkg",
        OUTPUT=tmp_path / "map.tif",
        **parameters,
    )
    options = {name.lower(): each for name, each in parameters.items()}
    gk.krige(WELLS, value="nitrate", time="date", where="date < '2023-01'", output=tmp_path / "own.tif", **options)
    with rasterio.open(succeeded(run)["OUTPUT"]) as found, rasterio.open(tmp_path / "own.tif") as expected:
        assert found.read() == pytest.approx(expected.read()) and found.units[0] == "mg/l"


def test_cores_and_wells_are_mapped_at_the_depths_and_times_asked_for(request_of, tmp_path):
    in_depth = {"FIELD": "carbon", "DEPTH": ["top", "bottom"], "AT_DEPTH": "0-30; 30-60", "MODEL": CORE_MODEL}
    in_time = {"FIELD": "nitrate", "TIME": "date", "AT_TIME": "2023", "CHANGE_FROM": "2022", "MODEL": WELL_MODEL}
    for tool, path, parameters, last in (
        ("krige_depth", CORES, in_depth, "std_error_30-60"),
        ("krige_time", WELLS, in_time, "change_std_error_2023"),
    ):
        table = pd.read_csv(path)
        layer = tmp_path / f"{tool}.gpkg"
        gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"]), crs=32755).to_file(layer)
        options = request_of(tool, INPUT=layer, CELL_SIZE=200, OUTPUT="TEMPORARY_OUTPUT", **parameters)["options"]
        with rasterio.open(gk.krige(layer, **options | {"output": tmp_path / f"{tool}.tif"}).outputs[0]) as raster:
            assert raster.descriptions[-1] == last
