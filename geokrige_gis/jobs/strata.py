"""A stratified random sample, in compact strata of the ground or of covariates."""

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows

CANDIDATES = 100_000
"""Random places that stand for the area. A stratum's share of them is its share of the ground."""
_MOST_STRATA = 200
_TRAINED_ON = 10_000
_ROUNDS = 40


def stratified(features: Floats, count: int, generator: np.random.Generator) -> tuple[Integers, Integers, Floats]:
    """Which of the candidates are sites; each one's stratum, from 0; and the share of the area that it stands for.

    A stratum has at least two sites, so that its variance can be estimated. Further ones go by area.
    """
    strata = _strata(features, min(count // 2, _MOST_STRATA), generator)
    shares = np.bincount(strata) / len(strata)
    sizes = np.full(len(shares), 2)
    for _ in range(count - sizes.sum()):
        sizes[np.argmax(shares / (sizes + 0.5))] += 1
    members = (np.flatnonzero(strata == stratum) for stratum in range(len(sizes)))
    sites = [generator.choice(own, size, replace=len(own) < size) for own, size in zip(members, sizes, strict=True)]
    return np.concatenate(sites), np.repeat(np.arange(len(sizes)), sizes), np.repeat(shares / sizes, sizes)


def _strata(features: Floats, count: int, generator: np.random.Generator) -> Integers:
    """By k-means, from centres that are drawn in proportion to area. Those left empty are dropped."""
    training = features[:_TRAINED_ON]
    distinct = np.sort(distinct_rows(training)[0])
    centres = training[generator.choice(distinct, min(count, len(distinct)), replace=False)]
    for _ in range(_ROUNDS):
        labels = np.unique(scipy.cluster.vq.vq(training, centres)[0], return_inverse=True)[1]
        centres = np.column_stack([np.bincount(labels, axis) for axis in training.T]) / np.bincount(labels)[:, None]
    centres = centres[np.lexsort(centres.T)[::-1]]
    return np.unique(scipy.cluster.vq.vq(features, centres)[0], return_inverse=True)[1]
