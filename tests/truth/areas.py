"""Polygon surveys, and kriging from them by brute-force integration that shares nothing with the package."""

import numpy as np
import shapely
from scipy.spatial.distance import cdist


def squares(across, side=100.0):
    x, y = side * np.indices((across, across)).reshape(2, -1)
    return shapely.box(x, y, x + side, y + side)


def paddocks(count, width, seed=0):
    """Irregular polygons that tile a square."""
    seeds = shapely.multipoints(np.random.default_rng(seed).uniform(0, width, (count, 2)))
    square = shapely.box(0, 0, width, width)
    return shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=square)), square)


def rule(shape, order, side=50):
    """Nodes and weights: a Gauss rule, collapsed onto each triangle of the polygon's part of each square."""
    if not shape.area:
        return shapely.get_coordinates(shape), np.ones(1)
    steps, weights = np.polynomial.legendre.leggauss(order)
    u, v = ((each.reshape(-1, 1) + 1) / 2 for each in np.meshgrid(steps, steps))
    masses = np.outer(weights, weights).ravel() * u[:, 0] / 2
    west, south, east, north = shape.bounds
    x, y = (each.ravel() for each in np.meshgrid(np.arange(west, east, side), np.arange(south, north, side)))
    parts = shapely.get_parts(shapely.intersection(shape, shapely.box(x, y, x + side, y + side)))
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(parts[shapely.area(parts) > 0]))
    corners = [shapely.get_coordinates(each)[:3] for each in triangles]
    nodes = np.vstack([a + u * (b - a) + u * v * (c - b) for a, b, c in corners])
    return nodes, np.concatenate([masses * each.area / shape.area for each in triangles])


def integrated(covariance, rows, columns, frame=None, order=4):
    """The two sets have rules of different orders, whose nodes never meet on the covariance's peak."""
    frame = np.eye(2) if frame is None else frame
    first = [rule(each, order) for each in rows]
    second = [rule(each, order + 1) for each in columns]
    return np.array([[w @ covariance(cdist(x @ frame, y @ frame)) @ v for y, v in second] for x, w in first])


def kriged(matrix, across, variances, values, design, wanted):
    """Universal kriging by its bordered system: predictions and standard errors."""
    system = np.block([[(matrix + matrix.T) / 2, design], [design.T, np.zeros((design.shape[1],) * 2)]])
    sides = np.hstack([across, wanted]).T
    weights = np.linalg.solve(system, sides)
    return weights[: len(values)].T @ values, np.sqrt(variances - (weights * sides).sum(axis=0))


def waves(generator, scale, smoothness=0.5, count=2000):
    """The frequencies and phases of a field with a Matérn covariance of variance 1."""
    frequencies = (
        generator.standard_normal((count, 2)) / np.sqrt(generator.chisquare(2 * smoothness, (count, 1))) / scale
    )
    return frequencies, generator.uniform(0, 2 * np.pi, count)


def averages(field, boxes):
    """Of those waves over rectangles or at points, in closed form."""
    frequencies, phases = field
    low, high = np.hsplit(shapely.bounds(boxes), 2)
    damping = np.sinc((high - low)[:, None] * frequencies / (2 * np.pi)).prod(axis=2)
    return (damping * np.cos((low + high) / 2 @ frequencies.T + phases)).sum(axis=1) * np.sqrt(2 / len(phases))
