"""Runs one command for another program, such as the QGIS plugin: `python -m geokrige_gis.cli.bridge`.

Standard input gets one line of JSON: {"command": "krige", "argument": "soil.gpkg", "options": {"value": "ph", ...}}.
Closing it cancels the run, so the engine also stops if the caller dies. Standard output has one JSON object a line:
first {"version": ...}; then any of {"progress": 0.4, "stage": ...}, {"warning": ...} and {"staging": FOLDER}; last
{"result": {...}, "summary": ...} or {"error": ...}. A caller that kills the engine must remove the staging folders.
"""

import importlib
import json
import os
import sys
import threading
import time
from typing import Any

from geokrige_gis import __version__
from geokrige_gis.cli.running import leave_at_once, run, start_quickly

_SECONDS_BETWEEN_REPORTS = 0.1
_LOADED_LATE = ("scipy.fft", "scipy.interpolate", "scipy.optimize")


def main() -> int:
    start_quickly()
    _send(version=__version__)
    sys.addaudithook(_announce_staging)
    request = json.loads(sys.stdin.buffer.readline())
    cancelled = threading.Event()
    last = ("", 0.0)
    watching = threading.Thread(target=_set_when_input_closes, args=(cancelled,), daemon=True)

    def progress(fraction: float, stage: str) -> bool:
        nonlocal last
        # On Windows a pending read of standard input blocks the loading of some libraries, so they are loaded first.
        if watching.ident is None:
            for name in _LOADED_LATE if sys.platform == "win32" else ():
                importlib.import_module(name)
            watching.start()
        if stage != last[0] or time.monotonic() - last[1] > _SECONDS_BETWEEN_REPORTS:
            last = stage, time.monotonic()
            _send(progress=fraction, stage=stage)
        return not cancelled.is_set()

    options = request["options"] | {"progress": progress}
    status, outcome = run(request["command"], request.get("argument"), options, lambda text: _send(warning=text))
    if isinstance(outcome, str):
        _send(error=outcome)
    else:
        _send(result=outcome.to_dict(), summary=str(outcome))
    leave_at_once(status)
    return status


def _announce_staging(event: str, arguments: tuple[Any, ...]) -> None:
    # Python raises this event before it makes the folder, so a kill at any moment leaves none unannounced.
    if event == "os.mkdir" and str(arguments[0]).endswith(".partial"):
        _send(staging=os.path.abspath(arguments[0]))


def _set_when_input_closes(event: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    event.set()


def _send(**message: Any) -> None:
    # One write, so that lines from several threads do not mix.
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


if __name__ == "__main__":
    sys.exit(main())
