"""What happens to a result as QGIS loads it, or loads it afresh. No failure here may fail the run."""

from __future__ import annotations

from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Callable, Iterator, Mapping, Sequence

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from .legend_tree import arrange, unused_title
from .legends import keep_legends
from .notices import show_verdict
from .print_layout import add_layout
from .raster_styles import TITLE, main_maps, of_same_file
from .vector_styles import split

Style = Callable[[QgsMapLayer, QgsProject], None]

_POINTS = QgsWkbTypes.GeometryType.PointGeometry


@dataclass(frozen=True)
class Presentation:
    style: Style
    title: str
    result: Mapping[str, Any] = field(default_factory=dict)
    """What the engine's `--json` prints."""
    samples_id: str | None = None
    split_by: Sequence[str] = ()
    """Fields that tell the times, depths or values of a table apart."""
    layout_title: str | None = None
    """If a print layout is wanted."""

    def first(self, layer: QgsMapLayer, project: QgsProject, feedback: QgsProcessingFeedback) -> None:
        with _harmless(feedback):
            title = unused_title(self.title, project)
            if layer.name() == self.title:
                layer.setName(title)
            self._style([layer], title, project)
            if isinstance(layer, QgsVectorLayer):
                layers = split(layer, self.split_by, self.style, project)
                are_rivals = True
            else:
                layers = of_same_file(layer, project)
                are_rivals = len(main_maps(layers)) > 1 and not layer.temporalProperties().isActive()
            samples = project.mapLayer(self.samples_id or "")
            is_points = isinstance(layer, QgsVectorLayer) and layer.geometryType() == _POINTS
            arrange(layers, project, None if is_points else samples, one_at_a_time=are_rivals)
            self._conclude(layer, project)

    def again(self, layers: Sequence[QgsMapLayer], project: QgsProject, feedback: QgsProcessingFeedback) -> None:
        """For the layers that showed an earlier result in the same file."""
        with _harmless(feedback):
            kept = [layer.id() for layer in layers]
            self._style(layers, self.title, project)
            for layer in [layer for name in kept if (layer := project.mapLayer(name)) is not None][:1]:
                self._conclude(layer, project)

    def _style(self, layers: Sequence[QgsMapLayer], title: str, project: QgsProject) -> None:
        for layer in layers:
            if (earlier := layer.customProperty(TITLE)) and title and layer.name().startswith(earlier):
                layer.setName(title + layer.name()[len(earlier) :])
                node = project.layerTreeRoot().findLayer(layer.id())
                if node is not None and node.parent().name() == earlier:
                    node.parent().setName(title)
            layer.setCustomProperty(TITLE, title)
            keep_legends(layer, self.result)
        # A raster's style sees to every layer of its file.
        for layer in layers[:1] if layers and isinstance(layers[0], QgsRasterLayer) else layers:
            self.style(layer, project)

    def _conclude(self, layer: QgsMapLayer, project: QgsProject) -> None:
        if verdict := self.result.get("verdict"):
            show_verdict(layer.customProperty(TITLE), verdict)
        if self.layout_title:
            sentence = f"Verdict: {verdict['level']}. {' '.join(verdict['reasons'])}" if verdict else ""
            samples = project.mapLayer(self.samples_id or "")
            add_layout(main_maps(of_same_file(layer, project)), samples, self.layout_title, sentence, project)


@contextmanager
def _harmless(feedback: QgsProcessingFeedback) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        feedback.pushWarning(f"The result is complete, but could not be styled ({error}).")


class Presenter(QgsProcessingLayerPostProcessorInterface):
    """Runs in the window's thread, after the algorithm."""

    def __init__(self, presentation: Presentation, project: QgsProject) -> None:
        super().__init__()
        self._presentation = presentation
        self._project = project
        # QGIS keeps only the C++ half of this object alive.
        _presenters[:] = [presenter for presenter in _presenters if not sip.isdeleted(presenter)]
        _presenters.append(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self._presentation.first(layer, self._project or context.project(), feedback)


_presenters: list[Presenter] = []
