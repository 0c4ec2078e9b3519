"""Where sites lie along the axis.

Their coordinates are x, y, the two ends of a span, which are equal for a point, and 1 if they have a station's effect.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows

AT_STATIONS = 4


def with_spans(points: Floats, spans: Floats, *, at_stations: bool = True) -> Floats:
    """Coordinates, from one span for all the points or one for each."""
    coordinates = np.empty((len(points), AT_STATIONS + 1))
    coordinates[:, :2] = points
    coordinates[:, 2:AT_STATIONS] = spans
    coordinates[:, AT_STATIONS] = at_stations
    return coordinates


def at_spans(sites: Sites, spans: Floats, *, at_stations: bool = True) -> Sites:
    return replace(sites, coordinates=with_spans(sites.points, spans, at_stations=at_stations))


def middles_of(sites: Sites) -> Floats:
    return (sites.coordinates[:, 2] + sites.coordinates[:, 3]) / 2


def places_of(sites: Sites) -> tuple[Integers, Integers]:
    """A row at each distinct place; and for every row, which of those it lies at."""
    return distinct_rows(sites.points)


@dataclass(frozen=True)
class Spacing:
    """How a survey is laid out along the axis."""

    extent: float
    step: float
    """Between successive readings at one place; or, if few places are read again, what would be like it."""
    across: float
    """The distance between the samples that one step holds."""
    revisits: bool

    @classmethod
    def of(cls, sites: Sites) -> Self:
        middles = middles_of(sites)
        extent = float(np.ptp(sites.coordinates[:, 2:AT_STATIONS])) or 1.0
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

    def places(self, sites: Sites, weight: float = 1.0) -> Floats:
        """In three dimensions, with one step as long as `weight` times the distance between neighbours."""
        middles = middles_of(sites)
        in_plane = (sites.points - sites.corner) / self.across
        # Rounded, so that ties fall the same way in any units.
        return np.column_stack([in_plane, weight * (middles - middles.min()) / self.step]).round(6)
