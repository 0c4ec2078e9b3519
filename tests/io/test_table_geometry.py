"""Finding the places in a table."""

import pytest

import geokrige_gis as gk
from tests.io.helpers import UTM, assert_clean, assert_warned, refused, soil_frame, soil_table, written


def saved(table):
    return written("soil.csv", table.to_csv(index=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [("X", "Y"), ("Easting", "Northing"), ("x (m)", "y (m)"), ("UTM_E", "UTM_N"), ("POINT_X", "POINT_Y")]
)
def test_usual_names_of_plane_coordinates(names):
    assert_clean(saved(soil_table(names=names).iloc[:, ::-1]), crs=UTM)


@pytest.mark.slow
@pytest.mark.parametrize("names", [("lon", "lat"), ("Long", "Lat"), ("LONGITUDE", "LATITUDE"), ("gps_lng", "gps_lat")])
def test_longitude_and_latitude_need_no_crs(names):
    assert_clean(saved(soil_table(4326, names).iloc[:, ::-1]))


@pytest.mark.parametrize(
    "spell",
    [
        lambda angle, side: f"{angle:.9f}{side}",
        lambda angle, side: f"{side} {int(angle)} {angle % 1 * 60:.7f}",
        lambda angle, side: f"{int(angle)}°{int(angle % 1 * 60):02}'{angle * 3600 % 60:.5f}\"{side}",
        lambda angle, side: f"{'-' * (side == 'S')}{angle:.9f}°".replace(".", ","),
    ],
)
def test_angles_as_a_gps_unit_shows_them(spell):
    table = soil_table(4326, ("lon", "lat"))
    table["lon"], table["lat"] = (
        [spell(each, "E") for each in table["lon"]],
        [spell(-each, "S") for each in table["lat"]],
    )
    assert_clean(saved(table))


@pytest.mark.parametrize("angle", ["35°75'S", "-35.05S"])
def test_an_impossible_angle_is_refused(angle):
    refused("line 4", written("soil.csv", f"lon,lat,ph\n147E,35S,6\n147.1E,35S,7\n147E,{angle},5\n"))


def test_wkt():
    table = soil_table().drop(columns=["x", "y"]).assign(WKT=soil_frame().geometry.to_wkt())
    assert_clean(saved(table), crs=UTM)
    assert_clean(saved(table.assign(WKT="SRID=32755;" + table["WKT"])))
    table.loc[2, "WKT"] = "POINT (1"
    refused("line 4 .* not WKT", saved(table))


def test_other_names_are_given_with_options():
    source = saved(soil_table(names=("across", "up")))
    refused("--x and --y.*across, up", source)
    refused("go together", source, x="across")
    assert_clean(source, x="Across", y="up", crs=UTM)


def test_two_plane_pairs_need_a_choice():
    source = saved(soil_table(names=("easting", "northing")).assign(x=range(173), y=1))
    refused("could be any of x, y, easting, northing", source, crs=UTM)
    assert_clean(source, x="easting", y="northing", crs=UTM)


def test_nitrogen_is_no_northing():
    assert_clean(saved(soil_table().assign(E=1.0, N=0.2)), crs=UTM)


@pytest.mark.parametrize("crs", [None, UTM])
def test_with_metres_and_degrees_the_crs_decides(crs):
    assert_clean(saved(soil_table().join(soil_table(4326, ("lon", "lat"))[["lon", "lat"]])), crs=crs)


def test_latitude_given_as_x_is_questioned():
    source = written("soil.csv", "lat,lon,ph\n50.1,8.1,6\n50.2,8.1,7\n50.1,8.2,5\n")
    assert_warned(gk.read_samples(source, value="ph", x="lat", y="lon"), "--x is the longitude")
