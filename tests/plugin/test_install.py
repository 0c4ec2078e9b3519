"""From the built ZIP to a map, as a new user goes."""

import ast
import configparser
import json
import sys
import zipfile

import numpy as np
import rasterio

import geokrige_gis as gk
from tests.plugin.desktop import PLUGIN
from tests.support import ELEVATION, ROOT, SOIL, command_json


def test_the_zip_holds_the_whole_engine_and_suits_the_plugin_site(archive):
    with zipfile.ZipFile(archive) as packed:
        names, metadata = set(packed.namelist()), configparser.ConfigParser()
        metadata.read_string(packed.read(f"{PLUGIN}/metadata.txt").decode())
    files = [path for path in (ROOT / "geokrige_gis").rglob("*.*") if "__pycache__" not in path.parts]
    assert {f"{PLUGIN}/engine_source/{path.relative_to(ROOT).as_posix()}" for path in files} <= names
    assert f"{PLUGIN}/LICENSE" in names
    assert metadata["general"]["version"] == gk.__version__
    assert archive.stat().st_size < 25e6


def test_the_plugin_imports_only_qgis_and_the_standard_library():
    imported = set()
    for path in (ROOT / "qgis_plugin" / PLUGIN).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 8))):
            if isinstance(node, ast.Import):
                imported |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"qgis", "processing"}


def test_a_python_that_cannot_build_the_engine_is_refused(qgis):
    assert "'/bin/false' is not a Python 3.11 or later" in qgis.run("install_engine", PYTHON="/bin/false")["error"]


def test_a_failed_or_cancelled_installation_leaves_nothing(qgis, tmp_path):
    home, python = qgis.profile.folder / "geokrige", tmp_path / "python"
    python.write_text('#!/bin/sh\n[ "$1" = -c ] || { echo "No space left on device"; exit 1; }\n')
    python.chmod(0o755)
    run = qgis.run("install_engine", PYTHON=python)
    assert "The installation failed" in run["error"] and "No space left" in run["log"]
    run = qgis.cancel_once_written("install_engine", home, "env-*/pyvenv.cfg")
    assert not run["ok"] and run["seconds"] < 2
    assert list(home.iterdir()) == []


def test_from_the_zip_to_the_same_pixels_as_the_command_line(new_profile, tmp_path):
    profile = new_profile()
    home = profile.folder / "geokrige"
    (interrupted := home / "env-interrupted" / "bin").mkdir(parents=True)

    def run(algorithm, *parameters):
        done = profile.qgis_process("run", f"geokrige:{algorithm}", "--json", "--", *parameters)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr
        return json.loads(done.stdout)["results"]

    assert profile.qgis_process("plugins", "enable", PLUGIN).returncode == 0
    python = run("install_engine")["ENGINE_PYTHON"]
    assert python.startswith(str(home)) and not interrupted.exists()

    job = f"INPUT={SOIL}", "FIELD=ph", f"TEMPLATE={ELEVATION}", "OUTPUT=ph.tif"
    profile.environment["PROJ_LIB"] = str(tmp_path)
    results = run("krige", *job)
    del profile.environment["PROJ_LIB"]
    expected = command_json("krige", SOIL, "--value", "ph", "--template", ELEVATION, "-o", tmp_path / "ph.tif")
    assert results["FORMULA"] == expected["model"]["formula"]
    with rasterio.open(profile.root / "ph.tif") as ours, rasterio.open(tmp_path / "ph.tif") as theirs:
        assert (ours.crs, ours.transform) == (theirs.crs, theirs.transform)
        np.testing.assert_array_equal(ours.read(), theirs.read())

    # Run again, it keeps an engine that works; so does an attempt that fails.
    assert profile.qgis_process("run", "geokrige:install_engine", "--", "PYTHON=/bin/false").returncode != 0
    assert run("install_engine")["ENGINE_PYTHON"] == python

    with (profile.plugin / "engine_source" / "geokrige_gis" / "options.py").open("a") as upgraded:
        upgraded.write("# A later release.\n")
    refused = profile.qgis_process("run", "geokrige:krige", "--", *job)
    assert refused.returncode != 0 and "came with another version of the plugin" in refused.stderr
