"""A likelihood as a function of search coordinates."""

from dataclasses import dataclass

import numpy as np

from geokrige_gis.inference.likelihood import Evaluation, Likelihood
from geokrige_gis.inference.optimiser import Local, climb
from geokrige_gis.inference.parameters import Coordinate, ParameterSpace
from geokrige_gis.models.covariance import LEAST_NUGGET_SHARE, Covariance
from geokrige_gis.models.model import Model
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local maximum of the likelihood."""

    space: ParameterSpace
    position: Floats
    model: Model
    log_likelihood: float
    information: Floats
    converged: bool

    @property
    def values(self) -> dict[Coordinate, float]:
        return self.space.values(self.position)

    def at_bound(self, coordinate: Coordinate) -> int:
        """−1 at the lower bound, 1 at the upper, and 0 inside or for a parameter that was not searched."""
        if coordinate not in self.space.coordinates:
            return 0
        index = self.space.coordinates.index(coordinate)
        value = self.position[index]
        return int(value >= self.space.upper[index] - 1e-6) - int(value <= self.space.lower[index] + 1e-6)


@dataclass(frozen=True, eq=False)
class Objective:
    likelihood: Likelihood
    space: ParameterSpace
    workers: Workers

    def value(self, position: Floats) -> float:
        found = self._evaluate(position, derivatives=False)
        return found.log_likelihood(self._multiplier(found)) if found else -np.inf

    def local(self, position: Floats) -> Local | None:
        found = self._evaluate(position, derivatives=True)
        if found is None or found.derivatives is None:
            return None
        multiplier, slopes, directions = self._multiplier(found), found.derivatives, self.space.directions(position)
        gradient = -0.5 * directions[:-1] @ (slopes.log_determinant + slopes.quadratic / multiplier)
        joint = directions @ slopes.information @ directions.T / (multiplier if slopes.information_is_from_data else 1)
        information = joint[:-1, :-1]
        if self.space.profiled:
            information = information - np.outer(joint[-1, :-1], joint[-1, :-1]) / joint[-1, -1]
        if not (np.isfinite(gradient).all() and np.isfinite(information).all()):
            return None
        return Local(found.log_likelihood(multiplier), gradient, _semi_definite(information))

    def maximise(self, start: Floats, tolerance: float) -> Optimum | None:
        """Climb from `start`; None if the covariance is singular there."""
        position, information, converged = start, np.empty((0, 0)), True
        if len(start):
            summit = climb(self.local, start, self.space.lower, self.space.upper, tolerance)
            if summit is None:
                return None
            position, information, converged = summit.position, summit.local.information, summit.converged
        found = self._evaluate(position, derivatives=False)
        if found is None:
            return None
        multiplier = self._multiplier(found)
        model = self.space.model(position, multiplier)
        return Optimum(self.space, position, model, found.log_likelihood(multiplier), information, converged)

    def _multiplier(self, found: Evaluation) -> float:
        return found.best_multiplier if self.space.profiled else 1.0

    def _evaluate(self, position: Floats, *, derivatives: bool) -> Evaluation | None:
        self.workers.approach_end(0.02 if derivatives else 0.003)
        covariance = Covariance(steadied(self.space.model(position), self.space), self.space.scales.diameter)
        try:
            return self.likelihood.evaluate(covariance, derivatives=derivatives)
        except np.linalg.LinAlgError:
            return None


def steadied(model: Model, space: ParameterSpace) -> Model:
    """A nugget fixed at zero gets the least that the tables' rounding needs, or smooth models could not be searched."""
    if space.formula.nugget != 0:
        return model
    return Model(LEAST_NUGGET_SHARE * Covariance(model, space.scales.diameter).magnitude, model.structures)


def _semi_definite(matrix: Floats) -> Floats:
    """Remove the negative eigenvalues that rounding leaves, in a way that spares very small rows."""
    size = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(np.clip(matrix / np.outer(size, size), -1, 1))
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T * np.outer(size, size))
