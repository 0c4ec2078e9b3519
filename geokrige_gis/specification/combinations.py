"""What goes together. The refusals, the manual's table and the test of every pair are all made from this one table."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from geokrige_gis.options import several
from geokrige_gis.runtime.errors import InputError, listing
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey


class Refusal(NamedTuple):
    """Of each of the `features` together with each of the `others`."""

    features: tuple[str, ...]
    others: tuple[str, ...]
    reason: str
    wording: str = "{feature} cannot go with {others}"


class _Job(NamedTuple):
    asked: Specification
    variables: Sequence[Survey]
    options: Mapping[str, Any]
    """Of what is wanted from the fit."""


def _varying(*parts: str) -> Callable[[_Job], bool]:
    return lambda job: any(part.name in parts for part in job.asked.formula.varying)


def _varies(job: _Job) -> bool:
    wishes = {word.strip().lower() for word in job.asked.vary}
    return "none" not in wishes and bool(wishes or job.asked.formula.varying)


def _approximated_by(name: str) -> Callable[[_Job], bool]:
    return lambda job: job.asked.approximation == name and not (job.asked.barriers and name == "markov")


FEATURES: dict[str, Callable[[_Job], object]] = {
    "--time": lambda job: "time" in job.variables[0].axes,
    "--depth": lambda job: "depth" in job.variables[0].axes,
    "--secondary": lambda job: job.asked.secondaries,
    "--family poisson": lambda job: job.asked.family == "poisson",
    "--family binomial": lambda job: job.asked.family == "binomial",
    "--noise robust": lambda job: job.asked.response.robust,
    "--vary": _varies,
    "--varying-coefficient": lambda job: job.asked.varying_coefficients,
    "--sample-support area": lambda job: (
        any(variable.areas for variable in job.variables)
        or (job.variables[0].axes and job.variables[0].options.get("sample_support") == "area")
    ),
    "--barriers": lambda job: job.asked.barriers,
    "--tracks": lambda job: job.asked.formula.passes is not None,
    "--random-effect": lambda job: job.asked.random_effects,
    "--error-variance": lambda job: job.variables[0].error_variance.any(),
    "--transform": lambda job: job.asked.power is not None,
    "--censored model": lambda job: job.variables[0].layer.style.censored == "model",
    "--bounds": lambda job: math.isfinite(job.asked.response.lower) or math.isfinite(job.asked.response.upper),
    "--method wls": lambda job: job.asked.method == "wls",
    "--method bayes": lambda job: job.asked.method == "bayes",
    "--approximation vecchia": _approximated_by("vecchia"),
    "--approximation low-rank": _approximated_by("low-rank"),
    "--approximation markov": _approximated_by("markov"),
    "--covariate-effect flexible": lambda job: job.asked.formula.covariates,
    "--family categorical": lambda job: job.variables[0].classes,
    "--approximation exact": _approximated_by("exact"),
    "--method reml": lambda job: job.asked.method == "reml",
    "--mean": lambda job: job.asked.mean is not None,
    "--bootstrap": lambda job: job.asked.bootstrap,
    "--transform auto": lambda job: job.asked.chooses_power,
    "--noise": lambda job: job.asked.chooses_noise or job.asked.response.sets_extremes_apart,
    "--cross-model shared": lambda job: job.asked.cross_model == "shared",
    "--cross-model convolved": lambda job: job.asked.cross_model == "convolved",
    "--estimator robust": lambda job: job.asked.typed.get("estimator") == "robust",
    "--method bayes for counts": lambda job: job.asked.method == "bayes" and job.asked.family != "gaussian",
    "--method bayes for a convolved model": lambda job: (
        job.asked.method == "bayes" and job.asked.cross_model == "convolved"
    ),
    "--secondary-transform auto under --method bayes": lambda job: (
        job.asked.method == "bayes" and any(secondary.chooses_power for secondary in job.asked.secondaries)
    ),
    "--anisotropy on under --method wls": lambda job: job.asked.method == "wls" and job.asked.anisotropy == "on",
    "an estimated λ": lambda job: job.asked.estimates_power,
    "the term extremes": lambda job: job.asked.response.extremes,
    "a model with no sill": lambda job: job.asked.formula.intrinsic,
    "a model of a nugget alone": lambda job: not job.asked.formula.terms,
    "a wave model": lambda job: any(term.family_name == "wave" for term in job.asked.formula.terms),
    "a metric below 2": lambda job: any(term.metric < 2 for term in job.asked.formula.terms),
    **{f"--vary {part}": _varying(part) for part in ("nugget", "range", "direction", "deformation")},
    "--neighbors N": lambda job: str(job.options.get("neighbors") or "auto").strip().lower() not in ("auto", "all"),
    "--max-distance": lambda job: job.options.get("max_distance"),
    "--nugget-mode exact": lambda job: job.options.get("nugget_mode") == "exact",
    "simulation with --nugget-mode exact": lambda job: (
        job.options.get("simulates") and job.options.get("nugget_mode") == "exact"
    ),
    "simulation": lambda job: job.options.get("simulates"),
    "--exceed": lambda job: several(job.options.get("exceed")),
    "--quantile": lambda job: several(job.options.get("quantile")),
    "--surfaces": lambda job: job.options.get("surfaces"),
    "--support cell": lambda job: job.options.get("support") == "cell",
    "--profile": lambda job: job.options.get("profile"),
    "simulation of --all-variables": lambda job: job.options.get("simulates") and job.options.get("all_variables"),
}

_AXES = "--time", "--depth"
_COUNTS = "--family poisson", "--family binomial"
_WLS, _BAYES = _OTHER_METHODS = "--method wls", "--method bayes"
_BASES = "--barriers", "--approximation low-rank", "--approximation markov"
_AREAS = "--sample-support area"
_NO_SILL, _NUGGET = "a model with no sill", "a model of a nugget alone"
_LOCAL = "--neighbors N", "--max-distance"
_WARPS = "--vary range", "--vary direction", "--vary deformation"
_RESPONSES = "--transform auto", "--bounds", "--noise", "--noise robust", "--tracks", "--censored model"

_CLASSES = ("--family categorical",)
REFUSALS = (
    Refusal(
        _CLASSES,
        (*_RESPONSES, "--transform", "--mean", "--error-variance", _AREAS, "--exceed", "--quantile"),
        "A class is no amount",
    ),
    Refusal(
        _CLASSES,
        (*_AXES, "--secondary", "--vary", "--varying-coefficient", *_OTHER_METHODS, "--bootstrap", "--profile"),
        "All classes share one stationary covariance on the ground, fitted by likelihood",
    ),
    Refusal(
        _CLASSES,
        (*_LOCAL, "--nugget-mode exact", "--surfaces", "--support cell", "simulation"),
        "One solve gives the probabilities at each place, and nothing else",
    ),
    Refusal(_AXES, _OTHER_METHODS, "Those methods fit one or two structures, not a sum of products"),
    Refusal(_AXES, (*_BASES, _AREAS, "--tracks"), "Meshes, knots, polygons and passes lie in the plane alone"),
    Refusal(
        _AXES, ("--bootstrap", "--profile"), "Each term has parameters of its own, and the summary their intervals"
    ),
    Refusal(_AXES, _LOCAL, "No one distance tells which samples are nearest"),
    Refusal(_AXES, _WARPS, "A variance or a nugget may vary, since a product then stays one"),
    Refusal(
        ("--secondary",), ("--vary nugget", *_WARPS), "Choose variance or correlation, which only scale the variables"
    ),
    Refusal(("--secondary",), ("simulation with --nugget-mode exact",), "The variables share their noise"),
    Refusal(_COUNTS, ("--nugget-mode exact",), "A count does not fix the rate at its place"),
    Refusal((*_BASES, _AREAS), _LOCAL, "That model uses every sample"),
    Refusal(_AXES, ("the term extremes",), "A lone extreme is mapped as a patch, which has no duration or thickness"),
    Refusal(_AXES, ("--cross-model shared", "--cross-model convolved"), "Those are forms of a single structure"),
    Refusal(
        _AXES, ("--surfaces", "--support cell", "simulation of --all-variables"), "That is made for the plane alone"
    ),
    Refusal(
        ("--varying-coefficient",),
        ("--secondary", "--vary", *_COUNTS, _WLS, "--bootstrap", "an estimated λ"),
        "Coefficients take the place of further variables, in a Gaussian likelihood on one scale",
    ),
    Refusal(("--varying-coefficient", "--secondary"), (_NO_SILL, _NUGGET), "Fields are joined through their sills"),
    Refusal(("--varying-coefficient", "--vary"), _BASES, "A mesh or a set of knots carries one stationary field"),
    Refusal(_BASES, ("--secondary", "--bootstrap"), "A mesh or a set of knots carries one stationary field"),
    Refusal(
        (*_BASES, "--approximation vecchia", "--approximation exact"),
        _OTHER_METHODS,
        "Those methods do not use the approximation",
    ),
    Refusal(
        ("--vary",),
        (*_COUNTS, *_OTHER_METHODS, "--cross-model convolved"),
        "Surfaces are fitted by the Gaussian likelihood, with one range for all variables",
    ),
    Refusal(
        ("--secondary",),
        (
            "--method bayes for counts",
            "--method bayes for a convolved model",
            "--secondary-transform auto under --method bayes",
        ),
        "The joint posterior is of a Gaussian coregionalisation on given scales",
    ),
    Refusal(
        ("--secondary",),
        ("--bootstrap", "--profile", "--estimator robust", "--anisotropy on under --method wls"),
        "That is made for one variable",
    ),
    Refusal(
        _RESPONSES,
        (*_COUNTS, *_OTHER_METHODS),
        "It works through the Gaussian likelihood",
        "{feature} needs a Gaussian model fitted by reml or ml, so it cannot go with {others}",
    ),
    Refusal(
        (*_COUNTS, _BAYES),
        ("--random-effect", "--error-variance", "--bootstrap", _NO_SILL),
        "That model has a trend, a field with a sill and a nugget, and nothing else",
    ),
    Refusal(
        ("--covariate-effect flexible",),
        (*_COUNTS, *_OTHER_METHODS),
        "It works through the Gaussian likelihood",
    ),
    Refusal(
        ("--covariate-effect flexible",),
        (_AREAS, "--varying-coefficient"),
        "An average, or a coefficient, is of an effect that is linear",
    ),
    Refusal(_COUNTS, ("--transform", "--mean", "--method reml", _WLS), "Counts are fitted by ML, on the link's scale"),
    Refusal(
        (_WLS,),
        ("--random-effect", "an estimated λ", "--error-variance"),
        "A variogram cannot show them, but reml can",
        "{feature} cannot handle {others}",
    ),
    Refusal(
        (_AREAS,),
        (*_COUNTS, *_OTHER_METHODS, "the term extremes", "--vary", "--varying-coefficient", "--tracks"),
        "Averages are fitted by the Gaussian likelihood of one stationary field",
    ),
    Refusal((_AREAS,), ("--transform",), "A transform of an average is not the average of the transform"),
    Refusal(
        ("--barriers",),
        ("--approximation vecchia", "--approximation low-rank", "--approximation exact"),
        "Barriers need --approximation markov",
    ),
    Refusal((_AREAS,), (*_BASES, "--approximation vecchia"), "Areas have an approximation of their own"),
    Refusal((_AREAS,), ("a wave model", "a metric below 2"), "Far polygons are integrated as if the model were smooth"),
)


def reason_against(feature: str, other: str) -> str | None:
    """Why the two do not go together; None if they do."""
    pairs = ((feature, other), (other, feature))
    refusals = (row for row in REFUSALS for one, another in pairs if one in row.features and another in row.others)
    return next((refusal.reason for refusal in refusals), None)


def allows(feature: str, asked: Specification, samples: Survey) -> bool:
    """Whether the fit may add it unasked."""
    job = _Job(asked, [samples], {})
    return not any(reason_against(feature, other) and is_used(job) for other, is_used in FEATURES.items())


def require_combinable(
    asked: Specification, variables: Sequence[Survey], options: Mapping[str, Any] | None = None
) -> None:
    """The first of the `variables` is the primary. The `options` are of what is wanted from the fit."""
    job = _Job(asked, variables, options or {})
    for features, others, reason, wording in REFUSALS:
        feature = next((feature for feature in features if FEATURES[feature](job)), None)
        if feature and (found := [other for other in others if FEATURES[other](job)]):
            cause = wording.format(feature=feature, others=listing(found))
            raise InputError(f"{cause}. Leave one of them out. {reason}.")
