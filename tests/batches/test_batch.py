import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.batches.names import output_names
from tests.support import ELEVATION, FIELDS, PH_MODEL, SOIL, command

# Version 1 of the format, as released: this text must keep working.
JOBS = f"""
format_version = 1
output_folder = "maps"

[defaults]
model = "{PH_MODEL}"
cell-size = 40

[[jobs]]
samples = "surveys/*.gpkg"
value = ["ph", "clay"]
"""


@pytest.fixture
def farm(here):
    (here / "surveys").mkdir()
    for name in "north", "south":
        shutil.copy(SOIL, f"surveys/{name}.gpkg")
    Path("jobs.toml").write_text(JOBS)
    return here


@pytest.mark.parametrize(
    "job", [{"output": "a\0b.tif"}, {"output": "a" * 300 + ".tif"}, {"samples": "a\0"}, {"factor": {"soil": 1.5}}]
)
def test_what_cannot_name_a_file_is_refused(here, job):
    with pytest.raises(gk.InputError, match="name"):
        gk.batch({"jobs": [{"samples": str(SOIL), "value": "ph"} | job]}, dry_run=True)


def statuses(**options):
    table = gk.batch("jobs.toml", threads=1, **options).table
    return dict(zip(table["output"], table["status"], strict=True))


def pixels(path):
    with rasterio.open(path) as raster:
        return raster.read()


@pytest.mark.slow
def test_one_bad_survey_stops_nothing_and_shows_in_the_exit_status(farm, monkeypatch):
    Path("surveys/broken.gpkg").write_text("not a GeoPackage")
    monkeypatch.chdir("surveys")
    result = command("batch", "../jobs.toml", "--json", "--threads", 2)
    assert (result.exit_code, json.loads(result.stdout)["failed"]) == (1, 2)
    table = pd.read_csv("../maps/summary.csv", index_col="output")
    assert list(table["status"]) == ["failed"] * 2 + ["done"] * 4
    assert "cannot be read" in table["message"]["broken_ph.tif"]
    single = gk.krige(SOIL, value="clay", model=PH_MODEL, cell_size=40, output="single.tif")
    np.testing.assert_array_equal(pixels("../maps/south_clay.tif"), pixels("single.tif"))
    assert table["rmse"]["south_clay.tif"] == pytest.approx(single.fit.cross_validate().rmse)
    assert Path("../maps/index.html").read_text().count('<img src="data:image/png') == 4


def test_a_dry_run_writes_nothing(farm):
    assert set(statuses(dry_run=True).values()) == {"to do"}
    assert not Path("maps").exists()


@pytest.mark.slow
def test_a_rerun_does_only_what_changed_and_spares_other_files(farm):
    assert set(statuses().values()) == {"done"}
    assert set(statuses().values()) == {"up to date"}
    assert Path("maps/index.html").read_text().count("<img") == 4
    os.utime("surveys/north.gpkg")
    os.remove("maps/south_ph.tif")
    assert list(statuses().values()) == ["done", "done", "done", "up to date"]

    Path("maps/south_ph.tif").write_text("edited by hand")
    Path("jobs.toml").write_text(JOBS.replace("40", "50"))
    assert [name for name, status in statuses().items() if status != "done"] == ["south_ph.tif"]
    assert Path("maps/south_ph.tif").read_text() == "edited by hand"
    assert statuses(overwrite=True)["south_ph.tif"] == "done"


@pytest.mark.slow
def test_a_rerun_finishes_what_a_kill_interrupted(farm):
    Path("jobs.toml").write_text(JOBS.replace("40", "1"))
    with subprocess.Popen([sys.executable, "-m", "geokrige_gis", "batch", "jobs.toml", "--threads", "1"]) as process:
        while not list(Path("maps").glob(".south_ph*.partial")):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert list(statuses().values()) == ["up to date", "up to date", "done", "done"]
    np.testing.assert_array_equal(pixels("maps/south_ph.tif"), pixels("maps/north_ph.tif"))
    assert not list(Path("maps").glob("*.partial"))


@pytest.mark.slow
def test_splitting_by_field_and_year_with_awkward_names(here, soil):
    names = {"Top paddock": "../../up", "Dam paddock": "O'Neil <b>", "Creek flat": "o'neil <b>", "Long paddock": "=1+1"}
    soil = soil.assign(field=soil["field"].map(names), year=2024 + soil.index % 2)
    soil.to_file("soil.gpkg")
    fields = gpd.read_file(FIELDS).assign(name=lambda frame: frame["name"].map(names))
    fields[:3].to_file("fields.gpkg")
    job = {"samples": "soil.gpkg", "value": "ph", "split_by": ["field", "year"], "output": "{year}/{field}.tif"}
    job |= {"boundaries": "fields.gpkg", "boundary_column": "name", "model": PH_MODEL, "template": ELEVATION}
    table = gk.batch({"jobs": [job]}, threads=1).table.set_index("group")

    assert table["status"].value_counts().to_dict() == {"done": 6, "failed": 2}
    assert "No polygon of 'fields.gpkg' has name '=1+1'" in table["message"]["field = =1+1, year = 2024"]
    assert sorted(path.parent.name for path in here.rglob("*.tif")) == ["2024"] * 3 + ["2025"] * 3
    assert "<b>" not in Path("maps/index.html").read_text()
    own = soil[(soil["field"] == "O'Neil <b>") & (soil["year"] == 2025)]
    gk.krige(own, value="ph", model=PH_MODEL, template=ELEVATION, mask=fields[1:2], output="single.tif")
    np.testing.assert_array_equal(
        pixels(Path("maps", table["output"]["field = O'Neil <b>, year = 2025"])), pixels("single.tif")
    )


@given(st.lists(st.text(max_size=80) | st.sampled_from(["a", "A", "a/", "..", "/etc", "nul", "C:\\x"]), unique=True))
def test_any_values_give_distinct_names_inside_the_folder(values):
    names = output_names([("{field}/{field}.tif", {"field": value}) for value in values])
    assert len({str(name).casefold() for name in names}) == len(values)
    assert all(re.fullmatch(r"[\w-]+/[\w-]+\.tif", str(name)) for name in names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "newer geokrige-gis"),
        ("format_version = 1", "", "must begin with"),
        ("cell-size", "cellsize", "Did you mean 'cell_size'"),
        ("[[jobs]]", "[jobs]", "double brackets"),
        ("40", "40\noutput = '{survey}.tif'", "Two jobs would both write 'north.tif'"),
        ("40", "40\noutput = '../{survey}_{value}.tif'", "inside the output folder"),
        ("40", "40\noutput = '{survey.__class__}.tif'", "unknown field"),
        ('"maps"\n\n[defaults]', "'surveys'\n[defaults]\noutput = '{survey}.gpkg'", "both write|is an input"),
        ("surveys/*", "C:\\Users\\x", "single quotes"),
    ],
)
def test_a_bad_batch_file_is_refused_before_any_work(farm, old, new, message):
    Path("jobs.toml").write_text(JOBS.replace(old, new))
    result = command("batch", "jobs.toml")
    assert result.exit_code == 2
    assert re.search(message, result.stderr)
    assert not Path("maps").exists()
