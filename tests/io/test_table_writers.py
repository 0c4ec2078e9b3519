"""Tables of predictions keep every input column."""

import csv
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely

import geokrige_gis as gk
from tests.io.helpers import UTM, assert_same_map, assert_warned, clean_fit, raster, soil_frame, written
from tests.support import FIELDS, PH_MODEL


def predicted(at, output, **options):
    return gk.krige(clean_fit().samples, model=PH_MODEL, at=at, output=output, **options)


def read(name):
    return {".csv": pd.read_csv, ".parquet": gpd.read_parquet}.get(Path(name).suffix, gpd.read_file)(name)


def cells(name):
    with open(name, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


SUFFIXES = ["gpkg", "shp", "geojson", "fgb", "parquet", "csv"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_rows_columns_and_places_survive(suffix):
    wells = soil_frame().assign(note="Čeněk's 田")
    wells.loc[3, "geometry"] = None
    predicted(wells, f"out.{suffix}")
    found, expected = read(f"out.{suffix}"), clean_fit().predict_points(wells)
    columns = list(expected.columns.drop("geometry"))
    pd.testing.assert_frame_equal(pd.DataFrame(found[columns]), pd.DataFrame(expected[columns]), check_dtype=False)
    places = found[["x", "y"]] if suffix == "csv" else found.to_crs(UTM).bounds[["minx", "miny"]]
    np.testing.assert_allclose(places, wells.bounds[["minx", "miny"]], rtol=0, atol=1e-6)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_column_named_prediction_is_not_overwritten(suffix):
    wells = soil_frame()[["geometry"]].assign(Prediction=1.5, fid="a", geom="b", x="c")
    assert_warned(predicted(wells, f"out.{suffix}"), "'prediction_2' for 'prediction'")
    found = read(f"out.{suffix}")
    assert found[["Prediction", "fid", "geom", "x"]].drop_duplicates().to_numpy().tolist() == [[1.5, "a", "b", "c"]]
    assert_same_map(
        found["pred_2" if suffix == "shp" else "prediction_2"], clean_fit().predict_points(wells)["prediction_2"]
    )


def test_a_tables_cells_come_back_as_written():
    lines = ["x,y,plot,barcode,region,count,lab,a,a", "530500,6120500,007,12345678901234567890,NA,,<0.5,1,2"]
    predicted(written("wells.csv", "\n".join([*lines, "530600,6120500,12,1,NA,3,2,1,2"])), "out.csv")
    first, second = cells("out.csv")
    assert list(first.values())[:9] == lines[1].split(",")
    assert second["count"] == "3"


def test_whole_numbers_with_gaps_stay_whole():
    soil_frame().head(2).assign(plot=pd.array([7, None], "Int64")).to_file("wells.gpkg")
    predicted("wells.gpkg", "out.csv")
    assert [row["plot"] for row in cells("out.csv")] == ["7", ""]


@pytest.mark.parametrize("given", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_dates_stay_dates_and_a_field_called_geometry_survives(given, suffix):
    wells = soil_frame().head(2).rename_geometry("shape")[["shape"]]
    wells = wells.assign(geometry=["round", "square"], sown=[date(2024, 4, 1), None], note="Čeněk's 田")
    wells.to_file(f"wells.{given}", use_arrow=True)
    predicted(f"wells.{given}", f"out.{suffix}")
    found = pyogrio.read_dataframe(f"out.{suffix}", read_geometry=False)
    assert found[["geometry", "note"]].to_numpy().tolist() == [["round", "Čeněk's 田"], ["square", "Čeněk's 田"]]
    assert found["sown"].tolist() == [pd.Timestamp("2024-04-01"), pd.NaT]
    assert pyogrio.read_info(f"out.{suffix}")["dtypes"][1] == "datetime64[D]"
    assert_same_map(found["prediction"], clean_fit().predict_points(wells)["prediction"])


def test_feature_ids_with_gaps_are_kept_for_joins():
    soil_frame().head(3).assign(fid=[2, 5, 9]).to_file("wells.gpkg")
    predicted("wells.gpkg", "out.csv")
    assert [row["fid"] for row in cells("out.csv")] == ["2", "5", "9"]


def test_formulas_stay_text_in_a_csv():
    texts = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =A1", "\tx", "-5.5", "a=b"]
    predicted(soil_frame().head(8).assign(**{"=head": texts, "depth": -1.5}), "out.csv")
    assert [row["'=head"] for row in cells("out.csv")] == [*("'" + each for each in texts[:6]), "-5.5", "a=b"]
    assert {row["depth"] for row in cells("out.csv")} == {"-1.5"}


def test_polygons_go_to_a_csv_as_wkt():
    gk.krige(clean_fit().samples, model=PH_MODEL, blocks=gpd.read_file(FIELDS).head(1), output="out.csv")
    assert gpd.GeoSeries.from_wkt(read("out.csv")["WKT"])[0] == gpd.read_file(FIELDS).geometry[0]


def test_a_shapefile_says_what_it_cuts():
    wells = soil_frame().assign(sampling_depth=1, sampling_date=2)
    assert_warned(predicted(wells, "out.shp", exceed=[6, 6.5]), "sampling_depth is sampling_d")
    assert {"sampling_d", "sampling_2", "p_6", "p_6.5"} <= set(read("out.shp").columns)
    with pytest.raises(gk.InputError, match="too long for a shapefile"):
        predicted(wells.assign(note="é" * 200), "long.shp")


def test_a_geopackage_keeps_its_other_layers():
    gpd.read_file(FIELDS).to_file("farm.gpkg", layer="fields")
    with closing(sqlite3.connect("farm.gpkg")) as database:
        database.executescript("CREATE TABLE diary (note TEXT); INSERT INTO diary VALUES ('limed')")
    predicted(soil_frame(), "farm.gpkg")
    with pytest.raises(gk.OutputExistsError):
        predicted(soil_frame(), "farm.gpkg")
    predicted(soil_frame().head(5), "farm.gpkg", overwrite=True)
    assert len(gpd.read_file("farm.gpkg", layer="farm")) == 5
    assert gpd.read_file("farm.gpkg", layer="fields").equals(gpd.read_file(FIELDS))
    assert gpd.read_file("farm.gpkg", layer="diary")["note"].tolist() == ["limed"]


def test_a_layer_in_other_capitals_is_the_same_layer():
    soil_frame().to_file("farm.gpkg", layer="Farm")
    with pytest.raises(gk.OutputExistsError):
        predicted(soil_frame(), "farm.gpkg")
    predicted(soil_frame(), "farm.gpkg", overwrite=True)
    assert pyogrio.list_layers("farm.gpkg")[:, 0].tolist() == ["Farm"]
    assert "prediction" in read("farm.gpkg")


def test_a_geopackage_keeps_a_raster_of_the_same_name():
    predicted(soil_frame(), raster("farm.gpkg", driver="GPKG"), overwrite=True)
    assert len(gpd.read_file("farm.gpkg", layer="farm_2")) == 173
    with rasterio.open("farm.gpkg") as dataset:
        assert (dataset.read(1) == 1).all()


def test_a_geopackage_open_elsewhere_is_left_alone():
    soil_frame().to_file("farm.gpkg", layer="soil")
    with closing(sqlite3.connect("farm.gpkg")) as database:
        database.executescript("PRAGMA journal_mode=WAL; CREATE TABLE diary (note)")
        with pytest.raises(gk.InputError, match="open in another program"):
            predicted(soil_frame(), "farm.gpkg")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_a_format_has_no_type_for_survives_as_text(suffix):
    wells = soil_frame().head(2)
    shapes = [wells.geometry[0], shapely.MultiPoint([shapely.force_3d(wells.geometry[1], 210)])]
    wells = wells.assign(plot=[1, "a"], wait=pd.to_timedelta([1, 2], "h"), planned=wells.geometry)
    predicted(wells.set_geometry(shapes, crs=UTM), f"out.{suffix}")
    found = read(f"out.{suffix}")
    assert (found["plot"].tolist(), found["planned"][0]) == (["1", "a"], wells.geometry[0].wkt)
    assert pd.Timedelta(found["wait"][1]) == pd.Timedelta(hours=2)
