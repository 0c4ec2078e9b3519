"""The trend's design matrix at targets, with covariates from their columns or from rasters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.solvers.estimates import Targets
from geokrige_gis.survey.problem import Problem


def design_at(problem: Problem, points: Floats, columns: Mapping[str, Any]) -> Floats:
    """The design matrix. Covariates that are not among the `columns` are read from their rasters."""
    values = {
        term.name: np.broadcast_to(columns[term.name], len(points))
        if source.raster is None
        else source.at_targets(term, points, problem.samples._space)
        for source, term in zip(problem.covariates, problem.trend.covariates, strict=True)
    }
    return problem.trend.design(points, values)


def covariate_columns(problem: Problem, layer: Layer) -> dict[str, Floats]:
    pairs = zip(problem.covariates, problem.trend.covariates, strict=True)
    return {term.name: source.in_layer(term, layer) for source, term in pairs if source.raster is None}


def usable_targets(problem: Problem, points: Floats, columns: Mapping[str, Any]) -> tuple[Targets, Any]:
    """The points that have every covariate, and which those are."""
    targets = Targets(points, design_at(problem, points, columns))
    if not problem.covariates:
        return targets, slice(None)
    rows = np.flatnonzero(~np.isnan(targets.design).any(axis=1))
    return targets.take(rows), rows
