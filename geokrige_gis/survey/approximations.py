"""What `--approximation` and barriers ask of a model, and the mesh or the knots that they need."""

from dataclasses import replace

from geokrige_gis.covariance.approximation import Approximation
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.options import APPROXIMATIONS
from geokrige_gis.runtime.errors import InputError, ModelError, require_choice, warn
from geokrige_gis.solvers.factors.low_rank import MOST_FOR_LOW_RANK, knot_rows
from geokrige_gis.solvers.neighbourhoods.choice import MOST_GLOBAL
from geokrige_gis.survey.meshing import mesh_around
from geokrige_gis.survey.specification import Specification

_EXPANDED = ("low-rank", "markov")
_ROUGH_COARSENESS = 2
"""A scouting basis has its nodes or knots so many times as far apart."""


def fitted_to_approximation(asked: Specification) -> Specification:
    """Barriers need the Markov form, and that needs a Matérn of smoothness 1."""
    name = "markov" if asked.barriers and asked.approximation == "auto" else asked.approximation
    require_choice("--approximation", name, APPROXIMATIONS)
    if asked.barriers and name != "markov":
        raise InputError(f"Barriers need --approximation markov, not {name}. Give that, or auto.")
    what = "Barriers" if asked.barriers else f"--approximation {name}"
    if name in _EXPANDED and asked.formula.passes is not None:
        asked = _without_passes(asked, what)
    if name != "markov":
        return asked
    terms = asked.formula.terms
    if len(terms) > 1 or any(
        each.family_name != "matern" or each.given.get("smoothness", 1) != 1 or each.metric != 2 for each in terms
    ):
        raise ModelError(
            f"{what} can go only with a nugget and one matern of smoothness 1. Write the model so, or leave out "
            "--model."
        )
    terms = tuple(replace(each, given=each.given | {"smoothness": 1.0}) for each in terms)
    return replace(asked, approximation=name, formula=replace(asked.formula, terms=terms))


def _without_passes(asked: Specification, what: str) -> Specification:
    """An expansion needs noise that no two samples share."""
    if asked.formula.passes:
        raise ModelError(f"{what} cannot go with a passes term. Leave it out of the model.")
    warn(
        f"{what} cannot go with errors along passes, so --tracks only cleans the readings. Offsets between passes may "
        "show as stripes."
    )
    return replace(asked, formula=replace(asked.formula, passes=None))


def approximation_for(data: Observations, asked: Specification) -> Approximation:
    name = asked.approximation
    if len(data) > (most := {"exact": MOST_GLOBAL, "low-rank": MOST_FOR_LOW_RANK}.get(name, len(data))):
        raise InputError(f"--approximation {name} takes at most {most:,} samples, not {len(data):,}. Leave it out.")
    if name == "markov":
        if not data.diameter or len(data.gaps) < 2:
            raise InputError("Barriers and --approximation markov need samples at two places or more. Collect more.")
        return Approximation(name, *(mesh_around(data.points, asked.barriers, each) for each in (1, _ROUGH_COARSENESS)))
    if name == "low-rank":
        rows = knot_rows(data)
        return Approximation(name, data.take(rows), data.take(rows[: max(len(rows) // _ROUGH_COARSENESS**2, 100)]))
    return Approximation(name)
