"""The field as a sum of basis functions with Gaussian weights, plus the variance that the sum has lost.

With the functions' values B and the weights' precision Q, the samples' covariance is V = B Q⁻¹ Bᵀ + D. D is diagonal,
and holds the noise and the lost variance. Everything follows from the weights' posterior precision, Q + Bᵀ D⁻¹ B.
"""

from typing import Any, NamedTuple, Protocol

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Floats, Integers


class Rows(NamedTuple):
    """What an expansion makes of some points."""

    matrix: Any
    """B, dense or sparse."""
    lost: Floats
    patches: Integers
    """Points of one patch are so close that they have lost much the same."""


class Precision(Protocol):
    """P = Q + Bᵀ D⁻¹ B"""

    def solve(self, columns: Floats) -> Floats: ...

    def variances(self, rows: Any) -> Floats:
        """The diagonal of rows × P⁻¹ × rowsᵀ."""


class Expansion(Protocol):
    size: int
    """The number of basis functions."""

    def rows(self, sites: Sites) -> Rows:
        """At the sites' points, whatever their support."""

    def given(self, matrix: Any, noise: Floats) -> tuple[Precision, float]:
        """P for that B and that diagonal of D, and log|P| − log|Q|."""

    def whitened(self, weights: Floats) -> Floats:
        """R × the columns, for some R with RᵀR = Q."""

    def coloured(self, normal: Floats) -> Floats:
        """R⁻¹ × the columns."""

    def covariance_times(self, columns: Floats) -> Floats:
        """Q⁻¹ × the columns."""
