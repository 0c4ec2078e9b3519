"""The engine's sentences, fitted to QGIS: layers by their names, and parameters in place of flags."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Iterable

from ..engine.location import RUN_INSTALLER
from ..job import Export
from ..parameters.table import LEFT_OUT
from ..parameters.values import Choice, Parameter, Switch
from ..tools.description import EXPERT_TITLE, Tool

_OTHER_TOOLS = {"at": "“Predict at points”", "blocks": "“Predict polygon averages”"}
_FLAG = (
    r"(?P<verb>\b(?:Add|Give|[Uu]se)\s+)?(?<![\w'-])(?:--(?P<flag>[a-z][a-z-]*)|-o\b)"
    r"(?:(?P<gap>\s+)(?P<word>(?=[^-\s]|-\d)\S*[^\s.,;:)]))?"
)
_LINKING_WORDS = ("and", "for", "if", "or", "to", "with")
_COMMON_VALUES = ("all", "auto", "none")


def reworded(text: str, tool: Tool, exports: Iterable[Export], *, from_outside: bool = False) -> str:
    """`from_outside` is for a message that is not read in the tool's own dialog."""
    names = {f"'{Path(export.path).name}'": f"'{export.layer_name}'" for export in exports}
    notes = []

    def replacement(match: re.Match[str]) -> str:
        # A name in quotes is the user's own text.
        if match["quoted"]:
            return names.get(match[0], match[0])
        option = (match["flag"] or "output").replace("-", "_")
        word = match["word"] or ""
        verb = match["verb"] or ""
        rest = (match["gap"] or "") + names.get(word, word)
        parameter = _setting(option, word, tool)
        if parameter is None:
            # In a batch file, options go by the engine's names.
            if tool.command == "batch":
                return match[0]
            if option in LEFT_OUT:
                notes.append(f"In QGIS there is no --{match['flag']}: {LEFT_OUT[option]}.")
            return f"{verb}the tool {_OTHER_TOOLS[option]}{rest}" if option in _OTHER_TOOLS else match[0]
        notes.append(_whereabouts(parameter, tool, from_outside))
        if isinstance(parameter, Switch):
            return f"{verb}“{parameter.label}”{'' if parameter.when_on == word else rest}"
        is_value = _is_value(word, parameter) or (verb and word and word not in _LINKING_WORDS)
        opens_sentence = re.search(r"(^|[.:]\s+)$", match.string[: match.start()])
        if opens_sentence and not verb and isinstance(parameter, Choice) and word in parameter.choices:
            return f"Setting “{parameter.label}” to{rest}"
        return f"{verb}“{parameter.label}”{' =' if is_value else ''}{rest}"

    text = re.sub(rf"(?P<quoted>(?<!\w)'[^'\n]*'(?!\w))|{_FLAG}", replacement, text)
    if "No module named 'netCDF4'" in text:
        notes.append(f"The engine was installed without NetCDF. Tick that in {RUN_INSTALLER}.")
    return "\n".join([text, *filter(None, dict.fromkeys(notes))])


def with_columns_kept(text: str) -> str:
    """The log is HTML, in which a run of ordinary spaces shrinks to one."""
    return re.sub(" {2,}", lambda run: "\N{NO-BREAK SPACE}" * len(run[0]), text)


def _setting(option: str, word: str, tool: Tool) -> Parameter | None:
    """Of several parameters for one option: the switch for that very word, or else the first in view."""
    offered = [parameter for parameter in (*tool.shown, *tool.hidden) if parameter.sets == option]
    switches = [parameter for parameter in offered if isinstance(parameter, Switch)]
    exact = [switch for switch in switches if switch.when_on == word]
    return next(iter([*exact, *(parameter for parameter in offered if parameter not in switches), *switches]), None)


def _is_value(word: str, parameter: Parameter) -> bool:
    choices = parameter.choices if isinstance(parameter, Choice) else ()
    return bool(word) and (word in choices or word in _COMMON_VALUES or not word[0].islower() or ":" in word)


def _whereabouts(parameter: Parameter, tool: Tool, from_outside: bool) -> str:
    name = f"“{parameter.label}” ({parameter.id})"
    if parameter in tool.hidden:
        return f"{name} is in the tool “{EXPERT_TITLE}”."
    if from_outside:
        return f"{name} is in the tool “{tool.title}”."
    return f"{name} is under Advanced." if parameter.advanced else ""
