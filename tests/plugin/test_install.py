"""From the built ZIP to a map, as a new user goes."""

import ast
import configparser
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import rasterio

import geokrige_gis as gk
from tests.plugin.desktop import PLUGIN
from tests.support import ELEVATION, ROOT, SOIL, command_json

WAIVED = {
    "B101": "asserts narrow types, and guard nothing",
    "B105": "pass_end is a harvester's pass",
    "B311": "the installer's made-up survey is random",
    "B314": "two small parts of the user's own workbook are parsed",
    "B404": "the engine is a child process",
    "B405": "as B314",
    "B406": "XML is only quoted",
    "B603": "as B404, with no shell",
    "B608": "--where is SQL, run in a private, read-only table",
}


def test_the_zip_holds_the_whole_engine_and_suits_the_plugin_site(archive):
    with zipfile.ZipFile(archive) as packed:
        names, metadata = set(packed.namelist()), configparser.ConfigParser()
        metadata.read_string(packed.read(f"{PLUGIN}/metadata.txt").decode())
    files = [path for path in (ROOT / "geokrige_gis").rglob("*.*") if "__pycache__" not in path.parts]
    assert {f"{PLUGIN}/engine_source/{path.relative_to(ROOT).as_posix()}" for path in files} <= names
    assert f"{PLUGIN}/LICENSE" in names
    assert metadata["general"]["version"] == gk.__version__
    assert archive.stat().st_size < 25e6


def test_bandit_finds_nothing_that_the_plugin_site_cannot_waive(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    words = [sys.executable, "-m", "bandit", "--quiet", "--ignore-nosec", "--format=json", "--recursive", tmp_path]
    report = json.loads(subprocess.run(words, capture_output=True, text=True).stdout)
    assert report["metrics"]["_totals"]["loc"] > 20_000
    assert {finding["test_id"] for finding in report["results"]} <= WAIVED.keys()


def test_the_zip_takes_the_contacts_that_the_plugin_site_wants(tmp_path):
    contacts = {"email": "a@example.org", "tracker": "https://example.org/issues", "repository": "https://example.org"}
    flags = [f"--{name}={value}" for name, value in contacts.items()]
    subprocess.run([sys.executable, ROOT / "qgis_plugin" / "build_zip.py", tmp_path, *flags], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.zip"))) as packed:
        (metadata := configparser.ConfigParser()).read_string(packed.read(f"{PLUGIN}/metadata.txt").decode())
    assert contacts.items() <= dict(metadata["general"]).items() and "homepage" not in metadata["general"]


def test_the_plugin_imports_only_qgis_and_the_standard_library():
    imported = set()
    for path in (ROOT / "qgis_plugin" / PLUGIN).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 8))):
            if isinstance(node, ast.Import):
                imported |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"qgis", "processing"}


def test_from_the_zip_to_the_same_map_as_the_command_line(new_profile, tmp_path):
    profile = new_profile()
    home = profile.folder / "geokrige"
    (interrupted := home / "env-interrupted" / "bin").mkdir(parents=True)

    def run(algorithm, *parameters):
        done = profile.qgis_process("run", f"geokrige:{algorithm}", "--json", "--", *parameters)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr
        return json.loads(done.stdout)["results"]

    assert profile.qgis_process("plugins", "enable", PLUGIN).returncode == 0
    # The system's Python is to serve.
    profile.environment["UV_PYTHON_DOWNLOADS"] = "never"
    python = run("install_engine", "SMALL_ONLY=1")["ENGINE_PYTHON"]
    kernels = set(home.glob("env-*/**/geokrige_gis/**/*.nbc"))
    assert not list(home.glob("env-*/lib/*/site-packages/netCDF4"))
    assert int(subprocess.check_output(["du", "-sm", home]).split()[0]) < 800
    assert python.startswith(str(home)) and not interrupted.exists()

    job = f"INPUT={SOIL}", "FIELD=ph", f"TEMPLATE={ELEVATION}", "OUTPUT=ph.tif"
    profile.environment["PROJ_LIB"] = str(tmp_path)
    results = run("krige", *job)
    del profile.environment["PROJ_LIB"]
    expected = command_json("krige", SOIL, "--value", "ph", "--template", ELEVATION, "-o", tmp_path / "ph.tif")
    assert kernels and set(home.glob("env-*/**/geokrige_gis/**/*.nbc")) == kernels
    # The pinned libraries need not be those that run these tests.
    assert results["TOTAL_SILL"] == pytest.approx(expected["model"]["total_sill"], rel=1e-3)
    with rasterio.open(profile.root / "ph.tif") as ours, rasterio.open(tmp_path / "ph.tif") as theirs:
        assert (ours.crs, ours.transform) == (theirs.crs, theirs.transform)
        np.testing.assert_allclose(ours.read(), theirs.read(), atol=1e-3)

    with (profile.plugin / "engine_source" / "geokrige_gis" / "options.py").open("a") as upgraded:
        upgraded.write("# A later release.\n")
    refused = profile.qgis_process("run", "geokrige:krige", "--", *job)
    assert refused.returncode != 0 and "came with another version of the plugin" in refused.stderr
