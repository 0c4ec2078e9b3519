"""Parameters that say where results go. The engine writes files itself, so they appear whole or not at all."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFields,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterRasterDestination,
    QgsProperty,
    QgsVectorLayer,
)

from ..job import Job
from ..styles import Style, Styler
from .layers import POINTS
from .values import Parameter

_ENGINE_FORMATS = (".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".csv")


@dataclass(frozen=True)
class Destination(Parameter):
    advanced: bool = False
    optional: bool = False
    style: Style | None = None
    layer_name: str = "{value}"
    """Of a temporary result. {value} is the field that was mapped."""

    def add_to(self, job: Job) -> None:
        if self.optional and not job.is_given(self.id):
            return
        if (path := self.value(job)) is not None:
            job.set(self.sets, path, self.label)

    def _as_file(self, job: Job, named: str) -> str | None:
        if not named:
            return None
        # The engine runs in another folder.
        path = os.path.abspath(os.path.expanduser(named))
        job.note_output(Path(path))
        job.deliveries[self.id] = lambda: self._styled(job, named)
        return path

    def _styled(self, job: Job, layer: str) -> str:
        if self.style and job.context.willLoadLayerOnCompletion(layer):
            details = job.context.layerToLoadOnCompletionDetails(layer)
            if details.name == self.label:
                details.name = self.layer_name.format(value=job.options.get("value", "values"))
            details.setPostProcessor(Styler(self.style, details.project))
        return layer


@dataclass(frozen=True)
class FileOutput(Destination):
    filter: str = ""

    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterFileDestination(self.id, self.label, self.filter, optional=self.optional)

    def value(self, job: Job) -> Any:
        return self._as_file(job, job.read("FileOutput", self.id))


class RasterOutput(Destination):
    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterRasterDestination(self.id, self.label, optional=self.optional)

    def value(self, job: Job) -> Any:
        return self._as_file(job, job.read("OutputLayer", self.id))


@dataclass(frozen=True)
class FeatureOutput(Destination):
    """What only QGIS can write, such as a memory layer or a database table, is copied from a passing file."""

    geometry: Any = POINTS

    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterFeatureSink(self.id, self.label, self.geometry, optional=self.optional)

    def value(self, job: Job) -> Any:
        target, appends = job.parameters.get(self.id), False
        if isinstance(target, QgsProcessingOutputLayerDefinition):
            target, appends = target.sink, target.useRemapping()
        if isinstance(target, QgsProperty):
            target = target.valueAsString(job.context.expressionContext())[0]
        text = str(target or "")
        names_provider = re.match(r"\w{2,}:", text)
        if text.lower().endswith(_ENGINE_FORMATS) and not (names_provider or appends):
            return self._as_file(job, job.read("OutputLayer", self.id))
        if table := re.match(r"ogr:dbname='(.+)' table=\"(.+?)\"", text):
            job.note_output(Path(table[1]), table[2])
        elif text and not names_provider:
            job.note_output(Path(text))
        passing = job.new_file(self.id.lower(), ".gpkg")
        job.deliveries[self.id] = lambda: self._styled(job, self._copied(job, passing))
        return passing.name

    def _copied(self, job: Job, path: Path) -> str:
        layer = QgsVectorLayer(str(path), "result", "ogr")
        # The passing file's own key is no part of the result.
        kept = [index for index in layer.attributeList() if index not in layer.primaryKeyAttributes()]
        fields = QgsFields()
        for index in kept:
            fields.append(layer.fields().at(index))
        sink, destination = job.read("Sink", self.id, fields, layer.wkbType(), layer.crs())
        if sink is None:
            raise self.refusal("cannot be created. Choose another place for it")
        for feature in layer.getFeatures():
            copy, values = QgsFeature(fields), feature.attributes()
            copy.setGeometry(feature.geometry())
            copy.setAttributes([values[index] for index in kept])
            if not sink.addFeature(copy):
                raise self.refusal(f"cannot be written ({sink.lastError()}). Save it as a GeoPackage file instead")
        sink.flushBuffer()
        return str(destination)
