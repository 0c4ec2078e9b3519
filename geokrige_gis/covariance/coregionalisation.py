"""Several variables under the linear model of coregionalisation.

Cov(Yₐ(s), Y_b(s + h)) = Σₖ Bₖ[a, b] ρₖ(h), plus N[a, b] between samples from one site. It is valid whenever every
matrix is positive semi-definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from geokrige_gis.covariance import kernels
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import format_structure, number_text
from geokrige_gis.covariance.matrices import loadings
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class JointModel:
    """Variable 0 is the primary. The structures have unit variance; `matrices` holds one B for each."""

    nugget: Floats
    matrices: tuple[Floats, ...]
    structures: tuple[Structure, ...]

    def of_variable(self, variable: int) -> Model:
        own = (
            replace(structure, variance=float(matrix[variable, variable]))
            for matrix, structure in zip(self.matrices, self.structures, strict=True)
        )
        return Model(float(self.nugget[variable, variable]), tuple(each for each in own if each.variance > 0))

    @property
    def total_sill(self) -> Floats:
        return np.asarray(self.nugget + sum(self.matrices))

    def cross_semivariance(self, distances: Floats) -> Floats:
        """γ[a, b] at each distance, averaged over directions, as (distance, a, b)."""
        angles = np.radians(np.arange(0, 180, 15) if any(each.is_directional for each in self.structures) else [0])
        lags = distances[:, None, None] * np.column_stack([np.sin(angles), np.cos(angles)])
        rises = np.array([structure.semivariance(lags).mean(axis=1) for structure in self.structures])
        return np.asarray(self.nugget + np.einsum("kd,kab->dab", rises, self.matrices))

    @property
    def formula(self) -> str:
        def text(matrix: Floats) -> str:
            return "[" + ", ".join("[" + ", ".join(map(number_text, row + 0.0)) + "]" for row in matrix) + "]"

        terms = (format_structure(*each) for each in zip(self.structures, map(text, self.matrices), strict=True))
        return " + ".join([f"nugget({text(self.nugget)})", *terms])


@dataclass(frozen=True, eq=False)
class Stack:
    """Every variable's samples, one variable after another, each with its own columns of the design."""

    data: Observations
    variables: Integers
    sites: Integers
    site_shares: Floats
    """1/√n for each of n repeats of a variable at a site, which keeps correlated nuggets valid."""
    trend_columns: tuple[slice, ...]

    @classmethod
    def of(cls, parts: Sequence[Observations]) -> Self:
        data = Observations(
            np.vstack([each.points for each in parts]),
            np.concatenate([each.values for each in parts]),
            block_diag(*(each.design for each in parts)),
            np.concatenate([each.error_variance for each in parts]),
        )
        variables = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
        sites = np.unique(data.lattice_points @ (1, 1j), return_inverse=True)[1]
        keys = sites * len(parts) + variables
        edges = np.cumsum([0, *(each.design.shape[1] for each in parts)]).tolist()
        return cls(data, variables, sites, np.bincount(keys)[keys] ** -0.5, tuple(map(slice, edges, edges[1:])))

    def __len__(self) -> int:
        return len(self.data)

    @property
    def variable_count(self) -> int:
        return len(self.trend_columns)

    def take(self, rows: Integers | Booleans) -> Self:
        own = self.variables[rows], self.sites[rows], self.site_shares[rows]
        return type(self)(self.data.take(rows), *own, self.trend_columns)

    def rows_of(self, variable: int) -> Integers:
        return np.flatnonzero(self.variables == variable)

    @cached_property
    def deviations(self) -> Floats:
        """Of each variable about its least-squares trend."""
        return np.sqrt(np.bincount(self.variables, self.data.residuals**2) / np.bincount(self.variables))

    def shared_sites(self, first: int, second: int) -> Integers:
        return np.intersect1d(self.sites[self.variables == first], self.sites[self.variables == second])

    def nugget_pattern(self, rows: Integers) -> Floats:
        """What multiplies N[a, b] between the samples along the last axis of `rows`."""
        sites, variables, shares = self.sites[rows], self.variables[rows], self.site_shares[rows]
        paired = (sites[..., None] == sites[..., None, :]) & (variables[..., None] != variables[..., None, :])
        return np.asarray(paired * shares[..., None] * shares[..., None, :] + np.eye(rows.shape[-1]))


class JointCovariance:
    def __init__(self, model: JointModel, diameter: float) -> None:
        self.model = model
        self.loadings = [loadings(matrix) for matrix in model.matrices]
        self.nugget_loadings = loadings(model.nugget)
        # Rebuilt from their factors, so that rounding in a formula cannot make them indefinite.
        self.matrices = [each @ each.T for each in self.loadings]
        self.nugget = self.nugget_loadings @ self.nugget_loadings.T
        self.correlations = [Covariance(Model(0.0, (each,)), diameter) for each in model.structures]

    def between(self, rows: Floats, row_variables: Any, columns: Floats, column_variables: Any) -> Floats:
        """Of the noise-free fields. One number may stand for the variable of a whole set."""
        total = np.zeros((len(rows), len(columns)))
        for matrix, correlation in zip(self.matrices, self.correlations, strict=True):
            own = correlation.between(rows, columns)
            own *= matrix[np.atleast_1d(row_variables)].take(np.atleast_1d(column_variables), axis=1)
            total += own
        return total

    def of_measurements(self, stack: Stack) -> Floats:
        points, variables = stack.data.points, stack.variables
        matrix = self.between(points, variables, points, variables)
        first, second = np.nonzero((stack.sites[:, None] == stack.sites) & (variables[:, None] != variables))
        shares = stack.site_shares[first] * stack.site_shares[second]
        matrix[first, second] += shares * self.nugget[variables[first], variables[second]]
        matrix.ravel()[:: len(stack) + 1] += self.nugget.diagonal()[variables] + stack.data.error_variance
        return matrix

    def within_sets(self, points: Floats, *, derivatives: bool) -> Floats:
        """For sets of points (set, member, 2): each structure's ρ, or its five rows of `derivatives_at_lags`.

        The result is (structure, row, set, member, member).
        """
        shape = (*points.shape[:2], points.shape[1])
        count, height = int(np.prod(shape)), kernels.DERIVATIVES_PER_STRUCTURE if derivatives else 1
        lags = np.zeros((2, kernels.padded(count)))
        for axis in 0, 1:
            np.subtract(points[:, :, None, axis], points[:, None, :, axis], out=lags[axis, :count].reshape(shape))
        found = np.empty((len(self.correlations), height, lags.shape[1]))
        for correlation, out in zip(self.correlations, found, strict=True):
            if derivatives:
                kernels.derivatives_at_lags(*correlation.packed_for_derivatives(), lags[0], lags[1], count, out)
            else:
                kernels.at_lags(*correlation.packed, lags[0], lags[1], count, out[0])
        return found[:, :, :count].reshape(len(found), height, *shape)
