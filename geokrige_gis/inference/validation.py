"""Predicting samples from other samples, and scoring the result. The covariance model is not refitted."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.inference.joint_likelihood import evaluate_jointly
from geokrige_gis.inference.likelihood.gaussian import Evaluation, ExactLikelihood
from geokrige_gis.inference.likelihood.vecchia import VecchiaLikelihood
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.cokriging import Cokriging
from geokrige_gis.solvers.engine import Distribution, Field
from geokrige_gis.solvers.estimates import Estimate, Targets
from geokrige_gis.solvers.joint_system import JointField
from geokrige_gis.solvers.neighbourhoods.choice import ALWAYS_GLOBAL, Neighbourhood

_OUTLIER_LEVEL = 0.05
_CRPS_NODES, _CRPS_WEIGHTS = np.polynomial.legendre.leggauss(96)


def evaluate(covariance: Covariance, data: Observations, restricted: bool, workers: Workers) -> Evaluation:
    """The likelihood and the trend under a known covariance: exactly where that is cheap."""
    if len(data) <= ALWAYS_GLOBAL:
        return ExactLikelihood(data, restricted).evaluate(covariance)
    return VecchiaLikelihood.build(data, restricted, workers).evaluate(covariance)


def random_folds(count: int, folds: int, seed: int) -> Integers:
    return np.random.default_rng(seed).permutation(count) % folds


def block_folds(points: Floats, side: float, folds: int, seed: int) -> Integers:
    """Deal square blocks of the survey out to the folds at random."""
    cells = np.floor((points - points.min(axis=0)) / side)
    blocks = np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)[1]
    if blocks.max() == 0:
        raise InputError(f"One block of {side:g} holds every sample. Give a smaller --block-size.")
    return random_folds(int(blocks.max()) + 1, folds, seed)[blocks]


def predict_folds(field: Field, neighbourhood: Neighbourhood, folds: Integers, workers: Workers) -> Estimate:
    """Predict each fold's measurements from the other folds, with the trend estimated afresh."""
    if field.joint:
        return _cokrige_folds(field.joint, neighbourhood, folds, workers)
    data, estimate, labels = field.data, Estimate.empty(len(field.data)), np.unique(folds)
    for label in labels:
        held, rest = np.flatnonzero(folds == label), data.take(folds != label)
        # A category that only this fold has cannot be estimated; its samples are left unscored.
        random = len(field.covariance.model.effect_precision)
        fixed = slice(1, rest.columns.shape[1] - random)
        basis = block_diag(_range_of(rest.completed(rest.columns.T @ rest.columns)[fixed, fixed]), np.eye(random))
        design = data.design[held]
        held = held[np.abs(design - design @ basis @ basis.T).max(axis=1, initial=0) < 1e-6]
        rest = rest.in_basis(basis)
        predictor = neighbourhood.predictor(
            field.covariance,
            rest,
            partial(_trend, field.covariance, rest, workers),
            workers,
        )
        found = predictor.predict(Targets(data.points[held], data.design[held] @ basis), workers, 1 / len(labels))
        noise = field.covariance.model.nugget + data.error_variance[held]
        estimate.put(held, Estimate(found.mean, found.variance + noise))
    return estimate


def _cokrige_folds(joint: JointField, neighbourhood: Neighbourhood, folds: Integers, workers: Workers) -> Estimate:
    data, estimate, labels = joint.stack.data, Estimate.empty(len(folds)), np.unique(folds)
    design = data.design[: len(folds), joint.stack.trend_columns[0]]
    for label in labels:
        held = np.flatnonzero(folds == label)
        basis = _range_of(design[folds != label].T @ design[folds != label])
        # The samples of a category that only this fold has stay in, unscored.
        held = held[np.abs(design[held] - design[held] @ basis @ basis.T).max(axis=1, initial=0) < 1e-6]
        rest = joint.stack.take(np.setdiff1d(np.arange(len(data)), [*held, *joint.accompanying(held)]))
        if np.linalg.matrix_rank(rest.data.design) < data.design.shape[1]:
            continue
        trend = evaluate_jointly(joint.covariance, rest, True, workers).coefficients
        predictor = Cokriging(replace(joint, stack=rest, coefficients=trend), neighbourhood, workers)
        found = predictor.measurements(Targets(data.points[held], design[held]), workers, 1 / len(labels))
        estimate.put(held, Estimate(found.mean, found.variance + data.error_variance[held]))
    return estimate


def _trend(covariance: Covariance, data: Observations, workers: Workers) -> Coefficients:
    return evaluate(covariance, data, True, workers).coefficients


def _range_of(information: Floats) -> Floats:
    sizes, directions = np.linalg.eigh(information)
    return np.asarray(directions[:, sizes > 1e-12 * sizes.max(initial=0)])


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """In the data's units. Errors are prediction minus observation."""

    rmse: float
    mae: float
    mean_error: float
    coverage_95: float
    crps: float
    mean_squared_z: float


def score(observed: Floats, predicted: Distribution, standardised: Floats) -> Scores:
    """Score the samples that could be predicted."""
    errors = predicted.moments()[0] - observed
    known = np.isfinite(errors)
    covered = (predicted.quantile(0.025) <= observed) & (observed <= predicted.quantile(0.975))
    return Scores(
        rmse=math.sqrt(np.mean(errors[known] ** 2)),
        mae=float(np.mean(np.abs(errors[known]))),
        mean_error=float(np.mean(errors[known])),
        coverage_95=float(np.mean(covered[known])),
        crps=float(np.mean(_crps(observed, predicted)[known])),
        mean_squared_z=float(np.mean(standardised[known] ** 2)),
    )


def _crps(observed: Floats, predicted: Distribution) -> Floats:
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
