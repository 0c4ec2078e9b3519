"""Samples' values and covariates, on the model's scale and as its design."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.spans import with_spans
from geokrige_gis.covariance.terms.response import Response
from geokrige_gis.io.covariates import CovariateSource, coded, from_rasters
from geokrige_gis.problem.areas import within_each
from geokrige_gis.response.transform import Transform
from geokrige_gis.response.trend import RedundantCovariateError, Trend
from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.runtime.errors import InputError, counted, listing, warn
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.tracks.treatments import labels_after_lag

_MOST_FILLED = 0.5
_AROUND = 6


def require_transformable(samples: Survey, power: float | None, option: str = "--transform") -> None:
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
            f"{samples.layer.place(int(np.argmax(faulty)))}. {remedy}, write half the detection limit, leave them "
            f"out with --where, or use {option} none."
        )


def with_covariates(samples: Survey, sources: tuple[CovariateSource, ...], filled: int = 0) -> tuple[Survey, list[Any]]:
    """A sample that lacks one of the first `filled` gets it from its neighbours; one that lacks another is dropped."""
    read = from_rasters(() if samples.areas else sources, samples.coordinates, samples.space)
    values = [_at_samples(source, samples, read) for source in sources]
    gaps = {source.name: pd.isna(own) for source, own in zip(sources[:filled], values, strict=False)}
    for index, (name, missing) in enumerate(gaps.items()):
        if missing.mean() > _MOST_FILLED:
            raise RedundantCovariateError(name, f"'{name}' is missing at {missing.mean():.0%} of the samples")
        values[index] = _filled(values[index], missing, samples.coordinates) if missing.any() else values[index]
    if lacking := [f"'{name}'" for name, missing in gaps.items() if missing.any()]:
        rows = np.any([*gaps.values()], axis=0)
        warn(
            f"No value of {listing(lacking, 4)} at {counted(int(rows.sum()), 'sample')}, first at "
            f"{samples.layer.place(int(rows.argmax()))}. Each is kept, with the value of the samples around it."
        )
    for index, source in enumerate(sources):
        missing = pd.isna(values[index])
        samples = samples.without(missing, f"no value for '{source.name}'")
        values = [own[~missing] for own in values] if missing.any() else values
    return samples, values


def _filled(values: Any, missing: Booleans, points: Floats) -> Any:
    """By inverse squared distances; a category is the nearest sample's."""
    known = values[~missing]
    distances, nearest = KDTree(points[~missing]).query(points[missing], range(1, min(_AROUND, len(known)) + 1))
    weights = np.maximum(distances, 1e-50) ** -2.0
    filled = values.copy()
    is_number = values.dtype.kind == "f"
    filled[missing] = np.average(known[nearest], axis=1, weights=weights) if is_number else known[nearest[:, 0]]
    return filled


def _at_samples(source: CovariateSource, samples: Survey, read: dict[str, Floats]) -> Any:
    if samples.areas and source.raster:
        return within_each(source, samples)
    cleaning, whole = samples.cleaning, samples.whole
    is_label = source.categorical and source.raster is None
    if is_label and cleaning and cleaning.lag and whole and whole.find(source.name) is not None:
        assert samples.rows is not None
        return labels_after_lag(cleaning, whole.labels(source.name), samples.rows, samples.values)
    return source.at_samples(samples.layer, read)


def transform_of(samples: Survey, specification: Specification, response: Response) -> Transform:
    require_transformable(samples, response.power)
    scale = (
        Transform(response.power, response.median, True)
        if response.power is not None
        else _named(samples, specification)
    )
    knee = float(samples.values.max()) if response.guarded and response.power is not None else math.inf
    return replace(scale, lower=response.lower, upper=response.upper, knee=knee)


def _named(samples: Survey, specification: Specification) -> Transform:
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


def observations_under(samples: Survey, trend: Trend, transform: Transform, values: list[Floats]) -> Observations:
    covariates = {term.name: coded(term, value) for term, value in zip(trend.covariates, values, strict=True)}
    readings = samples.values
    # A power transform holds every value above zero, so a zero stands for all that would lie below it.
    floor = transform.lower if not transform.power else max(transform.lower, 0.0)
    sides = (readings >= transform.upper).astype(np.int8) - (readings <= floor)
    if samples.sides is not None:
        sides = np.where(sides, sides, samples.sides)
    errors = samples.error_variance * transform.slope(np.where(sides, transform.pivot, readings)) ** 2
    design = trend.design(samples.coordinates, covariates)
    passes = None if samples.passes is None else np.add(samples.passes, (1 - samples.passes[:, 0].min(), 0))
    points = samples.coordinates.copy() if samples.spans is None else with_spans(samples.coordinates, samples.spans)
    return Observations(
        points,
        design,
        transform.forward(readings),
        errors,
        censoring=sides,
        passes=passes,
        shrunk=range(trend.fixed, trend.width),
    )
