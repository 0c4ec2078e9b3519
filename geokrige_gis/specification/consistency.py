"""Values of model options that contradict each other, each refused in one sentence."""

import math
from numbers import Integral, Real

from geokrige_gis.inference.bayes.mcmc import interval_of
from geokrige_gis.inference.selection import MOST_FOR_BOOTSTRAP, tests_anisotropy
from geokrige_gis.response.trend import TRENDS
from geokrige_gis.runtime.errors import InputError, ModelError, require_choice
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey

MOST_BOOTSTRAPS = 9999
MOST_CHAINS = 16
MOST_ITERATIONS = 20_000


def require_consistent(chosen: Specification, samples: Survey) -> None:
    _require_sound_formula(chosen)
    _require_suitable_method(chosen, samples)
    _require_suitable_for_counts_or_bayes(chosen)


def _require_sound_formula(chosen: Specification) -> None:
    require_choice("--trend", chosen.trend, TRENDS)
    terms = chosen.formula.terms
    if chosen.mean is not None:
        if not isinstance(chosen.mean, Real) or not math.isfinite(chosen.mean):
            raise InputError(f"--mean must be a number, not {chosen.mean!r}.")
        if chosen.trend != "constant" or chosen.covariates or chosen.factors:
            raise InputError("--mean says the mean is one known number, so it cannot go with a trend or covariates.")
        if chosen.estimates_power:
            raise InputError("--mean is on the transformed scale, so λ must be given too: --transform boxcox:LAMBDA.")
    if chosen.formula.intrinsic and chosen.mean is not None:
        raise ModelError("A model with no sill has no mean to know. Leave out --mean, or choose a model with a sill.")
    if chosen.formula.intrinsic and chosen.method == "ml":
        raise ModelError("A model with no sill has no ML likelihood. Use --method reml, or choose a model with a sill.")
    stretched = any(
        term.given.get("ratio", 1) < 1 or term.given.keys() & {"azimuth", "ratio"} == {"azimuth"} for term in terms
    )
    if chosen.anisotropy == "off" and stretched:
        raise ModelError("--anisotropy off contradicts the azimuth or ratio in the formula. Leave out one of them.")
    is_open = any(term.geometry_is_open for term in terms)
    if chosen.anisotropy == "on" and not stretched and not is_open:
        raise ModelError("--anisotropy on has nothing to estimate: a structure whose scale is given is isotropic.")


def _require_suitable_method(chosen: Specification, samples: Survey) -> None:
    if len(chosen.formula.effects) not in (0, len(chosen.random_effects)):
        raise ModelError(
            "The formula needs one random_effect(...) for each --random-effect, in the same order, or none."
        )
    if not chosen.bootstrap:
        return
    if not isinstance(chosen.bootstrap, Integral) or not 19 <= chosen.bootstrap <= MOST_BOOTSTRAPS:
        raise InputError(f"--bootstrap is a number of simulations, from 19 to {MOST_BOOTSTRAPS:,}; 99 is usual.")
    if chosen.method not in ("reml", "ml") or not tests_anisotropy(
        samples.coordinates, chosen.formula, chosen.anisotropy
    ):
        raise InputError("--bootstrap refines the anisotropy test, which this fit does not make. Leave it out.")
    if len(samples) > MOST_FOR_BOOTSTRAP:
        raise InputError(
            f"--bootstrap takes at most {MOST_FOR_BOOTSTRAP:,} samples; beyond that the χ² test is accurate."
        )


def _require_suitable_for_counts_or_bayes(chosen: Specification) -> None:
    counts = chosen.family != "gaussian"
    bayes = chosen.method == "bayes"
    formula = chosen.formula
    sampled = bayes and (counts or chosen.secondaries or chosen.varying_coefficients)
    if not (counts or bayes):
        return
    if bayes and (len(formula.terms) != 1 or formula.matrices or (formula.gives_a_variance and not counts)):
        raise ModelError(
            "--method bayes takes one structure, with no variance or nugget given but nugget(0). Use --prior."
        )
    if chosen.cross_model != "full" and (named := sorted(chosen.priors.keys() & {"variance", "nugget"})):
        raise InputError(f"A --prior for the {named[0]} needs --cross-model full. Leave one of them out.")
    for name in chosen.priors if sampled else ():
        interval_of(name, chosen.priors)
    for name, least, most in ("chains", 2, MOST_CHAINS), ("iterations", 100, MOST_ITERATIONS):
        if not isinstance(value := getattr(chosen, name), Integral) or not least <= int(value) <= most:
            raise InputError(f"--{name} must be a whole number from {least} to {most:,}, not {value!r}.")
