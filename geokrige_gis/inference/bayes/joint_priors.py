"""Proper priors for a model with matrices, written as a map from independent standard normals to search coordinates.

Each matrix is split into standard deviations and correlations. A deviation is exponential, which lets a field vanish
(Simpson et al. 2017), and every valid correlation matrix is equally likely (Lewandowski, Kurowicka and Joe 2009).
"""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import special

from geokrige_gis.inference.bayes.mcmc import interval_of, log_normal_priors
from geokrige_gis.inference.bayes.priors import Priors
from geokrige_gis.inference.likelihood.uncertainty import Z_95
from geokrige_gis.inference.spaces.coordinates import NUGGET, Coordinate
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError

_LEAST_WITHIN_BOUNDS = 0.025
"""Of a prior's probability. With less, its whole 95% interval lies where no model can be fitted."""
_FLAT = 100.0
"""In radians: a normal prior so wide is even over half a turn."""
_FURTHEST_START = 2.5
FURTHEST_NORMAL = 7.0
"""Further out, probabilities round to 0 or 1."""
_OF_THE_PRIMARY = {
    "nugget": (NUGGET, Coordinate(None, "loading", (0, 0))),
    "variance": (Coordinate(0, "loading", (0, 0)),),
}


@dataclass(frozen=True, eq=False)
class _Row:
    """Of a matrix's factor L. Its last normal gives the row's length, and the others its partial correlations."""

    indices: list[int]
    concentrations: Floats
    """Of the symmetric beta distribution of each partial correlation."""
    interval: tuple[float, float] | None
    """The user's, for the length."""

    def entries(self, normals: Floats) -> Floats:
        partial = 2 * special.betaincinv(self.concentrations, self.concentrations, special.ndtr(normals[:-1])) - 1
        left = np.sqrt(np.cumprod([1.0, *(1 - partial**2)]))
        return np.asarray(self._length(normals[-1]) * left * [*partial, 1.0])

    def _length(self, normal: float) -> float:
        if self.interval is None:
            return -float(special.log_ndtr(-normal))
        low, high = self.interval
        return float(low * (high / low) ** (0.5 + normal / (2 * Z_95)))


class JointPrior:
    """`near` is a point of the space, such as the likelihood's maximum. The prior does not depend on it."""

    def __init__(self, space: ParameterSpace, priors: Priors, near: Floats) -> None:
        self.space = space
        self._near = near
        self._rows = _rows_of(space, _length_intervals(space, priors))
        self._nuggets = [index for index, coordinate in enumerate(space.coordinates) if coordinate == NUGGET]
        geometry = {name: values for name, values in priors.items() if name not in _OF_THE_PRIMARY}
        self._mean, self._deviation = log_normal_priors(space, geometry)
        bounds = space.bounds.copy()
        for index, key in enumerate(space.coordinates):
            if key.name == "loading":
                self._deviation[index] = 1.0
            elif key.name == "direction":
                self._mean[index] = near[index]
                self._deviation[index] = _FLAT
                bounds[:, index] = near[index] - math.pi / 2, near[index] + math.pi / 2
        self._below, above = special.ndtr((bounds - self._mean) / self._deviation)
        self._within = above - self._below
        for axis, within in zip(space.coordinates, self._within, strict=True):
            if (name := {"reach": "scale", "shape": "smoothness"}.get(axis.name)) and within < _LEAST_WITHIN_BOUNDS:
                raise InputError(f"The --prior of the {name} lies beyond what can be fitted here. Check its units.")

    def position(self, normals: Floats) -> Floats:
        normals = normals.clip(-FURTHEST_NORMAL, FURTHEST_NORMAL)
        position = self._mean + self._deviation * special.ndtri(self._below + self._within * special.ndtr(normals))
        for row in self._rows:
            position[row.indices] = row.entries(normals[row.indices])
        position[self._nuggets] = 2 * np.log(position[self._nuggets])
        return np.clip(position, *self.space.bounds)

    @property
    def start(self) -> Floats:
        """The normals of `near`'s geometry, and of the matrices' medians: its own are often singular."""
        shares = (special.ndtr((self._near - self._mean) / self._deviation) - self._below) / self._within
        normals = special.ndtri(shares.clip(0, 1)).clip(-_FURTHEST_START, _FURTHEST_START)
        for row in self._rows:
            normals[row.indices] = 0.0
        return np.asarray(normals)


def _length_intervals(space: ParameterSpace, priors: Priors) -> dict[Coordinate, tuple[float, float]]:
    """A user's `variance` and `nugget` are those of the primary variable, or of the intercept."""
    intervals = {}
    for name in sorted(priors.keys() & _OF_THE_PRIMARY.keys()):
        low, high = (math.sqrt(end / space.variable_sizes[0]) for end in interval_of(name, priors))
        if not (own := [key for key in _OF_THE_PRIMARY[name] if key in space.coordinates]):
            raise InputError(f"The formula leaves no {name} to estimate, so it cannot have a --prior. Leave one out.")
        intervals[own[0]] = low, high
    return intervals


def _rows_of(space: ParameterSpace, intervals: dict[Coordinate, tuple[float, float]]) -> list[_Row]:
    """A row that opens no column, in a matrix of reduced rank, needs its signs; its entries stay standard normal."""
    coordinates = space.coordinates
    rows = [_Row([coordinates.index(NUGGET)], np.empty(0), intervals.get(NUGGET))] if NUGGET in coordinates else []
    for _, of_matrix in groupby(
        (coordinate for coordinate in coordinates if coordinate.name == "loading"), lambda key: key.term
    ):
        matrix = [list(row) for _, row in groupby(of_matrix, lambda key: key.variables[0])]
        opened: set[int] = set()
        for row in matrix:
            if row[-1].variables[1] not in opened:
                concentrations = (len(matrix) - np.arange(len(row) - 1)) / 2
                rows.append(_Row([*map(coordinates.index, row)], concentrations, intervals.get(row[-1])))
            opened.add(row[-1].variables[1])
    return rows
