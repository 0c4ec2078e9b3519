"""Hectares, cubic metres and tonnes, against calculations by hand and simulated truth."""

import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige_gis as gk
from tests.support import FIELDS, ROOT, Matern, areas, layer, ordinary_kriging, survey, torus_field

CORES = ROOT / "sample_layers" / "cores.csv"
IN_DEPTH = "nugget(1) + exponential(variance=9, scale=200) * depth_exponential(scale=40)"
HALVES = areas(shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000))


def test_a_stock_in_tonnes_and_a_volume_by_hand(here):
    how = {"value": "carbon", "depth": "top,bottom", "model": IN_DEPTH, "at_depth": "0-30", "exceed": 12}
    result = gk.krige(CORES, **how, value_units="kg/m³", depth_units="cm", blocks=FIELDS, output="stock.csv")
    table = pd.read_csv("stock.csv")
    np.testing.assert_allclose(table["tonnes"], table["prediction"] * table["area"] * 0.3 / 1000)
    np.testing.assert_allclose(table["tonnes_per_hectare_std_error"], table["std_error"] * 3)
    np.testing.assert_allclose(table["total"], table["prediction"] * table["area"] * 30)
    np.testing.assert_allclose(table["volume_above_12"], table["area_above_12"] * 3000)
    (total,) = result.to_dict()["totals"]
    assert total["tonnes"] == pytest.approx(table["tonnes"].sum())
    assert "t/ha" in str(result)


def test_all_polygons_together_have_the_error_of_their_union():
    points, values = survey(40)
    model = Matern(scale=300)
    fit = gk.fit(layer(points, v=values + 8), value="v", value_units="kg/ha", model=model.formula)
    (total,) = fit.predict_blocks(HALVES).attrs["totals"]
    mean, covariance = ordinary_kriging(model, points, values + 8, np.indices((40, 40)).reshape(2, -1).T * 25 + 12.5)
    assert total["tonnes"] == pytest.approx(mean.mean() / 10, rel=1e-3)
    assert total["tonnes_std_error"] == pytest.approx(covariance.mean() ** 0.5 / 10, rel=0.02)


@pytest.mark.parametrize("unit", ["mg/kg", "mg/L", "%", "bu/ac", "µg/m3", "kg/m3"])
def test_a_concentration_gives_no_tonnes(unit):
    points, values = survey(20)
    fit = gk.fit(layer(points, v=values), value="v", value_units=unit, model=Matern().formula)
    assert list(fit.predict_blocks(HALVES)) == [
        "prediction",
        "std_error",
        "area",
        "total",
        "total_std_error",
        "geometry",
    ]


@pytest.mark.slow
def test_the_area_above_a_limit_is_unbiased_and_its_interval_covers():
    model = Matern(scale=120, nugget=0.05)
    grid = gk.Grid.from_template(HALVES, cell_size=25)
    errors, covered = [], []
    for seed in range(80):
        generator = np.random.default_rng(seed)
        field = torus_field(model, 200, 5, generator) + generator.normal(0, 0.05**0.5, (200, 200))
        cells = generator.integers(200, size=(60, 2))
        fit = gk.fit(layer(5 * cells + 2.5, v=field[*cells.T]), value="v", model=model.formula)
        truth = 50 * (field > 0.8).reshape(2, -1).mean(axis=1)
        errors += [*(fit.predict_blocks(HALVES, exceed=0.8)["area_above_0.8"] - truth)]
        drawn = fit.simulate_blocks(HALVES, grid, exceed=0.8, seed=seed)
        covered += [
            *((drawn["area_above_0.8_quantile_0.025"] < truth) & (truth < drawn["area_above_0.8_quantile_0.975"]))
        ]
    assert abs(np.mean(errors)) < 2.5 * np.std(errors) / len(errors) ** 0.5
    assert 0.90 <= np.mean(covered) <= 0.98


def test_a_simulation_has_volumes_and_a_report(here):
    how = {"value": "carbon", "depth": "top,bottom", "depth_units": "cm", "model": IN_DEPTH, "at_depth": "0-30"}
    how |= {"blocks": FIELDS, "exceed": 12}
    result = gk.simulate(CORES, **how, cell_size=50, realizations=60, output="drawn.csv", report="drawn.html")
    (drawn,), (expected,) = (each.to_dict()["totals"] for each in (result, gk.krige(CORES, **how, output="means.csv")))
    assert drawn["volume_above_12"] == pytest.approx(expected["volume_above_12"], rel=0.04)
    assert (
        drawn["volume_above_12_quantile_0.025"] < expected["volume_above_12"] < drawn["volume_above_12_quantile_0.975"]
    )
    assert "m³ (95% interval" in (here / "drawn.html").read_text(encoding="utf-8")


def test_depths_without_a_unit_give_no_tonnes_and_say_what_would():
    fit = gk.fit(CORES, value="carbon", depth="top,bottom", model=IN_DEPTH, value_units="kg/m³")
    with pytest.warns(gk.GeoKrigeWarning, match="not in tonnes.*--depth-units"):
        assert "tonnes" not in fit.predict_blocks(FIELDS, at_depth="0-30")
