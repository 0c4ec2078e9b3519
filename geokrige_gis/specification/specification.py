"""A request, with its formula parsed and with what is left for the fit to choose."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from geokrige_gis.covariance.formula import Formula
from geokrige_gis.covariance.terms.nonstationary import Varying
from geokrige_gis.covariance.terms.response import Response
from geokrige_gis.response.transform import is_auto
from geokrige_gis.specification.request import ModelRequest


@dataclass(frozen=True, kw_only=True)
class Specification(ModelRequest):
    formula: Formula
    power: float | None
    """Box-Cox λ; NaN to estimate it."""
    response: Response = field(default_factory=Response)
    """What the formula and the options settle."""
    automatic: bool
    """No formula was given, so the fit may choose another."""
    regularised: bool
    """No model, method, mean, power or family was named, so the fit guards against patterns of its own invention."""
    chooses_power: bool = False
    chooses_bounds: bool = False
    chooses_noise: bool = False
    chooses_varying: bool = False
    least_value: float = math.inf
    """Of other samples that the chosen scale and bounds must also suit."""
    keeps_covariates: bool = False
    """Even those that these samples cannot tell apart, since the model must also serve others."""
    surfaces: Varying | None = None
    """Known already, from other samples."""

    def for_model(self, model: str) -> Self:
        """As a request for another model, fitted in the same way and on the same scale."""
        secondaries = [replace(secondary, chooses_power=False) for secondary in self.secondaries]
        transform = "none" if is_auto(self.transform) else self.transform
        return replace(self, model=model, left_open=False, transform=transform, secondaries=secondaries)

    def may_leave_out(self, name: str) -> bool:
        """A covariate or factor of the primary variable, unless the model depends on it in some other way."""
        needed = [coefficient.partition("[")[0] for coefficient in self.varying_coefficients]
        # A varying part knows its covariate by position.
        is_followed = any(part.covariate for part in self.formula.varying)
        is_named = name in dict(self.covariates + self.factors)
        return is_named and name not in needed and not (is_followed or self.keeps_covariates)

    def without(self, name: str) -> "Specification":
        covariates, factors = ([term for term in own if term[0] != name] for own in (self.covariates, self.factors))
        asked = replace(self, covariates=covariates, factors=factors)
        own = asked.of_variable(0)
        is_left = own.covariates or own.factors
        return asked if is_left else replace(asked, formula=replace(self.formula, covariates=None))

    def owner_of(self, term: str) -> tuple[int, str]:
        """The variable that a covariate, factor or random effect belongs to, and its own name: SECONDARY:NAME."""
        for variable, secondary in enumerate(self.secondaries, 1):
            if term.startswith(f"{secondary.name}:"):
                return variable, term.removeprefix(f"{secondary.name}:")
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
        response = formula.responses.get(0, Response()).under_noise(self.noise)
        alone = replace(alone, family="gaussian", size_column=None)
        return replace(alone, trend=secondary.trend, power=secondary.power, mean=None, response=response, **terms)

    @property
    def estimates_power(self) -> bool:
        return self.power is not None and math.isnan(self.power)
