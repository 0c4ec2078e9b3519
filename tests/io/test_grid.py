"""Grids from polygons and from extents, and masks."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine

import geokrige_gis as gk
from tests.io.helpers import (
    CELLS,
    COARSE,
    NORTH,
    SHAPE,
    UTM,
    WEST,
    assert_same_map,
    assert_warned,
    at_centres,
    centres,
    clean_fit,
    mapped,
    raster,
    soil_frame,
    written,
)
from tests.support import FIELDS, SOIL

FIELD = shapely.Point(530_610, 6_120_540).buffer(330).difference(shapely.Point(530_640, 6_120_560).buffer(140))
EXTENT = (WEST, NORTH - 900, WEST + 1200, NORTH)


def touched(shape, transform, size):
    x, y = centres(transform, size)
    half = transform.a / 2
    return shapely.intersects(shapely.box(x - half, y - half, x + half, y + half), shape)


def assert_masked_by(shape, profile, found):
    transform = profile["transform"]
    assert_same_map(found, np.where(touched(shape, transform, found.shape), at_centres(transform, found.shape), np.nan))


def polygons(*shapes, crs=UTM):
    return gpd.GeoSeries(shapes, crs=UTM).to_crs(crs)


@pytest.mark.parametrize("crs", [UTM, 4326])
def test_a_polygon_template_gives_extent_and_mask(crs):
    polygons(FIELD, crs=crs).to_file("field.gpkg")
    profile, found = mapped(template="field.gpkg", cell_size=100)
    assert (profile["transform"], profile["crs"]) == (Affine(100, 0, 530_200, 0, -100, 6_120_900), UTM)
    assert found.shape == (7, 8)
    assert_masked_by(FIELD, profile, found)


def test_a_polygon_template_keeps_its_projected_crs():
    profile, found = mapped(template=polygons(FIELD, crs=32756), cell_size=100)
    assert profile["crs"] == "EPSG:32756"
    inside = np.isfinite(found)
    assert_same_map(found[inside], at_centres(profile["transform"], found.shape, 32756)[inside])


@pytest.mark.parametrize(
    "mask",
    [
        lambda: polygons(FIELD),
        lambda: polygons(None, FIELD, shapely.Polygon(), crs=4326),
        lambda: polygons(shapely.force_3d(FIELD), crs=3857),
        lambda: polygons(shapely.GeometryCollection([FIELD, shapely.Point(WEST + 50, NORTH - 50)])),
        lambda: FIELD,
        lambda: written("mask.csv", f'name,WKT\nround,"{FIELD.wkt}"\n'),
    ],
    ids=["plain", "degrees with gaps", "Mercator with heights", "collection", "bare shape", "WKT"],
)
def test_a_mask_keeps_every_cell_that_it_touches(mask):
    assert_masked_by(FIELD, *mapped(template=raster("t.tif"), mask=mask()))


@pytest.mark.parametrize("cells", [(CELLS, UTM), (Affine(0.001, 0, 147.33, 0, -0.001, -35.053), 4326)])
def test_polygons_on_the_far_side_of_the_world_mask_nothing(cells):
    template, near = raster("t.tif", transform=cells[0], crs=cells[1]), polygons(FIELD, crs=4326)
    world = gpd.GeoSeries([near[0], shapely.box(-60, -50, -20, 10), shapely.box(50, -5, 65, 5)], crs=4326)
    assert_same_map(mapped(template=template, mask=world)[1], mapped(template=template, mask=near)[1])
    assert np.isfinite(
        mapped(template=template, mask=gpd.GeoSeries([shapely.box(-180, -90, 180, 90)], crs=4326))[1]
    ).all()


def test_a_mask_over_several_windows():
    grid = gk.Grid.from_extent((WEST, 6_120_500, WEST + 1200, 6_120_510), cell_size=1, crs=UTM, mask=polygons(FIELD))
    found = clean_fit().predict(grid)["prediction"].to_numpy()
    np.testing.assert_array_equal(np.isfinite(found), touched(FIELD, grid.transform, grid.shape))


def test_a_field_on_the_cell_edges_takes_no_neighbours():
    found = mapped(template=raster("t.tif"), mask=polygons(shapely.box(530_200, 6_120_300, 530_500, 6_120_700)))[1]
    assert np.isfinite(found).sum() == np.isfinite(found[3:7, 2:5]).sum() == 12


def test_an_invalid_polygon_is_repaired_with_a_warning():
    a, b, c, d = (530_110, 6_120_220), (530_990, 6_120_830), (530_990, 6_120_220), (530_110, 6_120_830)
    bow_tie = shapely.Polygon([a, b, c, d])
    assert_warned(gk.krige(SOIL, **COARSE, template=polygons(bow_tie), output="m.tif"), "Repaired 1 invalid polygon")
    assert_masked_by(shapely.make_valid(bow_tie), *mapped(template=polygons(bow_tie), cell_size=100))


@pytest.mark.parametrize("extent", [EXTENT, ",".join(map(str, EXTENT))])
@pytest.mark.parametrize("crs", [UTM, 4326])
def test_an_extent_in_metres(extent, crs):
    profile, found = mapped(soil_frame().to_crs(crs), extent=extent, cell_size=100)
    assert profile["transform"] == CELLS
    assert_same_map(found, at_centres(CELLS, SHAPE))


def test_an_extent_in_the_samples_degrees():
    box = polygons(shapely.box(*EXTENT), crs=4326)
    profile, found = mapped(soil_frame().to_crs(4326), extent=box.total_bounds, cell_size=100)
    assert profile["transform"].almost_equals(CELLS, precision=10)
    assert_same_map(found, at_centres(profile["transform"], found.shape))


def test_the_default_grid_covers_the_samples_with_round_cells():
    profile, found = mapped(cell_size=100)
    assert (profile["transform"], found.shape) == (CELLS, SHAPE)
    assert gk.Grid.from_template(FIELDS).transform.a in (2, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extent": "1,2,3"}, "--extent must be"),
        ({"extent": (5, 0, 1, 9)}, "--extent must be"),
        ({"extent": (0, 0, 900, 900)}, "do not overlap"),
        ({"cell_size": 0}, "above zero"),
        ({"cell_size": float("nan")}, "above zero"),
        ({"template": SOIL}, "needs polygons"),
        ({"mask": shapely.box(0, 0, 9, 9)}, "do not overlap the grid"),
        ({"template": SOIL.with_name("elevation.tif"), "cell_size": 5}, "sets the cells itself"),
    ],
)
def test_grids_that_cannot_be_meant(options, message):
    with pytest.raises(gk.InputError, match=message):
        mapped(**options)
