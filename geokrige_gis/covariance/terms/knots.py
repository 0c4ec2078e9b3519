"""Smooth surfaces over a survey: at each place, a Gaussian-weighted mean of the values at a lattice of knots.

A surface never leaves the range of its values, and levels off outside the lattice.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige_gis.runtime.arrays import Floats, compiled, compiled_leaf, corners, floats

_WIDTH = 0.7
"""Of each Gaussian, in spacings. Narrower ones show the lattice, and wider ones blur neighbouring knots together."""
_FARTHEST = 20.0
"""In spacings outside the lattice. By then the outermost knots have all the weight, and it has not yet underflowed."""
_STEEPEST = 1.02
"""The most that a surface climbs over one spacing, in steps between neighbouring knots."""
_REACH = 5
"""In knots from the nearest. Farther ones weigh under 1e-13."""
_FALL = math.exp(-1 / _WIDTH**2)


@dataclass(frozen=True, eq=False)
class Knots:
    """Values have a row for each knot, and a column for each surface."""

    origin: Floats
    spacing: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, points: Floats, count: float) -> Self:
        """About `count` knots over the bounding box."""
        low, high = corners(points)
        sides = high - low
        # Rounded, so that the same survey in other units gets the same lattice.
        shares = np.round(sides / sides.max(), 6)
        along = min(round(math.sqrt(count / max(shares.min(), 1 / count))), round(count / 3))
        columns, rows = (math.ceil(share * (along - 1) - 1e-9) + 1 for share in shares)
        spacing = float(sides.max()) / (along - 1)
        return cls((low + high) / 2 - spacing * np.array([columns - 1, rows - 1]) / 2, spacing, (columns, rows))

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def points(self) -> Floats:
        return np.asarray(self.origin + self.spacing * np.indices(self.shape).reshape(2, -1).T)

    def basis(self, points: Floats) -> Floats:
        """Each knot's weight at each point."""
        places = self._places(points).T
        east, north = (np.subtract.outer(places[axis], np.arange(count)) for axis, count in enumerate(self.shape))
        # Underflow is very slow.
        east, north = (np.exp(np.maximum(-0.5 * (offsets / _WIDTH) ** 2, -600.0)) for offsets in (east, north))
        east, north = (weights / weights.sum(axis=1, keepdims=True) for weights in (east, north))
        return np.asarray(east[:, :, None] * north[:, None]).reshape(len(points), -1)

    def surfaces(self, values: Floats, points: Floats, slopes: Floats | None = None) -> Floats:
        """basis × values. Their slopes go into `slopes`, as (point, surface, axis)."""
        found = np.empty((3, len(points), values.shape[1]))
        _blend(floats(values.T.reshape(-1, *self.shape)), self._places(points), self._room(), found)
        if slopes is not None:
            slopes[:, :, 0], slopes[:, :, 1] = found[1:] / self.spacing
        return np.asarray(found[0])

    def gathered(self, amounts: Floats, points: Floats) -> Floats:
        """basisᵀ × amounts"""
        total = np.zeros((amounts.shape[1], *self.shape))
        _gather(floats(amounts), self._places(points), self._room(), total)
        return total.reshape(-1, len(self)).T

    def steepest(self, values: Floats) -> float:
        """A bound on the norm of the surfaces' Jacobian, anywhere."""
        lattice = values.reshape(*self.shape, -1)
        steps = [np.abs(np.diff(lattice, axis=axis)).max(axis=(0, 1), initial=0) for axis in (0, 1)]
        return _STEEPEST * float(np.linalg.norm(steps)) / self.spacing

    def _places(self, points: Floats) -> Floats:
        """In spacings from the first knot."""
        return floats(np.clip((points - self.origin) / self.spacing, -_FARTHEST, np.add(self.shape, _FARTHEST - 1)))

    def _room(self) -> Floats:
        """For one point's weights along each axis."""
        return np.empty((2, max(self.shape)))


@compiled_leaf
def _weigh(place: float, count: int, weights: Floats) -> tuple[int, int, float]:
    """Along one axis. Returns the first knot that counts, the one after the last, and their weighted mean."""
    nearest = min(max(int(place + 0.5), 0), count - 1)
    first = max(nearest - _REACH, 0)
    end = min(nearest + _REACH + 1, count)
    # The ratio of neighbouring Gaussian weights falls geometrically, so one exponential gives them all.
    up = math.exp((place - nearest - 0.5) / _WIDTH**2)
    down = _FALL / up
    weights[nearest] = 1.0
    for knot in range(nearest + 1, end):
        weights[knot] = weights[knot - 1] * up
        up *= _FALL
    for knot in range(nearest - 1, first - 1, -1):
        weights[knot] = weights[knot + 1] * down
        down *= _FALL
    total = 0.0
    for knot in range(first, end):
        total += weights[knot]
    mean = 0.0
    for knot in range(first, end):
        weights[knot] *= 1 / total
        mean += knot * weights[knot]
    return first, end, mean


@compiled
def _blend(values: Floats, places: Floats, weights: Floats, found: Floats) -> None:
    """`values` are (surface, column, row). Finds the surfaces, and their slopes along each axis."""
    east = weights[0]
    north = weights[1]
    for point in range(len(places)):
        left, right, x = _weigh(places[point, 0], values.shape[1], east)
        bottom, top, y = _weigh(places[point, 1], values.shape[2], north)
        for surface in range(len(values)):
            height = eastward = northward = 0.0
            for column in range(np.uintp(left), np.uintp(right)):
                mean = moment = 0.0
                lever = bottom - y
                for row in range(np.uintp(bottom), np.uintp(top)):
                    share = north[row] * values[surface, column, row]
                    mean += share
                    moment += share * lever
                    lever += 1.0
                height += east[column] * mean
                eastward += east[column] * mean * (column - x)
                northward += east[column] * moment
            found[0, point, surface] = height
            found[1, point, surface] = eastward / _WIDTH**2
            found[2, point, surface] = northward / _WIDTH**2


@compiled
def _gather(amounts: Floats, places: Floats, weights: Floats, total: Floats) -> None:
    east = weights[0]
    north = weights[1]
    for point in range(len(places)):
        left, right, _ = _weigh(places[point, 0], total.shape[1], east)
        bottom, top, _ = _weigh(places[point, 1], total.shape[2], north)
        for surface in range(len(total)):
            for column in range(np.uintp(left), np.uintp(right)):
                share = east[column] * amounts[point, surface]
                for row in range(np.uintp(bottom), np.uintp(top)):
                    total[surface, column, row] += share * north[row]
