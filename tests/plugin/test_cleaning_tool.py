"""Flagging readings and mapping with tracks, against the library."""

import geopandas as gpd
import pytest

import geokrige_gis as gk
from tests.plugin.test_algorithms import succeeded
from tests.support import ROOT


@pytest.fixture
def harvest(tmp_path):
    points = gk.read_samples(ROOT / "sample_layers" / "harvest.csv", value="yield").to_geodataframe()
    points.to_file(tmp_path / "harvest.gpkg")
    return tmp_path / "harvest.gpkg"


def test_the_flags_are_the_librarys(qgis, harvest, tmp_path):
    run = qgis.run(
        "clean", load=True, INPUT=harvest, FIELD="yield", TRACKS="time", BOUNDS="0,25", OUTPUT=tmp_path / "flags.gpkg"
    )
    expected = gk.clean(harvest, value="yield", tracks="time", bounds=(0, 25))
    facts = expected.to_dict()
    results = succeeded(run)
    assert (results["FLAGGED"], results["PASSES"]) == (facts["rows"]["flagged"], facts["tracks"]["passes"])
    assert results["LAG_SECONDS"] == pytest.approx(facts["tracks"]["lag_seconds"])
    assert [each["renderer"] for each in qgis.loaded_layers()] == ["categorizedSymbol"]
    written = gpd.read_file(tmp_path / "flags.gpkg")
    assert list(written["reason"].fillna("")) == list(expected.points["reason"].fillna(""))


def test_other_tools_ask_for_the_tracks(request_of, harvest):
    job = {"INPUT": harvest, "FIELD": "yield", "OUTPUT": "memory:"}
    assert request_of("validate", **job, TRACKS="time")["options"]["tracks"] == "time"
    assert request_of("validate", **job, TRACKS_IN_ROW_ORDER=True)["options"]["tracks"] == "rows"
