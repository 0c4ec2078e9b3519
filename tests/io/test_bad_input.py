"""On the command line, bad input gets one message and exit status 2, and leaves nothing behind."""

import pytest
from affine import Affine

from tests.io.helpers import UTM, contents, raster, soil_table, written
from tests.support import SOIL, command


def table(frame):
    return [written("soil.csv", frame.to_csv()), "--crs", UTM]


CASES = {
    "missing file": (lambda: [SOIL.with_name("soill.gpkg")], "Did you mean"),
    "missing template": (lambda: [SOIL, "--template", "dem.tif"], "no file 'dem.tif'"),
    "missing column": (lambda: [SOIL, "--value", "zinc"], "site, field, day, ph, clay"),
    "no overlap": (
        lambda: [SOIL, "--template", raster("t.tif", transform=Affine(9, 0, 4e5, 0, -9, 6e6))],
        "do not overlap",
    ),
    "constant values": (lambda: [*table(soil_table().assign(ph=7)), "--model", "matern"], "is constant"),
    "too few points": (lambda: table(soil_table().head(2)), "at least"),
    "no values": (lambda: table(soil_table().assign(ph=None)), "no value for 'ph'"),
    "huge grid": (lambda: [SOIL, "--cell-size", "0.001"], "too large to be meant"),
    "sentinel": (lambda: table(soil_table().replace({"ph": {5.17: -9999}})), "--nodata -9999"),
    "a raster as samples": (lambda: [raster("t.tif")], "cannot be read as a vector layer"),
    "a folder as samples": (lambda: ["."], "cannot be read as a vector layer"),
    "unknown format": (lambda: [SOIL, "-o", "map.jpg"], ".tif"),
    "missing folder": (lambda: [SOIL, "-o", "maps/ph.tif"], "'maps' does not exist"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_one_message_and_nothing_left(case, here):
    arguments, message = CASES[case][0](), CASES[case][1]
    before = contents(here)
    usual = [word for pair in (("--value", "ph"), ("-o", "map.tif")) if pair[0] not in arguments for word in pair]
    result = command("krige", *usual, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert line.startswith("Error: ") and message in line
    assert contents(here) == before
