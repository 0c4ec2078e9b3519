"""The probability of each class at places, and its expected share of polygons."""

from collections.abc import Iterator

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.kriging.shared import SharedKriging
from geokrige_gis.predict.polygon_blocks import BlockBuilder
from geokrige_gis.predict.predictions import Predictions
from geokrige_gis.runtime.arrays import Floats


class ClassPredictions(Predictions):
    """The first band is the likeliest class, counted from 1."""

    def _prepare(self, solution: Solution) -> None:
        assert solution.calibration
        self._calibration = solution.calibration
        self._kriging = SharedKriging(self._covariance, self.problem.data, self.problem.indicators, self._workers)

    def _probabilities(self, targets: Sites) -> Floats:
        return self._calibration(self._kriging.predict(targets, self._workers))

    def _at_cells(self, grid: PlacedGrid, targets: Sites, support: str, units: float) -> Iterator[Floats]:
        return self._at_points(targets, np.empty((len(targets), 0)), units)

    def _at_points(self, targets: Sites, spans: Floats, units: float) -> Iterator[Floats]:
        probabilities = self._probabilities(targets)
        self._workers.advance(units)
        yield _with_likeliest(probabilities)

    def _fill_averages(self, bands: Floats, builder: BlockBuilder, rows: list[int], spans: Floats) -> None:
        for batch in builder.batches(rows):
            bands[0][:, batch.rows] = _with_likeliest(batch.means(self._probabilities(batch.nodes)))
            self._workers.advance(len(batch.rows) / len(rows))


def _with_likeliest(probabilities: Floats) -> Floats:
    return np.vstack([probabilities.argmax(axis=0) + 1, probabilities])
