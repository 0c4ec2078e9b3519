"""Layers written out by QGIS, so that the engine gets what the user sees: selection, filter, edits and CRS."""

from __future__ import annotations

import os
from array import array
from typing import Callable

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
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
)
from qgis.PyQt.QtCore import Qt

from .child_process import stop_if_cancelled
from .job import Export, Job


def export_features(
    job: Job, source: QgsProcessingFeatureSource, wanted: Callable[[QgsFeature], bool] | None = None
) -> Export:
    name, fields, ids = source.sourceName(), _unlimited(source.fields()), array("q")
    path = job.new_file(name, ".gpkg")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", "features", "UTF-8"
    # A key of its own, since merged layers often repeat the values of a field called fid.
    own_names = [f"FID={_unused('row', fields)}", f"GEOMETRY_NAME={_unused('geom', fields)}"]
    options.layerOptions = [*own_names, "SPATIAL_INDEX=NO"]
    writer = QgsVectorFileWriter.create(
        str(path), fields, source.wkbType(), source.sourceCrs(), job.context.transformContext(), options
    )
    try:
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise _not_exported(name, writer.errorMessage())
        # The engine mends invalid polygons, and says so.
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
            stop_if_cancelled(job.feedback)
            if wanted is None or wanted(feature):
                if not writer.addFeature(feature):
                    raise _not_exported(name, writer.errorMessage())
                ids.append(feature.id())
    finally:
        # Only this closes the file.
        del writer
    if not ids:
        raise QgsProcessingException(f"No feature of '{name}' is left to use. Check its selection and any filter.")
    return Export(path.name, name, ids)


def export_raster(job: Job, layer: QgsRasterLayer) -> Export:
    """The file itself, unless QGIS knows something of the layer that the file does not."""
    provider = layer.dataProvider()
    nodata = {band: provider.userNoDataValues(band) for band in range(1, layer.bandCount() + 1)}
    if layer.providerType() == "wms" or not (layer.width() and layer.height()):
        raise QgsProcessingException(
            f"'{layer.name()}' is a picture from a map service, with no cells of its own. Choose a raster file."
        )
    if os.path.isfile(layer.source()) and layer.crs() == provider.crs() and not any(nodata.values()):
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
    while name in [each.lower() for each in fields.names()]:
        name += "_"
    return name


def _not_exported(name: str, reason: str) -> QgsProcessingException:
    return QgsProcessingException(
        f"'{name}' could not be copied for the engine ({reason}). Check that the temporary folder has room, and that "
        "no two fields differ only in letter case."
    )
