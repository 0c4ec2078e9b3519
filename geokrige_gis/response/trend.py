"""The trend: a polynomial in the coordinates, numeric covariates and factors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from geokrige_gis.covariance.observations import Coefficients
from geokrige_gis.runtime.arrays import Booleans, Floats, corners
from geokrige_gis.runtime.errors import InputError, counted, listing

TRENDS = {
    "constant": {"intercept": (0, 0)},
    "linear": {"intercept": (0, 0), "x": (1, 0), "y": (0, 1)},
    "quadratic": {"intercept": (0, 0), "x": (1, 0), "y": (0, 1), "x^2": (2, 0), "x*y": (1, 1), "y^2": (0, 2)},
}
MOST_COEFFICIENTS = 200
_LEEWAY = 0.5
"""In standard deviations of a covariate: how far its effect carries on beyond the sampled range."""


class RedundantCovariateError(InputError):
    """At the samples, a covariate or factor tells nothing that the rest of the trend does not."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{reason}. Leave it out.")
        self.name = name
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.name, self.reason)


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
        return np.where(np.isnan(values)[:, None], np.nan, values[:, None] == np.arange(1, len(self.levels)))

    def _beyond(self, column: Floats) -> Floats:
        return column - column.clip(*self.sampled)

    def is_extrapolated(self, column: Floats) -> Booleans:
        """By more than the few targets that lie just outside any sample's range."""
        return np.abs(self._beyond(column)) > _LEEWAY / 2

    def withheld(self, column: Floats) -> Floats:
        """What levelling off took from each value of its column, up to several standard deviations."""
        kept = np.nan_to_num(self._beyond(column))
        return np.asarray(_LEEWAY * np.arctanh(np.clip(kept / _LEEWAY, 1e-14 - 1, 1 - 1e-14)) - kept)


@dataclass(frozen=True)
class Trend:
    """Builds design matrices with centred, scaled columns, and converts coefficients back to the data's units."""

    powers: dict[str, tuple[int, int]]
    """Of x and y, by coefficient name. Empty when the mean is known."""
    centre: tuple[float, float]
    spread: float
    covariates: tuple[Covariate, ...] = ()
    random_columns: int = 0
    """The design ends with so many indicators of random effects, which are zero at every target."""

    @classmethod
    def around(cls, points: Floats, name: str | None, covariates: tuple[Covariate, ...] = ()) -> Self:
        low, high = corners(points)
        x, y = (low + high) / 2
        return cls(TRENDS[name] if name else {}, (float(x), float(y)), float((high - low).max()) / 2 or 1.0, covariates)

    @property
    def names(self) -> list[str]:
        return [*self.powers, *(name for covariate in self.covariates for name in covariate.column_names)]

    @property
    def numeric(self) -> dict[int, Covariate]:
        """The covariates that are no factors, by their column of the design."""
        return {
            self.names.index(covariate.name): covariate for covariate in self.covariates if covariate.levels is None
        }

    def design(self, points: Floats, covariates: Mapping[str, Floats]) -> Floats:
        """One row for each point; NaN where a covariate is missing."""
        design = np.ones((len(points), len(self.powers)))
        if len(self.powers) > 1:
            x, y = ((points - self.centre) / self.spread).T
            for column, (x_power, y_power) in enumerate(self.powers.values()):
                design[:, column] = x**x_power * y**y_power
        others = [covariate.columns(covariates[covariate.name]) for covariate in self.covariates]
        return np.hstack([design, *others, np.zeros((len(points), self.random_columns))])

    @property
    def to_data_units(self) -> Floats:
        """The upper triangular M with design = raw design × M, so that raw coefficients = M × coefficients."""
        matrix = np.eye(len(self.names))
        x, y = self.centre
        for column, (i, j) in enumerate(self.powers.values()):
            for row, (k, m) in enumerate(self.powers.values()):
                if k <= i and m <= j:
                    binomial = math.comb(i, k) * (-x) ** (i - k) * math.comb(j, m) * (-y) ** (j - m)
                    matrix[row, column] = binomial / self.spread ** (i + j)
        for covariate in self.covariates:
            if covariate.levels is None:
                column = self.names.index(covariate.name)
                matrix[0, column] = -covariate.centre / covariate.spread
                matrix[column, column] = 1 / covariate.spread
        return matrix

    def in_data_units(self, coefficients: Coefficients, level: float) -> Coefficients:
        """Undo the scaling, and give the intercept back the `level` that was taken off the values."""
        matrix = np.pad(self.to_data_units, ((0, 0), (0, self.random_columns)))
        estimate = matrix @ coefficients.estimate
        estimate[:1] += level
        return Coefficients(estimate, matrix @ coefficients.covariance @ matrix.T)

    def require_estimable(self, design: Floats) -> None:
        """Refuse a design whose columns the samples cannot tell apart, and name them."""
        names = self.names
        if len(design) < len(names):
            raise InputError(
                f"Too few samples: {len(design)} cannot determine {counted(len(names), 'trend coefficient')}. "
                "Use a simpler --trend or fewer covariates."
            )
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two terms of the trend are called '{repeated}'. Drop or rename one.")
        triangle = np.asarray(np.linalg.qr(design[:, : len(names)], mode="r"))
        for column, name in enumerate(names):
            if abs(triangle[column, column]) > 1e-6 * math.sqrt(len(design)):
                continue
            if name in self.powers:
                raise InputError(
                    f"The samples lie on one line or curve, so the trend's '{name}' term cannot be estimated. "
                    "Use a simpler --trend."
                )
            weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
            partners = [f"'{names[row]}'" for row in range(1, column) if abs(weights[row]) > 1e-6]
            if not partners:
                raise RedundantCovariateError(name, f"The covariate '{name}' is the same at every sample")
            owner = next(covariate for covariate in self.covariates if name in covariate.column_names)
            if len(owner.column_names) > 1:
                # The factor's other levels still tell something, so a covariate that follows the levels goes.
                numeric = [term.name for row, term in self.numeric.items() if row < column and abs(weights[row]) > 1e-6]
                if numeric:
                    raise RedundantCovariateError(
                        numeric[-1], f"The covariate '{numeric[-1]}' is collinear with '{owner.name}'"
                    )
                name = owner.name
            raise RedundantCovariateError(
                owner.name,
                f"The covariate '{name}' is collinear with {listing(partners)}: at the samples it can be computed from "
                "them",
            )
