"""The tools for exploring, planning and batches, against the library."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige_gis as gk
from tests.plugin.test_algorithms import PH, succeeded
from tests.support import FIELDS, PH_MODEL, SOIL


def test_variogram(qgis, tmp_path):
    outputs = {"OUTPUT": tmp_path / "v.csv", "PLOT": tmp_path / "v.png"}
    run = qgis.run(
        "variogram", INPUT=SOIL, FIELD="ph", DIRECTION="60; 150", LAG_WIDTH=50, METHOD=2, MODEL_SHAPE=3, **outputs
    )
    expected = gk.variogram(SOIL, value="ph", direction=[60, 150], lag_width=50, method="wls", model="spherical")
    assert succeeded(run)["FORMULA"] == expected.to_dict()["model"]["formula"]
    np.testing.assert_allclose(pd.read_csv(outputs["OUTPUT"]), expected.table)
    assert outputs["PLOT"].read_bytes().startswith(b"\x89PNG")


def test_compare_with_a_random_effect(qgis):
    models = ["matern(smoothness=1, ratio=1)", "gaussian(ratio=1)"]
    results = succeeded(qgis.run("compare", INPUT=SOIL, FIELD="clay", MODELS="; ".join(models), RANDOM_EFFECT=["day"]))
    assert results["FORMULA"] == gk.compare(SOIL, value="clay", model=models, random_effect="day").table["formula"][0]


def test_both_kinds_of_plan(qgis, tmp_path):
    succeeded(qgis.run("design", BOUNDARY=FIELDS, COUNT=40, LAYOUT=3, SEED=2, OUTPUT=tmp_path / "new.gpkg"))
    expected = gk.design(FIELDS, count=40, layout="infill", seed=2).points
    assert gpd.read_file(tmp_path / "new.gpkg").geom_equals_exact(expected, 1e-6).all()
    results = succeeded(qgis.run("design_additions", INPUT=SOIL, **PH, BOUNDARY=FIELDS, COUNT=3, OUTPUT="memory:"))
    expected = gk.design(FIELDS, count=3, samples=SOIL, value="ph", model=PH_MODEL).points
    assert results["VARIANCE_AFTER"] == pytest.approx(expected["mean_variance"][2])


def test_a_batch_reports_failures_and_spares_other_files(qgis, tmp_path):
    job = f"samples = '{SOIL}'\nvalue = ['ph', 'clay']\nmodel = '{PH_MODEL}'\ncell_size = 50"
    (tmp_path / "jobs.toml").write_text(f"format_version = 1\n[[jobs]]\n{job}")
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps" / "soil_clay.tif").write_text("mine")
    results = qgis.run("batch", JOBS=tmp_path / "jobs.toml")["results"]
    assert (results["FAILED"], results["INDEX"]) == (1, str(tmp_path / "maps" / "index.html"))
    assert (tmp_path / "maps" / "soil_clay.tif").read_text() == "mine"
    assert (tmp_path / "maps" / "soil_ph.tif").exists()


def test_simulations(qgis, tmp_path):
    formula = {"MODEL": PH_MODEL, "REALIZATIONS": 3, "SEED": 4}
    succeeded(qgis.run("simulate", TEMPLATE=FIELDS, CELL_SIZE=40, MEAN=6, **formula, OUTPUT=tmp_path / "free.tif"))
    gk.simulate(
        template=FIELDS, cell_size=40, mean=6, model=PH_MODEL, realizations=3, seed=4, output=tmp_path / "same.tif"
    )
    with rasterio.open(tmp_path / "free.tif") as made, rasterio.open(tmp_path / "same.tif") as expected:
        np.testing.assert_array_equal(made.read(), expected.read())
    fit = gk.fit(SOIL, value="ph", model=PH_MODEL)
    found = succeeded(qgis.run("simulate_points", INPUT=SOIL, FIELD="ph", POINTS=SOIL, **formula, OUTPUT="memory:"))
    np.testing.assert_allclose(
        found["OUTPUT"]["simulation_3"], fit.simulate_points(SOIL, realizations=3, seed=4)["simulation_3"]
    )


def test_polygon_simulation_of_counts(qgis):
    parameters = {
        "FIELD": "weeds",
        "FAMILY": 1,
        "EXPOSURE": "quadrats",
        "MODEL_SHAPE": 2,
        "ANISOTROPY": 2,
        "CELL_SIZE": 30,
    }
    found = succeeded(
        qgis.run("simulate_polygons", INPUT=SOIL, POLYGONS=FIELDS, EXCEED="3", **parameters, OUTPUT="memory:")
    )
    fit = gk.fit(SOIL, value="weeds", family="poisson", exposure="quadrats", model="exponential", anisotropy="off")
    expected = fit.simulate_blocks(FIELDS, gk.Grid.from_template(FIELDS, cell_size=30), exceed=3)
    np.testing.assert_allclose(found["OUTPUT"]["share_above_3"], expected["share_above_3"], atol=0.02)


def test_cokriging_with_a_field_and_with_another_layer(qgis):
    job = {"INPUT": SOIL, "FIELD": "carbon", "MODEL_SHAPE": 2, "ANISOTROPY": 2, "OUTPUT": "memory:"}
    other = {"SECONDARY_LAYER": SOIL, "SECONDARY_FIELDS": ["clay"]}
    fit = gk.fit(SOIL, value="carbon", secondary="clay", model="exponential", anisotropy="off")
    found = succeeded(qgis.run("krige_polygons", **job, **other, POLYGONS=FIELDS, ALL_VARIABLES=True))
    for name, expected in fit.predict_blocks(FIELDS, all_variables=True).filter(like="prediction").items():
        np.testing.assert_allclose(found["OUTPUT"][name], expected, rtol=1e-5)
    scores = succeeded(qgis.run("validate", **job, SECONDARY=["clay"]))
    assert scores["RMSE"] < scores["RMSE_WITHOUT_SECONDARY"]


def test_validation_by_group(qgis):
    results = succeeded(qgis.run("validate", INPUT=SOIL, **PH, GROUP_BY="field", OUTPUT="memory:"))
    assert results["RMSE"] == pytest.approx(gk.validate(SOIL, value="ph", model=PH_MODEL, group_by="field").rmse)
