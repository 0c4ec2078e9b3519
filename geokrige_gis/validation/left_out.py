"""Predicting the samples that a scheme leaves out, under one model or under one for each fold."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy import special

from geokrige_gis.fitting.refitting import refitted_without
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.validation import Pieced, predict_folds, predict_measurements
from geokrige_gis.kriging.distributions import Censored, Distribution, TransformedGaussian
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.mixture import Mixed, Mixture
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.problem.areas import check_support
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.counts import Counts
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.combinations import require_combinable
from geokrige_gis.specification.supports import suited_to_areas
from geokrige_gis.survey.survey import Survey

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class LeftOut:
    observed: Floats
    """In the data's units, as is `predicted`."""
    z: Floats
    """On the scale of the model that predicted each; NaN where it could not."""
    predicted: Distribution | Pieced


def predict_left_out(
    solution: Solution, folds: Integers | None, neighbourhood: Neighbourhood, workers: Workers
) -> LeftOut:
    """Under the one model. With no `folds`, a sample at a time."""
    return _judged(solution, _estimates(solution, folds, neighbourhood, workers), _ALL, _or_each(folds, solution))


def predict_refitted(
    solution: Solution, folds: Integers, parts: Integers | None, neighbourhood: Neighbourhood, workers: Workers
) -> LeftOut:
    """Each fold under a model fitted without it. Its `parts`, or else its samples, are predicted from all others."""
    labels = np.unique(folds)
    places = [np.flatnonzero(folds == label) for label in labels]
    pieces = []
    for label in labels:
        own, rows = refitted_without(solution, folds == label, workers)
        own_parts = None
        if parts is not None:
            own_parts = np.full(len(own.problem.data), -1)
            own_parts[rows] = parts[folds == label]
        with workers.unreported() as inner:
            estimates = _estimates(own, own_parts, neighbourhood, inner)
        pieces.append(_judged(own, estimates, rows, _or_each(own_parts, own)))
        workers.advance(1 / len(labels))
    order = np.argsort(np.concatenate(places))
    return LeftOut(
        np.concatenate([piece.observed for piece in pieces])[order],
        np.concatenate([piece.z for piece in pieces])[order],
        Pieced([piece.predicted for piece in pieces], order),
    )


def predict_others(
    solution: Solution, others: Survey, neighbourhood: Neighbourhood, workers: Workers
) -> tuple[Problem, LeftOut]:
    """Samples that the fit never saw; and the problem with those in place of its own."""
    if solution.problem.counts:
        check_support([others], solution.problem.specification)
        problem = solution.problem.of_other_counts(others)
    else:
        samples, data = solution.problem.observations_of(others)
        problem = replace(solution.problem, samples=samples, data=data, observed=None, groups=np.arange(len(data)))
    samples, data = problem.samples, problem.data
    if data.areas:
        check_support([samples], suited_to_areas(replace(problem.specification, response=problem.response), samples))
        if solution.whole_model.varying:
            raise InputError("A covariance that varies cannot be scored on averages over polygons. Add --vary none.")
        require_combinable(solution.problem.specification, [samples], asdict(neighbourhood))
        neighbourhood = Neighbourhood("all")
    mixture = _validated_mixture(solution)
    parts = []
    for field, weight in zip(mixture.fields, mixture.weights, strict=True):
        found = predict_measurements(field.predictor(neighbourhood, workers), field.data, data, workers, weight)
        unknown_shifts = sum(effect.variance for effect in field.covariance.model.of_variable(0).effects)
        parts.append(found.with_noise(unknown_shifts + field.allowances.doubt(data) ** 2))
    return problem, _judged(replace(solution, problem=problem), parts, _ALL, None)


def observed_values(problem: Problem) -> Floats:
    """For each row of the data, in the data's units. For counts, each location's rate."""
    if counts := problem.counts:
        return counts.totals(counts.events) / counts.totals(counts.sizes)
    if len(problem.data) < len(problem.samples):
        return problem.transform.backward(problem.measured.values)
    return problem.samples.values[problem.rows]


def _validated_mixture(solution: Solution) -> Mixture:
    """Counts are validated under Laplace's estimate alone."""
    return replace(solution, posterior=None).mixture if solution.problem.counts else solution.mixture


def _estimates(
    solution: Solution, folds: Integers | None, neighbourhood: Neighbourhood, workers: Workers
) -> list[Estimate]:
    """One for each model of a posterior."""
    fields = _validated_mixture(solution).fields
    if folds is None:
        return [field.predictor(neighbourhood, workers).leave_one_out(workers) for field in fields]
    return [predict_folds(field, neighbourhood, folds, workers) for field in fields]


def _or_each(folds: Integers | None, solution: Solution) -> Integers:
    return np.arange(len(solution.problem.data)) if folds is None else folds


def _judged(
    solution: Solution, estimates: Sequence[Estimate], rows: Integers | slice, folds: Integers | None
) -> LeftOut:
    """These rows of one solution's data, beside its estimates of them. With no `folds`, the fit saw none of them."""
    problem = solution.problem
    observed = observed_values(problem)
    measured = problem.measured.values
    predicted: Distribution
    latent = None
    if problem.counts:
        measured = observed
        rates = _observable_rates(problem.counts, estimates[0].with_noise(-problem.data.error_variance))
        predicted = TransformedGaussian(Transform(None, 0.0), rates.take(rows))
    elif solution.posterior:
        predicted = Mixed(solution.mixture, solution.field.transform, [estimate.take(rows) for estimate in estimates])
    else:
        # A reading is judged as it was made, without the noise that weights it down.
        own = estimates[0].with_noise(problem.measured.error_variance - problem.data.error_variance).take(rows)
        # An outlier departs from the smooth field; its neighbours are none for lying outside its patch.
        latent = solution.field.allowances.levelled(solution.field.transform, own)
        predicted = plain = TransformedGaussian(solution.field.transform, latent)
        if spots := solution.field.allowances.spots:
            seen = None if folds is None else (folds[rows], folds)
            predicted = spots.over(plain, spots.near(problem.data.points[rows], seen))
        predicted = Censored(predicted, observed[rows], problem.measured.sides[rows])
    latent = latent or predicted.latent
    z = (measured[rows] - latent.mean) / np.sqrt(np.maximum(latent.variance, 1e-14 * np.var(measured) + 1e-300))
    # A censored reading stands at the median of the part of its distribution that lies beyond the limit.
    sides = problem.measured.sides[rows]
    z = np.where(sides, -sides * special.ndtri_exp(special.log_ndtr(-sides * z) - np.log(2)), z)
    return LeftOut(observed[rows], z, predicted)


def _observable_rates(counts: Counts, left_out: Estimate) -> Estimate:
    """The mean and variance of the rate that would be observed at each location, counting noise included."""
    mean, variance = counts.link.moments(left_out.mean, np.maximum(left_out.variance, 0))
    return Estimate(mean, variance + counts.sampling_variance(mean, variance))
