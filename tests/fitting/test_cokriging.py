"""Fitting several variables, their variograms, and what is refused."""

import json

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.coregionalisation import CoregionalisedSpace
from geokrige_gis.inference.spaces.starts import fresh_starts
from geokrige_gis.kriging.factors.vecchia import factorisation
from geokrige_gis.runtime.workers import Workers
from tests.support import ELEVATION, FIELDS, SOIL, command, command_json, distance_in_errors, layer
from tests.truth.cokriging import FORMULA, NUGGET, OF_LONG, OF_SHORT, Survey

pytestmark = pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")
TARGETS = layer(np.random.default_rng(1).uniform(0, 1000, (30, 2)))
QUICK = {"value": "lab", "secondary": "sensor", "model": "exponential", "anisotropy": "off"}


@pytest.mark.slow
def test_copper_improves_zinc_on_the_meuse(meuse):
    samples, held = meuse.assign(zinc=meuse["zinc"][::3]), meuse[np.arange(155) % 3 > 0]
    samples, held = (each.assign(zinc=np.log(each["zinc"]), copper=np.log(each["copper"])) for each in (samples, held))
    fits = gk.fit(samples, value="zinc", secondary="copper"), gk.fit(samples, value="zinc")
    joint, plain = (np.sqrt(np.mean((fit.predict_points(held)["prediction"] - held["zinc"]) ** 2)) for fit in fits)
    assert joint < 0.75 * plain
    scores = fits[0].cross_validate(holdout=held)
    assert scores.rmse_without_secondary == pytest.approx(plain)
    assert 0.9 < scores.coverage_95 < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("sites", [250, 600])
def test_a_simulated_model_is_recovered(sites):
    survey = Survey(primary=sites, sites=sites, alone=0)
    options = {"value": "lab", "secondary": "sensor", "anisotropy": "off"}
    fit = gk.fit(survey.layer, model="exponential + matern(smoothness=1.5)", **options)
    assert fit.converged
    assert 0 < fit.log_likelihood - gk.fit(survey.layer, model=FORMULA, **options).log_likelihood < 14

    def rise(nugget, short, long, short_scale, long_scale, lag):
        return (
            nugget + short * (1 - np.exp(-lag / short_scale)) + long * (1 - (1 + (u := lag / long_scale)) * np.exp(-u))
        )

    short, long = fit.cokriging["structures"]
    found = (
        *map(np.array, (fit.cokriging["nugget"], short["variance"], long["variance"])),
        short["scale"],
        long["scale"],
    )
    for lag in 20, 100:
        expected = rise(NUGGET, OF_SHORT, OF_LONG, 60, 150, lag)
        unit = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert np.abs((rise(*found, lag) - expected) / unit).max() < 0.3


@pytest.mark.parametrize("cross_model", ["full", "separable", "shared"])
@pytest.mark.parametrize("exact", [True, False])
def test_slopes_are_those_of_the_likelihood(cross_model, exact):
    stack = gk.fit(Survey().layer, **QUICK | {"model": FORMULA})._solution.problem.stack
    space = CoregionalisedSpace(parse_formula("matern"), True, SurveyScales.of(stack), cross_model, stack)
    position = list(fresh_starts(space))[2][0] + np.random.default_rng(0).uniform(0.05, 0.2, space.estimated)
    with Workers() as workers:
        objective = Objective(
            Likelihood(stack, True, factorisation(stack, exact * len(stack), workers)), space, workers
        )
        moves = 1e-4 * np.eye(len(position))
        expected = [(objective.value(position + each) - objective.value(position - each)) / 2e-4 for each in moves]
        found = objective.local(position).gradient
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-2)


@pytest.mark.slow
def test_the_forms_of_model():
    def matrices(**options):
        found = gk.fit(Survey().layer, **QUICK | options).cokriging
        return np.array([found["nugget"], *(each["variance"] for each in found["structures"])])

    nugget, structure = matrices(cross_model="separable")
    np.testing.assert_allclose(nugget / structure, nugget[0, 0] / structure[0, 0], rtol=1e-5)
    _, common, first, second = matrices(cross_model="shared")
    assert common[0, 1] ** 2 == pytest.approx(common[0, 0] * common[1, 1], rel=1e-5)
    assert not first[1].any()
    assert not second[0].any()
    nugget, reduced = matrices(model="nugget([[0.5, 0], [0, 20]]) + spherical(rank=1)")
    assert nugget.tolist() == [[0.5, 0], [0, 20]]
    assert reduced[0, 1] ** 2 == pytest.approx(reduced[0, 0] * reduced[1, 1], rel=1e-5)


def test_units_layers_and_row_order_change_nothing():
    samples = Survey().layer
    expected = gk.fit(samples, **QUICK).predict_points(TARGETS)
    sensor = samples.assign(sensor=-1e6 * samples["sensor"]).sample(frac=1, random_state=0).to_crs(4326)
    found = gk.fit(samples[["lab", "geometry"]][::-1], **QUICK | {"secondary": {"sensor": sensor}})
    assert found.cokriging["secondaries"][0]["shared_sites"] == 30
    assert distance_in_errors(found.predict_points(TARGETS), expected) < 0.005


def test_variograms_are_their_definitions():
    survey = Survey()
    table = gk.variogram(survey.layer, value="lab", secondary="sensor", lag_width=100, max_lag=300).table
    found = table[table["upper"] == 200].set_index(["kind", "first", "second"])["semivariance"]
    lab, sensor, places = survey.layer["lab"], survey.layer["sensor"], survey.layer.get_coordinates().to_numpy()
    in_bin = np.ceil(np.linalg.norm(places[:, None] - places, axis=2) / 100) == 2
    a, b = (np.subtract.outer(*[each.to_numpy()] * 2)[in_bin] for each in (lab, sensor))
    gaps = np.subtract.outer(*(((each - each.mean()) / each.std(ddof=0)).to_numpy() for each in (lab, sensor)))
    assert found["direct", "sensor", "sensor"] == pytest.approx(np.nanmean(b * b) / 2)
    assert found["cross", "lab", "sensor"] == pytest.approx(np.nanmean(a * b) / 2)
    assert found["pseudo", "lab", "sensor"] == pytest.approx(np.nanmean(gaps[in_bin] ** 2) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["wls", "reml"])
@pytest.mark.parametrize("alone", [0, 100])
def test_fits_predict_about_as_well_as_the_truth_with_or_without_shared_sites(method, alone):
    survey = Survey(primary=100, sites=400, alone=alone)
    fit, truth = gk.fit(survey.layer, **QUICK, method=method), gk.fit(survey.layer, **QUICK | {"model": FORMULA})
    assert fit.cokriging["correlation"][0][1] > 0
    assert fit.cross_validate().rmse < 1.15 * truth.cross_validate().rmse


@pytest.mark.slow
def test_repeated_sites_and_a_copied_variable_stay_solvable():
    samples = Survey().layer
    repeated = samples.iloc[[*range(160), *range(10, 30)]].assign(shift=np.arange(180) // 160)
    repeated = repeated.assign(
        lab=repeated["lab"] + 0.2 * repeated["shift"], sensor=repeated["sensor"] + repeated["shift"]
    )
    for each in repeated, samples.assign(sensor=2 * samples["lab"]):
        assert (gk.fit(each, **QUICK).predict_points(TARGETS)["std_error"] > 0).all()


@pytest.mark.slow
def test_commands_and_the_model_file(here):
    soil = gpd.read_file(SOIL)
    soil[["salinity", "geometry"]].to_file("sensor.gpkg")
    words = SOIL, "--value", "carbon", "--secondary", "clay", "--secondary", "salinity=sensor.gpkg"
    how = (
        "--model",
        "exponential",
        "--anisotropy",
        "off",
        "--secondary-transform",
        "none",
        "--secondary-transform",
        "log",
    )
    height = "--covariate", f"height={ELEVATION}"
    first = command_json("fit", *words, *how, *height, "-o", "model.json", "--report", "fit.html")
    assert first["cokriging"]["variables"] == ["carbon", "clay", "salinity"]
    assert first["validation"]["rmse"] < first["validation"]["rmse_without_secondary"]
    assert json.loads((here / "model.json").read_text())["secondary_transforms"] == ["none", "log"]
    again = *words, *height, "--model", "model.json", "--all-variables", "--template", FIELDS, "--cell-size", 50
    second = command_json("krige", *again, "-o", "map.tif")
    assert second["model"]["formula"] == first["model"]["formula"]
    assert second["log_likelihood"] == pytest.approx(first["log_likelihood"])
    command_json("simulate", *again, "--realizations", 2, "-o", "draws.tif")
    with rasterio.open("map.tif") as surface, rasterio.open("draws.tif") as draws:
        assert surface.descriptions[2:5] == ("clay_prediction", "clay_std_error", "salinity_prediction")
        assert surface.read(5, masked=True).mean() == pytest.approx(soil["salinity"].mean(), rel=0.15)
        assert draws.descriptions[2] == "clay_simulation_1"
        assert draws.read(3, masked=True).mean() == pytest.approx(soil["clay"].mean(), rel=0.1)
    assert "never replaced" in command("validate", *words, "-o", "sensor.gpkg", "--overwrite").stderr
    assert "clay=LAYER" in command("fit", "sensor.gpkg", "--value", "salinity", "--model", "model.json", *height).stderr


@given(st.floats(-1.5, 1.5), st.integers(-20, 20))
def test_a_matrix_is_accepted_exactly_when_it_is_valid(correlation, power):
    matrix = [[1.0, correlation * 10.0**power], [correlation * 10.0**power, 100.0**power]]
    if abs(correlation) > 1.001:
        with pytest.raises(gk.ModelError, match="not positive semi-definite"):
            parse_formula(f"matern(variance={matrix})")
    elif 1e-9 < abs(correlation) <= 1:
        assert np.array_equal(parse_formula(f"matern(scale=2, variance={matrix}, smoothness=1)").matrices, [matrix])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "matern(variance=[[1, .9, .9], [.9, 1, -.9], [.9, -.9, 1]])"}, "contradict"),
        ({"model": "matern(variance=[[1, 0.5], [0.4, 1]])"}, "not symmetric"),
        ({"model": "matern(variance=[[1, 0.5], [0.5]])"}, "not square"),
        ({"model": "matern(variance=[1, 2])"}, "row by row"),
        ({"model": "matern(scale=[[1]])"}, "only for a variance"),
        ({"model": "matern(variance=[[1]])"}, "2 × 2 matrix"),
        ({"model": "nugget(0.1) + matern"}, "2 × 2 matrix"),
        ({"model": "matern(rank=3)"}, "at most 2"),
        ({"model": "linear"}, "no sill"),
        ({"model": FORMULA, "secondary": None}, "Add --secondary"),
        ({"model": FORMULA, "cross_model": "shared"}, "shapes the matrices"),
        ({"secondary": None, "cross_model": "shared"}, "goes with --secondary"),
        ({"secondary": "lab"}, "named twice"),
        ({"secondary": "nothing"}, "no column 'nothing'"),
        ({"secondary_trend": ["linear", "linear"]}, "once for each"),
        ({"secondary": {"z": layer(1e5 + np.eye(2), z=[1, 2])}}, "lie far from"),
        ({"secondary": {"z": layer(500 * np.eye(2), z=[1, 2])}}, "Too few samples: 'z'"),
        ({"secondary": {"z": layer(500 * np.eye(2), z=[0, 2])}, "transform": "log"}, "--secondary-transform none"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gk.GeoKrigeError, match=message):
        gk.fit(Survey().layer, **QUICK | options)
