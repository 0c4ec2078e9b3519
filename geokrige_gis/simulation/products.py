"""Draws of a sum of products, term by term: each in no more dimensions than it has."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.product_covariance import surface_of
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import places_of, with_spans
from geokrige_gis.covariance.terms.products import SEASON, STATION, Product
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.unconditional import MOST_FOR_CHOLESKY, UnconditionalField
from geokrige_gis.solvers.factors.axis_ordering import axis_conditionals
from geokrige_gis.solvers.factors.sparse_root import SparseRoot
from geokrige_gis.solvers.system import steady_factor

_Generators = list[np.random.Generator]
_Draw = Callable[[_Generators], Floats]
_JITTER = 1e-7
"""Of the variance: more than the rounding of averages over thin intervals."""


class ProductField:
    def __init__(self, covariance: Covariance, sites: Sites, workers: Workers) -> None:
        assert covariance.products
        self._covariance = covariance
        self._sites = sites
        self._workers = workers
        self._sets: dict[bool, Integers] = {}
        self._terms = [
            (
                self._of_unit_variance(each),
                each.values["variance"] ** 0.5 * covariance.products.loadings(each, sites.coordinates),
            )
            for each in covariance.products.terms
        ]

    def parts(self, generators: _Generators) -> Iterator[Floats]:
        """Which add up to the field. Each has a row for each generator."""
        yield np.zeros((len(generators), len(self._sites)))
        for draw, loadings in self._terms:
            for own in loadings.T:
                yield draw(generators) * own

    def _of_unit_variance(self, term: Product) -> _Draw:
        sites = self._sites
        if term.along not in ("", SEASON):
            return self._along_the_axis(term)
        if term.place not in ("", STATION):
            surface = Covariance(Model(0.0, (surface_of(term),)), self._covariance.diameter)
            return UnconditionalField(surface, Sites.at(sites.points), 0, None, self._workers).draw
        rows = places_of(sites)[1] * bool(term.place)
        return lambda generators: _normals(generators, int(rows.max()) + 1)[:, rows]

    def _along_the_axis(self, term: Product) -> _Draw:
        products = self._covariance.model.products
        assert products
        bare = replace(term, fades=False).with_values({"variance": 1.0})
        covariance = Covariance(
            Model(_JITTER, (), products=replace(products, terms=(bare,))), self._covariance.diameter
        )
        coordinates = with_spans(self._sites.points * bool(term.place), self._sites.coordinates[:, 2:4])
        first, rows = distinct_rows(coordinates)
        distinct = Observations.blank(coordinates[first])
        if len(distinct) <= MOST_FOR_CHOLESKY:
            factor = steady_factor(covariance, distinct).lower
            return lambda generators: (_normals(generators, len(factor)) @ factor.T)[:, rows]
        if bool(term.place) not in self._sets:
            self._sets[bool(term.place)] = axis_conditionals(distinct, self._workers)
        root = SparseRoot.of(covariance, distinct, self._sets[bool(term.place)], self._workers)
        return lambda generators: np.array(self._workers.map(root.colour, list(_normals(generators, len(first)))))[
            :, rows
        ]


def _normals(generators: _Generators, count: int) -> Floats:
    return np.array([each.standard_normal(count) for each in generators])
