"""How well the data determine each covariance parameter."""

import math
from dataclasses import asdict, dataclass
from itertools import combinations

import numpy as np

from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.terms.convolved import OWN_PARAMETERS
from geokrige_gis.covariance.terms.matrices import correlations
from geokrige_gis.inference.likelihood.objective import Objective, Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.spaces.coordinates import (
    NUGGET,
    Coordinate,
    Values,
    axis_coordinate,
    covariate_coordinate,
    effect_coordinate,
    pass_coordinate,
)
from geokrige_gis.runtime.arrays import Floats

Z_95 = 1.959964
_VAGUE = 1.0
"""A standard error of the logarithm beyond which the 95% interval spans more than a factor of fifty."""
_PERFECT = 0.999
"""A correlation beyond which its matrix has lost a rank."""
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
    space = optimum.space
    named = named_values(model, along_axes=bool(space.spacings))
    if (local := Objective(search.judging, space, search.workers).unprofiled(optimum.position)) is None:
        return {}
    information = local.information
    # A variance at zero is still uncertain upwards; any other parameter at a bound is held there.
    free = [
        index
        for index, coordinate in enumerate(space.coordinates)
        if coordinate.term is None or not optimum.at_bound(coordinate)
    ]
    free += [len(space.coordinates)] * space.profiled
    size = np.sqrt(np.abs(information.diagonal()[free])) + 1e-150
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / np.outer(size, size))
    root = vectors / np.sqrt(np.maximum(values, 1e-12)) / size[:, None]

    def parameters(change: Floats) -> Floats:
        moved = space.model(optimum.position + change[:-1], optimum.multiplier * math.exp(change[-1]))
        return np.array(list(named_values(moved, along_axes=bool(space.spacings)).values()))

    steps = 1e-4 * np.eye(len(space.coordinates) + 1)[free]
    changes = np.array([parameters(step) - parameters(-step) for step in steps]).reshape(len(free), len(named))
    angles = [key.name == "azimuth" for key in named]
    changes[:, angles] = (changes[:, angles] + 45) % 90 - 45
    errors = np.linalg.norm(root.T @ changes / 2e-4, axis=0)
    estimated = {key: float(error) for key, error in zip(named, errors, strict=True) if _is_estimated(optimum, key)}
    return {
        key: _described(key, named[key], error, _bound(optimum, key, named[key])) for key, error in estimated.items()
    }


def named_values(model: Model, *, with_ranges: bool = True, along_axes: bool = False) -> Values:
    """For several variables, each matrix is given as its variances and correlations."""
    named = _of_matrix(NUGGET, model.matrices[0, :1, :1] if model.has_coefficients else model.matrices[0])
    for index, structure in enumerate(model.structures):
        if along_axes:
            named |= (
                _of_matrix(Coordinate(index, "variance"), model.sills[index + 1]) if model.variable_count > 1 else {}
            )
            named |= {axis_coordinate(index, name): value for name, value in structure.parameters.items()}
            continue
        values = {**structure.parameters, "practical_range": structure.practical_range if with_ranges else None}
        if values.pop("variance", None):
            named |= _of_matrix(Coordinate(index, "variance"), model.sills[index + 1])
        named |= {Coordinate(index, name): value for name, value in values.items() if value is not None}
        for variable in range(1, len(structure.by_variable)):
            own = structure.of_variable(variable)
            values = {name: value for name, value in own.parameters.items() if name in OWN_PARAMETERS}
            values |= {"practical_range": own.practical_range} if with_ranges else {}
            named |= {Coordinate(index, name, (variable,)): value for name, value in values.items() if value}
    if model.covariates:
        named |= {covariate_coordinate(name): value or 0.0 for name, value in model.covariates.variances.items()}
    if model.passes:
        named |= {pass_coordinate(name): value for name, value in asdict(model.passes).items()}
    return named | {effect_coordinate(index): effect.variance for index, effect in enumerate(model.effects)}


def _of_matrix(key: Coordinate, matrix: Floats) -> Values:
    if len(matrix) == 1:
        return {key: float(matrix[0, 0])}
    named = {key._replace(variables=(variable,)): float(matrix[variable, variable]) for variable in range(len(matrix))}
    pairs = combinations(range(len(matrix)), 2)
    return named | {Coordinate(key.term, "correlation", pair): float(correlations(matrix)[pair]) for pair in pairs}


def _is_estimated(optimum: Optimum, key: Coordinate) -> bool:
    space = optimum.space
    searched = {coordinate.name for coordinate in space.coordinates if coordinate.term == key.term}
    if key.variables and key.name in ("nugget", "variance", "correlation"):
        # An entry that the form of the matrix holds at zero is no parameter.
        return "loading" in searched and named_values(optimum.model, with_ranges=False)[key] != 0
    if key.term is None:
        return space.formula.nugget is None if key == NUGGET else key in space.coordinates
    if key.name in ("azimuth", "ratio"):
        return bool(searched & {"diagonal", "direction" if key.name == "azimuth" else "elongation"})
    if key.name == "practical_range":
        return bool(searched & {"reach", "shape"})
    return key.name not in ("metric", *space.terms[key.term].given)


def _bound(optimum: Optimum, key: Coordinate, estimate: float) -> int:
    if key.name == "correlation":
        if key.term is not None and optimum.model.is_convolved:
            estimate = correlations(optimum.model.matrices[key.term + 1])[key.variables]
        return int(np.sign(estimate)) if abs(estimate) > _PERFECT else 0
    if key.term is None:
        return min(optimum.at_bound(key), 0) if estimate else -1
    sides = [optimum.at_bound(key._replace(name=name)) for name in _LIMITED_BY.get(key.name, ())]
    if key.name == "ratio" and any(sides):
        return 1 if optimum.model.structures[key.term].ratio > 0.99 else -1
    return sum(sides)


def _described(key: Coordinate, estimate: float, error: float, bound: int) -> Parameter:
    status = ("ok", "at upper bound", "at lower bound")[bound]
    if key.name == "correlation" and not bound:
        # On Fisher's scale, so that the interval stays within ±1.
        spread = error / (1 - estimate**2)
        lower, upper = (math.tanh(math.atanh(estimate) + side * Z_95 * spread) for side in (-1, 1))
        return Parameter(estimate, error, lower, upper, "ok" if spread < _VAGUE else "poorly determined")
    may_vanish = key.name.startswith(("nugget", "effect", "pass_", "variance_"))
    if may_vanish and key.term is None and error > 0.5 * estimate:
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
