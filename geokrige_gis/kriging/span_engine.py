"""Predictive distributions at times and depths: of points, of averages over spans and areas, and of changes.

Under a transform, an average's mean is that of its slices on the data's scale. Its variance is the square of their mean
standard deviation, times the mean correlation between their errors. That correlation is exact on the model's scale, and
Hermite's series carries it to the data's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.averages.along_axis import Combination, at_each_place, over_area
from geokrige_gis.kriging.averages.blocks import HERMITE_ORDER, Block
from geokrige_gis.kriging.distributions import Distribution, TransformedGaussian, averages
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.runtime.arrays import Floats, slices
from geokrige_gis.runtime.workers import Workers

_SPANS_AT_ONCE = 8
_PROBES = 16
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Slices:
    """The equal parts of a span, or the span itself."""

    spans: Floats
    readings: float = 1.0
    """How many measurements, each with its own nugget, a new one of the whole span would be the mean of."""

    def __len__(self) -> int:
        return len(self.spans)


@dataclass(frozen=True, eq=False)
class Average:
    """What is known of one average at each target, or over one area."""

    mean: Floats
    combination: Combination
    """On the model's scale, the sum whose error is to first order that of the average."""
    latent: Estimate
    """Of that sum, without noise."""
    noise: Floats | float
    deviation: Floats
    """That the average would have, were all its errors one."""
    latent_deviation: Floats
    series: Floats
    """The share of that deviation in each Hermite polynomial."""

    def covariance(self, other: "Average", latent: Floats) -> Floats:
        correlation = np.clip(latent / np.maximum(self.latent_deviation * other.latent_deviation, _TINY), -1, 1)
        powers = correlation[:, None] ** np.arange(1, self.series.shape[1] + 1)
        return np.asarray(self.deviation * other.deviation * (self.series * other.series * powers).sum(axis=1))

    @property
    def variance(self) -> Floats:
        return np.maximum(self.covariance(self, self.latent.variance + self.noise), 0.0)


class SpanEngine:
    """With `at_stations`, a target that lies on a station shares its effect. Safe to call from several threads."""

    def __init__(
        self, field: Field, survey: WindowedSurvey, nugget_mode: str, at_stations: bool, workers: Workers
    ) -> None:
        self._field = field
        self._survey = survey
        self._is_noisy = nugget_mode != "filter"
        self._at_stations = at_stations and self._is_noisy
        self._workers = workers

    def at_places(self, targets: Sites, wanted: list[Slices]) -> Iterator[Distribution]:
        """One for each of the wanted spans, in their order."""
        transform = self._field.transform
        for part in slices(len(wanted), _SPANS_AT_ONCE):
            single = [span.spans[0] for span in wanted[part] if len(span) == 1]
            estimates = self._marginals(targets, np.array(single))
            for slicing in wanted[part]:
                if len(slicing) == 1:
                    yield TransformedGaussian(transform, next(estimates))
                else:
                    found = self.average(targets, slicing)
                    yield averages(transform, found.mean, found.variance)

    def average(self, targets: Sites | Block, wanted: Slices) -> Average:
        transform = self._field.transform
        block = targets if isinstance(targets, Block) else None
        combination = Combination(wanted.spans, self._slopes(wanted))
        noise = 0.0 if isinstance(targets, Block) else self._nugget(targets) / wanted.readings
        latent = self._predicted(targets, combination)
        if transform.is_linear:
            deviation = np.sqrt(np.maximum(latent.variance + noise, _TINY))
            return Average(
                latent.mean + transform.level, combination, latent, noise, deviation, deviation, _ones(latent)
            )
        sites = targets.nodes if isinstance(targets, Block) else targets
        totals = np.zeros((4, len(sites)))
        for amount, estimate in zip(combination.amounts, self._marginals(sites, wanted.spans), strict=True):
            mean, variance = transform.moments(estimate.mean, estimate.variance)
            totals[:2] += np.array([mean, np.sqrt(variance)]) / len(wanted)
            totals[2:] += amount * np.array([estimate.mean, np.sqrt(estimate.variance)])
        if block:
            # Where the transform is steep, a place's error counts for more.
            shares = block.shares * (totals[1] + _TINY) / np.maximum(totals[3], _TINY)
            shares /= shares.sum()
            totals = np.append(totals[:2] @ block.shares, totals[2:] @ shares)[:, None]
            latent = self._predicted(replace(block, shares=shares), combination)
        series = transform.hermite(totals[2], np.maximum(totals[3] ** 2, _TINY), HERMITE_ORDER)[0][:, 1:]
        series /= np.maximum(np.linalg.norm(series, axis=1, keepdims=True), _TINY)
        return Average(totals[0], combination, latent, noise, totals[1], totals[3], series)

    def of_one_slice(self, found: Average) -> Distribution:
        """At points, where it is known exactly."""
        return TransformedGaussian(self._field.transform, self._levelled(found.latent.with_noise(found.noise)))

    def _nugget(self, targets: Sites) -> Floats:
        return self._field.nugget_at(targets) * self._is_noisy

    def _levelled(self, estimate: Estimate) -> Estimate:
        return self._field.allowances.levelled(self._field.transform, estimate)

    def change(self, targets: Sites | Block, before: Average, after: Average) -> tuple[Floats, Floats]:
        """Its mean and variance. What the two errors share, such as a pattern that lasts, cancels."""
        if np.array_equal(before.combination.spans, after.combination.spans):
            return np.zeros_like(after.mean), np.zeros_like(after.mean)
        if isinstance(targets, Block):
            # Both again, so that all three sums weigh the nodes alike.
            before, after = (
                replace(average, latent=self._predicted(targets, average.combination)) for average in (before, after)
            )
        apart = self._predicted(targets, after.combination.minus(before.combination)).variance
        shared = after.covariance(before, (before.latent.variance + after.latent.variance - apart) / 2)
        return after.mean - before.mean, np.maximum(before.variance + after.variance - 2 * shared, 0.0)

    def _predicted(self, targets: Sites | Block, combination: Combination) -> Estimate:
        if isinstance(targets, Block):
            doubt = targets.shares @ self._field.allowances.doubt(targets.nodes, targets.shares)
            return _doubted(
                over_area(self._survey, targets, targets.shares, combination, self._workers), doubt, combination
            )
        return self._at_each_place(targets, [combination])[0]

    def _at_each_place(self, targets: Sites, combinations: list[Combination]) -> list[Estimate]:
        effects = {"own_effects": self._is_noisy, "at_stations": self._at_stations}
        found = at_each_place(self._survey, targets, combinations, self._workers, **effects)
        doubt = self._field.allowances.doubt(targets)
        return [_doubted(estimate, doubt, own) for estimate, own in zip(found, combinations, strict=True)]

    def _marginals(self, targets: Sites, spans: Floats) -> Iterator[Estimate]:
        for part in slices(len(spans), _SPANS_AT_ONCE):
            for estimate in self._at_each_place(targets, [Combination(span[None], np.ones(1)) for span in spans[part]]):
                yield self._levelled(estimate.with_noise(self._nugget(targets)))

    def _slopes(self, wanted: Slices) -> Floats:
        """Each slice's weight: the transform's slope there, over a few of the samples' places. They sum to one."""
        transform = self._field.transform
        if transform.is_linear or len(wanted) == 1:
            return np.full(len(wanted), 1 / len(wanted))
        slopes = np.empty(len(wanted))
        for index, estimate in enumerate(self._marginals(self._probes, wanted.spans)):
            deviations = np.sqrt(transform.moments(estimate.mean, estimate.variance)[1])
            slopes[index] = deviations.sum() / max(np.sqrt(estimate.variance).sum(), _TINY) + _TINY
        return slopes / slopes.sum()

    @cached_property
    def _probes(self) -> Sites:
        data = self._field.own
        # In one tile, so that they call for few systems.
        rows = next(self._survey.windows.tiles_of(data.points, blended=False))[0]
        some = data.take(rows[np.linspace(0, len(rows) - 1, _PROBES).astype(np.int64)])
        return Sites(some.points, some.design, variables=self._field.variable, attributes=some.attributes)


def _doubted(found: Estimate, doubt: Floats, combination: Combination) -> Estimate:
    """A covariate's effect is the same all along the axis, so its doubt cancels in a change."""
    return Estimate(found.mean, found.variance + (doubt * combination.amounts.sum()) ** 2)


def _ones(like: Estimate) -> Floats:
    return np.ones((len(like.mean), 1))
