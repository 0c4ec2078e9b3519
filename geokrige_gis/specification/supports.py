"""What barriers, `--approximation` and samples that are averages over polygons ask of a model."""

from dataclasses import replace

from geokrige_gis.options import APPROXIMATIONS
from geokrige_gis.runtime.errors import InputError, ModelError, require_choice, warn
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey

_EXPANDED = ("low-rank", "markov")


def fitted_to_approximation(asked: Specification) -> Specification:
    """Barriers need the Markov form, and that needs a Matérn of smoothness 1."""
    name = "markov" if asked.barriers and asked.approximation == "auto" else asked.approximation
    require_choice("--approximation", name, APPROXIMATIONS)
    what = "Barriers" if asked.barriers else f"--approximation {name}"
    if name in _EXPANDED and asked.formula.passes is not None:
        asked = _without_passes(asked, what)
    if name != "markov":
        return asked
    terms = asked.formula.terms
    if len(terms) > 1 or any(
        term.family_name != "matern" or term.given.get("smoothness", 1) != 1 or term.metric != 2 for term in terms
    ):
        raise ModelError(
            f"{what} can go only with a nugget and one matern of smoothness 1. Write the model so, or leave out "
            "--model."
        )
    terms = tuple(replace(term, given=term.given | {"smoothness": 1.0}) for term in terms)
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


def suited_to_areas(asked: Specification, samples: Survey, transform_option: str = "--transform") -> Specification:
    """An average is linear only in the values as they are, so nothing that bends them is chosen."""
    if not samples.areas:
        return asked
    if asked.power is not None or asked.response.power is not None:
        raise InputError(
            f"The values of '{samples.value}' are averages over polygons, and a transform of an average is not the "
            f"average of the transform. Use {transform_option} none, or --sample-support point."
        )
    chooses_noise = asked.chooses_noise and bool(asked.noise)
    chooses_varying = asked.chooses_varying and bool(asked.vary)
    return replace(
        asked, chooses_power=False, chooses_bounds=False, chooses_noise=chooses_noise, chooses_varying=chooses_varying
    )
