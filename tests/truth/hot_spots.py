"""Surveys whose truth is known, of the kinds that tempt a map to contradict its samples."""

import numpy as np

from tests.support import Matern, survey, torus_field

SIDE = 1000.0
_CELLS = 200
_CELL = SIDE / _CELLS


def _field(generator, scale):
    """Of unit variance."""
    return torus_field(Matern(variance=1, scale=scale, nugget=0), _CELLS, _CELL, generator)


def _sampled(truth, generator, count, noise):
    """Points, their readings, and the field's mean."""
    cells = np.column_stack(np.unravel_index(generator.choice(truth.size, count, replace=False), truth.shape))
    errors = np.exp(noise * generator.normal(size=count) - noise**2 / 2)
    return (cells + 0.5) * _CELL, truth[*cells.T] * errors, truth.mean()


def patchy_site(seed, spots=30, radius=12, peak=400, count=150):
    """A background of about 50, with hot spots far smaller than the spacing of the samples."""
    generator = np.random.default_rng(seed)
    truth = 50 * np.exp(0.35 * _field(generator, 120))
    east, north = (np.indices(truth.shape) + 0.5) * _CELL
    for x, y in generator.uniform(0, SIDE, (spots, 2)):
        truth += peak * generator.lognormal(0, 0.4) * np.exp(-((east - x) ** 2 + (north - y) ** 2) / (2 * radius**2))
    return _sampled(truth, generator, count, 0.1)


def lognormal_site(seed, spread):
    generator = np.random.default_rng(seed)
    truth = 20 * np.exp(spread * _field(generator, (40, 100)[seed % 2]))
    return _sampled(truth, generator, (60, 100, 150)[seed % 3], 0.2)


def strip_beside_a_source(seed):
    """Along a slanting bank, with values that fall steeply away from it."""
    generator = np.random.default_rng(seed)
    count = (40, 60, 100)[seed % 3]
    along, across = generator.uniform(0, (1300, 160), (count, 2)).T
    pattern = survey(count, Matern(variance=1, scale=150, nugget=0.5), seed=seed)[1]
    values = 2000 * np.exp(-across / generator.uniform(40, 120) + 0.15 * (pattern - pattern.mean()))
    angle = generator.uniform(0.4, 1.2)
    turn = np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])
    return np.column_stack([along, across]) @ turn, values
