"""A closed line, or a list of corners, serves wherever a polygon does."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige_gis as gk
from tests.io.helpers import COARSE, NORTH, UTM, WEST, assert_same_map, clean_fit, mapped, soil_table, written
from tests.support import SOIL

CORNERS = np.array([[50, -850], [1100, -850], [1100, -550], [450, -550], [450, -50], [50, -50]]) + np.array(
    [WEST, NORTH]
)
FIELD = shapely.Polygon(CORNERS)
RING = shapely.get_coordinates(FIELD)
POND = shapely.box(WEST + 90, NORTH - 810, WEST + 410, NORTH - 490)


def layer(*shapes, name="outline.gpkg", **options):
    gpd.GeoSeries(shapes, crs=UTM).to_file(name, **options)
    return name


def table(corners, names=("x", "y"), **options):
    return written("corners.csv", pd.DataFrame(corners, columns=names).to_csv(index=False, **options))


def among_layers():
    layer(*shapely.points(RING), layer="waypoints")
    return layer(shapely.LineString(RING), layer="tracks")


FORMS = {
    "closed line": lambda: layer(shapely.LineString(RING), name="outline.geojson"),
    "line with heights": lambda: layer(shapely.force_3d(shapely.LineString(RING), 5)),
    "ring in memory": lambda: gpd.GeoSeries([FIELD.exterior], crs=UTM),
    "a row for each side": lambda: layer(*shapely.linestrings(np.stack([RING[:-1], RING[1:]], axis=1)[::-1])),
    "walked almost to its start": lambda: layer(shapely.LineString([*RING[:-1], RING[0] + (0, 5)])),
    "line beside other layers": among_layers,
    "WKT of a line": lambda: written("line.csv", f'WKT\n"{shapely.LineString(RING)}"'),
    "corners": lambda: table(CORNERS),
    "corners closed": lambda: table(RING),
    "corners without a header": lambda: table(CORNERS, header=False),
    "corners in degrees": lambda: table(
        gpd.GeoSeries(shapely.points(CORNERS), crs=UTM).to_crs(4326).get_coordinates().to_numpy(), ("lon", "lat")
    ),
    "corners as points": lambda: layer(*shapely.points(CORNERS)),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_as_a_mask_a_template_and_blocks(form):
    outline = FORMS[form]()
    polygon = layer(FIELD, name="field.gpkg")
    for role in "mask", "template":
        assert_same_map(mapped(**COARSE, **{role: outline})[1], mapped(**COARSE, **{role: polygon})[1])
    found, expected = (clean_fit().predict_blocks(each)["prediction"] for each in (outline, polygon))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("form", ["closed line", "corners"])
def test_as_the_area_of_a_design(form):
    gk.design(FORMS[form](), count=20, crs=UTM, layout="random", output="sites.gpkg")
    assert gpd.read_file("sites.gpkg").within(FIELD).tolist() == [True] * 20


def test_a_ring_inside_another_is_a_hole():
    holed = FIELD - POND
    assert clean_fit().predict_blocks(layer(holed.boundary)).geometry[0].equals(holed)


@pytest.mark.parametrize("closed", [True, False])
def test_a_table_may_list_several_polygons(closed):
    rings = {"big": RING, "small": shapely.get_coordinates(POND)}
    rows = [("Home", name, *corner) for name, ring in rings.items() for corner in (ring if closed else ring[:-1])]
    found = clean_fit().predict_blocks(table(rows, ("farm", "field", "x", "y")))
    assert found["field"].tolist() == ["big", "small"] and "x" not in found
    assert shapely.equals(found.geometry, [FIELD, POND]).all()


def test_a_code_among_the_corners_is_refused():
    with pytest.raises(gk.InputError, match="feature 1 .* absurdly far"):
        mapped(template=layer(shapely.LineString([RING[0], (1e308, 1e308), *RING[2:]])))


def test_convex_corners_may_come_in_any_order():
    assert clean_fit().predict_blocks(table(shapely.get_coordinates(POND)[[0, 2, 1, 3]])).geometry[0].equals(POND)


@pytest.mark.parametrize(
    ("outline", "remedy"),
    [
        (lambda: layer(shapely.LineString(CORNERS)), "Close the line"),
        (lambda: table(CORNERS[[0, 3, 1, 4, 2, 5]]), "in order"),
        (lambda: table(CORNERS[:2]), "in order"),
        (lambda: soil_table(), "in order"),
        (lambda: SOIL, "in order"),
    ],
)
def test_what_encloses_nothing_is_refused(outline, remedy):
    with pytest.raises(gk.InputError, match=f"needs polygons.*{remedy}"):
        mapped(mask=outline())
