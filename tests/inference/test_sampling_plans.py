import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import geokrige_gis as gk
from tests.support import FIELDS, ORIGIN, Matern, areas, command_json, layer, ordinary_kriging, survey

SQUARE = areas(shapely.box(0, 0, 1000, 1000))


def places(plan):
    return shapely.get_coordinates(plan.points.geometry) - ORIGIN


@pytest.mark.slow
@given(st.sampled_from(["lattice", "random", "close-pairs", "infill"]), st.integers(1, 300), st.integers(0, 99))
def test_a_plan_has_exactly_its_count_inside_the_boundary(layout, count, seed):
    fields = gpd.read_file(FIELDS)
    points = gk.design(fields, count=count, layout=layout, seed=seed).points
    assert points.geometry.nunique() == len(points) == count
    assert points.within(fields.union_all().buffer(1e-6)).all()


def test_each_layout_has_its_pattern():
    plans = {name: gk.design(SQUARE, count=125, layout=name) for name in ("lattice", "close-pairs", "infill")}
    for name, plan in plans.items():
        spacing, regular = plan.to_dict()["design"]["spacing"], (plan.points["role"] == "lattice").to_numpy()
        steps = (places(plan) - places(plan)[0]) / spacing
        np.testing.assert_allclose(steps[regular], steps[regular].round(), atol=1e-6)
        assert regular.sum() == (125 if name == "lattice" else 100)
        if name == "infill":
            np.testing.assert_allclose(2 * steps, (2 * steps).round(), atol=1e-6)
        if name == "close-pairs":
            assert KDTree(steps[regular]).query(steps[~regular])[0].max() <= 0.25


def test_random_sites_are_uniform_and_seeded():
    shape = areas(shapely.box(0, 0, 100, 100), shapely.box(5000, 0, 5300, 100))
    one, again = (places(gk.design(shape, count=4000, layout="random", seed=3)) for _ in range(2))
    np.testing.assert_array_equal(one, again)
    assert np.histogram(one[:, 0], [0, 100, 5100, 5200, 5300])[0] == pytest.approx([1000] * 4, abs=90)


def test_a_boundary_in_degrees_is_planned_in_metres(here):
    gpd.read_file(FIELDS).to_crs(4326).to_file("fields.geojson")
    summary = command_json("design", "fields.geojson", "--count", 80, "--layout", "lattice", "-o", "sites.geojson")
    sites = shapely.get_coordinates(gpd.read_file("sites.geojson").to_crs(32755).geometry)
    np.testing.assert_allclose(KDTree(sites).query(sites, 2)[0][:, 1], summary["design"]["spacing"], rtol=1e-3)


@pytest.mark.slow
def test_optimal_sites_lower_the_variance_as_stated_and_beat_other_plans():
    model = Matern(scale=250, smoothness=1.5)
    points, values = survey(30, model, side=600)
    cells = 12.5 + 25.0 * np.indices((40, 40)).reshape(2, -1).T

    def mean_variance(new):
        return ordinary_kriging(model, np.vstack([points, new]), np.zeros(30 + len(new)), cells)[1].diagonal().mean()

    plan = gk.design(SQUARE, count=8, samples=layer(points, z=values), value="z", model=model.formula)
    stated = plan.to_dict()["design"]
    assert stated["mean_variance_before"] == pytest.approx(mean_variance(np.empty((0, 2))), rel=0.005)
    assert stated["mean_variance_after"] == pytest.approx(mean_variance(places(plan)), rel=0.005)
    assert plan.points["mean_variance"].is_monotonic_decreasing
    rivals = [
        places(gk.design(SQUARE, count=8, layout=layout, seed=seed))
        for layout in ("lattice", "random")
        for seed in range(3)
    ]
    assert stated["mean_variance_after"] < 0.9 * min(map(mean_variance, rivals))
