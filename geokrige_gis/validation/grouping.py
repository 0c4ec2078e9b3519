"""Which samples validation leaves out together: a station, a core or a pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from geokrige_gis.covariance.spans import places_of
from geokrige_gis.inference.groups import has_closed_form, spread_folds
from geokrige_gis.inference.validation import random_folds
from geokrige_gis.options import SchemeOptions
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Integers
from geokrige_gis.runtime.errors import InputError, counted, warn

_AFFORDABLE = 50_000
"""Folds times samples: each fold sets up the whole survey again, and this takes some seconds."""
_FEWEST_FOLDS = 4
"""Each pass then keeps three on either side."""
_MOST_FOLDS = 50


@dataclass(frozen=True, eq=False)
class Groups:
    column: str | None
    """None for those that the survey has of itself."""
    labels: Integers
    """For each row of the data, from 0."""
    noun: str = "passes"

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def folds(self, problem: Problem, options: SchemeOptions, seed: int) -> tuple[Integers, str]:
        """Each row's fold, and the scheme in words."""
        name = f"{self.count:,} {self.noun}" if self.column is None else f"{self.count:,} groups of '{self.column}'"
        if asked := options.get("folds"):
            if asked > self.count:
                raise InputError(f"--folds {asked} is more than the {name}. Give fewer, or leave it out.")
            return random_folds(self.count, asked, seed)[self.labels], f"{name}, in {asked} random folds"
        size = len(problem.stack)
        most = min(max(_AFFORDABLE // size, _FEWEST_FOLDS), _MOST_FOLDS)
        if self.count <= most or has_closed_form(BandRequest.of(options).neighbourhood, problem.stack):
            return self.labels, f"each of {name} left out in turn"
        folds = spread_folds(problem.data.points, self.labels, most)
        return folds, f"{name} left out whole, in {most} folds that keep neighbours apart"


def groups_of(problem: Problem, options: SchemeOptions) -> Groups | None:
    """None where samples are not left out by group."""
    samples = problem.samples
    wanted = options.get("group_by")
    if wanted is None:
        if any(options.get(name) is not None for name in ("holdout", "block_size")):
            return None
        if samples.axis and len(problem.data.gaps) < len(problem.data):
            noun = "cores" if "depth" in samples.axes else "stations"
            return Groups(None, places_of(problem.data)[1], noun)
        if samples.passes is None:
            return None
        passes = Groups(None, _of_rows(problem, samples.passes[:, 0]))
        return passes if passes.count > 1 else None
    if str(wanted).lower() == "none" and samples.layer.find(wanted) is None:
        return None
    column = str(samples.layer.column(wanted).name)
    codes, names = pd.factorize(samples.layer.labels(wanted))
    if len(names) < 2:
        found = f"'{names[0]}'" if len(names) else "empty"
        raise InputError(f"'{column}' is {found} throughout, so --group-by has no groups. Give another column.")
    if (blank := codes < 0).any():
        warn(
            f"'{column}' is empty for {counted(int(blank.sum()), 'sample')}, first at "
            f"{samples.layer.place(int(blank.argmax()))}. Each is left out as a group of its own."
        )
        codes[blank] = len(names) + np.arange(blank.sum())
    groups = Groups(column, _of_rows(problem, codes))
    merged = "Samples at one place count as one here, so groups that share a place are left out together"
    if groups.count < 2:
        raise InputError(f"{merged}, and that joins all those of '{column}'. Give --group-by another column.")
    if groups.count <= codes.max():
        warn(f"{merged}: the {codes.max() + 1:,} of '{column}' become {groups.count:,}.")
    return groups


def _of_rows(problem: Problem, codes: Any) -> Integers:
    """From the samples to the rows of the data, numbered in the rows' fixed order. A merged row joins its groups."""
    own = np.unique(codes, return_inverse=True)[1]
    first = own[problem.rows]
    links = scipy.sparse.coo_array((np.ones(len(own)), (own, first[problem.groups])), (own.max() + 1,) * 2)
    return np.asarray(pd.factorize(scipy.sparse.csgraph.connected_components(links, directed=False)[1][first])[0])
