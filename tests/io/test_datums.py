"""A datum shift that lacks its best grid is pointed out, where the loss matters."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from pyproj.transformer import TransformerGroup

import geokrige_gis as gk
from tests.io.helpers import raster

NAD27, NAD83, WGS84 = "EPSG:26715", "EPSG:26915", "EPSG:32615"
WEST, SOUTH = 450_000, 4_650_000
MODEL = {"value": "z", "model": "nugget(0.1) + exponential(variance=1, scale=50)"}

pytestmark = pytest.mark.filterwarnings("ignore:Best transformation is not available")


@pytest.fixture(autouse=True)
def without_grids():
    if TransformerGroup("EPSG:4267", "EPSG:4269").best_available:
        pytest.skip("PROJ has the grids for NAD27 here")


def survey(crs, side=60):
    generator = np.random.default_rng(0)
    points = shapely.points(generator.uniform(0, side, (36, 2)) + np.array([WEST, SOUTH]))
    return gpd.GeoDataFrame({"z": generator.normal(size=36)}, geometry=points, crs=WGS84).to_crs(crs)


def field(crs, side=60):
    return gpd.GeoSeries([shapely.box(WEST, SOUTH, WEST + side, SOUTH + side)], crs=WGS84).to_crs(crs)


def heights(crs):
    west, _, _, north = field(crs).total_bounds
    values = np.random.default_rng(1).normal(size=(20, 20))
    return raster("h.tif", values, Affine(5, 0, west - 20, 0, -5, north + 20), crs)


def datum_warnings(samples, **options):
    found = gk.krige(samples, **MODEL, **{"output": "z.tif", "overwrite": True, **options}).warnings
    return [each for each in found if "datum shift" in each]


ROLES = {
    "raster template": lambda crs: {"template": heights(crs)},
    "polygon template": lambda crs: {"template": field(crs), "cell_size": 20},
    "mask": lambda crs: {"mask": field(crs), "cell_size": 20},
    "blocks": lambda crs: {"blocks": field(crs), "output": "z.gpkg"},
    "points": lambda crs: {"at": survey(crs), "output": "z.gpkg"},
    "covariate": lambda crs: {"covariate": {"h": heights(crs)}, "cell_size": 20},
    "working CRS": lambda crs: {"working_crs": crs, "at": survey(WGS84), "output": "z.gpkg"},
}


@pytest.mark.slow
@pytest.mark.parametrize("role", ROLES)
def test_every_layer_on_another_datum_is_checked(role):
    [message] = datum_warnings(survey(WGS84), **ROLES[role](NAD27))
    assert "between NAD27 and WGS 84" in message and "lacks the grid us_noaa" in message
    assert not datum_warnings(survey(WGS84), **ROLES[role](NAD83))


def test_it_depends_on_the_cells_and_the_spacing():
    wide = survey("EPSG:4267", side=3000)
    corner = field(WGS84, side=300)
    assert not datum_warnings(wide, cell_size=200)
    assert datum_warnings(wide, template=corner, cell_size=10)
    assert datum_warnings(survey("EPSG:4267"), cell_size=200)


def test_a_shift_that_is_undone_loses_nothing():
    assert not datum_warnings(survey("EPSG:4267"), template=heights(NAD27))
