"""Installed outside the checkout, from a wheel and from a git URL, the package runs the main job.

The libraries are borrowed from this environment; the QGIS installer's test fetches them afresh.
"""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ELEVATION, PH_MODEL, ROOT, SOIL

PIP = [sys.executable, "-m", "pip", "--quiet"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_wheel_and_a_git_url_install_the_same_working_package(here):
    shutil.copytree(ROOT / "geokrige_gis", "clone/geokrige_gis", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, "clone")
    nobody = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in ["init", "-q"], ["add", "."], [*nobody, "commit", "-qm", "All"]:
        subprocess.run(["git", *words], cwd="clone", check=True)
    subprocess.run([*PIP, "wheel", "--no-deps", "-w", "wheels", "./clone"], check=True)
    for target, source in ("wheel", next(here.glob("wheels/*.whl"))), ("git", f"git+{(here / 'clone').as_uri()}"):
        subprocess.run([*PIP, "install", "--no-deps", "--no-compile", "--target", target, source], check=True)
    sources = [
        {path.relative_to(folder): path.read_bytes() for path in folder.glob("geokrige_gis/**/*.*")}
        for folder in (here / "wheel", here / "git", here / "clone")
    ]
    assert sources[0] == sources[1] == sources[2]

    words = [
        "krige",
        SOIL,
        "--value",
        "ph",
        "--model",
        PH_MODEL,
        "--template",
        ELEVATION,
        "--neighbors",
        "all",
        "-o",
        "ph.tif",
        "--json",
    ]
    installed = os.environ | {"PYTHONPATH": str(here / "wheel")}
    done = subprocess.run(
        [shutil.which("geokrige", path="wheel/bin"), *words], env=installed, capture_output=True, check=True
    )
    assert json.loads(done.stdout)["outputs"] == ["ph.tif"]
    assert list(here.glob("wheel/geokrige_gis/covariance/kernels/__pycache__/*.nbi"))
