"""Telling, once in a process, that a kernel was not in numba's cache."""

import logging

from numba.core import event

logger = logging.getLogger(__name__)


class _FirstCompilation(event.Listener):
    _was_told = False

    def on_start(self, started: event.Event) -> None:
        if not self._was_told and started.data["dispatcher"].py_func.__module__.startswith("geokrige_gis."):
            self._was_told = True
            logger.info("Compiling the engine for this computer. This wait comes only once for each kind of job.")

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
