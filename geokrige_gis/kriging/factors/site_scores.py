"""How Vecchia's log-likelihood changes with the features of each site, for a covariance that varies.

A conditional's slope by any entry of its covariance matrix is ½(l pᵀ + p lᵀ), where l is the last row of the inverse
factor. One more walk over the pairs hands that on to their sites, whatever the number of parameters behind them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import loops
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.kriging.factors import small_systems
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.lanes import LANES, aligned, entry, load, spread, store

_ROWS_PER_TASK = 512
_TASKS_AT_ONCE = 16
_LIKELIHOOD, _MEAN, _DEVIATION = range(3)


@dataclass(frozen=True, eq=False)
class SiteScores:
    log_likelihood: float
    """Without its constant."""
    whitened: Floats
    features: Floats
    slopes: Floats
    """A row for each site: by the kernel's features, and last by its noise."""


def site_scores(vecchia: Vecchia, covariance: Covariance, data: Observations) -> SiteScores:
    """The values are residuals."""
    features = covariance.features(data)
    samples = features, floats(data.values[:, None]), covariance.noise(data)
    tasks = [own[part] for own in vecchia.conditionals for part in slices(len(own), _ROWS_PER_TASK)]
    slopes = np.zeros((len(data), features.shape[1] + 1))
    rows = []
    for some in slices(len(tasks), _TASKS_AT_ONCE):
        found = vecchia.workers.map(lambda sets: _scores(covariance.kernel, samples, sets, _LIKELIHOOD), tasks[some])
        for sets, (own, by_member) in zip(tasks[some], found, strict=True):
            rows.append(own)
            _hand_over(sets, by_member, slopes)
    reciprocals, whitened = np.vstack(rows).T
    return SiteScores(float(np.log(reciprocals).sum() - whitened @ whitened / 2), whitened, features, slopes)


def information_roots(covariance: Covariance, data: Observations, sets: Integers) -> Floats:
    """Two rows for each set, as (row, member, feature), whose outer products add up to the information.

    They are the slopes of its conditional mean, in standard deviations, and of √2 times the log of that deviation.
    """
    samples = covariance.features(data), floats(data.values[:, None]), covariance.noise(data)
    found = (
        _scores(covariance.kernel, samples, sets, moment)[1].transpose(0, 3, 2, 1) for moment in (_MEAN, _DEVIATION)
    )
    return np.vstack([scores.reshape(-1, *scores.shape[2:])[: len(sets)] for scores in found])


@compiled
def _scores(kernel: loops.Kernel, samples: Any, sets: Integers, of: int) -> tuple[Floats, Floats]:
    size = sets.shape[1]
    last = size - 1
    width = samples[0].shape[1] + 1
    sites, sides, matrix, reciprocals = small_systems.workspace(size, width - 1, 1)
    vectors = aligned(2 * size * LANES).reshape((2, size, LANES))
    rows = np.empty((len(sets), 2))
    slopes = np.zeros(((len(sets) + LANES - 1) // LANES, width, size, LANES))
    for start in range(0, len(sets), LANES):
        small_systems.gather(sets, start, samples, sites, sides)
        small_systems.factorise(kernel, sites, 0.0, matrix, reciprocals)
        small_systems.whiten(matrix, reciprocals, sides)
        for lane in range(min(LANES, len(sets) - start)):
            rows[start + lane, 0] = reciprocals[last * LANES + lane]
            rows[start + lane, 1] = sides[0, last, lane]
        z = load(sides, last * LANES)
        of_mean = z if of == _LIKELIHOOD else spread(1.0 if of == _MEAN else 0.0)
        of_deviation = 0.5 * (z * z - 1.0) if of == _LIKELIHOOD else spread(0.0 if of == _MEAN else 0.5**0.5)
        for i in range(size):
            store(vectors, i * LANES, spread(1.0 if i == last else 0.0))
            store(vectors, (size + i) * LANES, of_deviation if i == last else of_mean * load(sides, i * LANES))
        small_systems.finish_solving(matrix, reciprocals, vectors)
        own = slopes[start // LANES]
        loops.site_slopes(kernel, sites, vectors, own)
        for i in range(size):
            store(own, ((width - 1) * size + i) * LANES, entry(vectors, i, 0) * entry(vectors, i, 1))
    return rows, slopes


@compiled
def _hand_over(sets: Integers, by_member: Floats, slopes: Floats) -> None:
    for row in range(len(sets)):
        for i in range(sets.shape[1]):
            for a in range(slopes.shape[1] if sets[row, i] >= 0 else 0):
                slopes[sets[row, i], a] += by_member[row // LANES, a, i, row % LANES]
