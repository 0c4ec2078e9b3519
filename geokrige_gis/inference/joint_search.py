"""Fitting several variables by likelihood, with no starting values: matrices, a second structure, anisotropy."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.coregionalisation import JointCovariance, Stack
from geokrige_gis.inference.coregionalisation import JointSpace, rough_correlations
from geokrige_gis.inference.joint_likelihood import ExactJointLikelihood, VecchiaJointLikelihood
from geokrige_gis.inference.likelihood.gaussian import Evaluation
from geokrige_gis.inference.likelihood.objective import Optimum, semi_definite
from geokrige_gis.inference.likelihood.optimiser import Local, climb
from geokrige_gis.inference.parameters import Coordinate
from geokrige_gis.inference.selection import (
    TWO_STRUCTURES,
    AnisotropyTest,
    Choices,
    Selection,
    StructureChoice,
    tests_anisotropy,
)
from geokrige_gis.inference.starts import stretched_starts
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import ModelError
from geokrige_gis.runtime.workers import Workers

MOST_FOR_EXACT_JOINT_FIT = 700
_LEAST_FOR_TWO_STRUCTURES = 150
_SCOUTED_ROWS, _JUDGED_ROWS = 600, 3000
_ROUGH_TOLERANCE = 5e-2

_Likelihood = ExactJointLikelihood | VecchiaJointLikelihood


def select_jointly(space: JointSpace, restricted: bool, choices: Choices, workers: Workers) -> Selection:
    """`space` is isotropic. The result's optimum lies in a `JointSpace`."""
    search, stack = _JointSearch(space.stack, restricted, workers), space.stack
    chosen = search.best(space, search.promising(space, space.starts(), 3 if search.is_exact else 2))
    choice, test = None, None
    if choices.may_grow and len(stack) >= _LEAST_FOR_TWO_STRUCTURES:
        larger = space.varied(replace(space.asked, terms=TWO_STRUCTURES))
        grown = search.best(larger, search.promising(larger, _grown_starts(larger, chosen), 2))
        needed = (larger.estimated - space.estimated) * math.log(len(search.judging)) / 2
        choice = StructureChoice(grown.log_likelihood - chosen.log_likelihood, needed)
        space, chosen = (larger, grown) if choice.kept else (space, chosen)
    if tests_anisotropy(stack.data.points, space.formula, choices.anisotropy):
        turned = space.varied(anisotropic=True)
        others = search.promising(turned, stretched_starts(turned, chosen), 1) if search.is_exact else []
        stretched = search.best(turned, [turned.position(chosen.values), *others])
        test = AnisotropyTest.between(chosen, stretched)
        chosen = stretched if test.significant or choices.anisotropy == "on" else chosen
    return Selection(chosen, None, test, choice)


def _grown_starts(space: JointSpace, single: Optimum) -> Iterable[list[Floats]]:
    """A second structure that is longer than the first, then one that is shorter."""
    reach, correlation = single.values[Coordinate(0, "reach")], rough_correlations(space.stack)
    for pairs in [(reach - 1, reach + 1), (reach - 0.3, reach + 1.5)], [(reach + 0.3, reach - 1), (reach, reach - 2)]:
        geometries = [
            space.position(single.values | {Coordinate(0, "reach"): first, Coordinate(1, "reach"): second})
            for first, second in pairs
        ]
        yield [space.started(geometry, correlation, share) for geometry in geometries for share in (0.05, 0.3)]


class _JointSearch:
    def __init__(self, stack: Stack, restricted: bool, workers: Workers) -> None:
        self._workers, self.is_exact = workers, len(stack) <= MOST_FOR_EXACT_JOINT_FIT
        self.scouting: _Likelihood = ExactJointLikelihood(stack, restricted)
        self.judging: _Likelihood = self.scouting
        if not self.is_exact:
            vecchia = VecchiaJointLikelihood.build(stack, restricted, workers)
            self.scouting, self.judging = vecchia.thinned(_SCOUTED_ROWS), vecchia.thinned(_JUDGED_ROWS)

    def promising(self, space: JointSpace, groups: Iterable[list[Floats]], count: int) -> list[Floats]:
        """The best start of each group; of those, the best `count`."""
        values: dict[bytes, float] = {}

        def value(start: Floats) -> float:
            if start.tobytes() not in values:
                found = self._evaluate(self.scouting, space, start, derivatives=False)
                values[start.tobytes()] = found.log_likelihood() if found else -np.inf
            return values[start.tobytes()]

        leaders = {(best := max(group, key=value)).tobytes(): best for group in groups}
        return sorted(leaders.values(), key=value, reverse=True)[:count]

    def best(self, space: JointSpace, starts: list[Floats]) -> Optimum:
        scouted = [found for start in starts if (found := self._climb(self.scouting, space, start, _ROUGH_TOLERANCE))]
        highest = max(scouted, key=lambda each: each.log_likelihood, default=None)
        judged = highest and self._climb(self.judging, space, highest.position, 1e-5 if self.is_exact else 2e-2)
        if not judged:
            raise ModelError("This model is singular for these samples. Leave the nugget out to have it estimated.")
        return judged

    def _climb(self, likelihood: _Likelihood, space: JointSpace, start: Floats, tolerance: float) -> Optimum | None:
        def local(position: Floats) -> Local | None:
            found = self._evaluate(likelihood, space, position, derivatives=True)
            if found is None or found.derivatives is None:
                return None
            slopes, jacobian = (
                -0.5 * (found.derivatives.log_determinant + found.derivatives.quadratic),
                space.jacobian(position),
            )
            information = jacobian @ found.derivatives.information @ jacobian.T
            if not (np.isfinite(slopes).all() and np.isfinite(information).all()):
                return None
            return Local(
                found.log_likelihood(), jacobian @ slopes, semi_definite(information) + space.bending(position, slopes)
            )

        if (summit := climb(local, start, space.lower, space.upper, tolerance)) is None:
            return None
        return Optimum(space, summit.position, space.model(summit.position), summit.local.value, summit.converged, 1.0)

    def _evaluate(
        self, likelihood: _Likelihood, space: JointSpace, position: Floats, *, derivatives: bool
    ) -> Evaluation | None:
        self._workers.approach_end(0.015 if derivatives else 0.002)
        try:
            return likelihood.evaluate(
                JointCovariance(space.joint(position), space.scales.diameter), derivatives=derivatives
            )
        except np.linalg.LinAlgError:
            return None
