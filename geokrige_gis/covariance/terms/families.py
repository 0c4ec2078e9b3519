"""The correlation families, as functions of u = distance / scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from geokrige_gis.runtime.arrays import Floats


@dataclass(frozen=True)
class Shape:
    """A family's shape parameter: its name in formulas, the values allowed, and those searched by a fit."""

    name: str
    allowed: tuple[float, float]
    searched: tuple[float, float]
    start: float


@dataclass(frozen=True)
class Family:
    """A correlation function ρ(u, shape); for an intrinsic family, which has no sill, minus the variogram."""

    name: str
    correlation: Callable[[Floats, float], Floats]
    reach: Callable[[float], float]
    """The u at which ρ has fallen to about 0.14. Fits search scale × reach, which hardly depends on the shape."""
    shape: Shape | None = None
    intrinsic: bool = False
    compact: bool = False
    """ρ is exactly zero from u = 1."""
    multimodal: bool = False
    """The likelihood has several maxima in the scale."""
    takes_metric: bool = False
    """It stays a covariance when the lag is measured in a Minkowski metric."""
    has_radius: bool = False
    """It is defined only for averages over a disc, whose radius takes the place of the scale."""
    fixed_scale: float | None = None
    """For the two parts that have no range to fit: what every place shares, and what one place has alone."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names a formula may give, in the order they are printed."""
        if self.fixed_scale:
            return ("variance",)
        size = ("slope", "radius") if self.has_radius else ("slope",) if self.intrinsic else ("variance", "scale")
        shape = [self.shape.name] if self.shape else []
        metric = ["metric"] if self.takes_metric else []
        return (*size, *shape, "azimuth", "ratio", *metric)

    def practical_range(self, shape: float) -> float:
        """The u at which ρ first falls to 0.05, or to zero for a compact family."""
        if self.compact:
            return 1.0
        low = 0.0
        high = self.reach(shape)
        while self.correlation(np.array([high]), shape)[0] > 0.05:
            low = high
            high = 1.2 * high
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if self.correlation(np.array([middle]), shape)[0] > 0.05 else (low, middle)
        return high


def _matern(u: Floats, smoothness: float) -> Floats:
    u = np.clip(u, 1e-300, 700.0)
    with np.errstate(over="ignore", invalid="ignore"):
        value = (u / 2) ** smoothness * special.kv(smoothness, u) * (2 / special.gamma(smoothness))
    # K overflows only so near zero that the correlation is 1.
    return np.where(np.isfinite(value), value, 1.0)


def _spherical(u: Floats, _: float) -> Floats:
    u = np.minimum(u, 1.0)
    return 1 - 1.5 * u + 0.5 * u**3


def _circular(u: Floats, _: float) -> Floats:
    u = np.minimum(u, 1.0)
    return 2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u * u))


def _de_wijs(u: Floats, _: float) -> Floats:
    """Minus the variogram of log h averaged over two discs of radius one.

    The mean of log |h + d| over the directions of d is log max(h, |d|), which leaves one integral over |d|.
    """
    nodes, weights = np.polynomial.legendre.leggauss(96)
    angle = np.pi * (nodes + 1) / 4
    u = np.maximum(u, 1e-150)[..., None]
    end = np.minimum(u, 2.0)
    apart = end * np.sin(angle) ** 2
    density = 2 * apart * _circular(apart / 2, 0.0)
    return np.asarray(-(np.log(u / apart) * density * end * np.sin(2 * angle)) @ (np.pi * weights / 4))


FAMILIES = {
    family.name: family
    for family in (
        Family(
            "matern",
            _matern,
            lambda nu: (8 * nu) ** 0.5,
            Shape("smoothness", (0.01, 20), (0.1, 5), 0.75),
            takes_metric=True,
        ),
        Family("exponential", lambda u, _: np.exp(-u), lambda _: 2.0, takes_metric=True),
        Family("gaussian", lambda u, _: np.exp(-u * u), lambda _: 1.4),
        Family(
            "powered_exponential",
            lambda u, exponent: np.exp(-(u**exponent)),
            lambda exponent: 2 ** (1 / exponent),
            Shape("exponent", (0.01, 2), (0.2, 2), 1.0),
        ),
        Family("spherical", _spherical, lambda _: 0.7, compact=True, multimodal=True),
        Family("circular", _circular, lambda _: 0.75, compact=True, multimodal=True),
        Family("wave", lambda u, _: np.sinc(u / np.pi), lambda _: 2.7, multimodal=True),
        Family(
            "power",
            lambda u, exponent: -(u**exponent),
            lambda _: 1.0,
            Shape("exponent", (0.001, 1.9999), (0.05, 1.95), 1.0),
            intrinsic=True,
        ),
        Family("linear", lambda u, _: -u, lambda _: 1.0, intrinsic=True),
        Family("de_wijs", _de_wijs, lambda _: 1.0, intrinsic=True, has_radius=True),
    )
}


EVERYWHERE = ""
OWN_PLACE = {"time": "station", "depth": "core"}
"""One family, under its name on each axis."""
PLACE_FAMILIES = FAMILIES | {
    name: Family(
        name,
        lambda u, _: np.where(u < 1, 1.0, 0.0),
        lambda _: 1.0,
        compact=True,
        fixed_scale=1e-100 if name else np.inf,
    )
    for name in (EVERYWHERE, *OWN_PLACE.values())
}
"""All that the part of a term between places can be."""
