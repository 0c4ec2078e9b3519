"""Trials whose response to each treatment is a known field."""

import numpy as np

from tests.support import Matern, layer


def trial(count, sizes=(0.5,), seed=0, side=1000.0):
    """Treatments t1, t2 … whose responses true_t1, true_t2 … vary about 1, 2 … by these standard deviations."""
    generator = np.random.default_rng(seed)
    points = generator.uniform(0, side, (count, 2))
    values = waves(points, generator, 0.15 * side) + 0.3 * generator.normal(size=count)
    columns = {}
    for number, size in enumerate(sizes, 1):
        columns[f"t{number}"] = generator.integers(0, 5, count).astype(float)
        columns[f"true_t{number}"] = number + size * waves(points, generator, 0.15 * side)
        values += columns[f"true_t{number}"] * (columns[f"t{number}"] - 2)
    return layer(points, z=values, **columns), points


def waves(points, generator, scale):
    """Very nearly a Gaussian field of unit variance and Matérn 3/2 correlation."""
    frequencies = generator.normal(size=(400, 2)) / np.sqrt(generator.chisquare(3, (400, 1))) / scale
    return np.cos(points @ frequencies.T + generator.uniform(0, 2 * np.pi, 400)).sum(axis=1) / 200**0.5


MATRIX = np.array([[1.0, 0.2, -0.1], [0.2, 0.25, 0.05], [-0.1, 0.05, 0.09]])
CORRELATION = Matern(scale=150.0, smoothness=1.5)
FORMULA = f"nugget(0.1) + matern(variance={MATRIX.tolist()}, scale=150, smoothness=1.5)"
