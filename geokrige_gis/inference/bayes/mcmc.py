"""The posterior of the generalised linear geostatistical model, by MCMC.

The coefficients and the field are whitened together by Laplace's Gaussian approximation, after Christensen, Roberts and
Sköld (2006). What is left is close to independent standard normals, whatever the covariance parameters: Langevin steps
move it freely, and a random walk moves the parameters with it held fixed.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.bayes.priors import Priors
from geokrige_gis.inference.likelihood.laplace import LaplaceFit
from geokrige_gis.inference.likelihood.uncertainty import Z_95
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.response.counts import Counts
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

MOST_FOR_MCMC = 1000
_COEFFICIENT_DEVIATION = 10.0
"""Of the prior, for covariates scaled to unit variance."""
_DEFAULT_INTERVALS = {"variance": (0.025, 10.0), "nugget": (0.005, 2.5), "reach": (0.02, 2.0), "shape": (0.3, 3.0)}
_LANGEVIN_STEPS = 2


@dataclass(frozen=True, eq=False)
class Chain:
    positions: Floats
    latent: Floats
    """The coefficients, then field plus nugget at each location."""


@dataclass(frozen=True, eq=False)
class _Frame:
    """What one setting of the covariance parameters fixes: latent = centre + factor⁻ᵀ × whitened."""

    position: Floats
    precision: Floats
    factor: Floats
    centre: Floats
    constant: float


def interval_of(name: str, priors: Priors) -> list[float]:
    values = priors[name]
    if len(values) != 2 or min(values) <= 0 or set(values.values()) != {1.0}:
        raise InputError(f"For this model, a --prior is the two ends of a 95% interval, both above zero: {name}=1,10.")
    return sorted(values)


def log_normal_priors(space: ParameterSpace, priors: Priors) -> tuple[Floats, Floats]:
    """The mean and deviation of each search coordinate. A user gives the two ends of a 95% interval."""
    intervals = {name: np.log(ends) for name, ends in _DEFAULT_INTERVALS.items()}
    term = space.formula.terms[0]
    shape = term.given.get("smoothness", 1.0)
    for name in priors:
        coordinate = {"scale": "reach", "smoothness": "shape"}.get(name, name)
        ends = interval_of(name, priors)
        if all(key.name != coordinate for key in space.coordinates):
            raise InputError(f"The formula leaves no {name} to estimate, so it cannot have a --prior. Leave one out.")
        intervals[coordinate] = np.log(ends) + (
            math.log(term.family.reach(shape) / space.scales.diameter) if name == "scale" else 0
        )
    for name in "variance", "nugget":
        intervals[name] = intervals[name] - math.log(space.scales.variance)
    low, high = np.reshape([intervals.get(coordinate.name, (-1.5, 1.5)) for coordinate in space.coordinates], (-1, 2)).T
    return (low + high) / 2, (high - low) / (2 * Z_95)


class Sampler:
    def __init__(self, counts: Counts, laplace: LaplaceFit, priors: Priors) -> None:
        self._counts = counts
        self._start = laplace.optimum.position
        self._space = laplace.optimum.space
        self._prior_mean, self._prior_deviation = log_normal_priors(self._space, priors)
        self._terms = terms = counts.design.shape[1]
        score, weights, _ = counts.slopes(laplace.predictor)
        across = np.column_stack([counts.totals(weights * column) for column in counts.design.T])
        own = counts.design.T @ (weights[:, None] * counts.design) + np.eye(terms) / _COEFFICIENT_DEVIATION**2
        self._information = np.block([[own, across.T], [across, np.diag(counts.totals(weights))]])
        self._pull = self._gathered(weights * laplace.predictor + score)
        self._sites = Observations.blank(counts.points)

    def run(self, seed: np.random.SeedSequence, iterations: int, workers: Workers) -> Chain:
        """`iterations` are kept, after half as many of tuning."""
        generator = np.random.default_rng(seed)
        warm_up = iterations // 2
        count = len(self._start)
        middle = np.clip(
            self._start, self._prior_mean - 2 * self._prior_deviation, self._prior_mean + 2 * self._prior_deviation
        )
        frame = self._frame(np.clip(middle + generator.normal(0, 0.5, count), *self._space.bounds))
        assert frame is not None
        whitened = generator.normal(size=len(self._pull))
        latent, height, slope = self._state(frame, whitened)
        langevin = 0.5
        stride = 0.4
        shape = np.eye(count)
        chain = Chain(np.empty((warm_up + iterations, count)), np.empty((warm_up + iterations, len(latent))))
        for step in range(warm_up + iterations):
            tuning = (step < warm_up) / (step + 10) ** 0.6
            for _ in range(_LANGEVIN_STEPS):
                noise = generator.normal(size=len(whitened))
                moved = whitened + langevin**2 / 2 * slope + langevin * noise
                state = self._state(frame, moved)
                back = noise + langevin / 2 * (slope + state[2])
                chance = acceptance(state[1] - height - 0.5 * float(back @ back - noise @ noise))
                if generator.random() < chance:
                    whitened = moved
                    (latent, height, slope) = state
                langevin *= math.exp(tuning * (chance - 0.57))
            chance = 0.0
            if count and (other := self._frame(frame.position + stride * shape @ generator.normal(size=count))):
                state = self._state(other, whitened)
                if generator.random() < (chance := acceptance(state[1] - height)):
                    frame = other
                    (latent, height, slope) = state
            stride *= math.exp(2 * tuning * (chance - 0.28))
            chain.positions[step] = frame.position
            chain.latent[step] = latent
            if count and step in (warm_up // 3, 2 * warm_up // 3):
                seen = np.atleast_2d(np.cov(chain.positions[step // 3 : step].T))
                shape[:] = np.linalg.cholesky(seen + 1e-3 * np.eye(count))
                stride = 2.4 / count**0.5
            workers.advance(1 / (warm_up + iterations))
        return Chain(chain.positions[warm_up:], chain.latent[warm_up:])

    def _frame(self, position: Floats) -> _Frame | None:
        space = self._space
        if (position < space.bounds[0]).any() or (position > space.bounds[1]).any():
            return None
        covariance = Covariance(space.steadied(space.model(position)), self._sites.diameter)
        own = lapack.cholesky(covariance.of_measurements(self._sites))
        precision = lapack.inverse_from_factor(own)
        joint = self._information.copy()
        joint[self._terms :, self._terms :] += precision
        factor = lapack.cholesky(joint)
        centre = lapack.finish_solving_rows(factor, lapack.whiten_rows(factor, self._pull.copy()))
        prior = -0.5 * np.sum(((position - self._prior_mean) / self._prior_deviation) ** 2)
        return _Frame(
            position,
            precision,
            factor,
            centre,
            float(prior - np.log(own.diagonal()).sum() - np.log(factor.diagonal()).sum()),
        )

    def _state(self, frame: _Frame, whitened: Floats) -> tuple[Floats, float, Floats]:
        """The latent values, the log posterior, and its slope in the whitened ones."""
        counts = self._counts
        latent = frame.centre + lapack.finish_solving_rows(frame.factor, whitened.copy())
        coefficients = latent[: self._terms]
        field = latent[self._terms :]
        predictor = counts.design @ coefficients + field[counts.locations]
        restoring = np.concatenate([coefficients / _COEFFICIENT_DEVIATION**2, frame.precision @ field])
        slope = lapack.whiten_rows(frame.factor, self._gathered(counts.slopes(predictor)[0]) - restoring)
        return latent, counts.log_density(predictor) - 0.5 * float(latent @ restoring) + frame.constant, slope

    def _gathered(self, by_row: Floats) -> Floats:
        return np.concatenate([by_row @ self._counts.design, self._counts.totals(by_row)])


def acceptance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0)) if not math.isnan(log_ratio) else 0.0


def diagnose(draws: Floats) -> dict[str, float]:
    """Split R-hat and effective sample size, on ranks, of one parameter's draws as (chain, iteration).

    R-hat is the larger of that of the draws and that of their distances from the median, which shows unequal spreads.
    """
    found = _on_ranks(draws)
    return found | {"r_hat": max(found["r_hat"], _on_ranks(np.abs(draws - np.median(draws)))["r_hat"])}


def _on_ranks(draws: Floats) -> dict[str, float]:
    length = draws.shape[1] // 2
    halves = draws[:, : 2 * length].reshape(-1, length)
    _, which, ties = np.unique(halves, return_inverse=True, return_counts=True)
    scores = special.ndtri((np.cumsum(ties) - ties / 2) / halves.size)[which].reshape(halves.shape)
    centred = scores - scores.mean(axis=1, keepdims=True)
    autocovariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * length)) ** 2)[:, :length].mean(axis=0) / length
    within = max(autocovariance[0] * length / (length - 1), 1e-12)
    total = max(autocovariance[0] + scores.mean(axis=1).var(ddof=1), 1e-12)
    pairs = (1 - (within - autocovariance) / total)[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    # Geyer's rule: sum the pairs of autocorrelations while they are positive and falling.
    kept = np.minimum.accumulate(pairs).clip(min=0)
    return {"r_hat": math.sqrt(total / within), "effective_size": halves.size / max(2 * float(kept.sum()) - 1, 1.0)}
