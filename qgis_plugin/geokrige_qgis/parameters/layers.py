"""Parameters that hold layers, or that depend on one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsExpression,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterExpression,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..engine.exports import export_features, export_raster
from ..job import Given, Job
from .values import Field, Parameter

POINTS = QgsProcessing.SourceType.TypeVectorPoint
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
_LINES = QgsProcessing.SourceType.TypeVectorLine
LINES_OR_POLYGONS = (_LINES, POLYGONS)
_RASTERS = QgsProcessing.SourceType.TypeRaster
_UNREADABLE = "cannot be opened. Check the layer, or the name of its file"


def _outlines(is_optional: bool) -> list[Any]:
    """Closed lines and corners serve as polygons. A list that must hold a choice would start on the samples' points."""
    return [POLYGONS, _LINES, POINTS] if is_optional else [POLYGONS, _LINES]


class Condition(Parameter):
    """A QGIS expression. The `Features` that names it applies it, so the engine gets only the rows that meet it."""

    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterExpression(self.id, self.label, parentLayerParameterName="INPUT", optional=True)

    def value(self, job: Job) -> Any:
        return None

    def test(self, job: Job, source: QgsProcessingFeatureSource) -> Callable[[QgsFeature], bool] | None:
        if not job.is_given(self.id):
            return None
        # Parsed twice: the text alone for its errors, then inside a CASE for QGIS's own idea of what is true.
        text = job.read("String", self.id)
        if (plain := QgsExpression(text)).hasParserError():
            raise self.refusal(f"is not a valid expression ({plain.parserErrorString().strip()}). Correct it")
        for name in plain.referencedColumns() - {QgsFeatureRequest.ALL_ATTRIBUTES}:
            if source.fields().lookupField(name) < 0:
                raise self.refusal(f"names \"{name}\", which is no field. Put text in 'single quotes'")
        expression = QgsExpression(f"CASE WHEN ({text}\n) THEN 1 ELSE 0 END")
        scope = job.algorithm.createExpressionContext(job.parameters, job.context, source)
        scope.setFields(source.fields())
        expression.prepare(scope)

        def is_met(feature: QgsFeature) -> bool:
            scope.setFeature(feature)
            outcome = expression.evaluate(scope)
            if expression.hasEvalError():
                raise self.refusal(f"fails at feature id {feature.id()} ({expression.evalErrorString()}). Correct it")
            return bool(outcome)

        return is_met


@dataclass(frozen=True)
class Features(Parameter):
    geometry: Any = POINTS
    condition: Condition | None = None

    def widget(self) -> QgsProcessingParameterDefinition:
        kinds = list(self.geometry) if isinstance(self.geometry, tuple) else [self.geometry]
        kinds = _outlines(self.optional) if kinds == [POLYGONS] else kinds
        return QgsProcessingParameterFeatureSource(self.id, self.label, kinds, optional=self.optional)

    def look_up(self, given: Given) -> Any:
        source, named = given.read("Source", self.id), given.parameters[self.id]
        if isinstance(named, QgsProcessingFeatureSourceDefinition):
            name = named.source.valueAsString(given.context.expressionContext())[0]
            return source, QgsProcessingUtils.mapLayerFromString(name, given.context)
        return source, given.read("VectorLayer", self.id)

    def value(self, job: Job) -> Any:
        source, layer = job.found[self.id]
        if source is None:
            raise self.refusal(_UNREADABLE)
        job.note_input(layer)
        wanted = self.condition.test(job, source) if self.condition else None
        job.exports[self.id] = export_features(job, source, wanted)
        return job.exports[self.id].path


class FieldsOfLayer(Field):
    """Each becomes FIELD=LAYER."""

    def add_to(self, job: Job) -> None:
        if job.is_given(self.id) != job.is_given(self.layer):
            raise self.refusal(f"and the layer {self.layer} go together. Give both, or neither")
        super().add_to(job)

    def value(self, job: Job) -> Any:
        return [f"{name}={job.exports[self.layer].path}" for name in super().value(job)]


class ExportedFeatures(Features):
    """A layer that a `FieldsOfLayer` after it passes on."""

    def value(self, job: Job) -> Any:
        super().value(job)
        return None


class RasterOrPolygons(Parameter):
    def widget(self) -> QgsProcessingParameterDefinition:
        kinds = [_RASTERS, *_outlines(self.optional)]
        return QgsProcessingParameterMapLayer(self.id, self.label, optional=self.optional, types=kinds)

    def look_up(self, given: Given) -> Any:
        return given.read("Layer", self.id)

    def value(self, job: Job) -> Any:
        layer = job.found[self.id]
        if not isinstance(layer, (QgsRasterLayer, QgsVectorLayer)) or not layer.isValid():
            raise self.refusal(_UNREADABLE)
        job.note_input(layer)
        if isinstance(layer, QgsRasterLayer):
            job.exports[self.id] = export_raster(job, layer)
        else:
            job.exports[self.id] = export_features(job, QgsProcessingFeatureSource(layer, job.context))
        return job.exports[self.id].path


class NamedRasters(Parameter):
    """Each becomes NAME=RASTER. The name is the layer's, by which a model file will ask for it again."""

    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterMultipleLayers(self.id, self.label, _RASTERS, optional=self.optional)

    def look_up(self, given: Given) -> Any:
        return given.read("LayerList", self.id)

    def value(self, job: Job) -> Any:
        given, layers = job.parameters[self.id], job.found[self.id]
        # QGIS leaves out a layer that it cannot open, which would change the model unnoticed.
        expected = len(given) if isinstance(given, list) else 1
        if len(layers) < expected or not all(isinstance(layer, QgsRasterLayer) and layer.isValid() for layer in layers):
            raise self.refusal("holds a layer that cannot be opened as a raster. Check each one")
        named: dict[str, str] = {}
        for layer in layers:
            name = layer.name().replace("=", "_").strip() or "raster"
            # In a model, the results of earlier steps all have one name.
            while name in named:
                name += "_"
            job.note_input(layer)
            job.exports[f"{self.id} {name}"] = export = export_raster(job, layer)
            named[name] = export.path
        return [f"{name}={path}" for name, path in named.items()]


class Extent(Parameter):
    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterExtent(self.id, self.label, optional=self.optional)

    def look_up(self, given: Given) -> Any:
        return given.read("Extent", self.id, self._engine_crs(given))

    def value(self, job: Job) -> Any:
        box = job.found[self.id]
        if box.isEmpty():
            raise self.refusal("has no area. Give xmin,xmax,ymin,ymax, or draw it on the map")
        return [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()]

    def _engine_crs(self, given: Given) -> QgsCoordinateReferenceSystem:
        """The engine reads an extent in the template's CRS, or else in the samples'."""
        template = given.read("Layer", "TEMPLATE") if given.is_given("TEMPLATE") else None
        if template is not None and template.crs().isValid():
            return template.crs()
        if given.is_given("CRS") or given.read("Boolean", "PLAIN_COORDINATES"):
            return given.read("Crs", "CRS")
        samples = given.read("Source", "INPUT") if given.is_given("INPUT") else None
        return QgsCoordinateReferenceSystem() if samples is None else samples.sourceCrs()
