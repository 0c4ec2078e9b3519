"""What QGIS's window says of a finished run."""

from __future__ import annotations

import html
from typing import Any, Mapping

from processing.core.ProcessingResults import resultsList
from qgis import utils
from qgis.core import Qgis

_LEVELS = {"good": Qgis.MessageLevel.Success, "weak": Qgis.MessageLevel.Warning, "none": Qgis.MessageLevel.Critical}
_SECONDS_FOR_GOOD_NEWS = 20

report_names: dict[str, str] = {}
"""By path, until the Results Viewer lists the report. Processing would call every one "Report"."""


def show_verdict(title: str, verdict: Mapping[str, Any]) -> None:
    """One that is not good stays until it is closed."""
    if utils.iface:
        text = html.escape(" ".join([f"Verdict: {verdict['level']}.", *verdict["reasons"]]), quote=False)
        seconds = _SECONDS_FOR_GOOD_NEWS * (verdict["level"] == "good")
        utils.iface.messageBar().pushMessage(html.escape(title, quote=False), text, _LEVELS[verdict["level"]], seconds)


def name_reports() -> None:
    """For the signal that a result was added."""
    unnamed = [result for result in resultsList.getResults()[-1:] if result.filename in report_names]
    for result in unnamed:
        result.name = report_names.pop(result.filename)
        resultsList.resultAdded.emit()
