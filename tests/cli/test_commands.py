import importlib
import inspect
import json
import os
import re
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pytest
import rasterio

import geokrige_gis as gk
from geokrige_gis.cli.commands import COMMANDS
from geokrige_gis.cli.main import _with_extent_joined
from tests.support import ELEVATION, FIELDS, PH_MODEL, SOIL, command, command_json

QUICK = (SOIL, "--value", "ph", "--model", PH_MODEL)


def pixels(path):
    with rasterio.open(path) as raster:
        return raster.read()


@pytest.mark.slow
def test_the_main_job_is_the_same_from_the_shell_a_path_and_a_frame(here, data, meuse):
    template = data / "meuse_dist.tif"
    words = ["krige", data / "meuse.gpkg", "--value", "zinc", "--template", template, "-o", "shell.tif", "--json"]
    done = subprocess.run([sys.executable, "-m", "geokrige_gis", *words], capture_output=True, check=True)
    summary = json.loads(done.stdout)
    assert (summary["samples"], summary["crs"], summary["units"]) == (
        {"used": 155, "dropped": 0},
        "EPSG:28992",
        "metre",
    )
    assert (summary["outputs"], summary["converged"]) == (["shell.tif"], True)
    gk.krige(data / "meuse.gpkg", value="zinc", template=template, output="path.tif")
    gk.write_raster(gk.fit(meuse, value="zinc").predict(gk.Grid.from_template(template)), "frame.tif")
    assert np.isfinite(pixels("shell.tif")).sum(axis=(1, 2)).tolist() == [3103, 3103]
    np.testing.assert_array_equal(pixels("path.tif"), pixels("shell.tif"))
    np.testing.assert_array_equal(pixels("frame.tif"), pixels("shell.tif"))


@pytest.mark.slow
def test_corn_needs_no_further_options(here, data):
    summary = command_json("krige", data / "corn_yield.csv", "--value", "yield", "--cell-size", 2, "-o", "corn.tif")
    assert (summary["crs"], summary["samples"]["used"], summary["converged"]) == ("EPSG:32615", 4949, True)
    prediction, error = pixels("corn.tif")
    assert prediction.shape == pytest.approx((350, 200), abs=2)
    assert prediction.mean() == pytest.approx(
        np.loadtxt(data / "corn_yield.csv", delimiter=",", skiprows=1)[:, 2].mean(), rel=0.02
    )
    assert (error > 0).all()


def test_the_first_help_lists_the_commands_and_shows_switches_without_values():
    shown = command("--help").stdout
    assert all(name in shown for name in COMMANDS)
    assert "bool" not in shown.lower()


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_exactly_its_functions_options(name):
    function = getattr(gk, COMMANDS[name].function)
    keywords = list(inspect.signature(function).parameters)[1:]
    flags = {flag.name for panel in COMMANDS[name].panels.values() for flag in panel}
    assert flags - {"json", "quiet"} == set(keywords) - {"progress"}
    assert re.search(r"--overwrite +[A-Z][a-z]", command(name, "--help").stdout)
    listed = re.findall(r"(?m)^  --([a-z-]+)", command(name, "--help-all").stdout)
    assert sorted(listed) == sorted(each.replace("_", "-") for each in (*flags, "help", "help_all"))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_short_help_fits_one_screen(name):
    lines = command(name, "-h").stdout.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert any("--help-all" in line for line in lines)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["variogram", *QUICK, "--tolerance", 10], "--tolerance cannot be used without --direction"),
        (["variogram", *QUICK, "--kind", "map", "--envelope", 9], "--envelope cannot be used with --kind map"),
        (["simulate", *QUICK, "--exceed", 6], "--exceed cannot be used without --blocks"),
        (["design", FIELDS, "--layout", "random", "--extra", 2], "--extra cannot be used with --layout random"),
        (["design", FIELDS, "--samples", SOIL, "--extra", 2], "--extra cannot be used with --samples"),
        (["fit", *QUICK, "--profile", "lambda", "--profile", "sill"], "--profile cannot be 'sill'"),
    ],
)
def test_declared_choices_and_combinations_are_checked(words, message):
    result = command(*words)
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.slow
def test_help_and_version_import_nothing_heavy():
    code = "import sys, geokrige_gis.cli.main; print(sorted({'numpy', 'numba', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
    assert command("--version").stdout == f"geokrige {gk.__version__}\n"


def test_every_public_name_loads_and_has_a_docstring():
    assert all(getattr(importlib.import_module("geokrige_gis"), name).__doc__ for name in gk.__all__)


def test_the_summary_speaks_plainly():
    text = command("fit", *QUICK).stdout
    for expected in "metre", "Nugget", "Partial sill     0.2", "0.215", "600 m along, 240 m across", "60° from north":
        assert expected in text


@pytest.mark.slow
def test_a_saved_model_serves_points_and_polygons(here):
    formula = command_json("fit", SOIL, "--value", "salinity", "--transform", "log", "-o", "m.json")["model"]["formula"]
    for option, layer, rows in ("--at", SOIL, 173), ("--blocks", FIELDS, 4):
        words = "--model", "m.json", option, layer, "--exceed", 100, "--exceed", 150, "--quantile", 0.9
        assert (
            command_json("krige", SOIL, "--value", "salinity", *words, "-o", f"{rows}.gpkg")["model"]["formula"]
            == formula
        )
        found = gpd.read_file(f"{rows}.gpkg")
        assert len(found) == rows
        assert (found["prob_above_100"] > found["prob_above_150"]).all()
        assert (found["quantile_0.9"] > found["prediction"]).all()


def test_validate_writes_residuals(here):
    scores = command_json("validate", *QUICK, "--folds", 5, "-o", "residuals.gpkg")["validation"]
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean(gpd.read_file("residuals.gpkg")["residual"] ** 2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--at", SOIL, "--cell-size", 5, "-o", "x.csv"], "--cell-size cannot be used with --at"),
        (["--at", SOIL, "-o", "x.tif"], "End the name with one of: .gpkg"),
        (["--blocks", FIELDS, "--support", "cell", "-o", "x.gpkg"], "--support cannot be used with --blocks"),
        (["--blocks", FIELDS, "--template", ELEVATION, "-o", "x.gpkg"], "--template cannot be used"),
        (["-o", "x.gpkg"], "there is no --at or --blocks"),
        (["-o", "x.tif", "--output", "y.tif"], "--output takes one value, but was given 'x.tif' and 'y.tif'"),
        (["-o", "x.tif", "--seed", 0, "--seed", 1], "--seed takes one value"),
        (["--cell-size", 5, "--cell-size", "5.0"], "Name the output with -o"),
        ([], "Name the output with -o"),
        (["-o", "x.tif", "--quantile", 90], "For 90%, give 0.9"),
        (["-o", "x.tif", "--neighbors", 0], "auto, all or a whole number"),
        (["-o", "x.tif", "--nugget-mode", "none"], "include, filter, exact"),
        (["-o", "x.tif", "--anisotropy", "off"], "contradicts"),
        (["-o", "x.tif", "--transform", "boxcox:-1"], "LAMBDA from 0 to 2"),
        (["-o", "x.tif", "--threads", 0], "--threads must be"),
        (["-o", "x.tif", "--max-distance", 0.001, "--cell-size", 50], "No cell has samples within"),
    ],
)
def test_bad_usage_is_one_message_and_no_file(here, words, message):
    result = command("krige", *QUICK, *words, "--json")
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert message in result.stderr
    assert not list(here.iterdir())


def test_a_misspelt_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="Did you mean 'neighbors'"):
        gk.krige(SOIL, value="ph", neighbours=5)


def test_an_extent_may_be_four_words():
    assert _with_extent_joined(["--extent", "-1", "0", "1", "2", "-o", "x"]) == ["--extent", "-1,0,1,2", "-o", "x"]
    assert _with_extent_joined(["--extent", "0,0,1,2", "-o", "x"]) == ["--extent", "0,0,1,2", "-o", "x"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(here):
    reader, terminal = os.openpty()
    words = [sys.executable, "-m", "geokrige_gis", "krige", *QUICK, "-o", "ph.tif", "--json"]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=terminal, env={**os.environ, "TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(reader, 4096):
                shown += chunk
        except OSError:
            os.close(reader)
        assert json.load(process.stdout)["outputs"] == ["ph.tif"]
    assert b"Predicting" in shown
    assert b"100%" in shown


def test_with_no_value_the_columns_are_offered():
    message = command("fit", SOIL).stderr
    assert "Give --value" in message
    assert "ph, clay, salinity" in message


@pytest.mark.slow
def test_a_plain_map_loads_only_what_it_needs(here):
    words = [sys.executable, "-X", "importtime", "-m", "geokrige_gis", "krige", SOIL, "--value", "ph", "-o", "ph.tif"]
    done = subprocess.run([*words, "--cell-size", "50"], capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(scipy\.\w+|\w+)", done.stderr))
    assert "scipy.linalg" in loaded
    assert not loaded & {"scipy.optimize", "scipy.interpolate", "scipy.stats", "matplotlib", "xarray", "jinja2", "dask"}


@pytest.mark.slow
def test_a_run_that_compiles_says_so_once_and_the_next_does_not(tmp_path):
    words = [sys.executable, "-m", "geokrige_gis", "variogram", SOIL, "--value", "ph", "--threads", "1"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(words, env=variables, capture_output=True, text=True, check=True) for _ in range(2)]
    assert [run.stderr.count("Note: Compiling") for run in runs] == [1, 0]
    assert runs[0].stdout == runs[1].stdout
