"""Getting uv, and running it. Its downloads stay in the profile, so an upgrade fetches only what has changed."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Mapping, Sequence

from qgis.core import QgsProcessingException, QgsProcessingFeedback

from ..engine.child_process import clean_environment, run_program, stop_if_cancelled
from ..engine.location import PINS
from . import network, pythons

DOWNLOADS = "downloads"

_PIP = """
import glob, importlib.util, os, runpy, sys
if not importlib.util.find_spec("pip"):
    bundled = os.path.join(os.path.dirname(os.__file__), "ensurepip", "_bundled")
    for folder in bundled, "/usr/share/python-wheels":
        sys.path += glob.glob(os.path.join(glob.escape(folder), "pip-*.whl"))
runpy.run_module("pip", run_name="__main__", alter_sys=True)
"""
"""Runs pip, also in a Python that has only the copy that it gives to new environments."""


class Failure(QgsProcessingException):
    """Of a kind that another Python may not meet."""


class Blocked(QgsProcessingException):
    """By the disk or the network, which would stop any Python."""


def run_step(
    command: Sequence[str | Path],
    folder: Path,
    environment: Mapping[str, str],
    feedback: QgsProcessingFeedback,
    *,
    quietly: bool = False,
) -> list[str]:
    """Returns the program's output."""
    lines: list[str] = []

    def hear(line: str) -> None:
        lines.append(line)
        if not quietly:
            feedback.pushConsoleInfo(line)

    try:
        status = run_program(command, folder, feedback, hear, environment=environment)
    except OSError as error:
        raise Failure(f"it cannot be started ({error.strerror})") from None
    stop_if_cancelled(feedback)
    if not status:
        return lines
    if index := network.broken_extra_index(lines, environment.get("UV_INDEX", "")):
        raise Blocked(f"The extra index {index} does not work. Mend it, or take extra-index-url out of pip's settings.")
    if cause := network.cause_beyond_python(lines):
        raise Blocked(cause)
    said = [line.strip() for line in lines if line.strip()]
    errors = [line for line in said if line.lower().startswith(("error", "cause"))]
    raise Failure((errors or said or [f"it ended with status {status}"])[-1].rstrip("."))


@dataclass(frozen=True)
class Uv:
    program: Path
    home: Path
    environment: Mapping[str, str]
    uses_index: bool

    @classmethod
    def obtained(
        cls, home: Path, proxy: Mapping[str, str], first: Sequence[Path], feedback: QgsProcessingFeedback
    ) -> Uv:
        """By the pip of any Python, however old, so that pip's settings are followed."""
        pin = (PINS / "uv.txt").read_text(encoding="utf-8").split()[-1]
        folder = home / pin.replace("==", "-")
        clean = {**clean_environment(), **proxy}
        hosts = [(python, clean) for python in (*first, *pythons.outside_qgis())]
        # OSGeo4W's Python finds its own libraries only through QGIS's PATH.
        hosts += [(python, {**os.environ, **proxy}) for python in pythons.inside_qgis()]
        reasons = []
        for python, environment in hosts:
            pip: list[str | Path] = [python, "-c", _PIP]
            try:
                # Quietly, since an index's address may hold a password.
                settings = network.pip_settings(
                    run_step([*pip, "config", "list"], home, environment, feedback, quietly=True)
                )
                way = proxy or ({} if "proxy" in settings else network.system_proxy(settings.get("index-url")))
                program = _program_in(folder) or _download(pip, pin, folder, {**environment, **way}, feedback)
            except Failure as failure:
                reasons.append(f"{python}: {failure}.")
                continue
            own = {"UV_CACHE_DIR": str(home / DOWNLOADS), "UV_PYTHON_INSTALL_DIR": str(home / "python")}
            chosen = {name: value for name, value in clean.items() if name.startswith("UV_")}
            variables = {**clean, **way, **own, **network.uv_variables(settings), **chosen}
            return cls(program, home, variables, settings.get("no-index", "").lower() not in ("1", "true", "yes", "on"))
        remedy = "Install the package python3-pip" if sys.platform == "linux" else "Install Python from python.org"
        raise QgsProcessingException(
            "\n".join([f"No Python on this computer could fetch uv with pip. {remedy}, and run this again.", *reasons])
        )

    def make_environment(self, folder: Path, python: Path | str, feedback: QgsProcessingFeedback) -> None:
        """From the Python at a path, or from one that uv downloads and manages, given by its version."""
        source = "--no-python-downloads" if isinstance(python, Path) else "--managed-python"
        self._run(["venv", "--no-project", "--allow-existing", source, "--python", python, folder], feedback)

    def install(self, python: Path, lists: Sequence[str], feedback: QgsProcessingFeedback) -> None:
        requirements = [word for name in lists for word in ("--requirements", str(PINS / name))]
        offline = [] if self.uses_index else ["--no-index"]
        self._run(["pip", "install", "--python", python, "--no-deps", "--no-build", *requirements, *offline], feedback)

    def _run(self, words: Sequence[str | Path], feedback: QgsProcessingFeedback) -> None:
        run_step([self.program, "--color", "never", *words], self.home, self.environment, feedback)


def _program_in(folder: Path) -> Path | None:
    return next((file for file in folder.glob("*/uv*") if file.name in ("uv", "uv.exe") and file.is_file()), None)


def _download(
    pip: Sequence[str | Path], pin: str, folder: Path, environment: Mapping[str, str], feedback: QgsProcessingFeedback
) -> Path:
    for older in folder.parent.glob("uv-*"):
        shutil.rmtree(older, ignore_errors=True)
    draft = folder.with_name("uv-draft")
    # These two settings, where a user has them, forbid a folder of our own.
    variables = {**environment, "PIP_USER": "false", "PIP_REQUIRE_VIRTUALENV": "false"}
    words = ["install", "--no-input", "--disable-pip-version-check", "--only-binary=:all:", "--target", str(draft), pin]
    try:
        run_step([*pip, *words], folder.parent, variables, feedback)
        draft.replace(folder)
    except FileNotFoundError:
        raise Failure("its pip installed nothing") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    if (program := _program_in(folder)) is None:
        raise Failure("its pip installed no uv program")
    return program
