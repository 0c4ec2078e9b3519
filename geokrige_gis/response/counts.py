"""Counts and prevalences: Poisson with a log link, and binomial with a logit link."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from geokrige_gis.covariance.approximation import AUTOMATIC, Approximation
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, Integers

_LEAST_WEIGHT = 1e-8


@dataclass(frozen=True)
class Logit(Transform):
    """The way back from log odds to a prevalence."""

    power: float | None = 0.0
    pivot: float = 1.0

    def forward(self, values: Floats) -> Floats:
        return np.asarray(special.logit(np.clip(values, 0.0, 1.0)))

    def backward(self, z: Floats) -> Floats:
        return np.asarray(special.expit(z))

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        series, total = self.hermite(mean, variance, 0)
        return series[:, 0], total

    def hermite(self, mean: Floats, variance: Floats, order: int) -> tuple[Floats, Floats]:
        return self.by_quadrature(mean, variance, order)

    def matching(self, expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        expected = np.clip(expected, 1e-12, 1 - 1e-12)
        mean = self.forward(expected)
        spread = np.minimum(variance / (expected * (1 - expected)) ** 2, 4.0)
        for _ in range(20):
            found, found_variance = self.moments(mean, spread)
            mean = mean + self.forward(expected) - self.forward(np.clip(found, 1e-13, 1 - 1e-13))
            spread = spread * np.clip(variance / np.maximum(found_variance, 1e-300), 0.5, 2.0) ** 0.8
        return mean, spread


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows at one location share the field's value and one nugget, but may differ in their covariates."""

    family: str
    events: Floats
    sizes: Floats
    """Exposures, or numbers of trials."""
    design: Floats
    locations: Integers
    points: Floats
    """The coordinates of each location, which in time or depth is one place at one span."""
    approximation: Approximation = AUTOMATIC

    @property
    def link(self) -> Transform:
        return Logit() if self.family == "binomial" else Transform(0.0, 1.0)

    @property
    def first_guess(self) -> Floats:
        """The empirical linear predictor of each row's location."""
        events = self.totals(self.events)
        sizes = self.totals(self.sizes)
        rates = (events + 0.5) / (sizes + 1 if self.family == "binomial" else sizes)
        return self.link.forward(rates)[self.locations]

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self.locations, values).astype(float, copy=False)

    def log_density(self, predictor: Floats) -> float:
        cumulant = np.logaddexp(0, predictor) if self.family == "binomial" else np.exp(np.minimum(predictor, 300))
        return float(self.events @ predictor - self.sizes @ cumulant + self._constant)

    def slopes(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row: the log density's slope, its weight (minus the curvature), and the slope of the log weight."""
        rate = self.link.backward(np.minimum(predictor, 300))
        spread, skew = (rate * (1 - rate), 1 - 2 * rate) if self.family == "binomial" else (rate, np.ones_like(rate))
        return self.events - self.sizes * rate, np.maximum(self.sizes * spread, _LEAST_WEIGHT), skew

    def sampling_variance(self, mean: Floats, variance: Floats) -> Floats:
        """Of each location's observed rate about its true one, which has this mean and variance."""
        return (mean - mean**2 - variance if self.family == "binomial" else mean) / self.totals(self.sizes)

    def as_gaussian(self, working: Floats, weights: Floats) -> Observations:
        """Weighted means by location. What the rows of one location say about the coefficients is kept beside them."""
        rows = np.column_stack([working, self.design])
        total = self.totals(weights)
        means = np.column_stack([self.totals(weights * column) / total for column in rows.T])
        apart = rows - means[self.locations]
        within = apart.T @ (weights[:, None] * apart)
        return Observations(self.points, means[:, 1:], means[:, 0], 1 / total, within, approximation=self.approximation)

    @cached_property
    def _constant(self) -> float:
        events = self.events
        sizes = self.sizes
        top = (
            special.gammaln(sizes + 1) - special.gammaln(sizes - events + 1)
            if self.family == "binomial"
            else events * np.log(sizes)
        )
        return float(np.sum(top - special.gammaln(events + 1)))
