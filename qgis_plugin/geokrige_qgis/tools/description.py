"""The description of a tool: one command of the engine, the parameters that it takes, and those that it shows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Mapping, Sequence

from ..parameters.values import Parameter
from .figures import Figure

MAPS = "Make a map"
PLACES = "Predict for points and polygons"
CHECKS = "Check samples and models"
SIMULATION = "Simulate"
PLANS = "Plan and prescribe"
SETUP = "Setup and expert tools"
EXPERT_TITLE = "Any task, with every option"


@dataclass(frozen=True)
class Tool:
    id: str
    title: str
    command: str
    """As on the command line."""
    help: str
    """Plain text, with an empty line between paragraphs."""
    parameters: Sequence[Parameter]
    """In the order in which they make the request."""
    figures: Sequence[Figure] = ()
    group: str = MAPS
    topic: str = "prediction"
    """Its page in the manual."""
    main: str = ""
    """The ids in view, in order. With none, every parameter is, and says itself whether it is advanced."""
    advanced: str = ""
    """The ids under Advanced. All others are hidden: scripts may give them, and the expert tool shows them."""
    needs: str = ""
    """Ids of which one must be set."""
    presets: Mapping[str, Any] = field(default_factory=dict)
    """The engine's options that make this task what it is, unless a parameter sets them."""

    @property
    def shown(self) -> list[Parameter]:
        if not self.main:
            return list(self.parameters)
        by_id = {parameter.id: parameter for parameter in self.parameters}
        main = [replace(by_id[name], advanced=False) for name in self.main.split()]
        return [*main, *(replace(by_id[name], advanced=True) for name in self.advanced.split())]

    @property
    def hidden(self) -> list[Parameter]:
        shown = {parameter.id for parameter in self.shown}
        return [parameter for parameter in self.parameters if parameter.id not in shown]

    def changing(self, *others: Parameter, **changes: Mapping[str, Any]) -> list[Parameter]:
        """Its parameters, with `others` in place of those of their ids, and other labels and the like by id."""
        by_id = {parameter.id: parameter for parameter in (*self.parameters, *others)}
        return [replace(parameter, **changes.get(name, {})) for name, parameter in by_id.items()]
