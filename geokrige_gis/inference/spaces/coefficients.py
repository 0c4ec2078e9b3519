"""The coordinates in which coefficients that vary across the field are searched.

The intercept and each coefficient are the variables of a coregionalisation. A sample reads their sum, each times its
covariate. Covariates are taken about their means, so shifting one changes nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.terms.matrices import as_matrix
from geokrige_gis.inference.spaces.coordinates import NUGGET, Coordinate, Values
from geokrige_gis.inference.spaces.coregionalisation import CoregionalisedSpace
from geokrige_gis.inference.spaces.space import ParameterSpace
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
        masks = np.array(
            [lower & (columns < rank) & (own is None) for rank, own in zip(ranks, self._given, strict=True)]
        )
        # A coefficient is a pattern on the ground.
        masks[1:, 1:] &= np.array([not term.family.fixed_scale for term in self.terms])[:, None, None]
        return masks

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
