"""Choosing a model in time or depth.

The search starts from a surface, plus a curve, plus their product, plus what belongs to each station. Further terms
must earn their place, and terms that vanish are dropped, which can leave a separable model.
"""

import math
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.covariance.terms.products import METRIC, SEASON, STATION, Product
from geokrige_gis.inference.axis.space import ProductSpace
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.parameters import product_coordinate
from geokrige_gis.inference.selection import (
    LEAST_FOR_ANISOTROPY,
    AnisotropyTest,
    Choices,
    Selection,
    best_power,
    spans_a_plane,
)
from geokrige_gis.solvers.factors.vecchia import Vecchia

_LEAST_FOR_TWO_PRODUCTS = 300
_MOST_FOR_METRIC = 1000
"""Samples. A metric term is no product, so its maps cost the square of their number for each cell and time."""
_METRIC_GAIN = 2.0
_SECOND_REACH = -1.5
"""The second product starts finer and briefer than usual, by this logarithm."""
_NEGLIGIBLE_SHARE = 2e-3
_OWN_REACH = 0.6
"""Of the usual distance between neighbouring stations."""
_LASTING = 0.25
"""Of the survey's duration or depth."""
_SHOWN_OTHERWISE = 3.0
"""In log-likelihood."""


def usual_terms(axis: str, family: str, half_depth: float, *, revisits: bool) -> list[Product]:
    fades = axis == "depth"
    given = {"half_depth": half_depth} if fades else {}
    terms = [
        Product(family, "", given, fades),
        # The mean profile of a soil is smooth; a series of weather is not.
        Product("", "matern", {"axis_shape": 1.5}) if fades else Product("", "exponential"),
        Product(family, "exponential", given, fades),
    ]
    return terms + [Product(STATION), Product(STATION, "exponential", given, fades)] * revisits


def select_products(search: Search, space: ProductSpace, choices: Choices, periods: tuple[float, ...]) -> Selection:
    """`periods` are those of the cycles worth trying."""
    # The scouting likelihood of a large survey has too few close pairs to tell which terms it needs.
    rough = search if isinstance(search.judging.factorise, Vecchia) else search.roughly
    best = rough.judge(search.roughly.from_scratch(space), rough=True)
    power = test = None
    if choices.powers:
        power, rough, best = best_power(rough, best, choices.powers)
        search = search.with_values(rough.data.values)
    if choices.may_grow:
        best = _onto_the_map(rough, _pruned(rough, _grown(rough, best, periods)))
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
    space = _space_of(best)
    changing = space.products.terms[2]
    additions = [Product("", SEASON, {"period": each}) for each in periods]
    additions += [Product("exponential", SEASON, {"period": each}) for each in periods[:1]]
    additions += [replace(changing, place="exponential")] * (len(search.data) >= _LEAST_FOR_TWO_PRODUCTS)
    for term in additions:
        terms = _space_of(best).products.terms
        rival = _refitted(search, best, [*terms, term], list(range(len(terms))))
        needed = (rival.space.estimated - best.space.estimated) * math.log(search.judged_rows) / 2
        best = rival if rival.log_likelihood - best.log_likelihood > needed else best
    if space.products.thinnest or len(search.data) > _MOST_FOR_METRIC:
        return best
    joined = [replace(each, along=METRIC) if each is changing else each for each in _space_of(best).products.terms]
    rival = _refitted(search, best, joined, list(range(len(joined))))
    return rival if rival.log_likelihood - best.log_likelihood > _METRIC_GAIN else best


def _pruned(search: Search, best: Optimum) -> Optimum:
    assert best.model.products
    # A variance that grows with depth counts by its larger end.
    sizes = [each.values["variance"] * max(each.values.get("deep_ratio", 1), 1) for each in best.model.products.terms]
    least = min(_NEGLIGIBLE_SHARE * search.scales.variance, max(sizes))
    kept = [index for index, size in enumerate(sizes) if size >= least]
    terms = _space_of(best).products.terms
    return best if len(kept) == len(terms) else _refitted(search, best, [terms[each] for each in kept], kept)


def _onto_the_map(search: Search, best: Optimum) -> Optimum:
    """What lasts at a station is a pattern finer than the network, unless stations side by side show otherwise.

    Both fit a sparse network alike, but only the pattern is mapped, and only then does the map meet its stations.
    """
    assert best.model.products
    space = _space_of(best)
    scale = rounded(_OWN_REACH * float(np.median(search.data.gaps)) / FAMILIES["matern"].practical_range(1.5))
    terms = [
        replace(term, place="matern").with_values({"scale": scale, "shape": 1.5})
        if term.place == STATION and fitted.values.get("axis_scale", math.inf) > _LASTING * space.spacing.extent
        else term
        for term, fitted in zip(space.products.terms, best.model.products.terms, strict=True)
    ]
    if terms == list(space.products.terms):
        return best
    rival = _refitted(search, best, terms, list(range(len(terms))))
    return best if best.log_likelihood - rival.log_likelihood > _SHOWN_OTHERWISE else rival


def _refitted(search: Search, near: Optimum, terms: list[Product], origins: list[int]) -> Optimum:
    """With other terms, of which the first ones start from those at `origins`."""
    before = _space_of(near)
    space = before.with_products(terms)
    values = near.values
    for key, (index, name) in space.owners.items():
        if index < len(origins):
            values[key] = near.values.get(product_coordinate(before.products, origins[index], name), 0.0)
            values[key] += math.log((len(terms) + 1) / (len(before.products.terms) + 1)) * (name == "variance")
        else:
            values[key] = _SECOND_REACH * (name in ("scale", "axis_scale", "variance"))
    return search.judge(replace(near, space=space, position=space.position(values)), rough=True)


def _space_of(optimum: Optimum) -> ProductSpace:
    assert isinstance(optimum.space, ProductSpace)
    return optimum.space
