"""The trend's design matrix at targets, with covariates from their columns or from rasters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.io.covariates import from_rasters
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.predict.places import require_raster_covariates, warn_of_averaged
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats


def targets_at(problem: Problem, points: Floats, columns: Mapping[str, Any]) -> Sites:
    """Covariates that are not among the `columns` are read from their rasters."""
    if not (columns or problem.varying_coefficients):
        require_raster_covariates(problem)
    read = from_rasters(problem.covariates, points, problem.samples.space)
    values = {
        term.name: np.broadcast_to(columns[term.name], len(points))
        if source.raster is None
        else source.at_targets(term, read[source.name])
        for source, term in zip(problem.covariates, problem.trend.covariates, strict=True)
        if source.raster or term.name in columns
    }
    return problem.sites(points, values)


def covariate_columns(problem: Problem, layer: Layer) -> dict[str, Floats]:
    absent = [
        covariate.name
        for covariate in problem.covariates
        if covariate.raster is None and layer.find(covariate.name) is None
    ]
    averaged = absent if problem.varying_coefficients else []
    warn_of_averaged(averaged)
    return {
        term.name: source.in_layer(term, layer)
        for source, term in zip(problem.covariates, problem.trend.covariates, strict=True)
        if source.raster is None and term.name not in averaged
    }


def usable_targets(problem: Problem, points: Floats, columns: Mapping[str, Any]) -> tuple[Sites, Any]:
    """The points that have every covariate and lie in no barrier, and which those are."""
    targets = targets_at(problem, points, columns)
    barriers = problem.specification.barriers
    if not (problem.covariates or barriers):
        return targets, slice(None)
    rows = np.flatnonzero(~(np.isnan(targets.design).any(axis=1) | barriers.hold(points)))
    return targets.take(rows), rows


def count_in_barriers(problem: Problem, points: Floats, usable: Any) -> int:
    barriers = problem.specification.barriers
    return int(barriers.hold(np.delete(points, usable, axis=0)).sum()) if barriers else 0
