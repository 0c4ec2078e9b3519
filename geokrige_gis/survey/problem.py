"""Samples and a specification, turned into the arrays of a linear model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from geokrige_gis.covariance.formula import Formula, rounded
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import with_spans
from geokrige_gis.covariance.treatment import Treatment
from geokrige_gis.inference.likelihood.laplace import first_data
from geokrige_gis.inference.reweighting import Reweighting
from geokrige_gis.io.covariates import CovariateSource, coded, sorted_labels
from geokrige_gis.io.tables.numbers import censored_sides
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.transform import Transform
from geokrige_gis.response.trend import MOST_COEFFICIENTS, Covariate, Trend
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, diagonal
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.solvers.stability import average_repeats
from geokrige_gis.survey.approximations import approximation_for
from geokrige_gis.survey.areas import check_support, described, over_areas, suited_to_areas, within_each
from geokrige_gis.survey.coefficients import VaryingCoefficient, varying_coefficients
from geokrige_gis.survey.count_columns import sizes_of, usable_counts
from geokrige_gis.survey.samples import Samples, read_secondary
from geokrige_gis.survey.specification import Specification
from geokrige_gis.survey.tracks.treatments import labels_after_lag

MOST_EFFECT_LEVELS = 500
MOST_INDICATORS = 30_000_000
_WIDEST_IN_RADII = 1e7
_HEAP = 0.025
"""Of the readings: enough for a 95% interval to reach the bound."""


@dataclass(frozen=True, eq=False)
class Problem:
    samples: Samples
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
    treatment: Treatment = field(default_factory=Treatment)
    observed: Observations | None = None
    """Once `data` holds stand-ins for censored or wild readings: the readings themselves."""
    log_correction: float = 0.0
    """From the log-likelihood of those stand-ins to that of the readings."""
    transform_gain: float | None = None
    """Where the scale was chosen: the share of the leave-one-out CRPS that it saves."""
    varying: tuple[VaryingCoefficient, ...] = ()
    """A `variable` above zero is then one of these."""
    followed: tuple[Covariate, ...] = ()
    """Where a varying covariance follows a covariate: all of the primary variable's, as it codes them."""

    @property
    def measured(self) -> Observations:
        return self.observed or self.data

    def reweighted(self, found: Reweighting) -> Self:
        return replace(self, data=found.data, observed=self.measured, log_correction=found.correction)

    @property
    def wild(self) -> Integers:
        """The rows of `data` that were weighted down, the least trusted first."""
        if self.observed is None:
            return np.empty(0, np.int64)
        extra = (self.data.error_variance - self.measured.error_variance) * (self.measured.sides == 0)
        return np.argsort(-extra, kind="stable")[: np.count_nonzero(extra)]

    @property
    def limit(self) -> float | None:
        """The bound or detection limit that most of a heap of readings lie at or below."""
        below = self.measured.sides < 0
        if below.sum() < (1 if self.samples._layer.style.censored == "model" else max(_HEAP * len(below), 2)):
            return None
        values, counts = np.unique(self.samples.values[self.rows][below], return_counts=True)
        return float(values[counts.argmax()])

    def on_scale(self, power: float | None) -> Self:
        """Under one of the automatic transforms."""
        values = self.samples.values
        median = rounded(float(np.median(values[values > values.min()] if values.min() == 0 else values)))
        treatment = replace(self.treatment, power=power, median=median)
        return replace(self, treatment=treatment)._under(_transform(self.samples, self.specification, treatment))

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
        designs = [each.widened(each.data.design) for each in self.variables]
        stack = Observations.stacked([each.data for each in self.variables], designs)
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
        if self.varying and self.variable:
            own = self.varying[self.variable - 1]
            design = np.zeros((len(points), self.data.design.shape[1]))
            design[:, own.column] = 1 / own.unit
            return Sites(points, design, variables=self.variable)
        design = self.trend.design(points, dict.fromkeys(self._terms, np.zeros(len(points))) | dict(covariates))
        for name in self._terms.keys() - covariates.keys():
            design[:, self._terms[name]] = self.data.design[:, self._terms[name]].mean(axis=0)
        # Where every covariate is at its mean, only the intercept's field is read.
        attributes = self._attributes(design) if covariates or not self.varying else None
        return Sites(points, self.widened(design), variables=self.variable, attributes=attributes)

    @cached_property
    def _terms(self) -> dict[str, list[int]]:
        """Each covariate's columns of the design."""
        return {each.name: [*map(self.trend.names.index, each.column_names)] for each in self.trend.covariates}

    def _attributes(self, design: Floats) -> Floats | None:
        if self.varying:
            return np.column_stack([(design[:, each.column] - each.mean) * each.unit for each in self.varying])
        if not self.followed:
            return None
        own = {each.name: each for each in self.trend.covariates if each.levels is None or not self.variable}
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
        }
        return [replace(self, variable=index + 1, **plain) for index in range(len(self.varying))]

    @property
    def field_names(self) -> list[str]:
        """Of the model's variables."""
        return [*(each.samples.value for each in self.variables), *(each.name for each in self.varying)]

    @property
    def alone(self) -> Self:
        """Without the other variables, and with constant coefficients."""
        if not (self.secondaries or self.varying):
            return replace(self, variable=0, columns=None)
        labels = tuple(compress(self.effect_labels, (each == 0 for each in self.formula.effect_variables)))
        own: dict[str, Any] = {
            "specification": self.specification.of_variable(0),
            "formula": self.formula.of_variable(0),
        }
        return replace(self, **own, effect_labels=labels, secondaries=(), columns=None, varying=())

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

    def at_power(self, power: float) -> Self:
        return self._under(replace(self.transform, power=power))

    def power_family(self, power: float) -> tuple[Floats, float]:
        """The values under one Box-Cox λ, and the mean log Jacobian."""
        changed = self.at_power(power)
        return changed.data.values, float(np.log(changed.transform.slope(self.samples.values)).mean())

    @property
    def log_jacobian(self) -> float:
        if self.transform.power is None:
            return 0.0
        return float(np.log(self.transform.slope(self.samples.values[self.rows][self.measured.sides == 0])).sum())

    def observations_of(self, other: Samples) -> tuple[Samples, Observations]:
        """Other samples under this trend and transform, without those that lack a covariate."""
        transform = self.transform
        require_transformable(other, None if transform.unit_slope else transform.power)
        other, values = _with_covariates(self.specification.barriers.without_held(other), self.covariates)
        # What the fit chose must not stop it being scored on values that it holds impossible.
        least = (
            transform.lower
            if transform.power is None
            else max(transform.lower, 1e-9 * transform.pivot * (transform.power == 0))
        )
        data = _observations(
            replace(other, values=other.values.clip(least, transform.upper)), self.trend, transform, values
        )
        data = over_areas(data, other, self.trend, self.covariates)
        attributes = self._attributes(data.design)
        return other, replace(data, design=self.widened(data.design), passes=None, attributes=attributes)

    def of_other_counts(self, other: Samples) -> "Problem":
        """With other counts in place of its own, under this trend."""
        other = usable_counts(other, self.specification)
        other, data = replace(self, transform=Transform(None, 0.0)).observations_of(other)
        rows = np.arange(len(data))
        return _with_counts(replace(self, samples=other, data=data, groups=rows), rows)


def pose(samples: Samples, specification: Specification) -> Problem:
    if not specification.secondaries:
        check_support([samples], specification)
        return _pose_one(samples, _for_constant_values(samples, specification))
    parts = [_pose_one(samples, specification.of_variable(0))]
    for index, each in enumerate(specification.secondaries, 1):
        own = read_secondary(each.name, each.source, samples)
        if own.value in [part.samples.value for part in parts[each.source is not None :]]:
            raise InputError(f"'{own.value}' is named twice among --value and --secondary. Keep one.")
        asked = suited_to_areas(specification.of_variable(index), own, "--secondary-transform")
        require_transformable(own, each.power, "--secondary-transform")
        parts.append(_pose_one(own, asked))
    check_support([each.samples for each in parts], specification)
    for other in parts[1:]:
        if parts[0].data.index.query(other.data.points)[0].min() > max(parts[0].data.diameter, other.data.diameter) / 2:
            raise InputError(
                f"The samples of '{other.samples.value}' lie far from those of '{samples.value}'. Check the CRS of "
                f"{other.samples._layer.name}."
            )
    # The design has each variable's trend in turn, then the random effects in the order that they were named.
    owners = tuple(specification.owner_of(name)[0] for name in specification.random_effects)
    waiting = [iter(each.effect_labels) for each in parts]
    labels = tuple(next(waiting[owner]) for owner in owners)
    levels = tuple(map(len, labels))
    columns = np.repeat([*range(len(parts)), *owners], [*(len(each.trend.names) for each in parts), *levels])
    followed = _followed(specification, parts[0].trend)
    primary, *others = (
        replace(each, variable=index, columns=columns == index)._with_attributes(followed)
        for index, each in enumerate(parts)
    )
    effects = specification.formula.effects or (None,) * len(labels)
    formula = replace(specification.formula, effects=effects, effect_levels=levels, effect_variables=owners)
    whole: dict[str, Any] = {"specification": specification, "formula": formula, "effect_labels": labels}
    return replace(primary, **whole, secondaries=tuple(others))


def _pose_one(samples: Samples, specification: Specification) -> Problem:
    specification.barriers.require_suited_to(samples)
    samples = specification.barriers.without_held(samples)
    named = [(*each, False) for each in specification.covariates] + [(*each, True) for each in specification.factors]
    sources = tuple(CovariateSource.open(*each, samples._layer, samples._space) for each in named)
    for source in sources:
        if source.raster is None and samples._layer.column(source.name).name == samples.value:
            raise InputError(f"'{source.name}' is the value being mapped, so it cannot be a covariate too.")
    if specification.family != "gaussian":
        samples = usable_counts(samples, specification)
    grouping = tuple(CovariateSource(name, True) for name in specification.random_effects)
    samples, values = _with_covariates(samples, sources + grouping)
    values, memberships = values[: len(sources)], values[len(sources) :]
    _require_variation(samples, specification.formula)
    _require_local(samples, specification.formula)
    labels = tuple(
        _effect_levels(name, each) for name, each in zip(specification.random_effects, memberships, strict=True)
    )
    indicators = _indicators(labels, memberships, len(samples))
    terms = tuple(described(source, samples, each) for source, each in zip(sources, values, strict=True))
    trend = Trend.around(samples.coordinates, specification.trend if specification.mean is None else None, terms)
    if len(trend.names) > MOST_COEFFICIENTS:
        raise InputError(
            f"The trend has {len(trend.names)} coefficients; the limit is {MOST_COEFFICIENTS}. Merge categories."
        )
    treatment = specification.treatment
    if specification.chooses_bounds and samples.values.min() >= 0:
        treatment = replace(treatment, lower=0.0)
    transform = _transform(samples, specification, treatment)
    _require_within(samples, transform)
    rows = _fixed_order(samples)
    trend = replace(trend, random_columns=indicators.shape[1])
    data = _observations(samples, trend, transform, values)
    if data.sides.all():
        raise InputError(f"Every value of '{samples.value}' is censored or on a bound. Use --bounds none, or --family.")
    data.design[:, len(trend.names) :] = indicators
    effects = specification.formula.effects or (None,) * len(labels)
    levels = tuple(map(len, labels))
    formula = replace(specification.formula, effects=effects, effect_levels=levels, effect_variables=(0,) * len(levels))
    data = over_areas(replace(data, approximation=approximation_for(data, specification)), samples, trend, sources)
    problem = Problem(
        samples, specification, sources, trend, transform, data.take(rows), np.argsort(rows), formula, labels
    )
    varying = varying_coefficients(specification, trend)
    varying = tuple(replace(each, mean=float(problem.data.design[:, each.column].mean())) for each in varying)
    problem = replace(problem, treatment=treatment, varying=varying)
    problem = problem._with_attributes(_followed(specification, trend))
    if specification.family != "gaussian":
        trend.require_estimable(problem.data.design)
        return _with_counts(problem, rows)
    problem = _merge_repeats(problem)
    _require_distinct_effects(problem)
    trend.require_estimable(problem.data.design)
    return problem


def _followed(specification: Specification, trend: Trend) -> tuple[Covariate, ...]:
    return trend.covariates if any(each.covariate for each in specification.formula.varying) else ()


def _with_counts(problem: Problem, rows: Integers) -> Problem:
    samples = problem.samples
    asked = problem.specification
    ids = problem.data.location_ids
    sizes = sizes_of(samples, asked)[rows]
    points = problem.data.points[np.unique(ids, return_index=True)[1]]
    counts = Counts(
        asked.family, samples.values[rows], sizes, problem.data.design, ids, points, problem.data.approximation
    )
    return replace(problem, transform=counts.link, data=first_data(counts), groups=ids[problem.groups], counts=counts)


def require_transformable(samples: Samples, power: float | None, option: str = "--transform") -> None:
    """A power above zero bears zeros. One that is still to be estimated by likelihood does not."""
    if power is None:
        return
    faulty = samples.values < 0 if power > 0 else samples.values <= 0
    counts = {"zero": int((faulty & (samples.values == 0)).sum()), "negative value": int((samples.values < 0).sum())}
    if faulty.any():
        found = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
        remedy = "Add a constant" if counts["negative value"] else f"Use {option} auto or sqrt"
        raise InputError(
            f"This transform needs values above zero, but '{samples.value}' has {found}, first at "
            f"{samples._layer.place(int(np.argmax(faulty)))}. {remedy}, write half the detection limit, leave them "
            f"out with --where, or use {option} none."
        )


def _require_within(samples: Samples, transform: Transform) -> None:
    if (outside := (samples.values < transform.lower) | (samples.values > transform.upper)).any():
        row = int(np.argmax(outside))
        raise InputError(
            f"'{samples.value}' is outside its bounds, {transform.lower:g} to {transform.upper:g}, in "
            f"{counted(int(outside.sum()), 'row')}, first {samples.values[row]:g} at {samples._layer.place(row)}. "
            "Correct it, or give other --bounds."
        )


def _is_constant(samples: Samples) -> bool:
    return bool(np.ptp(samples.values) <= 1e-13 * np.abs(samples.values).max())


def _for_constant_values(samples: Samples, asked: Specification) -> Specification:
    if samples._axis or not (asked.careful and len(samples) > 2 and _is_constant(samples)):
        return asked
    warn(
        f"'{samples.value}' is constant: all {len(samples):,} samples are {samples.values[0]:g}, so the map is too, "
        "and its standard error of zero says nothing of places that differ. Check the column."
    )
    # No noise at all would make the system singular.
    formula = Formula(rounded(1e-24 * (samples.values[0] ** 2 or 1.0)), ())
    settled: dict[str, Any] = dict.fromkeys(["careful", "chooses_power", "chooses_bounds", "chooses_noise"], False)
    return replace(asked, formula=formula, power=None, treatment=Treatment(), random_effects=[], **settled)


def _require_variation(samples: Samples, formula: Formula) -> None:
    if len(samples) < 2:
        raise InputError(f"Too few samples: '{samples.value}' has only one usable value. Kriging needs several.")
    if _is_constant(samples) and (formula.terms or not formula.nugget):
        raise InputError(
            f"'{samples.value}' is constant: all {len(samples):,} samples are {samples.values[0]:g}, so there is "
            "nothing to map. Choose another column."
        )
    if not diagonal(samples.coordinates):
        raise InputError(f"All {len(samples):,} samples are at one place. Check the coordinates, and --x and --y.")


def _fixed_order(samples: Samples) -> Integers:
    """By y, x and value, so that shuffling the file changes nothing. Sorting by y alone is much the fastest."""
    x, y = samples.coordinates.T
    rows = np.argsort(y)
    gaps = np.diff(y[rows], prepend=-np.inf, append=np.inf)
    tied = (gaps[:-1] == 0) | (gaps[1:] == 0)
    among = np.sort(rows[tied])
    along = () if samples._spans is None else samples._spans[among].T[::-1]
    rows[tied] = among[np.lexsort((samples.values[among], *along, x[among], y[among]))]
    return rows


def _require_local(samples: Samples, formula: Formula) -> None:
    diameter = diagonal(samples.coordinates)
    for term in formula.terms:
        if term.given.get("radius", diameter) < diameter / _WIDEST_IN_RADII:
            raise InputError(
                f"The radius of {term.family_name} must be at least {diameter / _WIDEST_IN_RADII:.2g} for this survey."
            )


def _effect_levels(name: str, memberships: Any) -> list[str]:
    levels = sorted_labels(memberships)
    if len(levels) < 2:
        raise InputError(f"The random effect '{name}' is '{levels[0]}' at every sample. Leave it out.")
    if len(levels) > len(memberships) - 2:
        raise InputError(f"Nearly every sample has its own '{name}', so that effect is just the nugget. Leave it out.")
    return levels


def _indicators(labels: tuple[list[str], ...], memberships: list[Any], count: int) -> Floats:
    width = sum(map(len, labels))
    if width > MOST_EFFECT_LEVELS or width * count > MOST_INDICATORS:
        most = min(MOST_EFFECT_LEVELS, MOST_INDICATORS // count)
        raise InputError(f"The random effects have {width:,} levels; the limit for this survey is {most}. Merge some.")
    columns = [each[:, None] == np.array(levels, object) for levels, each in zip(labels, memberships, strict=True)]
    return np.hstack([np.empty((count, 0)), *columns])


def _require_distinct_effects(problem: Problem) -> None:
    """An effect that the trend or another effect already spans has no variance to estimate."""
    edges = len(problem.trend.names) + np.cumsum([0, *problem.formula.effect_levels])
    blocks = np.split(problem.data.design, edges[:-1], axis=1)
    names = ["the trend and factors", *(f"'{name}'" for name in problem.specification.random_effects)]
    for index, own in list(enumerate(blocks))[1:]:
        for other, name in zip(blocks[:index], names, strict=False):
            spanned = np.allclose(other @ np.linalg.lstsq(other, own)[0], own, atol=1e-6)
            if spanned and (other is blocks[0] or other.shape == own.shape):
                raise InputError(
                    f"The random effect {names[index]} groups the samples in the same way as {name}. Keep one."
                )


def _with_covariates(samples: Samples, sources: tuple[CovariateSource, ...]) -> tuple[Samples, list[Floats]]:
    values = [_at_samples(source, samples) for source in sources]
    for index, source in enumerate(sources):
        missing = pd.isna(values[index])
        samples = samples._without(missing, f"no value for '{source.name}'")
        values = [each[~missing] for each in values]
    return samples, values


def _at_samples(source: CovariateSource, samples: Samples) -> Any:
    if samples._areas and source.raster:
        return within_each(source, samples)
    cleaning, whole = samples._cleaning, samples._whole
    is_label = source.categorical and source.raster is None
    if is_label and cleaning and cleaning.lag and whole and whole.find(source.name) is not None:
        assert samples._rows is not None
        return labels_after_lag(cleaning, whole.labels(source.name), samples._rows, samples.values)
    return source.at_samples(samples._layer, samples.coordinates, samples._space)


def _transform(samples: Samples, specification: Specification, treatment: Treatment) -> Transform:
    require_transformable(samples, treatment.power)
    scale = (
        Transform(treatment.power, treatment.median, True)
        if treatment.power is not None
        else _named(samples, specification)
    )
    return replace(scale, lower=treatment.lower, upper=treatment.upper)


def _named(samples: Samples, specification: Specification) -> Transform:
    power = specification.power
    mean = specification.mean
    require_transformable(samples, power)
    if specification.estimates_power:
        if samples.error_variance.any():
            raise InputError(
                "λ cannot be estimated together with --error-variance. Give it: --transform boxcox:LAMBDA."
            )
        power = 0.5
    ordered = np.sort(samples.values)
    if mean is None:
        return Transform(power, float(ordered.mean() if power is None else np.exp(np.log(ordered[ordered > 0]).mean())))
    # With the pivot at the known mean, the values need no design.
    pivot = float(mean if power is None else Transform(power, 1.0).backward(np.array(float(mean))))
    if power is not None and not ordered[0] / 1e6 < pivot < ordered[-1] * 1e6:
        typical = Transform(power, float(np.median(ordered))).level
        raise InputError(
            f"Under a transform --mean is on the transformed scale, where these values are near {typical:.3g}."
        )
    return Transform(power, pivot)


def _observations(samples: Samples, trend: Trend, transform: Transform, values: list[Floats]) -> Observations:
    covariates = {term.name: coded(term, each) for term, each in zip(trend.covariates, values, strict=True)}
    readings = samples.values
    # A power transform holds every value above zero, so a zero stands for all that would lie below it.
    floor = transform.lower if not transform.power else max(transform.lower, 0.0)
    sides = (readings >= transform.upper).astype(np.int8) - (readings <= floor)
    if samples._layer.style.censored == "model":
        sides = np.where(sides, sides, censored_sides(samples._layer.column(samples.value)))
    errors = samples.error_variance * transform.slope(np.where(sides, transform.pivot, readings)) ** 2
    design = trend.design(samples.coordinates, covariates)
    passes = None if samples._passes is None else np.add(samples._passes, (1 - samples._passes[:, 0].min(), 0))
    points = samples.coordinates.copy() if samples._spans is None else with_spans(samples.coordinates, samples._spans)
    return Observations(points, design, transform.forward(readings), errors, censoring=sides, passes=passes)


def _merge_repeats(problem: Problem) -> Problem:
    """Repeats are data, with two exceptions in which the likelihood would be singular."""
    # In the fixed order, repeats are next to each other.
    if reduce(np.logical_or, (np.diff(each) != 0 for each in problem.data.coordinates.T)).all():
        return problem
    merged, group = average_repeats(problem.data)
    extra = len(problem.data) - len(merged)
    nugget = problem.specification.formula.nugget
    copies = np.allclose(merged.columns[group], problem.data.columns, rtol=1e-12, atol=0)
    if extra and nugget == 0:
        warn(
            f"With nugget(0), samples at one place must agree, so {counted(extra, 'repeated sample')} were averaged in."
        )
    elif extra and copies and nugget is None:
        warn(
            f"Every repeated location has the very same value, so {counted(extra, 'row')} count as copies, not as data."
        )
    else:
        return problem
    return replace(problem, data=merged, groups=group[problem.groups])
