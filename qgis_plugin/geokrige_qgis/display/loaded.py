"""Files that the project has open as layers. Left alone, such a layer goes on showing what its file used to hold."""

from __future__ import annotations

import glob
import os
import shutil
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator, Sequence
from uuid import uuid4

from qgis import utils
from qgis.core import QgsDataProvider, QgsMapLayer, QgsProject, QgsProviderRegistry, QgsRasterLayer

BAND = "geokrige/band"
"""A layer's custom property: the name of the band that it shows, whose number may change from run to run."""
# Left beside a new file, an old one's statistics, overviews and indexes would show the old result.
_RASTER_SIDECARS = (".aux.xml", ".ovr", ".msk")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")


@dataclass(frozen=True)
class Source:
    """Where a layer comes from, in a form that is safe in any thread."""

    layer_id: str
    layer_name: str
    path: Path
    table: str | None
    is_edited: bool

    def is_in(self, path: Path, table: str | None = None) -> bool:
        same_table = not table or not self.table or table.lower() == self.table.lower()
        return same_table and os.path.exists(path) and os.path.exists(self.path) and path.samefile(self.path)


def source_of(layer: QgsMapLayer) -> Source | None:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    if not parts.get("path"):
        return None
    path = Path(parts["path"])
    table = parts.get("layerName") or None
    if not table and path.suffix.lower() == ".gpkg" and layer.isValid():
        # Unnamed, it is the first, or the one at a given place.
        tables = QgsProviderRegistry.instance().providerMetadata(layer.providerType()).querySublayers(str(path))
        table = next((table.name() for table in tables if table.layerNumber() == (parts.get("layerId") or 0)), None)
    return Source(layer.id(), layer.name(), path, table, layer.isEditable())


def sources_in(project: QgsProject | None) -> list[Source]:
    layers = project.mapLayers().values() if project else []
    return [source for layer in layers if (source := source_of(layer))]


def band_names(layer: QgsRasterLayer) -> list[str]:
    """QGIS calls them "Band 1: prediction"."""
    return [layer.bandName(number).partition(": ")[2] for number in range(1, layer.bandCount() + 1)]


@contextmanager
def released(layers: Sequence[QgsMapLayer]) -> Iterator[None]:
    """The layers let go of their files, which Windows could not otherwise replace, and then read them afresh."""
    if utils.iface:
        utils.iface.mapCanvas().waitWhileRendering()
    sources = [layer.source() for layer in layers]
    for layer in layers:
        if isinstance(layer, QgsRasterLayer) and layer.isValid() and len(shown := layer.renderer().usesBands()) == 1:
            layer.setCustomProperty(BAND, dict(enumerate(band_names(layer), 1)).get(shown[0], ""))
        _point_at(layer, "")
    try:
        yield
    finally:
        for layer, source in zip(layers, sources):
            _point_at(layer, source)
            if not layer.isValid():
                # Its filter may name a field that has gone.
                _point_at(layer, source.partition("|subset=")[0])
            layer.reload()
            layer.triggerRepaint()


def _point_at(layer: QgsMapLayer, source: str) -> None:
    layer.setDataSource(source, layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions())


@contextmanager
def staged_beside(written: Path, target: Path) -> Iterator[Path]:
    """A copy of a file and its companions on the target's disk, from where they can take its place at once."""
    folder = target.with_name(f".geokrige.{uuid4().hex[:8]}.partial")
    try:
        folder.mkdir()
        for part in written.parent.glob(glob.escape(written.stem) + ".*"):
            shutil.copyfile(part, folder / (target.stem + part.name[len(written.stem) :]))
        yield folder / target.name
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def replace_file(staged: Path, target: Path) -> None:
    """With its companions. If one of the old files cannot be moved, they all stay."""
    if target.suffix.lower() == ".shp":
        companions = [target.with_suffix(part) for part in _SHAPEFILE_PARTS]
    else:
        companions = [target.with_name(target.name + sidecar) for sidecar in _RASTER_SIDECARS]
    new = list(staged.parent.iterdir())
    set_aside = []
    try:
        for old in filter(os.path.exists, [target, *companions]):
            set_aside.append((old.replace(staged.with_name(f"{old.name}.old")), old))
        for part in new:
            part.replace(target.with_name(part.name))
    except OSError:
        for saved, old in set_aside:
            with suppress(OSError):
                saved.replace(old)
        raise
