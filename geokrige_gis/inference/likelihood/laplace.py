"""The generalised linear geostatistical model, by maximising Laplace's approximation to its likelihood.

At the field's mode the counts act as Gaussian data z with known variances D. The approximation's score is that of the
Gaussian model for z + Ds, less the same quadratic form of Ds, where s = −½ Var(field) ∂weight/∂η carries the way the
mode itself moves. So finding the mode and maximising that Gaussian likelihood, in turn, ends at the exact maximum.
Secondary variables are further rows of the Gaussian data, which stay as they are.
"""

from dataclasses import dataclass, replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.frames import candidate_frames
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.inference.likelihood.gaussian import Evaluation, Likelihood
from geokrige_gis.inference.likelihood.objective import Objective, Optimum
from geokrige_gis.inference.likelihood.search import MOST_FOR_EXACT_FIT, Search
from geokrige_gis.kriging.factors.vecchia import factorisation
from geokrige_gis.kriging.neighbourhoods.on_basis import ExpandedSurvey
from geokrige_gis.kriging.neighbourhoods.tiled import TiledSurvey
from geokrige_gis.kriging.neighbourhoods.trials import BUDGETS, Layout
from geokrige_gis.kriging.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.response.counts import Counts
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.workers import Workers

_MOST_ROUNDS = 150
_LONGEST_STEP = 1.5


@dataclass(frozen=True, eq=False)
class LaplaceFit:
    optimum: Optimum
    """With the approximate log-likelihood of the counts."""
    data: Observations
    """z + Ds. Kriging it gives the fitted coefficients, and the field's mean in place of its mode.

    The rows of any secondary variables follow.
    """
    estimate: Floats
    predictor: Floats
    """At the mode, for each row."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Difference(Likelihood):
    """A Gaussian likelihood, less the quadratic form of other values."""

    other: Observations

    def evaluate(self, covariance: Covariance, *, derivatives: bool = False) -> Evaluation:
        main = super().evaluate(covariance, derivatives=derivatives)
        other = Likelihood(self.other, False, self.factorise).evaluate(covariance, derivatives=derivatives)
        slopes = main.derivatives
        if slopes and other.derivatives:
            slopes = replace(slopes, quadratic=slopes.quadratic - other.derivatives.quadratic)
        return replace(main, quadratic=main.quadratic - other.quadratic, derivatives=slopes)


def first_data(counts: Counts) -> Observations:
    """Good enough to choose starting values on."""
    guess = counts.first_guess
    score, weights, _ = counts.slopes(guess)
    return counts.as_gaussian(guess + score / weights, weights)


def fit_laplace(
    counts: Counts, start: Optimum, search: Search, near: LaplaceFit | None = None, *, held: bool = False
) -> LaplaceFit:
    """`search` is of `first_data`, then any secondary variables. A model that is `held` stays that of the `start`."""
    workers = search.workers
    optimum = start
    exact = counts.approximation.is_exact(len(search.data) <= MOST_FOR_EXACT_FIT)
    tolerance = 1e-4 if exact else 1e-2
    factorise = factorisation(search.data, MOST_FOR_EXACT_FIT, workers)

    def likelihood(data: Observations) -> Likelihood:
        return Likelihood(data, False, factorise)

    own = slice(len(counts.points))
    others = search.data.take(slice(own.stop, None))

    def stacked(working: Floats, weights: Floats, of_others: Floats) -> Observations:
        first = counts.as_gaussian(working, weights)
        if not len(others):
            return first
        return replace(
            search.data,
            design=np.vstack([first.design, others.design]),
            values=np.append(first.values, of_others),
            error_variance=np.append(first.error_variance, others.error_variance),
            side_products=first.side_products,
        )

    def covariance_at(optimum: Optimum) -> Covariance:
        # Unlike the counts, a secondary variable has no noise of its own to keep the system regular.
        return Covariance(optimum.space.steadied(optimum.model) if len(others) else optimum.model, search.data.diameter)

    covariance = covariance_at(optimum)
    estimate = near.estimate if near else likelihood(search.data).evaluate(covariance).coefficients.estimate
    predictor = near.predictor if near else counts.first_guess
    converged = False
    for _ in range(_MOST_ROUNDS):
        before = predictor
        trend = counts.design @ estimate
        residuals = others.values - others.design @ estimate
        for _ in range(2 if exact else 1):
            score, weights, _ = counts.slopes(predictor)
            bare = _without_trend(stacked(predictor + score / weights - trend, weights, residuals))
            field, variance = _smoothed(covariance, bare, workers)
            predictor = predictor + np.clip(trend + field[counts.locations] - predictor, -_LONGEST_STEP, _LONGEST_STEP)
        score, weights, skew = counts.slopes(predictor)
        shift = -0.5 * variance[counts.locations] * skew
        data = stacked(predictor + score / weights + shift, weights, others.values)
        if converged := np.abs(predictor - before).max() < tolerance:
            break
        if not held:
            shifts = _without_trend(stacked(shift, weights, np.zeros(len(others))))
            objective = Objective(_Difference(data, False, factorise, other=shifts), optimum.space, workers)
            optimum = objective.maximise(optimum.position, 1e-7 if exact else 1e-2) or optimum
            covariance = covariance_at(optimum)
        estimate = likelihood(data).evaluate(covariance).coefficients.estimate

    whole = likelihood(bare).evaluate(covariance)
    noise = bare.error_variance[own]
    misfit = bare.values[own] - field
    log_determinant = whole.log_determinant - np.log(noise).sum() + len(others) * np.log(2 * np.pi)
    # For the counts alone the two are equal, and the second does not suffer from Vecchia's approximation.
    penalty = whole.quadratic - misfit @ (misfit / noise) if len(others) else field @ (misfit / noise)
    value = counts.log_density(trend + field[counts.locations]) - 0.5 * float(penalty + log_determinant)
    return LaplaceFit(replace(optimum, log_likelihood=value, converged=bool(converged)), data, estimate, predictor)


def _without_trend(data: Observations) -> Observations:
    return replace(data, design=np.empty((len(data), 0)), side_products=None)


def _smoothed(covariance: Covariance, data: Observations, workers: Workers) -> tuple[Floats, Floats]:
    """The mean and variance of field plus nugget at each sample of the counts, from its prediction by all others."""
    own = data.rows_of(0)
    none_tied = np.zeros(data.variable_count, bool)
    known = Coefficients(np.empty(0), np.empty((0, 0)))
    if data.approximation.basis is not None:
        others = ExpandedSurvey(covariance, data, data.approximation.basis, workers).left_out
    elif len(data) <= MOST_FOR_EXACT_FIT:
        others = KrigingSystem(covariance, data).leave_one_out(none_tied, own)
    elif data.has_axis:
        with workers.unreported() as inner:
            others = WindowedSurvey(covariance, data, known).leave_one_out(inner, none_tied)
    else:
        layout = Layout(covariance, data, known, candidate_frames(covariance.model)[0])
        others = TiledSurvey(layout, BUDGETS[0], BUDGETS[0]).leave_one_out(workers, 0, none_tied)
    noise = data.error_variance[own]
    trust = 1 - noise / others.variance
    return others.mean + trust * (data.values[own] - others.mean), trust * noise
