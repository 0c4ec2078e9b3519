"""Reading a survey, and the other layers of its job, into one working CRS."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import shapely

from geokrige_gis.io.cells.numbers import DECIMAL_MARKS, NumberStyle
from geokrige_gis.io.cells.units import checked_unit
from geokrige_gis.io.crs import Space, choose_space, crs_title, horizontal, metres, reproject
from geokrige_gis.io.sources import Source, plain, unused_name
from geokrige_gis.io.vectors.layer_reader import read_layer
from geokrige_gis.io.vectors.layers import Layer, LayerOptions
from geokrige_gis.io.vectors.measurements import Measurements, read_measurements
from geokrige_gis.io.vectors.points import (
    as_sample_points,
    coordinates_of,
    failed_fixes,
    look_like_degrees,
    require_plausible,
    warn_of_strays,
)
from geokrige_gis.io.vectors.polygons import polygons_of, reproject_polygons
from geokrige_gis.options import ReadOptions, given, several
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, collect_warnings, listing, require_choice, warn
from geokrige_gis.runtime.sharing import once
from geokrige_gis.survey.axis.checks import warn_if_repeated, warn_of_overlaps
from geokrige_gis.survey.axis.columns import Axis, read_axis
from geokrige_gis.survey.classes import read_classes
from geokrige_gis.survey.quadrature import areas_of, require_few_enough
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.tracks.cleaning import (
    NO_BOUNDS,
    PHRASES,
    Findings,
    clean_points,
    clean_tracks,
    find_route,
    route_by_position,
)
from geokrige_gis.survey.tracks.clock import logging_times
from geokrige_gis.survey.tracks.signs import warn_if_logged

_LARGEST_VALUE = 1e40


def read_survey(
    source: Source, options: ReadOptions, bounds: tuple[float, float] = NO_BOUNDS, *, as_classes: bool = False
) -> Survey:
    with collect_warnings() as warnings:
        samples = read_as_logged(source, options, as_classes=as_classes)
        if "tracks" in options:
            samples = _cleaned(samples, judge_rows(samples, bounds))
        warn_of_strays(samples.coordinates, samples.layer)
        if not options.keys() & {"tracks", "time", "depth"}:
            warn_if_repeated(samples.coordinates, samples.layer)
    return replace(samples, warnings=tuple(warnings))


def read_as_logged(source: Source, options: ReadOptions, *, quietly: bool = False, as_classes: bool = False) -> Survey:
    """In the working CRS, before any cleaning. With `quietly`, unusable rows get no warning."""
    samples = _read(source, options, quietly=quietly, as_classes=as_classes)
    own = samples.layer.crs
    is_plain = "crs" in options and own is None
    if own is None and not is_plain:
        _question_missing_crs(samples.coordinates, samples.layer.name)
    space = choose_space(samples.coordinates, own, options.get("working_crs"), declared_plain=is_plain)
    space.check_datum(space.working if "working_crs" in options else None)
    samples = placed(samples, space)
    if not options.keys() & {"tracks", "time", "depth"} and not samples.areas:
        metre = 1 / metres(1.0, space.working)
        return replace(samples, seems_logged=warn_if_logged(samples.coordinates, samples.layer, metre))
    return samples


def every_row(samples: Survey) -> tuple[Layer, Floats, Floats]:
    """The whole layer, with each row's working coordinates and value; NaN where it has none that can be used."""
    layer = samples.whole or samples.layer
    points = coordinates_of(layer, "Give a layer of points.")
    points[failed_fixes(points, layer.crs)] = np.nan
    values = np.full(len(layer), np.nan)
    values[samples.rows] = samples.values
    return layer, samples.space.to_working(points, layer.crs), values


def judge_rows(samples: Survey, bounds: tuple[float, float]) -> Findings:
    """Of the whole layer: a row without a value still shows where the machine went."""
    layer, points, values = every_row(samples)
    if "tracks" not in samples.options:
        return clean_points(points, values, bounds)
    tracks = str(samples.options["tracks"])
    if plain(tracks) == "positions" and layer.find(tracks) is None:
        return clean_tracks(route_by_position(points, layer.name), points, values, bounds)
    return clean_tracks(find_route(points, logging_times(layer, tracks), layer.name), points, values, bounds)


def _cleaned(samples: Survey, cleaning: Findings) -> Survey:
    """Without the doubtful readings, and with the rest on their passes."""
    assert cleaning.places is not None
    count = len(samples)
    for reason, phrase in PHRASES.items():
        samples = samples.without(cleaning.reasons[samples.rows] == reason, phrase, quietly=True)
    if len(samples) < count / 2:
        warn(
            f"--tracks left out {1 - len(samples) / count:.0%} of the readings of '{samples.value}'. See which, and "
            "why, with geokrige clean."
        )
    points = cleaning.points[samples.rows]
    passes = cleaning.places[samples.rows]
    layer = samples.layer
    name = unused_name("pass", list(layer.attributes.columns))
    layer = replace(layer, attributes=layer.attributes.assign(**{name: passes[:, 0].astype(int)}))
    if cleaning.lag:
        layer = replace(layer, geometries=shapely.points(reproject(points, samples.crs, layer.crs)))
    return replace(samples, coordinates=points, layer=layer, passes=passes, cleaning=cleaning)


def read_like(source: Source, model: Survey, **changes: Unpack[ReadOptions]) -> Survey:
    """Read other samples of the same survey, with the same number style, into the same working CRS."""
    names = "value", "nodata", "censored", "decimal", "error_variance", "sample_support"
    shared = {name: model.options.get(name) for name in names}
    if "value" not in changes:
        shared |= {name: model.options.get(name) for name in ("locations", "locations_key", "time")}
        shared["value_units"] = model.value_unit
    samples = _read(source, given(shared | changes, ReadOptions), like=model, as_classes=bool(model.classes))
    return placed(samples, model.space)


def read_secondary(column: str, source: Source, primary: Survey) -> Survey:
    """Another variable, from a layer of its own or, with no `source`, from any row of the primary's layer."""
    if source is not None:
        return _beside(read_like(source, replace(primary, axis=None), value=column, error_variance=None), primary)
    layer = primary.whole or primary.layer
    samples = _usable(layer, column, read_measurements(layer, column), None, {})
    samples = _beside(placed(replace(samples, outlines=primary.outlines), primary.space), primary)
    if primary.cleaning is None or primary.cleaning.route is None:
        return samples
    # It keeps the primary's lag, so that the two stay at the same places.
    _, points, values = every_row(samples)
    return _cleaned(samples, clean_tracks(primary.cleaning.route, points, values, lag=primary.cleaning.lag or 0.0))


def _beside(samples: Survey, primary: Survey) -> Survey:
    """On the primary's axes. Without such columns a reading is of all the sampled depths, and of the middle time."""
    if primary.axis is None:
        return samples
    parts = []
    for name, axis in primary.axes.items():
        ends = primary.ends(name)
        whole = (ends.min(), ends.max()) if axis.kind == "horizon" else (np.median(ends),) * 2
        parts.append(axis.spans_in(samples.layer) if axis.is_in(samples.layer) else np.tile(whole, (len(samples), 1)))
    return _on_axis(samples, primary.axis, np.hstack(parts))


def read_beside(
    source: Source, samples: Survey, kind: str, column: str | None = None, kept_as: Mapping[str, Any] | None = None
) -> Layer:
    """Read another layer of the job. A table may use the samples' names for its coordinates.

    `kept_as` has the options of a layout that it may share with them.
    """
    options = samples.options
    style = _number_style(options)
    own = samples.space.own
    choice = LayerOptions(
        encoding=options.get("encoding"),
        # This file may come from another program, so --decimal settles only what it leaves in doubt.
        style=replace(style, decimal=None, usual_decimal=style.decimal),
        prefer_degrees=own is not None and own.is_geographic,
        fallback_xy=(options.get("x"), options.get("y")),
        may_stand_alone=True,
        **layout_of(kept_as or {}),
    )
    layer = read_layer(source, choice, kind=kind, column=column)
    # Bare longitudes and latitudes are on the samples' datum.
    if layer.crs_is_assumed and own is not None and own.is_geographic:
        return replace(layer, crs=own)
    return replace(layer, crs=samples.space.crs_of(layer.crs, layer.name))


def placed(samples: Survey, space: Space) -> Survey:
    moved = replace(samples, coordinates=space.to_working(samples.coordinates, samples.layer.crs), space=space)
    if (lost := np.isnan(moved.coordinates[:, 0])).any():
        raise InputError(
            f"The point at {samples.layer.place(int(np.argmax(lost)))} lies where {crs_title(space.working)} does not "
            "reach. Check its coordinates, --crs and --working-crs."
        )
    return moved if samples.outlines is None else _with_areas(moved)


def _with_areas(samples: Survey) -> Survey:
    layer = samples.layer
    outlines = samples.outlines[samples.rows]
    if shapely.is_missing(outlines).all():
        return samples
    require_few_enough(len(samples))
    outlines = polygons_of(replace(layer, geometries=outlines), "--sample-support area")
    areas, centroids = areas_of(reproject_polygons(outlines, layer.crs, samples.crs, layer.name), layer.name)
    coordinates = samples.coordinates.copy()
    coordinates[areas.rows] = centroids
    return replace(samples, coordinates=coordinates, areas=areas)


def _read(
    source: Source, options: ReadOptions, like: Survey | None = None, *, quietly: bool = False, as_classes: bool = False
) -> Survey:
    """Still in the layer's own CRS."""
    value, *others = several(options.get("value")) or ["value" if layout_of(options)["dates_in_columns"] else None]
    if others:
        raise InputError(f"Only krige and validate take several values. Keep one of: {listing([value, *others])}.")
    if value is None:
        layer = samples_layer(source, options)
        raise InputError(f"Give --value, the column to map from {layer.name}. {layer.column_hint}")
    layer = read_beside(source, like, "Point", value, options) if like else samples_layer(source, options)
    value = str(layer.column(layer.value_column or value).name)
    if options.get("sample_support") == "area" and "tracks" in options:
        raise InputError("--sample-support area cannot go with --tracks. Leave one of them out.")
    layer, outlines = as_sample_points(layer, options.get("sample_support"))
    if as_classes:
        values, classes = read_classes(layer, value, like.classes if like else ())
    else:
        values = read_measurements(layer, value, checked_unit("--value-units", options.get("value_units")))
        classes = ()
    if options.get("swap_xy"):
        points = coordinates_of(layer, "Give a layer of points.")[:, ::-1]
        layer = replace(layer, geometries=np.where(np.isnan(points[:, 0]), None, shapely.points(points)))
        outlines = None if outlines is None else shapely.transform(outlines, np.fliplr)
    samples = _usable(layer, value, values, source if layer.path else None, options, quietly)
    samples = replace(samples, outlines=outlines, classes=classes)
    require_plausible(samples.coordinates, layer.crs, layer.name, are_samples=like is None)
    if like and like.axis:
        return _on_axis(samples, like.axis, like.axis.spans_in(samples.layer))
    return _on_axis(samples, *read_axis(samples.layer, options)) if options.keys() & {"time", "depth"} else samples


def _on_axis(samples: Survey, axis: Axis, spans: Floats) -> Survey:
    samples = replace(samples, axis=axis, spans=spans)
    for name, own in samples.axes.items():
        if samples.value in own.columns:
            raise InputError(f"'{samples.value}' is the value being mapped, so it cannot be the {name} too.")
    samples = samples.without(np.isnan(spans.sum(axis=1)), f"no {' or '.join(samples.axes)}")
    if axis.parts[-1].kind == "horizon":
        assert samples.spans is not None
        cores = np.column_stack([samples.coordinates, samples.spans[:, :-2]])
        warn_of_overlaps(cores, samples.ends("depth"), samples.layer)
    return samples


def _usable(
    layer: Layer, value: str, found: Measurements, source: Source, options: ReadOptions, quietly: bool = False
) -> Survey:
    name = str(layer.column(value).name)
    points = coordinates_of(layer, "Give a layer of points.")
    errors = _error_variance(layer, options.get("error_variance")) * found.scales**2
    samples = Survey(name, points, found.values, errors, {}, (), layer, Space(None, None), source, options, layer)
    samples = replace(samples, rows=np.arange(len(layer)), value_unit=found.unit, sides=found.sides)
    samples = samples.without(
        np.isnan(samples.coordinates[:, 0]), "no geometry", quietly=quietly or "locations" in options
    )
    samples = samples.without(np.isnan(samples.values), f"no value for '{name}'", quietly=quietly)
    samples = samples.without(np.isnan(samples.error_variance), "no error variance", quietly=quietly)
    samples = samples.without(
        failed_fixes(samples.coordinates, layer.crs), "a failed GPS fix at (0, 0)", quietly=quietly
    )
    if not 1 / _LARGEST_VALUE < (np.abs(samples.values).max() or 1.0) < _LARGEST_VALUE:
        raise InputError(f"The values of '{name}' are too large or too small to compute with. Change their units.")
    return samples


def samples_layer(source: Source, options: ReadOptions) -> Layer:
    crs = horizontal(options.get("crs"), "--crs")
    choice = LayerOptions(
        layer=options.get("layer"),
        where=options.get("where"),
        x=options.get("x"),
        y=options.get("y"),
        encoding=options.get("encoding"),
        style=_number_style(options),
        prefer_degrees="crs" not in options or (crs is not None and crs.is_geographic),
        are_samples=True,
        **layout_of(options),
    )
    column = next(iter(several(options.get("value"))), None)
    # Another value of the same table need not read it again.
    layer, read_for = once(lambda: id(source), lambda: (read_layer(source, choice, column=column), column))
    if column != read_for and (layer.value_column or layer.find(str(column)) is None):
        layer = read_layer(source, choice, column=column)
    if "crs" not in options:
        return layer
    if (
        crs is not None
        and layer.crs is not None
        and not layer.crs_is_assumed
        and not crs.equals(layer.crs, ignore_axis_order=True)
    ):
        warn(
            f"--crs relabels {layer.name} from {crs_title(layer.crs)} to {crs_title(crs)}. To convert, use "
            "--working-crs."
        )
    named_degrees = layer.coordinate_columns is not None and layer.coordinate_columns.in_degrees
    if (
        crs is not None
        and crs.is_projected
        and named_degrees
        and not (np.abs(shapely.bounds(layer.geometries)) > 360).any()
    ):
        raise InputError(f"{layer.name} is in degrees, but --crs is projected. To work in that CRS, use --working-crs.")
    return replace(layer, crs=crs)


def layout_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The `LayerOptions` of a table whose rows are not yet one reading at one place."""
    joined = {name: options.get(name) for name in ("locations", "locations_key")}
    return joined | {"dates_in_columns": plain(options.get("time")) == "columns"}


def _number_style(options: ReadOptions) -> NumberStyle:
    decimal = options.get("decimal")
    censored = options.get("censored")
    if decimal is not None:
        require_choice("--decimal", decimal, DECIMAL_MARKS)
    nodata = tuple(str(code).strip().lower() for code in several(options.get("nodata")))
    return NumberStyle(decimal=decimal, nodata=nodata, censored=censored)


def _error_variance(layer: Layer, column: str | None) -> Floats:
    errors = np.zeros(len(layer)) if column is None else layer.numbers(column)
    if (negative := errors < 0).any():
        raise InputError(
            f"The error variance '{column}' is negative at {layer.place(int(np.argmax(negative)))}. Correct it."
        )
    return errors


def _question_missing_crs(points: Floats, name: str) -> None:
    if look_like_degrees(points):
        raise InputError(
            f"There is no CRS for {name}, and its coordinates look like degrees. Add --crs EPSG:4326 if they are "
            "longitude and latitude, or --crs none if they are plain distances."
        )
    warn(f"There is no CRS for {name}, so its coordinates are taken as plain distances. Set --crs, or --crs none.")
