"""The formula of a survey in time or depth, and what cannot go with one."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import Spacing, with_spans
from geokrige_gis.covariance.terms.products import SEASON, Product, Products, plain_product
from geokrige_gis.inference.axis.choosing import usual_terms
from geokrige_gis.options import several
from geokrige_gis.runtime.errors import InputError, ModelError, listing, warn
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.specification import Specification

MOST_SAMPLES = 500_000
YEAR = 365.25
_THINNEST = 0.01
"""Of the usual horizon. It stands for a point, and differences of so thin a slice still keep their digits."""
_LEAST_CYCLES = 1.5
_LEAST_READINGS_IN_A_CYCLE = 1.5
"""Campaigns in spring and autumn show a season, and yearly ones do not."""


def with_axis(asked: Specification, samples: Samples) -> Specification:
    """Every structure becomes a product. A bare family stands for the usual sum, with that family in space."""
    axis, spans = samples._axis, samples._spans
    formula = asked.formula
    written = formula.products or Products("", ())
    if axis is None or spans is None:
        if formula.products:
            option = f"--{written.axis}" if written.axis else "--time or --depth"
            raise ModelError(
                f"The model has terms in {written.axis or 'time or depth'}. Add {option}, or leave them out."
            )
        return asked
    if written.axis not in ("", axis.name):
        raise ModelError(f"The model has terms in {written.axis}, so it cannot go with --{axis.name}.")
    _require_suitable(asked, samples, f"--{axis.name}")
    terms = [plain_product(each.family_name, each.given) for each in formula.terms] + list(written.terms)
    half_depth = rounded(float(np.median(np.abs(spans.mean(axis=1))))) or rounded(float(np.abs(spans).max()))
    if np.ptp(spans, axis=0).max() == 0:
        raise InputError(f"Every sample has the same {axis.name}. Leave out --{axis.name}.")
    if len(terms) == 1 and not written.terms and not terms[0].values:
        revisits = Spacing.of(Sites.at(with_spans(samples.coordinates, spans))).revisits
        terms = usual_terms(axis.name, terms[0].place, half_depth, revisits=revisits)
    elif not any(each.along for each in terms):
        warn(f"The model does not change with {axis.name}, so nor do its maps. Add a term such as {axis.name}_matern.")
    thicknesses = np.diff(spans)[:, 0]
    thinnest = _THINNEST * float(np.median(thicknesses[thicknesses > 0])) if thicknesses.any() else 0.0
    products = Products(axis.name, tuple(_completed(each, half_depth, axis.is_dated) for each in terms), thinnest)
    if thinnest and products.has_metric:
        raise ModelError("A metric term needs point depths. For horizons write a product: matern * depth_exponential.")
    if asked.anisotropy == "off" and any(each.values.get("ratio", 1) < 1 for each in terms):
        raise ModelError("--anisotropy off contradicts the azimuth or ratio in the formula. Leave out one of them.")
    formula = replace(formula, terms=(), products=products)
    return replace(asked, formula=formula, chooses_noise=False, chooses_varying=False)


def periods_to_try(samples: Samples, spacing: Spacing) -> tuple[float, ...]:
    """The year and the day, where the survey covers them and is frequent enough."""
    periods = (YEAR, 1.0) if samples._axis and samples._axis.is_dated else ()
    shortest = _LEAST_READINGS_IN_A_CYCLE * spacing.step
    return tuple(each for each in periods if shortest <= each <= spacing.extent / _LEAST_CYCLES)


def _completed(term: Product, half_depth: float, is_dated: bool) -> Product:
    """With the numbers that are never estimated."""
    if term.along == SEASON and "period" not in term.values:
        if not is_dated:
            raise ModelError("These times are plain numbers, so a season needs its period, as in season(period=12).")
        return term.with_values({"period": YEAR})
    return term.with_values({"half_depth": half_depth}) if term.fades and "half_depth" not in term.values else term


def _require_suitable(asked: Specification, samples: Samples, option: str) -> None:
    formula = asked.formula
    clashes = {
        "--secondary": bool(asked.secondaries or formula.matrices),
        f"--family {asked.family}": asked.family != "gaussian",
        f"--method {asked.method}": asked.method in ("wls", "bayes"),
        "--bootstrap": bool(asked.bootstrap),
        "--noise robust": asked.treatment.robust,
        "the term extremes": asked.treatment.extremes,
        "--vary": bool(formula.varying) or "auto" in several(asked.options.get("vary")),
        "--varying-coefficient": bool(asked.varying_coefficients),
        "--sample-support area": samples._options.get("sample_support") == "area",
        "--barriers": bool(asked.barriers),
        f"--approximation {asked.approximation}": asked.approximation in ("low-rank", "markov") and not asked.barriers,
    }
    if found := [name for name, clash in clashes.items() if clash]:
        raise InputError(f"{option} cannot go with {listing(found)}. Leave one of them out.")
    if len(samples) > MOST_SAMPLES:
        raise InputError(
            f"{option} takes at most {MOST_SAMPLES:,} samples, not {len(samples):,}. Average them, or keep a part "
            "with --where."
        )
