"""Sampling plans."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Unpack

import geopandas as gpd
import numpy as np
import shapely

from geokrige_gis.inference.sampling_plans import best_sites, error_covariance
from geokrige_gis.io.covariates import CovariateSource, from_rasters, named_sources, with_every_band
from geokrige_gis.io.crs import Space, choose_space, crs_code, horizontal, reproject
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import TABLE_SUFFIXES
from geokrige_gis.io.vectors.layer_reader import read_layer
from geokrige_gis.io.vectors.layers import Layer, LayerOptions
from geokrige_gis.io.vectors.polygons import lattice_nodes, polygons_of, reproject_polygons
from geokrige_gis.io.wording import distance, figure, labelled
from geokrige_gis.jobs.job import Job, running
from geokrige_gis.jobs.sampling_patterns import close_points, infill_points, lattice_points, random_points
from geokrige_gis.jobs.strata import CANDIDATES, stratified
from geokrige_gis.kriging.neighbourhoods.choice import automatic_predictor
from geokrige_gis.kriging.neighbourhoods.windows import WindowedSurvey
from geokrige_gis.options import DesignOptions, JointModelOptions, ReadOptions, setting
from geokrige_gis.predict.design_matrix import usable_targets
from geokrige_gis.predict.places import place_polygons, require_raster_covariates
from geokrige_gis.response.trend import MOST_SHRUNK
from geokrige_gis.results.base import Result
from geokrige_gis.results.summary import facts
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.signatures import takes_options
from geokrige_gis.specification.request import checked_seed

MOST_SITES = 100_000
MOST_OPTIMAL_SITES = 500
_CANDIDATES = 2000
"""Places to choose from; their error covariance is a dense matrix."""
_LEAST_NOISE = 1e-4
"""Of the mean variance. With no nugget, it keeps the choice of near neighbours stable."""
_APART = 3.0
"""In standard deviations: how far apart two categories lie, so that few strata hold both."""
_SURVEY_OPTIONS = sorted(
    {*ReadOptions.__annotations__, *JointModelOptions.__annotations__} - {"seed", "crs", "working_crs"}
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SamplingPlan(Result):
    """The outcome of `design`.

    Attributes
    ----------
    points : GeoDataFrame
        `site` and `role`, in the boundary's CRS. An optimal plan is ranked, with the `mean_variance` left after
        each. A stratified one has each site's `stratum`, and its `weight`: the share of the area that it stands for.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> gk.design("sample_layers/fields.gpkg", count=20).points["role"].value_counts().to_dict()
    {'lattice': 16, 'close pair': 4}
    """

    points: gpd.GeoDataFrame
    _details: dict[str, Any]
    _rows: list[tuple[str, str]]

    def _facts(self) -> dict[str, Any]:
        return self._details

    def _text(self) -> str:
        return labelled(self._rows)


@takes_options
def design(boundary: Source, **options: Unpack[DesignOptions]) -> SamplingPlan:
    """Plan `count` sampling sites inside polygons.

    With earlier `samples` and their `value`, the sites are those that most lower the mean kriging variance under the
    fitted or given model.

    Parameters
    ----------
    boundary : path or polygons
        The area to sample.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> len(gk.design("sample_layers/fields.gpkg", count=30, layout="lattice").points)
    30
    """
    with running("design", options.get("samples"), options, boundary) as job:
        path = job.claim("output", TABLE_SUFFIXES, "A sampling plan")
        count = job.options.get("count")
        most = MOST_OPTIMAL_SITES if "samples" in job.options else MOST_SITES
        if not isinstance(count, Integral) or not 1 <= int(count) <= most:
            raise InputError(f"Give the number of sites with --count, a whole number from 1 to {most:,}.")
        plan = (_optimal if "samples" in job.options else _geometric)(job, boundary, int(count))
        if path:
            job.write_layer(plan.points, path)
        return job.finished(plan)


def _geometric(job: Job, boundary: Source, count: int) -> SamplingPlan:
    layout = setting(job.options, "layout")
    unused = [name for name in _SURVEY_OPTIONS if layout != "stratified" or name not in ("covariate", "factor")]
    job.refuse(unused, "without --samples, the survey that it would describe")
    extra = job.options.get("extra", round(count / 5) if layout in ("close-pairs", "infill") else 0)
    if not isinstance(extra, Integral) or not 0 <= int(extra) < count:
        raise InputError(f"--extra is how many of the {count} sites lie off the lattice: from 0 to {count - 1}.")

    job.workers.begin("Planning")
    layer = read_layer(boundary, LayerOptions(), kind="Polygon")
    shapes = polygons_of(layer, "The boundary")
    own = horizontal(job.options["crs"], "--crs") if "crs" in job.options else layer.crs
    space = choose_space(shapely.get_coordinates(shapes), own, job.options.get("working_crs"))
    area = shapely.union_all(reproject_polygons(shapes, own, space.working, layer.name))
    shapely.prepare(area)
    generator = np.random.default_rng(checked_seed(job.options.get("seed")))
    spacing = None
    details = {"layout": layout, "count": count}
    strata: dict[str, Any] = {}
    if layout == "stratified":
        if count < 2:
            raise InputError("A stratum needs two sites, so that its variance is known. Give a --count of 2 or more.")
        candidates = random_points(area, max(CANDIDATES, 10 * count), generator)
        sites, numbers, weights = stratified(_features(job, candidates, layer, space), count, generator)
        parts = {"stratified": candidates[sites]}
        strata = {"stratum": numbers + 1, "weight": weights}
        details["strata"] = int(numbers.max()) + 1
    elif layout == "random":
        parts = {"random": random_points(area, count, generator)}
    else:
        lattice, spacing = lattice_points(area, count - int(extra), generator)
        parts = {"lattice": lattice}
        radius = job.options.get("pair_distance", spacing / 4)
        if not isinstance(radius, Real) or not 1e-6 * spacing < float(radius) < np.inf:
            raise InputError(f"--pair-distance must be a distance above zero, not {radius!r}.")
        if extra and layout == "infill":
            parts["infill"] = infill_points(area, lattice, int(extra), spacing, generator)
        elif extra:
            parts["close pair"] = close_points(area, lattice, int(extra), float(radius), generator)

    roles = np.repeat(list(parts), [len(part) for part in parts.values()])
    points = shapely.points(reproject(np.vstack(list(parts.values())), space.working, own))
    rows = [("Sites", ", ".join(f"{len(part):,} {role}" for role, part in parts.items()))]
    rows += [("Spacing", distance(spacing, space.units))] if spacing else []
    rows += [("Strata", f"{details['strata']:,}; the area's mean is the sum of weight × value")] if strata else []
    details["spacing"] = spacing
    return _plan(
        points,
        own,
        {"role": roles, **strata},
        {"crs": crs_code(space.working), "units": space.units, "design": details},
        rows,
    )


def _features(job: Job, points: Floats, layer: Layer, space: Space) -> Floats:
    """The places; or the rasters' values there, standardised, with the ground that lacks one kept apart."""
    sources = [
        CovariateSource.open(name, source, option == "factor", layer, space)
        for option in ("covariate", "factor")
        for name, source in with_every_band(named_sources(job.options.get(option)))
    ]
    if not sources:
        return points - points.mean(axis=0)
    if len(sources) > MOST_SHRUNK or not all(source.raster for source in sources):
        raise InputError(f"Strata are made of rasters, at most {MOST_SHRUNK}. Give each as NAME=FILE.tif.")
    read = from_rasters(sources, points, space)
    columns = [_APART * np.isnan([*read.values()]).any(axis=0)]
    for source in sources:
        values = read[source.name]
        if np.isnan(values).all():
            raise InputError(f"'{source.name}' has no data in the boundary. Check that it covers it, and its CRS.")
        if source.categorical:
            levels = source.described(source.at_samples(layer, read)).levels or ()
            columns += [_APART * (values == float(level)) for level in levels]
        else:
            columns.append(np.nan_to_num((values - np.nanmean(values)) / (np.nanstd(values) or 1.0)))
    return np.column_stack(columns)


def _plan(points: Any, crs: Any, columns: dict[str, Any], details: dict[str, Any], rows: list[Any]) -> SamplingPlan:
    frame = gpd.GeoDataFrame({"site": np.arange(1, len(points) + 1), **columns}, geometry=points, crs=crs)
    return SamplingPlan(points=frame, _details=details, _rows=rows)


def _optimal(job: Job, boundary: Source, count: int) -> SamplingPlan:
    problem = job.problem()
    job.refuse_axis(problem.samples)
    if problem.counts or problem.specification.method == "bayes":
        raise InputError(
            "Sites are chosen under one Gaussian model, so --family and --method bayes cannot be used here."
        )
    require_raster_covariates(problem)
    polygons = place_polygons(boundary, problem.samples, strict=True)
    area = shapely.union_all(polygons.shapes)
    solution = job.fit(problem)._solution
    field = solution.field

    job.workers.begin("Preparing to predict")
    places, fills, _ = lattice_nodes(area, _CANDIDATES)
    nodes, kept = usable_targets(solution.problem, places, {})
    allowed = shapely.contains_xy(area, *nodes.points.T)
    if allowed.sum() < count:
        raise InputError(
            f"Only {allowed.sum()} candidate places lie in the boundary and have every covariate. Ask for fewer."
        )
    predictor = automatic_predictor(field.covariance, field.data, field.coefficients, job.workers)
    assert not isinstance(predictor, WindowedSurvey)
    errors = error_covariance(predictor.systems_near, nodes, job.workers)
    nuggets = np.full(len(nodes), solution.model.nugget) * field.covariance.varying.factor("nugget", nodes)
    noise = np.maximum(nuggets, _LEAST_NOISE * float(errors.diagonal().mean()))
    sites, variances = best_sites(errors, fills[kept] / fills[kept].sum(), allowed, noise, count, job.workers)

    crs = polygons.layer.crs
    points = shapely.points(reproject(nodes.points[sites], problem.samples.crs, crs))
    before = variances[0]
    after = variances[-1]
    details = {"layout": "optimal", "count": count, "mean_variance_before": before, "mean_variance_after": after}
    change = f"from {figure(before)} to {figure(after)} (−{1 - after / before:.0%}), nugget aside, on the model's scale"
    rows = [("Formula", solution.formula), ("Sites", f"{count:,}, best first"), ("Mean variance", change)]
    return _plan(
        points, crs, {"role": "optimal", "mean_variance": variances[1:]}, {**facts(solution), "design": details}, rows
    )
