"""The main job: a survey in, a map or a table of predictions out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from geokrige_gis.fitted import FittedModel
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.grid import Grid, windows_of
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile, grid_of, write_tiles
from geokrige_gis.io.rasters.stacks import Span, Stack
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import RASTER_SUFFIXES, TABLE_SUFFIXES, OutputPath, Outputs
from geokrige_gis.io.wording import labelled
from geokrige_gis.jobs.job import Job, running
from geokrige_gis.options import KrigeOptions, setting
from geokrige_gis.predict.axis.predictions import predictions_of
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.cluster import TileMaker, cluster_tiles, connected
from geokrige_gis.predict.design_matrix import covariate_columns
from geokrige_gis.predict.places import (
    Points,
    Polygons,
    place_grid,
    require_raster_covariates,
)
from geokrige_gis.predict.predictions import Predictions
from geokrige_gis.predict.preview import Preview
from geokrige_gis.predict.provenance import tags_of
from geokrige_gis.predict.tables import table_of
from geokrige_gis.predict.tables_and_grids import painted
from geokrige_gis.predict.tally import Tally
from geokrige_gis.problem.problem import Problem
from geokrige_gis.results.base import Result
from geokrige_gis.results.profile import Profile
from geokrige_gis.results.summary import brief_text, facts
from geokrige_gis.results.validation import Validation, cross_validate
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.signatures import takes_options
from geokrige_gis.survey.samples import Samples
from geokrige_gis.validation.verdict import Verdict, verdict_of

if TYPE_CHECKING:
    import xarray as xr

_GRID_OPTIONS = ("template", "cell_size", "extent", "mask")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FitResult(Result):
    """The outcome of `krige` or `fit_model`.

    Attributes
    ----------
    fit : FittedModel
        The model.
    validation : Validation or None
        Where a report needed it.
    profiles : mapping
        A Profile for each parameter that was asked for.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> gk.fit_model("sample_layers/soil.gpkg", value="ph", model="exponential").fit.converged
    True
    """

    fit: FittedModel
    validation: Validation | None = None
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    _view: Any = None
    _is_brief: bool = False

    def _facts(self) -> dict[str, Any]:
        found = self.validation._facts() if self.validation else self.fit._verdict.facts | facts(self.fit._solution)
        profiles = {name: profile._facts() for name, profile in self.profiles.items()}
        return found | {"profiles": profiles} if profiles else found

    def _text(self) -> str:
        profiles = [labelled(profile._row() for profile in self.profiles.values())] if self.profiles else []
        model = brief_text(self.fit._solution, self.fit._verdict) if self._is_brief else str(self.fit)
        scores = [labelled(self.validation._rows())] if self.validation else []
        return "\n\n".join([model, *scores, *profiles])


@takes_options
def krige(samples: Samples | Source, **options: Unpack[KrigeOptions]) -> FitResult:
    """Read, fit, predict and write: `krige("soil.gpkg", value="ph", template="dem.tif", output="ph.tif")`.

    Predicts on a grid, or `at` points, or as averages over `blocks`. The extension of `output` picks the format. Maps
    are streamed to the file, so memory does not limit their size. To keep a result in memory, use `fit(...).predict`.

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
        path = _claim_output(job)
        page = job.claim_report()
        problem, request = job.problem_to_predict()
        places, grid = _targets(job, path, problem)
        request = request.for_places(problem, places, on_grid=grid is not None)
        with connected(job.options.get("scheduler")) as client:
            fit = job.fit(problem)
            judge = _Judge(job, fit._solution, request.spans, in_full=page is not None)
            view = _write_results(job, path, fit._solution, request, places, grid, client, judge)
        assert judge.verdict
        fit = fit._judged(judge.verdict)
        if page:
            job.write_report(page, fit, view=view, validation=judge.validation)
        return job.finished(FitResult(fit=fit, validation=judge.validation, _view=view, _is_brief=True))


@dataclass
class _Judge:
    """Gives the verdict once the map is finished, and before its file is closed."""

    job: Job
    solution: Solution
    spans: tuple[Span, ...]
    in_full: bool
    verdict: Verdict | None = None
    validation: Validation | None = None

    def __call__(self, tally: Tally) -> dict[str, str]:
        workers = self.job.workers
        if self.in_full:
            self.validation = cross_validate(self.solution, self.job.options, workers, self.spans, tally)
            self.verdict = self.validation._verdict
        self.verdict = self.verdict or verdict_of(self.solution, workers, self.spans, tally)
        return self.verdict.tags


def _claim_output(job: Job) -> Path:
    if "at" in job.options:
        return job.require_output(TABLE_SUFFIXES, "Predictions at points")
    if "blocks" not in job.options:
        return job.require_output(RASTER_SUFFIXES, "A map (there is no --at or --blocks)")
    path = job.require_output((*TABLE_SUFFIXES, *RASTER_SUFFIXES), "Polygon averages")
    if path.suffix.lower() in TABLE_SUFFIXES:
        job.refuse(_GRID_OPTIONS, "when polygon averages are written as a table and not as a raster")
    return path


def _targets(job: Job, path: Path, problem: Problem) -> tuple[Points | Polygons | None, PlacedGrid | None]:
    """Read and checked before the fit, so that a mistake costs no waiting. A grid with polygons is to be painted."""
    places = job.places(problem)
    if places is None:
        require_raster_covariates(problem)
    else:
        covariate_columns(problem, places.layer)
    if isinstance(places, Points) or path.suffix.lower() in TABLE_SUFFIXES:
        return places, None
    return places, place_grid(problem, job.options, places)


def _write_results(
    job: Job, path: Path, solution: Solution, request: BandRequest, places: Any, grid: Any, client: Any, judge: _Judge
) -> Any:
    """Returns something small enough to draw."""
    maker: Predictions | TileMaker
    if places is None:
        support = setting(job.options, "support")
        if client is None:
            maker = predictions = predictions_of(solution, request, job.workers)
            tiles = predictions.tiles(grid, support)
        else:
            maker = TileMaker(solution, request, grid, support)
            tiles = cluster_tiles(maker, client, job.workers)
        view = Preview(grid.grid, request.names, request.stack)
        tiles = view.watching(tiles)
    else:
        maker = predictions = predictions_of(solution, request, job.workers)
        bands = predictions.at_points(places) if isinstance(places, Points) else predictions.over_polygons(places)
        view = table_of(places, request, bands, solution.problem)
        if grid is None:
            job.write_layer(view, path)
            judge(maker.tally)
            return view
        tiles = painted(grid, places, bands)
    with job.outputs.writing(path) as staged:
        tags = tags_of(solution, job.options)
        write_tiles(staged, grid.grid, request.names, tiles, tags, request.stack, lambda: judge(maker.tally))
    return view


def write_raster(surface: "xr.Dataset | xr.DataArray", path: OutputPath, *, overwrite: bool = False) -> None:
    """Write a result of `predict` or `simulate` as GeoTIFF or NetCDF, whole or not at all.

    Each variable becomes a named band; one with a further dimension becomes several.

    Parameters
    ----------
    surface : Dataset or DataArray
        The whole result, one variable, or an evenly spaced part.
    path : path
        Ends in .tif, .tiff or .nc.
    overwrite : bool
        Replace an existing file. An input is never replaced.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
    >>> grid = gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=100)
    >>> gk.write_raster(fit.predict(grid), "surface.nc")
    """
    if not hasattr(surface, "coords"):
        raise InputError(
            f"write_raster takes an xarray Dataset, as fit.predict() gives, not a {type(surface).__name__}."
        )
    dataset: Any = surface if hasattr(surface, "data_vars") else surface.to_dataset(name=surface.name or "value")
    grid: Grid = grid_of(dataset)
    layers = [var.transpose(..., "y", "x") for var in dataset.data_vars.values() if {"x", "y"} <= set(var.dims)]
    names = [
        str(layer.name) if layer.ndim == 2 else f"{layer.name}_{number}"
        for layer in layers
        for number in range(1, layer.size // (grid.width * grid.height) + 1)
    ]

    if stack := Stack.of(dataset, [str(layer.name) for layer in layers]):
        names = stack.names
        dataset = dataset.transpose(*stack.dimensions, ...)

    def tiles() -> Iterable[Tile]:
        for _, row in groupby(windows_of(grid), lambda window: window.row_off):
            windows = list(row)
            # A lazy surface computes a whole strip, and all its bands, at once.
            strip = dataset.isel(y=windows[0].toslices()[0]).compute()
            parts = [strip[layer.name].transpose(..., "y", "x").to_numpy() for layer in layers]
            parts = [part.reshape(-1, windows[0].height, grid.width) for part in parts]
            values = np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:]) if stack else np.concatenate(parts)
            yield from ((window, values[:, :, window.toslices()[1]]) for window in windows)

    tags = {name: str(value) for name, value in dataset.attrs.items() if name != "Conventions"}
    with (
        Outputs([dataset.encoding.get("source")], overwrite=overwrite) as outputs,
        outputs.claiming(path, RASTER_SUFFIXES, "A raster") as staged,
    ):
        write_tiles(staged, grid, names, tiles(), tags, stack)
