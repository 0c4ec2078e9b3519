"""Dates and depths in every supported form read back the same, or are refused."""

import datetime
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.predict.wanted_spans import wanted_spans

EPOCH = datetime.date(1970, 1, 1)
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
FORMS = {
    "ymd": [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%y-%m-%d",
        "%y/%m/%d",
        "%y.%m.%d",
        "%y%m%d",
        "%Y%j",
        "%y-%b-%d",
        "serial",
    ],
    "dmy": ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%y", "%d/%m/%y", "%d.%m.%y", "%d%m%Y", "%d%m%y", "%d-%b-%y", "de", "fr"],
    "mdy": ["%m/%d/%Y", "%m/%d/%y", "%m.%d.%Y", "%m-%d-%y", "%m%d%Y", "%B %d, %Y", "%a %b %d %Y"],
}


def read(option="time", columns="date", **cells_and_options):
    cells = {name: each for name, each in cells_and_options.items() if isinstance(each, list)}
    options = {name: each for name, each in cells_and_options.items() if name not in cells}
    count = len(next(iter(cells.values())))
    table = pd.DataFrame({"x": np.arange(count), "y": np.ones(count), "v": np.arange(count)} | cells)
    return gk.read_samples(table, value="v", crs="none", **{option: columns}, **options)


def days(*dates):
    return [(datetime.date.fromisoformat(each) - EPOCH).days for each in dates]


def written(date, form):
    return {
        "serial": str((date - datetime.date(1899, 12, 30)).days),
        "de": f"{date.day}. {GERMAN.split()[date.month - 1]} {date.year}",
        "fr": f"{date.day} {FRENCH.split()[date.month - 1]} {date.year}",
    }.get(form) or date.strftime(form)


@st.composite
def campaigns(draw):
    first = draw(st.dates(datetime.date(1945, 1, 1), datetime.date(2020, 1, 1)))
    steps = draw(st.lists(st.integers(1, draw(st.sampled_from([3, 40, 200]))), min_size=3, max_size=9))
    return [first + datetime.timedelta(int(each)) for each in np.cumsum(steps)]


@pytest.mark.slow
@settings(max_examples=250)
@example([datetime.date(2000, 1, day) for day in (2, 3, 4)], ("ymd", "%y%m%d"))
@example([datetime.date(2004, 3, day) for day in (12, 13, 14)], ("ymd", "%y%m%d"))
@given(campaigns(), st.sampled_from([(order, form) for order in FORMS for form in FORMS[order]]))
def test_dates_read_back_with_their_order_and_are_never_silently_wrong_without(dates, how):
    order, form = how
    cells = [written(each, form) for each in dates]
    expected = [(each - EPOCH).days for each in dates]
    assert read(date=cells, date_order=order)._survey.spans[:, 0].tolist() == expected
    with suppress(gk.InputError):
        found = read(date=cells)
        assert found._survey.spans[:, 0].tolist() == expected or any("--date-order" in each for each in found.warnings)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["01.02.2022", "04.03.2022"], {"date_order": "mdy"}, ["2022-01-02", "2022-04-03"]),
        (["01.15.2022", "04.03.2022"], {}, ["2022-01-15", "2022-04-03"]),
        (["22-01-15", "22-04-03"], {"date_order": "ymd"}, ["2022-01-15", "2022-04-03"]),
        (["15/01/65", "03/04/68"], {}, ["1965-01-15", "1968-04-03"]),
        (["15-01-22", "03-04-22"], {}, ["2022-01-15", "2022-04-03"]),
        (["5. Oktober 2022", "3 de enero de 2023"], {}, ["2022-10-05", "2023-01-03"]),
        ([43466, 43497], {}, ["2019-01-01", "2019-02-01"]),
    ],
)
def test_dates(cells, options, expected):
    assert read(date=cells, **options)._survey.spans[:, 0].tolist() == days(*expected)


@pytest.mark.parametrize(
    ("cells", "ends"),
    [
        ([202112, 202201], ["2021-12-01", "2022-01-01", "2022-02-01"]),
        (["Dec-21", "Jan-22"], ["2021-12-01", "2022-01-01", "2022-02-01"]),
        (["2021-Q4", "Q1 2022"], ["2021-10-01", "2022-01-01", "2022-04-01"]),
    ],
)
def test_months_and_quarters_stand_at_their_middles(cells, ends):
    edges = np.array(days(*ends))
    samples = read(date=cells)
    assert samples._survey.spans[:, 0].tolist() == ((edges[:-1] + edges[1:]) / 2).tolist()
    assert wanted_spans({"at_time": str(cells[1])}, samples._survey)[0] == (tuple(edges[1:]),)


@pytest.mark.parametrize(
    ("clock", "hour"),
    [("09:00 CET", 8), ("09:00 UTC+1", 8), ("9:00 PM PST", 29), ("9:00 am AEST", -1), ("09:00 (GMT-3:30)", 12.5)],
)
def test_time_zones(clock, hour):
    found = read(date=[f"2022-01-05 {clock}", "2022-01-05 00:00Z"])._survey.spans[:, 0]
    assert (found[0] - found[1]) * 24 == pytest.approx(hour)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["22-01-15", "22-04-03"], {}, "--date-order dmy or --date-order ymd"),
        (["15.01.2022", "03.04.2022"], {"date_order": "mdy"}, "no date in the order"),
        (["98-01-15", "99-04-03"], {"date_order": "dmy"}, "no date in the order"),
        (["2022-01-05 09:00 CST", "2022-01-06 09:00 CST"], {}, "several time zones"),
        ([202151, 202152, 202201], {}, "weeks"),
        (["5 marraskuuta 2022", "6 marraskuuta 2022"], {}, "holds no times"),
        (
            [f"15/01/{(datetime.date.today().year + each) % 100}" for each in (-1, 1)],
            {"date_order": "dmy"},
            "four digits",
        ),
    ],
)
def test_dates_that_are_refused(cells, options, message):
    with pytest.raises(gk.InputError, match=message):
        read(date=cells, **options)


CENTIMETRES = {
    "cm": 1,
    " cm": 1,
    "mm": 0.1,
    " m": 100,
    '"': 2.54,
    " inches": 2.54,
    "in": 2.54,
    " ft": 30.48,
    "'": 30.48,
}
INTERVALS = ["{0}-{1}{u}", "{0}{u}-{1}{u}", "{0} to {1}{u}", "{0} – {1}+{u}", "{0}-{1}{u}+"]


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(st.integers(0, 90), st.integers(1, 40), st.sampled_from(list(CENTIMETRES))), min_size=2, max_size=6
    ),
    st.sampled_from([*INTERVALS, "two columns", "negative"]),
    st.sampled_from(".,"),
)
def test_depths_read_back_in_any_form_and_unit(rows, form, mark):
    ends = [[f"{each / 2:g}".replace(".", mark) for each in (top, top + thickness)] for top, thickness, _ in rows]
    units = [unit for *_, unit in rows]
    if form in INTERVALS:
        cells = {"d": [form.format(*each, u=unit) for each, unit in zip(ends, units, strict=True)]}
    else:
        sign = "-" * (form == "negative")
        cells = {
            name: [sign + each[at] + unit for each, unit in zip(ends, units, strict=True)]
            for at, name in enumerate("ab")
        }
    found = read("depth", ",".join(cells), depth_units="cm", **cells)._survey.spans
    np.testing.assert_allclose(found, [np.array([top, top + size]) / 2 * CENTIMETRES[unit] for top, size, unit in rows])


@pytest.mark.parametrize(
    ("cells", "asked", "expected"),
    [
        ({"d": ["0-15 cm", "15-30 cm"]}, "0-0.3 m", (0, 30)),
        ({"d": ["0-15 cm", "15-30 cm"]}, "0-0,3 m", (0, 30)),
        ({"d": ["0-6 in", "6-12 in"]}, "0-1ft", (0, 12)),
        ({"top (m)": [0, 0.2], "bottom (cm)": [20, 40]}, "0-30", (0, 30)),
        ({"top_m": [0, 0.2], "bottom_m": [0.2, 0.4]}, "0-30cm", (0, 0.3)),
        ({"a": [0, -20], "b": [-20, -40]}, "0-30", (0, 30)),
        ({"a": [0, -20], "b": [-20, -40]}, "0--30", (0, 30)),
        ({"z": [-5, -25]}, "15", (-15, -15)),
    ],
)
def test_depths_asked_for_are_converted(cells, asked, expected):
    assert wanted_spans({"at_depth": asked}, read("depth", ",".join(cells), **cells)._survey)[0] == (expected,)


def test_a_unit_cannot_be_converted_to_none_and_the_advice_works():
    cells = {"a": [0, 15, 30], "b": [15, 30, 60]}
    with pytest.raises(gk.InputError, match="--depth-units"):
        wanted_spans({"at_depth": "0-0.3 m"}, read("depth", "a,b", **cells)._survey)
    assert wanted_spans({"at_depth": "0-0.3 m"}, read("depth", "a,b", depth_units="cm", **cells)._survey)[0] == (
        (0, 30),
    )


def test_a_column_of_depth_units():
    found = read("depth", "a,b", a=[0, 0], b=[6, 15], depth_unit=["in", "cm"])
    assert found._survey.spans.tolist() == [[0, 15.24], [0, 15]]


def test_litter_lies_above_the_surface_but_a_slip_is_refused():
    found = read("depth", "a,b", x=[0, 0, 0, 1], a=[5, 3, 0, 0], b=[3, 0, 11, 9])
    assert found._survey.spans.tolist() == [[-5, -3], [-3, 0], [0, 11], [0, 9]]
    with pytest.raises(gk.InputError, match="top lies below"):
        read("depth", "a,b", x=[0, 0, 1], a=[11, 11, 0], b=[0, 30, 9])
