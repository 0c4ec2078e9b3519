"""Draws of several variables together, where they are no sum of independent fields of one."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.matrices import as_matrix
from geokrige_gis.kriging.factors.ordering import coarse_to_fine, conditioning_sets
from geokrige_gis.kriging.factors.sparse_root import SparseRoot
from geokrige_gis.kriging.system import steady_factor
from geokrige_gis.runtime.arrays import Floats, Integers, diagonal, distinct_rows
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.unconditional import MOST_FOR_CHOLESKY

_NOISE = 1e-10
"""Of each sill: a variable may have no share in the structures, or may merely repeat another."""
_MOST_GIVEN = 90
"""Earlier values for each draw. Thirty places of two variables keep an area's variance within 5%; fifteen lose 17%."""


class JointField:
    """At the targets, then at the samples. Every variable is drawn at each place, whichever of them is wanted."""

    def __init__(self, covariance: Covariance, targets: Sites, samples: Sites, workers: Workers) -> None:
        count = covariance.model.variable_count
        points = Sites.joined([targets, samples]).points
        variables = np.append(targets.variable_of_each, samples.variable_of_each)
        first, places = distinct_rows(points)
        lattice_points = Sites.at(points[first]).lattice_points
        order = coarse_to_fine(lattice_points)
        sites = Observations.blank(np.repeat(points[first[order]], count, axis=0))
        sites = replace(sites, variables=np.tile(np.arange(count), len(first)))
        standard = _standardised(covariance, diagonal(points))
        self._workers = workers
        self._count = len(sites)
        self._rows = np.argsort(order)[places] * count + variables
        self._deviations = np.sqrt(covariance.magnitudes)[variables]
        self._root: Floats | SparseRoot
        if len(sites) <= MOST_FOR_CHOLESKY:
            self._root = steady_factor(standard, sites).lower
        else:
            earlier = conditioning_sets(lattice_points[order], workers)[:, : _MOST_GIVEN // count]
            self._root = SparseRoot.of(standard, sites, _with_every_variable(earlier, count), workers)

    def draw(self, generators: list[np.random.Generator]) -> Floats:
        """One row for each generator."""
        fields = np.empty((len(generators), len(self._rows)))

        def one(index: int) -> None:
            normal = generators[index].standard_normal(self._count)
            values = self._root.colour(normal) if isinstance(self._root, SparseRoot) else self._root @ normal
            fields[index] = values[self._rows] * self._deviations

        self._workers.map(one, range(len(generators)))
        return fields


def _with_every_variable(earlier: Integers, count: int) -> Integers:
    """For each variable at each place: all at the `earlier` places, those before it at its own, then itself."""
    steps = np.arange(count, dtype=earlier.dtype)
    around = np.where(earlier[:, :, None] < 0, -1, earlier[:, :, None] * count + steps).reshape(len(earlier), -1)
    rows = np.arange(len(earlier) * count, dtype=earlier.dtype)[:, None]
    back = steps[::-1]
    return np.hstack([np.repeat(around, count, axis=0), np.where(back <= rows % count, rows - back, -1)])


def _standardised(covariance: Covariance, diameter: float) -> Covariance:
    """Of the noise-free field, with every sill near 1, so that one jitter suits all the variables."""
    units = np.sqrt(np.outer(covariance.magnitudes, covariance.magnitudes))
    structures = tuple(
        replace(structure, matrix=as_matrix(structure.matrix / units)) for structure in covariance.model.structures
    )
    model = Model(_NOISE, structures, nugget_matrix=as_matrix(np.eye(len(units))))
    return Covariance(model, max(diameter, covariance.diameter))
