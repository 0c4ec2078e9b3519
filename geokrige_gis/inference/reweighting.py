"""Censored and wild readings, each replaced by a Gaussian reading with an error variance of its own.

The one solver then serves them as it does any other. Both rest on a sample's prediction from the rest. A censored
reading gets the Gaussian that matches the truncated prediction's mean and variance, which is expectation propagation.
A wild one, which no Gaussian survey of this size would hold, gets so much noise that it is no longer surprising.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.spans import in_steps
from geokrige_gis.inference.likelihood.gaussian import evaluate
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import MOST_FOR_EXACT_FIT, Search
from geokrige_gis.inference.validation import outlier_limit
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.factors.point_tree import PointTree
from geokrige_gis.kriging.neighbourhoods.nearest import NearestSamples
from geokrige_gis.kriging.neighbourhoods.on_basis import ExpandedSurvey
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.runtime.arrays import Floats, Integers, slices
from geokrige_gis.runtime.workers import Workers

_AROUND = 16
_BESIDE = 6
"""A reading is compared with the median of those around it, and may be borne out by those beside it."""
_STEP_IN_SPACINGS = 0.2
_NEIGHBOURS = 24
_DAMPING = 0.7
"""Every reading is updated at once, so a full step would count the neighbours' changes twice."""
_SETTLED = 2e-3
_MOST_SWEEPS = 40
_SWEEPS_PER_ROUND = 4
_MOST_ROUNDS = 10
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Reweighting:
    data: Observations
    """The Gaussian readings that stand for the observed ones."""
    imputed: Floats
    """The values, with those that were replaced as the model now expects them."""
    correction: float
    """Turns the log-likelihood of `data` into that of the censored readings."""


def lone_extremes(data: Observations, workers: Workers) -> Integers:
    """The readings that may be wild. A hot spot, in which two neighbours go at least half as far, never is."""
    if len(data) <= _BESIDE + 1:
        return _NONE
    order, nearest = _neighbours(data, min(_AROUND + 1, len(data)))
    residuals = data.residuals
    departures, support = np.empty((2, len(data)))

    def compare(part: slice) -> None:
        rows = order[part]
        near = nearest(rows)
        around = residuals[np.take_along_axis(near, np.argsort(near == rows[:, None], kind="stable")[:, :-1], axis=1)]
        level = np.median(around, axis=1)
        departures[rows] = residuals[rows] - level
        alike = (around[:, :_BESIDE] - level[:, None]) * np.sign(departures[rows, None])
        support[rows] = np.sort(alike, axis=1)[:, -2]

    workers.map(compare, slices(len(data), 20_000))
    sizes = np.abs(departures)
    # Beyond twice the median size, which only spares work: smaller ones are not surprising.
    return np.flatnonzero((support < sizes / 2) & (sizes > 2 * np.median(sizes)) & (data.sides == 0))


def _neighbours(data: Observations, count: int) -> tuple[Integers, Callable[[Integers], Integers]]:
    """The rows in an order that is quick to search, and a search. A station's or a core's own readings come first."""
    if not data.has_axis:
        tree = PointTree(data.lattice_points)
        return tree.order, lambda rows: tree.nearest(data.lattice_points[rows], count)
    index = KDTree(in_steps(data, _STEP_IN_SPACINGS))
    return index.indices, lambda rows: np.asarray(index.query(index.data[rows], count)[1])


@dataclass(eq=False)
class FromOthers:
    """Predicts each of those observed measurements from the rest, however these are weighted."""

    covariance: Covariance
    observed: Observations
    rows: Integers
    workers: Workers
    _nearest: NearestSamples | None = None
    """Kept between calls, since preparing a large survey costs far more than predicting a few of its samples."""

    @cached_property
    def _trend(self) -> Floats:
        data = self.observed
        if data.shrunk:
            data = data.less_covariates(evaluate(self.covariance, data, True, self.workers).coefficients.estimate)
        return self.observed.values - data.residuals

    def __call__(self, data: Observations) -> Estimate:
        rows = self.rows
        if data.approximation.basis is not None:
            found = ExpandedSurvey(self.covariance, data, data.approximation.basis, self.workers).left_out.take(rows)
        elif len(data) <= MOST_FOR_EXACT_FIT or data.areas:
            found = KrigingSystem(self.covariance, data).leave_one_out(data.tied, rows)
        else:
            found = self._from_nearest(data)
        variance = found.variance - data.error_variance[rows] + self.observed.error_variance[rows]
        return Estimate(found.mean, np.maximum(variance, 1e-12 * found.variance))

    def _from_nearest(self, data: Observations) -> Estimate:
        # About a least-squares trend, whose errors the neighbourhood's own mean takes up.
        trend = self._trend
        local = replace(data, values=data.values - trend, design=np.ones((len(data), 1)), shrunk=range(0))
        if self._nearest is None:
            plain = Covariance(replace(self.covariance.model, effects=(), covariates=None), self.covariance.diameter)
            self._nearest = NearestSamples(plain, local, Coefficients(np.zeros(1), np.zeros((1, 1))), _NEIGHBOURS, None)
        else:
            self._nearest = self._nearest.with_readings(local)
        found = self._nearest.leave_one_out(self.workers, self.rows)
        return Estimate(found.mean + trend[self.rows], found.variance)


def reweighted(
    covariance: Covariance,
    observed: Observations,
    suspects: Integers,
    workers: Workers,
    start: Observations | None = None,
) -> Reweighting:
    """To convergence; or, from a `start`, by a few sweeps."""
    rows = np.union1d(np.flatnonzero(observed.sides), suspects)
    data = replace(start or observed, censoring=None)
    if not len(rows):
        return Reweighting(replace(observed, censoring=None), observed.values, 0.0)
    sides = observed.sides[rows]
    censored = sides != 0
    readings = observed.values[rows]
    surprising = outlier_limit(len(observed))
    from_others = FromOthers(covariance, observed, rows, workers)
    for _ in range(_SWEEPS_PER_ROUND if start else _MOST_SWEEPS):
        workers.check()
        others = from_others(data)
        values = data.values[rows]
        extra = data.error_variance[rows] - observed.error_variance[rows]
        # A reading that alone determines a coefficient has no prediction, and stays as it is.
        mean = np.where(np.isnan(others.mean), readings, others.mean)
        variance = np.nan_to_num(others.variance, nan=covariance.magnitudes[0])
        z = (mean - readings) / np.sqrt(variance)
        beyond = np.maximum(sides * z, -30.0)
        hazard = np.exp(-(beyond**2) / 2 - math.log(2 * math.pi) / 2 - special.log_ndtr(beyond))
        wanted = np.where(censored, hazard * (hazard + beyond), 1 / (1 + np.maximum(z**2 - surprising**2, 0)))
        # A reading's trust is the share of the gap to it that the prediction moves.
        trust = variance / (variance + extra)
        pull = trust * (values - mean)
        wanted_pull = np.where(censored, sides * np.sqrt(variance) * hazard, wanted * (readings - mean))
        change = max(
            np.abs(wanted - trust).max(), np.abs((wanted_pull - pull) / np.sqrt(variance))[censored].max(initial=0)
        )
        step = np.where(censored, _DAMPING, 1.0)
        trust = np.clip(trust + step * (wanted - trust), 1e-9, 1.0)
        pull += step * (wanted_pull - pull)
        values = np.where(censored, mean + pull / trust, readings)
        extra = variance * (1 / trust - 1)
        errors = observed.error_variance[rows] + extra
        data = replace(
            data, values=_with(data.values, rows, values), error_variance=_with(data.error_variance, rows, errors)
        )
        if change < _SETTLED:
            break
    density = -(np.log(2 * math.pi * (variance + extra)) + (values - mean) ** 2 / (variance + extra)) / 2
    correction = float((special.log_ndtr(beyond) - density)[censored].sum())
    return Reweighting(data, _with(observed.values, rows, mean + pull), correction)


def fit_reweighted(
    search: Search, near: Optimum, observed: Observations, suspects: Integers
) -> tuple[Search, Optimum, Reweighting]:
    """Reweight and refit in turns. At their fixed point the Gaussian likelihood has the slope of the censored one."""
    for _ in range(_MOST_ROUNDS):
        covariance = Covariance(near.space.steadied(near.model), observed.diameter)
        found = reweighted(covariance, observed, suspects, search.workers, search.data)
        if not (found.data.error_variance > observed.error_variance).any():
            break
        variance = observed.with_values(found.imputed).residual_variance
        rescaled = not search.scales.has_known_errors or abs(math.log(variance / search.scales.variance)) > 1
        search = search.with_data(found.data, variance if rescaled else search.scales.variance)
        before = near
        near = search.from_scratch(near.space, near) if rescaled else search.judge(near, rough=True)
        if not rescaled and np.abs(near.position - before.position).max(initial=0) < 0.05:
            break
    return search, near, found


def _with(values: Floats, rows: Integers, new: Floats) -> Floats:
    changed = values.copy()
    changed[rows] = new
    return changed
