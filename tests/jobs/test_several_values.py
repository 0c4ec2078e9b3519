"""A laboratory sheet at once: each value as it would be alone, and parts that add up."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import geokrige_gis as gk
from geokrige_gis.io.rasters.raster_reader import Raster
from geokrige_gis.predict import mapper
from geokrige_gis.response.compositions import TEXTURES, closed, texture_class, texture_with_probability
from tests.support import ELEVATION, FIELDS, ROOT, command, layer, survey

LAB = ROOT / "sample_layers" / "lab.csv"
QUICK = {"model": "exponential", "anisotropy": "off"}
PARTS = ["sand", "silt", "clay"]


def bands(path):
    with rasterio.open(path) as raster:
        return dict(zip(raster.descriptions, raster.read(), strict=True)), raster.units, raster.tags()


@pytest.mark.parametrize("most_bytes", [1e9, 0], ids=["together", "one after the other"])
def test_each_band_is_what_its_value_gives_alone(here, monkeypatch, most_bytes):
    monkeypatch.setattr(mapper, "_MOST_BYTES", most_bytes)
    how = {"template": FIELDS, "cell_size": 40, "exceed": 100, **QUICK}
    result = gk.krige(LAB, value="pH,K", output="both.tif", **how)
    found, units, tags = bands("both.tif")
    assert list(found) == [name + end for name in ("pH", "K (mg/kg)") for end in ("", "_std_error", "_prob_above_100")]
    assert units == (None, None, "1", "mg/kg", "mg/kg", "1")
    for value in "pH", "K (mg/kg)":
        alone = gk.krige(LAB, value=value, output="alone.tif", overwrite=True, **how).to_dict()
        for name, band in bands("alone.tif")[0].items():
            np.testing.assert_array_equal(found[f"{value}_{name}".removesuffix("_prediction")], band)
        own = result.to_dict()["values"][value]
        assert (own["samples"], own["model"]) == (alone["samples"], alone["model"])
        assert json.loads(tags["verdicts"])[value] == alone["verdict"]


def test_polygons_points_and_validation_have_each_value():
    fit, alone = gk.fit(LAB, value=["pH", "P"], **QUICK), gk.fit(LAB, value="P", **QUICK)
    means, own = fit.predict_blocks(FIELDS), alone.predict_blocks(FIELDS)
    np.testing.assert_allclose(means[["P (mg/kg)", "P (mg/kg)_total"]], own[["prediction", "total"]])
    assert fit.cross_validate(refit="never")["P (mg/kg)"].rmse == alone.cross_validate(refit="never").rmse
    assert fit["P (mg/kg)"].formula == alone.formula
    xr.testing.assert_allclose(fit.predict(cell_size=50, chunks=8).compute(), fit.predict(cell_size=50))
    with pytest.raises(AttributeError, match=r"fit\['pH'\].nugget"):
        _ = fit.nugget


def test_a_bad_column_is_named_and_costs_the_others_nothing(here):
    quick = "--model", "exponential", "--cell-size", 50
    done = command("krige", LAB, "--value", "pH,soil", "--value", "zinc", *quick, "-o", "map.nc", "--json")
    assert done.exit_code == 1
    assert list(json.loads(done.stdout)["failures"]) == ["soil", "zinc"]
    assert "--family categorical" in done.stderr and "no column 'zinc'" in done.stderr
    with xr.open_dataset("map.nc") as surface:
        assert {"pH", "pH_std_error"} <= set(surface)
    assert command("krige", LAB, "--value", "soil,zinc", "-o", "none.tif").exit_code == 2
    assert not (here / "none.tif").exists()


def test_a_column_that_is_called_a_comma_b_wins():
    points, values = survey(30)
    fit = gk.fit(layer(points, **{"a": values, "b": -values, "a,b": values + 5}), value="a,b", **QUICK)
    assert fit.samples.value == "a,b"


def test_too_many_values_are_refused_and_other_jobs_take_one():
    with pytest.raises(gk.InputError, match="61 values; the limit is 60"):
        gk.fit(LAB, value=[f"v{number}" for number in range(61)])
    with pytest.raises(gk.InputError, match="Only krige and validate"):
        gk.variogram(LAB, value=["pH", "sand"])


def test_a_covariate_is_read_once_for_all_values(monkeypatch):
    reads = []
    read = Raster.bands_at
    monkeypatch.setattr(Raster, "bands_at", lambda *arguments: reads.append(1) or read(*arguments))
    counts = []
    for value in "pH", "pH,sand,clay":
        gk.fit(LAB, value=value, covariate={"height": ELEVATION}, **QUICK).predict(FIELDS, cell_size=50)
        counts.append(len(reads))
    assert counts[1] == 2 * counts[0]


def test_several_values_in_depth_share_their_intervals():
    cores = pd.read_csv(ROOT / "sample_layers" / "cores.csv").eval("twice = 2 * carbon")
    model = "nugget(1) + exponential(variance=9, scale=200) * depth_exponential(scale=40)"
    surface = gk.fit(cores, value="carbon,twice", depth="top,bottom", model=model).predict(
        cell_size=200, at_depth=["0-30", "30-60"]
    )
    assert surface["twice"].dims == ("depth", "y", "x")
    np.testing.assert_allclose(surface["twice"], 2 * surface["carbon"], rtol=1e-5)


def test_parts_add_up_in_cells_and_polygons_and_have_a_texture():
    table = pd.read_csv(LAB)
    table.loc[:20, ["sand", "silt", "clay"]] = 90, 10, 0
    fit = gk.fit(table, value=PARTS, sum_to=100, **QUICK)
    surface, means = fit.predict(cell_size=30, quantile=0.99), fit.predict_blocks(FIELDS)
    for result in surface, means:
        parts = np.array([result[name] for name in PARTS])
        np.testing.assert_allclose(parts.sum(axis=0), 100)
        assert parts.min() >= 0 and np.min(np.array(result["clay_std_error"])) > 0
    assert surface["sand_quantile_0.99"].max() <= 100
    assert means["texture_class"].tolist() == [TEXTURES[at] for at in texture_class(means["sand"], means["clay"])]
    assert surface["texture_class"].attrs["flag_meanings"].split()[2] == "sandy_loam"


def test_sums_that_are_far_off_are_named():
    table = pd.read_csv(LAB)
    table.loc[3, "sand"] += 40
    with pytest.warns(gk.GeoKrigeWarning, match=r"1 row whose parts add up to far from 100: 1\d\d at row 4"):
        fit = gk.fit(table, value=PARTS, sum_to=100, **QUICK)
    np.testing.assert_allclose(sum(fit[name].samples.values for name in PARTS), 100)
    with pytest.raises(gk.InputError, match="add up to about 100, not 1"):
        gk.fit(table, value=PARTS, sum_to=1)


@given(arrays(float, (4, 3), elements=st.floats(-20, 130)), arrays(float, (4, 3), elements=st.floats(0, 30)))
def test_closed_parts_stay_within_the_whole(parts, errors):
    found = closed(parts, errors, 100)
    np.testing.assert_allclose(found.sum(axis=0), 100)
    assert 0 <= found.min() <= found.max() <= 100


def test_textures_are_the_usda_triangles():
    # Sand and clay in the middle of each class, in the order of TEXTURES.
    middles = [(92, 3), (82, 6), (65, 10), (41, 18), (20, 15), (7, 6), (60, 27), (32, 34), (10, 34), (52, 42), (7, 47)]
    assert texture_class(*np.array([*middles, (20, 60)], float).T).tolist() == list(range(12))


def test_a_textures_probability_is_that_of_simulated_errors():
    covariance = [[49, -21], [-21, 25]]
    sand, clay = np.random.default_rng(0).multivariate_normal([42, 23], covariance, 100_000).T
    errors = np.sqrt([[49], [49 + 25 - 42], [25]])
    found, chance = texture_with_probability(np.array([[42.0], [35], [23]]), errors)
    assert chance[0] == pytest.approx(np.mean(texture_class(sand, clay) == found[0]), abs=0.03)


@pytest.mark.slow
def test_edgerois_parts_are_as_good_as_alone(covariate_surveys):
    table = pd.read_csv(covariate_surveys / "edgeroi_texture.csv")
    how = {"crs": "none", "refit": "always", "folds": 5}
    together = gk.validate(table, value=PARTS, sum_to=100, **how)
    table[PARTS] *= 100 / table[PARTS].sum(axis=1).to_numpy()[:, None]
    for name in PARTS:
        assert together[name].rmse < 1.02 * gk.validate(table, value=name, **how).rmse
        assert 0.92 <= together[name].coverage_95 <= 0.97


def test_a_batch_maps_parts_as_one_job_with_contours(here):
    job = {"samples": str(LAB), "value": PARTS, "sum_to": 100, "cell_size": 50, "contours": True, **QUICK}
    assert gk.batch({"jobs": [job]}).table["status"].tolist() == ["done"]
    assert set(gpd.read_file("maps/lab_sand_silt_clay_contours.gpkg")["value"]) == {*PARTS, "USDA texture class"}
    assert "or more" in (here / "maps" / "index.html").read_text(encoding="utf-8")
