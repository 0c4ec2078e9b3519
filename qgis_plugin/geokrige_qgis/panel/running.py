"""A tool that the panel runs in the background, with no dialog."""

from __future__ import annotations

from typing import Any, Callable, Mapping

from processing.gui.Postprocessing import handleAlgorithmResults
from processing.tools.dataobjects import createContext
from qgis.core import QgsApplication, QgsProcessingAlgRunnerTask, QgsProcessingFeedback


class _Errors(QgsProcessingFeedback):
    last = "Cancelled."

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.last = error


class BackgroundRun:
    """Keep it until `finished` has been called, with any error: the task owns none of its parts."""

    def __init__(self, tool_id: str, parameters: Mapping[str, Any], finished: Callable[[str | None], None]) -> None:
        self._algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geokrige:{tool_id}")
        self._errors = _Errors()
        self._context = createContext(self._errors)
        task = QgsProcessingAlgRunnerTask(self._algorithm, dict(parameters), self._context, self._errors)

        def conclude(succeeded: bool, results: Any) -> None:
            is_loaded = succeeded and handleAlgorithmResults(self._algorithm, self._context, self._errors)
            finished(None if is_loaded else self._errors.last)

        task.executed.connect(conclude)
        QgsApplication.taskManager().addTask(task)
