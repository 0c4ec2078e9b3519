"""An order of travel from positions alone, for readings that have no times and are shuffled."""

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.survey.tracks.series import cross, dot, lengths

_NEIGHBOURS = 12
_AHEAD = 0.5
"""The most that the next reading lies aside, for each unit that it lies ahead."""


def order_along_lines(points: Floats) -> Integers:
    """Line by line, all in one sense. Readings must lie closer along a line than the lines do to each other."""
    if len(points) <= _NEIGHBOURS:
        return np.arange(len(points))
    near = scipy.spatial.KDTree(points).query(points, _NEIGHBOURS + 1)[1]
    offsets = points[near[:, 1:]] - points[:, None]
    # Doubled angles, since a line has no sense.
    doubled = np.exp(2j * np.arctan2(offsets[:, 0, 1], offsets[:, 0, 0]))
    main = np.sqrt(doubled.mean())
    local = np.sqrt(doubled[near].mean(axis=1))
    local *= np.where((local * main.conjugate()).real < 0, -1, 1)
    heading = np.column_stack([local.real, local.imag])[:, None]
    forward = dot(heading, offsets)
    aside = np.abs(cross(heading, offsets))
    rows = np.arange(len(points))
    ahead, behind = (
        np.where(fits.any(axis=1), near[rows, 1 + fits.argmax(axis=1)], rows)
        for fits in ((aside < _AHEAD * sense * forward) & (lengths(offsets) > 0) for sense in (1, -1))
    )
    linked = rows[behind[ahead] == rows]
    links = scipy.sparse.coo_array((np.ones(len(linked)), (linked, ahead[linked])), (len(points),) * 2)
    line = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    along, across = (points @ np.array([[main.real, -main.imag], [main.imag, main.real]])).T
    return np.lexsort((along, line, (np.bincount(line, across) / np.bincount(line))[line]))
