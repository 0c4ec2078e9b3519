"""One solution's predictions at grid cells, points and polygons, with its covariates read on the way."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from rasterio.windows import Window

from geokrige_gis.covariance.local import local_correlations, local_parameters
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile
from geokrige_gis.predict.bands import Request
from geokrige_gis.predict.design_matrix import count_in_barriers, covariate_columns, targets_at, usable_targets
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.polygon_blocks import BlockBuilder
from geokrige_gis.predict.tally import Reach, Tally
from geokrige_gis.runtime.arrays import Floats, slices
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.averages.blocks import Block
from geokrige_gis.solvers.distributions import Distribution
from geokrige_gis.solvers.engine import Engine
from geokrige_gis.solvers.mixture import MixtureEngine
from geokrige_gis.survey.problem import Problem

_POINTS_AT_ONCE = 250_000
_VALUES_AT_ONCE = 5_000_000


def require_possible_mode(problem: Problem, request: Request) -> None:
    if problem.counts and request.nugget_mode == "exact":
        raise InputError(
            "A count does not fix the rate at its place, so --nugget-mode exact cannot be used. Use include."
        )


def require_averaging_mode(request: Request) -> None:
    if request.nugget_mode == "exact":
        raise InputError(
            "An average does not pass through samples, so it cannot use --nugget-mode exact. Leave it out."
        )


class Predictions:
    def __init__(self, solution: Solution, request: Request, workers: Workers) -> None:
        self.problem = solution.problem
        self.request = replace(request, others=(), coefficients=())
        self.tally = Tally()
        """Of the last map or table, once it is finished."""
        self._workers = workers
        self._covariance = solution.field.covariance
        plain = replace(self.request, thresholds=(), probabilities=(), surfaces=False, correlations=())
        self._others = [Predictions(each, plain, workers) for each in solution.secondaries] if request.others else []
        if request.coefficients:
            own = map(solution.predicting, solution.problem.of_coefficients)
            self._others = [Predictions(each, request.of_a_coefficient, workers) for each in own]
        workers.begin("Preparing to predict")
        require_possible_mode(solution.problem, request)
        how = request.neighbourhood, request.nugget_mode, workers
        self._engine = MixtureEngine(solution.mixture, *how) if solution.posterior else Engine(solution.field, *how)
        self._at_once = _VALUES_AT_ONCE // len(solution.mixture.fields)

    def _in_parts(self, predict: Callable[[Sites, float], Distribution], targets: Sites, units: float) -> Floats:
        parts = [targets.take(part) for part in slices(len(targets), self._at_once)]
        bands = np.hstack([self.request.bands(predict(part, units / len(parts))) for part in parts])
        local = [local_parameters] * self.request.surfaces + [local_correlations] * bool(self.request.correlations)
        return np.vstack([bands, *(each(self._covariance, targets) for each in local)]) if local else bands

    def tiles(self, grid: PlacedGrid, support: str) -> Iterator[Tile]:
        """The map, window by window. Warnings and errors about it as a whole come after the last."""
        self._workers.begin("Predicting", grid.grid.width * grid.grid.height * (1 + len(self._others)))
        total = Tally()
        for tile, tally in self._workers.stream(lambda window: self.tile(grid, window, support), grid.windows()):
            total += tally
            yield tile
        self.tally = total.reported("cell", self.problem)

    def tile(self, grid: PlacedGrid, window: Window, support: str) -> tuple[Tile, Tally]:
        cells, centres = grid.cells(window)
        units = window.width * window.height
        targets, rows = usable_targets(self.problem, centres, {})
        bands = np.full((len(self.request.names), len(centres)), np.nan)
        if not len(targets):
            self._workers.advance(units)
        else:
            predict = self._cell_averages(grid, targets) if support == "cell" else self._engine.points
            bands[:, rows] = self._in_parts(predict, targets, units)
        if cells.all():
            values = bands.reshape(-1, *cells.shape)
        else:
            values = np.full((len(bands), *cells.shape), np.nan)
            values[:, cells] = bands
        if self._others:
            values = np.concatenate([values, *(each.tile(grid, window, support)[0][1] for each in self._others)])
        counts = len(targets), count_in_barriers(self.problem, centres, rows)
        return (window, values), Tally.of(bands[0], bands[1], *counts, Reach.of(self.problem, targets))

    def _cell_averages(self, grid: PlacedGrid, targets: Sites) -> Callable[[Sites, float], Distribution]:
        require_averaging_mode(self.request)
        sides = grid.cell_sides(grid.pixels_of_working(targets.points[[len(targets) // 2]]))
        return lambda part, share: self._engine.cells(part, sides, partial(targets_at, self.problem, columns={}), share)

    def at_points(self, places: Points) -> Floats:
        columns = covariate_columns(self.problem, places.layer)
        located = np.flatnonzero(~np.isnan(places.points[:, 0]))
        bands = np.full((len(self.request.names), len(places.points)), np.nan)
        with_covariates = in_barriers = 0
        reach = Reach()
        self._workers.begin("Predicting", len(located))
        for part in slices(len(located), _POINTS_AT_ONCE):
            own = located[part]
            own_columns = {name: each[own] for name, each in columns.items()}
            targets, rows = usable_targets(self.problem, places.points[own], own_columns)
            with_covariates += len(targets)
            reach += Reach.of(self.problem, targets)
            in_barriers += count_in_barriers(self.problem, places.points[own], rows)
            if len(targets):
                bands[:, own[rows]] = self._in_parts(self._engine.points, targets, len(own))
        tally = Tally.of(bands[0, located], bands[1], with_covariates, in_barriers, reach)
        self.tally = tally.reported("point", self.problem)
        return np.vstack([bands, *(each.at_points(places) for each in self._others)])

    def over_polygons(self, places: Polygons) -> Floats:
        require_averaging_mode(self.request)
        if self.request.surfaces:
            raise InputError("--surfaces describes places, so it goes with a map or points and not with polygons.")
        builder = BlockBuilder(self.problem, places)
        self._workers.begin("Averaging over polygons")
        bands = np.full((len(self.request.names), len(places.shapes)), np.nan)
        count = len(bands) - len(self.request.correlations)

        def block_of(index: int) -> Block | None:
            block = builder.block(row := builder.rows[index])
            if block and self.request.correlations:
                bands[count:, row] = local_correlations(self._covariance, block.nodes) @ block.shares
            return block

        bands[:count, builder.rows] = self.request.bands(self._engine.blocks(len(builder.rows), block_of, 1))
        in_barriers = int(np.count_nonzero(builder.open_share[builder.rows] == 0))
        usable = int(np.count_nonzero(builder.coverage))
        tally = Tally.of(bands[0, builder.rows], bands[1], usable, in_barriers, builder.reach)
        self.tally = tally.reported("polygon", self.problem)
        builder.warn_of_gaps()
        return np.vstack([bands, *(each.over_polygons(places) for each in self._others)])
