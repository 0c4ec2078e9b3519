"""The coordinates in which a formula's open parameters are searched.

None depends on the data's units or origin: logs of variances relative to the data's, the log of each structure's reach
relative to the survey's size, and log(1/ratio) × (cos 2α, sin 2α) for anisotropy, which is smooth at isotropy.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE, with_scale
from geokrige_gis.covariance.formula import SMOOTHEST_WITH_METRIC, Formula, Term
from geokrige_gis.covariance.model import Effect, Model, Structure
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.runtime.arrays import Floats

_LONGEST_REACH = 100.0
_MOST_LOG_ELONGATION = 3.0


class Coordinate(NamedTuple):
    term: int | None
    """None for the nugget and the random effects."""
    name: str


NUGGET = Coordinate(None, "nugget")


def effect_coordinate(index: int) -> Coordinate:
    return Coordinate(None, f"effect {index}")


@dataclass(frozen=True)
class SurveyScales:
    """What the coordinates are relative to."""

    diameter: float
    close_spacing: float
    variance: float
    has_known_errors: bool

    @property
    def finest_reach(self) -> float:
        """Structure much finer than the sampling cannot be told from a nugget, and would only put spikes on the map."""
        return 0.4 * self.close_spacing

    @classmethod
    def of(cls, data: Observations) -> "SurveyScales":
        close = max(float(np.quantile(data.gaps, 0.25)), 1e-5 * data.diameter)
        return cls(data.diameter, close, data.residual_variance, bool(data.error_variance.any()))


class ParameterSpace:
    """Maps search coordinates to models.

    Where no variance is given, one is held at the data's variance and the common multiplier is profiled out.
    """

    def __init__(self, formula: Formula, anisotropic: bool, scales: SurveyScales) -> None:
        self.formula, self.anisotropic, self.scales = formula, anisotropic, scales
        self.profiled = not (formula.gives_a_variance or scales.has_known_errors)
        bounds: dict[Coordinate, tuple[float, float]] = {}
        for index, term in enumerate(formula.terms):
            bounds |= {Coordinate(index, name): limits for name, limits in self._term_bounds(term).items()}
        if formula.nugget is None:
            bounds[NUGGET] = math.log(LEAST_NUGGET_SHARE), math.log(1e4)
        for index, given in enumerate(formula.effects):
            if given is None:
                bounds[effect_coordinate(index)] = math.log(LEAST_NUGGET_SHARE), math.log(1e6)
        if self.profiled:
            del bounds[Coordinate(0, "variance") if formula.terms else NUGGET]
        self.coordinates = list(bounds)
        self.lower, self.upper = np.array(list(bounds.values())).reshape(-1, 2).T

    @property
    def estimated(self) -> int:
        """The number of covariance parameters taken from the data."""
        return len(self.coordinates) + self.profiled

    def _term_bounds(self, term: Term) -> dict[str, tuple[float, float]]:
        bounds, given, shape = {}, term.given, term.family.shape
        if not given.keys() & {"variance", "slope"}:
            bounds["variance"] = math.log(1e-8), math.log(1e8)
        if not term.family.intrinsic and "scale" not in given:
            bounds["reach"] = math.log(0.2 * self.scales.finest_reach / self.scales.diameter), math.log(_LONGEST_REACH)
        if shape and shape.name not in given:
            bounds["shape"] = (
                math.log(shape.searched[0]),
                math.log(shape.searched[1] if term.metric == 2 else SMOOTHEST_WITH_METRIC),
            )
        either_way = -_MOST_LOG_ELONGATION, _MOST_LOG_ELONGATION
        if term.geometry_is_open and self.anisotropic and term.metric == 2:
            bounds["north_south"] = bounds["diagonal"] = either_way
        elif term.geometry_is_open and self.anisotropic:
            # Under a Minkowski metric the axes matter even when they are equally long.
            bounds["elongation"], bounds["direction"] = either_way, (-20.0, 20.0)
        elif "azimuth" in given and "ratio" not in given:
            bounds["elongation"] = (0.0, _MOST_LOG_ELONGATION) if term.metric == 2 else either_way
        elif "azimuth" not in given and given.get("ratio", 1) < 1:
            bounds["direction"] = -20.0, 20.0
        return bounds

    def position(self, values: dict[Coordinate, float]) -> Floats:
        """The point with these coordinates, zero in the others, moved inside the bounds."""
        return np.clip([values.get(each, 0.0) for each in self.coordinates], self.lower, self.upper)

    def values(self, position: Floats) -> dict[Coordinate, float]:
        return dict(zip(self.coordinates, position.tolist(), strict=True))

    def model(self, position: Floats, multiplier: float = 1.0) -> Model:
        values = self.values(position)
        unit = self.scales.variance * multiplier
        structures = tuple(
            self._structure(term, {name: value for (owner, name), value in values.items() if owner == index}, unit)
            for index, term in enumerate(self.formula.terms)
        )
        nugget = unit * math.exp(values.get(NUGGET, 0.0)) if self.formula.nugget is None else self.formula.nugget
        effects = (
            Effect(given or unit * math.exp(values[effect_coordinate(index)]), self.formula.effect_levels[index])
            for index, given in enumerate(self.formula.effects)
        )
        return Model(nugget, structures, tuple(effects))

    def _structure(self, term: Term, values: dict[str, float], unit: float) -> Structure:
        given, family = term.given, term.family
        shape = math.exp(values["shape"]) if "shape" in values else given[family.shape.name] if family.shape else 1.0
        if "diagonal" in values:
            ratio = math.exp(-math.hypot(values["north_south"], values["diagonal"]))
            azimuth = math.degrees(math.atan2(values["diagonal"], values["north_south"]) / 2)
        else:
            ratio = given.get("ratio", math.exp(-values.get("elongation", 0.0)))
            azimuth = given.get("azimuth", math.degrees(values.get("direction", 0.0)))
            if ratio > 1 and term.metric < 2:
                ratio, azimuth = 1 / ratio, azimuth + 90
        # The reach is the geometric mean of the two axes, so that stretching leaves it alone.
        longest = self.scales.diameter * math.exp(values.get("reach", 0.0)) / math.sqrt(ratio)
        if "reach" in values:
            # Adding the finest reach to both axes in quadrature keeps them above it, smoothly.
            shortest, longest = (math.hypot(axis, self.scales.finest_reach) for axis in (longest * ratio, longest))
            ratio = given.get("ratio", shortest / longest)
        scale = given.get("radius", 1.0 if "slope" in given else given.get("scale", longest / family.reach(shape)))
        variance = given.get("slope", given.get("variance", unit * math.exp(values.get("variance", 0.0))))
        return Structure(family.name, variance, scale, shape, azimuth, ratio, term.metric)

    def directions(self, position: Floats) -> Floats:
        """How far each coordinate moves along each basic direction of `Derivatives`; then a common multiplier does."""
        model = self.model(position)
        centres = [with_scale(each, self.scales.diameter) for each in model.structures]
        frames = [np.linalg.inv(each.stretch) for each in centres]

        def basics(moved: Model) -> Floats:
            entries: list[float] = []
            for each, centre, frame in zip(moved.structures, centres, frames, strict=True):
                structure = with_scale(each, self.scales.diameter)
                stretch = structure.stretch @ frame
                form = stretch.T @ stretch
                turn = math.radians((structure.azimuth - centre.azimuth + 45) % 90 - 45)
                middle = form[0, 1] if structure.metric == 2 else turn
                entries += [math.log(structure.variance), form[0, 0], middle, form[1, 1], structure.shape]
            return np.array([*entries, moved.nugget, *(math.log(each.variance) for each in moved.effects)])

        step = 1e-4
        rows = [
            (basics(self.model(position + move)) - basics(self.model(position - move))) / (2 * step)
            for move in step * np.eye(len(position))
        ]
        return np.array(
            [*rows, [*[1.0, 0.0, 0.0, 0.0, 0.0] * len(model.structures), model.nugget, *[1.0] * len(model.effects)]]
        )
