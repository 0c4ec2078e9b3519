"""Robust statistics of readings in sequence. A `group` numbers stretches of consecutive readings."""

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers

MAD_TO_SD = 1.4826


def spread(deviations: Floats) -> float:
    """A robust standard deviation about zero, without the NaNs; 0 if there are no others."""
    sizes = np.abs(deviations[~np.isnan(deviations)])
    if not len(sizes):
        return 0.0
    # Coarsely rounded readings mostly agree exactly.
    return float(MAD_TO_SD * np.median(sizes) or np.sqrt(np.mean(sizes**2)))


def lengths(vectors: Floats) -> Floats:
    return np.asarray(np.hypot(vectors[..., 0], vectors[..., 1]))


def unit(vectors: Floats) -> Floats:
    """Zero stays zero."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def cross(one: Floats, other: Floats) -> Floats:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def dot(one: Floats, other: Floats) -> Floats:
    return one[..., 0] * other[..., 0] + one[..., 1] * other[..., 1]


def changes(group: Integers | Booleans | Floats) -> Booleans:
    """Where a group begins."""
    return np.append(True, group[1:] != group[:-1])[: len(group)]


def limits(begins: Booleans) -> tuple[Integers, Integers]:
    """For each reading, the first and the last of its group."""
    firsts = np.flatnonzero(begins)
    group = np.cumsum(begins) - 1
    return firsts[group], np.append(firsts[1:], len(begins))[group] - 1


def running(values: Floats, width: int, percentile: float = 50) -> Floats:
    return np.asarray(scipy.ndimage.percentile_filter(values, percentile, min(width, len(values)), mode="mirror"))


def weighted_median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf")) if weights.any() else 0.0


def row_quantile(table: Floats, share: float = 0.5) -> Floats:
    """Of each row without its NaNs, and NaN for a row of nothing else. Many times as fast as numpy's."""
    ordered = np.sort(table, axis=1)
    place = share * np.maximum((~np.isnan(table)).sum(axis=1) - 1, 0)
    rows = np.arange(len(table))
    return np.asarray((ordered[rows, np.floor(place).astype(int)] + ordered[rows, np.ceil(place).astype(int)]) / 2)


def group_medians(values: Floats, group: Integers) -> Floats:
    """For each group from 0 to the last, none of them empty."""
    ordered = values[np.lexsort((values, group))]
    counts = np.bincount(group)
    firsts = np.cumsum(counts) - counts
    return np.asarray((ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2)


def taken(values: Floats, rows: Integers) -> Floats:
    """NaN for row −1."""
    return np.append(values, np.nan)[rows]


def spaced(count: int, most: int) -> Integers:
    """At most so many rows, spread evenly."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)
