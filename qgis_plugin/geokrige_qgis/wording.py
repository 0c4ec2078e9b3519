"""The engine's sentences, fitted to QGIS: layers by their names, features by their ids, flags by their labels."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Sequence

from .job import Export, Job
from .parameters.table import LEFT_OUT
from .parameters.values import Parameter

_OTHER_TOOLS = {"at": "the tool “Krige at points”", "blocks": "the tool “Krige polygon averages”"}


def reworded(text: str, job: Job, parameters: Sequence[Parameter]) -> str:
    exports = {f"'{Path(each.path).name}'": each for each in job.exports.values()}
    # Validation lists its outliers without naming their layer.
    scored = job.exports.get("HOLDOUT") or job.exports.get("INPUT")

    def replacement(match: re.Match[str]) -> str:
        if match["file"] is None:
            return f"worst at {_features(match['worst'], scored)}"
        export = exports[match["file"]]
        return (f"{_features(match['rows'], export)} of " if match["rows"] else "") + f"'{export.layer_name}'"

    hints = [_hint(flag, parameters) for flag in dict.fromkeys(re.findall(r"(?<![\w'-])--[a-z][a-z-]*", text))]
    if exports:
        files = "|".join(map(re.escape, exports))
        # A summary's lines are wrapped, so any space may be a line break.
        rows = r"\d+(?:,\s+\d+)*"
        pattern = rf"(?:feature\s+(?P<rows>{rows})\s+of\s+)?(?P<file>{files})|worst\s+at\s+feature\s+(?P<worst>{rows})"
        text = re.sub(pattern, replacement, text)
    return "\n".join([text, *filter(None, hints)])


def with_columns_kept(text: str) -> str:
    """The log is HTML, in which a run of ordinary spaces shrinks to one."""
    return re.sub(" {2,}", lambda run: "\N{NO-BREAK SPACE}" * len(run[0]), text)


def _features(rows: str, export: Export | None) -> str:
    """The engine counts the rows that it was given, which after a selection is not how QGIS numbers them."""
    if export is None or export.feature_ids is None:
        return f"feature {rows}"
    return "feature id " + ", ".join(str(export.feature_ids[int(row) - 1]) for row in rows.split(","))


def _hint(flag: str, parameters: Sequence[Parameter]) -> str | None:
    option = flag[2:].replace("-", "_")
    if offered := [each for each in parameters if each.sets == option]:
        names = " or ".join(f"“{each.label}” ({each.id})" for each in offered)
        return f"In QGIS, {flag} is {names}{', under Advanced' if offered[0].advanced else ''}."
    if option in _OTHER_TOOLS:
        return f"In QGIS, {flag} is {_OTHER_TOOLS[option]}."
    return f"In QGIS there is no {flag}: {LEFT_OUT[option]}." if option in LEFT_OUT else None
