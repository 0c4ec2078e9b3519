"""How far a map can be trusted: good, weak or none, with a few plain reasons."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import SAME_PLACE_SHARE
from geokrige_gis.fitting.checks import step_between_passes
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.stacks import Span, in_words
from geokrige_gis.io.wording import distance, figure
from geokrige_gis.kriging.engine import Engine
from geokrige_gis.kriging.neighbourhoods.choice import ROUGH
from geokrige_gis.predict.places import surveyed_places
from geokrige_gis.predict.tally import Tally
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.errors import InputError, counted, silenced
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.validation.classes import LeftOutClasses, quickly_left_out
from geokrige_gis.validation.left_out import observed_values
from geokrige_gis.validation.skill import Skill, is_clustered, quick_skill

LEVELS = ("none", "weak", "good")
_MOST_REASONS = 3
_GOOD_R_SQUARED = 0.3
_LEAST_R_SQUARED = 0.05
_LUCKY_R_SQUARED = 0.2
"""What a small survey of noise can reach by chance."""
_LEAST_MAE_GAIN = 0.1
"""One extreme can swamp the squared errors of a map that is right everywhere else."""
_GOOD_GAIN, _LEAST_GAIN = 0.2, 0.03
"""Of the Brier score of the classes' proportions. A class is a coarser reading than a number, so less can be gained."""
_FEW_PLACES = 30
_LEAST_COVERAGE = 0.85
_MOST_EXTRAPOLATED = 0.1
_MOST_NOVEL = 0.2
_MOST_OVERSHOOT = 0.5
_ABSURD_OVERSHOOT = 3.0
_MOST_ERROR = 1.5
"""These three are shares of the samples' range."""
_RULED_OUT = 0.001
_FAR = 6.0
"""Standard errors."""
_CHECKED = 50
_MOST_TO_CHECK = 20_000

_Finding = tuple[str, str]
"""The best level that it allows, and a sentence."""


@dataclass(frozen=True)
class Verdict:
    level: str
    reasons: tuple[str, ...]

    @classmethod
    def of_findings(cls, findings: Sequence[_Finding]) -> Self:
        """The worst decides, and comes first."""
        ranked = sorted(findings, key=lambda finding: LEVELS.index(finding[0]))
        return cls(ranked[0][0], tuple(dict.fromkeys(reason for _, reason in ranked))[:_MOST_REASONS])

    @classmethod
    def in_tags(cls, tags: Mapping[str, Any]) -> Self | None:
        """None for a raster from elsewhere."""
        with suppress(KeyError, TypeError, ValueError):
            stored = json.loads(tags["verdict"])
            if stored["level"] in LEVELS and stored["reasons"]:
                return cls(stored["level"], tuple(map(str, stored["reasons"]))[:_MOST_REASONS])
        return None

    @property
    def facts(self) -> dict[str, Any]:
        return {"verdict": {"level": self.level, "reasons": list(self.reasons)}}

    @property
    def tags(self) -> dict[str, str]:
        return {"verdict": json.dumps(self.facts["verdict"], ensure_ascii=False)}

    @property
    def for_a_client(self) -> str:
        meaning = {
            "good": "This map can be relied on.",
            "weak": "Use this map with care.",
            "none": "Do not rely on this map.",
        }
        return " ".join([meaning[self.level], *self.reasons])

    @property
    def row(self) -> tuple[str, str]:
        return "Verdict", " ".join([f"{self.level}.", *self.reasons])


def verdict_of(
    solution: Solution,
    workers: Workers,
    spans: Sequence[Span] = (),
    tally: Tally | None = None,
    skill: Skill | None = None,
    *,
    is_chosen: bool = False,
    classes: LeftOutClasses | None = None,
) -> Verdict:
    """Of a finished map's `tally`, or else of the surveyed ground.

    A `skill` that is at hand serves, unless close neighbours flatter it and the user has not chosen its scheme.
    """
    problem = solution.problem
    with silenced(), workers.unreported() as inner:
        gap = tally.reach.gap if tally else usual_gap(problem)
        if problem.samples.classes:
            findings = [_of_classes(classes or quickly_left_out(solution, gap, inner))]
        else:
            if skill is None or (is_clustered(problem, gap) and not is_chosen):
                skill = None
                with suppress(InputError, np.linalg.LinAlgError):
                    skill = quick_skill(solution, spans, gap, inner)
            findings = [*_of_skill(problem, skill)]
        findings += [*_of_samples(solution, inner), *_of_spans(problem, spans)]
    return Verdict.of_findings([*findings, *(_of_map(problem, tally) if tally else ())])


def usual_gap(problem: Problem) -> float:
    if len(problem.data.gaps) < 4 or not len(places := surveyed_places(problem)):
        return 0.0
    return float(np.median(problem.data.index.query(places)[0]))


def _of_skill(problem: Problem, skill: Skill | None) -> Iterator[_Finding]:
    if skill is None or skill.count < 3:
        yield "none", "Too few samples can be left out to test the map."
        return
    share = skill.r_squared
    is_luck = share < _LEAST_R_SQUARED or (share < _LUCKY_R_SQUARED and skill.sureness < 1)
    errors = (
        f"typical error {figure(skill.rmse, 3)} against {figure(skill.rmse_of_mean, 3)}, R² {round(share, 2) + 0.0:.2f}"
    )
    if share >= _GOOD_R_SQUARED:
        level, how = "good", "clearly better"
    elif not is_luck:
        level, how = "weak", "only a little better"
    elif skill.mae < (1 - _LEAST_MAE_GAIN) * skill.mae_of_mean:
        level, how = "weak", "better, but for the extremes,"
        errors = f"mean absolute error {figure(skill.mae, 3)} against {figure(skill.mae_of_mean, 3)}"
    else:
        level, how = "none", "no better" if share < 0.01 else "hardly better"
    mean = f"the mean {skill.where}" if skill.where else "their mean does"
    across = f" across gaps of {distance(skill.across, problem.samples.units)}" if skill.across else ""
    yield level, f"The map predicts left-out samples{across} {how} than {mean}: {errors}."
    # Two standard errors short, so that a small survey is not blamed for chance.
    if skill.coverage < min(_LEAST_COVERAGE, 0.95 - 2 * (0.95 * 0.05 / skill.count) ** 0.5):
        yield "weak", f"The standard errors are too small: {skill.coverage:.0%} of samples fall in their 95% interval."


def _of_classes(left_out: LeftOutClasses) -> _Finding:
    scores = left_out.scores
    gain = scores["gain_over_proportions"]
    level, how = ("good", "clearly better") if gain >= _GOOD_GAIN else ("weak", "only a little better")
    level, how = (level, how) if gain >= _LEAST_GAIN + 1 / len(left_out.samples) else ("none", "hardly better")
    return level, (
        f"The map predicts the classes of left-out samples {how} than their proportions do: it names "
        f"{scores['accuracy']:.0%} of them rightly, against {scores['accuracy_of_proportions']:.0%}."
    )


def _of_samples(solution: Solution, workers: Workers) -> Iterator[_Finding]:
    problem = solution.problem
    if (places := len(problem.data.gaps)) < _FEW_PLACES:
        yield "weak", f"With samples at only {counted(places, 'place')}, the pattern is poorly known."
    if problem.samples.seems_logged:
        yield "weak", "The readings seem to be logged in passes, whose errors flatter this test and stripe the map."
    if step := step_between_passes(problem):
        yield "weak", step
    if len(rows := _contradicted(solution, workers)):
        row = int(problem.rows[rows[0]])
        first = f"{problem.samples.values[row]:g} at {problem.samples.layer.place(row)}"
        which = f"the sample of {first}" if len(rows) == 1 else f"{len(rows)} samples, such as {first}"
        yield "weak", f"The map all but rules out {which}."


def _contradicted(solution: Solution, workers: Workers) -> Any:
    """Of the highest and lowest tenth of the samples, those where the map rules out that tenth, or half their way."""
    problem = solution.problem
    data = problem.data
    # What a pass or a random effect adds is left off the map on purpose, and a count is not its rate.
    is_apart = data.passes is not None or solution.model.effects or problem.counts or data.areas
    if (
        is_apart
        or problem.samples.classes
        or len(problem.stack) > _MOST_TO_CHECK
        or problem.samples.error_variance.any()
    ):
        return np.empty(0, np.int64)
    values = observed_values(problem)
    low, high = np.quantile(values, [0.1, 0.9])
    order = np.argsort(-np.abs(values - np.median(values)), kind="stable")
    rows = order[((values > high) | (values < low))[order]][:_CHECKED]
    if not len(rows):
        return rows
    own = data.take(rows)
    sites = Sites(own.coordinates.copy(), problem.widened(own.design), attributes=own.attributes)
    if data.has_axis:
        # Just beside each station, as a map's cell is.
        sites.coordinates[:, :2] += 10 * SAME_PLACE_SHARE * data.diameter
    mapped = Engine(solution.field, ROUGH, "include", workers).points(sites)
    is_high = values[rows] > high
    chances = np.where(is_high, mapped.probability_above(high), 1 - mapped.probability_above(low))
    halfway = solution.field.transform.forward((values[rows] + np.where(is_high, high, low)) / 2)
    shortfall = (halfway - mapped.latent.mean) * np.where(is_high, 1, -1)
    is_far = (shortfall > _FAR * np.sqrt(mapped.latent.variance) + 1e-9 * np.ptp(data.values)) & (
        problem.measured.sides[rows] == 0
    )
    return rows[(chances < _RULED_OUT) | is_far]


def _of_spans(problem: Problem, spans: Sequence[Span]) -> Iterator[_Finding]:
    for at, (name, axis) in enumerate(problem.samples.axes.items()):
        own = problem.samples.ends(name)
        parts = (span.parts[at] for span in spans)
        if beyond := [part for part in parts if part.low > own.max() or part.high < own.min()]:
            label = in_words(beyond[0].label(axis.is_dated))
            yield "weak", f"The {name} {label} lies beyond all the samples, where the map could not be tested."


def _of_map(problem: Problem, tally: Tally) -> Iterator[_Finding]:
    for name, share in tally.reach.beyond_range(problem).items():
        if share > _MOST_EXTRAPOLATED:
            yield "weak", f"In {share:.0%} of the map, '{name}' is beyond anything that was sampled."
    if tally.reach.weight and (share := tally.reach.novel / tally.reach.weight) > _MOST_NOVEL:
        yield "weak", f"In {share:.0%} of the map, the covariates together are unlike any sample's."
    if tally.reach.gap > problem.data.diameter / 4:
        yield (
            "weak",
            f"Most of the map lies far from every sample: about {distance(tally.reach.gap, problem.samples.units)}.",
        )
    values = observed_values(problem)
    low, high = float(values.min()), float(values.max())
    # Points vary more than the averages of polygons do.
    if problem.data.areas or problem.samples.classes or low == high:
        return
    overshoot = max(tally.highest - high, low - tally.lowest) / (high - low)
    if overshoot > _MOST_OVERSHOOT:
        reached = tally.highest if tally.highest - high > low - tally.lowest else tally.lowest
        level = "none" if overshoot > _ABSURD_OVERSHOOT else "weak"
        yield (
            level,
            f"The map reaches {figure(reached, 3)}, where the samples run from {figure(low, 3)} to {figure(high, 3)}.",
        )
    elif tally.largest_error > _MOST_ERROR * (high - low):
        yield (
            "weak",
            f"In places the standard error, {figure(tally.largest_error, 3)}, is more than the samples' whole range.",
        )
