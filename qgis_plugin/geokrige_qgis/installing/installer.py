"""The algorithm that installs the bundled engine into a private virtual environment."""

from __future__ import annotations

import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, Callable, Iterator, Mapping

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingMultiStepFeedback,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtCore import QLockFile

from ..algorithm import Algorithm
from ..engine import location
from ..engine.child_process import clean_environment, stop_if_cancelled
from ..parameters.values import File, Switch
from . import finishing, network, pythons, trial
from .uv import DOWNLOADS, Blocked, Failure, Uv, run_step

_PYTHON = File(
    "PYTHON",
    "Python 3.11 or later to build it from",
    "Leave it empty to have one found or downloaded. It is not changed: the engine gets an environment of its own.",
)
_NETCDF = Switch("NETCDF", "Also install NetCDF", "Only for batch files that read or write .nc files.")
_SMALL_ONLY = Switch(
    "SMALL_ONLY",
    "Prepare for small surveys only",
    "The installation is shorter, and the first map of a large survey takes that much longer.",
)
_HELP = (
    "<p>Run this once before the other GeoKrige tools, and again after you upgrade the plugin.</p>"
    "<p>It puts the engine that came with the plugin in a private folder of your QGIS profile. It downloads the "
    "libraries that the engine needs, and a Python if this computer has no suitable one. That takes a few minutes and "
    "about 800 MB of disk. QGIS's own Python is not changed.</p>"
    "<p>It is safe to cancel and to run again: an earlier engine stays until the new one works.</p>"
)
_PROBE = "import ctypes, sqlite3, sys, zlib; print(*sys.version_info[:2])"
_OLDEST = (3, 11)
_NEWEST_PINNED = (3, 13)
"""The last for which every pinned library is known to have wheels."""
# Windows on ARM lacks some wheels, and runs x64 programs.
_MANAGED = "cpython-3.12-windows-x86_64-none" if sys.platform == "win32" else "3.12"
_NO_WHEELS = "no usable wheels|matching platform tag|wheel for the current platform"
_TOO_OLD = (
    "The engine's libraries are not built for this system. They need 64-bit Windows 10, macOS 13 (14 on Apple "
    "silicon), or Linux with glibc 2.28, or later. Upgrade the system, or use another computer."
)


when_installed: list[Callable[[], None]] = []
"""Called in the main thread."""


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
        for parameter in _PYTHON, _NETCDF, _SMALL_ONLY:
            self.addParameter(parameter.definition())
        self.addOutput(QgsProcessingOutputString("ENGINE_PYTHON", "The engine's Python"))

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        # In the main thread, where QGIS may have to ask for its master password.
        self._proxy = network.qgis_proxy()
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        home = location.engine_home()
        chosen = self.parameterAsFile(parameters, _PYTHON.id, context)
        installation = _Installation(
            home,
            self._proxy,
            feedback,
            # An upgrade takes no format away.
            netcdf=self.parameterAsBoolean(parameters, _NETCDF.id, context) or location.installed_has_netcdf(),
            small_only=self.parameterAsBoolean(parameters, _SMALL_ONLY.id, context),
        )
        lock = QLockFile(str(home / "installing.lock"))
        # Stale only when its process has gone, however long that takes.
        lock.setStaleLockTime(0)
        try:
            home.mkdir(parents=True, exist_ok=True)
            if not lock.tryLock(0):
                raise QgsProcessingException("The engine is being installed already. Wait for that to finish.")
            python = installation.ensure_engine(Path(chosen).absolute() if chosen else None)
        except OSError as error:
            raise QgsProcessingException(
                f"The engine cannot be installed in '{home}' ({error}). Check that it is writable and has 1.5 GB free."
            ) from None
        except Blocked as blocked:
            raise QgsProcessingException(f"The installation failed. {blocked} Then run this again.") from None
        finally:
            lock.unlock()
        if named := location.named_python():
            feedback.pushWarning(f"The tools keep using '{named}' until you clear it in {location.WHERE_NAMED}.")
        feedback.setProgress(100)
        feedback.pushInfo("The engine is ready.")
        return {"ENGINE_PYTHON": str(python)}

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        for listener in when_installed:
            listener()
        return {}


class _Installation:
    def __init__(
        self, home: Path, proxy: Mapping[str, str], feedback: QgsProcessingFeedback, *, netcdf: bool, small_only: bool
    ) -> None:
        self._home = home
        self._proxy = proxy
        self._feedback = feedback
        self._netcdf = netcdf
        self._small_only = small_only
        self._reasons: list[str] = []
        self._was_tried_out = False
        self._lacks_wheels = False
        """For a Python that the pins are made for, so that the system must be the cause."""
        self._newer: list[Path] = []

    def ensure_engine(self, chosen: Path | None) -> Path:
        self._remove_unused()
        if not chosen and (python := self._working_engine()):
            return python
        if chosen and not self._version(chosen):
            raise QgsProcessingException(f"{self._reasons[0]} Name another, or leave “{_PYTHON.label}” empty.")
        self._feedback.setProgressText("Getting uv, which installs the libraries")
        uv = Uv.obtained(self._home, self._proxy, [chosen] if chosen else [], self._feedback)
        for base in [chosen] if chosen else self._bases():
            try:
                return self._build(uv, base)
            except Failure as failure:
                self._lacks_wheels |= base not in self._newer and bool(re.search(_NO_WHEELS, str(failure)))
                self._note(f"'{base}'" if isinstance(base, Path) else "The Python that uv downloads", str(failure))
            finally:
                self._remove_unused()
        raise QgsProcessingException("\n".join([f"The installation failed. {self._remedy()}", *self._reasons]))

    def _remedy(self) -> str:
        if finishing.lacks_runtime() and self._was_tried_out:
            return finishing.NO_RUNTIME
        if self._lacks_wheels and not self._was_tried_out:
            return _TOO_OLD
        return f"Install Python 3.13 from python.org, name it in “{_PYTHON.label}”, and run this again."

    def _working_engine(self) -> Path | None:
        python = location.installed_python()
        if not (python and location.installed_is_current() and self._netcdf == location.installed_has_netcdf()):
            return None
        try:
            self._try_out(python, QgsProcessingMultiStepFeedback(2, self._feedback), 0)
        except Failure:
            self._feedback.pushWarning("The installed engine does not work, so it is installed afresh.")
            return None
        return python

    def _bases(self) -> Iterator[Path | str]:
        """Those on this computer that the pins are made for; then uv's own; then any newer, which may lack wheels."""
        yield from (python for python in pythons.outside_qgis() if self._version(python) and python not in self._newer)
        yield _MANAGED
        yield from self._newer

    def _version(self, python: Path) -> tuple[int, ...] | None:
        """None if it is unsound or too old."""
        try:
            *_, answer = run_step([python, "-c", _PROBE], self._home, clean_environment(), self._feedback, quietly=True)
            version = tuple(map(int, answer.split()))
            reason = f"it is Python {answer.replace(' ', '.')}"
        except (Failure, ValueError) as failure:
            version = ()
            reason = str(failure) if isinstance(failure, Failure) else "it does not tell its version"
        if version > _NEWEST_PINNED:
            self._newer.append(python)
        if version >= _OLDEST:
            return version
        self._reasons.append(f"'{python}' is not a Python 3.11 or later that works: {reason}.")
        return None

    def _build(self, uv: Uv, base: Path | str) -> Path:
        environment = Path(tempfile.mkdtemp(prefix="env-", dir=self._home))
        python = location.python_in(environment)
        steps = QgsProcessingMultiStepFeedback(3 if self._small_only else 4, self._feedback)
        steps.setProgressText(f"Making a private environment from Python {base}")
        try:
            uv.make_environment(environment, base, steps)
        except Blocked as blocked:
            # uv's Pythons come from GitHub, which may be out of reach where a mirror of PyPI is not.
            raise (blocked if isinstance(base, Path) else Failure(str(blocked).rstrip("."))) from None
        steps.setCurrentStep(1)
        steps.setProgressText("Downloading and installing the libraries")
        uv.install(python, ["engine.txt", *["netcdf.txt"] * self._netcdf], steps)
        # Copied, since building a wheel would need a further download. The name on PyPI is someone else's.
        libraries = [*environment.glob("[Ll]ib/site-packages"), *environment.glob("lib/python*/site-packages")]
        # The downloads hold links to the same files, which would otherwise keep their room.
        finishing.trim([*libraries[0].iterdir(), *(self._home / DOWNLOADS).glob("archive-*/*/*")])
        if finishing.lacks_runtime():
            finishing.lend_runtime(libraries[0])
        shutil.copytree(location.ENGINE_SOURCE / "geokrige_gis", libraries[0] / "geokrige_gis")
        self._try_out(python, steps, 2)
        location.record_installed(environment, netcdf=self._netcdf)
        return python

    def _try_out(self, python: Path, steps: QgsProcessingMultiStepFeedback, first_step: int) -> None:
        self._was_tried_out = True
        surveys = {"small": trial.map_small_survey, **({} if self._small_only else {"large": trial.map_large_survey})}
        for step, (size, map_survey) in enumerate(surveys.items(), first_step):
            steps.setCurrentStep(step)
            steps.setProgressText(f"Compiling the engine, by mapping a {size} made-up survey")
            try:
                map_survey(python, steps)
            except QgsProcessingException as error:
                stop_if_cancelled(steps)
                raise Failure(f"the engine does not run in it ({error})") from None

    def _note(self, python: str, reason: str) -> None:
        self._reasons.append(f"{python} did not serve: {reason}.")
        self._feedback.pushWarning(self._reasons[-1])

    def _remove_unused(self) -> None:
        """Interrupted attempts, and engines that have been replaced."""
        for environment in self._home.glob("env-*"):
            if location.python_in(environment) != location.installed_python():
                shutil.rmtree(environment, ignore_errors=True)
