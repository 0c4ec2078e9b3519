"""Kriging in time or depth: one system for a small survey, and one for each window of a large one.

The plane is cut into tiles and each tile's times into slabs. A window's system has its own samples, those next to it,
and ever sparser ones farther off, which tell what lasts from what passes.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.product_covariance import surface_of
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import Spacing, middles_of, places_of
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.covariance.terms.products import SEASON, STATION, Products
from geokrige_gis.runtime.arrays import Floats, Integers, corners, floats, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.estimates import Estimate, Weights
from geokrige_gis.solvers.system import KrigingSystem

MOST_IN_ONE_WINDOW = 2500
_OWN, _NEAR, _FAR = 450, 550, 400
"""The samples of a window. Its system then takes a tenth of a second."""
_CACHED_SYSTEMS = 12
_TARGETS_PER_TASK = 1024
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class _Tile:
    rows: Integers
    cuts: Floats
    """Along the axis, between its slabs."""
    first_window: int


@dataclass(frozen=True, eq=False)
class _Cut:
    column: int
    at: float
    below: "_Cut | _Tile"
    above: "_Cut | _Tile"


class WindowedSurvey:
    """Without the whole survey's `trend`, there is one window."""

    def __init__(self, covariance: Covariance, data: Observations, trend: Coefficients | None) -> None:
        assert covariance.model.products
        self.covariance = covariance
        self.data = data
        self._trend = trend
        self._middles = middles_of(data)
        self._pace = _pace(covariance.model.products, data) if trend else 0.0
        self._windows: list[tuple[_Tile, int]] = []
        self._root = self._divided(np.arange(len(data)))
        self._systems: dict[int, tuple[KrigingSystem, Integers]] = {}
        self._lock = threading.Lock()
        self._window_locks = [threading.Lock() for _ in self._windows]
        # Fixed fractions, by which whole times and whole places are thinned.
        ranks = np.unique(self._middles, return_inverse=True)[1], places_of(data)[1]
        self._draws = [(each + 1) * _GOLDEN % 1 for each in ranks]
        self.coefficients = trend or self.system(0)[0].coefficients

    def __len__(self) -> int:
        return len(self._windows)

    def _divided(self, rows: Integers) -> _Cut | _Tile:
        low, high = corners(self.data.points[rows])
        column = int(np.argmax(high - low))
        times, counts = np.unique(self._middles[rows], return_counts=True)
        thickness = self._pace * np.ptp(times) * _OWN / len(rows)
        is_wide = high[column] - low[column] > (thickness if counts.max() <= _OWN else 0.0)
        if self._trend and len(rows) > _OWN and is_wide:
            values = self.data.points[rows, column]
            at = _between(np.unique(values), np.array([np.median(values)]))[0]
            return _Cut(column, at, self._divided(rows[values < at]), self._divided(rows[values >= at]))
        slabs = math.ceil(len(rows) / _OWN) if self._trend and len(times) > 1 else 1
        cuts = np.unique(_between(times, np.quantile(self._middles[rows], np.arange(1, slabs) / slabs)))
        tile = _Tile(rows, cuts, len(self._windows))
        self._windows += [(tile, slab) for slab in range(len(cuts) + 1)]
        return tile

    def tiles_of(self, points: Floats) -> Iterator[tuple[Integers, _Tile]]:
        waiting: list[tuple[Integers, _Cut | _Tile]] = [(np.arange(len(points)), self._root)]
        while waiting:
            rows, node = waiting.pop()
            if len(rows) and isinstance(node, _Cut):
                below = points[rows, node.column] < node.at
                waiting += [(rows[~below], node.above), (rows[below], node.below)]
            elif len(rows) and isinstance(node, _Tile):
                yield rows, node

    @staticmethod
    def windows_in(tile: _Tile, middles: Floats) -> list[tuple[int, Integers]]:
        """Each window that some of these places on the axis fall in, and which do."""
        slabs = np.searchsorted(tile.cuts, middles)
        return [(tile.first_window + int(each), np.flatnonzero(slabs == each)) for each in np.unique(slabs)]

    def windows_of(self, sites: Sites) -> list[tuple[int, Integers]]:
        middles = middles_of(sites)
        return [
            (window, rows[own])
            for rows, tile in self.tiles_of(sites.points)
            for window, own in self.windows_in(tile, middles[rows])
        ]

    def system(self, window: int) -> tuple[KrigingSystem, Integers]:
        """And the rows of the data that it holds, in ascending order."""
        with self._window_locks[window]:
            found = self._systems.get(window)
            if found is None:
                rows = self.rows_of(window)
                found = KrigingSystem(self.covariance, self.data.take(rows), self._trend), rows
            with self._lock:
                # The latest used comes last.
                self._systems.pop(window, None)
                self._systems[window] = found
                if len(self._systems) > _CACHED_SYSTEMS:
                    del self._systems[next(iter(self._systems))]
        return found

    def rows_of(self, window: int) -> Integers:
        tile, slab = self._windows[window]
        own = tile.rows[np.searchsorted(tile.cuts, self._middles[tile.rows]) == slab]
        if len(own) + _NEAR + _FAR >= len(self.data):
            return np.arange(len(self.data))
        low, high = corners(self.data.points[tile.rows])
        aside = np.hypot(*(self.data.points - self.data.points.clip(low, high)).T)
        middles = self._middles
        apart = self._pace * np.abs(middles - middles.clip(middles[own].min(), middles[own].max()))
        distances = np.hypot(aside, apart)
        distances[own] = -1.0
        near = np.argsort(distances, kind="stable")[: len(own) + _NEAR]
        # The share that is kept falls with the distance, so that every doubling of it holds as many.
        distances = np.hypot(aside * np.sqrt(self._draws[1]), apart * self._draws[0])
        distances[near] = np.inf
        return np.union1d(near, np.argsort(distances, kind="stable")[:_FAR])

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        estimate = Estimate.empty(len(targets))

        def predict_part(task: tuple[int, Integers]) -> None:
            estimate.put(task[1], self.system(task[0])[0].predict(targets.take(task[1])))

        workers.map(predict_part, self._tasks(targets), units=units)
        return estimate

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        weights = np.zeros(len(self.data))
        for window, own in self.windows_of(targets):
            system, rows = self.system(window)
            weights[rows] += system.weights(targets.take(own), shares[own]).weights
        used = np.flatnonzero(weights)
        return Weights(self.data.take(used), weights[used])

    def leave_one_out(self, workers: Workers) -> Estimate:
        estimate = Estimate.empty(len(self.data))

        def predict_window(task: tuple[int, Integers]) -> None:
            system, rows = self.system(task[0])
            estimate.put(task[1], system.leave_one_out(self.data.tied).take(np.searchsorted(rows, task[1])))

        workers.map(predict_window, self.windows_of(self.data), units=1)
        return estimate

    def add_simple_kriging(self, targets: Sites, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the kriging, about zero, of that row of `values` at the samples."""
        for window, own in self.windows_of(targets):
            system, rows = self.system(window)
            solved = system.factor.solve(floats(values[:, rows]))

            def add(part: slice, system: KrigingSystem = system, own: Integers = own, solved: Floats = solved) -> None:
                out[:, own[part]] += system.times_covariance(solved, targets.take(own[part]))

            workers.map(add, slices(len(own), _TARGETS_PER_TASK))

    def _tasks(self, targets: Sites) -> list[tuple[int, Integers]]:
        found = self.windows_of(targets)
        return [(window, rows[part]) for window, rows in found for part in slices(len(rows), _TARGETS_PER_TASK)]


def trend_along(covariance: Covariance, data: Observations) -> Coefficients:
    """Exactly, from as many of the samples as one system holds.

    Vecchia's approximation takes each reading of a station for fresh evidence, and understates these errors.
    """
    some = np.random.default_rng(0).permutation(len(data))[:MOST_IN_ONE_WINDOW]
    # Every level of a factor must keep a sample.
    rows = np.union1d(some, np.append(data.design.argmax(axis=0), data.design.argmin(axis=0)))
    return KrigingSystem(covariance, data.take(rows)).coefficients


def _between(distinct: Floats, wanted: Floats) -> Floats:
    """For each wanted value, the nearest place above it that is halfway between two of the distinct ones."""
    above = np.searchsorted(distinct, wanted, "right").clip(1, len(distinct) - 1)
    return np.asarray((distinct[above - 1] + distinct[above]) / 2)


def _pace(products: Products, data: Observations) -> float:
    """The distance over which the changing patterns fade as much as they do in a unit of time. Cores stay whole."""
    if products.axis == "depth":
        return 0.0
    spacing = Spacing.of(data)
    logarithms = []
    weights = []
    for term in products.terms:
        if term.place not in ("", STATION) and term.along not in ("", SEASON):
            family = FAMILIES.get(term.along)
            shape = term.values.get("axis_shape" if family else "shape", 1.0)
            duration = term.values["axis_scale"] * (family or FAMILIES[term.place]).reach(shape)
            logarithms.append(math.log(surface_of(term).reach / duration))
            weights.append(term.values["variance"])
    usual = spacing.across / spacing.step
    pace = math.exp(np.average(logarithms, weights=weights)) if weights else usual
    return float(np.clip(pace, usual / 4, 4 * usual))
