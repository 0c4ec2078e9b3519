"""Kriging in time or depth: one system for a small survey, and one for each window of a large one.

A variance costs the square of a window's size for each target, but a mean, once its dual weights are known, only the
size. So the means are global where that can be afforded, and otherwise come from larger windows.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels.loops import weighted_rows
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import POINT, Sites
from geokrige_gis.kriging.accelerators import separable
from geokrige_gis.kriging.estimates import Estimate, Weights
from geokrige_gis.kriging.neighbourhoods.window_layout import Size, Windows
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers

MOST_IN_ONE_WINDOW = 2500
_MOST_FOR_GLOBAL_MEANS = 6000
"""Their system takes 300 MB, and is let go at once."""
_FOR_VARIANCES = Size(450, 380, 780, 0.16)
"""Its system takes a tenth of a second."""
_FOR_MEANS = Size(2500, 2000, 1500, 0.15)
_CACHED_SYSTEMS = 12
_TARGETS_PER_TASK = 1024


class Duals(NamedTuple):
    """A mean is the design times `trend`, plus the covariances with those `rows` times `weights`."""

    rows: Integers
    weights: Floats
    trend: Floats


class WindowedSurvey:
    """Without the whole survey's `trend`, there is one window."""

    def __init__(self, covariance: Covariance, data: Observations, trend: Coefficients | None) -> None:
        self.covariance = covariance
        self.data = data
        self._trend = trend
        self.windows = Windows(covariance.model, data, _FOR_VARIANCES if trend else None)
        self._iterates = bool(trend) and separable.serves(covariance, data)
        size = None if self._iterates or len(data) <= _MOST_FOR_GLOBAL_MEANS else _FOR_MEANS
        self.for_means = Windows(covariance.model, data, size) if trend else None
        self._systems: dict[int, tuple[KrigingSystem, Integers]] = {}
        self._duals: dict[int, Duals] = {}
        self._lock = threading.Lock()
        self._window_locks = [threading.Lock() for _ in range(len(self.windows))]
        self._dual_locks = [threading.Lock() for _ in range(len(self.for_means or ()))]
        self.coefficients = trend or self.system(0)[0].coefficients

    def system(self, window: int) -> tuple[KrigingSystem, Integers]:
        """And the rows of the data that it holds, in ascending order."""
        with self._window_locks[window]:
            found = self._systems.get(window)
            if found is None:
                rows = self.windows.rows_of(window)
                found = KrigingSystem(self.covariance, self.data.take(rows), self._trend), rows
            with self._lock:
                # The latest used comes last.
                self._systems.pop(window, None)
                self._systems[window] = found
                if len(self._systems) > _CACHED_SYSTEMS:
                    del self._systems[next(iter(self._systems))]
        return found

    def dual_weights(self, window: int, workers: Workers) -> Duals:
        """Of one of the windows for means."""
        assert self.for_means
        with self._dual_locks[window]:
            if window not in self._duals:
                self._duals[window] = self._solve_for_means(self.for_means.rows_of(window), workers)
        return self._duals[window]

    def _solve_for_means(self, rows: Integers, workers: Workers) -> Duals:
        data, estimate = self.data, self.coefficients.estimate
        if self._iterates:
            residuals = data.values - data.design @ estimate
            return Duals(rows, separable.solved(self.covariance, data, residuals, workers), estimate)
        system = KrigingSystem(self.covariance, data.take(rows), self._trend if len(rows) < len(data) else None)
        return Duals(rows, system.dual_weights, system.coefficients.estimate)

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        def from_system(window: int, own: Sites) -> Floats:
            found = self.system(window)[0].predict(own)
            return np.array([found.mean, found.variance])

        def from_duals(window: int, own: Sites) -> Floats:
            rows, weights, trend = self.dual_weights(window, workers)
            samples, features = self.covariance.features(self.data.take(rows)), self.covariance.features(own)
            return np.asarray(
                own.design @ trend + weighted_rows(self.covariance.kernel, samples, weights, features, POINT)
            )

        mean, variance = _blended(self.windows, targets, from_system, workers, units)
        if self.for_means:
            mean = _blended(self.for_means, targets, from_duals, workers, 0)[0]
        return Estimate(mean, variance)

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        weights = np.zeros(len(self.data))
        for window, own, blend in self.windows.of_sites(targets):
            system, rows = self.system(window)
            weights[rows] += system.weights(targets.take(own), blend * shares[own]).weights
        used = np.flatnonzero(weights)
        return Weights(self.data.take(used), weights[used])

    def leave_one_out(self, workers: Workers, tied: Booleans | None = None) -> Estimate:
        primary = self.data.of_variable(0)
        estimate = Estimate.empty(len(primary))

        def predict_window(task: tuple[int, Integers, Floats]) -> None:
            system, rows = self.system(task[0])
            found = system.leave_one_out(self.data.tied if tied is None else tied, np.searchsorted(rows, task[1]))
            estimate.put(task[1], found)

        workers.map(predict_window, self.windows.of_sites(primary, blended=False), units=1)
        return estimate

    def add_simple_kriging(self, targets: Sites, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the kriging, about zero, of that row of `values` at the samples."""

        def add_window(window: int, own: Integers, blend: Floats) -> None:
            system, rows = self.system(window)
            solved = system.factor.solve(floats(values[:, rows]))

            def add(part: slice) -> None:
                out[:, own[part]] += blend[part] * system.times_covariance(solved, targets.take(own[part]))

            workers.map(add, slices(len(own), _TARGETS_PER_TASK))

        for served in self.windows.of_sites(targets):
            add_window(*served)


def _blended(
    windows: Windows, targets: Sites, predict: Callable[[int, Sites], Floats], workers: Workers, units: float
) -> Floats:
    """Two rows, of which `predict` may give one for both."""
    tasks = [
        (window, rows[part], weights[part])
        for window, rows, weights in windows.of_sites(targets)
        for part in slices(len(rows), _TARGETS_PER_TASK)
    ]
    total = np.zeros((2, len(targets)))
    found = workers.map(lambda task: predict(task[0], targets.take(task[1])), tasks, units=units)
    for (_, rows, weights), result in zip(tasks, found, strict=True):
        total[:, rows] += weights * result
    return total


def exact_trend(covariance: Covariance, data: Observations) -> Coefficients:
    """Exactly, from as many of the samples as one system holds.

    Vecchia's approximation takes each reading of a station or a pass for fresh evidence, and understates these errors.
    """
    count = data.variable_count
    some = [
        np.random.default_rng(0).permutation(data.rows_of(variable))[: MOST_IN_ONE_WINDOW // count]
        for variable in range(count)
    ]
    # Every level of a factor must keep a sample.
    rows = np.unique(np.concatenate([*some, data.design.argmax(axis=0), data.design.argmin(axis=0)]))
    return KrigingSystem(covariance, data.take(rows)).coefficients
