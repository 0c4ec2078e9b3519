"""Management zones, against maps whose zones are known and against dense kriging."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import scipy
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.io.rasters import map_reader
from geokrige_gis.zoning import ground
from tests.support import (
    FIELDS,
    ORIGIN,
    PH_MODEL,
    SOIL,
    Matern,
    areas,
    command,
    command_json,
    layer,
    ordinary_kriging,
    survey,
)

EAST, NORTH = np.meshgrid(np.arange(2.5, 600, 5), np.arange(397.5, 0, -5))
"""The centres of the cells of a field of 24 ha."""
WHOLE = areas(shapely.box(0, 0, 600, 400)).geometry[0]
TRUTH = np.where(np.hypot(EAST - 430, NORTH - 200) < 110, 2, EAST > 200)


@pytest.fixture(autouse=True, scope="module")
def coarse():
    """Borders are placed less finely, which is quicker."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ground, "_USUAL_CELLS", 5000)
        yield


def raster(path, values, cell=5, crs=32631, transform=None, **profile):
    bands = np.array(values, profile.pop("dtype", "float32"), ndmin=3)
    count, height, width = bands.shape
    transform = transform or Affine(cell, 0, ORIGIN[0], 0, -cell, ORIGIN[1] + 400)
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **profile) as file:
        file.write(bands)
    return path


def zone_of_cells(found):
    shapes = found.polygons.to_crs(32631).geometry
    inside = [shapely.contains_xy(each, EAST + ORIGIN[0], NORTH + ORIGIN[1]) for each in shapes]
    return np.tensordot(found.polygons["zone"], inside, 1)


def assert_tiles(polygons, field):
    shapes = polygons.geometry.to_numpy()
    assert shapely.is_valid(shapes).all()
    assert shapely.coverage_is_valid(shapes)
    assert shapely.area(shapes).sum() == pytest.approx(field.area, rel=1e-9)
    assert shapely.symmetric_difference(shapely.union_all(shapes), field).area < 1e-9 * field.area


def noise(seed, blur=0):
    values = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=EAST.shape), blur)
    return values / values.std()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_three_soils_under_noise_and_stripes_are_found_and_counted(here, suffix):
    values = 5 + 2 * TRUTH + 0.7 * noise(0) + 0.7 * (NORTH // 5 % 2 - 0.5)
    found = gk.zones(raster("map.tif", values), output=f"zones.{suffix}")
    assert found.suggested_count == 3
    assert np.mean(zone_of_cells(found) == TRUTH + 1) > 0.98
    written = gpd.read_file(f"zones.{suffix}")
    assert_tiles(written, WHOLE)
    assert written["patches"].tolist() == [1, 1, 1]
    np.testing.assert_allclose(written["mean"], [5, 7, 9], atol=0.1)
    np.testing.assert_allclose(written["hectares"], [8, 16 - np.pi * 1.21, np.pi * 1.21], rtol=0.03)


@pytest.mark.slow
def test_maps_on_other_grids_and_in_other_units_count_alike(here):
    first = raster("east.tif", 1000.0 * (EAST > 300))
    second = raster("north.tif", 0.001 * (NORTH[::4, ::4] > 200), cell=20)
    found = gk.zones([first, second])
    assert found.suggested_count == 4
    np.testing.assert_allclose(found.polygons["hectares"], 6, rtol=0.04)
    corners = (found.polygons[["mean", "mean_2"]] / [1000, 0.001]).round(1).to_numpy().tolist()
    assert sorted(corners) == [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_limits_cut_a_slope_where_it_passes_them_and_rates_follow_their_classes(here):
    words = ("--limits", "-50,100,450", "--rates", "999,150,100,0", "-o", "rates.shp", "--plot", "rates.png")
    summary = command_json("zones", raster("map.tif", EAST), *words)
    written = gpd.read_file("rates.shp")
    assert (written["zone"].tolist(), written["rate"].tolist()) == ([2, 3, 4], [150, 100, 0])
    np.testing.assert_allclose(written.bounds["maxx"] - ORIGIN[0], [100, 450, 600], atol=4)
    assert summary["zones"]["mean_rate"] == pytest.approx((100 * 150 + 350 * 100) / 600, rel=0.02)
    assert "No ground is in zone 1" in summary["warnings"][0]
    assert (here / "rates.png").read_bytes().startswith(b"\x89PNG")


def test_a_patch_stays_only_if_it_is_large_and_wide_enough(here):
    high = (EAST < 150) | (np.hypot(EAST - 300, NORTH - 200) < 50) | (abs(EAST - 500) < 15)
    path = raster("map.tif", high)

    def high_patches(**rules):
        parts = shapely.get_parts(gk.zones(path, limits=0.5, **rules).polygons.geometry[1])
        return sorted(round(each.centroid.x - ORIGIN[0], -2) for each in parts)

    assert high_patches(min_area="0.5ha", min_width=15) == [100, 300, 500]
    assert high_patches(min_area="2.3 ac", min_width=15) == [100, 500]
    assert high_patches(min_area=5000, min_width=45) == [100, 300]


@pytest.mark.slow
@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    blur=st.sampled_from([0, 2, 8]),
    percent=st.sampled_from([1, 3, 10]),
    how=st.sampled_from([{}, {"one_piece": True}, {"limits": [-0.3, 0.4]}]),
)
def test_zones_tile_any_field_with_patches_of_the_least_area(tmp_path_factory, seed, blur, percent, how):
    generator = np.random.default_rng(seed)
    turn = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    corners = np.column_stack([1.5 * np.cos(turn), np.sin(turn)]) * generator.uniform(90, 195, (12, 1)) + [300, 200]
    field = areas(shapely.Polygon(corners) - shapely.Point(generator.uniform(180, 220) + 100, 200).buffer(25))
    path = raster(tmp_path_factory.mktemp("map") / "map.tif", noise(seed, blur))
    found = gk.zones(path, boundary=field, min_area=f"{percent}%", **how).polygons
    assert_tiles(found, field.geometry[0])
    assert found.explode().area.min() >= field.area[0] * percent / 100
    assert "one_piece" not in how or (found["patches"] == 1).all()


@pytest.mark.slow
def test_means_and_differences_are_those_of_dense_block_kriging(here):
    model = Matern(scale=300, nugget=0.5)
    points, values = survey(25, model, side=400, seed=3)
    samples = layer(points, z=values)
    found = gk.zones(raster("map.tif", EAST), limits=[400, 480], samples=samples, value="z", model=model.formula)
    nodes = np.column_stack([EAST[::2, ::2].ravel() + 2.5, NORTH[::2, ::2].ravel() - 2.5])
    weights = np.array([shapely.contains_xy(each, *(nodes + ORIGIN).T) for each in found.polygons.geometry])
    weights = weights / weights.sum(axis=1, keepdims=True)
    means, covariance = ordinary_kriging(model, points, values, nodes)
    means = weights @ means
    covariance = weights @ covariance @ weights.T
    contrasts = np.array([[-1, 1, 0], [0, -1, 1]])
    errors = np.sqrt(np.diag(contrasts @ covariance @ contrasts.T))
    np.testing.assert_allclose(found.polygons["prediction"], means, atol=0.01)
    np.testing.assert_allclose(found.polygons["std_error"], np.sqrt(np.diag(covariance)), rtol=0.02)
    assert found.polygons["samples"].tolist() == [25, 0, 0]
    table = found.differences
    assert table[["zone", "neighbor"]].to_numpy().tolist() == [[1, 2], [2, 3]]
    np.testing.assert_allclose(table["difference"], contrasts @ means, atol=0.01)
    np.testing.assert_allclose(table["std_error"], errors, rtol=0.03)
    # The two unsampled zones err together, so their difference is better known than either.
    assert table["std_error"][1] < found.polygons["std_error"][1:].min()


def test_the_summary_tells_a_real_border_from_an_idle_one(here):
    generator = np.random.default_rng(1)
    points = generator.uniform(0, 1, (150, 2)) * [600, 400]
    layer(points, z=3 * (points[:, 0] > 200) + generator.normal(size=150)).to_file("samples.gpkg")
    words = ("--limits", "200,400", "--samples", "samples.gpkg", "--value", "z", "--model", Matern(nugget=1).formula)
    text = " ".join(command("zones", raster("map.tif", EAST), *words).stdout.split())
    assert "cannot tell apart zones 2 and 3 in 'z'" in text


FORMS = {
    "south up": lambda values: raster("map.tif", values[::-1], transform=Affine(5, 0, ORIGIN[0], 0, 5, ORIGIN[1])),
    "turned": lambda values: raster("map.tif", values.T, transform=Affine(0, 5, ORIGIN[0], -5, 0, ORIGIN[1] + 400)),
    "bytes": lambda values: raster("map.tif", values, dtype="uint8"),
    "one band of two": lambda values: f"{raster('map.tif', [noise(0), values])}|band=2",
    "pinholes": lambda values: raster(
        "map.tif",
        np.where(noise(0)[::-1] * (abs(NORTH - 200) < 190) * (abs(EAST - 300) < 290) > 2.5, -1, values),
        nodata=-1,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_map_may_be_stored_in_any_way(here, form):
    found = gk.zones(FORMS[form](TRUTH), limits=[0.5, 1.5])
    assert np.mean(zone_of_cells(found) == TRUTH + 1) > 0.98
    assert_tiles(found.polygons, WHOLE)


def test_a_huge_map_is_read_in_strips_and_an_undeclared_code_is_no_value(here, monkeypatch):
    monkeypatch.setattr(map_reader, "_MOST_CELLS", 3000)
    monkeypatch.setattr(map_reader, "_CELLS_AT_ONCE", 2000)
    with pytest.warns(gk.GeoKrigeWarning, match="code such as -9999 in 1,600 cells"):
        found = gk.zones(raster("map.tif", np.where(EAST < 100, -9999, TRUTH)), limits=[0.5, 1.5])
    assert np.mean(zone_of_cells(found) == (TRUTH + 1) * (EAST > 100)) > 0.97


@pytest.mark.slow
def test_a_map_in_degrees_gives_zones_in_degrees_with_true_areas(here):
    path = raster("map.tif", TRUTH, crs=4326, transform=Affine(1e-4, 0, 10, 0, -5e-5, 60))
    found = gk.zones(path, count=3).polygons
    assert found.crs.to_epsg() == 4326
    assert shapely.coverage_is_valid(found.geometry.to_numpy())
    np.testing.assert_allclose(found["hectares"], found.to_crs(6933).area / 10_000, rtol=0.005)


def test_a_kriged_surface_in_memory_gives_the_zones_of_its_file(here):
    surface = gk.fit(SOIL, value="ph", model=PH_MODEL).predict(gk.Grid.from_template(FIELDS, cell_size=20))
    gk.write_raster(surface, "ph.tif")
    one, other = (gk.zones(each, limits=6.3, boundary=FIELDS).polygons for each in (surface, "ph.tif"))
    assert "mean_2" not in one
    np.testing.assert_allclose(one[["area", "mean"]], other[["area", "mean"]], rtol=1e-6)
    assert_tiles(one, gpd.read_file(FIELDS).union_all())


def test_a_level_map_is_one_zone(here):
    with pytest.warns(gk.GeoKrigeWarning, match="there is one zone"):
        assert_tiles(gk.zones(raster("map.tif", np.ones(EAST.shape))).polygons, WHOLE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "--count must be a whole number"),
        ({"count": 3, "limits": 1}, "--count.*--limits"),
        ({"limits": "6,5"}, "--limits must rise"),
        ({"count": 3, "rates": [1, 2]}, "2 rates for 3 zones"),
        ({"rates": "80,lots"}, "--rates takes numbers"),
        ({"min_area": "2 furlongs"}, "such as 0.5ha"),
        ({"min_area": 0.5}, "as in 0.5ha"),
        ({"min_area": "30ha"}, "more than the whole field"),
        ({"min_area": "30%", "count": 4}, "no 4 zones of this size"),
        ({"value": "ph"}, "without --samples"),
        ({"boundary": areas(shapely.box(5000, 0, 5100, 100))}, "same area"),
    ],
)
def test_bad_options_get_a_message_and_write_nothing(here, options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.zones(raster("map.tif", TRUTH), output="zones.gpkg", **options)
    assert [each.name for each in here.iterdir()] == ["map.tif"]


def test_samples_are_not_a_map():
    with pytest.raises(gk.InputError, match="make a map of them with krige first"):
        gk.zones(SOIL)


def batch_of(zones):
    job = {"samples": str(SOIL), "value": "ph", "model": PH_MODEL, "template": str(FIELDS), "cell_size": 20}
    return gk.batch({"format_version": 1, "jobs": [job | {"zones": zones}]}, threads=1)


def test_a_batch_cuts_its_map_as_the_command_does(here):
    assert batch_of({"limits": [6.3], "rates": [2, 0], "format": "shp"}).table["zones"].tolist() == [2]
    options = {"samples": SOIL, "value": "ph", "model": PH_MODEL, "boundary": FIELDS}
    expected = gk.zones("maps/soil_ph.tif", limits=6.3, rates=[2, 0], **options).polygons
    written = gpd.read_file("maps/soil_ph_zones.shp")
    pd.testing.assert_frame_equal(written.drop(columns="geometry"), expected.drop(columns="geometry"))
    assert batch_of({"limits": [6.3], "rates": [2, 0], "format": "shp"}).table["status"].tolist() == ["up to date"]
    with pytest.raises(gk.InputError, match="no key 'cuont' in the zones of job 1"):
        batch_of({"cuont": 3})


@pytest.mark.slow
def test_a_batch_whose_zones_failed_runs_once_they_are_put_right(here):
    assert batch_of({"limits": [6.3], "min_area": "900ha"}).failed == 1
    assert batch_of({"limits": [6.3]}).failed == 0
    assert batch_of({"limits": [6.3], "min_area": "900ha"}).failed == 1
    assert batch_of({"limits": [6.1, 6.3]}).table["zones"].tolist() == [3]
