"""`--mask samples`, against the shapes in which the samples were laid out."""

import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.options import WHOLE_GROUND
from geokrige_gis.predict.surveyed_ground import SurveyedGround
from tests.support import ORIGIN, Matern, areas, command_json, layer

MODEL = Matern().formula
SQUARE = shapely.box(0, 0, 1000, 1000)
ELL = SQUARE - shapely.box(400, 400, 1000, 1000)
SHAPES = {
    "square": SQUARE,
    "ell": ELL,
    "pond": SQUARE - shapely.Point(500, 500).buffer(220),
    "two fields": SQUARE - shapely.box(350, 0, 650, 1000),
}


def scattered(shape, count, seed=0):
    points = np.random.default_rng(seed).uniform(0, 1000, (count, 2))
    return points[shapely.contains_xy(shape, *points.T)]


def tracks(shape, apart, along, wobble=0.3):
    points = np.stack(np.meshgrid(np.arange(apart / 2, 1000, apart), np.arange(0, 1000, along)), -1).reshape(-1, 2)
    points += np.random.default_rng(0).normal(0, wobble, points.shape)
    return points[shapely.contains_xy(shape, *points.T)]


def outline(points):
    return shapely.union_all(SurveyedGround(np.asarray(points, float)).outline())


def samples(points):
    return layer(points, z=np.sin(points[:, 0] / 100) + points[:, 1] / 500)


def topology(shape):
    return sorted(len(each.interiors) for each in shapely.get_parts(shape))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    "layout",
    [
        lambda shape: scattered(shape, 800),
        lambda shape: tracks(shape, 50, 50, 0),
        lambda shape: tracks(shape, 40, 0.5),
    ],
    ids=["random", "lattice", "tracks"],
)
def test_the_outline_is_the_shape_that_was_sampled(name, layout):
    slack = 80
    shape = SHAPES[name]
    found = outline(layout(shape))
    assert topology(found) == topology(shape)
    assert found.covers(shape.buffer(-slack))
    assert shape.buffer(slack).covers(found)


@pytest.mark.parametrize("apart", [60, 110, 170, 200])
def test_a_few_wide_passes_cover_their_field_however_they_wobble(apart):
    points = tracks(SQUARE, apart, 0.5, wobble=1)
    assert outline(points).covers(shapely.MultiPoint(points).convex_hull)


def test_clusters_and_a_stray_are_separate_parts():
    centres = np.array([[0, 0], [900, 100], [400, 800], [1000, 1000]])
    points = (centres[:, None] + np.random.default_rng(1).uniform(-60, 60, (4, 40, 2))).reshape(-1, 2)
    found = outline(np.vstack([points, [[500, 350]]]))
    assert topology(found) == [0] * 5
    assert found.area < 5 * 180**2


def test_fields_far_apart_keep_their_detail():
    near = scattered(ELL, 800)
    found = outline(np.vstack([near, near + 200_000]))
    assert topology(found) == [0, 0]
    assert ELL.buffer(70).covers(found & shapely.box(-1e4, -1e4, 1e4, 1e4))


def test_a_dense_patch_or_many_cores_at_a_site_do_not_break_up_the_rest():
    sites = tracks(SQUARE, 125, 125, 0)
    patch = 400 + scattered(SQUARE, 300) / 5
    cores = (sites[:, None] + np.random.default_rng(0).uniform(-1, 1, (len(sites), 10, 2))).reshape(-1, 2)
    for points in np.vstack([sites, patch]), cores:
        assert outline(points).covers(shapely.MultiPoint(sites).convex_hull)


@pytest.mark.parametrize("wobble", [0, 2])
@pytest.mark.parametrize("offsets", [[0], [0, 500]])
def test_a_transect_gets_a_strip(offsets, wobble):
    lines = [np.linspace((0, each), (1000, each + 300), 51) for each in offsets]
    found = outline(np.vstack(lines) + np.random.default_rng(0).normal(0, wobble, (51 * len(lines), 2)))
    middle = shapely.multilinestrings(lines)
    assert topology(found) == [0] * len(lines)
    assert found.covers(middle.buffer(10))
    assert middle.buffer(70).covers(found)


def test_three_samples_cover_their_triangle():
    triangle = shapely.Polygon([(0, 0), (100, 10), (30, 80)])
    found = outline(triangle.exterior.coords[:3])
    assert found.covers(triangle.buffer(20))
    assert triangle.buffer(60).covers(found)


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=2, max_size=40, unique=True),
    st.sampled_from([1, 2, 5]),
    st.sampled_from([1e-3, 1, 1e3]),
)
def test_every_sample_is_inside_a_valid_outline(points, crowding, unit):
    points = unit * np.array(points, float) ** crowding
    parts = SurveyedGround(points).outline()
    assert shapely.is_valid(parts).all()
    assert shapely.contains_xy(shapely.union_all(parts), *points.T).all()


@pytest.fixture(scope="module")
def fit():
    return gk.fit(samples(scattered(ELL, 400)), value="z", model=MODEL)


def is_mapped(surface, x, y):
    return bool(np.isfinite(surface.sel(x=ORIGIN[0] + x, y=ORIGIN[1] + y, method="nearest")).all())


def test_the_mask_only_empties_cells_also_lazily_and_in_simulations(fit):
    grid = gk.Grid.from_extent((*ORIGIN, *(ORIGIN + 1000)), cell_size=25)
    masked = fit.predict(grid, mask="samples")["prediction"]
    assert is_mapped(masked, 200, 800) and not is_mapped(masked, 700, 700)
    np.testing.assert_allclose(masked, fit.predict(grid)["prediction"].where(masked.notnull()), atol=2e-3)
    lazy = pickle.loads(pickle.dumps(fit.predict(grid, mask="samples", chunks=16)))
    np.testing.assert_allclose(lazy["prediction"], masked)
    drawn = fit.simulate(grid, mask="samples", realizations=1)["simulation"][0]
    np.testing.assert_array_equal(drawn.isnull(), masked.isnull())


def test_a_grid_in_degrees_and_a_polygon_template(fit):
    bounds = areas(SQUARE).to_crs(4326).total_bounds
    surface = fit.predict(gk.Grid.from_extent(bounds, cell_size=2e-4, crs=4326, mask="samples"))["prediction"]
    inside, outside = layer([(200, 800), (700, 700)]).to_crs(4326).geometry
    assert np.isfinite(surface.sel(x=inside.x, y=inside.y, method="nearest"))
    assert np.isnan(surface.sel(x=outside.x, y=outside.y, method="nearest"))
    triangle = areas(shapely.Polygon([(0, 1000), (1000, 1000), (0, 300)]))
    both = fit.predict(gk.Grid.from_template(triangle, cell_size=25, mask="samples"))["prediction"]
    assert [is_mapped(both, *each) for each in ((200, 800), (700, 900), (300, 320))] == [True, False, False]


def test_a_secondary_variable_extends_the_ground():
    model = "nugget([[0.1, 0], [0, 0.1]]) + exponential(variance=[[1, 0.8], [0.8, 1]], scale=100)"
    sensor = samples(scattered(ELL, 300, seed=1)).rename(columns={"z": "sensor"})
    joint = gk.fit(samples(scattered(SQUARE, 30) / 3), value="z", model=model, secondary={"sensor": sensor})
    surface = joint.predict(gk.Grid.from_template(areas(SQUARE), cell_size=50), mask="samples")["prediction"]
    assert is_mapped(surface, 200, 800) and not is_mapped(surface, 800, 800)


def empty_share(path):
    with rasterio.open(path) as raster:
        return raster.read(1, masked=True).mask.mean()


def test_the_word_is_no_file_on_the_command_line_or_in_a_batch(here, fit):
    fit.samples.to_geodataframe().to_file("ell.gpkg")
    Path("samples").mkdir()
    areas(shapely.box(0, 0, 300, 300)).to_file("samples/corner.shp")
    job = {"samples": "ell.gpkg", "value": "z", "model": MODEL, "cell_size": 25}
    masks = {"word": "samples", "file": "./samples", "path": Path("samples")}
    assert not gk.batch({"jobs": [job | {"mask": masks[name], "output": f"{name}.tif"} for name in masks]}).failed
    words = ["--value", "z", "--model", MODEL, "--cell-size", 25, "--mask", "samples", "-o", "word.tif"]
    assert not command_json("krige", "ell.gpkg", *words)["warnings"]
    assert 0.2 < empty_share("word.tif") == empty_share("maps/word.tif") < 0.36
    assert empty_share("maps/file.tif") == empty_share("maps/path.tif") > 0.85
    shutil.rmtree("samples")
    with pytest.raises(gk.InputError, match="without samples"):
        gk.simulate(model=MODEL, extent=(0, 0, 9, 9), cell_size=1, crs="none", mask="samples", output="none.tif")


def is_warned(points, **options):
    with warnings.catch_warnings(action="ignore"):
        result = gk.krige(samples(points), value="z", model=MODEL, output="z.tif", overwrite=True, **options)
    return any("far from every sample" in each for each in result.warnings)


@pytest.mark.slow
def test_a_warning_tells_when_much_of_the_map_is_far_from_the_samples(here):
    apart = scattered(SQUARE - shapely.box(250, 0, 750, 1000), 600)
    assert is_warned(apart, cell_size=50)
    for remedy in {"mask": "samples"}, {"mask": areas(SQUARE)}, {"template": areas(SQUARE)}, {"max_distance": 90}:
        assert not is_warned(apart, cell_size=50, **remedy)
    for name, mask in ("whole.tif", None), ("clipped.tif", "samples"):
        gk.krige(samples(apart), value="z", model=MODEL, cell_size=50, mask=mask, output=name)
        assert is_warned(apart, template=name) == (mask is None)
    pivot = shapely.Point(500, 500).buffer(500)
    for points in scattered(SQUARE, 12), scattered(pivot, 500), tracks(SQUARE, 200, 5):
        assert not is_warned(points, cell_size=50)


def test_a_grid_to_be_looked_at_holds_the_whole_margin_and_a_scripts_stays():
    points = np.indices((8, 8)).reshape(2, -1).T * 100.0
    fit = gk.fit(layer(points, z=np.sin(points.sum(axis=1) / 200)), value="z", model=MODEL)
    own = fit.predict(cell_size=10, mask=WHOLE_GROUND)
    wide = fit.predict(cell_size=10, mask="samples", extent=(*np.add(ORIGIN, -300), *np.add(ORIGIN, 1000)))
    assert own["prediction"].count() == wide["prediction"].count() > 75**2
    assert fit.predict(cell_size=10, mask="samples").sizes == fit.predict(cell_size=10).sizes
