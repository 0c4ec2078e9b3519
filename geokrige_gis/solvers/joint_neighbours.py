"""Which samples cokrige which targets. Each variable has its own quota, so a dense one cannot crowd out another."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.coregionalisation import JointModel, Stack
from geokrige_gis.covariance.frames import far_frame
from geokrige_gis.covariance.model import Model
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.solvers.averages.cells import square_of
from geokrige_gis.solvers.neighbourhoods.nearest import MOST_NEIGHBOURS
from geokrige_gis.solvers.neighbourhoods.tiling import Tiling

_SITES_PER_TILE = 32
_PROBES = square_of(np.linspace(-1.2, 1.2, 4))
_NEAR_CENTRE, _NEAR_PROBE = 100, 32
_CLOSEST, _PARTNERS_OF_CLOSEST, _PARTNERS = 16, 12, 2


@dataclass(frozen=True, eq=False)
class Group:
    """Targets that share a system, and how much that system counts for each."""

    key: int | bytes
    rows: Integers
    shares: Floats


class JointTiles:
    """Overlapping tiles, as for one variable."""

    def __init__(self, model: JointModel, stack: Stack) -> None:
        self._corner = stack.data.corner
        self._frame = far_frame(Model(0.0, model.structures)).T / stack.data.diameter
        self._sample_places = stack.data.lattice_points @ self._frame * stack.data.diameter
        self._rows = sorted(map(stack.rows_of, range(stack.variable_count)), key=len)
        self._indexes = [KDTree(self._sample_places[rows]) for rows in self._rows]
        self._tiling = Tiling(
            KDTree(self._sample_places[np.unique(stack.sites, return_index=True)[1]]), _SITES_PER_TILE
        )

    def groups(self, points: Floats, *, overlap: bool = True) -> list[Group]:
        cover = self._tiling.cover((points - self._corner) @ self._frame, overlap=overlap)
        return [Group(tile, cover.rows[part], cover.shares[part]) for tile, part in cover.tiles]

    def members(self, key: int | bytes) -> Integers:
        """Each variable's samples around the tile; and beside those of a sparser variable, a few of each denser one.

        Without those partners, a far primary sample could not say how the primary departs from the secondary there.
        """
        centre, half = self._tiling.centres[int(key)], self._tiling.halves[int(key)]
        chosen: list[Integers] = []
        sparser: list[Floats] = []
        for variable in range(len(self._rows)):
            around = self._nearest(variable, centre, _NEAR_CENTRE)
            chosen += [around, self._nearest(variable, centre + half * _PROBES, _NEAR_PROBE)]
            for places in sparser:
                chosen.append(self._nearest(variable, places[:_CLOSEST], _PARTNERS_OF_CLOSEST))
                chosen.append(self._nearest(variable, places, _PARTNERS))
            sparser.append(self._sample_places[around])
        return np.unique(np.concatenate(chosen))

    def _nearest(self, variable: int, places: Floats, count: int) -> Integers:
        index = self._indexes[variable]
        return np.asarray(self._rows[variable][np.ravel(index.query(places, min(count, index.n))[1])])


class JointNearest:
    """The `count` nearest samples of each variable, or all within `max_distance`."""

    def __init__(self, stack: Stack, count: int | None, max_distance: float | None) -> None:
        self._count, self._radius = count, np.inf if max_distance is None else max_distance * (1 + 1e-12)
        self._rows = [stack.rows_of(variable) for variable in range(stack.variable_count)]
        self._indexes = [KDTree(stack.data.points[rows]) for rows in self._rows]

    def groups(self, points: Floats, *, overlap: bool = True, extra: int = 0) -> list[Group]:
        """Targets with no sample near enough are in no group."""
        served: dict[bytes, list[int]] = {}
        for start in range(0, len(points), 4096):
            found = [
                self._nearest(variable, points[start : start + 4096], extra) for variable in range(len(self._rows))
            ]
            for row, members in enumerate(np.sort(np.hstack(found), axis=1).astype(np.int32), start):
                served.setdefault(members[members >= 0].tobytes(), []).append(row)
        return [Group(key, np.array(rows), np.ones(len(rows))) for key, rows in served.items() if key]

    def members(self, key: int | bytes) -> Integers:
        return np.frombuffer(bytes(key), np.int32).astype(np.int64)

    def _nearest(self, variable: int, points: Floats, extra: int) -> Integers:
        index, count = self._indexes[variable], self._count
        if count is None:
            count = int(index.query_ball_point(points, self._radius, return_length=True).max(initial=1))
        if min(count, index.n) > MOST_NEIGHBOURS:
            raise InputError(
                f"A neighbourhood holds at most {MOST_NEIGHBOURS:,} samples of each variable. Give fewer --neighbors, "
                "or a shorter --max-distance."
            )
        found = index.query(points, min(count + extra, index.n), distance_upper_bound=self._radius)[1]
        return np.asarray(np.append(self._rows[variable], -1)[found].reshape(len(points), -1))
