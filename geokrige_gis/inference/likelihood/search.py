"""Finding the likelihood's highest maximum with no starting values from the user."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige_gis.covariance.formula import Formula
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.gaussian import ExactLikelihood, Likelihood
from geokrige_gis.inference.likelihood.objective import Objective, Optimum
from geokrige_gis.inference.likelihood.vecchia import VecchiaLikelihood
from geokrige_gis.inference.parameters import ParameterSpace, SurveyScales
from geokrige_gis.inference.starts import fresh_starts, grown_starts, stretched_starts
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import ModelError
from geokrige_gis.runtime.workers import Workers

MOST_FOR_EXACT_FIT = 1000
_SMALL_SURVEY = 400
"""Small surveys have flat likelihoods with several maxima, and are cheap to climb exactly and more than once."""
_SCOUTED_ROWS, _JUDGED_ROWS = 3000, 20_000
"""More conditionals would add only the shortest lags, and let them outvote the longer ones that fill gaps."""
_ROUGH_TOLERANCE = 5e-2


@dataclass(frozen=True, eq=False)
class Search:
    """Two likelihoods of one survey: a cheap one to scout with, and the one that judges."""

    scouting: Likelihood
    judging: Likelihood
    scales: SurveyScales
    workers: Workers

    @classmethod
    def of(cls, data: Observations, restricted: bool, workers: Workers) -> Self:
        exact, scales = ExactLikelihood(data, restricted), SurveyScales.of(data)
        if len(data) <= _SMALL_SURVEY:
            return cls(exact, exact, scales, workers)
        vecchia = VecchiaLikelihood.build(data, restricted, workers)
        if len(data) <= MOST_FOR_EXACT_FIT:
            return cls(vecchia, exact, scales, workers)
        return cls(vecchia.thinned(_SCOUTED_ROWS), vecchia.thinned(_JUDGED_ROWS), scales, workers)

    @property
    def data(self) -> Observations:
        return self.judging.observations

    @property
    def restricted(self) -> bool:
        return self.judging.restricted

    @property
    def judged_rows(self) -> int:
        return len(self.judging.rows) if isinstance(self.judging, VecchiaLikelihood) else len(self.data)

    def with_values(self, values: Floats) -> Self:
        changed = {each: each.with_values(values) for each in {self.scouting, self.judging}}
        scales = replace(self.scales, variance=changed[self.judging].observations.residual_variance)
        return type(self)(changed[self.scouting], changed[self.judging], scales, self.workers)

    def from_scratch(self, formula: Formula) -> Optimum:
        """The best fit that leaves open structures isotropic."""
        space = ParameterSpace(formula, False, self.scales)
        return self._best(space, self._promising(space, fresh_starts(space), self._climbs(formula)))

    def stretching(self, isotropic: Optimum) -> Optimum:
        """The best anisotropic fit, which is never below the isotropic one that it contains."""
        space = ParameterSpace(isotropic.space.formula, True, self.scales)
        others = self._promising(space, stretched_starts(space, isotropic), self._climbs(space.formula) - 1)
        unstretched = replace(isotropic, space=space, position=space.position(isotropic.values))
        best = self._best(space, [unstretched.position, *others])
        return best if best.log_likelihood >= isotropic.log_likelihood else self.judge(unstretched)

    def growing(self, single: Optimum, formula: Formula) -> Optimum:
        """The best fit of `formula`, which adds one structure to that of `single`."""
        space = ParameterSpace(formula, single.space.anisotropic, self.scales)
        return self._best(space, self._promising(space, grown_starts(space, single), 2), rough=True)

    def judge(self, near: Optimum, *, rough: bool = False) -> Optimum:
        """Climb from a nearby optimum."""
        likelihood = self.judging
        space = ParameterSpace(near.space.formula, near.space.anisotropic, self.scales)
        tolerance = _ROUGH_TOLERANCE if rough else 1e-7 if isinstance(likelihood, ExactLikelihood) else 5e-3
        found = Objective(likelihood, space, self.workers).maximise(space.position(near.values), tolerance)
        return found or replace(near, converged=False, log_likelihood=-np.inf)

    def _climbs(self, formula: Formula) -> int:
        hard = len(formula.terms) > 1 or any(term.family.multimodal for term in formula.terms)
        return (3 if len(self.data) <= _SMALL_SURVEY else 2) + 2 * hard

    def _promising(self, space: ParameterSpace, groups: Iterable[list[Floats]], count: int) -> list[Floats]:
        """The best start of each group; of those, the best `count`."""
        objective = Objective(self.scouting, space, self.workers)
        values: dict[bytes, float] = {}

        def value(start: Floats) -> float:
            if start.tobytes() not in values:
                values[start.tobytes()] = objective.value(start)
            return values[start.tobytes()]

        leaders = {(best := max(group, key=value)).tobytes(): best for group in groups}
        return sorted(leaders.values(), key=value, reverse=True)[:count]

    def _best(self, space: ParameterSpace, starts: list[Floats], *, rough: bool = False) -> Optimum:
        objective = Objective(self.scouting, space, self.workers)
        found = [each for start in starts if (each := objective.maximise(start, _ROUGH_TOLERANCE))]
        if not found:
            raise ModelError(
                "This model's covariance matrix is singular for these samples. Give it a larger nugget, or leave the "
                "nugget out of the formula to have it estimated."
            )
        return self.judge(max(found, key=lambda each: each.log_likelihood), rough=rough)
