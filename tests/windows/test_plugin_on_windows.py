"""The plugin's installer and child process, as far as they go without QGIS."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import rasterio

import geokrige_gis as gk
from tests.support import ROOT, SOIL

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the plugin from its ZIP, a Python that has no C++ runtime, and a QGIS that has only that."""
    folder = tmp_path_factory.mktemp("windows") / "profil d'été"
    (folder / "QGIS" / "bin").mkdir(parents=True)
    with zipfile.ZipFile(runpy.run_path(str(ROOT / "qgis_plugin" / "build_zip.py"))["build"](folder)) as packed:
        packed.extractall(folder)
    unwanted = shutil.ignore_patterns("msvcp140*", "site-packages", "*.pdb")
    shutil.copytree(sys.base_prefix, folder / "Python", ignore=unwanted)
    for library in Path(sys.base_prefix).glob("msvcp140*.dll"):
        shutil.copy(library, folder / "QGIS" / "bin")
    return folder


def plugin(folder, *words, **variables):
    """As in QGIS, whose program lies in a folder that the engine never sees."""
    program = [folder / "Python" / "python.exe", Path(__file__).with_name("without_qgis.py")]
    variables = os.environ | {"PROJ_LIB": str(folder), "PYTHONUTF8": "1"} | variables
    done = subprocess.run([*program, folder, *words], env=variables, stdin=subprocess.DEVNULL, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def install(folder, **variables):
    return plugin(folder, "install", folder / "home", folder / "Python" / "python.exe", **variables)


@pytest.fixture(scope="module")
def engine(folder):
    answer = install(folder, OSGEO4W_ROOT=str(folder / "QGIS"))
    assert "error" not in answer, answer["error"]
    return answer["result"]


def test_with_no_runtime_anywhere_the_message_names_the_redistributable(folder):
    assert "Visual C++ Redistributable" in install(folder)["error"]
    assert not list((folder / "home").glob("geokrige/env-*"))


def test_with_the_runtime_of_qgis_the_engine_makes_the_same_map(folder, engine, tmp_path):
    answer = plugin(folder, "map", engine, tmp_path / "pH é.tif")
    gk.krige(SOIL, value="ph", cell_size=20, output=tmp_path / "own.tif")
    assert answer["result"]["verdict"]["level"] == "good"
    with rasterio.open(tmp_path / "pH é.tif") as theirs, rasterio.open(tmp_path / "own.tif") as own:
        assert theirs.read() == pytest.approx(own.read(), rel=1e-4)


def test_cancel_leaves_nothing(folder, engine, tmp_path):
    assert plugin(folder, "cancel", engine, tmp_path / "ph.tif") == {"error": "Cancelled; nothing was written."}
    assert not list(tmp_path.iterdir())
