"""Units, non-detects, places in another table, and a column for each date."""

import json
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from matplotlib.text import Text

import geokrige_gis as gk
from geokrige_gis.io.cells.units import conversion, unit_in_header
from geokrige_gis.io.vectors import monitoring
from tests.support import ROOT, SOIL

MODEL = "nugget(0.1) + exponential(variance=1, scale=100)"
PLACES = pd.DataFrame(
    {"well": ["A", "B", "007"], "x": [0, 50, 90], "y": [5, 70, 20], "aquifer": ["upper", "lower", "upper"]}
)


def read(columns, value="v", **options):
    count = len(next(iter(columns.values())))
    table = pd.DataFrame({"x": np.arange(count), "y": np.ones(count)} | columns)
    return gk.read_samples(table, value=value, crs="none", **options)


@pytest.mark.parametrize(
    ("source", "target", "ten_becomes"),
    [
        ("µg/L", "mg/l", 0.01),
        ("UG/L", "mg l⁻¹", 0.01),
        ("g/kg", "%", 1),
        ("ppb", "mg/kg", 0.01),
        ("mg kg-1", "ppm", 10),
        ("Mg/ha", "kg/ha", 10_000),
        ("Mg/L", "ug/l", 10_000),
        ("lbs/ac", "kg/ha", 11.2085),
        ("uS/cm", "dS/m", 0.01),
        ("mmhos/cm", "mS/m", 1000),
        ("mg/100g", "mg/kg", 100),
        ("meq/100 g", "meq/kg", 100),
        ("g/cm³", "kg/m3", 10_000),
        ("°C", "°F", 50),
        ("ft", "m", 3.048),
        ("mg/kg dry weight", "g/kg", 0.01),
        ("sacks/ha", "sacks/ha", 10),
    ],
)
def test_conversions(source, target, ten_becomes):
    scale, shift = conversion(source, target)
    assert 10 * scale + shift == pytest.approx(ten_becomes, rel=1e-5)


@pytest.mark.parametrize(
    "pair", [("mg/l", "mg/kg"), ("ppm", "mg/l"), ("mg/l as N", "mg/l as NO3"), ("ton/ac", "t/ha"), ("sacks/ha", "t/ha")]
)
def test_unlike_units_are_refused_and_the_advice_works(pair):
    columns = {"v": [1, 2, 3], "Units": [pair[0], pair[1], pair[0]]}
    with pytest.raises(gk.InputError, match=r"cannot be converted.*--where"):
        read(columns)
    assert read(columns, where=f"Units = '{pair[0]}'").values.tolist() == [1, 3]


def test_units_in_headers():
    with_units = {"Zn (mg/kg)": "mg/kg", "EC [mS/m]": "mS/m", "zn_ppm": "ppm", "Clay (%)": "%", "zn_mg_kg": "mg/kg"}
    with_units |= {"P (Olsen) (mg kg-1)": "mg kg-1", "Yield t/ha": "t/ha", "CEC (cmol(+)/kg)": "cmol(+)/kg"}
    without = dict.fromkeys(
        ["pH (H2O)", "Zn (total)", "clay (0-30)", "ph[1]", "soil_ph", "C/N", "ratio C/N", "pH (1:5)"]
    )
    assert {name: unit_in_header(name) for name in with_units | without} == with_units | without


@pytest.mark.parametrize(
    "columns",
    [
        {"v": ["2 mg/l", "3000 µg/l", "4mg/L"]},
        {"v": [2, 3000, 4], "Units": ["mg/l", "ug/l", "mg/l"]},
        {"v (mg/l)": [2, 3000, 4], "v_unit": [None, "ug/l", None]},
        {"v": [2, 3000, 4], "Qualifier": ["", "", ""], "Einheit": ["mg/l", "ug/l", "mg/l"]},
    ],
)
def test_units_that_differ_are_converted(columns):
    samples = read(columns | {"error": [1, 1e6, 1]}, error_variance="error")
    assert samples.values.tolist() == [2, 3, 4] and samples.error_variance == pytest.approx(1)
    assert any("several units" in each for each in samples.warnings)


def test_a_column_of_units_leaves_other_columns_alone():
    columns = {"height": [20, 30, 40], "Result": [2, 3000, 4], "Units": ["mg/l", "ug/l", "mg/l"]}
    assert read(columns, "height").values.tolist() == [20, 30, 40]
    assert read({"v": [1, 2, 3], "Unit": ["Sandstone", "Shale", "Shale"]})._survey.value_unit is None
    with pytest.raises(gk.InputError, match="no unit at row 3"):
        read({"v": [2, 3000, 4], "Units": ["mg/l", "ug/l", ""]})


@pytest.mark.parametrize(
    "columns",
    [
        *({"v": [cell, "8"]} for cell in ("ND<5", "nd (5)", "N.D. (<5)", "5 U", "5UJ", "<LOD (5)", "BDL 5,0")),
        {"v": ["<LOD", "8 J"], "LOD": [5, 5], "LOQ": [15, 15]},
        {"v": ["ND", 8], "Reporting Limit": ["5", ""]},
        {"v (mg/l)": ["ND", 8], "MDL (ug/l)": [5000, 5000]},
        {"v": [5, 8], "Lab qualifier": ["U", "J"]},
        {"v": [None, 8], "detect_flag": ["N", "Y"], "v_LOD": [5.0, 5.0], "w_LOD": [1, 1]},
    ],
)
def test_non_detects(columns):
    modelled = read(columns, censored="model")
    assert modelled.values.tolist() == [5, 8] and modelled._survey.sides.tolist() == [-1, 0]
    assert read(columns, censored="half").values.tolist() == [2.5, 8]


def test_non_detects_are_never_passed_over_in_silence():
    with pytest.raises(gk.InputError, match="--censored model"):
        read({"v": ["ND<5", "8"]})
    with pytest.raises(gk.InputError, match="no detection limit"):
        read({"v": ["ND", "8"]}, censored="model")
    assert "--censored model" in read({"v": [5, 8], "Qualifier": ["U", ""]}).warnings[0]


def test_the_unit_reaches_every_output_and_guards_the_model_file(here):
    cores = pd.read_csv(ROOT / "sample_layers/cores.csv").head(60)
    cores = cores.rename(columns={"carbon": "carbon (kg/m³)", "top": "top (cm)"})
    options = {
        "value": "carbon",
        "depth": "top,bottom",
        "model": "nugget(1) + exponential(variance=9, scale=200) * depth_exponential(scale=30)",
    }
    where = {"at_depth": "0-0.3m", "cell_size": 200, "exceed": 20}
    result = gk.krige(cores, output="c.tif", **options, **where)
    assert result.to_dict()["value_units"] == "kg/m³" and result.to_dict()["depth"]["units"] == "cm"
    assert "kg/m³" in str(result)
    with rasterio.open("c.tif") as raster:
        assert raster.units == ("kg/m³", "kg/m³", "1") and raster.descriptions[0] == "prediction_0-30"
    gk.krige(cores, output="c.nc", **options, **where)
    surface = result.fit.predict(gk.Grid.from_template("c.tif"), at_depth="0-30")
    gk.write_raster(surface, "again.nc")
    for each in surface, xr.load_dataset("c.nc"), xr.load_dataset("again.nc"):
        assert each["depth"].attrs["units"] == "cm" and each["std_error"].attrs["units"] == "kg/m³"
        assert each["prediction"].attrs["long_name"].startswith("predicted carbon")
    assert "kg/m³" in [text.get_text() for text in result.fit.plot_map(surface).findobj(Text)]

    result.fit.save("model.json")
    assert json.loads(Path("model.json").read_text(encoding="utf-8"))["format_version"] == 3
    options["model"] = "model.json"
    assert gk.fit(cores, **options).formula == result.fit.formula
    for other, advice in (
        ({"value_units": "g/cm3"}, "--value-units 'kg/m³'"),
        ({"depth_units": "m"}, "--depth-units 'cm'"),
    ):
        with pytest.raises(gk.ModelError, match=advice):
            gk.fit(cores, **options, **other)


def test_held_out_samples_are_converted(soil):
    own, held = soil[::2].rename(columns={"clay": "clay (%)"}), soil[1::2]
    fit = gk.fit(own, value="clay", model=MODEL)
    scores = [
        fit.cross_validate(holdout=held.assign(clay=held["clay"] * factor).rename(columns={"clay": name})).rmse
        for name, factor in (("clay (%)", 1), ("clay (g/kg)", 10), ("clay", 1))
    ]
    assert scores == pytest.approx([scores[0]] * 3)


@pytest.mark.slow
def test_the_units_library_is_not_loaded_until_two_units_meet():
    script = f"import sys, geokrige_gis as gk; gk.read_samples({str(SOIL)!r}, value='clay', value_units='%')"
    script += "; print('pint' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "False\n"
    )


def joined(readings, places=PLACES, **options):
    return gk.read_samples(pd.DataFrame(readings), **{"value": "v", "locations": places, "crs": "none"} | options)


def test_readings_find_their_places_and_the_lost_are_named():
    samples = joined({"Well": ["b", "A ", 7, "Z9", "B"], "v": [1, 2, 3, 4, 5]})
    assert samples.coordinates.tolist() == [[50, 70], [0, 5], [90, 20], [50, 70]]
    assert dict(samples.dropped) == {"no geometry": 1} and "Z9" in samples.warnings[0]
    assert joined({"well": ["A", "B", "007"], "v": [1, 2, 3]}, where="aquifer = 'upper'").values.tolist() == [1, 3]


def test_places_listed_twice_are_named():
    readings = {"well": ["A", "B"], "v": [1, 2]}
    assert "lists A twice" in joined(readings, pd.concat([PLACES, PLACES[:1]])).warnings[0]
    moved = pd.concat([PLACES, PLACES[:1].assign(x=3)])
    with pytest.raises(gk.InputError, match="lists A at more than one place"):
        joined(readings, moved)
    assert joined(readings, moved, where="well <> 'A'").values.tolist() == [2]


def test_the_key_is_asked_for_where_it_is_in_doubt():
    for readings, key in ({"well": ["B"], "aquifer": ["upper"]}, "well"), ({"site": ["B"]}, "site=well"):
        with pytest.raises(gk.InputError, match="--locations-key"):
            joined(readings | {"v": [1]})
        assert joined(readings | {"v": [1]}, locations_key=key).coordinates.tolist() == [[50, 70]]


def test_two_sheets_of_a_workbook_and_a_layer_of_places(here):
    wide = pd.DataFrame({"well": ["B", "A"], 2019: [1.5, 2], 2020: [3, 4]})
    long = pd.DataFrame({"well": ["B", "B", "A", "A"], "v": [1.5, 3, 2, 4], "year": [2019, 2020] * 2})
    gpd.GeoDataFrame(PLACES[["well"]], geometry=gpd.points_from_xy(PLACES.x, PLACES.y), crs=32631).to_file("p.gpkg")
    for table, time in (wide, "columns"), (long, "year"):
        with pd.ExcelWriter("book.xlsx") as book:
            PLACES.to_excel(book, sheet_name="Wells", index=False)
            table.to_excel(book, sheet_name="Results", index=False)
        for places in "book.xlsx", "p.gpkg":
            samples = gk.read_samples("book.xlsx", value="v", time=time, locations=places)
            assert samples.values.tolist() == [1.5, 3, 2, 4] and samples.coordinates[:, 0].tolist() == [50, 50, 0, 0]
            assert samples._survey.spans[:, 0].tolist() == [2019, 2020] * 2


def test_a_column_for_each_station():
    samples = joined({"date": ["2022-01-01", "2022-02-01"], "A": [1, 2], "B": [3, 4], "7": [5, 6]}, time="date")
    assert samples.values.tolist() == [1, 3, 5, 2, 4, 6] and samples.coordinates[:3, 0].tolist() == [0, 50, 90]


@pytest.mark.parametrize(
    "headers",
    [
        ("2021-01-15", "2021-02-15"),
        ("15.01.2021", "15.02.2021"),
        ("X2021.01.15", "X2021.02.15"),
        ("v_2021_01_15", "v_2021_02_15"),
        ("44211", "44242"),
    ],
)
def test_a_column_for_each_date(headers):
    samples = read(
        {"depth": [4, 5]} | dict(zip(headers, [[1, 2], [3, "<4"]], strict=True)), time="columns", censored="half"
    )
    assert samples.values.tolist() == [1, 3, 2, 2] and samples._survey.spans[:, 0].tolist() == [18642, 18673] * 2


def test_value_picks_one_of_several_dated_series():
    columns = {"NO3_2020": [1, 2], "NO3_2021": [3, 4], "Cl_2020": [5, 6], "Cl_2021": [7, 8]}
    assert read(columns, "cl", time="columns").values.tolist() == [5, 7, 6, 8]
    assert read(columns, "NO3_2021", time="columns").value == "NO3"
    with pytest.raises(gk.InputError, match="Choose one with --value"):
        read(columns, time="columns")


def test_limits(monkeypatch):
    monkeypatch.setattr(monitoring, "MOST_ROWS", 3)
    with pytest.raises(gk.InputError, match="more than 3 readings"):
        read({"2020": [1, 2], "2021": [3, 4]}, time="columns")
    with pytest.raises(gk.InputError, match="over 20 units"):
        read({"v": list(range(1, 22)), "Units": [f"mg/{count}g" for count in range(1, 22)]})
    with pytest.raises(gk.InputError, match="at most 60 characters"):
        read({"v": [1, 2]}, value_units="m" * 61)


def test_a_matrix_of_days_by_stations_has_no_coordinates(here):
    generator = np.random.default_rng(0)
    weather = generator.normal(size=(40, 1))
    for matrix in (
        generator.gamma(2, 5, (40, 8)),
        30 * generator.random(8) + weather + generator.normal(0, 0.3, (40, 8)),
    ):
        np.savetxt("matrix.txt", matrix, "%.2f")
        with pytest.raises(gk.InputError, match="--locations"):
            gk.read_samples("matrix.txt", value=3)
        assert len(gk.read_samples("matrix.txt", value=3, x=1, y=2, crs="none")) == 40
    np.savetxt(
        "survey.txt", np.column_stack([generator.uniform(0, 900, (40, 2)), generator.gamma(2, 5, (40, 6))]), "%.2f"
    )
    assert len(gk.read_samples("survey.txt", value=3, crs="none")) == 40


def test_an_empty_column_does_not_make_two_tables(here):
    Path("t.csv").write_text("id,x,y,unit,,id,zn,unit\nA,0,0,m,,A,1,ppm\nB,5,0,m,,B,2,ppm\nC,0,5,m,,,,\n")
    assert gk.read_samples("t.csv", value="zn", crs="none").values.tolist() == [1, 2]
