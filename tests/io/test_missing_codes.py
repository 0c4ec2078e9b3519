"""A code for "missing" is known by its distance from the rest; honest extremes are read."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.io.cells.missing_codes import find_codes
from tests.io.helpers import (
    CELLS,
    SHAPE,
    UTM,
    assert_warned,
    centres,
    mapped,
    raster,
    refused,
    soil_frame,
    soil_table,
    written,
)
from tests.support import PH_MODEL

CODES = [-999.9999, -1e21, 9999, -99, 1e30, -32768, float(np.finfo("float32").max), -1234.5, 7777, 123456, -1.7e308]


def with_ph(cells):
    table = soil_table()
    table.loc[list(cells), "ph"] = list(cells.values())
    return table


def advised(source, **options):
    with pytest.raises(gk.InputError, match="if it is real, add --nodata none") as caught:
        gk.read_samples(source, value="ph", crs=UTM, **options)
    return re.findall(r"--nodata ([-+.\de]{2,})", str(caught.value))


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("count", [1, 20, 160])
def test_the_advice_drops_just_the_rows_of_the_code(code, count):
    table = with_ph(dict.fromkeys(range(count), code))
    found = gk.read_samples(table, value="ph", crs=UTM, nodata=advised(table))
    assert found.values.tolist() == soil_table()["ph"][count:].tolist()


def test_a_handful_of_rows_refuses_only_what_is_made_up_or_beyond_all_measure():
    found = [find_codes(np.array([6.1, 6.3, 5.9, code])) for code in (-999.9999, -1e21, -1234.5)]
    assert found == [([-999.9999], []), ([-1e21], []), ([], [-1234.5])]


def test_several_codes_are_named_at_once():
    codes = [-1e21, -4321, -999.9999, -99, 9999, 123456, 1e30]
    assert list(map(float, advised(with_ph(dict(enumerate(codes)))))) == codes


@pytest.mark.parametrize("code", [-99, -99.9, -888, 999, 999.25, 8888, 9998, 99999.9, 32767, 65535, 2147483647])
def test_customary_codes_need_little_distance_even_in_single_precision(code):
    rest = np.linspace(0, abs(code) / 5, 9)
    assert find_codes(np.float32([*rest, code]).astype(float))[0] == [np.float32(code)]


@pytest.mark.parametrize("code", [-999.9999, -1e21, 99999999])
def test_a_code_among_the_coordinates(code):
    table = soil_table()
    table.loc[3, "y"] = code
    assert gk.read_samples(table, value="ph", crs=UTM, nodata=advised(table)).dropped == {"no geometry": 1}


def test_a_batch_can_split_a_table_whose_code_is_named():
    table = soil_table().assign(field="home")
    table.loc[3, "y"] = -1e21
    job = {"samples": written("soil.csv", table.to_csv()), "value": "ph", "split_by": "field", "nodata": -1e21}
    assert gk.batch({"jobs": [job]}, dry_run=True).table["status"].tolist() == ["to do"]


def test_a_plot_may_have_one_point_behind_its_origin():
    table = pd.DataFrame({"x": [-100, *range(20)], "y": [0, 3, 7] * 7, "ph": np.linspace(5, 7, 21)})
    assert len(gk.read_samples(table, value="ph", crs="none")) == 21


def test_a_code_in_a_covariate_column_of_the_samples_or_the_targets():
    frame = soil_frame()
    faulty = frame.assign(clay=frame["clay"].mask(frame.index < 3, -999.9999))
    with pytest.raises(gk.InputError, match="'clay' is -999.9999 in 3 rows"):
        gk.fit(faulty, value="ph", covariate="clay", model=PH_MODEL)
    fit = gk.fit(frame, value="ph", covariate="clay", model=PH_MODEL)
    with pytest.raises(gk.InputError, match="--nodata -999.9999"):
        fit.predict_points(faulty.head(3))


@pytest.mark.slow
@pytest.mark.parametrize("code", [-999.9999, -1e21, 65535, -4321])
@pytest.mark.parametrize("is_sampled", [True, False])
def test_a_code_in_a_covariate_raster(code, is_sampled):
    x, y = centres(CELLS, (SHAPE[0], SHAPE[1] + 2))
    heights = (200 + 9 * np.sin(x / 300) + 7 * np.cos(y / 200)).astype("float32")
    cell = (4, 5) if is_sampled else (4, -1)
    heights[cell] = code
    options = {"covariate": f"height={raster('height.tif', heights)}", "template": raster("t.tif", np.ones(x.shape))}
    with pytest.raises(gk.InputError, match="height.*--nodata"):
        mapped(**options)
    assert np.argwhere(~(mapped(nodata=code, **options)[1] > 0)).tolist() == [[4, cell[1] % x.shape[1]]]


@pytest.mark.parametrize("value", [0, 630, -1])
def test_zeros_and_a_hundredfold_hot_spot_are_read(value):
    found = gk.read_samples(with_ph({3: value, 4: value}), value="ph", crs=UTM)
    assert found.values[3] == value
    if value:
        assert_warned(found, f"taken as real. If it means 'missing', add --nodata {value}")
    else:
        assert not found.warnings


HONEST = {
    "heavy lognormal": lambda generator, count: generator.lognormal(2, 3, count),
    "rain": lambda generator, count: (generator.gamma(0.3, 20, count) * (generator.random(count) < 0.3)).round(1),
    "counts": lambda generator, count: generator.negative_binomial(0.2, 0.005, count).astype(float),
    "frosts": lambda generator, count: generator.normal(20, 15, count),
}


@given(st.sampled_from(list(HONEST)), st.integers(30, 500), st.integers(0, 10**6), st.sampled_from([-1e21, 4.2e15]))
def test_honest_data_hold_no_code_and_hide_none(kind, count, seed, code):
    values = HONEST[kind](np.random.default_rng(seed), count)
    assert find_codes(values)[0] == []
    assert find_codes(np.append(values, code))[0] == [code]


def test_no_real_survey_is_refused(data):
    columns = [(path.name, pd.read_csv(path)) for path in data.glob("*.csv")]
    if (panel := data.parent / "panel" / "surveys.csv").exists():
        columns += list(pd.read_csv(panel).groupby("survey"))
    found = {
        (name, column): find_codes(cells.to_numpy(float))[0]
        for name, table in columns
        for column, cells in table.select_dtypes("number").items()
    }
    assert len(found) > 100
    assert not {place: codes for place, codes in found.items() if codes}


def test_nodata_none_takes_a_code_as_real():
    refused("123456", with_ph({0: 123456}), crs=UTM)
    assert gk.read_samples(with_ph({0: 123456}), value="ph", crs=UTM, nodata="none").values[0] == 123456
