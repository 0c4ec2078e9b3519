"""Finding the passes, against the simulator's own."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from tests.support import SOIL, command
from tests.truth.harvests import CRS, EVERY_ERROR, LAYOUTS, ORIGIN, cleaned, field, harvest


def agreement(true, found):
    """The share of readings that are with most of their true pass, and also with most of their found one."""
    table = pd.crosstab(np.asarray(true), np.asarray(found.fillna(0))).to_numpy()
    return min(table.max(axis=0).sum(), table.max(axis=1).sum()) / table.sum()


def logged(points, **columns):
    x, y = (points + ORIGIN).T
    return pd.DataFrame({"x": x, "y": y, "time": np.arange(len(x)), "yield": field(points + ORIGIN), **columns})


@pytest.mark.slow
@pytest.mark.parametrize("tracks", ["time", "rows"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout(layout, tracks):
    found = cleaned(harvest(layout, passes=10, **EVERY_ERROR), tracks)
    assert found["pass"].nunique() == found["true_pass"].nunique()
    assert agreement(found["true_pass"], found["pass"]) > 0.99


@pytest.mark.slow
@settings(max_examples=12)
@given(st.floats(0, 2 * np.pi), st.sampled_from([0.3, 1.0, 3.3]), st.integers(0, 1000))
def test_passes_do_not_depend_on_direction_units_or_row_order(angle, scale, seed):
    table = harvest("curved", passes=6, length=200, seed=seed).sample(frac=1, random_state=seed)
    place = (table["x"] - ORIGIN[0] + 1j * (table["y"] - ORIGIN[1])).to_numpy() * scale * np.exp(1j * angle)
    found = cleaned(table.assign(x=place.real + ORIGIN[0], y=place.imag + ORIGIN[1]))
    assert list(found["pass"]) == list(table["true_pass"])


def test_turns_that_are_logged_without_a_break():
    up = np.column_stack([np.zeros(100), 2.0 * np.arange(100)])
    angles = np.linspace(0, np.pi, 8, endpoint=False)
    line = np.vstack([up, np.column_stack([5 - 5 * np.cos(angles), 200 + 5 * np.sin(angles)])])
    points = np.vstack([line * (1, (-1) ** k) + (10 * k, 200 * (k % 2)) for k in range(8)])[:-8]
    found = cleaned(logged(points))
    assert agreement((np.arange(len(points)) + 4) // 108, found["pass"]) > 0.98


def test_two_machines_side_by_side():
    one, other = (harvest(passes=6, swath=18, seed=seed) for seed in (0, 1))
    other = other.assign(x=other["x"] + 9, true_pass=other["true_pass"] + 6)
    found = cleaned(pd.concat([one, other], ignore_index=True))
    assert agreement(found["true_pass"], found["pass"]) == 1


@pytest.mark.parametrize("tick", [1, 60])
def test_stamps_that_repeat(tick):
    table = harvest(passes=6, step=0.6, interval=0.2)
    found = cleaned(table.assign(time=table["time"] // tick * tick))
    assert list(found["pass"]) == list(table["true_pass"])
    assert found["flag"].mean() < 0.005


def test_wild_fixes_and_lost_records_break_no_pass():
    table = harvest(passes=8).sample(frac=0.8, random_state=0).sort_index(ignore_index=True)
    wild = [50, 200, 420]
    table.loc[wild, "x"] += [300, -150, 500]
    found = cleaned(table)
    assert list(found.loc[wild, "reason"]) == ["off_track"] * 3
    assert list(found["pass"].drop(wild)) == list(table["true_pass"].drop(wild))


@pytest.mark.parametrize("count", [5, 200, 5000])
@pytest.mark.parametrize("order", ["chance", "x"])
def test_scattered_points_form_no_passes(count, order):
    points = 500 * np.random.default_rng(count).random((count, 2))
    with pytest.raises(gk.InputError, match="form no passes in the order of these times"):
        cleaned(logged(points[np.argsort(points[:, 0])] if order == "x" else points))


def test_a_point_survey_gets_one_message_and_no_file(here):
    result = command("krige", SOIL, "--value", "ph", "--tracks", "clay", "-o", "ph.tif")
    assert result.exit_code != 0
    assert "form no passes" in result.stderr
    assert len(result.stderr.strip().splitlines()) == 1
    assert not list(here.iterdir())


@pytest.mark.parametrize("layout", ["curved", "circular", "two machines"])
def test_without_the_option_a_warning_names_it(layout):
    table = harvest(layout, passes=10)
    for columns, option in (table, "--tracks time"), (table.drop(columns="time"), "--tracks rows"):
        assert option in "".join(gk.read_samples(columns, value="yield", crs=CRS).warnings)
    assert not gk.read_samples(table, value="yield", crs=CRS, tracks="time").warnings


def test_grids_and_scattered_points_get_no_warning():
    random = np.random.default_rng(0)
    grid = 10.0 * np.indices((30, 30)).reshape(2, -1).T
    for points in grid, grid + random.normal(0, 0.3, grid.shape), 300 * random.random((900, 2)):
        assert not gk.read_samples(logged(points).drop(columns="time"), value="yield", crs=CRS).warnings
