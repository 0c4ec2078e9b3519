"""Averages over polygons and cells."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.io.vectors.polygons import lattice_nodes
from geokrige_gis.kriging.accelerators.summation import variance_of_sum
from tests.support import FIELDS, ORIGIN, PH_MODEL, SOIL, Matern, areas, layer, ordinary_kriging, survey

MODEL = Matern(variance=0.8, scale=120, nugget=0.2)
POINTS, VALUES = survey(80, MODEL)
SHAPES = {
    "with a hole": shapely.box(100, 100, 500, 400) - shapely.box(200, 200, 400, 300),
    "two parts": shapely.box(0, 0, 100, 100) | shapely.box(800, 800, 1000, 950),
    "diagonal sliver": shapely.Polygon([(0, 0), (900, 700), (900, 700.01)]),
    "thin L": shapely.box(0, 0, 0.1, 500) | shapely.box(0, 0, 700, 0.3),
    "tiny": shapely.box(500, 500, 500.01, 500.02),
}


def nodes_in(shape, step):
    west, south, east, north = shape.bounds
    lattice = np.stack(
        np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step)), -1
    )
    return lattice[shapely.contains_xy(shape, lattice[..., 0], lattice[..., 1])]


def assert_nodes_match(shape):
    nodes, fills, side = lattice_nodes(shape, 300)
    assert fills.sum() * side**2 == pytest.approx(shape.area, rel=1e-6)
    np.testing.assert_allclose(fills @ nodes / fills.sum(), shape.centroid.coords[0], atol=1e-5 * shape.length)
    assert shapely.distance(shape, shapely.points(nodes)).max() < side
    assert len(nodes) < 3000


@pytest.mark.parametrize("name", SHAPES)
def test_nodes_have_the_exact_area_and_centroid(name):
    assert_nodes_match(SHAPES[name])


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30), st.floats(0.5, 9)), min_size=1, max_size=6))
def test_nodes_of_any_union_of_discs(discs):
    assert_nodes_match(shapely.union_all([shapely.Point(x, y).buffer(radius, quad_segs=3) for x, y, radius in discs]))


@pytest.mark.parametrize("family", ["exponential", "spherical", "power"])
def test_fast_summation_is_the_double_sum(family):
    generator = np.random.default_rng(0)
    points, amounts = generator.uniform(0, 1000, (4000, 2)), generator.normal(size=4000)
    covariance = Covariance(Model(0, (Structure(family, 1.0, 300.0, 1.0, 25, 0.5),)), 1500.0)
    amounts -= amounts.mean()
    exact = amounts @ covariance.between(Sites.at(points), Sites.at(points)) @ amounts
    assert variance_of_sum(covariance, [Sites.at(points)], amounts, 16.0) == pytest.approx(exact, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["auto", 60])
@pytest.mark.parametrize(("name", "step"), [("with a hole", 6.25), ("two parts", 5), ("tiny", 0.005)])
def test_block_kriging_is_the_average_of_the_joint_prediction(name, step, neighbors):
    mean, errors = ordinary_kriging(MODEL, POINTS, VALUES, nodes_in(SHAPES[name], step))
    fit = gk.fit(layer(POINTS, z=VALUES), value="z", model=MODEL.formula)
    found = fit.predict_blocks(areas(SHAPES[name]), neighbors=neighbors).iloc[0]
    assert found["prediction"] == pytest.approx(
        mean.mean(), abs=(0.005 if neighbors == "auto" else 0.1) * found["std_error"]
    )
    assert found["std_error"] == pytest.approx(errors.mean() ** 0.5, rel=0.004)
    assert found["total"] == pytest.approx(found["prediction"] * SHAPES[name].area, rel=1e-6)


def test_structure_finer_than_the_nodes_averages_out():
    # A short-range field adds variance × 2πφ² / area to the error of a large area's mean.
    model = Matern(variance=1.0, scale=3.0, nugget=0.0)
    fit = gk.fit(layer(POINTS, z=VALUES), value="z", model=model.formula, mean=0)
    found = fit.predict_blocks(areas(shapely.box(1100, 0, 2000, 900)))
    assert found["std_error"][0] == pytest.approx((2 * np.pi * 9) ** 0.5 / 900, rel=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["include", "filter"])
def test_a_lognormal_average_has_the_closed_form_moments(mode):
    shape = SHAPES["with a hole"]
    mean, errors = ordinary_kriging(MODEL, POINTS, VALUES, nodes_in(shape, 6.25))
    expected = np.exp(mean + (errors.diagonal() + MODEL.nugget * (mode == "include")) / 2)
    fit = gk.fit(layer(POINTS, z=np.exp(VALUES)), value="z", model=MODEL.formula, transform="log")
    found = fit.predict_blocks(areas(shape), nugget_mode=mode).iloc[0]
    assert found["prediction"] == pytest.approx(expected.mean(), rel=1e-3)
    assert found["std_error"] == pytest.approx((expected @ np.expm1(errors) @ expected) ** 0.5 / len(mean), rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["none", "log", "sqrt"])
@pytest.mark.parametrize("cell_size", [25, 90, 300])
def test_a_cell_average_is_the_polygon_average_of_that_cell(transform, cell_size):
    fit = gk.fit(
        layer(POINTS, z=np.exp(VALUES) + 2), value="z", model=MODEL.formula, transform=transform, trend="quadratic"
    )
    grid = gk.Grid.from_extent([*ORIGIN + 50, *ORIGIN + 50 + 3 * cell_size], cell_size=cell_size, crs=32631)
    cells = fit.predict(grid, support="cell").to_dataframe().reset_index()
    squares = shapely.buffer(shapely.points(cells[["x", "y"]] - ORIGIN), cell_size / 2, cap_style="square")
    blocks = fit.predict_blocks(areas(*squares))
    assert (abs(cells["prediction"] - blocks["prediction"]) < 0.02 * blocks["std_error"]).all()
    np.testing.assert_allclose(cells["std_error"], blocks["std_error"], rtol=0.03)


@pytest.mark.slow
def test_switzerlands_mean_rain(data):
    model = "nugget(6.92) + matern(variance=105.06, scale=35.79, smoothness=1)"
    fit = gk.fit(data / "swiss_rain.csv", value="rain", crs="none", model=model, transform="sqrt")
    means = [
        fit.predict_blocks(data / "swiss_border.shp", nugget_mode=mode)["prediction"][0]
        for mode in ("include", "filter")
    ]
    assert means == pytest.approx([183.8, 182.0], abs=0.1)


def test_polygons_keep_their_rows_columns_and_crs():
    fit, fields = gk.fit(SOIL, value="ph", model=PH_MODEL), gpd.read_file(FIELDS)
    awkward = pd.concat([fields, fields[:1], fields[:1].assign(geometry=None).set_crs(fields.crs)]).to_crs(4326)
    found, plain = fit.predict_blocks(awkward), fit.predict_blocks(fields)
    assert found.crs == awkward.crs
    assert list(found.index) == list(awkward.index)
    assert list(found["crop"]) == list(awkward["crop"])
    for column in "prediction", "std_error", "area":
        np.testing.assert_allclose(found[column], [*plain[column], plain[column][0], np.nan], rtol=2e-3)


def test_a_raster_output_paints_each_polygon_with_the_smallest_on_top(here):
    shapes = areas(shapely.box(0, 0, 200, 200), shapely.box(0, 0, 600, 400), shapely.box(901, 901, 902, 902))
    options = {"value": "z", "model": MODEL.formula, "blocks": shapes, "cell_size": 100}
    result = gk.krige(layer(POINTS, z=VALUES), output="blocks.tif", **options)
    with rasterio.open("blocks.tif") as raster:
        painted = np.array(list(raster.sample(ORIGIN + np.array([[50, 50], [450, 350], [950, 950], [750, 750]]))))
    expected = result.fit.predict_blocks(shapes)[["prediction", "std_error"]]
    np.testing.assert_allclose(painted, [*expected.to_numpy(), [np.nan] * 2], rtol=1e-6)
