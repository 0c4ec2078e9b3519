"""From samples and a specification to a problem, refusing what cannot be fitted."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from geokrige_gis.covariance.formula import Formula, rounded
from geokrige_gis.covariance.terms.response import Response
from geokrige_gis.io.covariates import CovariateSource, sorted_labels
from geokrige_gis.problem.approximations import approximation_for
from geokrige_gis.problem.areas import check_support, described, over_areas
from geokrige_gis.problem.count_columns import usable_counts
from geokrige_gis.problem.problem import Problem, with_counts
from geokrige_gis.problem.readings import observations_under, require_transformable, transform_of, with_covariates
from geokrige_gis.problem.repeats import with_repeats_merged
from geokrige_gis.response.covariate import Covariate
from geokrige_gis.response.transform import Transform
from geokrige_gis.response.trend import MOST_COEFFICIENTS, MOST_SHRUNK, RedundantCovariateError, Trend
from geokrige_gis.runtime.arrays import Floats, Integers, diagonal
from geokrige_gis.runtime.errors import InputError, ModelError, counted, listing, warn
from geokrige_gis.specification.coefficients import varying_coefficients
from geokrige_gis.specification.specification import Specification
from geokrige_gis.specification.supports import suited_to_areas
from geokrige_gis.survey.classes import warn_of_rare_classes
from geokrige_gis.survey.reading import read_secondary
from geokrige_gis.survey.survey import Survey

MOST_EFFECT_LEVELS = 500
MOST_INDICATORS = 30_000_000
_WIDEST_IN_RADII = 1e7
_MOST_CODES = 20
_MOST_PLAIN_CODES = 8


def build_problem(samples: Survey, specification: Specification) -> Problem:
    try:
        return _built(samples, specification)
    except RedundantCovariateError as found:
        if not specification.may_leave_out(found.name):
            raise
        warn(f"{found.reason}, so it is left out.")
        return build_problem(samples, specification.without(found.name))


def _built(samples: Survey, specification: Specification) -> Problem:
    if not specification.secondaries:
        check_support([samples], specification)
        return _build_one(samples, _for_constant_values(samples, specification))
    parts = [_build_one(samples, specification.of_variable(0))]
    for index, secondary in enumerate(specification.secondaries, 1):
        own = read_secondary(secondary.name, secondary.source, samples)
        if own.value in [part.samples.value for part in parts[secondary.source is not None :]]:
            raise InputError(f"'{own.value}' is named twice among --value and --secondary. Keep one.")
        asked = suited_to_areas(specification.of_variable(index), own, "--secondary-transform")
        require_transformable(own, secondary.power, "--secondary-transform")
        parts.append(_build_one(own, asked))
    check_support([part.samples for part in parts], specification)
    for other in parts[1:]:
        if parts[0].data.index.query(other.data.points)[0].min() > max(parts[0].data.diameter, other.data.diameter) / 2:
            raise InputError(
                f"The samples of '{other.samples.value}' lie far from those of '{samples.value}'. Check the CRS of "
                f"{other.samples.layer.name}."
            )
    owners = tuple(specification.owner_of(name)[0] for name in specification.random_effects)
    waiting = [iter(part.effect_labels) for part in parts]
    labels = tuple(next(waiting[owner]) for owner in owners)
    levels = tuple(map(len, labels))
    followed = _followed(specification, parts[0].trend)
    primary, *others = (replace(part, variable=index)._with_attributes(followed) for index, part in enumerate(parts))
    effects = specification.formula.effects or (None,) * len(labels)
    formula = replace(specification.formula, effects=effects, effect_levels=levels, effect_variables=owners)
    formula = replace(formula, covariates=primary.formula.covariates)
    whole: dict[str, Any] = {"specification": specification, "formula": formula, "effect_labels": labels}
    return replace(primary, **whole, secondaries=tuple(others)).arranged()


def _build_one(samples: Survey, specification: Specification) -> Problem:
    specification.barriers.require_suited_to(samples)
    samples = specification.barriers.without_held(samples)
    named = [(*covariate, False) for covariate in specification.covariates] + [
        (*factor, True) for factor in specification.factors
    ]
    sources = tuple(CovariateSource.open(*covariate, samples.layer, samples.space) for covariate in named)
    for source in sources:
        if source.raster is None and samples.layer.column(source.name).name == samples.value:
            raise InputError(f"'{source.name}' is the value being mapped, so it cannot be a covariate too.")
    if specification.family != "gaussian":
        samples = usable_counts(samples, specification)
    is_flexible = specification.formula.covariates is not None
    grouping = tuple(CovariateSource(name, True) for name in specification.random_effects)
    samples, values = with_covariates(samples, sources + grouping, len(sources) * is_flexible)
    values, memberships = values[: len(sources)], values[len(sources) :]
    _require_variation(samples, specification.formula)
    _require_local(samples, specification.formula)
    if samples.classes:
        warn_of_rare_classes(samples.value, samples.classes, samples.values)
    elif specification.family == "gaussian":
        _warn_of_codes(samples)
    labels = tuple(
        _effect_levels(name, membership)
        for name, membership in zip(specification.random_effects, memberships, strict=True)
    )
    indicators = _indicators(labels, memberships, len(samples))
    terms = tuple(described(source, samples, value) for source, value in zip(sources, values, strict=True))
    terms = tuple(replace(term, is_shrunk=is_flexible) for term in terms)
    response = specification.response
    # An average is linear in a covariate, and a varying coefficient multiplies the covariate as it is.
    may_level_off = any(term.levels is None for term in terms)
    may_level_off &= not (samples.areas or specification.varying_coefficients)
    if may_level_off and (specification.left_open or specification.chooses_power):
        response = replace(response, guarded=True)
    if not samples.areas:
        terms = tuple(map(partial(_with_range, is_flexible or (may_level_off and response.guarded)), terms, values))
    trend = Trend.around(samples.coordinates, specification.trend if specification.mean is None else None, terms)
    if len(trend.names) > (most := MOST_SHRUNK + len(trend.powers) if is_flexible else MOST_COEFFICIENTS):
        raise InputError(f"The trend has {len(trend.names)} coefficients; the limit is {most}. Merge categories.")
    if specification.chooses_bounds and min(samples.values.min(), specification.least_value) >= 0:
        response = replace(response, lower=0.0)
    transform = transform_of(samples, specification, response)
    _require_within(samples, transform)
    rows = _fixed_order(samples)
    trend = replace(trend, random_columns=indicators.shape[1])
    data = observations_under(samples, trend, transform, values)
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
    varying = tuple(replace(part, mean=float(problem.data.design[:, part.column].mean())) for part in varying)
    problem = replace(problem, response=response, varying_coefficients=varying)
    problem = problem._with_attributes(_followed(specification, trend))
    if specification.family != "gaussian":
        trend.require_estimable(problem.data.design)
        return with_counts(problem, rows)
    problem = _with_indicators(problem) if samples.classes else with_repeats_merged(problem)
    _require_distinct_effects(problem)
    if is_flexible:
        return _with_flexible_covariates(problem)
    trend.require_estimable(problem.data.design)
    return problem


def _with_indicators(problem: Problem) -> Problem:
    """The responses are the principal components of the classes' indicators."""
    if problem.formula.nugget == 0:
        raise ModelError("Classes need a nugget. Leave out nugget(0).")
    centred = problem.indicators - problem.indicators.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred)
    components = centred @ directions[:, variances > 1e-9 * variances[-1]]
    return replace(problem, data=replace(problem.data, values=components[:, -1].copy(), replicates=components[:, :-1]))


def _with_flexible_covariates(problem: Problem) -> Problem:
    """Shrinkage bears any covariates. Those that are constant or repeat others are left out all the same."""
    trend, design, term = problem.trend, problem.data.design, problem.formula.covariates
    assert term
    spare = [at for at, own in trend.numeric.items() if problem.specification.may_leave_out(own.name)]
    if len(spare) > len(np.unique(design[:, spare], axis=0)) / 2:
        spare = [at for at in spare if not np.ptp(design[:, at])]
    checked = replace(trend, covariates=tuple(trend.numeric[at] for at in spare))
    checked.require_estimable(design[:, [*range(len(trend.powers)), *spare]])
    count = len(trend.covariates)
    if len(term.weights) not in (0, count):
        raise ModelError(
            f"The formula has {counted(len(term.weights), 'weight')} for {counted(count, 'covariate')}. Give the "
            "covariates and factors that it was fitted with, or leave out the weights."
        )
    is_settled = term.weights or count == 1
    return problem.with_basis(np.array(term.weights or np.ones(count)), term.scale if is_settled else None)


def _with_range(levels_off: bool, term: Covariate, values: Floats) -> Covariate:
    if term.levels is not None:
        return term
    column = term.columns(values)
    return replace(term, sampled=(float(column.min()), float(column.max())), levels_off=levels_off)


def _followed(specification: Specification, trend: Trend) -> tuple[Covariate, ...]:
    return trend.covariates if any(part.covariate for part in specification.formula.varying) else ()


def _require_within(samples: Survey, transform: Transform) -> None:
    if (outside := (samples.values < transform.lower) | (samples.values > transform.upper)).any():
        row = int(np.argmax(outside))
        raise InputError(
            f"'{samples.value}' is outside its bounds, {transform.lower:g} to {transform.upper:g}, in "
            f"{counted(int(outside.sum()), 'row')}, first {samples.values[row]:g} at {samples.layer.place(row)}. "
            "Correct it, or give other --bounds."
        )


def _warn_of_codes(samples: Survey) -> None:
    """A few whole numbers that count up from one, or that a typed layer holds as text, are likely names of classes."""
    values = samples.values
    if len(values) < _MOST_CODES or (values[:_MOST_CODES] % 1).any():
        return
    codes = np.unique(values)
    is_text = not samples.layer.from_text and samples.layer.column(samples.value).dtype.kind in "OU"
    count_up = len(codes) <= _MOST_PLAIN_CODES and np.array_equal(codes, np.arange(1, len(codes) + 1))
    if 2 < len(codes) <= min(_MOST_CODES, len(values) / 4) and not (codes % 1).any() and (is_text or count_up):
        warn(
            f"'{samples.value}' holds only {listing(f'{code:g}' for code in codes)}{', as text' * is_text}. If those "
            "are codes of classes, a map of their average means nothing: add --family categorical."
        )


def _is_constant(samples: Survey) -> bool:
    return bool(np.ptp(samples.values) <= 1e-13 * np.abs(samples.values).max())


def _for_constant_values(samples: Survey, asked: Specification) -> Specification:
    if samples.axis or samples.classes or not (asked.regularised and len(samples) > 2 and _is_constant(samples)):
        return asked
    warn(
        f"'{samples.value}' is constant: all {len(samples):,} samples are {samples.values[0]:g}, so the map is too, "
        "and its standard error of zero says nothing of places that differ. Check the column."
    )
    # No noise at all would make the system singular.
    formula = Formula(rounded(1e-24 * (samples.values[0] ** 2 or 1.0)), ())
    settled: dict[str, Any] = dict.fromkeys(["regularised", "chooses_power", "chooses_bounds", "chooses_noise"], False)
    return replace(asked, formula=formula, power=None, response=Response(), random_effects=[], **settled)


def _require_variation(samples: Survey, formula: Formula) -> None:
    if len(samples) < 2:
        raise InputError(f"Too few samples: '{samples.value}' has only one usable value. Kriging needs several.")
    if _is_constant(samples) and (formula.terms or not formula.nugget):
        raise InputError(
            f"'{samples.value}' is constant: all {len(samples):,} samples are {samples.values[0]:g}, so there is "
            "nothing to map. Choose another column."
        )
    if not diagonal(samples.coordinates):
        raise InputError(f"All {len(samples):,} samples are at one place. Check the coordinates, and --x and --y.")


def _fixed_order(samples: Survey) -> Integers:
    """By y, x and value, so that shuffling the file changes nothing. Sorting by y alone is much the fastest."""
    x, y = samples.coordinates.T
    rows = np.argsort(y)
    gaps = np.diff(y[rows], prepend=-np.inf, append=np.inf)
    tied = (gaps[:-1] == 0) | (gaps[1:] == 0)
    among = np.sort(rows[tied])
    along = () if samples.spans is None else samples.spans[among].T[::-1]
    rows[tied] = among[np.lexsort((samples.values[among], *along, x[among], y[among]))]
    return rows


def _require_local(samples: Survey, formula: Formula) -> None:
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
    columns = [
        membership[:, None] == np.array(levels, object) for levels, membership in zip(labels, memberships, strict=True)
    ]
    return np.hstack([np.empty((count, 0)), *columns])


def _require_distinct_effects(problem: Problem) -> None:
    """An effect that the trend or another effect already spans has no variance to estimate."""
    edges = len(problem.trend.names) + np.cumsum([0, *problem.formula.effect_levels])
    blocks = np.split(problem.data.design, edges[:-1], axis=1)
    # Enough shrunk covariates would span anything.
    blocks[0] = np.delete(blocks[0], [at for at in problem.trend.numeric if at >= problem.trend.fixed], axis=1)
    names = ["the trend and factors", *(f"'{name}'" for name in problem.specification.random_effects)]
    for index, own in list(enumerate(blocks))[1:]:
        for other, name in zip(blocks[:index], names, strict=False):
            spanned = np.allclose(other @ np.linalg.lstsq(other, own)[0], own, atol=1e-6)
            if spanned and (other is blocks[0] or other.shape == own.shape):
                raise InputError(
                    f"The random effect {names[index]} groups the samples in the same way as {name}. Keep one."
                )
