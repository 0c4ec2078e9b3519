"""What became of the targets, counted where they are predicted and reported at the end."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.errors import InputError, counted, listing, warn

PROBES = 200
"""Of a window's targets: enough for their typical distance from the samples."""
_WORTH_A_WARNING = 0.01
_MOST_WARNINGS = 3


@dataclass(frozen=True)
class Reach:
    """How far targets lie from the samples, on the ground and in their covariates. Sums over the targets."""

    weight: float = 0.0
    log_gaps: float = 0.0
    extrapolated: Any = 0.0
    """For each numeric covariate."""
    novel: float = 0.0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @classmethod
    def of(cls, problem: Problem, targets: Sites, weight: float | None = None, probes: int = PROBES) -> Self:
        """By default each target has a weight of one."""
        if not (len(targets) and len(problem.data)):
            return cls()
        weight = len(targets) if weight is None else weight
        # Golden-ratio steps cannot line up with the rows of a grid.
        steps = (np.arange(1, probes + 1) * 0.618034 % 1 * len(targets)).astype(np.int64)
        some = steps if len(targets) > probes else slice(None)
        gaps = problem.data.index.query(targets.points[some])[0]
        design = targets.design if problem.columns is None else targets.design[:, problem.columns]
        shares = [term.is_extrapolated(design[:, at]).mean() for at, term in problem.trend.numeric.items()]
        log_gap = float(np.log(np.maximum(gaps, 1e-6 * problem.data.diameter)).mean())
        novel = np.mean(problem.novelty(targets.take(some)) > 1) if problem.trend.is_flexible else 0.0
        return cls(weight, weight * log_gap, weight * np.array(shares), weight * float(novel))

    @property
    def gap(self) -> float:
        """The typical distance from a target to the nearest sample."""
        return math.exp(self.log_gaps / self.weight) if self.weight else 0.0

    def beyond_range(self, problem: Problem) -> dict[str, float]:
        """For each covariate, the share of the targets at which it is beyond its range at the samples."""
        names = [term.name for term in problem.trend.numeric.values()]
        return dict(zip(names, self.extrapolated / self.weight, strict=True)) if self.weight else {}


@dataclass(frozen=True)
class Tally:
    wanted: int = 0
    without_covariate: int = 0
    without_neighbours: int = 0
    negative: int = 0
    in_barriers: int = 0
    """These are among those counted as without a covariate."""
    reach: Reach = field(default_factory=Reach)
    lowest: float = math.inf
    highest: float = -math.inf
    largest_error: float = 0.0

    def __add__(self, other: Self) -> Self:
        counts = "wanted", "without_covariate", "without_neighbours", "negative", "in_barriers", "reach"
        return replace(
            self,
            **{name: getattr(self, name) + getattr(other, name) for name in counts},
            lowest=min(self.lowest, other.lowest),
            highest=max(self.highest, other.highest),
            largest_error=max(self.largest_error, other.largest_error),
        )

    @classmethod
    def of(cls, predictions: Any, errors: Any, usable: int, in_barriers: int, reach: Reach) -> Self:
        """With a column for each target; in time or depth, also with a row for each span."""
        least = np.atleast_2d(predictions).min(axis=0)
        lacking = len(least) - usable
        unreached = int(np.isnan(least).sum()) - lacking
        lowest = float(np.fmin.reduce(least, initial=math.inf))
        highest = float(np.fmax.reduce(predictions, axis=None, initial=-math.inf))
        error = float(np.fmax.reduce(errors, axis=None, initial=0.0))
        return cls(len(least), lacking, unreached, int((least < 0).sum()), in_barriers, reach, lowest, highest, error)

    def reported(self, noun: str, problem: Problem) -> Self:
        if not self.wanted:
            raise InputError("The template's nodata and the mask leave no cell to predict. Check that they overlap.")
        if self.in_barriers == self.wanted:
            raise InputError(f"Every {noun} lies inside a barrier. Check where they are, and their CRS.")
        if self.without_covariate == self.wanted:
            raise InputError(f"A covariate is missing at every {noun}. Check that it covers them, and its CRS.")
        if self.without_covariate + self.without_neighbours == self.wanted:
            raise InputError(
                f"No {noun} has samples within --max-distance. Give a longer one, in the working CRS's units."
            )
        # A map shows its barriers as holes, which need no word.
        if self.in_barriers and noun != "cell":
            warn(f"No prediction for {counted(self.in_barriers, noun)} inside a barrier.")
        if lacking := self.without_covariate - self.in_barriers:
            unsampled = ", or a category has no sample" * any(
                covariate.levels and not covariate.is_shrunk for covariate in problem.trend.covariates
            )
            warn(f"No prediction for {counted(lacking, noun)} where a covariate is missing{unsampled}.")
        if self.without_neighbours:
            warn(f"No prediction for {counted(self.without_neighbours, noun)} with no sample within --max-distance.")
        if (
            self.negative
            and problem.samples.values.min() >= 0
            and not (problem.varying_coefficients and problem.variable)
        ):
            negative = counted(self.negative, noun)
            warn(f"The prediction is negative at {negative}, though no sample is. {_against_negatives(problem)}")
        self._warn_of_extrapolation(noun, problem)
        return self

    def _warn_of_extrapolation(self, noun: str, problem: Problem) -> None:
        shares = self.reach.beyond_range(problem)
        terms = [term for term in problem.trend.numeric.values() if shares.get(term.name, 0.0) >= _WORTH_A_WARNING]
        terms.sort(key=lambda term: -shares[term.name])
        for term in terms[:_MOST_WARNINGS]:
            low, high = (term.centre + term.spread * end for end in term.sampled)
            outcome = (
                "levels off, and the standard error grows" if term.levels_off else "is carried on in a straight line"
            )
            warn(
                f"The covariate '{term.name}' is beyond its sampled range, {low:.3g} to {high:.3g}, in "
                f"{shares[term.name]:.0%} of the {'map' if noun == 'cell' else f'{noun}s'}. There its effect "
                f"{outcome}. Only samples from such ground can settle it."
            )
        if others := [f"'{term.name}'" for term in terms[_MOST_WARNINGS:]]:
            warn(f"Also beyond the sampled range, in fewer places: {listing(others, 8)}.")


def _against_negatives(problem: Problem) -> str:
    """Only what this model takes."""
    asked = problem.specification
    if problem.data.areas:
        return "Between polygons with high and low values, the map dips so that each one's average comes back."
    if asked.method in ("reml", "ml") and "model" not in asked.typed:
        return "--bounds 0, keeps predictions from going below zero."
    advice = (
        f"--transform {'log' if problem.samples.values.min() > 0 else 'sqrt'} keeps predictions from going below zero"
    )
    is_given = asked.formula.gives_a_variance or asked.formula.matrices or asked.mean is not None
    return advice + (", with a model that is of that scale." if is_given else ".")
