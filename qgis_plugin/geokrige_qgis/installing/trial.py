"""Made-up surveys, which prove that an engine works and compile its kernels, so that the first real map is quick."""

from __future__ import annotations

import math
import random
from pathlib import Path
from typing import Any, Iterable

from qgis.core import QgsProcessingFeedback

from ..engine.calls import call_engine, working_folder

_SMALL = 160
"""Samples: enough for the engine to try every choice that it makes for a soil survey."""
_PASSES = 30
_READINGS_A_PASS = 240
"""Together, enough readings to take the paths of large surveys."""


def map_small_survey(python: Path, feedback: QgsProcessingFeedback) -> None:
    chance = random.Random(0)
    sites = [(chance.uniform(0, 500), chance.uniform(0, 500)) for _ in range(_SMALL)]
    _map(python, sites, {"cell_size": 4, "report": "trial.html", "refit": "never"}, feedback)


def map_large_survey(python: Path, feedback: QgsProcessingFeedback) -> None:
    steps = range(_READINGS_A_PASS)
    sites = [(2.0 * step, 9.0 * row) for row in range(_PASSES) for step in steps[:: -1 if row % 2 else 1]]
    _map(python, sites, {"cell_size": 1, "report": "trial.html", "tracks": "rows"}, feedback)


def _map(
    python: Path, sites: Iterable[tuple[float, float]], more: dict[str, Any], feedback: QgsProcessingFeedback
) -> None:
    chance = random.Random(1)
    rows = [f"{x},{y},{9 + math.sin(x / 45) + math.cos(y / 35) + chance.gauss(0, 0.3)}" for x, y in sites]
    options = {"value": "z", "crs": "none", "mask": "samples", "output": "trial.tif", **more}
    with working_folder() as folder:
        (folder / "trial.csv").write_text("\n".join(["x,y,z", *rows]), encoding="utf-8")
        call_engine(python, {"command": "krige", "argument": "trial.csv", "options": options}, folder, feedback)
