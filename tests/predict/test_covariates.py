"""External drift from columns and rasters."""

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from pyproj import Transformer

import geokrige_gis as gk
from tests.support import ORIGIN, Matern, areas, dense_kriging, layer, survey

MODEL = Matern()
POINTS, NOISE = survey(70, MODEL)
GRID = gk.Grid.from_extent([*ORIGIN, *ORIGIN + 1000], cell_size=100, crs=32631)
HEIGHTS = np.random.default_rng(2).normal(100, 5, (50, 50))
ZONES = np.repeat([[1] * 25 + [2] * 15 + [10] * 10], 50, axis=0)


def write(path, values, transform=None, crs=32631):
    transform = transform or Affine(20, 0, ORIGIN[0], 0, -20, ORIGIN[1] + 1000)
    size = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": "float64", "nodata": np.nan}
    with rasterio.open(path, "w", transform=transform, crs=crs, **size) as raster:
        raster.write(values, 1)
    return path


def under(values, points):
    return values[((1000 - points[:, 1]) // 20).astype(int), (points[:, 0] // 20).astype(int)]


def design(points):
    return np.column_stack(
        [np.ones(len(points)), under(HEIGHTS, points), *(under(ZONES, points) == n for n in (2, 10))]
    )


VALUES = design(POINTS) @ [3, 0.4, 2, -1] + NOISE
SAMPLES = layer(POINTS, z=VALUES, height=under(HEIGHTS, POINTS), zone=under(ZONES, POINTS))


def fitted(folder, heights=HEIGHTS, zones=ZONES):
    rasters = {
        "covariate": {"height": write(folder / "h.tif", heights)},
        "factor": f"zone={write(folder / 'z.tif', zones)}",
    }
    return gk.fit(SAMPLES, value="z", model=MODEL.formula, **rasters)


def test_rasters_give_the_dense_answer_and_generalised_least_squares(tmp_path):
    fit = fitted(tmp_path)
    found = fit.predict(GRID).to_dataframe().reset_index()
    cells, matrix = found[["x", "y"]].to_numpy() - ORIGIN, MODEL.of_samples(POINTS)
    mean, errors = dense_kriging(
        matrix, VALUES, design(POINTS), MODEL(cells, POINTS), design(cells), MODEL(cells, cells)
    )
    np.testing.assert_allclose(found["prediction"], mean, atol=1e-6)
    np.testing.assert_allclose(found["std_error"] ** 2, errors.diagonal() + MODEL.nugget, atol=1e-6)

    covariance = np.linalg.inv(design(POINTS).T @ np.linalg.solve(matrix, design(POINTS)))
    estimate = covariance @ design(POINTS).T @ np.linalg.solve(matrix, VALUES)
    assert list(fit.coefficients) == ["intercept", "height", "zone[2]", "zone[10]"]
    reported = [(each.estimate, each.std_error) for each in fit.coefficients.values()]
    np.testing.assert_allclose(reported, np.column_stack([estimate, covariance.diagonal() ** 0.5]), rtol=1e-6)
    wald = fit.to_dict()["wald_tests"]["zone"]
    assert (wald["statistic"], wald["df"]) == pytest.approx(
        (estimate[2:] @ np.linalg.solve(covariance[2:, 2:], estimate[2:]), 2)
    )


def test_a_block_averages_its_covariates_at_their_own_resolution(tmp_path):
    fit = fitted(tmp_path)
    fine = fit.predict(gk.Grid.from_extent([*ORIGIN, *ORIGIN + 1000], cell_size=10, crs=32631))
    block = fit.predict_blocks(areas(shapely.box(0, 0, 1000, 1000))).iloc[0]
    assert block["prediction"] == pytest.approx(float(fine["prediction"].mean()), abs=0.1 * block["std_error"])


def test_a_raster_in_degrees_is_read_in_its_own_crs(tmp_path):
    longitudes, latitudes = Transformer.from_crs(32631, 4326, always_xy=True).transform(*(POINTS + ORIGIN).T)
    west, north, step = longitudes.min() - 1e-3, latitudes.max() + 1e-3, 4e-4
    path = write(tmp_path / "degrees.tif", HEIGHTS, Affine(step, 0, west, 0, -step, north), 4326)
    column = HEIGHTS[((north - latitudes) // step).astype(int), ((longitudes - west) // step).astype(int)]
    fits = [
        gk.fit(SAMPLES.assign(h=column), value="z", model=MODEL.formula, covariate=each) for each in ("h", f"h={path}")
    ]
    assert fits[0].coefficients == fits[1].coefficients


def test_missing_covariates_drop_samples_and_leave_nodata(tmp_path):
    fit = fitted(tmp_path, np.where(np.arange(50) < 10, np.nan, HEIGHTS))
    assert fit.samples.dropped == {"no value for 'height'": (POINTS[:, 0] < 200).sum()}
    with pytest.warns(gk.GeoKrigeWarning, match="20 cells where a covariate is missing"):
        missing = fit.predict(GRID)["prediction"].isnull()
    assert (missing == (missing["x"] < ORIGIN[0] + 200)).all()
    with pytest.warns(gk.GeoKrigeWarning, match="as little as 5[01]%"):
        blocks = fit.predict_blocks(areas(shapely.box(0, 0, 400, 400), shapely.box(0, 0, 150, 400)))
    assert list(blocks["prediction"].isna()) == [False, True]


def test_an_unseen_category_is_named(tmp_path):
    zones = ZONES.copy()
    zones[2, 2] = 7
    with pytest.warns(gk.GeoKrigeWarning, match="No sample has the category '7' of 'zone'"):
        assert fitted(tmp_path, zones=zones).predict(GRID)["prediction"].isnull().any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": ["height", "feet"]}, "'feet' is collinear with 'height'"),
        ({"covariate": "east", "trend": "linear"}, "'east' is collinear with 'x'"),
        ({"covariate": "one"}, "'one' is the same at every sample"),
    ],
)
def test_useless_covariates_are_named(options, message):
    samples = SAMPLES.assign(feet=3.28 * SAMPLES["height"] + 1, one=1.0, east=POINTS[:, 0])
    with pytest.warns(gk.GeoKrigeWarning, match=message):
        fit = gk.fit(samples, value="z", model=MODEL.formula, **options)
    assert not {"feet", "east", "one"} & fit.coefficients.keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": "z"}, "value being mapped"),
        ({"covariate": "height", "mean": 3}, "cannot go with a trend or covariates"),
    ],
)
def test_impossible_covariates_are_refused(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(SAMPLES, value="z", **options)


def test_a_column_must_be_in_the_targets_too():
    fit = gk.fit(SAMPLES, value="z", model=MODEL.formula, covariate="height")
    with pytest.raises(gk.InputError, match="must be in both"):
        fit.predict_points(layer(POINTS))
    with pytest.raises(gk.InputError, match=r"--covariate height=FILE\.tif"):
        fit.predict(GRID)
