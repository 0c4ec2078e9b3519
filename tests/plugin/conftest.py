"""One QGIS serves all these tests. Only `test_install.py` installs an engine; the rest use this checkout's."""

import json
import os
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.plugin.desktop import Desktop, Profile
from tests.support import ROOT

# These run inside QGIS.
collect_ignore = ["inside"]


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    return runpy.run_path(str(ROOT / "qgis_plugin" / "build_zip.py"))["build"](tmp_path_factory.mktemp("zip"))


@pytest.fixture(scope="session")
def new_profile(archive, tmp_path_factory):
    if missing := [name for name in ("qgis", "xvfb-run", "xauth") if not shutil.which(name, path="/usr/bin")]:
        pytest.skip(f"needs {', '.join(missing)}: apt-get install qgis python3-qgis python3-venv xvfb xauth")
    if subprocess.run(["/usr/bin/python3", "-I", "-c", "import qgis"], capture_output=True).returncode:
        pytest.skip("needs PyQGIS: apt-get install python3-qgis")
    return lambda: Profile(tmp_path_factory.mktemp("qgis") / "profil d'été", archive)


@pytest.fixture(scope="session")
def engine(tmp_path_factory):
    """Stands for a Python with this checkout's engine. Beside it, it records the environment that it was last given."""
    path = tmp_path_factory.mktemp("engine") / "python"
    program = Path(__file__).with_name("warm_engine.py")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    # The name of a socket must be short.
    with tempfile.TemporaryDirectory() as folder:
        address = os.path.join(folder, "engine")
        call = shlex.join([sys.executable, "-IS", str(program), "call", address])
        path.write_text(f'#!/bin/sh\nenv > "$0.environment"\nexec {call}\n')
        path.chmod(0o755)
        serve = [sys.executable, program, "serve", address]
        with subprocess.Popen(serve, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout.readline() == b"ready\n"
                yield path
            finally:
                server.terminate()


@pytest.fixture(scope="session")
def desktop(new_profile):
    running = Desktop(new_profile())
    try:
        running.enable_plugin()
        yield running
    finally:
        running.close()


@pytest.fixture
def qgis(desktop, engine):
    """With an empty project."""
    desktop.reset(GEOKRIGE_PYTHON=engine)
    return desktop


@pytest.fixture
def fake_engine(qgis, tmp_path):
    """Puts a few lines of Python in the engine's place. They have `request`, and `send(**message)`."""

    def use(body, version="999"):
        path = tmp_path / "fake" / "python"
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            f"#!{sys.executable} -IS\nimport json, os, sys, time\n"
            "def send(**message): print(json.dumps(message), flush=True)\n"
            f"send(version={version!r})\nrequest = json.loads(input())\n{body}\n"
        )
        path.chmod(0o755)
        qgis.set_variables(GEOKRIGE_PYTHON=path)
        return path

    return use


@pytest.fixture
def request_of(qgis, fake_engine):
    """What an algorithm would ask of the engine, without the wait for a real one."""
    fake_engine("send(error=json.dumps(request))")

    def ask(algorithm, **parameters):
        error = qgis.run(algorithm, **parameters)["error"]
        return json.loads(error) if error.startswith("{") else error

    return ask
