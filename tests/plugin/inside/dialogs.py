"""What a user would do with the mouse, in Processing's own dialogs."""

import os
import time

from actions import project, registry, wait_until
from processing.core.ProcessingResults import resultsList
from processing.gui.AlgorithmDialog import AlgorithmDialog
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.tools.dataobjects import createContext
from qgis.core import NULL, QgsRasterLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QDockWidget, QTextEdit
from qgis.utils import iface


def _log_of(dialog):
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


def _settle(seconds=1):
    end = time.monotonic() + seconds
    wait_until(lambda: time.monotonic() > end and not iface.mapCanvas().isDrawing())


def _opened(algorithm, parameters):
    dialog = AlgorithmDialog(registry.createAlgorithmById(f"geokrige:{algorithm}"), parent=iface.mainWindow())
    dialog.resize(980, 640)
    dialog.show()
    dialog.setParameters(parameters)
    return dialog


def as_it_opens(algorithm, picture=None, **parameters):
    """The value of each widget."""
    dialog = _opened(algorithm, parameters)
    if picture:
        _settle()
        dialog.grab().save(picture)
    values = {name: wrapper.parameterValue() for name, wrapper in dialog.mainWidget().wrappers.items()}
    dialog.close()
    return {name: None if value == NULL else value for name, value in values.items()}


def picture_shown(copy):
    from geokrige_qgis.display.pictures import PictureWindow

    [window] = [each for each in iface.mainWindow().findChildren(PictureWindow) if each.isVisible()]
    window.grab().save(copy)
    window.close()


def run_dialog(algorithm, **parameters):
    """Fill in these widgets, leave the rest as they open, and press Run."""
    dialog = _opened(algorithm, parameters)
    finished, reports = [], len(resultsList.getResults())
    dialog.algorithmFinished.connect(lambda ok, results: finished.append({"ok": ok, "results": results}))
    dialog.runButton().click()
    assert not dialog.runButton().isEnabled() or finished, "the dialog refused to run"
    wait_until(dialog.runButton().isEnabled)
    assert finished, _log_of(dialog)
    viewer = {each.filename: each.name for each in resultsList.getResults()[reports:]}
    outcome = {**finished[0], "log": _log_of(dialog), "viewer": viewer}
    dialog.close()
    return outcome


def run_batch(algorithm, rows, cancel_when_exists=None):
    dialog = BatchAlgorithmDialog(registry.createAlgorithmById(f"geokrige:{algorithm}"), parent=iface.mainWindow())
    panel, timer = dialog.mainWidget(), QTimer()
    dialog.show()
    panel.checkLoadLayersOnCompletion.setChecked(True)
    while panel.batchRowCount() < len(rows):
        panel.addRow()
    for number, row in enumerate(rows):
        for name, value in row.items():
            column = panel.parameter_to_column[name]
            if dialog.algorithm().parameterDefinition(name).isDestination():
                panel.tblParameters.cellWidget(number + 1, column).setValue(value)
            else:
                panel.wrappers[number][column].setParameterValue(value, createContext())
    if cancel_when_exists:
        timer.timeout.connect(lambda: os.path.exists(cancel_when_exists) and dialog.cancelButton().click())
        timer.start(20)
    dialog.runButton().click()
    wait_until(dialog.runButton().isEnabled)
    timer.stop()
    log = _log_of(dialog)
    dialog.close()
    return log


def photograph_map(path, on_top, height=720):
    window = iface.mainWindow()
    symbol = project.mapLayer(on_top).renderer().symbol()
    symbol.setColor(QColor("white"))
    symbol.setSize(1.2)
    iface.layerTreeView().refreshLayerSymbology(on_top)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(
            dock.objectName() == "Layers"
            or (dock.isVisible() and dock.objectName().startswith(("GeoKrige", "Temporal")))
        )
    window.findChild(QDockWidget, "Layers").setMinimumWidth(340)
    window.resize(1200 * height // 720, height)
    _settle()
    iface.mapCanvas().zoomToFullExtent()
    _settle()
    window.grab().save(path)


def play():
    """For each step of the temporal controller: its start, and the band of the topmost map that is drawn."""
    controller, steps = iface.mapCanvas().temporalController(), []
    _settle(0.1)
    assert iface.mainWindow().findChild(QDockWidget, "Temporal Controller").isVisible()
    for frame in range(controller.totalFrameCount()):
        controller.setCurrentFrameNumber(frame)
        now = iface.mapCanvas().temporalRange()
        layers = [
            each.layer() for each in project.layerTreeRoot().findLayers() if isinstance(each.layer(), QgsRasterLayer)
        ]
        top = next(each for each in layers if each.temporalProperties().isVisibleInTemporalRange(now))
        by_band = (
            hasattr(top.temporalProperties(), "fixedRangePerBand") and top.temporalProperties().fixedRangePerBand()
        )
        band = top.temporalProperties().bandForTemporalRange(top, now) if by_band else top.renderer().usesBands()[0]
        steps.append((now.begin().toString("yyyy-MM-dd HH:mm"), top.bandName(band).partition(": ")[2]))
    controller.rewindToStart()
    return steps
