"""A tool's picture, shown in a window of its own: Processing loads layers and lists pages, but ignores pictures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis import utils
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QRect, Qt
from qgis.PyQt.QtGui import QPainter, QPixmap
from qgis.PyQt.QtWidgets import QDialog

from ..job import Job
from ..main_thread import in_main_thread
from ..parameters.values import Switch

_WIDTH = 820
"""Pixels, which any laptop has to spare."""


@dataclass(frozen=True)
class ShowPicture(Switch):
    """It comes after the picture's own destination, which may be left empty."""

    def add_to(self, job: Job) -> None:
        if not (self.is_set(job) and utils.iface):
            return
        path = job.folder / job.options.setdefault(self.sets, job.new_file("picture", ".png").name)
        job.afterwards.append(lambda: in_main_thread(lambda: _show(QPixmap(str(path))), job.feedback))


SHOW_PLOT = ShowPicture("SHOW_PLOT", "Show the picture", "In a window, when it is done.", option="plot", ticked=True)


class PictureWindow(QDialog):
    def __init__(self) -> None:
        super().__init__(utils.iface.mainWindow())
        self.setWindowTitle("GeoKrige")
        self.picture = QPixmap()

    def paintEvent(self, event: Any) -> None:
        place = QRect(
            self.rect().topLeft(), self.picture.size().scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio)
        )
        place.moveCenter(self.rect().center())
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.fillRect(self.rect(), Qt.GlobalColor.white)
        painter.drawPixmap(place, self.picture)


_windows: list[PictureWindow] = []
"""Qt keeps only the C++ half of a window alive."""


def _show(picture: QPixmap) -> None:
    """One window serves every run, so that a batch does not open dozens."""
    if picture.isNull():
        return
    if not _windows or sip.isdeleted(_windows[0]):
        _windows[:] = [PictureWindow()]
    [window] = _windows
    window.picture = picture
    window.resize(_WIDTH, _WIDTH * picture.height() // picture.width())
    window.show()
    window.raise_()
    window.update()
