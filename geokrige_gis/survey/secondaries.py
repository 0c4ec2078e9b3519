"""The options that name secondary variables, checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from geokrige_gis.options import flag, several
from geokrige_gis.response.transform import is_auto, parse_transform
from geokrige_gis.response.trend import TRENDS
from geokrige_gis.runtime.errors import InputError, ModelError, counted, listing, require_choice
from geokrige_gis.survey.specification import Secondary, Specification

MOST_SECONDARIES = 4


def secondaries_of(named: list[tuple[str, Any]], settings: Mapping[str, Any], transform: str) -> list[Secondary]:
    """Each takes the primary's transform and polynomial trend, unless it is given its own."""
    if not named:
        if unused := [
            flag(name) for name in ("secondary_transform", "secondary_trend", "cross_model") if name in settings
        ]:
            raise InputError(f"{listing(unused)} goes with --secondary. Add that, or leave it out.")
        return []
    if len(named) > MOST_SECONDARIES:
        raise InputError(
            f"Give at most {MOST_SECONDARIES} secondary variables; the most telling one or two do nearly all."
        )

    def for_each(option: str, default: str) -> list[Any]:
        values = several(settings.get(f"secondary_{option}")) or [settings.get(option, default)]
        if len(values) not in (1, len(named)):
            raise InputError(f"Give --secondary-{option} once, or once for each --secondary in the same order.")
        return values * (len(named) // len(values))

    for trend in (trends := for_each("trend", "constant")):
        require_choice("--secondary-trend" if "secondary_trend" in settings else "--trend", trend, TRENDS)
    return [
        Secondary(*each, parse_transform(name), trend, is_auto(name))
        for each, name, trend in zip(named, for_each("transform", transform), trends, strict=True)
    ]


def require_suitable_for_cokriging(chosen: Specification) -> None:
    formula = chosen.formula
    count = len(chosen.secondaries) + 1
    if max(formula.treatments, default=0) >= count:
        raise ModelError(
            f"The formula treats variable {max(formula.treatments) + 1}, which is missing. Add --secondary."
        )
    if not chosen.secondaries:
        if (formula.matrices or any(term.rank for term in formula.terms)) and not chosen.varying_coefficients:
            raise ModelError(
                "A matrix or a rank in the formula describes several variables. Add --secondary, or the "
                "--varying-coefficient that it was fitted with."
            )
        return
    bayes = chosen.method == "bayes"
    chooses_power = any(each.chooses_power for each in chosen.secondaries)
    clashes = {
        f"--family {chosen.family}": chosen.family != "gaussian",
        "--secondary-transform auto under --method bayes": bayes and chooses_power,
        "--bootstrap": chosen.bootstrap,
        "--estimator robust": chosen.options.get("estimator") == "robust",
        "--anisotropy on under --method wls": chosen.method == "wls" and chosen.anisotropy == "on",
        "a model with no sill": formula.intrinsic,
        "a model of a nugget alone": not formula.terms,
    }
    if found := [name for name, clash in clashes.items() if clash]:
        raise InputError(f"--secondary cannot go with {listing(found)}. Leave one of them out.")
    if replace(formula, effects=()).gives_a_variance or any(len(matrix) != count for matrix in formula.matrices):
        raise ModelError(
            f"With {counted(count, 'variable')}, each variance in the formula must be a {count} × {count} matrix, the "
            "primary variable first, or be left out to have it estimated."
        )
    ranks = [term.rank for term in formula.terms if term.rank]
    if max(ranks, default=0) > count:
        raise ModelError(f"A rank can be at most {count}, the number of variables.")
    if chosen.cross_model != "full" and (formula.matrices or ranks):
        raise ModelError(
            f"--cross-model {chosen.cross_model} shapes the matrices itself. Give no matrix or rank with it."
        )
    if chosen.cross_model == "shared" and len(formula.terms) > 1:
        raise ModelError("--cross-model shared takes one structure, and gives each variable another like it.")
