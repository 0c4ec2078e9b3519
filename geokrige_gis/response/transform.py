"""The Box-Cox family, and the distribution on the data's scale of a value that is Gaussian once transformed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from geokrige_gis.runtime.arrays import Floats, slices
from geokrige_gis.runtime.errors import InputError

POWER_RANGE = (0.0, 2.0)
_NAMED_POWERS = {"none": None, "log": 0.0, "sqrt": 0.5, "auto": None}
_NODES, _WEIGHTS = leggauss(48)
_TAIL = 7.5
_OUT_OF_REACH = 5.5
"""Standard deviations, beyond which a bound moves a mean by under 1e-8 of one."""
_HEADROOM = 1.0
"""How far values can rise above a knee, in multiples of it."""
_LEEWAY = 0.25
"""How far a mean of z can, in steps of the taper."""


def parse_transform(text: str) -> float | None:
    """λ for `--transform`: None for no transform, NaN when it is to be estimated."""
    name = str(text).strip().lower()
    if name in _NAMED_POWERS:
        return _NAMED_POWERS[name]
    if name == "boxcox":
        return math.nan
    try:
        power = float(name.removeprefix("boxcox:")) if name.startswith("boxcox:") else math.nan
    except ValueError:
        power = math.nan
    if not POWER_RANGE[0] <= power <= POWER_RANGE[1]:
        raise InputError(
            f"--transform cannot be '{text}'. Choose auto, none, log, sqrt, boxcox, or boxcox:LAMBDA with LAMBDA from "
            "0 to 2."
        )
    return power


def is_auto(text: str) -> bool:
    return str(text).strip().lower() == "auto"


def transform_name(power: float | None) -> str:
    """The `--transform` that fixes λ at `power`."""
    return next((name for name, named in _NAMED_POWERS.items() if named == power), f"boxcox:{power!r}")


@dataclass(frozen=True)
class Transform:
    """z = (y^λ − 1)/λ − level, or y − level when `power` is None.

    The level is the transform of `pivot`, a typical value. Taking it off analytically keeps every digit whether the
    data are in millionths or millions.
    """

    power: float | None
    pivot: float
    unit_slope: bool = False
    """Scaled so that z is in the data's units at the pivot."""
    lower: float = -math.inf
    upper: float = math.inf
    """Beyond these, every z stands for the bound itself."""
    knee: float = math.inf
    """Above it y levels off, so that a wide distribution of z cannot make a mean far beyond every sample."""

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    @property
    def is_linear(self) -> bool:
        return self.power is None and not self.is_bounded

    def is_linear_for(self, mean: Floats, variance: Floats) -> bool:
        """Whether no bound is within reach of these distributions."""
        room = np.minimum(mean + self.pivot - self.lower, self.upper - mean - self.pivot)
        return self.power is None and bool((room > _OUT_OF_REACH * np.sqrt(variance)).all())

    @property
    def level(self) -> float:
        return self.pivot if self.power is None or self.unit_slope else float(special.boxcox(self.pivot, self.power))

    @property
    def _unit(self) -> float:
        return self.pivot if self.unit_slope else float(self.pivot ** (self.power or 0.0))

    @property
    def _floor(self) -> float:
        return self.lower if self.power is None else max(self.lower, 0.0)

    def forward(self, values: Floats) -> Floats:
        if self.power is None:
            return values - self.pivot
        z = np.asarray(self._unit * special.boxcox(np.minimum(values, self.knee) / self.pivot, self.power))
        if self.knee == math.inf:
            return z
        with np.errstate(divide="ignore"):
            return np.asarray(z - self._taper * np.log1p(-np.clip((values / self.knee - 1) / _HEADROOM, 0.0, 1.0)))

    @property
    def untapered(self) -> Self:
        return replace(self, knee=math.inf)

    @cached_property
    def _at_knee(self) -> float:
        return float(self.untapered.forward(np.array(self.knee)))

    @cached_property
    def _taper(self) -> float:
        """The step of z in which y closes all but 1/e of its headroom. It keeps the slope continuous."""
        return _HEADROOM * self.knee * float(self.slope(np.array(self.knee)))

    def withheld(self, mean: Floats) -> Floats:
        """The part of a mean of z that is not believed, since it lies far above the knee."""
        if self.knee == math.inf:
            return np.zeros(len(mean))
        beyond = np.fmax(mean - self._at_knee, 0.0)
        return np.asarray(beyond - _LEEWAY * self._taper * np.tanh(beyond / (_LEEWAY * self._taper)))

    def backward(self, z: Floats) -> Floats:
        """The inverse. What lies below the transform of zero comes back as zero."""
        with np.errstate(divide="ignore", over="ignore"):
            if self.power is None:
                values = z + self.pivot
            elif self.power == 0:
                values = self.pivot * np.exp(z / self._unit)
            else:
                values = self.pivot * np.exp(np.log1p(np.maximum(z * (self.power / self._unit), -1.0)) / self.power)
            if self.knee < math.inf:
                tapered = self.knee * (1 - _HEADROOM * np.expm1((self._at_knee - z) / self._taper))
                values = np.where(z > self._at_knee, tapered, values)
        return np.clip(values, self.lower, self.upper) if self.is_bounded else values

    def slope(self, values: Floats) -> Floats:
        """dz/dy."""
        if self.power is None:
            return np.ones_like(values)
        return (values / self.pivot if self.unit_slope else values) ** (self.power - 1)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of y when z is Gaussian."""
        if self.is_linear_for(mean, variance) if self.is_bounded else self.power is None:
            return self.backward(mean), variance
        if self.knee < math.inf and self.upper == math.inf and self.lower <= 0 and self.power in (0, 0.25, 0.5):
            return self._tapered_moments(mean, variance)
        if self._is_lognormal:
            expected = self.backward(mean + variance / (2 * self._unit))
            return expected, expected**2 * np.expm1(variance / self._unit**2)
        if self.upper == math.inf and self.power is None:
            excess, spread = _of_positive_part(mean + self.pivot - self.lower, variance, 1)
            return self.lower + excess, spread
        if self.upper == math.inf and self.lower <= 0 and self.power in (0.25, 0.5):
            step = self.power / self._unit
            expected, spread = _of_positive_part(1 + step * mean, step**2 * variance, round(1 / self.power))
            return self.pivot * expected, self.pivot**2 * spread
        series, total = self.hermite(mean, variance, 0)
        return series[:, 0], total

    def _tapered_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """From the first two moments of y over the knee, below it and above it."""
        variance = np.maximum(variance, (1e-12 * self._taper) ** 2)
        beyond = mean - self._at_knee
        if self.power:
            exponent = round(1 / self.power)
            step = self.power / (self._unit + self.power * self._at_knee)
            partial = _moments_within_unit(1 + step * beyond, step**2 * variance, 2 * exponent)
            below = [partial[exponent], partial[2 * exponent]]
        else:
            below = [_decayed(-beyond, variance, order / self._unit) for order in (1, 2)]
        chance, once, twice = (_decayed(beyond, variance, order / self._taper) for order in range(3))
        top = 1 + _HEADROOM
        first = below[0] + top * chance - _HEADROOM * once
        second = below[1] + top**2 * chance - 2 * top * _HEADROOM * once + _HEADROOM**2 * twice
        return self.knee * np.maximum(first, 0.0), self.knee**2 * np.maximum(second - first**2, 0.0)

    @property
    def _is_lognormal(self) -> bool:
        return self.power == 0 and self.lower <= 0 and self.upper == self.knee == math.inf

    def hermite(self, mean: Floats, variance: Floats, order: int) -> tuple[Floats, Floats]:
        """Coefficients a₀ … a_order of y in the orthonormal Hermite polynomials of z, and y's variance.

        a₀ is the mean of y. Two values whose z have correlation r have covariance Σ aₖ bₖ rᵏ over k ≥ 1.
        """
        if self._is_lognormal:
            expected, total = self.moments(mean, variance)
            orders = np.arange(order + 1)
            deviation = np.sqrt(variance) / self._unit
            return expected[:, None] * deviation[:, None] ** orders / np.sqrt(special.factorial(orders)), total
        return self.by_quadrature(mean, variance, order)

    def by_quadrature(self, mean: Floats, variance: Floats, order: int) -> tuple[Floats, Floats]:
        deviation = np.sqrt(variance)
        series = np.empty((len(mean), order + 1))
        total = np.empty(len(mean))
        for part in slices(len(mean), 1024):
            series[part], total[part] = self._integrate(mean[part, None], deviation[part, None], order)
        return series, total

    def _integrate(self, mean: Floats, deviation: Floats, order: int) -> tuple[Floats, Floats]:
        def standardised(value: float, otherwise: float) -> Floats:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                return np.nan_to_num((self.forward(np.array(value)) - mean) / deviation, nan=otherwise)

        # Start at the kink where y leaves its floor, and run past the peak that a long right tail pulls outwards.
        low = np.clip(standardised(self._floor, -_TAIL), -_TAIL, _TAIL - 1)
        edges = [low, _TAIL + np.minimum(2 * deviation / self._unit, 6.0) * (self.power is not None)]
        for kink in filter(math.isfinite, (self.knee, self.upper)):
            edges.insert(-1, np.clip(standardised(kink, _TAIL), *edges[-2:]))
        x = np.hstack([start + (stop - start) / 2 * (_NODES + 1) for start, stop in pairwise(edges)])
        weights = np.hstack([(stop - start) * _WEIGHTS for start, stop in pairwise(edges)]) * np.exp(-x * x / 2)
        floor = np.where(low > -_TAIL, self._floor, 0.0)
        values = self.backward(mean + deviation * x) - floor
        mass_at_floor = np.where(low > -_TAIL, special.ndtr(low), 0.0)[:, 0]
        weights *= ((1 - mass_at_floor) / weights.sum(axis=1))[:, None]
        series = np.empty((len(mean), order + 1))
        previous = np.zeros_like(x)
        polynomial = weights * values
        for k in range(order + 1):
            series[:, k] = polynomial.sum(axis=1)
            if k < order:
                previous, polynomial = polynomial, (x * polynomial - math.sqrt(k) * previous) / math.sqrt(k + 1)
        total = (weights * (values - series[:, :1]) ** 2).sum(axis=1) + mass_at_floor * series[:, 0] ** 2
        series[:, :1] += floor
        return series, total

    def matching(self, expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The Gaussian z whose y has this mean and variance: the inverse of `moments`."""
        if self.power is None:
            return self.forward(expected), variance
        expected = np.maximum(expected, 1e-30 * self.pivot)
        log_variance = np.log1p(variance / expected**2)
        median = expected * np.exp((self.power - 1) * log_variance / 2)
        mean = self.forward(median)
        spread = log_variance * (median * self.slope(median)) ** 2
        for _ in range(12 if self.power else 0):
            found, found_variance = self.moments(mean, spread)
            found = np.maximum(found, 1e-30 * self.pivot)
            mean = mean + self.forward(expected) - self.forward(found)
            with np.errstate(divide="ignore", invalid="ignore"):
                shortfall = variance / found_variance * (expected / found) ** (2 * self.power - 2)
            spread = spread * np.clip(np.nan_to_num(shortfall, nan=1.0), 0.5, 2.0) ** 0.8
        return mean, spread

    def quantile(self, mean: Floats, variance: Floats, probability: float) -> Floats:
        return self.backward(mean + special.ndtri(probability) * np.sqrt(variance))

    def probability_above(self, mean: Floats, variance: Floats, threshold: float) -> Floats:
        if not self._floor <= threshold < self.upper or threshold == self.power == 0:
            return np.where(np.isnan(mean), np.nan, float(threshold < self.upper))
        excess = mean - self.forward(np.array(float(threshold)))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(variance == 0, excess > 0, special.ndtr(excess / np.sqrt(variance)))


def _decayed(mean: Floats, variance: Floats, rate: float) -> Floats:
    """The mean of exp(−rate × u) where a Gaussian u is above zero, and of nothing where it is not."""
    chance = special.log_ndtr((mean - rate * variance) / np.sqrt(variance))
    return np.asarray(np.exp(chance + rate * (rate * variance / 2 - mean)))


def _moments_within_unit(mean: Floats, variance: Floats, order: int) -> list[Floats]:
    """The means of u⁰ … u^order where a Gaussian u is between 0 and 1, and of nothing where it is not."""
    deviation = np.sqrt(variance)
    ends = -mean / deviation, (1 - mean) / deviation
    at_zero, at_one = (deviation * np.exp(-(end**2) / 2) / math.sqrt(2 * math.pi) for end in ends)
    moments = [special.ndtr(ends[1]) - special.ndtr(ends[0])]
    moments.append(mean * moments[0] + at_zero - at_one)
    for k in range(1, order):
        moments.append(mean * moments[k] + k * variance * moments[k - 1] - at_one)
    return moments


def _of_positive_part(mean: Floats, variance: Floats, exponent: int) -> tuple[Floats, Floats]:
    """The mean and variance of max(u, 0)^exponent for a Gaussian u, by the recurrence of its partial moments."""
    deviation = np.sqrt(variance) + 1e-300
    ratio = np.clip(mean / deviation, -40.0, 40.0)
    moments = [special.ndtr(ratio)]
    moments.append(mean * moments[0] + deviation * np.exp(-(ratio**2) / 2) / math.sqrt(2 * math.pi))
    for k in range(1, 2 * exponent):
        moments.append(mean * moments[k] + k * variance * moments[k - 1])
    # Where u hardly varies, the difference of moments would be all rounding.
    narrow = exponent**2 * mean ** (2 * exponent - 2) * variance
    spread = np.where(mean > 1e4 * deviation, narrow, moments[-1] - moments[exponent] ** 2)
    return np.maximum(moments[exponent], 0.0), np.maximum(spread, 0.0)
