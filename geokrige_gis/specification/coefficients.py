"""What `--varying-coefficient` asks for."""

import re
from dataclasses import dataclass, replace

from geokrige_gis.response.trend import Trend
from geokrige_gis.runtime.errors import InputError, ModelError, counted, listing
from geokrige_gis.specification.specification import Specification

MOST_VARYING = 5
_LEVEL = re.compile(r"(.+?)\[.*\]", re.DOTALL)


@dataclass(frozen=True)
class VaryingCoefficient:
    name: str
    """As in the table of coefficients."""
    column: int
    """Of the design."""
    unit: float
    """Of the design's column, in the covariate's own units."""
    mean: float = 0.0
    """Of that column over the samples."""


def with_coefficients(asked: Specification) -> Specification:
    """A name that is no covariate or factor yet becomes a covariate; one with a [level], a factor."""
    if not asked.varying_coefficients:
        return asked
    known = {name for name, _ in (*asked.covariates, *asked.factors)}
    covariates = dict(asked.covariates)
    factors = dict(asked.factors)
    for name in (coefficient for coefficient in asked.varying_coefficients if coefficient not in known):
        level = _LEVEL.fullmatch(name)
        (factors if level else covariates).setdefault(level[1] if level else name, None)
    # A chosen scale would leave the coefficient in no one's units.
    return replace(asked, covariates=[*covariates.items()], factors=[*factors.items()], chooses_power=False)


def varying_coefficients(asked: Specification, trend: Trend) -> tuple[VaryingCoefficient, ...]:
    """A factor's name stands for each level but its first. They come in the order of the design."""
    found = []
    for term in trend.covariates:
        names = [name for name in term.column_names if {name, term.name} & set(asked.varying_coefficients)]
        found += [VaryingCoefficient(name, trend.names.index(name), term.spread) for name in names]
    known = {*(covariate.name for covariate in trend.covariates), *trend.names}
    if unknown := [name for name in asked.varying_coefficients if name not in known]:
        raise InputError(
            f"There is no coefficient {unknown[0]!r}; a factor's first level is the baseline of the others. Choose "
            f"from: {listing(trend.names[len(trend.powers) :], 12)}."
        )
    if len(found) > MOST_VARYING:
        raise InputError(
            f"At most {MOST_VARYING} coefficients can vary, not {len(found)}. Name single levels, such as "
            f"'{found[-1].name}'."
        )
    count = len(found) + 1
    formula = asked.formula
    is_scalar = any("variance" in term.given for term in formula.terms)
    if found and (is_scalar or formula.nugget_matrix or any(len(matrix) != count for matrix in formula.matrices)):
        raise ModelError(
            f"With {counted(len(found), 'varying coefficient')}, a structure's variance is a {count} × {count} matrix, "
            "the intercept first, and the nugget is one number. Write them so, or leave them out."
        )
    return tuple(found)
