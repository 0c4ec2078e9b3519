"""Σᵢ wᵢ C(x, xᵢ) at many targets x close together, which is all that a kriged mean needs once the system is solved.

Each structure is summed in its own frame, so crossed ones cost no more than aligned ones. Over a box of targets, the
sum over distant samples is smooth: it is interpolated from 8 × 8 nodes, and the rest are handed on to the box's
quarters. Where the series does not settle, nothing is interpolated; so any structure is served.
"""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels.loops import weighted_rows
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.accelerators.chebyshev import (
    ALLOWED_ERROR,
    LAST_TERMS,
    NODES,
    TO_SERIES,
    UNIT_NODES,
    add_series,
    bounds,
    quarters,
)
from geokrige_gis.runtime.arrays import Floats, Integers, floats

_DIRECT_PAIRS = 1_500_000
"""Half a millisecond of covariances, which is what four more boxes cost to set up."""
_GAPS = (2.5, 1.0, 0.4)
"""In half-widths: the rings of samples that are tried in turn."""


def allowed_error(variances: Floats) -> float:
    """For means with these kriging variances."""
    return ALLOWED_ERROR * max(float(np.quantile(variances[::16], 0.1)), 0.0) ** 0.5


def weighted_field(covariance: Covariance, data: Sites, weights: Floats, targets: Sites, tolerance: float) -> Floats:
    """`tolerance` is the error allowed in each series."""
    is_coregionalised = covariance.model.variable_count > 1
    if (
        targets.are_more_than_places
        or (is_coregionalised and covariance.model.varying)
        or not _worth_quartering(len(targets), len(data))
    ):
        own = covariance.features(targets)
        return weighted_rows(covariance.kernel, covariance.features(data), weights, own, targets.nodes)
    total = np.zeros(len(targets))
    for structure, alone in zip(covariance.structures, covariance.each_structure, strict=True):
        amounts = weights * covariance.mixed(np.array(structure.matrix)[targets.variables], data)
        total += _of_one_structure(alone, floats(data.points), amounts, targets, tolerance)
    return total


def _of_one_structure(alone: Covariance, points: Floats, amounts: Floats, targets: Sites, tolerance: float) -> Floats:
    frame = alone.structures[0].stretch.T
    back = np.linalg.inv(frame)
    sources = (points - points[0]) @ frame
    places = (targets.points - points[0]) @ frame
    total = np.zeros(len(targets))
    features = alone.features(Sites.at(points))

    def summed(samples: Integers, at: Floats) -> Floats:
        return weighted_rows(
            alone.kernel, features[samples], amounts[samples], alone.features(Sites.at(at)), targets.nodes
        )

    pending: list[tuple[Integers, Integers, Floats, Floats]] = []
    pending.append((np.arange(len(targets)), np.arange(len(points)), np.ones((2, 2)), np.zeros((1, NODES))))
    while pending:
        rows, near, outer, series = pending.pop()
        box = bounds(places, rows)
        nodes = box[0] + box[1] * UNIT_NODES
        inherited = np.zeros((NODES, 1))
        add_series(series, (nodes - outer[0]) / outer[1], inherited)
        series = (TO_SERIES @ inherited).T.copy()
        gaps = np.hypot(*np.maximum(np.abs(sources[near] - box[0]) - box[1], 0).T) / box[1].max()
        for least in _GAPS:
            own = TO_SERIES @ summed(near[gaps > least], nodes @ back + points[0])
            if np.abs(own[LAST_TERMS]).max() > tolerance:
                break
            series += own
            near = near[gaps <= least]
            gaps = gaps[gaps <= least]
        parts = quarters(places, rows) if _worth_quartering(len(rows), len(near)) else []
        if len(parts) > 1:
            pending += [(part, near, box, series) for part in parts]
            continue
        values = summed(near, targets.points.take(rows, axis=0))[:, None]
        add_series(series, (places.take(rows, axis=0) - box[0]) / box[1], values)
        total[rows] = values[:, 0]
    return total


def _worth_quartering(targets: int, samples: int) -> bool:
    return targets > 12 * NODES and targets * samples > _DIRECT_PAIRS
