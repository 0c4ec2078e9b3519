"""Polygon samples cut into the nodes that stand for them in a covariance, as finely as the survey can afford."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely
from scipy.spatial import KDTree

from geokrige_gis.covariance.areas import CLEARANCES, Area, Areas, Ladder
from geokrige_gis.io.vectors.polygons import edges_of, lattice_cells, lattice_side
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

MOST_WITH_AREAS = 5000
"""Samples of every kind and variable. They are solved together, in a few matrices of 200 MB."""
_FINE = (6e7, 64, 400)
_ROUGH = (6e5, 16, 64)
"""Pairs of nodes that one matrix should take; and the fewest and the most nodes for a typical polygon."""
_MOST_PAIRS = 5e9
"""About ten seconds for each matrix."""
_MOST_SHARE = 16.0
"""A large or long polygon gets up to so many times the nodes of a typical one."""
_PLUMP = 4.0
"""Up to this ratio of length to width, the fewest nodes still lie in two rows."""
_INSET = 1e-7
"""Of a cell: it keeps a rectangle's sides off the lattice's lines."""


@dataclass(frozen=True, eq=False)
class _Upright:
    """A polygon with its centroid at the origin, turned to lie along the axes."""

    shape: Any
    axes: Floats
    sides: Floats
    moments: Floats
    """The covariance matrix of a point drawn from it."""

    @classmethod
    def of(cls, shape: Any, centroid: Floats) -> Self:
        centred = shapely.transform(shape, lambda points: points - centroid)
        box = shapely.get_coordinates(shapely.oriented_envelope(centred))
        x, y = (box[1] - box[0]) / np.linalg.norm(box[1] - box[0])
        axes = np.array([[x, y], [-y, x]])
        turned = shapely.transform(centred, lambda points: points @ axes.T)
        return cls(turned, axes, np.ptp(np.reshape(turned.bounds, (2, 2)), axis=0), _second_moments(turned))

    def ladder(self, count: float) -> Ladder:
        cells = np.maximum(np.round(self.sides / lattice_side(self.shape, count)), 2)
        steps = self.sides / (cells - 2 * _INSET)
        nodes, fills = lattice_cells(self.shape, np.array(self.shape.bounds[:2]) - _INSET * steps, steps)
        weights = fills / fills.sum()
        nodes -= weights @ nodes
        # The cells' centroids lack the spread within each cell. Giving that back removes the leading error.
        spread = (nodes.T * weights) @ nodes
        nodes = nodes @ np.linalg.solve(np.linalg.cholesky(spread).T, np.linalg.cholesky(self.moments).T)
        return Ladder.over(np.column_stack([nodes, weights]), self.axes)

    @property
    def signature(self) -> float:
        """Any mixture of the moments would do that two real polygons are unlikely to share."""
        (xx, xy), (_, yy) = self.axes.T @ self.moments @ self.axes
        return float(f"{(xx + 0.618 * yy + 0.3 * xy) ** 0.5:.6g}")


def require_few_enough(count: int) -> None:
    if count > MOST_WITH_AREAS:
        raise InputError(
            f"--sample-support area takes at most {MOST_WITH_AREAS:,} samples, counting points and secondary "
            f"variables, not {count:,}. Split the survey, or use --sample-support point."
        )


def areas_of(shapes: Any, name: str) -> tuple[Areas, Floats]:
    """An area for each polygon, and a point for each None; and the centroids of the former."""
    rows = np.flatnonzero(~shapely.is_missing(shapes))
    centroids = shapely.get_coordinates(shapely.centroid(shapes[rows]))
    upright = [_Upright.of(*pair) for pair in zip(shapes[rows], centroids, strict=True)]
    sides = np.array([shape.sides for shape in upright])
    sizes = shapely.area(shapes[rows])
    shares = np.sqrt(sizes / np.median(sizes)).clip(min=1) * (sides.max(axis=1) / sides.min(axis=1) / _PLUMP).clip(
        min=1
    )
    shares = shares.clip(max=_MOST_SHARE)
    reach = (1 + CLEARANCES[-1]) * np.hypot(*sides.T) / 2
    near = KDTree(centroids).query_ball_point(centroids, reach, return_length=True)
    work = float(near @ shares**2) / 2
    if work * _FINE[1] ** 2 > _MOST_PAIRS:
        raise InputError(
            f"The {len(rows):,} polygons of {name} are too long or overlap too much to integrate over: each is within "
            f"its own length of about {near.mean():,.0f} others. Use fewer at a time, or --sample-support point."
        )
    fine, rough = (shares * np.clip((pairs / work) ** 0.5, least, most) for pairs, least, most in (_FINE, _ROUGH))
    members = np.full(len(shapes), None)
    for row, aligned, many, few in zip(rows, upright, fine, rough, strict=True):
        members[row] = Area(
            shapes[row], aligned.signature, lattice_side(aligned.shape, many), aligned.ladder(many), aligned.ladder(few)
        )
    return Areas(members), centroids


def _second_moments(shape: Any) -> Floats:
    """About the origin, from the triangle that each edge makes with it."""
    starts, ends = edges_of(shape)
    sizes = starts[:, 0] * ends[:, 1] - starts[:, 1] * ends[:, 0]
    return np.asarray(
        sum((corners.T * sizes) @ corners for corners in (starts, ends, starts + ends)) / (12 * sizes.sum())
    )
