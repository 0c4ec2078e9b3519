"""What model is asked for."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from geokrige_gis.covariance.formula import Formula, parse_formula
from geokrige_gis.covariance.terms.treatment import Treatment
from geokrige_gis.covariance.terms.varying import Varying
from geokrige_gis.inference.bayes.priors import Priors
from geokrige_gis.inference.variogram.empirical import DEFAULT_BINS, MOST_BINS, Binning
from geokrige_gis.options import JointModelOptions, flag, setting
from geokrige_gis.response.transform import is_auto, transform_name
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.survey.barriers import Barriers

SIZE_OPTIONS = {"poisson": "exposure", "binomial": "trials"}
_CARRIED_OVER = (
    "vary",
    "bounds",
    "noise",
    "bootstrap",
    "lag_width",
    "max_lag",
    "estimator",
    "prior",
    "chains",
    "iterations",
)
"""To a rival model, as they were given."""


@dataclass(frozen=True)
class Secondary:
    name: str
    source: Any
    """None for a column of the samples' own layer."""
    power: float | None
    trend: str
    chooses_power: bool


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
    treatment: Treatment = field(default_factory=Treatment)
    """What the formula and the options settle."""
    left_open: bool = False
    """No model, method or mean was named."""
    careful: bool = False
    """Nor was a power or a family, so the fit guards against patterns of its own invention."""
    chooses_power: bool = False
    chooses_bounds: bool = False
    chooses_noise: bool = False
    approximation: str = "auto"
    barriers: Barriers = field(default_factory=Barriers)
    varying_coefficients: tuple[str, ...] = ()
    chooses_varying: bool = False
    least_value: float = math.inf
    """Of other samples that the chosen scale and bounds must also suit."""
    keeps_covariates: bool = False
    """Even those that these samples cannot tell apart, since the model must also serve others."""
    surfaces: Varying | None = None
    """Known already, from other samples."""

    def with_model(self, model: Any, treating: Sequence[str] = ()) -> dict[str, Any]:
        """The options for fitting another model in the same way. A model file brings its own trend.

        A formula that does not say how the values are treated gets the terms `treating`.
        """
        how = {"model": model, "method": self.method, "anisotropy": self.anisotropy, "seed": self.seed}
        how["secondary"] = {each.name: each.source for each in self.secondaries} or None
        if names_a_file(model):
            return how
        how["approximation"] = self.approximation
        how |= {name: self.options.get(name) for name in _CARRIED_OVER}
        if treating and isinstance(model, str) and not is_auto(model) and not parse_formula(model).treatments:
            how["model"] = " + ".join([model, *treating])
        transform = "boxcox" if self.estimates_power else transform_name(self.power)
        terms: dict[str, Any] = {
            "covariate": dict(self.covariates),
            "factor": dict(self.factors),
            "random_effect": self.random_effects,
            "varying_coefficient": self.varying_coefficients,
        }
        terms |= {"family": self.family, SIZE_OPTIONS.get(self.family, "exposure"): self.size_column}
        if self.secondaries:
            terms |= {
                name: self.options.get(name) for name in ("cross_model", "secondary_transform", "secondary_trend")
            }
        return how | terms | {"trend": self.trend, "mean": self.mean, "transform": transform}

    def may_leave_out(self, name: str) -> bool:
        """A covariate or factor of the primary variable, unless the model depends on it in some other way."""
        needed = [each.partition("[")[0] for each in self.varying_coefficients]
        # A varying part knows its covariate by position.
        is_followed = any(each.covariate for each in self.formula.varying)
        is_named = name in dict(self.covariates + self.factors)
        return is_named and name not in needed and not (is_followed or self.keeps_covariates)

    def without(self, name: str) -> "Specification":
        covariates, factors = ([each for each in own if each[0] != name] for own in (self.covariates, self.factors))
        return replace(self, covariates=covariates, factors=factors)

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
        terms: dict[str, Any] = {"covariates": own(self.covariates), "factors": own(self.factors), "priors": {}}
        alone = replace(self, formula=formula, secondaries=[], varying_coefficients=(), random_effects=effects, **terms)
        if variable == 0:
            return alone
        secondary = self.secondaries[variable - 1]
        chooses = secondary.chooses_power and not formula.gives_a_variance
        terms = dict.fromkeys(["chooses_power", "chooses_bounds"], chooses)
        treatment = formula.treatments.get(0, Treatment()).under_noise(self.options.get("noise"))
        alone = replace(alone, family="gaussian", size_column=None)
        return replace(alone, trend=secondary.trend, power=secondary.power, mean=None, treatment=treatment, **terms)

    @property
    def estimates_power(self) -> bool:
        return self.power is not None and math.isnan(self.power)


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
