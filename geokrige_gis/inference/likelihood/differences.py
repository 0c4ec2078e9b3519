"""Derivatives of a likelihood whose factor has none of its own.

A search has fewer coordinates than a covariance has basic directions, so differences along them are the cheapest way.
With w = Py, the average information between two is ½ (Ḋ₁w)ᵀ P (Ḋ₂w), and P Ḋw is minus the change in w.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.inference.likelihood.gaussian import Evaluation, Likelihood
from geokrige_gis.kriging.factors.factor import Derivatives
from geokrige_gis.kriging.factors.woodbury import Expanded, ExpandedFactor
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.workers import Workers

STEP = 1e-4


def differenced(
    likelihood: Likelihood, centre: Covariance, stepped: Sequence[Covariance], scaled: bool, workers: Workers
) -> Evaluation:
    """With derivatives towards each covariance that lies a `STEP` away; and if `scaled`, by the log of a multiplier."""
    data = likelihood.factored
    factorise = likelihood.factorise
    assert isinstance(factorise, Expanded)

    def evaluated(covariance: Covariance) -> tuple[Evaluation, ExpandedFactor, Floats]:
        factor = factorise(covariance, data)
        reusing = replace(
            likelihood, factorise=lambda _, own, __: factor if own is data else factorise(covariance, own)
        )
        found = reusing.evaluate(covariance)
        return found, factor, factor.solved @ found.to_residuals

    here, factor, weights = workers.run(lambda: evaluated(centre))
    indicators = data.design[:, data.design.shape[1] - len(centre.model.effect_precision) :]

    def times_weights(covariance: Covariance, own: ExpandedFactor) -> Floats:
        of_effects = indicators @ (indicators.T @ weights / covariance.model.effect_precision[:, None])
        return np.asarray(own.times(weights) + of_effects)

    product = times_weights(centre, factor)

    def slopes(covariance: Covariance) -> tuple[float, float, Floats, Floats]:
        there, own, own_weights = evaluated(covariance)
        # With the multiplier profiled out, the likelihood holds the quadratic's logarithm, which bends far less.
        ratio = there.quadratic / here.quadratic
        return (
            (there.log_determinant - here.log_determinant) / STEP,
            here.quadratic * (math.log(ratio) if scaled else ratio - 1) / STEP,
            (times_weights(covariance, own) - product) / STEP,
            (own_weights - weights) / STEP,
        )

    rows = workers.map(slopes, stepped) + [(here.freedom, -here.quadratic, product, -weights)] * scaled
    log_determinant, quadratic, moved, changed = (np.array([row[k] for row in rows]) for k in range(4))
    information = -moved.reshape(-1, weights.size) @ changed.reshape(-1, weights.size).T / 2
    information = (information + information.T) / 2
    # A forward difference is the slope half a step ahead. On a large survey, that would keep a search from settling.
    bend = information.diagonal()
    if scaled:
        bend = (bend - information[-1] ** 2 / information[-1, -1]) / here.best_multiplier
    return replace(here, derivatives=Derivatives(log_determinant - STEP * bend, quadratic, information, True))
