"""One synthetic survey in the forms that surveyors publish: each gives the clean file's map, by either route."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geokrige_gis as gk
from geokrige_gis.options import flag
from tests.io.helpers import UTM, written
from tests.support import command

CLEAN = {"value": "ph", "crs": UTM, "model": "nugget(0.02) + exponential(variance=0.1, scale=300)", "cell_size": 50}


def by_python(source, options):
    gk.krige(source, **options, output="map.tif", overwrite=True)


def by_command(source, options):
    words = [word for name, value in options.items() if value is not None for word in (flag(name), value)]
    result = command("krige", source, *words, "-o", "map.tif", "--overwrite")
    if result.exit_code:
        assert result.exit_code == 2
        raise gk.InputError(result.stderr)


@pytest.fixture(params=[by_python, by_command])
def map_of(request):
    def run(source, **options):
        request.param(source, CLEAN | options)
        with rasterio.open("map.tif") as dataset:
            return dataset.read()

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"), [("geoeas.dat", {"value": "pH", "crs": "none"}), ("noheader.xyz", {"value": 3})]
)
def test_tables(cases, map_of, name, options):
    # These files round coordinates to a decimetre.
    np.testing.assert_allclose(map_of(cases / name, **options), map_of(cases / "soil.csv"), atol=1e-3)


def test_nmea(cases, map_of):
    """The survey was moved to England, so the clean table gets these places, converted here."""
    logged = pd.read_csv(cases / "nmea.dat", sep="\t")
    latitudes = [int(each[:2]) + float(each[2:-1]) / 60 for each in logged["Latitude"]]
    longitudes = [-int(each[:3]) - float(each[3:-1]) / 60 for each in logged["Longitude"]]
    moved = pd.DataFrame({"lon": longitudes, "lat": latitudes, "ph": pd.read_csv(cases / "soil.csv")["ph"]})
    expected = map_of(written("moved.csv", moved.to_csv()), crs=None)
    np.testing.assert_allclose(map_of(cases / "nmea.dat", value="Cond", crs=None), expected, atol=1e-6)


@pytest.mark.slow
def test_the_code_stops_the_run_until_it_is_named(cases, map_of):
    with pytest.raises(gk.InputError, match="--nodata -999.9999"):
        map_of(cases / "code_9999.csv")
    is_real = pd.read_csv(cases / "code_9999.csv")["ph"] > 0
    expected = map_of(written("real.csv", pd.read_csv(cases / "soil.csv")[is_real].to_csv()))
    np.testing.assert_array_equal(map_of(cases / "code_9999.csv", nodata=-999.9999), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["outline_line.geojson", "outline_corners.csv"])
@pytest.mark.parametrize("role", ["mask", "template", "blocks"])
def test_outlines(cases, map_of, name, role):
    polygon = written("field.csv", f'WKT\n"{shapely.box(499_990, 6_099_990, 501_010, 6_101_010)}"')
    found, expected = (map_of(cases / "soil.csv", **{role: each}) for each in (cases / name, polygon))
    np.testing.assert_allclose(found, expected, atol=1e-6)
