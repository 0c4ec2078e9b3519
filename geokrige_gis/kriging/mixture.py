"""Prediction when the model itself is uncertain: a weighted mixture over several fields."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.averages.blocks import Block
from geokrige_gis.kriging.distributions import Distribution
from geokrige_gis.kriging.engine import Engine, Field, SitesAt
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, compiled
from geokrige_gis.runtime.workers import Workers

_TABLE_STEPS = 16_384


@dataclass(frozen=True, eq=False)
class Mixture:
    fields: tuple[Field, ...]
    weights: Floats
    freedom: float = math.inf
    """Each field's predictions are t distributions with these degrees of freedom, and its variances their scales."""


class Mixed:
    """Probabilities and quantiles are the mixture's own.

    A transformed t has no finite moments, so for the mean and variance each t stands as the Gaussian of its variance.
    """

    def __init__(self, mixture: Mixture, transform: Transform, parts: Sequence[Estimate]) -> None:
        self._mixture = mixture
        self._transform = transform
        self._parts = parts

    def moments(self) -> tuple[Floats, Floats]:
        widening = 1 / (1 - 2 / self._mixture.freedom)
        mean = 0.0
        variance = 0.0
        so_far = 0.0
        for weight, part in zip(self._mixture.weights, self._parts, strict=True):
            own, spread = self._transform.moments(part.mean, widening * part.variance)
            share = weight / (so_far + weight)
            so_far = so_far + weight
            variance = (1 - share) * (variance + share * (own - mean) ** 2) + share * spread
            mean = mean + share * (own - mean)
        return np.asarray(mean), np.asarray(variance)

    def probability_above(self, threshold: float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            cut = self._transform.forward(np.array(threshold if self._transform.is_linear else max(threshold, 0.0)))
            chances = (
                special.stdtr(self._mixture.freedom, (part.mean - cut) / np.sqrt(part.variance + 1e-300))
                for part in self._parts
            )
            return np.asarray(sum(weight * own for weight, own in zip(self._mixture.weights, chances, strict=True)))

    def quantile(self, probability: float) -> Floats:
        means = np.array([part.mean for part in self._parts])
        scales = np.sqrt([part.variance for part in self._parts])
        own = float(special.stdtrit(self._mixture.freedom, probability))
        return self._transform.backward(
            _solve(means, scales, self._mixture.weights, _table(self._mixture.freedom), probability, own)
        )

    @property
    def latent(self) -> Estimate:
        return Estimate(*Mixed(self._mixture, Transform(None, 0.0), self._parts).moments())


class MixtureEngine:
    """With the methods of `Engine`."""

    def __init__(self, mixture: Mixture, neighbourhood: Neighbourhood, nugget_mode: str, workers: Workers) -> None:
        self._mixture = mixture
        self._engines = [Engine(field, neighbourhood, nugget_mode, workers) for field in mixture.fields]

    def points(self, targets: Sites, units: float = 0) -> Distribution:
        return self._mixed(lambda engine: engine.points(targets, units / len(self._engines)))

    def cells(self, centres: Sites, sides: Floats, sites_at: SitesAt, units: float = 0) -> Distribution:
        return self._mixed(lambda engine: engine.cells(centres, sides, sites_at, units / len(self._engines)))

    def blocks(self, count: int, block_of: Callable[[int], Block | None], units: float = 0) -> Distribution:
        return self._mixed(lambda engine: engine.blocks(count, block_of, units / len(self._engines)))

    def _mixed(self, predict: Callable[[Engine], Distribution]) -> Mixed:
        return Mixed(
            self._mixture, self._mixture.fields[0].transform, [predict(engine).latent for engine in self._engines]
        )


@lru_cache(maxsize=4)
def _table(freedom: float) -> Floats:
    """The t distribution function at even steps of t / (1 + |t|)."""
    squeezed = np.linspace(-1, 1, _TABLE_STEPS + 1)[1:-1]
    return np.concatenate([[0.0], special.stdtr(freedom, squeezed / (1 - np.abs(squeezed))), [1.0, 1.0]])


@compiled
def _solve(means: Floats, scales: Floats, weights: Floats, table: Floats, probability: float, own: float) -> Floats:
    """Bisect between the components' own quantiles, which enclose the mixture's."""
    found = np.full(means.shape[1], np.nan)
    for target in range(len(found)):
        mean, scale = means[:, target].copy(), scales[:, target] + 1e-300
        low, high = (mean + own * scale).min(), (mean + own * scale).max()
        if not np.isfinite(mean.sum() + scale.sum()):
            continue
        for _ in range(22):
            middle, below = (low + high) / 2, 0.0
            for k in range(len(weights)):
                gap = middle - mean[k]
                place = (gap / (scale[k] + abs(gap)) + 1.0) * (_TABLE_STEPS / 2)
                step = int(place)
                below += weights[k] * (table[step] + (place - step) * (table[step + 1] - table[step]))
            low, high = (middle, high) if below < probability else (low, middle)
        found[target] = (low + high) / 2
    return found
