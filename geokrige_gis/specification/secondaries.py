"""What a formula of several variables must be like."""

from dataclasses import replace

from geokrige_gis.covariance.formula import Formula
from geokrige_gis.covariance.terms.convolved import CONVOLVED_FAMILIES
from geokrige_gis.runtime.errors import ModelError, counted, listing
from geokrige_gis.specification.request import ModelRequest
from geokrige_gis.specification.specification import Specification


def cross_model_of(formula: Formula, request: ModelRequest) -> str:
    """A formula that gives each variable its own scale or smoothness needs no option to say so."""
    if not any(term.by_variable for term in formula.terms):
        return request.cross_model
    if "cross_model" in request.typed and request.cross_model != "convolved":
        raise ModelError(
            f"The formula gives each variable its own scale or smoothness, which --cross-model {request.cross_model} "
            "cannot. Leave that option out."
        )
    return "convolved"


def _require_convolvable(formula: Formula, count: int) -> None:
    for term in formula.terms:
        if term.family_name not in CONVOLVED_FAMILIES or term.metric < 2:
            raise ModelError(
                f"A convolved model is not valid with {term.family_name}{' and a metric below 2' * (term.metric < 2)}. "
                f"Choose from: {listing(CONVOLVED_FAMILIES)}."
            )
        for name, values in term.by_variable.items():
            if len(values) != count:
                raise ModelError(
                    f"The formula's {name} lists {counted(len(values), 'number')}, for {counted(count, 'variable')}. "
                    "Give one for the primary variable, then one for each --secondary."
                )


def require_suitable_for_cokriging(chosen: Specification) -> None:
    formula = chosen.formula
    count = len(chosen.secondaries) + 1
    if max(formula.responses, default=0) >= count:
        raise ModelError(
            f"The formula treats variable {max(formula.responses) + 1}, which is missing. Add --secondary."
        )
    if not chosen.secondaries:
        if chosen.cross_model == "convolved":
            raise ModelError("A list of scales or of smoothnesses describes several variables. Add --secondary.")
        if (formula.matrices or any(term.rank for term in formula.terms)) and not chosen.varying_coefficients:
            raise ModelError(
                "A matrix or a rank in the formula describes several variables. Add --secondary, or the "
                "--varying-coefficient that it was fitted with."
            )
        return
    if replace(formula, effects=(), passes=None, covariates=None).gives_a_variance or any(
        len(matrix) != count for matrix in formula.matrices
    ):
        raise ModelError(
            f"With {counted(count, 'variable')}, each variance in the formula must be a {count} × {count} matrix, the "
            "primary variable first, or be left out to have it estimated."
        )
    ranks = [term.rank for term in formula.terms if term.rank]
    if max(ranks, default=0) > count:
        raise ModelError(f"A rank can be at most {count}, the number of variables.")
    if chosen.cross_model == "convolved":
        _require_convolvable(formula, count)
    elif chosen.cross_model != "full" and (formula.matrices or ranks):
        raise ModelError(
            f"--cross-model {chosen.cross_model} shapes the matrices itself. Give no matrix or rank with it."
        )
    if chosen.cross_model == "shared" and len(formula.terms) > 1:
        raise ModelError("--cross-model shared takes one structure, and gives each variable another like it.")
