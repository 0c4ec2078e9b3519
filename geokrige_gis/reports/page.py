"""The report: one HTML file with its pictures inside."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import jinja2
from matplotlib.figure import Figure

from geokrige_gis._version import __version__
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.inference.variogram.envelope import envelopes
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import Outputs
from geokrige_gis.io.wording import figure
from geokrige_gis.options import WHOLE_GROUND
from geokrige_gis.plots.axis import plot_stations
from geokrige_gis.plots.effects import plot_effects
from geokrige_gis.plots.figures import embedded
from geokrige_gis.plots.flags import plot_flags
from geokrige_gis.plots.maps import plot_bands
from geokrige_gis.plots.posterior import plot_posterior
from geokrige_gis.plots.printed.pages import figure_of, map_pages
from geokrige_gis.plots.printed.table_page import columns_of
from geokrige_gis.plots.profiles import plot_profiles
from geokrige_gis.plots.surfaces import plot_surfaces
from geokrige_gis.plots.variograms import plot_fitted_variogram, plot_values_and_variogram
from geokrige_gis.predict.mapped import Mapped
from geokrige_gis.predict.mapper import Mapper
from geokrige_gis.predict.printout import Printout, names_of, total_rows
from geokrige_gis.predict.provenance import command_line
from geokrige_gis.predict.views import View
from geokrige_gis.predict.wanted_spans import few_spans
from geokrige_gis.reports.overview import overview, variogram_notes
from geokrige_gis.results.profile import Profile
from geokrige_gis.results.sections.covariates import covariate_facts
from geokrige_gis.results.several import AnyValidation, table_of_values, validations_of, verdicts_of
from geokrige_gis.results.summary import summary_rows, summary_tables
from geokrige_gis.results.validation import Validation
from geokrige_gis.runtime.errors import collect_warnings, listing
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.values import Values
from geokrige_gis.validation.verdict import Verdict

_MOST_TABLE_ROWS = 50
_Table = tuple[list[str], list[list[str]], int]
"""Its header, its first rows, and how many it has."""


def render(template: str, **values: Any) -> str:
    loader = jinja2.PackageLoader("geokrige_gis.reports")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template(template).render(version=__version__, **values)


@dataclass(frozen=True, eq=False)
class Report:
    solutions: Values[Solution]
    command: str
    options: Mapping[str, Any]
    warnings: Sequence[str]

    def write(
        self,
        outputs: Outputs,
        page: Path,
        workers: Workers,
        *,
        printout: Printout | None = None,
        grid: Source = None,
        validations: Values[AnyValidation] | None = None,
        profiles: Sequence[Profile] = (),
        simulated: "Simulated | None" = None,
    ) -> None:
        """With no `printout` of a result, the maps are predicted here, on `grid` or on the surveyed ground."""
        solutions = self.solutions
        lead = solutions.members[0]
        with collect_warnings() as later:
            validations = validations or validations_of(solutions, {}, workers)
            validations.require_all_of(solutions)
            verdicts = verdicts_of(validations)
            printout = printout or _default_printout(solutions, verdicts, grid, workers)
        workers.begin("Writing the report")
        further = printout.further if printout else []
        totals = simulated.totals if simulated else printout.totals if printout else []
        text = render(
            "report.html",
            title=self.options.get("title") or f"Kriging report: {listing(solutions.items, 6)}",
            source=lead.problem.samples.layer.name,
            verdict=None if solutions.are_several else verdicts.members[0],
            values=table_of_values(solutions, verdicts, validations.members) if solutions.are_several else None,
            pages=[(own.subject, embedded(figure_of([own]))) for own in map_pages(printout)] if printout else [],
            results=simulated.rows() if simulated else printout and _result_table(printout),
            totals=total_rows(totals),
            draws=simulated and simulated.picture(lead.problem.samples),
            warnings=list(dict.fromkeys([*self.warnings, *later])),
            further=printout and further and embedded(plot_bands(printout.view, further, lead.problem.samples)),
            sections=[_section(own, profiles, workers) for own in validations.members],
            command=command_line(self.command, lead, self.options),
        )
        with outputs.writing(page) as staged:
            staged.write_text(text, encoding="utf-8")


@dataclass(frozen=True, eq=False)
class Simulated:
    """A table of polygons or points, or a view of the first realisations."""

    table: gpd.GeoDataFrame | None = None
    view: View | None = None

    @property
    def totals(self) -> list[dict[str, Any]]:
        return [] if self.table is None else list(self.table.attrs.get("totals", []))

    def rows(self) -> _Table | None:
        if self.table is None:
            return None
        results = self.table.attrs["result_columns"]
        wanted = [name for name in results if re.match(r"(mean|maximum|tonnes|simulation_[1-5])$|(area|volume)_", name)]
        return _rows_of(self.table, [results[name] for name in wanted if not name.endswith("_std_error")])

    def picture(self, samples: Survey) -> str | None:
        return embedded(plot_bands(self.view, list(self.view.layers), samples)) if self.view else None


def _section(validation: AnyValidation, profiles: Sequence[Profile], workers: Workers) -> dict[str, Any]:
    """The statistics of one value."""
    solution = validation._solution
    samples = solution.problem.samples
    return {
        "value": samples.title,
        "verdict": validation._verdict,
        "model": summary_rows(solution) + [profile._row() for profile in profiles],
        "tables": summary_tables(solution),
        "profiles": embedded(plot_profiles(profiles)) if profiles else None,
        "scores": validation._rows(),
        "validation": embedded(validation.plot()),
        "used": len(samples),
        "dropped": samples.dropped,
        "flags": embedded(plot_flags(samples.cleaning)) if samples.cleaning and samples.dropped else None,
        "amounts": _of_amounts(solution, validation, workers) if isinstance(validation, Validation) else None,
    }


def _of_amounts(solution: Solution, validation: Validation, workers: Workers) -> dict[str, Any]:
    problem = solution.problem
    has_axis = problem.data.has_axis
    checks = [] if has_axis else envelopes(solution.unexplained, solution.model_of_samples, workers)
    effects = covariate_facts(solution).get("covariate_effects")
    figures = {
        "variogram": plot_fitted_variogram(solution, workers)
        if has_axis
        else plot_values_and_variogram(solution, checks),
        "stations": has_axis and plot_stations(solution, workers),
        "cross_variograms": problem.secondaries and not has_axis and plot_fitted_variogram(solution, workers),
        "surfaces": solution.varying_freedom and plot_surfaces(solution.field.covariance, problem.data),
        "effects": effects and plot_effects(solution, effects["covariates"]),
        "posterior": solution.posterior and plot_posterior(solution.posterior),
    }
    return {name: embedded(own) if isinstance(own, Figure) else None for name, own in figures.items()} | {
        "overview": overview(solution, validation),
        "variogram_notes": variogram_notes(solution, checks),
        "axis": next(reversed(problem.samples.axes), None),
        "transformed": not problem.transform.is_linear,
    }


def _default_printout(
    solutions: Values[Solution], verdicts: Values[Verdict], grid: Source, workers: Workers
) -> Printout | None:
    problems = solutions.each(lambda solution: solution.problem)
    first = problems.members[0]
    if any(source.raster is None for source in first.covariates) and not first.varying_coefficients:
        return None
    mapped = Mapped.of(problems, few_spans(first.samples))
    placed = mapped.grid({"mask": WHOLE_GROUND} if grid is None else {"template": grid})
    view = View.awaiting(placed.grid, mapped.variables, mapped.stack, mapped.shown(with_further=True))
    deque(view.watching(Mapper(mapped, solutions.members, workers).tiles(placed, "point")), 0)
    return Printout(mapped, view, [verdict.for_a_client for verdict in verdicts.members])


def _result_table(printout: Printout) -> _Table | None:
    if printout.means:
        headings, columns = zip(*columns_of(printout), strict=True)
        return list(headings), [list(row) for row in zip(*columns, strict=True)], len(printout.names)
    table = printout.view.table
    return None if table is None else _rows_of(table, list(table.attrs["result_columns"].values()))


def _rows_of(table: gpd.GeoDataFrame, columns: list[str]) -> _Table:
    first = table.head(_MOST_TABLE_ROWS)
    names = names_of(first) or map(str, range(1, len(first) + 1))
    cells = (
        [cell if isinstance(cell, str) else figure(cell) for cell in row] for row in first[columns].to_numpy(object)
    )
    rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
    headings = (re.sub(r"_quantile_([\d.]+)$", lambda found: f", {100 * float(found[1]):g}%", name) for name in columns)
    return ["", *(name.replace("_", " ") for name in headings)], rows, len(table)
