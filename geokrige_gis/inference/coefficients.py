"""Coefficients that vary across the field: the coordinates of their search, and the test of whether they do.

The intercept and each coefficient are the variables of a coregionalisation. A sample reads their sum, each times its
covariate. Covariates are taken about their means, so shifting one changes nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.terms.matrices import as_matrix
from geokrige_gis.inference.coregionalisation import CoregionalisedSpace
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.parameters import NUGGET, Coordinate, ParameterSpace, Values
from geokrige_gis.runtime.arrays import Booleans, Floats

_STARTING_SIZE = 0.5
"""Of a coefficient's field beside the intercept's. At zero the likelihood would have no slope."""


@dataclass(frozen=True, eq=False)
class CoefficientSpace(CoregionalisedSpace):
    """Only a sample has a nugget, so that is searched as for one variable."""

    constant: int | None = None
    """A coefficient that is held constant."""

    @cached_property
    def _units(self) -> Floats:
        assert self.data.attributes is not None
        sizes = np.append(1.0, 1 / self.data.attributes.std(axis=0))
        return np.asarray(self.scales.variance * np.outer(sizes, sizes))

    @cached_property
    def _given(self) -> list[Floats | None]:
        of_nugget = np.diag(np.eye(len(self._units))[0])
        return [of_nugget, *(None if term.matrix is None else np.array(term.matrix) for term in self.terms)]

    @cached_property
    def _masks(self) -> Booleans:
        count = len(self._units)
        varies = np.arange(count) != self.constant
        rows, columns = np.indices((count, count))
        ranks = (count, *(term.rank or count for term in self.terms))
        lower = (rows >= columns) & np.outer(varies, varies)
        return np.array(
            [lower & (columns < rank) & (own is None) for rank, own in zip(ranks, self._given, strict=True)]
        )

    def _noise_bounds(self) -> dict[Coordinate, tuple[float, float]]:
        return ParameterSpace._noise_bounds(self) | super()._noise_bounds()

    def model(self, position: Floats, multiplier: float = 1.0) -> Model:
        nugget = ParameterSpace.model(self, position, multiplier).nugget
        return self._of_coefficients(super().model(position, multiplier), nugget)

    def steadied(self, model: Model) -> Model:
        return ParameterSpace.steadied(self, model)

    def as_printed(self, model: Model) -> Model:
        nugget = rounded(model.nugget) if self.formula.nugget is None else self.formula.nugget
        return self._of_coefficients(super().as_printed(model), nugget)

    def _of_coefficients(self, model: Model, nugget: float) -> Model:
        alone = np.diag(np.eye(len(self._units))[0])
        return replace(model, nugget=nugget, nugget_matrix=as_matrix(alone), has_coefficients=True)

    def start(self, values: Values, nugget_share: float) -> Floats:
        sizes = np.append(1.0, np.full(len(self._units) - 1, _STARTING_SIZE))
        factor = np.diag(sizes) * math.sqrt((1 - nugget_share) / len(self.terms) / (sizes @ sizes))
        entries = np.broadcast_to(factor, self._masks.shape)[self._masks]
        loadings = dict(zip(self._loading_coordinates, entries, strict=True))
        return self.position(values | loadings | {NUGGET: math.log(nugget_share)})


@dataclass(frozen=True)
class VariationTest:
    """Twice the likelihood that a coefficient's field gains over a constant."""

    statistic: float
    df: int
    p_value: float


def variation_tests(search: Search, optimum: Optimum) -> list[VariationTest | None]:
    """For each coefficient; None where the formula gives its variance.

    A variance of zero lies on a boundary, so the statistic follows an even mixture of two χ² (Stram and Lee, 1994).
    """
    space = optimum.space
    assert isinstance(space, CoefficientSpace)
    tests: list[VariationTest | None] = []
    for index in range(1, optimum.model.variable_count):
        if any(term.matrix for term in space.terms):
            tests.append(None)
            continue
        held = replace(space, constant=index)
        null = search.judge(replace(optimum, space=held, position=held.position(optimum.values)), rough=True)
        statistic = max(2 * (optimum.log_likelihood - null.log_likelihood), 0.0)
        count = space.estimated - held.estimated
        chances = special.chdtrc([max(count - 1, 1e-9), count], statistic)
        tests.append(VariationTest(statistic, count, float(chances.mean())))
    return tests
