"""Runs one command for another program, such as the QGIS plugin: `python -m geokrige_gis.cli.bridge`.

Standard input gets one line of JSON: {"command": "krige", "argument": "soil.gpkg", "options": {"value": "ph", ...}}.
Closing it cancels the run, so the engine also stops if the caller dies. Standard output has one JSON object a line:
{"progress": 0.4, "stage": ...} and {"warning": ...}; then {"result": {...}, "summary": ...} or {"error": ...}.
"""

import json
import os
import sys
import threading
import time
from typing import Any

from geokrige_gis.cli.running import run

_SECONDS_BETWEEN_REPORTS = 0.1


def main() -> int:
    request = json.loads(sys.stdin.buffer.readline())
    cancelled, last = threading.Event(), ("", 0.0)
    watching = threading.Thread(target=_set_when_input_closes, args=(cancelled,), daemon=True)

    def progress(fraction: float, stage: str) -> bool:
        nonlocal last
        # On Windows a pending read of standard input blocks the loading of some libraries; they are loaded by now.
        if watching.ident is None:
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
    return status


def _set_when_input_closes(event: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    event.set()


def _send(**message: Any) -> None:
    print(json.dumps(message), flush=True)


if __name__ == "__main__":
    sys.exit(main())
