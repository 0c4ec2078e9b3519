"""Bayesian kriging with no MCMC.

The prior is discrete over scale, smoothness and relative nugget, flat for β, and scaled inverse χ² for σ². At each
point of the grid β and σ² integrate out exactly, which leaves a t distribution for any prediction.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import special

from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE, Covariance
from geokrige_gis.covariance.formula import Formula, rounded
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.inference.bayes.posterior import Marginal, Posterior, most_components
from geokrige_gis.inference.bayes.priors import Priors
from geokrige_gis.inference.likelihood.gaussian import Evaluation, Likelihood
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

MOST_FOR_BAYES = 2000
MOST_PRIOR_POINTS = 20_000
_MOST_COMPONENTS = 64
_SMOOTHNESS = (0.3, 0.5, 1.0, 1.5, 2.5)
_NUGGET_SHARES = np.linspace(0.04, 0.94, 11) ** 2
_REACHES = 14


def grid_posterior(
    data: Observations, formula: Formula, template: Structure, priors: Priors, transform: Transform, workers: Workers
) -> tuple[Posterior, Field]:
    """The posterior, and the field at its mode. `template` gives the family and the anisotropy."""
    support = _support(data, formula, template, priors)
    ((guess, prior_freedom),) = priors.get("variance", {0.0: 0.0}).items()
    likelihood = Likelihood(data, True)

    def evaluated(point: tuple[Model, float]) -> Evaluation:
        return likelihood.evaluate(Covariance(point[0], data.diameter))

    workers.begin("Computing the posterior")
    found = workers.map(evaluated, support, units=1)
    freedom = prior_freedom + found[0].freedom
    variances = np.array([prior_freedom * guess + evaluation.quadratic for evaluation in found]) / freedom
    prior = np.array([weight for _, weight in support])
    weights = special.softmax(
        np.log(prior)
        - 0.5 * (np.array([evaluation.log_determinant for evaluation in found]) + freedom * np.log(variances))
    )

    def field(index: int) -> Field:
        unit = support[index][0]
        variance = rounded(variances[index])
        trend = found[index].coefficients
        model = Model(rounded(unit.nugget * variance), (replace(unit.structures[0], variance=variance),))
        return Field(
            Covariance(model, data.diameter), data, Coefficients(trend.estimate, variance * trend.covariance), transform
        )

    chosen, shares = _representatives(weights, most_components(len(data), _MOST_COMPONENTS))
    estimates = np.array([evaluation.coefficients.estimate for evaluation in found])
    mean = weights @ estimates
    within = np.tensordot(
        weights * variances * freedom / (freedom - 2), [evaluation.coefficients.covariance for evaluation in found], 1
    )
    covariance = within + (estimates - mean).T @ (weights[:, None] * (estimates - mean))
    marginals = _marginals([model for model, _ in support], prior / prior.sum(), weights, variances, freedom)
    mixture = Mixture(tuple(map(field, chosen)), shares, freedom)
    return Posterior(mixture, marginals, mean, covariance), field(int(weights.argmax()))


def _support(data: Observations, formula: Formula, template: Structure, priors: Priors) -> list[tuple[Model, float]]:
    """By default: ranges even in their logarithm across the survey's distances, and small nuggets the likelier."""
    family = template.family
    given = formula.terms[0].given
    scales = SurveyScales.of(data)
    fixed = given.keys() | ({"nugget"} if formula.nugget == 0 else set()) | ({"smoothness"} - set(family.parameters))
    if clash := fixed & priors.keys():
        raise InputError(
            f"The formula leaves no {clash.pop()} to estimate, so it cannot have a --prior. Leave one out."
        )
    if len(priors.get("variance", {0: 0})) > 1:
        raise InputError("The prior of the variance is one guess and its degrees of freedom: variance=0.5:4.")
    shapes = {template.shape: 1.0}
    if family.shape and family.shape.name not in given:
        shapes = priors.get("smoothness") or dict.fromkeys(
            _SMOOTHNESS if family.name == "matern" else (0.6, 1, 1.4, 1.8), 1.0
        )
        shapes = {shape: weight for shape, weight in shapes.items() if template.metric == 2 or shape <= 0.5} or {
            0.5: 1.0
        }
    nuggets = (
        {0.0: 1.0}
        if formula.nugget == 0
        else priors.get("nugget") or {rounded(share / (1 - share)): 1.0 for share in _NUGGET_SHARES}
    )
    reaches = np.geomspace(
        min(scales.close_spacing, 0.1 * scales.diameter), 1.5 * scales.diameter, _REACHES
    ) / math.sqrt(template.ratio)
    support = []
    for shape, shape_weight in shapes.items():
        lengths = (
            {given["scale"]: 1.0}
            if "scale" in given
            else priors.get("scale") or {rounded(reach / family.reach(shape)): 1.0 for reach in reaches}
        )
        for (scale, scale_weight), (nugget, nugget_weight) in itertools.product(lengths.items(), nuggets.items()):
            structure = replace(template, variance=1.0, scale=scale, shape=shape)
            support.append(
                (Model(max(nugget, LEAST_NUGGET_SHARE), (structure,)), shape_weight * scale_weight * nugget_weight)
            )
    if len(support) > MOST_PRIOR_POINTS:
        raise InputError(
            f"The priors make {len(support):,} combinations; the limit is {MOST_PRIOR_POINTS:,}. Give fewer values."
        )
    return support


def _representatives(weights: Floats, most: int) -> tuple[list[int], Floats]:
    """Every point that matters if there are few; otherwise a systematic sample. The heaviest comes first."""
    chosen = np.flatnonzero(weights > 1e-9)
    shares = weights[chosen]
    if len(chosen) > most:
        ticks = (np.arange(most) + (np.arange(1, most + 1) * 0.618034) % 1) / most
        chosen, counts = np.unique(
            np.searchsorted(np.cumsum(weights), ticks).clip(max=len(weights) - 1), return_counts=True
        )
        shares = counts.astype(float)
    order = np.argsort(-weights[chosen], kind="stable")
    return chosen[order].tolist(), shares[order] / shares.sum()


def _marginals(
    models: list[Model], prior: Floats, weights: Floats, variances: Floats, freedom: float
) -> dict[str, Marginal]:
    def discrete(values: list[float]) -> Marginal:
        distinct, which = np.unique(values, return_inverse=True)
        return Marginal(
            distinct,
            np.bincount(which, weights).astype(float),
            dict(zip(distinct.tolist(), np.bincount(which, prior).tolist(), strict=True)),
        )

    structures = [model.structures[0] for model in models]
    reach = {
        shape: structures[0].family.practical_range(shape) for shape in {structure.shape for structure in structures}
    }
    spread = variances[:, None] * freedom / special.chdtri(freedom, (np.arange(200) + 0.5) / 200)
    spread_weights = np.repeat(weights, 200) / 200
    relative = np.array([model.nugget for model in models])
    shape = structures[0].family.shape
    return {
        "nugget": Marginal((relative[:, None] * spread).ravel(), spread_weights),
        "variance": Marginal(spread.ravel(), spread_weights),
        "relative_nugget": discrete(relative.tolist()),
        "scale": discrete([structure.scale for structure in structures]),
        **({shape.name: discrete([structure.shape for structure in structures])} if shape else {}),
        "practical_range": Marginal(
            np.array([structure.scale * reach[structure.shape] for structure in structures]), weights
        ),
    }
