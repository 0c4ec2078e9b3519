"""Draws of one term in time or depth, in no more dimensions than it has."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels.axis_parts import axis_weights
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import places_of, spans_of, with_spans
from geokrige_gis.covariance.terms.axes import SEASON
from geokrige_gis.kriging.factors.axis_ordering import axis_conditionals
from geokrige_gis.kriging.factors.sparse_root import SparseRoot
from geokrige_gis.kriging.system import steady_factor
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.unconditional import MOST_FOR_CHOLESKY, UnconditionalField

_Generators = list[np.random.Generator]
Draw = Callable[[_Generators], Floats]
"""Gives a row for each generator."""
_JITTER = 1e-7
"""Of the variance: more than the rounding of averages over thin intervals."""


def components_along_axes(covariance: Covariance, sets: list[Sites], workers: Workers) -> Iterator[tuple[Draw, Floats]]:
    """The field as a sum of independent ones of unit variance, and the sites' loadings on each."""
    sites = Sites.joined(sets)

    @cache
    def distinct(has_places: bool) -> tuple[Observations, Integers]:
        coordinates = with_spans(sites.points * has_places, spans_of(sites))
        first, rows = distinct_rows(coordinates)
        return Observations.blank(coordinates[first]), rows

    conditionals = cache(lambda has_places: axis_conditionals(distinct(has_places)[0], workers))

    def of_unit_variance(term: Structure) -> Draw:
        along = tuple(part for part in term.along if part.kind != SEASON)
        bare = Covariance(
            Model(_JITTER * bool(along), (replace(term.between_places, along=along),)), covariance.diameter
        )
        if not along and term.has_range:
            return UnconditionalField(bare, Sites.at(sites.points), 0, None, workers).draw
        if not along:
            places = places_of(sites)[1] * term.is_own
            return lambda generators: _normals(generators, int(places.max()) + 1)[:, places]
        own, rows = distinct(bool(term.family_name))
        if len(own) <= MOST_FOR_CHOLESKY:
            factor = steady_factor(bare, own).lower
            return lambda generators: (_normals(generators, len(own)) @ factor.T)[:, rows]
        root = SparseRoot.of(bare, own, conditionals(bool(term.family_name)), workers)
        return lambda generators: np.array(workers.map(root.colour, list(_normals(generators, len(own)))))[:, rows]

    if not covariance.structures:
        yield lambda generators: np.zeros((len(generators), len(sites))), np.ones(1)
    for term, *loadings in zip(covariance.structures, *map(covariance.loadings_at, sets), strict=True):
        draw = of_unit_variance(term)
        for of_variables in np.vstack(loadings).T:
            yield from ((draw, term.variance**0.5 * of_variables * weights) for weights in axis_weights(term, sites).T)


def _normals(generators: _Generators, count: int) -> Floats:
    return np.array([generator.standard_normal(count) for generator in generators])
