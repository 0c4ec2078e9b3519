"""The panel's engine: one process that stays, so that an adjusted model is scored without starting or reading again."""

from __future__ import annotations

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any, Collection, Mapping

from qgis.core import (
    QgsApplication,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsTask,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import QObject, QProcess, QProcessEnvironment, pyqtSignal

from ..engine.calls import BRIDGE, Listener
from ..engine.child_process import clean_environment
from ..engine.exports import Header
from ..engine.location import engine_python
from ..job import Export

_COPY = "samples.gpkg"
_MILLISECONDS_TO_DIE = 1000


class _Copying(QgsTask):
    def __init__(self, layer: QgsVectorLayer, left_out: Collection[int], folder: Path) -> None:
        super().__init__(f"GeoKrige: reading {layer.name()}")
        self.export = Export(str(folder / _COPY), layer.name())
        self.failure = "Cancelled."
        self.feedback = QgsProcessingFeedback()
        # Taken in the main thread, and safe to read in another.
        self._header = Header.of(layer)
        self._snapshot = QgsVectorLayerFeatureSource(layer)
        self._left_out = set(left_out)

    def run(self) -> bool:
        try:
            features = (feature for feature in self._snapshot.getFeatures() if feature.id() not in self._left_out)
            self._header.write(Path(self.export.path), features, self.feedback)
        except QgsProcessingException as error:
            self.failure = str(error)
            return False
        return True

    def cancel(self) -> None:
        self.feedback.cancel()
        super().cancel()


class Session(QObject):
    """One request at a time is with the engine. Of those made meanwhile, only the last is sent."""

    fitted = pyqtSignal(dict)
    scored = pyqtSignal(dict)
    failed = pyqtSignal(str)
    ended = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.exports: list[Export] = []
        self._process: QProcess | None = None
        self._listener: Listener | None = None
        self._copyings: list[_Copying] = []
        self._folder: Path | None = None
        self._sent: Mapping[str, Any] | None = None
        self._waiting: Mapping[str, Any] | None = None

    def fit(self, layer: QgsVectorLayer, left_out: Collection[int], options: Mapping[str, Any]) -> None:
        self.forget()
        try:
            # First, so that it loads its libraries while the layer is copied.
            self._start()
        except QgsProcessingException as error:
            self.failed.emit(str(error))
            return
        self._folder = folder = Path(tempfile.mkdtemp(prefix="geokrige-", dir=QgsProcessingUtils.tempFolder()))
        copying = _Copying(layer, left_out, folder)

        def finished(succeeded: bool) -> None:
            self._copyings.remove(copying)
            if folder != self._folder:
                shutil.rmtree(folder, ignore_errors=True)
            elif succeeded:
                self.exports = [copying.export]
                self._ask({"command": "tune", "argument": copying.export.path, "options": options})
            else:
                self.failed.emit(copying.failure)

        copying.taskCompleted.connect(lambda: finished(True))
        copying.taskTerminated.connect(lambda: finished(False))
        self._copyings.append(copying)
        QgsApplication.taskManager().addTask(copying)

    def score(self, numbers: Mapping[str, float]) -> None:
        self._ask({"numbers": dict(numbers)})

    def forget(self) -> None:
        """No answer about the last survey will come after this."""
        if self._sent:
            self._stop()
        self._waiting = None
        folder, self._folder = self._folder, None
        if folder and not self._copyings:
            shutil.rmtree(folder, ignore_errors=True)
        for copying in list(self._copyings):
            copying.feedback.cancel()

    def close(self) -> None:
        self._stop()
        self.forget()
        self.ended.emit()

    def _start(self) -> None:
        if self._process:
            return
        python = engine_python()
        environment = QProcessEnvironment()
        for name, value in clean_environment().items():
            environment.insert(name, value)
        self._listener = Listener(python, QgsProcessingFeedback())
        self._process = process = QProcess(self)
        process.setProcessEnvironment(environment)
        process.setWorkingDirectory(QgsProcessingUtils.tempFolder())
        process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
        process.readyRead.connect(self._read)
        process.finished.connect(self._ended)
        process.errorOccurred.connect(self._ended)
        process.start(str(python), list(BRIDGE))

    def _stop(self) -> None:
        process, self._process = self._process, None
        self._sent = None
        if process:
            process.blockSignals(True)
            process.kill()
            process.waitForFinished(_MILLISECONDS_TO_DIE)
            process.deleteLater()

    def _ask(self, request: Mapping[str, Any]) -> None:
        if self._sent:
            self._waiting = request
        elif self._process:
            self._sent = request
            self._process.write(json.dumps(request).encode() + b"\n")

    def _read(self) -> None:
        while self._process and self._listener and self._process.canReadLine():
            try:
                self._listener.hear(bytes(self._process.readLine()).decode(errors="replace").rstrip())
            except QgsProcessingException as error:
                self.close()
                self.failed.emit(str(error))
            if self._listener.outcome:
                outcome, self._listener.outcome = self._listener.outcome, {}
                self._answered(outcome)

    def _answered(self, outcome: Mapping[str, Any]) -> None:
        request, self._sent = self._sent or {}, None
        if self._waiting:
            waiting, self._waiting = self._waiting, None
            self._ask(waiting)
        elif "error" in outcome:
            self.failed.emit(outcome["error"])
        else:
            (self.scored if "numbers" in request else self.fitted).emit(outcome["result"])

    def _ended(self, *_: object) -> None:
        self._read()
        if self._process and self._listener:
            message = "\n".join([self._listener.why_it_ended(self._process.exitCode()), *self._listener.last_words(1)])
            self.close()
            self.failed.emit(message)
