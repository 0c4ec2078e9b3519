"""The term of a formula that shrinks the covariates' linear effects, and adds a smooth effect of them all together.

    covariates(linear=0.2, variance=0.5, scale=1.4, weights=[1.3, 0.6])

Both parts are covariances between sites' covariates, and both have a low rank. So each is carried by columns of the
design whose coefficients have a known precision, and every factor and accelerator serves them as it serves a trend.
"""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.covariance.terms.matrices import NUMBER
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import ModelError

_WEIGHTS = re.compile(rf"weights ?= ?\[ ?({NUMBER}(?: ?, ?{NUMBER})*) ?\]", re.ASCII)
_ARGUMENT = re.compile(rf"(linear|variance|scale) ?= ?({NUMBER})", re.ASCII)


@dataclass(frozen=True)
class CovariateTerm:
    """In a formula, what is None or empty is left to the fit."""

    linear: float | None = None
    """The variance of the linear effects together."""
    variance: float | None = None
    """Of the smooth effect, which is Matérn 3/2 in the distance between covariates."""
    scale: float | None = None
    """In that distance, of which two samples at random are about 1.4 apart."""
    weights: tuple[float, ...] = ()
    """For each covariate, then each factor: how much it counts in both parts."""
    shares: tuple[float, ...] = ()
    """Of `linear`, for each column of the covariates."""
    rank: int = 0
    """The columns of the smooth effect."""

    @classmethod
    def parse(cls, text: str) -> Self:
        listed = _WEIGHTS.search(text)
        weights = tuple(map(float, listed[1].split(","))) if listed else ()
        pieces = filter(None, map(str.strip, _WEIGHTS.sub("", text, count=1).split(",")))
        found = [_ARGUMENT.fullmatch(piece) for piece in pieces]
        given = {match[1]: float(match[2]) for match in found if match}
        is_sound = all(1e-100 <= value <= 1e100 for value in given.values()) and 0.01 <= given.get("scale", 1) <= 100
        if len(given) < len(found) or not is_sound or not all(1e-3 <= weight <= 1e3 for weight in weights):
            raise ModelError(
                "covariates(...) takes linear and variance above zero, a scale from 0.01 to 100, and weights from "
                "0.001 to 1000, each once: covariates(linear=0.2, variance=0.5, scale=1, weights=[1.3, 0.6])."
            )
        return cls(given.get("linear"), given.get("variance"), given.get("scale"), weights)

    @property
    def variances(self) -> dict[str, float | None]:
        """Of the parts that have columns."""
        return {"linear": self.linear} | ({"variance": self.variance} if self.rank else {})

    def with_variances(self, variances: dict[str, float]) -> Self:
        return replace(self, linear=variances["linear"], variance=variances.get("variance"))

    @property
    def priors(self) -> list[Floats]:
        """The variance of each column's coefficient, part by part."""
        shares = np.array(self.shares), np.ones(self.rank)
        return [(variance or 0.0) * own for variance, own in zip(self.variances.values(), shares, strict=False)]
