"""What flexible covariates did: their gain over using none, and each one's importance and effect."""

from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from geokrige_gis.fitting.refitting import without_covariates
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.likelihood.gaussian import evaluate
from geokrige_gis.io.wording import figure
from geokrige_gis.runtime.errors import InputError, listing, silenced
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.validation.skill import quick_skill
from geokrige_gis.validation.verdict import usual_gap

_LEAST_GAIN, _GAIN_BY_CHANCE = 0.02, 0.2
"""Of the RMSE. The weights have seen the samples left out, which gains about so much for each covariate per sample."""
_POINTS = 21


class Gain(NamedTuple):
    rmse: float
    rmse_without_covariates: float
    gain: float
    helped: bool


_GAINS: WeakKeyDictionary[Solution, Gain | None] = WeakKeyDictionary()


def covariate_gain(solution: Solution, workers: Workers) -> Gain | None:
    """By the verdict's validation, beside a fit without them. None for linear covariates, or where that fit fails."""
    problem = solution.problem
    if problem.trend.is_flexible and not problem.samples.classes and solution not in _GAINS:
        workers.begin("Fitting without the covariates")
        gain = None
        with suppress(InputError, np.linalg.LinAlgError), silenced(), workers.unreported() as inner:
            fits = solution, without_covariates(solution, inner)
            ours, plain = (quick_skill(fit, (), usual_gap(problem), inner) for fit in fits)
            if ours and plain and plain.rmse:
                share = 1 - ours.rmse / plain.rmse
                by_chance = _GAIN_BY_CHANCE * min(len(problem.covariates) / len(problem.data.gaps), 1)
                gain = Gain(ours.rmse, plain.rmse, share, share > _LEAST_GAIN + by_chance)
        _GAINS[solution] = gain
    return _GAINS.get(solution)


def importances(solution: Solution) -> dict[str, float]:
    """The greatest first."""
    trend = solution.problem.trend
    estimate = solution.coefficients.estimate
    if solution.problem.samples.classes:
        with Workers() as workers:
            estimate = evaluate(solution.field.covariance, solution.problem.data, True, workers).estimates
    shares = trend.importances(solution.problem.data.design, estimate)
    return {trend.covariates[at].name: float(shares[at]) for at in np.argsort(-shares, kind="stable")}


def effect_curve(solution: Solution, name: str) -> dict[str, list[Any]]:
    """On the model's scale and about the samples' average, with the other covariates as they are at the samples."""
    problem = solution.problem
    if problem.samples.classes:
        return {}
    term = next(term for term in problem.trend.covariates if term.name == name)
    if term.levels:
        values = np.arange(len(term.levels), dtype=float)
    else:
        values = term.centre + term.spread * np.linspace(*term.sampled, _POINTS)
    contrasts = problem.trend.contrasts(problem.data.design, term, values)
    found = solution.coefficients
    errors = np.sqrt(np.maximum(np.sum(contrasts @ found.covariance * contrasts, axis=1), 0.0))
    shown = list(term.levels or values.tolist())
    return {"values": shown, "effect": (contrasts @ found.estimate).tolist(), "std_error": errors.tolist()}


def covariate_facts(solution: Solution) -> dict[str, Any]:
    if not solution.problem.trend.is_flexible:
        return {}
    with Workers() as workers:
        gain = covariate_gain(solution, workers)
    each = {
        name: {"importance": share, **effect_curve(solution, name)} for name, share in importances(solution).items()
    }
    return {"covariate_effects": {**(gain._asdict() if gain else dict.fromkeys(Gain._fields)), "covariates": each}}


def covariate_rows(solution: Solution) -> list[tuple[str, str]]:
    if not solution.problem.trend.is_flexible:
        return []
    with Workers() as workers:
        gain = covariate_gain(solution, workers)
    shares = [f"'{name}' {share:.0%}" for name, share in importances(solution).items()]
    most = f" Most important: {listing(shares, 5)}." * (len(shares) > 1)
    if gain is None:
        return [("Covariates", f"Their effects are shrunk, and may be curved.{most}")]
    errors = f"{figure(gain.rmse, 3)} with them, and {figure(gain.rmse_without_covariates, 3)} without"
    if not gain.helped:
        return [("Covariates", f"They did not clearly help: the typical error is {errors}.")]
    return [("Covariates", f"They lower the typical error by {gain.gain:.0%}: {errors}.{most}")]
