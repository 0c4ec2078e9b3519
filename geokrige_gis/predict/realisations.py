"""Simulated surfaces on grids and at points, and what they say about polygons."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from numbers import Integral
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.crs import reproject, same_coordinates
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.stacks import Span, Stack
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.kriging.mixture import Mixture
from geokrige_gis.options import setting
from geokrige_gis.predict.amounts import Measures
from geokrige_gis.predict.bands import BandRequest, number_name
from geokrige_gis.predict.design_matrix import count_in_barriers, covariate_columns, targets_at, usable_targets
from geokrige_gis.predict.places import Points, Polygons, off_the_grid
from geokrige_gis.predict.polygon_blocks import near_polygon
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.predict.tally import Reach, Tally
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import InputError, counted, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.conditional import realisations
from geokrige_gis.specification.request import checked_seed

MOST_REALIZATIONS = 100_000
MOST_STORED_REALIZATIONS = 1000
MOST_SIMULATED_CELLS = 9_000_000
_MOST_DESIGN_ENTRIES = 250_000_000
_FEW_CELLS = 20
_INTERVAL = 0.025, 0.975


@dataclass(frozen=True, eq=False)
class Simulator:
    problem: Problem
    mixture: Mixture
    options: Mapping[str, Any]
    workers: Workers
    others: tuple[Solution, ...] = ()
    """Secondary variables or varying coefficients, whose realisations follow the primary's."""
    tallies: list[Tally] = field(default_factory=list)
    """Of the targets simulated so far."""
    totals: list[dict[str, Any]] = field(default_factory=list)
    """Of all the polygons together, for each time or depth so far."""

    @property
    def count(self) -> int:
        return realization_count(self.options)

    @property
    def names(self) -> list[str]:
        return [f"{variable}_{number}" for variable in self.variables for number in range(1, self.count + 1)]

    @property
    def variables(self) -> list[str]:
        request = BandRequest.of(self.options, self.problem)
        prefixes = (*request.others, *request.coefficients) if self.others else ()
        return ["simulation", *(f"{prefix}_simulation" for prefix in prefixes)]

    @property
    def stack(self) -> Stack | None:
        """How the `names` are laid out in time or depth."""
        return None

    def table(self, places: Points | Polygons, grid: PlacedGrid | None = None) -> gpd.GeoDataFrame:
        """The places' own rows and columns, with the results. Polygons need a `grid` to simulate on."""
        if isinstance(places, Points):
            return with_columns(places.layer, self.at_points(places))
        assert grid
        return self.with_totals(with_columns(places.layer, self.over_polygons(places, grid)))

    def with_totals(self, table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        table.attrs |= {"totals": list(self.totals)} if self.totals else {}
        return table

    @property
    def span(self) -> Span | None:
        """That polygons are being summarised at."""
        return None

    def on_grid(self, grid: PlacedGrid) -> Iterator[tuple[int, Floats]]:
        """Each realisation's number from 0, and its (row, column) array with NaN outside the mask."""
        cells, centres = grid_cells(grid)
        for number, values in self._at(centres, None, "cell", self._steps(grid)):
            yield number, _surface(grid, cells, values)

    def jointly_on_grid(self, grid: PlacedGrid) -> Generator[tuple[int, list[Floats]]]:
        """As `on_grid`, with the arrays of all the variables that belong together."""
        cells, centres = grid_cells(grid)
        with self.workers.unreported() as inner:
            for together in zip(*self._each_at(centres, None, "cell", self._steps(grid), inner), strict=True):
                yield together[0][0], [_surface(grid, cells, values) for _, values in together]

    def at_points(self, places: Points) -> dict[str, Floats]:
        located = np.flatnonzero(~np.isnan(places.points[:, 0]))
        table = np.full((len(self.names), len(places.points)), np.nan)
        for number, values in self._at(places.points[located], places.layer.take(located), "point", None):
            table[number, located] = values
        return dict(zip(self.names, table, strict=True))

    def over_polygons(self, places: Polygons, grid: PlacedGrid) -> dict[str, Floats]:
        """The distribution of each polygon's mean, share above each threshold, maximum and the maximum's place."""
        request = BandRequest.of(self.options)
        centres = grid_cells(grid)[1]
        self._require_few_enough(len(centres))
        centres = centres[usable_targets(self.problem, centres, {})[1]]
        rows, members = _cells_in(places, centres, grid)
        used, position = np.unique(np.concatenate(members), return_inverse=True)
        sizes = np.array([len(member) for member in members])
        starts = np.cumsum(sizes) - sizes
        names = ["mean", *(f"share_above_{number_name(threshold)}" for threshold in request.thresholds), "maximum"]
        found = np.empty((len(names), self.count, len(rows)))
        peaks = np.empty((self.count, len(rows)), np.int64)
        for number, values in self._at(centres[used], None, "cell", self._steps(grid)):
            own = values[position]
            for index, series in enumerate([own, *(own > threshold for threshold in request.thresholds)]):
                found[index, number] = np.add.reduceat(series, starts, dtype=float) / sizes
            found[-1, number] = highest = np.maximum.reduceat(own, starts)
            peaks[number] = np.maximum.reduceat(np.where(own == np.repeat(highest, sizes), position, -1), starts)
        where = reproject(centres[used][peaks.ravel()], self.problem.samples.crs, places.layer.crs)
        where = where.reshape(*peaks.shape, 2)
        columns = {"cells": sizes.astype(float)}
        draws = dict(zip([*names, "maximum_x", "maximum_y"], [*found, where[..., 0], where[..., 1]], strict=True))
        columns |= _summarised(draws, request.probabilities)
        likeliest = [where[_densest(centres[used][own]), index] for index, own in enumerate(peaks.T)]
        columns["likeliest_maximum_x"], columns["likeliest_maximum_y"] = np.transpose(likeliest)
        columns |= self._amounts(found, places.shapes[rows], request)
        full = np.full((len(columns), len(places.shapes)), np.nan)
        full[:, rows] = list(columns.values())
        return dict(zip(columns, full, strict=True))

    def _amounts(self, found: Floats, shapes: Any, request: BandRequest) -> dict[str, Floats]:
        """With their 95% intervals, from each draw's means and shares above the limits."""
        samples = self.problem.samples
        measures = Measures.of(self.problem)
        areas = self.problem.specification.barriers.open_areas(shapes)
        hectares = areas * (measures.hectares or np.nan)
        depths = self.span and "depth" in samples.axes and self.span.parts[-1]
        thickness = np.array(depths.high - depths.low or np.nan) if depths else None
        draws = {}
        if measures.tonnes:
            rates = measures.per_hectare(found[0], thickness)
            draws = {"tonnes": rates * hectares, "tonnes_per_hectare": rates}
        for limit, shares in zip(request.thresholds, found[1:], strict=False):
            draws |= measures.above(limit, shares * areas, thickness)
        if draws and shapely.area(shapes).sum() < shapely.union_all(shapes).area * (1 + 1e-6):
            sums = {name: own.sum(axis=1) for name, own in draws.items()}
            sums |= {"tonnes_per_hectare": sums["tonnes"] / hectares.sum()} if measures.tonnes else {}
            label = self.span and samples.axis and self.span.label(samples.axis.is_dated)
            whose = {"value": samples.value, "span": label, "hectares": measures.hectares and float(hectares.sum())}
            self.totals.append(whose | {name: float(own) for name, own in _summarised(sums, _INTERVAL).items()})
        sizes = {"hectares": hectares} if draws and measures.hectares else {}
        return sizes | _summarised(draws, sorted({*_INTERVAL, *request.probabilities}))

    def _at(self, points: Floats, layer: Layer | None, noun: str, steps: Floats | None) -> Iterator[tuple[int, Floats]]:
        return chain(*self._each_at(points, layer, noun, steps, self.workers))

    def _require_few_enough(self, places: int) -> None:
        if places > (most := _MOST_DESIGN_ENTRIES // max(self.problem.data.design.shape[1], 1)):
            raise InputError(
                f"With these covariates, at most {most:,} places can be simulated, not {places:,}. Use larger cells."
            )

    def _count(self, wanted: int, targets: Sites, in_barriers: int, noun: str) -> None:
        tally = Tally(wanted, wanted - len(targets), in_barriers=in_barriers, reach=Reach.of(self.problem, targets))
        self.tallies.append(tally.reported(noun, self.problem))

    def _each_at(
        self, points: Floats, layer: Layer | None, noun: str, steps: Floats | None, for_others: Workers
    ) -> list[Iterator[tuple[int, Floats]]]:
        """Each variable's realisations, which come in one order."""
        self._require_few_enough(len(points))
        targets, rows = usable_targets(self.problem, points, covariate_columns(self.problem, layer) if layer else {})
        in_barriers = count_in_barriers(self.problem, points, rows)
        self._count(len(points), targets, in_barriers, noun)
        how = BandRequest.of(self.options).nugget_mode, self.count, checked_seed(self.options.get("seed"))
        # Every variable is drawn at the same places from the same seed, which makes their realisations joint.
        others = []
        for other in self.others:
            columns = covariate_columns(other.problem, layer) if layer else {}
            others.append((other.mixture, targets_at(other.problem, points, columns).take(rows)))

        def drawn(index: int, mixture: Mixture, own: Sites) -> Iterator[tuple[int, Floats]]:
            for number, values in realisations(mixture, own, steps, *how, for_others if index else self.workers):
                everywhere = np.full(len(points), np.nan)
                everywhere[rows] = values
                yield index * self.count + number, everywhere

        return [drawn(index, *variable) for index, variable in enumerate([(self.mixture, targets), *others])]

    def _steps(self, grid: PlacedGrid) -> Floats | None:
        """A reprojected grid is no lattice in the working CRS."""
        return grid.cell_sides(np.zeros((1, 2))) if same_coordinates(grid.grid.crs, self.problem.samples.crs) else None


def _summarised(draws: Mapping[str, Floats], probabilities: Sequence[float]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, own in draws.items():
        columns |= {name: own.mean(axis=0), f"{name}_std_error": own.std(axis=0, ddof=1)}
        # An amount's interval holds a further draw as often as it says, however few the draws.
        method: Any = "weibull" if name.startswith(("area", "volume", "tonnes")) else "linear"
        for level in probabilities:
            columns[f"{name}_quantile_{number_name(level)}"] = np.quantile(own, level, axis=0, method=method)
    return columns


def realization_count(options: Mapping[str, Any], *, least: int = 1, most: int = MOST_REALIZATIONS) -> int:
    count = setting(options, "realizations")
    if not isinstance(count, Integral) or not least <= int(count) <= most:
        raise InputError(f"--realizations must here be a whole number from {least} to {most:,}, not {count!r}.")
    return int(count)


def require_possible_simulation(problem: Problem, options: Mapping[str, Any], *, summarised: bool = False) -> None:
    BandRequest.of({**options, "simulates": True}, problem)
    if summarised and options.get("all_variables"):
        raise InputError("Summaries of simulations are of the primary variable. Leave out --all-variables.")


def require_simulable(grid: PlacedGrid) -> None:
    if (cells := grid.grid.width * grid.grid.height) > MOST_SIMULATED_CELLS:
        raise InputError(
            f"A simulated grid has at most {MOST_SIMULATED_CELLS:,} cells, not {cells:,}. Use larger cells."
        )


def grid_cells(grid: PlacedGrid) -> tuple[Integers, Floats]:
    """The wanted cells, numbered row after row, and their centres."""
    require_simulable(grid)
    numbers = []
    centres = []
    for window in grid.windows():
        wanted, own = grid.cells(window)
        rows, columns = np.nonzero(wanted)
        numbers.append((rows + window.row_off) * grid.grid.width + columns + window.col_off)
        centres.append(own)
    return np.concatenate(numbers), np.vstack(centres)


def _surface(grid: PlacedGrid, cells: Integers, values: Floats) -> Floats:
    surface = np.full(grid.grid.shape, np.nan)
    surface.ravel()[cells] = values
    return surface


def _cells_in(places: Polygons, centres: Floats, grid: PlacedGrid) -> tuple[list[int], list[Integers]]:
    """The cells whose centres each polygon holds; for a polygon smaller than a cell, the cell that it is in."""
    index = KDTree(centres, balanced_tree=False)
    cell = grid.cell_sides(np.array([grid.grid.shape[::-1]]) / 2)
    rows = []
    members = []
    patchy = 0
    for row in np.flatnonzero(~shapely.is_missing(places.shapes)).tolist():
        shape = places.shapes[row]
        shapely.prepare(shape)
        near = near_polygon(index, shape)
        inside = near[shapely.contains_xy(shape, *centres[near].T)]
        gap, nearest = index.query(shapely.point_on_surface(shape).coords[0])
        if len(inside) or gap <= np.linalg.norm(cell) / 2:
            rows.append(row)
            members.append(inside if len(inside) else np.array([nearest]))
        patchy += len(inside) < max(_FEW_CELLS, 0.8 * shape.area / abs(np.linalg.det(cell)))
    if not rows:
        raise off_the_grid(places, grid)
    if patchy:
        warn(
            f"{counted(patchy, 'polygon')} have under {_FEW_CELLS} cells, or lie partly off the grid; see the column "
            "'cells'."
        )
    return rows, members


def _densest(places: Floats) -> int:
    """The place with the most others close by: the mean of two rival peaks would lie between them."""
    nearest = max(round(len(places) ** 0.5), 2)
    return int(KDTree(places).query(places, nearest)[0].mean(axis=1).argmin())
