"""What `clean` writes, and what other jobs make of the same findings."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige_gis as gk
from tests.support import ROOT, command, command_json
from tests.truth.harvests import CRS, EVERY_ERROR, cleaned, harvest

HARVEST = ROOT / "sample_layers" / "harvest.csv"
JOB = {"value": "yield", "crs": CRS, "tracks": "time"}
MODEL = (
    "nugget(0.1) + matern(variance=1, scale=60, smoothness=1.5) + passes(offset=0.6, drift=0.2, scale=30, smoothness=1)"
)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["flags.csv", "flags.gpkg", "flags.shp"])
def test_every_row_is_written_as_it_was_and_counted(name, here):
    facts = command_json("clean", HARVEST, "--value", "yield", "--tracks", "time", "-o", name)
    written = pd.read_csv(name) if name.endswith("csv") else gpd.read_file(name)
    own = pd.read_csv(HARVEST)
    np.testing.assert_array_equal(written["yield"], own["yield"])
    assert list(written["time"]) == list(own["time"])
    assert list(written["flag"]) == list(written["reason"].notna())
    assert written["reason"].value_counts().to_dict() == {key: n for key, n in facts["flags"].items() if n}
    assert facts["rows"] == {"kept": (written["flag"] == 0).sum(), "flagged": written["flag"].sum()}
    assert facts["tracks"]["passes"] == written["pass"].nunique()


def test_the_summary_gives_each_count():
    text = command("clean", HARVEST, "--value", "yield", "--tracks", "time").stdout
    rows = [line.split()[:2] for line in text.splitlines()]
    for reason, count in gk.clean(HARVEST, value="yield", tracks="time").points["reason"].value_counts().items():
        assert [reason, str(count)] in rows


def test_the_input_and_its_own_columns_are_spared(here):
    harvest(passes=6).assign(flag="mine").to_csv("log.csv", index=False)
    before = (here / "log.csv").read_bytes()
    with pytest.raises(gk.GeoKrigeError):
        gk.clean("log.csv", **JOB, output="log.csv", overwrite=True)
    assert (here / "log.csv").read_bytes() == before
    points = gk.clean("log.csv", **JOB).points
    assert (set(points["flag"]), set(points["flag_2"])) == ({"mine"}, {0})


def test_samples_that_were_read_already_are_refused():
    with pytest.raises(gk.InputError, match="read already"):
        gk.clean(gk.read_samples(HARVEST, value="yield", tracks="time"))


@pytest.mark.slow
def test_other_jobs_use_the_kept_readings_at_their_shifted_places_and_report_the_rest(here):
    table = harvest(passes=12, length=180, **EVERY_ERROR)
    found = cleaned(table)
    kept = found.query("flag == 0")
    result = gk.krige(table, **JOB, model=MODEL, cell_size=20, output="map.tif", report="map.html")
    np.testing.assert_array_equal(result.fit.samples.coordinates, kept[["x_shifted", "y_shifted"]])
    counts = found.query("flag == 1")["reason"].value_counts().to_dict()
    assert {key: n for key, n in result.to_dict()["flags"].items() if n} == counts
    page = (here / "map.html").read_text()
    assert f"{counts['pass_end']} with the machine at a pass end" in page
    assert "A map of the readings that were left out" in page


def test_the_picture_shows_each_reason():
    result = gk.clean(HARVEST, value="yield", tracks="time")
    drawn = {each.get_label(): len(each.get_offsets()) for each in result.plot().axes[0].collections}
    counts = result.points["reason"].fillna("kept").value_counts()
    assert drawn == {f"{reason.replace('_', ' ')} ({count:,})": count for reason, count in counts.items()}


def test_the_mask_covers_the_ground_under_flagged_readings_but_no_wild_fix(here):
    table = harvest(passes=10, length=240, ramps=10)
    # A sensor that fails across four passes.
    table.loc[table["true_pass"].between(4, 7) & (abs(table["y"] - table["y"].mean()) < 30), "yield"] += 80
    table.loc[330, "x"] += 400
    found = cleaned(table, bounds=(None, 50))
    assert found["flag"].mean() > 0.3
    gk.krige(table, **JOB, bounds=(None, 50), model=MODEL, mask="samples", cell_size=4, output="map.tif")
    with rasterio.open("map.tif") as raster:
        assert not any(each.mask.any() for each in raster.sample(table.drop(330)[["x", "y"]].to_numpy(), masked=True))
        assert raster.bounds.right < table.loc[330, "x"] - 300


@pytest.mark.slow
def test_a_batch_maps_with_tracks_and_keeps_the_flags_up_to_date(here):
    table = harvest(passes=8, length=150, ramps=3)
    table.to_csv("log.csv", index=False)
    jobs = {"jobs": [{"samples": "log.csv", **JOB, "model": MODEL, "cell_size": 20, "flags": True}]}
    assert list(gk.batch(jobs, threads=1).table["samples"]) == [(table["fault"] == "").sum()]
    flags = here / "maps" / "log_yield_flags.gpkg"
    assert list(gpd.read_file(flags)["flag"]) == list(table["fault"] == "ramp")
    assert flags.name in (here / "maps" / "index.html").read_text()
    flags.unlink()
    assert list(gk.batch(jobs, threads=1).table["status"]) == ["done"]
    assert flags.exists()
    with pytest.raises(gk.InputError, match="true or false"):
        gk.batch({"jobs": [jobs["jobs"][0] | {"flags": "flags.gpkg"}]})
