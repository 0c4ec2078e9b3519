"""What model is asked for: the options, typed and with their defaults, and merged with any model file."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from geokrige_gis.inference.bayes.priors import Priors, parse_priors
from geokrige_gis.inference.variogram.empirical import DEFAULT_BINS, MOST_BINS, Binning
from geokrige_gis.io.covariates import named_sources, with_every_band
from geokrige_gis.io.model_file import names_a_file, read_model
from geokrige_gis.options import (
    FAMILY_CHOICES,
    BinOptions,
    JointModelOptions,
    ModelOptions,
    flag,
    given,
    setting,
    several,
)
from geokrige_gis.response.transform import is_auto, parse_transform
from geokrige_gis.response.trend import TRENDS
from geokrige_gis.runtime.errors import InputError, ModelError, listing, require_choice
from geokrige_gis.specification.model_file import with_model_file
from geokrige_gis.survey.barriers import NO_BARRIERS, Barriers
from geokrige_gis.survey.bounds import parse_bounds
from geokrige_gis.survey.survey import Survey

MOST_SECONDARIES = 4


@dataclass(frozen=True)
class Secondary:
    name: str
    source: Any
    """None for a column of the samples' own layer."""
    power: float | None
    trend: str
    chooses_power: bool


@dataclass(frozen=True, kw_only=True)
class ModelRequest:
    """Each member is as the option of its name describes it. A related fit is asked for with `replace`."""

    model: str
    method: str
    anisotropy: str
    trend: str
    mean: float | None
    transform: str
    bounds: tuple[float, float] | None
    noise: str | None
    covariates: list[tuple[str, Any]]
    factors: list[tuple[str, Any]]
    covariate_effect: str
    random_effects: list[str]
    varying_coefficients: tuple[str, ...]
    vary: tuple[str, ...]
    secondaries: list[Secondary]
    cross_model: str
    family: str
    size_column: str | None
    """Of exposures or trials."""
    approximation: str
    barriers: Barriers
    bootstrap: int
    priors: Priors
    chains: int
    iterations: int
    seed: int
    left_open: bool
    """No model, method or mean was named."""
    typed: JointModelOptions
    """As the user gave them, for the record and for messages."""


def request_of(samples: Survey, all_options: JointModelOptions, barriers: Barriers = NO_BARRIERS) -> ModelRequest:
    """`barriers` are those of an earlier fit. A model file's overrule them, and the options overrule both."""
    typed = given(all_options, JointModelOptions)
    options = typed | {"covariate": dict(with_every_band(named_sources(typed.get("covariate"), samples.layer)))}
    options["factor"] = dict(with_every_band(named_sources(typed.get("factor"), samples.layer)))
    if names_a_file(setting(options, "model")):
        stored = read_model(os.fspath(setting(options, "model")))
        options = given(with_model_file(options, stored, samples), JointModelOptions)
        barriers = Barriers.stored(stored, samples)
    if not isinstance(model := setting(options, "model"), str):
        raise ModelError(f"--model must be a formula or the path of a model file, not a {type(model).__name__}.")
    family = setting(options, "family")
    require_choice("--family", family, FAMILY_CHOICES)
    left_open = is_auto(model) and not options.keys() & {"method", "mean"}
    transform = options.get("transform") or ("auto" if left_open and family == "gaussian" else "none")
    is_open = left_open and (is_auto(transform) or family == "categorical")
    # The indicators of classes are fitted as Gaussian responses.
    family = "gaussian" if family == "categorical" else family
    prior = options.get("prior", ())
    request = ModelRequest(
        model=model,
        method=options.get("method") or (setting({}, "method") if family == "gaussian" else "ml"),
        anisotropy=setting(options, "anisotropy"),
        trend=setting(options, "trend"),
        mean=options.get("mean"),
        transform=transform,
        bounds=parse_bounds(options["bounds"]) if "bounds" in options else None,
        noise=options.get("noise"),
        covariates=named_sources(options.get("covariate"), samples.layer),
        factors=named_sources(options.get("factor"), samples.layer),
        covariate_effect=options.get("covariate_effect") or ("auto" if is_open else "linear"),
        random_effects=list(map(str, several(options.get("random_effect")))),
        varying_coefficients=tuple(dict.fromkeys(map(str, several(options.get("varying_coefficient"))))),
        vary=tuple(map(str, several(options.get("vary")))),
        secondaries=_secondaries(named_sources(options.get("secondary"), samples.layer), options, left_open),
        cross_model=setting(options, "cross_model"),
        family=family,
        size_column=options.get("exposure", options.get("trials")),
        approximation=setting(options, "approximation"),
        barriers=barriers.with_layers(options, samples),
        bootstrap=options.get("bootstrap") or 0,
        priors=parse_priors(prior if isinstance(prior, Mapping) else several(prior)),
        chains=setting(options, "chains"),
        iterations=setting(options, "iterations"),
        seed=checked_seed(options.get("seed")),
        left_open=left_open,
        typed=typed,
    )
    _require_each_used(request)
    return request


def _require_each_used(request: ModelRequest) -> None:
    typed = request.typed
    for owner, name in ("poisson", "exposure"), ("binomial", "trials"):
        if name in typed and request.family != owner:
            raise InputError(f"--{name} goes with --family {owner}. Add that, or leave it out.")
    unused = [flag(name) for name in BinOptions.__annotations__ if name in typed]
    if unused and request.method != "wls":
        raise InputError(f"{listing(unused)} sets the variogram's bins, which only --method wls uses. Leave it out.")
    if "covariate_effect" in typed and not (request.covariates or request.factors):
        raise InputError("--covariate-effect goes with --covariate or --factor. Add one, or leave it out.")
    bayes = request.method == "bayes"
    sampled = bayes and (request.family != "gaussian" or request.secondaries or request.varying_coefficients)
    for name, applies in ("prior", bayes), ("chains", sampled), ("iterations", sampled):
        if name in typed and not applies:
            which = "" if name == "prior" else " for counts, cokriging or varying coefficients"
            raise InputError(f"--{name} goes with --method bayes{which}. Leave it out.")


def _secondaries(named: list[tuple[str, Any]], settings: JointModelOptions, left_open: bool) -> list[Secondary]:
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

    transforms = for_each("transform", "auto" if left_open else "none")
    for trend in (trends := for_each("trend", "constant")):
        require_choice("--secondary-trend" if "secondary_trend" in settings else "--trend", trend, TRENDS)
    return [
        Secondary(*source, parse_transform(name), trend, is_auto(name))
        for source, name, trend in zip(named, transforms, trends, strict=True)
    ]


def binning_of(options: ModelOptions, diameter: float) -> Binning:
    """By default as gstat does: 15 bins up to a third of the survey's diagonal."""
    for name in "lag_width", "max_lag":
        length: Any = options.get(name, 1)
        if not (isinstance(length, Real) and 0 < float(length) < math.inf):
            raise InputError(f"{flag(name)} must be a distance above zero, not {length!r}.")
    max_lag = float(options.get("max_lag") or diameter / 3)
    width = float(options.get("lag_width") or max_lag / DEFAULT_BINS)
    binning = Binning(width, max_lag, setting(options, "estimator"), checked_seed(options.get("seed")))
    if max_lag / binning.width > MOST_BINS:
        raise InputError(
            f"Bins of {binning.width:g} up to {max_lag:g} are more than {MOST_BINS:,}. Use a larger --lag-width."
        )
    # Without a --max-lag, the last bin is a whole one.
    return binning if "max_lag" in options else replace(binning, max_lag=binning.count * binning.width)


def checked_seed(seed: Any) -> int:
    if seed is not None and (not isinstance(seed, Integral) or int(seed) < 0):
        raise InputError(f"--seed must be a whole number from 0, not {seed!r}.")
    return int(seed or 0)
