"""A survey's usable samples, with all that is known of each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import shapely
from pyproj import CRS

from geokrige_gis.covariance.areas import Areas
from geokrige_gis.io.cells.units import unit_in_header
from geokrige_gis.io.crs import Space
from geokrige_gis.io.sources import Source
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.options import ReadOptions
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.survey.axis.columns import Axis
from geokrige_gis.survey.tracks.cleaning import (
    Findings,
)


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """`Samples` describes the first six."""

    value: str
    coordinates: Floats
    values: Floats
    error_variance: Floats
    dropped: Mapping[str, int]
    warnings: tuple[str, ...]
    layer: Layer
    space: Space
    source: Source = None
    options: ReadOptions = field(default_factory=lambda: ReadOptions())
    whole: Layer | None = None
    """With the rows that were dropped, which may hold other variables."""
    passes: Floats | None = None
    """With --tracks: each sample's pass, from 1, and its distance along that pass."""
    cleaning: Findings | None = None
    """With --tracks: what was found for each row of `whole`."""
    rows: Integers | None = None
    """Each sample's place in `whole`."""
    outlines: Any = None
    """With --sample-support area: the polygon of each row of `whole`, or None, in the layer's own CRS."""
    areas: Areas | None = None
    """Those of the samples, in the working CRS."""
    axis: Axis | None = None
    spans: Floats | None = None
    """With --time or --depth: the two ends of each sample's span, which are equal for a point."""
    seems_logged: bool = False
    """In passes, although --tracks was not given."""
    value_unit: str | None = None
    """Of the values."""
    sides: Integers | None = None
    """With --censored model: −1 for a sample below its detection limit, 1 for one above, and otherwise 0."""
    classes: tuple[str, ...] = ()
    """With --family categorical: their names, among which each value is a position."""

    def __post_init__(self) -> None:
        for array in self.coordinates, self.values, self.error_variance:
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def crs(self) -> CRS | None:
        """The working CRS, in which distances are measured."""
        return self.space.working

    @property
    def units(self) -> str | None:
        """Of distance."""
        return self.space.units

    @property
    def axes(self) -> dict[str, Axis]:
        return {part.name: part for part in (self.axis.parts if self.axis else ())}

    def ends(self, axis: str) -> Floats:
        """Of each sample's span on that axis."""
        assert self.spans is not None
        return self.spans[:, :2] if axis == "time" else self.spans[:, -2:]

    @property
    def depth_unit(self) -> str | None:
        return self.axes["depth"].unit if "depth" in self.axes else None

    @property
    def name(self) -> str:
        """The value's, without the unit in its header."""
        return re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", self.value) if unit_in_header(self.value) else self.value

    @property
    def title(self) -> str:
        """The value's name with its unit, for a legend."""
        return f"{self.name} ({self.value_unit})" if self.value_unit else self.value

    @property
    def with_corners(self) -> Floats:
        """The coordinates, followed by two corners of each area's box."""
        if not self.areas:
            return self.coordinates
        return np.vstack([self.coordinates, shapely.bounds(self.areas.outlines).reshape(-1, 2)])

    def without(self, unusable: Booleans, reason: str, *, quietly: bool = False) -> Self:
        if not unusable.any():
            return self
        count = int(unusable.sum())
        kept = ~unusable
        if count == len(self):
            raise InputError(f"Every row of {self.layer.name} was dropped: {reason}. Check the column and the layer.")
        if not quietly:
            first = self.layer.place(int(np.argmax(unusable)))
            warn(f"Dropped {counted(count, 'row')} with {reason}, first at {first}.")
        return replace(
            self,
            coordinates=self.coordinates[kept],
            values=self.values[kept],
            error_variance=self.error_variance[kept],
            dropped={**self.dropped, reason: self.dropped.get(reason, 0) + count},
            layer=self.layer.take(kept),
            passes=None if self.passes is None else self.passes[kept],
            rows=None if self.rows is None else self.rows[kept],
            areas=self.areas and self.areas.take(kept),
            spans=None if self.spans is None else self.spans[kept],
            sides=None if self.sides is None else self.sides[kept],
        )
