"""Which class each cell is in: by limits or by k-means, and how many classes are worth having."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.zoning.ground import Ground
from geokrige_gis.zoning.patches import Patches, tidied, twice

WORTH_A_ZONE = 0.05
"""The share of the maps' variance that a further zone must explain."""
MOST_SUGGESTED = 7
_BLUR_IN_WIDTHS = 0.4
"""The standard deviation of the smoothing. It all but removes stripes of the least width, and keeps the patches."""
_BLUR_IN_CELLS = 0.6
"""Of the coarsest map: the least that hides its cells' corners."""
_TAIL = 0.005
"""So much of each end of a map's values is drawn in, so that a few wild cells cannot claim a class."""
_TRAINING_CELLS = 4000
_STARTS = 4
_STEPS = 30
_SPARE_CLASSES = 3


class Classifier:
    """Its labels cover the whole grid, and are tidy."""

    def __init__(self, ground: Ground, seed: int) -> None:
        self._ground = ground
        self._seed = seed
        self._clusterings: dict[int, Patches] = {}
        self._blur = max(_BLUR_IN_WIDTHS * ground.width, _BLUR_IN_CELLS * ground.coarsest) / ground.cell
        self._features = np.array([_standardised(value, value[ground.inside]) for value in ground.values])

    def by_limits(self, limits: Sequence[float]) -> Integers:
        """By the local median, which unlike a mean leaves a sharp edge where it is."""
        # A raster's single precision must not put 5.6 below a limit of 5.6.
        values = self._ground.values[0].astype(np.float32)
        labels = np.sum([twice(self._smoothed, values >= np.float32(limit)) > 0.5 for limit in limits], axis=0)
        return tidied(labels, self._ground, self._features)

    def by_count(self, count: int, *, one_piece: bool, spare: int = _SPARE_CLASSES) -> Integers:
        """The best of several tries. It has fewer classes only if none of them could keep so many.

        Tidying can wipe out a class that lies in specks or thin bands. So the patches of clusterings with more
        classes, and with fewer, are also regrouped into this many.
        """
        if count == 1:
            return np.zeros(self._ground.inside.shape, np.int64)
        tries = []
        for classes in range(max(count - spare, 2), count + spare + 1):
            patches = self._clustered(classes)
            groups = patches.joined(count) if one_piece else patches.grouped(count)
            tries.append((-abs(len(np.unique(groups[1:])) - count), patches.between(groups), patches, groups))
        *_, patches, groups = max(tries, key=lambda trial: trial[:2])
        return patches.painted(groups)

    def explained(self, labels: Integers) -> float:
        """The share of the standardised maps' variance that lies between the classes."""
        inside = self._ground.inside
        cells = self._features[:, inside]
        sizes = np.bincount(labels[inside])
        between = sum((np.bincount(labels[inside], cell) ** 2 / np.maximum(sizes, 1)).sum() for cell in cells)
        return float(between / total) if (total := (cells**2).sum()) else 0.0

    def _clustered(self, count: int) -> Patches:
        if count not in self._clusterings:
            cells = self._smooth[:, self._ground.inside].T
            generator = np.random.default_rng(self._seed)
            training = cells[generator.permutation(len(cells))[:_TRAINING_CELLS]]
            centres = min((_k_means(training, count, generator) for _ in range(_STARTS)), key=lambda trial: trial[0])[1]
            labels = np.zeros(self._ground.inside.shape, np.int64)
            labels[self._ground.inside] = _nearest(cells, centres)
            self._clusterings[count] = Patches(
                tidied(labels, self._ground, self._features), self._ground, self._features
            )
        return self._clusterings[count]

    @cached_property
    def _smooth(self) -> Floats:
        return np.array([self._smoothed(feature) for feature in self._features])

    @cached_property
    def _weights(self) -> Floats:
        return np.maximum(scipy.ndimage.gaussian_filter(self._ground.inside.astype(float), self._blur), 1e-12)

    def _smoothed(self, values: Floats) -> Floats:
        """Over the field alone."""
        inside = np.where(self._ground.inside, values, 0.0).astype(float)
        return np.asarray(scipy.ndimage.gaussian_filter(inside, self._blur) / self._weights)


def suggested_count(explained: dict[int, float]) -> int:
    """The count that explains most, when each zone is charged for."""
    return max(explained, key=lambda count: explained[count] - WORTH_A_ZONE * count)


def _standardised(values: Floats, inside: Floats) -> Floats:
    low, high = np.quantile(inside, [_TAIL, 1 - _TAIL])
    if low == high:
        low, high = inside.min(), inside.max()
    kept = np.clip(inside, low, high)
    # What varies only by rounding is level.
    if math.isclose(low, high, rel_tol=1e-6):
        return np.zeros_like(values)
    return np.asarray((np.clip(values, low, high) - kept.mean()) / kept.std())


def _nearest(cells: Floats, centres: Floats) -> Integers:
    return np.asarray(((centres**2).sum(axis=1) - 2 * cells @ centres.T).argmin(axis=1))


def _k_means(cells: Floats, count: int, generator: np.random.Generator) -> tuple[float, Floats]:
    """The sum of squares and the centres, from a k-means++ start. There are fewer if the cells are all alike."""
    centres = cells[[generator.integers(len(cells))]]
    while len(centres) < count:
        gaps = ((cells - centres[_nearest(cells, centres)]) ** 2).sum(axis=1)
        if not gaps.any():
            break
        centres = np.vstack([centres, cells[generator.choice(len(cells), p=gaps / gaps.sum())]])
    for _ in range(_STEPS):
        labels = _nearest(cells, centres)
        sizes = np.bincount(labels)
        centres = np.column_stack([np.bincount(labels, band) for band in cells.T])[sizes > 0] / sizes[sizes > 0, None]
    return float(((cells - centres[_nearest(cells, centres)]) ** 2).sum()), centres
