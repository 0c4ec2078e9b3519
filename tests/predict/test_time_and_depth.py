"""What a user of --time and --depth writes, gets and is told."""

import datetime

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.io.rasters.stacks import Span
from geokrige_gis.predict.wanted_spans import wanted_spans
from tests.support import FIELDS, SOIL, command, command_json
from tests.truth.axes import CORE_MODEL, CORES, WELL_MODEL, WELLS

pytestmark = pytest.mark.filterwarnings("ignore::geokrige_gis.GeoKrigeWarning")

IN_TIME = {"value": "nitrate", "time": "date", "model": WELL_MODEL}
IN_DEPTH = {"value": "carbon", "depth": "top,bottom", "model": CORE_MODEL}
GRID = gk.Grid.from_template(FIELDS, cell_size=100)


def words(options):
    return [word for name, value in options.items() for word in (f"--{name}", value)]


@pytest.fixture(scope="module")
def wells():
    return gk.fit(WELLS, **IN_TIME)


@pytest.fixture(scope="module")
def cores():
    return gk.fit(CORES, **IN_DEPTH)


def labels(fit, option, value):
    axis = fit.samples._survey.axis
    return [each.label(axis.is_dated) for each in wanted_spans({option: value}, fit._survey)[0]]


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ("5 March 2023", ["2023-03-05"]),
        ("25/03/2023", ["2023-03-25"]),
        ([datetime.date(2023, 3, 5), np.datetime64("2023-03-06"), 2022], ["2023-03-05", "2023-03-06", "2022"]),
        ("2023-03-05 14:30", ["2023-03-05T1430"]),
        ("2023-03-01/2023-05", ["2023-03-01_2023-05-31"]),
        ("2023-03-01/2023-03-15/1w", ["2023-03-01", "2023-03-08", "2023-03-15"]),
        ("2023-01-31/2023-03-31/P1M", ["2023-01-31", "2023-02-28", "2023-03-31"]),
        ("2022-12/2023-02/1month", ["2022-12", "2023-01", "2023-02"]),
        ("2022/2023/1", ["2022", "2023"]),
        ("2023-03-01/2023-03-01/12h", ["2023-03-01T0000", "2023-03-01T1200"]),
    ],
)
def test_times_are_asked_for_as_people_write_them(wells, asked, expected):
    assert labels(wells, "at_time", asked) == expected


def test_depths_are_points_intervals_or_series(cores):
    asked = ["0-30 cm", 15, (5, 10), "0/50/20"]
    assert labels(cores, "at_depth", asked) == ["0-30", "15", "5-10", "0-20", "20-40", "40-50"]


@pytest.mark.slow
@given(st.integers(18_500, 20_000), st.integers(1, 800), st.sampled_from([0, 0.25]))
def test_a_label_asks_for_its_own_span(wells, day, days, hours):
    span = Span(day + hours, day + days)
    assert wanted_spans({"at_time": span.label(True)}, wells._survey)[0] == (span,)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%Y%m%d"])
def test_dates_may_be_written_in_any_usual_way(wells, form):
    table = pd.read_csv(WELLS, parse_dates=["date"])
    assert gk.fit(table.assign(date=table["date"].dt.strftime(form)), **IN_TIME).log_likelihood == wells.log_likelihood


def test_a_month_is_read_and_predicted_as_its_middle():
    table = pd.read_csv(WELLS, parse_dates=["date"])
    fit = gk.fit(table.assign(date=table["date"].dt.strftime("%b %Y")), **IN_TIME)
    found = fit.predict_points(table[:1].drop(columns="date"), at_time=["2023-04", "2023-04-16T00:00"])
    assert found["prediction"].nunique() == 1


def test_an_ambiguous_day_and_month_must_be_settled():
    table = pd.read_csv(WELLS)
    table["date"] = pd.to_datetime(table["date"]).dt.strftime("01/%m/%Y")
    with pytest.raises(gk.InputError, match=r"'01/01/2022', could have the day or the month first.*--date-order dmy"):
        gk.fit(table, **IN_TIME)
    found = [gk.fit(table, date_order=each, **IN_TIME).to_dict()["time"]["to"] for each in ("dmy", "mdy")]
    assert found == ["2023-12-01", "2023-01-12"]


def test_a_period_is_the_mean_of_its_days(wells):
    days = wells.predict(GRID, at_time="2023-02-01/2023-02-28/1d")
    month = wells.predict(GRID, at_time="2023-02").squeeze()
    np.testing.assert_allclose(month["prediction"], days["prediction"].mean("time"), rtol=1e-6)


def test_a_forecast_grows_less_sure(wells):
    place = pd.read_csv(WELLS)[:1].drop(columns="date")
    errors = wells.predict_points(place, at_time="2023-12-15/2024-06-15/2months")["std_error"]
    assert errors.is_monotonic_increasing
    with pytest.warns(gk.GeoKrigeWarning, match="Far beyond the samples, which cover 2022-01-15 to 2023-12-15"):
        wells.predict_points(place, at_time="2032")


@pytest.mark.slow
def test_every_form_of_a_map_holds_the_same_numbers(wells, tmp_path):
    asked = {"at-time": "2023-05/2023-06/1month", "change-from": "2022-05-15", "template": FIELDS, "cell-size": 100}
    for name in "map.tif", "map.nc":
        command_json("krige", WELLS, *words(IN_TIME | asked), "-o", tmp_path / name)
    options = {"at_time": ["2023-05", "2023-06"], "change_from": "2022-05-15"}
    surface = wells.predict(GRID, **options)
    gk.write_raster(surface, tmp_path / "written.nc")
    gk.write_raster(surface, tmp_path / "written.tif")
    np.testing.assert_array_equal(wells.predict(GRID, chunks=5, **options)["change"], surface["change"])
    for name in "map", "written":
        with xr.open_dataset(tmp_path / f"{name}.nc") as stored, rasterio.open(tmp_path / f"{name}.tif") as raster:
            assert stored["change"].dims == ("time", "y", "x")
            assert stored["time_bnds"][1].dt.strftime("%F").to_numpy().tolist() == ["2023-06-01", "2023-07-01"]
            np.testing.assert_array_equal(stored["change"], surface["change"])
            assert raster.descriptions[:5] == (*(f"{each}_2023-05" for each in surface), "prediction_2023-06")
            np.testing.assert_array_equal(raster.read(6), surface["std_error"].sel(time="2023-06-01"))


def test_simulations_have_a_depth_dimension(cores, tmp_path):
    asked = {"at_depth": ["0-10", "10-30"], "realizations": 3}
    gk.simulate(CORES, **IN_DEPTH, **asked, template=GRID, output=tmp_path / "draws.nc")
    surface = cores.simulate(GRID, **asked)
    with xr.open_dataset(tmp_path / "draws.nc") as stored:
        assert stored["simulation"].dims == ("realization", "depth", "y", "x")
        assert stored["depth"].attrs["positive"] == "down"
        np.testing.assert_allclose(stored["simulation"], surface["simulation"], rtol=1e-6)
    means = cores.simulate_statistic(lambda each: each.mean(["x", "y"]), GRID, **asked)
    np.testing.assert_allclose(means, surface["simulation"].mean(["x", "y"]))


def test_simulated_stocks_agree_with_kriged_ones(cores):
    exact = cores.predict_blocks(FIELDS, at_depth="0-60")
    drawn = cores.simulate_blocks(
        FIELDS, gk.Grid.from_template(FIELDS, cell_size=45), at_depth="0-60", realizations=300
    )
    assert exact[["top", "bottom", "thickness"]].iloc[0].tolist() == [0, 60, 60]
    np.testing.assert_allclose(drawn["mean"], exact["prediction"], rtol=0.02)
    np.testing.assert_allclose(drawn["mean_std_error"], exact["std_error"], rtol=0.2)


def test_targets_carry_their_own_depths(cores):
    targets = pd.read_csv(CORES)[:3].assign(top=[0, 0, None], bottom=[5, 90, 10])
    with pytest.warns(gk.GeoKrigeWarning, match="No prediction for 1 row of the table without a depth"):
        found = cores.predict_points(targets)
    asked = cores.predict_points(targets[:1].drop(columns=["top", "bottom"]), at_depth=["0-5", "0-90"])
    np.testing.assert_allclose(found["prediction"], [*asked["prediction"], np.nan])


def test_a_few_campaigns_are_all_mapped_by_default():
    fit = gk.fit(WELLS, where="date < '2022-04'", **IN_TIME)
    assert fit.predict(GRID)["time"].dt.month.to_numpy().tolist() == [1, 2, 3]


def test_a_batch_job_and_a_saved_model_work_in_depth(cores, tmp_path):
    cores.save(tmp_path / "model.json")
    job = {
        "samples": str(CORES),
        **IN_DEPTH,
        "model": str(tmp_path / "model.json"),
        "at_depth": ["0-30"],
        "cell_size": 100,
    }
    gk.batch({"output_folder": str(tmp_path / "maps"), "jobs": [job]})
    with rasterio.open(next((tmp_path / "maps").rglob("*.tif"))) as raster:
        assert raster.descriptions == ("prediction_0-30", "std_error_0-30")


@pytest.mark.slow
def test_a_report_shows_maps_series_and_the_variogram(tmp_path):
    command_json("fit", WELLS, *words(IN_TIME), "--report", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    # A page for each of four times, the series, the variogram and the validation.
    assert page.count("<img") == 7
    assert "each of 18 stations left out in turn" in page


def test_repeats_get_a_warning_that_names_the_option():
    assert "Add --time date" in gk.read_samples(WELLS, value="nitrate").warnings[0]
    assert "Add --depth top,bottom" in gk.read_samples(CORES, value="carbon").warnings[0]
    assert not gk.read_samples(SOIL, value="ph").warnings


def test_horizons_are_checked():
    table = pd.read_csv(CORES)
    as_text = table.assign(layer=table["top"].astype(str) + "-" + table["bottom"].astype(str) + " cm")
    assert gk.read_samples(as_text, value="carbon", depth="layer")._survey.spans[1].tolist() == [8, 24]
    table.loc[1, "top"] = 5
    assert (
        "5-24 at row 2 of the table with 0-8" in gk.read_samples(table, value="carbon", depth="top,bottom").warnings[0]
    )
    table.loc[1, "top"] = 30
    with pytest.raises(gk.InputError, match="The top lies below the bottom in 1 row, first 30 to 24 at row 2"):
        gk.read_samples(table, value="carbon", depth="top,bottom")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at-time": "03/04/2023"}, "--at-time cannot be '03/04/2023'"),
        ({"at-time": "2023-05/2023-01"}, "with the lower end first"),
        ({"at-time": "2023/2024/0d"}, "--at-time cannot be"),
        ({"at-time": "1900-01-01/2100-01-01/1min"}, "over 1,000 results"),
        ({"at-time": "2022-01-01/2024-06-01/1d"}, "1,766 bands; the limit is 1,500"),
        ({"at-depth": "0-30"}, "--at-depth cannot be used without --depth"),
        ({"time": "well"}, "'well' holds no times"),
        ({"time": None}, "The model has terms in time. Add --time"),
        ({"model": CORE_MODEL}, "terms in depth, so it cannot go with --time"),
        ({"model": "matern * exponential"}, "one factor in space and one in time"),
        ({"model": "wave * time_matern"}, "'wave' is no term in time or depth"),
        ({"model": "time_matern(range=3)"}, "has no parameter 'range'"),
        ({"model": "time_matern(scale=-1)"}, "must be above zero"),
        ({"model": None, "vary": "range"}, "--time cannot go with --vary range"),
        ({"model": None, "method": "bayes"}, "--time cannot go with --method bayes"),
        ({"neighbors": 20}, "No one distance tells which samples are nearest"),
        ({"support": "cell"}, "--time cannot go with --support cell"),
        ({"where": "date = '2022-01-15'"}, "Every sample has the same time"),
    ],
)
def test_what_cannot_be_done_is_refused_in_words(tmp_path, changes, message):
    options = {name: each for name, each in (IN_TIME | {"at-time": "2023"} | changes).items() if each}
    result = command("krige", WELLS, *words(options), "-o", tmp_path / "map.tif")
    assert result.exit_code
    assert message in " ".join(result.stderr.split())
    assert not list(tmp_path.iterdir())


def test_of_many_times_some_are_mapped_from_the_first_to_the_last():
    wells = pd.read_csv(WELLS).assign(day=lambda table: np.arange(len(table)) % 50)
    fit = gk.fit(wells, **IN_TIME | {"time": "day", "model": "nugget(1) + time_exponential(variance=9, scale=5)"})
    with pytest.warns(gk.GeoKrigeWarning, match="of 50 times, and 36 of them"):
        times = fit.predict(GRID)["time"].values
    assert (len(times), times[0], times[-1]) == (36, 0, 49)
