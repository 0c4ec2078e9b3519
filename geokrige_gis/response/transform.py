"""The Box-Cox family, and the distribution on the data's scale of a value that is Gaussian once transformed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from geokrige_gis.runtime.arrays import Floats, slices
from geokrige_gis.runtime.errors import InputError

POWER_RANGE = (0.0, 2.0)
_NAMED_POWERS = {"none": None, "log": 0.0, "sqrt": 0.5}
_NODES, _WEIGHTS = leggauss(48)
_TAIL = 7.5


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
            f"--transform cannot be '{text}'. Choose none, log, sqrt, boxcox, or boxcox:LAMBDA with LAMBDA from 0 to 2."
        )
    return power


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

    @property
    def is_linear(self) -> bool:
        return self.power is None

    @property
    def level(self) -> float:
        return self.pivot if self.power is None else float(special.boxcox(self.pivot, self.power))

    @property
    def _unit(self) -> float:
        return float(self.pivot ** (self.power or 0.0))

    def forward(self, values: Floats) -> Floats:
        if self.power is None:
            return values - self.pivot
        return np.asarray(self._unit * special.boxcox(values / self.pivot, self.power))

    def backward(self, z: Floats) -> Floats:
        """The inverse. What lies below the transform of zero comes back as zero."""
        if self.power is None:
            return z + self.pivot
        with np.errstate(divide="ignore", over="ignore"):
            if self.power == 0:
                return self.pivot * np.exp(z)
            return self.pivot * np.exp(np.log1p(np.maximum(z * (self.power / self._unit), -1.0)) / self.power)

    def slope(self, values: Floats) -> Floats:
        """dz/dy."""
        return np.ones_like(values) if self.power is None else values ** (self.power - 1)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of y when z is Gaussian."""
        if self.power is None:
            return self.backward(mean), variance
        if self.power == 0:
            expected = self.backward(mean + variance / 2)
            return expected, expected**2 * np.expm1(variance)
        series, total = self.hermite(mean, variance, 0)
        return series[:, 0], total

    def hermite(self, mean: Floats, variance: Floats, order: int) -> tuple[Floats, Floats]:
        """Coefficients a₀ … a_order of y in the orthonormal Hermite polynomials of z, and y's variance.

        a₀ is the mean of y. Two values whose z have correlation r have covariance Σ aₖ bₖ rᵏ over k ≥ 1.
        """
        if self.power == 0:
            expected, total = self.moments(mean, variance)
            orders = np.arange(order + 1)
            deviation = np.sqrt(variance)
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
        # Start at the kink where y reaches zero, and run past the peak that a long right tail pulls outwards.
        zero = -self._unit / self.power if self.power else -np.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.clip(np.nan_to_num((zero - mean) / deviation, nan=-_TAIL), -_TAIL, _TAIL - 1)
        half = (_TAIL + np.minimum(2 * deviation / self._unit, 6.0) - low) / 2
        x = low + half * (_NODES + 1)
        weights = half * _WEIGHTS * np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        values = self.backward(mean + deviation * x)
        mass_at_zero = np.where(low > -_TAIL, special.ndtr(low), 0.0)[:, 0]
        weights *= ((1 - mass_at_zero) / weights.sum(axis=1))[:, None]
        series = np.empty((len(mean), order + 1))
        previous = np.zeros_like(x)
        polynomial = weights * values
        for k in range(order + 1):
            series[:, k] = polynomial.sum(axis=1)
            if k < order:
                previous, polynomial = polynomial, (x * polynomial - math.sqrt(k) * previous) / math.sqrt(k + 1)
        return series, (weights * (values - series[:, :1]) ** 2).sum(axis=1) + mass_at_zero * series[:, 0] ** 2

    def matching(self, expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The Gaussian z whose y has this mean and variance: the inverse of `moments`."""
        if self.power is None:
            return self.forward(expected), variance
        expected = np.maximum(expected, 1e-30 * self.pivot)
        log_variance = np.log1p(variance / expected**2)
        median = expected * np.exp((self.power - 1) * log_variance / 2)
        mean = self.forward(median)
        spread = log_variance * median ** (2 * self.power)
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
        if self.power is not None and (threshold < 0 or threshold == self.power == 0):
            return np.where(np.isnan(mean), np.nan, 1.0)
        excess = mean - self.forward(np.array(float(threshold)))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(variance == 0, excess > 0, special.ndtr(excess / np.sqrt(variance)))
