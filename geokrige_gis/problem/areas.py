"""Samples that are averages over polygons, and the trend's averages over them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.covariance.approximation import AMONG_AREAS
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.io.covariates import CovariateSource, coded, from_rasters
from geokrige_gis.io.vectors.polygons import lattice_nodes
from geokrige_gis.response.covariate import Covariate
from geokrige_gis.response.trend import Trend
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import counted, warn
from geokrige_gis.specification.combinations import require_combinable
from geokrige_gis.specification.specification import Specification
from geokrige_gis.survey.quadrature import require_few_enough
from geokrige_gis.survey.survey import Survey

_NODES_PER_CELL = 25
_LEAST_NODES = 100
_MOST_NODES = 1_000_000
"""For reading a raster under a polygon: in each of its cells, in each polygon, and in all."""


def check_support(variables: Sequence[Survey], asked: Specification) -> None:
    """`asked` is of all the variables together."""
    if not any(variable.areas for variable in variables):
        if variables[0].options.get("sample_support") == "area":
            warn(f"No sample of '{variables[0].value}' is a polygon, so --sample-support area leaves them as points.")
        return
    require_few_enough(sum(map(len, variables)))
    require_combinable(asked, variables)


def within_each(source: CovariateSource, samples: Survey) -> Any:
    """A value of the raster from within each sample, which is missing only where all of it is."""
    owners, points, _ = _nodes(samples, source)
    values = _read(source, samples, owners, points)
    by_owner = np.lexsort((pd.isna(values), owners))
    return values[by_owner[np.searchsorted(owners, np.arange(len(samples)))]]


def described(source: CovariateSource, samples: Survey, values: Any) -> Covariate:
    """A factor's raster brings every category that a polygon covers."""
    if samples.areas and source.raster and source.categorical:
        values = _read(source, samples, *_nodes(samples, source)[:2])
    return source.described(values)


def over_areas(data: Observations, samples: Survey, trend: Trend, sources: Sequence[CovariateSource]) -> Observations:
    """With the samples' areas, and with the polynomial and every raster averaged over them."""
    if not samples.areas:
        return data
    design = data.design.copy()
    owners, nodes = samples.areas.lattices()
    polynomial = replace(trend, covariates=(), random_columns=0).design(samples.coordinates[owners] + nodes[:, :2], {})
    for column, values in enumerate(polynomial.T):
        design[:, column] = np.bincount(owners, nodes[:, 2] * values)
    for source, term in zip(sources, trend.covariates, strict=True):
        if source.raster:
            first = trend.names.index(term.column_names[0])
            design[:, first : first + len(term.column_names)] = _raster_means(source, term, samples)
    return replace(data, design=design, areas=samples.areas, approximation=AMONG_AREAS)


def _raster_means(source: CovariateSource, term: Covariate, samples: Survey) -> Floats:
    """Of a covariate; or for a factor, the share of each category but the first."""
    owners, points, weights = _nodes(samples, source)
    values = coded(term, _read(source, samples, owners, points))
    known = ~np.isnan(values)
    owners, values, weights = owners[known], values[known], weights[known]
    covered = np.bincount(owners, weights, len(samples))
    if (partial := covered < 0.99).any():
        warn(
            f"'{source.name}' is missing in part of {counted(int(partial.sum()), 'sampled polygon')}, where the rest "
            f"stands for the whole: as little as {covered.min():.0%} at {samples.layer.place(int(covered.argmin()))}."
        )
    if term.levels is None:
        return term.columns(np.bincount(owners, weights * values) / covered)
    shares = np.zeros((len(samples), len(term.levels)))
    np.add.at(shares, (owners, values.astype(np.int64)), weights / covered[owners])
    return shares[:, 1:]


def _nodes(samples: Survey, source: CovariateSource) -> tuple[Integers, Floats, Floats]:
    """At the raster's own resolution: each node's sample, its place, and its share of that sample."""
    assert samples.areas
    cell = source.cell_area(samples.coordinates[0], samples.space)
    most = _MOST_NODES / max(len(samples.areas.rows), 1)
    parts = []
    for area, centre in zip(samples.areas.members, samples.coordinates, strict=True):
        if area:
            count = np.clip(_NODES_PER_CELL * area.outline.area / cell, _LEAST_NODES, most)
            points, fills, _ = lattice_nodes(area.outline, count)
            parts.append(np.column_stack([points, fills / fills.sum()]))
        else:
            parts.append(np.append(centre, 1.0)[None])
    nodes = np.vstack(parts)
    return np.repeat(np.arange(len(parts)), [len(part) for part in parts]), nodes[:, :2], nodes[:, 2]


def _read(source: CovariateSource, samples: Survey, owners: Integers, points: Floats) -> Any:
    # Messages name a node's row, and need none of its columns.
    layer = replace(samples.layer, attributes=samples.layer.attributes.iloc[:, :0]).take(owners)
    return source.at_samples(layer, from_rasters([source], points, samples.space))
