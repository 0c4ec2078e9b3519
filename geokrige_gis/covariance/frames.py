"""Coordinates in which a model is about isotropic, so that square tiles and nearest samples make sense."""

import math

import numpy as np

from geokrige_gis.covariance.model import Model, Structure, stretch_matrix
from geokrige_gis.runtime.arrays import Floats, compiled


def far_frame(model: Model) -> Floats:
    """The frame of the structure that reaches farthest, which alone matters between distant points."""
    if not model.structures:
        return np.eye(2)
    return _frame(
        _elongation(
            max(model.structures, key=lambda structure: math.inf if structure.family.intrinsic else structure.reach)
        )
    )


def candidate_frames(model: Model) -> list[Floats]:
    """Area-preserving maps: one if the structures agree on their anisotropy, else each one's and some compromises."""
    elongations = [_elongation(structure) for structure in model.structures]
    if not elongations:
        return [np.eye(2)]
    middle = np.mean(elongations, axis=0)
    if max(np.linalg.norm(elongation - middle) for elongation in elongations) < 0.25:
        return [_frame(middle)]
    return [
        _frame(candidate)
        for candidate in (middle, *elongations, *((middle + elongation) / 2 for elongation in elongations))
    ]


def _elongation(structure: Structure) -> Floats:
    angle = math.radians(2 * structure.azimuth)
    return -math.log(structure.ratio) * np.array([math.cos(angle), math.sin(angle)])


def _frame(elongation: Floats) -> Floats:
    # Coarse rounding keeps the last digits of a fit from moving the tiles.
    first, second = np.round(elongation * 8) / 8 + 0.0
    ratio = math.exp(-math.hypot(first, second))
    if ratio == 1:
        return np.eye(2)
    return stretch_matrix(math.degrees(math.atan2(second, first) / 2), ratio) * math.sqrt(ratio)


@compiled
def mapped(points: Floats, origin: Floats, frame: Floats) -> Floats:
    """frame × (point − origin). Numpy is slow with two columns."""
    places = np.empty((len(points), 2))
    for row in range(len(points)):
        x, y = points[row, 0] - origin[0], points[row, 1] - origin[1]
        places[row, 0], places[row, 1] = frame[0, 0] * x + frame[0, 1] * y, frame[1, 0] * x + frame[1, 1] * y
    return places
