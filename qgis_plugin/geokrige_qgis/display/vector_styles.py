"""How points and polygons look when QGIS loads them."""

from __future__ import annotations

import re
from typing import Callable, Sequence

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsExpression,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsProject,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSymbol,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..locale_numbers import written
from .legends import Legend, legends_of
from .raster_styles import TITLE, VIRIDIS, colour_ramp, decimals

_SHOWN = "geokrige/shown"
"""A layer's custom property: of several values, the name of the one that it shows."""
_MOST_PARTS = 60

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


def split(
    layer: QgsVectorLayer,
    fields: Sequence[str],
    style: Callable[[QgsVectorLayer, QgsProject], None],
    project: QgsProject,
) -> list[QgsVectorLayer]:
    """A copy for each time, depth or value, which would hide each other in one layer; and last, the whole table."""
    names = [found[-1] for name in fields if (found := _named_like(layer, re.escape(name)))]
    spans = dict.fromkeys(tuple(feature[name] for name in names) for feature in layer.getFeatures()) if names else [()]
    values = {legend.name: legend.title for legend in _several(layer)} or {"": ""}
    parts = [(value, span) for value in values for span in spans]
    if not 1 < len(parts) <= _MOST_PARTS:
        return [layer]
    copies = []
    for value, span in parts:
        copy = layer.clone()
        words = " to ".join(written(end) if isinstance(end, float) else str(end) for end in span)
        copy.setName(f"{layer.name()}: {', '.join(filter(None, [values[value], words]))}")
        copy.setCustomProperty(_SHOWN, value)
        # First, so that all times or depths share their colours.
        style(copy, project)
        copy.setSubsetString(" AND ".join(map(QgsExpression.createFieldEqualityExpression, names, span)))
        copies.append(project.addMapLayer(copy))
    layer.setName(f"{layer.customProperty(TITLE)}: whole table")
    return [*copies, layer]


def graduated_prediction(layer: QgsVectorLayer, project: QgsProject) -> None:
    """In the classes of the printed map."""
    legend = _shown(layer)
    pattern = re.escape(legend.name) if legend and _several(layer) else "pred(iction|icted_class)?"
    if legend and legend.levels is None:
        _categorise(layer, _result_name(layer, pattern), legend.labels, legend.colors)
        return
    column, values = _result_column(layer, pattern)
    if legend and legend.levels:
        breaks = [min(values[0], legend.levels[0]), *legend.levels, max(values[-1], legend.levels[-1])]
        _graduate(layer, column, breaks, legend.local_labels, legend.colors)
    else:
        _in_quantiles(layer, column, values, "")


def graduated_stock(layer: QgsVectorLayer, project: QgsProject) -> None:
    own = f"{re.escape(legend.name)}_" if (legend := _shown(layer)) and _several(layer) else ""
    has_tonnes = bool(_named_like(layer, f"{own}tonnes"))
    _in_quantiles(layer, *_result_column(layer, own + ("tonnes" if has_tonnes else "total")), " t" * has_tonnes)


def filled_contours(layer: QgsVectorLayer, project: QgsProject) -> None:
    colours = {feature["label"]: feature["color"] for feature in layer.getFeatures()}
    wordings = {plain: local for own in legends_of(layer) for plain, local in zip(own.labels, own.local_labels)}
    shown = [label for label in wordings if label in colours]
    _categorise(layer, "label", shown, [colours[label] for label in shown], [wordings[label] for label in shown])


def graduated_z_score(layer: QgsVectorLayer, project: QgsProject) -> None:
    if _named_like(layer, "predicted_class") and not _named_like(layer, "z_score"):
        return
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


def _several(layer: QgsVectorLayer) -> list[Legend]:
    """The values that have fields of their own names."""
    legends = [legend for legend in legends_of(layer) if _named_like(layer, re.escape(legend.name))]
    return [legend for legend in legends if legend.name not in ("prediction", "predicted_class")]


def _shown(layer: QgsVectorLayer) -> Legend | None:
    legends = legends_of(layer)
    return next(iter([*(legend for legend in legends if legend.name == layer.customProperty(_SHOWN)), *legends]), None)


def _named_like(layer: QgsVectorLayer, pattern: str) -> list[str]:
    return [name for name in layer.fields().names() if re.fullmatch(rf"{pattern}(_\d+)?", name)]


def _result_name(layer: QgsVectorLayer, pattern: str) -> str:
    """The last to match: the input may hold the results of an earlier run."""
    return _named_like(layer, pattern)[-1]


def _result_column(layer: QgsVectorLayer, pattern: str) -> tuple[str, list[float]]:
    """Its name, and its values in order."""
    name = _result_name(layer, pattern)
    # In a CSV file these numbers are text.
    return name, sorted(
        float(value) for value in layer.uniqueValues(layer.fields().indexOf(name)) if value or value == 0
    )


def _in_quantiles(layer: QgsVectorLayer, column: str, values: Sequence[float], unit: str) -> None:
    """With as many features in each class, so that one high value does not leave the rest in one colour."""
    breaks = sorted({values[round(step * (len(values) - 1) / _CLASSES)] for step in range(_CLASSES + 1)})
    breaks *= 2 if len(breaks) == 1 else 1
    places = decimals(breaks[-1] - breaks[0])
    labels = [f"{written(low, places)} to {written(high, places)}{unit}" for low, high in zip(breaks, breaks[1:])]
    _graduate(layer, column, breaks, labels, VIRIDIS)


def _graduate(
    layer: QgsVectorLayer, column: str, breaks: Sequence[float], labels: Sequence[str], colours: Sequence[str]
) -> None:
    ramp = colour_ramp(colours)
    symbols = [_symbol(layer, ramp.color(step / max(len(labels) - 1, 1)).name()) for step in range(len(labels))]
    renderer = QgsGraduatedSymbolRenderer(column, list(map(QgsRendererRange, breaks, breaks[1:], symbols, labels)))
    renderer.setSourceColorRamp(ramp)
    layer.setRenderer(renderer)


def _categorise(
    layer: QgsVectorLayer, column: str, values: Sequence[str], colours: Sequence[str], labels: Sequence[str] = ()
) -> None:
    symbols = [_symbol(layer, colour) for colour in colours]
    categories = list(map(QgsRendererCategory, values, symbols, labels or values))
    layer.setRenderer(QgsCategorizedSymbolRenderer(column, categories))


def _symbol(layer: QgsVectorLayer, colour: str) -> QgsSymbol:
    is_points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
    look = {"color": colour, "outline_color": "#333333", "size": "2.6"}
    return (QgsMarkerSymbol if is_points else QgsFillSymbol).createSimple(look)
