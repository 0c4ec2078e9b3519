"""Simulation as a job, from samples or from a formula alone."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import geopandas as gpd
import numpy as np
import shapely
from rasterio.windows import Window

from geokrige_gis.fitted.model import FittedModel
from geokrige_gis.fitting.unsampled import unsampled_problem
from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile, write_tiles
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import RASTER_SUFFIXES, TABLE_SUFFIXES
from geokrige_gis.io.vectors.layer_reader import read_layer
from geokrige_gis.io.vectors.layers import LayerOptions
from geokrige_gis.io.wording import labelled
from geokrige_gis.jobs.job import Job, running
from geokrige_gis.options import FitOptions, SimulateOptions
from geokrige_gis.predict.axis.realisations import require_simulable_spans
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.places import Points, place_grid, require_raster_covariates
from geokrige_gis.predict.printout import total_rows
from geokrige_gis.predict.provenance import tags_of
from geokrige_gis.predict.realisations import (
    MOST_STORED_REALIZATIONS,
    Simulator,
    realization_count,
    require_possible_simulation,
    require_simulable,
)
from geokrige_gis.predict.tally import Tally
from geokrige_gis.predict.views import View
from geokrige_gis.results.base import Result
from geokrige_gis.results.summary import brief_text, facts
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.signatures import takes_options
from geokrige_gis.survey.barriers import BARRIER_OPTIONS
from geokrige_gis.survey.samples import Samples, read_samples
from geokrige_gis.survey.survey import Survey
from geokrige_gis.validation.verdict import verdict_of

_SHOWN = 4
"""Realisations, in a report."""
_BLOCK = 256
"""The side of a raster's own tiles, so that each is written once."""
_WITHOUT_SAMPLES = {"model", "mean", "transform", "crs", "working_crs", "seed", "threads", "progress", *BARRIER_OPTIONS}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SimulationResult(Result):
    """The outcome of `simulate`.

    Attributes
    ----------
    realizations : int
        How many were drawn.
    fit : FittedModel or None
        None for an unconditional simulation.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> model = "nugget(0) + exponential(variance=1, scale=10)"
    >>> result = gk.simulate(model=model, extent=(0, 0, 50, 50), cell_size=5, crs="none",
    ...                      realizations=2, output="fields.tif")
    >>> result.realizations, result.fit
    (2, None)
    """

    realizations: int
    fit: FittedModel | None
    _totals: tuple[dict[str, Any], ...] = ()

    def _facts(self) -> dict[str, Any]:
        return {
            **(self.fit._verdict.facts | facts(self.fit._solution) if self.fit else {}),
            "realizations": self.realizations,
            **({"totals": self._totals} if self._totals else {}),
        }

    def _text(self) -> str:
        parts = [brief_text(self.fit._solution, self.fit._verdict)] if self.fit else []
        return "\n\n".join([*parts, *([labelled(total_rows(self._totals))] if self._totals else [])])


@takes_options
def simulate(samples: Samples | Source = None, **options: Unpack[SimulateOptions]) -> SimulationResult:
    """Write equally likely surfaces that agree with the samples: on a grid, or `at` points.

    With `blocks`, write each polygon's distribution of its mean, its share above each `exceed`, and its maximum. With
    no samples, simulate a complete `model` unconditionally, about `mean`.

    Parameters
    ----------
    samples : Samples, path or table
        The survey. Without one, the simulation is unconditional.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> gk.simulate("sample_layers/soil.gpkg", value="ph", model="exponential", cell_size=50, realizations=3,
    ...             output="draws.tif").realizations
    3
    """
    with running("simulate", samples, options) as job:
        summarised = "blocks" in job.options
        on_grid = not job.options.keys() & {"at", "blocks"}
        path = job.require_output(RASTER_SUFFIXES if on_grid else TABLE_SUFFIXES, "These simulations")
        page = job.claim_report()
        limits = {"least": 2} if summarised else {"most": MOST_STORED_REALIZATIONS}
        count = realization_count(job.options, **limits)
        BandRequest.of(job.options)

        problem, mixture = (
            (job.problem(), None) if samples is not None else unsampled_problem(_corners(job), job.options)
        )
        require_possible_simulation(problem, job.options, summarised=summarised)
        places = job.places(problem)
        if not isinstance(places, Points):
            require_raster_covariates(problem)
            require_simulable(grid := place_grid(problem, job.options, places))
        if on_grid:
            require_simulable_spans(problem, BandRequest.of(job.options, problem), grid, count)
        else:
            BandRequest.of(job.options, problem).for_places(problem, places)
        if mixture:
            fit = None
            simulator = Simulator(problem, mixture, job.options, job.workers)
        else:
            fit = job.fit(problem)
            simulator = fit._simulator(job.options, job.workers)
        table = view = None
        if places:
            table = simulator.table(places, None if isinstance(places, Points) else grid)
            job.write_layer(table, path)
        else:
            tags = tags_of(fit._solution, job.options) if fit else {"formula": str(job.options["model"])}
            names = simulator.names
            view = View.awaiting(grid.grid, names, None, names[: _SHOWN * bool(page)])
            with job.outputs.writing(path) as staged:
                tiles = view.watching(_by_window(simulator, grid, staged.parent))
                write_tiles(staged, grid.grid, names, tiles, tags, simulator.stack)
        if fit:
            spans = BandRequest.of(job.options, problem).spans
            fit = fit._judged(verdict_of(fit._solution, job.workers, spans, sum(simulator.tallies, Tally())))
        if fit and page:
            from geokrige_gis.reports.page import Simulated

            job.write_report(
                page,
                fit._solutions,
                grid=job.options.get("blocks", None if places else grid.grid),
                simulated=Simulated(table, view),
            )
        return job.finished(SimulationResult(realizations=count, fit=fit, _totals=tuple(simulator.totals)))


def _by_window(simulator: Simulator, grid: PlacedGrid, folder: Path) -> Iterator[Tile]:
    """Realisations arrive whole, and files are written by window: they wait on disk, not in memory."""
    height, width = grid.grid.shape
    with tempfile.TemporaryFile(dir=folder) as file:
        for number, surface in simulator.on_grid(grid):
            file.seek(4 * number * height * width)
            file.write(surface.astype(np.float32).tobytes())
        file.flush()
        simulator.workers.begin("Writing", height)
        for row in range(0, height, _BLOCK):
            for column in range(0, width, _BLOCK):
                stored = np.memmap(file, np.float32, "r", shape=(len(simulator.names), height, width))
                values = np.array(stored[:, row : row + _BLOCK, column : column + _BLOCK])
                del stored
                yield Window(column, row, values.shape[2], values.shape[1]), values
            simulator.workers.advance(_BLOCK)


def _corners(job: Job) -> Survey:
    """With no samples, the corners of the targets stand in for them, to settle the CRS and the size of the area."""
    job.refuse(sorted({*FitOptions.__annotations__, "report"} - _WITHOUT_SAMPLES), "without samples")
    options = job.options
    crs = horizontal(job.options.get("crs"), "--crs")
    if layers := [name for name in ("at", "blocks") if name in options]:
        layer = read_layer(options[layers[0]], LayerOptions(), kind="Point" if "at" in options else "Polygon")
        bounds = shapely.total_bounds(layer.geometries)
        crs = layer.crs or crs
    elif "template" in options:
        grid = options["template"] if isinstance(options["template"], Grid) else Grid.from_template(options["template"])
        bounds = grid.bounds
        crs = grid.crs or crs
    elif "extent" in options:
        bounds = Grid.from_extent(options["extent"]).bounds
    else:
        raise InputError("With no samples, say where to simulate: give --template, --extent, --at or --blocks.")
    corners = gpd.GeoDataFrame({"value": [1.0, 2.0]}, geometry=shapely.points(np.reshape(bounds, (2, 2))), crs=crs)
    samples = read_samples(corners, value="value", crs=crs or "none", working_crs=options.get("working_crs"))
    return replace(samples._survey, options={})
