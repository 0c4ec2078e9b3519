"""The zones' rates, in the forms that a machine's terminal loads."""

import math
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from rasterio.windows import Window

from geokrige_gis.io.cells.units import per_area
from geokrige_gis.io.crs import WGS84, metres, reproject
from geokrige_gis.io.formats.isoxml import Quantity, write_task
from geokrige_gis.io.rasters.placed_grid import burn
from geokrige_gis.io.vectors.vector_writers import write_layer
from geokrige_gis.io.wording import printable
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.zoning.cutting import Cut
from geokrige_gis.zoning.rules import Rules

SUFFIXES = (".shp", ".zip")
_MOST_CELLS = 500_000
_FINEST = 0.5
"""In metres: finer than any machine can follow."""


def require_writable(path: Path, rules: Rules) -> None:
    if path.suffix.lower() == ".zip":
        Quantity.of(rules.rate_units).whole(rules.rates)


def total_product(cut: Cut, rules: Rules) -> tuple[float, str] | None:
    """The amount to order, and its unit; None unless the rates are known to be for an area."""
    crs = cut.ground.space.working
    if crs is None or not (rules.rates and (found := per_area(rules.rate_units or ""))):
        return None
    amount, square_metres = found
    return float(_rates(cut, rules) @ shapely.area(cut.shapes)) * metres(1.0, crs) ** 2 / square_metres, amount


def _rates(cut: Cut, rules: Rules) -> Any:
    return np.array(rules.rates)[cut.numbers - 1]


def write_prescription(cut: Cut, rules: Rules, staged: Path, final: Path) -> None:
    crs = cut.ground.space.working
    if crs is None:
        raise InputError("A prescription is in WGS 84, but the map has no CRS. Give --crs.")
    if staged.suffix == ".zip":
        _write_isoxml(cut, rules, staged, final.stem)
        return
    columns = {"rate": _rates(cut, rules), "zone": cut.numbers.astype(np.int32)}
    columns |= {
        name: printable(text) for name, text in (("product", rules.product), ("unit", rules.rate_units)) if text
    }
    # Some terminals read only the first part of a multipolygon.
    patches = gpd.GeoDataFrame(columns, geometry=cut.shapes, crs=crs).explode(ignore_index=True)
    write_layer(patches, staged, final, WGS84)


def _write_isoxml(cut: Cut, rules: Rules, path: Path, name: str) -> None:
    ground = cut.ground
    crs = ground.space.working
    ground.space.check_datum(WGS84)
    field, *shapes = shapely.transform([ground.outline, *cut.shapes], lambda points: reproject(points, crs, WGS84))
    west, south, east, north = field.bounds
    if east - west > 180:
        raise InputError("An ISOXML grid cannot cross the 180th meridian. Write the prescription as a .shp.")
    degree = metres(1.0, WGS84) * np.array([math.cos(math.radians((south + north) / 2)), 1.0])
    sides = np.array([east - west, north - south]) * degree
    cell = np.round(max(math.sqrt(sides.prod() / _MOST_CELLS), _FINEST) / degree, 9)
    corner = np.round(np.array([west, south]) - cell, 9)
    columns, rows = np.ceil((np.array([east, north]) - corner) / cell).astype(int) + 1
    in_cells = shapely.transform(shapes, lambda points: (points - corner) / cell)
    # A cell that the boundary cuts gets a rate too, or the field's edge would go without.
    central, touched = (burn(in_cells, Window(0, 0, columns, rows), all_touched=flag) for flag in (False, True))
    rates = np.append(_rates(cut, rules), 0.0)[np.where(central >= 0, central, touched)]
    area = ground.outline.area * metres(1.0, crs) ** 2
    write_task(path, name, rules.product or "Product", Quantity.of(rules.rate_units), field, area, rates, corner, cell)
