"""--at: every row comes back, in its order and its own CRS."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige_gis as gk
from tests.io.helpers import UTM, assert_same_map, clean_fit, soil_frame, soil_table, written
from tests.support import FIELDS, PH_MODEL


def expected():
    return clean_fit().predict_points(soil_frame())["prediction"]


@pytest.mark.parametrize("crs", [4326, 3857, 32756])
def test_points_in_another_crs(crs):
    wells = soil_frame().to_crs(crs)
    found = clean_fit().predict_points(wells)
    assert found.geometry.equals(wells.geometry) and found.crs == crs
    assert_same_map(found["prediction"], expected())


@pytest.mark.parametrize(("crs", "names"), [(UTM, ("x", "y")), (4326, ("lon", "lat"))])
def test_points_in_a_table(crs, names):
    source = written("wells.csv", soil_table(crs, names).to_csv(sep=";", decimal=",", index=False))
    assert_same_map(clean_fit().predict_points(source)["prediction"], expected())


def test_a_table_may_share_the_samples_column_names_and_code_page():
    source = written(
        "soil.csv", soil_table(names=("východ", "sever")).assign(site="půda").to_csv(index=False), "cp1250"
    )
    fit = gk.fit(source, value="ph", x="východ", y="sever", crs=UTM, encoding="cp1250", model=PH_MODEL)
    found = fit.predict_points(source)
    assert set(found["site"]) == {"půda"}
    assert_same_map(found["prediction"], expected())


def test_rows_without_a_place_stay_without_a_prediction():
    wells = soil_frame().head(4).set_axis(list("dcba"))
    wells.loc[["c", "b"], "geometry"] = [None, shapely.Point()]
    with pytest.warns(gk.GeoKrigeWarning, match="No prediction for 2 rows"):
        found = clean_fit().predict_points(wells)
    assert list(found.index) == list("dcba")
    assert_same_map(found["prediction"], expected()[:4] * [1, np.nan, np.nan, 1])


def test_heights_survive():
    soil_frame().force_3d(210).to_file("wells.gpkg")
    assert set(clean_fit().predict_points("wells.gpkg").geometry.z) == {210}


def test_polygons_in_another_crs_have_the_same_averages():
    fields = gpd.read_file(FIELDS).head(1)
    one, other = (clean_fit().predict_blocks(each)["prediction"][0] for each in (fields, fields.to_crs(4326)))
    assert one == pytest.approx(other, abs=1e-3)


@pytest.mark.parametrize(
    ("at", "message"), [(FIELDS, "use --blocks"), (pd.DataFrame({"x": [147.3], "y": [-35.0]}), "do not overlap")]
)
def test_points_that_cannot_be_meant(at, message):
    with pytest.raises(gk.InputError, match=message):
        gk.krige(soil_frame(), value="ph", model=PH_MODEL, at=at, output="out.csv")
