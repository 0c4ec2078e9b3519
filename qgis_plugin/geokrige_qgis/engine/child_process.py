"""Running another program: away from QGIS's libraries, line by line, and stopped by Cancel."""

from __future__ import annotations

import os
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Callable, Mapping, Sequence

from qgis.core import QgsApplication, QgsFeedback, QgsProcessingException
from qgis.PyQt.QtCore import QCoreApplication, QThread

_QGIS_VARIABLES = ("PYTHON", "__PYVENV", "PROJ_", "GDAL_", "OGR_", "CPL_", "GEOTIFF_", "QT_", "QGIS_", "MPLBACKEND")
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FRAMEWORK_PATH")
_CERTIFICATES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE")
"""OSGeo4W points these at a list of its own, which lacks the certificates that a company gives to Windows."""
POLL_SECONDS = 0.05
_SECONDS_TO_STOP = 0.8
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
CANCELLED = "Cancelled; nothing was written."


def stop_if_cancelled(feedback: QgsFeedback) -> None:
    if feedback.isCanceled():
        raise QgsProcessingException(CANCELLED)


def qgis_folders(inherited: Mapping[str, str]) -> list[Path]:
    prefix = inherited.get("QGIS_PREFIX_PATH") or QgsApplication.prefixPath()
    homes = [Path(folder) for folder in (inherited.get("OSGEO4W_ROOT"), prefix) if folder]
    bundles = [parent for home in homes for parent in home.parents if parent.suffix == ".app"]
    # On Linux QGIS shares its prefix with the whole system, whose programs must stay within reach.
    return [folder for folder in (*homes, *bundles) if folder not in (Path("/"), Path("/usr"), Path("/usr/local"))]


def clean_environment(inherited: Mapping[str, str] = os.environ) -> dict[str, str]:
    """Without what points at QGIS's Python, GDAL, PROJ and certificates. Settings for pip and proxies stay."""
    kept = {name: value for name, value in inherited.items() if not name.upper().startswith(_QGIS_VARIABLES)}
    homes = qgis_folders(inherited)
    for name in kept.keys() & {*_SEARCH_PATHS, *_CERTIFICATES}:
        entries = [
            entry for entry in kept[name].split(os.pathsep) if not {Path(entry), *Path(entry).parents} & {*homes}
        ]
        kept[name] = os.pathsep.join(entries)
        if name in _CERTIFICATES and not entries:
            del kept[name]
    return {**kept, "PYTHONUTF8": "1", "PYTHONUNBUFFERED": "1"}


def run_program(
    command: Sequence[str | Path],
    folder: Path,
    feedback: QgsFeedback,
    on_line: Callable[[str], None],
    say: str = "",
    environment: Mapping[str, str] | None = None,
) -> int:
    """Pass on each line of output, and return the exit status. Raises OSError if the program cannot start.

    On Cancel its input is closed, which asks the engine to stop. Whatever still runs a moment later is killed.
    """
    process = subprocess.Popen(
        [str(word) for word in command],
        cwd=folder,
        env=environment or clean_environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        creationflags=_NO_WINDOW,
    )
    lines: queue.Queue[str | None] = queue.Queue()
    reader = threading.Thread(target=_read, args=(process.stdout, lines), daemon=True)
    reader.start()
    try:
        if process.stdin and say:
            with suppress(OSError):
                process.stdin.write(say.encode())
                process.stdin.flush()
        while not feedback.isCanceled():
            _keep_window_alive()
            with suppress(queue.Empty):
                if (line := lines.get(timeout=POLL_SECONDS)) is None:
                    return process.wait()
                on_line(line)
    finally:
        _stop(process)
    # Its last words may name folders to remove.
    reader.join(_SECONDS_TO_STOP / 2)
    while not lines.empty() and (line := lines.get()) is not None:
        on_line(line)
    return process.returncode


def _read(stream: IO[bytes], lines: queue.Queue[str | None]) -> None:
    with stream:
        for line in stream:
            lines.put(line.decode(errors="replace").rstrip())
    lines.put(None)


def _keep_window_alive() -> None:
    """The batch dialog runs algorithms in the window's own thread, where Cancel could not otherwise be pressed."""
    application = QCoreApplication.instance()
    if application is not None and QThread.currentThread() == application.thread():
        QCoreApplication.processEvents()


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if process.stdin:
            process.stdin.close()
    try:
        process.wait(_SECONDS_TO_STOP)
    except subprocess.TimeoutExpired:
        with suppress(OSError):
            if sys.platform == "win32":
                # With the workers that it has started.
                taskkill = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "taskkill.exe")
                words = [str(taskkill), "/F", "/T", "/PID", str(process.pid)]
                subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, creationflags=_NO_WINDOW)
            else:
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
