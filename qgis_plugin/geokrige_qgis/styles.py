"""How results look when QGIS loads them."""

from __future__ import annotations

import math
import re
from typing import Callable, Sequence

from qgis.core import (
    QgsBasicNumericFormat,
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

Style = Callable[[QgsMapLayer, QgsProject], None]

# Spelled out, since a user's style library may lack them. Viridis and magma were made to be perceptually even.
_VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
_MAGMA_REVERSED = ("#fcfdbf", "#fec287", "#fb8761", "#e55064", "#b5367a", "#812581", "#4f127b", "#1c1044")
_BLUE_TO_RED = ("#0571b0", "#92c5de", "#f7f7f7", "#f4a582", "#ca0020")
_CLASSES = 5
_REASON_COLOURS = {
    "pass_end": "#0072b2",
    "stop": "#e69f00",
    "speed_change": "#009e73",
    "overlap": "#56b4e9",
    "impossible": "#cc79a7",
    "outlier": "#d55e00",
}
_CELLS_FOR_RANGE = 4_000_000


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Runs in the window's thread, after the algorithm."""

    def __init__(self, style: Style, project: QgsProject) -> None:
        super().__init__()
        self._style, self._project = style, project
        # QGIS keeps only the C++ half of this object alive.
        _stylers[:] = [each for each in _stylers if not sip.isdeleted(each)]
        _stylers.append(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        try:
            self._style(layer, self._project or context.project())
            layer.triggerRepaint()
        except Exception as error:
            feedback.pushWarning(f"The result is complete, but could not be styled ({error}).")


_stylers: list[Styler] = []


def prediction_and_error(layer: QgsRasterLayer, project: QgsProject) -> None:
    """The standard error is a second layer of the same file, just beneath the prediction."""
    _colour_band(layer, 1, _VIRIDIS)
    errors = QgsRasterLayer(layer.source(), f"{layer.name()}: standard error")
    _colour_band(errors, 2, _MAGMA_REVERSED)
    project.addMapLayer(errors, False)
    node = project.layerTreeRoot().findLayer(layer.id())
    group = project.layerTreeRoot() if node is None else node.parent()
    group.insertLayer(0 if node is None else group.children().index(node) + 1, errors)


def first_band(layer: QgsRasterLayer, project: QgsProject) -> None:
    _colour_band(layer, 1, _VIRIDIS)


def graduated_prediction(layer: QgsVectorLayer, project: QgsProject) -> None:
    column, low, high = _result_column(layer, "pred(iction)?")
    count = _CLASSES if high > low else 1
    breaks = [low + (high - low) * step / count for step in range(count)] + [high]
    decimals = _decimals(high - low)
    labels = [f"{breaks[step]:.{decimals}f} to {breaks[step + 1]:.{decimals}f}" for step in range(count)]
    _graduate(layer, column, breaks, labels, _VIRIDIS)


def graduated_z_score(layer: QgsVectorLayer, project: QgsProject) -> None:
    column, low, high = _result_column(layer, "z_score")
    labels = ["far below (z < −2)", "below", "as predicted (z within ±1)", "above", "far above (z > 2)"]
    _graduate(layer, column, [min(low, -3), -2, -1, 1, 2, max(high, 3)], labels, _BLUE_TO_RED)


def by_reason(layer: QgsVectorLayer, project: QgsProject) -> None:
    column = _result_name(layer, "reason")
    reasons = sorted(each for each in layer.uniqueValues(layer.fields().indexOf(column)) if each)

    def category(value: str, colour: str, size: str) -> QgsRendererCategory:
        symbol = QgsMarkerSymbol.createSimple({"color": colour, "outline_style": "no", "size": size})
        return QgsRendererCategory(value, symbol, value.replace("_", " ") or "kept")

    flagged = [category(each, _REASON_COLOURS.get(each, "#555555"), "2") for each in reasons]
    layer.setRenderer(QgsCategorizedSymbolRenderer(column, [*flagged, category("", "#c8c8c8", "1")]))


def _colour_band(layer: QgsRasterLayer, band: int, colours: Sequence[str]) -> None:
    statistics = layer.dataProvider().bandStatistics(band, sampleSize=_CELLS_FOR_RANGE)
    low, high = statistics.minimumValue, statistics.maximumValue
    if high <= low:
        high = low + (abs(low) or 1) * 1e-3
    ramp = QgsColorRampShader(low, high, _ramp(colours))
    values = [low + (high - low) * step / (len(colours) - 1) for step in range(len(colours))]
    decimals = _decimals(high - low)
    ramp.setColorRampItemList(
        [
            QgsColorRampShader.ColorRampItem(value, QColor(colour), f"{value:.{decimals}f}")
            for value, colour in zip(values, colours)
        ]
    )
    numbers, legend = QgsBasicNumericFormat(), QgsColorRampLegendNodeSettings()
    numbers.setNumberDecimalPlaces(decimals)
    legend.setNumericFormat(numbers)
    ramp.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def _result_name(layer: QgsVectorLayer, pattern: str) -> str:
    """The last to match: the input may hold the results of an earlier run."""
    return [each for each in layer.fields().names() if re.fullmatch(rf"{pattern}(_\d+)?", each)][-1]


def _result_column(layer: QgsVectorLayer, pattern: str) -> tuple[str, float, float]:
    """Its name and range."""
    name = _result_name(layer, pattern)
    # Not the layer's own minimum and maximum: in a CSV file these numbers are text.
    values = [float(each) for each in layer.uniqueValues(layer.fields().indexOf(name)) if each or each == 0]
    return name, min(values), max(values)


def _graduate(
    layer: QgsVectorLayer, column: str, breaks: Sequence[float], labels: Sequence[str], colours: Sequence[str]
) -> None:
    ramp, ranges = _ramp(colours), []
    is_points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
    for step, label in enumerate(labels):
        look = {"color": ramp.color(step / max(len(labels) - 1, 1)).name(), "outline_color": "#333333", "size": "2.6"}
        symbol = (QgsMarkerSymbol if is_points else QgsFillSymbol).createSimple(look)
        ranges.append(QgsRendererRange(breaks[step], breaks[step + 1], symbol, label))
    renderer = QgsGraduatedSymbolRenderer(column, ranges)
    renderer.setSourceColorRamp(ramp)
    layer.setRenderer(renderer)


def _ramp(colours: Sequence[str]) -> QgsGradientColorRamp:
    stops = [QgsGradientStop(step / (len(colours) - 1), QColor(colour)) for step, colour in enumerate(colours)]
    return QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops[1:-1])


def _decimals(span: float) -> int:
    return max(0, 2 - math.floor(math.log10(span))) if span > 0 else 2
