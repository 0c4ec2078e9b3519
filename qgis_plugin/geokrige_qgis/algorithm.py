"""Turns a tool's description into a Processing algorithm."""

from __future__ import annotations

import html
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Sequence

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingFeedback, QgsProcessingUtils
from qgis.PyQt.QtGui import QIcon

from .engine import call_engine
from .engine_location import PLUGIN_FOLDER, engine_python
from .figures import Figure
from .job import Given, Job
from .parameters.values import Parameter
from .wording import reworded, with_columns_kept


@dataclass(frozen=True)
class Tool:
    id: str
    title: str
    command: str
    """As on the command line."""
    help: str
    """Plain text, with an empty line between paragraphs."""
    parameters: Sequence[Parameter]
    figures: Sequence[Figure] = ()


class Algorithm(QgsProcessingAlgorithm):
    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(PLUGIN_FOLDER / "icon.svg")

    def tags(self) -> list[str]:
        return ["kriging", "interpolation", "geostatistics", "variogram"]


class EngineAlgorithm(Algorithm):
    def __init__(self, tool: Tool) -> None:
        super().__init__()
        self.tool = tool
        self._found: dict[str, Any] = {}

    def createInstance(self) -> QgsProcessingAlgorithm:
        return EngineAlgorithm(self.tool)

    def name(self) -> str:
        return self.tool.id

    def displayName(self) -> str:
        return self.tool.title

    def shortDescription(self) -> str:
        return self.tool.help.partition("\n")[0]

    def shortHelpString(self) -> str:
        paragraphs = [html.escape(each, quote=False) for each in self.tool.help.split("\n\n")]
        for each in self.tool.parameters:
            paragraphs.append(f"<b>{html.escape(each.label)}.</b> {html.escape(each.help, quote=False)}")
        # QGIS makes a paragraph of each line.
        return "\n".join(paragraphs)

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in self.tool.parameters:
            self.addParameter(parameter.definition())
        for figure in self.tool.figures:
            self.addOutput(figure.definition())

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        # Only this runs in the main thread. Looking for a layer clears the project's cache of variables, and from a
        # worker that crashes QGIS if the main thread is just filling it.
        given = Given(self, parameters, context)
        self._found = {each.id: each.look_up(given) for each in self.tool.parameters if given.is_given(each.id)}
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        # A source holds its file open, so it must not outlast the run.
        found, self._found = self._found, {}
        python = engine_python()
        with tempfile.TemporaryDirectory(prefix="geokrige-", dir=QgsProcessingUtils.tempFolder()) as folder:
            job = Job(self, parameters, context, found, feedback, Path(folder))
            for parameter in self.tool.parameters:
                parameter.add_to(job)
            job.protect_inputs()

            def reword(text: str) -> str:
                return reworded(text, job, self.tool.parameters)

            outcome = call_engine(python, job.request(self.tool.command), job.folder, feedback, reword)
            results = {parameter_id: deliver() for parameter_id, deliver in job.deliveries.items()}
        # QGIS lists the outputs itself, and some of the engine's are only passing copies.
        summary = reword(outcome["summary"].partition("\n\nWrote ")[0])
        feedback.pushConsoleInfo(with_columns_kept(summary))
        if failed := outcome["result"].get("failed"):
            feedback.reportError(f"{failed} of the jobs failed; the reasons are above.")
        feedback.setProgress(100)
        return {**results, **{figure.id: figure.value(outcome["result"]) for figure in self.tool.figures}}
