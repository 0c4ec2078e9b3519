"""Awkward public cases give the answer of a table cleaned by other means: from Python, a command and a batch."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from tests.support import command

PLAIN = {"model": "nugget(0.2) + exponential(variance=4, scale=200)"}
IN_TIME = {"model": "nugget(0.2) + exponential(variance=4, scale=200) * time_exponential(scale=900)", "time": "date"}
IN_DEPTH = {"model": "nugget(0.2) + exponential(variance=4, scale=200) * depth_exponential(scale=30)", "depth": "d"}
UTM = {"crs": "EPSG:32631"}
WELLS = {"value": "benzene", "censored": "half", "at_time": "2019-03"} | IN_TIME


def dated(form, years=0):
    return lambda table, _: table.assign(date=pd.to_datetime(table["date"], format=form) + pd.DateOffset(years=years))


def in_centimetres(table, _):
    ends = table["d"].str.extract(r"(\d+)-(\d+)").astype(float).to_numpy()
    ends = ends * np.where(table["d"].str.endswith("in"), 2.54, 1)[:, None]
    return table.assign(d=[f"{top}-{bottom}" for top, bottom in ends])


def side_by_side(table, _):
    places = table[["Well.1", "Easting", "Northing"]].dropna().set_axis(["Well", "x", "y"], axis=1)
    return table[["Well", "Date", "Level"]].merge(places)


CASES = {
    "cores_cm": (IN_DEPTH | UTM | {"value": "v", "at_depth": "0-0.3 m"}, in_centimetres, {"at_depth": "0-30"}),
    "cores_inches_and_cm": (IN_DEPTH | UTM | {"value": "v", "at_depth": "0-30"}, in_centimetres, {}),
    "depth_plus": (
        IN_DEPTH | {"value": "carbon", "depth": "depth", "at_depth": "60-90"},
        lambda table, _: table.assign(depth=table["depth"].str.rstrip("+")),
        {},
    ),
    "litter_old": (
        IN_DEPTH | {"value": "carbon", "depth": "top,bottom", "at_depth": "0-10"},
        lambda table, _: table.assign(top=table["top"].where(table["bottom"] > 0, -table["top"])),
        {},
    ),
    "dots": (IN_TIME | UTM | {"value": "v", "date_order": "mdy", "at_time": "2022-04-03"}, dated("%m.%d.%Y"), {}),
    "yymmdd": (IN_TIME | UTM | {"value": "v", "date_order": "ymd", "at_time": "2022-04-03"}, dated("%y-%m-%d"), {}),
    "old": (
        IN_TIME | UTM | {"value": "v", "at_time": "1968-04-03"},
        lambda table, _: dated("%d/%m/%Y")(table.assign(date=table["date"].str[:6] + "19" + table["date"].str[6:]), _),
        {},
    ),
    "mixed_units": (
        PLAIN | {"value": "Result", "value_units": "ug/l"},
        lambda table, _: table.assign(Result=table["Result"] * np.where(table.pop("Units") == "mg/l", 1000, 1)),
        {},
    ),
    "nd_prefix": (WELLS, lambda table, _: table.assign(benzene=table["benzene"].str.removeprefix("ND")), {}),
    "readings_only": (
        WELLS | {"locations": "readings_sites.csv"},
        lambda table, folder: table.merge(pd.read_csv(folder / "readings_sites.csv")),
        {"locations": None},
    ),
    "side_by_side": (
        IN_TIME | UTM | {"value": "Level", "at_time": "2022-06-20", "locations": "side_by_side.csv"},
        side_by_side,
        {"locations": None},
    ),
    "serial_dates": (
        WELLS | {"time": "SampleDate"},
        lambda table, _: table.assign(SampleDate=pd.to_datetime(table["SampleDate"], unit="D", origin="1899-12-30")),
        {},
    ),
    "wide_dates": (
        IN_TIME | {"value": "no2", "time": "columns", "at_time": "2021-03-01"},
        lambda table, _: table.melt(["station", "x", "y", "EPSG"], var_name="date", value_name="no2"),
        {"time": "date"},
    ),
    "collar_names": (
        PLAIN | UTM | {"value": "CU"},
        lambda table, _: table.rename(columns={"XCOLLAR": "x", "YCOLLAR": "y"}),
        {},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_clean_tables_answer(name, cases, here):
    folder = cases / "files"
    options, cleaned, changes = CASES[name]
    if "locations" in options:
        options = options | {"locations": str(folder / options["locations"])}
    source = str(folder / f"{name}.csv")
    clean = cleaned(pd.read_csv(source), folder)
    (clean[["x", "y"]].drop_duplicates().head(5) + 20).to_csv("at.csv", index=False)
    options = options | {"at": "at.csv"}
    gk.krige(clean, output="clean.gpkg", **options | changes)
    gk.krige(source, output="python.gpkg", **options)
    ran = command(
        "krige", source, "-o", "command.gpkg", *(f"--{key.replace('_', '-')}={each}" for key, each in options.items())
    )
    assert ran.exit_code == 0, ran.stderr
    assert not gk.batch({"output_folder": ".", "jobs": [options | {"samples": source, "output": "batch.gpkg"}]}).failed
    expected = gpd.read_file("clean.gpkg")[["prediction", "std_error"]]
    for way in "python", "command", "batch":
        np.testing.assert_allclose(gpd.read_file(f"{way}.gpkg")[expected.columns], expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("side_by_side.csv", {"value": "Level"}, "--locations"),
        ("readings_only.csv", {"value": "benzene"}, "--locations"),
        ("yymmdd.csv", {"value": "v", "time": "date"}, "--date-order ymd"),
        ("nd_prefix.csv", {"value": "benzene"}, "--censored model"),
        ("isoxml_log.zip", {"value": "yield"}, "ISOXML"),
    ],
)
def test_the_message(name, options, message, cases, here):
    source = str(cases / "files" / name)
    with pytest.raises(gk.InputError, match=message):
        gk.read_samples(source, **options)
    ran = command("krige", source, "-o", "map.tif", *(f"--{key}={each}" for key, each in options.items()))
    assert ran.exit_code == 2 and message in " ".join(ran.stderr.split())
    assert message in gk.batch({"jobs": [options | {"samples": source}]}).table["message"][0]


def test_day_numbers_stay_numbers_for_those_who_ask_by_number(cases, here):
    options = WELLS | {"time": "SampleDate", "at_time": None}
    fit = gk.fit(
        cases / "files/serial_dates.csv", **{name: each for name, each in options.items() if name != "at_time"}
    )
    place = fit.samples.to_geodataframe().geometry[:1]
    by_date, by_number = (
        fit.predict_points(place, at_time=each)["prediction"].item() for each in ("2019-02-01", 43497)
    )
    gk.krige(fit.samples, model=WELLS["model"], at=place, at_time=43497, output="number.csv")
    assert pd.read_csv("number.csv").loc[0, ["SampleDate", "prediction"]].tolist() == pytest.approx([43497, by_date])
    assert by_number == by_date


def test_instrument_files_and_an_islet(cases):
    folder = cases / "files"
    for value in "EC1", "EC1 [mS/m]":
        logged = gk.read_samples(folder / "tabs_spaced_names.dat", value=value)
        assert (len(logged), logged.values[0], logged._survey.value_unit) == (40, 13.21, "mS/m")
        assert logged.to_geodataframe().geometry.y.iloc[0] == pytest.approx(48 + 12.1043 / 60)
    pits = gk.read_samples(folder / "geoeas_units.dat", value="Clay", crs="none")
    assert (*pits.coordinates[0], pits.values[0]) == (53, 562, 22.8)
    with pytest.warns(gk.GeoKrigeWarning, match="Closed a small gap"):
        gk.Grid.from_template(folder / "shore_islet.geojson", cell_size=50)
