"""The Bayesian fit of several variables or of varying coefficients: from a REML fit, through MCMC, to a mixture."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.terms.matrices import correlations
from geokrige_gis.fitting.counts import MOST_DRAWS, warn_if_unmixed
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.stabilising import settled
from geokrige_gis.inference.bayes.joint_priors import JointPrior
from geokrige_gis.inference.bayes.mcmc import diagnose
from geokrige_gis.inference.bayes.metropolis import Metropolis
from geokrige_gis.inference.bayes.posterior import Marginal, Posterior, most_components
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.uncertainty import named_values
from geokrige_gis.inference.spaces.coordinates import Coordinate, Values
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.workers import Workers

_TREND_DRAWS_PER_FIELD = 4
"""The intercept's variance grows fast with the range, so it needs more draws than a map does."""
_RANGE_NODES = 24
_ROUNDING = 1e-6
"""A parameter that moves by a smaller share of its size is one that the formula holds."""


def joint_posterior(fitted: Solution, workers: Workers) -> tuple[Posterior, Field]:
    """The posterior, and the field at its mode. `fitted` gives the form of the model and a place to start."""
    assert fitted.selection is not None
    problem = fitted.problem
    asked = problem.specification
    optimum = fitted.selection.optimum
    likelihood = Likelihood(problem.stack, True)
    prior = JointPrior(optimum.space, asked.priors, optimum.position)
    sampler = Metropolis(likelihood, prior, workers)
    workers.begin("Finding the likeliest model")
    likeliest = settled(problem, optimum.space, replace(optimum, position=prior.position(sampler.mode)))
    draws = np.vstack(list(sampler.run(asked.chains, asked.iterations, asked.seed)))

    distinct, which = np.unique(draws, axis=0, return_inverse=True)
    models = [optimum.space.model(prior.position(normals)) for normals in distinct]
    values = {fitted.name_of(key): series[which] for key, series in _summarised(models, likeliest, fitted).items()}
    marginals = {name: Marginal(value, np.full(len(value), 1 / len(value))) for name, value in values.items()}
    diagnostics = {name: diagnose(value.reshape(asked.chains, -1)) for name, value in values.items()}
    warn_if_unmixed(diagnostics)

    def field(covariance: Covariance) -> Field:
        return replace(fitted.field, covariance=covariance, coefficients=likelihood.evaluate(covariance).coefficients)

    def evenly(count: int) -> tuple[Floats, Floats]:
        """Draws from along the chains, with a weight in place of any repeats."""
        kept, repeats = np.unique(which[np.linspace(0, len(which) - 1, count).astype(int)], return_counts=True)
        return distinct[kept], repeats / count

    count = most_components(len(problem.stack), MOST_DRAWS)
    kept, weights = evenly(count)
    mixture = Mixture(tuple(workers.map(lambda draw: field(sampler.covariance(draw)), list(kept))), weights)
    kept, weights = evenly(_TREND_DRAWS_PER_FIELD * count)
    trends = workers.map(lambda draw: likelihood.evaluate(sampler.covariance(draw)).coefficients, list(kept))
    estimates = np.array([trend.estimate for trend in trends])
    mean = weights @ estimates
    between = (estimates - mean).T @ (weights[:, None] * (estimates - mean))
    within = np.tensordot(weights, [trend.covariance for trend in trends], 1)
    posterior = Posterior(mixture, marginals, mean, within + between, diagnostics)
    return posterior, field(Covariance(likeliest, problem.stack.diameter))


def _summarised(models: list[Model], likeliest: Model, fitted: Solution) -> dict[Coordinate, Floats]:
    """Every parameter that moves, and what the summary derives from them, for each of the models."""
    named = [named_values(model, with_ranges=False) | _across_survey(model, fitted) for model in models]
    found = {key: np.array([draw.get(key, 0.0) for draw in named]) for key in named[0]}
    for index, structure in enumerate(likeliest.structures):
        scales, shapes = np.array(
            [(model.structures[index].scale, model.structures[index].shape) for model in models]
        ).T
        # Each practical range is a search for a root, and changes slowly with the shape.
        nodes = np.unique(np.geomspace(shapes.min(), shapes.max(), _RANGE_NODES))
        ranges = np.interp(shapes, nodes, [structure.family.practical_range(node) for node in nodes])
        found[Coordinate(index, "practical_range")] = scales * ranges
        if (key := Coordinate(index, "azimuth")) in found and np.ptp(found[key]):
            found[key] = structure.azimuth + (found[key] - structure.azimuth + 90) % 180 - 90
    return {key: series for key, series in found.items() if np.ptp(series) > _ROUNDING * np.abs(series).max()}


def _across_survey(model: Model, fitted: Solution) -> Values:
    """Of differences over a third of the survey's diagonal, which the samples settle far better than any sill."""
    matrix = model.cross_semivariance(np.array([fitted.problem.stack.diameter / 3]))[0]
    variables = range(len(matrix))
    if fitted.problem.varying_coefficients:
        return {
            Coordinate(None, "std_deviation", (variable,)): matrix[variable, variable] ** 0.5
            for variable in variables[1:]
        }
    overall = correlations(matrix)
    return {Coordinate(None, "overall_correlation", pair): overall[pair] for pair in combinations(variables, 2)}
