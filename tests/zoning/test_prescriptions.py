"""Files for a machine's terminal, read back by other libraries."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from isoxml.converter.np_grid import to_numpy_array
from isoxml.util.isoxml_io import isoxml_from_path

import geokrige_gis as gk
from tests.support import ELEVATION, FIELDS

RATES = [1.5, 0, 2.25]


@pytest.mark.parametrize(
    ("unit", "ddi", "steps"),
    [("t/ha", 6, 1e5), ("lb/ac", 6, 112.085), ("l/ha", 1, 1e4), ("seeds/m²", 11, 1000)],
)
def test_isoxml_has_each_zones_rate(here, unit, ddi, steps):
    product = 'Lime <"&> ü'
    found = gk.zones(ELEVATION, rates=RATES, boundary=FIELDS, prescription="task.zip", product=product, rate_units=unit)
    shutil.unpack_archive("task.zip", "stick")
    data, files = isoxml_from_path(Path("stick", "TASKDATA"))
    (task,) = data.tasks
    (grid,) = task.grids
    assert data.products[0].designator == product
    assert int.from_bytes(task.treatment_zones[0].process_data_variables[0].process_data_ddi) == ddi
    rates = to_numpy_array(files[grid.filename], grid, scale=False) / steps
    inner = found.polygons.buffer(-2).sample_points(100, rng=0).to_crs(4326).get_coordinates()
    rows = (inner["y"] - float(grid.minimum_north_position)) // float(grid.cell_north_size)
    columns = (inner["x"] - float(grid.minimum_east_position)) // float(grid.cell_east_size)
    np.testing.assert_allclose(rates[rows.astype(int), columns.astype(int)], np.array(RATES)[inner.index], rtol=0.004)
    assert rates[0, 0] == 0


def test_a_shapefile_is_in_degrees_and_leaves_no_hole(here):
    with rasterio.open(ELEVATION) as source, rasterio.open("holed.tif", "w", **source.profile) as copy:
        values = source.read()
        values[:, 40:70, 40:80] = source.nodata
        copy.write(values)
    with pytest.warns(gk.GeoKrigeWarning, match="gets the rate of the nearest ground"):
        found = gk.zones("holed.tif", rates=RATES, boundary=FIELDS, prescription="lime.shp", rate_units="t/ha")
    patches, field = gpd.read_file("lime.shp"), gpd.read_file(FIELDS).union_all()
    assert patches.crs == 4326 and set(patches.geom_type) == {"Polygon"} and patches["rate"].dtype == float
    patches = patches.to_crs(32755)
    assert shapely.symmetric_difference(patches.union_all(), field).area < 1e-4 * field.area
    total = found.to_dict()["zones"]
    assert (total["total_product"], total["total_units"]) == (pytest.approx(patches.area @ patches["rate"] / 1e4), "t")


@pytest.mark.parametrize("unit", [None, "gal/ac", "kg"])
def test_isoxml_refuses_a_unit_that_it_would_have_to_guess(here, unit):
    with pytest.raises(gk.InputError, match="ISOXML needs --rate-units"):
        gk.zones(ELEVATION, rates=RATES, prescription="task.zip", rate_units=unit)
    assert not list(here.iterdir())
