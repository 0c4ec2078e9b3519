"""The model options, checked, and merged with a model file if one is named."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from geokrige_gis.inference.selection import ANISOTROPY_CHOICES
from geokrige_gis.io.covariates import named_sources
from geokrige_gis.io.model_file import StoredModel, read_model
from geokrige_gis.models.formula import Formula, parse_formula
from geokrige_gis.models.transform import parse_transform
from geokrige_gis.models.trend import TRENDS
from geokrige_gis.options import ModelOptions, given
from geokrige_gis.runtime.errors import InputError, ModelError, listing, require_choice
from geokrige_gis.survey.samples import Samples

METHODS = ("reml", "ml")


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
    seed: int
    options: ModelOptions

    @property
    def estimates_power(self) -> bool:
        return self.power is not None and math.isnan(self.power)


def specify(samples: Samples, all_options: Mapping[str, Any]) -> Specification:
    options: Any = given(all_options, ModelOptions)
    model = options.get("model", "auto")
    covariates, factors = (named_sources(options.get(name), samples._layer) for name in ("covariate", "factor"))
    settings: Mapping[str, Any] = options
    if names_a_file(model):
        stored = read_model(os.fspath(model))
        _require_agreement(stored, options, samples)
        covariates = _with_stored(covariates, stored.covariates, "--covariate", samples)
        factors = _with_stored(factors, stored.factors, "--factor", samples)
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
        seed=checked_seed(options.get("seed")),
        options=options,
    )
    _require_consistent(specification)
    return specification


def names_a_file(model: Any) -> bool:
    return isinstance(model, os.PathLike) or (
        isinstance(model, str) and (model.lower().endswith(".json") or ("." in model and os.path.isfile(model)))
    )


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
            raise ModelError(f"The model file needs '{name}', which is no column. Add {option} {name}=RASTER.")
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
