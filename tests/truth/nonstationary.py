"""Varying covariances as the textbooks write them, and surveys drawn from them."""

import numpy as np
import pytest
from scipy import linalg

from geokrige_gis.covariance.terms.knots import Knots
from geokrige_gis.covariance.terms.nonstationary import Part, Surface, Varying
from geokrige_gis.inference.surfaces.likelihood import SurfaceLikelihood
from geokrige_gis.inference.surfaces.most_probable import _Stack
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.runtime.workers import Workers
from tests.support import ORIGIN, layer

SIDE = 1000.0
PARTS = {"variance": 1, "nugget": 1, "range": 1, "direction": 2, "deformation": 2}


def paciorek(one, other, own, others, smoothness=0.5):
    """The correlation under the local matrices of two sets of points."""
    mean = (own[:, None] + others) / 2
    lags = one[:, None] - other
    u = np.sqrt(np.einsum("pqi,pqi->pq", lags, np.linalg.solve(mean, lags[..., None])[..., 0]))
    gain = np.outer(np.linalg.det(own), np.linalg.det(others)) ** 0.25 / np.linalg.det(mean) ** 0.5
    return gain * np.exp(-u) * (1 + (smoothness - 0.5) * u)


def ellipses(lengths, azimuths, ratio):
    """Local matrices, from the scale along each azimuth."""
    along = np.column_stack([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))])
    round_part = ratio**2 * np.eye(2) + (1 - ratio**2) * along[:, :, None] * along[:, None]
    return np.reshape(lengths, (-1, 1, 1)) ** 2 * round_part


def random_surfaces(names, seed=0, size=0.5, origin=0.0):
    generator = np.random.default_rng(seed)
    knots = Knots.over(origin + np.array([[0, 0], [SIDE, SIDE]]), 20)
    units = dict.fromkeys(PARTS, size) | {"deformation": size * knots.spacing}
    values = (units[name] * generator.normal(size=(len(knots), PARTS[name])) for name in names)
    return Varying(
        tuple(Surface(Part(name, 1.0, 300.0), knots, each) for name, each in zip(names, values, strict=True))
    )


def surface_at(surface, points):
    knots = surface.over
    weights = np.exp(-(((points[:, None] - knots.points) / (0.7 * knots.spacing)) ** 2).sum(axis=-1) / 2)
    return weights @ surface.values / weights.sum(axis=1, keepdims=True)


def textbook(model, one, other):
    """The field's covariance matrix for one Matérn structure, and the nuggets at the first points."""
    (structure,) = model.structures
    root = linalg.sqrtm(ellipses(structure.scale, [structure.azimuth], structure.ratio)[0]).real

    def described(points):
        logs = {name: np.zeros((len(points), count)) for name, count in PARTS.items()}
        moved = points
        for surface in model.varying.surfaces:
            logs[surface.part.name] += surface_at(surface, points)
            for _ in range(4 if surface.part.name == "deformation" else 0):
                moved = moved + surface_at(surface, moved) / 4
        r, (u, v) = logs["range"][:, 0], logs["direction"].T
        local = linalg.expm(np.stack([2 * r + u, v, v, 2 * r - u], axis=1).reshape(-1, 2, 2))
        deviations = np.sqrt(structure.variance * np.exp(logs["variance"][:, 0]))
        return moved, root @ local @ root, deviations, model.nugget * np.exp(logs["nugget"][:, 0])

    first, second = described(one), described(other)
    correlation = paciorek(first[0], second[0], first[1], second[1], structure.shape)
    return np.outer(first[2], second[2]) * correlation, first[3]


def drawn(count, seed=0, deviation=lambda x, y: 1 + 0 * x, noise=lambda x, y: 0.2 + 0 * x, local=None, **columns):
    """A layer with z, and its points. The functions take shares of the side."""
    generator = np.random.default_rng(seed)
    points = generator.uniform(0, SIDE, (count, 2))
    x, y = points.T / SIDE
    matrices = local(x, y) if local else ellipses(np.full(count, 40.0), np.zeros(count), 1.0)
    correlation = paciorek(points, points, matrices, matrices, 1.5) + 1e-9 * np.eye(count)
    field = deviation(x, y) * (np.linalg.cholesky(correlation) @ generator.normal(size=count))
    values = field + noise(x, y) * generator.normal(size=count)
    return layer(points, z=values, **columns), points + ORIGIN


def assert_scores_are_slopes(model, data):
    """For each of the model's surfaces, against central differences."""
    stack = _Stack(list(model.varying.surfaces))
    with Workers() as workers:
        likelihood = SurfaceLikelihood.of(model, data, Vecchia.of(data, workers))
        gradient = likelihood.slope(stack.varying).gradient
        for rows in stack.rows:
            step = np.zeros(len(gradient))
            step[rows] = 1e-5 * stack.values[rows][::-1]
            above, below = (likelihood.slope(stack.with_values(stack.values + each).varying) for each in (step, -step))
            assert gradient @ step == pytest.approx((above.value - below.value) / 2, rel=1e-4)
