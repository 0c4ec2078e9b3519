"""The docstrings' examples run as they would in a clone, and write nothing into it."""

import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _beside_the_sample_layers(request: pytest.FixtureRequest) -> None:
    if isinstance(request.node, pytest.DoctestItem):
        folder = request.getfixturevalue("tmp_path")
        shutil.copytree(Path(__file__).parent / "sample_layers", folder / "sample_layers")
        request.getfixturevalue("monkeypatch").chdir(folder)
