"""What is known about each of many targets, in the data's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.solvers.estimates import Estimate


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
class Averages:
    """Exact moments.

    An average of transformed values has no closed distribution, so one of the same family is matched.
    """

    transform: Transform
    mean: Floats
    variance: Floats

    @cached_property
    def _matched(self) -> TransformedGaussian:
        return TransformedGaussian(self.transform, Estimate(*self.transform.matching(self.mean, self.variance)))

    @property
    def latent(self) -> Estimate:
        return self._matched.latent

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.variance

    def probability_above(self, threshold: float) -> Floats:
        return self._matched.probability_above(threshold)

    def quantile(self, probability: float) -> Floats:
        return self._matched.quantile(probability)
