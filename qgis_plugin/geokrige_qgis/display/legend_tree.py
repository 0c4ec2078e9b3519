"""Where a new result stands among the project's layers."""

from __future__ import annotations

from itertools import count
from typing import Sequence

from qgis.core import QgsLayerTreeGroup, QgsLayerTreeNode, QgsMapLayer, QgsProject

from .raster_styles import TITLE


def unused_title(title: str, project: QgsProject | None) -> str:
    """So that two runs can be told apart."""
    taken = {layer.customProperty(TITLE) for layer in project.mapLayers().values()} if project else set()
    return next(name for number in count(1) if (name := title + f" ({number})" * (number > 1)) not in taken)


def arrange(
    layers: Sequence[QgsMapLayer], project: QgsProject, beneath: QgsMapLayer | None, *, one_at_a_time: bool
) -> None:
    """In a group, if there are several; and under the layer `beneath`, which they would otherwise hide."""
    root = project.layerTreeRoot()
    nodes = [node for layer in layers if (node := root.findLayer(layer.id())) is not None]
    if not nodes:
        return
    whole: QgsLayerTreeNode = nodes[0].clone()
    if len(nodes) > 1:
        whole = QgsLayerTreeGroup(layers[0].customProperty(TITLE) or layers[0].name())
        for node in nodes:
            whole.addChildNode(node.clone())
        whole.setIsMutuallyExclusive(one_at_a_time, 0)
    order = root.findLayerIds()
    is_hidden = beneath is not None and beneath.id() in order[order.index(nodes[0].layerId()) :]
    above = root.findLayer(beneath.id()) if beneath is not None and is_hidden else nodes[0]
    # Before the old nodes go, or the project would take their layers for deleted.
    above.parent().insertChildNode(above.parent().children().index(above) + 1, whole)
    for node in nodes:
        node.parent().removeChildNode(node)
