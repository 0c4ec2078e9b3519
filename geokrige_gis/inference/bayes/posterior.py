"""A posterior distribution: marginals to report, and fields to predict with."""

from dataclasses import dataclass, field

import numpy as np

from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Marginal:
    """Weighted values of one parameter."""

    values: Floats
    weights: Floats
    prior: dict[float, float] | None = None
    """Where it is discrete."""

    def summary(self) -> dict[str, float]:
        mean = float(self.weights @ self.values)
        lower, median, upper = np.quantile(
            self.values, [0.025, 0.5, 0.975], weights=self.weights, method="inverted_cdf"
        )
        spread = float(self.weights @ (self.values - mean) ** 2) ** 0.5
        return {
            "mean": mean,
            "std_error": spread,
            "lower": float(lower),
            "median": float(median),
            "upper": float(upper),
        }


@dataclass(frozen=True, eq=False)
class Posterior:
    mixture: Mixture
    marginals: dict[str, Marginal]
    estimate: Floats
    covariance: Floats
    """Of the trend's coefficients."""
    diagnostics: dict[str, dict[str, float]] = field(default_factory=dict)
    """After MCMC, each parameter's r_hat and effective_size."""


def most_components(samples: int, most: int) -> int:
    """Each keeps two matrices of the samples; together they stay near half a gigabyte."""
    return int(np.clip(3e7 / samples**2, 8, most))
