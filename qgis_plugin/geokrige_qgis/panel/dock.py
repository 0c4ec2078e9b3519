"""The panel's widgets, and what each does."""

from __future__ import annotations

import math
from typing import Any, Callable, Mapping

import processing
from qgis.core import (
    QgsMapLayerProxyModel,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsDockWidget, QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QListWidget,
    QPushButton,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..display.wording import reworded
from ..locale_numbers import written
from ..parameters.values import is_row_number
from ..tools.kriging import KRIGE
from .charts import Agreement, Histogram, Variogram
from .running import BackgroundRun
from .session import Session

_SHAPES = ("auto", "matern", "exponential", "spherical", "gaussian")
_NUMBERS = {
    "nugget": "How much two samples from one spot differ.",
    "sill": "How much distant samples differ, with the nugget.",
    "range": "How far apart samples are still alike; along the pattern, if it is stretched.",
}
_BEYOND_THE_SURVEY = "This range reaches beyond the survey: quote neither it nor the sill. The map is still sound."


def _short(number: float) -> str:
    return written(float(f"{number:.4g}"))


_SCORES: Mapping[str, tuple[str, Callable[[float], str], str]] = {
    "rmse": ("RMSE", _short, "The typical error, in your units. Lower is better."),
    "crps": ("CRPS", _short, "Scores the prediction and its standard error together. Lower is better."),
    "r_squared": ("R²", lambda share: written(share, 2), "The share of the values' variance that is predicted."),
    "coverage_95": (
        "95% cover",
        "{:.0%}".format,
        "The share of samples inside their 95% interval. It should be near 95%.",
    ),
}
_MILLISECONDS_OF_QUIET = 400
"""After a change to the layer, since edits come in bursts."""
_SIGNIFICANT_DIGITS = 4


class ModelPanel(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("GeoKrige model", iface.mainWindow())
        self.setObjectName("GeoKrigeModelPanel")
        self._iface = iface
        self._watched: QgsVectorLayer | None = None
        self._run: BackgroundRun | None = None
        self._left_out: list[int] = []
        self._tuned: tuple[Mapping[str, float], Mapping[str, float]] | None = None
        """The automatic numbers and the user's, while the layer is fitted again after an edit."""
        self.survey: Mapping[str, Any] = {}
        self.numbers: dict[str, float] = {}
        self.scores: Mapping[str, Any] = {}
        """Of `numbers`; empty while they are awaited."""
        self.session = Session(self)
        self._refit_soon = QTimer(self)
        self._refit_soon.setSingleShot(True)
        self._refit_soon.setInterval(_MILLISECONDS_OF_QUIET)
        self._make_widgets()
        self._lay_out()
        self._connect()
        self._choose_layer()

    def _make_widgets(self) -> None:
        self.layer = QgsMapLayerComboBox()
        self.layer.setFilters(QgsMapLayerProxyModel.Filter.PointLayer)
        self.field = QgsFieldComboBox()
        self.field.setAllowEmptyFieldName(True)
        self.shape = QComboBox()
        self.shape.addItems(_SHAPES)
        self.status = _plain_label()
        self.histogram = Histogram()
        self.variogram = Variogram()
        self.agreement = Agreement()
        self.charts = QTabWidget()
        self.charts.addTab(self.variogram, "Variogram")
        self.charts.addTab(self.agreement, "Observed and predicted")
        self.charts.addTab(self.histogram, "Values")
        self.caution = _plain_label()
        self.caution.setText(_BEYOND_THE_SURVEY)
        self.boxes = {name: QDoubleSpinBox() for name in _NUMBERS}
        for name, box in self.boxes.items():
            box.setToolTip(_NUMBERS[name])
            box.setKeyboardTracking(False)
            box.setStepType(QAbstractSpinBox.StepType.AdaptiveDecimalStepType)
            box.setMinimumWidth(5 * self.fontMetrics().height())
        self.reset = QPushButton("Reset")
        self.reset.setToolTip("Back to the automatic fit, which is the dotted curve.")
        self.cells = {(row, name): QLabel() for row in ("Automatic", "Yours") for name in _SCORES}
        self.scheme = _plain_label()
        self.outliers = QListWidget()
        self.outliers.setMaximumHeight(4 * self.fontMetrics().height())
        self.leave_out = QPushButton("Leave out the selected")
        self.leave_out.setToolTip("Of the model and the map. The layer is not changed.")
        self.take_back = QPushButton()
        self.boundary = QgsMapLayerComboBox()
        self.boundary.setFilters(QgsMapLayerProxyModel.Filter.PolygonLayer)
        self.boundary.setAllowEmptyLayer(True, "the surveyed ground")
        self.boundary.setLayer(None)
        self.cell_size = QDoubleSpinBox()
        self.cell_size.setRange(0, 1e6)
        self.cell_size.setSpecialValueText("automatic")
        self.save = QPushButton("Save the model…")
        self.more = QPushButton("More options…")
        self.more.setToolTip(f"Opens “{KRIGE.title}” with this model.")
        self.make_map = QPushButton("Make the map")

    def _lay_out(self) -> None:
        choices = QFormLayout()
        for label, widget in ("Samples", self.layer), ("Field", self.field), ("Shape", self.shape):
            choices.addRow(label, widget)
        numbers = QGridLayout()
        for column, (name, box) in enumerate(self.boxes.items()):
            numbers.addWidget(QLabel(name.capitalize()), 0, column)
            numbers.addWidget(box, 1, column)
        numbers.addWidget(self.reset, 1, len(self.boxes))
        scores = QGridLayout()
        for row, label in enumerate(("Automatic", "Yours"), 1):
            scores.addWidget(QLabel(label), row, 0)
            for column, name in enumerate(_SCORES, 1):
                scores.addWidget(self.cells[label, name], row, column)
        for column, (title, _, tip) in enumerate(_SCORES.values(), 1):
            scores.addWidget(heading := QLabel(f"<b>{title}</b>"), 0, column)
            heading.setToolTip(tip)
        place = QFormLayout()
        place.addRow("Boundary", self.boundary)
        place.addRow("Cell size", self.cell_size)
        page = QWidget()
        column_of_all = QVBoxLayout(page)
        model = choices, self.status, self.charts, numbers, self.caution
        checks = scores, self.scheme, self.outliers, _row(self.leave_out, self.take_back)
        for part in (*model, *checks):
            if isinstance(part, QWidget):
                column_of_all.addWidget(part, int(part is self.charts))
            else:
                column_of_all.addLayout(part)
        scrolling = QScrollArea()
        scrolling.setWidgetResizable(True)
        scrolling.setWidget(page)
        scrolling.setMinimumWidth(25 * self.fontMetrics().height())
        # Outside the scrolling part, so that the way to a map is in view on a small screen.
        whole = QVBoxLayout()
        whole.addWidget(scrolling)
        whole.addLayout(place)
        whole.addLayout(_row(self.save, self.more, self.make_map))
        self.setWidget(QWidget())
        self.widget().setLayout(whole)

    def _connect(self) -> None:
        self.layer.layerChanged.connect(lambda _: self._choose_layer())
        self.field.fieldChanged.connect(lambda _: self._fit_without([]))
        self.shape.currentIndexChanged.connect(lambda _: self._fit())
        self._refit_soon.timeout.connect(self._fit)
        self.session.fitted.connect(self._show_survey)
        self.session.scored.connect(self._show_scores)
        self.session.failed.connect(self._tell)
        self.variogram.dragged.connect(self._adjust)
        for name, box in self.boxes.items():
            box.valueChanged.connect(lambda value, name=name: self._adjust({name: value}))
        self.reset.clicked.connect(lambda: self._adjust(self.survey["fitted"]))
        self.outliers.currentRowChanged.connect(self._select_outlier)
        self.outliers.clicked.connect(lambda index: self._select_outlier(index.row()))
        self.leave_out.clicked.connect(lambda: self._fit_without([*self._left_out, *self._selected()]))
        self.take_back.clicked.connect(lambda: self._fit_without([]))
        self.save.clicked.connect(lambda: self._save_model())
        self.more.clicked.connect(lambda: self._open_dialog())
        self.make_map.clicked.connect(lambda: self._make_map())
        self.session.ended.connect(lambda: self._show_survey({}))
        # A closed panel holds no engine in memory.
        self.closed.connect(self.session.close)
        # It also opens when it is docked or QGIS is restored, which must not undo an adjustment.
        self.opened.connect(self.fit_if_blank)

    def fit_if_blank(self) -> None:
        if not self.survey:
            self._fit()

    def _choose_layer(self) -> None:
        if self._watched is not None and not sip.isdeleted(self._watched):
            for signal in _changes_of(self._watched):
                signal.disconnect(self._layer_changed)
        self._watched = self.layer.currentLayer()
        for signal in _changes_of(self._watched) if self._watched is not None else ():
            signal.connect(self._layer_changed)
        self.field.blockSignals(True)
        self.field.setLayer(self._watched)
        self.field.setField("")
        self.field.blockSignals(False)
        self._fit_without([])

    def _selected(self) -> list[int]:
        return [] if self._watched is None else list(self._watched.selectedFeatureIds())

    def _fit_without(self, feature_ids: list[int]) -> None:
        self._left_out = sorted(set(feature_ids))
        self.take_back.setText(f"Take back the {len(self._left_out)} left out")
        self.take_back.setVisible(bool(self._left_out))
        self._tuned = None
        self._fit()

    def _layer_changed(self) -> None:
        if self.field.currentField():
            if self.survey and self.numbers != self.survey["fitted"]:
                self._tuned = self.survey["fitted"], self.numbers
            self.session.forget()
            self._show_survey({})
            self._refit_soon.start()

    def _fit(self) -> None:
        self._refit_soon.stop()
        self.session.forget()
        self._show_survey({})
        layer = self.layer.currentLayer()
        field = self.field.currentField()
        if layer is None or not field or not self.isVisible():
            self._tell("Choose a layer of points, and the field that you measured.")
        elif is_row_number(layer, field):
            self._tell(f"'{field}' only numbers the features. Choose what you measured.")
        else:
            self._tell("Fitting the model…")
            self.session.fit(layer, self._left_out, {"value": field, "model": self.shape.currentText()})

    def _tell(self, text: str) -> None:
        self.status.setText(reworded(text, KRIGE, self.session.exports, from_outside=True))
        self.status.setVisible(bool(text))

    def _show_survey(self, survey: Mapping[str, Any]) -> None:
        self.survey = survey
        self._tell("\n".join(survey.get("warnings", ())))
        self.histogram.show_survey(survey)
        for widget in (*self.boxes.values(), self.reset, self.leave_out):
            widget.setEnabled(bool(survey))
        self._fill_row("Automatic", survey.get("scores", {}))
        self._show_numbers(survey.get("fitted", {}))
        self._show_scores(survey.get("scores", {}))
        if survey and self._tuned:
            (fitted, own), self._tuned = self._tuned, None
            # The same fit shows that the edit touched nothing that the model rests on.
            if fitted == survey["fitted"]:
                self._adjust(own)

    def _adjust(self, changes: Mapping[str, float]) -> None:
        numbers = {**self.numbers, **changes}
        # The number that was not touched gives way.
        if "nugget" in changes:
            numbers["sill"] = max(numbers["sill"], numbers["nugget"])
        numbers["nugget"] = min(numbers["nugget"], numbers["sill"])
        self._show_numbers(numbers)
        self._show_scores({})
        self._tell("\n".join(self.survey["warnings"]))
        self.session.score(numbers)

    def _show_numbers(self, numbers: Mapping[str, float]) -> None:
        self.numbers = dict(numbers)
        self.variogram.show_model(self.survey, self.numbers)
        self.caution.setVisible(bool(numbers) and numbers["range"] > self.survey["diameter"])
        for name, box in self.boxes.items():
            usual = self.survey["fitted"]["range" if name == "range" else "sill"] if numbers else 1
            box.blockSignals(True)
            box.setDecimals(max(0, _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(usual))))
            box.setRange(0, 1000 * usual)
            box.setValue(numbers.get(name, 0))
            box.blockSignals(False)

    def _show_scores(self, scores: Mapping[str, Any]) -> None:
        self.scores = scores
        self._fill_row("Yours", scores)
        self.agreement.show_scores(scores)
        self._enable_buttons()
        self.outliers.clear()
        for outlier in scores.get("worst", ()):
            observed, expected = (_short(outlier[name]) for name in ("observed", "prediction"))
            numbers = f"{observed}, where {expected} is expected (z = {written(outlier['z_score'], 1)})"
            self.outliers.addItem(f"Feature {outlier['id']}: {numbers}")
        if scores:
            every = scores["count"] == self.survey["samples"]
            scored = "Each sample is" if every else f"Each of {written(scores['count'])} samples is"
            found = (
                f"Likely outliers: {written(scores['outliers'])}. Click to select."
                if scores["worst"]
                else "No outliers."
            )
            self.scheme.setText(f"{scored} predicted from the others. {found}")
        elif not self.survey:
            self.scheme.clear()

    def _fill_row(self, row: str, scores: Mapping[str, Any]) -> None:
        for name, (_, form, _) in _SCORES.items():
            self.cells[row, name].setText("…" if scores.get(name) is None else form(scores[name]))

    def _select_outlier(self, row: int) -> None:
        if row < 0 or not self.scores:
            return
        layer = self.layer.currentLayer()
        ids = [self.scores["worst"][row]["id"]]
        layer.selectByIds(ids)
        self._iface.mapCanvas().panToFeatureIds(layer, ids, False)
        self._iface.mapCanvas().flashFeatureIds(layer, ids)

    def _enable_buttons(self) -> None:
        for button in self.save, self.more, self.make_map:
            button.setEnabled(bool(self.scores) and not self._run)

    def _model(self) -> dict[str, Any]:
        chosen = {"INPUT": self.layer.currentLayer().id(), "FIELD": self.field.currentField()}
        kept = f"$id NOT IN ({', '.join(map(str, self._left_out))})" if self._left_out else None
        return {**chosen, "WHERE": kept, "MODEL": self.scores["formula"]}

    def _map(self) -> dict[str, Any]:
        boundary = self.boundary.currentLayer()
        place = {"TEMPLATE": None if boundary is None else boundary.id(), "CELL_SIZE": self.cell_size.value() or None}
        return {**self._model(), **place, "MASK_TO_SAMPLES": True}

    def _open_dialog(self) -> None:
        processing.execAlgorithmDialog(f"geokrige:{KRIGE.id}", self._map())

    def _make_map(self) -> None:
        output = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", QgsProject.instance())
        self._start(KRIGE.id, {**self._map(), "OUTPUT": output}, "")

    def _save_model(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, "Save the model", "model.json", "Model files (*.json)")
        if path:
            self._start("fit_model", {**self._model(), "OUTPUT": path}, f"The model is saved in '{path}'.")

    def _start(self, tool_id: str, parameters: Mapping[str, Any], success: str) -> None:
        def finished(error: str | None) -> None:
            self._run = None
            self._enable_buttons()
            self._tell(error or success or "\n".join(self.survey.get("warnings", ())))

        self._run = BackgroundRun(tool_id, parameters, finished)
        self._enable_buttons()


def _row(*widgets: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget)
    return row


def _changes_of(layer: QgsVectorLayer) -> tuple[Any, ...]:
    return layer.layerModified, layer.dataChanged, layer.afterRollBack, layer.subsetStringChanged, layer.crsChanged


def _plain_label() -> QLabel:
    """Layers' and fields' names must not be read as HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label
