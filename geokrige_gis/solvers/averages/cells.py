"""Quadrature for averages over grid cells."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.solvers.estimates import Stencil

_MOST_NODES_PER_SIDE = 12


def cell_stencil(covariance: Covariance, sides: Floats, sample_gap: float) -> Stencil:
    """A Gauss rule for a cell with these two `sides`, finer when samples or the model's detail are small beside it."""
    size = float(np.linalg.norm(sides, axis=1).max())
    reaches = [each.reach * each.ratio for each in covariance.structures]
    needed = math.ceil(3 * size / min(reaches, default=math.inf))
    nodes, weights = leggauss(min(max(needed, 4 if size < sample_gap / 2 else 6), _MOST_NODES_PER_SIDE))
    return Stencil(
        square_of(nodes / 2) @ sides, np.outer(weights, weights).ravel() / 4, _cell_variance(covariance, sides)
    )


def square_of(steps: Floats) -> Floats:
    """Every pair of the steps."""
    return np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)


def _cell_variance(covariance: Covariance, sides: Floats) -> float:
    # The lag between two points of a cell has a tent-shaped density. Cubing crowds the nodes towards the peak of C.
    nodes, weights = leggauss(24)
    t = (nodes + 1) / 2
    density = (1 - t**3) * 3 * t**2 * weights / 2
    lags, masses = np.concatenate([t**3, -(t**3)]), np.concatenate([density, density])
    return float(covariance.between(np.zeros((1, 2)), square_of(lags) @ sides)[0] @ np.outer(masses, masses).ravel())
