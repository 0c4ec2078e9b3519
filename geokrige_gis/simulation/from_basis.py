"""Draws of a noise-free field that is expanded on a mesh or on knots."""

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.factors.basis import Expansion
from geokrige_gis.runtime.arrays import Floats, distinct_rows, slices
from geokrige_gis.runtime.workers import Workers

_POINTS_PER_TASK = 8192


class ExpandedField:
    """The field at `targets` and `sites` together, as `UnconditionalField` gives it."""

    def __init__(self, expansion: Expansion, targets: Sites, sites: Sites, workers: Workers) -> None:
        self._expansion = expansion
        self._parts = [
            (own.take(part), slice(start + part.start, start + part.stop))
            for own, start in ((targets, 0), (sites, len(targets)))
            for part in slices(len(own), _POINTS_PER_TASK)
        ]
        # A target shares the lost part with the first sample at its place. Repeated samples each have their own.
        self._draws = np.arange(len(targets) + len(sites))
        first, places = distinct_rows(np.vstack([sites.points, targets.points]))
        self._draws[: len(targets)] = np.roll(self._draws, len(sites))[first[places[len(sites) :]]]
        self._workers = workers

    def draw(self, generators: list[np.random.Generator]) -> Floats:
        """One row for each generator: the targets, then the sites."""
        normal = np.column_stack([generator.standard_normal(self._expansion.size) for generator in generators])
        weights = self._expansion.coloured(normal)
        fields = np.array([generator.standard_normal(len(self._draws))[self._draws] for generator in generators])

        def complete(part: tuple[Sites, slice]) -> None:
            matrix, lost, _ = self._expansion.rows(part[0])
            fields[:, part[1]] = fields[:, part[1]] * np.sqrt(lost) + (matrix @ weights).T

        self._workers.map(complete, self._parts)
        return fields
