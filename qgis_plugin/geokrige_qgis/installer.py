"""The algorithm that installs the bundled engine into a private virtual environment."""

from __future__ import annotations

import math
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, Iterator

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingMultiStepFeedback,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtCore import QLockFile

from . import engine_location as location
from .algorithm import Algorithm
from .child_process import clean_environment, run_program, stop_if_cancelled
from .engine import call_engine
from .parameters.values import File

_PYTHON = File(
    "PYTHON",
    "Python 3.11 or later to build it from",
    "Leave it empty to have one found. It is not changed: the engine gets an environment of its own.",
)
_HELP = (
    "<p>Run this once before the other GeoKrige tools, and again after you upgrade the plugin.</p>"
    "<p>It puts the engine that came with the plugin in a private folder of your QGIS profile, and downloads the "
    "libraries that the engine needs. That takes a few minutes and about 1 GB of disk. QGIS's own Python is not "
    "changed.</p><p>It is safe to cancel and to run again: an earlier engine stays until the new one works.</p>"
)
_SUITABLE = "import ensurepip, sqlite3, ssl, sys, venv; sys.exit(sys.version_info < (3, 11))"
# The newest Python comes late, because libraries take months to support one.
_PYTHON_NAMES = ("python3.13", "python3.12", "python3.11", "python3.14", "py", "python3", "python")
_MACOS_FOLDERS = ("/opt/homebrew/bin", "/usr/local/bin")


class InstallEngine(Algorithm):
    def createInstance(self) -> QgsProcessingAlgorithm:
        return InstallEngine()

    def name(self) -> str:
        return "install_engine"

    def displayName(self) -> str:
        return "Install the engine"

    def shortHelpString(self) -> str:
        return _HELP

    def initAlgorithm(self, config: Any = None) -> None:
        self.addParameter(_PYTHON.definition())
        self.addOutput(QgsProcessingOutputString("ENGINE_PYTHON", "The engine's Python"))

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        home = location.engine_home()
        lock = QLockFile(str(home / "installing.lock"))
        # Stale only when its process has gone, however long that takes.
        lock.setStaleLockTime(0)
        try:
            home.mkdir(parents=True, exist_ok=True)
            if not lock.tryLock(0):
                raise QgsProcessingException("The engine is being installed already. Wait for that to finish.")
            python = _ensure_engine(home, self.parameterAsFile(parameters, _PYTHON.id, context), feedback)
        except OSError as error:
            raise QgsProcessingException(
                f"The engine cannot be installed in '{home}' ({error}). Check that it is writable and has 1 GB free."
            ) from None
        finally:
            lock.unlock()
        if named := location.named_python():
            feedback.pushWarning(f"The tools keep using '{named}' until you clear it in {location.WHERE_NAMED}.")
        feedback.setProgress(100)
        feedback.pushInfo("The engine is ready.")
        return {"ENGINE_PYTHON": str(python)}


def _ensure_engine(home: Path, chosen: str, feedback: QgsProcessingFeedback) -> Path:
    python = location.installed_python()
    _remove_unused(home)
    if python and location.installed_is_current() and not chosen:
        try:
            _try_out(python, feedback)
            return python
        except QgsProcessingException:
            stop_if_cancelled(feedback)
            feedback.pushWarning("The installed engine does not work, so it is installed afresh.")
    base = _base_python(chosen, home, feedback)
    environment = Path(tempfile.mkdtemp(prefix="env-", dir=home))
    python, steps = location.python_in(environment), QgsProcessingMultiStepFeedback(3, feedback)
    try:
        steps.setProgressText(f"Making a private environment from {base}")
        _run_step(
            [base, "-m", "venv", environment], home, steps, "Check the disk's free space, or name another Python."
        )
        steps.setCurrentStep(1)
        steps.setProgressText("Downloading and installing the libraries")
        # By path, never by name: the name on PyPI is someone else's.
        pip: list[str | Path] = [python, "-m", "pip", "install", "--no-input", "--no-compile", "--prefer-binary"]
        advice = "Check the internet connection (a proxy goes in the variable HTTPS_PROXY) and the disk's free space."
        _run_step([*pip, location.ENGINE_SOURCE], home, steps, advice)
        steps.setCurrentStep(2)
        _try_out(python, steps)
        location.record_installed(environment)
    finally:
        _remove_unused(home)
    return python


def _remove_unused(home: Path) -> None:
    """Interrupted attempts, and engines that have been replaced."""
    for environment in home.glob("env-*"):
        if location.python_in(environment) != location.installed_python():
            shutil.rmtree(environment, ignore_errors=True)


def _base_python(chosen: str, home: Path, feedback: QgsProcessingFeedback) -> str:
    for candidate in [os.path.abspath(chosen)] if chosen else _pythons():
        try:
            if run_program([candidate, "-c", _SUITABLE], home, feedback, feedback.pushDebugInfo) == 0:
                return candidate
        except OSError:
            continue
        stop_if_cancelled(feedback)
    raise QgsProcessingException(
        (f"'{chosen}' is not a" if chosen else "This computer seems to have no")
        + " Python 3.11 or later that can make virtual environments. Install one from python.org (on Debian or "
        f"Ubuntu, the package python3-venv). If it is still not found, name it in “{_PYTHON.label}”, under Advanced."
    )


def _pythons() -> Iterator[str]:
    """QGIS's own comes last: on Windows and macOS it may not work outside QGIS, and `sys.executable` is QGIS."""
    folders = os.pathsep.join([clean_environment().get("PATH", os.defpath), *_MACOS_FOLDERS])
    found = [shutil.which(name, path=folders) for name in _PYTHON_NAMES]
    # On Windows QGIS replaces PATH, so look where python.org's installer writes.
    for variable, pattern in ("LOCALAPPDATA", "Programs/Python/Python3*"), ("PROGRAMFILES", "Python3*"):
        if variable in os.environ:
            found += sorted(str(path) for path in Path(os.environ[variable]).glob(f"{pattern}/python.exe"))
    own = [os.path.join(sys.base_prefix, name) for name in ("python.exe", "bin/python3")]
    return filter(None, [*found, *own])


def _run_step(command: list[str | Path], home: Path, feedback: QgsProcessingFeedback, advice: str) -> None:
    lines = 0

    def show(line: str) -> None:
        nonlocal lines
        lines += 1
        feedback.pushConsoleInfo(line)
        # pip tells no total; it prints about a hundred lines.
        feedback.setProgress(100 * (1 - math.exp(-lines / 60)))

    status = run_program(command, home, feedback, show)
    stop_if_cancelled(feedback)
    if status:
        raise QgsProcessingException(f"The installation failed; the lines above say why. {advice} Then run this again.")


def _try_out(python: Path, feedback: QgsProcessingFeedback) -> None:
    """A small map proves that the engine works, and compiles its kernels so that the first real map is quick."""
    feedback.setProgressText("Trying the engine on a small made-up survey")
    sites = [(i * 37 % 101, i * 59 % 103) for i in range(60)]
    rows = [f"{x},{y},{5 + math.sin(x / 9) + math.cos(y / 9) + (x * y % 7) / 7}" for x, y in sites]
    options = {"value": "z", "crs": "none", "cell_size": 2, "output": "trial.tif"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.csv").write_text("\n".join(["x,y,z", *rows]), encoding="utf-8")
        call_engine(python, {"command": "krige", "argument": "trial.csv", "options": options}, Path(folder), feedback)
