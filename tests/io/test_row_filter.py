"""--where means the same for every kind of input."""

import pytest

import geokrige_gis as gk
from tests.io.helpers import UTM, assert_warned, refused, soil_frame, written
from tests.support import SOIL

TABLE = """x;y;ph;depth cm;crop;day
m;m;;cm;;
0;0;6,1;10,5;O'Neil;2024-05-01
9;0;6,2;9,5;None;2024-06-01
0;9;6,3;n/a;maize;2024-07-01
9;9;6,4;-9999;;2024-08-01
5;5;6,5;100;maize;2024-09-01
"""


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "csv", None])
def test_the_same_rows_from_any_source(suffix):
    source = frame = soil_frame()
    if suffix == "csv":
        source = written("soil.csv", frame.to_wkt().to_csv(sep=";", decimal=",", index=False))
    elif suffix:
        source = SOIL.with_suffix(f".{suffix}")
    found = gk.read_samples(
        source, value="ph", crs=UTM, where="CLAY > 25.5 AND field = 'Top paddock' AND carbon IS NULL"
    )
    expected = frame["ph"][(frame["clay"] > 25.5) & (frame["field"] == "Top paddock") & frame["carbon"].isna()]
    assert found.values.tolist() == expected.tolist() != []


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ('"depth cm" < 30', [6.1, 6.2]),
        ('"depth cm" > 10', [6.1, 6.5]),
        ('"depth cm" IS NULL', [6.3, 6.4]),
        ("crop IN ('O''Neil', 'None')", [6.1, 6.2]),
        ("day >= '2024-08-01'", [6.4, 6.5]),
    ],
)
def test_cells_are_compared_as_they_are_read(condition, expected):
    found = gk.read_samples(written("t.csv", TABLE), value="ph", crs="none", nodata=-9999, where=condition)
    assert found.values.tolist() == expected


def test_text_among_numbers_is_pointed_out():
    source = written("t.csv", TABLE.replace("n/a", "deep"))
    found = gk.read_samples(source, value="ph", crs="none", where='"depth cm" BETWEEN 0 AND 30')
    assert found.values.tolist() == [6.1, 6.2]
    assert_warned(found, "'deep'")


def test_a_faulty_row_can_be_left_out():
    source = written("t.csv", TABLE.replace("5;5;6,5", "5?;5;lost"))
    assert len(gk.read_samples(source, value="ph", crs="none", where="ph <> 'lost'")) == 4


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("depth < 3", "no such column.*clay"),
        ('field = "Top paddock"', "single quotes"),
        ("ph > 99", "No row"),
        ("1); DROP TABLE samples; --", "cannot be used"),
    ],
)
def test_bad_conditions(condition, message):
    refused(message, SOIL, where=condition)
