"""Near-global kriging of large surveys: one system for each tile, blended where tiles overlap.

A variance costs the square of a system's size for each target, but is already right in a small one: its error is of the
second order. A mean needs a larger system, but costs only its size. So each comes from the system that it needs.
"""

import threading
from functools import cached_property
from itertools import groupby

import numpy as np

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.accelerators.far_sums import allowed_error, weighted_field
from geokrige_gis.kriging.accelerators.light_tiles import predict_light_tiles
from geokrige_gis.kriging.estimates import Estimate, Weights
from geokrige_gis.kriging.neighbourhoods.tiling import ROWS_PER_SAMPLE_INSIDE, Cover, Tiling
from geokrige_gis.kriging.neighbourhoods.trials import BUDGETS, Layout
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers

_LARGE_TILE = 1.5
"""Times the typical width."""
_LARGEST_LIGHT = BUDGETS[1]
_TILES_AT_ONCE = 32
_TARGETS_AT_ONCE = 16_000
_CACHE_BYTES = 200e6
_CACHED_TILES = 256


class TiledSurvey:
    """Systems have `budget` rows, and `variance_budget` rows where only their variances are wanted."""

    def __init__(self, layout: Layout, budget: int, variance_budget: int) -> None:
        self.covariance = layout.covariance
        self.coefficients = layout.coefficients
        self._layout = layout
        self._budget = budget
        self._variance_budget = variance_budget
        self._small = Tiling(layout.index, variance_budget)
        self._systems: dict[int, tuple[KrigingSystem, Integers]] = {}
        self._duals: dict[int, tuple[Observations, Floats]] = {}
        self._lock = threading.Lock()

    @cached_property
    def _tiling(self) -> Tiling:
        return self._small if self._budget == self._variance_budget else Tiling(self._layout.index, self._budget)

    @cached_property
    def _budgets(self) -> Integers:
        """A large tile in a gap depends on a long shore of samples. Such tiles are few, so each can have more."""
        budgets = np.full(len(self._tiling.halves), self._budget)
        large = np.flatnonzero(self._tiling.halves >= _LARGE_TILE * self._tiling.typical_half)
        wanted = self._tiling.samples_around(large, 5) * ROWS_PER_SAMPLE_INSIDE / 5**2
        budgets[large] = np.clip(wanted, self._budget, BUDGETS[-1])
        return budgets

    def _tile(self, tile: int, *, single_inside: bool = False) -> tuple[KrigingSystem, Integers]:
        box = self._tiling.centres[tile], self._tiling.halves[tile]
        groups = self._layout.tree.view(*box, self._budgets[tile], single_inside=single_inside)
        return self._layout.system(groups), groups

    def _cached_tile(self, tile: int) -> tuple[KrigingSystem, Integers]:
        found = self._systems.get(tile) or self._tile(tile)
        with self._lock:
            # The latest used comes last.
            self._systems.pop(tile, None)
            self._systems[tile] = found
            while len(self._systems) > _CACHED_TILES or 8 * np.sum(self._budgets[[*self._systems]] ** 2) > _CACHE_BYTES:
                del self._systems[next(iter(self._systems))]
        return found

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        places = self._layout.places(targets)
        alike = self._tiling is self._small
        small = self._small.cover(places)
        pairs = self._from_small_systems(targets, small, alike, workers, units * (1 if alike else 0.5))
        variance = small.blended(pairs.variance)
        cover = small if alike else self._tiling.cover(places)
        means = pairs.mean if alike else np.empty(len(cover.rows))

        def from_large_system(entry: tuple[int, slice]) -> None:
            tile, part = entry
            if tile not in self._duals:
                system = self._tile(tile)[0]
                self._duals[tile] = system.data, system.dual_weights
            own = targets.take(cover.rows[part])
            field = weighted_field(self.covariance, *self._duals[tile], own, allowed_error(variance[cover.rows[part]]))
            means[part] = field + own.design @ self.coefficients.estimate

        larger = [entry for entry in cover.tiles if self._budgets[entry[0]] > _LARGEST_LIGHT or not alike]
        workers.map(from_large_system, larger, units=0 if alike else units / 2)
        return Estimate(cover.blended(means), variance)

    def variances(self, targets: Sites, workers: Workers, units: float) -> Floats:
        cover = self._small.cover(self._layout.places(targets))
        return cover.blended(self._from_small_systems(targets, cover, False, workers, units).variance)

    def _from_small_systems(
        self, targets: Sites, cover: Cover, means: bool, workers: Workers, units: float
    ) -> Estimate:
        """For each pair in the cover. Unless the `means` are wanted, they are rough."""
        layout = self._layout
        pairs = Estimate.empty(len(cover.rows))

        def predict_run(run: list[tuple[int, slice]]) -> None:
            tiles = [tile for tile, _ in run]
            whole = slice(run[0][1].start, run[-1][1].stop)
            boxes = np.column_stack([self._small.centres[tiles], self._small.halves[tiles]])
            edges = np.array([whole.start, *(part.stop for _, part in run)]) - whole.start
            sizes = self._budgets[tiles].clip(max=_LARGEST_LIGHT) if means else np.full(len(run), self._variance_budget)
            served = boxes, sizes, targets.take(cover.rows[whole]), edges
            placing = layout.data.corner, layout.frames
            pairs.put(whole, predict_light_tiles(layout.tree, self.coefficients, placing, *served, means))
            for box, size, (_, part) in zip(boxes, sizes, run, strict=True):
                if np.isnan(pairs.mean[part.start]):
                    system = layout.system(layout.tree.view(box[:2], box[2], size))
                    pairs.put(part, system.predict(targets.take(cover.rows[part])))

        batches = (list(group) for _, group in groupby(cover.tiles, lambda entry: entry[1].stop // _TARGETS_AT_ONCE))
        runs = [batch[part] for batch in batches for part in slices(len(batch), _TILES_AT_ONCE)]
        workers.map(predict_run, runs, units=units)
        return pairs

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        cover = self._tiling.cover(self._layout.places(targets))
        views = []
        weights = []
        for tile, part in cover.tiles:
            system, groups = self._cached_tile(tile)
            rows = cover.rows[part]
            views.append(groups)
            weights.append(system.weights(targets.take(rows), shares[rows] * cover.shares[part]).weights)
        return Weights(*self._layout.tree.merge(views, weights))

    def leave_one_out(self, workers: Workers, units: float = 1, tied: Booleans | None = None) -> Estimate:
        data = self._layout.data
        cover = self._tiling.cover(self._layout.sample_places[data.rows_of(0)], overlap=False)
        estimate = Estimate.empty(len(cover.rows))
        leaving = data.tied if tied is None else tied

        def predict_tile(entry: tuple[int, slice]) -> None:
            system, groups = self._tile(entry[0], single_inside=True)
            which, samples = self._layout.tree.single_samples(groups)
            rows = cover.rows[entry[1]]
            own = np.isin(samples, rows)
            estimate.put(samples[own], system.leave_one_out(leaving, which[own]))
            # Where hundreds lie at one place they stay in groups, on which one sample has next to no effect.
            if own.sum() < len(rows):
                rows = np.setdiff1d(rows, samples)
                crowd = data.take(rows)
                estimate.put(rows, system.predict(crowd).with_noise(self.covariance.noise(crowd)))

        workers.map(predict_tile, cover.tiles, units=units)
        return estimate

    def systems_near(self, targets: Sites) -> list[tuple[KrigingSystem, Integers]]:
        """The system that serves each group of the targets."""
        cover = self._tiling.cover(self._layout.places(targets), overlap=False)
        return [(self._cached_tile(tile)[0], cover.rows[part]) for tile, part in cover.tiles]

    def add_simple_kriging(self, targets: Sites, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the kriging, about zero, of that row of `values` at the samples."""
        cover = self._tiling.cover(self._layout.places(targets))
        means = self._layout.tree.means_of(values.T)

        def predict_tile(entry: tuple[int, slice]) -> Floats:
            system, groups = self._cached_tile(entry[0])
            solved = system.factor.solve(floats(means[groups].T))
            return system.times_covariance(solved, targets.take(cover.rows[entry[1]])) * cover.shares[entry[1]]

        # Added in a fixed order, so that the sums do not depend on the threads.
        for some in slices(len(cover.tiles), 64):
            for (_, part), found in zip(cover.tiles[some], workers.map(predict_tile, cover.tiles[some]), strict=True):
                out[:, cover.rows[part]] += found
