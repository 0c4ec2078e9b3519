"""Helpers for tests, among them a dense textbook implementation that shares no code with the package."""

import json
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from scipy import special
from typer.testing import CliRunner

from geokrige_gis.cli.main import application

ROOT = Path(__file__).parents[1]
SOIL, FIELDS, ELEVATION = (ROOT / "sample_layers" / name for name in ("soil.gpkg", "fields.gpkg", "elevation.tif"))
PH_MODEL = "nugget(0.015) + matern(variance=0.2, scale=150, smoothness=1, azimuth=60, ratio=0.4)"
MEUSE_MODEL = "nugget(0.05) + spherical(variance=0.59, scale=897)"
ORIGIN = np.array([500_000.0, 5_000_000.0])


def command(*words):
    """Run the command line in this process; the result has exit_code, stdout and stderr."""
    return CliRunner().invoke(application(), [str(word) for word in words], catch_exceptions=False)


def command_json(*words):
    result = command(*words, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def layer(points, **columns):
    """Points given in metres from ORIGIN, in a UTM zone."""
    return gpd.GeoDataFrame(columns, geometry=shapely.points(np.asarray(points) + ORIGIN), crs=32631)


def areas(*shapes, **columns):
    """Polygons given in metres from ORIGIN."""
    return gpd.GeoDataFrame(columns, geometry=shapely.transform(np.array(shapes), lambda xy: xy + ORIGIN), crs=32631)


@dataclass(frozen=True)
class Matern:
    variance: float = 1.0
    scale: float = 100.0
    smoothness: float = 0.5
    nugget: float = 0.1
    azimuth: float = 0.0
    ratio: float = 1.0

    @property
    def formula(self):
        named = ", ".join(f"{name}={value!r}" for name, value in vars(self).items() if name != "nugget")
        return f"nugget({self.nugget!r}) + matern({named})"

    def __call__(self, one, other):
        east, north = np.moveaxis(np.asarray(one)[:, None] - np.asarray(other), -1, 0)
        angle = np.radians(self.azimuth)
        along, across = east * np.sin(angle) + north * np.cos(angle), east * np.cos(angle) - north * np.sin(angle)
        u = np.maximum(np.hypot(along, across / self.ratio) / self.scale, 1e-30)
        if self.smoothness in (0.5, 1.5):
            return self.variance * np.exp(-u) * (1 + (self.smoothness - 0.5) * u)
        nu = self.smoothness
        return self.variance * u**nu * special.kv(nu, u) / (2 ** (nu - 1) * special.gamma(nu))

    def of_samples(self, points):
        return self(points, points) + self.nugget * np.eye(len(points))

    def draw(self, points, generator):
        return np.linalg.cholesky(self.of_samples(points)) @ generator.normal(size=len(points))


def survey(count, model=Matern(), side=1000.0, seed=0):
    """Uniform points and values simulated at them."""
    generator = np.random.default_rng(seed)
    points = generator.uniform(0, side, (count, 2))
    return points, model.draw(points, generator)


def dense_kriging(matrix, values, design, across, target_design, target_covariance):
    """The bordered system with Lagrange multipliers: the targets' means and their error covariance."""
    terms = design.shape[1]
    sides = np.vstack([across.T, target_design.T])
    solved = np.linalg.solve(np.block([[matrix, design], [design.T, np.zeros((terms, terms))]]), sides)
    return solved[: len(values)].T @ values, target_covariance - solved.T @ sides


def ordinary_kriging(model, points, values, targets):
    """Of the noise-free field."""
    ones = np.ones((len(points), 1)), np.ones((len(targets), 1))
    return dense_kriging(
        model.of_samples(points), values, ones[0], model(targets, points), ones[1], model(targets, targets)
    )


def dense_log_likelihood(matrix, values, design, restricted):
    inverse = np.linalg.inv(matrix)
    information = design.T @ inverse @ design
    residuals = values - design @ np.linalg.solve(information, design.T @ inverse @ values)
    count = len(values) - restricted * design.shape[1]
    determinants = np.linalg.slogdet(matrix)[1] + restricted * np.linalg.slogdet(information)[1]
    return -0.5 * (count * np.log(2 * np.pi) + determinants + residuals @ inverse @ residuals)


def torus_field(model, cells, cell_size, generator):
    """An exact simulation of the noise-free field at the centres of a square grid, indexed [x, y]."""
    steps = cell_size * np.fft.fftfreq(2 * cells, 1 / (2 * cells))
    lags = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
    spectrum = np.fft.rfft2(model(lags, [[0, 0]]).reshape(2 * cells, -1)).real
    assert spectrum.min() > -1e-6 * spectrum.max()
    noise = np.fft.rfft2(generator.normal(size=(2 * cells, 2 * cells)))
    return np.fft.irfft2(noise * np.sqrt(spectrum.clip(0)))[:cells, :cells]


def distance_in_errors(found, expected):
    """The largest difference of prediction or standard error, in standard errors."""
    scale = np.asarray(expected["std_error"])
    gaps = [
        np.abs(np.asarray(found[name]) - np.asarray(expected[name])) / scale for name in ("prediction", "std_error")
    ]
    assert (np.isnan(gaps[0]) == np.isnan(scale)).all()
    return np.nanmax(gaps)
