"""A covariance model with every parameter known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige_gis.covariance.families import FAMILIES, Family
from geokrige_gis.runtime.arrays import Floats


@dataclass(frozen=True)
class Structure:
    """One spatially correlated component.

    A scale-free structure has the variogram variance × (distance / scale)^shape; its formula states the slope.
    """

    family_name: str
    variance: float
    scale: float
    shape: float = 1.0
    azimuth: float = 0.0
    ratio: float = 1.0
    metric: float = 2.0

    @classmethod
    def from_parameters(cls, family_name: str, parameters: Mapping[str, float]) -> Self:
        """Build from the names that formulas use."""
        shape = FAMILIES[family_name].shape
        return cls(
            family_name,
            parameters["slope"] if "slope" in parameters else parameters["variance"],
            parameters.get("scale", parameters.get("radius", 1.0)),
            parameters[shape.name] if shape else 1.0,
            parameters.get("azimuth", 0.0),
            parameters.get("ratio", 1.0),
            parameters.get("metric", 2.0),
        )

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def is_scale_free(self) -> bool:
        return self.family.intrinsic and not self.family.has_radius

    @property
    def is_directional(self) -> bool:
        return self.ratio < 1 or self.metric < 2

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters under the names that formulas use."""
        values = {"variance": self.variance, "scale": self.scale, "azimuth": self.azimuth, "ratio": self.ratio}
        values |= {"metric": self.metric, "radius": self.scale}
        values["slope"] = self.variance / self.scale**self.shape if self.is_scale_free else self.variance
        return {name: values.get(name, self.shape) for name in self.family.parameters}

    @property
    def practical_range(self) -> float | None:
        """The distance along the longest axis beyond which samples are practically unrelated."""
        return None if self.family.intrinsic else self.scale * self.family.practical_range(self.shape)

    @property
    def reach(self) -> float:
        """The distance along the longest axis at which the correlation is about 0.14."""
        return self.scale * self.family.reach(self.shape)

    @property
    def stretch(self) -> Floats:
        """The matrix A for which u = |A · lag|."""
        return stretch_matrix(self.azimuth, self.ratio) / self.scale

    def semivariance(self, lags: Floats) -> Floats:
        """γ at lags of shape (..., 2)."""
        u = np.linalg.norm(lags @ self.stretch.T, self.metric, axis=-1)
        at_zero = 0.0 if self.family.intrinsic else 1.0
        return self.variance * (at_zero - self.family.correlation(u, self.shape))


@dataclass(frozen=True)
class Effect:
    """An independent random shift for each level of a grouping column. Its indicators end the design matrix."""

    variance: float
    levels: int = 0


@dataclass(frozen=True)
class Model:
    """A nugget, any number of nested structures, and random effects, which belong to the samples and not to the map."""

    nugget: float
    structures: tuple[Structure, ...]
    effects: tuple[Effect, ...] = ()

    @property
    def effect_precision(self) -> Floats:
        """For each random column of the design."""
        return np.repeat([1 / each.variance for each in self.effects], [each.levels for each in self.effects] or 0)

    @property
    def intrinsic(self) -> bool:
        return any(structure.family.intrinsic for structure in self.structures)

    @property
    def total_sill(self) -> float | None:
        return None if self.intrinsic else self.nugget + sum(structure.variance for structure in self.structures)

    def semivariance(self, lags: Floats) -> Floats:
        """γ between two measurements at lags of shape (..., 2), nugget included."""
        start = np.full(lags.shape[:-1], self.nugget)
        return sum((structure.semivariance(lags) for structure in self.structures), start)


def stretch_matrix(azimuth: float, ratio: float) -> Floats:
    """Turn the longest axis onto the first coordinate, and lengthen the second by 1 / ratio."""
    sine, cosine = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
    return np.array([[sine, cosine], [-cosine / ratio, sine / ratio]])
