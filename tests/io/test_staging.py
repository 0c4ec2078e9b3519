"""An output replaces another file only when asked to, and an input never."""

import os
import shutil
from pathlib import Path

import geopandas as gpd
import pytest
import rasterio.shutil

import geokrige_gis as gk
from tests.io.helpers import COARSE, UTM, clean_fit, contents, raster, soil_frame, soil_table, written
from tests.support import FIELDS, PH_MODEL, SOIL


def linked(link, name):
    link(raster("t.tif"), name)
    if not os.path.exists(name):
        pytest.skip("needs symbolic links, which Wine does not make")
    return name


def mosaic():
    rasterio.shutil.copy(raster("t.tif"), "t.vrt", driver="VRT")
    return "t.vrt"


def in_capitals():
    for suffix in ".shp", ".shx", ".dbf", ".prj":
        shutil.copy(SOIL.with_suffix(suffix), f"soil{suffix.upper()}")
    return "soil.SHP"


def copy():
    return shutil.copy(SOIL, "soil.gpkg")


def two_layers():
    gpd.read_file(FIELDS).to_file(copy(), layer="fields")
    return "soil.gpkg|layername=fields"


INPUTS = {
    "samples": lambda: {"samples": copy(), "at": SOIL, "output": "./soil.gpkg"},
    "samples read before": lambda: {"samples": gk.read_samples(copy(), value="ph"), "at": SOIL, "output": "soil.gpkg"},
    "points": lambda: {"at": written("wells.csv", soil_table().to_csv()), "output": "wells.csv"},
    "a named layer": lambda: {"blocks": two_layers(), "output": "soil.gpkg"},
    "a shapefile in capitals": lambda: {"at": in_capitals(), "output": "soil.shp"},
    "a folder of shapefiles": lambda: {"at": Path(in_capitals()).parent, "output": "soil.shp"},
    "template": lambda: {"template": raster("t.tif"), "output": "t.tif"},
    "symbolic link": lambda: {"template": "t.tif", "output": linked(os.symlink, "link.tif")},
    "hard link": lambda: {"template": "t.tif", "output": linked(os.link, "link.tif")},
    "behind a Grid": lambda: {"template": gk.Grid.from_template(raster("t.tif")), "output": "t.tif"},
    "behind a mosaic": lambda: {"template": mosaic(), "output": "t.tif"},
    "covariate": lambda: {"covariate": f"h={raster('t.tif')}|band=1", "output": "t.tif"},
    "factor": lambda: {"factor": {"h": Path(raster("t.tif"))}, "output": "t.tif"},
    "mask": lambda: {"mask": shutil.copy(FIELDS, "f.gpkg"), "output": os.link("f.gpkg", "f.tif") or "f.tif"},
    "mask behind a Grid": lambda: {
        "template": gk.Grid.from_template(raster("t.tif"), mask=shutil.copy(FIELDS, "f.gpkg")),
        "output": os.link("f.gpkg", "f.tif") or "f.tif",
    },
}


@pytest.mark.parametrize("name", INPUTS)
def test_an_input_is_never_replaced(name, here):
    options = {"samples": SOIL, **INPUTS[name]()}
    before = contents(here)
    with pytest.raises(gk.InputError, match="inputs are never replaced"):
        gk.krige(**options, value="ph", model=PH_MODEL, overwrite=True)
    assert contents(here) == before


def test_a_model_is_not_saved_over_its_samples():
    soil_frame().to_file("soil.json", driver="GeoJSON")
    with pytest.raises(gk.InputError, match="never replaced"):
        gk.fit("soil.json", value="ph", model=PH_MODEL).save("soil.json", overwrite=True)


@pytest.mark.parametrize("name", ["old.tif", "old.nc", "old.csv", "old.shp", "old.gpkg"])
def test_an_existing_file_needs_overwrite(name):
    options = COARSE if name.endswith(("tif", "nc")) else {"value": "ph", "model": PH_MODEL, "at": SOIL}
    with pytest.raises(gk.OutputExistsError, match="--overwrite"):
        gk.krige(SOIL, **options, output=written(name, "precious"))
    assert Path(name).read_text() == "precious"
    gk.krige(SOIL, **options, output=name, overwrite=True)
    assert Path(name).stat().st_size > 500


def test_a_file_that_appears_during_the_run_is_kept():
    with pytest.raises(gk.OutputExistsError):
        gk.krige(SOIL, **COARSE, output="ph.tif", progress=lambda *_: written("ph.tif", "precious"))
    assert contents(".") == {"ph.tif": b"precious"}


def test_the_old_files_companions_go_with_it():
    for name in "ph.tif", "ph.tif.ovr", "ph.tif.aux.xml", "out.shp", "out.prj", "out.qix":
        written(name, "stale")
    gk.krige(SOIL, **COARSE, output="ph.tif", overwrite=True)
    gk.krige(SOIL, value="ph", model=PH_MODEL, at=SOIL, output="out.shp", overwrite=True)
    assert set(contents(".")) == {"ph.tif", "out.shp", "out.shx", "out.dbf", "out.prj", "out.cpg"}
    assert gpd.read_file("out.shp").crs == UTM


def test_a_shapefile_that_cannot_be_moved_into_place_is_put_back(monkeypatch, here):
    soil_frame().to_file("out.shp")
    before, replace = contents(here), Path.replace

    def locked(source, target):
        if source.name == "partial.shp":
            raise PermissionError(13, "In use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(gk.WriteError, match="In use"):
        gk.krige(SOIL, value="ph", model=PH_MODEL, at=SOIL, output="out.shp", overwrite=True)
    assert contents(here) == before


def test_a_private_file_stays_private():
    os.chmod(written("ph.json", "{}"), 0o600)
    before = os.stat("ph.json").st_mode
    clean_fit().save("ph.json", overwrite=True)
    assert os.stat("ph.json").st_mode == before
