"""How a covariance changes from place to place, and the formula's term for it.

    varying(variance=0.6, scale=120) + varying(nugget=0.4, covariate=1)

A term gives the prior of one part's surface: how far it strays from the typical value, and over what distance or with
which covariate. Like the field itself, the surface is then found from the samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.knots import Knots
from geokrige_gis.covariance.terms.matrices import number_text
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import ModelError

PARTS = {"variance": 1, "nugget": 1, "range": 1, "direction": 2, "deformation": 2, "correlation": 0}
"""With the number of surfaces that each has for one variable."""
OF_EACH_VARIABLE = ("variance", "correlation")
"""The parts that have one more surface for each secondary variable."""
_OF_STRUCTURES = ("variance", "range", "direction")
_PERFECT = 0.9999
_MOST_SPREAD = 3.0
FLOW_STEPS = 4
_MOST_STRAIN = 0.9
"""Of one step of the flow. Below 1 it cannot fold the plane, and so neither can all of them."""


@dataclass(frozen=True)
class Part:
    name: str
    spread: float | None = None
    """The standard deviation of its logarithm, a deformation's strain or a correlation's z; None until estimated."""
    scale: float | None = None
    covariate: int | None = None
    """Counted from 1, among the covariates and then the factors."""

    @property
    def term(self) -> str:
        follows = f"covariate={self.covariate}" if self.covariate else f"scale={number_text(self.scale or 0)}"
        return f"varying({self.name}={number_text(self.spread or 0)}, {follows})"


def parse_part(arguments: list[tuple[str | None, float]], earlier: list[Part]) -> Part:
    given = dict(arguments)
    name = next((part for part in PARTS if part in given), "")
    covariate = given.get("covariate", 0)
    follows = given.get("scale", 0) > 0 or (covariate >= 1 and covariate % 1 == 0 and name != "deformation")
    repeated = any((part.name, part.covariate or 0) == (name, covariate) for part in earlier)
    if len(arguments) != 2 or not follows or not 0 <= given.get(name, -1) <= _MOST_SPREAD or repeated:
        raise ModelError(
            "The formula's varying term cannot be used. Leave it out and use --vary, or write one for each part, like "
            f"'varying(variance=0.5, scale=200)', with a spread from 0 to {_MOST_SPREAD:g}."
        )
    return Part(name, given[name], given.get("scale"), int(covariate) or None)


@dataclass(frozen=True, eq=False)
class Attributes:
    """The columns of the sites' attributes that hold one covariate, which counts only as far as the samples span it."""

    columns: slice
    limits: Floats

    def __len__(self) -> int:
        return 1 + self.limits.shape[1]

    def basis(self, sites: Sites) -> Floats:
        if len(self) == 1:
            return np.ones((len(sites), 1))
        assert sites.attributes is not None
        return np.column_stack([np.ones(len(sites)), np.clip(sites.attributes[:, self.columns], *self.limits)])


@dataclass(frozen=True, eq=False)
class Surface:
    part: Part
    over: Knots | Attributes
    values: Floats
    """A row for each knot or column, and a column for each of the part's surfaces."""

    def basis(self, sites: Sites) -> Floats:
        """What each value weighs at each site; for a deformation, along the site's path."""
        if isinstance(self.over, Attributes):
            return self.over.basis(sites)
        ends = [end for end, _ in self.flow(sites.points)] if self.part.name == "deformation" else []
        starts = [sites.points, *ends[:-1]]
        return np.asarray(sum(map(self.over.basis, starts)) / len(starts))

    def at(self, sites: Sites) -> Floats:
        if isinstance(self.over, Knots):
            return self.over.surfaces(self.values, sites.points)
        return self.basis(sites) @ self.values

    def gathered(self, amounts: Floats, sites: Sites) -> Floats:
        if isinstance(self.over, Knots):
            return self.over.gathered(amounts, sites.points)
        return self.basis(sites).T @ amounts

    def shifted(self, level: Floats | float) -> Self:
        constant = np.ones(len(self.over)) if isinstance(self.over, Knots) else np.eye(len(self.over))[0]
        return replace(self, values=self.values + level * constant[:, None])

    def flow(self, points: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Of a deformation, whose surfaces are a velocity: the points after each step, and that step's Jacobian."""
        assert isinstance(self.over, Knots)
        values = self.values / FLOW_STEPS
        values = values / max(self.over.steepest(values) / _MOST_STRAIN, 1.0)
        for _ in range(FLOW_STEPS):
            strain = np.empty((len(points), 2, 2))
            points = points + self.over.surfaces(values, points, strain)
            yield points, np.eye(2) + strain


@dataclass(frozen=True, eq=False)
class Varying:
    """Logarithms of the factors on the variance, the nugget and the range; two that stretch; and a deformation."""

    surfaces: tuple[Surface, ...]
    steady: tuple[int, ...] = ()
    """The structures that only a deformation changes."""

    def has(self, *names: str) -> bool:
        return any(surface.part.name in names for surface in self.surfaces)

    @property
    def is_convolved(self) -> bool:
        return self.has("range", "direction")

    @property
    def attribute_count(self) -> int:
        """How many of the sites' attributes it reads."""
        return max(
            (surface.over.columns.stop for surface in self.surfaces if isinstance(surface.over, Attributes)), default=0
        )

    @property
    def even_within(self) -> float:
        """A distance over which the smooth surfaces hardly change."""
        return min(
            (surface.over.spacing / 4 for surface in self.surfaces if isinstance(surface.over, Knots)), default=np.inf
        )

    def without(self, *names: str) -> Self | None:
        kept = tuple(surface for surface in self.surfaces if surface.part.name not in names)
        return replace(self, surfaces=kept) if kept else None

    def of_structure(self, index: int) -> "Varying | None":
        """For that structure on its own."""
        return Varying(self.surfaces).without(*(_OF_STRUCTURES if index in self.steady else ()), "nugget")

    def logarithms(self, name: str, sites: Sites) -> Floats:
        """Of several variables, each site has its own variable's."""
        own = (surface.at(sites) for surface in self.surfaces if surface.part.name == name)
        found = sum(own, np.zeros((len(sites), PARTS[name] or 1)))
        if name == "correlation":
            found = np.pad(found, ((0, 0), (1, 0)))
        if name not in OF_EACH_VARIABLE or found.shape[1] == 1:
            return found
        return np.take_along_axis(found, sites.variable_of_each[:, None].clip(max=found.shape[1] - 1), axis=1)

    def factor(self, name: str, sites: Sites) -> Floats | float:
        return np.exp(self.logarithms(name, sites)[:, 0]) if self.has(name) else 1.0

    def moved(self, points: Floats) -> tuple[Floats, Floats]:
        """The deformed points, and the deformation's Jacobian at each."""
        jacobian = np.broadcast_to(np.eye(2), (len(points), 2, 2))
        for surface in (surface for surface in self.surfaces if surface.part.name == "deformation"):
            for end, step in surface.flow(points):
                points = end
                jacobian = step[:, :, :1] * jacobian[:, :1] + step[:, :, 1:] * jacobian[:, 1:]
        return points, jacobian


def turned(loadings: Floats, variables: Integers, shifts: Floats) -> Floats:
    """Each site's row of the loadings, with Fisher's z of its correlation with the first variable shifted."""
    sizes = np.linalg.norm(loadings, axis=1)
    first = loadings[0] / (sizes[0] or 1.0)
    correlations = loadings @ first / np.where(sizes > 0, sizes, 1.0)
    rest = loadings - np.outer(correlations * sizes, first)
    # A variable that moves as one with the first has no part of its own to turn towards.
    can_turn = (np.abs(correlations) < _PERFECT) & (sizes[0] > 0)
    before = np.where(can_turn, correlations, 0.0)[variables]
    after = np.tanh(np.arctanh(before) + shifts * can_turn[variables])
    shared = (correlations[variables] + after - before) * sizes[variables]
    return np.asarray(np.outer(shared, first) + np.sqrt((1 - after**2) / (1 - before**2))[:, None] * rest[variables])


def steady_structures(reaches: list[float], diameter: float) -> tuple[int, ...]:
    """Beside a shorter one, a structure that reaches beyond the survey is a trend, which a factor would distort."""
    return tuple(index for index, reach in enumerate(reaches) if reach > max(diameter, min(reaches)))


def local_matrices(log_ranges: Floats, stretches: Floats) -> Floats:
    """xx, xy and yy of exp([[2r + u, v], [v, 2r − u]]), whose determinant is e^4r."""
    length = np.sqrt(np.einsum("pk,pk->p", stretches, stretches) + 1e-200)
    size = np.exp(2 * log_ranges)
    even = size * np.cosh(length)
    u, v = stretches.T * (size * np.sinh(length) / length)
    return np.column_stack([even + u, v, even - u])
