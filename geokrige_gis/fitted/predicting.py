"""What fitted models can do, whether they are of one value or of several."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, cast

import geopandas as gpd
import shapely

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.grid import Extent, Grid
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import PAGE_SUFFIXES, OutputPath, Outputs
from geokrige_gis.options import (
    WHOLE_GROUND,
    CrossValidateOptions,
    KrigeOptions,
    PredictOptions,
)
from geokrige_gis.predict.cluster import TileMaker, lazy_surface
from geokrige_gis.predict.legends import checked_levels
from geokrige_gis.predict.mapped import Mapped
from geokrige_gis.predict.mapper import Mapper
from geokrige_gis.predict.places import (
    Points,
    Polygons,
    place_points,
    place_polygons,
    require_raster_covariates,
)
from geokrige_gis.predict.printout import Printout
from geokrige_gis.predict.tables_and_grids import gathered, require_fits_in_memory
from geokrige_gis.predict.views import View
from geokrige_gis.predict.wanted_spans import few_spans
from geokrige_gis.results.base import as_html
from geokrige_gis.results.several import as_result, validations_of, verdict_tags, verdicts_in, verdicts_on
from geokrige_gis.results.validation import Validation
from geokrige_gis.runtime.errors import InputError, collect_warnings, require_choice
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.signatures import options_of, takes_options
from geokrige_gis.survey.barriers import BARRIER_OPTIONS
from geokrige_gis.survey.values import Values
from geokrige_gis.validation.verdict import Verdict

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Predicting:
    warnings: tuple[str, ...]

    @property
    def _solutions(self) -> Values[Solution]:
        raise NotImplementedError

    @property
    def _verdicts(self) -> Values[Verdict]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(str(self))

    @takes_options
    def predict(
        self,
        grid: Grid | Source = None,
        *,
        cell_size: float | None = None,
        extent: Extent | None = None,
        mask: Source = None,
        support: str = "point",
        chunks: Any = None,
        **options: Unpack[PredictOptions],
    ) -> "xr.Dataset":
        """A georeferenced Dataset of `prediction`, `std_error` and any extra bands, NaN outside the mask.

        Parameters
        ----------
        grid : Grid, raster or polygons
            The cells, or a template for them. By default they cover the samples.
        cell_size : float
            The side of a cell, unless `grid` has cells of its own. By default, a round size.
        extent : four numbers
            xmin, ymin, xmax, ymax, in the CRS of the polygons, or else of the samples.
        mask : polygons, raster or 'samples'
            Keep only the cells that these touch, or the ground that the survey covers.
        support : 'point' or 'cell'
            Whether a cell holds the value at its centre, or its average.
        chunks : int, (rows, columns), dict or 'auto'
            Make the Dataset lazy, backed by Dask in chunks of this size.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> grid = gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=100)
        >>> list(fit.predict(grid, exceed=6.5))
        ['prediction', 'std_error', 'prob_above_6.5']
        """
        require_choice("--support", support, options_of(KrigeOptions)["support"].choices)
        solutions = self._solutions.members
        mapped = self._mapped({**options, "support": support}).for_places(None)
        require_raster_covariates(mapped.lead)
        where = {"template": grid, "cell_size": cell_size, "extent": extent, "mask": mask}
        placed = mapped.grid(cast(KrigeOptions, options | where))
        tags = mapped.tags(solutions, {**options, "support": support})
        if chunks is not None:
            if options.get("threads") or options.get("progress"):
                raise InputError(
                    "With chunks, Dask runs the work and shows its progress. Leave out threads and progress."
                )
            maker = TileMaker(mapped, solutions, placed, support)
            return lazy_surface(maker, chunks, tags | verdict_tags(self._verdicts))
        require_fits_in_memory(placed.grid, len(mapped.names))
        with Workers.of(options) as workers:
            mapper = Mapper(mapped, solutions, workers)
            surface = gathered(placed.grid, mapped.names, mapper.tiles(placed, support), tags, mapped.stack)
            return surface.assign_attrs(verdict_tags(verdicts_on(self._solutions, workers, mapped, mapper.tallies)))

    @takes_options
    def predict_points(self, points: Source, **options: Unpack[PredictOptions]) -> gpd.GeoDataFrame:
        """The points' own rows and columns, with `prediction`, `std_error` and any extra columns.

        Parameters
        ----------
        points : path or GeoDataFrame
            The places, with a column for each covariate that is no raster.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.predict_points("sample_layers/soil.gpkg")[["prediction", "std_error"]].shape
        (173, 2)
        """
        mapped = self._mapped(options)
        return self._table(mapped, place_points(points, mapped.lead.samples, strict=False), options)

    @takes_options
    def predict_blocks(self, polygons: Source, **options: Unpack[PredictOptions]) -> gpd.GeoDataFrame:
        """The polygons' own rows and columns, with each one's mean and its error, `area`, `total` and its error.

        Parameters
        ----------
        polygons : path or GeoDataFrame
            The areas, such as fields or zones.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.predict_blocks("sample_layers/fields.gpkg")[["prediction", "std_error", "total"]].shape
        (4, 3)
        """
        mapped = self._mapped(options)
        return self._table(mapped, place_polygons(polygons, mapped.lead.samples, strict=False), options)

    def _mapped(self, options: Mapping[str, Any]) -> Mapped:
        return Mapped.of(self._solutions.each(lambda solution: solution.problem), options)

    def _table(self, mapped: Mapped, places: Points | Polygons, options: Mapping[str, Any]) -> gpd.GeoDataFrame:
        with Workers.of(options) as workers:
            return Mapper(mapped.for_places(places), self._solutions.members, workers).table(places)[0]

    @takes_options
    def cross_validate(self, **options: Unpack[CrossValidateOptions]) -> Validation:
        """Leave out each sample or pass in turn, or as `folds`, `group_by`, `block_size` or `holdout` say.

        Parameters
        ----------

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.cross_validate(folds=10).count
        173
        """
        with collect_warnings() as warnings, Workers.of(options) as workers:
            validation = as_result(validations_of(self._solutions, options, workers))
        return cast(Validation, replace(validation, warnings=tuple(warnings)))

    def plot_map(
        self,
        result: "xr.Dataset | gpd.GeoDataFrame | None" = None,
        ax: Any = None,
        *,
        title: str | None = None,
        levels: Iterable[float] | None = None,
    ) -> "Figure":
        """The map to print: of a result, or of the surveyed ground. Further pages and bands lie below it.

        Parameters
        ----------
        result : Dataset or GeoDataFrame
            From `predict`, `predict_points` or `predict_blocks`.
        ax : Axes, or a list of them
            Draw the map and its legend there, without the rest of the page; and further maps on any further axes.
        title : str
            The page's heading.
        levels : numbers
            The limits between its classes. By default, round numbers.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.plot_map(fit.predict_blocks("sample_layers/fields.gpkg")).savefig("fields.png")
        """
        from geokrige_gis.plots.printed.pages import plot_printout

        if result is None:
            result = self.predict(mask=WHOLE_GROUND, **few_spans(self._mapped({}).lead.samples))
        mapped = self._mapped({})
        view = View.of(result, mapped.topics)
        stored = verdicts_in(result.attrs, self._solutions) or self._verdicts
        verdicts = [verdict.for_a_client for verdict in stored.members]
        table = result if view.grid is None and shapely.get_dimensions(view.shapes).max() == 2 else None
        outlines = None if table is None else view.table
        return plot_printout(Printout(mapped, view, verdicts, title, checked_levels(levels), outlines, table), ax)

    def report(self, path: OutputPath, grid: Grid | Source = None, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page: maps on `grid`, the variogram, the model and its validation.

        Parameters
        ----------
        path : path
            Ends in .html.
        grid : Grid, path or polygons
            The cells, or a template for them. By default they cover the surveyed ground.
        overwrite : bool
            Replace an existing file. An input is never replaced.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> grid = gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=100)
        >>> fit.report("ph.html", grid)
        """
        from geokrige_gis.reports.page import Report

        with Outputs([*self._inputs(), grid], overwrite=overwrite) as outputs, Workers() as workers:
            page = outputs.claim(path, PAGE_SUFFIXES, "A report")
            report = Report(self._solutions, "fit", {"report": path}, self.warnings)
            report.write(outputs, page, workers, grid=grid)

    def _inputs(self) -> list[Source]:
        problem = self._solutions.members[0].problem
        layers = [variable.samples.layer.path for variable in problem.variables]
        return [
            *layers,
            *map(problem.specification.typed.get, BARRIER_OPTIONS),
            *(source.raster.path for variable in problem.variables for source in variable.covariates if source.raster),
        ]
