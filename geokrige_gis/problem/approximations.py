"""The mesh or the knots that `--approximation` and barriers need."""

from geokrige_gis.covariance.approximation import Approximation
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.kriging.factors.low_rank import MOST_FOR_LOW_RANK, knot_rows
from geokrige_gis.kriging.neighbourhoods.choice import MOST_GLOBAL
from geokrige_gis.problem.meshing import mesh_around
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.specification.specification import Specification

_ROUGH_COARSENESS = 2
"""A scouting basis has its nodes or knots so many times as far apart."""


def approximation_for(data: Observations, asked: Specification) -> Approximation:
    name = asked.approximation
    if len(data) > (most := {"exact": MOST_GLOBAL, "low-rank": MOST_FOR_LOW_RANK}.get(name, len(data))):
        raise InputError(f"--approximation {name} takes at most {most:,} samples, not {len(data):,}. Leave it out.")
    if name == "markov":
        if not data.diameter or len(data.gaps) < 2:
            raise InputError("Barriers and --approximation markov need samples at two places or more. Collect more.")
        return Approximation(
            name, *(mesh_around(data.points, asked.barriers, coarseness) for coarseness in (1, _ROUGH_COARSENESS))
        )
    if name == "low-rank":
        rows = knot_rows(data)
        return Approximation(name, data.take(rows), data.take(rows[: max(len(rows) // _ROUGH_COARSENESS**2, 100)]))
    return Approximation(name)
