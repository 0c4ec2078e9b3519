"""Empirical variograms. Pairs are binned as they are formed, and never stored."""

import math
from dataclasses import dataclass

import numpy as np

from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.workers import Workers

DEFAULT_BINS = 15
MOST_BINS = 1000
MOST_PAIRS = 300_000_000
_PAIRS, _DISTANCE, _HALF_SQUARE, _ROOT = range(4)


@dataclass(frozen=True)
class Binning:
    width: float
    max_lag: float
    estimator: str = "classical"
    seed: int = 0
    """For the subset that stands for a very dense variable."""

    @property
    def count(self) -> int:
        return math.ceil(self.max_lag / self.width - 1e-9)


@dataclass(frozen=True, eq=False)
class Bins:
    """Sums over the pairs in each bin; the last axis holds pairs, distance, half squared difference and root."""

    sums: Floats

    @property
    def pairs(self) -> Integers:
        return self.sums[..., _PAIRS].astype(np.int64)

    @property
    def distance(self) -> Floats:
        return self._mean(_DISTANCE)

    @property
    def semivariance(self) -> Floats:
        """Matheron's estimator."""
        return self._mean(_HALF_SQUARE)

    @property
    def robust(self) -> Floats:
        """Cressie and Hawkins's estimator."""
        return 0.5 * self._mean(_ROOT) ** 4 / (0.457 + 0.494 / np.maximum(self.pairs, 1))

    def estimate(self, estimator: str) -> Floats:
        return self.robust if estimator == "robust" else self.semivariance

    def _mean(self, column: int) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.sums[..., column] / self.sums[..., _PAIRS])


class PairSweep:
    """The pairs no farther apart than `cutoff`; of a random subset of the samples, if there would be too many."""

    def __init__(self, points: Floats, cutoff: float, seed: int = 0, most_pairs: float = MOST_PAIRS) -> None:
        self.cutoff = cutoff
        axis = int(np.argmax(np.ptp(points, axis=0)))
        self.rows = np.argsort(points[:, axis], kind="stable")
        candidates = float((self._stops_along(points[self.rows, axis]) - np.arange(1, len(points) + 1)).sum())
        self.sampled = candidates > most_pairs
        if self.sampled:
            kept = int(len(points) * (most_pairs / candidates) ** 0.5)
            self.rows = self.rows[np.sort(np.random.default_rng(seed).choice(len(points), kept, replace=False))]
        self._points = floats(points[self.rows])
        self._stops = self._stops_along(self._points[:, axis])

    def _stops_along(self, ordered: Floats) -> Integers:
        return np.searchsorted(ordered, ordered + self.cutoff * (1 + 1e-9), side="right")

    def by_direction(
        self, values: Floats, width: float, count: int, azimuths: Floats, tolerance: float, workers: Workers
    ) -> Bins:
        """One row of bins for each azimuth, of the pairs within `tolerance` degrees of it.

        Bins are (upper − width, upper], so pairs at one place belong to none.
        """
        headings = floats(np.column_stack([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))]))
        least_cosine = np.cos(np.radians(tolerance)) - 1e-12
        return self._sweep(values, (len(azimuths), count), width, headings, least_cosine, workers)

    def by_lag(self, values: Floats, width: float, count: int, workers: Workers) -> Bins:
        """The variogram map: a square of 2 × count + 1 cells a side, indexed [north, east], with zero lag central."""
        one_sided = self._sweep(values, (2 * count + 1,) * 2, width, np.empty((0, 2)), 0.0, workers).sums
        both = one_sided + one_sided[::-1, ::-1]
        both[count, count] = one_sided[count, count]
        return Bins(both)

    def _sweep(
        self, values: Floats, shape: tuple[int, int], width: float, headings: Floats, cosine: float, workers: Workers
    ) -> Bins:
        own = floats(values[self.rows])

        def add_up(part: slice) -> Floats:
            sums = np.zeros((*shape, 4))
            _bin_pairs(
                self._points, own, self._stops, part.start, part.stop, self.cutoff, width, headings, cosine, sums
            )
            return sums

        return Bins(np.sum(workers.map(add_up, slices(len(own), max(len(own) // 64, 500))), axis=0))


@compiled
def _bin_pairs(
    points: Floats,
    values: Floats,
    stops: Integers,
    first: int,
    last: int,
    cutoff: float,
    width: float,
    headings: Floats,
    least_cosine: float,
    sums: Floats,
) -> None:
    """Bin by heading and distance; or, with no headings, by the lag's two components."""
    farthest, middle = (cutoff * (1 + 1e-12)) ** 2, sums.shape[0] // 2
    for i in range(first, last):
        for j in range(i + 1, stops[i]):
            east, north = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            square = east * east + north * north
            if square > farthest or square == 0.0:
                continue
            distance, difference = np.sqrt(square), abs(values[j] - values[i])
            for h in range(max(len(headings), 1)):
                if len(headings) == 0:
                    row, column = middle + int(np.rint(north / width)), middle + int(np.rint(east / width))
                elif abs(east * headings[h, 0] + north * headings[h, 1]) >= least_cosine * distance:
                    row, column = h, int(distance / width * (1 - 1e-12))
                else:
                    continue
                if 0 <= row < sums.shape[0] and 0 <= column < sums.shape[1]:
                    sums[row, column, _PAIRS] += 1.0
                    sums[row, column, _DISTANCE] += distance
                    sums[row, column, _HALF_SQUARE] += 0.5 * difference * difference
                    sums[row, column, _ROOT] += np.sqrt(difference)
