"""The classes and colours of the printed map, as the engine chose them."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, Mapping, Sequence

from qgis.core import QgsMapLayer

from ..locale_numbers import written

LEGENDS = "geokrige/legends"
"""A layer's custom property: the engine's `legends`, as JSON."""


@dataclass(frozen=True)
class Legend:
    name: str
    """Of its band or field."""
    title: str
    units: str | None
    levels: Sequence[float] | None
    """None for classes, whose codes count from 1."""
    colors: Sequence[str]
    labels: Sequence[str]

    @property
    def local_labels(self) -> Sequence[str]:
        """Each has the unit, since a saved style keeps no heading."""
        if not self.levels:
            return self.labels
        ends = [written(level) for level in self.levels]
        unit = f" {self.units}" if self.units else ""
        inner = [f"{low} to {high}{unit}" for low, high in zip(ends, ends[1:])]
        return [f"under {ends[0]}{unit}", *inner, f"{ends[-1]}{unit} or more"]


def keep_legends(layer: QgsMapLayer, result: Mapping[str, Any]) -> None:
    layer.setCustomProperty(LEGENDS, json.dumps(result.get("legends", [])))


def legends_of(layer: QgsMapLayer) -> list[Legend]:
    stored = json.loads(layer.customProperty(LEGENDS) or "[]")
    return [Legend(*(legend[name] for name in Legend.__dataclass_fields__)) for legend in stored]


def owner_of(variable: str, legends: Sequence[Legend]) -> Legend | None:
    """Of several values, the one that a band is named after."""
    if len(legends) == 1:
        return legends[0]
    fitting = [legend for legend in legends if f"{variable}_".startswith(f"{legend.name}_")]
    return max(fitting, key=lambda legend: len(legend.name), default=None)
