"""The Matérn field of smoothness 1 by finite elements, with a sparse precision (Lindgren, Rue and Lindström 2011).

Where the scale is 1, it solves (1 − ∇²)u = white noise. With the lumped mass C and K = C + stiffness, its values at the
nodes have the precision K C⁻¹ K. The equation holds on open ground only, so correlation goes around barriers.

A wall that reflected would double the variance beside it, and multiply it many times in an inlet. So walls absorb a
little (Roininen et al. 2014), and each node is then scaled to the sill exactly (Daon and Stadler 2018).
"""

import math
from typing import Any

import numpy as np
import scipy

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.mesh import Mesh
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.factors.basis import Rows
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.sparse_cholesky import SparseCholesky

ABSORPTION = 1 / 1.42
"""In ∂u/∂n = −ABSORPTION × u. This leaves the field beside a straight wall most like one that has no wall."""
LEAST_LOST = 1e-3
"""Beside ¼ at the middle of an edge. It leaves a sample on a node some variance of its own, to divide by."""
_IMAGINARY_STEP = 1e-30


class Markov:
    """An expansion on the mesh's linear functions."""

    def __init__(self, covariance: Covariance, mesh: Mesh) -> None:
        (structure,) = covariance.structures
        self._covariance = covariance
        self._mesh = mesh
        self.size = mesh.size
        stretch = structure.stretch * mesh.diameter
        opposite = (np.roll(mesh.corners, 1, axis=1) - np.roll(mesh.corners, -1, axis=1)) @ stretch.T
        areas = np.abs(opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0]) / 2
        products = opposite @ opposite.transpose(0, 2, 1)
        filled = mesh.shares.sum(axis=1)
        stiffness = scipy.sparse.csr_array(((products * (filled / (4 * areas))[:, None, None]).ravel(), mesh.pairs))
        walls = ABSORPTION * abs(np.linalg.det(stretch)) ** 0.5 * mesh.walls / filled
        self._mass, absorbed = (
            np.bincount(mesh.nodes.ravel(), (mesh.shares * weights[:, None]).ravel()) for weights in (areas, walls)
        )
        self._operator = stiffness + scipy.sparse.diags_array(self._mass + absorbed)
        # The nodes' covariance K⁻¹CK⁻¹ is minus the derivative of (K + tC)⁻¹, which an imaginary t gives exactly.
        nudged = self._operator + scipy.sparse.diags_array(1j * _IMAGINARY_STEP * self._mass)
        self._factor = SparseCholesky(mesh.panels[0], nudged)
        self._scaling = (-self._factor.inverse_diagonal().imag / _IMAGINARY_STEP) ** -0.5
        # Four times what a straight line misses at the middle of each edge: exact for short edges and for long ones.
        self._missed = -2 * np.expm1(-math.log(2) / 2 * np.einsum("pii->pi", products))

    def rows(self, sites: Sites) -> Rows:
        pieces, weights = self._mesh.locate(sites.points)
        variances = self._covariance.diagonal(sites)
        nodes = self._mesh.nodes[pieces]
        entries = weights * self._scaling[nodes] * np.sqrt(variances)[:, None]
        starts = 3 * np.arange(len(sites) + 1)
        matrix = scipy.sparse.csr_array((entries.ravel(), nodes.ravel(), starts), shape=(len(sites), self.size))
        between = np.abs(weights[:, [1, 2, 0]] * weights[:, [2, 0, 1]]) + LEAST_LOST
        lost = np.where(pieces < 0, 1.0, np.einsum("pi,pi->p", between, self._missed[pieces]))
        return Rows(matrix, variances * lost, pieces + 1)

    def given(self, matrix: Any, noise: Floats) -> tuple[SparseCholesky, float]:
        both = scipy.sparse.vstack([self._operator, matrix], format="csr")
        weighted = scipy.sparse.diags_array(1 / np.append(self._mass, noise)) @ both
        factor = SparseCholesky(self._mesh.panels[1], both.T.tocsr() @ weighted)
        # A region without samples adds nothing to this but rounding error.
        sampled = np.isin(self._mesh.regions, self._mesh.regions[matrix.indices])
        return factor, float((factor.log_pivots - 2 * self._factor.log_pivots + np.log(self._mass))[sampled].sum())

    def whitened(self, weights: Floats) -> Floats:
        return np.asarray(self._operator @ weights / np.sqrt(self._mass)[:, None])

    def coloured(self, normal: Floats) -> Floats:
        return self._factor.solve(np.sqrt(self._mass)[:, None] * normal)

    def covariance_times(self, columns: Floats) -> Floats:
        return self._factor.solve(self._mass[:, None] * self._factor.solve(columns))
