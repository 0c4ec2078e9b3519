"""The compiled searches against brute force, on a coarse lattice so that ties and repeats abound."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from geokrige_gis.kriging.factors.ordering import NEIGHBOURS, coarse_to_fine, conditioning_sets
from geokrige_gis.kriging.factors.point_tree import PointTree
from geokrige_gis.runtime.workers import Workers


@given(st.integers(1, 300), st.integers(1, 40), st.integers(1, 50), st.sampled_from([np.inf, 0.5, 6.0]))
def test_nearest_and_counts(count, side, wanted, radius):
    generator = np.random.default_rng(count)
    points, places = generator.integers(0, side, (count, 2)), generator.integers(-9, side + 9, (30, 2))
    lags, tree = places[:, None] - points, PointTree(points)
    for squares, found in zip((lags**2).sum(axis=2), tree.nearest(places, wanted, radius), strict=True):
        expected = [each for each in np.argsort(squares, kind="stable")[:wanted] if squares[each] <= radius**2]
        assert found.tolist() == expected + [-1] * (wanted - len(expected))
    halves = generator.integers(0, side, len(places))
    assert (tree.count_within(places, halves) == (np.abs(lags).max(axis=2) <= halves[:, None]).sum(axis=1)).all()


def test_vecchia_order_spreads_out_and_conditions_on_distinct_earlier_points():
    points = np.random.default_rng(0).integers(0, 64, (3000, 2)) / 64
    order = coarse_to_fine(points)
    assert sorted(order) == list(range(len(points)))
    points = points[order]
    assert len(np.unique(np.floor(points[:64] * 0.999 * 8), axis=0)) == 64
    with Workers() as workers:
        sets = conditioning_sets(points, workers)
    for row in range(NEIGHBOURS, len(points), 7):
        assert len(set(sets[row])) == NEIGHBOURS
        assert 0 <= sets[row].min() <= sets[row].max() < row
        assert set(np.argsort(((points[:row] - points[row]) ** 2).sum(axis=1), kind="stable")[:23]) <= set(sets[row])
