"""Predicting samples from other samples, and scoring the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.inference.groups import has_closed_form, predict_by_windows, predict_in_closed_form
from geokrige_gis.kriging.distributions import Distribution
from geokrige_gis.kriging.engine import Field
from geokrige_gis.kriging.estimates import Estimate, Predictor
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.kriging.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, distinct_rows
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

_OUTLIER_LEVEL = 0.05
_FEW_FOLDS = 10
"""Up to here a system for each fold costs little more than the closed form."""
_CRPS_NODES, _CRPS_WEIGHTS = np.polynomial.legendre.leggauss(96)


def random_folds(count: int, folds: int, seed: int) -> Integers:
    return np.random.default_rng(seed).permutation(count) % folds


def block_folds(points: Floats, side: float, folds: int, seed: int) -> Integers:
    """Deal square blocks of the survey out to the folds at random."""
    blocks = distinct_rows(np.floor((points - points.min(axis=0)) / side))[1]
    if blocks.max() == 0:
        raise InputError(f"One block of {side:g} holds every sample. Give a smaller --block-size.")
    return random_folds(int(blocks.max()) + 1, folds, seed)[blocks]


def predict_folds(field: Field, neighbourhood: Neighbourhood, folds: Integers, workers: Workers) -> Estimate:
    """Predict each fold's measurements of the primary variable from the rest, with the trend estimated afresh.

    Rows whose fold is negative are never left out.
    """
    data = field.data
    labels = np.unique(folds[folds >= 0])
    if data.has_axis:
        survey = field.predictor(neighbourhood, workers)
        assert isinstance(survey, WindowedSurvey)
        return predict_by_windows(survey, folds, workers)
    if len(labels) > _FEW_FOLDS and has_closed_form(neighbourhood, data):
        neighbourhood.require_feasible(data)
        return predict_in_closed_form(field, folds, workers)
    estimate = Estimate.empty(len(folds))
    random = len(field.covariance.model.effect_precision)
    fixed = slice(1, data.columns.shape[1] - random)
    for label in labels:
        held = np.flatnonzero(folds == label)
        leaving = data.tied[data.variable_of_each] & np.isin(data.places, data.places[held])
        leaving[held] = True
        rest = data.take(~leaving)
        if len(np.unique(rest.variables)) < data.variable_count:
            continue
        # A category that only this fold has cannot be estimated; its samples are left unscored.
        sizes, directions = np.linalg.eigh(rest.completed(rest.columns.T @ rest.columns)[fixed, fixed])
        basis = block_diag(directions[:, sizes > 1e-12 * sizes.max(initial=0)], np.eye(random))
        design = data.design[held]
        held = held[np.abs(design - design @ basis @ basis.T).max(axis=1, initial=0) < 1e-6]
        rest = rest.in_basis(basis)
        # Only a large survey takes the trend that it is given, and one fold hardly moves that.
        whole = field.coefficients
        trend = Coefficients(whole.estimate @ basis, basis.T @ whole.covariance @ basis)
        predictor = neighbourhood.predictor(field.covariance, rest, trend if neighbourhood.is_rough else None, workers)
        estimate.put(
            held, predict_measurements(predictor, rest, data.take(held).in_basis(basis), workers, 1 / len(labels))
        )
    return estimate


def predict_measurements(
    predictor: Predictor, data: Observations, held: Observations, workers: Workers, units: float
) -> Estimate:
    """Of the primary variable, noise included. The predictor is of `data`."""
    sites = Sites(held.coordinates, held.design, passes=held.passes, attributes=held.attributes, areas=held.areas)
    targets = data.linked(sites)
    return predictor.predict(targets, workers, units).with_noise(predictor.covariance.noise(held))


def means_of_the_rest(values: Floats, folds: Integers) -> Floats:
    """For each value, the mean of those outside its fold."""
    return np.asarray((values.sum() - np.bincount(folds, values)[folds]) / (len(values) - np.bincount(folds)[folds]))


@dataclass(frozen=True, eq=False)
class Pieced:
    """The folds' predictions, end to end and then in `order`. Each has its own scale, so there is no latent one."""

    pieces: Sequence["Distribution | Pieced"]
    order: Integers

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = np.hstack([piece.moments() for piece in self.pieces])[:, self.order]
        return mean, variance

    def quantile(self, probability: float) -> Floats:
        return np.concatenate([piece.quantile(probability) for piece in self.pieces])[self.order]


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """In the data's units. Errors are prediction minus observation."""

    rmse: float
    mae: float
    mean_error: float
    coverage_95: float
    crps: float
    mean_squared_z: float
    r_squared: float
    rmse_of_mean: float
    gain_over_mean: float


def score(observed: Floats, predicted: Distribution | Pieced, standardised: Floats, plain: Floats) -> Scores:
    """Score the samples that could be predicted, beside their `plain` prediction by a mean."""
    errors = predicted.moments()[0] - observed
    known = np.isfinite(errors)
    covered = is_covered(observed, predicted)
    rmse = math.sqrt(np.mean(errors[known] ** 2))
    rmse_of_mean = math.sqrt(np.mean((plain - observed)[known] ** 2))
    return Scores(
        rmse=rmse,
        mae=float(np.mean(np.abs(errors[known]))),
        mean_error=float(np.mean(errors[known])),
        coverage_95=float(np.mean(covered[known])),
        crps=float(np.mean(_crps(observed, predicted)[known])),
        mean_squared_z=float(np.mean(standardised[known] ** 2)),
        r_squared=1 - rmse**2 / float(np.var(observed[known])) if np.ptp(observed[known]) else math.nan,
        rmse_of_mean=rmse_of_mean,
        gain_over_mean=1 - rmse / rmse_of_mean if rmse_of_mean else math.nan,
    )


def is_covered(observed: Floats, predicted: Distribution | Pieced) -> Booleans:
    """By the 95% interval."""
    return (predicted.quantile(0.025) <= observed) & (observed <= predicted.quantile(0.975))


def _crps(observed: Floats, predicted: Distribution | Pieced) -> Floats:
    """Twice the pinball loss, integrated over the quantiles; so one rule serves every distribution."""
    total = np.zeros(len(observed))
    for z, weight in zip(5 * _CRPS_NODES, 5 * _CRPS_WEIGHTS, strict=True):
        probability = float(special.ndtr(z))
        excess = predicted.quantile(probability) - observed
        total += weight * math.exp(-z * z / 2) * excess * ((excess > 0) - probability)
    return total * 2 / math.sqrt(2 * math.pi)


def outlier_limit(count: int) -> float:
    """The standardised residual that one survey in twenty would exceed anywhere by chance (Bonferroni)."""
    return float(-special.ndtri(_OUTLIER_LEVEL / (2 * count)))
