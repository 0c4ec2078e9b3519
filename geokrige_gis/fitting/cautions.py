"""Warnings about a fit that the user should weigh before trusting the map."""

import numpy as np

from geokrige_gis.inference.selection import LEAST_FOR_ANISOTROPY, spans_a_plane
from geokrige_gis.runtime.errors import warn
from geokrige_gis.survey.problem import Problem

_FEW_SAMPLES = 30
_WILD_SHARE = 0.25


def warn_of_no_structure(problem: Problem, *, flat: bool) -> None:
    shape = "follows the trend alone" if len(problem.trend.names) > 1 else "is flat"
    warn(
        f"Nearby samples of '{problem.samples.value}' are {'no' if flat else 'hardly'} more alike than distant ones "
        f"({'a pure' if flat else 'almost a pure'} nugget), so the map "
        f"{shape if flat else 'may show little but noise'}. Any pattern is finer than the sampling, or hidden by noise "
        "or outliers."
    )


def warn_of_doubts(problem: Problem, *, converged: bool) -> None:
    data, samples = problem.data, problem.samples
    if not converged:
        warn("The fit did not converge, so the model may not be the best. Try a simpler --model, or a --transform.")
    if len(data) < _FEW_SAMPLES and problem.specification.method != "bayes":
        remedy = "" if problem.secondaries else " --method bayes allows for that."
        warn(f"With only {len(data)} samples the standard errors are likely too small.{remedy}")
    if len(data) >= LEAST_FOR_ANISOTROPY and not spans_a_plane(data.points):
        warn("The samples lie on one line. Away from it, the map assumes the same variation in every direction.")
    squares = (data.values - np.median(data.values)) ** 2
    worst, typical = int(np.argmax(squares)), float(np.quantile(squares, 0.9, method="lower"))
    if not problem.counts and squares[worst] > max(_WILD_SHARE * squares.sum(), 36 * typical):
        row = int(problem.rows[worst])
        warn(
            f"One outlier, {samples.values[row]:g} at {samples._layer.place(row)}, makes up "
            f"{squares[worst] / squares.sum():.0%} of the variance and distorts the model. Check it; leave it out with "
            "--where, or try --transform log."
        )
