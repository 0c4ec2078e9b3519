"""The posterior of a Gaussian model's covariance parameters, by Metropolis-Hastings.

The field and the trend integrate out, which leaves the REML likelihood. A proposal is a Crank-Nicolson step (Cotter et
al. 2013) that keeps a mixture of t distributions invariant. Tuning fits that mixture to the posterior: the closer it
comes, the longer the steps, until they are independent draws.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.inference.bayes.joint_priors import FURTHEST_NORMAL, JointPrior
from geokrige_gis.inference.bayes.mcmc import acceptance
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.likelihood.optimiser import Local, maximise
from geokrige_gis.runtime.arrays import Floats, floats
from geokrige_gis.runtime.errors import ModelError
from geokrige_gis.runtime.workers import Workers

_FREEDOM = 10
"""Of each t: tails heavier than the posterior's, so that no chain sticks far out."""
_CLUSTERS = 8
"""One t is not enough: as a nugget vanishes, its correlations come loose and the smoothness tightens."""
_TRUST = 30
"""The moves, for each parameter, that the information matrix is worth beside a cluster's own scatter."""
_WIDE_SHARE = 0.2
_WIDER = 1.5
"""One more t, with that multiple of the variance of all the draws, covers what the clusters miss."""
_OVERDISPERSION = 2.0
"""Chains start with that multiple of Laplace's variance, so that R-hat can tell whether they have met."""
_TUNING_STAGES = 4
_ACCEPTANCE = 0.3
_STRIDE_SPREAD = 0.5
"""Of its logarithm, from step to step. The short ones get out of places that the mixture fits badly."""
_LONGEST_STRIDE = 2.0
"""From 1, a step is an independent draw; this leaves a few that are not."""
_TOLERANCE = 1e-3
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class _Reference:
    """A mixture of t distributions."""

    weights: Floats
    centres: Floats
    roots: Floats

    @cached_property
    def _inverse_roots(self) -> Floats:
        return floats(np.linalg.inv(self.roots))

    @cached_property
    def _log_peaks(self) -> Floats:
        return np.asarray(np.log(self.weights) - np.linalg.slogdet(self.roots)[1])

    def log_densities(self, point: Floats) -> Floats:
        """Of each t, times its weight, up to one constant."""
        whitened = np.einsum("kij,kj->ki", self._inverse_roots, point - self.centres)
        return np.asarray(self._log_peaks - (_FREEDOM + len(point)) / 2 * np.log(_FREEDOM + np.sum(whitened**2, 1)))

    def step(self, point: Floats, log_densities: Floats, stride: float, generator: np.random.Generator) -> Floats:
        """Reversible under the mixture: it draws the t and the width behind `point`, and moves in that normal."""
        fresh = stride >= 1
        chances = np.log(self.weights) if fresh else log_densities
        own = np.argmax(chances + generator.gumbel(size=len(chances)))
        whitened = np.empty(0) if fresh else self._inverse_roots[own] @ (point - self.centres[own])
        width = math.sqrt((_FREEDOM + whitened @ whitened) / generator.chisquare(_FREEDOM + len(whitened)))
        noise = width * generator.standard_normal(len(point))
        moved = noise if fresh else math.sqrt(1 - stride**2) * whitened + stride * noise
        return np.asarray(self.centres[own] + self.roots[own] @ moved)


@dataclass(eq=False)
class _Chain:
    generator: np.random.Generator
    normals: Floats
    stride: float = 0.5


@dataclass(frozen=True, eq=False)
class Metropolis:
    """Works in the prior's standard normals."""

    likelihood: Likelihood
    prior: JointPrior
    workers: Workers

    def covariance(self, normals: Floats) -> Covariance:
        space = self.prior.space
        return Covariance(space.steadied(space.model(self.prior.position(normals))), space.scales.diameter)

    @cached_property
    def mode(self) -> Floats:
        start = self.prior.start
        reached = maximise(self._local, start, np.outer([-1, 1], np.full(len(start), FURTHEST_NORMAL)), _TOLERANCE)
        if reached is None:
            raise ModelError("This model's covariance matrix is singular for these samples. Leave its nugget open.")
        return reached[0]

    def run(self, chains: int, iterations: int, seed: int) -> Floats:
        """The draws as (chain, iteration, coordinate), after half as many of tuning."""
        root = floats(np.linalg.cholesky(_OVERDISPERSION * self._spread_at(self.mode)))
        reference = _Reference(np.ones(1), self.mode[None], root[None])
        generators = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(chains))
        states = [
            _Chain(generator, self.mode + root @ generator.standard_normal(len(root))) for generator in generators
        ]
        stage = iterations // (2 * _TUNING_STAGES)
        unit = 1 / (chains * (iterations + _TUNING_STAGES * stage))

        def advanced(reference: _Reference, steps: int, *, tuning: bool) -> Floats:
            return np.array(
                self.workers.map(lambda generator: self._walk(generator, reference, steps, tuning, unit), states)
            )

        with self.workers.counting_only("Sampling the posterior"):
            tuned = np.empty((chains, 0, len(root)))
            for _ in range(_TUNING_STAGES):
                tuned = np.hstack([tuned, advanced(reference, stage, tuning=True)])
                # The earliest draws still remember their starts.
                reference = self._fitted_to(tuned[:, tuned.shape[1] // 4 :].reshape(-1, len(root)))
            return advanced(reference, iterations, tuning=False)

    def _fitted_to(self, draws: Floats) -> _Reference:
        guesses = np.unique(draws[np.linspace(0, len(draws) - 1, _CLUSTERS).astype(int)], axis=0)
        labels = scipy.cluster.vq.vq(draws, scipy.cluster.vq.kmeans(draws, guesses)[0])[0]
        clusters = [draws[labels == label] for label in np.unique(labels)]

        def spread(own: Floats) -> Floats:
            moves = len(np.unique(own, axis=0))
            share = moves / (moves + _TRUST * own.shape[1])
            return np.asarray((1 - share) * self._spread_at(own.mean(axis=0)) + share * np.cov(own.T, ddof=0))

        spreads = self.workers.map(spread, clusters)
        centres = np.array([cluster.mean(axis=0) for cluster in clusters])
        shares = np.array([len(cluster) for cluster in clusters]) / len(draws)
        overall = np.tensordot(shares, spreads, 1) + np.cov(centres.T, aweights=shares, ddof=0)
        # Small clusters get more than their share, since they lie where chains would otherwise linger.
        weights = np.append((1 - _WIDE_SHARE) * (shares + shares.mean()) / 2, _WIDE_SHARE)
        roots = np.linalg.cholesky([*spreads, _WIDER * overall])
        return _Reference(weights, np.vstack([centres, shares @ centres]), roots)

    def _walk(self, chain: _Chain, reference: _Reference, steps: int, tuning: bool, unit: float) -> Floats:
        def judged(normals: Floats) -> tuple[Floats, float]:
            """The mixture's parts, and the log of the posterior over their sum."""
            parts = reference.log_densities(normals)
            return parts, self._log_posterior(normals) - float(np.logaddexp.reduce(parts))

        generator = chain.generator
        parts, weight = judged(chain.normals)
        draws = np.empty((steps, len(chain.normals)))
        for step in range(steps):
            stride = chain.stride * generator.lognormal(0, _STRIDE_SPREAD)
            proposed = reference.step(chain.normals, parts, stride, generator)
            other = judged(proposed)
            chance = acceptance(other[1] - weight)
            if generator.random() < chance:
                chain.normals = proposed
                parts, weight = other
            if tuning:
                change = math.exp((chance - _ACCEPTANCE) / (step + 10) ** 0.6)
                chain.stride = min(chain.stride * change, _LONGEST_STRIDE)
            draws[step] = chain.normals
            self.workers.advance(unit)
        return draws

    def _log_posterior(self, normals: Floats) -> float:
        try:
            return self.likelihood.evaluate(self.covariance(normals)).log_likelihood() - float(normals @ normals) / 2
        except np.linalg.LinAlgError:
            return -math.inf

    def _local(self, normals: Floats) -> Local | None:
        position = self.prior.position(normals)
        if (own := Objective(self.likelihood, self.prior.space, self.workers).local(position)) is None:
            return None
        unit = np.eye(len(normals))
        rates = np.array([self.prior.position(normals + step) - position for step in _STEP * unit]) / _STEP
        information = rates @ own.information @ rates.T + unit
        return Local(own.value - float(normals @ normals) / 2, rates @ own.gradient - normals, information)

    def _spread_at(self, normals: Floats) -> Floats:
        """The covariance of Laplace's approximation; the prior's where the model is singular."""
        there = self._local(normals)
        return floats(np.linalg.inv(there.information)) if there else np.eye(len(normals))
