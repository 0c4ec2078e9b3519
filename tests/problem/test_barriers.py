"""Barriers and approximations, as a user meets them."""

import json
import pickle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige_gis as gk
from tests.support import ROOT, SOIL, Matern, areas, command, command_json, distance_in_errors, layer, survey

pytestmark = pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")

BORES, FAULT, HARVEST = (ROOT / "sample_layers" / name for name in ("bores.csv", "fault.geojson", "harvest.csv"))
MODEL = Matern(scale=200.0, smoothness=1.0, nugget=0.02)
WALL = areas(shapely.LineString([(500, -9000), (500, 9000)]))
POND = shapely.box(100, 100, 300, 300)
MIXED = areas(shapely.LineString([(500, -100), (520, 700)]), POND)
TARGETS = layer(survey(40, seed=5)[0])


@pytest.fixture(autouse=True)
def coarse_mesh(request, monkeypatch):
    """Only a comparison with the stationary model needs the usual mesh."""
    if "stationary" not in request.node.name:
        monkeypatch.setattr("geokrige_gis.covariance.mesh._LEAST_NODES", 200)


@pytest.fixture(scope="module")
def samples():
    points, values = survey(120, MODEL)
    return layer(points, z=5 + values, east=points[:, 0], day=np.arange(120) % 5)


@pytest.fixture
def fit(samples):
    return gk.fit(samples, value="z", model=MODEL.formula, barriers=MIXED)


@pytest.mark.slow
def test_a_fault_with_a_jump_has_under_half_the_error_of_plain_kriging():
    points, values = survey(700, Matern(scale=400.0, smoothness=1.0, nugget=0.001))
    trace = np.array([(400, -5000), (450, 0), (560, 500), (500, 1000), (500, 6000)])
    values += 4 * (points[:, 0] > np.interp(points[:, 1], trace[:, 1], trace[:, 0]))
    options = {"value": "z", "model": "matern", "anisotropy": "off"}
    plain, parted = (
        gk.fit(layer(points[:200], z=values[:200]), barriers=each, **options).predict_points(layer(points[200:]))
        for each in (None, areas(shapely.LineString(trace)))
    )
    errors = parted["prediction"] - values[200:]
    assert np.mean(errors**2) ** 0.5 < 0.5 * np.mean((plain["prediction"] - values[200:]) ** 2) ** 0.5
    assert np.mean(np.abs(errors) < 1.96 * parted["std_error"]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("exact", 1e-9), ("vecchia", 0.01), ("low-rank", 0.02), ("markov", 0.15)])
def test_each_approximation_returns_the_stationary_result(samples, name, most):
    options = {"value": "z", "model": "matern(smoothness=1)", "anisotropy": "off"}
    found, exact = (gk.fit(samples, approximation=each, **options) for each in (name, "auto"))
    assert distance_in_errors(found.predict_points(TARGETS), exact.predict_points(TARGETS)) < most
    assert found.parameters["scale"].std_error == pytest.approx(exact.parameters["scale"].std_error, rel=0.2)
    assert found.to_dict()["approximation"]["name"] == name


def test_values_beyond_a_wall_change_nothing(samples):
    west = TARGETS[TARGETS.geometry.x < WALL.total_bounds[0]]
    maps = [
        gk.fit(each, value="z", model=MODEL.formula, mean=5, barriers=WALL).predict_points(west)
        for each in (samples, samples.assign(z=samples["z"] + 100 * (samples["east"] > 500)))
    ]
    assert distance_in_errors(*maps) < 1e-9


def test_nothing_crosses_the_peninsula_of_the_aral_sea(data):
    lon, lat = pd.read_csv(data / "aral_chlorophyll.csv")[["lon", "lat"]].to_numpy().T
    spike = gpd.GeoDataFrame({"z": 1.0 * ((lon > 59) & (lat < 44.9))}, geometry=shapely.points(lon, lat), crs=4326)
    west = gpd.GeoDataFrame(geometry=shapely.points([(58.78, 44.45), (58.7, 44.55)]), crs=4326)
    options = {"value": "z", "mean": 0, "model": "nugget(1) + matern(variance=1, scale=40000, smoothness=1)"}
    plain, parted = (
        gk.fit(spike, barriers_outside=each, **options).predict_points(west)["prediction"].to_numpy()
        for each in (None, data / "aral_shore.geojson")
    )
    assert np.abs(parted).max() < 1e-3 < 0.02 < plain.max()


def test_samples_and_targets_in_a_barrier_get_a_message(samples):
    on_the_line = samples.copy()
    on_the_line.loc[0, "geometry"] = MIXED.geometry[0].interpolate(0.3, normalized=True)
    inside = int(on_the_line.within(MIXED.geometry[1]).sum())
    fit = gk.fit(on_the_line, value="z", model=MODEL.formula, barriers=MIXED)
    assert f"{inside} rows with a place inside a barrier" in fit.warnings[0]
    assert "1 row with a place right on a barrier" in fit.warnings[1]
    with pytest.warns(gk.GeoKrigeWarning, match="No prediction for 1 point inside a barrier"):
        assert fit.predict_points(layer([(200, 200), (50, 50)]))["prediction"].isna().tolist() == [True, False]
    with pytest.raises(gk.InputError, match="Every point lies inside a barrier"):
        fit.predict_points(layer([(200, 200)]))


def test_a_barrier_with_no_shape_is_not_passed_over_in_silence(samples):
    fit = gk.fit(samples, value="z", model=MODEL.formula, barriers=areas(None, shapely.LineString([(0, 0), (9, 900)])))
    assert "1 barrier with no shape, first at row 1" in fit.warnings[0]


@pytest.mark.parametrize("transform", ["none", "log"])
def test_polygons_points_and_simulations_agree(samples, transform):
    model = MODEL.formula if transform == "none" else "nugget(0.002) + matern(variance=0.2, scale=200, smoothness=1)"
    options = {"transform": transform, "trend": "linear", "barriers": MIXED}
    fit = gk.fit(samples, value="z", model=model, **options)
    with pytest.warns(gk.GeoKrigeWarning, match="inside a barrier|covers part of 1 polygon"):
        blocks = fit.predict_blocks(areas(shapely.box(200, 200, 600, 400), POND), nugget_mode="filter")
    assert blocks["area"].tolist() == pytest.approx([70_000, 0])
    lattice = np.mgrid[205:600:10, 205:400:10].reshape(2, -1).T
    places = layer(lattice[~shapely.contains_xy(POND, *lattice.T)])
    kriged = fit.predict_points(places, nugget_mode="filter")
    drawn = fit.simulate_points(places, realizations=400, nugget_mode="filter").filter(like="simulation").to_numpy()
    error = blocks["std_error"][0]
    assert blocks["prediction"][0] == pytest.approx(kriged["prediction"].mean(), abs=0.05 * error)
    assert drawn.mean(axis=0).std() == pytest.approx(error, rel=0.12)
    assert np.abs((drawn.mean(axis=1) - kriged["prediction"]) / kriged["std_error"]).max() < 0.25
    np.testing.assert_allclose(drawn.std(axis=1), kriged["std_error"], rtol=0.2)


def test_a_cell_holds_the_mean_of_its_points(fit):
    coarse, fine = (gk.Grid.from_template(areas(shapely.box(600, 0, 800, 200)), cell_size=each) for each in (50, 5))
    points = fit.predict(fine)["prediction"].to_numpy().reshape(4, 10, 4, 10).mean(axis=(1, 3))
    np.testing.assert_allclose(fit.predict(coarse, support="cell")["prediction"], points, atol=0.01)


def test_simulation_without_samples_respects_barriers(here, monkeypatch):
    monkeypatch.setattr("geokrige_gis.fitting.unsampled._MESHED_PER_SIDE", 20)
    places = layer([(499, 500), (501, 500), (501, 502), (0, 0), (1000, 1000)])
    gk.simulate(model=MODEL.formula, barriers=WALL, at=places, realizations=200, output="drawn.gpkg")
    correlations = np.corrcoef(gpd.read_file("drawn.gpkg").filter(like="simulation"))
    assert abs(correlations[0, 1]) < 0.2 < 0.9 < correlations[1, 2]


@pytest.mark.slow
def test_a_covariate_a_random_effect_and_counts_are_fitted(samples):
    generator = np.random.default_rng(0)
    wet = generator.normal(size=len(samples))
    frame = samples.assign(wet=wet, y=samples["z"] + 2 * wet + 0.5 * samples["day"])
    options = {"model": "matern(scale=200)", "anisotropy": "off", "approximation": "markov"}
    for more in (
        {"value": "y", "covariate": "wet", "random_effect": "day"},
        {"value": "weeds", "family": "poisson", "covariate": "wet"},
    ):
        frame["weeds"] = generator.poisson(np.exp(samples["z"] - 3 + 0.3 * wet))
        found = gk.fit(frame, **options, **more)
        exact = gk.fit(frame, model="matern(scale=200, smoothness=1)", anisotropy="off", **more)
        assert found.coefficients["wet"].estimate == pytest.approx(exact.coefficients["wet"].estimate, abs=0.01)
        assert found.total_sill == pytest.approx(exact.total_sill, rel=0.1)


@pytest.mark.slow
def test_folds_and_refitting_keep_the_barriers_of_a_model_file(samples, here):
    stepped = samples.assign(z=samples["z"] + 30 * (samples["east"] > 500))
    gk.fit(stepped, value="z", model=MODEL.formula, barriers=WALL).save("model.json")
    document = json.loads(Path("model.json").read_text())
    Path("model.json").write_text(json.dumps(document | {"formula": "matern(scale=2000, ratio=1)"}))
    fit = gk.fit(stepped, value="z", model="model.json")
    assert fit.cross_validate(folds=2, refit="always").rmse < 0.7
    assert fit.cross_validate(folds=12, refit="never").rmse < 0.7


def test_the_model_file_carries_barriers_into_any_crs(samples, here):
    shore = areas(shapely.box(-50, -50, 1050, 1050))
    fit = gk.fit(samples, value="z", model=MODEL.formula, barriers=MIXED, barriers_outside=shore)
    fit.save("model.json")
    assert json.loads(Path("model.json").read_text())["format_version"] == 2
    for working_crs, most in (None, 1e-9), (32632, 0.4):
        again = gk.fit(samples, value="z", model="model.json", working_crs=working_crs)
        assert distance_in_errors(again.predict_points(TARGETS), fit.predict_points(TARGETS)) < most


def test_a_model_file_of_version_1_opens():
    path = ROOT / "tests" / "compatibility" / "0.1.0" / "known_mean.json"
    document = json.loads(path.read_text())
    assert document["format_version"] == 1
    assert gk.fit(SOIL, value="salinity", model=path).formula == document["formula"]


def test_a_lazy_map_survives_the_way_to_a_worker(fit):
    grid = gk.Grid.from_template(areas(shapely.box(0, 0, 1000, 1000)), cell_size=50)
    lazy = pickle.loads(pytest.importorskip("cloudpickle").dumps(fit.predict(grid, chunks=10)))
    expected = fit.predict(grid)
    assert distance_in_errors(lazy.compute(), expected) < 1e-4
    assert int(expected["prediction"].isnull().sum()) == 16


@pytest.mark.slow
def test_the_command_line_and_a_batch_make_the_same_map(here):
    model = "nugget(0.01) + matern(variance=7, scale=1200, smoothness=1)"
    words = "--value", "water_depth", "--model", model, "--cell-size", 40
    assert command_json("krige", BORES, *words, "--barriers", FAULT, "-o", "own.tif")["approximation"]["barriers"]
    (here / "jobs").mkdir()
    (here / "jobs" / "fault.geojson").write_bytes(FAULT.read_bytes())
    (here / "jobs" / "jobs.toml").write_text(
        f"format_version = 1\n[[jobs]]\nsamples = '{BORES}'\nvalue = 'water_depth'\nmodel = '{model}'\n"
        "cell_size = 40\nbarriers = 'fault.geojson'\n"
    )
    assert command("batch", "jobs/jobs.toml").exit_code == 0
    with rasterio.open("own.tif") as own, rasterio.open(next(here.glob("jobs/**/*.tif"))) as batched:
        np.testing.assert_array_equal(own.read(), batched.read())


def test_tracks_are_only_cleaned():
    fit = gk.fit(pd.read_csv(HARVEST)[:450], value="yield", tracks="time", model=MODEL.formula, approximation="markov")
    assert "passes(" not in fit.formula
    assert any("only cleans the readings" in each for each in fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"barriers": TARGETS}, "needs lines or polygons, but there is a point"),
        ({"barriers": areas(shapely.box(-9, -9, 900, 900))}, "use --barriers-outside"),
        ({"barriers": areas(shapely.box(9000, 0, 9900, 900))}, "from the samples. Check"),
        ({"barriers_outside": areas(shapely.box(2000, 0, 3000, 900))}, "No sample lies inside"),
        ({"barriers": WALL, "approximation": "exact"}, "Barriers need --approximation markov"),
        ({"barriers": WALL, "model": "spherical"}, "one matern of smoothness 1"),
        ({"barriers": WALL, "model": "matern(smoothness=2)"}, "one matern of smoothness 1"),
        ({"barriers": WALL, "method": "bayes"}, "cannot go with --method bayes"),
        ({"approximation": "low-rank", "secondary": "east"}, "cannot go with --secondary"),
        ({"approximation": "low-rank", "neighbors": 10}, "cannot go with --neighbors N. Leave one of them out"),
        ({"approximation": "sparse"}, "low-rank"),
    ],
)
def test_what_cannot_be_done_gets_a_message_and_no_output(samples, here, options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.krige(samples, value="z", output="map.tif", **options)
    assert not list(here.iterdir())
