"""Layers on their way to and from the engine, which gets what the user sees: selection, filter, edits and CRS."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Iterable, Iterator

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSource,
    QgsFeedback,
    QgsField,
    QgsFields,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsRasterBlockFeedback,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterNuller,
    QgsRasterPipe,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QMetaType, Qt, QVariant

from ..job import Export, Job
from .child_process import stop_if_cancelled

FEATURE_ID = "_qgis_feature_id"
"""The engine takes this column for the rows' numbers, so its messages and its report give QGIS's own ids."""


def export_features(
    job: Job, source: QgsProcessingFeatureSource, wanted: Callable[[QgsFeature], bool] | None = None
) -> Export:
    path = job.new_file(source.sourceName(), ".gpkg")
    # The engine mends invalid polygons, and says so.
    features = source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    Header.of(source).write(path, filter(wanted, features) if wanted else features, job.feedback)
    return Export(path.name, source.sourceName())


@dataclass(frozen=True)
class Header:
    """What a layer is, apart from its features."""

    name: str
    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem

    @classmethod
    def of(cls, source: QgsFeatureSource) -> Header:
        return cls(source.sourceName(), source.fields(), source.wkbType(), source.sourceCrs())

    def write(self, path: Path, features: Iterable[QgsFeature], feedback: QgsFeedback) -> None:
        fields = _unlimited(self.fields)
        # Before 3.38 a field takes a QVariant's type, and in QGIS 4 only a QMetaType.
        kind = QMetaType.Type.LongLong if Qgis.QGIS_VERSION_INT >= 33800 else QVariant.LongLong
        fields.append(QgsField(FEATURE_ID, kind))
        options = _geopackage_options("features", fields, "row", "geom")
        options.layerOptions = [*options.layerOptions, "SPATIAL_INDEX=NO"]
        writer = QgsVectorFileWriter.create(
            str(path), fields, self.wkb_type, self.crs, QgsCoordinateTransformContext(), options
        )
        is_empty = True
        try:
            if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
                raise _not_exported(self.name, writer.errorMessage())
            for feature in features:
                stop_if_cancelled(feedback)
                feature.setAttributes([*feature.attributes(), feature.id()])
                if not writer.addFeature(feature):
                    raise _not_exported(self.name, writer.errorMessage())
                is_empty = False
        finally:
            # Only this closes the file.
            del writer
        if is_empty:
            raise QgsProcessingException(
                f"No feature of '{self.name}' is left to use. Check its selection and any filter."
            )


class PassingLayer:
    """A result that the engine wrote for QGIS to copy. Its file's own key is no part of it."""

    def __init__(self, path: Path) -> None:
        self._layer = QgsVectorLayer(str(path), "result", "ogr")
        self._kept = [index for index in self._layer.attributeList() if index not in self._layer.primaryKeyAttributes()]
        self.wkb_type = self._layer.wkbType()
        self.crs = self._layer.crs()
        self.fields = QgsFields()
        for index in self._kept:
            self.fields.append(self._layer.fields().at(index))

    def features(self) -> Iterator[QgsFeature]:
        for feature in self._layer.getFeatures():
            values = feature.attributes()
            copy = QgsFeature(self.fields)
            copy.setGeometry(feature.geometry())
            copy.setAttributes([values[index] for index in self._kept])
            yield copy

    def save_as_table(self, path: Path, table: str, geometry: str, context: QgsCoordinateTransformContext) -> str:
        """Returns the reason if it fails. Unlike a sink, it never replaces a file that it cannot open."""
        options = _geopackage_options(table, self.fields, "fid", geometry)
        options.attributes = self._kept
        if path.exists() and path.stat().st_size:
            options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
        status, reason, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(self._layer, str(path), context, options)
        return "" if status == QgsVectorFileWriter.WriterError.NoError else reason.strip() or "QGIS gives no reason"

    def close(self) -> None:
        sip.delete(self._layer)


def _geopackage_options(table: str, fields: QgsFields, key: str, geometry: str) -> Any:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    options.layerName = table
    options.fileEncoding = "UTF-8"
    # A key of its own, since merged layers often repeat the values of a field called fid.
    options.layerOptions = [f"FID={_unused(key, fields)}", f"GEOMETRY_NAME={_unused(geometry, fields)}"]
    return options


def export_raster(job: Job, layer: QgsRasterLayer) -> Export:
    """The file itself, unless QGIS knows something of the layer that the file does not."""
    provider = layer.dataProvider()
    nodata = {band: provider.userNoDataValues(band) for band in range(1, layer.bandCount() + 1)}
    if layer.providerType() == "wms" or not (layer.width() and layer.height()):
        raise QgsProcessingException(
            f"'{layer.name()}' is a picture from a map service, with no cells of its own. Choose a raster file."
        )
    # The installed engine may lack NetCDF.
    is_plain_file = os.path.isfile(layer.source()) and not layer.source().lower().endswith((".nc", ".nc4"))
    if is_plain_file and layer.crs() == provider.crs() and not any(nodata.values()):
        return Export(os.path.abspath(layer.source()), layer.name())
    path, pipe, nuller = job.new_file(layer.name(), ".tif"), QgsRasterPipe(), QgsRasterNuller()
    pipe.set(provider.clone())
    for band, ranges in nodata.items():
        nuller.setNoData(band, ranges)
    pipe.insert(1, nuller)
    blocks = QgsRasterBlockFeedback()
    job.feedback.canceled.connect(blocks.cancel, Qt.ConnectionType.DirectConnection)
    failure = QgsRasterFileWriter(str(path)).writeRaster(
        pipe, layer.width(), layer.height(), layer.extent(), layer.crs(), job.context.transformContext(), blocks
    )
    stop_if_cancelled(job.feedback)
    if failure != QgsRasterFileWriter.WriterError.NoError:
        raise _not_exported(layer.name(), "; ".join(blocks.errors()) or "QGIS could not write it")
    return Export(path.name, layer.name())


def _unlimited(fields: QgsFields) -> QgsFields:
    """The writer would round and cut values to each field's declared size, which the layer itself may not do."""
    copies = QgsFields()
    for field in fields:
        copy = QgsField(field)
        copy.setLength(0)
        copy.setPrecision(0)
        copies.append(copy)
    return copies


def _unused(name: str, fields: QgsFields) -> str:
    while name in [taken.lower() for taken in fields.names()]:
        name += "_"
    return name


def _not_exported(name: str, reason: str) -> QgsProcessingException:
    return QgsProcessingException(
        f"'{name}' could not be copied for the engine ({reason}). Check that the temporary folder has room, and that "
        "no two fields differ only in letter case."
    )
