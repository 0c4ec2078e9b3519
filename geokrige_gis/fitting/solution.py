"""What is known once a problem is fitted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geokrige_gis.covariance.formula import format_model
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.inference.bayes.posterior import Posterior
from geokrige_gis.inference.likelihood.uncertainty import Parameter
from geokrige_gis.inference.likelihood.variation import VariationTest
from geokrige_gis.inference.selection import Selection
from geokrige_gis.inference.spaces.coordinates import Coordinate, effect_coordinate
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.classes import Calibration


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    field: Field
    log_likelihood: float
    selection: Selection | None
    """None when the formula left nothing to estimate."""
    parameters: Mapping[Coordinate, Parameter]
    posterior: Posterior | None = None
    widening: float = 1.0
    """The factor on every variance that allows for the uncertainty of the fit."""
    varying_gain: float | None = None
    """In marginal log-likelihood, where a varying covariance was tried."""
    varying_freedom: float = 0.0
    """The effective number of parameters in its surfaces."""
    variation_tests: Sequence[VariationTest | None] = ()
    """Of each varying coefficient."""
    calibration: Calibration | None = None
    """Of classes: from their kriged indicators to probabilities."""

    @property
    def mixture(self) -> Mixture:
        return self.posterior.mixture if self.posterior else Mixture((self.field,), np.ones(1))

    @property
    def whole_model(self) -> Model:
        """Of every variable."""
        return self.field.covariance.model

    @cached_property
    def model(self) -> Model:
        """Of the variable that is mapped."""
        return self.whole_model.of_variable(self.field.variable)

    @property
    def coefficients(self) -> Coefficients:
        """Of the mapped variable's own design."""
        found = self.posterior or self.field.coefficients
        own = slice(None) if self.problem.columns is None else self.problem.columns
        return Coefficients(found.estimate[own], found.covariance[own][:, own])

    @property
    def formula(self) -> str:
        return " + ".join([format_model(self.whole_model), *self.response_terms])

    @property
    def response_terms(self) -> list[str]:
        return [term for variable in self.problem.variables for term in variable.response.terms(variable.variable)]

    @property
    def secondaries(self) -> list["Solution"]:
        """The same fit, for predicting each secondary variable."""
        return [self.predicting(secondary) for secondary in self.problem.secondaries]

    def predicting(self, other: Problem) -> "Solution":
        """The same fit, for another of its variables."""
        allowances = other.allowances(self.whole_model, self.field.coefficients.estimate)
        field, *fields = (
            replace(member, transform=other.transform, variable=other.variable, allowances=allowances)
            for member in (self.field, *self.mixture.fields)
        )
        posterior = self.posterior and replace(self.posterior, mixture=replace(self.mixture, fields=tuple(fields)))
        return replace(self, problem=other, field=field, posterior=posterior)

    def name_of(self, key: Coordinate) -> str:
        """With two structures, each name ends in its structure's number: scale_1, scale_2."""
        names = [self.problem.field_names[variable] for variable in key.variables]
        of = f"[{', '.join(names)}]" if names else ""
        if key.term is not None:
            return (f"{key.name}_{key.term + 1}" if len(self.whole_model.structures) > 1 else key.name) + of
        if of:
            return ("nugget_correlation" if key.name == "correlation" else key.name) + of
        effects = enumerate(self.problem.specification.random_effects)
        return {effect_coordinate(index): f"variance[{name}]" for index, name in effects}.get(key, key.name)

    @cached_property
    def unexplained(self) -> Observations:
        """The mapped variable's samples, less the effect of flexible covariates: what its variogram describes."""
        return self.problem.data.less_covariates(self.coefficients.estimate)

    @property
    def model_of_samples(self) -> Model:
        """Of the mapped variable's own."""
        return self.whole_model if self.problem.varying_coefficients else self.model

    @property
    def converged(self) -> bool:
        return self.selection is None or self.selection.optimum.converged

    @property
    def estimated(self) -> int:
        """The number of parameters taken from the data, the trend's aside."""
        powers = sum(variable.specification.estimates_power for variable in self.problem.variables)
        return (
            powers + math.ceil(self.varying_freedom) + (self.selection.optimum.space.estimated if self.selection else 0)
        )
