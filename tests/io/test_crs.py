"""Whatever the survey's CRS, distances are true and the map lands in the right place."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from pyproj import Geod
from scipy.spatial.distance import pdist

import geokrige_gis as gk
from tests.io.helpers import (
    CELLS,
    COARSE,
    SHAPE,
    UTM,
    assert_clean,
    assert_same_map,
    assert_warned,
    at_centres,
    mapped,
    raster,
    refused,
    soil_frame,
    soil_table,
)
from tests.support import PH_MODEL

FEET = "+proj=utm +zone=55 +south +datum=WGS84 +units=ft"


def moved_to(longitude, latitude, stretch=1):
    """The survey somewhere else on Earth, in degrees."""
    frame = soil_frame()
    centred = frame.geometry.translate(-530_600, -6_120_550).scale(stretch, stretch, origin=(0, 0))
    there = f"+proj=aeqd +lon_0={longitude} +lat_0={latitude} +datum=WGS84"
    return frame.set_geometry(centred.set_crs(there, allow_override=True)).to_crs(4326)


def distance_error(frame, samples):
    one, other = np.triu_indices(len(frame), 1)
    x, y = frame.get_coordinates().to_numpy().T
    return np.abs(pdist(samples.coordinates) / Geod(ellps="WGS84").inv(x[one], y[one], x[other], y[other])[2] - 1).max()


@pytest.mark.parametrize("crs", ["EPSG:4326", "OGC:CRS84", "EPSG:4979", "EPSG:3857", "EPSG:3395"])
def test_degrees_and_mercator_are_measured_in_the_local_zone(crs):
    soil_frame().to_crs(crs).to_file("soil.gpkg")
    assert_clean("soil.gpkg")


def test_a_compound_crs_gives_its_horizontal_part():
    soil_frame().set_crs("EPSG:32755+5773", allow_override=True).to_file("soil.gpkg")
    assert_clean("soil.gpkg")


@pytest.mark.slow
def test_a_custom_crs_is_kept():
    custom = "+proj=tmerc +lon_0=147 +k=0.9996 +x_0=1000 +y_0=4000000 +datum=WGS84"
    soil_frame().to_crs(custom).to_file("soil.shp")
    assert_same_map(mapped("soil.shp", template=raster("t.tif"))[1], at_centres(CELLS, SHAPE))
    profile, found = mapped("soil.shp", cell_size=100)
    assert_same_map(found, at_centres(profile["transform"], found.shape, profile["crs"]))


def test_feet_are_the_unit_of_distance():
    frame, model = soil_frame().to_crs(FEET), PH_MODEL.replace("scale=150", f"scale={150 / 0.3048}")
    assert gk.read_samples(frame, value="ph").units == "foot"
    assert_same_map(mapped(frame, model=model, template=raster("t.tif"))[1], at_centres(CELLS, SHAPE))
    assert_clean(frame, working_crs=UTM)


def test_no_crs_gives_the_same_map_with_a_warning():
    assert_warned(gk.read_samples(soil_table(), value="ph"), "no CRS")
    assert not gk.read_samples(soil_table(), value="ph", crs="none").warnings
    profile, found = mapped(soil_table(), **COARSE)
    assert profile["crs"] is None
    assert_same_map(found, mapped(**COARSE)[1])


def test_degrees_with_no_crs_are_questioned():
    refused("look like degrees.*--crs EPSG:4326", soil_table(4326))
    refused("look like degrees", moved_to(-97, 39, 3500).get_coordinates().assign(ph=6))
    assert_clean(soil_table(4326), crs=4326)


def test_swapped_latitude_and_longitude():
    table = soil_table(4326, ("lat", "lon"))
    refused("swapped.*--swap-xy", table)
    assert_clean(table, swap_xy=True)


def test_a_swap_that_only_the_template_reveals():
    table = soil_table(names=("y", "x"))
    with pytest.raises(gk.InputError, match="--swap-xy"):
        mapped(table, crs=UTM, template=raster("t.tif"))
    assert_same_map(mapped(table, crs=UTM, swap_xy=True, template="t.tif")[1], at_centres(CELLS, SHAPE))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (soil_table, {"crs": 4326}, "not in degrees"),
        (lambda: soil_table(4326, ("lon", "lat")), {"crs": UTM}, "--working-crs"),
        (soil_table, {"crs": "EPSG:0"}, "not known"),
        (soil_table, {"working_crs": UTM}, "own CRS"),
        (soil_frame, {"working_crs": 4326}, "must be projected"),
    ],
)
def test_a_crs_that_cannot_be_right(source, options, message):
    refused(message, source(), **options)


@pytest.mark.parametrize("place", [(150, -35), (180, -17), (0, 0), (20, 89.999)], ids=str)
def test_distances_are_true_across_zones_the_antimeridian_and_the_pole(place):
    frame = moved_to(*place)
    samples = gk.read_samples(frame, value="ph")
    assert distance_error(frame, samples) < 0.0015
    assert not samples.warnings


@pytest.mark.parametrize("west", [179.994, -180.006])
def test_a_template_and_a_mask_across_the_antimeridian(west):
    frame, cells = moved_to(180, -17), Affine(0.001, 0, west, 0, -0.001, -16.996)
    mask = gpd.GeoSeries([shapely.box(179.9975, -17.1, -179.9975, -16.9)], crs=4326)
    _, found = mapped(frame, template=raster("t.tif", transform=cells, crs=4326), mask=mask)
    assert np.flatnonzero(np.isfinite(found[0])).tolist() == [3, 4, 5, 6, 7, 8]
    wells = gpd.GeoSeries.from_xy([179.9995, -179.9995], [-16.9965] * 2, crs=4326)
    assert_same_map(found[0, 5:7], gk.fit(frame, value="ph", model=PH_MODEL).predict_points(wells)["prediction"])


def test_a_continent_is_told_how_distorted_its_distances_are():
    frame = moved_to(20, 5, 6000)
    samples = gk.read_samples(frame, value="ph")
    told = float(samples.warnings[0].split("off by up to ")[1].split("%")[0]) / 100
    assert 0.5 * told < distance_error(frame, samples) <= told


@pytest.mark.parametrize("crs", [4326, 3857, UTM])
def test_a_failed_gps_fix_is_dropped_and_counted(crs):
    frame = soil_frame().to_crs(4326)
    frame = pd.concat([frame, frame.head(1).set_geometry([shapely.Point(0, 0)], crs=4326)]).to_crs(crs)
    assert assert_clean(frame).dropped == {"a failed GPS fix at (0, 0)": 1}


def test_the_origin_of_a_plain_grid_is_a_sample():
    table = pd.DataFrame({"x": [0, 0, 10, 10], "y": [0, 10, 0, 10], "ph": [5, 6, 7, 8]})
    assert len(gk.read_samples(table, value="ph", crs="none")) == 4


def test_a_mistyped_position_is_pointed_out():
    table = soil_table()
    table.loc[7, "x"] += 100_000
    assert_warned(gk.read_samples(table, value="ph", crs=UTM), "1 sample, first at row 8")
