"""One run of an algorithm: what QGIS gave, and the request for the engine that its parameters build."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, Sequence

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProviderRegistry,
)

ARGUMENT = "argument"
"""In place of an option's name: the command's one positional argument."""


@dataclass(frozen=True)
class Export:
    """A layer as the engine gets it."""

    path: str
    layer_name: str
    feature_ids: Sequence[int] | None = None
    """In the order written; None for a raster."""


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
            # The modeller stores an empty list of fields as [""].
            return any(each != "" for each in value)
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
    options: dict[str, Any] = field(default_factory=dict)
    exports: dict[str, Export] = field(default_factory=dict)
    """By parameter id."""
    deliveries: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """By parameter id: what gives an output's value once the engine has finished."""
    _labels: dict[str, str] = field(default_factory=dict)
    _inputs: list[tuple[Path, str | None]] = field(default_factory=list)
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
        while (self.folder / (stem + suffix)).exists():
            stem += "_"
        return self.folder / (stem + suffix)

    def note_input(self, layer: QgsMapLayer | None) -> None:
        if layer is None:
            return
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        if parts.get("path"):
            self._inputs.append((Path(parts["path"]), parts.get("layerName") or None))

    def note_output(self, path: Path, table: str | None = None) -> None:
        self._outputs.append((path, table))

    def protect_inputs(self) -> None:
        """The engine sees only copies, so it cannot tell that an output would replace the original."""
        for output, table in self._outputs:
            for source, source_table in self._inputs:
                same_table = not table or not source_table or table.lower() == source_table.lower()
                if same_table and output.exists() and source.exists() and output.samefile(source):
                    raise QgsProcessingException(
                        f"'{output}' is an input, and inputs are never replaced. Choose another name for the output."
                    )
