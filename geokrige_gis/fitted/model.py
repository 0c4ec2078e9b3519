"""One value's fitted model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import geopandas as gpd
import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from geokrige_gis._version import __version__
from geokrige_gis.covariance.formula import parse_formula
from geokrige_gis.fitted.predicting import Predicting
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.inference.likelihood.uncertainty import Parameter
from geokrige_gis.inference.selection import AnisotropyTest
from geokrige_gis.io.model_file import StoredModel, model_document, names_a_file
from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import bands_dataset, to_dataset
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import OutputPath, Outputs
from geokrige_gis.options import (
    CrossValidateOptions,
    FitOptions,
    PolygonSimulationOptions,
    RealizationOptions,
    RunOptions,
    several,
)
from geokrige_gis.predict.axis.realisations import AxisSimulator
from geokrige_gis.predict.places import Polygons, place_grid, place_points, place_polygons, require_raster_covariates
from geokrige_gis.predict.provenance import tags_of
from geokrige_gis.predict.realisations import (
    Simulator,
    realization_count,
    require_possible_simulation,
    require_simulable,
)
from geokrige_gis.predict.tables_and_grids import require_fits_in_memory
from geokrige_gis.problem.building import build_problem
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.transform import is_auto, transform_name
from geokrige_gis.results.base import json_ready
from geokrige_gis.results.comparison import Comparison, compared, require_comparable
from geokrige_gis.results.profile import Profile, profile_of
from geokrige_gis.results.sections.coefficients import coefficient_facts
from geokrige_gis.results.sections.cokriging import cokriging_facts
from geokrige_gis.results.sections.covariates import covariate_facts
from geokrige_gis.results.sections.parameters import named_parameters, posterior_facts
from geokrige_gis.results.summary import (
    Coefficient,
    aic_of,
    coefficients_of,
    facts,
    random_effects,
    structure_facts,
    summary_text,
)
from geokrige_gis.runtime.errors import InputError, collect_warnings
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.signatures import takes_options
from geokrige_gis.specification.model_options import specification_of
from geokrige_gis.specification.request import request_of
from geokrige_gis.survey.samples import Samples
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.values import Values
from geokrige_gis.validation.verdict import Verdict, verdict_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(Predicting):
    """A model and the samples it was fitted to. It never changes, and prints as a summary. Make one with `fit`.

    Attributes
    ----------
    warnings : tuple of str
        What to know before trusting the result.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
    >>> 0 <= fit.nugget < fit.total_sill
    True
    """

    _solution: Solution
    warnings: tuple[str, ...] = ()

    @classmethod
    def _of(cls, solution: Solution, warnings: Sequence[str]) -> "FittedModel":
        return cls(solution, tuple(dict.fromkeys([*solution.problem.samples.warnings, *warnings])))

    def __str__(self) -> str:
        return summary_text(self._solution, self._verdict)

    @property
    def _solutions(self) -> Values[Solution]:
        return Values({self._survey.value: self._solution})

    @property
    def _verdicts(self) -> Values[Verdict]:
        return Values({self._survey.value: self._verdict})

    def _require_amounts(self, what: str) -> None:
        if self._survey.classes:
            raise InputError(f"{what} is for measurements, not for classes. Use cross_validate() to judge the model.")

    @cached_property
    def _verdict(self) -> Verdict:
        """For the surveyed ground. A job that knows more sets it."""
        with Workers() as workers:
            return verdict_of(self._solution, workers)

    def _judged(self, verdict: Verdict) -> "FittedModel":
        judged = replace(self)
        vars(judged)["_verdict"] = verdict
        return judged

    @property
    def _survey(self) -> Survey:
        return self._solution.problem.samples

    @cached_property
    def samples(self) -> Samples:
        """Those that the model was fitted to."""
        return Samples._of(self._survey)

    @property
    def crs(self) -> CRS | None:
        """The working CRS, whose units the scales are in."""
        return self._survey.crs

    @property
    def formula(self) -> str:
        """With every parameter given: as `model`, it makes the same map, except after a Bayesian fit.

        A Bayesian map averages over many models, and the formula is only one of them.
        """
        return self._solution.formula

    @property
    def nugget(self) -> float:
        """The variance that is not shared between places, however close."""
        return self._solution.model.nugget

    @property
    def total_sill(self) -> float | None:
        """None for a model with no sill."""
        return self._solution.model.total_sill

    @property
    def structures(self) -> tuple[Mapping[str, Any], ...]:
        """Each with its family, its parameters as the formula names them, and its practical_range."""
        return tuple(structure_facts(self._solution))

    @property
    def boxcox_lambda(self) -> float | None:
        """The transform's power: 0 for log, and None for no transform."""
        return self._solution.problem.power

    @property
    def coefficients(self) -> Mapping[str, Coefficient]:
        """The trend's, each with its estimate and standard error."""
        return coefficients_of(self._solution)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each estimated covariance parameter, with its standard error, 95% interval and status."""
        return named_parameters(self._solution)

    @property
    def random_effects(self) -> Mapping[str, Mapping[str, Any]]:
        """For each grouping column, its `variance` and the predicted shift of each of its `levels`."""
        return random_effects(self._solution)

    @property
    def cokriging(self) -> Mapping[str, Any]:
        """With `secondary`: the `variables`, and the matrices of their `nugget`, `structures` and `correlation`."""
        problem = self._solution.problem
        return cokriging_facts(problem, self._solution.whole_model) if problem.secondaries else {}

    @property
    def varying_coefficients(self) -> Mapping[str, Mapping[str, Any]]:
        """Each one's `std_deviation` between places, and its test's `statistic`, `df` and `p_value`."""
        return coefficient_facts(self._solution)

    @property
    def posterior(self) -> Mapping[str, Mapping[str, float]]:
        """Of a Bayesian fit: each parameter's mean, std_error, lower, median, upper, and any MCMC diagnostics."""
        return posterior_facts(self._solution)

    @property
    def log_likelihood(self) -> float:
        """With every constant and a transform's Jacobian."""
        return self._solution.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return aic_of(self._solution)

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum of the likelihood."""
        return self._solution.converged

    @property
    def anisotropy_test(self) -> AnisotropyTest | None:
        """The test of whether the range depends on direction, if one was made."""
        return self._solution.selection.anisotropy_test if self._solution.selection else None

    def to_dict(self) -> dict[str, Any]:
        """What `geokrige fit --json` prints.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.to_dict()["samples"]
        {'used': 173, 'dropped': 0}
        """
        return dict(json_ready({**self._verdict.facts, **facts(self._solution), "warnings": self.warnings}))

    @takes_options
    def simulate(
        self, grid: Grid | Source = None, *, mask: Source = None, **options: Unpack[RealizationOptions]
    ) -> "xr.Dataset":
        """Equally likely surfaces that agree with the samples: `simulation`, of (realization, y, x).

        Parameters
        ----------
        grid : Grid, path or polygons
            The cells, or a template for them. By default they cover the samples.
        mask : path, polygons or 'samples'
            Keep only the cells that these touch, or the ground that the survey covers.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> grid = gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=100)
        >>> fit.simulate(grid, realizations=3)["simulation"].shape
        (3, 9, 12)
        """
        placed = self._simulation_grid(grid, mask)
        count = realization_count(options)
        with Workers.of(options) as workers:
            simulator = self._simulator(options, workers)
            require_fits_in_memory(placed.grid, len(simulator.names))
            values = np.empty((len(simulator.names), *placed.grid.shape))
            for number, surface in simulator.on_grid(placed):
                values[number] = surface
        if simulator.stack:
            return bands_dataset(
                placed.grid, simulator.names, values, tags_of(self._solution, options), simulator.stack
            )
        variables = dict(zip(simulator.variables, values.reshape(-1, count, *placed.grid.shape), strict=True))
        surfaces = to_dataset(placed.grid, variables, tags_of(self._solution, options))
        return surfaces.assign_coords(realization=np.arange(1, count + 1))

    @takes_options
    def simulate_points(self, points: Source, **options: Unpack[RealizationOptions]) -> gpd.GeoDataFrame:
        """The points' own rows and columns, with simulation_1, simulation_2 and so on.

        Parameters
        ----------
        points : path or GeoDataFrame
            The places, with a column for each covariate that is no raster.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> list(fit.simulate_points("sample_layers/soil.gpkg", realizations=2).filter(like="simulation"))
        ['simulation_1', 'simulation_2']
        """
        places = place_points(points, self._survey, strict=False)
        require_fits_in_memory(Grid.from_extent((0, 0, len(places.points), 1), cell_size=1), realization_count(options))
        with Workers.of(options) as workers:
            return self._simulator(options, workers).table(places)

    @takes_options
    def simulate_blocks(
        self, polygons: Source, grid: Grid | Source = None, **options: Unpack[PolygonSimulationOptions]
    ) -> gpd.GeoDataFrame:
        """Each polygon's distribution of its mean, its share above each `exceed`, its maximum and where that lies.

        Parameters
        ----------
        polygons : path or GeoDataFrame
            The areas, such as fields or zones.
        grid : Grid, path or polygons
            The cells to simulate on, or a template for them. By default they cover the polygons.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> grid = gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=25)
        >>> fields = fit.simulate_blocks("sample_layers/fields.gpkg", grid, realizations=10, exceed=6.5)
        >>> bool(fields["share_above_6.5"].between(0, 1).all())
        True
        """
        places = place_polygons(polygons, self._survey, strict=False)
        realization_count(options, least=2)
        with Workers.of(options) as workers:
            simulator = self._simulator(options, workers, summarised=True)
            return simulator.table(places, self._simulation_grid(grid, None, places))

    @takes_options
    def simulate_statistic(
        self,
        function: Callable[[Any], Any],
        grid: Grid | Source = None,
        *,
        mask: Source = None,
        **options: Unpack[RealizationOptions],
    ) -> NDArray[Any]:
        """`function` of each realisation, which is NaN outside the mask. The realisations are not kept.

        Parameters
        ----------
        function : callable
            Takes one realisation as a DataArray, and returns a number or an array. With `all_variables` it takes a
            Dataset of `simulation` and each `NAME_simulation`, drawn jointly.
        grid : Grid, path or polygons
            The cells, or a template for them. By default they cover the samples.
        mask : path, polygons or 'samples'
            Keep only the cells that these touch, or the ground that the survey covers.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> grid = gk.Grid.from_template("sample_layers/fields.gpkg", cell_size=100)
        >>> fit.simulate_statistic(lambda surface: surface.max(), grid, realizations=5).shape
        (5,)
        """
        placed = self._simulation_grid(grid, mask)
        found = {}
        with Workers.of(options) as workers:
            simulator = self._simulator(options, workers)
            names = simulator.variables
            stack = simulator.stack and replace(simulator.stack, realizations=0)
            blank = bands_dataset(
                placed.grid, names, np.empty((len(stack.names if stack else names), *placed.grid.shape)), {}, stack
            )
            with closing(simulator.jointly_on_grid(placed)) as realisations:
                for number, surfaces in realisations:
                    drawn = blank.copy(deep=False, data=dict(zip(names, surfaces, strict=True)))
                    found[number] = np.array(function(drawn if simulator.others else drawn["simulation"]))
        return np.array([found[number] for number in sorted(found)])

    def _simulation_grid(self, grid: Grid | Source, mask: Source, polygons: Polygons | None = None) -> PlacedGrid:
        require_raster_covariates(self._solution.problem)
        require_simulable(placed := place_grid(self._solution.problem, {"template": grid, "mask": mask}, polygons))
        return placed

    def _simulator(self, options: Mapping[str, Any], workers: Workers, *, summarised: bool = False) -> Simulator:
        solution = self._solution
        require_possible_simulation(solution.problem, options, summarised=summarised)
        others = (
            (*solution.problem.secondaries, *solution.problem.of_coefficients) if options.get("all_variables") else ()
        )
        kind = AxisSimulator if solution.problem.data.has_axis else Simulator
        return kind(solution.problem, solution.mixture, options, workers, tuple(map(solution.predicting, others)))

    @takes_options
    def compare(
        self, *others: "FittedModel | str | Iterable[FittedModel | str]", **options: Unpack[CrossValidateOptions]
    ) -> Comparison:
        """Rank this model and others by AIC, with their cross-validation scores.

        A formula is fitted to the same samples with the same options. REML fits with different trends are refused.

        Parameters
        ----------
        *others : FittedModel or str
            Fitted models or formulas, singly or in lists.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.compare("nugget").table["model"].tolist()
        ['exponential', 'nugget']
        """
        self._require_amounts("compare")
        rivals = [self, *(rival for other in others for rival in several(other))]
        with collect_warnings() as warnings, Workers.of(options) as workers:
            problems = [
                rival._solution.problem if isinstance(rival, FittedModel) else self._problem_under(rival)
                for rival in rivals
            ]
            require_comparable(problems)
            solutions = [
                rival._solution if isinstance(rival, FittedModel) else fit_problem(problem, workers)
                for rival, problem in zip(rivals, problems, strict=True)
            ]
            return replace(compared(solutions, options, workers), warnings=tuple(warnings))

    def _problem_under(self, model: str) -> Problem:
        """A model file brings its own trend. A formula that names no scale or bounds gets this fit's."""
        asked = self._solution.problem.specification
        if names_a_file(model) or not isinstance(model, str):
            alike: FitOptions = {"model": model, "method": asked.method, "anisotropy": asked.anisotropy}
            alike |= {"seed": asked.seed, "secondary": {other.name: other.source for other in asked.secondaries}}
            request = request_of(self._survey, alike, asked.barriers)
        else:
            if not (is_auto(model) or parse_formula(model).responses):
                model = " + ".join([model, *self._solution.response_terms])
            request = replace(asked.for_model(model), typed=asked.typed | {"model": model})
        return build_problem(self._survey, specification_of(request, self._survey))

    @takes_options
    def profile(self, parameter: str, **options: Unpack[RunOptions]) -> Profile:
        """The profile likelihood of "smoothness" or of the Box-Cox "lambda", with its 95% interval.

        Parameters
        ----------
        parameter : 'smoothness' or 'lambda'
            What is held at each value while the rest is refitted.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="matern", anisotropy="off")
        >>> profile = fit.profile("smoothness")
        >>> profile.lower < profile.estimate < profile.upper
        True
        """
        with Workers.of(options) as workers:
            return profile_of(self._solution, parameter, workers)

    def plot_variogram(self, ax: Any = None) -> "Figure":
        """The empirical variogram of the residuals on the model's scale, with the model and its 95% band.

        Parameters
        ----------
        ax : Axes, or a list of them
            Draw the main panel there, and further panels on any further axes.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.plot_variogram().savefig("variogram.png")
        """
        from geokrige_gis.plots.variograms import plot_fitted_variogram

        self._require_amounts("A variogram")
        with Workers() as workers:
            return plot_fitted_variogram(self._solution, workers, ax)

    def plot_covariates(self, ax: Any = None) -> "Figure":
        """The effects of the most important covariates, each with its 95% band, over the samples.

        Parameters
        ----------
        ax : Axes, or a list of them
            Draw the main panel there, and further panels on any further axes.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential + covariates", covariate="clay")
        >>> fit.plot_covariates().savefig("effects.png")
        """
        from geokrige_gis.plots.effects import plot_effects

        self._require_amounts("A covariate's curve")
        if not (found := covariate_facts(self._solution)):
            raise InputError('Only flexible covariates have curves. Fit with covariate_effect="flexible".')
        return plot_effects(self._solution, found["covariate_effects"]["covariates"], ax)

    def plot_posterior(self, ax: Any = None) -> "Figure":
        """The posterior of each covariance parameter, after `method="bayes"`.

        Parameters
        ----------
        ax : Axes, or a list of them
            Draw the main panel there, and further panels on any further axes.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", method="bayes", anisotropy="off",
        ...              prior={"scale": [50, 100, 200]})
        >>> fit.plot_posterior().savefig("posterior.png")
        """
        from geokrige_gis.plots.posterior import plot_posterior

        if self._solution.posterior is None:
            raise InputError('Only a Bayesian fit has a posterior. Fit with method="bayes".')
        return plot_posterior(self._solution.posterior, ax)

    def save(self, path: OutputPath, *, overwrite: bool = False) -> None:
        """Write the model as JSON, for use as `model`. The samples are not stored.

        Parameters
        ----------
        path : path
            Ends in .json.
        overwrite : bool
            Replace an existing file. An input is never replaced.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> fit = gk.fit("sample_layers/soil.gpkg", value="ph", model="exponential", anisotropy="off")
        >>> fit.save("model.json")
        >>> gk.fit("sample_layers/soil.gpkg", value="ph", model="model.json").formula == fit.formula
        True
        """
        with (
            Outputs(self._inputs(), overwrite=overwrite) as outputs,
            outputs.claiming(path, (".json",), "A model") as staged,
        ):
            staged.write_text(self._document(), encoding="utf-8")

    def _document(self) -> str:
        problem = self._solution.problem
        stored = StoredModel(
            formula=self.formula,
            trend=problem.specification.trend,
            mean=None if problem.specification.mean is None else float(problem.specification.mean),
            transform=transform_name(problem.power),
            covariates=tuple(name for name, _ in problem.specification.covariates),
            factors=tuple(name for name, _ in problem.specification.factors),
            random_effects=tuple(problem.specification.random_effects),
            family=problem.family,
            size_column=problem.specification.size_column,
            units=self._survey.units,
            value_units=self._survey.value_unit,
            depth_units=self._survey.depth_unit,
            varying_coefficients=problem.specification.varying_coefficients,
            secondaries=tuple(secondary.name for secondary in problem.specification.secondaries),
            secondary_transforms=tuple(transform_name(secondary.power) for secondary in problem.secondaries),
            secondary_trends=tuple(secondary.specification.trend for secondary in problem.secondaries),
            approximation=problem.specification.approximation,
            **problem.specification.barriers.to_store(self._survey),
        )
        return model_document(stored, __version__, self.to_dict())
