"""What a change of datum loses where PROJ lacks the best grid. Only PROJ's own database is asked."""

import math
import warnings
from functools import lru_cache

from pyproj import CRS
from pyproj.transformer import AreaOfInterest, TransformerGroup

from geokrige_gis.runtime.errors import warn

_AREA_DEGREES = 0.01
_NOTICEABLE = 0.25
"""The share of a cell, or of the samples' spacing, by which a shift begins to change a map."""
_WGS84_ACCURACY = 2.0
"""Metres. Its realisations differ by this much, so no grid does better."""
_WORTHWHILE_GAIN = 2.0
"""Stated accuracies are rough: a grid must promise more than this factor."""


def warn_of_missing_grid(one: CRS, other: CRS, longitude: float, latitude: float, metres: float) -> None:
    """`metres` is the finest detail that the shift could spoil."""
    datums = sorted((one.geodetic_crs or one, other.geodetic_crs or other), key=lambda operation: operation.name)
    if not (found := _missing_grid(*datums, round(longitude, 2), round(latitude, 2))):
        return
    grids, used, best = found
    if used - best > _NOTICEABLE * metres:
        accuracy = f"good to about {used:g} m" if used < math.inf else "of unknown accuracy"
        warn(
            f"The datum shift between {datums[0].name} and {datums[1].name} is {accuracy}, in place of {best:g} m, "
            f"because PROJ lacks the grid {grids}. That matters beside the cells or the samples' spacing. Install "
            "the grid (see 'pyproj sync --help'), or give all layers and --working-crs on one datum."
        )


@lru_cache(maxsize=64)
def _missing_grid(one: CRS, other: CRS, longitude: float, latitude: float) -> tuple[str, float, float] | None:
    """Its files, the accuracy without it and the accuracy with it."""
    # Older PROJs find nothing for an area with no size.
    west = min(longitude, 180 - _AREA_DEGREES)
    south = min(latitude, 90 - _AREA_DEGREES)
    area = AreaOfInterest(west, south, west + _AREA_DEGREES, south + _AREA_DEGREES)
    with warnings.catch_warnings(action="ignore"):
        group = TransformerGroup(one, other, area_of_interest=area)
    # An accuracy of −1 is unknown.
    used = min(
        (transformer.accuracy for transformer in group.transformers if transformer.accuracy >= 0), default=math.inf
    )
    lacking = [operation for operation in group.unavailable_operations if operation.accuracy >= 0 and operation.grids]
    if not lacking:
        return None
    # A grid that is published can be installed.
    operation = min(lacking, key=lambda operation: (not all(grid.url for grid in operation.grids), operation.accuracy))
    best = max(operation.accuracy, _WGS84_ACCURACY if "WGS 84" in (one.name, other.name) else 0)
    grids = " and ".join(grid.short_name for grid in operation.grids if not grid.available)
    return (grids, used, best) if used > _WORTHWHILE_GAIN * best else None
