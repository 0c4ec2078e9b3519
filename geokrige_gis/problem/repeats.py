"""Samples that share a place. They are data, unless they are copies or the model has no noise."""

from dataclasses import replace
from functools import reduce

import numpy as np

from geokrige_gis.covariance.observations import Observations
from geokrige_gis.kriging.stability import average_repeats
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Integers, distinct_rows
from geokrige_gis.runtime.errors import counted, warn

_COARSE = 0.1
"""The chance that two replicates are rounded to one value, above which equal ones need not be copies."""


def with_repeats_merged(problem: Problem) -> Problem:
    data = problem.data
    # In the fixed order, repeats are next to each other.
    if reduce(np.logical_or, (np.diff(axis) != 0 for axis in data.coordinates.T)).all():
        return problem
    if problem.specification.formula.nugget == 0:
        merged, group = average_repeats(data)
        repeats = counted(len(data) - len(merged), "repeated sample")
        message = f"With nugget(0), samples at one place must agree, so {repeats} were averaged in."
    else:
        merged, group = _without_copies(data)
        rows = counted(len(data) - len(merged), "row")
        message = f"Some rows repeat another's place and value exactly, so {rows} count as copies, not as data."
        if _are_alike_by_rounding(problem, merged, group):
            return problem
    if len(merged) == len(data):
        return problem
    warn(message)
    return replace(problem, data=merged, groups=group[problem.groups])


def _without_copies(data: Observations) -> tuple[Observations, Integers]:
    """Also the row that stands for each."""
    keys = np.column_stack([data.location_ids, data.columns, data.error_variance, data.sides])
    which = distinct_rows(keys)[1]
    first = np.unique(which, return_index=True)[1]
    kept = np.sort(first)
    return data.take(kept), np.searchsorted(kept, first[which])


def _are_alike_by_rounding(problem: Problem, distinct: Observations, group: Integers) -> bool:
    """Whether the replicates that do differ are so close, beside the values' last digit, that as many would tie."""
    values = problem.samples.values[problem.rows]
    steps = np.abs(np.diff(values[np.unique(group, return_index=True)[1]]))[np.diff(distinct.location_ids) == 0]
    steps = steps[steps > 0]
    if not len(steps):
        return False
    chance = float(np.diff(np.unique(values)).min() / (2 * np.median(steps)))
    return chance >= _COARSE and len(values) - len(distinct) <= 4 * chance * len(steps) + 2
