"""Vector layers as people have them give the clean file's samples."""

import json
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import geokrige_gis as gk
from tests.io.helpers import UTM, assert_clean, assert_warned, contents, refused, soil_frame, written
from tests.support import FIELDS, SOIL


def saved(name, frame=None, **options):
    frame = soil_frame() if frame is None else frame
    frame.to_parquet(name) if name.endswith("parquet") else frame.to_file(name, **options)
    return name


def reshaped(change):
    frame = soil_frame()
    return frame.set_geometry([change(each) for each in frame.geometry], crs=UTM)


@pytest.mark.filterwarnings("ignore:Field .* Integer64")
@pytest.mark.parametrize("name", ["soil.shp", "soil.geojson", "soil.parquet", "soil.gdb"])
def test_formats(name):
    assert_clean(saved(name, **({"driver": "OpenFileGDB"} if name.endswith("gdb") else {})))


def test_flatgeobuf():
    assert_clean(saved("soil.fgb", SPATIAL_INDEX="NO"))


@pytest.mark.parametrize("name", ["soil.kml", "soil.kmz"])
def test_kml(name):
    found = assert_clean(saved(name, soil_frame().to_crs(4326), driver="LIBKML"))
    assert list(found.to_geodataframe().columns) == ["id", *soil_frame().columns]


@pytest.mark.parametrize("left_out", [None, ".shx"])
def test_a_zipped_shapefile(left_out):
    with zipfile.ZipFile("soil.zip", "w") as archive:
        for suffix in {".shp", ".shx", ".dbf", ".prj", ".cpg"} - {left_out}:
            archive.write(SOIL.with_suffix(suffix), f"export/2024/soil{suffix.upper()}")
        archive.writestr("__MACOSX/._soil.shp", "not a shapefile")
    assert_clean("soil.zip")


@pytest.mark.parametrize("suffix", [".shx", ".cpg", ".prj"])
def test_a_shapefile_without_a_part_is_read_and_left_as_it_was(suffix, here):
    Path(saved("soil.shp")).with_suffix(suffix).unlink()
    before = contents(here)
    assert_clean("soil.shp", crs=UTM)
    assert any("no CRS" in each for each in gk.read_samples("soil.shp", value="ph").warnings) == (suffix == ".prj")
    assert contents(here) == before


@pytest.mark.parametrize("declared", [None, "UTF-8", "true"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp1250"])
def test_the_text_of_a_shapefile(encoding, declared):
    name = "půda" if encoding == "cp1250" else "acidité"
    saved("soil.shp", soil_frame().rename(columns={"ph": name}).assign(field=name), encoding=encoding)
    if declared != "true":
        written("soil.cpg", declared) if declared else Path("soil.cpg").unlink()
    found = assert_clean(
        "soil.shp", value=name, encoding="cp1250" if (encoding, declared != "true") == ("cp1250", True) else None
    )
    assert set(found.to_geodataframe()["field"]) == {name}


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized")
def test_names_cut_to_ten_characters():
    frame = soil_frame().rename(columns={"ph": "ph_in_water_top"})
    assert_clean(saved("one.shp", frame), value="ph_in_water_top")
    refused("could be any of", saved("two.shp", frame.assign(ph_in_water_sub=7.0)), value="ph_in_water_sub")


def test_a_geopackage_with_several_layers():
    saved("farm.gpkg", gpd.read_file(FIELDS), layer="fields")
    saved("farm.gpkg", soil_frame()[["site", "geometry"]], layer="wells")
    assert_clean(saved("farm.gpkg", layer="spring"))
    saved("farm.gpkg", soil_frame().head(9), layer="autumn")
    refused("several layers: fields, wells, spring, autumn.*--layer", "farm.gpkg")
    refused("no layer 'winter'", "farm.gpkg", layer="winter")
    assert_clean("farm.gpkg", layer="Spring")
    assert_clean("farm.gpkg|layername=spring")


@pytest.mark.parametrize("name", ["soil.shp", "soil.gpkg"])
@pytest.mark.parametrize(
    "change",
    [
        lambda point: shapely.force_3d(point, 210),
        lambda point: shapely.MultiPoint([point]),
        lambda point: point.buffer(5),
    ],
    ids=["PointZ", "MultiPoint", "Polygon"],
)
def test_geometry_types(name, change):
    frame = reshaped(change)
    found = assert_clean(saved(name, frame))
    assert any("centroid" in each for each in found.warnings) == (frame.geom_type[0] == "Polygon")


def test_each_point_of_a_multipoint_is_a_sample():
    frame = soil_frame().head(2).set_geometry(shapely.from_wkt(["MULTIPOINT (1 2, 3 4)", "POINT (5 6)"]))
    found = gk.read_samples(frame, value="ph", crs="none")
    assert found.coordinates.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert found.values.tolist() == frame["ph"][[0, 0, 1]].tolist()


def test_an_invalid_polygon_as_a_sample_is_repaired_first():
    def bow_tie(point):
        return shapely.Polygon([(point.x + x, point.y + y) for x, y in [(-5, -5), (5, 5), (5, -5), (-5, 5)]])

    assert_warned(assert_clean(reshaped(bow_tie)), "Repaired 173 invalid polygons")


@pytest.mark.parametrize("name", ["soil.shp", "soil.gpkg", "soil.geojson", "soil.parquet"])
def test_null_and_empty_geometries_are_dropped_and_counted(name):
    nowhere = soil_frame().head(2).set_geometry([None, shapely.Point()], crs=UTM)
    assert assert_clean(saved(name, pd.concat([nowhere, soil_frame()]))).dropped == {"no geometry": 2}


def test_lines_are_refused():
    refused("LineString at row 1", reshaped(lambda point: point.buffer(1).boundary))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_saved_by_an_editor(encoding):
    text = Path(saved("soil.geojson")).read_text().replace('"ph"', '"acidité"')
    assert_clean(written("soil.geojson", text, encoding), value="acidité")


@pytest.mark.parametrize("encoding", ["windows-1251", "Shift_JIS", "UTF-16"])
def test_kml_in_the_encoding_that_it_declares(encoding):
    text = Path(saved("soil.kml", soil_frame().to_crs(4326).assign(field="поле"), driver="LIBKML")).read_text("utf-8")
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + text[text.index("<kml") :]
    assert set(assert_clean(written("soil.kml", text, encoding)).to_geodataframe()["field"]) == {"поле"}


def test_a_malformed_geojson_feature_is_not_passed_over():
    document = json.loads(Path(saved("soil.geojson")).read_text())
    document["features"][5]["type"] = "feature"
    refused("172 of the 173 features", written("soil.geojson", json.dumps(document)))


@pytest.mark.parametrize("name", ["soil.shp", "soil.dbf", "soil.gpkg", "soil.geojson", "soil.fgb", "soil.parquet"])
def test_a_file_cut_short_is_refused(name):
    source, part = saved(name.replace("dbf", "shp")), Path(name)
    part.write_bytes(part.read_bytes()[: part.stat().st_size * 2 // 3])
    refused("cannot be read|cut off", source)


def test_a_shapefile_without_its_table_says_so():
    Path(saved("soil.shp")).with_suffix(".dbf").unlink()
    refused(r"\.dbf file missing", "soil.shp")


def test_a_frame_is_not_changed_by_reading_it():
    frame = reshaped(lambda point: shapely.MultiPoint([point, shapely.Point(point.x + 1, point.y)]))
    before = frame.copy()
    assert len(gk.read_samples(frame.set_axis([7] * len(frame)), value="ph")) == 2 * len(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_a_damaged_prj_is_named():
    saved("soil.shp")
    written("soil.prj", 'PROJCS["cut')
    refused(r"CRS of 'soil.shp' is damaged.*\.prj", "soil.shp")
