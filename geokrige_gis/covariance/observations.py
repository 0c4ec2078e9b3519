"""The samples as the numerical packages see them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, corners, diagonal, floats

_LATTICE_STEPS = 2**22


@dataclass(frozen=True, eq=False)
class Observations:
    """Measurements of trend + field + noise. Values are transformed and centred; a known mean leaves no design."""

    points: Floats
    values: Floats
    design: Floats
    error_variance: Floats
    side_products: Floats | None = None
    """Information on the coefficients from elsewhere, which adds to ZᵀV⁻¹Z."""

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Integers | Booleans) -> Self:
        return type(self)(
            self.points[rows], self.values[rows], self.design[rows], self.error_variance[rows], self.side_products
        )

    def with_values(self, values: Floats) -> Self:
        return type(self)(self.points, values, self.design, self.error_variance, self.side_products)

    def in_basis(self, basis: Floats) -> Self:
        """With the design multiplied by `basis`."""
        change = block_diag(1.0, basis)
        side_products = None if self.side_products is None else change.T @ self.side_products @ change
        return type(self)(self.points, self.values, self.design @ basis, self.error_variance, side_products)

    def completed(self, products: Floats) -> Floats:
        return products if self.side_products is None else products + self.side_products

    def at(self, points: Floats) -> tuple[Integers, Integers]:
        """Which points lie on a sample, to within rounding, and those samples."""
        rounding = 1e-9 * self.diameter + 4 * np.spacing(np.abs(self.points).max())
        distance, nearest = self.index.query(points, distance_upper_bound=rounding)
        hits = np.flatnonzero(np.isfinite(distance))
        return hits, nearest[hits]

    @cached_property
    def columns(self) -> Floats:
        """The values, then the design: everything that is multiplied by V⁻¹."""
        return np.ascontiguousarray(np.column_stack([self.values, self.design]))

    @cached_property
    def corner(self) -> Floats:
        return corners(self.points)[0]

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the bounding box, or 1 for a single location."""
        return diagonal(self.points) or 1.0

    @cached_property
    def lattice_points(self) -> Floats:
        """Coordinates from 0 to 1, rounded to a fine lattice.

        Orderings and neighbour searches use these. Their ties then fall the same way in any units and from any origin.
        """
        return np.round((self.points - self.corner) * (_LATTICE_STEPS / self.diameter)) / _LATTICE_STEPS

    @cached_property
    def index(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    @cached_property
    def residuals(self) -> Floats:
        """From an ordinary least-squares trend."""
        return np.asarray(self.values - self.design @ np.linalg.lstsq(self.design, self.values)[0])

    @property
    def residual_variance(self) -> float:
        return float(np.mean(self.residuals**2))

    @cached_property
    def location_ids(self) -> Integers:
        """A number for each row, shared by rows at the same place."""
        return np.unique(self.points[:, 0] + 1j * self.points[:, 1], return_inverse=True)[1]

    @cached_property
    def gaps(self) -> Floats:
        """Each distinct location's distance to the next one."""
        distinct = np.empty((int(self.location_ids.max()) + 1, 2))
        distinct[self.location_ids] = self.points
        if len(distinct) < 2:
            return np.array([self.diameter])
        return np.asarray(KDTree(distinct, balanced_tree=False).query(distinct, k=[2])[0][:, 0])


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The generalised least-squares estimate of the trend's coefficients, and its covariance."""

    estimate: Floats
    covariance: Floats

    @classmethod
    def from_products(cls, products: Floats, effect_precision: Floats) -> Self:
        """From ZᵀV⁻¹Z, where Z is the values followed by the design. Leading axes are separate systems.

        These are Henderson's mixed-model equations: a random effect is a coefficient with a known precision.
        """
        covariance = floats(np.linalg.inv(with_precision(products[..., 1:, 1:], effect_precision)))
        return cls((covariance @ products[..., 1:, :1])[..., 0], covariance)


def with_precision(information: Floats, effect_precision: Floats) -> Floats:
    """Add the random effects' precision to the last entries of the diagonal."""
    if not len(effect_precision):
        return information
    return information + np.diag(np.pad(effect_precision, (information.shape[-1] - len(effect_precision), 0)))
