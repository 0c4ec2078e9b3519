"""A whole survey as seen from one tile: near samples one by one, and ever larger groups farther away.

Every sample counts once, so the view is all-round whatever the tracks and gaps. A group stands at its centroid with
its mean value; its noise is that of a mean, plus the variance of the mean about the field at the centroid.
"""

from typing import Any

import numpy as np

from geokrige_gis.kriging.dense_kernels import factorise_in_place, project, solve_columns
from geokrige_gis.kriging.targets import Targets
from geokrige_gis.models.covariance import Covariance
from geokrige_gis.models.kernels import between
from geokrige_gis.models.observations import Observations
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, slices

_START, _STOP, _FIRST_CHILD = 0, 1, 2


class SampleTree:
    """A binary tree over `places`, the samples' coordinates in the frame. A group is a node's number."""

    def __init__(self, covariance: Covariance, data: Observations, places: Floats) -> None:
        self._covariance, self._corner = covariance, data.corner
        self.order, self._links, self._boxes = _build(floats(places))
        noise = covariance.model.nugget + data.error_variance
        weights = self._weights = 1 / (noise + 0.05 * noise.mean()) if noise.any() else np.ones(len(data))
        rows = np.column_stack([data.points - self._corner, data.columns])
        self._means, self._spreads, self._noise, self._mass = _summarise(self.order, self._links, rows, weights, noise)
        self._diagonal = self._noise.copy()
        groups = np.flatnonzero(self._links[:, _FIRST_CHILD])
        for part in slices(len(groups), 100_000):
            self._diagonal[groups[part]] += self._extension_variance(groups[part])

    def view(self, centre: Floats, half: float, budget: int, *, single_inside: bool = False) -> Integers:
        """At most `budget` groups for the square tile. With `single_inside`, none that reaches it holds two samples."""
        return _view(self._links, self._boxes, centre[0], centre[1], half, budget, single_inside)

    def observations(self, groups: Integers) -> Observations:
        means = self._means.take(groups, axis=0)
        # The system adds a whole nugget to each row, so a group's smaller noise is a negative correction.
        extra = self._diagonal[groups] - self._covariance.model.nugget
        return Observations(means[:, :2] + self._corner, means[:, 2], means[:, 3:], extra)

    def project(
        self, boxes: Floats, budget: int, targets: Targets, rows: Integers, edges: Integers
    ) -> tuple[Floats, Floats]:
        """cᵀV⁻¹c and cᵀV⁻¹[y X] for many small tiles in one call, which lets threads run side by side.

        Tile t has the centre and half-width `boxes[t]`, and serves `rows[edges[t]:edges[t + 1]]`. A tile whose system
        is singular gives NaN.
        """
        tree = self._links, self._boxes, self._means, self._corner.copy(), self._diagonal
        served = boxes, budget, floats(targets.points), rows, edges, *targets.quadrature
        arguments: Any = *self._covariance.packed, *tree, *served
        return _project_tiles(*arguments)

    def means_of(self, rows: Floats) -> Floats:
        """Every group's mean of other columns."""
        padded = floats(np.column_stack([np.zeros((len(rows), 2)), rows]))
        return _summarise(self.order, self._links, padded, self._weights, self._weights)[0][:, 2:]

    def single_samples(self, groups: Integers) -> tuple[Integers, Integers]:
        """Which of the groups hold one sample, and those samples."""
        which = np.flatnonzero(self._links[groups, _FIRST_CHILD] == 0)
        return which, self.order[self._links[groups[which], _START]]

    def merge(self, views: list[Integers], weights: list[Floats]) -> tuple[Observations, Floats]:
        """Add up weights on several views, on the finest groups among them. The noise is of measurement alone."""
        groups = np.unique(np.concatenate(views))
        starts, stops = self._links[groups, _START], self._links[groups, _STOP]
        ranked = np.lexsort((stops, starts))
        finest = groups[ranked[np.diff(starts[ranked], prepend=-1) != 0]]
        places, total = self._links[finest, _START], np.zeros(len(finest))
        for view, own in zip(views, weights, strict=True):
            ranked = np.argsort(self._links[view, _START])
            holder = ranked[np.searchsorted(self._links[view[ranked], _START], places, side="right") - 1]
            total += (own / self._mass[view])[holder]
        seen = self.observations(finest)
        return Observations(seen.points, seen.values, seen.design, self._noise[finest]), total * self._mass[finest]

    def _extension_variance(self, groups: Integers) -> Floats:
        """2 γ̄(centroid, members) − γ̄(members, members), with each mean taken at the group's principal axes."""
        xx, xy, yy = self._spreads[groups].T
        count = (self._links[groups, _STOP] - self._links[groups, _START]).astype(float)
        angle, middle, excess = np.arctan2(2 * xy, xx - yy) / 2, xx + yy, np.hypot(xx - yy, 2 * xy)
        lengths = np.sqrt(np.maximum([middle + excess, middle - excess], 0))
        axes = lengths[:, :, None] * np.stack([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], -1)

        def semivariance(lags: Floats) -> Floats:
            values = self._covariance.between(np.zeros((1, 2)), lags.reshape(-1, 2))
            return np.asarray(self._covariance.at_zero - values.reshape(2, -1).mean(axis=0))

        between_members = (1 - 1 / count) * semivariance(axes * np.sqrt(2 * count / (count - 1))[:, None])
        return np.maximum(2 * semivariance(axes) - between_members, 0.0)


@compiled
def _build(places: Floats) -> tuple[Integers, Integers, Floats]:
    """Halve each node's box across its longer side, down to single samples."""
    count = len(places)
    order, links, boxes = np.arange(count), np.zeros((2 * count - 1, 3), np.int32), np.empty((2 * count - 1, 4))
    xs, ys = places[:, 0].copy(), places[:, 1].copy()
    links[0, _STOP], made = count, 1
    for node in range(2 * count - 1):
        start, stop = links[node, _START], links[node, _STOP]
        west, east, south, north = xs[start], xs[start], ys[start], ys[start]
        for i in range(start + 1, stop):
            west, east, south, north = min(west, xs[i]), max(east, xs[i]), min(south, ys[i]), max(north, ys[i])
        boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3] = west, south, east, north
        if stop - start == 1:
            continue
        keys, cut = (xs, (west + east) / 2) if east - west >= north - south else (ys, (south + north) / 2)
        middle = start
        for i in range(start, stop):
            if keys[i] < cut:
                xs[i], xs[middle], ys[i], ys[middle] = xs[middle], xs[i], ys[middle], ys[i]
                order[i], order[middle] = order[middle], order[i]
                middle += 1
        if middle == start:
            middle = (start + stop) // 2
        links[node, _FIRST_CHILD] = made
        links[made, _START], links[made, _STOP] = start, middle
        links[made + 1, _START], links[made + 1, _STOP] = middle, stop
        made += 2
    return order, links, boxes


@compiled
def _summarise(
    order: Integers, links: Integers, rows: Floats, weights: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each node's weighted mean row, the covariance of its coordinates, the noise of its mean and its total weight."""
    means, spreads = np.empty((len(links), rows.shape[1])), np.zeros((len(links), 3))
    mean_noise, mass = np.empty(len(links)), np.empty(len(links))
    for node in range(len(links) - 1, -1, -1):
        one = links[node, _FIRST_CHILD]
        if one == 0:
            sample = order[links[node, _START]]
            mean_noise[node], mass[node] = noise[sample], weights[sample]
            for a in range(rows.shape[1]):
                means[node, a] = rows[sample, a]
            continue
        other = one + 1
        mass[node] = mass[one] + mass[other]
        p, q = mass[one] / mass[node], mass[other] / mass[node]
        mean_noise[node] = p * p * mean_noise[one] + q * q * mean_noise[other]
        for a in range(rows.shape[1]):
            means[node, a] = p * means[one, a] + q * means[other, a]
        x, y = means[one, 0] - means[other, 0], means[one, 1] - means[other, 1]
        for a, moment in enumerate((x * x, x * y, y * y)):
            spreads[node, a] = p * spreads[one, a] + q * spreads[other, a] + p * q * moment
    return means, spreads, mean_noise, mass


@compiled
def _view(
    links: Integers, boxes: Floats, x: float, y: float, half: float, budget: int, single_inside: bool
) -> Integers:
    """Keep splitting the group that looks largest from the tile, by size over squared distance."""
    room = 4 * budget if single_inside else budget
    groups, urgency = np.zeros(room, np.int64), np.full(room, -1.0)
    count, chosen = 1, 0
    while count < room and links[groups[chosen], _FIRST_CHILD] != 0:
        child = links[groups[chosen], _FIRST_CHILD]
        for slot, node in ((chosen, child + 0), (count, child + 1)):
            groups[slot], urgency[slot] = node, -1.0
            if links[node, _FIRST_CHILD] != 0:
                beside = max(boxes[node, 0] - x - half, x - boxes[node, 2] - half, 0.0)
                above = max(boxes[node, 1] - y - half, y - boxes[node, 3] - half, 0.0)
                size = np.sqrt((boxes[node, 2] - boxes[node, 0]) ** 2 + (boxes[node, 3] - boxes[node, 1]) ** 2)
                urgency[slot] = size / (np.sqrt(beside * beside + above * above) + 0.05 * half) ** 2
                if single_inside and beside == 0 and above == 0:
                    urgency[slot] = np.inf
        count += 1
        chosen = 0
        for slot in range(1, count):
            if urgency[slot] > urgency[chosen]:
                chosen = slot
        if count >= budget and urgency[chosen] < np.inf:
            break
    return groups[:count]


@compiled
def _project_tiles(
    terms: Floats,
    tables: Floats,
    offset: float,
    links: Integers,
    node_boxes: Floats,
    means: Floats,
    corner: Floats,
    diagonal: Floats,
    boxes: Floats,
    budget: int,
    points: Floats,
    rows: Integers,
    edges: Integers,
    offsets: Floats,
    shares: Floats,
) -> tuple[Floats, Floats]:
    width = means.shape[1] - 2
    explained, carried = np.full(len(rows), np.nan), np.full((len(rows), width), np.nan)
    for tile in range(len(boxes)):
        groups = _view(links, node_boxes, boxes[tile, 0], boxes[tile, 1], boxes[tile, 2], budget, False)
        start, count = edges[tile], edges[tile + 1] - edges[tile]
        sites, columns, own = np.empty((len(groups), 2)), np.empty((len(groups), width)), np.empty((count, 2))
        for i, group in enumerate(groups):
            sites[i, 0], sites[i, 1] = means[group, 0] + corner[0], means[group, 1] + corner[1]
            for a in range(width):
                columns[i, a] = means[group, 2 + a]
        matrix = between(terms, tables, offset, sites, sites, True)
        for i, group in enumerate(groups):
            matrix[i, i] += diagonal[group]
        if not factorise_in_place(matrix):
            continue
        for i in range(count):
            own[i, 0], own[i, 1] = points[rows[start + i], 0], points[rows[start + i], 1]
        found = project(terms, tables, offset, sites, matrix, solve_columns(matrix, columns), own, offsets, shares)
        for i in range(count):
            explained[start + i] = found[0][i]
            for a in range(width):
                carried[start + i, a] = found[1][i, a]
    return explained, carried
