"""What every way of factoring the samples' covariance V provides. Z is the values, followed by the design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Along each basic direction: those of `kernels.derivatives`, each variable's nugget, then any random effects."""

    log_determinant: Floats
    quadratic: Floats
    information: Floats
    is_average: bool
    """Average information shrinks as V is scaled up; expected information does not."""


class Factor(Protocol):
    count: int
    """Of the samples that it describes."""
    log_determinant: float
    products: Floats
    """ZᵀV⁻¹Z"""

    def derivatives(self, coefficients: Coefficients, integrated: Floats, effects: Floats) -> Derivatives:
        """With the coefficients of covariance `integrated` integrated out.

        `effects` has a row of predicted shifts for each random effect; average information covers those too.
        """


Factorise = Callable[[Covariance, Observations, bool], Factor]
"""The last argument says whether derivatives will be wanted. Raises `LinAlgError` where V is numerically singular."""
