"""A survey's samples, read and projected."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, Unpack

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geokrige_gis.covariance.areas import Areas
from geokrige_gis.io.crs import Space, choose_space, crs_title, horizontal, metres, reproject
from geokrige_gis.io.sources import Source, plain, unused_name
from geokrige_gis.io.tables.numbers import DECIMAL_MARKS, NumberStyle
from geokrige_gis.io.tables.units import checked_unit, unit_in_header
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
from geokrige_gis.options import ReadOptions, flag, given, several
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.runtime.errors import InputError, collect_warnings, counted, listing, require_choice, warn
from geokrige_gis.signatures import takes_options
from geokrige_gis.survey.axis.checks import warn_if_repeated, warn_of_overlaps
from geokrige_gis.survey.axis.columns import Axis, read_axis, with_day_numbers_as
from geokrige_gis.survey.bounds import parse_bounds
from geokrige_gis.survey.quadrature import areas_of, require_few_enough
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


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """The usable rows of a survey. Make one with `read_samples`.

    Attributes
    ----------
    value : str
        The name of the measured column.
    coordinates : array
        One (x, y) row for each sample, in the working CRS.
    values, error_variance : array
        Each sample's reading, and its known measurement variance or zero.
    dropped : mapping
        How many rows were left out, by reason.
    warnings : tuple of str
        What to know before trusting the result.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> samples = gk.read_samples("sample_layers/soil.gpkg", value="ph")
    >>> len(samples), samples.units
    (173, 'metre')
    """

    value: str
    coordinates: Floats
    values: Floats
    error_variance: Floats
    dropped: Mapping[str, int]
    warnings: tuple[str, ...]
    _layer: Layer
    _space: Space
    _source: Source = None
    _options: ReadOptions = field(default_factory=lambda: ReadOptions())
    _whole: Layer | None = None
    """With the rows that were dropped, which may hold other variables."""
    _passes: Floats | None = None
    """With --tracks: each sample's pass, from 1, and its distance along that pass."""
    _cleaning: Findings | None = None
    """With --tracks: what was found for each row of `_whole`."""
    _rows: Integers | None = None
    """Each sample's place in `_whole`."""
    _outlines: Any = None
    """With --sample-support area: the polygon of each row of `_whole`, or None, in the layer's own CRS."""
    _areas: Areas | None = None
    """Those of the samples, in the working CRS."""
    _axis: Axis | None = None
    _spans: Floats | None = None
    """With --time or --depth: the two ends of each sample's span, which are equal for a point."""
    _seems_logged: bool = False
    """In passes, although --tracks was not given."""
    _unit: str | None = None
    """Of the values."""
    _sides: Integers | None = None
    """With --censored model: −1 for a sample below its detection limit, 1 for one above, and otherwise 0."""

    def __post_init__(self) -> None:
        for array in self.coordinates, self.values, self.error_variance:
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Samples: {len(self):,} of '{self.value}' in {crs_title(self.crs)}>"

    @property
    def crs(self) -> CRS | None:
        """The working CRS, in which distances are measured."""
        return self._space.working

    @property
    def units(self) -> str | None:
        """Of distance."""
        return self._space.units

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """The usable rows with all their columns, in their own CRS.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> samples = gk.read_samples("sample_layers/soil.gpkg", value="ph")
        >>> samples.to_geodataframe().crs.to_epsg()
        32755
        """
        if not self._areas:
            return self._layer.to_frame()
        outlines = self._outlines[self._rows]
        shapes = np.where(shapely.is_missing(outlines), self._layer.geometries, outlines)
        return replace(self._layer, geometries=shapes).to_frame()

    @property
    def _axes(self) -> dict[str, Axis]:
        return {each.name: each for each in (self._axis.parts if self._axis else ())}

    def _ends(self, axis: str) -> Floats:
        """Of each sample's span on that axis."""
        assert self._spans is not None
        return self._spans[:, :2] if axis == "time" else self._spans[:, -2:]

    @property
    def _depth_unit(self) -> str | None:
        return self._axes["depth"].unit if "depth" in self._axes else None

    @property
    def _title(self) -> str:
        """The value's name with its unit, for a legend."""
        name = re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", self.value) if unit_in_header(self.value) else self.value
        return f"{name} ({self._unit})" if self._unit else self.value

    @property
    def _with_corners(self) -> Floats:
        """The coordinates, followed by two corners of each area's box."""
        if not self._areas:
            return self.coordinates
        return np.vstack([self.coordinates, shapely.bounds(self._areas.outlines).reshape(-1, 2)])

    def _without(self, unusable: Booleans, reason: str, *, quietly: bool = False) -> Self:
        if not unusable.any():
            return self
        count = int(unusable.sum())
        kept = ~unusable
        if count == len(self):
            raise InputError(f"Every row of {self._layer.name} was dropped: {reason}. Check the column and the layer.")
        if not quietly:
            first = self._layer.place(int(np.argmax(unusable)))
            warn(f"Dropped {counted(count, 'row')} with {reason}, first at {first}.")
        return replace(
            self,
            coordinates=self.coordinates[kept],
            values=self.values[kept],
            error_variance=self.error_variance[kept],
            dropped={**self.dropped, reason: self.dropped.get(reason, 0) + count},
            _layer=self._layer.take(kept),
            _passes=None if self._passes is None else self._passes[kept],
            _rows=None if self._rows is None else self._rows[kept],
            _areas=self._areas and self._areas.take(kept),
            _spans=None if self._spans is None else self._spans[kept],
            _sides=None if self._sides is None else self._sides[kept],
        )


@takes_options
def read_samples(source: Source, **options: Unpack[ReadOptions]) -> Samples:
    """Read the column `value` of a point layer, a table or a GeoDataFrame.

    Rows without a value or a geometry are dropped and counted. Coordinates go to the working CRS: the samples' own if
    it is projected and true to scale there, otherwise a local metric projection.

    Parameters
    ----------
    source : path or table
        A file of points, a GeoDataFrame, or a DataFrame with coordinate columns.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> import pandas as pd
    >>> gk.read_samples(pd.DataFrame({"x": [0, 50, 90], "y": [0, 10, 70], "ph": [6.1, 6.4, 7]}), value="ph", crs="none")
    <Samples: 3 of 'ph' in plain coordinates, no CRS>
    """
    return _read_and_clean(source, options, NO_BOUNDS)


def _read_and_clean(source: Source, options: ReadOptions, bounds: tuple[float, float]) -> Samples:
    with collect_warnings() as warnings:
        samples = read_as_logged(source, options)
        if "tracks" in options:
            samples = _cleaned(samples, judge_rows(samples, bounds))
        warn_of_strays(samples.coordinates, samples._layer)
        if not options.keys() & {"tracks", "time", "depth"}:
            warn_if_repeated(samples.coordinates, samples._layer)
    return replace(samples, warnings=tuple(warnings))


def read_as_logged(source: Source, options: ReadOptions, *, quietly: bool = False) -> Samples:
    """In the working CRS, before any cleaning. With `quietly`, unusable rows get no warning."""
    samples = _read(source, options, quietly=quietly)
    own = samples._layer.crs
    is_plain = "crs" in options and own is None
    if own is None and not is_plain:
        _question_missing_crs(samples.coordinates, samples._layer.name)
    space = choose_space(samples.coordinates, own, options.get("working_crs"), declared_plain=is_plain)
    space.check_datum(space.working if "working_crs" in options else None)
    samples = placed(samples, space)
    if not options.keys() & {"tracks", "time", "depth"} and not samples._areas:
        metre = 1 / metres(1.0, space.working)
        return replace(samples, _seems_logged=warn_if_logged(samples.coordinates, samples._layer, metre))
    return samples


def every_row(samples: Samples) -> tuple[Layer, Floats, Floats]:
    """The whole layer, with each row's working coordinates and value; NaN where it has none that can be used."""
    layer = samples._whole or samples._layer
    points = coordinates_of(layer, "Give a layer of points.")
    points[failed_fixes(points, layer.crs)] = np.nan
    values = np.full(len(layer), np.nan)
    values[samples._rows] = samples.values
    return layer, samples._space.to_working(points, layer.crs), values


def judge_rows(samples: Samples, bounds: tuple[float, float]) -> Findings:
    """Of the whole layer: a row without a value still shows where the machine went."""
    layer, points, values = every_row(samples)
    if "tracks" not in samples._options:
        return clean_points(points, values, bounds)
    tracks = str(samples._options["tracks"])
    if plain(tracks) == "positions" and layer.find(tracks) is None:
        return clean_tracks(route_by_position(points, layer.name), points, values, bounds)
    return clean_tracks(find_route(points, logging_times(layer, tracks), layer.name), points, values, bounds)


def _cleaned(samples: Samples, cleaning: Findings) -> Samples:
    """Without the doubtful readings, and with the rest on their passes."""
    assert cleaning.places is not None
    count = len(samples)
    for reason, phrase in PHRASES.items():
        samples = samples._without(cleaning.reasons[samples._rows] == reason, phrase, quietly=True)
    if len(samples) < count / 2:
        warn(
            f"--tracks left out {1 - len(samples) / count:.0%} of the readings of '{samples.value}'. See which, and "
            "why, with geokrige clean."
        )
    points = cleaning.points[samples._rows]
    passes = cleaning.places[samples._rows]
    layer = samples._layer
    name = unused_name("pass", list(layer.attributes.columns))
    layer = replace(layer, attributes=layer.attributes.assign(**{name: passes[:, 0].astype(int)}))
    if cleaning.lag:
        layer = replace(layer, geometries=shapely.points(reproject(points, samples.crs, layer.crs)))
    return replace(samples, coordinates=points, _layer=layer, _passes=passes, _cleaning=cleaning)


def read_like(source: Source, model: Samples, **changes: Unpack[ReadOptions]) -> Samples:
    """Read other samples of the same survey, with the same number style, into the same working CRS."""
    names = "value", "nodata", "censored", "decimal", "error_variance", "sample_support"
    shared = {name: model._options.get(name) for name in names}
    if "value" not in changes:
        shared |= {name: model._options.get(name) for name in ("locations", "locations_key", "time")}
        shared["value_units"] = model._unit
    samples = _read(source, given(shared | changes, ReadOptions), like=model)
    return placed(samples, model._space)


def read_secondary(column: str, source: Source, primary: Samples) -> Samples:
    """Another variable, from a layer of its own or, with no `source`, from any row of the primary's layer."""
    if source is not None:
        return _beside(read_like(source, replace(primary, _axis=None), value=column, error_variance=None), primary)
    layer = primary._whole or primary._layer
    samples = _usable(layer, column, read_measurements(layer, column), None, {})
    samples = _beside(placed(replace(samples, _outlines=primary._outlines), primary._space), primary)
    if primary._cleaning is None or primary._cleaning.route is None:
        return samples
    # It keeps the primary's lag, so that the two stay at the same places.
    _, points, values = every_row(samples)
    return _cleaned(samples, clean_tracks(primary._cleaning.route, points, values, lag=primary._cleaning.lag or 0.0))


def _beside(samples: Samples, primary: Samples) -> Samples:
    """On the primary's axes. Without such columns a reading is of all the sampled depths, and of the middle time."""
    if primary._axis is None:
        return samples
    parts = []
    for name, axis in primary._axes.items():
        ends = primary._ends(name)
        whole = (ends.min(), ends.max()) if axis.kind == "horizon" else (np.median(ends),) * 2
        parts.append(axis.spans_in(samples._layer) if axis.is_in(samples._layer) else np.tile(whole, (len(samples), 1)))
    return _on_axis(samples, primary._axis, np.hstack(parts))


def as_samples(source: Source, options: Mapping[str, Any]) -> Samples:
    """Accept samples that were read already, or read them."""
    reading = given(options, ReadOptions)
    if not isinstance(source, Samples):
        if "tracks" in reading and options.get("bounds") is not None:
            return _read_and_clean(source, reading, parse_bounds(options["bounds"]))
        return _timed_as_asked(read_samples(source, **reading), options)
    if late := [name for name, value in reading.items() if not (name == "value" and value == source.value)]:
        raise InputError(f"These samples are read already. Give {listing(map(flag, late))} to read_samples instead.")
    return _timed_as_asked(source, options)


def _timed_as_asked(samples: Samples, options: Mapping[str, Any]) -> Samples:
    """Day numbers are dates if --at-time is a date, and numbers if it is a number."""
    asked = [str(end) for each in several(options.get("at_time")) for end in several(each)]
    if not (asked and samples._axis) or samples._spans is None:
        return samples
    are_numbers = all(re.match(r"\s*\d{5}(?!\d)", each) for each in asked)
    axis, spans = with_day_numbers_as(samples._axis, samples._spans, dates=not are_numbers)
    return replace(samples, _axis=axis, _spans=spans)


def read_beside(
    source: Source, samples: Samples, kind: str, column: str | None = None, kept_as: Mapping[str, Any] | None = None
) -> Layer:
    """Read another layer of the job. A table may use the samples' names for its coordinates.

    `kept_as` has the options of a layout that it may share with them.
    """
    options = samples._options
    style = _number_style(options)
    own = samples._space.own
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
    return replace(layer, crs=samples._space.crs_of(layer.crs, layer.name))


def placed(samples: Samples, space: Space) -> Samples:
    moved = replace(samples, coordinates=space.to_working(samples.coordinates, samples._layer.crs), _space=space)
    if (lost := np.isnan(moved.coordinates[:, 0])).any():
        raise InputError(
            f"The point at {samples._layer.place(int(np.argmax(lost)))} lies where {crs_title(space.working)} does not "
            "reach. Check its coordinates, --crs and --working-crs."
        )
    return moved if samples._outlines is None else _with_areas(moved)


def _with_areas(samples: Samples) -> Samples:
    layer = samples._layer
    outlines = samples._outlines[samples._rows]
    if shapely.is_missing(outlines).all():
        return samples
    require_few_enough(len(samples))
    outlines = polygons_of(replace(layer, geometries=outlines), "--sample-support area")
    areas, centroids = areas_of(reproject_polygons(outlines, layer.crs, samples.crs, layer.name), layer.name)
    coordinates = samples.coordinates.copy()
    coordinates[areas.rows] = centroids
    return replace(samples, coordinates=coordinates, _areas=areas)


def _read(source: Source, options: ReadOptions, like: Samples | None = None, *, quietly: bool = False) -> Samples:
    """Still in the layer's own CRS."""
    value = options.get("value", "value" if layout_of(options)["dates_in_columns"] else None)
    if value is None:
        layer = _read_layer(source, options)
        raise InputError(f"Give --value, the column to map from {layer.name}. {layer.column_hint}")
    layer = read_beside(source, like, "Point", value, options) if like else _read_layer(source, options)
    value = str(layer.column(layer.value_column or value).name)
    if options.get("sample_support") == "area" and "tracks" in options:
        raise InputError("--sample-support area cannot go with --tracks. Leave one of them out.")
    layer, outlines = as_sample_points(layer, options.get("sample_support"))
    values = read_measurements(layer, value, checked_unit("--value-units", options.get("value_units")))
    if options.get("swap_xy"):
        points = coordinates_of(layer, "Give a layer of points.")[:, ::-1]
        layer = replace(layer, geometries=np.where(np.isnan(points[:, 0]), None, shapely.points(points)))
        outlines = None if outlines is None else shapely.transform(outlines, np.fliplr)
    samples = _usable(layer, value, values, source if layer.path else None, options, quietly)
    samples = replace(samples, _outlines=outlines)
    require_plausible(samples.coordinates, layer.crs, layer.name, are_samples=like is None)
    if like and like._axis:
        return _on_axis(samples, like._axis, like._axis.spans_in(samples._layer))
    return _on_axis(samples, *read_axis(samples._layer, options)) if options.keys() & {"time", "depth"} else samples


def _on_axis(samples: Samples, axis: Axis, spans: Floats) -> Samples:
    samples = replace(samples, _axis=axis, _spans=spans)
    for name, own in samples._axes.items():
        if samples.value in own.columns:
            raise InputError(f"'{samples.value}' is the value being mapped, so it cannot be the {name} too.")
    samples = samples._without(np.isnan(spans.sum(axis=1)), f"no {' or '.join(samples._axes)}")
    if axis.parts[-1].kind == "horizon":
        assert samples._spans is not None
        cores = np.column_stack([samples.coordinates, samples._spans[:, :-2]])
        warn_of_overlaps(cores, samples._ends("depth"), samples._layer)
    return samples


def _usable(
    layer: Layer, value: str, found: Measurements, source: Source, options: ReadOptions, quietly: bool = False
) -> Samples:
    name = str(layer.column(value).name)
    points = coordinates_of(layer, "Give a layer of points.")
    errors = _error_variance(layer, options.get("error_variance")) * found.scales**2
    samples = Samples(name, points, found.values, errors, {}, (), layer, Space(None, None), source, options, layer)
    samples = replace(samples, _rows=np.arange(len(layer)), _unit=found.unit, _sides=found.sides)
    samples = samples._without(
        np.isnan(samples.coordinates[:, 0]), "no geometry", quietly=quietly or "locations" in options
    )
    samples = samples._without(np.isnan(samples.values), f"no value for '{name}'", quietly=quietly)
    samples = samples._without(np.isnan(samples.error_variance), "no error variance", quietly=quietly)
    samples = samples._without(
        failed_fixes(samples.coordinates, layer.crs), "a failed GPS fix at (0, 0)", quietly=quietly
    )
    if not 1 / _LARGEST_VALUE < (np.abs(samples.values).max() or 1.0) < _LARGEST_VALUE:
        raise InputError(f"The values of '{name}' are too large or too small to compute with. Change their units.")
    return samples


def _read_layer(source: Source, options: ReadOptions) -> Layer:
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
    layer = read_layer(source, choice, column=options.get("value"))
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
    nodata = tuple(str(each).strip().lower() for each in several(options.get("nodata")))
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
