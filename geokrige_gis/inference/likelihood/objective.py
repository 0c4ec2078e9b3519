"""A likelihood as a function of search coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.likelihood.differences import STEP, differenced
from geokrige_gis.inference.likelihood.gaussian import Evaluation, Likelihood
from geokrige_gis.inference.likelihood.optimiser import Local, maximise
from geokrige_gis.inference.spaces.coordinates import Coordinate, Values
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.factors.woodbury import Expanded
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
    def values(self) -> Values:
        return self.space.values(self.position)

    def at_bound(self, coordinate: Coordinate) -> int:
        """−1 at the lower bound, 1 at the upper, and 0 inside or for a parameter that was not searched."""
        if coordinate not in self.space.coordinates:
            return 0
        lower, upper = self.space.bounds[:, self.space.coordinates.index(coordinate)]
        return int(self.values[coordinate] >= upper - 1e-6) - int(self.values[coordinate] <= lower + 1e-6)


@dataclass(frozen=True, eq=False)
class Objective:
    likelihood: Likelihood
    space: ParameterSpace
    workers: Workers
    _known: dict[bytes, Evaluation] = field(default_factory=dict)
    """With derivatives, by position."""

    def value(self, position: Floats) -> float:
        found = self._evaluate(position, derivatives=False)
        return found.log_likelihood(self._multiplier(found)) - self.space.penalty(position) if found else -np.inf

    def local(self, position: Floats) -> Local | None:
        if (found := self.unprofiled(position)) is None:
            return None
        count = len(position)
        information = found.information[:count, :count]
        if self.space.profiled:
            coupling = found.information[-1]
            information = information - np.outer(coupling[:-1], coupling[:-1]) / coupling[-1]
        if not (np.isfinite(found.gradient).all() and np.isfinite(information).all()):
            return None
        return Local(found.value, found.gradient[:count], _semi_definite(information))

    def unprofiled(self, position: Floats) -> Local | None:
        """In the coordinates, then in the log of the profiled multiplier if there is one."""
        found = self._evaluate(position, derivatives=True)
        if found is None or found.derivatives is None:
            return None
        multiplier = self._multiplier(found)
        slopes = -0.5 * (found.derivatives.log_determinant + found.derivatives.quadratic / multiplier)
        if not np.isfinite(slopes).all():
            return None
        directions = (
            np.eye(len(slopes)) if self._differences else self.space.directions(position).reshape(-1, len(slopes))
        )
        information = directions @ found.derivatives.information @ directions.T
        information /= multiplier if found.derivatives.is_average else 1
        information[: len(position), : len(position)] += self.space.curvature(position, slopes)
        gradient = directions @ slopes
        if self.space.shrunk and len(position):
            departures = self.space.departures(position)
            moved = np.array([self.space.departures(position + step) for step in 1e-4 * np.eye(len(position))])
            rates = (moved - departures) / 1e-4
            gradient[: len(position)] -= rates @ departures
            information[: len(position), : len(position)] += rates @ rates.T
        return Local(found.log_likelihood(multiplier) - self.space.penalty(position), gradient, information)

    def maximise(self, start: Floats, tolerance: float, known: Sequence[Optimum] = ()) -> Optimum | None:
        """None if the covariance is singular at `start`, or if the search heads for one of the `known` maxima."""
        space = self.space
        peaks = [optimum.position for optimum in known]
        reached = maximise(self.local, start, space.bounds, tolerance, peaks) if len(start) else (start, True)
        turning = np.array([coordinate.name == "direction" for coordinate in space.coordinates])
        if reached and not reached[1] and turning.any():
            # A city-block likelihood peaks in a cusp where an axis meets a row of samples. Stay on it.
            reached = maximise(self.local, reached[0], np.where(turning, reached[0], space.bounds), tolerance)
        if reached is None or (found := self._evaluate(reached[0], derivatives=False)) is None:
            return None
        position, converged = reached
        multiplier = self._multiplier(found)
        model = space.model(position, multiplier)
        height = found.log_likelihood(multiplier) - self.space.penalty(position)
        return Optimum(space, position, model, height, converged, multiplier)

    @property
    def _differences(self) -> bool:
        return isinstance(self.likelihood.factorise, Expanded)

    def _covariance(self, position: Floats) -> Covariance:
        return Covariance(self.space.steadied(self.space.model(position)), self.space.scales.diameter)

    def _multiplier(self, found: Evaluation) -> float:
        return found.best_multiplier if self.space.profiled else 1.0

    def _evaluate(self, position: Floats, *, derivatives: bool) -> Evaluation | None:
        self.workers.approach_end(0.02 if derivatives else 0.003)
        if known := self._known.get(position.tobytes()):
            return known
        covariance = self._covariance(position)
        try:
            if derivatives and self._differences:
                stepped = [self._covariance(position + move) for move in STEP * np.eye(len(position))]
                found = differenced(self.likelihood, covariance, stepped, self.space.profiled, self.workers)
            else:
                found = self.likelihood.evaluate(covariance, derivatives=derivatives)
        except np.linalg.LinAlgError:
            return None
        if derivatives:
            self._known[position.tobytes()] = found
        return found


def _semi_definite(matrix: Floats) -> Floats:
    """Remove the negative eigenvalues that rounding leaves, in a way that spares very small rows."""
    size = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(np.clip(matrix / np.outer(size, size), -1, 1))
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T * np.outer(size, size))
