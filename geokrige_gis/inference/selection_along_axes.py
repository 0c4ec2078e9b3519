"""Choosing a model in time or depth.

The search starts from a surface, plus a curve, plus their product, plus what belongs to each station. Further terms
must earn their place, and terms that vanish are dropped, which can leave a separable model.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.formula import Term, rounded
from geokrige_gis.covariance.spans import Spacing
from geokrige_gis.covariance.terms.axes import METRIC, SEASON, Along
from geokrige_gis.covariance.terms.families import EVERYWHERE, FAMILIES, OWN_PLACE
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.selection import (
    LEAST_FOR_ANISOTROPY,
    AnisotropyTest,
    Choices,
    Selection,
    best_power,
    spans_a_plane,
)
from geokrige_gis.inference.spaces.coordinates import axis_coordinate
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.kriging.factors.vecchia import Vecchia

_LEAST_FOR_TWO_PRODUCTS = 300
_MOST_FOR_METRIC = 1000
"""Samples. A metric term is no product, so its maps cost the square of their number for each cell and time."""
_METRIC_GAIN = 2.0
_SECOND_REACH = -1.5
"""The second product starts finer and briefer than usual, by this logarithm."""
_NEW_LOADING = 0.2
_NEGLIGIBLE_SHARE = 2e-3
_OWN_REACH = 0.6
"""Of the usual distance between neighbouring stations."""
_LASTING = 0.25
"""Of the survey's duration or depth."""
_SHOWN_OTHERWISE = 3.0
"""In log-likelihood."""


def usual_terms(family: str, spacings: Mapping[str, Spacing]) -> list[Term]:
    """In both axes, those of depth, and a change with time in the level, in the mean profile and in the pattern."""
    axis = [*spacings][-1]
    fades = axis == "depth"
    rough = (Along(axis, "exponential"),)
    # The mean profile of a soil is smooth; a series of weather is not.
    curve = Term(EVERYWHERE, {"depth_smoothness": 1.5}, along=(Along(axis, "matern"),))
    terms = [
        Term(family, {}, fades=fades),
        curve if fades else Term(EVERYWHERE, {}, along=rough),
        Term(family, {}, along=rough, fades=fades),
    ]
    own = [Term(OWN_PLACE[axis], {}), Term(OWN_PLACE[axis], {}, along=rough, fades=fades)] * spacings[axis].revisits
    if len(spacings) == 1:
        return terms + own
    both = (Along("time", "exponential"), *rough)
    changes = [Term(EVERYWHERE, {}, along=both[:1]), Term(EVERYWHERE, {}, along=both), replace(terms[2], along=both)]
    # A place that is cored again gives another core.
    again = [replace(term, along=both) for term in own[1:]] * spacings["time"].revisits
    return terms + own + changes + again


def select_along_axes(search: Search, space: ParameterSpace, choices: Choices) -> Selection:
    # The scouting likelihood of a large survey has too few close pairs to tell which terms it needs.
    rough = search if isinstance(search.judging.factorise, Vecchia) else search.roughly
    best = rough.judge(search.roughly.from_scratch(space), rough=True)
    power = test = None
    if choices.powers:
        power, rough, best = best_power(rough, best, choices.powers)
        search = search.with_values(rough.data.values)
    if choices.may_grow:
        best = _onto_the_map(rough, _pruned(rough, _grown(rough, best, choices.periods)))
    data = search.data
    is_testable = len(data.gaps) >= LEAST_FOR_ANISOTROPY and spans_a_plane(data.points)
    stretchable = replace(best.space, anisotropic=True)
    is_wanted = choices.anisotropy == "on" or (choices.anisotropy == "auto" and is_testable)
    if is_wanted and stretchable.estimated > best.space.estimated:
        stretched = rough.judge(
            replace(best, space=stretchable, position=stretchable.position(best.values)), rough=True
        )
        test = AnisotropyTest.between(best, stretched)
        best = stretched if test.significant or choices.anisotropy == "on" else best
    return Selection(search.judge(best), power, test)


def _grown(search: Search, best: Optimum, periods: tuple[float, ...]) -> Optimum:
    changing = best.space.formula.terms[2]
    # A joint model has parameters enough.
    is_plain = best.model.variable_count == 1 and len(best.space.spacings) == 1
    cycles = [Term(EVERYWHERE, {"period": period}, along=(Along("time", SEASON),)) for period in periods]
    additions = cycles + [replace(cycle, family_name="exponential") for cycle in cycles[:is_plain]]
    additions += [replace(changing, family_name="exponential")] * (
        is_plain and len(search.data) >= _LEAST_FOR_TWO_PRODUCTS
    )
    for term in additions:
        terms = best.space.formula.terms
        rival = _refitted(search, best, [*terms, term], list(range(len(terms))))
        needed = (rival.space.estimated - best.space.estimated) * math.log(search.judged_rows) / 2
        best = rival if rival.log_likelihood - best.log_likelihood > needed else best
    if not is_plain or changing.along[0].thinnest or len(search.data) > _MOST_FOR_METRIC:
        return best
    metric = replace(changing, along=(replace(changing.along[0], kind=METRIC),))
    joined = [metric if term is changing else term for term in best.space.formula.terms]
    rival = _refitted(search, best, joined, list(range(len(joined))))
    return rival if rival.log_likelihood - best.log_likelihood > _METRIC_GAIN else best


def _pruned(search: Search, best: Optimum) -> Optimum:
    model = best.model
    shares = (model.matrices[1:].diagonal(axis1=1, axis2=2) / best.space.variable_sizes).max(axis=1)
    # A variance that grows with depth counts by its larger end.
    sizes = [
        share * max(*structure.fading[:1], 1, 0) for share, structure in zip(shares, model.structures, strict=True)
    ]
    kept = [index for index, size in enumerate(sizes) if size >= min(_NEGLIGIBLE_SHARE, max(sizes))]
    terms = best.space.formula.terms
    return best if len(kept) == len(terms) else _refitted(search, best, [terms[index] for index in kept], kept)


def _onto_the_map(search: Search, best: Optimum) -> Optimum:
    """What lasts at a station is a pattern finer than the network, unless stations side by side show otherwise.

    Both fit a sparse network alike, but only the pattern is mapped, and only then does the map meet its stations.
    """
    space = best.space
    primary = search.data.of_variable(0)
    scale = rounded(_OWN_REACH * float(np.median(primary.gaps)) / FAMILIES["matern"].practical_range(1.5))
    terms = [
        replace(term, family_name="matern").giving({"scale": scale, "smoothness": 1.5})
        if fitted.is_own and all(part.scale > _LASTING * space.spacings[part.axis].extent for part in fitted.along)
        else term
        for term, fitted in zip(space.formula.terms, best.model.structures, strict=True)
    ]
    if terms == list(space.formula.terms):
        return best
    rival = _refitted(search, best, terms, list(range(len(terms))))
    return best if best.log_likelihood - rival.log_likelihood > _SHOWN_OTHERWISE else rival


def _refitted(search: Search, near: Optimum, terms: list[Term], origins: list[int]) -> Optimum:
    """With other terms, of which the first ones start from those at `origins`."""
    space = near.space.with_terms(tuple(terms))
    before = near.values
    values = {key: value for key, value in before.items() if key.term is None}
    for index, term in enumerate(terms):
        for name in term.parameters:
            if index < len(origins):
                value = before.get(axis_coordinate(origins[index], name), 0.0)
                value += math.log((len(terms) + 1) / (len(near.space.terms) + 1)) * (name == "variance")
            else:
                value = _SECOND_REACH * name.endswith(("scale", "variance"))
            values[axis_coordinate(index, name)] = value
    for key in (coordinate for coordinate in space.coordinates if coordinate.term is not None):
        fresh = _NEW_LOADING * (len(set(key.variables)) == 1)
        values[key] = before.get(key._replace(term=[*origins, -1][key.term or 0]), fresh)
    return search.judge(replace(near, space=space, position=space.position(values)), rough=True)
