"""The average over an area, with its own standard error.

The prediction is the mean of the map over the area. Its error is one weighted sum of the field, at the nodes and at
the samples, so its variance counts every correlation between the errors of different places.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.spatial import KDTree

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.accelerators.summation import variance_of_sum
from geokrige_gis.kriging.estimates import Estimate, Predictor
from geokrige_gis.kriging.neighbourhoods.on_basis import ExpandedSurvey
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, Integers, square_of

SystemsNear = Callable[[Sites], Sequence[tuple[KrigingSystem | ExpandedSurvey, Integers]]]

HERMITE_ORDER = 8
_ANCHORS = 48
_NEAR_PARTNERS = 1024


@dataclass(frozen=True, eq=False)
class Block:
    """Nodes of a lattice, each standing for the part of its lattice cell that lies in the area."""

    nodes: Sites
    shares: Floats
    """Of the area; they sum to one."""
    lattice: Floats
    """The two sides of a lattice cell, as rows."""


def weighted_sum(predictor: Predictor, block: Block, amounts: Floats) -> tuple[float, float]:
    """The prediction of Σ amounts × field, and its error variance."""
    covariance = predictor.covariance
    nodes = block.nodes
    found = predictor.weights(nodes, amounts)
    if np.isnan(found.weights).any():
        return np.nan, np.nan
    spacing = abs(np.linalg.det(block.lattice)) ** 0.5
    if found.unexplained is not None:
        variance = found.unexplained
    elif found.explained is None:
        variance = variance_of_sum(covariance, [nodes, found.data], np.append(amounts, -found.weights), spacing)
        variance += covariance.noise_of_sum(found.data, found.weights)
    else:
        variance = variance_of_sum(covariance, [nodes], amounts, spacing) - found.explained
    if found.unexplained is None:
        variance -= lattice_excess(covariance, block, amounts)
    kriged = found.weights[None] @ found.data.columns
    estimate = Estimate.with_trend(np.array([variance]), kriged, amounts[None] @ nodes.design, predictor.coefficients)
    return float(estimate.mean[0]) + found.shift, max(float(estimate.variance[0]), 0.0)


def transformed_average(
    predictor: Predictor,
    systems_near: SystemsNear,
    block: Block,
    at_nodes: Estimate,
    transform: Transform,
    noise: Floats,
) -> tuple[float, float]:
    """The mean and variance of the average on the data's scale.

    In Hermite polynomials of the errors, the first order is a weighted sum of the field. The higher orders are small
    and short-ranged, and are summed from a selection of the nodes. `noise` raises each node's mean but averages out.
    """
    if np.isnan(at_nodes.mean).any():
        return np.nan, np.nan
    variance = at_nodes.variance + noise
    series = transform.hermite(at_nodes.mean, variance, HERMITE_ORDER)[0]
    shares = block.shares
    deviation = np.sqrt(variance)
    first_order = weighted_sum(predictor, block, shares * series[:, 1] / deviation)[1]

    orders = np.arange(2, HERMITE_ORDER + 1)
    importance = shares * (series[:, 2:] ** 2 * (at_nodes.variance / variance)[:, None] ** orders).sum(axis=1)
    if not importance.sum() > 0:
        return float(shares @ series[:, 0]), first_order
    # Golden-ratio steps within equal strata, so that the anchors cannot line up with the lattice.
    ticks = (np.arange(_ANCHORS) + (np.arange(1, _ANCHORS + 1) * 0.618034) % 1) / _ANCHORS
    anchors = np.searchsorted(np.cumsum(importance), ticks * importance.sum()).clip(max=len(shares) - 1)
    higher_orders = 0.0
    for system, served in systems_near(block.nodes.take(anchors)):
        own = anchors[served]
        partners, stands_for = _partners(block.nodes.points, own)
        correlation = system.error_covariance(block.nodes.take(own), block.nodes.take(partners))
        correlation = np.clip(correlation / np.outer(deviation[own], deviation[partners]), -1, 1)
        power = correlation.copy()
        weighted = (shares[partners] * stands_for)[:, None] * series[partners]
        for order in orders:
            power *= correlation
            higher_orders += (shares[own] * series[own, order] / importance[own]) @ power @ weighted[:, order]
    return float(shares @ series[:, 0]), first_order + max(higher_orders * importance.sum() / _ANCHORS, 0.0)


def _partners(points: Floats, anchors: Integers) -> tuple[Integers, Floats]:
    """Every node near the anchors, and a selection of the rest; with the number of nodes each stands for."""
    if len(points) <= 4 * _NEAR_PARTNERS:
        return np.arange(len(points)), np.ones(len(points))
    ranked = np.argpartition(KDTree(points[anchors]).query(points)[0], 3 * _NEAR_PARTNERS)
    near = ranked[: 3 * _NEAR_PARTNERS]
    far = np.sort(ranked[3 * _NEAR_PARTNERS :])
    chosen = far[np.linspace(0, len(far) - 1, _NEAR_PARTNERS).astype(np.int64)]
    return np.concatenate([near, chosen]), np.repeat([1.0, len(far) / len(chosen)], [len(near), len(chosen)])


def lattice_excess(covariance: Covariance, block: Block, amounts: Floats) -> float:
    """By how much a sum of covariances over the lattice exceeds the integral it stands for.

    Only the peak at zero lag makes a difference, so both are taken under one smooth window. Taking the excess off makes
    a coarse lattice right even for structure finer than its spacing.
    """
    lags, weights = _sum_minus_integral()
    count = _ANCHORS if covariance.is_uneven else 1
    squares = np.cumsum(amounts**2)
    typical = block.nodes.take(np.searchsorted(squares, (np.arange(count) + 0.5) / count * squares[-1]))
    sums = covariance.around(covariance.features(typical), np.column_stack([lags @ block.lattice, weights]))
    peaks = covariance.diagonal(typical) - covariance.offset
    return float(squares[-1] * np.mean(sums - covariance.offset - weights.sum() * peaks))


@cache
def _sum_minus_integral() -> tuple[Floats, Floats]:
    steps = square_of(np.arange(-8.0, 9))
    nodes, weights = leggauss(48)
    t = (nodes + 1) / 2
    angles = (np.arange(48) + 0.5) * np.pi / 48
    radii = 9 * t**3
    rings = 27 * t**2 * weights / 2
    polar = (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
    lags = np.vstack([steps, polar])
    areas = np.concatenate([np.ones(len(steps)), -np.repeat(2 * np.pi * radii * rings / len(angles), len(angles))])
    return lags, areas * np.exp(-(lags**2).sum(axis=1) / (2 * 1.2**2))
