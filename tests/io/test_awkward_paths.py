"""Any folder takes any output, and a GeoPackage that cannot be added to is left as it is."""

import os
import sqlite3
import stat
import sys
import tempfile
from contextlib import closing
from pathlib import Path, PureWindowsPath

import geopandas as gpd
import netCDF4
import numpy as np
import pytest
import rasterio

import geokrige_gis as gk
from tests.io.helpers import COARSE, assert_same_map, clean_fit, contents, mapped, raster, soil_frame
from tests.support import FIELDS, PH_MODEL, SOIL

IS_WINDOWS = sys.platform == "win32"
NAMES = ["plot #3", "100%", "a%20b", "Plön 畑", "it's; done!", *([] if IS_WINDOWS else ["why?", "x?mode=memory"])]


def predicted(output, **options):
    return gk.krige(clean_fit().samples, model=PH_MODEL, at=soil_frame().head(3), output=output, **options)


def farm(path="farm.gpkg"):
    gpd.read_file(FIELDS).to_file("made.gpkg", layer="fields")
    soil_frame().to_file("made.gpkg", layer="soil")
    return Path("made.gpkg").replace(path)


def rows(path):
    with closing(sqlite3.connect(path)) as database:
        names = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents ORDER BY rowid")]
        return [database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] for name in names]


@pytest.fixture(params=[True, False], ids=["links", "no links"])
def links(request, monkeypatch):
    def forbidden(*_):
        raise OSError("A required privilege is not held")

    if not request.param:
        monkeypatch.setattr(Path, "symlink_to", forbidden)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_geopackage_keeps_its_layers_under_any_name(name, links):
    os.mkdir(name)
    predicted(path := farm(f"{name}/{name}.gpkg"), overwrite=True)
    assert rows(path) == [4, 173, 3]
    assert os.listdir(name) == [path.name]


def test_a_geopackage_keeps_its_layers_on_a_network_drive(here, monkeypatch):
    if IS_WINDOWS:
        # A path that begins as a share's does, and needs no server.
        predicted(rf"\\?\{here / farm()}", overwrite=True)
    else:
        monkeypatch.setattr(Path, "as_uri", lambda path: PureWindowsPath(f"//server/share{path}").as_uri())
        predicted(f"/{here / farm()}", overwrite=True)
    assert rows("farm.gpkg") == [4, 173, 3]


DAMAGE = {
    "header": lambda raw: bytes(100) + raw[100:],
    "cut short": lambda raw: raw[: len(raw) // 2],
    "cut to its header": lambda raw: raw[:100],
    "last pages": lambda raw: raw[:-20_000] + bytes(20_000),
    "no contents": lambda raw: raw.replace(b"gpkg_contents", b"gpkg_contentz"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_geopackage_is_left_untouched(damage, here):
    farm().write_bytes(DAMAGE[damage](Path("farm.gpkg").read_bytes()))
    before = contents(here)
    with pytest.raises(gk.InputError, match="cannot be opened as a GeoPackage.*left untouched"):
        predicted("farm.gpkg", overwrite=True)
    job = {"samples": SOIL, "value": "ph", "model": PH_MODEL, "at": SOIL, "output": "farm.gpkg"}
    assert "left untouched" in gk.batch({"output_folder": ".", "jobs": [job]}, overwrite=True).table["message"][0]
    assert contents(here)["farm.gpkg"] == before["farm.gpkg"]


@pytest.mark.slow
@pytest.mark.parametrize("lock", ["IMMEDIATE", "EXCLUSIVE"])
def test_a_geopackage_that_is_locked_during_the_run_is_left_untouched(lock, here):
    before = farm().read_bytes()
    with closing(sqlite3.connect("farm.gpkg")) as database:

        def take_lock(*_):
            if not database.in_transaction:
                database.execute(f"BEGIN {lock}")

        with pytest.raises(gk.GeoKrigeError, match="locked|open in another program"):
            predicted("farm.gpkg", overwrite=True, progress=take_lock)
    assert contents(here) == {"farm.gpkg": before}


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_any_folder_takes_any_format(name):
    os.mkdir(name)
    for suffix in "shp", "fgb", "geojson", "parquet", "csv":
        predicted(f"{name}/out.{suffix}")
    for suffix in "tif", "nc":
        gk.krige(SOIL, **COARSE, output=f"{name}/out.{suffix}")
        assert gk.Grid.from_template(f"{name}/out.{suffix}").shape == mapped(cell_size=100)[1].shape
    os.rename(name, "plain")
    assert [len(gpd.read_file(f"plain/out.{suffix}")) for suffix in ("shp", "fgb", "geojson", "csv")] == [3] * 4


def test_netcdf_is_never_handed_an_accent(links, here, monkeypatch):
    """As on Windows, for a user whose temporary folder has an accent too."""

    def strict(function):
        def call(path, *arguments, **options):
            if not str(path).isascii():
                raise PermissionError(13, "Permission denied")
            return function(path, *arguments, **options)

        return call

    os.mkdir("Plön")
    os.mkdir("public")
    monkeypatch.setattr(tempfile, "tempdir", str(here / "Plön"))
    monkeypatch.setenv("PUBLIC", str(here / "public"))
    monkeypatch.setattr(netCDF4, "Dataset", strict(netCDF4.Dataset))
    monkeypatch.setattr(rasterio, "open", strict(rasterio.open))
    surface = clean_fit().predict(raster("t.tif"))
    gk.write_raster(surface.where(surface["prediction"] > 6), "Plön/é.nc")
    assert os.listdir("Plön") == ["é.nc"]
    expected = np.where(surface["prediction"] > 6, surface["prediction"], np.nan)
    assert_same_map(mapped(template="Plön/é.nc")[1], expected)


def test_outputs_are_staged_with_the_folders_ordinary_permissions(here):
    """On Windows a file keeps the permissions of the folder that it was made in."""
    modes = set()

    def look(*_):
        modes.update(stat.S_IMODE(each.stat().st_mode) for each in here.glob(".*.partial"))

    os.mkdir("ordinary")
    Path("ordinary.txt").touch()
    gk.krige(SOIL, **COARSE, output="ph.tif", progress=look)
    assert modes == {stat.S_IMODE(os.stat("ordinary").st_mode)}
    assert os.stat("ph.tif").st_mode == os.stat("ordinary.txt").st_mode
