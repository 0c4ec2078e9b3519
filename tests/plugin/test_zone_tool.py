"""The tool for management zones, against the library."""

import geopandas as gpd
import numpy as np
import pytest

import geokrige_gis as gk
from tests.plugin.test_algorithms import PH, succeeded
from tests.support import ELEVATION, FIELDS, PH_MODEL, SOIL


def test_a_prescription_judged_by_samples(qgis, tmp_path):
    limit = 212.5
    cutting = {
        "MAPS": [str(ELEVATION)],
        "BOUNDARY": FIELDS,
        "LIMITS": str(limit),
        "RATES": "90; 120",
        "MIN_AREA": "1ha",
    }
    results = succeeded(qgis.run("zones", **cutting, INPUT=SOIL, **PH, OUTPUT=tmp_path / "zones.shp"))
    judging = {"samples": SOIL, "value": "ph", "model": PH_MODEL}
    expected = gk.zones(ELEVATION, boundary=FIELDS, limits=limit, rates=[90, 120], min_area="1ha", **judging).polygons
    columns = ["zone", "hectares", "mean", "prediction", "std_error", "rate"]
    np.testing.assert_allclose(gpd.read_file(tmp_path / "zones.shp")[columns], expected[columns], rtol=1e-6)
    assert results["ZONE_COUNT"] == 2


def test_rates_from_a_table_reach_the_machines_file(qgis, tmp_path):
    asked = {"RATE_TABLE": ["90", "120"], "RATE_UNITS": "kg/ha", "PRESCRIPTION": tmp_path / "spread.shp"}
    results = qgis.run_dialog("zones", MAPS=[qgis.add_raster(ELEVATION, "height")], **asked, PLOT=None)["results"]
    spread = gpd.read_file(results["PRESCRIPTION"])
    assert spread.crs == 4326 and set(spread["rate"]) == {90, 120}
    assert results["TOTAL_PRODUCT"] == pytest.approx(spread.to_crs(32755).area @ spread["rate"] / 1e4, rel=0.01)


def test_maps_alone_are_enough(qgis):
    results = succeeded(qgis.run("zones", MAPS=[str(ELEVATION)], OUTPUT="memory:"))
    assert results["OUTPUT"]["zone"] == list(range(1, results["SUGGESTED_COUNT"] + 1))
