"""Where sites lie in time and in depth.

Their coordinates are x, y, the two ends of a span, which are equal for a point, and 1 if they have a station's effect.
Where they lie in both, that span is of time, and the two ends of their depth follow.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows

AT_STATIONS = 4
SAME_PLACE_SHARE = 1e-7
"""Of the survey's width. Places closer than this are one station: far above the rounding of a reprojection."""


def with_spans(points: Floats, spans: Floats, *, at_stations: bool = True) -> Floats:
    """Coordinates, from one span for all the points or one for each. A span in both axes has four numbers."""
    coordinates = np.empty((len(points), 3 + spans.shape[-1]))
    coordinates[:, :2] = points
    coordinates[:, 2:AT_STATIONS] = spans[..., :2]
    coordinates[:, AT_STATIONS] = at_stations
    coordinates[:, AT_STATIONS + 1 :] = spans[..., 2:]
    return coordinates


def at_spans(sites: Sites, spans: Floats, *, at_stations: bool = True) -> Sites:
    return replace(sites, coordinates=with_spans(sites.points, spans, at_stations=at_stations))


def spans_of(sites: Sites) -> Floats:
    return np.delete(sites.coordinates, [0, 1, AT_STATIONS], axis=1)


def ends_of(sites: Sites, axis: str = "") -> Floats:
    """On that axis; by default on the first."""
    is_second = axis == "depth" and sites.coordinates.shape[1] > AT_STATIONS + 1
    return sites.coordinates[:, -2:] if is_second else sites.coordinates[:, 2:AT_STATIONS]


def middles_of(sites: Sites, axis: str = "") -> Floats:
    low, high = ends_of(sites, axis).T
    return np.asarray((low + high) / 2)


def places_of(sites: Sites) -> tuple[Integers, Integers]:
    """A row at each distinct place; and for every row, which of those it lies at."""
    return distinct_rows(sites.points)


@dataclass(frozen=True)
class Spacing:
    """How a survey is laid out along one axis."""

    extent: float
    step: float
    """Between successive readings at one place; or, if few places are read again, what would be like it."""
    across: float
    """The distance between the samples that one step holds."""
    revisits: bool

    @classmethod
    def of(cls, sites: Sites, axis: str = "") -> Self:
        middles = middles_of(sites, axis)
        extent = float(np.ptp(ends_of(sites, axis))) or 1.0
        first, places = places_of(sites)
        order = np.lexsort((middles, places))
        steps = np.diff(middles[order])[np.diff(places[order]) == 0]
        steps = steps[steps > 0]
        revisits = len(steps) > len(first) / 5
        if revisits:
            step = float(np.median(steps))
        else:
            distinct = np.diff(np.unique(middles))
            step = max(float(np.median(distinct)) if len(distinct) else extent, extent / len(sites) ** (1 / 3))
        in_a_step = max(len(sites) * step / (extent + step), 1.0)
        return cls(extent, step, sites.diameter / (2 * in_a_step) ** 0.5, revisits)


def in_steps(sites: Sites, weight: float = 1.0) -> Floats:
    """With a dimension for each axis, on which a step is as long as `weight` times the distance between neighbours."""
    columns = [(sites.points - sites.corner) / Spacing.of(sites).across]
    for axis in ("time", "depth")[: spans_of(sites).shape[1] // 2]:
        middles = middles_of(sites, axis)
        columns.append(weight * (middles - middles.min()) / Spacing.of(sites, axis).step)
    # Rounded, so that ties fall the same way in any units.
    return np.column_stack(columns).round(6)
