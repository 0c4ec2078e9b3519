"""Vecchia's factor kept as a matrix: V ≈ L Lᵀ with L⁻¹ sparse, for multiplying, solving and drawing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.kriging.factors.small_systems import solve_each
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.workers import Workers

_JITTER = 1e-10
_ROWS_PER_TASK = 4096


@dataclass(frozen=True, eq=False)
class SparseRoot:
    """Row by row, the site `sets[row, -1]` is a regression on the earlier ones before it, of which −1 is padding."""

    sets: Integers
    weights: Floats
    deviations: Floats

    @classmethod
    def of(cls, covariance: Covariance, data: Observations, sets: Integers, workers: Workers) -> Self:
        features = covariance.features(data)
        noise = covariance.noise(data) + _JITTER * (covariance.magnitudes[0] + covariance.model.pass_variance)
        variances = covariance.diagonal(data) + noise
        known = features, np.empty((len(data), 0)), noise
        root = cls(sets.astype(np.int32), np.empty((len(sets), sets.shape[1] - 1)), np.empty(len(sets)))

        def solve(part: slice) -> None:
            own = sets[part, -1]
            given = sets[part, :-1].astype(np.int64)
            products, solved = solve_each(covariance.kernel, known, given, features[own], data.nodes, True)
            root.weights[part] = solved[:, 0]
            root.deviations[part] = np.sqrt(np.maximum(variances[own] - products[:, 0, 0], noise[own] * _JITTER))

        workers.map(solve, slices(len(sets), _ROWS_PER_TASK))
        return root

    def colour(self, values: Floats) -> Floats:
        """L × values, in place: standard normals become the field. Sites with no row keep their values."""
        _colour(self.sets, self.weights, self.deviations, values)
        return values

    def times(self, values: Floats) -> Floats:
        """V × values"""
        return self.colour(_colour_transposed(self.sets, self.weights, self.deviations, floats(values).copy()))

    def solve(self, values: Floats) -> Floats:
        """V⁻¹ × values"""
        return _solve(self.sets, self.weights, self.deviations, floats(values))


@compiled
def _colour(sets: Integers, weights: Floats, deviations: Floats, values: Floats) -> None:
    for row in range(len(sets)):
        total = deviations[row] * values[sets[row, -1]]
        for k in range(weights.shape[1]):
            if sets[row, k] >= 0:
                total += weights[row, k] * values[sets[row, k]]
        values[sets[row, -1]] = total


@compiled
def _colour_transposed(sets: Integers, weights: Floats, deviations: Floats, values: Floats) -> Floats:
    for row in range(len(sets) - 1, -1, -1):
        own = values[sets[row, -1]]
        values[sets[row, -1]] = own * deviations[row]
        for k in range(weights.shape[1]):
            if sets[row, k] >= 0:
                values[sets[row, k]] += weights[row, k] * own
    return values


@compiled
def _solve(sets: Integers, weights: Floats, deviations: Floats, values: Floats) -> Floats:
    solved = np.zeros(len(values))
    for row in range(len(sets)):
        surprise = values[sets[row, -1]]
        for k in range(weights.shape[1]):
            if sets[row, k] >= 0:
                surprise -= weights[row, k] * values[sets[row, k]]
        surprise /= deviations[row] ** 2
        solved[sets[row, -1]] += surprise
        for k in range(weights.shape[1]):
            if sets[row, k] >= 0:
                solved[sets[row, k]] -= weights[row, k] * surprise
    return solved
