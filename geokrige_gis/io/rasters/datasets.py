"""Where the cells of an xarray Dataset lie."""

from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from pyproj import CRS

from geokrige_gis.io.crs import horizontal
from geokrige_gis.runtime.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def placement_of(surface: "xr.Dataset") -> tuple[Affine, CRS | None]:
    """The axes decide where they exist, since slicing leaves the stored transform stale."""
    reference = surface["spatial_ref"].attrs if "spatial_ref" in surface.variables else {}
    if not {"x", "y"} <= set(surface.dims) or not (reference.get("GeoTransform") or {"x", "y"} <= set(surface.coords)):
        raise InputError("The surface needs x and y dimensions with coordinates, as fit.predict() gives.")
    if not any({"x", "y"} <= set(var.dims) and var.size for var in surface.data_vars.values()):
        raise InputError("The surface has no cells with values. Give a result of fit.predict(), or a part of one.")
    stored = reference.get("GeoTransform") or reference.get("south_up_transform")
    entries = list(Affine.from_gdal(*map(float, stored.split()))[:6]) if stored else [1.0, 0, 0, 0, -1.0, 0]
    if stored and {"column", "row"} <= set(surface.coords):
        entries = _of_cells_left(entries, surface["column"].to_numpy(), surface["row"].to_numpy())
    for name, step_at, start_at in ("x", 0, 2), ("y", 4, 5):
        if name not in surface.coords:
            continue
        centres = surface[name].to_numpy().astype(float)
        expected = entries[start_at] + entries[step_at] * (np.arange(len(centres)) + 0.5)
        if np.abs(centres - expected).max() > 1e-6 * abs(entries[step_at]):
            step = _even_step(centres, entries[step_at])
            entries[step_at] = step
            entries[start_at] = centres[0] - step / 2
    crs = horizontal(reference.get("crs_wkt") or reference.get("spatial_ref"))
    return Affine(*entries), crs


def _of_cells_left(entries: list[float], columns: Any, rows: Any) -> list[float]:
    a, b, c, d, e, f = entries
    across = _even_step(columns, 1)
    down = _even_step(rows, 1)
    left = columns[0] + (1 - across) / 2
    top = rows[0] + (1 - down) / 2
    return [a * across, b * down, a * left + b * top + c, d * across, e * down, d * left + e * top + f]


def _even_step(centres: Any, if_single: float) -> float:
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else if_single
    if not step or np.abs(np.diff(centres) - step).max(initial=0) > 1e-3 * abs(step):
        raise InputError("The surface's cells are unevenly spaced. Resample it first.")
    return float(step)
