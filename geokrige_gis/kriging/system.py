"""The kriging system: one factorisation of V, from which every kind of prediction follows."""

from contextlib import suppress
from functools import reduce
from operator import iadd

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels.loops import weighted_rows
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.estimates import Estimate, Weights
from geokrige_gis.kriging.factors.dense import DenseFactor
from geokrige_gis.kriging.factors.dense_kernels import project, solve_columns
from geokrige_gis.kriging.factors.small_systems import JITTERS
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, floats, slices

UNDETERMINED = 1e-9
"""The share of a sample's precision that is left where it alone fixes a coefficient, as in a category of one."""
_ENTRIES_AT_ONCE = 100_000
_LEAST_ROWS_AT_ONCE = 128


def steady_factor(covariance: Covariance, data: Observations) -> DenseFactor:
    # The model was stabilised on its densest samples, so the later tries are rarely reached.
    for jitter in JITTERS[:-1]:
        with suppress(np.linalg.LinAlgError):
            return DenseFactor(covariance, data, jitter=jitter)
    return DenseFactor(covariance, data, jitter=JITTERS[-1])


class KrigingSystem:
    """Simple, ordinary, universal and external-drift kriging differ only in the design, and cokriging in the sites.

    A system over part of a survey is given the whole survey's `coefficients`; otherwise it estimates them.
    """

    def __init__(self, covariance: Covariance, data: Observations, coefficients: Coefficients | None = None) -> None:
        self.covariance = covariance
        self.data = data
        self.factor = steady_factor(covariance, data)
        self.features = covariance.features(data)
        self.solved = self.factor.solved
        precision = covariance.model.effect_precision
        self.coefficients = coefficients or Coefficients.from_products(self.factor.products, precision)

    @property
    def dual_weights(self) -> Floats:
        """V⁻¹(y − Xβ). A prediction is the trend, plus these times the target's covariances."""
        return np.asarray(self.solved @ np.append(1.0, -self.coefficients.estimate))

    def predict(self, targets: Sites) -> Estimate:
        if self.data.areas or targets.areas:
            across = self.covariance.between(targets, self.data)
            kriged = across @ self.solved
            whitened = lapack.whiten_rows(self.factor.lower, across)
            return self.finish(targets, np.vecdot(whitened, whitened), kriged)
        own = self.covariance.features(targets)
        answers = project(self.covariance.kernel, self.features, self.factor.lower, self.solved, own, targets.nodes)
        return self.finish(targets, answers[:, 0], answers[:, 1:])

    def finish(self, targets: Sites, explained: Floats, kriged: Floats) -> Estimate:
        """The estimate, from cᵀV⁻¹c and cᵀV⁻¹[y X]."""
        unexplained = self.covariance.diagonal(targets) - explained
        return Estimate.with_trend(unexplained, kriged, targets.design, self.coefficients)

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        if self.data.areas:
            pieces = slices(len(targets), _LEAST_ROWS_AT_ONCE)
            across = reduce(
                iadd, (shares[piece] @ self.covariance.between(targets.take(piece), self.data) for piece in pieces)
            )
        else:
            own = self.covariance.features(targets)
            across = weighted_rows(self.covariance.kernel, own, floats(shares), self.features, self.data.nodes)
        weights = solve_columns(self.factor.lower, across.reshape(-1, 1))[:, 0]
        return Weights(self.data, weights, float(weights @ across))

    def times_covariance(self, rows: Floats, targets: Sites) -> Floats:
        """rows × the samples' covariance with the targets, in pieces that fit in the processor's cache."""
        pieces = slices(len(targets), max(_ENTRIES_AT_ONCE // len(self.data), _LEAST_ROWS_AT_ONCE))
        return np.hstack([rows @ self.covariance.between(targets.take(part), self.data).T for part in pieces])

    def error_covariance(self, few: Sites, many: Sites) -> Floats:
        """The covariance of the prediction errors at two sets of points."""
        across = self.covariance.between(few, self.data)
        few_gap = (few.design - across @ self.solved[:, 1:]) @ self.coefficients.covariance
        weights = self.factor.solve(across) + few_gap @ self.solved[:, 1:].T
        return self.covariance.between(few, many) + few_gap @ many.design.T - self.times_covariance(weights, many)

    def leave_one_out(self, tied: Booleans, wanted: Integers) -> Estimate:
        """Dubrule's closed form: the residuals of a set S are P_SS⁻¹ (Py)_S, and their covariance is P_SS⁻¹.

        A primary sample's set also holds the samples of the `tied` variables at its place.
        """
        data = self.data
        companions = np.flatnonzero(tied[data.variable_of_each])
        needed = np.union1d(wanted, companions)
        if len(needed) < len(data) / 4:
            inverse = np.eye(len(data))
            inverse[needed] = self.factor.solve(inverse[needed])
        else:
            inverse = lapack.inverse_from_factor(self.factor.lower)
        design = self.solved[:, 1:]
        weights = self.dual_weights
        spread = design @ self.coefficients.covariance
        projection = inverse.diagonal() - np.vecdot(spread, design)
        projection[projection <= UNDETERMINED * inverse.diagonal()] = np.nan
        estimate = Estimate(data.values - weights / projection, 1 / projection)
        for row in np.intersect1d(wanted, data.rows_of(0)) if len(companions) else ():
            rows = np.append(row, companions[data.places[companions] == data.places[row]])
            if not np.isnan(projection[rows]).any():
                errors = np.linalg.inv(inverse[np.ix_(rows, rows)] - spread[rows] @ design[rows].T)[0]
                estimate.put(row, Estimate(data.values[row] - errors @ weights[rows], errors[0]))
        return estimate.take(wanted)
