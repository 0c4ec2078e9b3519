"""Simulation at times or depths. All the spans of one realisation belong together."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import geopandas as gpd
import numpy as np

from geokrige_gis.covariance.spans import at_spans
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.stacks import Span, Stack
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.predict.axis.predictions import Slicer
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.design_matrix import covariate_columns, usable_targets
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.predictions import require_averaging_mode
from geokrige_gis.predict.realisations import Simulator, grid_cells
from geokrige_gis.predict.tables import repeated
from geokrige_gis.predict.tables_and_grids import with_columns
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.transform import Transform
from geokrige_gis.runtime.arrays import Floats, distinct_rows
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.simulation.conditional import realisations
from geokrige_gis.specification.request import checked_seed

MOST_SIMULATED_VALUES = 1_000_000
"""Places times slices, in one realisation."""
MOST_SIMULATED_BANDS = 10_000


@dataclass(frozen=True, eq=False)
class AxisSimulator(Simulator):
    spans: tuple[Span, ...] = ()
    """Those that `_at` draws for every place, end to end. With none, the places have their own."""

    @property
    def stack(self) -> Stack:
        asked = BandRequest.of(self.options, self.problem).for_places(self.problem, None).stack
        assert asked
        return replace(asked, variables=("simulation",), realizations=self.count)

    @property
    def names(self) -> list[str]:
        return self.stack.names

    def on_grid(self, grid: PlacedGrid) -> Iterator[tuple[int, Floats]]:
        """Numbered as the stack's bands."""
        cells, centres = grid_cells(grid)
        spans = self.stack.spans
        for number, values in replace(self, spans=spans)._at(centres, None, "cell", None):
            for index, own in enumerate(values.reshape(len(spans), -1)):
                surface = np.full(grid.grid.shape, np.nan)
                surface.ravel()[cells] = own
                yield number * len(spans) + index, surface

    def jointly_on_grid(self, grid: PlacedGrid) -> Generator[tuple[int, list[Floats]]]:
        """Each realisation, by its axes, rows and columns."""
        stack = replace(self.stack, realizations=0)
        count = len(stack.spans)
        for number, parts in groupby(self.on_grid(grid), lambda numbered: numbered[0] // count):
            yield number, [np.reshape([surface for _, surface in parts], (*stack.shape, *grid.grid.shape))]

    def table(self, places: Points | Polygons, grid: PlacedGrid | None = None) -> gpd.GeoDataFrame:
        axis = self.problem.samples.axis
        stack = BandRequest.of(self.options, self.problem).for_places(self.problem, places).stack
        assert axis
        count = len(places.layer)
        spans = np.repeat(stack.spans, count, axis=0) if stack else Slicer(self.problem).of_rows(places)
        places = repeated(places, stack, axis) if stack else places
        if isinstance(places, Points):
            rows = np.flatnonzero(~np.isnan(places.points[:, 0] + spans[:, 0]))
            table = np.full((self.count, len(spans)), np.nan)
            for number, values in self._drawn(places.points[rows], spans[rows], places.layer.take(rows), "point"):
                table[number, rows] = values
            return with_columns(places.layer, {f"simulation_{number}": row for number, row in enumerate(table, 1)})
        assert grid
        columns: dict[str, Floats] = {}
        # A polygon's summaries are of one span each, so the spans need not be drawn together.
        for span in np.unique(spans[~np.isnan(spans[:, 0])], axis=0):
            rows = np.flatnonzero((spans == span).all(axis=1))
            own = Polygons(places.layer.take(rows), places.shapes[rows])
            for name, values in replace(self, spans=(Span(*span),)).over_polygons(own, grid).items():
                columns.setdefault(name, np.full(len(spans), np.nan))[rows] = values
        return self.with_totals(with_columns(places.layer, columns))

    @property
    def span(self) -> Span:
        return self.spans[0]

    def _at(self, points: Floats, layer: Layer | None, noun: str, steps: Floats | None) -> Iterator[tuple[int, Floats]]:
        spans = np.repeat(self.spans, len(points), axis=0)
        return self._drawn(np.tile(points, (len(self.spans), 1)), spans, None, noun)

    def _drawn(self, points: Floats, spans: Floats, layer: Layer | None, noun: str) -> Iterator[tuple[int, Floats]]:
        """Each point's average over the slices of its span."""
        request = BandRequest.of(self.options)
        require_averaging_mode(request)
        self._require_few_enough(len(points))
        targets, rows = usable_targets(self.problem, points, covariate_columns(self.problem, layer) if layer else {})
        self._count(len(points), targets, 0, noun)
        first, which = distinct_rows(spans[rows])
        sliced = Slicer(self.problem)
        parts = [sliced(Span(*ends)) for ends in spans[rows][first].tolist()]
        lengths = np.array([len(part) for part in parts])
        sizes = lengths[which]
        _require_few(int(sizes.sum()))
        self._require_few_enough(int(sizes.sum()))
        owners = np.repeat(np.arange(len(targets)), sizes)
        positions = np.arange(len(owners)) + ((np.cumsum(lengths) - lengths)[which] - np.cumsum(sizes) + sizes)[owners]
        is_noisy = request.nugget_mode != "filter"
        slices = at_spans(
            targets.take(owners), np.vstack([part.spans for part in parts])[positions], at_stations=is_noisy
        )

        field = self.mixture.fields[0]
        latent = replace(self.mixture, fields=(replace(field, transform=Transform(None, 0.0)),))
        seed = checked_seed(self.options.get("seed"))
        # Each slice has the whole nugget, of which their mean keeps the share of so many readings.
        nugget = field.nugget_at(targets) * is_noisy
        shared = nugget / np.array([part.readings for part in parts])[which]
        apart = (nugget - shared) * sizes / np.maximum(sizes - 1, 1)
        for number, values in realisations(latent, slices, None, "filter", self.count, seed, self.workers):
            normal = np.random.default_rng([seed, number, 1]).standard_normal
            own = normal(len(owners))
            own -= (np.bincount(owners, own) / sizes)[owners]
            noisy = values + (np.sqrt(shared) * normal(len(sizes)))[owners] + np.sqrt(apart)[owners] * own
            everywhere = np.full(len(points), np.nan)
            everywhere[rows] = np.bincount(owners, field.transform.backward(noisy)) / sizes
            yield number, everywhere


def require_simulable_spans(problem: Problem, request: BandRequest, grid: PlacedGrid, count: int) -> None:
    """Of a map, before the fit."""
    if not problem.samples.axis:
        return
    stack = request.for_places(problem, None).stack
    assert stack
    if count * len(stack.spans) > MOST_SIMULATED_BANDS:
        raise InputError(
            f"That is {count * len(stack.spans):,} maps; the limit is {MOST_SIMULATED_BANDS:,}. Ask for fewer."
        )
    _require_few(len(grid_cells(grid)[0]) * sum(map(len, map(Slicer(problem), stack.spans))))


def _require_few(values: int) -> None:
    if values > MOST_SIMULATED_VALUES:
        raise InputError(
            f"One realisation would need {values:,} values, for the places at every time or slice of depth; the limit "
            f"is {MOST_SIMULATED_VALUES:,}. Use larger cells, or fewer times or depths."
        )
