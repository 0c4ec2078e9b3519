"""An engine that is missing, old, deaf or broken."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import PH_MODEL, ROOT, SOIL

JOB = {"INPUT": SOIL, "FIELD": "ph"}


def test_with_no_engine_the_tools_load_and_say_what_to_do(qgis):
    qgis.set_variables(GEOKRIGE_PYTHON="")
    error = qgis.run("fit_model", **JOB)["error"]
    assert error.startswith("GeoKrige's engine is not installed yet. Run “Install the engine”")


def test_the_setting_names_a_python_and_the_variable_overrides_it(qgis, fake_engine, tmp_path):
    qgis.set_python_setting(f'"{fake_engine("send(error=str(42))")}"')
    qgis.set_variables(GEOKRIGE_PYTHON="")
    assert qgis.run("fit_model", **JOB)["error"] == "42"
    qgis.set_variables(GEOKRIGE_PYTHON=tmp_path / "gone")
    assert f"There is no Python program at '{tmp_path / 'gone'}'" in qgis.run("fit_model", **JOB)["error"]


@pytest.mark.parametrize(("python", "cause"), [("/usr/bin/python3", "has no working"), (SOIL, "cannot be started")])
def test_a_python_without_the_engine_is_told_to_install_it_by_path(qgis, python, cause):
    qgis.set_variables(GEOKRIGE_PYTHON=python)
    error = qgis.run("fit_model", **JOB)["error"]
    assert cause in error
    assert f'pip install "{qgis.profile.plugin / "engine_source"}"' in error


def test_an_older_engine_is_refused(qgis, fake_engine):
    fake_engine("send(result={}, summary='')", version="0.0.9")
    assert "is version 0.0.9, older than the plugin" in qgis.run("fit_model", **JOB)["error"]


def test_a_crash_shows_its_last_words(qgis, fake_engine):
    fake_engine("print('{not json'); raise ZeroDivisionError('a fault')")
    run = qgis.run("fit_model", **JOB)
    assert "stopped unexpectedly (exit status 1)" in run["error"]
    assert "ZeroDivisionError: a fault" in run["log"]


def test_an_engine_that_ignores_cancel_is_killed_and_only_its_own_staging_removed(qgis, fake_engine, tmp_path):
    own, other = tmp_path / ".ph.tif.own.partial", tmp_path / ".ph.tif.other.partial"
    other.mkdir()
    fake_engine(
        f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))\n"
        f"send(staging={str(own)!r}); os.mkdir({str(own)!r}); time.sleep(60)"
    )
    run = qgis.cancel_once_written("krige", tmp_path, own.name, **JOB, OUTPUT=tmp_path / "ph.tif")
    assert not run["ok"] and run["seconds"] < 2
    assert list(tmp_path.glob(".*")) == [other]
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_the_real_engine_announces_its_staging_folder(tmp_path):
    options = {"value": "ph", "model": PH_MODEL, "output": str(tmp_path / "ph.json")}
    command = [sys.executable, "-m", "geokrige_gis.cli.bridge"]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as bridge:
        print(json.dumps({"command": "fit", "argument": str(SOIL), "options": options}), file=bridge.stdin, flush=True)
        messages = [json.loads(line) for line in bridge.stdout]
    assert "version" in messages[0] and "result" in messages[-1]
    [folder] = [each["staging"] for each in messages if "staging" in each]
    assert folder.startswith(str(tmp_path / ".ph.json."))


def test_a_result_that_cannot_be_styled_still_loads(qgis, fake_engine, tmp_path):
    fake_engine(
        f"import shutil; shutil.copy({str(SOIL)!r}, request['options']['output']); send(result={{}}, summary='')"
    )
    run = qgis.run("validate", load=True, **JOB, OUTPUT=tmp_path / "plain.gpkg")
    assert run["error"] is None
    assert "could not be styled" in run["warnings"][0]
    assert len(qgis.loaded_layers()) == 1
