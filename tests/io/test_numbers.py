"""Numbers as people write them; codes for "missing" and lab limits are never taken or dropped silently."""

import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from tests.io.helpers import UTM, assert_clean, assert_warned, clean_fit, refused, soil_frame, soil_table, written


def column(*cells, separator="\t"):
    lines = [("x", "y", "ph"), *((10 * row, row % 2, cell) for row, cell in enumerate(cells))]
    return written("t.csv", "\n".join(separator.join(map(str, line)) for line in lines))


def values(source, **options):
    return gk.read_samples(source, value="ph", crs="none", **options).values.tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "1,234.5",
        "1.234,5",
        "1 234,5",
        "1\u202f234.5",
        "1'234.5",
        "+1.2345E3",
        "1,2345e+3",
        "'1234.5",
        '="1234.5"',
        "１２３４．５",
    ],
)
def test_spellings_of_one_number(cell):
    assert values(column(cell, 7, "\u22122")) == [1234.5, 7, -2]


@pytest.mark.parametrize(("thousands", "decimal"), [(",", "."), (".", ","), (" ", ",")])
def test_coordinates_with_thousands_separators(thousands, decimal):
    table = soil_table()
    for name in "x", "y", "ph":
        table[name] = [f"{each:,.2f}".translate({44: thousands, 46: decimal}) for each in table[name]]
    assert_clean(written("soil.csv", table.to_csv(sep=";", index=False)), crs=UTM)


@pytest.mark.parametrize(("mark", "other", "separator"), [(",", ".", "\t"), (".", ",", ";")])
def test_a_mark_that_could_be_either_needs_the_option(mark, other, separator):
    source = column(f"1{mark}234", f"2{mark}500", separator=separator)
    refused("decimal mark or a thousands separator.*--decimal", source)
    assert values(source, decimal=mark) == [1.234, 2.5]
    assert values(source, decimal=other) == [1234, 2500]


def test_other_numbers_of_the_column_settle_the_mark():
    assert values(column("1,234", "2,5")) == [1.234, 2.5]
    assert values(column("1,234", "2.5")) == [1234, 2.5]


def test_the_decimal_option_does_not_break_a_second_table():
    source = written("soil.csv", soil_table().to_csv(sep=";", decimal=",", index=False))
    fit = gk.fit(source, value="ph", crs=UTM, decimal=",", model=clean_fit().formula)
    found = fit.predict_points(written("wells.csv", "x,y\n530500.5,6120500.5\n"))
    assert found.geometry.x.tolist() == [530500.5]


@pytest.mark.parametrize("word", ["", "NA", "n/a", "N/A", "-", "#N/A", "NaN", "null", " "])
def test_missing_values_are_dropped_and_counted(word):
    found = gk.read_samples(column(6.1, word, 6.3), value="ph", crs="none")
    assert found.values.tolist() == [6.1, 6.3]
    assert found.dropped == {"no value for 'ph'": 1}
    assert_warned(found, "line 3")


@pytest.mark.slow
@pytest.mark.parametrize("code", [-9999, -999, -99, -99.9, -999.25, 9999, -32768, -2147483648, -3.4028235e38])
def test_a_sentinel_is_named_with_its_option(code):
    source = column(6.1, code, 6.3, 5.9)
    with pytest.raises(gk.InputError, match=r"line 3.*--nodata") as caught:
        values(source)
    advised = str(caught.value).split("--nodata ")[1].split(";")[0]
    assert values(source, nodata=advised) == [6.1, 6.3, 5.9]
    assert values(source, nodata="none") == [6.1, code, 6.3, 5.9]


def test_a_sentinel_in_a_layer_of_single_precision():
    frame = soil_frame().astype({"ph": "float32"})
    frame.loc[4, "ph"] = np.float32(-999.9)
    refused("--nodata -999.9", frame)
    assert len(gk.read_samples(frame, value="ph", nodata=-999.9)) == len(frame) - 1


def test_a_sentinel_among_the_coordinates_is_named():
    table = soil_table()
    table.loc[3, ["x", "y"]] = -9999
    refused("'x' is -9999", table, crs=UTM)
    assert gk.read_samples(table, value="ph", crs=UTM, nodata=-9999).dropped == {"no geometry": 1}


def test_999_among_its_like_is_a_measurement():
    assert values(column(400, 999, 1500)) == [400, 999, 1500]


def test_zero_as_nodata_spares_the_coordinates():
    assert values(column(6.1, 0, 6.3), nodata=0) == [6.1, 6.3]


def test_infinity_is_named_and_can_be_left_out():
    table = pd.DataFrame({"x": [0, 1, 2], "y": [0, 1, 0], "ph": [6.1, np.inf, 6.3]})
    refused("--nodata inf", table)
    assert values(table, nodata="inf") == [6.1, 6.3]


@pytest.mark.slow
@pytest.mark.parametrize(("choice", "expected"), [("half", [0.25, 2, 9]), ("limit", [0.5, 2, 9]), ("drop", [2])])
@pytest.mark.parametrize("below", ["<0.5", "< 0,5", "≤0.5"])
def test_lab_limits(below, choice, expected):
    source = column(below, 2, ">9")
    refused("detection limit in 2 rows.*--censored", source)
    found = gk.read_samples(source, value="ph", crs="none", censored=choice)
    assert found.values.tolist() == expected
    assert_warned(found, below)


@pytest.mark.parametrize("word", ["lost", "6.1 (est)", "6.1.2", "10²"])
def test_other_text_is_named_with_its_option(word):
    source = column(6.1, word, 6.3)
    refused("not a number in 1 row.*line 3.*--nodata", source)
    assert values(source, nodata=word) == [6.1, 6.3]


def test_a_text_field_of_numbers():
    frame = soil_frame()
    assert_clean(frame.assign(ph=frame["ph"].map(str)))
    refused("holds text", frame, value="field")
