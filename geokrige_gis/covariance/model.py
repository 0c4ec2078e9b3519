"""A covariance model with every parameter known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.covariance.terms.axes import FADING, METRIC, Along, factors_of
from geokrige_gis.covariance.terms.convolved import ScalesAndShapes, overlaps, summands
from geokrige_gis.covariance.terms.covariates import CovariateTerm
from geokrige_gis.covariance.terms.families import EVERYWHERE, FAMILIES, PLACE_FAMILIES, Family
from geokrige_gis.covariance.terms.matrices import ONE_VARIABLE, Matrix, as_matrix
from geokrige_gis.covariance.terms.nonstationary import Varying
from geokrige_gis.runtime.arrays import Floats


@dataclass(frozen=True)
class Structure:
    """One term: a variance or a matrix, times a correlation between places, times any in time and in depth.

    A scale-free structure has the variogram variance × (distance / scale)^shape; its formula states the slope.
    """

    family_name: str
    variance: float
    scale: float
    shape: float = 1.0
    azimuth: float = 0.0
    ratio: float = 1.0
    metric: float = 2.0
    matrix: Matrix = ONE_VARIABLE
    """Multiplies the variance, between each pair of variables."""
    by_variable: ScalesAndShapes = ()
    """In a convolved structure, each variable's scale and shape. `scale` and `shape` are then the primary's."""
    along: tuple[Along, ...] = ()
    fading: tuple[float, ...] = ()
    """The values of `FADING`, if the variance changes with depth."""

    @classmethod
    def from_parameters(cls, family_name: str, parameters: Mapping[str, float], along: tuple[Along, ...] = ()) -> Self:
        """Build from the names that formulas use."""
        family = PLACE_FAMILIES[family_name]
        shape = family.shape
        return cls(
            family_name,
            parameters["slope"] if "slope" in parameters else parameters["variance"],
            parameters.get("scale", parameters.get("radius", family.fixed_scale or 1.0)),
            parameters[shape.name] if shape else 1.0,
            parameters.get("azimuth", 0.0),
            parameters.get("ratio", 1.0),
            parameters.get("metric", 2.0),
            along=tuple(part.with_parameters(parameters) for part in along),
            fading=tuple(parameters[name] for name in FADING if name in parameters),
        )

    @property
    def factors(self) -> list[tuple[str, dict[str, str]]]:
        return factors_of(self.family_name, self.along, fades=bool(self.fading))

    @property
    def name(self) -> str:
        """Such as matern * time_exponential."""
        return " * ".join(dict(self.factors))

    @property
    def has_range(self) -> bool:
        """Whether it is a pattern on the ground: neither shared by every place, nor each place's own."""
        return self.family_name in FAMILIES

    @property
    def is_own(self) -> bool:
        """Whether it belongs to each station or core alone."""
        return not self.has_range and self.family_name != EVERYWHERE

    @property
    def is_separable(self) -> bool:
        return all(part.kind != METRIC for part in self.along)

    @property
    def between_places(self) -> "Structure":
        """That part alone, with unit variance."""
        return Structure(self.family_name, 1.0, self.scale, self.shape, self.azimuth, self.ratio, self.metric)

    @property
    def along_axes(self) -> "Structure":
        """All of a separable term but that part and the matrix."""
        return Structure(EVERYWHERE, self.variance, math.inf, along=self.along, fading=self.fading)

    def of_variable(self, variable: int) -> Self:
        """With that variable's own scale and shape."""
        if not self.by_variable:
            return self
        scale, shape = self.by_variable[variable]
        return replace(self, scale=scale, shape=shape, by_variable=())

    @property
    def summands(self) -> list[Self]:
        """As the kernels take it: each with one correlation function for all variables, and perhaps negative."""
        if not self.by_variable:
            return [self]
        plain = replace(self, by_variable=())
        return [
            replace(plain, variance=sign * self.variance, scale=scale, shape=shape, matrix=as_matrix(matrix))
            for sign, scale, shape, matrix in summands(self.by_variable, self.matrix)
        ]

    @property
    def family(self) -> Family:
        return PLACE_FAMILIES[self.family_name]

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
        found = {name: values.get(name, self.shape) for name in self.family.parameters}
        found |= {name: value for part in self.along for name, value in part.parameters.items()}
        return found | dict(zip(FADING, self.fading, strict=False))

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
    variable: int = 0


@dataclass(frozen=True)
class PassErrors:
    """What the readings of one pass share: an offset, and a drift that is Matérn in the distance along the pass."""

    offset: float
    drift: float
    scale: float
    smoothness: float

    @property
    def variance(self) -> float:
        return self.offset + self.drift

    @property
    def of_drift(self) -> Structure:
        return Structure("matern", self.drift, self.scale, self.smoothness)


@dataclass(frozen=True)
class Model:
    """A nugget, any number of nested structures, and random effects, which belong to the samples and not to the map.

    Several variables follow the linear model of coregionalisation, with the primary first: each variance is then 1,
    beside a positive semi-definite matrix. The nugget's covariances act between samples from one place.
    """

    nugget: float
    structures: tuple[Structure, ...]
    effects: tuple[Effect, ...] = ()
    nugget_matrix: Matrix = ONE_VARIABLE
    passes: PassErrors | None = None
    """Of the primary variable. Like the nugget, they belong to the readings and not to the map."""
    varying: Varying | None = None
    """With it, the nugget and the structures are those of a typical place."""
    has_coefficients: bool = False
    """The variables after the first are coefficients. A site with attributes reads each, times its attribute."""
    covariates: CovariateTerm | None = None
    """Of the primary variable. Its columns of the design come before those of the `effects`."""

    @property
    def pass_variance(self) -> float:
        return self.passes.variance if self.passes else 0.0

    @property
    def variable_count(self) -> int:
        return len(self.nugget_matrix)

    @property
    def matrices(self) -> Floats:
        """The nugget's, then each structure's, in the variables' own units."""
        scaled = [np.multiply(structure.variance, structure.matrix) for structure in self.structures]
        return np.array([np.multiply(self.nugget, self.nugget_matrix), *scaled])

    @property
    def sills(self) -> Floats:
        """As `matrices`, the covariances at one place. Only those of a convolved structure differ."""
        sills = self.matrices
        for sill, structure in zip(sills[1:], self.structures, strict=True):
            sill *= overlaps(structure.by_variable) if structure.by_variable else 1.0
        return sills

    @property
    def is_convolved(self) -> bool:
        return any(structure.by_variable for structure in self.structures)

    @property
    def summands(self) -> tuple[Structure, ...]:
        return tuple(part for structure in self.structures for part in structure.summands)

    def of_variable(self, variable: int) -> "Model":
        nugget, *variances = self.matrices[:, variable, variable].tolist()
        pairs = zip((structure.of_variable(variable) for structure in self.structures), variances, strict=True)
        structures = tuple(replace(structure, variance=own, matrix=ONE_VARIABLE) for structure, own in pairs if own > 0)
        effects = tuple(effect for effect in self.effects if effect.variable == variable)
        return replace(
            self,
            nugget=nugget,
            structures=structures,
            effects=effects,
            nugget_matrix=ONE_VARIABLE,
            passes=None if variable else self.passes,
            varying=self.varying if self.variable_count == 1 else None,
            has_coefficients=False,
            covariates=None if variable else self.covariates,
        )

    def cross_semivariance(self, distances: Floats) -> Floats:
        """γ[a, b] at each distance, averaged over directions, as (distance, a, b)."""
        angles = np.radians(
            np.arange(0, 180, 15) if any(structure.is_directional for structure in self.structures) else [0]
        )
        lags = distances[:, None, None] * np.column_stack([np.sin(angles), np.cos(angles)])
        rises = [
            np.multiply.outer(structure.semivariance(lags).mean(axis=1), structure.matrix)
            for structure in self.summands
        ]
        return np.asarray(self.matrices[0] + sum(rises))

    @property
    def priors(self) -> list[Floats]:
        """For each block of the design's random columns, the variances of its coefficients."""
        of_groups = [np.full(effect.levels, effect.variance) for effect in self.effects]
        return [*(self.covariates.priors if self.covariates else ()), *of_groups]

    @property
    def effect_precision(self) -> Floats:
        """For each random column of the design."""
        return 1 / np.concatenate([np.empty(0), *self.priors])

    @property
    def intrinsic(self) -> bool:
        return any(structure.family.intrinsic for structure in self.structures)

    @property
    def total_sill(self) -> float | None:
        others = self.nugget + self.pass_variance
        return None if self.intrinsic else others + sum(structure.variance for structure in self.structures)

    def semivariance(self, lags: Floats) -> Floats:
        """γ between two measurements at lags of shape (..., 2), nugget included, and on different passes."""
        start = np.full(lags.shape[:-1], self.nugget + self.pass_variance)
        return sum((structure.semivariance(lags) for structure in self.structures), start)


def stretch_matrix(azimuth: float, ratio: float) -> Floats:
    """Turn the longest axis onto the first coordinate, and lengthen the second by 1 / ratio."""
    sine = math.sin(math.radians(azimuth))
    cosine = math.cos(math.radians(azimuth))
    return np.array([[sine, cosine], [-cosine / ratio, sine / ratio]])
