"""Turns a tool's description into a Processing algorithm."""

from __future__ import annotations

import html
import re
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtGui import QIcon

from .display.loaded import Source, sources_in
from .display.manual import help_page
from .display.wording import reworded, with_columns_kept
from .engine.calls import call_engine, working_folder
from .engine.location import PLUGIN_FOLDER, engine_python
from .job import Given, Job
from .tools.description import EXPERT_TITLE, SETUP, Tool


class Algorithm(QgsProcessingAlgorithm):
    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(PLUGIN_FOLDER / "icon.svg")

    def tags(self) -> list[str]:
        return ["krige", "kriging", "interpolation", "geostatistics", "variogram"]

    def helpUrl(self) -> str:
        return help_page(self.name(), self.displayName(), self.shortHelpString(), self.topic())

    def topic(self) -> str:
        """Its page in the manual."""
        return "qgis"

    def group(self) -> str:
        return SETUP

    def groupId(self) -> str:
        return re.sub(r"\W+", "_", self.group().lower())


class EngineAlgorithm(Algorithm):
    def __init__(self, tool: Tool) -> None:
        super().__init__()
        self.tool = tool
        self._found: dict[str, Any] = {}
        self._loaded: list[Source] = []

    def createInstance(self) -> QgsProcessingAlgorithm:
        return type(self)(self.tool)

    def name(self) -> str:
        return self.tool.id

    def displayName(self) -> str:
        return self.tool.title

    def group(self) -> str:
        return self.tool.group

    def topic(self) -> str:
        return self.tool.topic

    def shortDescription(self) -> str:
        return self.tool.help.partition("\n")[0]

    def shortHelpString(self) -> str:
        paragraphs = [html.escape(paragraph, quote=False) for paragraph in self.tool.help.split("\n\n")]
        for parameter in self.tool.shown:
            paragraphs.append(f"<b>{html.escape(parameter.label)}.</b> {html.escape(parameter.help, quote=False)}")
        if self.tool.hidden:
            paragraphs.append(f"More options are in the tool “{EXPERT_TITLE}”.")
        # QGIS makes a paragraph of each line.
        return "\n".join(paragraphs)

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in self.tool.shown:
            self.addParameter(parameter.definition())
        for parameter in self.tool.hidden:
            self.addParameter(parameter.definition(hidden=True))
        for figure in self.tool.figures:
            self.addOutput(figure.definition())

    def task(self, given: Given) -> Tool:
        """What this run is to do."""
        return self.tool

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        # Only this runs in the main thread. Looking for a layer clears the project's cache of variables, and from a
        # worker that crashes QGIS if the main thread is just filling it.
        given = Given(self, parameters, context)
        self._found = {
            parameter.id: parameter.look_up(given) for parameter in self.tool.parameters if given.is_given(parameter.id)
        }
        self._loaded = sources_in(context.project())
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        # A source holds its file open, so it must not outlast the run.
        found, self._found = self._found, {}
        python = engine_python()
        with working_folder() as folder:
            job = Job(self, parameters, context, found, feedback, folder, self._loaded)
            task = self.task(job)
            _fill(job, task)

            def reword(text: str) -> str:
                return reworded(text, task, job.exports.values())

            outcome = call_engine(python, job.request(task.command), folder, feedback, reword)
            job.result = outcome["result"]
            results = {parameter_id: deliver() for parameter_id, deliver in job.deliveries.items()}
            for step in job.afterwards:
                step()
        # QGIS lists the outputs itself, and some of the engine's are only passing copies.
        summary = reword(outcome["summary"].partition("\n\nWrote ")[0])
        feedback.pushConsoleInfo(with_columns_kept(summary))
        if (verdict := outcome["result"].get("verdict")) and verdict["level"] != "good":
            feedback.pushWarning(reword(" ".join([f"Verdict: {verdict['level']}.", *verdict["reasons"]])))
        if failed := outcome["result"].get("failed"):
            parts = "jobs" if task.command == "batch" else "fields"
            feedback.reportError(f"{failed} of the {parts} failed; the reasons are above.")
        feedback.setProgress(100)
        figures = {figure.id: figure.value(outcome["result"]) for figure in task.figures}
        return {**results, **dict.fromkeys(figure.id for figure in self.tool.figures), **figures}


def _fill(job: Job, task: Tool) -> None:
    needed = [parameter for parameter in task.parameters if parameter.id in task.needs.split()]
    if needed and not any(parameter.is_set(job) for parameter in needed):
        names = " or ".join(f"“{parameter.label}” ({parameter.id})" for parameter in needed)
        raise QgsProcessingException(f"This task needs {names}.")
    for parameter in task.parameters:
        parameter.add_to(job)
    job.options = {**task.presets, **job.options}
    job.check_outputs()
