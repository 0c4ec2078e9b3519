"""Covariates and factors, from a column or from a raster."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from geokrige_gis.io.cells.missing_codes import find_codes, refuse_codes
from geokrige_gis.io.cells.numbers import NumberStyle, is_nodata
from geokrige_gis.io.crs import Space, metres, reproject
from geokrige_gis.io.rasters.arrays import labels_of, raster_of
from geokrige_gis.io.rasters.raster_reader import Raster, apply, band_names
from geokrige_gis.io.sources import FileSource, is_open_raster, is_path, is_xarray, plain
from geokrige_gis.io.vectors.layers import Layer, label_of
from geokrige_gis.options import several
from geokrige_gis.response.covariate import Covariate
from geokrige_gis.response.trend import MOST_COEFFICIENTS, RedundantCovariateError
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing, warn
from geokrige_gis.runtime.sharing import once

CovariateOption = str | Iterable[str] | Mapping[str, Any] | None
"""COLUMN or NAME=RASTER, a list of those, or a mapping from names to rasters (None for a column)."""
_LIKE_THE_SAMPLES = np.linspace(-2, 2, 41)
"""In standard deviations from their mean."""
_MOST_NAMED = 5
_ORDINARY_SPREADS = 6
"""A target may lie this many of them from the samples' mean, whatever its digits."""


def named_sources(option: CovariateOption, layer: Layer | None = None) -> list[tuple[str, Any]]:
    """Each name with its file, or with None for a column."""
    if isinstance(option, Mapping):
        return [(str(name), source) for name, source in option.items()]
    found: list[tuple[str, Any]] = []
    is_one = isinstance(option, str | os.PathLike) or is_xarray(option) or not isinstance(option, Iterable | None)
    if not is_one and getattr(option, "ndim", 1) > 1:
        raise InputError(f"A {type(option).__name__} cannot be used here. Name its column, or give {{name: raster}}.")
    for text in [option] if is_one else several(option):
        if is_xarray(text) or is_open_raster(text):
            name = getattr(text, "name", None)
            found.append((Path(name).stem if is_open_raster(text) and name else str(name or ""), text))
            continue
        name, equals, source = str(text).partition("=")
        is_column = not equals or (layer is not None and layer.find(str(text)) is not None)
        found.append((str(text), None) if is_column else (name.strip(), source.strip()))
    return found


def with_every_band(named: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """A stack's bands are called NAME_BAND, by their own names if those differ, and otherwise by number."""
    found: list[tuple[str, Any]] = []
    for name, source in named:
        file = FileSource.parse(source) if name and is_path(source) else None
        bands = band_names(file) if file and file.band is None else []
        if is_xarray(source) or is_open_raster(source):
            source = raster_of(source)
            bands = labels_of(source) if name else []
        if len(bands) < 2:
            found.append((name, source))
            continue
        labels = [re.sub(r"\W+", "_", band).strip("_") for band in bands]
        if not all(labels) or len(set(labels)) < len(labels):
            labels = [str(number) for number in range(1, len(bands) + 1)]
        for band, label in enumerate(labels, 1):
            found.append(
                (f"{name}_{label}", f"{os.fspath(source)}|band={band}" if file else replace(source, band=band))
            )
    names = [name for name, _ in found]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two terms of the trend are called '{repeated[0]}'. Drop or rename one.")
    return found


def from_rasters(sources: Sequence["CovariateSource"], points: Floats, space: Space) -> dict[str, Floats]:
    """By name, the values of those that are rasters. A file is read once for all its bands."""
    by_file: dict[str, list[tuple[CovariateSource, Raster]]] = {}
    for source in sources:
        if source.raster:
            by_file.setdefault(source.raster.address, []).append((source, source.raster))
    found = {}
    for members in by_file.values():
        first = members[0][1]
        bands = _read_once(first, tuple(raster.band for _, raster in members), points, space)
        for (source, _), values in zip(members, bands, strict=True):
            found[source.name] = np.where(is_nodata(values, source.style), np.nan, values)
    return found


def _read_once(raster: Raster, bands: tuple[int, ...], points: Floats, space: Space) -> Floats:
    return once(
        lambda: (raster.address, bands, points.tobytes()),
        lambda: raster.bands_at(reproject(points, space.working, raster.crs), list(bands)),
    )


@dataclass(frozen=True, eq=False)
class CovariateSource:
    name: str
    categorical: bool
    raster: Raster | None = None
    style: NumberStyle = field(default_factory=NumberStyle)

    @classmethod
    def open(cls, name: str, source: Any, categorical: bool, samples: Layer, space: Space) -> Self:
        option = "--factor" if categorical else "--covariate"
        if source is None:
            if samples.find(name) is None and os.path.isfile(name):
                raise InputError(f"A raster needs a name: write {option} NAME={name}.")
            return cls(name, categorical, None, samples.style)
        if not name:
            form = f"write {option} NAME={source}" if is_path(source) else f"give {option[2:]}={{name: raster}}"
            raise InputError(f"A raster needs a name: {form}.")
        raster = raster_of(source)
        space.check_datum(raster.crs, metres(abs(raster.transform.determinant) ** 0.5, raster.crs))
        raster = replace(raster, crs=space.crs_of(raster.crs, raster.name))
        return cls(name, categorical, raster, samples.style.sparing_zero())

    def at_samples(self, layer: Layer, read: Mapping[str, Floats]) -> Any:
        """Floats with NaN for a covariate; labels with None for a factor. Rasters have been `read`."""
        if self.raster is None:
            return layer.labels(self.name) if self.categorical else layer.numbers(self.name)
        values = read[self.name]
        if np.isnan(values).all():
            raise InputError(f"{self.raster.name} has no data at any sample. Check that it covers them, and its CRS.")
        refuse_codes(values, self.name, self.style, layer.place, are_measured=not self.categorical)
        return _labels(values) if self.categorical else values

    def described(self, values: Any) -> Covariate:
        """The trend's term, from the values at the samples."""
        if not self.categorical:
            return Covariate(self.name, None, float(values.mean()), float(values.std()) or 1.0)
        levels = sorted_labels(values)
        if len(levels) < 2:
            raise RedundantCovariateError(self.name, f"The factor '{self.name}' is '{levels[0]}' at every sample")
        if len(levels) > MOST_COEFFICIENTS:
            raise InputError(
                f"The factor '{self.name}' has {len(levels):,} categories; the limit is {MOST_COEFFICIENTS}. "
                "If it is a measurement, use --covariate."
            )
        if twins := [level for level in levels if sum(plain(level) == plain(other) for other in levels) > 1]:
            warn(f"'{self.name}' has categories that differ only in letter case: {listing(twins)}. Each stands alone.")
        return Covariate(self.name, tuple(levels))

    def at_targets(self, term: Covariate, values: Floats) -> Floats:
        """The raster's values, coded for `term`."""
        if self.categorical:
            return coded(term, _labels(values))
        return self._without_codes(values, term, f"The raster of '{self.name}'")

    def in_layer(self, term: Covariate, layer: Layer) -> Floats:
        """From the targets' own column, coded for `term`."""
        if layer.find(self.name) is None:
            raise InputError(
                f"The column '{self.name}' is in the samples but not in {layer.name}, and a covariate must be in both. "
                f"Add it there, or read it from a raster as {self.name}=FILE.tif."
            )
        if self.categorical:
            return coded(term, layer.labels(self.name))
        return self._without_codes(layer.numbers(self.name), term, f"'{self.name}' in {layer.name}")

    def cell_area(self, point: Floats, space: Space) -> float:
        """Of the raster at this point, in the working CRS; infinite for a column."""
        if self.raster is None:
            return np.inf
        corner = reproject(point[None], space.working, self.raster.crs)
        steps = apply(self.raster.transform, np.eye(2)) - apply(self.raster.transform, np.zeros((1, 2)))
        return float(abs(np.linalg.det(space.to_working(corner + steps, self.raster.crs) - point)))

    def _without_codes(self, values: Floats, term: Covariate, holder: str) -> Floats:
        """The targets at hand may all hold the code, so values like the samples' join them for the comparison."""
        far = values[np.abs(values - term.centre) > _ORDINARY_SPREADS * term.spread]
        if "none" in self.style.nodata or not len(far):
            return values
        codes, _ = find_codes(np.concatenate([values, term.centre + term.spread * _LIKE_THE_SAMPLES]))
        if len(found := np.intersect1d(codes, far)):
            declare = "" if self.raster is None else " or declare that as the raster's nodata value"
            raise InputError(
                f"{holder} holds {found[0]:.10g}, while the samples average {term.centre:.6g}. If it means 'missing', "
                f"add --nodata {found[0]:.10g}{declare}; if it is real, add --nodata none."
            )
        return values


def sorted_labels(labels: Any) -> list[str]:
    """Numbers in numeric order, then words."""
    distinct = pd.Series(pd.unique(labels), dtype=object).dropna()
    numbers = pd.to_numeric(distinct, errors="coerce").fillna(np.inf)
    return [label for _, label in sorted(zip(numbers, distinct, strict=True))]


def coded(term: Covariate, values: Any) -> Floats:
    """Numbers as they are; labels as positions among the levels, and NaN where missing."""
    if term.levels is None:
        return np.asarray(values, float)
    codes, distinct = pd.factorize(values)
    for label in sorted(set(distinct) - set(term.levels))[:_MOST_NAMED]:
        outcome = (
            "that factor is left out there, and the standard error is larger"
            if term.is_shrunk
            else f"nothing is predicted there. To map those places, merge it with one of {listing(term.levels, 10)}"
        )
        warn(f"No sample has the category '{label}' of '{term.name}', so {outcome}.")
    unsampled = len(term.levels) if term.is_shrunk else np.nan
    places = {label: index for index, label in enumerate(term.levels)}
    return np.array([*(places.get(label, unsampled) for label in distinct), np.nan])[codes]


def _labels(values: Floats) -> Any:
    codes, distinct = pd.factorize(values)
    return np.array([*(label_of(f"{code:.7g}" if code % 1 else int(code)) for code in distinct), None], object)[codes]
