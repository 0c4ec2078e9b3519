"""Layers and windows belong to QGIS's main thread, and algorithms mostly run in another."""

from __future__ import annotations

from concurrent.futures import Future, wait
from typing import Any, Callable

from qgis.core import QgsFeedback
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from .engine.child_process import POLL_SECONDS, stop_if_cancelled


class _Porter(QObject):
    asked = pyqtSignal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.asked.connect(self._carry_out)

    @pyqtSlot(object, object)
    def _carry_out(self, function: Callable[[], Any], outcome: Future[Any]) -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(function())
            except Exception as error:
                outcome.set_exception(error)


# Made as the plugin loads, and so in the main thread.
_porter = _Porter()


def in_main_thread(function: Callable[[], Any], feedback: QgsFeedback) -> Any:
    """Cancel ends the wait, since a QGIS that is closing waits for its workers and answers none."""
    outcome: Future[Any] = Future()
    _porter.asked.emit(function, outcome)
    while not wait([outcome], POLL_SECONDS).done:
        if feedback.isCanceled() and outcome.cancel():
            stop_if_cancelled(feedback)
    return outcome.result()
