"""What a user would do with the mouse, in the model panel."""

import time
from unittest import mock

from actions import project, wait_until
from qgis.PyQt.QtCore import QEvent, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAction, QApplication, QDockWidget, QFileDialog
from qgis.utils import iface


def _panel():
    return iface.mainWindow().findChild(QDockWidget, "GeoKrigeModelPanel")


def _action():
    return iface.mainWindow().findChild(QAction, "GeoKrigeModelAction")


def _answered():
    panel = _panel()
    wait_until(lambda: panel.scores or (panel.status.text() not in ("", "Fitting the model…") and not panel.survey))
    return {
        "status": panel.status.text(),
        "survey": panel.survey,
        "numbers": panel.numbers,
        "scores": panel.scores,
        "caution": panel.caution.isVisible(),
        "share_for_dots": panel.survey and panel.survey["cutoff"] / panel.variogram._right,
        "rmse": [panel.cells[row, "rmse"].text() for row in ("Automatic", "Yours")],
        "curves": [panel.variogram.curve(each, panel.numbers) for each in panel.survey.get("directions", ())],
    }


def where_the_panel_opens_from():
    return sorted(type(each).__name__ for each in _action().associatedWidgets())


def open_panel(layer, field, shape="auto"):
    close_panel()
    _action().trigger()
    panel = _panel()
    panel.layer.setLayer(project.mapLayer(layer))
    panel.shape.setCurrentText(shape)
    panel.field.setField(field)
    return _answered()


def close_panel():
    """Returns how many engines it still runs."""
    from qgis.PyQt.QtCore import QProcess

    if panel := _panel():
        panel.field.setField("")
        panel.close()
        return sum(each.state() != QProcess.NotRunning for each in panel.findChildren(QProcess))
    return 0


def panel_after_a_change():
    assert not _panel().survey, "the old fit is still shown"
    wait_until(lambda: _panel().survey)
    return _answered()


def type_numbers(**numbers):
    for name, value in numbers.items():
        box = _panel().boxes[name]
        box.selectAll()
        QTest.keyClicks(box, box.locale().toString(float(value)))
        QTest.keyClick(box, Qt.Key_Return)
    return _answered()


def drag_handle(name, x, y):
    """Also tells what was shown before the engine could answer."""
    chart = _panel().variogram
    start, end = chart.handles()[name], chart.place(x, y)
    path = [(QEvent.MouseMove, start + (end - start) * step / 5) for step in range(1, 6)]
    for kind, place in (QEvent.MouseButtonPress, start), *path, (QEvent.MouseButtonRelease, end):
        QApplication.sendEvent(chart, QMouseEvent(kind, QPointF(place), Qt.LeftButton, Qt.LeftButton, Qt.NoModifier))
    at_once, started = {"drawn": chart.numbers, "can_map": _panel().make_map.isEnabled()}, time.monotonic()
    return {**_answered(), "at_once": at_once, "seconds": time.monotonic() - started}


def show_chart(number):
    _panel().charts.setCurrentIndex(number)


def hide_and_show_panel():
    _panel().hide()
    _panel().show()
    return _answered()


def reset_panel():
    _panel().reset.click()
    return _answered()


def click_first_outlier():
    """Returns the ids that are then selected."""
    outliers = _panel().outliers
    QTest.mouseClick(outliers.viewport(), Qt.LeftButton, pos=outliers.visualItemRect(outliers.item(0)).center())
    return _panel().layer.currentLayer().selectedFeatureIds()


def leave_out_selected():
    _panel().leave_out.click()
    return _answered()


def save_from_panel(path):
    with mock.patch.object(QFileDialog, "getSaveFileName", return_value=(path, "")):
        _panel().save.click()
    wait_until(_panel().save.isEnabled)
    return _panel().status.text()


def panel_status():
    return _panel().status.text()


def map_from_panel(boundary=None, cell_size=0):
    _panel().boundary.setLayer(project.mapLayer(boundary or ""))
    _panel().cell_size.setValue(cell_size)
    _panel().make_map.click()
    wait_until(_panel().make_map.isEnabled)
    return _panel().status.text()
