"""Fitting counts and prevalences: by Laplace's approximation, and from there by MCMC."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.inference.bayes.mcmc import Sampler, diagnose
from geokrige_gis.inference.bayes.posterior import Marginal, Posterior, most_components
from geokrige_gis.inference.likelihood.laplace import LaplaceFit, fit_laplace
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.likelihood.uncertainty import named_values
from geokrige_gis.inference.selection import AnisotropyTest, Choices, Selection, tests_anisotropy
from geokrige_gis.inference.selection_along_axes import select_along_axes
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.counts import Counts
from geokrige_gis.runtime.errors import warn
from geokrige_gis.runtime.workers import Workers

MOST_DRAWS = 100
_WORST_R_HAT = 1.05
_LEAST_EFFECTIVE = 100
_CERTAIN = 1e10
"""The precision that holds the coefficients at a draw."""


def fit_counts(
    problem: Problem, counts: Counts, space: ParameterSpace, choices: Choices, workers: Workers
) -> tuple[LaplaceFit, Selection]:
    counts = replace(counts, design=problem.widened(counts.design))
    search = Search.of(problem.stack, False, workers)
    anisotropy = problem.specification.anisotropy
    if space.spacings:
        # So many terms are chosen on the counts' Gaussian stand-ins.
        selection = select_along_axes(search, space, choices)
        chosen = fit_laplace(counts, selection.optimum, search)
        return chosen, replace(selection, optimum=chosen.optimum)
    chosen = fit_laplace(counts, search.from_scratch(space), search)
    test = None
    if tests_anisotropy(counts.points, problem.formula, anisotropy):
        nearby = replace(Search.of(chosen.data, False, workers), scales=search.scales)
        stretched = fit_laplace(counts, nearby.stretching(nearby.judge(chosen.optimum, rough=True)), search, chosen)
        test = AnisotropyTest.between(chosen.optimum, stretched.optimum)
        chosen = stretched if test.significant or anisotropy == "on" else chosen
    return chosen, Selection(chosen.optimum, anisotropy_test=test)


def at_mode(problem: Problem, laplace: LaplaceFit) -> Problem:
    """With the counts' Gaussian stand-ins as the fit leaves them."""
    if problem.columns is None:
        return replace(problem, data=laplace.data)
    found = laplace.data.of_variable(0).in_basis(np.eye(len(problem.columns))[:, problem.columns])
    return replace(problem, data=replace(found, variables=0, links=None))


def mode_under(problem: Problem, counts: Counts, model: Model, near: LaplaceFit, workers: Workers) -> LaplaceFit:
    """Found again for the model as it is printed, and the secondary variables as that weights them."""
    counts = replace(counts, design=problem.widened(counts.design))
    search = Search.of(problem.stack, False, workers)
    return fit_laplace(counts, replace(near.optimum, model=model), search, near, held=True)


def sample_posterior(problem: Problem, counts: Counts, laplace: LaplaceFit, workers: Workers) -> Posterior:
    asked = problem.specification
    space = laplace.optimum.space
    data = laplace.data
    sampler = Sampler(counts, laplace, asked.priors)
    terms = counts.design.shape[1]
    workers.begin("Sampling the posterior", asked.chains)
    # One after another: the steps are so small that threads would only wait for each other.
    chains = [
        sampler.run(seed, asked.iterations, workers) for seed in np.random.SeedSequence(asked.seed).spawn(asked.chains)
    ]
    positions = np.vstack([chain.positions for chain in chains])
    latent = np.vstack([chain.latent for chain in chains])

    distinct, which = np.unique(positions, axis=0, return_inverse=True)
    named = [named_values(space.model(position), with_ranges=False) for position in distinct]
    draws = {key.name: np.array([draw[key] for draw in named])[which] for key in named[0] if key.name != "azimuth"}
    draws = {name: values for name, values in draws.items() if np.ptp(values) > 1e-9 * values.max()}
    marginals = {name: Marginal(values, np.full(len(values), 1 / len(values))) for name, values in draws.items()}
    draws |= dict(zip(problem.trend.names, latent[:, :terms].T, strict=True))
    diagnostics = {name: diagnose(values.reshape(asked.chains, -1)) for name, values in draws.items()}
    warn_if_unmixed(diagnostics)

    def field(draw: int) -> Field:
        coefficients = latent[draw, :terms]
        exact = np.column_stack([coefficients, np.eye(terms)])
        values = data.design @ coefficients + latent[draw, terms:]
        known = Observations(data.points, data.design, values, np.zeros(len(data)), _CERTAIN * exact.T @ exact)
        covariance = Covariance(space.steadied(space.model(positions[draw])), data.diameter)
        return Field(covariance, known, Coefficients(coefficients, np.eye(terms) / _CERTAIN), counts.link)

    kept = np.linspace(0, len(latent) - 1, most_components(len(data), MOST_DRAWS)).astype(int)
    mixture = Mixture(tuple(map(field, kept)), np.full(len(kept), 1 / len(kept)))
    return Posterior(
        mixture, marginals, latent[:, :terms].mean(axis=0), np.atleast_2d(np.cov(latent[:, :terms].T)), diagnostics
    )


def warn_if_unmixed(diagnostics: dict[str, dict[str, float]]) -> None:
    r_hat = max(diagnostic["r_hat"] for diagnostic in diagnostics.values())
    size = min(diagnostic["effective_size"] for diagnostic in diagnostics.values())
    if r_hat > _WORST_R_HAT or size < _LEAST_EFFECTIVE:
        warn(
            f"The chains have not mixed well (R-hat up to {r_hat:.2f}, effective sample size down to {size:.0f}), so "
            "the posterior is rough. Raise --iterations, or fix a parameter in the formula."
        )
