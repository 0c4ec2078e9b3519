"""What `--vary` asks for."""

from dataclasses import replace

from geokrige_gis.covariance.terms.families import Family
from geokrige_gis.covariance.terms.nonstationary import PARTS, Part
from geokrige_gis.response.transform import is_auto
from geokrige_gis.runtime.errors import InputError, ModelError, listing
from geokrige_gis.specification.combinations import allows
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey

ALONG_AXES = ("variance", "nugget")
"""These scale a product, and leave it one."""
_MIXTURES_OF_GAUSSIANS = ("matern", "exponential", "gaussian", "powered_exponential")
"""Kernel convolution is valid only for families that are so in every dimension."""


def can_vary(name: str, family: Family, metric: float) -> bool:
    if name in ("range", "direction"):
        return family.name in _MIXTURES_OF_GAUSSIANS and metric == 2
    return not family.intrinsic and (metric == 2 or name != "deformation")


def with_varying(asked: Specification, samples: Survey) -> Specification:
    """Parts that the formula settles stay as they are. A covariate that one follows joins the trend."""
    wishes = _wishes(asked.vary)
    names = [name for name, _ in wishes]
    formula = asked.formula
    own = asked.of_variable(0)
    known = [name for name, _ in (*own.covariates, *own.factors)]
    added = [
        (name, None)
        for name in dict.fromkeys(covariate for _, covariate in wishes if covariate and covariate not in known)
    ]
    known[len(own.covariates) : len(own.covariates)] = [name for name, _ in added]
    parts = [] if "none" in names else list(formula.varying)
    for name, covariate in wishes:
        number = known.index(covariate) + 1 if covariate else None
        if name in PARTS and not any((part.name, part.covariate) == (name, number) for part in parts):
            parts.append(Part(name, covariate=number))
    if beyond := [part.term for part in parts if (part.covariate or 0) > len(known)]:
        raise ModelError(f"The formula's {beyond[0]} follows a covariate that is not given. Add it with --covariate.")
    wanted = "auto" in names or (
        is_auto(asked.transform) and not (wishes or formula.gives_a_variance or asked.secondaries)
    )
    wanted &= allows("--vary", asked, samples)
    _require_suitable_structures(asked, parts)
    covariates = dict([*asked.covariates, *added])
    for name in (known[part.covariate - 1] for part in parts if part.covariate and asked.secondaries):
        if name not in covariates:
            raise InputError(f"With --secondary, --vary can follow a number but not the factor '{name}'. Leave it out.")
        for secondary in asked.secondaries:
            covariates.setdefault(f"{secondary.name}:{name}", covariates[name])
    return replace(
        asked,
        formula=replace(formula, varying=tuple(parts)),
        covariates=[*covariates.items()],
        chooses_varying=wanted and all(part.spread is None for part in parts),
    )


def _wishes(words: tuple[str, ...]) -> list[tuple[str, str]]:
    wishes = []
    for word in words:
        names, equals, covariate = (piece.strip() for piece in word.partition("="))
        for name in (piece.strip() for piece in names.lower().split(",")):
            if name not in ("auto", "none", *PARTS):
                raise InputError(f"--vary cannot be {word!r}. Choose from: {listing(['auto', 'none', *PARTS])}.")
            if equals and (name in ("auto", "none", "deformation") or not covariate):
                raise InputError(f"--vary {word} cannot follow a covariate. Write it like --vary variance=slope.")
            wishes.append((name, covariate))
    if ("none", "") in wishes and len(set(wishes)) > 1:
        raise InputError("--vary none contradicts the other values of --vary. Leave one of them out.")
    return wishes


def _require_suitable_structures(asked: Specification, parts: list[Part]) -> None:
    for part in parts:
        if part.name == "correlation" and not asked.secondaries:
            raise InputError("--vary correlation goes with --secondary. Add that, or leave it out.")
        if part.name != "nugget" and not asked.formula.terms:
            raise ModelError(f"--vary {part.name} needs a structure in the model. Add one, such as matern.")
        if part.name == "nugget" and asked.formula.nugget == 0:
            raise ModelError("--vary nugget cannot go with nugget(0). Leave one of them out.")
        for term in asked.formula.terms:
            if not can_vary(part.name, term.family, term.metric):
                what = term.family_name + (" with a metric below 2" if term.metric < 2 else "")
                raise ModelError(f"The {part.name} cannot vary in a {what} model. Use matern or exponential.")
