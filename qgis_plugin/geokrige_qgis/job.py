"""One run of an algorithm: what QGIS gave, and the request for the engine that its parameters build."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, Mapping, Sequence

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
)

from .display.loaded import Source, source_of

ARGUMENT = "argument"
"""In place of an option's name: the command's one positional argument."""


@dataclass(frozen=True)
class Export:
    """A layer as the engine gets it."""

    path: str
    layer_name: str


@dataclass
class Given:
    """The parameters as QGIS passed them."""

    algorithm: QgsProcessingAlgorithm
    parameters: dict[str, Any]
    context: QgsProcessingContext

    def read(self, kind: str, parameter_id: str, *more: Any) -> Any:
        """A parameter through one of QGIS's `parameterAs...` methods."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, parameter_id, self.context, *more)

    def is_given(self, parameter_id: str) -> bool:
        value = self.parameters.get(parameter_id)
        if isinstance(value, str):
            return bool(value.strip())
        if isinstance(value, list):
            # The modeller stores an empty list of fields as [""], and a table its empty cell as null.
            return any(item not in ("", None, NULL) for item in value)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            # The batch dialog gives one with no name for an output that is skipped.
            return bool(value.sink.valueAsString(self.context.expressionContext())[0])
        # An empty widget may give a CRS that is not valid, or a null rectangle or QVariant.
        if isinstance(value, QgsCoordinateReferenceSystem):
            return bool(value.isValid())
        return value is not None and not (hasattr(value, "isNull") and value.isNull())


@dataclass
class Job(Given):
    found: dict[str, Any]
    """By parameter id: the answer of its `look_up`."""
    feedback: QgsProcessingFeedback
    folder: Path
    """The engine's working folder, removed after the run."""
    loaded: Sequence[Source]
    """The files that the project's layers came from when the run began."""
    options: dict[str, Any] = field(default_factory=dict)
    exports: dict[str, Export] = field(default_factory=dict)
    """By parameter id."""
    deliveries: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """By parameter id: what gives an output's value once the engine has finished."""
    afterwards: list[Callable[[], None]] = field(default_factory=list)
    """What else is to be done then."""
    result: Mapping[str, Any] = field(default_factory=dict)
    """The engine's answer, once it has finished."""
    _names: list[str] = field(default_factory=list)
    _labels: dict[str, str] = field(default_factory=dict)
    _inputs: list[Source] = field(default_factory=list)
    _outputs: list[tuple[Path, str | None]] = field(default_factory=list)

    def set(self, option: str, value: Any, label: str) -> None:
        """Several parameters may add to a list; otherwise only one may set an option."""
        if option in self.options and not isinstance(value, list):
            raise QgsProcessingException(f"“{self._labels[option]}” and “{label}” cannot both be set. Clear one.")
        self.options[option] = self.options.get(option, []) + value if isinstance(value, list) else value
        self._labels[option] = label

    def request(self, command: str) -> dict[str, Any]:
        options = {name: value for name, value in self.options.items() if name != ARGUMENT}
        # As everywhere in Processing, an output replaces an older file; the file dialog has asked.
        if self.algorithm.parameterDefinition("OVERWRITE") is None:
            options["overwrite"] = True
        return {"command": command, "argument": self.options.get(ARGUMENT), "options": options}

    def new_file(self, name: str, suffix: str) -> Path:
        """Named after its layer, since the engine's report shows the name."""
        stem = re.sub(r"\W+", "_", name).strip("_")[:40] or "layer"
        if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", stem):  # Windows reserves these.
            stem += "_"
        while stem.lower() in self._names:
            stem += "_"
        self._names.append(stem.lower())
        return self.folder / (stem + suffix)

    def showing(self, path: Path, table: str | None = None) -> list[Source]:
        return [source for source in self.loaded if source.is_in(path, table)]

    def note_input(self, layer: QgsMapLayer | None) -> None:
        if layer is not None and (source := source_of(layer)):
            self._inputs.append(source)

    def note_output(self, path: Path, table: str | None = None) -> None:
        self._outputs.append((path, table))

    def check_outputs(self) -> None:
        """The engine sees only copies, so it cannot tell that an output would replace the original."""
        for path, table in self._outputs:
            if any(source.is_in(path, table) for source in self._inputs):
                raise QgsProcessingException(
                    f"'{path}' is an input, and inputs are never replaced. Choose another name for the output."
                )
            if edited := [source.layer_name for source in self.showing(path, table) if source.is_edited]:
                raise QgsProcessingException(
                    f"The output would replace '{edited[0]}', which is being edited. Stop editing it, or choose "
                    "another name."
                )
            if not path.parent.is_dir():
                raise QgsProcessingException(
                    f"The folder '{path.parent}' does not exist. Create it, or write somewhere else."
                )
