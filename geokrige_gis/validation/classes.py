"""The probabilities that a model gives to the classes of samples that it has not seen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.fitting.classes import left_out_indicators, quick_folds
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.kriging.shared import SharedKriging
from geokrige_gis.problem.building import build_problem
from geokrige_gis.response.classes import brier_score
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import silenced
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.survey import Survey
from geokrige_gis.validation.skill import gap_labels


@dataclass(frozen=True, eq=False)
class LeftOutClasses:
    """Both tables have a row for each class, and a column for each of the `samples`."""

    samples: Survey
    probabilities: Floats
    proportions: Floats
    """Of the classes among the samples that predicted each."""

    @classmethod
    def of(cls, samples: Survey, probabilities: Floats, proportions: Floats) -> Self:
        """Of those that were predicted."""
        lacking = np.isnan(probabilities[0])
        samples = samples.without(lacking, "no prediction", quietly=True)
        return cls(samples, probabilities[:, ~lacking], proportions[:, ~lacking])

    @property
    def observed(self) -> Integers:
        return self.samples.values.astype(np.int64)

    @property
    def scores(self) -> dict[str, float]:
        indicators = np.eye(len(self.probabilities))[self.observed].T
        brier, plain = (brier_score(own, indicators) for own in (self.probabilities, self.proportions))
        hits, by_chance = (own.argmax(axis=0) == self.observed for own in (self.probabilities, self.proportions))
        return {
            "accuracy": float(hits.mean()),
            "accuracy_of_proportions": float(by_chance.mean()),
            "brier_score": brier,
            "brier_score_of_proportions": plain,
            "gain_over_proportions": 1 - brier / plain if plain else 0.0,
        }


def left_out_classes(solution: Solution, folds: Integers, workers: Workers) -> LeftOutClasses:
    """Under the one model. `folds` are of the data's rows."""
    assert solution.calibration
    probabilities = solution.calibration(left_out_indicators(solution, folds, workers))
    groups = solution.problem.groups
    return LeftOutClasses.of(solution.problem.samples, probabilities[:, groups], _of_the_rest(solution, folds))


def quickly_left_out(solution: Solution, gap: float, workers: Workers) -> LeftOutClasses:
    """Across the gaps that the map has to bridge."""
    return left_out_classes(solution, quick_folds(solution, gap_labels(solution.problem, gap)), workers)


def refitted_classes(solution: Solution, folds: Integers, workers: Workers) -> LeftOutClasses:
    """Each fold under a model that was chosen and fitted without it."""
    problem = solution.problem
    samples = problem.samples
    asked = replace(problem.specification, keeps_covariates=True)
    probabilities = np.full((len(samples.classes), len(samples)), np.nan)
    for label in (labels := np.unique(folds)):
        held = (folds == label)[problem.groups]
        with silenced(), workers.unreported() as inner:
            fold = fit_problem(build_problem(samples.without(held, "a place in the fold"), asked), inner)
            found = other_classes(fold, samples.without(~held, "no place in the fold"), inner)
        assert samples.rows is not None and found.samples.rows is not None
        probabilities[:, np.searchsorted(samples.rows, found.samples.rows)] = found.probabilities
        workers.advance(1 / len(labels))
    return LeftOutClasses.of(samples, probabilities, _of_the_rest(solution, folds))


def other_classes(solution: Solution, others: Survey, workers: Workers) -> LeftOutClasses:
    """Of samples that the fit never saw. A class that only they have gets no probability."""
    assert solution.calibration
    problem = solution.problem
    others, data = problem.observations_of(others)
    kriging = SharedKriging(solution.field.covariance, problem.data, problem.indicators, workers)
    unseen = (0, len(others.classes) - len(problem.samples.classes)), (0, 0)
    probabilities = np.pad(solution.calibration(kriging.predict(data, workers)), unseen)
    shares = np.pad(problem.indicators.mean(axis=0)[:, None], unseen)
    return LeftOutClasses(others, probabilities, np.broadcast_to(shares, probabilities.shape))


def _of_the_rest(solution: Solution, folds: Integers) -> Floats:
    indicators = solution.problem.indicators
    labels = np.unique(folds, return_inverse=True)[1]
    rest = np.array([own.sum() - np.bincount(labels, own)[labels] for own in indicators.T])
    return np.asarray(rest / np.maximum(rest.sum(axis=0), 1))[:, solution.problem.groups]
