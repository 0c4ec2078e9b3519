"""What is known about each of many targets, in the data's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy
from scipy import special

from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, Integers

_BISECTIONS = 24


class Distribution(Protocol):
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""

    def probability_above(self, threshold: float) -> Floats: ...

    def quantile(self, probability: float) -> Floats: ...

    @property
    def latent(self) -> Estimate:
        """The Gaussian on the model's scale that stands for it."""


@dataclass(frozen=True, eq=False)
class TransformedGaussian:
    transform: Transform
    latent: Estimate

    def moments(self) -> tuple[Floats, Floats]:
        return self.transform.moments(self.latent.mean, self.latent.variance)

    def probability_above(self, threshold: float) -> Floats:
        return self.transform.probability_above(self.latent.mean, self.latent.variance, threshold)

    def quantile(self, probability: float) -> Floats:
        return self.transform.quantile(self.latent.mean, self.latent.variance, probability)


@dataclass(frozen=True, eq=False)
class Shifted:
    """The `rows` are mixtures: each has a chance of each of a few shifts on the model's scale."""

    plain: TransformedGaussian
    rows: Integers
    chances: Floats
    shifts: Floats

    def _parts(self, transform: Transform) -> list[TransformedGaussian]:
        own = self.plain.latent.take(self.rows)
        return [TransformedGaussian(transform, Estimate(own.mean + shift, own.variance)) for shift in self.shifts.T]

    def _with(self, plain: Floats, own: Floats) -> Floats:
        merged = plain.copy()
        merged[self.rows] = own
        return merged

    def _mean_of(self, parts: Any) -> Floats:
        return np.asarray(np.einsum("tk,kt->t", self.chances, parts))

    def _moments_under(self, transform: Transform) -> tuple[Floats, Floats]:
        means, variances = np.array([part.moments() for part in self._parts(transform)]).transpose(1, 0, 2)
        mean = self._mean_of(means)
        plain = transform.moments(self.plain.latent.mean, self.plain.latent.variance)
        return self._with(plain[0], mean), self._with(plain[1], self._mean_of(variances + (means - mean) ** 2))

    def moments(self) -> tuple[Floats, Floats]:
        return self._moments_under(self.plain.transform)

    @property
    def latent(self) -> Estimate:
        return Estimate(*self._moments_under(Transform(None, 0.0)))

    def probability_above(self, threshold: float) -> Floats:
        parts = [part.probability_above(threshold) for part in self._parts(self.plain.transform)]
        return self._with(self.plain.probability_above(threshold), self._mean_of(parts).clip(max=1.0))

    def quantile(self, probability: float) -> Floats:
        own = self.plain.latent.take(self.rows)
        deviation = np.sqrt(own.variance) + 1e-150
        # Bisect between the parts' own quantiles.
        unshifted = special.ndtri(probability) * deviation
        low = unshifted + self.shifts.min(axis=1)
        high = unshifted + self.shifts.max(axis=1)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_short = self._mean_of(special.ndtr((middle - self.shifts.T) / deviation)) < probability
            low, high = np.where(is_short, (middle, high), (low, middle))
        return self._with(self.plain.quantile(probability), self.plain.transform.backward(own.mean + high))


@dataclass(frozen=True, eq=False)
class Censored:
    """As the instrument would report it: where a reading's side is not zero, nothing beyond that reading's limit."""

    true: Distribution
    limits: Floats
    sides: Integers

    @property
    def latent(self) -> Estimate:
        return self.true.latent

    def moments(self) -> tuple[Floats, Floats]:
        return self.true.moments()

    def probability_above(self, threshold: float) -> Floats:
        return self.true.probability_above(threshold)

    def quantile(self, probability: float) -> Floats:
        found = self.true.quantile(probability)
        return np.where((found - self.limits) * self.sides > 0, self.limits, found)


@dataclass(frozen=True, eq=False)
class Averages:
    """Exact moments.

    An average of transformed values has no closed distribution, so one of the same family is matched.
    """

    transform: Transform
    mean: Floats
    variance: Floats

    @cached_property
    def _matched(self) -> TransformedGaussian:
        transform = self.transform.untapered
        return TransformedGaussian(transform, Estimate(*transform.matching(self.mean, self.variance)))

    @property
    def latent(self) -> Estimate:
        return self._matched.latent

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.variance

    def probability_above(self, threshold: float) -> Floats:
        return self._matched.probability_above(threshold)

    def quantile(self, probability: float) -> Floats:
        return self._matched.quantile(probability)


class BoundedAverages(Averages):
    """An average of bounded values is inside the bounds, and hardly ever on one: a gamma or a beta is matched."""

    def _at(self, method: str, argument: float) -> Floats:
        lower = self.transform.lower
        upper = self.transform.upper
        # Measured from a finite bound.
        origin, sign = (lower, 1.0) if np.isfinite(lower) else (upper, -1.0)
        gap = np.maximum(sign * (self.mean - origin), 1e-150)
        variance = np.maximum(self.variance, 1e-14 * gap**2)
        matched: Any = scipy.stats.gamma(gap**2 / variance, scale=variance / gap)
        if np.isfinite(width := upper - lower):
            share = np.clip(gap / width, 1e-12, 1 - 1e-12)
            count = np.maximum(share * (1 - share) * width**2 / variance - 1, 1e-6)
            matched = scipy.stats.beta(share * count, (1 - share) * count, scale=width)
        if method == "above":
            return np.asarray((matched.sf if sign > 0 else matched.cdf)(sign * (argument - origin)))
        return np.asarray(origin + sign * (matched.ppf if sign > 0 else matched.isf)(argument))

    def probability_above(self, threshold: float) -> Floats:
        return self._at("above", threshold)

    def quantile(self, probability: float) -> Floats:
        return self._at("quantile", probability)


def averages(transform: Transform, mean: Floats, variance: Floats) -> Averages:
    return (BoundedAverages if transform.is_bounded else Averages)(transform, mean, variance)
