"""A print layout with a page for each map: title, map, legend, scale bar, north and verdict."""

from __future__ import annotations

from itertools import count
from typing import Any, Sequence

from qgis import utils
from qgis.core import (
    QgsLayoutItem,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemPage,
    QgsLayoutItemPicture,
    QgsLayoutItemScaleBar,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapLayer,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsScaleBarSettings,
    QgsUnitTypes,
)
from qgis.PyQt.QtGui import QFont

from .raster_styles import WORDS, copy_heading

MOST_PAGES = 24
# In millimetres.
_A4 = 210, 297
_MARGIN = 12
_TITLE = 14
_FOOT = 32
_SIDE = 56
_MAP_MARGIN = 1.06
_NORTH = ":/images/north_arrows/layout_default_north_arrow.svg"


def add_layout(
    maps: Sequence[QgsRasterLayer], samples: QgsMapLayer | None, title: str, verdict: str, project: QgsProject
) -> None:
    layout = QgsPrintLayout(project)
    manager = project.layoutManager()
    names = (title + f" ({number})" * (number > 1) for number in count(1))
    layout.setName(next(name for name in names if manager.layoutByName(name) is None))
    for number, layer in enumerate(maps[:MOST_PAGES]):
        heading = ": ".join(filter(None, [title, layer.customProperty(WORDS)]))
        _Page(layout, number, layer).fill(heading, samples, verdict)
    manager.addLayout(layout)
    if utils.iface:
        utils.iface.openLayoutDesigner(layout)


class _Page:
    def __init__(self, layout: QgsPrintLayout, number: int, layer: QgsRasterLayer) -> None:
        self._layout = layout
        self._number = number
        self._layer = layer
        is_tall = layer.extent().height() > 1.3 * layer.extent().width()
        self._width, self._height = _A4 if is_tall else _A4[::-1]
        page = QgsLayoutItemPage(layout)
        page.setPageSize(QgsLayoutSize(self._width, self._height))
        layout.pageCollection().addPage(page)

    def fill(self, title: str, samples: QgsMapLayer | None, verdict: str) -> None:
        across = self._width - 2 * _MARGIN
        top = _MARGIN + _TITLE
        foot = self._height - _MARGIN - _FOOT
        side = self._width - _MARGIN - _SIDE
        layers = [self._layer] if samples is None else [samples, self._layer]
        self._label(title, 18, _MARGIN, _TITLE)
        frame = self._placed(QgsLayoutItemMap(self._layout), _MARGIN, top, across - _SIDE, foot - top)
        frame.setCrs(self._layer.crs())
        frame.setLayers(layers)
        frame.setKeepLayerSet(True)
        frame.setFrameEnabled(True)
        frame.zoomToExtent(self._layer.extent().scaled(_MAP_MARGIN))
        self._legend(frame, layers, side + 3, top)
        self._scale_bar(frame, foot + 2)
        north = self._placed(QgsLayoutItemPicture(self._layout), side - 10, foot + 2, 10, 12)
        north.setPicturePath(_NORTH)
        north.setLinkedMap(frame)
        self._label(verdict, 9, foot + 16, _FOOT - 16)

    def _placed(self, item: QgsLayoutItem, left: float, top: float, width: float = 0, height: float = 0) -> Any:
        self._layout.addLayoutItem(item)
        if width:
            item.attemptResize(QgsLayoutSize(width, height))
        item.attemptMove(QgsLayoutPoint(left, top), page=self._number)
        return item

    def _label(self, text: str, points: int, top: float, height: float) -> None:
        label = self._placed(QgsLayoutItemLabel(self._layout), _MARGIN, top, self._width - 2 * _MARGIN, height)
        label.setText(_inert(text))
        label.setFont(QFont(QFont().family(), points))

    def _legend(self, frame: QgsLayoutItemMap, layers: Sequence[QgsMapLayer], left: float, top: float) -> None:
        legend = QgsLayoutItemLegend(self._layout)
        legend.setLinkedMap(frame)
        legend.setAutoUpdateModel(False)
        tree = legend.model().rootGroup()
        tree.removeAllChildren()
        for layer in reversed(layers):
            node = tree.addLayer(layer)
            if layer is self._layer:
                QgsLegendRenderer.setNodeLegendStyle(node, QgsLegendStyle.Style.Hidden)
                copy_heading(layer, node, _inert)
                legend.model().refreshLayerLegend(node)
            else:
                node.setCustomProperty("legend/title-label", "Samples")
                legend.model().refreshLayerLegend(node)
        legend.setStyleFont(QgsLegendStyle.Style.SymbolLabel, QFont(QFont().family(), 9))
        self._placed(legend, left, top)

    def _scale_bar(self, frame: QgsLayoutItemMap, top: float) -> None:
        bar = QgsLayoutItemScaleBar(self._layout)
        bar.setLinkedMap(frame)
        bar.applyDefaultSettings()
        bar.applyDefaultSize(
            bar.guessUnits() if frame.crs().isValid() else QgsUnitTypes.DistanceUnit.DistanceUnknownUnit
        )
        bar.setNumberOfSegmentsLeft(0)
        bar.setNumberOfSegments(2)
        bar.setSegmentSizeMode(QgsScaleBarSettings.SegmentSizeMode.SegmentSizeFitWidth)
        bar.setMinimumBarWidth(30)
        bar.setMaximumBarWidth(80)
        self._placed(bar, _MARGIN, top)


def _inert(text: str) -> str:
    """A layout would run what stands between [% and %]."""
    return text.replace("[%", "[\N{ZERO WIDTH SPACE}%")
