"""A job's `zones`: they are cut from its map, and judged under its model."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from geokrige_gis.fitted.model import FittedModel
from geokrige_gis.io.rasters.grid import are_polygons
from geokrige_gis.io.sources import Source
from geokrige_gis.io.staging import TABLE_SUFFIXES
from geokrige_gis.jobs.zones import zones_under
from geokrige_gis.options import ZoningOptions, given, several
from geokrige_gis.results.zones import Zones
from geokrige_gis.runtime.errors import InputError, listing
from geokrige_gis.zoning.rules import Rules

KEYS = (*ZoningOptions.__annotations__, "maps", "format", "prescription")
_SHARED = ("output_crs", "neighbors", "max_distance", "working_crs", "seed", "overwrite", "threads", "progress")


def checked_zones(asked: Any, anchor: Callable[[Any], str], number: int) -> dict[str, Any]:
    """Before any job runs, and with the files' paths made absolute."""
    if asked is not True and not isinstance(asked, Mapping):
        raise InputError(f"'zones' in job {number} must be true, or a table such as {{ count = 3 }}.")
    table = (
        {}
        if asked is True
        else {str(key).replace("-", "_"): value for key, value in asked.items() if value is not False}
    )
    for key in table.keys() - KEYS:
        raise InputError(f"There is no key '{key}' in the zones of job {number}. The keys are: {listing(KEYS)}.")
    if f".{table.setdefault('format', 'gpkg')}" not in TABLE_SUFFIXES:
        formats = listing(suffix[1:] for suffix in TABLE_SUFFIXES)
        raise InputError(f"The format of the zones of job {number} must be one of: {formats}.")
    if "prescription" in table and (table["prescription"] not in ("shp", "zip") or "rates" not in table):
        raise InputError(f'The prescription of job {number} must be "shp" or "zip", and needs rates.')
    try:
        Rules.of(given(table, ZoningOptions))
    except InputError as error:
        raise InputError(f"In the zones of job {number}: {error}") from error
    table["maps"] = [anchor(file) for file in several(table.get("maps"))]
    return table | ({"boundary": anchor(table["boundary"])} if "boundary" in table else {})


def zones_path(output: Path, zones: Mapping[str, Any]) -> Path:
    return output.with_name(f"{output.stem}_zones.{zones['format']}")


def prescription_path(output: Path, zones: Mapping[str, Any]) -> Path | None:
    return output.with_name(f"{output.stem}_rates.{zones['prescription']}") if "prescription" in zones else None


def write_zones(fit: FittedModel, zones: Mapping[str, Any], options: Mapping[str, Any]) -> Zones:
    """`options` are the job's."""
    output = options["output"]
    own = {"boundary": _polygons(options), **zones, "output": zones_path(output, zones)}
    own["prescription"] = prescription_path(output, zones)
    return zones_under(fit, [output, *zones["maps"]], own | {name: options.get(name) for name in _SHARED})


def _polygons(options: Mapping[str, Any]) -> Source:
    """Those that limit the job's map, so that its zones end on them and not on the cells."""
    source = options.get("mask", options.get("template"))
    return source if are_polygons(source) else None
