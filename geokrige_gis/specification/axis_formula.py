"""The formula of a survey in time or depth: its usual terms, and the numbers that are never estimated."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.formula import Term, rounded
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import Spacing, ends_of, with_spans
from geokrige_gis.covariance.terms.axes import METRIC, SEASON, parse_product
from geokrige_gis.covariance.terms.families import OWN_PLACE
from geokrige_gis.inference.selection_along_axes import usual_terms
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, ModelError, warn
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.survey import Survey

MOST_SAMPLES = 500_000
YEAR = 365.25
_THINNEST = 0.01
"""Of the usual horizon. It stands for a point, and differences of so thin a slice still keep their digits."""
_LEAST_CYCLES = 1.5
_LEAST_READINGS_IN_A_CYCLE = 1.5
"""Campaigns in spring and autumn show a season, and yearly ones do not."""


def with_axes(asked: Specification, samples: Survey) -> Specification:
    """A bare family stands for the usual sum, with that family in space."""
    terms = list(asked.formula.terms)
    _require_axes(terms, list(samples.axes))
    if samples.spans is None:
        return asked
    sites = Sites.at(with_spans(samples.coordinates, samples.spans))
    ends = {axis: ends_of(sites, axis) for axis in samples.axes}
    for axis, own in ends.items():
        if len(samples) > MOST_SAMPLES:
            raise InputError(
                f"--{axis} takes at most {MOST_SAMPLES:,} samples, not {len(samples):,}. Average them, or keep a part "
                "with --where."
            )
        if np.ptp(own, axis=0).max() == 0:
            raise InputError(f"Every sample has the same {axis}. Leave out --{axis}.")
    for term in (term for term in terms if not term.needs_an_axis):
        # Refuses the families and parameters that a product cannot have.
        parse_product([(term.family_name, list(term.given.items()))])
    if terms == [Term(term.family_name, {}) for term in terms[:1] if not term.needs_an_axis] and terms:
        terms = usual_terms(terms[0].family_name, {axis: Spacing.of(sites, axis) for axis in ends})
    terms = [_completed(term, ends, samples) for term in terms]
    for axis in ends.keys() - {part.axis for term in terms for part in term.along}:
        warn(f"The model does not change with {axis}, so nor do its maps. Add a term such as {axis}_matern.")
    formula = replace(asked.formula, terms=tuple(terms))
    chooses_varying = asked.chooses_varying and bool(asked.vary)
    return replace(asked, formula=formula, chooses_noise=False, chooses_varying=chooses_varying)


def periods_to_try(samples: Survey, spacing: Spacing) -> tuple[float, ...]:
    """The year and the day, where the survey covers them and is frequent enough."""
    periods = (YEAR, 1.0) if samples.axis and samples.axis.is_dated else ()
    shortest = _LEAST_READINGS_IN_A_CYCLE * spacing.step
    return tuple(period for period in periods if shortest <= period <= spacing.extent / _LEAST_CYCLES)


def _require_axes(terms: list[Term], axes: list[str]) -> None:
    named = [part.axis for term in terms for part in term.along] + ["depth" for term in terms if term.fades]
    missing = next((axis for axis in named if axis and axis not in axes), "")
    if missing and axes:
        raise ModelError(f"The model has terms in {missing}, so it cannot go with --{axes[0]} alone. Add --{missing}.")
    if not axes and any(term.needs_an_axis for term in terms):
        option = f"--{missing}" if missing else "--time or --depth"
        raise ModelError(f"The model has terms in {missing or 'time or depth'}. Add {option}, or leave them out.")


def _completed(term: Term, ends: dict[str, Floats], samples: Survey) -> Term:
    along = []
    for part in term.along:
        axis = part.axis or next(iter(ends))
        thicknesses = np.diff(ends[axis])[:, 0]
        thinnest = _THINNEST * float(np.median(thicknesses[thicknesses > 0])) if thicknesses.any() else 0.0
        if thinnest and part.kind == METRIC:
            raise ModelError(
                "A metric term needs point depths. For horizons write a product: matern * depth_exponential."
            )
        if part.kind == SEASON and "period" not in term.given:
            if not samples.axes[axis].is_dated:
                raise ModelError(
                    "These times are plain numbers, so a season needs its period, as in season(period=12)."
                )
            term = term.giving({"period": YEAR})
        along.append(replace(part, axis=axis, thinnest=thinnest))
    if term.fades and "half_depth" not in term.given:
        usual = float(np.median(np.abs(ends["depth"].mean(axis=1)))) or float(np.abs(ends["depth"]).max())
        term = term.giving({"half_depth": rounded(usual)})
    name = OWN_PLACE[[*ends][-1]] if term.family_name in OWN_PLACE.values() else term.family_name
    return replace(term, family_name=name, along=tuple(along))
