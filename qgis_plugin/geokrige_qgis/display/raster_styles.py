"""How a raster result is shown: a layer for each band, in the classes and colours of the printed map."""

from __future__ import annotations

import math
from array import array
from contextlib import suppress
from pathlib import Path
from typing import Any, Callable, Mapping, Sequence

from qgis import utils
from qgis.core import (
    Qgis,
    QgsBasicNumericFormat,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsLayerTreeLayer,
    QgsMapLayerLegendUtils,
    QgsPalettedRasterRenderer,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRenderer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ..locale_numbers import written
from .legends import LEGENDS, Legend, keep_legends, legends_of, owner_of
from .loaded import BAND, band_names, source_of, sources_in
from .series import MOST_LAYERS, View, set_periods, start_controller, views_of

TITLE = "geokrige/title"
"""A layer's custom property: what the result was called, such as "Predicted ph"."""
WORDS = "geokrige/words"
"""What follows that in its name."""
_HEADING = "geokrige/heading"
"""Of its legend, in place of QGIS's "Band 1: prediction (Gray)"."""
_IS_MAIN = "geokrige/is_main"
# Spelled out, since a user's style library may lack them. All three were made to be perceptually even.
VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
_MAGMA = ("#000004", "#1d1147", "#51127c", "#832681", "#b73779", "#e75263", "#fc8961", "#fec488", "#fcfdbf")
_CIVIDIS = ("#00224e", "#1a386f", "#434e6c", "#61656f", "#7d7c78", "#9b9476", "#bcae6c", "#dec958", "#fee838")
_SPARED = 0.02
"""Of the cells, at each end of the colours, as in QGIS's own cumulative cut. A hot spot would flatten all the rest."""
_SAMPLED_SIDE = 300
"""So many cells each way place those ends well enough, in a few hundredths of a second."""
_SAMPLED_BANDS = 24


def every_band(layer: QgsRasterLayer, project: QgsProject) -> None:
    """Each band that no layer shows yet gets one, beneath the others. A layer whose band has gone is removed."""
    names = band_names(layer)
    legends = legends_of(layer)
    views = views_of(names, legends)
    layers = of_same_file(layer, project)
    showing = _by_band(layers, views)
    above = next(iter(showing.values()))[0]
    stem = _stem(above)
    stretches: dict[int, tuple[float, float]] = {}
    for rank, view in enumerate(views):
        if view.band not in showing and rank >= MOST_LAYERS:
            continue
        number = names.index(view.band) + 1
        legend = _legend_for(view, legends)
        if not legend and view.on_scale_of[0] not in stretches:
            stretches[view.on_scale_of[0]] = _stretch(layer, view.on_scale_of)
        own = showing.get(view.band) or [_added_beneath(above, stem, project)]
        for sibling in own:
            sibling.setName(": ".join(filter(None, [_stem(sibling), view.words])))
            sibling.setCustomProperty(WORDS, view.words)
            sibling.setCustomProperty(_HEADING, _heading(view, legends))
            sibling.setCustomProperty(_IS_MAIN, int(any(view.variable == own.name for own in legends)))
            if (node := project.layerTreeRoot().findLayer(sibling.id())) is not None:
                copy_heading(sibling, node)
            _colour_band(sibling, number, view.band, legend or stretches[view.on_scale_of[0]])
            set_periods(sibling, view)
            if node is not None:
                # The view folds a legend that is replaced, and only a change unfolds it.
                node.setExpanded(False)
                node.setExpanded(rank == 0 or (rank == 1 and len(views) <= 4))
        above = own[-1]
    project.removeMapLayers([layer.id() for layer in layers if not any(layer in kept for kept in showing.values())])
    start_controller(views[:MOST_LAYERS], project)
    if len(views) > MOST_LAYERS and utils.iface:
        text = f"Only {MOST_LAYERS} of its {len(names)} bands are layers. The others are in each layer's symbology."
        utils.iface.messageBar().pushInfo("The map is complete", text)


def main_maps(layers: Sequence[QgsRasterLayer]) -> list[QgsRasterLayer]:
    """Those of the values themselves, and not of their errors."""
    return [layer for layer in layers if int(layer.customProperty(_IS_MAIN) or 0)]


def copy_heading(layer: QgsRasterLayer, node: QgsLayerTreeLayer, quote: Callable[[str], str] = str) -> None:
    QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, quote(layer.customProperty(_HEADING)))


def save_style(path: Path, result: Mapping[str, Any]) -> None:
    """Beside the file, where QGIS looks for it, or the bands would open as red, green and blue. A user's own stays."""
    style = path.with_suffix(".qml")
    legends = result.get("legends")
    with suppress(OSError):
        if legends and not (style.exists() and LEGENDS.encode() not in style.read_bytes()):
            layer = QgsRasterLayer(str(path), "result", "gdal", QgsRasterLayer.LayerOptions(False))
            keep_legends(layer, result)
            _colour_band(layer, 1, band_names(layer)[0], legends_of(layer)[0])
            layer.saveNamedStyle(str(style))


def _legend_for(view: View, legends: Sequence[Legend]) -> Legend | None:
    """A value's quantiles share its classes."""
    owner = owner_of(view.variable, legends)
    is_quantile = owner and view.variable.startswith(("quantile_", f"{owner.name}_quantile_"))
    return owner if owner and (view.variable == owner.name or is_quantile) else None


def _heading(view: View, legends: Sequence[Legend]) -> str:
    owner = owner_of(view.variable, legends)
    if owner and _legend_for(view, legends):
        return owner.title
    if _is_probability(view.variable):
        return "probability"
    if view.variable.endswith("std_error"):
        is_of_value = owner and owner.units and view.variable in ("std_error", f"{owner.name}_std_error")
        return f"standard error ({owner.units})" if owner and is_of_value else "standard error"
    return view.variable.replace("_", " ")


def _is_probability(band: str) -> bool:
    return band.startswith(("prob_", "texture_class_probability")) or "_prob_above" in band


def _by_band(layers: Sequence[QgsRasterLayer], views: Sequence[View]) -> dict[str, list[QgsRasterLayer]]:
    """In the order of the views. A layer of the prediction stays one, whatever its time or depth is now."""
    found: dict[str, list[QgsRasterLayer]] = {view.band: [] for view in views}
    for layer in layers:
        band = layer.customProperty(BAND) or views[0].band
        if band in found:
            found[band].append(layer)
    spare = [layer for layer in layers if layer.customProperty(BAND) not in found and layer not in found[views[0].band]]
    predictions = [sibling for sibling in spare if sibling.customProperty(BAND).startswith("prediction")]
    if not found[views[0].band]:
        found[views[0].band] = (predictions if any(found.values()) else [*predictions, *spare])[:1]
    return {band: own for band, own in found.items() if own}


def _stem(layer: QgsRasterLayer) -> str:
    """Its name, less what was added to tell its band."""
    ending = f": {layer.customProperty(WORDS)}"
    return str(layer.name()[: -len(ending)] if layer.name().endswith(ending) else layer.name())


def response_in_view(layer: QgsRasterLayer, project: QgsProject) -> None:
    """Of a trial: the map of the response is not left hidden under that of the yield."""
    every_band(layer, project)
    for sibling in of_same_file(layer, project):
        if node := project.layerTreeRoot().findLayer(sibling.id()):
            node.setItemVisibilityChecked("_coefficient" in sibling.customProperty(BAND))
            node.setExpanded(node.itemVisibilityChecked())


def shown_band(layer: QgsRasterLayer, project: QgsProject) -> None:
    """The band that each layer of the file showed before, or else the first."""
    names = band_names(layer)
    for sibling in of_same_file(layer, project):
        name = sibling.customProperty(BAND) if sibling.customProperty(BAND) in names else names[0]
        number = names.index(name) + 1
        _colour_band(sibling, number, name, _stretch(sibling, [number]))


def of_same_file(layer: QgsRasterLayer, project: QgsProject) -> list[QgsRasterLayer]:
    """This one first, and the others as the legend has them."""
    own = source_of(layer)
    others = [
        source for source in sources_in(project) if own and source.layer_id != own.layer_id and source.is_in(own.path)
    ]
    places = {layer_id: place for place, layer_id in enumerate(project.layerTreeRoot().findLayerIds())}
    others.sort(key=lambda other: places.get(other.layer_id, len(places)))
    return [layer, *(project.mapLayer(other.layer_id) for other in others)]


def _added_beneath(above: QgsRasterLayer, name: str, project: QgsProject) -> QgsRasterLayer:
    layer = QgsRasterLayer(above.source(), name, "gdal", QgsRasterLayer.LayerOptions(False))
    for kept in TITLE, LEGENDS:
        layer.setCustomProperty(kept, above.customProperty(kept))
    project.addMapLayer(layer, False)
    node = project.layerTreeRoot().findLayer(above.id())
    group = project.layerTreeRoot() if node is None else node.parent()
    group.insertLayer(0 if node is None else group.children().index(node) + 1, layer)
    return layer


def _colour_band(layer: QgsRasterLayer, band: int, name: str, scale: Legend | tuple[float, float]) -> None:
    renderer = _in_classes(layer, band, scale) if isinstance(scale, Legend) else _stretched(layer, band, name, scale)
    renderer.setOpacity(layer.opacity())
    layer.setRenderer(renderer)
    layer.setCustomProperty(BAND, name)
    layer.triggerRepaint()


def _in_classes(layer: QgsRasterLayer, band: int, legend: Legend) -> QgsRasterRenderer:
    colours = list(map(QColor, legend.colors))
    if legend.levels is None:
        classes = map(QgsPalettedRasterRenderer.Class, range(1, len(colours) + 1), colours, legend.labels)
        return QgsPalettedRasterRenderer(layer.dataProvider(), band, list(classes))
    low, *_, high = [*legend.levels, *legend.levels] or [0, 0]
    ramp = QgsColorRampShader(low, high, None, QgsColorRampShader.Type.Discrete)
    items = map(QgsColorRampShader.ColorRampItem, [*legend.levels, math.inf], colours, legend.local_labels)
    ramp.setColorRampItemList(list(items))
    return _pseudocolour(layer, band, ramp)


def _stretched(layer: QgsRasterLayer, band: int, name: str, stretch: tuple[float, float]) -> QgsRasterRenderer:
    is_probability = _is_probability(name)
    colours = _CIVIDIS if is_probability else _MAGMA if "std_error" in name else VIRIDIS
    low, high = (0, 1) if is_probability else stretch
    places = decimals(high - low)
    ramp = QgsColorRampShader(low, high, colour_ramp(colours))
    values = [low + (high - low) * step / (len(colours) - 1) for step in range(len(colours))]
    item = QgsColorRampShader.ColorRampItem
    ramp.setColorRampItemList(
        [item(value, QColor(colour), written(value, places)) for value, colour in zip(values, colours)]
    )
    numbers = QgsBasicNumericFormat()
    numbers.setNumberDecimalPlaces(places)
    legend = QgsColorRampLegendNodeSettings()
    legend.setNumericFormat(numbers)
    if not is_probability:
        legend.setMinimumLabel(f"{written(low, places)} or less")
        legend.setMaximumLabel(f"{written(high, places)} or more")
    ramp.setLegendSettings(legend)
    return _pseudocolour(layer, band, ramp)


def _pseudocolour(layer: QgsRasterLayer, band: int, ramp: QgsColorRampShader) -> QgsRasterRenderer:
    low, high = ramp.minimumValue(), ramp.maximumValue()
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer


def _stretch(layer: QgsRasterLayer, bands: Sequence[int]) -> tuple[float, float]:
    """From the cells themselves: GDAL's statistics may be those of an earlier file of this name."""
    bands = bands[:: math.ceil(len(bands) / _SAMPLED_BANDS)]
    side = int(_SAMPLED_SIDE / math.sqrt(len(bands)))
    cells = array("d")
    for band in bands:
        block = layer.dataProvider().block(band, layer.extent(), min(layer.width(), side), min(layer.height(), side))
        block.convert(Qgis.DataType.Float64)
        cells.frombytes(bytes(block.data()))
    values = sorted(filter(math.isfinite, cells)) or [0.0]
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
