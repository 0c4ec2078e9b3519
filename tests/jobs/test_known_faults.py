"""Jobs that once failed, or gave a wrong answer, where two features met."""

import subprocess
import sys

import geopandas as gpd
import numba
import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige_gis as gk
from geokrige_gis.inference.bayes.mcmc import diagnose
from geokrige_gis.runtime.arrays import compiled
from tests.support import FIELDS, PH_MODEL, ROOT, SOIL, layer, survey
from tests.truth.harvests import CRS, harvest

CORES = {
    "value": "carbon",
    "depth": "top,bottom",
    "model": "nugget(1) + exponential(variance=30, scale=300) * depth_exponential(scale=30)",
}


@pytest.mark.slow
def test_zones_of_a_map_in_depth_are_of_its_predictions(here):
    source = str(ROOT / "sample_layers/cores.csv")
    options = CORES | {"at_depth": ["0-30", "30-60"], "cell_size": 40}
    fit = gk.krige(source, output="c.tif", **options).fit
    gk.krige(source, output="c.nc", **options)
    surface = fit.predict(gk.Grid.from_template("c.tif"), at_depth=options["at_depth"])
    expected = gk.zones(["c.tif|band=1", "c.tif|band=3"], count=2).polygons[["mean", "mean_2"]]
    assert not gk.batch({"jobs": [options | {"samples": source, "zones": {"count": 2}}]}).failed
    found = [gk.zones(each, count=2).polygons for each in ("c.tif", "c.nc", surface)]
    for polygons in *found, gpd.read_file("maps/cores_carbon_zones.gpkg"):
        np.testing.assert_allclose(polygons.filter(like="mean"), expected, rtol=1e-3)


@pytest.mark.slow
def test_narrower_strips_explain_no_less_and_smoothing_is_told(data, here):
    gk.krige(data / "meuse.gpkg", value="lead", template=data / "meuse_area.gpkg", cell_size=20, output="lead.tif")
    shares = [gk.zones("lead.tif", count=3, min_width=each).variance_explained for each in (30, 50, 80)]
    assert np.diff(shares).max() < 0.005
    found = gk.zones("lead.tif", limits=[100, 300])
    with rasterio.open("lead.tif") as raster:
        above = (raster.read(1) >= 300).sum() * 400
    assert found.to_dict()["zones"]["area_before_smoothing"][2] == pytest.approx(above, rel=0.05)
    assert "Smoothing" in str(found)


@pytest.mark.slow
def test_a_fit_along_tracks_with_a_secondary_can_be_used_again(here):
    table = harvest(passes=6, length=150.0, offsets=0.5)
    table["sensor"] = table["truth"] + np.random.default_rng(0).normal(0, 0.3, len(table))
    options = {"value": "yield", "crs": CRS, "tracks": "time", "secondary": "sensor"}
    fit = gk.fit(table, model="exponential", anisotropy="off", **options)
    fit.save("m.json")
    places = table[["x", "y"]][::40]
    for model in fit.formula, "m.json":
        again = gk.fit(table, model=model, **options)
        np.testing.assert_allclose(again.predict_points(places)["prediction"], fit.predict_points(places)["prediction"])
    assert fit.cross_validate(folds=2, refit="always").refitted


@pytest.mark.slow
def test_a_fit_compares_its_rivals_as_the_command_does():
    source = ROOT / "sample_layers/uneven.csv"
    options = {"value": "sodium", "vary": "variance", "anisotropy": "off", "where": "x < 530900"}
    own = gk.fit(source, model="exponential", **options).compare("spherical", refit="never").table
    whole = gk.compare(source, model=["exponential", "spherical"], refit="never", **options).table
    np.testing.assert_allclose(own["aic"], whole["aic"])


@pytest.mark.slow
@pytest.mark.parametrize("least", [0, -0.1])
def test_refitting_bears_one_value_that_a_logarithm_cannot(least):
    points, values = survey(50)
    values = np.exp(1.3 * values)
    values[np.argmin(values)] = least
    assert gk.validate(layer(points, v=values), value="v", refit="always", folds=3).refitted


def test_every_row_has_its_own_residual(cases):
    source = cases / "maps/repeats.csv"
    found = gk.validate(
        source, value="v", crs="EPSG:32633", model="nugget(0) + exponential(variance=1, scale=200)"
    ).points
    assert found["observed"].to_numpy() == pytest.approx(pd.read_csv(source)["v"])
    assert found["residual"].to_numpy() == pytest.approx(found["v"] - found["prediction"])


def test_r_hat_sees_a_chain_of_another_spread():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    assert diagnose(draws)["r_hat"] < 1.01
    draws[0] /= 50
    assert diagnose(draws)["r_hat"] > 1.1


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    caching = numba.core.caching
    monkeypatch.setattr(getattr(caching, "CacheImpl", None) or caching._CacheImpl, "_locator_classes", [])

    def doubled(number):
        return 2 * number

    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(doubled)
    assert compiled(doubled)(2) == 4


@pytest.mark.slow
def test_a_second_batch_on_one_folder_is_refused(here):
    jobs = {"jobs": [{"samples": str(SOIL), "value": "ph", "model": PH_MODEL, "cell_size": 100}]}
    script = f"import geokrige_gis as gk; gk.batch({jobs!r})"
    others = []

    def meanwhile(_, stage):
        if stage.startswith("Running") and not others:
            others.append(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False))

    assert not gk.batch(jobs, progress=meanwhile).failed
    assert "Another batch is writing" in others[0].stderr
    assert gk.batch(jobs).table["status"].tolist() == ["up to date"]


def test_maps_in_time_show_the_change_and_the_probability():
    model = "nugget(1) + exponential(variance=30, scale=300) * time_exponential(scale=300)"
    fit = gk.fit(ROOT / "sample_layers/wells.csv", value="nitrate", time="date", model=model)
    asked = {"at_time": ["2023-01-15", "2023-06-15"], "change_from": "2022-01-15", "exceed": 20}
    for view in fit.predict(gk.Grid.from_template(FIELDS, cell_size=100), **asked), fit.predict_blocks(FIELDS, **asked):
        assert {"Change", "Probability above 20"} <= {axes.get_ylabel() for axes in fit.plot_map(view).axes}


def test_projected_geojson_gets_a_warning_whose_advice_works(here):
    options = {"value": "ph", "model": PH_MODEL, "blocks": FIELDS}
    assert "--output-crs EPSG:4326" in gk.krige(SOIL, output="a.geojson", **options).warnings[0]
    assert not gk.krige(SOIL, output="b.geojson", output_crs="EPSG:4326", **options).warnings
    np.testing.assert_allclose(gpd.read_file("b.geojson").bounds, gpd.read_file(FIELDS).to_crs(4326).bounds)
    with pytest.raises(gk.InputError, match="--output-crs cannot be used"):
        gk.krige(SOIL, value="ph", output="map.tif", output_crs="EPSG:4326")


def test_an_unsampled_class_costs_only_its_own_cells(cases, here):
    folder = cases / "maps"
    options = {"value": "humus", "model": "exponential", "template": folder / "soil.tif"}
    result = gk.krige(folder / "valley.csv", factor={"s": folder / "soil.tif"}, output="map.tif", **options)
    assert any("No sample has the category" in each for each in result.warnings)
    with rasterio.open(folder / "soil.tif") as classes, rasterio.open("map.tif") as found:
        sampled = np.unique(list(classes.sample(result.fit.samples.coordinates)))
        np.testing.assert_array_equal(np.isfinite(found.read(1)), np.isin(classes.read(1), sampled))


def test_covariates_that_add_nothing_are_left_out(soil, here):
    table = soil.assign(flat=3.0, double=2 * soil["clay"] + 1, one="a", paddock=soil["field"].str.upper())
    options = {"value": "ph", "model": PH_MODEL}
    fit = gk.fit(table, covariate=["flat", "clay", "double"], factor=["one", "field", "paddock"], **options)
    assert sum("left out" in each for each in fit.warnings) == 4
    fit.save("m.json")
    expected = gk.fit(table, covariate="clay", factor="field", **options).predict_points(soil[:5])["prediction"]
    for each in fit, gk.fit(table, value="ph", model="m.json"):
        np.testing.assert_allclose(each.predict_points(soil[:5])["prediction"], expected)
