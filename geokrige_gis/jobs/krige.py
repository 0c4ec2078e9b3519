"""The main job: a survey in; a map, a table or pages to print out."""

from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, Unpack, cast

import geopandas as gpd

from geokrige_gis.fitted.fitting import as_fit
from geokrige_gis.fitted.model import FittedModel
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.grid import are_polygons
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile, write_tiles
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import PICTURE_SUFFIXES, RASTER_SUFFIXES, TABLE_SUFFIXES
from geokrige_gis.jobs.fit_result import FitResult
from geokrige_gis.jobs.job import Job, running
from geokrige_gis.options import WHOLE_GROUND, KrigeOptions, setting
from geokrige_gis.predict.cluster import TileMaker, cluster_tiles, connected
from geokrige_gis.predict.contours import Contours, require_contourable
from geokrige_gis.predict.design_matrix import covariate_columns
from geokrige_gis.predict.legends import checked_levels
from geokrige_gis.predict.mapped import Mapped
from geokrige_gis.predict.mapper import Mapper
from geokrige_gis.predict.places import (
    Points,
    Polygons,
    place_polygons,
    require_raster_covariates,
)
from geokrige_gis.predict.printout import MOST_PAGES, Printout
from geokrige_gis.predict.tables_and_grids import painted
from geokrige_gis.predict.views import FEW_SPANS, View
from geokrige_gis.problem.problem import Problem
from geokrige_gis.results.several import (
    AnyValidation,
    as_result,
    validations_of,
    verdict_tags,
    verdicts_of,
    verdicts_on,
)
from geokrige_gis.runtime.errors import InputError, silenced
from geokrige_gis.signatures import takes_options
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.values import Values
from geokrige_gis.validation.verdict import Verdict

_GRID_OPTIONS = ("template", "cell_size", "extent", "mask")


@takes_options
def krige(samples: Samples | Source, **options: Unpack[KrigeOptions]) -> FitResult:
    """Read, fit, predict and write: `krige("soil.gpkg", value="ph", template="dem.tif", output="ph.tif")`.

    Predicts on a grid, or `at` points, or as averages over `blocks`. The extension of `output` picks the format,
    which may be a page to print. Maps are streamed to the file, so memory does not limit their size. To keep a result
    in memory, use `fit(...).predict`.

    Parameters
    ----------
    samples : Samples, path or table
        The survey, as `read_samples` gives or takes it.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> result = gk.krige("sample_layers/soil.gpkg", value="ph", template="sample_layers/fields.gpkg", cell_size=20,
    ...                   output="ph.tif")
    >>> result.outputs[0].name
    'ph.tif'
    """
    with running("krige", samples, options) as job:
        order = _Order.of(job)
        problems = job.problems_to_predict()
        targets = _Targets.of(job, order, Mapped.of(problems, job.options))
        with connected(job.options.get("scheduler")) as client:
            solutions = job.fit_all(problems)
            mapped = targets.mapping(solutions.each(lambda solution: solution.problem), job)
            run = _Run(job, order, targets, solutions, Mapper(mapped, solutions.members, job.workers))
            printout = run.results(client)
        if order.is_printed:
            from geokrige_gis.plots.printed.pages import write_pages

            write_pages(printout, order.path, job.outputs, job.workers)
        if order.page:
            job.write_report(order.page, solutions, printout=printout, validations=run.validations)
        fit = cast(FittedModel, as_fit(solutions, job.warnings, run.verdicts))
        return job.finished(FitResult(fit=fit, validation=as_result(run.validations), _printout=printout))


@dataclass(frozen=True)
class _Order:
    """The outputs, claimed before any work is done."""

    path: Path
    page: Path | None
    contours: Path | None
    levels: tuple[float, ...]

    @classmethod
    def of(cls, job: Job) -> Self:
        if "at" in job.options:
            path = job.require_output((*TABLE_SUFFIXES, *PICTURE_SUFFIXES), "Predictions at points")
        elif "blocks" in job.options:
            path = job.require_output((*TABLE_SUFFIXES, *RASTER_SUFFIXES, *PICTURE_SUFFIXES), "Polygon averages")
        else:
            path = job.require_output((*RASTER_SUFFIXES, *PICTURE_SUFFIXES), "A map (there is no --at or --blocks)")
        if path.suffix.lower() in TABLE_SUFFIXES:
            job.refuse(_GRID_OPTIONS, "when polygon averages are written as a table and not as a raster")
        contours = job.claim("contours", TABLE_SUFFIXES, "Contours")
        order = cls(path, job.claim_report(), contours, checked_levels(job.options.get("levels")))
        if not (order.is_printed or order.page):
            job.refuse(["title"], "without a map to print or a --report")
        if job.options.get("family") == "categorical":
            job.refuse(["levels"], "with --family categorical")
        return order

    @property
    def is_printed(self) -> bool:
        return self.path.suffix.lower() in PICTURE_SUFFIXES

    @property
    def is_raster(self) -> bool:
        return self.path.suffix.lower() in RASTER_SUFFIXES


@dataclass(frozen=True, eq=False)
class _Targets:
    """Read and checked before the fit, so that a mistake costs no waiting."""

    places: Points | Polygons | None
    grid: PlacedGrid | None
    """With polygons, a raster has their averages painted on it, and a page has the map beneath them."""

    @classmethod
    def of(cls, job: Job, order: _Order, mapped: Mapped) -> Self:
        lead = mapped.lead
        places = job.places(lead)
        if places is None:
            require_raster_covariates(lead)
        else:
            covariate_columns(lead, places.layer)
        has_own_spans = bool(lead.samples.axis and not mapped.for_places(places).stack)
        can_map = all(source.raster for source in lead.covariates) and not has_own_spans
        targets = cls(places, None)
        if places is None or order.is_raster or (order.is_printed and isinstance(places, Polygons) and can_map):
            options = dict(job.options)
            if order.is_printed and not options.keys() & {"template", "mask"} and (places or "extent" not in options):
                options["mask"] = options.get("blocks", WHOLE_GROUND)
            targets = cls(places, mapped.grid(cast(KrigeOptions, options), cast(Polygons | None, places)))
        stack = mapped.for_places(places, on_grid=targets.grid is not None).stack
        if order.is_printed and (pages := len(mapped.topics) * len(stack.spans if stack else [None])) > MOST_PAGES:
            raise InputError(f"That is {pages:,} maps to print; the limit is {MOST_PAGES}. Ask for fewer in one run.")
        if order.contours and targets.grid:
            require_contourable(targets.grid.grid)
        return targets

    def mapping(self, problems: Values[Problem], job: Job) -> Mapped:
        return Mapped.of(problems, job.options).for_places(self.places, on_grid=self.grid is not None)


@dataclass(eq=False)
class _Run:
    job: Job
    order: _Order
    targets: _Targets
    solutions: Values[Solution]
    mapper: Mapper
    verdicts: Values[Verdict] | None = None
    validations: Values[AnyValidation] | None = None

    def results(self, client: Any) -> Printout:
        """Writes all but the pages."""
        job, mapped, places, grid = self.job, self.mapper.mapped, self.targets.places, self.targets.grid
        if places is None:
            assert grid
            with ExitStack() as held:
                path = self.order.contours
                contours = held.enter_context(Contours.in_folder(path.parent, mapped, grid.grid)) if path else None
                printout = self._printout(self._map(grid, client, contours), None)
                if path and contours:
                    job.write_layer(contours.layer(printout.legends, job.workers), path)
            return printout
        table, bands = self.mapper.table(places)
        view = View.of(table, mapped.topics, self._spans)
        if not grid:
            self._judge()
            if not self.order.is_printed:
                job.write_layer(table, self.order.path)
        elif self.order.is_raster:
            self._write_raster(grid, painted(grid, cast(Polygons, places), bands))
        else:
            view = self._map(grid, client, None)
        return self._printout(view, table if isinstance(places, Polygons) else None)

    @property
    def _spans(self) -> int:
        return MOST_PAGES if self.order.is_printed else FEW_SPANS

    def _map(self, grid: PlacedGrid, client: Any, contours: Contours | None) -> View:
        mapper, mapped = self.mapper, self.mapper.mapped
        support = setting(self.job.options, "support")
        if client is None:
            tiles = mapper.tiles(grid, support)
        else:
            maker = TileMaker(mapped, self.solutions.members, grid, support)
            tiles = cluster_tiles(maker, mapper, client, self.job.workers)
        kept = mapped.shown(with_further=bool(self.order.page))
        view = View.awaiting(grid.grid, mapped.variables, mapped.stack, kept, self._spans)
        tiles = view.watching(contours.watching(tiles) if contours else tiles)
        if self.order.is_raster:
            self._write_raster(grid, tiles)
        else:
            deque(tiles, 0)
            self._judge()
        return view

    def _write_raster(self, grid: PlacedGrid, tiles: Iterable[Tile]) -> None:
        mapped = self.mapper.mapped
        tags = mapped.tags(self.solutions.members, self.job.options)
        with self.job.outputs.writing(self.order.path) as staged:
            write_tiles(
                staged, grid.grid, mapped.names, tiles, tags, mapped.stack, self._judge, self.job.workers.threads
            )

    def _judge(self) -> dict[str, str]:
        """Once the map is finished, and before its file is closed."""
        finished = self.job.workers, self.mapper.mapped, self.mapper.tallies
        if self.order.page:
            self.validations = validations_of(self.solutions, self.job.options, *finished)
            self.validations.require_all_of(self.solutions)
        self.verdicts = verdicts_of(self.validations) if self.validations else verdicts_on(self.solutions, *finished)
        return verdict_tags(self.verdicts)

    def _printout(self, view: View, table: gpd.GeoDataFrame | None) -> Printout:
        assert self.verdicts
        verdicts = [verdict.for_a_client for verdict in self.verdicts.members]
        title = self.job.options.get("title")
        return Printout(self.mapper.mapped, view, verdicts, title, self.order.levels, self._outlines(), table)

    def _outlines(self) -> gpd.GeoDataFrame | None:
        """Those that are averaged over, or else those that limit the map."""
        places = self.targets.places
        if not places and (self.order.is_printed or self.order.page):
            sources = (self.job.options.get(name) for name in ("template", "mask"))
            with silenced():
                source = next(filter(are_polygons, sources), None)
                places = (
                    None if source is None else place_polygons(source, self.mapper.mapped.lead.samples, strict=False)
                )
        if not isinstance(places, Polygons):
            return None
        attributes = places.layer.typed_attributes().reset_index(drop=True)
        shapes = gpd.GeoSeries(places.shapes, crs=self.mapper.mapped.lead.samples.crs)
        return gpd.GeoDataFrame(attributes, geometry=shapes)
