"""Making classes of cells into patches that a machine can follow: none narrow, none small."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.zoning.ground import MOST_JOINED, Ground, from_nearest

_ROUNDS = 2
_ROOM_TO_SHRINK = 1.05
"""A patch loses a little when its border is smoothed."""
_ROUNDING_IN_WIDTHS = 0.3
"""The standard deviation of the vote: it leaves a strip of the least width as it is."""


def tidied(labels: Integers, ground: Ground, features: Floats) -> Integers:
    """With the ground beyond the outline labelled as the nearest within."""
    labels = ground.extended(labels)
    # Absorbing a patch can leave a neck, and cutting a neck a small patch.
    for _ in range(_ROUNDS):
        patches = Patches(_widened(_rounded(labels, ground), ground), ground, features)
        patches.absorb_smaller_than(_ROOM_TO_SHRINK * ground.smallest_area / ground.cell**2)
        labels = patches.painted(patches.labels)
    return labels


def twice(smoothed: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Tukey's twicing: add the smoothed residual. Smoothing once would shrink every round patch."""
    once = smoothed(values)
    return once + smoothed(values - once)


def _rounded(labels: Integers, ground: Ground) -> Integers:
    """Each cell takes the commonest class around it, which cuts necks and blunts spikes."""
    kinds = np.unique(labels)
    blurred = partial(scipy.ndimage.gaussian_filter, sigma=_ROUNDING_IN_WIDTHS * ground.width / ground.cell, truncate=3)
    votes = [twice(blurred, (labels == kind).astype(np.float32)) for kind in kinds]
    return np.asarray(kinds[np.argmax(votes, axis=0)])


def _widened(labels: Integers, ground: Ground) -> Integers:
    """Keep each class where a disc of the least width fits, and share out the rest: the nearest such disc takes it."""
    radius = ground.width / ground.cell / 2
    border = np.zeros(labels.shape, bool)
    for axis in 0, 1:
        border |= np.diff(labels, axis=axis, prepend=labels.take([0], axis)) != 0
        border |= np.diff(labels, axis=axis, append=labels.take([-1], axis)) != 0
    if not border.any():
        return labels
    # A cell on a border has its centre half a cell from it.
    clear = scipy.ndimage.distance_transform_edt(~border) + 0.5 >= radius
    # A disc must fit in the field too, or strips along the edge would be half as wide.
    centres = clear & ground.roomy
    if not centres.any():
        return np.full_like(labels, np.bincount(labels[ground.inside]).argmax())
    return np.asarray(from_nearest(labels, centres))


class Patches:
    """The connected pieces of each class, and which border which. They can be joined."""

    def __init__(self, labels: Integers, ground: Ground, features: Floats) -> None:
        self._ground = ground
        inside = ground.inside
        self._cells = cells = np.zeros(labels.shape, np.int64)
        owners = [-1]
        for label in np.unique(labels[inside]).tolist():
            own, count = scipy.ndimage.label(inside & (labels == label))
            cells += np.where(own, own + len(owners) - 1, 0)
            owners += [label] * count
        self.labels = np.array(owners)
        self._sizes = np.bincount(cells.ravel()).astype(float)
        self._sums = np.column_stack([np.bincount(cells.ravel(), feature.ravel()) for feature in features])
        self._hosts = np.arange(len(owners))
        self._borders: dict[int, Counter[int]] = defaultdict(Counter)
        for one, other in (cells[1:], cells[:-1]), (cells[:, 1:], cells[:, :-1]):
            meet = (one != other) & (one > 0) & (other > 0)
            for (a, b), length in Counter(zip(one[meet].tolist(), other[meet].tolist(), strict=True)).items():
                self._borders[a][b] += length
                self._borders[b][a] += length

    def painted(self, values: Integers) -> Integers:
        """Each cell gets the value of the patch that it now belongs to."""
        return self._ground.extended(values[self._hosts][self._cells])

    def absorb_smaller_than(self, cells: float) -> None:
        """The smallest first, each into the neighbour that is most like it for the length of their border."""
        waiting = [(self._sizes[patch], patch) for patch in range(1, len(self.labels))]
        heapq.heapify(waiting)
        while waiting and waiting[0][0] < cells:
            size, patch = heapq.heappop(waiting)
            near = self._borders[patch]
            if size != self._sizes[patch] or not near:
                continue
            host = min(near, key=lambda other: self._contrast(patch, other) / near[other])
            # It may have been all that parted two patches of the host's class.
            alike = [other for other in near if other != host and self.labels[other] == self.labels[host]]
            for member in patch, *alike:
                self._join(member, host)
            heapq.heappush(waiting, (self._sizes[host], host))

    def joined(self, count: int) -> Integers:
        """A group for each patch, after neighbours are joined by Ward's method until `count` are left."""
        near = np.zeros((len(self.labels),) * 2, bool)
        for patch, others in self._borders.items():
            near[patch, list(others)] = True
        return self._by_ward(np.arange(len(near)), count, near)

    def grouped(self, count: int) -> Integers:
        """A group for each patch, wherever they lie: the better of joining whole classes and joining single patches."""
        tries = [self._by_ward(self.labels + 1, count, None)]
        if len(self.labels) <= MOST_JOINED:
            tries.append(self._by_ward(np.arange(len(self.labels)), count, None))
        return max(tries, key=lambda groups: (len(np.unique(groups[1:])), self.between(groups)))

    def between(self, groups: Integers) -> float:
        """The sum of squares between groups of the patches."""
        sizes, sums = self._totals(groups)
        return float(((sums**2).sum(axis=1) / np.maximum(sizes, 1)).sum())

    def _totals(self, groups: Integers) -> tuple[Floats, Floats]:
        sums = [np.bincount(groups[1:], sums[1:]) for sums in self._sums.T]
        return np.bincount(groups[1:], self._sizes[1:]).astype(float), np.column_stack(sums)

    def _by_ward(self, groups: Integers, count: int, near: Booleans | None) -> Integers:
        sizes, sums = self._totals(groups)
        costs = np.full((len(sizes),) * 2, np.inf)

        def price(group: int) -> None:
            others = np.flatnonzero((sizes > 0) & (True if near is None else near[group]))
            others = others[others != group]
            gaps = sums[others] / sizes[others, None] - sums[group] / sizes[group]
            costs[group, others] = costs[others, group] = (gaps**2).sum(axis=1) / (1 / sizes[others] + 1 / sizes[group])

        for group in np.flatnonzero(sizes).tolist():
            price(group)
        for _ in range(np.count_nonzero(sizes) - count):
            host, other = divmod(int(costs.argmin()), len(costs))
            if np.isinf(costs[host, other]):
                break
            groups = np.where(groups == other, host, groups)
            sizes[host] += sizes[other]
            sums[host] += sums[other]
            sizes[other] = 0
            costs[other] = costs[:, other] = np.inf
            if near is not None:
                near[host] = near[:, host] = near[host] | near[other]
            price(host)
        return groups

    def _contrast(self, one: int, other: int) -> float:
        gap = self._sums[one] / self._sizes[one] - self._sums[other] / self._sizes[other]
        return float(gap @ gap)

    def _join(self, patch: int, host: int) -> None:
        self._hosts[self._hosts == patch] = host
        self._sizes[host] += self._sizes[patch]
        self._sums[host] += self._sums[patch]
        for other, length in self._borders.pop(patch).items():
            del self._borders[other][patch]
            if other != host:
                self._borders[other][host] += length
                self._borders[host][other] += length
