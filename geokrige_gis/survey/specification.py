"""The model options, checked, and merged with a model file if one is named."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from geokrige_gis.inference.selection import ANISOTROPY_CHOICES, MOST_FOR_BOOTSTRAP, tests_anisotropy
from geokrige_gis.inference.variogram import DEFAULT_BINS, ESTIMATORS, MOST_BINS, Binning
from geokrige_gis.io.covariates import named_sources
from geokrige_gis.io.model_file import StoredModel, read_model
from geokrige_gis.models.formula import Formula, parse_formula
from geokrige_gis.models.transform import parse_transform, transform_name
from geokrige_gis.models.trend import TRENDS
from geokrige_gis.options import BinOptions, ModelOptions, flag, given, several
from geokrige_gis.runtime.errors import InputError, ModelError, listing, require_choice
from geokrige_gis.survey.samples import Samples

METHODS = ("reml", "ml", "wls")
MOST_BOOTSTRAPS = 9999


@dataclass(frozen=True)
class Specification:
    formula: Formula
    automatic: bool
    """No formula was given, so the fit may choose another."""
    method: str
    anisotropy: str
    trend: str
    mean: float | None
    power: float | None
    """Box-Cox λ; NaN to estimate it."""
    covariates: list[tuple[str, Any]]
    factors: list[tuple[str, Any]]
    random_effects: list[str]
    bootstrap: int
    seed: int
    options: ModelOptions

    def with_model(self, model: Any) -> dict[str, Any]:
        """The options for fitting another model in the same way. A model file brings its own trend."""
        how = {"model": model, "method": self.method, "anisotropy": self.anisotropy, "seed": self.seed}
        if names_a_file(model):
            return how
        transform = "boxcox" if self.estimates_power else transform_name(self.power)
        terms = {"covariate": dict(self.covariates), "factor": dict(self.factors), "random_effect": self.random_effects}
        return how | terms | {"trend": self.trend, "mean": self.mean, "transform": transform}

    @property
    def estimates_power(self) -> bool:
        return self.power is not None and math.isnan(self.power)


def specify(samples: Samples, all_options: Mapping[str, Any]) -> Specification:
    options: Any = given(all_options, ModelOptions)
    model = options.get("model", "auto")
    covariates, factors = (named_sources(options.get(name), samples._layer) for name in ("covariate", "factor"))
    effects = [(str(name), None) for name in several(options.get("random_effect"))]
    settings: Mapping[str, Any] = options
    if names_a_file(model):
        stored = read_model(os.fspath(model))
        _require_agreement(stored, options, samples)
        covariates = _with_stored(covariates, stored.covariates, "--covariate", samples)
        factors = _with_stored(factors, stored.factors, "--factor", samples)
        effects = _with_stored(effects, stored.random_effects, "--random-effect", samples)
        model, settings = (
            stored.formula,
            {**options, "trend": stored.trend, "mean": stored.mean, "transform": stored.transform},
        )
    if not isinstance(model, str):
        raise ModelError(f"--model must be a formula or the path of a model file, not a {type(model).__name__}.")
    automatic = model.strip().lower() == "auto"
    specification = Specification(
        formula=parse_formula("matern" if automatic else model),
        automatic=automatic,
        method=settings.get("method", "reml"),
        anisotropy=settings.get("anisotropy", "auto"),
        trend=settings.get("trend", "constant"),
        mean=settings.get("mean"),
        power=parse_transform(settings.get("transform", "none")),
        covariates=covariates,
        factors=factors,
        random_effects=[name for name, _ in effects],
        bootstrap=options.get("bootstrap", 0),
        seed=checked_seed(options.get("seed")),
        options=options,
    )
    _require_consistent(specification)
    _require_suitable_method(specification, samples)
    return specification


def names_a_file(model: Any) -> bool:
    return isinstance(model, os.PathLike) or (
        isinstance(model, str) and (model.lower().endswith(".json") or ("." in model and os.path.isfile(model)))
    )


def binning_of(options: Mapping[str, Any], diameter: float) -> Binning:
    """By default as gstat does: 15 bins up to a third of the survey's diagonal."""
    for name in "lag_width", "max_lag":
        if name in options and not (isinstance(options[name], Real) and 0 < options[name] < math.inf):
            raise InputError(f"{flag(name)} must be a distance above zero, not {options[name]!r}.")
    max_lag = float(options.get("max_lag", diameter / 3))
    binning = Binning(
        float(options.get("lag_width", max_lag / DEFAULT_BINS)), max_lag, options.get("estimator", "classical")
    )
    require_choice("--estimator", binning.estimator, ESTIMATORS)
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


def _require_agreement(stored: StoredModel, options: ModelOptions, samples: Samples) -> None:
    """The stored variances describe residuals from one trend, on one scale, at distances in one unit."""
    for name, fitted_with in ("trend", stored.trend), ("mean", stored.mean), ("transform", stored.transform):
        asked = options.get(name, fitted_with)
        if name == "transform":
            power, stored_power = parse_transform(str(asked)), parse_transform(stored.transform)
            asked = fitted_with if power == stored_power or (power != power and stored_power is not None) else asked
        if asked != fitted_with:
            raise ModelError(
                "The model file was fitted with "
                f"{f'no --{name}' if fitted_with is None else f'--{name} {fitted_with}'}, not {asked}. Leave out "
                f"--{name}, or fit again."
            )
    if stored.units and samples.units and stored.units != samples.units:
        raise ModelError(
            f"The model file's distances are in {stored.units}, but these samples' are in {samples.units}. "
            f"Give a --working-crs in {stored.units}, or fit again."
        )


def _with_stored(
    asked: list[tuple[str, Any]], stored: tuple[str, ...], option: str, samples: Samples
) -> list[tuple[str, Any]]:
    sources = dict(asked)
    if extra := [name for name in sources if name not in stored]:
        raise ModelError(f"The model file was fitted without {option} {listing(extra)}. Leave that out, or fit again.")
    for name in stored:
        if name not in sources and samples._layer.find(name) is None:
            remedy = "Add it to the samples" if option == "--random-effect" else f"Add {option} {name}=RASTER"
            raise ModelError(f"The model file needs '{name}', which is no column. {remedy}.")
    return [(name, sources.get(name)) for name in stored]


def _require_consistent(chosen: Specification) -> None:
    require_choice("--method", chosen.method, METHODS)
    require_choice("--anisotropy", chosen.anisotropy, ANISOTROPY_CHOICES)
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
    if chosen.anisotropy == "on" and not stretched and not any(term.geometry_is_open for term in terms):
        raise ModelError("--anisotropy on has nothing to estimate: a structure whose scale is given is isotropic.")


def _require_suitable_method(chosen: Specification, samples: Samples) -> None:
    if len(chosen.formula.effects) not in (0, len(chosen.random_effects)):
        raise ModelError(
            "The formula needs one random_effect(...) for each --random-effect, in the same order, or none."
        )
    if chosen.method == "wls":
        if chosen.random_effects or chosen.estimates_power or samples.error_variance.any():
            raise InputError("--method wls cannot handle random effects, an estimated λ or error variances. Use reml.")
    elif unused := [flag(name) for name in BinOptions.__annotations__ if name in chosen.options]:
        raise InputError(f"{listing(unused)} sets the variogram's bins, which only --method wls uses. Leave it out.")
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
