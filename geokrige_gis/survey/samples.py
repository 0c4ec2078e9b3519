"""The public face of a survey that has been read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, Unpack

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geokrige_gis.io.crs import crs_title
from geokrige_gis.io.sources import Source
from geokrige_gis.options import FitOptions, ReadOptions, flag, given, several
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing
from geokrige_gis.signatures import takes_options
from geokrige_gis.survey.axis.columns import with_day_numbers_as
from geokrige_gis.survey.bounds import parse_bounds
from geokrige_gis.survey.classes import are_classes
from geokrige_gis.survey.reading import read_survey
from geokrige_gis.survey.survey import Survey
from geokrige_gis.survey.tracks.cleaning import (
    NO_BOUNDS,
)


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
    _survey: Survey

    @classmethod
    def _of(cls, survey: Survey) -> Self:
        arrays = survey.coordinates, survey.values, survey.error_variance
        return cls(survey.value, *arrays, survey.dropped, survey.warnings, survey)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Samples: {len(self):,} of '{self.value}' in {crs_title(self.crs)}>"

    @property
    def crs(self) -> CRS | None:
        """The working CRS, in which distances are measured."""
        return self._survey.crs

    @property
    def units(self) -> str | None:
        """Of distance."""
        return self._survey.units

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """The usable rows with all their columns, in their own CRS.

        Examples
        --------
        >>> import geokrige_gis as gk
        >>> samples = gk.read_samples("sample_layers/soil.gpkg", value="ph")
        >>> samples.to_geodataframe().crs.to_epsg()
        32755
        """
        survey = self._survey
        if not survey.areas:
            return survey.layer.to_frame()
        outlines = survey.outlines[survey.rows]
        shapes = np.where(shapely.is_missing(outlines), survey.layer.geometries, outlines)
        return replace(survey.layer, geometries=shapes).to_frame()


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
    return Samples._of(read_survey(source, options))


def as_survey(source: Samples | Source, options: FitOptions) -> Survey:
    """Accept samples that were read already, or read them."""
    reading = given(options, ReadOptions)
    as_classes = are_classes(options)
    if not isinstance(source, Samples):
        bounds = parse_bounds(options["bounds"]) if "tracks" in reading and "bounds" in options else NO_BOUNDS
        return _timed_as_asked(read_survey(source, reading, bounds, as_classes=as_classes), options)
    if late := [name for name, value in reading.items() if not (name == "value" and several(value) == [source.value])]:
        raise InputError(f"These samples are read already. Give {listing(map(flag, late))} to read_samples instead.")
    if as_classes and not source._survey.classes:
        raise InputError("These samples were read as numbers. For --family categorical, give their file or table.")
    return _timed_as_asked(source._survey, options)


def _timed_as_asked(samples: Survey, options: FitOptions) -> Survey:
    """Day numbers are dates if --at-time is a date, and numbers if it is a number."""
    asked = [str(end) for word in several(options.get("at_time")) for end in several(word)]
    if not (asked and samples.axis) or samples.spans is None:
        return samples
    are_numbers = all(re.match(r"\s*\d{5}(?!\d)", word) for word in asked)
    axis, spans = with_day_numbers_as(samples.axis, samples.spans, dates=not are_numbers)
    return replace(samples, axis=axis, spans=spans)
