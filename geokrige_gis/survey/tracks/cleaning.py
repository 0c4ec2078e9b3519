"""The rules in their order, applied to every row of a survey."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.survey.tracks.lag import estimate_lag, moved_back
from geokrige_gis.survey.tracks.lines import order_along_lines
from geokrige_gis.survey.tracks.motion import overlaps, speed_changes, stops
from geokrige_gis.survey.tracks.outliers import impossible, point_outliers, spikes
from geokrige_gis.survey.tracks.passes import COARSE_STAMPS, Passes, find_passes
from geokrige_gis.survey.tracks.ramps import end_ramps, pause_ramps
from geokrige_gis.survey.tracks.series import changes

NO_BOUNDS = (-np.inf, np.inf)


class Reason(IntEnum):
    """Why a row is left out. The first that applies is given, and its name in lower case is public."""

    KEPT = 0
    NO_POSITION = 1
    NO_VALUE = 2
    NO_TIME = 3
    DUPLICATE = 4
    OFF_TRACK = 5
    STOP = 6
    PASS_END = 7
    SPEED_CHANGE = 8
    OVERLAP = 9
    IMPOSSIBLE = 10
    OUTLIER = 11


PHRASES = {
    Reason.NO_POSITION: "no position",
    Reason.NO_VALUE: "no value",
    Reason.NO_TIME: "no time",
    Reason.DUPLICATE: "an earlier copy",
    Reason.OFF_TRACK: "a position on no pass",
    Reason.STOP: "the machine at a stop",
    Reason.PASS_END: "the machine at a pass end",
    Reason.SPEED_CHANGE: "a sudden change of speed",
    Reason.OVERLAP: "an overlap",
    Reason.IMPOSSIBLE: "an impossible value",
    Reason.OUTLIER: "a value that the neighbours contradict",
}
"""Each follows "rows with"."""


@dataclass(frozen=True, eq=False)
class Route:
    """The passes of a survey's rows. Rows logged at one time and place share a reading."""

    passes: Passes
    reading: Integers
    """For each row, its place in `passes`, or −1."""
    has_time: Booleans


@dataclass(frozen=True, eq=False)
class Findings:
    """What was found for each row."""

    reasons: Integers
    points: Floats
    """Corrected for the lag."""
    route: Route | None = None
    places: Floats | None = None
    """The pass, from 1, and the distance along it; NaN for a row on none."""
    lag: float | None = None
    """In units of time; None if it could not be estimated."""

    @property
    def surveyed(self) -> Floats:
        """Where a value was logged on a pass, whether or not it was kept."""
        assert self.route is not None
        reading = self.route.reading
        return self.route.passes.points[reading[(reading >= 0) & (self.reasons != Reason.NO_VALUE)]]


def route_by_position(points: Floats, name: str) -> Route:
    """With neither times nor an order. The sense of travel is unknown, and so is any lag."""
    rows = np.flatnonzero(~np.isnan(points[:, 0]))
    places, which = np.unique(points[rows], axis=0, return_inverse=True)
    order = order_along_lines(places)
    if (passes := find_passes(places[order], None)) is None:
        raise InputError(
            f"The positions of {name} form no passes: that takes readings that lie closer along their lines than the "
            "lines do to each other. Give --tracks a time column, or leave it out."
        )
    place = np.full(len(places), -1)
    place[order[passes.rows]] = np.arange(len(passes))
    reading = np.full(len(points), -1)
    reading[rows] = place[which.ravel()]
    return Route(passes, reading, np.ones(len(points), bool))


def find_route(points: Floats, times: Floats | None, name: str) -> Route:
    has_time = np.ones(len(points), bool) if times is None else ~np.isnan(times)
    rows = np.flatnonzero(has_time & ~np.isnan(points[:, 0]))
    own = np.arange(len(rows))
    # Stamps such as bare dates are too coarse to make two rows one reading.
    if times is not None and len(np.unique(times[rows])) > len(rows) / COARSE_STAMPS:
        order = np.lexsort((*points[rows].T, times[rows]))
        begins = changes(times[rows][order]) | changes(points[rows[order], 0]) | changes(points[rows[order], 1])
        own[order] = order[begins][np.cumsum(begins) - 1]
    distinct = np.flatnonzero(own == np.arange(len(rows)))
    passes = find_passes(points[rows[distinct]], None if times is None else times[rows[distinct]])
    if passes is None:
        basis, other = (
            ("the rows", "a time column, or 'positions'")
            if times is None
            else ("these times", "another column, or 'rows'")
        )
        raise InputError(
            f"The readings of {name} form no passes in the order of {basis}: they do not follow one another along "
            f"lines. If they were logged on the move, give --tracks {other}; otherwise leave it out."
        )
    place = np.full(len(rows), -1)
    place[distinct[passes.rows]] = np.arange(len(passes))
    reading = np.full(len(points), -1)
    reading[rows] = place[own]
    return Route(passes, reading, has_time)


def clean_points(points: Floats, values: Floats, bounds: tuple[float, float]) -> Findings:
    reasons = _evident(points, values, bounds)
    rows = np.flatnonzero(reasons == Reason.KEPT)
    reasons[rows[point_outliers(points[rows], values[rows])]] = Reason.OUTLIER
    return Findings(reasons, points)


def clean_tracks(
    route: Route, points: Floats, values: Floats, bounds: tuple[float, float] = NO_BOUNDS, lag: float | None = None
) -> Findings:
    """The lag is estimated unless it is given."""
    passes = route.passes
    reasons = _evident(points, values, bounds)
    _mark(reasons, ~route.has_time, Reason.NO_TIME)
    _mark(reasons, route.reading < 0, Reason.OFF_TRACK)
    rows = np.flatnonzero(reasons == Reason.KEPT)
    rows = rows[np.lexsort((values[rows], route.reading[rows]))]
    copies = ~changes(route.reading[rows]) & ~changes(values[rows])
    reasons[rows[copies]] = Reason.DUPLICATE
    rows = rows[~copies]
    counts = np.bincount(route.reading[rows], minlength=len(passes))
    means = np.bincount(route.reading[rows], values[rows], len(passes)) / np.where(counts, counts, np.nan)
    found = _judge(passes, means, lag)
    reasons[rows] = found.reasons[route.reading[rows]]
    # Rows that share a reading were judged by their mean, which can hide a negative one.
    if (found.reasons[means < 0] == Reason.IMPOSSIBLE).any():
        _mark(reasons, values < 0, Reason.IMPOSSIBLE)
    on_pass = route.reading >= 0
    moved = points.copy()
    moved[on_pass] = found.points[route.reading[on_pass]]
    places = np.full((len(points), 2), np.nan)
    assert found.places is not None
    places[on_pass] = found.places[route.reading[on_pass]]
    return replace(found, reasons=reasons, points=moved, route=route, places=places)


def _evident(points: Floats, values: Floats, bounds: tuple[float, float]) -> Integers:
    reasons = np.zeros(len(values), np.int8)
    _mark(reasons, np.isnan(points[:, 0]), Reason.NO_POSITION)
    _mark(reasons, np.isnan(values), Reason.NO_VALUE)
    _mark(reasons, (values < bounds[0]) | (values > bounds[1]), Reason.IMPOSSIBLE)
    return reasons


def _mark(reasons: Integers, faulty: Booleans, reason: Reason) -> None:
    reasons[faulty & (reasons == Reason.KEPT)] = reason


def _judge(passes: Passes, values: Floats, lag: float | None) -> Findings:
    """For each reading of the passes. A rule sees only what the rules before it kept."""
    reasons = np.zeros(len(passes), np.int8)

    def kept() -> Floats:
        return np.where(reasons == Reason.KEPT, values, np.nan)

    standing = stops(passes)
    _mark(reasons, standing, Reason.STOP)
    _mark(reasons, end_ramps(passes, kept()), Reason.PASS_END)
    _mark(reasons, pause_ramps(passes, kept(), standing), Reason.STOP)
    _mark(reasons, speed_changes(passes), Reason.SPEED_CHANGE)
    if lag is None:
        lag = estimate_lag(passes, np.where(spikes(passes, passes.points, kept()), np.nan, kept()))
    points, along = passes.points, passes.along
    if lag:
        points, along, unplaced = moved_back(passes, lag)
        _mark(reasons, unplaced, Reason.PASS_END)
    _mark(reasons, overlaps(passes, points, kept()), Reason.OVERLAP)
    _mark(reasons, impossible(passes, points, kept()), Reason.IMPOSSIBLE)
    _mark(reasons, spikes(passes, points, kept()), Reason.OUTLIER)
    return Findings(reasons, points, None, np.column_stack([passes.number + 1.0, along]), lag)
