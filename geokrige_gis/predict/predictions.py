"""One solution's predictions at grid cells, points and polygons, with its covariates read on the way."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from rasterio.windows import Window

from geokrige_gis.covariance.local import local_correlations, local_parameters
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile
from geokrige_gis.kriging.averages.blocks import Block
from geokrige_gis.kriging.distributions import Distribution
from geokrige_gis.kriging.engine import Engine
from geokrige_gis.kriging.mixture import MixtureEngine
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.design_matrix import count_in_barriers, covariate_columns, targets_at, usable_targets
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.polygon_blocks import BlockBuilder
from geokrige_gis.predict.tally import Reach, Tally
from geokrige_gis.runtime.arrays import Floats, slices
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.sharing import once
from geokrige_gis.runtime.workers import Workers

_POINTS_AT_ONCE = 250_000
_VALUES_AT_ONCE = 5_000_000


def require_averaging_mode(request: BandRequest) -> None:
    if request.nugget_mode == "exact":
        raise InputError(
            "An average does not pass through samples, so it cannot use --nugget-mode exact. Leave it out."
        )


class Predictions:
    """Results are laid out by span, by variable and by place. In the plane there is one span."""

    _precision: type = np.float64

    def __init__(self, solution: Solution, request: BandRequest, workers: Workers) -> None:
        self.problem = solution.problem
        self.request = replace(request, others=(), coefficients=(), novelty=False)
        self._with_novelty = request.novelty
        self.tally = Tally()
        """Of the last table, once it is finished."""
        self._workers = workers
        self._bands = len(request.names)
        self._width = max(solution.field.data.design.shape[1], 1)
        self._covariance = solution.field.covariance
        plain = replace(
            self.request, thresholds=(), probabilities=(), surfaces=False, correlations=(), change_from=None
        )
        others = [(secondary, plain) for secondary in solution.secondaries] if request.others else []
        if request.coefficients:
            others = [
                (solution.predicting(coefficient), request.of_a_coefficient)
                for coefficient in solution.problem.of_coefficients
            ]
        self._others = [type(self)(*other, workers) for other in others]
        workers.begin("Preparing to predict")
        self._at_once = _VALUES_AT_ONCE // len(solution.mixture.fields)
        self.fields = 1 + len(self._others)
        """How many times a map's cells count as progress."""
        self._prepare(solution)

    def _prepare(self, solution: Solution) -> None:
        how = self.request.neighbourhood, self.request.nugget_mode, self._workers
        self._engine = MixtureEngine(solution.mixture, *how) if solution.posterior else Engine(solution.field, *how)

    def tile(self, grid: PlacedGrid, window: Window, support: str) -> tuple[Tile, Tally]:
        """A wide design is made for a small square at a time."""
        side = next((side for side in (512, 256, 128) if side**2 * self._width <= _VALUES_AT_ONCE), 64)
        if max(window.height, window.width) <= side or not self.problem.covariates:
            return self._square(grid, window, support)
        values = np.empty((self._bands, window.height, window.width), self._precision)
        total = Tally()
        for rows, columns in product(slices(window.height, side), slices(window.width, side)):
            part = Window(
                window.col_off + columns.start,
                window.row_off + rows.start,
                columns.stop - columns.start,
                rows.stop - rows.start,
            )
            (_, values[:, rows, columns]), tally = self._square(grid, part, support)
            total += tally
        return (window, values), total

    def _square(self, grid: PlacedGrid, window: Window, support: str) -> tuple[Tile, Tally]:
        cells, centres = once(lambda: (id(grid), window), lambda: grid.cells(window))
        targets, rows = usable_targets(self.problem, centres, {})
        values = self._blank(cells.size, self._precision)
        wanted = slice(None) if len(targets) == cells.size else np.flatnonzero(cells)[rows]
        if not len(targets):
            self._workers.advance(cells.size)
        for index, bands in enumerate(self._at_cells(grid, targets, support, cells.size) if len(targets) else ()):
            values[index][:, wanted] = bands
        counts = len(targets), count_in_barriers(self.problem, centres, rows)
        tally = Tally.of(values[:, 0, cells.ravel()], values[:, 1], *counts, Reach.of(self.problem, targets))
        novelty: Floats = np.full(cells.size, np.nan, self._precision)
        novelty[wanted] = self._novelty(targets)
        values = self._with_others(values, lambda other: other._square(grid, window, support)[0][1], novelty)
        return (window, values.reshape(-1, *cells.shape)), tally

    def at_points(self, places: Points) -> Floats:
        columns = covariate_columns(self.problem, places.layer)
        spans = self._spans_of(places)
        located = np.flatnonzero(~np.isnan(places.points[:, 0] + spans.sum(axis=1)))
        bands = self._blank(len(places.points))
        novelty = np.full(len(places.points), np.nan)
        with_covariates = in_barriers = 0
        reach = Reach()
        self._workers.begin("Predicting", len(located))
        for part in slices(len(located), min(_POINTS_AT_ONCE, _VALUES_AT_ONCE // self._width)):
            own = located[part]
            own_columns = {name: column[own] for name, column in columns.items()}
            targets, rows = usable_targets(self.problem, places.points[own], own_columns)
            with_covariates += len(targets)
            novelty[own[rows]] = self._novelty(targets)
            reach += Reach.of(self.problem, targets)
            in_barriers += count_in_barriers(self.problem, places.points[own], rows)
            for index, found in enumerate(self._at_points(targets, spans[own[rows]], len(own)) if len(targets) else ()):
                bands[index][:, own[rows]] = found
        tally = Tally.of(bands[:, 0, located], bands[:, 1], with_covariates, in_barriers, reach)
        self.tally = tally.reported("point", self.problem)
        return self._with_others(bands, lambda other: other.at_points(places), novelty)

    def over_polygons(self, places: Polygons) -> Floats:
        require_averaging_mode(self.request)
        if self.request.surfaces or self._with_novelty:
            option = "--surfaces" if self.request.surfaces else "--novelty"
            raise InputError(f"{option} describes places, so it goes with a map or points and not with polygons.")
        spans = self._spans_of(places)
        builder = BlockBuilder(self.problem, places)
        rows = [row for row in builder.rows if not np.isnan(spans[row]).any()]
        self._workers.begin("Averaging over polygons")
        bands = self._blank(len(places.shapes))
        self._fill_averages(bands, builder, rows, spans)
        in_barriers = int(np.count_nonzero(builder.open_share[rows] == 0))
        usable = int(np.count_nonzero(builder.coverage))
        tally = Tally.of(bands[:, 0, rows], bands[:, 1], usable, in_barriers, builder.reach)
        self.tally = tally.reported("polygon", self.problem)
        builder.warn_of_gaps()
        return self._with_others(bands, lambda other: other.over_polygons(places))

    def shares_above(self, places: Polygons) -> Floats:
        """The expected share of each polygon that is above each threshold; by span, threshold and polygon."""
        count = len(self.request.thresholds)
        shares = self._blank(len(places.shapes))[:, 2 : 2 + count]
        if not count:
            return shares
        spans = self._spans_of(places)
        builder = BlockBuilder(self.problem, places)
        self._workers.begin("Finding the areas above the limit", len(builder.rows))
        for batch in builder.batches([row for row in builder.rows if not np.isnan(spans[row]).any()]):
            own = np.repeat(spans[batch.rows], batch.sizes, axis=0)
            for index, found in enumerate(self._at_points(batch.nodes, own, len(batch.rows))):
                shares[index][:, batch.rows] = batch.means(found[2 : 2 + count])
        # A far tail would otherwise read as 1e-298 hectares.
        return shares.round(5)

    def _novelty(self, targets: Sites) -> Floats | float:
        return self.problem.novelty(targets) if self._with_novelty else np.nan

    def _blank(self, places: int, precision: type = np.float64) -> Floats:
        return np.full((len(self.request.spans) or 1, len(self.request.variables), places), np.nan, precision)

    def _with_others(
        self, own: Floats, predict: Callable[["Predictions"], Floats], novelty: Floats | None = None
    ) -> Floats:
        """A row for each band."""
        others = [predict(other).reshape(len(own), -1, own.shape[-1]) for other in self._others]
        if self._with_novelty and novelty is not None:
            others.append(np.broadcast_to(novelty, (len(own), 1, len(novelty))))
        return (np.concatenate([own, *others], axis=1) if others else own).reshape(-1, own.shape[-1])

    def _in_parts(self, predict: Callable[[Sites, float], Distribution], targets: Sites, units: float) -> Floats:
        parts = [targets.take(part) for part in slices(len(targets), self._at_once)]
        bands = np.hstack([self.request.bands(predict(part, units / len(parts))) for part in parts])
        local = [local_parameters] * self.request.surfaces + [local_correlations] * bool(self.request.correlations)
        return np.vstack([bands, *(describe(self._covariance, targets) for describe in local)]) if local else bands

    def _spans_of(self, places: Points | Polygons) -> Floats:
        """Those that the rows have of their own: no columns, or NaN for a row that lacks one."""
        return np.empty((len(places.layer), 0))

    def _at_cells(self, grid: PlacedGrid, targets: Sites, support: str, units: float) -> Iterator[Floats]:
        yield self._in_parts(
            self._cell_averages(grid, targets) if support == "cell" else self._engine.points, targets, units
        )

    def _cell_averages(self, grid: PlacedGrid, targets: Sites) -> Callable[[Sites, float], Distribution]:
        require_averaging_mode(self.request)
        sides = grid.cell_sides(grid.pixels_of_working(targets.points[[len(targets) // 2]]))
        return lambda part, share: self._engine.cells(part, sides, partial(targets_at, self.problem, columns={}), share)

    def _at_points(self, targets: Sites, spans: Floats, units: float) -> Iterator[Floats]:
        yield self._in_parts(self._engine.points, targets, units)

    def _fill_averages(self, bands: Floats, builder: BlockBuilder, rows: list[int], spans: Floats) -> None:
        count = bands.shape[1] - len(self.request.correlations)

        def block_of(index: int) -> Block | None:
            block = builder.block(rows[index])
            if block and self.request.correlations:
                bands[0, count:, rows[index]] = local_correlations(self._covariance, block.nodes) @ block.shares
            return block

        bands[0][:count, rows] = self.request.bands(self._engine.blocks(len(rows), block_of, 1))
