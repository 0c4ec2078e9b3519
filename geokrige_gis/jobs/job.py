"""What every job does first and last: check its options, claim its outputs, gather its warnings, commit."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import geopandas as gpd

from geokrige_gis.fitted.model import FittedModel
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.fitting.steps import fit_problem
from geokrige_gis.io.covariates import named_sources
from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.sources import Source, means_samples
from geokrige_gis.io.staging import PAGE_SUFFIXES, TABLE_SUFFIXES, Outputs
from geokrige_gis.io.vectors.vector_writers import write_layer
from geokrige_gis.options import flag, several, with_role
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.places import Points, Polygons, place_points, place_polygons
from geokrige_gis.problem.building import build_problem
from geokrige_gis.problem.problem import Problem
from geokrige_gis.results.base import Result
from geokrige_gis.results.sections.covariates import covariate_gain
from geokrige_gis.runtime.errors import InputError, collect_warnings, listing, silenced
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.model_options import specify
from geokrige_gis.survey.samples import Samples, as_survey
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.values import Values, read_values
from geokrige_gis.validation.grouping import groups_of

_Result = TypeVar("_Result", bound=Result)


@dataclass(frozen=True, eq=False)
class Job:
    command: str
    source: Source
    options: Any
    """Only those that are set, of the class that the command declares."""
    outputs: Outputs
    workers: Workers
    warnings: list[str]

    def claim(self, option: str, suffixes: Sequence[str], what: str) -> Path | None:
        return self.outputs.claim(self.options[option], suffixes, what) if option in self.options else None

    def require_output(self, suffixes: Sequence[str], what: str) -> Path:
        if (path := self.claim("output", suffixes, what)) is None:
            raise InputError(f"Name the output with -o, such as -o result{suffixes[0]}.")
        return path

    def claim_report(self) -> Path | None:
        return self.claim("report", PAGE_SUFFIXES, "A report")

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """An option that would do nothing is an error, never ignored."""
        if unused := [flag(name) for name in names if name in self.options]:
            pronoun = "it" if len(unused) == 1 else "them"
            raise InputError(f"{listing(unused)} cannot be used {reason}. Leave {pronoun} out.")

    def refuse_axis(self, samples: Survey) -> None:
        if axis := samples.axis:
            raise InputError(f"{self.command} cannot use --{axis.name}. Keep one {axis.name} with --where instead.")

    def samples(self) -> Survey:
        self.workers.begin("Reading the samples")
        samples = as_survey(self.source, self.options)
        if samples.classes and self.command != "fit":
            raise InputError(f"{self.command} cannot use --family categorical. krige and validate can.")
        return self._heeded(samples)

    def _heeded(self, samples: Survey) -> Survey:
        self.warnings.extend(warning for warning in samples.warnings if warning not in self.warnings)
        return samples

    def problem(self) -> Problem:
        return self._posed(self.samples())

    def _posed(self, samples: Survey) -> Problem:
        problem = build_problem(samples, specify(samples, self.options))
        if "group_by" in self.options:
            # A wrong column must not wait for the fit and the map.
            with silenced():
                groups_of(problem, self.options)
        return problem

    def problem_to_predict(self) -> tuple[Problem, BandRequest]:
        """What can be checked without the samples is checked before they are read."""
        BandRequest.of(self.options)
        return self._to_predict(self.samples())

    def problems_to_predict(self) -> Values[Problem]:
        """Of every value."""
        BandRequest.of(self.options)
        self.workers.begin("Reading the samples")
        return read_values(self.source, self.options).each(lambda own: self._to_predict(self._heeded(own))[0])

    def _to_predict(self, samples: Survey) -> tuple[Problem, BandRequest]:
        problem = self._posed(samples)
        request = BandRequest.of(self.options, problem)
        request.neighbourhood.require_feasible(problem.stack)
        return problem, request

    def places(self, problem: Problem) -> Points | Polygons | None:
        if "at" in self.options:
            return place_points(self.options["at"], problem.samples, strict=True)
        return (
            place_polygons(self.options["blocks"], problem.samples, strict=True) if "blocks" in self.options else None
        )

    def fit(self, problem: Problem) -> FittedModel:
        return FittedModel._of(_solved(problem, self.workers), self.warnings)

    def fit_all(self, problems: Values[Problem]) -> Values[Solution]:
        return problems.side_by_side(_solved, "Fitting the models", self.workers)

    def write_layer(self, frame: gpd.GeoDataFrame, path: Path) -> None:
        with self.outputs.writing(path) as staged:
            write_layer(frame, staged, path, horizontal(self.options.get("output_crs"), "--output-crs"))

    def write_report(self, page: Path, solutions: Values[Solution], **parts: Any) -> None:
        from geokrige_gis.reports.page import Report

        Report(solutions, self.command, self.options, self.warnings).write(self.outputs, page, self.workers, **parts)

    def finished(self, result: _Result) -> _Result:
        self.workers.check()
        return replace(result, outputs=tuple(self.outputs.paths), warnings=tuple(self.warnings))


def _solved(problem: Problem, workers: Workers) -> Solution:
    solution = fit_problem(problem, workers)
    # The summary will want it, and here it can be cancelled.
    covariate_gain(solution, workers)
    return solution


@contextmanager
def running(command: str, source: Source, options: Mapping[str, Any], *others: Source) -> Iterator[Job]:
    """Outputs appear only if the block ends without an error."""
    with (
        collect_warnings() as warnings,
        Outputs([*inputs_of(source, options), *others], overwrite=bool(options.get("overwrite"))) as outputs,
        Workers.of(options) as workers,
    ):
        job = Job(command, source, options, outputs, workers, warnings)
        horizontal(options.get("output_crs"), "--output-crs")
        if Path(str(options.get("contours") or options.get("output", ""))).suffix.lower() not in TABLE_SUFFIXES:
            job.refuse(["output_crs"], "without an output of points or polygons; a map takes the CRS of its --template")
        yield job


def inputs_of(source: Source, options: Mapping[str, Any]) -> list[Source]:
    """Everything that may name an input file."""
    named = [file for name in with_role("named layers") for _, file in named_sources(options.get(name))]
    roles = [name for name in with_role("layer") if not (name == "mask" and means_samples(options.get(name)))]
    layers: list[Any] = [*(options.get(name) for name in roles), *several(options.get("model"))]
    return [source._survey.layer.path if isinstance(source, Samples) else source, *layers, *named]
