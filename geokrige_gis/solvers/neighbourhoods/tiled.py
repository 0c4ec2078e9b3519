"""Near-global kriging of large surveys: one system for each tile, blended where tiles overlap."""

import logging
import math
import threading
from itertools import groupby, pairwise

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.frames import candidate_frames, mapped
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.accelerators.far_field import FarField, interpolation_pays
from geokrige_gis.solvers.accelerators.light_tiles import predict_light_tiles
from geokrige_gis.solvers.accelerators.sample_tree import SampleTree
from geokrige_gis.solvers.estimates import Estimate, Weights
from geokrige_gis.solvers.neighbourhoods.tiling import Cover, Tiling, typical_half_width
from geokrige_gis.solvers.system import KrigingSystem

BUDGETS = (160, 320, 640, 1280, 2000)
"""Sizes of a tile's system to choose from."""
_BUDGET_PER_SAMPLE_INSIDE = 7
_MOST_WORK = 1.2e11
"""Of samples × budget², which the cost of factorising every tile is proportional to."""
_LARGE_TILE = 1.5
_LARGEST_LIGHT, _LIGHT_TILES_AT_ONCE, _LIGHT_TARGETS_AT_ONCE = 640, 32, 16_000
_PROBES = 12
_WORST_TO_TYPICAL = 12
_CACHE_BYTES, _CACHED_TILES = 200e6, 256

logger = logging.getLogger(__name__)


class _Layout:
    """The samples as indexed in one frame."""

    def __init__(self, covariance: Covariance, data: Observations, coefficients: Coefficients, frame: Floats) -> None:
        self.covariance, self.data, self.coefficients, self.frame = covariance, data, coefficients, frame
        self.sample_places, self.to_frame = data.lattice_points @ frame.T, frame / data.diameter
        self.placing = data.corner.copy(), floats([self.to_frame, np.linalg.inv(self.to_frame)])
        self.tree = SampleTree(covariance, data, self.sample_places)
        self.index = KDTree(self.sample_places, balanced_tree=False, compact_nodes=False)

    def places(self, points: Floats) -> Floats:
        return mapped(floats(points), self.data.corner.copy(), self.to_frame)

    def system(self, groups: Integers) -> KrigingSystem:
        return KrigingSystem(self.covariance, self.tree.observations(groups), self.coefficients)

    def shortfall(self, budget: int, larger: int, workers: Workers) -> float:
        """How far larger systems move the predictions on a few tiles, in standard errors rms.

        Outliers cause the worst errors, so the tiles beside the wildest samples count too, by their largest move.
        """
        data, order = self.data, self.tree.order
        half = typical_half_width(self.index, budget // _BUDGET_PER_SAMPLE_INSIDE)
        generator, from_frame = np.random.default_rng(0), np.linalg.inv(self.frame).T * data.diameter
        offsets = generator.uniform(-half, half, (48, 2))
        residuals = data.values - data.design @ self.coefficients.estimate
        jumps = np.abs(np.diff((residuals / np.sqrt(self.covariance.magnitudes[data.variables]))[order]))
        wildest = order[np.argpartition(-jumps, _PROBES)[:_PROBES]]
        samples = np.concatenate([generator.integers(len(data), size=_PROBES), np.sort(wildest)])
        angles = generator.uniform(0, 2 * np.pi, len(samples))
        shifts = np.repeat([0.5, 3.0], _PROBES)[:, None] * half * np.column_stack([np.cos(angles), np.sin(angles)])

        def moves(probe: int) -> Floats:
            sample, shift, variable = samples[probe], shifts[probe], probe % data.variable_count
            points = data.points[sample] + (shift + offsets) @ from_frame
            like = sample if data.variable_of_each[sample] == variable else data.rows_of(variable)[0]
            targets = Sites(points, data.design[np.full(len(points), like)], variables=variable)
            rough, fine = (
                self.system(self.tree.view(self.sample_places[sample] + shift, half, size)).predict(targets)
                for size in (budget, larger)
            )
            noise = self.covariance.nuggets[variable] + 1e-12 * self.covariance.magnitudes[variable]
            return np.asarray(np.abs(rough.mean - fine.mean) / np.sqrt(fine.with_noise(0.0).variance + noise))

        found = np.array(workers.map(moves, range(len(samples))))
        return max(math.sqrt(np.mean(found[:_PROBES] ** 2)), float(found.max()) / _WORST_TO_TYPICAL)


class TiledSurvey:
    """The frame and the size of the systems are chosen by trial on a few tiles, to suit the model and the data."""

    def __init__(
        self,
        covariance: Covariance,
        data: Observations,
        coefficients: Coefficients,
        workers: Workers,
        largest_budget: int = BUDGETS[-1],
    ) -> None:
        self.covariance, self.coefficients = covariance, coefficients
        frames = candidate_frames(covariance.model)
        layouts = (_Layout(covariance, data, coefficients, frame) for frame in frames)
        if len(frames) == 1:
            self._layout = next(layouts)
        else:
            self._layout = min(layouts, key=lambda each: each.shortfall(BUDGETS[0], BUDGETS[2], workers))
        self.budget = self._sufficient_budget(largest_budget, workers)
        self._tiling = Tiling(self._layout.index, self.budget // _BUDGET_PER_SAMPLE_INSIDE)
        self._budgets = self._tile_budgets()
        self._cache: dict[int, tuple[KrigingSystem, Integers]] = {}
        self._cached_bytes, self._lock = 0, threading.Lock()

    def _sufficient_budget(self, largest: int, workers: Workers) -> int:
        count = len(self._layout.data)
        # Twice this would show as faint seams in a hillshade. Smaller surveys can afford to come closer still.
        tolerance = 0.012 * min(count / 50_000, 1) ** 0.5
        affordable = [each for each in BUDGETS if each <= largest and count * each**2 <= _MOST_WORK] or [BUDGETS[0]]
        for budget, larger in pairwise(affordable):
            shortfall = self._layout.shortfall(budget, larger, workers)
            logger.debug("systems of %d are %.4f standard errors from those of %d", budget, shortfall, larger)
            if shortfall <= tolerance:
                return budget
        return affordable[-1]

    def _tile(self, tile: int, *, single_inside: bool = False) -> tuple[KrigingSystem, Integers]:
        centre, half = self._tiling.centres[tile], self._tiling.halves[tile]
        groups = self._layout.tree.view(centre, half, self._budgets[tile], single_inside=single_inside)
        return self._layout.system(groups), groups

    def _is_light(self, tile: int, part: slice) -> bool:
        """A small system, of which about half is solved for each target, so that the far field would gain nothing."""
        budget = int(self._budgets[tile])
        return budget <= _LARGEST_LIGHT and not interpolation_pays(budget // 2, part.stop - part.start)

    def _runs(self, cover: Cover) -> list[list[tuple[int, slice]]]:
        """The tasks: a heavy tile alone, and light ones together."""

        def kind(entry: tuple[int, slice]) -> tuple[bool, int]:
            return self._is_light(*entry), entry[1].stop // _LIGHT_TARGETS_AT_ONCE

        runs = []
        for (light, _), entries in groupby(cover.tiles, kind):
            alike = list(entries)
            runs += [alike[part] for part in slices(len(alike), _LIGHT_TILES_AT_ONCE if light else 1)]
        return runs

    def _tile_budgets(self) -> Integers:
        """A large tile in a gap depends on a long shore of samples. Such tiles are few, so each can have more."""
        tiling = self._tiling
        budgets, large = (
            np.full(len(tiling.halves), self.budget),
            np.flatnonzero(tiling.halves >= _LARGE_TILE * tiling.typical_half),
        )
        budgets[large] = np.clip(
            tiling.samples_around(large, 5) * _BUDGET_PER_SAMPLE_INSIDE / 25, self.budget, BUDGETS[-1]
        )
        return budgets

    def _cached_tile(self, tile: int) -> tuple[KrigingSystem, Integers]:
        with self._lock:
            found = self._cache.pop(tile, None)
            self._cached_bytes -= found[0].factor.lower.nbytes if found else 0
        found = found or self._tile(tile)
        with self._lock:
            if tile not in self._cache:
                self._cache[tile] = found
                self._cached_bytes += found[0].factor.lower.nbytes
            while self._cached_bytes > _CACHE_BYTES or len(self._cache) > _CACHED_TILES:
                self._cached_bytes -= self._cache.pop(next(iter(self._cache)))[0].factor.lower.nbytes
        return found

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        layout = self._layout
        cover = self._tiling.cover(layout.places(targets.points))
        pairs = Estimate.empty(len(cover.rows))

        def predict_tile(tile: int, part: slice) -> None:
            system, own = self._cached_tile(tile)[0], targets.take(cover.rows[part])
            pairs.put(part, FarField(system).predict(own, interpolate=interpolation_pays(len(system.data), len(own))))

        def predict_run(run: list[tuple[int, slice]]) -> None:
            if self._is_light(*run[0]):
                tiles, whole = [tile for tile, _ in run], slice(run[0][1].start, run[-1][1].stop)
                boxes = np.column_stack([self._tiling.centres[tiles], self._tiling.halves[tiles]])
                edges, rows = np.array([whole.start, *(part.stop for _, part in run)]) - whole.start, cover.rows[whole]
                served = boxes, self._budgets[tiles], targets.take(rows), edges
                pairs.put(whole, predict_light_tiles(layout.tree, self.coefficients, layout.placing, *served))
            for tile, part in run:
                if np.isnan(pairs.mean[part.start]):
                    predict_tile(tile, part)

        workers.map(predict_run, self._runs(cover), units=units)
        mean, variance = (
            np.bincount(cover.rows, cover.shares * each, len(targets)).astype(float, copy=False)
            for each in (pairs.mean, pairs.variance)
        )
        return Estimate(mean, variance)

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        cover = self._tiling.cover(self._layout.places(targets.points))
        views, weights = [], []
        for tile, part in cover.tiles:
            system, groups = self._cached_tile(tile)
            rows = cover.rows[part]
            views.append(groups)
            weights.append(system.weights(targets.take(rows), shares[rows] * cover.shares[part]).weights)
        return Weights(*self._layout.tree.merge(views, weights))

    def leave_one_out(self, workers: Workers, units: float = 1) -> Estimate:
        data = self._layout.data
        cover = self._tiling.cover(self._layout.sample_places[data.rows_of(0)], overlap=False)
        estimate = Estimate.empty(len(cover.rows))
        tied = data.tied

        def predict_tile(entry: tuple[int, slice]) -> None:
            system, groups = self._tile(entry[0], single_inside=True)
            which, samples = self._layout.tree.single_samples(groups)
            rows = cover.rows[entry[1]]
            own = np.isin(samples, rows)
            estimate.put(samples[own], system.leave_one_out(tied).take(which[own]))
            # Where hundreds lie at one place they stay in groups, on which one sample has next to no effect.
            if len(rows := np.setdiff1d(rows, samples)):
                crowd = data.take(rows)
                estimate.put(rows, system.predict(crowd).with_noise(self.covariance.noise(crowd)))

        workers.map(predict_tile, cover.tiles, units=units)
        return estimate

    def systems_near(self, targets: Sites) -> list[tuple[KrigingSystem, Integers]]:
        """The system that serves each group of the targets."""
        cover = self._tiling.cover(self._layout.places(targets.points), overlap=False)
        return [(self._cached_tile(tile)[0], cover.rows[part]) for tile, part in cover.tiles]

    def add_simple_kriging(self, targets: Sites, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the kriging, about zero, of that row of `values` at the samples."""
        cover = self._tiling.cover(self._layout.places(targets.points))
        means = self._layout.tree.means_of(values.T)

        def predict_tile(entry: tuple[int, slice]) -> Floats:
            system, groups = self._cached_tile(entry[0])
            solved = system.factor.solve(floats(means[groups].T))
            return system.times_covariance(solved, targets.take(cover.rows[entry[1]])) * cover.shares[entry[1]]

        # Added in a fixed order, so that the sums do not depend on the threads.
        for some in slices(len(cover.tiles), 64):
            for (_, part), found in zip(cover.tiles[some], workers.map(predict_tile, cover.tiles[some]), strict=True):
                out[:, cover.rows[part]] += found
