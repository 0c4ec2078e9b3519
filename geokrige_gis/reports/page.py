"""The report: one HTML file with its pictures inside."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from geokrige_gis._version import __version__
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.envelope import envelopes
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import Outputs
from geokrige_gis.io.wording import figure
from geokrige_gis.plots.axis import plot_stations
from geokrige_gis.plots.effects import plot_effects
from geokrige_gis.plots.figures import embedded
from geokrige_gis.plots.flags import plot_flags
from geokrige_gis.plots.maps import View, plot_maps
from geokrige_gis.plots.posterior import plot_posterior
from geokrige_gis.plots.profiles import plot_profiles
from geokrige_gis.plots.surfaces import plot_surfaces
from geokrige_gis.plots.variograms import plot_fitted_variogram, plot_values_and_variogram
from geokrige_gis.predict.axis.predictions import predictions_of
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.places import place_grid
from geokrige_gis.predict.preview import Preview
from geokrige_gis.predict.provenance import command_line
from geokrige_gis.predict.wanted_spans import few_spans
from geokrige_gis.reports.overview import overview, variogram_notes
from geokrige_gis.results.profile import Profile
from geokrige_gis.results.sections.covariates import covariate_facts
from geokrige_gis.results.summary import summary_rows, summary_tables
from geokrige_gis.results.validation import Validation, cross_validate
from geokrige_gis.runtime.errors import collect_warnings
from geokrige_gis.runtime.workers import Workers

_MOST_TABLE_ROWS = 50


def render(template: str, **values: Any) -> str:
    loader = jinja2.PackageLoader("geokrige_gis.reports")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template(template).render(version=__version__, **values)


def write_report(
    outputs: Outputs,
    page: Path,
    solution: Solution,
    warnings: Sequence[str],
    workers: Workers,
    *,
    command: str,
    options: Mapping[str, Any],
    view: View | None = None,
    grid: Source = None,
    validation: Validation | None = None,
    profiles: Sequence[Profile] = (),
) -> None:
    """With no `view` of a result, the maps are predicted here, on `grid` or on the surveyed ground."""
    samples = solution.problem.samples
    with collect_warnings() as later:
        validation = validation or cross_validate(solution, {}, workers)
        view = _default_view(solution, grid, workers) if view is None else view
    workers.begin("Writing the report")
    has_axis = solution.problem.data.has_axis
    checks = [] if has_axis else envelopes(solution.unexplained, solution.model_of_samples, workers)
    stations = plot_stations(solution, workers) if has_axis else None
    effects = covariate_facts(solution).get("covariate_effects")
    text = render(
        "report.html",
        value=samples.value,
        source=samples.layer.name,
        verdict=validation._verdict,
        overview=overview(solution, validation),
        warnings=list(dict.fromkeys([*warnings, *later])),
        maps=None if view is None else embedded(plot_maps(view, solution.problem)),
        results=_result_table(view),
        variogram=embedded(
            plot_fitted_variogram(solution, workers) if has_axis else plot_values_and_variogram(solution, checks)
        ),
        variogram_notes=variogram_notes(solution, checks),
        axis=next(reversed(samples.axes), None),
        stations=stations and embedded(stations),
        transformed=not solution.problem.transform.is_linear,
        cross_variograms=embedded(plot_fitted_variogram(solution, workers))
        if solution.problem.secondaries and not has_axis
        else None,
        surfaces=embedded(plot_surfaces(solution.field.covariance, solution.problem.data))
        if solution.varying_freedom
        else None,
        effects=effects and embedded(plot_effects(solution, effects["covariates"])),
        model=summary_rows(solution) + [profile._row() for profile in profiles],
        tables=summary_tables(solution),
        profiles=embedded(plot_profiles(profiles)) if profiles else None,
        posterior=embedded(plot_posterior(solution.posterior)) if solution.posterior else None,
        scores=validation._rows(),
        validation=embedded(validation.plot()),
        used=len(samples),
        dropped=samples.dropped,
        flags=embedded(plot_flags(samples.cleaning)) if samples.cleaning and samples.dropped else None,
        command=command_line(command, solution, options),
    )
    with outputs.writing(page) as staged:
        staged.write_text(text, encoding="utf-8")


def _default_view(solution: Solution, grid: Source, workers: Workers) -> Preview | None:
    if (
        any(source.raster is None for source in solution.problem.covariates)
        and not solution.problem.varying_coefficients
    ):
        return None
    placed = place_grid(solution.problem, {"mask": "samples"} if grid is None else {"template": grid})
    problem = solution.problem
    request = BandRequest.of(
        few_spans(problem.samples), problem if problem.varying_coefficients or problem.data.has_axis else None
    )
    preview = Preview(placed.grid, request.names, request.stack)
    for _ in preview.watching(predictions_of(solution, request, workers).tiles(placed, "point")):
        pass
    return preview


def _result_table(view: View | None) -> tuple[list[str], list[list[str]], int] | None:
    """The first rows of a table of results, each labelled by its first text column."""
    if view is None or isinstance(view, Preview):
        return None
    results = list(view.attrs["result_columns"].values())
    own = view.drop(columns=[*results, view.geometry.name]).head(_MOST_TABLE_ROWS)
    label = next((name for name, column in own.items() if column.dtype.kind == "O"), None)
    labels = range(1, len(own) + 1) if label is None else own[label].fillna("")
    if spans := view.attrs.get("span_labels"):
        labels = [f"{name}, {spans[row // view.attrs['places']]}" for row, name in enumerate(labels)]
    rows = [[str(name), *map(figure, row)] for name, row in zip(labels, view[results].to_numpy(float), strict=False)]
    return [str(label or "row"), *results], rows, len(view)
