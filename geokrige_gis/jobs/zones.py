"""Management zones and prescriptions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from pyproj import CRS

from geokrige_gis.fitted.model import FittedModel
from geokrige_gis.io.crs import horizontal
from geokrige_gis.io.rasters.map_reader import open_maps
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import PICTURE_SUFFIXES, TABLE_SUFFIXES
from geokrige_gis.jobs.job import Job, running
from geokrige_gis.options import JointModelOptions, NeighbourOptions, ReadOptions, ZonesOptions, given
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.places import require_raster_covariates
from geokrige_gis.results.zones import Zones
from geokrige_gis.runtime.errors import InputError, warn
from geokrige_gis.signatures import takes_options
from geokrige_gis.validation.verdict import Verdict, verdict_of
from geokrige_gis.zoning.cutting import Cut, cut
from geokrige_gis.zoning.differences import evidence_of
from geokrige_gis.zoning.ground import ground_of
from geokrige_gis.zoning.prescriptions import SUFFIXES, require_writable, write_prescription
from geokrige_gis.zoning.rules import Rules

_SURVEY_OPTIONS = sorted(
    {*ReadOptions.__annotations__, *JointModelOptions.__annotations__, *NeighbourOptions.__annotations__}
    - {"seed", "crs", "working_crs"}
)


@takes_options
def zones(maps: Source | Sequence[Source], **options: Unpack[ZonesOptions]) -> Zones:
    """Cut one or several maps into a few zones, as polygons that tile the field.

    With `samples` and their `value`, each zone gets its kriged mean and standard error, and neighbours are compared.

    Parameters
    ----------
    maps : path, Dataset or a list of them
        Rasters, on any grids and in any CRSs. The first orders the zones, and gives them its CRS.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> found = gk.zones("sample_layers/elevation.tif", count=3, boundary="sample_layers/fields.gpkg")
    >>> found.polygons["zone"].tolist()
    [1, 2, 3]
    """
    sources = list(maps) if isinstance(maps, list | tuple) else [maps]
    with running("zones", options.get("samples"), options, *sources) as job:
        path = job.claim("output", TABLE_SUFFIXES, "Zones")
        picture = job.claim("plot", PICTURE_SUFFIXES, "A plot")
        rules = Rules.of(job.options)
        prescription = _claim_prescription(job, rules)
        if "samples" in job.options:
            problem, request = job.problem_to_predict()
            job.refuse_axis(problem.samples)
            require_raster_covariates(problem)
            drawn, verdict = _cut(job, sources, rules, problem.samples.space.own)
            evidence = evidence_of(drawn, job.fit(problem)._solution, request, job.workers)
            verdict = verdict or verdict_of(evidence.solution, job.workers)
        else:
            job.refuse(_SURVEY_OPTIONS, "without --samples, the survey that it would describe")
            drawn, verdict = _cut(job, sources, rules, horizontal(job.options.get("crs"), "--crs"))
            evidence = None
        found = Zones(_cut=drawn, _rules=rules, _evidence=evidence, _verdict=verdict)
        if path:
            job.write_layer(found.polygons, path)
        _write_prescription(found, prescription, job)
        if picture:
            _draw(found, picture, job)
        return job.finished(found)


def zones_under(fit: FittedModel, sources: list[Source], options: Mapping[str, Any]) -> Zones:
    """For a batch, whose job has fitted the samples already."""
    options = given(options, ZonesOptions)
    solution, *others = fit._solutions.members
    samples = solution.problem.samples
    with running("zones", samples.layer.path, options, *sources) as job:
        path = job.require_output(TABLE_SUFFIXES, "Zones")
        rules = Rules.of(options)
        prescription = _claim_prescription(job, rules)
        drawn, verdict = _cut(job, sources, rules, samples.space.own)
        # A zone has no one mean in time or depth, or of classes or several values.
        evidence = (
            None
            if samples.axis or samples.classes or others
            else evidence_of(drawn, solution, BandRequest.of(options, solution.problem), job.workers)
        )
        found = Zones(_cut=drawn, _rules=rules, _evidence=evidence, _verdict=verdict)
        job.write_layer(found.polygons, path)
        _write_prescription(found, prescription, job)
        return job.finished(found)


def _claim_prescription(job: Job, rules: Rules) -> Path | None:
    if path := job.claim("prescription", SUFFIXES, "A prescription"):
        require_writable(path, rules)
    return path


def _write_prescription(found: Zones, path: Path | None, job: Job) -> None:
    if path:
        with job.outputs.writing(path) as staged:
            write_prescription(found._cut, found._rules, staged, path)


def _cut(job: Job, sources: list[Source], rules: Rules, crs: CRS | None) -> tuple[Cut, Verdict | None]:
    """With the worst verdict that the maps carry. `crs` is that of the maps that have none."""
    job.workers.begin("Reading the maps")
    maps = open_maps(sources)
    if rules.limits and len(maps) > 1:
        raise InputError(f"--limits are values of one map, but there are {len(maps)}. Give one, or use --count.")
    if "crs" in job.options and "samples" not in job.options and all(source.crs for source in maps):
        raise InputError("--crs is for samples, or for a map that has no CRS, but every map has one. Leave it out.")
    ground = ground_of(maps, job.options.get("boundary"), rules, crs, job.options.get("working_crs"), job.workers)
    carried = {source.name: found for source in maps if (found := Verdict.in_tags(source.tags))}
    findings = [
        (verdict.level, f"Of {name}: {reason}" if len(maps) > 1 else reason)
        for name, verdict in carried.items()
        for reason in verdict.reasons
    ]
    for name in (name for name, verdict in carried.items() if verdict.level == "none"):
        warn(f"The verdict on the map {name} is none, so zones cut from it may follow nothing but noise.")
    return cut(ground, rules, job.workers), Verdict.of_findings(findings) if findings else None


def _draw(found: Zones, picture: Path, job: Job) -> None:
    from geokrige_gis.plots.figures import save

    with job.outputs.writing(picture) as staged:
        save(found.plot(), staged)
