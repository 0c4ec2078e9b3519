"""How the samples' covariance is to be factored."""

from dataclasses import dataclass

from geokrige_gis.covariance.mesh import Mesh
from geokrige_gis.covariance.sites import Sites

Basis = Mesh | Sites
"""What the field is expanded on: a mesh for the Markov form, or knots for the low-rank one."""


@dataclass(frozen=True, eq=False)
class Approximation:
    name: str = "auto"
    basis: Basis | None = None
    """With a mesh, its barriers are part of the model, so nothing may use the covariance's kernel in its place."""
    rough_basis: Basis | None = None
    """A cheaper one, to scout with."""

    def is_exact(self, is_cheap: bool) -> bool:
        return is_cheap if self.name == "auto" else self.name == "exact"


AUTOMATIC = Approximation()
AMONG_AREAS = Approximation("exact")
"""Only a dense factor integrates over the samples' areas."""
