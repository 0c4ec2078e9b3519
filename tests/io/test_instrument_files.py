"""What loggers and older programs write gives the clean file's samples."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.io.formats import archives
from tests.io.helpers import (
    COARSE,
    UTM,
    assert_clean,
    assert_same_map,
    assert_warned,
    clean_fit,
    mapped,
    refused,
    soil_frame,
    soil_table,
    written,
)
from tests.support import PH_MODEL, SOIL, command, command_json


def saved(table, **options):
    return written("soil.csv", table.to_csv(index=False, **options))


def nmea(angle, digits, sides):
    degrees, minutes = divmod(round(abs(angle) * 60, 7), 60)
    return f"{degrees:0{digits}.0f}{minutes:010.7f}", sides[angle < 0]


LAYOUTS = {
    "after": "Latitude,Longitude,ph\n{y}{ns},{x}{ew},6",
    "before": "lat;lon;ph\n{ns}{y};{ew} {x};6",
    "own columns": "lat,N/S,lon,E/W,ph\n{y},{ns},{x},{ew},6",
    "own columns in front": "a,lat,b,lon,ph\n{ns},{y},{ew},{x},6",
    "own columns at the end": "lat,lon,ph,lat_dir,lon_dir\n{y},{x},6,{ns},{ew}",
    "own columns named by their letters": "lat,lon,ph,N_S,E_W\n{y},{x},6,{ns},{ew}",
    "spaces under one name": "id lat lon ph\n1 {y} {ns} {x} {ew} 6",
    "spaces and letters in front": "id lat lon ph\n1 {ns} {y} {ew} {x} 6",
    "called x and y": "x y ph\n{x}{ew} {y}{ns} 6",
    "no header": "{y}{ns}\t{x}{ew}\t6",
    "no header and own columns": "{y},{ns},{x},{ew},6",
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=10)
@given(longitude=st.floats(-179, 179), latitude=st.floats(-79, 79))
def test_nmea_in_any_hemisphere(layout, longitude, latitude):
    x, ew = nmea(longitude, 3, "EW")
    y, ns = nmea(latitude, 2, "NS")
    value = {"no header": 3, "no header and own columns": 5}.get(layout, "ph")
    found = gk.read_samples(written("log.dat", LAYOUTS[layout].format(x=x, y=y, ew=ew, ns=ns)), value=value)
    np.testing.assert_allclose(found.to_geodataframe().total_bounds[:2], [longitude, latitude], atol=1e-8)


def test_nmea_as_numbers_that_lost_their_leading_zeros():
    table = pd.DataFrame({"lat": [5210.5, 5211.1], "ns": "N", "lon": [120.6, 0.6], "ew": ["W", "E"], "ph": [6, 7]})
    found = gk.read_samples(table, value="ph").to_geodataframe().get_coordinates()
    np.testing.assert_allclose(found, [[-1 - 20.6 / 60, 52.175], [0.01, 52.185]])


def test_decimal_degrees_take_their_hemispheres_from_columns():
    table = soil_table(4326, ("lon", "lat"))
    assert_clean(saved(table.assign(lat=-table["lat"], lat_hemisphere="S", lon_hemisphere="E")))
    assert_clean(saved(table.assign(lat_hemisphere="S", lon_hemisphere="E")))


@pytest.mark.parametrize("names", [("Longitude (°E)", "Latitude (°S)"), ("lon_e", "lat_s")])
def test_a_hemisphere_in_the_name(names):
    table = soil_table(4326, names)
    assert_clean(saved(table))
    assert_clean(saved(table.assign(**{names[1]: -table[names[1]]})))


def test_a_hemisphere_after_the_latitude_alone():
    table = soil_table(4326, ("lon", "lat"))
    table.insert(3, "side", "S")
    assert_clean(saved(table.assign(lat=-table["lat"])))


def test_an_aspect_is_no_hemisphere():
    table = soil_table(4326, ("lon", "lat"))
    table.insert(1, "aspect", "W")
    assert_clean(saved(table))


def test_minutes_past_sixty_are_refused():
    rows = "5210.3N,00120.8W,6\n5210.4N,00120.7W,7\n5270.5N,00120.6W,5"
    refused("5270.5N.* line 4", written("log.dat", "lat,lon,ph\n" + rows))


def bare(separator=" ", **options):
    return soil_table()[["x", "y", "ph"]].to_csv(sep=separator, index=False, header=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "header",
    [
        "Soil survey\n3\nEasting\nNorthing\npH\n",
        "\n   3\nXlocation\nYlocation\npH\n\n",
        "2024 survey of x, y and pH\n3  173 1 1\nX coordinate\nY coordinate\npH (water)\n",
        "3\r\n3 variables\r\nEasting   m    F10.2\r\nNorthing  m    F10.2\r\npH        units\r\n",
        "Soil survey\nSpring\n3\nx: metres east\ny: metres north\nph: 1 to 5 in water, top of the core\n",
    ],
)
@pytest.mark.parametrize(("suffix", "separator"), [("dat", " "), ("out", "\t"), ("gslib", ",")])
def test_geoeas(header, suffix, separator):
    assert_clean(written(f"soil.{suffix}", header + bare(separator)), crs=UTM)


def test_geoeas_from_fortran_with_depths_in_a_name():
    source = written("soil.out", "Soil\n3\nx\ny\nZinc 0 30\n 0.1D+02 0.2D+02 .61D+01\n .3E+02 25. 6.2\n")
    found = gk.read_samples(source, value="zinc 0 30", crs="none")
    assert np.column_stack([found.coordinates, found.values]).tolist() == [[10, 20, 6.1], [30, 25, 6.2]]


def test_a_first_row_that_starts_with_the_width_is_no_count_of_columns():
    source = written("soil.csv", "id,x,y,ph\n4,0,0,6\n" + "".join(f"A{row},{row},1,7\n" for row in range(9)))
    assert len(gk.read_samples(source, value="ph", crs="none")) == 10


def test_a_faulty_geoeas_row_is_named_by_its_line():
    refused("Line 7 .* 2 fields", written("soil.dat", "Soil\n3\nx\ny\nph\n1 2 6.1\n3 6.2\n"))


def test_a_date_under_a_title_is_no_count_of_columns():
    assert_clean(written("soil.dat", "Soil\n3 May 2024\nHome farm\nSpring\nx y ph\n" + bare()), crs=UTM)


@pytest.mark.slow
@pytest.mark.parametrize("separator", " \t,;")
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("title", ["", "Exported\n", "# two words of remark\n"])
def test_without_a_header_columns_go_by_position(separator, decimal, title):
    found = assert_clean(written("soil.xyz", title + bare(separator, decimal=decimal)), value=3, crs=UTM)
    assert_warned(found, "x is taken from column 1 and y from column 2")


def test_a_yield_export_without_a_header():
    table = soil_table(4326)[["x", "y", "ph"]].assign(time=1_700_000_000, cycles=1, field="F1: North field", load=2)
    source = saved(table, header=False)
    assert_clean(source, value="3", crs=4326)
    refused("--crs EPSG:4326", source, value=3)
    refused("no column 'yield'.*go by number: 1, 2, 3", source, value="yield")


def test_rows_that_look_like_positions_are_kept():
    found = gk.read_samples(written("t.txt", "1,2,3\n5,1,4\n1,2,3\n"), value=3, x=2, y=1, crs="none")
    assert np.column_stack([found.coordinates, found.values]).tolist() == [[2, 1, 3], [1, 5, 4], [2, 1, 3]]


def test_a_failed_formula_in_the_first_row_is_no_comment():
    refused("#DIV/0!' at line 1", written("soil.csv", "#DIV/0!,6120500,6.1\n" + bare(",")), value=3)


def test_row_numbers_are_not_taken_for_x():
    source = written("soil.txt", soil_table()[["x", "y", "ph"]].to_csv(header=False))
    refused("--x 2 --y 3", source, value=4, crs=UTM)
    assert_clean(source, value=4, x=2, y=3, crs=UTM)


@pytest.mark.slow
def test_positions_in_a_batch_file_and_on_the_command_line():
    Path("soil.xyz.gz").write_bytes(gzip.compress(bare().encode()))
    job = f'samples = "soil.xyz.gz"\nvalue = [3]\nx = 1\ny = 2\ncrs = "{UTM}"\nmodel = "{PH_MODEL}"\ncell_size = 100'
    table = gk.batch(written("jobs.toml", f"format_version = 1\n[[jobs]]\n{job}"), threads=1).table
    assert table[["output", "status"]].to_numpy().tolist() == [["soil_3.tif", "done"]]
    command_json(
        "krige", "soil.xyz.gz", "--value", 3, "--crs", UTM, "--model", PH_MODEL, "--cell-size", 100, "-o", "a.nc"
    )
    expected = mapped(**COARSE)[1]
    assert_same_map(xr.load_dataset("a.nc")["prediction"].sortby("y", ascending=False), expected)
    assert_same_map(mapped("soil.xyz.gz", **COARSE | {"value": 3, "crs": UTM, "report": "page.html"})[1], expected)


def zipped(**members):
    with zipfile.ZipFile("soil.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return "soil.zip"


@pytest.mark.parametrize(
    ("name", "module"), [("a.csv.gz", gzip), ("a.GZ", gzip), ("a.txt.bz2", bz2), ("a.dat.xz", lzma)]
)
def test_compressed_tables(name, module):
    packed = module.compress(soil_table().to_csv(index=False).encode())
    Path(name).write_bytes(packed)
    assert_clean(name, crs=UTM)
    Path(name).write_bytes(packed[:-30])
    refused("cannot be unpacked", name)


def test_zipped_tables():
    text = soil_table().to_csv(index=False)
    assert_clean(zipped(**{"2024/soil.csv": text, "README.txt": "Notes", "__MACOSX/._soil.csv": "\0"}), crs=UTM)
    source = zipped(**{"spring.csv": text, "autumn.csv": text[:200]})
    refused("several tables: spring.csv, autumn.csv.*--layer", source)
    assert_clean(source, layer="spring", crs=UTM)
    parts = {each.name: each.read_bytes() for each in map(SOIL.with_suffix, (".shp", ".dbf", ".shx", ".prj"))}
    assert_clean(zipped(**parts, **{"soil.csv": "a,b"}), layer="soil")


def test_unpacking_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(archives, "MOST_BYTES", 1000)
    Path("soil.csv.gz").write_bytes(gzip.compress(bytes(2000)))
    refused("unpacks to over", "soil.csv.gz")


@pytest.mark.parametrize(("name", "code"), [("EPSG", 32755), ("epsg_code", 32755.0), ("CRS", UTM), ("srid", "32,755")])
def test_a_column_gives_the_crs(name, code):
    table = soil_table().assign(**{name: code})
    assert not assert_clean(table).warnings
    assert not assert_clean(saved(table)).warnings
    assert_warned(gk.read_samples(table, value="ph", crs=28355), "--crs relabels")


def test_the_crs_column_speaks_of_the_pair_that_fits_it():
    degrees = soil_table(4326, ("lon", "lat"))
    assert_clean(degrees.assign(EPSG=32755))
    assert gk.read_samples(degrees.assign(EPSG=4283), value="ph").to_geodataframe().crs == 4283
    fit = gk.fit(degrees, value="ph", model=PH_MODEL)
    found = fit.predict_points(soil_table(28355).assign(EPSG=28355))
    assert_same_map(found["prediction"], clean_fit().predict_points(SOIL)["prediction"])


def test_several_or_unknown_codes_in_the_column():
    table = soil_table().assign(EPSG=[32756, *[32755] * 172])
    refused("several CRSs.*32756, 32755", table)
    assert gk.read_samples(table, value="ph", where="EPSG = 32755").crs == UTM
    assert_warned(assert_clean(table.assign(EPSG=-1), crs=UTM), "no known CRS")


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [("VL_LONGITUDE", "VL_LATITUDE"), ("SiteLon", "SiteLat"), ("Longitude WGS 84", "Latitude WGS 84")]
)
def test_a_single_plausible_pair_of_degrees(names):
    assert not assert_clean(saved(soil_table(4326, names).assign(lat_error=1, lon_error=2))).warnings
    assert_clean(saved(soil_table(4326, names)), x=names[0], y=names[1])


@pytest.mark.parametrize("names", [("X_MGA55", "Y_MGA55"), ("EastingGDA", "NorthingGDA"), ("vl_lon", "vl_lat")])
def test_a_single_plausible_pair_of_metres(names):
    assert_warned(assert_clean(saved(soil_table(names=names)), crs=UTM), "taken from")


def test_two_plausible_pairs_need_a_choice():
    table = soil_table(4326, ("start_lon", "start_lat")).assign(end_lon=147, end_lat=-35)
    refused("could be any of start_lon, start_lat, end_lon, end_lat", table)


@pytest.mark.parametrize("condition", ['"Cond.1[mS/m]" > 6', "cond.1[mS/m] > 6 AND site <> 'Cond.1[mS/m]'"])
def test_brackets_in_a_filter(condition):
    table = soil_table().rename(columns={"ph": "Cond.1[mS/m]"})
    found = gk.read_samples(saved(table), value="Cond.1", crs=UTM, where=condition)
    assert (found.value, found.values.tolist()) == ("Cond.1[mS/m]", soil_table().query("ph > 6")["ph"].tolist())


@pytest.mark.slow
@pytest.mark.parametrize("output", ["map.tif", "map.nc"])
def test_brackets_in_the_names_of_bands_and_in_reports(output):
    names = {"ph": "Cond.1[mS/m]", "clay": "Clay [%/$a$]"}
    source = saved(soil_table().rename(columns=names))
    words = ["--value", names["ph"], "--secondary", names["clay"], "--all-variables", "--crs", UTM]
    model = "nugget([[0.02, 0], [0, 2]]) + exponential(variance=[[0.2, 0.1], [0.1, 30]], scale=150)"
    command_json("krige", source, *words, "--model", model, "--cell-size", 100, "-o", output, "--report", "page.html")
    bands = xr.load_dataset(output, **{"engine": "rasterio", "band_as_variable": True} if output == "map.tif" else {})
    shown = [name if output == "map.nc" else band.attrs["long_name"] for name, band in bands.items()]
    assert {"Clay_a__prediction", "Clay_a__std_error"} <= set(shown)
    assert names["ph"] in Path("page.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("output", ["at.gpkg", "at.csv", "at.shp"])
def test_brackets_in_a_trend_and_its_model_file(output):
    names = {"ph": "Cond.1[mS/m]", "clay": "Clay[/%]", "field": "Field [bold]"}
    plain = soil_frame()[[*names, "geometry"]]
    plain.rename(columns=names).to_file("soil.gpkg")
    trend = ["--covariate", names["clay"], "--factor", names["field"], "--transform", "log", "--model", PH_MODEL]
    value = ["soil.gpkg", "--value", names["ph"]]
    shown = command("fit", *value, *trend, "-o", "model.json", "--report", "page.html")
    assert shown.exit_code == 0 and all(name in shown.stdout for name in names.values())
    command_json("krige", *value, "--model", "model.json", "--at", "soil.gpkg", "-o", output)
    fit = gk.fit(plain, value="ph", covariate="clay", factor="field", transform="log", model=PH_MODEL)
    found = gk.read_samples(output, value="prediction", crs=UTM).values
    assert_same_map(found, fit.predict_points(plain)["prediction"])


@pytest.mark.slow
def test_brackets_in_a_batch():
    source = written(
        "soil[1].csv", soil_table().rename(columns={"ph": "Cond.1[mS/m]"}).assign(**{"a[b]": "c"}).to_csv()
    )
    job = COARSE | {"samples": source, "value": "Cond.1[mS/m]", "split_by": "a[b]", "crs": UTM, "report": True}
    table = gk.batch({"jobs": [job]}, threads=1).table
    assert table[["output", "status"]].to_numpy().tolist() == [["soil_1_c_Cond_1_mS_m.tif", "done"]]
