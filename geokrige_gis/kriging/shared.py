"""Kriging many responses under one covariance. They share their weights, so one solve serves them all."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations, with_precision
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.factors.dense import MOST_FOR_DENSE
from geokrige_gis.kriging.factors.vecchia import factorisation
from geokrige_gis.kriging.neighbourhoods.choice import automatic_predictor
from geokrige_gis.runtime.arrays import Floats, floats
from geokrige_gis.runtime.workers import Workers


class SharedKriging:
    """Means alone. `responses` have a column for each."""

    def __init__(
        self, covariance: Covariance, data: Observations, responses: Floats, workers: Workers, *, is_rough: bool = False
    ) -> None:
        count = responses.shape[1]
        factorise = factorisation(data, MOST_FOR_DENSE, workers)
        products = factorise(covariance, data.with_responses(responses), False).products[1:]
        information = with_precision(products[count:, 1 + count :], covariance.model.effect_precision)
        # A category that only a fold has leaves its coefficient open.
        ridge = 1e-10 * np.diag(information.diagonal() + information[0, 0])
        self._coefficients = np.linalg.solve(information + ridge, products[count:, 1 : 1 + count])
        self._residuals = floats((responses - data.design @ self._coefficients).T)
        plain = Covariance(replace(covariance.model, effects=(), covariates=None), covariance.diameter)
        largest = self._residuals[self._residuals.var(axis=1).argmax()]
        about_zero = replace(data, values=largest, design=data.design[:, :0], shrunk=range(0), replicates=None)
        no_trend = Coefficients(np.zeros(0), np.zeros((0, 0)))
        self._predictor = automatic_predictor(plain, about_zero, no_trend, workers, is_rough=is_rough)

    def predict(self, targets: Sites, workers: Workers) -> Floats:
        """A row for each response."""
        means = floats((targets.design @ self._coefficients).T)
        self._predictor.add_simple_kriging(Sites.at(targets.coordinates), self._residuals, means, workers)
        return means
