"""How a raster result is shown: a layer for each band, in the colours of the report."""

from __future__ import annotations

import math
from array import array
from typing import Sequence

from qgis.core import (
    Qgis,
    QgsBasicNumericFormat,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsProject,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from .loaded import BAND, band_names, source_of, sources_in

TITLE = "geokrige/title"
"""A layer's custom property: what the result was called, such as "Predicted ph"."""
# Spelled out, since a user's style library may lack them. All three were made to be perceptually even.
VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
_MAGMA = ("#000004", "#1d1147", "#51127c", "#832681", "#b73779", "#e75263", "#fc8961", "#fec488", "#fcfdbf")
_CIVIDIS = ("#00224e", "#1a386f", "#434e6c", "#61656f", "#7d7c78", "#9b9476", "#bcae6c", "#dec958", "#fee838")
_SPARED = 0.02
"""Of the cells, at each end of the colours, as in QGIS's own cumulative cut. A hot spot would flatten all the rest."""
_SAMPLED_SIDE = 300
"""So many cells each way place those ends well enough, in a few hundredths of a second."""


def every_band(layer: QgsRasterLayer, project: QgsProject) -> None:
    """Each band that no layer shows yet gets one, beneath the others. A layer whose band has gone is removed."""
    names = band_names(layer)
    layers = _of_same_file(layer, project)
    title = layer.customProperty(TITLE)
    shown = {each.id(): each.customProperty(BAND) or names[0] for each in layers}
    if not set(shown.values()) & {*names}:
        shown[layer.id()] = names[0]
    kept = [each for each in layers if shown[each.id()] in names]
    main = next((each for each in kept if shown[each.id()] == names[0]), None)
    stem = main.name() if main else layer.name().partition(": ")[0]
    above = main or kept[0]
    if node := project.layerTreeRoot().findLayer(above.id()):
        node.setExpanded(True)
    for name in names:
        own = [each for each in kept if shown[each.id()] == name]
        if not own:
            own = [QgsRasterLayer(layer.source(), stem if name == names[0] else f"{stem}: {_in_words(name)}")]
            own[0].setCustomProperty(TITLE, title)
            _add_beneath(own[0], above, project, expanded=name in names[:2])
        for each in own:
            _colour_band(each, names.index(name) + 1, name)
        above = own[-1]
    project.removeMapLayers([each.id() for each in layers if each not in kept])


def response_in_view(layer: QgsRasterLayer, project: QgsProject) -> None:
    """Of a trial: the map of the response is not left hidden under that of the yield."""
    every_band(layer, project)
    for each in _of_same_file(layer, project):
        if node := project.layerTreeRoot().findLayer(each.id()):
            node.setItemVisibilityChecked("_coefficient" in each.customProperty(BAND))
            node.setExpanded(node.itemVisibilityChecked())


def shown_band(layer: QgsRasterLayer, project: QgsProject) -> None:
    """The band that each layer of the file showed before, or else the first."""
    names = band_names(layer)
    for each in _of_same_file(layer, project):
        name = each.customProperty(BAND) if each.customProperty(BAND) in names else names[0]
        _colour_band(each, names.index(name) + 1, name)


def _of_same_file(layer: QgsRasterLayer, project: QgsProject) -> list[QgsRasterLayer]:
    own = source_of(layer)
    others = [each for each in sources_in(project) if own and each.layer_id != own.layer_id and each.is_in(own.path)]
    return [layer, *(project.mapLayer(each.layer_id) for each in others)]


def _in_words(band: str) -> str:
    return band.replace("std_error", "standard error").replace("prob_above", "probability above").replace("_", " ")


def _add_beneath(layer: QgsRasterLayer, above: QgsRasterLayer, project: QgsProject, *, expanded: bool) -> None:
    project.addMapLayer(layer, False)
    node = project.layerTreeRoot().findLayer(above.id())
    group = project.layerTreeRoot() if node is None else node.parent()
    group.insertLayer(0 if node is None else group.children().index(node) + 1, layer).setExpanded(expanded)


def _colour_band(layer: QgsRasterLayer, band: int, name: str) -> None:
    is_probability = "prob_above" in name
    colours = _CIVIDIS if is_probability else _MAGMA if "std_error" in name else VIRIDIS
    low, high = (0, 1) if is_probability else _stretch(layer, band)
    places = decimals(high - low)
    ramp = QgsColorRampShader(low, high, colour_ramp(colours))
    values = [low + (high - low) * step / (len(colours) - 1) for step in range(len(colours))]
    item = QgsColorRampShader.ColorRampItem
    ramp.setColorRampItemList(
        [item(value, QColor(colour), f"{value:.{places}f}") for value, colour in zip(values, colours)]
    )
    numbers = QgsBasicNumericFormat()
    numbers.setNumberDecimalPlaces(places)
    legend = QgsColorRampLegendNodeSettings()
    legend.setNumericFormat(numbers)
    if not is_probability:
        legend.setMinimumLabel(f"{low:.{places}f} or less")
        legend.setMaximumLabel(f"{high:.{places}f} or more")
    ramp.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    renderer.setOpacity(layer.opacity())
    layer.setRenderer(renderer)
    layer.setCustomProperty(BAND, name)
    layer.triggerRepaint()


def _stretch(layer: QgsRasterLayer, band: int) -> tuple[float, float]:
    """From the cells themselves: GDAL's statistics may be those of an earlier file of this name."""
    size = min(layer.width(), _SAMPLED_SIDE), min(layer.height(), _SAMPLED_SIDE)
    block = layer.dataProvider().block(band, layer.extent(), *size)
    block.convert(Qgis.DataType.Float64)
    values = sorted(filter(math.isfinite, array("d", bytes(block.data())))) or [0.0]
    spared = int(_SPARED * len(values))
    low = values[spared]
    high = values[-1 - spared]
    if high <= low:
        return values[0], max(values[-1], values[0] + (abs(low) or 1) * 1e-3)
    return low, high


def colour_ramp(colours: Sequence[str]) -> QgsGradientColorRamp:
    stops = [QgsGradientStop(step / (len(colours) - 1), QColor(colour)) for step, colour in enumerate(colours)]
    return QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops[1:-1])


def decimals(span: float) -> int:
    return max(0, 2 - math.floor(math.log10(span))) if span > 0 else 2
