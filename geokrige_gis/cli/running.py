"""Running one command, for the terminal and for QGIS alike."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import geokrige_gis as gk
from geokrige_gis.cli.commands import COMMANDS

DONE = 0
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def start_quickly() -> None:
    """For a process that runs one command, most of whose time goes on loading libraries."""
    # What they make lives to the end, so searching it for garbage is wasted, now and on the way out. `run` resumes.
    gc.disable()
    atexit.register(gc.freeze)
    # Jobs hold BLAS to one thread anyway, and its idle pools would spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def leave_at_once(status: object) -> None:
    """After a cancelled job has tidied up: Python would wait for any factorisation that its threads are still in."""
    if status == INTERRUPTED and any(thread.name.startswith("ThreadPoolExecutor") for thread in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(INTERRUPTED)


def run(
    command: str, argument: Any, options: Mapping[str, Any], on_warning: Callable[[str], None]
) -> tuple[int, "gk.Result | str"]:
    """The exit status, and the result or one plain message. Only a fault of the program itself is raised."""
    if threading.current_thread() is threading.main_thread():
        # Unwinding removes what is half written.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            function = getattr(gk, COMMANDS[command].function)
            if not gc.isenabled():
                gc.freeze()
                gc.enable()
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", gk.GeoKrigeWarning)
            warnings.showwarning = lambda message, *_, **__: on_warning(str(message))
            result = function(argument, **options)
    except (KeyboardInterrupt, gk.CancelledError):
        return INTERRUPTED, "Cancelled; nothing was written."
    except gk.GeoKrigeError as error:
        return BAD_INPUT if isinstance(error, gk.InputError) else FAILED, str(error)
    except MemoryError:
        return FAILED, "The computer ran out of memory. Close other programs, or use fewer --threads or a smaller job."
    return FAILED if getattr(result, "failed", 0) else DONE, result
