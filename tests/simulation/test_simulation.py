"""Over many realisations, the moments are those of kriging."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely

import geokrige_gis as gk
from tests.support import (
    FIELDS,
    ORIGIN,
    PH_MODEL,
    SOIL,
    Matern,
    areas,
    command,
    command_json,
    dense_kriging,
    layer,
    ordinary_kriging,
    survey,
    torus_field,
)

COUNT = 1000


def grid(side, cell_size, crs=32631):
    return gk.Grid.from_extent([*ORIGIN, *ORIGIN + side], cell_size=cell_size, crs=crs)


def probes(surfaces):
    """Some cells, among them neighbours and far corners: their places and their values."""
    last = surfaces.sizes["x"] - 1
    rows, columns = np.array(
        [[0, 0], [0, 1], [1, 0], [20, 21], [21, 21], [23, 19], [30, 35], [last, last], [last, 3]]
    ).T
    places = np.column_stack([surfaces.x[columns], surfaces.y[rows]]) - ORIGIN
    return places, surfaces["simulation"].to_numpy()[:, rows, columns]


def assert_drawn_from(draws, mean, covariance):
    """Whitened, the draws are independent standard normals; that tests short lags as sharply as long ones."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / len(draws) ** 0.5
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 5.5 / len(draws) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cell_size"),
    [
        (Matern(1, 80, 1.5, 0.1, 30, 0.5), 25),
        (Matern(1, 60, 0.5, 0.05, 30, 0.5), 16),
        (Matern(30, 9000, 0.5, 0.01, 120, 0.4), 16),
        (Matern(5, 900, 1.5, 0.001), 16),
    ],
    ids=["cholesky", "fft", "range far beyond the grid", "long and smooth"],
)
def test_conditional_realisations_on_a_grid(model, cell_size):
    points, values = survey(70, model, side=1100)
    fit = gk.fit(layer(points, z=values), value="z", model=model.formula, trend="linear")
    places, draws = probes(fit.simulate(grid(1000, cell_size), realizations=COUNT, nugget_mode="filter"))
    designs = [np.column_stack([np.ones(len(each)), each]) for each in (points, places)]
    assert_drawn_from(
        draws,
        *dense_kriging(
            model.of_samples(points), values, designs[0], model(places, points), designs[1], model(places, places)
        ),
    )


@pytest.mark.slow
def test_many_scattered_points_with_a_nugget_and_a_transform():
    model = Matern(0.5, 150, 0.5, 0.2)
    (points, values), targets = survey(50, model), np.random.default_rng(1).uniform(0, 1000, (3000, 2))
    targets[1] = targets[0] + 3
    fit = gk.fit(layer(points, z=np.exp(values)), value="z", model=model.formula, transform="log")
    draws = fit.simulate_points(layer(targets), realizations=COUNT).filter(like="simulation")[:8].to_numpy().T
    mean, errors = ordinary_kriging(model, points, values, targets[:8])
    assert_drawn_from(np.log(draws), mean, errors + 0.2 * np.eye(8))


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula", ["nugget(0.05) + power(slope=0.001, exponent=1.3)", "nugget(0.05) + spherical(variance=1, scale=3000)"]
)
def test_other_families_have_the_kriging_error(formula):
    points, values = survey(40)
    fit = gk.fit(layer(points, z=values), value="z", model=formula)
    kriged, surfaces = fit.predict(grid(1000, 16)), fit.simulate(grid(1000, 16), realizations=400)["simulation"]
    z = (surfaces - kriged["prediction"]) / kriged["std_error"]
    assert (float(z.mean()), float(z.std())) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.slow
def test_a_large_survey_is_conditioned_through_its_tiles():
    generator, model = np.random.default_rng(0), Matern(scale=30, nugget=0.2)
    cells = generator.integers(0, 500, (6500, 2))
    values = torus_field(model, 500, 2.0, generator)[*cells.T] + generator.normal(0, 0.2**0.5, 6500)
    fit = gk.fit(layer(2.0 * cells, z=values), value="z", model=model.formula)
    kriged = fit.predict(grid(1000, 20), nugget_mode="filter")
    z = (
        fit.simulate(grid(1000, 20), realizations=40, nugget_mode="filter")["simulation"] - kriged["prediction"]
    ) / kriged["std_error"]
    assert (float(z.mean()), float(z.std())) == pytest.approx((0, 1), abs=0.02)


@pytest.mark.parametrize(("nugget", "mode"), [(0, "include"), (0.3, "exact")])
@pytest.mark.parametrize("cell_size", [50, 10])
def test_realisations_pass_through_the_samples(nugget, mode, cell_size):
    cells = np.unique(np.random.default_rng(0).integers(0, 20, (30, 2)), axis=0)
    points = (cells + 0.5) * cell_size
    values = Matern().draw(points, np.random.default_rng(1))
    fit = gk.fit(layer(points, z=values), value="z", model=Matern(nugget=float(nugget)).formula)
    surfaces = fit.simulate(grid(1000, cell_size), realizations=5, nugget_mode=mode)["simulation"].to_numpy()
    np.testing.assert_allclose(surfaces[:, -1 - cells[:, 1], cells[:, 0]], np.tile(values, (5, 1)), atol=1e-3)
    assert surfaces[:, 0, -1].std() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("model", [Matern(2, 50, 1.5, 0.1, 70, 0.5), Matern(2, 2000, 0.5, 0.0)], ids=["short", "long"])
def test_unconditional_realisations_from_a_formula(here, model):
    extent = ",".join(map(str, [*ORIGIN, *ORIGIN + 1000]))
    command_json(
        "simulate",
        "--model",
        model.formula,
        "--mean",
        7,
        "--extent",
        extent,
        "--cell-size",
        16,
        "--crs",
        "EPSG:32631",
        "--realizations",
        COUNT,
        "-o",
        "free.tif",
    )
    rows, columns = np.array([[0, 0], [0, 1], [1, 0], [30, 30], [31, 33], [62, 62], [62, 0]]).T
    with rasterio.open("free.tif") as raster:
        assert (raster.descriptions[-1], raster.crs) == (f"simulation_{COUNT}", "EPSG:32631")
        draws, places = raster.read()[:, rows, columns], np.transpose(raster.xy(rows, columns))
    assert_drawn_from(draws, 7, model.of_samples(places))


def test_the_seed_decides_and_the_threads_do_not(here):
    fit, cells = gk.fit(SOIL, value="ph", model=PH_MODEL), gk.Grid.from_template(FIELDS, cell_size=10)
    one, again, other = (
        fit.simulate(cells, realizations=3, seed=seed, threads=threads) for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert one.equals(again)
    assert not one.equals(other)
    np.testing.assert_array_equal(
        fit.simulate_statistic(np.nanmax, cells, realizations=3, seed=1), one["simulation"].max(["x", "y"])
    )
    gk.simulate(SOIL, value="ph", model=PH_MODEL, template=cells, realizations=3, seed=1, output="job.tif")
    gk.write_raster(one, "memory.tif")
    with rasterio.open("job.tif") as job, rasterio.open("memory.tif") as memory:
        assert job.descriptions == memory.descriptions
        np.testing.assert_array_equal(job.read(), memory.read())


def test_polygon_summaries_are_those_of_the_realisations():
    points, values = survey(40)
    fit, cells = gk.fit(layer(points, z=values), value="z", model=Matern().formula), grid(1000, 50)
    shapes = areas(shapely.box(0, 0, 1000, 1000), shapely.box(0, 0, 500, 300), shapely.box(710, 710, 711, 711))
    found = fit.simulate_blocks(shapes, cells, exceed=0.5, quantile=0.9, realizations=50)
    assert list(found["cells"]) == [400, 60, 1]
    own = fit.simulate(cells, realizations=50)["simulation"][:, -6:, :10]
    peaks = own.stack(cell=["y", "x"]).argmax("cell").to_numpy()
    expected = {
        "share_above_0.5": (own > 0.5).mean(["x", "y"]),
        "maximum": own.max(["x", "y"]),
        "maximum_x": own.x[peaks % 10],
    }
    for name, draws in expected.items():
        summary = np.mean(draws), np.std(draws, ddof=1), np.quantile(draws, 0.9)
        np.testing.assert_allclose(
            found.loc[1, [name, f"{name}_std_error", f"{name}_quantile_0.9"]].astype(float), summary
        )
    assert found["likeliest_maximum_x"][1] in own.x[peaks % 10]


@pytest.mark.slow
def test_switzerlands_share_above_200(data, here):
    model = "nugget(6.92) + matern(variance=105.06, scale=35.79, smoothness=1)"
    words = (
        "--model",
        model,
        "--transform",
        "sqrt",
        "--blocks",
        data / "swiss_border.shp",
        "--cell-size",
        2.5,
        "--exceed",
        200,
    )
    command_json(
        "simulate",
        data / "swiss_rain.csv",
        "--value",
        "rain",
        "--crs",
        "none",
        *words,
        "--realizations",
        200,
        "-o",
        "share.gpkg",
    )
    found = gpd.read_file("share.gpkg").iloc[0]
    assert (found["share_above_200"], found["mean"]) == (pytest.approx(0.395, abs=0.004), pytest.approx(183.8, abs=0.6))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--model", "matern", "--extent", "0,0,9,9"], "must give every parameter"),
        (["--model", PH_MODEL], "say where to simulate"),
        (["--model", PH_MODEL, "--extent", "0,0,9,9", "--trend", "linear"], "--trend cannot be used without samples"),
        ([SOIL, "--value", "ph", "--exceed", 6], "without --blocks"),
        ([SOIL, "--value", "ph", "--cell-size", 0.1], "at most 9,000,000 cells"),
        ([SOIL, "--value", "ph", "--realizations", 0], "from 1 to 1,000"),
    ],
)
def test_bad_requests(here, words, message):
    result = command("simulate", *words, "-o", "x.tif")
    assert (result.exit_code, message in result.stderr, list(here.iterdir())) == (2, True, []), result.stderr
