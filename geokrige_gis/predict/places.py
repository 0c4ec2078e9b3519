"""Where predictions are wanted: a grid, points or polygons, checked against the survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geokrige_gis.io.crs import reproject
from geokrige_gis.io.rasters.grid import Grid, grown_to, masked, masked_to_ground, survey_grid, template_grid
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.sources import Source
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.io.vectors.points import coordinates_of, require_plausible
from geokrige_gis.io.vectors.polygon_repair import polygon_parts
from geokrige_gis.io.vectors.polygons import polygons_of, reproject_polygons
from geokrige_gis.options import PlaceOptions, WholeGround
from geokrige_gis.predict.surveyed_ground import FINE, ROUGH, SurveyedGround
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Booleans, Floats, corners, square_of
from geokrige_gis.runtime.errors import InputError, counted, listing, warn
from geokrige_gis.survey.reading import read_beside
from geokrige_gis.survey.survey import Survey

_ENOUGH_TO_PLACE = 5000
"""Samples that, with the outermost, show where a survey lies."""
_PROBES = 24
"""Along each side of a map: enough to tell a share of it to a few per cent."""
_MOST_OF_IT = 0.75
"""Of the ground around their centroids: polygons that cover so much leave no gaps worth bridging."""
_MUCH_OF_A_MAP = 0.25
"""More than the corners that a round field leaves."""


@dataclass(frozen=True, eq=False)
class Points:
    layer: Layer
    points: Floats
    """In the working CRS; NaN for a row without a geometry."""


@dataclass(frozen=True, eq=False)
class Polygons:
    layer: Layer
    shapes: Any
    """Valid, and in the working CRS; None for a row without an area."""
    parts: "Polygons | None" = None
    """Of a union: those that it was made from, which have the columns of covariates."""


def place_grid(
    problem: Problem, options: PlaceOptions, polygons: Polygons | None = None, others: Sequence[Problem] = ()
) -> PlacedGrid:
    """The grid that the options describe; by default around the `polygons`, or else the samples of all values."""
    template, mask = options.get("template"), options.get("mask")
    cell_size, extent = options.get("cell_size"), options.get("extent")
    samples = problem.samples
    space = samples.space
    if isinstance(template, Grid):
        if cell_size is not None or extent is not None:
            raise InputError("A Grid sets the cells itself. Leave out --cell-size and --extent.")
        grid = masked(template, mask)
    elif template is not None:
        grid = masked(template_grid(template, cell_size, extent, space), mask)
    else:
        surveyed = np.vstack([_surveyed(own.samples, own.samples.with_corners) for own in (problem, *others)])
        around = shapely.get_coordinates(polygons.shapes) if polygons else surveyed
        grid = survey_grid(around, space, cell_size, extent, mask)
    placed = PlacedGrid(grid, space)
    _require_overlap(placed, samples)
    if grid._awaits_samples:
        if not len(problem.data):
            raise InputError("--mask samples cannot be used without samples. Leave it out, or give polygons.")
        apart = [own for own in others if problem.data.index.query(own.data.points)[0].any()]
        pairs = (pair for own in (problem, *apart) for pair in zip(own.variables, _grounds(own, FINE), strict=True))
        shapes = np.concatenate([_covered(*pair) for pair in pairs])
        if isinstance(mask, WholeGround) and template is None and extent is None:
            grid = grown_to(grid, shapely.total_bounds(shapes))
        return PlacedGrid(masked_to_ground(grid, shapes, space.working), space)
    if len(problem.data) and not (grid._outlines or grid._masks or polygons or "max_distance" in options):
        _warn_of_unsurveyed_ground(placed, problem)
    return placed


def place_points(source: Source, samples: Survey, *, strict: bool) -> Points:
    layer = read_beside(source, samples, "Point")
    points = coordinates_of(layer, "For averages over polygons, use --blocks.")
    if not samples.space.declared_plain:
        require_plausible(points, layer.crs, layer.name, are_samples=False)
    points = samples.space.to_working(points, layer.crs)
    _check_distance(np.hstack([points, points]), layer, samples, strict)
    return Points(layer, points)


def place_polygons(source: Source, samples: Survey, *, strict: bool) -> Polygons:
    layer = read_beside(source, samples, "Polygon")
    shapes = reproject_polygons(polygons_of(layer, "--blocks"), layer.crs, samples.crs, layer.name)
    _check_distance(shapely.bounds(shapes), layer, samples, strict)
    return Polygons(layer, shapes)


def off_the_grid(places: Polygons, grid: PlacedGrid) -> InputError:
    return InputError(f"No polygon of {places.layer.name} falls on the cells of {grid.name}. Check that they overlap.")


def warn_of_averaged(names: list[str]) -> None:
    if names:
        warn(
            f"The places to predict have no {listing(map(repr, names))}, so the prediction is for the samples' average "
            "of that. The coefficients do not depend on it."
        )


def require_raster_covariates(problem: Problem) -> None:
    """A map of a varying coefficient is worth having without them."""
    if problem.varying_coefficients:
        warn_of_averaged([covariate.name for covariate in problem.covariates if covariate.raster is None])
        return
    for source in problem.covariates:
        if source.raster is None:
            option = "--factor" if source.categorical else "--covariate"
            raise InputError(
                f"A grid has no column '{source.name}'. Give it as a raster, {option} {source.name}=FILE.tif, or "
                "predict --at points that have the column."
            )


def _surveyed(samples: Survey, used: Floats) -> Floats:
    """Cleaning leaves out readings, but not the ground under them."""
    return used if samples.cleaning is None else samples.cleaning.surveyed


def _grounds(problem: Problem, detail: int) -> list[SurveyedGround]:
    return [SurveyedGround(_surveyed(variable.samples, variable.data.points), detail) for variable in problem.variables]


def are_surveyed(problem: Problem, places: Floats) -> Booleans:
    return ~np.asarray(np.all([ground.is_far(places) for ground in _grounds(problem, ROUGH)], axis=0))


def surveyed_places(problem: Problem) -> Floats:
    """A lattice over the ground that the survey covers."""
    low, high = corners(problem.data.points)
    places = low + square_of((np.arange(_PROBES) + 0.5) / _PROBES) * (high - low)
    return places[~_grounds(problem, ROUGH)[0].is_far(places)]


def _covered(problem: Problem, ground: SurveyedGround) -> Any:
    """Sampled polygons that fill most of their ground outline it better than their centroids do."""
    around = ground.outline()
    if not (areas := problem.data.areas):
        return around
    sampled = polygon_parts(shapely.union_all(areas.outlines))
    fill_it = (
        len(areas.rows) == len(problem.data) and shapely.area(sampled).sum() > _MOST_OF_IT * shapely.area(around).sum()
    )
    return sampled if fill_it else polygon_parts(shapely.union_all([*around, *sampled]))


def _sampled_polygons(problem: Problem) -> Any:
    return polygon_parts(areas.outlines) if (areas := problem.stack.areas) else np.empty(0, object)


def _require_overlap(placed: PlacedGrid, samples: Survey) -> None:
    def overlaps(pixels: Floats) -> bool:
        pixels = pixels[~np.isnan(pixels[:, 0])]
        size = placed.grid.shape[::-1]
        return bool(len(pixels) and (pixels.min(axis=0) <= np.add(size, 1)).all() and (pixels.max(axis=0) >= -1).all())

    some = samples.with_corners
    if len(some) > 2 * _ENOUGH_TO_PLACE:
        some = np.vstack([some[:: len(some) // _ENOUGH_TO_PLACE], some[some.argmin(axis=0)], some[some.argmax(axis=0)]])
    if overlaps(placed.pixels_of_working(some)):
        return
    space = samples.space
    remedy = "Check that both are of the same area, and that each has the right CRS (--crs)."
    swapped = reproject(some, space.working, space.own)[:, ::-1]
    if overlaps(placed.pixels(reproject(swapped, space.own, placed.grid.crs))):
        remedy = "They would if x and y were exchanged: add --swap-xy."
    found = reproject(some, space.working, placed.grid.crs)
    found = found[~np.isnan(found[:, 0])]
    where = f"span {_span(np.concatenate(corners(found)))}" if len(found) else "lie outside its CRS"
    raise InputError(
        f"The samples do not overlap {placed.name}: it spans {_span(placed.grid.bounds)}, and they {where}. {remedy}"
    )


def _warn_of_unsurveyed_ground(placed: PlacedGrid, problem: Problem) -> None:
    """Judged on a lattice of places, without those that a raster's nodata keeps off the map."""
    grid = placed.grid
    space = problem.samples.space
    places = placed.to_working(square_of((np.arange(_PROBES) + 0.5) / _PROBES) * grid.shape[::-1])
    places = places[~np.isnan(places[:, 0])]
    # One band stands for its file.
    rasters = filter(None, [grid._template, *(covariate.raster for covariate in problem.covariates)])
    for raster in {raster.address: raster for raster in rasters}.values():
        places = places[~np.isnan(raster.at(reproject(places, space.working, raster.crs or space.own)))]
    far = ~are_surveyed(problem, places)
    far[shapely.STRtree(_sampled_polygons(problem)).query(shapely.points(places), "intersects")[0]] = False
    if far.sum() > _MUCH_OF_A_MAP * len(far):
        warn(
            f"About {round(20 * far.mean()) / 20:.0%} of the map is far from every sample, and is little more than a "
            "guess there. --mask samples keeps to the surveyed ground."
        )


def _check_distance(bounds: Floats, layer: Layer, samples: Survey, strict: bool) -> None:
    """With `strict`, a layer that is wholly far away is an error: its CRS or the file must be wrong."""
    present = ~np.isnan(bounds[:, 0])
    if not present.any():
        raise InputError(
            f"No row of {layer.name} has a place that the samples' CRS reaches. Check the layer and its CRS."
        )
    if not present.all():
        warn(f"No prediction for {counted(int((~present).sum()), 'row')} of {layer.name} without a usable geometry.")
    low, high = corners(samples.with_corners)
    gaps = np.hypot(*np.maximum(np.maximum(bounds[:, :2] - high, low - bounds[:, 2:]), 0).T)
    far = gaps > np.hypot(*(high - low))
    if strict and far[present].all():
        raise InputError(
            f"The samples do not overlap {layer.name}: its nearest row is {np.nanmin(gaps):,.0f} "
            f"{samples.units or 'units'} away. Check that both are of the same area, and that each has the right CRS."
        )
    if far.any():
        warn(
            f"Far outside the survey, where the samples say little: {counted(int(far.sum()), 'row')}, first "
            f"{layer.place(int(np.argmax(far)))}."
        )


def _span(bounds: Any) -> str:
    west, south, east, north = bounds
    return f"x {west:.7g} to {east:.7g}, y {south:.7g} to {north:.7g}"
