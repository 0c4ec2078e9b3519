"""Predictions at times or depths. Each span has the usual bands, and the change since another time if that is asked."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import Spacing, at_spans, ends_of
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import as_float32
from geokrige_gis.io.rasters.stacks import Span, crossed
from geokrige_gis.kriging.averages.blocks import Block
from geokrige_gis.kriging.distributions import averages
from geokrige_gis.kriging.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.kriging.span_engine import Slices, SpanEngine
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.polygon_blocks import BlockBuilder
from geokrige_gis.predict.predictions import Predictions, require_averaging_mode
from geokrige_gis.predict.wanted_spans import sliced, warn_of_far_spans
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats, Integers, distinct_rows
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.survey.axis.columns import Axis

_MOST_SLICES, _FEWEST_TIMES = 96, 8
_ENOUGH_HORIZONS = 2000
"""To tell how thick they usually are at each depth."""


class Slicer:
    def __init__(self, problem: Problem) -> None:
        self._samples = problem.samples
        data = problem.data
        self._steps = {name: Spacing.of(data, name).step for name in self._samples.axes}
        self._horizons = ends_of(data, "depth")[:: 1 + len(data) // _ENOUGH_HORIZONS]

    def __call__(self, span: Span) -> Slices:
        first, *others = map(self._along, self._samples.axes.values(), span.parts)
        for depths in others:
            # Few times, since each has every slice of the depth.
            edges = np.array_split(first.spans, min(len(first), max(_MOST_SLICES // len(depths), _FEWEST_TIMES)))
            spans = crossed([[Span(*edge.mean(axis=0)) for edge in edges], [Span(*span) for span in depths.spans]])
            first = Slices(np.array(spans), min(first.readings, len(edges)))
        return first

    def _along(self, axis: Axis, span: Span) -> Slices:
        tops, bottoms = self._horizons.T
        within = (tops < span.high) & (bottoms > span.low) & (bottoms > tops) & (axis.name == "depth")
        return sliced(
            span, axis, float(np.median((bottoms - tops)[within])) if within.any() else self._steps[axis.name]
        )

    def of_rows(self, places: Points | Polygons) -> Floats:
        """The spans in the targets' own columns; NaN where a row has none."""
        samples = self._samples
        assert samples.axis
        spans = samples.axis.spans_in(places.layer)
        what = " and a ".join(samples.axes)
        if (missing := np.isnan(spans[:, 0])).all():
            raise InputError(f"No row of {places.layer.name} has a {what}. Give --at-{samples.axis.name}.")
        if missing.any():
            warn(f"No prediction for {counted(int(missing.sum()), 'row')} of {places.layer.name} without a {what}.")
        for name, own in zip(samples.axes, np.hsplit(spans, len(samples.axes)), strict=True):
            warn_of_far_spans(own, samples, name)
        return spans


class AxisPredictions(Predictions):
    """With no spans in the request, each point or polygon has its own."""

    _precision = np.float32

    def _prepare(self, solution: Solution) -> None:
        super()._prepare(solution)
        survey = getattr(self._engine, "predictor", None)
        assert isinstance(survey, WindowedSurvey)
        self._field = solution.field
        self._on_grid, self._at_stations = (
            SpanEngine(solution.field, survey, self.request.nugget_mode, at_stations, self._workers)
            for at_stations in (False, True)
        )
        self._sliced = Slicer(solution.problem)

    def _spans_of(self, places: Points | Polygons) -> Floats:
        return super()._spans_of(places) if self.request.spans else self._sliced.of_rows(places)

    def _at_cells(self, grid: PlacedGrid, targets: Sites, support: str, units: float) -> Iterator[Floats]:
        require_averaging_mode(self.request)
        for bands in self._at_spans(self._on_grid, targets, self.request.spans):
            self._workers.advance(units / len(self.request.spans))
            yield as_float32(bands)

    def _at_points(self, targets: Sites, spans: Floats, units: float) -> Iterator[Floats]:
        wanted = self.request.spans
        if not wanted or self.request.nugget_mode == "exact":
            for own in (np.tile(span, (len(targets), 1)) for span in wanted) if wanted else [spans]:
                yield self._at_own_spans(targets, own, units / (len(wanted) or 1))
            return
        for bands in self._at_spans(self._at_stations, targets, wanted):
            self._workers.advance(units / len(wanted))
            yield bands

    def _fill_averages(self, bands: Floats, builder: BlockBuilder, rows: list[int], spans: Floats) -> None:
        def average(row: int) -> None:
            if block := builder.block(row):
                own = self.request.spans or (Span(*spans[row]),)
                bands[:, :, row] = [found[:, 0] for found in self._averages(self._on_grid, block, own)]

        self._workers.map(average, rows, units=1)

    def _at_spans(self, engine: SpanEngine, targets: Sites, spans: tuple[Span, ...]) -> Iterator[Floats]:
        if self.request.change_from:
            return self._averages(engine, targets, spans)
        return map(self.request.bands, engine.at_places(targets, [self._sliced(span) for span in spans]))

    def _averages(self, engine: SpanEngine, targets: Sites | Block, spans: tuple[Span, ...]) -> Iterator[Floats]:
        start = self.request.change_from
        at_start = cache(lambda span: engine.average(targets, self._sliced(span)))
        for span in spans:
            slices = self._sliced(span)
            after = engine.average(targets, slices)
            if isinstance(targets, Sites) and len(slices) == 1:
                bands = self.request.bands(engine.of_one_slice(after))
            else:
                bands = self.request.bands(averages(self._field.transform, after.mean, after.variance))
            if start:
                change, variance = engine.change(targets, at_start(Span(*start, *span[2:])), after)
                bands = np.vstack([bands, change, np.sqrt(variance)])
            yield bands

    def _at_own_spans(self, targets: Sites, spans: Floats, units: float) -> Floats:
        """Those of one slice are predicted together, and the others span by span."""
        first, which = distinct_rows(spans)
        parts = [self._sliced(Span(*ends)) for ends in spans[first].tolist()]
        is_plain = np.array([len(part) == 1 and not self.request.change_from for part in parts])
        bands = np.empty((len(self.request.variables), len(targets)))
        if len(rows := np.flatnonzero(is_plain[which])):
            slices = np.array([part.spans[0] for part in parts])[which[rows]]
            own = at_spans(targets.take(rows), slices, at_stations=self.request.nugget_mode != "filter")
            bands[:, rows] = self._in_parts(self._engine.points, own, units * len(rows) / len(targets))
        order: Integers = np.argsort(which, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(which))[:-1])

        def predict(index: int) -> None:
            require_averaging_mode(self.request)
            own = members[index]
            bands[:, own] = next(self._at_spans(self._at_stations, targets.take(own), (Span(*spans[own[0]]),)))

        self._workers.map(predict, np.flatnonzero(~is_plain).tolist(), units=units * (1 - len(rows) / len(targets)))
        return bands
