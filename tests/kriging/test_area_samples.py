"""Samples that are averages over polygons, against brute-force integration and simulated fields."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.inference.likelihood.objective import Objective
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.variogram.regularised import regularised
from geokrige_gis.kriging.factors import patches
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.quadrature import MOST_WITH_AREAS, areas_of
from tests.support import ORIGIN, ROOT, areas, command, command_json
from tests.truth.areas import averages, integrated, kriged, paddocks, rule, squares, waves

EXPONENTIAL = "exponential(variance=1, scale=150)"
EXACT = f"nugget(0) + {EXPONENTIAL}"
COMPOSITES = ROOT / "sample_layers" / "composites.geojson"
CENTRE = shapely.Point(400, 100)
MIXED = np.array(
    [
        *paddocks(7, 250),
        shapely.box(0, 260, 300, 275),
        CENTRE.buffer(80, 3) - CENTRE.buffer(40, 3),
        shapely.box(0, -90, 40, -50) | shapely.box(200, -90, 240, -40),
        shapely.box(1500, 0, 1560, 50),
        CENTRE,
        shapely.Point(50, 50),
    ]
)
"""With a strip, a ring that has a point at its centroid, a polygon in two parts, and one far away."""
PLOTS = squares(4)
POINTS = shapely.points(np.random.default_rng(1).uniform(0, 400, (12, 2)))


def exponential(distance):
    return np.exp(-distance / 150)


def readings(shapes, seed=0):
    field = waves(np.random.default_rng(seed), 150, count=200)
    rules = (rule(each, 3, 400) for each in shapes)
    return np.array([5 + weights @ averages(field, shapely.points(nodes)) for nodes, weights in rules])


def fitted(shapes, values, model=EXACT, **options):
    return gk.fit(areas(*shapes, z=values), value="z", sample_support="area", model=model, **options)


def assert_agrees(found, mean, error):
    assert np.abs((found["prediction"] - mean) / error).max() < 0.01
    np.testing.assert_allclose(found["std_error"], error, rtol=0.005)


def over_plots(cell_size):
    return gk.Grid.from_extent((*ORIGIN, *(ORIGIN + 400)), cell_size=cell_size, crs=32631)


def plot_means(surface):
    """In the order of PLOTS."""
    side = surface.shape[-1] // 4
    return np.swapaxes(surface[..., ::-1, :].reshape(-1, 4, side, 4, side).mean(axis=(2, 4)), 1, 2).reshape(-1, 16)


@pytest.fixture(scope="module")
def plots():
    return fitted(PLOTS, readings(PLOTS))


@pytest.fixture(scope="module")
def among_plots():
    return integrated(exponential, PLOTS, PLOTS, order=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "covariance", "frame"),
    [
        (EXPONENTIAL, exponential, None),
        (
            "matern(variance=1, scale=150, smoothness=1.5, azimuth=90, ratio=0.4)",
            lambda distance: (1 + distance / 150) * exponential(distance),
            np.diag([1, 2.5]),
        ),
    ],
)
def test_points_polygons_and_the_likelihood_agree_with_dense_integration(model, covariance, frame):
    values = readings(MIXED)
    fit = fitted(MIXED, values, f"nugget(0.01) + {model}", trend="linear", method="ml")
    targets = np.array([*POINTS, shapely.box(100, 100, 330, 200), shapely.Point(330, 30).buffer(50)])
    matrix = integrated(covariance, MIXED, MIXED, frame) + 0.01 * np.eye(len(MIXED))
    variances = [integrated(covariance, [each], [each], frame, 6).item() + 0.01 * (not each.area) for each in targets]
    design, wanted = (
        np.insert(shapely.get_coordinates(shapely.centroid(each)), 0, 1, axis=1) for each in (MIXED, targets)
    )
    mean, error = kriged(matrix, integrated(covariance, targets, MIXED, frame, 7), variances, values, design, wanted)
    assert_agrees(fit.predict_points(areas(*POINTS)), mean[:-2], error[:-2])
    assert_agrees(fit.predict_blocks(areas(*targets[-2:])), mean[-2:], error[-2:])

    inverse = np.linalg.inv(matrix)
    left = values - design @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ values)
    expected = -(np.linalg.slogdet(2 * np.pi * matrix)[1] + left @ inverse @ left) / 2
    assert fit.log_likelihood == pytest.approx(expected, rel=0.002, abs=0.02)


def test_with_no_nugget_maps_blocks_and_realisations_average_back_to_the_data(plots):
    values = plots.samples.values
    np.testing.assert_allclose(plot_means(plots.predict(over_plots(4))["prediction"].values)[0], values, atol=1e-3)
    cells = plots.predict(over_plots(50), support="cell")["prediction"].values
    np.testing.assert_allclose(plot_means(cells)[0], values, atol=1e-3)
    blocks = plots.predict_blocks(areas(*PLOTS))
    np.testing.assert_allclose(blocks["prediction"], values, atol=1e-3)
    assert blocks["std_error"].max() < 0.01
    drawn = plots.simulate(over_plots(8 + 1 / 3), realizations=60)["simulation"].values
    assert np.abs(plot_means(drawn) - values).max() < 0.08
    errors = plots.predict(over_plots(8 + 1 / 3))["std_error"].values
    assert drawn.var(axis=0, ddof=1).mean() == pytest.approx(np.mean(errors**2), rel=0.06)


@pytest.mark.slow
def test_a_large_map_and_a_lazy_one_agree_with_single_points():
    shapes = squares(10, 40)
    fit = fitted(shapes, averages(waves(np.random.default_rng(0), 150), shapes))
    surface = fit.predict(over_plots(2))
    some = surface.isel(x=slice(3, None, 23), y=slice(5, None, 23))
    points = shapely.points(*(each.ravel() for each in np.meshgrid(some.x, some.y)))
    found = fit.predict_points(gpd.GeoDataFrame(geometry=points, crs=32631))
    assert_agrees(found, some["prediction"].values.ravel(), some["std_error"].values.ravel())
    lazy = fit.predict(over_plots(20), chunks=10).compute(scheduler="synchronous")
    np.testing.assert_allclose(lazy["prediction"], fit.predict(over_plots(20))["prediction"], atol=1e-3)


@pytest.mark.slow
def test_intervals_of_points_cover():
    shapes = squares(5)
    covered = []
    for seed in range(6):
        generator = np.random.default_rng(seed)
        field = waves(generator, 150)
        points = shapely.points(generator.uniform(0, 500, (300, 2)))
        found = fitted(shapes, averages(field, shapes)).predict_points(areas(*points))
        covered.append(np.abs(found["prediction"] - averages(field, points)) < 1.96 * found["std_error"])
    assert 0.92 < np.mean(covered) < 0.97


@pytest.mark.slow
def test_validation_predicts_the_averages_that_are_left_out(plots, among_plots):
    values = plots.samples.values
    rest = np.arange(1, 16)
    own = among_plots[np.ix_(rest, rest)], among_plots[:1, rest], among_plots[0, 0], values[rest]
    mean, error = kriged(*own, np.ones((15, 1)), np.ones((1, 1)))
    assert_agrees(plots.cross_validate().points[:1], mean, error)
    survey = areas(*PLOTS, z=values, side=np.arange(16) > 0)
    fit = gk.fit(survey, value="z", sample_support="area", model=EXACT)
    assert_agrees(fit.cross_validate(group_by="side").points[:1], mean, error)
    assert_agrees(fitted(PLOTS[1:], values[1:]).cross_validate(holdout=survey[:1]).points, mean, error)


def test_a_secondary_layer_of_polygons_agrees_with_dense_cokriging(among_plots):
    sills = np.array([[1.0, 1.2], [1.2, 2.0]])
    model = f"nugget([[0.05, 0.02], [0.02, 0.03]]) + exponential(variance={sills.tolist()}, scale=150)"
    # One point lies at a centroid, which does not make it share that polygon's noise.
    sampled = np.array([*POINTS[:7], shapely.Point(50, 50)])
    primary, secondary = readings(sampled), readings(PLOTS) * 1.3
    fit = fitted(sampled, primary, model, secondary={"w": areas(*PLOTS, w=secondary)})
    shapes = np.append(sampled, PLOTS)
    variables = np.repeat([0, 1], [8, 16])
    with_points = integrated(exponential, shapes, sampled, order=8)
    matrix = np.hstack([with_points, np.vstack([with_points[8:].T, among_plots])])
    matrix = matrix * sills[np.ix_(variables, variables)] + np.diag(np.array([0.05, 0.03])[variables])
    across = integrated(exponential, POINTS[7:], shapes, order=8) * sills[0, variables]
    expected = kriged(matrix, across, 1.05, np.append(primary, secondary), np.eye(2)[variables], np.eye(2)[[0] * 5])
    assert_agrees(fit.predict_points(areas(*POINTS[7:])), *expected)


@pytest.mark.slow
@pytest.mark.parametrize("secondary", [False, True])
def test_the_search_has_the_slopes_of_its_likelihood(secondary, monkeypatch):
    monkeypatch.setattr(patches, "_LARGEST_PATCH", 15)
    shapes = np.append(PLOTS, POINTS)
    survey = areas(*shapes, z=readings(shapes), w=readings(shapes, 1))
    fit = gk.fit(
        survey,
        value="z",
        sample_support="area",
        model="exponential",
        anisotropy="on",
        secondary="w" if secondary else None,
    )
    optimum = fit._solution.selection.optimum
    with Workers() as workers:
        objective = Objective(Search.of(fit._solution.problem.stack, True, workers).judging, optimum.space, workers)
        position = optimum.position.clip(-3, 3) + 0.2
        steps = 1e-5 * np.eye(len(position))
        slopes = [(objective.value(position + each) - objective.value(position - each)) / 2e-5 for each in steps]
        np.testing.assert_allclose(objective.local(position).gradient, slopes, rtol=0.01, atol=0.01)


def test_rasters_and_the_trend_are_averaged_over_each_polygon(tmp_path):
    x, y = np.meshgrid(np.arange(2.5, 400, 5), np.arange(397.5, 0, -5))
    layers = {"wetness": np.sin(x / 43) * np.cos(y / 51), "soil": 1.0 + (x % 170 < 20)}
    profile = {"width": 80, "height": 80, "count": 1, "dtype": "float64", "crs": 32631}
    for name, cells in layers.items():
        transform = Affine(5, 0, ORIGIN[0], 0, -5, ORIGIN[1] + 400)
        with rasterio.open(tmp_path / f"{name}.tif", "w", transform=transform, **profile) as raster:
            raster.write(cells, 1)
    truth = 3 * layers["wetness"] + 2 * layers["soil"] + (y / 100) ** 2
    # No centroid lies on the second soil.
    terms = {"covariate": {"wetness": tmp_path / "wetness.tif"}, "factor": {"soil": tmp_path / "soil.tif"}}
    fit = fitted(PLOTS, plot_means(truth)[0], trend="quadratic", **terms)
    assert fit.coefficients["wetness"].estimate == pytest.approx(3, rel=0.02)
    assert fit.coefficients["soil[2]"].estimate == pytest.approx(2, rel=0.02)
    np.testing.assert_allclose(fit.predict(tmp_path / "soil.tif")["prediction"], truth, atol=0.1)


def test_the_drawn_variogram_is_that_between_areas(plots, among_plots):
    solution = plots._solution
    found = regularised(solution.model, solution.problem.data, np.array([100.0, 300.0]), 0.0)[0][:, 0, 0]
    np.testing.assert_allclose(found, among_plots[0, 0] - among_plots[0, [1, 3]], rtol=0.01)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(0.02, 1), st.floats(0, 180))
def test_every_rule_has_the_polygons_centroid_and_second_moments(seed, ratio, angle):
    corners = np.random.default_rng(seed).uniform(0, 100, (7, 2)) * (1, ratio)
    shape = shapely.affinity.rotate(shapely.concave_hull(shapely.multipoints(corners), 0.5), angle)
    found, centroids = areas_of(np.array([shape]), "a layer")
    nodes, weights = rule(shape, 3)
    moments = ((nodes - centroids).T * weights) @ (nodes - centroids)
    for each in (*found.members[0].fine.rules, *found.members[0].rough.rules):
        offsets, shares = each[:, :2], each[:, 2]
        np.testing.assert_allclose([shares.sum(), *shares @ offsets], [1, 0, 0], atol=1e-8)
        np.testing.assert_allclose((offsets.T * shares) @ offsets, moments, atol=1e-6 * moments.trace())


def test_degrees_and_the_order_of_rows_change_nothing(plots):
    expected = plots.predict_points(areas(*POINTS))
    survey = plots.samples.to_geodataframe().to_crs(4326)[::-1]
    fit = gk.fit(survey, value="z", sample_support="area", model=EXACT, working_crs=32631)
    assert_agrees(fit.predict_points(areas(*POINTS)), expected["prediction"], expected["std_error"])


def test_a_field_given_with_its_own_parts_is_solved(plots):
    values = plots.samples.values
    fit = fitted([*PLOTS, shapely.box(0, 0, 400, 400)], np.append(values, values.mean()))
    expected = plots.predict_points(areas(*POINTS))
    assert np.abs(fit.predict_points(areas(*POINTS))["prediction"] - expected["prediction"]).max() < 0.05


def test_the_default_leaves_skewed_averages_as_they_are():
    fit = fitted(PLOTS, np.exp(2 * readings(PLOTS) - 10), None)
    assert fit.boxcox_lambda is None
    assert not any(term in fit.formula for term in ("boxcox", "bounds", "robust"))


def test_without_the_option_polygons_are_centroids_and_large_ones_get_a_hint():
    def warnings(shapes, **options):
        return " ".join(gk.read_samples(areas(*shapes, z=np.arange(16.0)), value="z", **options).warnings)

    assert "--sample-support area" in warnings(PLOTS)
    assert warnings(shapely.buffer(shapely.centroid(PLOTS), 1)).endswith("16 samples of the table.")
    assert warnings(PLOTS, sample_support="point") == ""
    assert "is a polygon" in fitted(POINTS, np.arange(12.0)).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "not the average of the transform"),
        ({"method": "wls"}, "cannot go with --method wls"),
        ({"family": "poisson"}, "cannot go with --family poisson"),
        ({"approximation": "vecchia"}, "cannot go with --approximation vecchia"),
        ({"vary": "variance"}, "cannot go with --vary"),
        ({"tracks": "rows"}, "cannot go with --tracks"),
        ({"model": "wave"}, "cannot go with a wave model"),
        ({"neighbors": 5}, "uses every sample"),
    ],
)
def test_what_cannot_go_with_areas_is_refused(options, message, here):
    with pytest.raises(gk.InputError, match=message):
        gk.krige(areas(*PLOTS, z=np.arange(1.0, 17)), value="z", sample_support="area", output="z.tif", **options)


@pytest.mark.parametrize("part", ["variance", "correlation"])
def test_a_secondary_layer_of_polygons_rules_out_a_varying_covariance(part):
    with pytest.raises(gk.InputError, match="cannot go with --vary"):
        fitted(POINTS, np.arange(12.0), None, secondary={"w": areas(*PLOTS, w=np.arange(16.0))}, vary=part)


def test_too_many_polygons_are_refused():
    shapes = squares(int(MOST_WITH_AREAS**0.5) + 1)
    with pytest.raises(gk.InputError, match="at most 5,000 samples"):
        fitted(shapes, np.arange(len(shapes)))
    with pytest.raises(gk.InputError, match="too long or overlap too much"):
        fitted(shapely.box(np.arange(200), 0, np.arange(200) + 1, 500), np.arange(200))


@pytest.mark.slow
def test_a_model_file_and_a_batch_give_the_command_lines_map(here):
    reading = COMPOSITES, "--value", "ph", "--sample-support", "area"
    model = "nugget(0.001) + exponential(variance=0.2, scale=200)"
    assert command_json("fit", *reading, "--model", model, "-o", "ph.json")["area_samples"] > 50
    result = command("krige", *reading, "--model", model, "--cell-size", 40, "--mask", "samples", "-o", "one.tif")
    assert result.exit_code == 0, result.stderr
    keys = f"samples = '{COMPOSITES}'\nvalue = 'ph'\nsample_support = 'area'\nmodel = 'ph.json'\nmask = 'samples'"
    (here / "jobs.toml").write_text(
        f"format_version = 1\noutput_folder = '.'\n[[jobs]]\n{keys}\ncell_size = 40\noutput = 'two.tif'\n"
    )
    assert command("batch", "jobs.toml").exit_code == 0
    with rasterio.open("one.tif") as one, rasterio.open("two.tif") as two:
        np.testing.assert_array_equal(one.read(), two.read())
        assert shapely.box(*one.bounds).contains(gpd.read_file(COMPOSITES).union_all())
