"""The automatic map does not depend on the origin, the units or the order of the rows."""

import numpy as np
import pandas as pd
import pytest

import geokrige_gis as gk
from tests.support import Matern, distance_in_errors, torus_field

CHANGES = {
    "shifted by 10,000 km": {"shift": 1e7},
    "in millimetres": {"stretch": 1000.0},
    "values in millionths": {"gain": 1e6},
    "values in millions": {"gain": 1e-6},
    "shuffled": {"shuffle": True},
}


def mapped(table, shift=0.0, stretch=1.0, gain=1.0, shuffle=False, **options):
    moved = table.assign(x=table.x * stretch + shift, y=table.y * stretch + shift, z=table.z * gain)
    fit = gk.fit(moved.sample(frac=1, random_state=0) if shuffle else moved, value="z", crs="none", **options)
    extent = np.array([table.x.min(), table.y.min(), table.x.max(), table.y.max()])
    surface = fit.predict(gk.Grid.from_extent(extent * stretch + shift, cell_size=stretch * np.ptp(table.x) / 41))
    return {name: values.to_numpy() / gain for name, values in surface.items()}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"transform": "boxcox", "trend": "quadratic"}], ids=["default", "boxcox"])
def test_meuse(meuse, options):
    table = pd.DataFrame({"x": meuse.geometry.x, "y": meuse.geometry.y, "z": meuse["zinc"]})
    expected = mapped(table, **options)
    for name, change in CHANGES.items():
        assert distance_in_errors(mapped(table, **change, **options), expected) < 0.001, name


@pytest.mark.slow
def test_a_large_lattice_full_of_ties():
    generator = np.random.default_rng(0)
    x, y = 0.7 * np.indices((80, 80)).reshape(2, -1)
    z = torus_field(Matern(scale=5, azimuth=30, ratio=0.5), 80, 0.7, generator).ravel() + generator.normal(0, 0.3, 6400)
    table = pd.DataFrame({"x": x, "y": y, "z": z})
    changed = mapped(table, shift=1e7, stretch=1000.0, gain=1e-6, shuffle=True, model="matern")
    assert distance_in_errors(changed, mapped(table, model="matern")) < 0.001


@pytest.mark.slow
def test_the_printed_formula_and_the_model_file_give_the_same_map(meuse, data, tmp_path):
    options = {"value": "zinc", "transform": "boxcox", "trend": "linear", "anisotropy": "on"}
    fit = gk.fit(meuse, **options)
    fit.save(tmp_path / "zinc.json")
    expected = fit.predict(data / "meuse_dist.tif")
    assert gk.fit(meuse, value="zinc", model=tmp_path / "zinc.json").predict(data / "meuse_dist.tif").equals(expected)
    pasted = gk.fit(meuse, value="zinc", model=fit.formula, transform="boxcox", trend="linear")
    assert distance_in_errors(pasted.predict(data / "meuse_dist.tif"), expected) < 0.002
    with pytest.raises(gk.ModelError, match="fitted with --trend linear, not quadratic"):
        gk.fit(meuse, value="zinc", model=tmp_path / "zinc.json", trend="quadratic")
