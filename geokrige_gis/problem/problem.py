"""Samples and a specification, turned into the arrays of a linear model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np

from geokrige_gis.covariance.formula import Formula, rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.response import Response
from geokrige_gis.inference.likelihood.laplace import first_data
from geokrige_gis.inference.reweighting import Reweighting
from geokrige_gis.io.covariates import CovariateSource
from geokrige_gis.kriging.allowances import Allowances, Spots
from geokrige_gis.kriging.unsampled_covariates import Unsampled
from geokrige_gis.problem.areas import over_areas
from geokrige_gis.problem.count_columns import sizes_of, usable_counts
from geokrige_gis.problem.readings import observations_under, require_transformable, transform_of, with_covariates
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.covariate import Covariate
from geokrige_gis.response.covariate_space import CovariateSpace, Novelty, SmoothBasis
from geokrige_gis.response.transform import Transform
from geokrige_gis.response.trend import Trend
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.specification.coefficients import VaryingCoefficient
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey

_HEAP = 0.025
"""Of the readings: enough for a 95% interval to reach the bound."""


@dataclass(frozen=True, eq=False)
class Problem:
    samples: Survey
    specification: Specification
    covariates: tuple[CovariateSource, ...]
    trend: Trend
    transform: Transform
    data: Observations
    groups: Integers
    """The row of `data` that each sample went into."""
    formula: Formula
    """The specification's, with a term for each random effect."""
    effect_labels: tuple[list[str], ...]
    counts: Counts | None = None
    """For a Poisson or binomial family. `data` is then its Gaussian stand-in, with a row for each location."""
    secondaries: tuple["Problem", ...] = ()
    """Each posed alone. The primary's `specification`, `formula` and `effect_labels` then describe all."""
    variable: int = 0
    columns: Booleans | None = None
    """Which columns of the design of all the variables are this one's."""
    response: Response = field(default_factory=Response)
    observed: Observations | None = None
    """Once `data` holds stand-ins for censored or wild readings: the readings themselves."""
    log_correction: float = 0.0
    """From the log-likelihood of those stand-ins to that of the readings."""
    excess: Floats | None = None
    """Of each reading, over what the model then expects of it."""
    transform_gain: float | None = None
    """Where the scale was chosen: the share of the leave-one-out CRPS that it saves."""
    varying_coefficients: tuple[VaryingCoefficient, ...] = ()
    """A `variable` above zero is then one of these."""
    followed: tuple[Covariate, ...] = ()
    """Where a varying covariance follows a covariate: all of the primary variable's, as it codes them."""

    @property
    def measured(self) -> Observations:
        return self.observed or self.data

    def reweighted(self, found: Reweighting) -> Self:
        measured = self.measured
        excess = (measured.values - found.imputed) * (measured.sides == 0)
        excess *= found.data.error_variance > measured.error_variance
        return replace(self, data=found.data, observed=measured, log_correction=found.correction, excess=excess)

    def allowances(self, model: Model, coefficients: Floats) -> Allowances:
        """Under these coefficients of the design of all the variables."""
        measured = self.measured
        spots = None
        if self.response.extremes and self.excess is not None and self.excess.any():
            barriers = self.specification.barriers
            spots = Spots(measured.points, self.excess, measured.error_variance, barriers.part if barriers else None)
        columns = np.arange(len(coefficients)) if self.columns is None else np.flatnonzero(self.columns)
        held = {int(columns[at]): term for at, term in self.trend.numeric.items() if term.levels_off}
        slopes = {column: (term, float(coefficients[column])) for column, term in held.items()}
        is_skewed = self.response.guarded and self.response.power is not None
        basis = self.trend.basis
        unsampled = Unsampled(self.trend, basis, columns, model.covariates) if basis and model.covariates else None
        return Allowances(spots, slopes, float(measured.values.std()), is_skewed or spots is not None, unsampled)

    def with_basis(self, weights: Floats, scale: float | None) -> Self:
        """With flexible covariates that count so much, and with their smooth effect if it has a scale."""
        trend, term = self.trend, self.formula.covariates
        assert term
        columns = self.data.design[:, trend.of_covariates]
        space = CovariateSpace.of(trend.covariates, columns, weights)
        basis = SmoothBasis.of(space, columns, scale) if scale else None
        shares = weights[space.owners] ** 2
        term = replace(term, shares=tuple(shares / (shares @ columns.var(axis=0) or 1.0)))
        if basis:
            term = replace(term, scale=scale, weights=tuple(weights.tolist()), rank=basis.rank)
        changed = replace(trend, basis=basis)
        design = changed.completed(self.data.design[:, : len(trend.names)])
        design[:, changed.width :] = self.data.design[:, trend.width :]
        data, observed = (
            own and replace(own, design=design, shrunk=range(trend.fixed, changed.width))
            for own in (self.data, self.observed)
        )
        assert data
        formula = replace(self.formula, covariates=term)
        return replace(self, trend=changed, data=data, observed=observed, formula=formula).arranged()

    def arranged(self) -> Self:
        """The design of several variables has their fixed columns in turn, the shrunk ones, and the random effects."""
        if not self.secondaries:
            return self
        widths = [*(variable.trend.fixed for variable in self.variables), len(self.data.shrunk)]
        owners = [*range(len(self.variables)), 0, *self.formula.effect_variables]
        columns = np.repeat(owners, [*widths, *self.formula.effect_levels])
        others = tuple(replace(other, columns=columns == other.variable) for other in self.secondaries)
        return replace(self, columns=columns == 0, secondaries=others)

    @cached_property
    def _novelty(self) -> Novelty:
        trend = self.trend
        columns = self.data.design[:, trend.of_covariates]
        space = (
            trend.basis.space
            if trend.basis
            else CovariateSpace.of(trend.covariates, columns, np.ones(len(self.covariates)))
        )
        return Novelty.of(space, columns)

    def novelty(self, targets: Sites) -> Floats:
        design = targets.design if self.columns is None else targets.design[:, self.columns]
        return self._novelty(design[:, self.trend.of_covariates])

    @property
    def wild(self) -> Integers:
        """The rows of `data` that were set apart as lone extremes, the most surprising first."""
        if self.observed is None:
            return np.empty(0, np.int64)
        extra = (self.data.error_variance - self.measured.error_variance) * (self.measured.sides == 0)
        return np.argsort(-extra, kind="stable")[: np.count_nonzero(extra)]

    @property
    def limit(self) -> float | None:
        """The bound or detection limit that most of a heap of readings lie at or below."""
        below = self.measured.sides < 0
        if below.sum() < (1 if self.samples.layer.style.censored == "model" else max(_HEAP * len(below), 2)):
            return None
        values, counts = np.unique(self.samples.values[self.rows][below], return_counts=True)
        return float(values[counts.argmax()])

    def on_scale(self, power: float | None) -> Self:
        """Under one of the automatic transforms."""
        values = self.samples.values[self.rows] if len(self.data) < len(self.samples) else self.samples.values
        median = rounded(float(np.median(values[values > values.min()] if values.min() == 0 else values)))
        guarded = self.response.guarded or power is not None
        response = replace(self.response, power=power, median=median, guarded=guarded)
        return replace(self, response=response)._under(transform_of(self.samples, self.specification, response))

    def _under(self, transform: Transform) -> Self:
        merged = np.bincount(self.groups, transform.forward(self.samples.values)) / np.bincount(self.groups)
        return replace(self, transform=transform, data=self.measured.with_values(merged), observed=None)

    @property
    def variables(self) -> tuple["Problem", ...]:
        return self, *self.secondaries

    @cached_property
    def stack(self) -> Observations:
        """Every variable's samples."""
        if not self.secondaries:
            return self.data
        designs = [variable.widened(variable.data.design) for variable in self.variables]
        stack = Observations.stacked([variable.data for variable in self.variables], designs)
        first = sum(variable.trend.fixed for variable in self.variables)
        stack = replace(stack, shrunk=range(first, first + len(self.data.shrunk)))
        if self.data.side_products is None:
            return stack
        return replace(
            stack, side_products=self.data.in_basis(self.widened(np.eye(len(self.trend.names)))).side_products
        )

    def widened(self, design: Floats) -> Floats:
        """With zeros for the other variables' terms."""
        if self.columns is None:
            return design
        wide = np.zeros((len(design), len(self.columns)))
        wide[:, self.columns] = design
        return wide

    def sites(self, points: Floats, covariates: Mapping[str, Floats]) -> Sites:
        """Targets of this variable, whose design is NaN where a covariate is missing."""
        if self.varying_coefficients and self.variable:
            own = self.varying_coefficients[self.variable - 1]
            design = np.zeros((len(points), self.data.design.shape[1]))
            design[:, own.column] = 1 / own.unit
            return Sites(points, design, variables=self.variable)
        design = self.trend.design(points, dict.fromkeys(self._terms, np.zeros(len(points))) | dict(covariates))
        for name in self._terms.keys() - covariates.keys():
            design[:, self._terms[name]] = self.data.design[:, self._terms[name]].mean(axis=0)
        # Where every covariate is at its mean, only the intercept's field is read.
        attributes = self._attributes(design) if covariates or not self.varying_coefficients else None
        return Sites(points, self.widened(design), variables=self.variable, attributes=attributes)

    @cached_property
    def _terms(self) -> dict[str, list[int]]:
        """Each covariate's columns of the design."""
        return {
            covariate.name: [*map(self.trend.names.index, covariate.column_names)]
            for covariate in self.trend.covariates
        }

    def _attributes(self, design: Floats) -> Floats | None:
        if self.varying_coefficients:
            return np.column_stack(
                [
                    (design[:, coefficient.column] - coefficient.mean) * coefficient.unit
                    for coefficient in self.varying_coefficients
                ]
            )
        if not self.followed:
            return None
        own = {
            covariate.name: covariate
            for covariate in self.trend.covariates
            if covariate.levels is None or not self.variable
        }
        columns = []
        for term in self.followed:
            if same := own.get(term.name):
                values = design[:, self._terms[term.name]] * same.spread + (same.centre - term.centre)
                columns.append(values / term.spread)
            else:
                columns.append(np.zeros((len(design), len(term.column_names))))
        return np.hstack(columns)

    def _with_attributes(self, followed: tuple[Covariate, ...]) -> Self:
        own = replace(self, followed=followed)
        return replace(own, data=replace(own.data, attributes=own._attributes(own.data.design)))

    @property
    def of_coefficients(self) -> list[Self]:
        """For predicting each varying coefficient, which needs no covariate."""
        plain: dict[str, Any] = {
            "covariates": (),
            "trend": replace(self.trend, covariates=()),
            "transform": Transform(None, 0.0),
            "excess": None,
        }
        return [replace(self, variable=index + 1, **plain) for index in range(len(self.varying_coefficients))]

    @property
    def field_names(self) -> list[str]:
        """Of the model's variables."""
        return [
            *(variable.samples.value for variable in self.variables),
            *(coefficient.name for coefficient in self.varying_coefficients),
        ]

    @property
    def alone(self) -> Self:
        """Without the other variables, and with constant coefficients."""
        if not (self.secondaries or self.varying_coefficients):
            return replace(self, variable=0, columns=None)
        labels = tuple(compress(self.effect_labels, (variable == 0 for variable in self.formula.effect_variables)))
        own: dict[str, Any] = {
            "specification": self.specification.of_variable(0),
            "formula": self.formula.of_variable(0),
        }
        return replace(self, **own, effect_labels=labels, secondaries=(), columns=None, varying_coefficients=())

    @property
    def power(self) -> float | None:
        """The Box-Cox λ. A link function is no transform of the values."""
        return None if self.counts else self.transform.power

    @property
    def seeks_power(self) -> bool:
        """Whether λ is estimated together with the covariance."""
        return self.specification.estimates_power and not self.secondaries

    @property
    def rows(self) -> Integers:
        """A sample for each row of `data`."""
        return np.unique(self.groups, return_index=True)[1]

    @property
    def family(self) -> str:
        return "categorical" if self.samples.classes else self.specification.family

    @property
    def indicators(self) -> Floats:
        """Of classes: a column for each, with 1 in the rows of `data` that are of it."""
        return np.eye(len(self.samples.classes))[self.samples.values[self.rows].astype(np.int64)]

    def at_power(self, power: float) -> Self:
        return self._under(replace(self.transform, power=power))

    def power_family(self, power: float) -> tuple[Floats, float]:
        """The values under one Box-Cox λ, and the mean log Jacobian."""
        changed = self.at_power(power)
        return changed.data.values, float(np.log(changed.transform.slope(self.samples.values)).mean())

    @property
    def log_jacobian(self) -> float:
        if self.power is None:
            return 0.0
        return float(np.log(self.transform.slope(self.samples.values[self.rows][self.measured.sides == 0])).sum())

    def observations_of(self, other: Survey) -> tuple[Survey, Observations]:
        """Other samples under this trend and transform, without those that lack a covariate."""
        transform = self.transform.untapered
        require_transformable(other, None if transform.unit_slope else transform.power)
        other, values = with_covariates(self.specification.barriers.without_held(other), self.covariates)
        # What the fit chose must not stop it being scored on values that it holds impossible.
        least = (
            transform.lower
            if transform.power is None
            else max(transform.lower, 1e-9 * transform.pivot * (transform.power == 0))
        )
        data = observations_under(
            replace(other, values=other.values.clip(least, transform.upper)), self.trend, transform, values
        )
        data = over_areas(data, other, self.trend, self.covariates)
        attributes = self._attributes(data.design)
        return other, replace(data, design=self.widened(data.design), passes=None, attributes=attributes)

    def of_other_counts(self, other: Survey) -> "Problem":
        """With other counts in place of its own, under this trend."""
        other = usable_counts(other, self.specification)
        other, data = replace(self, transform=Transform(None, 0.0)).observations_of(other)
        rows = np.arange(len(data))
        return with_counts(replace(self, samples=other, data=data, groups=rows), rows)


def with_counts(problem: Problem, rows: Integers) -> Problem:
    samples = problem.samples
    asked = problem.specification
    ids = problem.data.location_ids
    sizes = sizes_of(samples, asked)[rows]
    points = problem.data.coordinates[np.unique(ids, return_index=True)[1]]
    counts = Counts(
        asked.family, samples.values[rows], sizes, problem.data.design, ids, points, problem.data.approximation
    )
    return replace(problem, transform=counts.link, data=first_data(counts), groups=ids[problem.groups], counts=counts)
