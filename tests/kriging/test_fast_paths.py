"""`auto` against global kriging."""

import numpy as np
import pytest

import geokrige_gis as gk
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.neighbourhoods.tiled import TiledSurvey
from geokrige_gis.kriging.neighbourhoods.trials import plan_tiles
from geokrige_gis.runtime.workers import Workers
from tests.support import ORIGIN, Matern, distance_in_errors, layer, survey, torus_field

CORN_MODELS = [
    "nugget(92) + matern(variance=2888, scale=787, smoothness=0.325)",
    "nugget(50) + matern(variance=264, scale=3.9, smoothness=4, azimuth=2.3, ratio=0.12)"
    " + exponential(variance=2590, scale=8130, azimuth=89, ratio=0.075)",
]


def square_grid(side, cell_size):
    return gk.Grid.from_extent([*ORIGIN, *ORIGIN + side], cell_size=cell_size, crs=32631)


def some_cells(surface, count):
    """Cell centres as a layer, and the map's values there."""
    table = surface.to_dataframe().reset_index().sample(count, random_state=0)
    return layer(table[["x", "y"]].to_numpy() - ORIGIN).set_crs(surface.spatial_ref.crs_wkt, allow_override=True), table


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "formula"),
    [
        (2000, "nugget(0.1) + exponential(variance=1, scale=100)"),
        (700, "nugget(0) + exponential(variance=1, scale=100)"),
        (700, "nugget(0.05) + spherical(variance=1, scale=170, azimuth=20, ratio=0.5)"),
        (700, "nugget(0.05) + circular(variance=1, scale=170)"),
        (700, "nugget(0.05) + wave(variance=1, scale=25)"),
        (700, "nugget(0.001) + gaussian(variance=1, scale=90)"),
        (700, "nugget(0.02) + power(slope=0.001, exponent=1.6)"),
        (700, "nugget(0.02) + matern(variance=1e5, scale=3e4, smoothness=1.2)"),
        (
            700,
            "nugget(0.1) + gaussian(variance=1, scale=25, azimuth=3, ratio=0.1) + exponential(variance=9, scale=9000, "
            "azimuth=90, ratio=0.07)",
        ),
    ],
)
def test_up_to_2000_samples_auto_is_global_kriging(count, formula):
    points, values = survey(count)
    fit = gk.fit(layer(points, z=values), value="z", model=formula, trend="linear")
    cells, found = some_cells(fit.predict(square_grid(1000, 4), nugget_mode="filter"), 6000)
    assert distance_in_errors(found, fit.predict_points(cells, neighbors="all", nugget_mode="filter")) < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("formula", CORN_MODELS, ids=["one structure", "two"])
def test_corn_auto_is_close_to_global_kriging(data, formula):
    fit = gk.fit(data / "corn_yield.csv", value="yield", model=formula)
    bounds = [*fit.samples.coordinates.min(axis=0), *fit.samples.coordinates.max(axis=0)]
    cells, found = some_cells(fit.predict(gk.Grid.from_extent(bounds, cell_size=4, crs=fit.crs)), 3000)
    exact = fit.predict_points(cells, neighbors="all")
    gaps = (found["prediction"].to_numpy() - exact["prediction"]) / exact["std_error"]
    assert np.sqrt(np.mean(gaps**2)) < 0.006
    assert distance_in_errors(found, exact) < 0.05


@pytest.fixture(scope="module")
def large():
    """6,500 samples with a hole, too many for the global path."""
    generator, model = np.random.default_rng(3), Matern(scale=40, nugget=0.3, azimuth=50, ratio=0.5)
    cells = generator.integers(0, 500, (7600, 2))
    cells = cells[np.hypot(*(cells - 200).T) > 90][:6500]
    values = (
        torus_field(model, 500, 2.0, generator)[*cells.T] + generator.normal(0, 0.3**0.5, 6500) + 0.004 * cells[:, 0]
    )
    return gk.fit(layer(2.0 * cells + 1, z=values), value="z", model=model.formula, trend="linear")


@pytest.mark.slow
def test_tiles_are_close_to_global_kriging_in_gaps_and_outside(large):
    places = layer(np.random.default_rng(0).uniform(-200, 1200, (1000, 2)))
    found, exact = large.predict_points(places), large.predict_points(places, neighbors="all")
    assert np.sqrt(np.mean(((found["prediction"] - exact["prediction"]) / exact["std_error"]) ** 2)) < 0.01
    assert distance_in_errors(found, exact) < 0.1


def test_tiles_leave_no_step_in_the_map(large):
    field = large._solution.field
    line = ORIGIN + np.column_stack([np.linspace(250, 560, 31_001), np.full(31_001, 420.0)])
    with Workers() as workers:
        tiled = TiledSurvey(plan_tiles(field.covariance, field.data, field.coefficients, workers)[0], 160, 160)
        mean = tiled.predict(Sites(line, large._solution.problem.trend.design(line, {})), workers).mean
    assert len(tiled.systems_near(Sites.at(line))) > 2
    # The line crosses the hole, where the true map is smooth; a seam between tiles would be a step of about 0.01.
    assert np.abs(np.diff(mean, 2)).max() < 2e-5


@pytest.mark.slow
def test_the_result_depends_on_neither_threads_nor_the_grid(large):
    one, three = (large.predict(square_grid(1000, 10), threads=threads) for threads in (1, 3))
    assert one.equals(three)
    cells, found = some_cells(one, 200)
    assert distance_in_errors(found, large.predict_points(cells)) < 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "support"),
    [
        ("nugget(0.1) + exponential(variance=1, scale=100)", "point"),
        ("nugget(0.1) + exponential(variance=1, scale=100)", "cell"),
        ("nugget(0) + exponential(variance=1, scale=100, azimuth=20, ratio=0.4)", "point"),
        ("nugget(0.05) + spherical(variance=1, scale=30)", "point"),
        ("nugget(0.02) + power(slope=0.01, exponent=1.2)", "point"),
    ],
)
def test_a_tile_with_many_cells_answers_as_it_does_with_few(formula, support):
    generator = np.random.default_rng(1)
    points = generator.uniform(0, 1000, (6500, 2))
    values = torus_field(Matern(scale=100), 500, 2.0, generator)[*(points // 2).astype(int).T]
    fit = gk.fit(layer(points, z=values), value="z", model=formula, trend="linear")
    many, few = (
        fit.predict(gk.Grid.from_extent([*ORIGIN, *ORIGIN + size], cell_size=2, crs=32631), support=support)
        for size in (np.array([200, 200]), np.array([200, 6]))
    )
    many = many.sel(y=few.y)
    assert 1e-9 < distance_in_errors(many, few) < 0.002


@pytest.mark.slow
def test_leave_one_out_by_tiles_is_the_global_one(large):
    assert distance_in_errors(large.cross_validate().points, large.cross_validate(neighbors="all").points) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("count", [1200, 3000])
@pytest.mark.parametrize("support", ["point", "cell"])
def test_crossed_structures_get_the_global_mean_and_nearly_its_error(count, support):
    along = Matern(1.0, 87, 0.5, 0.17, 76, 0.33)
    across = Matern(0.4, 1050, 0.5, 0.0, 1, 0.05)
    generator = np.random.default_rng(0)
    points = generator.uniform(0, 500, (count, 2))
    values = np.linalg.cholesky(along.of_samples(points) + across(points, points)) @ generator.normal(size=count)
    fit = gk.fit(layer(points, z=values), value="z", model=along.formula + across.formula.partition(")")[2])
    found = fit.predict(square_grid(500, 2.5 if support == "point" else 5), support=support)
    row = gk.Grid.from_extent([*ORIGIN, *np.add(ORIGIN, [500, 5])], cell_size=float(found.x[1] - found.x[0]), crs=32631)
    exact = fit.predict(row, support=support, neighbors="all")
    found = found.sel(y=exact.y)
    assert np.abs((found["prediction"] - exact["prediction"]) / exact["std_error"]).max() < 0.002
    assert np.abs(found["std_error"] / exact["std_error"] - 1).max() < 0.04


@pytest.mark.slow
def test_a_logger_that_stands_still_is_validated_and_mapped():
    points, values = survey(2100)
    generator = np.random.default_rng(0)
    still = values[0] + generator.normal(0, 0.1**0.5, 6000)
    samples = layer(np.vstack([points, np.tile(points[0], (6000, 1))]), z=np.append(values, still))
    fit = gk.fit(samples, value="z", model=Matern().formula)
    scores = fit.cross_validate()
    assert scores.count == 8100
    assert scores.points["std_error"][2100:].to_numpy() == pytest.approx(0.1**0.5, rel=0.01)
    assert fit.predict_points(layer(points[:1]))["prediction"][0] == pytest.approx(still.mean(), abs=0.002)
