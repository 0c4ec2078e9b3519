"""Which layers show a raster's bands, and when. Maps over time or depth name theirs like std_error_2023-04."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Mapping, Sequence

from qgis import utils
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsInterval,
    QgsProject,
    QgsRasterLayer,
    QgsRasterLayerTemporalProperties,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from qgis.PyQt.QtWidgets import QDockWidget

from .legends import Legend, owner_of

MOST_LAYERS = 120
"""More would bury the project, and take long to open. The other bands are in each layer's symbology."""
_MOST_SEPARATE_TIMES = 24
"""Beyond this, one layer runs through the times if QGIS can do that, which it can from 3.38."""
_DATE = r"((?:19|20)\d\d)(?:-(\d\d)(?:-(\d\d)(?:T(\d\d)(\d\d)(\d\d)?)?)?)?"


@dataclass(frozen=True)
class View:
    """What one layer shows."""

    band: str
    variable: str
    """The band's name without its time or depth."""
    words: str
    """What follows the result's own name in the legend."""
    on_scale_of: Sequence[int]
    """The bands that share its colours, so that times and depths can be compared. The first of a kind comes first."""
    periods: Mapping[int, QgsDateTimeRange] = field(default_factory=dict)
    """By band."""


def views_of(names: Sequence[str], legends: Sequence[Legend]) -> list[View]:
    """From the top of the legend down."""
    variables, labels = _variables_and_labels(names, legends[0].name if legends else "prediction")
    if not labels:
        return [View(name, name, _in_words(name, legends), [number]) for number, name in enumerate(names, 1)]
    periods = list(filter(None, (_period(label.partition("_depth_")[0]) for label in labels)))
    periods = periods if len(periods) == len(labels) else []
    in_turn = all(earlier.end() < later.begin() for earlier, later in zip(periods, periods[1:]))
    as_one = len(periods) > _MOST_SEPARATE_TIMES and in_turn and Qgis.QGIS_VERSION_INT >= 33800
    views = []
    for first, variable in enumerate(variables, 1):
        numbers = range(first, len(names) + 1, len(variables))
        words = _in_words(variable, legends)
        if as_one:
            views.append(View(names[first - 1], variable, words, numbers, dict(zip(numbers, periods))))
            continue
        for step, (number, label) in enumerate(zip(numbers, labels)):
            dated = ", ".join(filter(None, [words, label.replace("_depth_", ", depth ").replace("_", " to ")]))
            views.append(View(names[number - 1], variable, dated, numbers, {number: periods[step]} if periods else {}))
    return views


def set_periods(layer: QgsRasterLayer, view: View) -> None:
    properties = layer.temporalProperties()
    properties.setIsActive(bool(view.periods))
    if len(view.periods) > 1:
        properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
        properties.setFixedRangePerBand(dict(view.periods))
    elif view.periods:
        # QGIS 3.22 knows it only by the older name, and 4 only by the newer.
        modes = getattr(Qgis, "RasterTemporalMode", None)
        properties.setMode(
            modes.FixedTemporalRange if modes else QgsRasterLayerTemporalProperties.ModeFixedTemporalRange
        )
        properties.setFixedTemporalRange(*view.periods.values())


def start_controller(views: Sequence[View], project: QgsProject) -> None:
    """Opens the temporal controller, with a step for each map."""
    every = [period for view in views for period in view.periods.values()]
    distinct = {(span.begin().toSecsSinceEpoch(), span.end().toSecsSinceEpoch()): span for span in every}
    periods = [distinct[key] for key in sorted(distinct)]
    if len(periods) < 2 or not utils.iface or project is not QgsProject.instance():
        return
    whole = QgsDateTimeRange(periods[0].begin(), max(period.end() for period in periods))
    project.timeSettings().setTemporalRange(whole)
    controller = utils.iface.mapCanvas().temporalController()
    controller.setTemporalExtents(whole)
    controller.setFrameDuration(QgsInterval(1, QgsUnitTypes.TemporalUnit.TemporalIrregularStep))
    controller.setAvailableTemporalRanges(periods)
    controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
    controller.rewindToStart()
    if dock := utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller"):
        dock.show()


def _variables_and_labels(names: Sequence[str], first: str) -> tuple[Sequence[str], Sequence[str]]:
    """Every variable comes at every time or depth, in the same order. A plain map has no labels."""
    for kinds in range(1, len(names) + 1) if names[0].startswith(f"{first}_") else ():
        labels = [name[len(first) + 1 :] for name in names[::kinds]]
        variables = [name[: -len(labels[0]) - 1] for name in names[:kinds]]
        if list(names) == [f"{variable}_{label}" for label in labels for variable in variables]:
            return variables, labels
    return names, []


def _in_words(variable: str, legends: Sequence[Legend]) -> str:
    if variable in ("prediction", "predicted_class"):
        return ""
    owner = owner_of(variable, legends)
    if owner and variable.startswith(owner.name):
        return f"{owner.title} {_in_words(variable[len(owner.name) + 1 :], ())}".strip()
    if owner and owner.levels is None:
        return f"probability of {variable.partition('_')[2]}"
    return variable.replace("std_error", "standard error").replace("prob_above", "probability above").replace("_", " ")


def _period(label: str) -> QgsDateTimeRange | None:
    """Of a year, month, day or moment, or from one to another. It ends a second early, or QGIS joins it to the next."""
    found = [re.fullmatch(_DATE, end) for end in label.split("_")]
    ends = [_ends(*map(int, filter(None, match.groups()))) for match in found if match]
    if len(ends) < len(found) or not all(start.isValid() for start, _ in ends):
        return None
    return QgsDateTimeRange(ends[0][0], ends[-1][1])


def _ends(year: int, month: int = 0, day: int = 0, *clock: int) -> tuple[QDateTime, QDateTime]:
    start = QDateTime(QDate(year, month or 1, day or 1), QTime(*(clock or (0, 0))), Qt.TimeSpec.UTC)
    if clock:
        return start, start
    after = start.addDays(1) if day else start.addMonths(1) if month else start.addYears(1)
    return start, after.addSecs(-1)
