"""Samples that cannot be fitted, and warnings about a fit that the user should weigh before trusting the map."""

import numpy as np

from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.inference.selection import LEAST_FOR_ANISOTROPY, spans_a_plane
from geokrige_gis.kriging.engine import Engine, Field
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.errors import InputError, counted, listing, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.tracks.steps import lasting_step

_FEW_SAMPLES = 30
_WILD_SHARE = 0.25
_SPARE_SAMPLES = 3
_NODES_PER_RANGE = 4
"""With fewer, the variance of a polygon's average errs by several per cent."""
_LEAST_OF_A_VARIABLE = 8
_LEAST_STEP = 0.04
_MOST_SHIFT = 0.05
"""Of the samples' standard deviation."""


def require_enough(problem: Problem, parameters: int) -> None:
    if not parameters:
        return
    for variable in problem.variables:
        data = variable.data
        places = len(data.gaps)
        spare = parameters // len(problem.variables) + _SPARE_SAMPLES
        needed = max(spare, _LEAST_OF_A_VARIABLE * bool(problem.secondaries)) + variable.trend.fixed
        if problem.secondaries and places < needed:
            raise InputError(
                f"Too few samples: '{variable.samples.value}' is known at {places} places, and this model needs "
                f"at least {needed}. Collect more, or give a complete --model."
            )
        if len(data) < needed or places < min(spare, 4):
            raise InputError(
                f"Too few samples: {len(data)} at {counted(places, 'place')} cannot fit this model, which needs at "
                f"least {needed} (and 50 or more to do it well). Collect more, or give a complete --model such as "
                "'nugget(0.1) + exponential(variance=1, scale=200)'."
            )
        if data.residual_variance <= 1e-20 * np.mean(data.values**2):
            raise InputError(
                f"The trend explains '{variable.samples.value}' exactly, leaving nothing to krige. Drop a term."
            )
    if problem.specification.anisotropy == "on" and not spans_a_plane(problem.stack.points):
        raise InputError("The samples lie on one line, so anisotropy cannot be estimated. Use --anisotropy off.")


def warn_of_no_structure(problem: Problem, *, flat: bool) -> None:
    shape = "follows the trend alone" if len(problem.trend.names) > 1 else "is flat"
    warn(
        f"Nearby samples of '{problem.samples.value}' are {'no' if flat else 'hardly'} more alike than distant ones "
        f"({'a pure' if flat else 'almost a pure'} nugget), so the map "
        f"{shape if flat else 'may show little but noise'}. Any pattern is finer than the sampling, or hidden by noise "
        "or outliers."
    )


def warn_of_wild_readings(problem: Problem) -> None:
    if not len(problem.wild):
        return
    wild = problem.rows[problem.wild]
    samples = problem.samples
    worst = f"{samples.values[wild[0]]:g} at {samples.layer.place(int(wild[0]))}"
    if problem.response.robust:
        which = f"One outlier, {worst}, was" if len(wild) == 1 else f"{len(wild):,} outliers, the worst {worst}, were"
        warn(f"{which} weighted down, since no neighbours bear that out. --noise gaussian trusts every reading.")
        return
    others = listing(samples.layer.row_numbers[wild[1:]], 5)
    which = f"One outlier, {worst}, is"
    if len(wild) > 1:
        which = f"{len(wild):,} outliers, the worst {worst} (also {others}), are"
    warn(
        f"{which} far from all neighbours, and kept in the map and in totals. If that is a mistake in the data, "
        "correct it, or add --noise robust."
    )


def warn_of_a_step(problem: Problem) -> None:
    if step := step_between_passes(problem):
        warn(
            f"{step} The map takes that step for the field's own. If it is the calibration of two machines or days, "
            "give the column that tells them apart as --random-effect."
        )


def step_between_passes(problem: Problem) -> str | None:
    """As a sentence."""
    samples = problem.samples
    if not (route := samples.cleaning and samples.cleaning.route):
        return None
    residuals, values = np.full((2, len(route.passes)), np.nan)
    readings = route.reading[samples.rows]
    residuals[readings] = problem.measured.residuals[problem.groups]
    values[readings] = samples.values
    if (sides := lasting_step(route.passes, residuals)) is None:
        return None
    high, low = (float(np.median(values[side])) for side in sides)
    if high - low < _LEAST_STEP * abs(low):
        return None
    numbers = [route.passes.number[side[0]] + 1 for side in sides]
    size = f"{high / low - 1:.0%}" if low > 0 else f"{high - low:.3g}"
    return f"A block of passes reads {size} higher than the next, where pass {numbers[0]} meets pass {numbers[1]}."


def require_averages_to_come_back(field: Field, workers: Workers) -> None:
    """Points vary far more than averages do, and cutting them off at a bound moves every mean."""
    own = field.own
    if not (own.areas and field.transform.is_bounded):
        return
    centres = Sites(own.coordinates, own.design)
    found = Engine(field, Neighbourhood(), "include", workers).points(centres)
    shift = np.abs(found.moments()[0] - found.latent.mean - field.transform.level).mean()
    if shift > _MOST_SHIFT * own.values.std():
        raise InputError(
            f"These samples are averages over polygons, and --bounds would move the map's averages away from them, by "
            f"about {shift:.2g}. Leave out --bounds, or use --sample-support point."
        )


def warn_of_coarse_areas(problem: Problem, model: Model) -> None:
    if not (areas := problem.stack.areas):
        return
    spacing = float(np.median([area.spacing for area in areas.members[areas.rows]]))
    shortest = min(
        ((structure.practical_range or np.inf) * structure.ratio for structure in model.structures), default=0.0
    )
    if shortest < _NODES_PER_RANGE * spacing:
        warn(
            "Averages say little of a pattern much finer than their polygons, so standard errors at points may be far "
            "too small under this model. Point samples would settle them."
        )


def _takes_a_log(problem: Problem) -> bool:
    asked = problem.specification
    is_given = asked.formula.gives_a_variance or asked.formula.matrices or asked.mean is not None or asked.chooses_power
    return problem.power is None and bool(problem.samples.values.min() > 0) and not (is_given or problem.data.areas)


def warn_of_doubts(problem: Problem, *, converged: bool) -> None:
    data = problem.data
    samples = problem.samples
    if not converged:
        warn("The fit did not converge, so the model may not be the best. Try a simpler --model.")
    if len(data) < _FEW_SAMPLES and problem.specification.regularised:
        warn(f"With only {len(data)} samples the model is poorly known. The standard errors allow for that, roughly.")
    elif len(data) < _FEW_SAMPLES and problem.specification.method != "bayes":
        warn(f"With only {len(data)} samples the standard errors are likely too small. --method bayes allows for that.")
    if len(data) >= LEAST_FOR_ANISOTROPY and not spans_a_plane(data.points):
        warn("The samples lie on one line. Away from it, the map assumes the same variation in every direction.")
    squares = (data.values - np.median(data.values)) ** 2
    worst = int(np.argmax(squares))
    typical = float(np.quantile(squares, 0.9, method="lower"))
    is_plain = not (problem.counts or problem.observed or samples.classes)
    if is_plain and squares[worst] > max(_WILD_SHARE * squares.sum(), 36 * typical):
        row = int(problem.rows[worst])
        warn(
            f"One outlier, {samples.values[row]:g} at {samples.layer.place(row)}, makes up "
            f"{squares[worst] / squares.sum():.0%} of the variance and distorts the model. Check it, and correct "
            f"it if it is a mistake.{' If it is real, try --transform log.' * _takes_a_log(problem)}"
        )
