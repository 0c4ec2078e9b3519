"""A likelihood as a function of search coordinates."""

from dataclasses import dataclass, replace

import numpy as np

from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE, Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.likelihood.gaussian import Evaluation, Likelihood
from geokrige_gis.inference.likelihood.optimiser import Local, climb
from geokrige_gis.inference.parameters import Coordinate, ParameterSpace
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local maximum of the likelihood."""

    space: ParameterSpace
    position: Floats
    model: Model
    log_likelihood: float
    converged: bool
    multiplier: float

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
        if (found := self._slopes(position)) is None:
            return None
        information = found.information[:-1, :-1]
        if self.space.profiled:
            coupling = found.information[-1]
            information = information - np.outer(coupling[:-1], coupling[:-1]) / coupling[-1]
        if not (np.isfinite(found.gradient).all() and np.isfinite(information).all()):
            return None
        return Local(found.value, found.gradient[:-1], semi_definite(information))

    def information(self, position: Floats) -> Floats | None:
        """About the coordinates, then about the log of the profiled multiplier if there is one."""
        found, size = self._slopes(position), self.space.estimated
        return None if found is None else found.information[:size, :size]

    def maximise(self, start: Floats, tolerance: float) -> Optimum | None:
        """Climb from `start`; None if the covariance is singular there."""
        position, converged, space = start, True, self.space
        if len(start):
            summit = climb(self.local, start, space.lower, space.upper, tolerance)
            turning = np.array([name == "direction" for _, name in space.coordinates])
            if summit and not summit.converged and turning.any():
                # A city-block likelihood peaks in a cusp where an axis meets a row of samples. Stay on it.
                pinned = (np.where(turning, summit.position, bound) for bound in (space.lower, space.upper))
                summit = climb(self.local, summit.position, next(pinned), next(pinned), tolerance)
            if summit is None:
                return None
            position, converged = summit.position, summit.converged
        found = self._evaluate(position, derivatives=False)
        if found is None:
            return None
        multiplier = self._multiplier(found)
        return Optimum(
            space, position, space.model(position, multiplier), found.log_likelihood(multiplier), converged, multiplier
        )

    def _slopes(self, position: Floats) -> Local | None:
        found = self._evaluate(position, derivatives=True)
        if found is None or found.derivatives is None:
            return None
        multiplier, slopes, directions = self._multiplier(found), found.derivatives, self.space.directions(position)
        gradient = -0.5 * directions @ (slopes.log_determinant + slopes.quadratic / multiplier)
        information = directions @ slopes.information @ directions.T
        return Local(
            found.log_likelihood(multiplier),
            gradient,
            information / (multiplier if slopes.information_is_from_data else 1),
        )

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
    return replace(model, nugget=LEAST_NUGGET_SHARE * Covariance(model, space.scales.diameter).magnitude)


def semi_definite(matrix: Floats) -> Floats:
    """Remove the negative eigenvalues that rounding leaves, in a way that spares very small rows."""
    size = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(np.clip(matrix / np.outer(size, size), -1, 1))
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T * np.outer(size, size))
