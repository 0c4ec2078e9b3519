"""On simulated fields with known truth, 95% intervals cover 93 to 97%."""

import numpy as np
import pytest
import shapely

import geokrige_gis as gk
from tests.support import ORIGIN, Matern, areas, layer, torus_field

INTERVAL = {"quantile": [0.025, 0.975], "nugget_mode": "filter"}


def simulated(model, cells, count, seed, lognormal):
    """A field on unit cells, and a fit to noisy samples of it."""
    generator = np.random.default_rng(seed)
    field = torus_field(model, cells, 1.0, generator)
    sites = np.column_stack(np.divmod(generator.choice(cells**2, count, replace=False), cells))
    values = field[*sites.T] + generator.normal(0, model.nugget**0.5, count)
    back = np.exp if lognormal else np.asarray
    transform = "log" if lognormal else "none"
    return back(field), gk.fit(layer(sites + 0.5, z=back(values)), value="z", model=model.formula, transform=transform)


def square_means(field, side):
    return field.reshape(len(field) // side, side, -1, side).mean(axis=(1, 3))


def covered(found, truth):
    return ((np.asarray(found["quantile_0.025"]) <= truth) & (truth <= np.asarray(found["quantile_0.975"]))).ravel()


def polygon_hits(fit, field, side):
    x, y = side * np.indices((len(field) // side,) * 2).reshape(2, -1)
    return covered(
        fit.predict_blocks(areas(*shapely.box(x, y, x + side, y + side)), **INTERVAL), square_means(field, side).ravel()
    )


@pytest.mark.slow
@pytest.mark.parametrize("lognormal", [False, True], ids=["normal", "lognormal"])
def test_points_cells_and_polygons(lognormal):
    model, hits = Matern(variance=0.7, scale=18, nugget=0.1), {"points": [], "cells": [], "polygons": []}
    for seed in range(12):
        field, fit = simulated(model, 300, 200, seed, lognormal)
        for name, size, support in ("points", 5, "point"), ("cells", 10, "cell"):
            grid = gk.Grid.from_extent([*ORIGIN, *ORIGIN + 300], cell_size=size, crs=32631)
            truth = field[2::5, 2::5] if support == "point" else square_means(field, size)
            hits[name].append(covered(fit.predict(grid, support=support, **INTERVAL), truth.T[::-1]))
        hits["polygons"].append(polygon_hits(fit, field, 30))
    assert {name: np.mean(each) for name, each in hits.items()} == pytest.approx(dict.fromkeys(hits, 0.95), abs=0.02)


@pytest.mark.slow
def test_polygons_over_20000_samples():
    field, fit = simulated(Matern(scale=50, nugget=0.3), 1000, 20_000, 0, False)
    assert np.mean(polygon_hits(fit, field, 40)) == pytest.approx(0.95, abs=0.02)


@pytest.mark.slow
def test_a_polygon_of_thousands_of_samples_has_the_global_standard_error():
    fit = simulated(Matern(scale=40, nugget=0.3), 600, 6200, 1, False)[1]
    shape = areas(shapely.Point(300, 300).buffer(280))
    found, exact = (fit.predict_blocks(shape, neighbors=neighbors).iloc[0] for neighbors in ("auto", "all"))
    assert found["std_error"] == pytest.approx(exact["std_error"], rel=0.01)
    assert found["prediction"] == pytest.approx(exact["prediction"], abs=0.1 * exact["std_error"])
