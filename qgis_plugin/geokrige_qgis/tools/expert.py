"""The tool that hides nothing. It has the parameters of all the tools that hide some, and does the task of any."""

from __future__ import annotations

from dataclasses import replace

from qgis.core import QgsProcessing

from ..algorithm import EngineAlgorithm
from ..job import Given
from ..parameters.destinations import Destination, FeatureOutput, FileOutput, RasterOutput
from ..parameters.values import Choice, Parameter, Switch
from . import kriging, simulation, study, zones
from .description import EXPERT_TITLE, SETUP, Tool

_BY_ID = {tool.id: tool for module in (kriging, study, simulation, zones) for tool in module.TOOLS}
# Scripts hold positions in this list, so add to its end only.
_TASKS = [
    _BY_ID[name]
    for name in (
        *("krige", "krige_points", "krige_polygons", "fit_model", "validate", "variogram", "compare"),
        *("simulate", "simulate_points", "simulate_polygons", "design_additions", "zones"),
    )
]
_TASK = Choice(
    "TASK",
    "Task",
    "The tool whose work is to be done. A parameter that it has no use for is refused.",
    advanced=False,
    choices={task.id: task.title for task in _TASKS},
)
_MAIN = ("TASK", "INPUT", "FIELD", "POINTS", "POLYGONS", "TEMPLATE", "CELL_SIZE")
_RASTER = RasterOutput("OUTPUT_RASTER", "Raster", "For a task that makes one.", optional=True)
_FEATURES = FeatureOutput(
    "OUTPUT_FEATURES",
    "Points or polygons",
    "For a task that makes them.",
    optional=True,
    geometry=QgsProcessing.SourceType.TypeVectorAnyGeometry,
)
_MODEL = FileOutput("OUTPUT_MODEL", "Model file", "From fit_model.", optional=True, filter="Model files (*.json)")
_TABLE = FileOutput("OUTPUT_TABLE", "Table", "From variogram or compare.", optional=True, filter="CSV files (*.csv)")


def _destination(output: Parameter) -> Parameter:
    """The one of its kind, since a task's OUTPUT may be of any."""
    return next(
        shared
        for shared in (_RASTER, _FEATURES, _MODEL, _TABLE)
        if type(shared) is type(output) and getattr(shared, "filter", "") == getattr(output, "filter", "")
    )


def _every_parameter() -> list[Parameter]:
    found: dict[str, Parameter] = {}
    for member in (parameter for task in _TASKS for parameter in task.parameters):
        own = _destination(member) if member.id == "OUTPUT" else member
        own = replace(own, ticked=False) if isinstance(own, Switch) else own
        found.setdefault(own.id, replace(own, optional=True, advanced=own.id not in _MAIN))
    outputs = [replace(parameter, advanced=False) for parameter in found.values() if isinstance(parameter, Destination)]
    inputs = [parameter for parameter in found.values() if not isinstance(parameter, Destination)]
    return [_TASK, *inputs, *outputs]


TOOL = Tool(
    "expert",
    EXPERT_TITLE,
    "",
    "Does the task of another tool, and shows the options that it hides.\n\n"
    "Choose the task, and fill in what that tool would ask for. Outputs that the task does not make stay empty.",
    _every_parameter(),
    list({figure.id: figure for task in reversed(_TASKS) for figure in task.figures}.values()),
    group=SETUP,
    topic="qgis_scripts",
)


class ExpertAlgorithm(EngineAlgorithm):
    def task(self, given: Given) -> Tool:
        task = _TASKS[given.read("Enum", _TASK.id)]
        offered = {parameter.id: parameter for parameter in TOOL.parameters}
        parameters = []
        for wanted in task.parameters:
            own = offered[_destination(wanted).id if wanted.id == "OUTPUT" else wanted.id]
            if not (wanted.optional or given.is_given(own.id)):
                raise own.refusal(f"must be given for the task “{task.title}”")
            parameters.append(replace(wanted, id=own.id, option=wanted.sets, label=own.label, advanced=own.advanced))
        used = {_TASK.id, *(parameter.id for parameter in parameters)}
        for option in TOOL.parameters:
            if option.id not in used and option.is_set(given):
                raise option.refusal(f"has no part in the task “{task.title}”. Clear it, or choose another task")
        return replace(task, parameters=parameters, main="")
