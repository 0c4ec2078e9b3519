"""A whole survey as seen from one tile: near samples one by one, and ever larger groups farther away.

Every sample counts once, so the view is all-round whatever the tracks and gaps. A group is of one variable, and stands
at its centroid with its mean value; its noise is that of a mean, plus the variance of the mean about the field there.
"""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels.loops import SHARE
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import POINT
from geokrige_gis.kriging.factors.point_tree import FIRST_CHILD, START, STOP, PointTree, build_tree
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.lanes import element

OVERLAP = 0.2
"""How far a tile reaches past its edge, in half-widths."""
_SLOTS_PER_HEAT = 8
_SCARCE_PRIORITY = 8.0
"""A scarce sample says how its variable departs from the denser ones, but only where those are seen in detail."""


class SampleTree:
    """A binary tree over `places`, the samples' coordinates in the frame. A group is a node's number."""

    def __init__(self, covariance: Covariance, data: Observations, places: Floats) -> None:
        self.covariance = covariance
        self._data = data
        self._has_passes = covariance.model.passes is not None and data.passes is not None
        kinds = _kinds(covariance, data)
        by_kind = np.argsort(kinds, kind="stable")
        kinds = kinds[by_kind]
        order, self._links, boxes = build_tree(floats(places[by_kind]), 1, np.flatnonzero(np.diff(kinds)) + 1)
        self.order = by_kind[order].astype(order.dtype)
        self._variables = data.variable_of_each[self._links[:, START]]
        is_mixed = kinds[self._links[:, START]] != kinds[self._links[:, STOP] - 1]
        self._boxes = np.column_stack([boxes, np.where(is_mixed, np.inf, self._priorities(places, boxes))])
        noise = covariance.noise(data)
        typical = (np.bincount(data.variable_of_each, noise) / np.bincount(data.variable_of_each))[data.variables]
        self._weights = 1 / (noise + 0.05 * typical + (typical == 0))
        rows = np.column_stack([covariance.features(data), data.columns])
        rows[:, :2] -= data.corner
        self._means, self._spreads, self._noise, self._mass = _summarise(
            self.order, self._links, rows, self._weights, noise
        )
        self._means[:, :2] += data.corner
        self._width = rows.shape[1] - data.columns.shape[1]
        self._diagonal = self._noise.copy()
        groups = np.flatnonzero(self._links[:, FIRST_CHILD])
        if data.links is not None:
            self._means[groups, SHARE] = 0.0
        if self._has_passes:
            self._mix_passes()
        for part in slices(len(groups), 100_000):
            self._diagonal[groups[part]] += self._extension_variance(groups[part])

    def _mix_passes(self) -> None:
        """A group within one pass shares its errors. One of several passes has their mean, as noise of its own.

        An offset would then average out over the groups that its pass crosses, so it is raised by their number.
        """
        errors = self.covariance.model.passes
        assert errors and self._data.passes is not None
        numbers = self._data.passes[self.order, 0]
        counts, readings = _passes_within(numbers.astype(np.int64), self._links)
        self._means[:, self._width - 2] = np.where(counts == 1, numbers[self._links[:, START]], 0)
        crossed = readings / (self._links[:, STOP] - self._links[:, START])
        mixed = (counts > 1) * (errors.offset * crossed + errors.drift) / counts
        self._noise += mixed
        self._diagonal += mixed

    def _priorities(self, places: Floats, boxes: Floats) -> Floats:
        """How much sooner each group is split than its size and distance alone would have it."""
        priorities = np.ones(len(boxes))
        counts = np.bincount(self._data.variable_of_each)
        for variable in np.flatnonzero(counts < counts.max()).tolist():
            tree = PointTree(places[self._data.rows_of(variable)])
            held = tree.count_within((boxes[:, :2] + boxes[:, 2:]) / 2, (boxes[:, 2:] - boxes[:, :2]).max(axis=1) / 2)
            priorities[(held > 0) & (held < self._links[:, STOP] - self._links[:, START])] = _SCARCE_PRIORITY
            priorities[self._variables == variable] = _SCARCE_PRIORITY
        return priorities

    def view(self, centre: Floats, half: float, budget: int, *, single_inside: bool = False) -> Integers:
        """At most `budget` groups for the square tile. With `single_inside`, none that reaches it holds two samples."""
        return groups_in_view(self._links, self._boxes, centre[0], centre[1], half, budget, single_inside)

    def observations(self, groups: Integers, *, as_points: bool = True) -> Observations:
        """Unless they stand `as_points`, the groups' noise is of measurement alone."""
        means = self._means.take(groups, axis=0)
        variables = self._variables[groups]
        links = None if self._data.links is None else np.where(means[:, SHARE, None] > 0, means[:, 2:4], (-1, 0))
        passes = means[:, self._width - 2 : self._width] if self._has_passes else None
        values = means[:, self._width]
        design = means[:, self._width + 1 :]
        noise = (self._diagonal if as_points else self._noise)[groups]
        data = Observations(
            means[:, :2],
            design,
            values,
            noise,
            variables=variables,
            links=links,
            passes=passes,
            attributes=self.covariance.attributes_in(means),
        )
        # The system adds a whole nugget to each row, so a group's smaller noise is a negative correction.
        noise -= self.covariance.nugget_at(data)
        return data

    @property
    def packed(self) -> tuple[Integers, Floats, Floats, Floats]:
        """For compiled code: the links, the boxes, each group's mean features and columns, and its noise."""
        return self._links, self._boxes, self._means, self._diagonal

    def means_of(self, rows: Floats) -> Floats:
        """Every group's mean of other columns."""
        padded = floats(np.column_stack([np.zeros((len(rows), 2)), rows]))
        return _summarise(self.order, self._links, padded, self._weights, self._weights)[0][:, 2:]

    def single_samples(self, groups: Integers) -> tuple[Integers, Integers]:
        """Which of the groups hold one sample, and those samples."""
        which = np.flatnonzero(self._links[groups, FIRST_CHILD] == 0)
        return which, self.order[self._links[groups[which], START]]

    def merge(self, views: list[Integers], weights: list[Floats]) -> tuple[Observations, Floats]:
        """Add up weights on several views, on the finest groups among them."""
        groups = np.unique(np.concatenate(views))
        starts = self._links[groups, START]
        stops = self._links[groups, STOP]
        ranked = np.lexsort((stops, starts))
        finest = groups[ranked[np.diff(starts[ranked], prepend=-1) != 0]]
        places = self._links[finest, START]
        total = np.zeros(len(finest))
        for view, own in zip(views, weights, strict=True):
            ranked = np.argsort(self._links[view, START])
            holder = ranked[np.searchsorted(self._links[view[ranked], START], places, side="right") - 1]
            total += (own / self._mass[view])[holder]
        return self.observations(finest, as_points=False), total * self._mass[finest]

    def _extension_variance(self, groups: Integers) -> Floats:
        """2 γ̄(centroid, members) − γ̄(members, members), with each mean taken at the group's principal axes."""
        xx, xy, yy = self._spreads[groups].T
        count = (self._links[groups, STOP] - self._links[groups, START]).astype(float)
        angle = np.arctan2(2 * xy, xx - yy) / 2
        middle = xx + yy
        excess = np.hypot(xx - yy, 2 * xy)
        lengths = np.sqrt(np.maximum([middle + excess, middle - excess], 0))
        axes = lengths[:, :, None] * np.stack([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], -1)

        field = self.covariance.without_passes
        features = floats(self._means[groups, : self._width])
        variances = field.around(features, POINT)

        def semivariance(lags: Floats) -> Floats:
            return np.asarray(variances - np.mean([field.at_lags(features, lag) for lag in lags], axis=0))

        between_members = (1 - 1 / count) * semivariance(axes * np.sqrt(2 * count / (count - 1))[:, None])
        return np.maximum(2 * semivariance(axes) - between_members, 0.0)


def _kinds(covariance: Covariance, data: Observations) -> Integers:
    """Samples of different kinds share no group. Averaging high and low covariates would hide their coefficient."""
    if covariance.model.has_coefficients and data.attributes is not None:
        return np.asarray((data.attributes > 0) @ 2 ** np.arange(data.attributes.shape[1]))
    return data.variable_of_each


@compiled
def _summarise(
    order: Integers, links: Integers, rows: Floats, weights: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each node's weighted mean row, the covariance of its coordinates, the noise of its mean and its total weight."""
    means, spreads = np.empty((len(links), rows.shape[1])), np.zeros((len(links), 3))
    mean_noise, mass = np.empty(len(links)), np.empty(len(links))
    for node in range(len(links) - 1, -1, -1):
        one = links[node, FIRST_CHILD]
        if one == 0:
            sample = order[links[node, START]]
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
def _passes_within(numbers: Integers, links: Integers) -> tuple[Integers, Integers]:
    """How many passes cross each node, and how many readings they have in all."""
    counts = np.zeros(len(links), np.int64)
    readings = np.zeros(len(links), np.int64)
    sizes = np.bincount(numbers)
    seen_in = np.full(numbers.max() + 1, -1)
    for node in range(len(links)):
        for number in numbers[links[node, START] : links[node, STOP]]:
            counts[node] += seen_in[number] != node
            readings[node] += (seen_in[number] != node) * sizes[number]
            seen_in[number] = node
    return counts, readings


@compiled
def groups_in_view(
    links: Integers, boxes: Floats, x: float, y: float, half: float, budget: int, single_inside: bool
) -> Integers:
    """Keep splitting the group that looks largest from the tile, by size over squared distance."""
    room = 4 * budget if single_inside else budget
    groups, urgency = np.zeros(room, np.int64), np.full(room, -1.0)
    leaders = np.zeros(room // _SLOTS_PER_HEAT + 1, np.int64)
    count, chosen = 1, 0
    while count < room and links[groups[chosen], FIRST_CHILD] != 0:
        child = links[groups[chosen], FIRST_CHILD]
        for slot, node in ((chosen, child + 0), (count, child + 1)):
            groups[slot], urgency[slot] = node, -1.0
            if links[node, FIRST_CHILD] != 0:
                beside = max(boxes[node, 0] - x - half, x - boxes[node, 2] - half, 0.0)
                above = max(boxes[node, 1] - y - half, y - boxes[node, 3] - half, 0.0)
                size = np.sqrt((boxes[node, 2] - boxes[node, 0]) ** 2 + (boxes[node, 3] - boxes[node, 1]) ** 2)
                urgency[slot] = (
                    (size + 1e-300) * boxes[node, 4] / (np.sqrt(beside * beside + above * above) + 0.05 * half) ** 2
                )
                if single_inside and beside == 0 and above == 0:
                    urgency[slot] = np.inf
        count += 1
        # The most urgent slot of each heat is remembered, so only two heats are searched again.
        for heat in (chosen // _SLOTS_PER_HEAT, (count - 1) // _SLOTS_PER_HEAT):
            first = heat * _SLOTS_PER_HEAT
            leader, highest = first, -np.inf
            for slot in range(first, min(first + _SLOTS_PER_HEAT, count)):
                own = element(urgency, slot)
                leader, highest = slot if own > highest else leader, max(own, highest)
            leaders[heat] = leader
        highest = -np.inf
        for leader in leaders[: (count - 1) // _SLOTS_PER_HEAT + 1]:
            own = element(urgency, leader)
            chosen, highest = leader if own > highest else chosen, max(own, highest)
        if count >= budget and urgency[chosen] < np.inf:
            break
    return groups[:count]
