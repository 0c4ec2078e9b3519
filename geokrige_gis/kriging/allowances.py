"""What a smooth Gaussian field leaves out: lone extremes, and doubt of what it carries on beyond the samples.

All is added to its predictions afterwards, so that every solver serves it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.averages.blocks import Block
from geokrige_gis.kriging.distributions import Distribution, Shifted, TransformedGaussian
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.unsampled_covariates import Unsampled
from geokrige_gis.response.covariate import Covariate
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers

_NEAREST = 6


@dataclass(frozen=True, eq=False)
class Spots:
    """Each lone extreme lies in a patch of unknown extent, where the field is shifted by its excess.

    The chance that a place is in that patch is the sample's weight in Shepard's local interpolation: one at the sample,
    and nothing at its neighbours. Over the map it adds up to the ground that the sample stands for, so totals count the
    extreme as they count any other reading.
    """

    points: Floats
    """Of all the samples."""
    excess: Floats
    """Of each over the smooth field, on the model's scale; zero for most."""
    error_variance: Floats
    """Of each, without what keeps an extreme out of the smooth field."""
    are_parted: Callable[[Floats, Floats], Booleans] | None = None
    """By a barrier, for pairs of places."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _reach(self) -> Floats:
        """Of each sample's patch, so that one on the survey's edge does not spread outwards for ever."""
        reach = np.full(len(self.points), np.inf)
        spots = np.flatnonzero(self.excess)
        reach[spots] = self._tree.query(self.points[spots], min(_NEAREST + 1, len(self.points)))[0][:, -1]
        return np.maximum(reach, 1e-150)

    def near(self, points: Floats, folds: tuple[Integers, Integers] | None = None) -> tuple[Integers, Integers, Floats]:
        """The rows of the points that may be in a patch; their nearest samples; and the chance of being in each's.

        With the `folds` of the points and of the samples, no point sees the samples of its own fold.
        """
        spots = np.flatnonzero(self.excess)
        gaps = KDTree(self.points[spots]).query(points, distance_upper_bound=2 * self._reach[spots].max())[0]
        rows = np.flatnonzero(np.isfinite(gaps))
        count = min((_NEAREST + 1) * (1 if folds is None else 4), len(self.points))
        distances, nearest = self._tree.query(points[rows], count)
        if folds is not None:
            distances[folds[1][nearest] == folds[0][rows, None]] = 1e100
            order = np.argsort(distances, axis=1, kind="stable")[:, : _NEAREST + 1]
            distances, nearest = (np.take_along_axis(table, order, axis=1) for table in (distances, nearest))
        relative = np.maximum(distances / np.maximum(distances[:, -1:] * (1 + 1e-9), 1e-150), 1e-15)
        weights = 1 / relative - 1
        fade = np.clip(2 - distances / self._reach[nearest], 0.0, 1.0)
        chances = weights / weights.sum(axis=1, keepdims=True) * fade**2 * (3 - 2 * fade) * (self.excess[nearest] != 0)
        if self.are_parted:
            pairs = np.nonzero(chances)
            chances[pairs] *= ~self.are_parted(points[rows[pairs[0]]], self.points[nearest[pairs]])
        within = chances.sum(axis=1) > 1e-9
        return rows[within], nearest[within], chances[within]

    def over(self, plain: TransformedGaussian, found: tuple[Integers, Integers, Floats]) -> Distribution:
        """With what `near` found."""
        rows, nearest, chances = found
        if not len(rows):
            return plain
        order = np.argsort(-chances, axis=1)[:, : np.count_nonzero(chances, axis=1).max()]
        chances, shifts = (np.take_along_axis(table, order, axis=1) for table in (chances, self.excess[nearest]))
        outside = np.maximum(1 - chances.sum(axis=1), 0.0)
        return Shifted(plain, rows, np.column_stack([outside, chances]), np.pad(shifts, ((0, 0), (1, 0))))


@dataclass(frozen=True, eq=False)
class Allowances:
    spots: Spots | None = None
    slopes: Mapping[int, tuple[Covariate, float]] = field(default_factory=dict)
    """By column of the design: a covariate that levels off, and its coefficient."""
    most_doubt: float = 0.0
    """The samples' standard deviation on the model's scale."""
    for_missed_highs: bool = False
    """Whether the values are skewed or patchy, so that polygons' errors allow for what no sample hit."""
    unsampled: Unsampled | None = None

    def doubt(self, targets: Sites, shares: Floats | None = None) -> Floats:
        """As a standard deviation: the part of the covariates' effect that was withheld, which may yet be real.

        Among the nodes of one average with these `shares`, it is the part that they all have in common.
        """
        squares = np.zeros(len(targets))
        for column, (term, slope) in self.slopes.items():
            squares += (slope * term.withheld(targets.design[:, column])) ** 2
        squares = np.minimum(squares, self.most_doubt**2)
        return np.sqrt(squares + self.unsampled.variance(targets.design, shares) if self.unsampled else squares)

    def levelled(self, transform: Transform, estimate: Estimate, doubt: Floats | float = 0.0) -> Estimate:
        """A gradient that is carried on above the largest sample levels off, and turns into doubt."""
        if transform.knee == math.inf and not (self.slopes or self.unsampled):
            return estimate
        withheld = transform.withheld(estimate.mean)
        return Estimate(
            estimate.mean - withheld, estimate.variance + np.minimum(withheld, self.most_doubt) ** 2 + doubt**2
        )

    def at_points(self, transform: Transform, targets: Sites, estimate: Estimate) -> Distribution:
        plain = TransformedGaussian(transform, self.levelled(transform, estimate, self.doubt(targets)))
        return self.spots.over(plain, self.spots.near(targets.points)) if self.spots else plain

    def of_averages(
        self, transform: Transform, nodes: Sites, shares: Floats, predict: Callable[[Sites], Estimate]
    ) -> Floats:
        """What they add to the mean and to the variance of each average. Its nodes come in turn, with these shares."""
        count = len(nodes) // len(shares)
        added = np.zeros((2, count))
        doubt = self.doubt(nodes)
        rows: Integers = np.flatnonzero((doubt > 0) | (transform.knee < math.inf))
        if len(rows):
            smooth = predict(nodes.take(rows))
            own = self.levelled(transform, smooth, doubt[rows])
            common = self.levelled(transform, smooth, self.doubt(nodes, shares)[rows]) if count == 1 else own
            changed = np.flatnonzero(own.variance > smooth.variance)
            before, after, in_common = (
                transform.moments(found.mean[changed], found.variance[changed]) for found in (smooth, own, common)
            )
            gains = np.subtract([after[0], in_common[1]], before)
            owners, places = np.divmod(rows[changed], len(shares))
            # One slope errs alike everywhere, so this error does not average out.
            added[0] += np.bincount(owners, shares[places] * gains[0], count)
            added[1] += np.bincount(owners, shares[places] * np.sqrt(gains[1].clip(min=0)), count) ** 2
        if not self.spots:
            return added
        rows, nearest, chances = self.spots.near(nodes.points)
        if len(rows):
            own = self.levelled(transform, predict(nodes.take(rows)), doubt[rows])
            pairs = np.nonzero(chances)
            own = own.take(pairs[0])
            owners, places = np.divmod(rows[pairs[0]], len(shares))
            inside = transform.moments(own.mean + self.spots.excess[nearest[pairs]], own.variance)[0]
            gains = shares[places] * (inside - transform.moments(own.mean, own.variance)[0])
            added += _of_patches(owners, nearest[pairs], chances[pairs], gains, count)
        return added

    def sampler(
        self, transform: Transform, targets: Sites, predict: Callable[[Sites], Estimate]
    ) -> Callable[[np.random.Generator], Floats | float]:
        """Draws what they add to a realisation, on the model's scale."""
        mean = predict(targets).mean if transform.knee < math.inf else np.zeros(len(targets))
        levelled = self.levelled(
            transform, Estimate(mean, np.zeros(len(targets))), replace(self, unsampled=None).doubt(targets)
        )
        unsampled = self.unsampled and self.unsampled.sampler(targets.design)
        shift, doubt = levelled.mean - mean, np.sqrt(levelled.variance)
        spots = self.spots
        found = spots.near(targets.points) if spots else None

        def draw(generator: np.random.Generator) -> Floats | float:
            added = shift + generator.standard_normal() * doubt if doubt.any() else 0.0
            added = added + unsampled(generator) if unsampled else added
            if spots is None or found is None:
                return added
            rows, nearest, chances = found
            inside = chances > generator.random(len(spots.excess))[nearest]
            # Where patches overlap, the nearest sample's counts.
            shifts = np.take_along_axis(spots.excess[nearest] * inside, inside.argmax(axis=1)[:, None], axis=1)
            return np.asarray(added + np.bincount(rows, shifts[:, 0], len(targets)))

        return draw


def missed_variance(readings: Floats, left_out: tuple[Floats, Floats]) -> float:
    """Of a reading, beyond the model's, from the mean and variance of each as predicted from the rest.

    It is what the residuals show on the data's scale, and one more like the largest: a survey that hit it by luck would
    as easily have missed it.
    """
    squares = np.nan_to_num(readings - left_out[0]) ** 2
    return max(float(np.mean(squares - np.nan_to_num(left_out[1]))), 0.0) + float(squares.max()) / len(squares)


def share_of_missed(block: Block, samples: Observations) -> float:
    """How much of that an average keeps: one over the number of samples that stand for it, or less if it is small."""
    weights = np.bincount(samples.index.query(block.nodes.points)[1], block.shares)
    area = abs(np.linalg.det(block.lattice)) / block.shares.max()
    # Samples at random lie half their spacing from the nearest.
    return float(weights @ weights * area / (area + (2 * np.median(samples.gaps)) ** 2))


def _of_patches(owners: Integers, spots: Integers, chances: Floats, gains: Floats, count: int) -> Floats:
    """The mean and variance of each owner's gain, when a patch is all the nodes whose chance beats one uniform draw."""
    order = np.lexsort((-chances, spots, owners))
    owners, spots, chances, gains = owners[order], spots[order], chances[order], gains[order]
    opens = (np.diff(owners, prepend=-1) != 0) | (np.diff(spots, prepend=-1) != 0)
    patches = np.cumsum(opens) - 1
    before = np.cumsum(gains) - gains
    before -= before[opens][patches]
    means = np.bincount(patches, chances * gains)
    variances = np.bincount(patches, chances * gains * (gains + 2 * before)) - means**2
    return np.array([np.bincount(owners[opens], moment, count) for moment in (means, variances.clip(min=0))])
