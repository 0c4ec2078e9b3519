"""Where searches begin. Starts come in groups; at most one of each is followed, so that searches begin far apart."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from geokrige_gis.inference.spaces.coordinates import NUGGET, Coordinate, Values, effect_coordinate
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.runtime.arrays import Floats

_NUGGET_SHARES_AND_SHAPE_FACTORS = (0.02, 1.0), (0.2, 2.0), (0.2, 0.7), (0.6, 1.0)


def fresh_starts(space: ParameterSpace) -> Iterator[list[Floats]]:
    """A grid of reaches, each with a few nuggets and shapes."""
    terms = space.terms
    if space.spacings:
        shares = (share for share, _ in _NUGGET_SHARES_AND_SHAPE_FACTORS)
        effects = {effect_coordinate(index): math.log(0.2) for index in range(len(space.formula.effects))}
        yield [space.start(effects | {NUGGET: math.log(share)}, share) for share in shares]
        return
    ranged = [index for index in range(len(terms)) if Coordinate(index, "reach") in space.coordinates]
    count = 24 if len(ranged) == 1 and terms[ranged[0]].family.multimodal else max(5, len(ranged))
    shortest = math.log(min(2 * space.scales.close_spacing / space.scales.diameter, 0.1))
    reaches = np.linspace(shortest, math.log(1.5), count).tolist()
    choices = itertools.permutations if len(ranged) <= 2 else itertools.combinations
    angles = (
        np.arange(4) * math.pi / 4 if any(coordinate.name == "direction" for coordinate in space.coordinates) else [0.0]
    )
    for chosen, angle in itertools.product(choices(reaches, len(ranged)), angles):
        group = []
        for nugget_share, shape_factor in _NUGGET_SHARES_AND_SHAPE_FACTORS:
            partial = (1 - nugget_share) / max(len(terms), 1)
            reference = partial if space.profiled else 1.0
            values = {NUGGET: math.log(nugget_share / reference)}
            values |= {effect_coordinate(index): math.log(0.2) for index in range(len(space.formula.effects))}
            values |= {Coordinate(index, "reach"): reach for index, reach in zip(ranged, chosen, strict=True)}
            for index, term in enumerate(terms):
                values[Coordinate(index, "variance")] = math.log(partial / reference)
                values[Coordinate(index, "direction")] = float(angle)
                if term.family.shape:
                    values[Coordinate(index, "shape")] = math.log(term.family.shape.start * shape_factor)
            group.append(space.start(values, nugget_share))
        yield group


def stretched_starts(space: ParameterSpace, isotropic: Values) -> Iterator[list[Floats]]:
    """The isotropic optimum, stretched in six directions: two optima often lie 90° apart."""
    for angle in np.arange(6) * math.pi / 3:
        group = []
        for elongation in 0.7, 1.5:
            values = dict(isotropic)
            for index in range(len(space.terms)):
                values[Coordinate(index, "north_south")] = elongation * math.cos(angle)
                values[Coordinate(index, "diagonal")] = elongation * math.sin(angle)
                values.setdefault(Coordinate(index, "elongation"), elongation)
                values.setdefault(Coordinate(index, "direction"), angle / 2)
            group.append(space.position(values))
        yield group


def grown_starts(space: ParameterSpace, single: Values) -> Iterator[list[Floats]]:
    """A one-structure optimum with a second structure added, first a longer one and then a shorter one."""
    close = math.log(space.scales.close_spacing / space.scales.diameter)
    middle = min(single[Coordinate(0, "reach")], math.log(0.3))
    level = single.get(Coordinate(0, "variance"), 0.0)

    def start(first_reach: float, second_reach: float, variance_ratio: float, nugget_share: float) -> Floats:
        changes = {
            Coordinate(0, "reach"): first_reach,
            Coordinate(1, "reach"): second_reach,
            Coordinate(1, "variance"): math.log(variance_ratio) + level,
            Coordinate(0, "shape"): max(single[Coordinate(0, "shape")], 0.0),
            NUGGET: math.log(nugget_share) + level,
        }
        return space.start(single | changes, nugget_share)

    nuggets = 0.02, 0.3
    shorter = close + 1, (close + middle) / 2, middle - 0.5
    yield [start(*guess) for guess in itertools.product(shorter, [math.log(0.5)], (0.5, 3), nuggets)]
    yield [start(*guess) for guess in itertools.product([middle], shorter[:2], (0.05, 0.5), nuggets)]
