"""Parameters that say where results go. A result appears whole or not at all, and layers that show it follow."""

from __future__ import annotations

import os
import re
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsFeatureSink,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterRasterDestination,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from ..display.loaded import released, replace_file, staged_beside
from ..display.notices import report_names
from ..display.presenting import Presentation, Presenter, Style
from ..display.raster_styles import save_style
from ..engine.exports import PassingLayer
from ..job import Given, Job
from ..main_thread import in_main_thread
from .layers import POINTS
from .values import Parameter

_ENGINE_FORMATS = (".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".csv")
_GEOPACKAGE_TABLES = (
    r"(?i)ogr:dbname='(?P<path>.+\.gpkg)' table=\"(?P<table>.+?)\"(?: \((?P<geometry>\w+)\))?",
    r"(?i)(?P<path>.+\.gpkg)\|layername=(?P<table>.+)(?P<geometry>)",
)


@dataclass(frozen=True)
class Destination(Parameter):
    advanced: bool = False
    optional: bool = False
    style: Style | None = None
    layer_name: str = "{value}"
    """Of a temporary result. {value} is the field that was mapped."""
    on_request: bool = False
    """The dialog opens with it skipped."""

    def definition(self, *, hidden: bool = False) -> QgsProcessingParameterDefinition:
        definition = super().definition(hidden=hidden)
        definition.setCreateByDefault(not self.on_request)
        return definition

    def add_to(self, job: Job) -> None:
        if self.optional and not job.is_given(self.id):
            return
        if (path := self.value(job)) is not None:
            job.set(self.sets, path, self.label)

    def is_set(self, given: Given) -> bool:
        return not self._text(given).startswith(("TEMPORARY_OUTPUT", "memory:")) and bool(self._text(given))

    def _text(self, given: Given) -> str:
        target = given.parameters.get(self.id)
        if isinstance(target, QgsProcessingOutputLayerDefinition):
            target = target.sink
        if isinstance(target, QgsProperty):
            target = target.valueAsString(given.context.expressionContext())[0]
        return str(target or "")

    def _as_file(self, job: Job, named: str) -> str | None:
        if not named:
            return None
        path = _absolute(named)
        job.note_output(path)
        if not job.showing(path):
            job.deliveries[self.id] = lambda: self._loaded(job, named)
            return str(path)
        passing = job.new_file(path.stem, path.suffix)

        def deliver() -> str:
            try:
                with staged_beside(passing, path.resolve()) as staged:
                    self._rewrite(job, partial(replace_file, staged, path.resolve()), path)
            except OSError as error:
                raise self.refusal(
                    f"cannot replace '{path}' ({error.strerror}), which is untouched. Close any other program that has "
                    "it open, or choose another name"
                ) from None
            return _not_loaded_again(job, named)

        job.deliveries[self.id] = deliver
        return passing.name

    def _rewrite(self, job: Job, write: Callable[[], None], path: Path, table: str | None = None) -> None:
        """Write to a file that layers of the project show, and make them show the new result."""

        def swap() -> None:
            project = job.context.project()
            layers = [layer for source in job.showing(path, table) if (layer := project.mapLayer(source.layer_id))]
            with released(layers):
                write()
            if self.style:
                self._presentation(job, self.style).again(layers, project, job.feedback)

        in_main_thread(swap, job.feedback)

    def _loaded(self, job: Job, layer: str) -> str:
        if self.style and job.context.willLoadLayerOnCompletion(layer):
            details = job.context.layerToLoadOnCompletionDetails(layer)
            if details.name == self.label:
                details.name = self._title(job)
            details.setPostProcessor(Presenter(self._presentation(job, self.style), details.project))
        return layer

    def _title(self, job: Job) -> str:
        value = job.options.get("value", [])
        names = value if isinstance(value, list) else [value]
        return self.layer_name.format(value=names[0] if len(names) == 1 else "values")

    def _presentation(self, job: Job, style: Style) -> Presentation:
        _, samples = job.found.get("INPUT", (None, None))
        samples_id = samples.id() if samples is not None and samples.isSpatial() else None
        return Presentation(style, self._title(job), job.result, samples_id)


def _absolute(named: str) -> Path:
    """The engine runs in another folder."""
    return Path(os.path.abspath(os.path.expanduser(named)))


def _not_loaded_again(job: Job, layer: str) -> str:
    to_load = job.context.layersToLoadOnCompletion()
    job.context.setLayersToLoadOnCompletion({name: details for name, details in to_load.items() if name != layer})
    return layer


@dataclass(frozen=True)
class FileOutput(Destination):
    filter: str = ""

    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterFileDestination(self.id, self.label, self.filter, optional=self.optional)

    def value(self, job: Job) -> Any:
        return self._as_file(job, job.read("FileOutput", self.id))


class Report(FileOutput):
    def value(self, job: Job) -> Any:
        if path := job.read("FileOutput", self.id):
            report_names[path] = self._title(job)
        return self._as_file(job, path)


class RasterOutput(Destination):
    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterRasterDestination(self.id, self.label, optional=self.optional)

    def value(self, job: Job) -> Any:
        if path := job.read("OutputLayer", self.id):
            job.afterwards.append(lambda: save_style(_absolute(path), job.result))
        return self._as_file(job, path)

    def _presentation(self, job: Job, style: Style) -> Presentation:
        presentation = super()._presentation(job, style)
        if not (job.is_given("PRINT_LAYOUT") and job.read("Boolean", "PRINT_LAYOUT")):
            return presentation
        return replace(presentation, layout_title=job.read("String", "TITLE").strip() or presentation.title)


@dataclass(frozen=True)
class FeatureOutput(Destination):
    """What only QGIS can write, such as a memory layer or a GeoPackage that it has open, comes from a passing file."""

    geometry: Any = POINTS

    def widget(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterFeatureSink(self.id, self.label, self.geometry, optional=self.optional)

    def _presentation(self, job: Job, style: Style) -> Presentation:
        presentation = super()._presentation(job, style)
        if "blocks" not in job.options and not job.options.keys() & {"at_time", "at_depth"}:
            return presentation
        time = job.options.get("time")
        times = ["time", "date"] if time == "columns" else [time] if time else []
        return replace(presentation, split_by=[*times, *job.options.get("depth", [])])

    def value(self, job: Job) -> Any:
        target = job.parameters.get(self.id)
        appends = isinstance(target, QgsProcessingOutputLayerDefinition) and target.useRemapping()
        text = self._text(job)
        is_file = not re.match(r"\w{2,}:", text)
        passing = job.new_file(self.id.lower(), ".gpkg")
        named = next(filter(None, (re.match(pattern, text) for pattern in _GEOPACKAGE_TABLES)), None)
        if named and not appends:
            job.note_output(_absolute(named["path"]), named["table"])
            job.deliveries[self.id] = partial(self._into_geopackage, job, passing, **named.groupdict())
        elif is_file and text.lower().endswith(".gpkg") and _absolute(text).exists() and not appends:
            job.note_output(_absolute(text), _own_table(text))
            job.deliveries[self.id] = partial(self._into_geopackage, job, passing, text)
        elif is_file and text.lower().endswith(_ENGINE_FORMATS) and not appends:
            return self._as_file(job, job.read("OutputLayer", self.id))
        else:
            if table := re.match(r"ogr:dbname='(.+)' table=\"(.+?)\"", text):
                job.note_output(Path(table[1]), table[2])
            elif text and is_file:
                job.note_output(Path(text))
            job.deliveries[self.id] = partial(self._into_sink, job, passing)
        return passing.name

    def _into_geopackage(self, job: Job, passing: Path, path: str, table: str = "", geometry: str | None = None) -> str:
        """Its other layers stay, so the answer names ours."""
        file = _absolute(path)
        name = table or _own_table(path)
        layers = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(str(file))
        has_others = any(layer.name().lower() != name.lower() for layer in layers)

        def write() -> None:
            # QGIS shares an open file among layers, and with it a stale list of tables. It watches the file's date only
            # once it has had to open the file a second time.
            twins = [QgsVectorLayer(path, "any", "ogr") for _ in range(2)]
            twins.clear()
            with closing(PassingLayer(passing)) as result:
                if failure := result.save_as_table(file, name, geometry or "geom", job.context.transformContext()):
                    raise self.refusal(f"cannot be written to '{file}' ({failure}). Choose another place for it")

        if is_shown := bool(job.showing(file, name)):
            self._rewrite(job, write, file, name)
        else:
            write()
        source = f"{path}|layername={name}" if table or has_others else path
        target = job.parameters[self.id]
        if not is_shown and isinstance(target, QgsProcessingOutputLayerDefinition) and target.destinationProject:
            details = QgsProcessingContext.LayerDetails(
                target.destinationName or name, target.destinationProject, self.id, QgsProcessingUtils.LayerHint.Vector
            )
            job.context.addLayerToLoadOnCompletion(source, details)
        return self._loaded(job, source)

    def _into_sink(self, job: Job, passing: Path) -> str:
        destinations = []

        def write() -> None:
            with closing(PassingLayer(passing)) as result:
                sink, destination = job.read("Sink", self.id, result.fields, result.wkb_type, result.crs)
                if sink is None:
                    raise self.refusal("cannot be created. Choose another place for it")
                if not all(sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert) for feature in result.features()):
                    raise self.refusal(f"cannot be written ({sink.lastError()}). Save it as a GeoPackage file instead")
                sink.flushBuffer()
                destinations.append(str(destination))

        if job.showing(path := _absolute(self._text(job))) and path.is_file():
            self._rewrite(job, write, path)
            return _not_loaded_again(job, destinations[0])
        write()
        return self._loaded(job, destinations[0])


class Contours(FeatureOutput):
    def _presentation(self, job: Job, style: Style) -> Presentation:
        """The map gives the verdict."""
        result = {"legends": job.result.get("legends", [])}
        split_by = ["value", "time", "depth", "time_depth"]
        return replace(super()._presentation(job, style), result=result, split_by=split_by)


def _own_table(path: str) -> str:
    """As the engine names the layer of a new file. GeoPackage reserves these beginnings."""
    stem = Path(path).stem
    return stem if re.match(r"(?i)(?!gpkg|sqlite_|rtree_)\w", stem) else f"layer_{stem}"
