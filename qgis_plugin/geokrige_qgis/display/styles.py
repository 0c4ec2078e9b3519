"""How results look when QGIS loads them."""

from __future__ import annotations

import re
from typing import Callable, Sequence

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsRendererCategory,
    QgsRendererRange,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from .raster_styles import TITLE, VIRIDIS, colour_ramp, decimals

Style = Callable[[QgsMapLayer, QgsProject], None]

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


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Runs in the window's thread, after the algorithm."""

    def __init__(self, style: Style, title: str, project: QgsProject) -> None:
        super().__init__()
        self._style = style
        self._title = title
        self._project = project
        # QGIS keeps only the C++ half of this object alive.
        _stylers[:] = [styler for styler in _stylers if not sip.isdeleted(styler)]
        _stylers.append(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        restyle([layer], self._style, self._title, self._project or context.project(), feedback)


_stylers: list[Styler] = []


def restyle(
    layers: Sequence[QgsMapLayer], style: Style, title: str, project: QgsProject, feedback: QgsProcessingFeedback
) -> None:
    """Layers of one result. Those still named after an earlier one take the new title."""
    try:
        for layer in layers:
            if (earlier := layer.customProperty(TITLE)) and title and layer.name().startswith(earlier):
                layer.setName(title + layer.name()[len(earlier) :])
            layer.setCustomProperty(TITLE, title)
        # A raster's style sees to every layer of its file.
        for layer in layers[:1] if layers and isinstance(layers[0], QgsRasterLayer) else layers:
            style(layer, project)
    except Exception as error:
        feedback.pushWarning(f"The result is complete, but could not be styled ({error}).")


def graduated_prediction(layer: QgsVectorLayer, project: QgsProject) -> None:
    """With as many features in each class, so that one high value does not leave the rest in one colour."""
    column, values = _result_column(layer, "pred(iction)?")
    breaks = sorted({values[round(step * (len(values) - 1) / _CLASSES)] for step in range(_CLASSES + 1)})
    breaks *= 2 if len(breaks) == 1 else 1
    places = decimals(breaks[-1] - breaks[0])
    labels = [f"{low:.{places}f} to {high:.{places}f}" for low, high in zip(breaks, breaks[1:])]
    _graduate(layer, column, breaks, labels, VIRIDIS)


def graduated_z_score(layer: QgsVectorLayer, project: QgsProject) -> None:
    column, values = _result_column(layer, "z_score")
    labels = ["far below (z < −2)", "below", "as predicted (z within ±1)", "above", "far above (z > 2)"]
    _graduate(layer, column, [min(values[0], -3), -2, -1, 1, 2, max(values[-1], 3)], labels, _BLUE_TO_RED)


def by_reason(layer: QgsVectorLayer, project: QgsProject) -> None:
    column = _result_name(layer, "reason")
    reasons = sorted(value for value in layer.uniqueValues(layer.fields().indexOf(column)) if value)

    def category(value: str, colour: str, size: str) -> QgsRendererCategory:
        symbol = QgsMarkerSymbol.createSimple({"color": colour, "outline_style": "no", "size": size})
        return QgsRendererCategory(value, symbol, value.replace("_", " ") or "kept")

    flagged = [category(reason, _REASON_COLOURS.get(reason, "#555555"), "2") for reason in reasons]
    layer.setRenderer(QgsCategorizedSymbolRenderer(column, [*flagged, category("", "#c8c8c8", "1")]))


def _result_name(layer: QgsVectorLayer, pattern: str) -> str:
    """The last to match: the input may hold the results of an earlier run."""
    return [name for name in layer.fields().names() if re.fullmatch(rf"{pattern}(_\d+)?", name)][-1]


def _result_column(layer: QgsVectorLayer, pattern: str) -> tuple[str, list[float]]:
    """Its name, and its values in order."""
    name = _result_name(layer, pattern)
    # In a CSV file these numbers are text.
    return name, sorted(
        float(value) for value in layer.uniqueValues(layer.fields().indexOf(name)) if value or value == 0
    )


def _graduate(
    layer: QgsVectorLayer, column: str, breaks: Sequence[float], labels: Sequence[str], colours: Sequence[str]
) -> None:
    ramp = colour_ramp(colours)
    ranges = []
    is_points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
    for step, label in enumerate(labels):
        look = {"color": ramp.color(step / max(len(labels) - 1, 1)).name(), "outline_color": "#333333", "size": "2.6"}
        symbol = (QgsMarkerSymbol if is_points else QgsFillSymbol).createSimple(look)
        ranges.append(QgsRendererRange(breaks[step], breaks[step + 1], symbol, label))
    renderer = QgsGraduatedSymbolRenderer(column, ranges)
    renderer.setSourceColorRamp(ramp)
    layer.setRenderer(renderer)
