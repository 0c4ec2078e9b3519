"""Runs one command for another program, such as the QGIS plugin: `python -m geokrige_gis.cli.bridge`.

Standard input gets one line of JSON: {"command": "krige", "argument": "soil.gpkg", "options": {"value": "ph", ...}}.
Closing it cancels the run, so the engine also stops if the caller dies. Standard output has one JSON object a line:
first {"version": ...}; then any of {"progress": 0.4, "stage": ...}, {"warning": ...}, {"note": ...} and
{"staging": FOLDER}; last {"result": {...}, "summary": ...} or {"error": ...}. A caller that kills the engine must
remove the staging folders.

The command "tune" is the model panel's. After it the engine stays, and answers each further line with a result or an
error: another "tune", or {"numbers": {"nugget": ..., "sill": ..., "range": ...}} for the scores of the last, adjusted.
"""

import gc
import json
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from geokrige_gis import GeoKrigeError, __version__
from geokrige_gis.cli.first_run import FirstRun
from geokrige_gis.cli.running import DONE, leave_at_once, run, start_quickly
from geokrige_gis.options import WHOLE_GROUND

_SECONDS_BETWEEN_REPORTS = 0.1
_SECONDS_BETWEEN_PEEKS = 0.05


def main() -> int:
    start_quickly()
    _send(version=__version__)
    requests = map(json.loads, sys.stdin.buffer)
    if (request := next(requests, None)) is None:
        return DONE
    return _tune(request, requests) if request["command"] == "tune" else _run(request)


def _run(request: dict[str, Any]) -> int:
    sys.addaudithook(_announce_staging)
    FirstRun(lambda text: _send(note=text), is_helped=False).watch()
    cancelled = threading.Event()
    last = ("", 0.0)
    threading.Thread(target=_set_when_input_closes, args=(cancelled,), daemon=True).start()

    def progress(fraction: float, stage: str) -> bool:
        nonlocal last
        if stage != last[0] or time.monotonic() - last[1] > _SECONDS_BETWEEN_REPORTS:
            last = stage, time.monotonic()
            _send(progress=fraction, stage=stage)
        return not cancelled.is_set()

    options = request["options"] | {"progress": progress}
    if options.get("mask") == WHOLE_GROUND:
        options["mask"] = WHOLE_GROUND
    status, outcome = run(request["command"], request.get("argument"), options, lambda text: _send(warning=text))
    if isinstance(outcome, str):
        _send(error=outcome)
    else:
        _send(result=outcome.to_dict(), summary=str(outcome))
    leave_at_once(status)
    return status


def _tune(request: dict[str, Any] | None, later: Iterator[dict[str, Any]]) -> int:
    from geokrige_gis.jobs.tuning import Tuning

    gc.enable()
    # The answers carry those that matter.
    warnings.simplefilter("ignore")
    while request:
        try:
            if "numbers" not in request:
                tuning = Tuning(request["argument"], request["options"])
            _send(result=tuning.scores(request["numbers"]) if "numbers" in request else tuning.description())
        except GeoKrigeError as error:
            _send(error=str(error))
        request = next(later, None)
    return DONE


def _announce_staging(event: str, arguments: tuple[Any, ...]) -> None:
    # Python raises this event before it makes the folder, so a kill at any moment leaves none unannounced.
    if event == "os.mkdir" and str(arguments[0]).endswith(".partial"):
        _send(staging=os.path.abspath(arguments[0]))


def _set_when_input_closes(event: threading.Event) -> None:
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        # There a pending read would hang the loading of some libraries, and every worker process as it starts.
        pipe = msvcrt.get_osfhandle(sys.stdin.fileno())
        with suppress(BrokenPipeError):
            while True:
                _winapi.PeekNamedPipe(pipe, 0)
                time.sleep(_SECONDS_BETWEEN_PEEKS)
    else:
        while os.read(sys.stdin.fileno(), 1024):
            pass
    event.set()


def _send(**message: Any) -> None:
    # One write, so that lines from several threads do not mix.
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


if __name__ == "__main__":
    sys.exit(main())
