"""The panel's widgets, and what each does."""

from __future__ import annotations

import math
from typing import Any, Mapping

import processing
from processing.gui.Postprocessing import handleAlgorithmResults
from processing.tools.dataobjects import createContext
from qgis.core import (
    QgsApplication,
    QgsMapLayerProxyModel,
    QgsProcessingAlgRunnerTask,
    QgsProcessingFeedback,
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
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QListWidget,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ..display.wording import reworded
from ..parameters.values import is_row_number
from ..tools.kriging import KRIGE
from .charts import Histogram, Variogram
from .session import Session

_SHAPES = ("auto", "matern", "exponential", "spherical", "gaussian")
_NUMBERS = {
    "nugget": "How much two samples from one spot differ.",
    "sill": "How much distant samples differ, with the nugget.",
    "range": "How far apart samples are still alike; along the pattern, if it is stretched.",
}
_SCORES = {
    "rmse": ("RMSE", "{:.4g}", "The typical error, in your units. Lower is better."),
    "crps": ("CRPS", "{:.4g}", "Scores the prediction and its standard error together. Lower is better."),
    "r_squared": ("R²", "{:.2f}", "The share of the values' variance that is predicted."),
    "coverage_95": ("95% cover", "{:.0%}", "The share of samples inside their 95% interval. It should be near 95%."),
}
_MILLISECONDS_OF_QUIET = 400
"""After a change to the layer, since edits come in bursts."""
_SIGNIFICANT_DIGITS = 4


class _Errors(QgsProcessingFeedback):
    last = "Cancelled."

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.last = error


class ModelPanel(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("GeoKrige model", iface.mainWindow())
        self.setObjectName("GeoKrigeModelPanel")
        self._iface = iface
        self._watched: QgsVectorLayer | None = None
        self._mapping: tuple[Any, ...] | None = None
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
        self.outliers.setMaximumHeight(5 * self.fontMetrics().height())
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
        buttons = QHBoxLayout()
        buttons.addWidget(self.more)
        buttons.addWidget(self.make_map)
        page = QWidget()
        column_of_all = QVBoxLayout(page)
        parts = choices, self.status, self.histogram, self.variogram, numbers, scores, self.scheme, self.outliers
        for part in (*parts, buttons):
            if isinstance(part, QWidget):
                column_of_all.addWidget(part, int(part is self.variogram))
            else:
                column_of_all.addLayout(part)
        scrolling = QScrollArea()
        scrolling.setWidgetResizable(True)
        scrolling.setWidget(page)
        scrolling.setMinimumWidth(25 * self.fontMetrics().height())
        self.setWidget(scrolling)

    def _connect(self) -> None:
        self.layer.layerChanged.connect(lambda _: self._choose_layer())
        self.field.fieldChanged.connect(lambda _: self._fit())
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
        self.more.clicked.connect(lambda: self._open_dialog())
        self.make_map.clicked.connect(lambda: self._make_map())
        self.session.ended.connect(lambda: self._show_survey({}))
        # A closed panel holds no engine in memory.
        self.closed.connect(self.session.close)
        # It also opens when it is docked or QGIS is restored, which must not undo an adjustment.
        self.opened.connect(lambda: None if self.survey else self._fit())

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
        self._fit()

    def _layer_changed(self) -> None:
        if self.field.currentField():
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
            self.session.fit(layer, {"value": field, "model": self.shape.currentText()})

    def _tell(self, text: str) -> None:
        self.status.setText(reworded(text, KRIGE, self.session.exports, from_outside=True))
        self.status.setVisible(bool(text))

    def _show_survey(self, survey: Mapping[str, Any]) -> None:
        self.survey = survey
        self._tell("\n".join(survey.get("warnings", ())))
        self.histogram.show_survey(survey)
        for widget in (*self.boxes.values(), self.reset):
            widget.setEnabled(bool(survey))
        self._fill_row("Automatic", survey.get("scores", {}))
        self._show_numbers(survey.get("fitted", {}))
        self._show_scores(survey.get("scores", {}))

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
        self.more.setEnabled(bool(scores))
        self.make_map.setEnabled(bool(scores) and not self._mapping)
        self.outliers.clear()
        for outlier in scores.get("worst", ()):
            numbers = "{observed:.4g}, where {prediction:.4g} is expected (z = {z_score:.1f})".format(**outlier)
            self.outliers.addItem(f"Feature {outlier['id']}: {numbers}")
        if scores:
            every = scores["count"] == self.survey["samples"]
            scored = "Each sample is" if every else f"Each of {scores['count']:,} samples is"
            found = f"Likely outliers: {scores['outliers']:,}. Click to select." if scores["worst"] else "No outliers."
            self.scheme.setText(f"{scored} predicted from the others. {found}")
        elif not self.survey:
            self.scheme.clear()

    def _fill_row(self, row: str, scores: Mapping[str, Any]) -> None:
        for name, (_, form, _) in _SCORES.items():
            self.cells[row, name].setText("…" if scores.get(name) is None else form.format(scores[name]))

    def _select_outlier(self, row: int) -> None:
        if row < 0 or not self.scores:
            return
        layer = self.layer.currentLayer()
        ids = [self.scores["worst"][row]["id"]]
        layer.selectByIds(ids)
        self._iface.mapCanvas().panToFeatureIds(layer, ids, False)
        self._iface.mapCanvas().flashFeatureIds(layer, ids)

    def _parameters(self) -> dict[str, Any]:
        chosen = {"INPUT": self.layer.currentLayer().id(), "FIELD": self.field.currentField()}
        return {**chosen, "MODEL": self.scores["formula"], "MASK_TO_SAMPLES": True}

    def _open_dialog(self) -> None:
        processing.execAlgorithmDialog(f"geokrige:{KRIGE.id}", self._parameters())

    def _make_map(self) -> None:
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geokrige:{KRIGE.id}")
        output = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", QgsProject.instance())
        errors = _Errors()
        context = createContext(errors)
        task = QgsProcessingAlgRunnerTask(algorithm, {**self._parameters(), "OUTPUT": output}, context, errors)

        def finished(succeeded: bool, results: Any) -> None:
            self._mapping = None
            self.make_map.setEnabled(bool(self.scores))
            if not (succeeded and handleAlgorithmResults(algorithm, context, errors)):
                self._tell(errors.last)

        task.executed.connect(finished)
        # The task owns none of these.
        self._mapping = algorithm, context, errors
        self.make_map.setEnabled(False)
        QgsApplication.taskManager().addTask(task)


def _changes_of(layer: QgsVectorLayer) -> tuple[Any, ...]:
    return layer.layerModified, layer.dataChanged, layer.afterRollBack, layer.subsetStringChanged, layer.crsChanged


def _plain_label() -> QLabel:
    """Layers' and fields' names must not be read as HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label
