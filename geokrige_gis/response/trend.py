"""The trend: a polynomial in the coordinates, numeric covariates and factors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from geokrige_gis.covariance.observations import Coefficients
from geokrige_gis.response.covariate import Covariate
from geokrige_gis.response.covariate_space import SmoothBasis
from geokrige_gis.runtime.arrays import Floats, corners
from geokrige_gis.runtime.errors import InputError, counted, listing

TRENDS = {
    "constant": {"intercept": (0, 0)},
    "linear": {"intercept": (0, 0), "x": (1, 0), "y": (0, 1)},
    "quadratic": {"intercept": (0, 0), "x": (1, 0), "y": (0, 1), "x^2": (2, 0), "x*y": (1, 1), "y^2": (0, 2)},
}
MOST_COEFFICIENTS = 200
MOST_SHRUNK = 400
"""Columns of flexible covariates: one for each number, and one less than its categories for each factor."""
_SHUFFLED, _AVERAGED = 400, 60
"""Samples enough to tell a covariate's importance, and the average effect of the others."""


class RedundantCovariateError(InputError):
    """At the samples, a covariate or factor tells nothing that the rest of the trend does not."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{reason}. Leave it out.")
        self.name = name
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.name, self.reason)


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
    basis: SmoothBasis | None = None
    """Of the covariates' smooth effect. Its columns follow theirs."""

    @classmethod
    def around(cls, points: Floats, name: str | None, covariates: tuple[Covariate, ...] = ()) -> Self:
        low, high = corners(points)
        x, y = (low + high) / 2
        return cls(TRENDS[name] if name else {}, (float(x), float(y)), float((high - low).max()) / 2 or 1.0, covariates)

    @cached_property
    def names(self) -> list[str]:
        return [*self.powers, *(name for covariate in self.covariates for name in covariate.column_names)]

    @property
    def is_flexible(self) -> bool:
        return any(covariate.is_shrunk for covariate in self.covariates)

    @property
    def fixed(self) -> int:
        """How many of the design's first columns have coefficients that are not shrunk."""
        return len(self.powers) if self.is_flexible else len(self.names)

    @property
    def width(self) -> int:
        """Of the design, without the indicators of random effects."""
        return len(self.names) + (self.basis.rank if self.basis else 0)

    @property
    def of_covariates(self) -> slice:
        return slice(len(self.powers), len(self.names))

    def columns_of(self, term: Covariate) -> slice:
        first = self.names.index(term.column_names[0])
        return slice(first, first + len(term.column_names))

    @cached_property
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
        return self.completed(np.hstack([design, *others]))

    def completed(self, named: Floats) -> Floats:
        """The design, from its columns that have `names`."""
        smooth = [self.basis.columns(named[:, self.of_covariates])] if self.basis else []
        return np.hstack([named, *smooth, np.zeros((len(named), self.random_columns))])

    def importances(self, design: Floats, estimate: Floats) -> Floats:
        """Each covariate's share of how much the effect changes, when one at a time is shuffled among the samples."""
        generator = np.random.default_rng(0)
        named = design[generator.permutation(len(design))[:_SHUFFLED], : len(self.names)]
        effect = self.completed(named) @ estimate
        changes = np.full(len(self.covariates), 1e-300)
        for at, term in enumerate(self.covariates):
            shuffled = named.copy()
            shuffled[:, self.columns_of(term)] = np.roll(named[:, self.columns_of(term)], 1, axis=0)
            changes[at] += np.mean((self.completed(shuffled) @ estimate - effect) ** 2)
        return changes / changes.sum()

    def contrasts(self, design: Floats, term: Covariate, values: Floats) -> Floats:
        """For each value, how the average design changes if all samples have that value of one covariate."""
        named = design[np.random.default_rng(0).permutation(len(design))[:_AVERAGED], : len(self.names)]
        held = np.tile(named, (len(values), 1))
        held[:, self.columns_of(term)] = np.repeat(term.columns(values), len(named), axis=0)
        means = self.completed(held).reshape(len(values), len(named), -1).mean(axis=1)
        sampled = term.values_of(design[:, self.columns_of(term)])
        # About their mean over the samples, by linear interpolation between the values.
        shares = np.array([np.interp(sampled, values, unit).mean() for unit in np.eye(len(values))])
        return np.asarray(means - shares @ means)

    @property
    def to_data_units(self) -> Floats:
        """The M with design = raw design × M, so that raw coefficients = M × coefficients."""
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
            else:
                own = self.columns_of(covariate)
                matrix[0, own] += covariate.coding[0]
                matrix[own, own] = covariate.coding[1:-1] - covariate.coding[0]
        return matrix

    def in_data_units(self, coefficients: Coefficients, level: float) -> Coefficients:
        """Undo the scaling, and give the intercept back the `level` that was taken off the values."""
        matrix = np.pad(self.to_data_units, ((0, 0), (0, len(coefficients.estimate) - len(self.names))))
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
