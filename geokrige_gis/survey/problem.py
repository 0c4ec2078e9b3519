"""Samples and a specification, turned into the arrays of a linear model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from geokrige_gis.io.covariates import CovariateSource, coded
from geokrige_gis.kriging.stability import average_repeats
from geokrige_gis.models.observations import Observations
from geokrige_gis.models.transform import Transform
from geokrige_gis.models.trend import MOST_COEFFICIENTS, Trend
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.specification import Specification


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

    @property
    def rows(self) -> Integers:
        """A sample for each row of `data`."""
        return np.unique(self.groups, return_index=True)[1]

    def at_power(self, power: float) -> Self:
        transform = replace(self.transform, power=power)
        merged = np.bincount(self.groups, transform.forward(self.samples.values)) / np.bincount(self.groups)
        return replace(self, transform=transform, data=self.data.with_values(merged))

    def power_family(self, power: float) -> tuple[Floats, float]:
        """The values under one Box-Cox λ, and the mean log Jacobian."""
        return self.at_power(power).data.values, (power - 1) * float(np.log(self.samples.values).mean())

    @property
    def log_jacobian(self) -> float:
        return float(np.log(self.transform.slope(self.samples.values[self.rows])).sum())

    def observations_of(self, other: Samples) -> tuple[Samples, Observations]:
        """Other samples under this trend and transform, without those that lack a covariate."""
        require_transformable(other, self.transform.power)
        other, values = _with_covariates(other, self.covariates)
        return other, _observations(other, self.trend, self.transform, values)


def pose(samples: Samples, specification: Specification) -> Problem:
    named = [(*each, False) for each in specification.covariates] + [(*each, True) for each in specification.factors]
    sources = tuple(CovariateSource.open(*each, samples._layer, samples._space) for each in named)
    for source in sources:
        if source.raster is None and samples._layer.column(source.name).name == samples.value:
            raise InputError(f"'{source.name}' is the value being mapped, so it cannot be a covariate too.")
    samples, values = _with_covariates(samples, sources)
    _require_variation(samples)
    terms = tuple(source.described(each) for source, each in zip(sources, values, strict=True))
    trend = Trend.around(samples.coordinates, specification.trend if specification.mean is None else None, terms)
    if len(trend.names) > MOST_COEFFICIENTS:
        raise InputError(
            f"The trend has {len(trend.names)} coefficients; the limit is {MOST_COEFFICIENTS}. Merge categories."
        )
    transform = _transform(samples, specification)
    # One fixed order, so that shuffling the file changes nothing.
    rows = np.lexsort((samples.values, *samples.coordinates.T))
    data = _observations(samples, trend, transform, values).take(rows)
    problem = _merge_repeats(Problem(samples, specification, sources, trend, transform, data, np.argsort(rows)))
    trend.require_estimable(problem.data.design)
    return problem


def require_transformable(samples: Samples, power: float | None) -> None:
    if power is None:
        return
    negatives, zeros = int((samples.values < 0).sum()), int((samples.values == 0).sum())
    if negatives or zeros:
        found = [counted(count, noun) for count, noun in ((zeros, "zero"), (negatives, "negative value")) if count]
        first = samples._layer.place(int(np.argmax(samples.values <= 0)))
        raise InputError(
            f"A transform needs values above zero, but '{samples.value}' has {' and '.join(found)}, first at {first}. "
            "Replace them with a small value such as half the detection limit, add a constant, leave them out with "
            "--where, or use --transform none."
        )


def _require_variation(samples: Samples) -> None:
    if len(samples) < 2:
        raise InputError(f"Too few samples: '{samples.value}' has only one usable value. Kriging needs several.")
    if np.ptp(samples.values) <= 1e-13 * np.abs(samples.values).max():
        raise InputError(
            f"'{samples.value}' is constant: all {len(samples):,} samples are {samples.values[0]:g}, so there is "
            "nothing to map. Choose another column."
        )
    if not np.ptp(samples.coordinates, axis=0).any():
        raise InputError(f"All {len(samples):,} samples are at one place. Check the coordinates, and --x and --y.")


def _with_covariates(samples: Samples, sources: tuple[CovariateSource, ...]) -> tuple[Samples, list[Floats]]:
    values = [source.at_samples(samples._layer, samples.coordinates, samples._space) for source in sources]
    for index, source in enumerate(sources):
        missing = pd.isna(values[index])
        samples, values = (
            samples._without(missing, f"no value for '{source.name}'"),
            [each[~missing] for each in values],
        )
    return samples, values


def _transform(samples: Samples, specification: Specification) -> Transform:
    power, mean = specification.power, specification.mean
    require_transformable(samples, power)
    if specification.estimates_power:
        if samples.error_variance.any():
            raise InputError(
                "λ cannot be estimated together with --error-variance. Give it: --transform boxcox:LAMBDA."
            )
        power = 0.5
    ordered = np.sort(samples.values)
    if mean is None:
        return Transform(power, float(ordered.mean() if power is None else np.exp(np.log(ordered).mean())))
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
    errors = samples.error_variance * transform.slope(samples.values) ** 2
    design = trend.design(samples.coordinates, covariates)
    return Observations(samples.coordinates.copy(), transform.forward(samples.values), design, errors)


def _merge_repeats(problem: Problem) -> Problem:
    """Repeats are data, with two exceptions in which the likelihood would be singular."""
    merged, group = average_repeats(problem.data)
    extra, nugget = len(problem.data) - len(merged), problem.specification.formula.nugget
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
