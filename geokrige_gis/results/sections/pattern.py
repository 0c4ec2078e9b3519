"""The spatial pattern in a sentence or two."""

import numpy as np

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.spaces.coordinates import Coordinate
from geokrige_gis.io.wording import direction, distance
from geokrige_gis.results.sections.axis import meaning_of

_WIDEST_INTERVAL = 10
"""A range is not worth quoting if even its order of magnitude is in doubt."""


def pattern_sentences(solution: Solution) -> list[str]:
    samples = solution.problem.samples
    if samples.axes and solution.model.structures:
        largest = max(solution.model.structures, key=lambda structure: structure.variance)
        return [f"The largest part of the variation is {meaning_of(largest, samples)}."]
    structures = {
        term: structure for term, structure in enumerate(solution.whole_model.structures) if structure.matrix[0][0] > 0
    }
    if not structures:
        return ["Nearby samples are no more alike than distant ones, so there is no spatial pattern to map."]
    longest = max(structures, key=lambda term: structures[term].practical_range or np.inf)
    reach = structures[longest].practical_range
    if reach is None or reach > solution.problem.data.diameter:
        sentences = ["Nearby places are alike, and the survey is too small to show how far that reaches."]
    elif _range_is_known(solution, longest, reach):
        sentences = [f"Places up to about {distance(reach, solution.problem.samples.units)} apart tend to be alike."]
    else:
        sentences = ["Nearby places tend to be alike, but the samples do not settle how far that reaches."]
    main = max(structures, key=lambda term: structures[term].variance * structures[term].matrix[0][0])
    azimuth = solution.parameters.get(Coordinate(main, "azimuth"))
    if structures[main].ratio < 1 and (azimuth is None or azimuth.status == "ok"):
        sentences.append(f"The pattern is stretched along {direction(structures[main].azimuth)}.")
    return sentences


def _range_is_known(solution: Solution, term: int, reach: float) -> bool:
    """Whether it was given, or has a narrow interval that ends within the survey."""
    diameter = solution.problem.data.diameter
    if solution.posterior and "practical_range" in solution.posterior.marginals:
        summary = solution.posterior.marginals["practical_range"].summary()
        return summary["upper"] <= min(diameter, _WIDEST_INTERVAL * summary["lower"])
    if found := solution.parameters.get(Coordinate(term, "practical_range")):
        return found.status == "ok" and (found.upper or np.inf) <= min(diameter, _WIDEST_INTERVAL * (found.lower or 0))
    terms = solution.problem.formula.terms
    if term < len(terms) and "scale" in terms[term].given:
        return True
    # Least squares gives no interval, and sees only the variogram's bins.
    return solution.problem.specification.method == "wls" and reach <= diameter / 3
