"""Finding the likelihood's highest maximum with no starting values from the user."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geokrige_gis.covariance.formula import Term
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.gaussian import Likelihood
from geokrige_gis.inference.likelihood.objective import Objective, Optimum
from geokrige_gis.inference.spaces.coordinates import SurveyScales
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.inference.spaces.starts import fresh_starts, grown_starts, stretched_starts
from geokrige_gis.kriging.factors.dense import DenseFactor
from geokrige_gis.kriging.factors.patches import Patches
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.kriging.factors.woodbury import Expanded
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import ModelError
from geokrige_gis.runtime.workers import Workers

MOST_FOR_EXACT_FIT = 1000
_ROUGH_TOLERANCE = 5e-2


class Effort(NamedTuple):
    small: int
    """Small surveys have flat likelihoods with several maxima, and are cheap to search exactly and more than once."""
    most_for_exact: int
    scouted_rows: int
    judged_rows: int
    """More conditionals would add only the shortest lags, and let them outvote the longer ones that fill gaps."""
    exact_tolerance: float
    vecchia_tolerance: float
    least_for_two_structures: int

    @classmethod
    def of(cls, data: Observations) -> Self:
        """Several variables have more parameters to move, and more often vary at two scales."""
        if data.variable_count > 1:
            return cls(700, 700, 600, 3000, 1e-3 if data.has_axis else 1e-5, 2e-2, 150)
        if data.replicates is not None:
            # Exact slopes cost as much again for each response, and Vecchia's next to nothing.
            return cls(100, 100, 1536, 20_000, 1e-5, 2e-2, 300)
        if data.has_axis:
            # A sum of products has some twenty parameters, so each step is dearer.
            return cls(400, MOST_FOR_EXACT_FIT, 2000, 10_000, 1e-3, 5e-2, 300)
        return cls(400, MOST_FOR_EXACT_FIT, 3000, 20_000, 1e-7, 5e-3, 300)


@dataclass(frozen=True, eq=False)
class Search:
    """Two likelihoods of one survey: a cheap one to scout with, and the one that judges."""

    scouting: Likelihood
    judging: Likelihood
    scales: SurveyScales
    workers: Workers

    @classmethod
    def of(cls, data: Observations, restricted: bool, workers: Workers) -> Self:
        effort = Effort.of(data)
        scouting = judging = Likelihood(data, restricted)
        asked = data.approximation
        if asked.basis is not None:
            scouting = replace(judging, factorise=Expanded(asked.rough_basis or asked.basis))
            judging = replace(judging, factorise=Expanded(asked.basis))
        elif data.areas:
            patches = Patches.of(data, workers)
            scouting = replace(judging, factorise=patches.thinned(effort.small, data))
            judging = replace(judging, factorise=patches)
        elif len(data) > effort.small or asked.name == "vecchia":
            vecchia = Vecchia.of(data, workers)
            scouting = replace(judging, factorise=vecchia.thinned(effort.scouted_rows, data))
            if not asked.is_exact(len(data) <= effort.most_for_exact):
                judging = replace(judging, factorise=vecchia.thinned(effort.judged_rows, data))
        return cls(scouting, judging, SurveyScales.of(data), workers)

    @property
    def data(self) -> Observations:
        return self.judging.data

    @property
    def judged_rows(self) -> int:
        return len(self.judging.factorise if isinstance(self.judging.factorise, Vecchia) else self.data)

    @property
    def roughly(self) -> Self:
        """With the cheap likelihood as the judge."""
        return replace(self, judging=self.scouting)

    def with_values(self, values: Floats) -> Self:
        data = self.data.with_values(values)
        return self.with_data(data, data.residual_variance)

    def with_data(self, data: Observations, variance: float) -> Self:
        """Other readings at the same sites, and the variance that the search takes as its unit."""
        scales = replace(self.scales, variance=variance, has_known_errors=bool(data.error_variance.any()))
        return type(self)(replace(self.scouting, data=data), replace(self.judging, data=data), scales, self.workers)

    def from_scratch(self, like: ParameterSpace, near: Optimum | None = None) -> Optimum:
        """The best fit that leaves open structures isotropic; or a rough one, with the geometry of `near`."""
        space = replace(like, anisotropic=bool(near and near.space.anisotropic), scales=self.scales)
        if near is None:
            return self._best(space, self._promising(space, fresh_starts(space), self._start_count(space)))
        geometry = {key: value for key, value in near.values.items() if key.name not in ("variance", "nugget")}
        starts = [space.position(space.values(start) | geometry) for start in next(fresh_starts(space))]
        return self._best(space, self._promising(space, [starts], 1), rough=True)

    def stretching(self, isotropic: Optimum) -> Optimum:
        """The best anisotropic fit, which is never below the isotropic one that it contains."""
        space = replace(isotropic.space, anisotropic=True, scales=self.scales)
        others = self._promising(space, stretched_starts(space, isotropic.values), self._start_count(space) - 1)
        unstretched = replace(isotropic, space=space, position=space.position(isotropic.values))
        best = self._best(space, [unstretched.position, *others])
        return best if best.log_likelihood >= isotropic.log_likelihood else self.judge(unstretched)

    def growing(self, single: Optimum, terms: tuple[Term, ...]) -> Optimum:
        """The best fit of `terms`, which add one structure to that of `single`."""
        space = replace(single.space.with_terms(terms), scales=self.scales)
        return self._best(space, self._promising(space, grown_starts(space, single.values), 2), rough=True)

    def judge(self, near: Optimum, *, rough: bool = False) -> Optimum:
        """Maximise from a nearby optimum."""
        space = replace(near.space, scales=self.scales)
        effort = Effort.of(self.data)
        tolerance = effort.exact_tolerance if self.judging.factorise is DenseFactor else effort.vecchia_tolerance
        objective = Objective(self.judging, space, self.workers)
        found = objective.maximise(space.position(near.values), _ROUGH_TOLERANCE if rough else tolerance)
        return found or replace(near, converged=False, log_likelihood=-np.inf)

    def _start_count(self, space: ParameterSpace) -> int:
        hard = len(space.formula.terms) > 1 or any(term.family.multimodal for term in space.terms)
        return (3 if len(self.data) <= Effort.of(self.data).small else 2) + 2 * hard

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
        found: list[Optimum] = []
        for start in starts:
            found += filter(None, [objective.maximise(start, _ROUGH_TOLERANCE, found)])
        if not found:
            raise ModelError(
                "This model's covariance matrix is singular for these samples. Give it a larger nugget, or leave the "
                "nugget out of the formula to have it estimated."
            )
        best = max(found, key=lambda optimum: optimum.log_likelihood)
        is_judged = rough and self.scouting.factorise is self.judging.factorise
        return best if is_judged else self.judge(best, rough=rough)
