"""Smooth surfaces over a survey: at each place, a Gaussian-weighted mean of the values at a lattice of knots.

A surface never leaves the range of its values, and levels off outside the lattice.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige_gis.runtime.arrays import Floats, corners, slices

_WIDTH = 0.7
"""Of each Gaussian, in spacings. Narrower ones show the lattice, and wider ones blur neighbouring knots together."""
_FARTHEST = 20.0
"""In spacings outside the lattice. By then the outermost knots have all the weight, and it has not yet underflowed."""
_STEEPEST = 1.02
"""The most that a surface climbs over one spacing, in steps between neighbouring knots."""
_ROWS_AT_ONCE = 2048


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
        columns, rows = (math.ceil(each * (along - 1) - 1e-9) + 1 for each in shares)
        spacing = float(sides.max()) / (along - 1)
        return cls((low + high) / 2 - spacing * np.array([columns - 1, rows - 1]) / 2, spacing, (columns, rows))

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def points(self) -> Floats:
        return np.asarray(self.origin + self.spacing * np.indices(self.shape).reshape(2, -1).T)

    def basis(self, points: Floats) -> Floats:
        """Each knot's weight at each point."""
        east, north = self._weights(points)
        return (east.T[:, :, None] * north.T[:, None]).reshape(len(points), -1)

    def surfaces(self, values: Floats, points: Floats, slopes: Floats | None = None) -> Floats:
        """basis × values. Their slopes go into `slopes`, as (point, surface, axis)."""
        found = np.empty((len(points), values.shape[1]))
        by_column = values.reshape(self.shape[0], -1).T

        def blended(east: Floats, north: Floats) -> Floats:
            return np.asarray(
                np.einsum("rsp,rp->ps", (by_column @ east).reshape(len(north), values.shape[1], -1), north)
            )

        for part in slices(len(points), _ROWS_AT_ONCE):
            east, north = self._weights(points[part])
            found[part] = blended(east, north)
            if slopes is not None:
                slopes[part, :, 0] = blended(self._slopes(east), north)
                slopes[part, :, 1] = blended(east, self._slopes(north))
        return found

    def gathered(self, amounts: Floats, points: Floats) -> Floats:
        """basisᵀ × amounts"""
        total = np.zeros((self.shape[0], self.shape[1] * amounts.shape[1]))
        for part in slices(len(points), _ROWS_AT_ONCE):
            east, north = self._weights(points[part])
            total += east @ (north[:, None] * amounts[part].T).reshape(total.shape[1], -1).T
        return total.reshape(len(self), -1)

    def steepest(self, values: Floats) -> float:
        """A bound on the norm of the surfaces' Jacobian, anywhere."""
        lattice = values.reshape(*self.shape, -1)
        steps = [np.abs(np.diff(lattice, axis=axis)).max(axis=(0, 1), initial=0) for axis in (0, 1)]
        return _STEEPEST * float(np.linalg.norm(steps)) / self.spacing

    def _weights(self, points: Floats) -> list[Floats]:
        """For each axis, as (knot, point)."""
        found = []
        for axis, count in enumerate(self.shape):
            places = np.clip((points[:, axis] - self.origin[axis]) / self.spacing, -_FARTHEST, count - 1 + _FARTHEST)
            weights = np.subtract.outer(np.arange(float(count)), places)
            weights *= weights
            weights *= -0.5 / _WIDTH**2
            # Underflow is very slow.
            np.exp(np.maximum(weights, -600.0, out=weights), out=weights)
            weights /= weights.sum(axis=0)
            found.append(weights)
        return found

    def _slopes(self, weights: Floats) -> Floats:
        steps = np.arange(float(len(weights))) / (_WIDTH**2 * self.spacing)
        return np.asarray(weights * np.subtract.outer(steps, steps @ weights))
