"""The verdict: what decides it, and where it is given."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige_gis as gk
from tests.support import FIELDS, ROOT, SOIL, Matern, command, command_json, layer, survey
from tests.truth.harvests import CRS, harvest

DUMP = ROOT / "sample_layers" / "dump.csv"
ROUGH = "nugget(1) + exponential(variance=3, scale=60)"


def verdict(result):
    found = result.to_dict()["verdict"]
    assert 1 <= len(found["reasons"]) <= 3
    return found["level"], " ".join(found["reasons"])


@pytest.mark.slow
@pytest.mark.parametrize(("nugget", "level"), [(0.05, "good"), (1.8, "weak"), (1000, "none")])
def test_the_level_follows_how_much_can_be_predicted(nugget, level):
    points, values = survey(400, Matern(scale=120, nugget=nugget), seed=1)
    assert verdict(gk.fit(layer(points, z=values), value="z", model="exponential"))[0] == level


def test_it_quotes_the_scores_of_leaving_one_out():
    fit = gk.fit(SOIL, value="ph", model="exponential")
    scores = fit.cross_validate(refit="never")
    assert f"typical error {scores.rmse:.3g} against {scores.rmse_of_mean:.3g}" in verdict(fit)[1]


@pytest.mark.slow
def test_close_pairs_cannot_vouch_for_a_map_of_the_ground_between_them():
    points, values = survey(80, Matern(scale=1), seed=4)
    generator = np.random.default_rng(0)
    pairs = layer(np.vstack([points, points + 1]), z=np.tile(values, 2) + generator.normal(0, 0.1, 160))
    scores = gk.validate(pairs, value="z", refit="never")
    assert scores.r_squared > 0.8
    assert verdict(scores)[0] == "none"
    assert "across gaps of" in verdict(scores)[1]


@pytest.mark.slow
def test_a_depth_is_judged_by_itself_and_against_its_own_mean(here):
    points, pattern = survey(50, Matern(scale=500, smoothness=1.5, nugget=0.01), seed=5)
    depths = np.tile([5.0, 25, 45, 65], 50)
    noise = np.random.default_rng(5).normal(size=200)
    values = 40 - depths / 2 + np.where(depths < 30, 3 * np.repeat(pattern, 4) + 0.2 * noise, noise)
    job = {"value": "z", "depth": "depth", "cell_size": 100, "refit": "never", "overwrite": True}
    cores = layer(np.repeat(points, 4, axis=0), z=values, depth=depths)
    top = gk.krige(cores, at_depth=5, output="top.tif", **job | {"refit": None})
    deep = gk.krige(cores, at_depth=65, output="deep.tif", report="deep.html", **job)
    assert (verdict(top)[0], verdict(deep)[0]) == ("good", "none")
    assert deep.validation.count == 50
    assert deep.validation.rmse_of_mean == pytest.approx(noise[3::4].std() * 50 / 49)
    assert deep.validation.r_squared < 0.1


@pytest.mark.slow
def test_the_offsets_of_passes_are_not_held_against_their_map():
    table = harvest(passes=12, length=150.0, offsets=3.0, scale=30.0, noise=0.1)
    assert verdict(gk.fit(table, value="yield", crs=CRS, tracks="time"))[0] == "good"


@pytest.mark.slow
def test_a_map_that_rules_out_a_sample_or_balloons_is_not_good(here):
    assert "all but rules out the sample of 1450" in verdict(gk.fit(DUMP, value="lead", noise="robust"))[1]
    model = "nugget(0.01) + exponential(variance=30, scale=3000)"
    found = verdict(gk.krige(SOIL, value="salinity", transform="log", model=model, cell_size=50, output="map.tif",
                             extent=(528_000, 6_118_000, 533_000, 6_123_000)))  # fmt: skip
    assert found[0] == "none"
    assert "The map reaches" in found[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "job", ["krige -o a.tif", "fit", "validate --refit never", "simulate --realizations 2 -o a.tif"]
)
def test_it_opens_each_summary_and_is_in_its_json(here, job):
    words = *job.split(), DUMP, "--value", "stones", "--model", ROUGH, "--overwrite"
    text = command(*words).stdout
    assert text.split()[:2] == ["Verdict", "none."]
    assert ("Total sill" in text) == (job == "fit")
    assert command_json(*words)["verdict"]["level"] == "none"


def test_the_default_summary_fits_a_screen(here):
    assert len(str(gk.krige(SOIL, value="salinity", cell_size=50, output="map.tif")).splitlines()) <= 24


@pytest.mark.slow
@pytest.mark.parametrize("name", ["map.tif", "map.nc", None])
def test_zones_pass_on_the_worst_verdict_of_their_maps(here, name):
    good = gk.fit(SOIL, value="ph", model="exponential").predict(gk.Grid.from_template(FIELDS, cell_size=30))
    noise = name or gk.fit(DUMP, value="stones", model=ROUGH).predict(gk.Grid.from_template(FIELDS, cell_size=30))
    if name:
        gk.krige(DUMP, value="stones", model=ROUGH, cell_size=30, output=name)
    assert verdict(gk.zones(good, count=2))[0] == "good"
    found = gk.zones([good, noise], count=2)
    assert verdict(found)[0] == "none"
    assert str(found).startswith("Verdict")
    assert any("nothing but noise" in each for each in found.warnings)


@pytest.mark.slow
def test_zones_of_noise_are_not_shown_to_differ():
    found = gk.zones(ROOT / "sample_layers" / "elevation.tif", count=2, samples=DUMP, value="stones")
    difference = found.differences.iloc[0]
    counts = found.polygons["samples"].to_numpy()
    assert (difference["difference"], difference["differ"]) == (0, False)
    assert difference["std_error"] == pytest.approx(
        pd.read_csv(DUMP)["stones"].std() * (1 / counts).sum() ** 0.5, rel=0.01
    )
    assert verdict(found)[0] == "none"


@pytest.mark.slow
def test_a_batch_gives_it_in_its_table_its_index_its_reports_and_its_rasters(here):
    job = {"samples": str(DUMP), "value": "stones", "model": ROUGH, "cell_size": 50, "report": True}
    index, summary = gk.batch({"jobs": [job]}).outputs
    row = pd.read_csv(summary).iloc[0]
    assert row["verdict"] == "none"
    for page in index, index.with_name("dump_stones.tif.html"):
        assert "Verdict: none." in page.read_text(encoding="utf-8")
    with rasterio.open(index.with_name("dump_stones.tif")) as raster:
        assert " ".join(json.loads(raster.tags()["verdict"])["reasons"]) == row["verdict_reasons"]
