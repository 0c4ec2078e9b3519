"""How well the data determine each covariance parameter."""

import math
from dataclasses import dataclass

import numpy as np

from geokrige_gis.covariance.model import Model
from geokrige_gis.inference.likelihood.objective import Objective, Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.parameters import NUGGET, Coordinate, effect_coordinate
from geokrige_gis.runtime.arrays import Floats

Z_95 = 1.959964
_VAGUE = 1.0
"""A standard error of the logarithm beyond which the 95% interval spans more than a factor of fifty."""
_LIMITED_BY = {
    "scale": ("reach",),
    "practical_range": ("reach",),
    "variance": ("variance",),
    "slope": ("variance",),
    "smoothness": ("shape",),
    "exponent": ("shape",),
    "ratio": ("elongation", "north_south", "diagonal"),
}


@dataclass(frozen=True)
class Parameter:
    """An estimate with its standard error and approximate 95% interval, which are None where they mean nothing."""

    estimate: float
    std_error: float | None
    lower: float | None
    upper: float | None
    status: str
    """"ok", "at lower bound", "at upper bound" or "poorly determined"."""


def parameter_table(search: Search, optimum: Optimum, model: Model) -> dict[Coordinate, Parameter]:
    """By the delta method from the information matrix; `model` is the optimum as it is printed.

    Intervals are on the log scale, so they are lopsided as a variance's or a range's should be. A nugget or a random
    effect that could well be zero gets an interval on its own scale instead.
    """
    space, named = optimum.space, named_values(model)
    information = Objective(search.judging, space, search.workers).information(optimum.position)
    if information is None:
        return {}
    # A variance at zero is still uncertain upwards; any other parameter at a bound is held there.
    free = [index for index, each in enumerate(space.coordinates) if each.term is None or not optimum.at_bound(each)]
    free += [len(space.coordinates)] * space.profiled
    size = np.sqrt(np.abs(information.diagonal()[free])) + 1e-150
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / np.outer(size, size))
    root = vectors / np.sqrt(np.maximum(values, 1e-12)) / size[:, None]

    def parameters(change: Floats) -> Floats:
        moved = space.model(optimum.position + change[:-1], optimum.multiplier * math.exp(change[-1]))
        return np.array(list(named_values(moved).values()))

    steps = 1e-4 * np.eye(len(space.coordinates) + 1)[free]
    changes = np.array([parameters(step) - parameters(-step) for step in steps]).reshape(len(free), len(named))
    angles = [key.name == "azimuth" for key in named]
    changes[:, angles] = (changes[:, angles] + 45) % 90 - 45
    errors = np.linalg.norm(root.T @ changes / 2e-4, axis=0)
    return {
        key: _described(
            key, named[key], float(error), _bound(optimum, key) if named[key] or key.term is not None else -1
        )
        for key, error in zip(named, errors, strict=True)
        if _is_estimated(optimum, key)
    }


def named_values(model: Model, *, with_ranges: bool = True) -> dict[Coordinate, float]:
    named = {NUGGET: model.nugget}
    for index, structure in enumerate(model.structures):
        values = {**structure.parameters, "practical_range": structure.practical_range if with_ranges else None}
        named |= {Coordinate(index, name): value for name, value in values.items() if value is not None}
    return named | {effect_coordinate(index): each.variance for index, each in enumerate(model.effects)}


def _is_estimated(optimum: Optimum, key: Coordinate) -> bool:
    space = optimum.space
    if key.term is None:
        return space.formula.nugget is None if key == NUGGET else key in space.coordinates
    searched = {name for term, name in space.coordinates if term == key.term}
    if key.name in ("azimuth", "ratio"):
        return bool(searched & {"diagonal", "direction" if key.name == "azimuth" else "elongation"})
    if key.name == "practical_range":
        return bool(searched & {"reach", "shape"})
    return key.name not in ("metric", *space.formula.terms[key.term].given)


def _bound(optimum: Optimum, key: Coordinate) -> int:
    if key.term is None:
        return min(optimum.at_bound(key), 0)
    sides = [optimum.at_bound(Coordinate(key.term, name)) for name in _LIMITED_BY.get(key.name, ())]
    if key.name == "ratio" and any(sides):
        return 1 if optimum.model.structures[key.term].ratio > 0.99 else -1
    return sum(sides)


def _described(key: Coordinate, estimate: float, error: float, bound: int) -> Parameter:
    status = ("ok", "at upper bound", "at lower bound")[bound]
    if key.term is None and error > 0.5 * estimate:
        return Parameter(estimate, error, max(estimate - Z_95 * error, 0.0), estimate + Z_95 * error, status)
    if bound:
        return Parameter(estimate, None, None, None, status)
    if key.name == "azimuth":
        half = min(Z_95 * error, 90.0)
        return Parameter(estimate, error, estimate - half, estimate + half, "ok" if half < 45 else "poorly determined")
    relative = error / estimate
    if relative > 5 * _VAGUE:
        return Parameter(estimate, None, None, None, "poorly determined")
    lower, upper = (estimate * math.exp(side * Z_95 * relative) for side in (-1, 1))
    upper = min(upper, {"ratio": 1.0, "exponent": 2.0}.get(key.name, math.inf))
    return Parameter(estimate, error, lower, upper, "ok" if relative < _VAGUE else "poorly determined")
