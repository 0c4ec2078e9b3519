"""The terms' parts in time and in depth, made ready for the compiled kernels."""

from collections.abc import Sequence

import numpy as np

from geokrige_gis.covariance.kernels import along_axes as columns
from geokrige_gis.covariance.model import Structure
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import AT_STATIONS, ends_of, middles_of
from geokrige_gis.covariance.terms.axes import METRIC, SEASON, Along
from geokrige_gis.runtime.arrays import Floats, Integers

Table = tuple[str, float, bool]
"""A family, its shape, and whether the table is of intervals."""


class AxisParts:
    """Their features are the middle and half the span on each axis, and then the terms' weights. False with none."""

    def __init__(self, structures: Sequence[Structure]) -> None:
        self._structures = structures
        self._thinnest = {part.axis: part.thinnest for structure in structures for part in structure.along}

    def __bool__(self) -> bool:
        return bool(self._thinnest) or any(map(_has_weights, self._structures))

    @property
    def tables(self) -> list[Table]:
        return [
            (part.kind, part.shape, part.thinnest > 0)
            for structure in self._structures
            for part in _tabulated(structure)
        ]

    def describe(self, terms: Floats, kinds: Integers, feature: int, table: int) -> None:
        """Fill in their columns. Their features and their tables start at these numbers."""
        middles = {axis: feature + 2 * index for index, axis in enumerate(self._thinnest)}
        feature += 2 * len(middles)
        for structure, numbers, kind in zip(self._structures, terms, kinds, strict=False):
            kind[columns.HAS_PARTS] = bool(structure.along) or _has_weights(structure)
            for part in (part for part in structure.along if part.kind == METRIC):
                kind[columns.JOINED], numbers[columns.JOINED_RATE] = middles[part.axis], part.scale**-2
            for index, part in enumerate(_tabulated(structure)):
                at = columns.PART + columns.PART_WIDTH * index
                kind[at : at + columns.PART_WIDTH] = middles[part.axis], table, part.thinnest > 0
                numbers[columns.RATE + index] = part.scale**-2
                table += 1
            if _has_weights(structure):
                last = feature + 1 + any(part.kind == SEASON for part in structure.along)
                kind[[columns.FIRST_WEIGHT, columns.LAST_WEIGHT, columns.DEEP]] = (
                    feature,
                    last,
                    last * bool(structure.fading),
                )
                feature = last + bool(structure.fading)

    def features(self, sites: Sites) -> list[Floats]:
        found = []
        for axis, thinnest in self._thinnest.items():
            found += [middles_of(sites, axis)[:, None], np.maximum(np.diff(ends_of(sites, axis)), thinnest) / 2]
        for structure in filter(_has_weights, self._structures):
            found.append(axis_weights(structure, sites))
            if structure.fading:
                found.append(_deepness(structure, sites)[:, None] / 2)
        return found


def axis_weights(structure: Structure, sites: Sites) -> Floats:
    """A column for each of the term's independent fields: two for a season, and otherwise one."""
    size = sites.coordinates[:, AT_STATIONS] if structure.is_own else np.ones(len(sites))
    if structure.fading:
        size = size * structure.fading[0] ** (_deepness(structure, sites) / 2)
    for season in (part for part in structure.along if part.kind == SEASON):
        turns = 2 * np.pi * middles_of(sites) / season.scale
        size = size * np.sinc(np.diff(ends_of(sites))[:, 0] / season.scale)
        return np.column_stack([size * np.cos(turns), size * np.sin(turns)])
    return size[:, None]


def _tabulated(structure: Structure) -> list[Along]:
    return [part for part in structure.along if part.kind not in (METRIC, SEASON)]


def _has_weights(structure: Structure) -> bool:
    return bool(structure.fading) or structure.is_own or any(part.kind == SEASON for part in structure.along)


def _deepness(structure: Structure, sites: Sites) -> Floats:
    """From 0 at the surface towards 1, so that the variance levels off below the deepest sample."""
    depths = np.abs(middles_of(sites, "depth"))
    return np.asarray(depths / (depths + structure.fading[1]))
