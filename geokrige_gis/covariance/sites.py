"""Samples and targets are the same thing: a place, a variable, attributes and a support."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from geokrige_gis.covariance.areas import Areas
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, corners, diagonal, distinct_rows

POINT = np.array([[0.0, 0.0, 1.0]])
"""The nodes of a support that is a point."""
_LATTICE_STEPS = 2**22
"""Far coarser than rounding error, and far finer than any survey's positions."""


@dataclass(frozen=True, eq=False)
class Support:
    """A quadrature rule for the average around a site."""

    nodes: Floats
    """A row for each: its offset east and north, and its weight. The weights sum to one."""
    lags: Floats
    """As the nodes, a rule for the mean over the lag between two of its points."""


@dataclass(frozen=True, eq=False)
class Sites:
    coordinates: Floats
    """x and y; in time or depth, followed by those that `spans.py` describes."""
    design: Floats
    _: KW_ONLY
    variables: Integers | int = 0
    """One for each site, or one for all."""
    links: Floats | None = None
    """Where noise is correlated between variables: a number for the place, and a share of its noise."""
    passes: Floats | None = None
    """Of readings along tracks: the pass, from 1, and the distance along it. In pass 0, each has errors of its own."""
    attributes: Floats | None = None
    """The covariates that a varying covariance follows, or that varying coefficients multiply."""
    support: Support | None = None
    """One for all."""
    areas: Areas | None = None
    """Where sites are averages, each over an area of its own. Its coordinates are then the centroid's."""

    _BY_ROW: ClassVar[tuple[str, ...]] = (
        "coordinates",
        "design",
        "variables",
        "links",
        "passes",
        "attributes",
        "areas",
    )

    @staticmethod
    def at(coordinates: Floats, variables: Integers | int = 0, attributes: Floats | None = None) -> "Sites":
        """With no trend."""
        return Sites(coordinates, np.empty((len(coordinates), 0)), variables=variables, attributes=attributes)

    @staticmethod
    def joined(sets: Sequence["Sites"]) -> "Sites":
        """Their places, and the attributes if all have some."""
        attributes = [sites.attributes for sites in sets if sites.attributes is not None]
        coordinates = np.vstack([sites.coordinates for sites in sets])
        return Sites.at(coordinates, attributes=np.vstack(attributes) if len(attributes) == len(sets) else None)

    def __len__(self) -> int:
        return len(self.coordinates)

    def take(self, rows: Integers | Booleans | slice) -> Self:
        def part(values: Any) -> Any:
            if isinstance(values, Areas):
                return values.take(rows)
            if not isinstance(values, np.ndarray):
                return values
            # `take` is several times as fast as indexing, for rows of a few columns.
            return values[rows] if isinstance(rows, slice) or rows.dtype == bool else values.take(rows, axis=0)

        return replace(self, **{name: part(getattr(self, name)) for name in self._BY_ROW})

    @property
    def points(self) -> Floats:
        """In the plane."""
        return self.coordinates[:, :2]

    @property
    def whereabouts(self) -> Floats:
        """The coordinates, and among areas a further one that tells apart those with one centroid."""
        return np.column_stack([self.coordinates, self.areas.signatures]) if self.areas else self.coordinates

    def as_nodes(self) -> tuple[Self, Integers, Floats]:
        """The points that the areas are averages of; each one's site; and its weight."""
        assert self.areas
        owners, nodes = self.areas.lattices()
        points = replace(self, areas=None).take(owners)
        points.coordinates[:, :2] += nodes[:, :2]
        return points, owners, nodes[:, 2]

    @property
    def has_axis(self) -> bool:
        """Whether they lie in time or depth too."""
        return self.coordinates.shape[1] > 2

    @property
    def nodes(self) -> Floats:
        return self.support.nodes if self.support else POINT

    @property
    def are_more_than_places(self) -> bool:
        """Whether their covariances with the samples depend on anything else, and so cannot be interpolated."""
        return any(column is not None for column in (self.links, self.passes, self.attributes, self.areas))

    @cached_property
    def variable_of_each(self) -> Integers:
        return np.broadcast_to(self.variables, len(self))

    @cached_property
    def variable_count(self) -> int:
        return int(np.max(self.variables)) + 1

    def rows_of(self, variable: int) -> Integers:
        return np.flatnonzero(self.variable_of_each == variable)

    @cached_property
    def corner(self) -> Floats:
        return corners(self.points)[0]

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the bounding box, or 1 for a single location."""
        return max(diagonal(self.points), self.areas.widest if self.areas else 0.0) or 1.0

    @cached_property
    def lattice_points(self) -> Floats:
        """Coordinates from 0 to 1, rounded to a fine lattice.

        Orderings and neighbour searches use these. Their ties then fall the same way in any units and from any origin.
        """
        return np.round((self.points - self.corner) * (_LATTICE_STEPS / self.diameter)) / _LATTICE_STEPS

    @cached_property
    def location_ids(self) -> Integers:
        """A number for each row, shared by rows that agree in every coordinate."""
        return distinct_rows(self.whereabouts)[1]
