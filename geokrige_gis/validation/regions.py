"""Whether the intervals hold everywhere, and not only on average."""

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats

_NAMES = (
    (("north-west", "north", "north-east"), ("west", "centre", "east"), ("south-west", "south", "south-east")),
    (("north-west", "north-east"), ("south-west", "south-east")),
)
_LEAST_IN_A_REGION = (50, 15)
"""For nine regions, and for four."""


def coverage_by_region(points: Floats, covered: Booleans) -> dict[str, float]:
    """The samples are cut into bands from north to south, and each of those from west to east, in equal numbers."""
    for names, least in zip(_NAMES, _LEAST_IN_A_REGION, strict=True):
        if len(points) >= least * len(names) ** 2:
            bands = np.array_split(np.argsort(-points[:, 1], kind="stable"), len(names))
            return {
                name: float(covered[rows].mean())
                for row, band in zip(names, bands, strict=True)
                for name, rows in zip(row, np.array_split(band[np.argsort(points[band, 0])], len(row)), strict=True)
            }
    return {}


def region_rows(coverage: dict[str, float]) -> list[tuple[str, str]]:
    return [("  By region", ", ".join(f"{name} {share:.0%}" for name, share in coverage.items()))] if coverage else []
