"""Quadrature for averages over grid cells."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.sites import Support
from geokrige_gis.runtime.arrays import Floats, square_of

_MOST_NODES_PER_SIDE = 12


def cell_support(covariance: Covariance, sides: Floats, sample_gap: float) -> Support:
    """A Gauss rule for a cell with these two `sides`, finer when samples or the model's detail are small beside it."""
    size = float(np.linalg.norm(sides, axis=1).max())
    needed = math.ceil(
        3 * size / min((structure.reach * structure.ratio for structure in covariance.structures), default=math.inf)
    )
    steps, weights = leggauss(min(max(needed, 4 if size < sample_gap / 2 else 6), _MOST_NODES_PER_SIDE))
    nodes = np.column_stack([square_of(steps / 2) @ sides, np.outer(weights, weights).ravel() / 4])
    return Support(nodes, _lags_within(sides))


def _lags_within(sides: Floats) -> Floats:
    # The lag between two points of a cell has a tent-shaped density. Cubing crowds the nodes towards the peak of C.
    nodes, weights = leggauss(24)
    t = (nodes + 1) / 2
    masses = np.tile((1 - t**3) * 3 * t**2 * weights / 2, 2)
    rule = np.column_stack([square_of(np.concatenate([t**3, -(t**3)])) @ sides, np.outer(masses, masses).ravel()])
    # C is even, so half of them do.
    return rule[: len(rule) // 2] * (1, 1, 2)
