"""Programs and files made for an earlier release keep working. `record.py` adds a release."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from tests.compatibility import record

MOST_DRIFT = 0.02
"""In standard errors: room for rounding and for faster approximations, and none for another model."""


@pytest.fixture(params=record.RELEASES, ids=lambda folder: folder.name)
def promised(request, here):
    """What the release recorded, with its files in the working directory."""
    shutil.copytree(request.param, here, dirs_exist_ok=True)
    return json.loads((here / "promises.json").read_text())


def test_the_first_release_is_among_them():
    assert record.RELEASES[0].name == "0.1.0"


def test_public_names(promised):
    classes = record.public_classes()
    for owner, names in promised["names"].items():
        now = record.gk.__all__ if owner == "gk" else record.members(classes[owner])
        assert set(names) <= set(now), owner


def test_parameters(promised):
    functions = record.public_functions()
    for name, then in promised["parameters"].items():
        now = record.parameters(functions[name])
        assert now["positional"][: len(then["positional"])] == then["positional"], name
        assert set(then["keywords"]) <= {*now["keywords"], *now["positional"]}, name


@pytest.mark.slow
def test_flags(promised):
    for command, flags in promised["flags"].items():
        assert set(flags) <= set(record.flags(command)), command


@pytest.mark.slow
def test_json_keys(promised):
    for run, keys in promised["json_keys"].items():
        assert set(keys) <= set(record.json_keys(run)), run


@pytest.mark.slow
def test_qgis_ids_and_drop_down_positions(promised):
    python = shutil.which(record.QGIS_PYTHON)
    if not python or subprocess.run([python, "-I", "-c", "import qgis"], capture_output=True).returncode:
        pytest.skip("needs PyQGIS: apt-get install python3-qgis")
    now = record.qgis_ids()
    for name, then in promised["qgis"].items():
        if name.endswith(" outputs"):
            assert set(then) <= set(now[name]), name
        else:
            assert now[name][: len(then)] == then, name


@pytest.mark.slow
def test_model_files_give_the_same_predictions(promised):
    for model, rows in promised["predictions"].items():
        then = np.array(rows)
        drift = np.abs(record.predictions(model) - then) / then[:, 1:]
        assert drift.max() < MOST_DRIFT, model


@pytest.mark.slow
def test_the_batch_file_makes_the_same_outputs(promised):
    now = record.batch_outputs()
    assert list(now) == list(promised["batch"])
    for output, then in promised["batch"].items():
        assert list(now[output]) == list(then), output
        # A short Markov chain need not take the same path again.
        drift = 0.25 if output == "binomial.tif" else MOST_DRIFT
        for band, average in then.items():
            unit = 1 if "prob_" in band else next((each for name, each in then.items() if "std_error" in name), 1)
            assert now[output][band] == pytest.approx(average, abs=drift * unit, rel=1e-3), (output, band)
