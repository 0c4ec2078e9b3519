"""One run of the engine, through `geokrige_gis.cli.bridge`, whose docstring describes the exchange."""

from __future__ import annotations

import json
import re
import shutil
import tempfile
from collections import deque
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable, Iterator, Mapping

from qgis.core import QgsProcessingException, QgsProcessingFeedback, QgsProcessingUtils

from .child_process import run_program, stop_if_cancelled
from .location import ENGINE_SOURCE, RUN_INSTALLER, WHERE_NAMED, named_python, plugin_version

BRIDGE = ("-m", "geokrige_gis.cli.bridge")
_MOST_LAST_WORDS = 40
"""Lines: enough for a traceback."""
# The engine reports each stage from 0 to 1. A stage gets a share of what is left of the bar, so the bar only advances.
_STAGE_SHARES = {"Reading": 0.05, "Fitting": 0.3, "Preparing": 0.05}
_USUAL_SHARE = 0.8


@contextmanager
def working_folder() -> Iterator[Path]:
    folder = tempfile.mkdtemp(prefix="geokrige-", dir=QgsProcessingUtils.tempFolder())
    try:
        yield Path(folder)
    finally:
        # QGIS closes a GeoPackage late, and Windows deletes no open file. QGIS clears what is left when it ends.
        shutil.rmtree(folder, ignore_errors=True)


def call_engine(
    python: Path,
    request: Mapping[str, Any],
    folder: Path,
    feedback: QgsProcessingFeedback,
    reword: Callable[[str], str] = str,
) -> dict[str, Any]:
    """The engine's last message, with `result` and `summary`. Relative paths in the request are in `folder`."""
    listener = Listener(python, feedback, reword)
    try:
        status = run_program([python, *BRIDGE], folder, feedback, listener.hear, json.dumps(request) + "\n")
    except OSError as error:
        raise QgsProcessingException(f"'{python}' cannot be started ({error.strerror}). {_remedy(python)}") from None
    finally:
        for staging in listener.staging:
            shutil.rmtree(staging, ignore_errors=True)
    if "result" in listener.outcome:
        return listener.outcome
    stop_if_cancelled(feedback)
    if "error" in listener.outcome:
        raise QgsProcessingException(reword(listener.outcome["error"]))
    feedback.pushConsoleInfo("\n".join(listener.last_words()))
    raise QgsProcessingException(listener.why_it_ended(status))


class Listener:
    """Makes sense of the engine's lines."""

    def __init__(self, python: Path, feedback: QgsProcessingFeedback, reword: Callable[[str], str] = str) -> None:
        self._python, self._feedback, self._reword = python, feedback, reword
        self._stage, self._start, self._end = "", 0.0, 0.0
        self._started = False
        self.outcome: dict[str, Any] = {}
        self.staging: list[str] = []
        self._other_lines: deque[str] = deque(maxlen=_MOST_LAST_WORDS)

    def hear(self, line: str) -> None:
        try:
            message = json.loads(line) if line.startswith("{") else {}
        except ValueError:
            message = {}
        if "progress" in message:
            self._advance(message["stage"], message["progress"])
        elif "warning" in message:
            self._feedback.pushWarning(self._reword(message["warning"]))
        elif "note" in message:
            self._feedback.pushInfo(message["note"])
        elif "staging" in message:
            self.staging.append(message["staging"])
        elif "version" in message:
            self._require_recent(message["version"])
            self._started = True
        elif "result" in message or "error" in message:
            self.outcome = message
        else:
            self._other_lines.append(line)

    def last_words(self, count: int = _MOST_LAST_WORDS) -> list[str]:
        return list(self._other_lines)[-count:]

    def why_it_ended(self, status: int) -> str:
        """Without an answer."""
        if not self._started or any(re.match("ImportError|ModuleNotFoundError", line) for line in self._other_lines):
            return f"'{self._python}' has no working GeoKrige engine. {_remedy(self._python)}"
        return (
            f"The engine stopped unexpectedly (exit status {status}). If the computer ran out of memory, try a smaller "
            "job. Otherwise this is a fault in GeoKrige: please report it, with this log."
        )

    def _advance(self, stage: str, fraction: float) -> None:
        if stage != self._stage:
            share = _STAGE_SHARES.get(stage.partition(" ")[0], _USUAL_SHARE)
            self._stage, self._start, self._end = stage, self._end, self._end + share * (100 - self._end)
            self._feedback.setProgressText(stage)
        self._feedback.setProgress(self._start + fraction * (self._end - self._start))

    def _require_recent(self, version: str) -> None:
        if _release(version) < _release(plugin_version()):
            raise QgsProcessingException(
                f"The engine in '{self._python}' is version {version}, older than the plugin ({plugin_version()}). "
                f"{_remedy(self._python)}"
            )


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def _remedy(python: Path) -> str:
    if python != named_python():
        return f"Run {RUN_INSTALLER} again."
    return (
        f'Install the plugin\'s own copy into it, with: "{python}" -m pip install "{ENGINE_SOURCE}". Or clear that '
        f"path in {WHERE_NAMED}, and run {RUN_INSTALLER}."
    )
