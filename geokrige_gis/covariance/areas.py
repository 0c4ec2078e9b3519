"""Sites that are averages over areas of their own, as quadrature rules.

Seen from afar an area needs few nodes, because the covariance is smooth across it. So each has a ladder of rules: a
lattice that defines the average, and above it small Gauss rules that reproduce the lattice's low moments.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers

ORDERS = (2, 3, 4, 6)
"""The nodes along each axis of the Gauss rules."""
CLEARANCES = (14.0, 5.0, 2.5, 1.3)
"""In its own radii: how far from an area's centroid the other site must stay for each rule to err by about 1e-5."""
LEVELS = len(ORDERS) + 1
_CENTRE = np.array([[0.0, 0.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Ladder:
    """An area's rules, the smallest first. A row of each is a node's offset from the centroid, and its weight."""

    rules: tuple[Floats, ...]
    radius: float

    @classmethod
    def over(cls, lattice: Floats, axes: Floats) -> Self:
        """`lattice` is in the frame whose two unit vectors are the rows of `axes`."""
        weights = lattice[:, 2]
        along, across = (_orthonormal(lattice[:, axis], weights) for axis in range(2))
        rules = []
        for order in ORDERS:
            x, from_x = _gauss_rule(*along, order)
            y, from_y = _gauss_rule(*across, order)
            shares = (from_x * weights) @ from_y.T
            rules.append(np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x)), shares.ravel()]))
        smallest = [rule if len(rule) < len(lattice) else lattice for rule in (*rules, lattice)]
        turned = tuple(np.column_stack([rule[:, :2] @ axes, rule[:, 2]]) for rule in smallest)
        return cls(turned, float(np.hypot(*lattice[:, :2].T).max()))


_OF_A_POINT = Ladder((_CENTRE,) * LEVELS, 0.0)


@dataclass(frozen=True, eq=False)
class Area:
    outline: Any
    """The polygon, in the sites' coordinates."""
    signature: float
    """A length that tells it from other areas with the same centroid."""
    spacing: float
    """Of the fine lattice."""
    fine: Ladder
    rough: Ladder
    """Good enough to search for a model with."""


class Rules(NamedTuple):
    """The ladders of a set of sites, for compiled code."""

    nodes: Floats
    starts: Integers
    """Where each site's rules begin in `nodes`, `LEVELS` to a site; then where the last ends."""
    radii: Floats


@dataclass(frozen=True, eq=False)
class Areas:
    members: Any
    """An array with an `Area` for each site, or None for a point."""
    is_rough: bool = False

    @staticmethod
    def end_to_end(parts: Iterable[tuple["Areas | None", int]]) -> "Areas | None":
        """Of several sets of sites, each given with its length."""
        members = np.concatenate([own.members if own else np.full(count, None) for own, count in parts])
        return Areas(members) if any(members) else None

    def take(self, rows: Integers | Booleans | slice) -> Self:
        return type(self)(self.members[rows], self.is_rough)

    @cached_property
    def roughly(self) -> Self:
        return type(self)(self.members, True)

    @cached_property
    def rows(self) -> Integers:
        """Those that are no points."""
        return np.flatnonzero(self.members.astype(bool))

    @property
    def outlines(self) -> Any:
        """Of the `rows`."""
        return np.array([area.outline for area in self.members[self.rows]], object)

    @cached_property
    def signatures(self) -> Floats:
        return np.array([member.signature if member else 0.0 for member in self.members])

    @property
    def widest(self) -> float:
        """The greatest diameter."""
        return 2 * max((ladder.radius for ladder in self._ladders), default=0.0)

    @property
    def _ladders(self) -> list[Ladder]:
        return [(member.rough if self.is_rough else member.fine) if member else _OF_A_POINT for member in self.members]

    @cached_property
    def rules(self) -> Rules:
        ladders = self._ladders
        rules = [rule for ladder in ladders for rule in ladder.rules]
        starts = np.cumsum([0, *map(len, rules)])
        return Rules(
            np.vstack([np.empty((0, 3)), *rules]), starts, np.array([ladder.radius for ladder in ladders], float)
        )

    def lattices(self) -> tuple[Integers, Floats]:
        """The site that each node of the finest rules belongs to, and those nodes."""
        lattices = [ladder.rules[-1] for ladder in self._ladders]
        return np.repeat(np.arange(len(lattices)), [len(lattice) for lattice in lattices]), np.vstack(lattices)


def rules_of(areas: Areas | None, count: int) -> Rules:
    return (areas or Areas(np.full(count, None))).rules


def _orthonormal(places: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Lanczos' method: the orthonormal polynomials at the `places`, and their Jacobi matrix."""
    size = np.abs(places).max()
    polynomials = np.ones((1, len(places)))
    while len(polynomials) < ORDERS[-1]:
        raised = places * polynomials[-1]
        raised -= polynomials @ (weights * raised) @ polynomials
        length = np.sqrt(weights @ raised**2)
        # A lattice of few rows has few independent polynomials.
        if not length > 1e-3 * size:
            break
        polynomials = np.vstack([polynomials, raised / length])
    return polynomials, (polynomials * (weights * places)) @ polynomials.T


def _gauss_rule(polynomials: Floats, jacobi: Floats, order: int) -> tuple[Floats, Floats]:
    """Its nodes (Golub and Welsch), and each one's Lagrange polynomial at the places."""
    nodes, vectors = np.linalg.eigh(jacobi[:order, :order])
    return nodes, (vectors * vectors[0]).T @ polynomials[:order]
