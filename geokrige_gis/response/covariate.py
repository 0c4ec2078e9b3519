"""One covariate or factor, as columns of the design."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Booleans, Floats

_LEEWAY = 0.5
"""In standard deviations of a covariate: how far its effect carries on beyond the sampled range."""


@dataclass(frozen=True)
class Covariate:
    """A numeric covariate; or, with `levels`, a factor whose values are positions in `levels`."""

    name: str
    levels: tuple[str, ...] | None = None
    centre: float = 0.0
    spread: float = 1.0
    sampled: tuple[float, float] = (-math.inf, math.inf)
    """The range of its column at the samples."""
    levels_off: bool = False
    is_shrunk: bool = False
    """A factor's columns are then orthonormal contrasts, so that no level is shrunk towards another."""

    @property
    def column_names(self) -> list[str]:
        """The first level is the baseline, and has no column."""
        return [self.name] if self.levels is None else [f"{self.name}[{level}]" for level in self.levels[1:]]

    def columns(self, values: Floats) -> Floats:
        if self.levels is None:
            column = (values - self.centre) / self.spread
            if self.levels_off:
                column = column.clip(*self.sampled) + _LEEWAY * np.tanh(self._beyond(column) / _LEEWAY)
            return column[:, None]
        known = np.where(np.isnan(values), len(self.coding), values).astype(np.int64)
        return np.asarray(np.pad(self.coding, ((0, 1), (0, 0)), constant_values=np.nan)[known])

    @cached_property
    def coding(self) -> Floats:
        """A factor's columns for each level; and last for a category that no sample has, which is their average."""
        count = len(self.levels or ())
        return np.pad(scipy.linalg.helmert(count).T if self.is_shrunk else np.eye(count)[:, 1:], ((0, 1), (0, 0)))

    def values_of(self, columns: Floats) -> Floats:
        """The reverse of `columns`."""
        if self.levels is None:
            return np.asarray(self.centre + self.spread * self.unlevelled(columns[:, 0]))
        return np.asarray(np.argmin(np.sum(self.coding**2, axis=1) - 2 * columns @ self.coding.T, axis=1), float)

    def unlevelled(self, column: Floats) -> Floats:
        return column + self.withheld(column) if self.levels_off else column

    def _beyond(self, column: Floats) -> Floats:
        return column - column.clip(*self.sampled)

    def is_extrapolated(self, column: Floats) -> Booleans:
        """By more than the few targets that lie just outside any sample's range."""
        return np.abs(self._beyond(column)) > _LEEWAY / 2

    def withheld(self, column: Floats) -> Floats:
        """What levelling off took from each value of its column, up to several standard deviations."""
        kept = np.nan_to_num(self._beyond(column))
        return np.asarray(_LEEWAY * np.arctanh(np.clip(kept / _LEEWAY, 1e-14 - 1, 1 - 1e-14)) - kept)
