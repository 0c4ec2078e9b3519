"""The tool for management zones, against the library."""

import geopandas as gpd
import numpy as np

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


def test_maps_alone_are_enough(qgis):
    results = succeeded(qgis.run("zones", MAPS=[str(ELEVATION)], OUTPUT="memory:"))
    assert results["OUTPUT"]["zone"] == list(range(1, results["SUGGESTED_COUNT"] + 1))
