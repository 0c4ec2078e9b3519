"""A fitted model's check: the empirical variogram, in the band of those of surveys simulated at the same places."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.spatial import KDTree

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.mesh import Mesh
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.variogram.empirical import DEFAULT_BINS
from geokrige_gis.kriging.factors.woodbury import ExpandedFactor
from geokrige_gis.kriging.system import steady_factor
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.workers import Workers

MOST_SAMPLES = 2500
"""So many are simulated exactly in a fraction of a second."""
_SIMULATIONS = 199
_RANK = 5
"""The fifth from each end of 199 leaves out one survey in twenty."""
_PATCHES = 25
"""For a close-up of a large survey, whose random subset would have no close pairs."""
_FEW_PAIRS = 30
"""The usual least for a bin to be trusted."""
_TOLERANCE = 22.5
_SWAMPED = 4
"""An error variance so many times the model's leaves a reading mostly noise."""


@dataclass(frozen=True, eq=False)
class Dots:
    """The bins of one direction, or of all."""

    azimuth: float | None
    pairs: Integers
    distance: Floats
    semivariance: Floats
    low: Floats
    high: Floats
    """With `low`, the limits that hold 95% of a bin's estimates under the model."""


@dataclass(frozen=True, eq=False)
class Envelope:
    cutoff: float
    samples: int
    model: Model
    """With the samples' known error variance, which is in the dots, added to its nugget."""
    directions: list[Dots]


def informative(data: Observations, model: Model) -> Booleans:
    """The rows that their error variance does not swamp. Where it is large in all, the better ones remain."""
    lags = data.diameter / 3 * np.eye(2)
    usual = max(model.of_variable(0).semivariance(lags).max(), np.quantile(data.error_variance, 0.1))
    return np.asarray(data.error_variance <= _SWAMPED * usual)


def envelopes(data: Observations, model: Model, workers: Workers) -> list[Envelope]:
    """Of one variable: up to a third of the survey, and for a dense survey also close up.

    An anisotropic model is checked along and across its main axis.
    """
    data = data.take(informative(data, model))
    generator = np.random.default_rng(0)
    large = len(data) > MOST_SAMPLES
    views = {data.diameter / 3: data.take(generator.choice(len(data), MOST_SAMPLES, replace=False)) if large else data}
    probes = data.points[generator.choice(len(data), _PATCHES)]
    patches = data.take(np.unique(data.index.query(probes, MOST_SAMPLES // _PATCHES)[1])) if large else data
    if (close_up := DEFAULT_BINS * float(np.median(patches.gaps))) < data.diameter / 3 / 2.5:
        views[close_up] = patches
    return workers.map(lambda cutoff: _envelope(views[cutoff], model, cutoff), list(views))


def _envelope(data: Observations, model: Model, cutoff: float) -> Envelope:
    surveys = _real_and_simulated(data, model)
    first, second = KDTree(data.points).query_pairs(cutoff, output_type="ndarray").T
    east, north = (axis[first] - axis[second] for axis in data.points.T)
    distances = np.hypot(east, north)
    # Pairs at one place belong to no bin.
    bins = np.ceil(distances * (DEFAULT_BINS / cutoff) - 1e-9).astype(np.int8)

    def dots(azimuth: float | None) -> Dots:
        own = bins
        if azimuth is not None:
            along = east * np.sin(np.radians(azimuth)) + north * np.cos(np.radians(azimuth))
            own = np.where(np.abs(along) >= np.cos(np.radians(_TOLERANCE)) * distances, bins, 0)
        pairs = np.bincount(own, minlength=DEFAULT_BINS + 1)
        pairs[0] = 0
        # A handful of pairs beside thousands says nothing, and would stretch the axis.
        kept = np.flatnonzero(pairs >= np.clip(pairs.max() / 20, 1, _FEW_PAIRS))
        found = np.empty((len(kept), len(surveys.T)))
        for row, number in enumerate(kept):
            found[row] = _semivariances(surveys, first[own == number], second[own == number])
        ranked = np.sort(found[:, 1:], axis=1)
        middles = np.bincount(own, distances, DEFAULT_BINS + 1)[kept] / pairs[kept]
        return Dots(azimuth, pairs[kept], middles, found[:, 0], ranked[:, _RANK - 1], ranked[:, -_RANK])

    stretched = [structure for structure in model.of_variable(0).structures if structure.ratio < 1]
    main = max(stretched, key=lambda structure: structure.variance).azimuth if stretched else None
    directions = [dots(None)] if main is None else [dots(main), dots((main + 90) % 180)]
    typical = model.of_variable(0)
    # Between samples whose covariates differ, varying coefficients act as a nugget.
    covariance = Covariance(model, data.diameter)
    of_coefficients = (
        np.mean(covariance.diagonal(data) - covariance.diagonal(replace(data, attributes=None)))
        if model.has_coefficients
        else 0.0
    )
    noise = typical.nugget + data.error_variance.mean() + max(of_coefficients, 0.0)
    return Envelope(cutoff, len(data), replace(typical, nugget=noise), directions)


def _real_and_simulated(data: Observations, model: Model) -> Floats:
    """A column for each survey, the real one first. Each loses its own estimate of the trend, so all are alike."""
    covariance = Covariance(replace(model, effects=()), data.diameter)
    if isinstance(mesh := data.approximation.basis, Mesh):
        lower = lapack.cholesky(ExpandedFactor(covariance, data, mesh).as_dense())
    else:
        lower = steady_factor(covariance, data).lower
    whitened = lapack.whiten_rows(lower, np.array(data.columns.T, order="C")).T
    surveys = np.column_stack([whitened[:, 0], np.random.default_rng(0).standard_normal((len(data), _SIMULATIONS))])
    design = whitened[:, 1:]
    return np.asarray(np.tril(lower) @ (surveys - design @ np.linalg.lstsq(design, surveys)[0]))


def _semivariances(surveys: Floats, first: Integers, second: Integers) -> Floats:
    """Of these pairs in every survey. As a² + b² − 2ab, the differences need not be stored."""
    count = len(surveys)
    links = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    uses = np.bincount(first, minlength=count) + np.bincount(second, minlength=count)
    return np.asarray(
        np.einsum("is,is->s", surveys, uses[:, None] * surveys - 2 * (links @ surveys)) / (2 * len(first))
    )
