"""The cleaning rules and the lag: against simulated faults, and against what real monitors logged besides."""

import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from tests.truth.harvests import CRS, EVERY_ERROR, LAYOUTS, ORIGIN, cleaned, field, harvest

REASONS = {"ramp": "pass_end", "spike": "outlier", "stop": "stop"}


def northing(table):
    """Of where each value was cut, and clear of the edges of plots."""
    return table["true_y"] - ORIGIN[1] + 1.5


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_fault_gets_its_reason_and_sound_readings_stay(layout):
    found = cleaned(harvest(layout, passes=14, **EVERY_ERROR))
    for fault, reason in REASONS.items():
        # A spiral has two ends, which are too few to fit a ramp to.
        if (layout, fault) != ("spiral", "ramp"):
            assert (found.loc[found["fault"] == fault, "reason"] == reason).mean() > 0.9
    assert found.loc[found["fault"] == "", "flag"].mean() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_passes_without_faults_lose_almost_nothing_and_stay_in_place(layout):
    found = cleaned(harvest(layout, passes=14, offsets=0.8, drift=0.4, seed=1))
    assert found["flag"].mean() < 0.002
    np.testing.assert_array_equal(found[["x_shifted", "y_shifted"]], found.get_coordinates())


@pytest.mark.slow
@pytest.mark.parametrize("lag", [-4.0, 6.0, 12.0])
@pytest.mark.parametrize("layout", ["slanting", "curved", "two machines"])
def test_the_lag_is_found_and_corrected(layout, lag):
    result = gk.clean(harvest(layout, **EVERY_ERROR | {"lag": lag}), value="yield", crs=CRS, tracks="time")
    assert result.to_dict()["tracks"]["lag_seconds"] == pytest.approx(lag, abs=1)
    kept = result.points.query("flag == 0")
    assert np.hypot(kept["x_shifted"] - kept["true_x"], kept["y_shifted"] - kept["true_y"]).mean() < 1.5


def test_passes_that_all_run_one_way_show_no_lag():
    result = gk.clean(harvest("circular", passes=8, lag=6), value="yield", crs=CRS, tracks="time")
    assert result.to_dict()["tracks"]["lag_seconds"] is None
    assert "not known" in str(result)


def test_a_sudden_change_of_speed():
    table = harvest(passes=8, jitter=0.03)
    # For twenty readings the machine goes at half speed.
    slow = np.linspace(table.loc[230, "y"], table.loc[240, "y"], 21)[1:]
    added = table.loc[[230] * 20].assign(y=slow, time=table.loc[230, "time"] + 2 * np.arange(1, 21))
    later = table.loc[241:].assign(time=table["time"] + 20)
    found = cleaned(pd.concat([table.loc[:230], added, later], ignore_index=True))
    assert found.query("flag == 1")["reason"].to_dict() == {230: "speed_change", 250: "speed_change"}


@pytest.mark.parametrize("shift", [-1, 1])
def test_stamps_that_are_a_record_out_of_step_make_no_stops(shift):
    table = harvest(passes=8, step=1.5, interval=1, jitter=0.05)
    rows = np.cumsum(np.random.default_rng(0).choice([1, 3], len(table)))
    table = table.loc[rows[rows < len(table)]]
    found = cleaned(table.assign(time=table.groupby("true_pass")["time"].shift(shift)).dropna())
    assert found["flag"].mean() < 0.01


@pytest.mark.parametrize(("share", "reason"), [(0.45, "overlap"), (1.0, "")])
def test_an_overlap_is_flagged_only_if_it_reads_low(share, reason):
    table = harvest(passes=14)
    narrow = table["true_pass"] == 10
    table.loc[narrow, "x"] -= 5
    table.loc[narrow, "yield"] *= share
    found = cleaned(table)
    assert set(found.loc[narrow, "reason"]) == {reason}
    assert not found.loc[~narrow, "flag"].any()


def test_faults_of_the_file_itself():
    table = harvest(passes=8)
    table = pd.concat([table, table.loc[[70]]], ignore_index=True)
    for row, column, value in (
        (20, "x", None),
        (30, "yield", None),
        (40, "time", None),
        (250, "yield", 0),
        (60, "yield", 30),
    ):
        table.loc[row, column] = value
    found = cleaned(table, bounds=(None, 25)).query("flag == 1")["reason"].to_dict()
    assert found == {
        20: "no_position",
        30: "no_value",
        40: "no_time",
        60: "impossible",
        250: "impossible",
        800: "duplicate",
    }


FEATURES = {
    "strips": lambda t, _: t["yield"] + 4 * (t["true_pass"] % 2),
    "one strip": lambda t, _: t["yield"] - 6 * (t["true_pass"] == 7),
    "chequered plots": lambda t, _: t["yield"] - 4 * ((t["true_pass"] + northing(t) // 30) % 2),
    "short plots at the ends": lambda t, _: t["yield"] - 4 * (abs(northing(t) - 150) > 120),
    "long plots at the ends": lambda t, _: t["yield"] - 4 * (abs(northing(t) - 150) > 90),
    "bare patch": lambda t, far: t["yield"] * (far > 25),
    "hot spot": lambda t, far: t["yield"] + 15 * np.exp(-((far / 9) ** 2)),
    "slope": lambda t, _: t["yield"] + northing(t) / 10,
    "either sign": lambda t, _: t["yield"] - 10,
    "long tail": lambda t, _: np.exp(t["yield"] - 10),
    "counts": lambda t, _: np.random.default_rng(0).poisson(np.exp(t["truth"] - 10)),
    "constant": lambda t, _: 1.0,
}


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_real_features_and_treatments_are_neither_flagged_nor_moved(feature):
    table = harvest(passes=16, seed=2)
    table["yield"] = FEATURES[feature](table, np.hypot(table["x"] - ORIGIN[0] - 70, northing(table) - 150))
    found = cleaned(table)
    assert found["flag"].mean() < 0.002
    np.testing.assert_array_equal(found["y_shifted"], found.geometry.y)


def fitted_trial(table):
    model = "nugget(0.09) + matern(variance=1, scale=60, smoothness=1.5)"
    model += " + passes(offset=0, drift=0, scale=9, smoothness=1)"
    return gk.fit(table, value="yield", crs=CRS, tracks="time", factor="rate", model=model).to_dict()


def effect(fit):
    return list(fit["coefficients"].values())[-1]["estimate"]


@pytest.mark.parametrize("label_from", ["y", "true_y"])
def test_plots_keep_their_effect_when_a_lag_moves_readings_across_their_edges(label_from):
    table = harvest(passes=12, length=180, lag=6)
    table["yield"] += 2 * (northing(table) // 30 % 2)
    table["rate"] = np.where((table[label_from] - ORIGIN[1] + 1.5) // 30 % 2, "b", "a")
    fit = fitted_trial(table)
    assert fit["tracks"]["lag_seconds"] == pytest.approx(6, abs=1)
    assert effect(fit) == pytest.approx(2, abs=0.2)


def test_staggered_plots_that_pass_for_a_lag_keep_their_effect():
    table = harvest(passes=12, length=180)
    table["rate"] = (northing(table) + 12 * (table["true_pass"] % 2)) // 30 % 2
    table["yield"] += 2 * table["rate"]
    assert effect(fitted_trial(table)) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("skewed", [False, True])
def test_a_point_survey_gets_only_its_outliers_flagged(skewed):
    random = np.random.default_rng(3)
    points = ORIGIN + 300 * random.random((400, 2))
    values = field(points) + random.normal(0, 0.3, 400)
    values[[5, 100, 300]] += [6, -6, 8]
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "yield": np.exp(values) if skewed else values})
    found = cleaned(table, tracks=None)
    assert found.query("flag == 1")["reason"].to_dict() == dict.fromkeys([5, 100, 300], "outlier")
    assert "pass" not in found


def test_the_harvest_case_keeps_no_gross_error(cases):
    found = cleaned(cases / "harvest.csv")
    errors = (found["yield"] - found["truth"]).abs()
    assert found["pass"].nunique() == 36
    assert errors[found["flag"] == 0].max() < 3.5
    assert found["flag"].mean() < 0.07


def test_stops_and_passes_agree_with_the_monitors_own_columns(data):
    table = pd.read_csv(data / "basswood_yield.csv").rename(columns={"PASS": "own"})
    found = gk.clean(table, value="DRY_BU_AC", tracks="TIME").points
    at_full_speed = found["SPEED"] > 0.9 * found["SPEED"].median()
    assert (found.loc[at_full_speed, "reason"].fillna("") == "stop").mean() < 0.01
    assert found.loc[found["SPEED"] < 0.5, "flag"].all()
    # The monitor counts a pass each time the header is lowered, and so goes on round some corners.
    assert pd.crosstab(found["own"], found["pass"]).max(axis=1).sum() > 0.85 * len(found)


def test_a_raw_harvester_file_keeps_no_blank_and_few_negatives(data):
    found = gk.clean(data / "harvester_yield.csv", value="Yield", tracks="TimeStamp").points
    assert found.loc[found["Yield"].isna(), "flag"].all()
    assert found.loc[found["Yield"] < 0, "flag"].mean() > 0.8
    assert found.loc[found["Yield"].between(20, 90), "flag"].mean() < 0.1
