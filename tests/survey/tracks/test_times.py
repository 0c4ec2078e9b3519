"""Times as people log them, against the seconds that they were written from."""

import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from tests.support import command
from tests.truth.harvests import CRS, harvest

TABLE = harvest(passes=10, lag=6, ramps=3)
# The survey runs past midnight, into another month.
MOMENTS = pd.Timestamp("2024-03-31 23:45:00") + pd.to_timedelta(TABLE["time"], "s")
SINCE_1970 = (MOMENTS - pd.Timestamp(0)).dt.total_seconds()
FORMATS = [
    "%H:%M:%S",
    "%I:%M:%S %p",
    "%H%M%S",
    "%H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M:%S+10:00",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%y %I:%M:%S %p",
    "%d.%m.%Y %H:%M:%S",
    "%a %d %b %Y %H:%M:%S",
    "%Y%m%d%H%M%S",
]
COLUMNS = {each: MOMENTS.dt.strftime(each) for each in FORMATS} | {
    "since 1970": SINCE_1970,
    "milliseconds": 1000 * SINCE_1970,
    "since midnight": SINCE_1970 % 86_400,
    "spreadsheet days": SINCE_1970 / 86_400 + 25_569,
    "twelve-hour clock": (MOMENTS + pd.Timedelta(hours=1)).dt.strftime("%I:%M:%S"),
}


def clean(source, tracks, **options):
    return gk.clean(source, value="yield", crs=CRS, tracks=tracks, **options)


@pytest.fixture(scope="module")
def expected():
    return clean(TABLE, "time")


def assert_same(found, expected):
    assert list(found.points["pass"].sort_index()) == list(TABLE["true_pass"])
    assert found.to_dict()["flags"] == expected.to_dict()["flags"]
    assert found.to_dict()["tracks"] == pytest.approx(expected.to_dict()["tracks"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("form", COLUMNS)
def test_one_column(form, expected, here):
    TABLE.assign(time=COLUMNS[form]).to_csv("log.csv", index=False)
    assert_same(clean("log.csv", "time"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("tracks", ["Date,Time", "Time, Date", "Time", "Date"])
@pytest.mark.parametrize("date", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d"])
def test_a_date_column_and_a_time_column_in_any_row_order(tracks, date, expected):
    table = TABLE.drop(columns="time").assign(Date=MOMENTS.dt.strftime(date), Time=COLUMNS["%H:%M:%S"])
    assert_same(clean(table.sample(frac=1, random_state=0), tracks), expected)


def test_clock_times_pass_midnight_in_shuffled_and_reversed_rows(expected):
    table = TABLE.assign(time=COLUMNS["%H:%M:%S"])
    for rows in table[::-1], table.sample(frac=1, random_state=0):
        assert_same(clean(rows, "time"), expected)


def test_a_layers_own_times(expected, here):
    expected.points[["yield", "geometry"]].assign(time=MOMENTS).to_file("log.gpkg")
    assert_same(clean("log.gpkg", "time"), expected)


def test_bare_dates_give_an_order_but_no_seconds():
    found = clean(TABLE.assign(time=MOMENTS.dt.strftime("%Y-%m-%d")), "time")
    assert list(found.points["pass"]) == list(TABLE["true_pass"])
    assert found.to_dict()["tracks"]["lag_seconds"] is None
    assert found.to_dict()["tracks"]["lag_distance"] == pytest.approx(9, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "tracks", "message"),
    [
        ("wheat", "time", "'time' holds no times: it has 'wheat' at line 2"),
        (COLUMNS["%H:%M:%S"].mask(TABLE.index == 8, "25:61:00"), "time", "first '25:61:00' at line 10"),
        (COLUMNS["%d/%m/%Y %H:%M:%S"].mask(TABLE.index == 8, "31/02/2024 10:00:00"), "time", "at line 10"),
        (np.nan, "time", "'time' is empty"),
        (TABLE["time"], "when", "There is no column 'when'"),
        (TABLE["time"], "x,y,time", "DATE,TIME"),
        (TABLE["time"], "truth", "form no passes"),
    ],
)
def test_times_that_cannot_be_used_get_one_message(column, tracks, message, here):
    TABLE.assign(time=column).to_csv("log.csv", index=False)
    result = command("clean", "log.csv", "--value", "yield", "--crs", CRS, "--tracks", tracks, "-o", "flags.csv")
    assert result.exit_code != 0
    assert message in result.stderr
    assert len(result.stderr.strip().splitlines()) == 1
    assert [path.name for path in here.iterdir()] == ["log.csv"]
