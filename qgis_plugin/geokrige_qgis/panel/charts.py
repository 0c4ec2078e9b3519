"""The histogram, the variogram whose curve can be dragged, and observed against predicted."""

from __future__ import annotations

import math
from typing import Any, Mapping

from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ..locale_numbers import written

# On white whatever QGIS's theme, like the report's figures.
_INK = QColor("#1f4e79")
_ACCENT = QColor("#c8501e")
_TEXT = QColor("#333333")
_GRID = QColor("#e6e6e6")
_HANDLE_RADIUS = 6
_GRIP = 14
"""Pixels from a handle within which a press takes hold of it."""
_HEADROOM = 1.2
_FARTHEST = 1.25
"""In the dots' own width and height. A handle beyond waits at the edge, or they would be squeezed into a corner."""


class _Chart(QWidget):
    def __init__(self, least_lines: int) -> None:
        super().__init__()
        self.setMinimumHeight(least_lines * self.fontMetrics().height())
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.survey: Mapping[str, Any] = {}
        self._left = 0.0
        self._right = 1.0
        self._bottom = 0.0
        self._top = 1.0

    def place(self, x: float, y: float) -> QPointF:
        area = self._area()
        across = (x - self._left) / (self._right - self._left)
        up = (y - self._bottom) / (self._top - self._bottom)
        return QPointF(area.left() + across * area.width(), area.bottom() - up * area.height())

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), Qt.GlobalColor.white)
        if self.survey:
            self._draw(painter)

    def _draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def _area(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(3.4 * line, 1.6 * line, -line, -1.4 * line)

    def _draw_axes(self, painter: QPainter, title: str) -> None:
        area = self._area()
        line = self.fontMetrics().height()
        for y in _ticks(self._bottom, self._top, area.height() / (1.8 * line)):
            level = self.place(self._left, y).y()
            painter.setPen(_GRID)
            painter.drawLine(QPointF(area.left(), level), QPointF(area.right(), level))
            _write(painter, QRectF(0, level - line, area.left() - 9, 2 * line), written(y), Qt.AlignmentFlag.AlignRight)
        for x in _ticks(self._left, self._right, area.width() / (4 * line)):
            _write(painter, QRectF(self.place(x, 0).x() - 3 * line, area.bottom() + 3, 6 * line, line), written(x))
        title = self.fontMetrics().elidedText(title, Qt.TextElideMode.ElideRight, self.width() - 8)
        _write(painter, QRectF(4, 2, self.width(), line), title, Qt.AlignmentFlag.AlignLeft)


class Histogram(_Chart):
    def __init__(self) -> None:
        super().__init__(least_lines=6)

    def show_survey(self, survey: Mapping[str, Any]) -> None:
        self.survey = survey
        if survey:
            self._left, *_, self._right = survey["histogram"]["edges"]
            self._top = max(survey["histogram"]["counts"])
        self.update()

    def _draw(self, painter: QPainter) -> None:
        self._draw_axes(painter, f"Values of {written(self.survey['samples'])} samples")
        edges = self.survey["histogram"]["edges"]
        painter.setPen(Qt.GlobalColor.white)
        painter.setBrush(_INK.lighter(140))
        for low, high, count in zip(edges, edges[1:], self.survey["histogram"]["counts"]):
            painter.drawRect(QRectF(self.place(low, count), self.place(high, 0)))


class Variogram(_Chart):
    dragged = pyqtSignal(dict)
    """With those of nugget, sill and range that the handle sets."""

    def __init__(self) -> None:
        super().__init__(least_lines=11)
        self.setMouseTracking(True)
        self.setToolTip("Drag the handle on the axis for the nugget, and the other for the sill and the range.")
        self.numbers: Mapping[str, float] = {}
        self._held: str | None = None

    def show_model(self, survey: Mapping[str, Any], numbers: Mapping[str, float]) -> None:
        self.survey = survey
        self.numbers = numbers
        # The axes stay still under a handle that is held.
        if survey and not self._held:
            dots = [value for direction in survey["directions"] for value in direction["semivariance"]]
            highest = max(dots, default=0) or numbers["sill"]
            self._top = _HEADROOM * max(highest, min(numbers["sill"], _FARTHEST * highest))
            cutoff = survey["cutoff"]
            self._right = min(max(cutoff, _HEADROOM * numbers["range"]), _FARTHEST * cutoff)
        self.update()

    def curve(self, direction: Mapping[str, Any], numbers: Mapping[str, float]) -> list[tuple[float, float]]:
        rise = numbers["sill"] - numbers["nugget"]
        shape = zip(self.survey["lags"], direction["curve"])
        points = [(lag * numbers["range"], numbers["nugget"] + share * rise) for lag, share in shape]
        return [*points, (max(self._right, points[-1][0]), points[-1][1])]

    def handles(self) -> dict[str, QPointF]:
        if not self.survey:
            return {}
        sill = self.place(min(self.numbers["range"], self._right), min(self.numbers["sill"], self._top))
        return {"nugget": self.place(0, min(self.numbers["nugget"], self._top)), "sill": sill}

    def mousePressEvent(self, event: Any) -> None:
        self._held = self._handle_near(event)

    def mouseMoveEvent(self, event: Any) -> None:
        self.setCursor(Qt.CursorShape.SizeAllCursor if self._handle_near(event) else Qt.CursorShape.ArrowCursor)
        area = self._area()
        x = self._right * min(max((event.pos().x() - area.left()) / area.width(), 0.005), 1)
        y = self._top * min(max((area.bottom() - event.pos().y()) / area.height(), 0), 1)
        if self._held:
            self.dragged.emit({"nugget": y} if self._held == "nugget" else {"sill": y, "range": x})

    def mouseReleaseEvent(self, event: Any) -> None:
        self._held = None
        self.show_model(self.survey, self.numbers)

    def _handle_near(self, event: Any) -> str | None:
        gaps = {name: (place - QPointF(event.pos())).manhattanLength() for name, place in self.handles().items()}
        return min((name for name in gaps if gaps[name] <= _GRIP), key=gaps.__getitem__, default=None)

    def _draw(self, painter: QPainter) -> None:
        scale = "Transformed semivariance" if self.survey["transformed"] else "Semivariance"
        self._draw_axes(painter, f"{scale} by distance ({self.survey['units']})")
        directions = self.survey["directions"]
        most = max((pairs for direction in directions for pairs in direction["pairs"]), default=1)
        area = self._area()
        line = self.fontMetrics().height()
        painter.setClipRect(area)
        for row, (direction, colour) in enumerate(zip(directions, (_INK, _ACCENT))):
            painter.setPen(QPen(colour, 1, Qt.PenStyle.DotLine))
            painter.drawPolyline(self._polyline(direction, self.survey["fitted"]))
            painter.setPen(QPen(colour, 2))
            painter.drawPolyline(self._polyline(direction, self.numbers))
            if direction["azimuth"] is not None:
                label = f"{'across' if row else 'along'} the pattern, {direction['azimuth']:.0f}°"
                box = QRectF(area.left(), area.bottom() - (2.3 - row) * line, area.width() - 4, line)
                _write(painter, box, label, Qt.AlignmentFlag.AlignRight, colour)
            painter.setPen(Qt.GlobalColor.white)
            painter.setBrush(colour)
            for x, y, pairs in zip(direction["distance"], direction["semivariance"], direction["pairs"]):
                radius = 2.5 + 2.5 * math.sqrt(pairs / most)
                painter.drawEllipse(self.place(x, y), radius, radius)
        painter.setClipping(False)
        painter.setPen(QPen(_TEXT, 1.5))
        painter.setBrush(QColor("#ffd166"))
        for place in self.handles().values():
            painter.drawEllipse(place, _HANDLE_RADIUS, _HANDLE_RADIUS)

    def _polyline(self, direction: Mapping[str, Any], numbers: Mapping[str, float]) -> QPolygonF:
        return QPolygonF([self.place(x, y) for x, y in self.curve(direction, numbers)])


class Agreement(_Chart):
    """Each sample against its prediction from the others."""

    def __init__(self) -> None:
        super().__init__(least_lines=11)

    def show_scores(self, scores: Mapping[str, Any]) -> None:
        self.survey = scores
        if scores:
            values = [value for value in (*scores["observed"], *scores["predicted"]) if math.isfinite(value)]
            margin = 0.04 * (max(values) - min(values))
            self._left = self._bottom = min(values) - margin
            self._right = self._top = max(values) + margin
        self.update()

    def _draw(self, painter: QPainter) -> None:
        self._draw_axes(painter, "Observed (up) against predicted; outliers in red")
        painter.setPen(_TEXT)
        painter.drawLine(self.place(self._left, self._bottom), self.place(self._right, self._top))
        painter.setPen(Qt.GlobalColor.white)
        flagged = set(self.survey["flagged"])
        for row, pair in enumerate(zip(self.survey["predicted"], self.survey["observed"])):
            painter.setBrush(_ACCENT if row in flagged else _INK)
            radius = 4.5 if row in flagged else 3.0
            painter.drawEllipse(self.place(*pair), radius, radius)


def _write(
    painter: QPainter, box: QRectF, text: str, side: Any = Qt.AlignmentFlag.AlignHCenter, colour: QColor = _TEXT
) -> None:
    painter.setPen(colour)
    painter.drawText(box, side | Qt.AlignmentFlag.AlignVCenter, text)


def _ticks(low: float, high: float, most: float) -> list[float]:
    """Round numbers: multiples of 1, 2 or 5 times a power of ten."""
    least_step = (high - low) / max(most, 2)
    power = 10 ** math.floor(math.log10(least_step))
    step = next(multiple * power for multiple in (1, 2, 5, 10) if multiple * power >= least_step)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
