"""The windows of a survey in time or depth: the plane cut into tiles, and each tile's axis into slabs.

A window holds its own samples, those next to it, and ever sparser ones farther off, which tell what lasts from what
passes. Across each cut one window's weight falls smoothly as the next one's rises, so that maps have no seams.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import Spacing, middles_of, places_of
from geokrige_gis.covariance.terms.axes import METRIC, SEASON
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.runtime.arrays import Floats, Integers, corners

_GOLDEN = (5**0.5 - 1) / 2
_FEW_PLACES = 30
"""Among more, a window keeps a few readings of every far place: leaving some out whole would show as seams."""


class Size(NamedTuple):
    """The samples of a window."""

    own: int
    near: int
    far: int
    overlap: float
    """How far a blend reaches to either side of a cut, as a share of a tile's width or of a slab's thickness."""


def _rising(offsets: Floats, reach: Floats | float) -> Floats:
    """From 0 to 1 across a cut, with no kink."""
    along = np.clip(0.5 + offsets / (2 * reach + 1e-100), 0.0, 1.0)
    return np.asarray(along**2 * (3 - 2 * along))


@dataclass(frozen=True, eq=False)
class Tile:
    rows: Integers
    cuts: Floats
    """Along the axis, between its slabs."""
    reach: float
    first_window: int

    def windows_at(self, middles: Floats, *, blended: bool = True) -> list[tuple[int, Floats]]:
        """Each window that serves some of these places on the axis, and its share of every one."""
        beyond = _rising(middles - self.cuts[:, None], self.reach * blended)
        shares = -np.diff(beyond, axis=0, prepend=1.0, append=0.0)
        return [(self.first_window + slab, share) for slab, share in enumerate(shares) if share.any()]


@dataclass(frozen=True, eq=False)
class _Cut:
    column: int
    at: float
    reach: float
    below: "_Cut | Tile"
    above: "_Cut | Tile"


class Windows:
    """With no `size`, there is one."""

    def __init__(self, model: Model, data: Observations, size: Size | None) -> None:
        self._data = data
        self._size = size or Size(len(data), 0, 0, 0.0)
        self._middles = middles_of(data)
        self._pace = _pace(model, data) if size else 0.0
        self._windows: list[tuple[Tile, int]] = []
        self._root = self._divided(np.arange(len(data)))
        # Fixed fractions, by which far times and far places are thinned.
        times, places = np.unique(self._middles, return_inverse=True)[1], places_of(data)[1]
        self._draws = [(ranks + 1) * _GOLDEN % 1 for ranks in (times, places + times * (places.max() > _FEW_PLACES))]

    def __len__(self) -> int:
        return len(self._windows)

    def _divided(self, rows: Integers) -> _Cut | Tile:
        own, overlap = self._size.own, self._size.overlap
        low, high = corners(self._data.points[rows])
        column = int(np.argmax(high - low))
        width = float(high[column] - low[column])
        times, counts = np.unique(self._middles[rows], return_counts=True)
        thickness = self._pace * np.ptp(times) * own / len(rows)
        if len(rows) > own and width > (thickness if counts.max() <= own else 0.0):
            values = self._data.points[rows, column]
            at = _between(np.unique(values), np.array([np.median(values)]))[0]
            first = len(self._windows)
            below, above = self._divided(rows[values < at]), self._divided(rows[values >= at])
            tiles = len({tile for tile, _ in self._windows[first:]})
            return _Cut(
                column, at, overlap * math.sqrt(width * max(np.min(high - low), width / tiles) / tiles), below, above
            )
        slabs = math.ceil(len(rows) / own) if len(times) > 1 else 1
        cuts = np.unique(_between(times, np.quantile(self._middles[rows], np.arange(1, slabs) / slabs)))
        tile = Tile(rows, cuts, overlap * float(np.ptp(times)) / (len(cuts) + 1), len(self._windows))
        self._windows += [(tile, slab) for slab in range(len(cuts) + 1)]
        return tile

    def tiles_of(self, points: Floats, *, blended: bool = True) -> Iterator[tuple[Integers, Floats, Tile]]:
        """The rows that each tile serves, and its weight at each. A row's weights sum to one."""
        waiting: list[tuple[Integers, Floats, _Cut | Tile]] = [
            (np.arange(len(points)), np.ones(len(points)), self._root)
        ]
        while waiting:
            rows, weights, node = waiting.pop()
            if len(rows) and isinstance(node, _Cut):
                beyond = _rising(points[rows, node.column] - node.at, node.reach * blended)
                for shares, side in (beyond, node.above), (1 - beyond, node.below):
                    waiting.append((rows[shares > 0], (weights * shares)[shares > 0], side))
            elif len(rows) and isinstance(node, Tile):
                yield rows, weights, node

    def of_sites(self, sites: Sites, *, blended: bool = True) -> list[tuple[int, Integers, Floats]]:
        """Each window, the rows that it serves, and its weight at each."""
        middles = middles_of(sites)
        return [
            (window, rows[shares > 0], (weights * shares)[shares > 0])
            for rows, weights, tile in self.tiles_of(sites.points, blended=blended)
            for window, shares in tile.windows_at(middles[rows], blended=blended)
        ]

    def rows_of(self, window: int) -> Integers:
        """In ascending order. Each variable has its share, so that a dense one cannot crowd out the others."""
        data, middles = self._data, self._middles
        tile, slab = self._windows[window]
        own = tile.rows[np.searchsorted(tile.cuts, middles[tile.rows]) == slab]
        if len(own) + self._size.near + self._size.far >= len(data):
            return np.arange(len(data))
        low, high = corners(data.points[tile.rows])
        aside = np.hypot(*(data.points - data.points.clip(low, high)).T)
        apart = self._pace * np.abs(middles - middles.clip(middles[own].min(), middles[own].max()))
        # The share that is kept falls with the distance, so that every doubling of it holds as many.
        thinned = np.hypot(aside * np.sqrt(self._draws[1]), apart * self._draws[0])
        is_taken = np.zeros(len(data), bool)
        is_taken[own] = True
        for distances, count in (np.hypot(aside, apart), self._size.near), (thinned, self._size.far):
            for variable in range(data.variable_count):
                left = np.flatnonzero(~is_taken & (data.variable_of_each == variable))
                is_taken[left[np.argsort(distances[left], kind="stable")[: count // data.variable_count]]] = True
        return np.flatnonzero(is_taken)


def _between(distinct: Floats, wanted: Floats) -> Floats:
    """For each wanted value, the nearest place above it that is halfway between two of the distinct ones."""
    above = np.searchsorted(distinct, wanted, "right").clip(1, len(distinct) - 1)
    return np.asarray((distinct[above - 1] + distinct[above]) / 2)


def _pace(model: Model, data: Observations) -> float:
    """The distance over which the changing patterns fade as much as they do in a unit of the first axis."""
    spacing = Spacing.of(data)
    logarithms = []
    weights = []
    for term in (structure for structure in model.of_variable(0).structures if structure.has_range):
        for part in (part for part in term.along[:1] if part.kind != SEASON):
            family, shape = (term.family, term.shape) if part.kind == METRIC else (FAMILIES[part.kind], part.shape)
            logarithms.append(math.log(term.reach / (part.scale * family.reach(shape))))
            weights.append(term.variance)
    usual = spacing.across / spacing.step
    pace = math.exp(np.average(logarithms, weights=weights)) if weights else usual
    return float(np.clip(pace, usual / 4, 4 * usual))
