"""The model options, checked, and merged with a model file if one is named."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from geokrige_gis.covariance.formula import Formula, parse_formula
from geokrige_gis.inference.bayes.priors import Priors, parse_priors
from geokrige_gis.inference.variogram.empirical import DEFAULT_BINS, ESTIMATORS, MOST_BINS, Binning
from geokrige_gis.io.covariates import named_sources
from geokrige_gis.io.model_file import StoredModel, read_model
from geokrige_gis.options import JointModelOptions, flag, given, setting, several
from geokrige_gis.response.counts import FAMILY_CHOICES
from geokrige_gis.response.transform import parse_transform, transform_name
from geokrige_gis.runtime.errors import InputError, ModelError, listing, require_choice
from geokrige_gis.survey.consistency import require_consistent
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.secondaries import Secondary, require_suitable_for_cokriging, secondaries_of

SIZE_OPTIONS = {"poisson": "exposure", "binomial": "trials"}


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
    family: str
    size_column: str | None
    priors: Priors
    chains: int
    iterations: int
    seed: int
    options: JointModelOptions
    secondaries: list[Secondary]
    cross_model: str

    def with_model(self, model: Any) -> dict[str, Any]:
        """The options for fitting another model in the same way. A model file brings its own trend."""
        how = {"model": model, "method": self.method, "anisotropy": self.anisotropy, "seed": self.seed}
        how["secondary"] = {each.name: each.source for each in self.secondaries} or None
        if names_a_file(model):
            return how
        transform = "boxcox" if self.estimates_power else transform_name(self.power)
        terms: dict[str, Any] = {
            "covariate": dict(self.covariates),
            "factor": dict(self.factors),
            "random_effect": self.random_effects,
        }
        terms |= {"family": self.family, SIZE_OPTIONS.get(self.family, "exposure"): self.size_column}
        if self.secondaries:
            terms |= {
                name: self.options.get(name) for name in ("cross_model", "secondary_transform", "secondary_trend")
            }
        return how | terms | {"trend": self.trend, "mean": self.mean, "transform": transform}

    def owner_of(self, term: str) -> tuple[int, str]:
        """The variable that a covariate, factor or random effect belongs to, and its own name: SECONDARY:NAME."""
        for variable, each in enumerate(self.secondaries, 1):
            if term.startswith(f"{each.name}:"):
                return variable, term.removeprefix(f"{each.name}:")
        return 0, term

    def of_variable(self, variable: int) -> "Specification":
        """For one variable on its own; 0 is the primary."""

        def own(terms: Iterable[tuple[str, Any]]) -> list[tuple[str, Any]]:
            return [(self.owner_of(name)[1], source) for name, source in terms if self.owner_of(name)[0] == variable]

        owners = tuple(self.owner_of(name)[0] for name in self.random_effects)
        formula = replace(self.formula, effect_variables=owners).of_variable(variable)
        effects = [name for name, _ in own(dict.fromkeys(self.random_effects).items())]
        terms: dict[str, Any] = {"covariates": own(self.covariates), "factors": own(self.factors)}
        alone = replace(self, formula=formula, secondaries=[], random_effects=effects, **terms)
        if variable == 0:
            return alone
        secondary = self.secondaries[variable - 1]
        return replace(alone, trend=secondary.trend, power=secondary.power, mean=None)

    @property
    def estimates_power(self) -> bool:
        return self.power is not None and math.isnan(self.power)


def specify(samples: Samples, all_options: Mapping[str, Any]) -> Specification:
    options: Any = given(all_options, JointModelOptions)
    model = setting(options, "model")
    covariates, factors = (named_sources(options.get(name), samples._layer) for name in ("covariate", "factor"))
    effects = [(str(name), None) for name in several(options.get("random_effect"))]
    secondaries = named_sources(options.get("secondary"), samples._layer)
    settings: Mapping[str, Any] = options
    if names_a_file(model):
        stored = read_model(os.fspath(model))
        _require_agreement(stored, options, samples)
        covariates = _with_stored(covariates, stored.covariates, "--covariate", samples)
        factors = _with_stored(factors, stored.factors, "--factor", samples)
        effects = _with_stored(effects, stored.random_effects, "--random-effect", samples)
        secondaries = _with_stored(secondaries, stored.secondaries, "--secondary", samples)
        model, settings = (
            stored.formula,
            {**options, "trend": stored.trend, "mean": stored.mean, "transform": stored.transform},
        )
        size = {SIZE_OPTIONS.get(stored.family, ""): stored.size_column} if stored.size_column else {}
        settings = {**size, **settings, "family": stored.family}
        if stored.secondaries:
            settings |= {"secondary_transform": stored.secondary_transforms, "secondary_trend": stored.secondary_trends}
    if not isinstance(model, str):
        raise ModelError(f"--model must be a formula or the path of a model file, not a {type(model).__name__}.")
    family, prior = setting(settings, "family"), options.get("prior", ())
    require_choice("--family", family, FAMILY_CHOICES)
    for owner, name in SIZE_OPTIONS.items():
        if name in options and family != owner:
            raise InputError(f"--{name} goes with --family {owner}. Add that, or leave it out.")
    automatic = model.strip().lower() == "auto"
    specification = Specification(
        formula=parse_formula("matern" if automatic else model),
        automatic=automatic,
        method=settings.get("method", setting({}, "method") if family == "gaussian" else "ml"),
        anisotropy=setting(settings, "anisotropy"),
        trend=setting(settings, "trend"),
        mean=settings.get("mean"),
        power=parse_transform(setting(settings, "transform")),
        covariates=covariates,
        factors=factors,
        random_effects=[name for name, _ in effects],
        bootstrap=options.get("bootstrap", 0),
        family=family,
        size_column=settings.get(SIZE_OPTIONS.get(family, "")),
        priors=parse_priors(prior if isinstance(prior, Mapping) else several(prior)),
        chains=setting(options, "chains"),
        iterations=setting(options, "iterations"),
        seed=checked_seed(options.get("seed")),
        options=options,
        secondaries=secondaries_of(secondaries, settings),
        cross_model=setting(options, "cross_model"),
    )
    require_suitable_for_cokriging(specification)
    require_consistent(specification, samples)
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
        float(options.get("lag_width", max_lag / DEFAULT_BINS)),
        max_lag,
        setting(options, "estimator"),
        checked_seed(options.get("seed")),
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


def _require_agreement(stored: StoredModel, options: JointModelOptions, samples: Samples) -> None:
    """The stored variances describe residuals from one trend, on one scale, at distances in one unit."""
    for name, fitted_with in (
        ("trend", stored.trend),
        ("mean", stored.mean),
        ("transform", stored.transform),
        ("family", stored.family),
    ):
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
    if late := [flag(name) for name in ("secondary_transform", "secondary_trend") if name in options]:
        raise ModelError(f"The model file settles {listing(late)}. Leave that out, or fit again.")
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
        # A secondary's column is looked for in that variable's own layer, later.
        if name not in sources and ":" not in name and samples._layer.find(name) is None:
            kind = "LAYER" if option == "--secondary" else "RASTER"
            remedy = "Add it to the samples" if option == "--random-effect" else f"Add {option} {name}={kind}"
            raise ModelError(f"The model file needs '{name}', which is no column. {remedy}.")
    return [(name, sources.get(name)) for name in stored]
