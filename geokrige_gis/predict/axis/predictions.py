"""Predictions at times or depths. Each span has the usual bands, and the change since another time if that is asked."""

from collections.abc import Iterator

import numpy as np
from rasterio.windows import Window

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import Spacing, at_spans
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile, as_float32
from geokrige_gis.io.rasters.stacks import Span
from geokrige_gis.predict.bands import Request
from geokrige_gis.predict.design_matrix import covariate_columns, usable_targets
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.polygon_blocks import BlockBuilder
from geokrige_gis.predict.predictions import Predictions, require_averaging_mode
from geokrige_gis.predict.tally import Reach, Tally
from geokrige_gis.predict.wanted_spans import sliced, warn_of_far_spans
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.averages.blocks import Block
from geokrige_gis.solvers.distributions import averages
from geokrige_gis.solvers.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.solvers.span_engine import Slices, SpanEngine
from geokrige_gis.survey.problem import Problem

_ENOUGH_HORIZONS = 2000
"""To tell how thick they usually are at each depth."""


def predictions_of(solution: Solution, request: Request, workers: Workers) -> Predictions:
    return (AxisPredictions if solution.problem.samples._axis else Predictions)(solution, request, workers)


class Slicer:
    def __init__(self, problem: Problem) -> None:
        assert problem.samples._axis
        self._axis = problem.samples._axis
        self._samples = problem.samples
        self._step = Spacing.of(problem.data).step
        self._horizons = problem.data.coordinates[:: 1 + len(problem.data) // _ENOUGH_HORIZONS, 2:4]

    def __call__(self, span: Span) -> Slices:
        tops, bottoms = self._horizons.T
        thicknesses = (bottoms - tops)[(tops < span.high) & (bottoms > span.low) & (bottoms > tops)]
        return sliced(span, self._axis, float(np.median(thicknesses)) if len(thicknesses) else self._step)

    def of_rows(self, places: Points | Polygons) -> Floats:
        """The spans in the targets' own columns; NaN where a row has none."""
        spans = self._axis.spans_in(places.layer)
        if (missing := np.isnan(spans[:, 0])).all():
            raise InputError(f"No row of {places.layer.name} has a {self._axis.name}. Give --at-{self._axis.name}.")
        if missing.any():
            rows = counted(int(missing.sum()), "row")
            warn(f"No prediction for {rows} of {places.layer.name} without a {self._axis.name}.")
        warn_of_far_spans(spans, self._samples)
        return spans


class AxisPredictions(Predictions):
    """With no spans in the request, each point or polygon has its own."""

    def __init__(self, solution: Solution, request: Request, workers: Workers) -> None:
        super().__init__(solution, request, workers)
        survey = getattr(self._engine, "predictor", None)
        assert isinstance(survey, WindowedSurvey)
        self._field = solution.field
        self._on_grid, self._at_points = (
            SpanEngine(solution.field, survey, request.nugget_mode, at_stations, workers)
            for at_stations in (False, True)
        )
        self._sliced = Slicer(solution.problem)
        self._spans = request.spans
        self._width = len(request.variables)

    def tiles(self, grid: PlacedGrid, support: str) -> Iterator[Tile]:
        """One window at a time, since each holds every band."""
        self._workers.begin("Predicting", grid.grid.width * grid.grid.height)
        total = Tally()
        for window in grid.windows():
            tile, tally = self.tile(grid, window, support)
            total += tally
            yield tile
            del tile
        self.tally = total.reported("cell", self.problem)

    def tile(self, grid: PlacedGrid, window: Window, support: str) -> tuple[Tile, Tally]:
        require_averaging_mode(self.request)
        cells, centres = grid.cells(window)
        targets, rows = usable_targets(self.problem, centres, {})
        wanted = np.flatnonzero(cells)[rows]
        values = np.full((len(self._spans), self._width, cells.size), np.nan, np.float32)
        if not len(targets):
            self._workers.advance(cells.size)
        for index, bands in enumerate(self._at_spans(self._on_grid, targets, self._spans) if len(targets) else ()):
            values[index][:, wanted] = as_float32(bands)
            self._workers.advance(cells.size / len(self._spans))
        tally = Tally.of(values[:, 0, cells.ravel()], values[:, 1], len(targets), 0, Reach.of(self.problem, targets))
        return (window, values.reshape(-1, *cells.shape)), tally

    def at_points(self, places: Points) -> Floats:
        spans = None if self._spans else self._sliced.of_rows(places)
        located = np.flatnonzero(~np.isnan(places.points[:, 0] + (0 if spans is None else spans[:, 0])))
        columns = {name: each[located] for name, each in covariate_columns(self.problem, places.layer).items()}
        targets, kept = usable_targets(self.problem, places.points[located], columns)
        rows = located[kept]
        bands = np.full((len(self._spans) or 1, self._width, len(places.points)), np.nan)
        self._workers.begin("Predicting", len(self._spans) or len(rows))
        if len(rows) and spans is not None:
            bands[0][:, rows] = self._at_own_spans(targets, spans[rows])
        elif len(rows) and self.request.nugget_mode == "exact":
            for own, span in zip(bands, self._spans, strict=True):
                own[:, rows] = self._at_own_spans(targets, np.tile(span, (len(rows), 1)))
        elif len(rows):
            for own, found in zip(bands, self._at_spans(self._at_points, targets, self._spans), strict=True):
                own[:, rows] = found
                self._workers.advance(1)
        tally = Tally.of(bands[:, 0, located], bands[:, 1], len(rows), 0, Reach.of(self.problem, targets))
        self.tally = tally.reported("point", self.problem)
        return bands.reshape(-1, len(places.points))

    def over_polygons(self, places: Polygons) -> Floats:
        require_averaging_mode(self.request)
        spans = None if self._spans else self._sliced.of_rows(places)
        builder = BlockBuilder(self.problem, places)
        rows = [row for row in builder.rows if spans is None or not np.isnan(spans[row, 0])]
        bands = np.full((len(self._spans) or 1, self._width, len(places.shapes)), np.nan)
        self._workers.begin("Averaging over polygons")

        def average(row: int) -> None:
            if block := builder.block(row):
                own = self._spans if spans is None else (Span(*spans[row]),)
                bands[:, :, row] = [each[:, 0] for each in self._averages(self._on_grid, block, own)]

        self._workers.map(average, rows, units=1)
        tally = Tally.of(bands[:, 0, rows], bands[:, 1], int(np.count_nonzero(builder.coverage)), 0, builder.reach)
        self.tally = tally.reported("polygon", self.problem)
        builder.warn_of_gaps()
        return bands.reshape(-1, len(places.shapes))

    def _at_spans(self, engine: SpanEngine, targets: Sites, spans: tuple[Span, ...]) -> Iterator[Floats]:
        if self.request.change_from:
            return self._averages(engine, targets, spans)
        return map(self.request.bands, engine.at_places(targets, [self._sliced(each) for each in spans]))

    def _averages(self, engine: SpanEngine, targets: Sites | Block, spans: tuple[Span, ...]) -> Iterator[Floats]:
        start = self.request.change_from
        before = engine.average(targets, self._sliced(start)) if start else None
        for span in spans:
            slices = self._sliced(span)
            after = engine.average(targets, slices)
            if isinstance(targets, Sites) and len(slices) == 1:
                bands = self.request.bands(engine.of_one_slice(after))
            else:
                bands = self.request.bands(averages(self._field.transform, after.mean, after.variance))
            if before:
                change, variance = engine.change(targets, before, after)
                bands = np.vstack([bands, change, np.sqrt(variance)])
            yield bands

    def _at_own_spans(self, targets: Sites, spans: Floats) -> Floats:
        """Those of one slice are predicted together, and the others span by span."""
        first, which = distinct_rows(spans)
        parts = [self._sliced(Span(*each)) for each in spans[first].tolist()]
        is_plain = np.array([len(each) == 1 and not self.request.change_from for each in parts])
        bands = np.empty((self._width, len(targets)))
        if len(rows := np.flatnonzero(is_plain[which])):
            slices = np.array([each.spans[0] for each in parts])[which[rows]]
            own = at_spans(targets.take(rows), slices, at_stations=self.request.nugget_mode != "filter")
            bands[:, rows] = self._in_parts(self._engine.points, own, len(rows))
        order: Integers = np.argsort(which, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(which))[:-1])

        def predict(index: int) -> None:
            require_averaging_mode(self.request)
            own = members[index]
            bands[:, own] = next(self._at_spans(self._at_points, targets.take(own), (Span(*spans[own[0]]),)))

        self._workers.map(predict, np.flatnonzero(~is_plain).tolist(), units=len(targets) - len(rows))
        return bands
