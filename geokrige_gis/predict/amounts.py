"""Polygons' results in a client's units: hectares and cubic metres above a limit, and tonnes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from geokrige_gis.io.cells.units import conversion
from geokrige_gis.io.crs import HECTARE, in_hectares
from geokrige_gis.predict.bands import number_name
from geokrige_gis.predict.places import Polygons
from geokrige_gis.predict.predictions import Predictions
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import silenced, warn

_PER_GROUND = re.compile(r"ha\b|\bac|(?:m|ft)\W{0,2}[23²³]|cc\b", re.IGNORECASE)
"""A litre is of water and a kilogram of soil, and neither tells how much of that the ground holds."""


@dataclass(frozen=True)
class Measures:
    """What the survey's units come to. Each is None where they do not tell."""

    hectares: float | None
    """In a square unit of the working CRS."""
    metres_deep: float | None
    tonnes: float | None
    """Of a value of 1 over a hectare; over a depth, also through one of its units."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        samples = problem.samples
        hectares = None if samples.crs is None else in_hectares(1.0, samples.crs)
        to_metres = conversion(samples.depth_unit, "m") if samples.depth_unit else None
        deep = to_metres and to_metres.scale
        unit = samples.value_unit
        if not (hectares and unit and _PER_GROUND.search(unit)) or problem.counts:
            return cls(hectares, deep, None)
        if "depth" not in samples.axes:
            found = conversion(unit, "t/ha")
            return cls(hectares, deep, found and found.scale)
        found = conversion(unit, "t/m3")
        if found and not deep:
            warn("The totals are not in tonnes, since the depths have no unit. Add --depth-units.")
        return cls(hectares, deep, found.scale * HECTARE * deep if found and deep else None)

    def above(self, limit: float, areas: Floats, thickness: Floats | None) -> Iterator[tuple[str, Floats]]:
        """From the area above it. Without a CRS, that stays in square units."""
        yield f"area_above_{number_name(limit)}", areas * (self.hectares or 1.0)
        if thickness is not None and self.hectares and self.metres_deep:
            yield f"volume_above_{number_name(limit)}", areas * self.hectares * HECTARE * thickness * self.metres_deep
        elif thickness is not None:
            warn("There is no volume above the limit, since cubic metres need a CRS and --depth-units.")

    def per_hectare(self, values: Floats, thickness: Floats | None) -> Floats:
        """In tonnes."""
        return values * (self.tonnes or np.nan) * (1.0 if thickness is None else thickness)


@dataclass(frozen=True, eq=False)
class Amounts:
    """What one value's polygons need beyond their bands."""

    measures: Measures
    shares_above: Floats
    """Expected, by span, limit and polygon."""
    together: Floats | None
    """The bands of all the polygons as one, by span and variable; where tonnes are known."""

    @classmethod
    def of(cls, predictions: Predictions, places: Polygons) -> Self:
        measures = Measures.of(predictions.problem)
        spans = len(predictions.request.spans)
        together = None
        with silenced():
            shares = predictions.shares_above(places)
            if measures.tonnes and (spans or not predictions.problem.samples.axis):
                union = np.array([shapely.union_all(places.shapes)])
                bands = predictions.over_polygons(Polygons(places.layer.take(np.zeros(1, int)), union, places))
                together = bands.reshape(spans or 1, -1)
        return cls(measures, shares, together)
