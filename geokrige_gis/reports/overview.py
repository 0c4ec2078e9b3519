"""The report's own sentences: an opening for a reader who skips the rest, and how to read the variogram."""

from collections.abc import Sequence

import numpy as np

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.envelope import Envelope, informative
from geokrige_gis.io.wording import figure
from geokrige_gis.results.sections.choices import scale_name
from geokrige_gis.results.sections.pattern import pattern_sentences
from geokrige_gis.results.validation import Validation
from geokrige_gis.runtime.errors import counted

_MANY_OUTSIDE = 0.25
"""Of the dots. Neighbouring ones stray together, so a right model often has more than a twentieth outside its band."""
_WIDE_GAP = 1.5
"""Between the line and the dots, as a ratio: enough for a reader to ask why."""


def overview(solution: Solution, validation: Validation) -> str:
    samples = solution.problem.samples
    others = " and ".join(
        f"{len(secondary.samples):,} of '{secondary.samples.value}'" for secondary in solution.problem.secondaries
    )
    how = f"cokriging with {others}" if others else "kriging"
    left_out = "whole groups of samples" if validation.scheme == "groups" else "samples"
    mean = f"mean {validation._skill.where}" if samples.axis else "plain mean"
    gain = validation.gain_over_mean
    beside = f"{gain:.0%} less than" if gain >= 0.005 else "no less than"
    return " ".join(
        [
            f"The predictions come from {len(samples):,} samples, by {how}.",
            *_choices(solution),
            *pattern_sentences(solution),
            f"When {left_out} were left out and predicted from the rest, the typical error was "
            f"{figure(validation.rmse, 3)}, {beside} with their {mean}, and {validation.coverage_95:.0%} fell "
            "within their 95% interval.",
        ]
    )


def _choices(solution: Solution) -> list[str]:
    problem = solution.problem
    sentences = []
    if areas := problem.data.areas:
        sentences.append(f"Of these, {len(areas.rows):,} are averages over polygons.")
    if (power := problem.response.power) is not None:
        sentences.append(f"The values are skewed, so the model describes their {scale_name(power)}.")
    if censored := int((problem.measured.sides != 0).sum()):
        sentences.append(f"The fit takes {counted(censored, 'reading')} at a limit to lie there or beyond.")
    if len(problem.wild):
        lone = f"{counted(len(problem.wild), 'reading')} that no neighbours bear out"
        sentences.append(
            f"The fit gives little weight to {lone}." if problem.response.robust else f"The map keeps {lone}."
        )
    return sentences


def variogram_notes(solution: Solution, envelopes: Sequence[Envelope]) -> str:
    """Whether the dots bear the model out, why the line may miss them, and which samples they are of."""
    data = solution.problem.data
    every = [dots for envelope in envelopes for dots in envelope.directions]
    count = sum(len(dots.pairs) for dots in every)
    if not count:
        return "The samples are too few or too far apart to draw any dots."
    outside = sum(int(((dots.semivariance < dots.low) | (dots.semivariance > dots.high)).sum()) for dots in every)
    sentences = [f"Here {count - outside} of the {count} do."]
    if outside > _MANY_OUTSIDE * count:
        sentences.append(
            "So the model misses something, such as skew, outliers, a trend or a spread that changes across the area. "
            "It is fitted mainly to near neighbours, which make the map; judge it by the validation below."
        )
    elif not data.areas and (gap := _gap(envelopes[0])):
        sentences.append(
            f"The farthest dots lie well {gap} the line. A right model allows that: one survey shows little of a "
            "pattern as broad as itself, so the band is wide there. The fit follows the short distances, which make "
            "the map."
        )
    if data.areas:
        sentences.append(
            "Averages differ less than points do: the solid line is the model for polygons like these, at the distance "
            "between their centroids, and the dashed one is for points."
        )
    kept = int(informative(data, solution.model).sum())
    if kept < len(data):
        sentences.append(f"Left out as too uncertain to show a pattern: {counted(len(data) - kept, 'sample')}.")
    if envelopes[0].samples < kept:
        sentences.append(f"The dots and the band are of a random {envelopes[0].samples:,} samples.")
    return " ".join(sentences)


def _gap(envelope: Envelope) -> str | None:
    """The side of the line on which the far half of the dots lies, if it is well away."""
    for dots in envelope.directions:
        far = dots.distance > envelope.cutoff / 2
        angle = np.radians(dots.azimuth or 0.0)
        line = envelope.model.semivariance(np.outer(dots.distance[far], [np.sin(angle), np.cos(angle)])).sum()
        found = dots.semivariance[far].sum()
        if max(line, found) > _WIDE_GAP * min(line, found):
            return "below" if found < line else "above"
    return None
