"""What varies is found, what does not is left alone, and the result travels."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige_gis as gk
from tests.support import ELEVATION, ROOT, SOIL, Matern, areas, command_json, distance_in_errors, layer, survey
from tests.truth.nonstationary import drawn, ellipses

UNEVEN = ROOT / "sample_layers" / "uneven.csv"


def parts(fit):
    return {each["part"]: each for each in fit.to_dict()["model"].get("varying", [])}


def local(fit, samples):
    return fit.predict_points(samples.drop(columns="z"), surfaces=True)


@pytest.fixture(scope="module")
def rough_east():
    samples, _ = drawn(900, deviation=lambda x, y: np.exp(2 * x - 1), noise=lambda x, y: 0.2 * np.exp(2 * x - 1))
    return samples, gk.fit(samples.iloc[:350], value="z")


@pytest.mark.slow
def test_intervals_hold_in_the_calm_and_in_the_rough(rough_east):
    samples, fit = rough_east
    plain = gk.fit(samples.iloc[:350], value="z", vary="none")
    ours, before = (each.cross_validate(holdout=samples.iloc[350:]) for each in (fit, plain))
    assert not parts(plain)
    east = [np.reshape([*each.coverage_by_region.values()], (3, 3))[:, 2].mean() for each in (before, ours)]
    assert east[0] < 0.85 and east[1] > 0.9
    assert before.coverage_by_region["west"] == 1
    assert ours.crps < 0.98 * before.crps
    assert "By region" in str(ours) and "Varies" in str(ours)


def test_the_formula_and_the_model_file_give_the_same_map(rough_east, here):
    samples, fit = rough_east
    fit.save("model.json")
    expected = fit.predict_points(samples.iloc[350:400])
    for options in {"model": fit.formula}, {"model": "model.json"}, {"model": fit.formula, "vary": "auto"}:
        again = gk.fit(samples.iloc[:350], value="z", threads=1, **options)
        assert again.formula == fit.formula
        assert distance_in_errors(again.predict_points(samples.iloc[350:400]), expected) < 1e-7
    assert not parts(gk.fit(samples.iloc[:350], value="z", model=fit.formula, vary="none"))


@pytest.mark.slow
def test_units_and_origin_do_not_matter(rough_east):
    samples, fit = rough_east
    first = samples.iloc[:350]
    table = pd.DataFrame({"x": first.geometry.x / 1e3 - 400, "y": first.geometry.y / 1e3, "z": first["z"] * 50})
    other = gk.fit(table, value="z", crs="none")
    assert parts(other).keys() == parts(fit).keys()
    errors = other.predict_points(table)["std_error"].to_numpy()
    assert errors == pytest.approx(50 * fit.predict_points(first)["std_error"].to_numpy(), rel=0.01)


def test_dask_gives_the_same_map_and_surfaces(rough_east):
    fit = rough_east[1]
    grid = gk.Grid.from_template(areas(shapely.box(0, 0, 1000, 1000)), cell_size=50)
    eager, lazy = (fit.predict(grid, surfaces=True, chunks=each).compute() for each in (None, 8))
    for name in eager:
        assert lazy[name].values == pytest.approx(eager[name].values, rel=1e-6, abs=1e-6)


@pytest.mark.slow
def test_a_turning_direction_is_found():
    samples, points = drawn(400, local=lambda x, y: ellipses(np.full(len(x), 100.0), 90 * x + 45, 0.25))
    found = local(gk.fit(samples, value="z", model="matern", vary="direction"), samples)
    errors = (found["local_azimuth"] - 90 * (points[:, 0] % 1000) / 1000 - 45 + 90) % 180 - 90
    assert np.median(np.abs(errors)) < 10
    assert found["local_ratio"].median() < 0.45


@pytest.mark.slow
@pytest.mark.parametrize("part", ["range", "deformation"])
def test_a_growing_range_is_found(part):
    samples, _ = drawn(300, local=lambda x, y: ellipses(25 * 6**y, 0 * x, 1.0), noise=lambda x, y: 0.05 + 0 * x)
    found = local(gk.fit(samples, value="z", model="matern(smoothness=1.5)", anisotropy="off", vary=part), samples)
    size = np.log(found["local_range"] * found["local_ratio"] ** 0.5)
    assert np.corrcoef(size, samples.geometry.y)[0, 1] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("count", [400, 1100])
def test_a_nugget_follows_its_covariate(count):
    wet = np.random.default_rng(5).uniform(-1, 1, count)
    samples, _ = drawn(count, noise=lambda x, y: 0.5 * np.exp(wet), wet=wet)
    fit = gk.fit(samples, value="z", model="matern(smoothness=1.5)", anisotropy="off", vary="nugget=wet")
    assert np.polyfit(wet, np.log(local(fit, samples)["local_nugget"]), 1) == pytest.approx([2, np.log(0.25)], abs=0.35)
    assert parts(fit)["nugget"]["covariate"] == "wet" and "wet" in fit.coefficients
    assert fit.cross_validate(folds=2, refit="never").mean_squared_z == pytest.approx(1, abs=0.15)
    assert gk.fit(samples, value="z", model=fit.formula, covariate="wet").formula == fit.formula


def test_each_class_of_a_factor_has_its_variance():
    kinds = np.arange(300) % 3
    samples, _ = drawn(300, noise=lambda x, y: np.array([0.3, 2.0, 0.8])[kinds], soil=np.array([*"abc"])[kinds])
    fit = gk.fit(samples, value="z", model="matern(smoothness=1.5)", factor="soil", vary="nugget=soil")
    nuggets = local(fit, samples)["local_nugget"][:3]
    assert np.log(nuggets / [0.09, 4, 0.64]).abs().max() < 0.9


@pytest.mark.slow
def test_stationary_fields_stay_stationary():
    fits = [
        gk.fit(layer(points, z=values), value="z") for points, values in (survey(120, seed=each) for each in range(6))
    ]
    assert sum(bool(parts(each)) for each in fits) <= 1
    points, values = survey(300, Matern(nugget=0.3))
    asked = gk.fit(layer(points, z=values), value="z", model="exponential", vary="variance")
    assert parts(asked)["variance"]["high"] < 1.5 * parts(asked)["variance"]["low"]


@pytest.mark.slow
def test_a_smooth_dense_field_is_not_mimicked_by_the_surfaces():
    points, values = survey(700, Matern(scale=400, smoothness=1.5, nugget=0.001), seed=1)
    assert not parts(gk.fit(layer(points, z=values), value="z", model="matern", anisotropy="off", vary="auto"))


def test_refitting_keeps_the_samples_left_out_from_the_surfaces():
    samples, _ = drawn(120, noise=lambda x, y: 0.2 * 5**x)
    options = {"value": "z", "model": "nugget(0.3) + exponential(variance=1, scale=80)", "vary": "nugget"}
    points = gk.fit(samples, **options).cross_validate(folds=2, refit="always").points
    held = (points["fold"] == 1).to_numpy()
    expected = gk.fit(samples[~held], **options).predict_points(samples[held])
    assert distance_in_errors(points[held], expected) < 1e-6


def test_a_raster_covariate_drives_maps_polygons_and_realisations():
    options = {"covariate": {"height": ELEVATION}, "vary": ["variance=height", "range=height"]}
    formula = "nugget(2) + exponential(variance=20, scale=120) + varying(variance=1, covariate=1)"
    fit = gk.fit(SOIL, value="clay", model=f"{formula} + varying(range=1, covariate=1)", **options)
    fields = ROOT / "sample_layers" / "fields.gpkg"
    grid = gk.Grid.from_template(fields, cell_size=20)
    means = fit.predict_blocks(fields)
    draws = fit.simulate_blocks(fields, grid, realizations=200, nugget_mode="filter")
    assert distance_in_errors(draws.rename(columns={"mean": "prediction", "mean_std_error": "std_error"}), means) < 0.4
    cells = fit.predict(gk.Grid.from_template(fields, cell_size=100), support="cell")
    assert 0 < cells["std_error"].min() < cells["std_error"].max() < 10


@pytest.mark.slow
def test_the_command_writes_surfaces_and_draws_them(here):
    words = "krige", UNEVEN, "--value", "sodium", "--model", "matern", "--vary", "auto", "--cell-size", 40
    found = command_json(*words, "--surfaces", "--report", "map.html", "-o", "map.tif")
    assert "variance" in [each["part"] for each in found["model"]["varying"]]
    assert len(found["validation"]["coverage_by_region"]) == 9
    with rasterio.open("map.tif") as raster:
        variance = raster.read(raster.descriptions.index("local_variance") + 1)
    assert variance[:, -3:].mean() > 5 * variance[:, :3].mean()
    assert "parts of the model that vary" in (here / "map.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "sill"}, "Choose from"),
        ({"vary": ["none", "range"]}, "contradicts"),
        ({"vary": "deformation=clay"}, "cannot follow"),
        ({"vary": "variance=nothing"}, "nothing"),
        ({"vary": "range", "model": "spherical"}, "Use matern"),
        ({"vary": "variance", "model": "linear"}, "Use matern"),
        ({"vary": "nugget", "model": "nugget(0) + matern"}, r"nugget\(0\)"),
        ({"vary": "auto", "method": "bayes"}, "--method bayes"),
        ({"vary": "variance", "approximation": "markov"}, "markov"),
        ({"model": "matern + varying(variance=1)"}, "varying term"),
        ({"model": "matern + varying(variance=1, covariate=1)"}, "not given"),
    ],
)
def test_what_cannot_vary_is_refused(options, message):
    with pytest.raises(gk.GeoKrigeError, match=message):
        gk.fit(SOIL, value="ph", **options)
