"""Draws of the noise-free field: by Cholesky at a few points, by FFT on a grid, and otherwise one by one."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.factors.ordering import coarse_to_fine, conditioning_sets
from geokrige_gis.kriging.factors.sparse_root import SparseRoot
from geokrige_gis.kriging.system import steady_factor
from geokrige_gis.runtime.arrays import Floats, Integers, diagonal, distinct_rows
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.embedding import MOST_TORUS_NODES, Embedding, Lattice

MOST_FOR_CHOLESKY = 2500
_NEARBY_NODES = np.indices((4, 4)).reshape(2, -1).T - 1
_NEARBY_SITES = 14


class UnconditionalField:
    """At the `sites`. With `steps`, the first `count` lie on a lattice of those two sides."""

    def __init__(
        self, covariance: Covariance, sites: Sites, count: int, steps: Floats | None, workers: Workers
    ) -> None:
        everything = sites.points
        model = replace(covariance.model, nugget=0.0, effects=())
        self._covariance = Covariance(model, max(diagonal(everything), covariance.diameter))
        self._workers = workers
        self._factor = np.empty((0, 0))
        self._embedding: Embedding | None = None
        self._rows: Integers
        self._sequence: SparseRoot | None = None
        if not model.structures:
            self._rows = np.zeros(len(everything), np.int64)
            self._factor = np.zeros((1, 1))
        elif (
            steps is not None
            and not model.varying
            and len(everything) > MOST_FOR_CHOLESKY
            and self._on_lattice(everything, count, steps)
        ):
            return
        else:
            attributes = sites.attributes if covariance.varying.attribute_count else None
            first, self._rows = distinct_rows(everything if attributes is None else np.hstack([everything, attributes]))
            distinct = Observations.blank(everything, attributes).take(first)
            if len(distinct) <= MOST_FOR_CHOLESKY:
                self._factor = steady_factor(self._covariance, distinct).lower
            else:
                order, sets = _in_sequence(distinct.points, workers)
                self._rows = np.argsort(order)[self._rows]
                self._prepare_sequence(distinct.take(order), sets)

    def draw(self, generators: list[np.random.Generator]) -> Floats:
        """One row for each generator."""
        if self._embedding:
            base = self._embedding.draw(generators, self._workers)
        else:
            base = np.array([generator.standard_normal(len(self._factor)) for generator in generators]) @ self._factor.T
        fields = np.empty((len(generators), len(self._rows)))

        def complete(index: int) -> None:
            values = base[index]
            if self._sequence:
                normal = generators[index].standard_normal(len(self._sequence.sets))
                values = self._sequence.colour(np.concatenate([values, normal]))
            fields[index] = values[self._rows]

        self._workers.map(complete, range(len(generators)))
        return fields

    def _on_lattice(self, everything: Floats, count: int, steps: Floats) -> bool:
        """Extend the lattice over the sites.

        Each is drawn given the nodes around it and its neighbours drawn before.
        """
        places = (everything - everything[0]) @ np.linalg.inv(steps)
        corner = np.floor(places.min(axis=0)) - 2
        rows, columns = (np.ceil(places.max(axis=0)) + 3 - corner).astype(int).tolist()
        if 4 * rows * columns > min(MOST_TORUS_NODES, 400 * len(everything)):
            return False
        lattice = Lattice(everything[0] + corner @ steps, steps, (rows, columns))
        if np.prod(lattice.torus) > MOST_TORUS_NODES:
            return False
        own = np.rint(places[:count] - corner).astype(np.int64) @ (columns, 1)
        sites = everything[count:]
        if not len(sites):
            self._embedding = Embedding(self._covariance, lattice, own)
            self._rows = np.arange(count)
            return True
        first, which = distinct_rows(sites)
        distinct = sites[first]
        order, earlier = _in_sequence(distinct, self._workers)
        beside = np.floor((distinct[order] - lattice.origin) @ np.linalg.inv(steps)).astype(np.int64)
        around = (beside[:, None] + _NEARBY_NODES) @ (columns, 1)
        wanted, position = np.unique(np.concatenate([own, around.ravel()]), return_inverse=True)
        earlier = np.where(earlier < 0, -1, earlier + len(wanted))[:, :_NEARBY_SITES]
        self._embedding = Embedding(self._covariance, lattice, wanted)
        self._rows = np.concatenate([position[:count], len(wanted) + np.argsort(order)[which]])
        sets = np.hstack([position[count:].reshape(around.shape), earlier])
        self._prepare_sequence(Observations.blank(np.vstack([lattice.points(wanted), distinct[order]])), sets)
        return True

    def _prepare_sequence(self, points: Observations, sets: Integers) -> None:
        """The last points are each drawn from their kriging distribution given their row of `sets`."""
        sets = np.column_stack([sets, np.arange(len(points) - len(sets), len(points))])
        self._sequence = SparseRoot.of(self._covariance, points, sets, self._workers)


def _in_sequence(points: Floats, workers: Workers) -> tuple[Integers, Integers]:
    places = Observations.blank(points).lattice_points
    order = coarse_to_fine(places)
    return order, conditioning_sets(places[order], workers)
