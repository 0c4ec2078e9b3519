"""The coordinates in which a formula's open parameters are searched.

None depends on the data's units or origin: logs of variances relative to the data's, the log of each structure's reach
relative to the survey's size, and log(1/ratio) × (cos 2α, sin 2α) for anisotropy, which is smooth at isotropy.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE, Covariance, with_scale
from geokrige_gis.covariance.formula import SMOOTHEST_WITH_METRIC, Formula, Term, as_printed
from geokrige_gis.covariance.kernels import GEOMETRY_DERIVATIVES
from geokrige_gis.covariance.model import Effect, Model, PassErrors, Structure, stretch_matrix
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.covariance.terms.matrices import distinct_entries
from geokrige_gis.covariance.terms.products import Products
from geokrige_gis.covariance.terms.varying import Varying
from geokrige_gis.runtime.arrays import Floats

_LONGEST_REACH = 100.0
"""In survey widths. By then the variogram within the survey is a pure power, and no longer changes."""
_MOST_LOG_ELONGATION = 3.0
"""A ratio of 0.05, which is already stripes."""

# Weak priors, on logarithms. Each is worth about one sample's evidence, and a few hundred samples outweigh it.
_ELONGATION_SPREAD = 0.6
"""A ratio of 0.3 is two standard deviations from isotropy."""
_USUAL_SMOOTHNESS = 0.6
_SHAPE_SPREAD = 0.8
_SHAPE_OF_AREAS = (0.5, 0.7)
"""Averages say little of the roughness within a polygon, and a field taken too smooth has errors far too small."""
_SHORT_REACH = 6.0
_SHORT_SPREAD = 0.6
"""Counted below so many close spacings, or two average ones. Noise most easily passes for so fine a pattern."""
_LONG_SPREAD = 1.0
"""Counted beyond the survey, which cannot show such a range."""
_SMALL_NUGGET = 0.05
_NUGGET_SPREAD = 2.5
"""Counted only below that share of the sill: few surveys have pairs close enough to show that there is no noise."""
_PASS_SHARE = 0.3
_PASS_REACH = 10.0
_PASS_SPREAD = 1.5
"""The search starts from errors of that share of the variance, which drift over so many close spacings."""


class Coordinate(NamedTuple):
    term: int | None
    """None for the nugget and the random effects."""
    name: str
    variables: tuple[int, ...] = ()
    """Of an entry of a matrix."""


Values = dict[Coordinate, float]
NUGGET = Coordinate(None, "nugget")


def effect_coordinate(index: int) -> Coordinate:
    return Coordinate(None, f"effect {index}")


def pass_coordinate(name: str) -> Coordinate:
    return Coordinate(None, f"pass_{name}")


def product_coordinate(products: Products, index: int, name: str) -> Coordinate:
    """Named as it is reported."""
    return Coordinate(None, f"{products.terms[index].public_name(name, products.axis)}_{index + 1}")


@dataclass(frozen=True)
class SurveyScales:
    """What the coordinates are relative to."""

    diameter: float
    close_spacing: float
    variance: float
    has_known_errors: bool
    has_areas: bool = False

    @property
    def finest_reach(self) -> float:
        """Structure much finer than the sampling cannot be told from a nugget, and would only put spikes on the map."""
        return 0.4 * self.close_spacing

    @classmethod
    def of(cls, data: Observations) -> "SurveyScales":
        close = max(float(np.quantile(data.gaps, 0.25)), 1e-5 * data.diameter)
        return cls(data.diameter, close, data.residual_variance, bool(data.error_variance.any()), bool(data.areas))


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """Maps search coordinates to models.

    Where no variance is given, one is held at the data's variance and the common multiplier is profiled out.
    """

    formula: Formula
    anisotropic: bool
    scales: SurveyScales
    shrunk: bool = field(default=False, kw_only=True)
    """Whether the likelihood is penalised for departures from the plain model."""
    varying: Varying | None = field(default=None, kw_only=True)
    """Held as it is."""

    def departures(self, position: Floats) -> Floats:
        """From the plain model, in prior standard deviations. The penalty is half the sum of their squares."""
        values = self.values(position)
        shortest = min(math.log(_SHORT_REACH * self.scales.close_spacing / self.scales.diameter), 0.0)
        found = []
        for (_, name, _), value in values.items():
            if name in ("north_south", "diagonal"):
                found.append(value / _ELONGATION_SPREAD)
            elif name == "shape":
                usual, spread = _SHAPE_OF_AREAS if self.scales.has_areas else (_USUAL_SMOOTHNESS, _SHAPE_SPREAD)
                found.append((value - math.log(usual)) / spread)
            elif name == "reach":
                found.append(min(value - shortest, 0.0) / _SHORT_SPREAD + max(value, 0.0) / _LONG_SPREAD)
            elif name in ("pass_scale", "pass_smoothness"):
                found.append(value / _PASS_SPREAD)
            elif name == "nugget" and self.terms and not self.scales.has_areas:
                # Averages often have little noise, and a nugget forced on them passes their roughness off as noise.
                share = value - values.get(Coordinate(0, "variance"), 0.0)
                found.append(min(share - math.log(_SMALL_NUGGET), 0.0) / _NUGGET_SPREAD)
        return np.array(found)

    def penalty(self, position: Floats) -> float:
        return float(np.sum(self.departures(position) ** 2)) / 2 if self.shrunk else 0.0

    def with_terms(self, terms: tuple[Term, ...]) -> Self:
        return replace(self, formula=replace(self.formula, terms=terms))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return self.formula.terms

    @cached_property
    def profiled(self) -> bool:
        return not (self.formula.gives_a_variance or self.scales.has_known_errors)

    @cached_property
    def _bounds(self) -> dict[Coordinate, tuple[float, float]]:
        bounds: dict[Coordinate, tuple[float, float]] = {}
        for index, term in enumerate(self.terms):
            bounds |= {Coordinate(index, name): limits for name, limits in self._term_bounds(term).items()}
        bounds |= self._noise_bounds()
        if self.profiled:
            del bounds[Coordinate(0, "variance") if self.terms else NUGGET]
        return bounds

    @cached_property
    def coordinates(self) -> list[Coordinate]:
        return list(self._bounds)

    @cached_property
    def bounds(self) -> Floats:
        """The lower ones, then the upper."""
        return np.array(list(self._bounds.values())).reshape(-1, 2).T

    def _noise_bounds(self) -> dict[Coordinate, tuple[float, float]]:
        least = math.log(LEAST_NUGGET_SHARE)
        bounds = {NUGGET: (least, math.log(1e4))} if self.formula.nugget is None else {}
        effects = enumerate(self.formula.effects)
        bounds |= {effect_coordinate(index): (least, math.log(1e6)) for index, given in effects if given is None}
        if (passes := self.formula.passes) is None:
            return bounds
        longest = math.log(self.scales.diameter / (_PASS_REACH * self.scales.close_spacing))
        of_passes = dict.fromkeys(["offset", "drift"], (least, math.log(1e6)))
        if passes.get("drift") != 0:
            of_passes |= {"scale": (-math.log(_PASS_REACH), max(longest, 0.0)), "smoothness": (-1.5, 2.0)}
        return bounds | {pass_coordinate(name): limits for name, limits in of_passes.items() if name not in passes}

    @property
    def estimated(self) -> int:
        """The number of covariance parameters taken from the data."""
        return len(self.coordinates) + self.profiled

    def _term_bounds(self, term: Term) -> dict[str, tuple[float, float]]:
        bounds = {}
        given = term.given
        shape = term.family.shape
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
            bounds["elongation"] = either_way
            bounds["direction"] = (-20.0, 20.0)
        elif "azimuth" in given and "ratio" not in given:
            bounds["elongation"] = (0.0, _MOST_LOG_ELONGATION) if term.metric == 2 else either_way
        elif "azimuth" not in given and given.get("ratio", 1) < 1:
            bounds["direction"] = -20.0, 20.0
        return bounds

    def position(self, values: Values) -> Floats:
        """The point with these coordinates, zero in the others, moved inside the bounds."""
        return np.clip([values.get(each, 0.0) for each in self.coordinates], *self.bounds)

    def start(self, values: Values, nugget_share: float) -> Floats:
        """As `position`, with a sensible value for any coordinate that one variable does not have."""
        return self.position(values)

    def values(self, position: Floats) -> Values:
        return dict(zip(self.coordinates, position.tolist(), strict=True))

    def model(self, position: Floats, multiplier: float = 1.0) -> Model:
        formula = self.formula
        values = self.values(position)
        unit = self.scales.variance * multiplier
        plain = [(key, value) for key, value in values.items() if not key.variables]
        structures = tuple(
            self._structure(term, {key.name: value for key, value in plain if key.term == index}, unit)
            for index, term in enumerate(self.terms)
        )
        nugget = unit * math.exp(values.get(NUGGET, 0.0)) if formula.nugget is None else formula.nugget
        effects = []
        for index, variable in enumerate(formula.effect_variables):
            free = multiplier * self._effect_unit(variable) * math.exp(values.get(effect_coordinate(index), 0.0))
            effects.append(Effect(formula.effects[index] or free, formula.effect_levels[index], variable))
        return Model(
            nugget, structures, tuple(effects), passes=self._pass_errors(values, multiplier), varying=self.varying
        )

    def _pass_errors(self, values: Values, multiplier: float) -> PassErrors | None:
        if (given := self.formula.passes) is None:
            return None

        def value(name: str, start: float) -> float:
            return given.get(name, start * math.exp(values.get(pass_coordinate(name), 0.0)))

        unit = _PASS_SHARE * multiplier * self._effect_unit(0)
        smoothness = value("smoothness", 0.5)
        scale = value("scale", _PASS_REACH * self.scales.close_spacing / FAMILIES["matern"].reach(smoothness))
        return PassErrors(value("offset", unit), value("drift", unit), scale, smoothness)

    def _effect_unit(self, variable: int) -> float:
        return self.scales.variance

    def steadied(self, model: Model) -> Model:
        """A nugget fixed at zero gets what the tables' rounding needs, or smooth models could not be searched."""
        if self.formula.nugget != 0:
            return model
        return replace(model, nugget=LEAST_NUGGET_SHARE * Covariance(model, self.scales.diameter).magnitudes[0])

    def as_printed(self, model: Model) -> Model:
        return as_printed(model, self.formula)

    def _structure(self, term: Term, values: dict[str, float], unit: float) -> Structure:
        given = term.given
        family = term.family
        shape = math.exp(values["shape"]) if "shape" in values else given[family.shape.name] if family.shape else 1.0
        if "diagonal" in values:
            ratio = math.exp(-math.hypot(values["north_south"], values["diagonal"]))
            azimuth = math.degrees(math.atan2(values["diagonal"], values["north_south"]) / 2)
        else:
            ratio = given.get("ratio", math.exp(-values.get("elongation", 0.0)))
            azimuth = given.get("azimuth", math.degrees(values.get("direction", 0.0)))
            if ratio > 1 and term.metric < 2:
                ratio = 1 / ratio
                azimuth = azimuth + 90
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
        """How far each coordinate, then a profiled multiplier, moves along each basic direction of `Derivatives`."""
        model = self.model(position)
        centres = [with_scale(each, self.scales.diameter) for each in model.summands]
        frames = [np.linalg.inv(each.stretch) for each in centres]
        if self.varying and self.varying.is_convolved:
            # The kernels measure a convolved structure's lags along east and north, not along its own axes.
            for index in set(range(len(centres))).difference(self.varying.steady):
                frames[index] = frames[index] @ stretch_matrix(centres[index].azimuth, 1.0)
        pairs = distinct_entries(model.variable_count).tolist()

        def basics(moved: Model) -> Floats:
            entries: list[float] = []
            for each, centre, frame in zip(moved.summands, centres, frames, strict=True):
                structure = with_scale(each, self.scales.diameter)
                stretch = structure.stretch @ frame
                form = stretch.T @ stretch
                turn = math.radians((structure.azimuth - centre.azimuth + 45) % 90 - 45)
                # One variable moves its variance beside a matrix of 1, and several their matrix beside a variance of 1.
                entries += [structure.matrix[a][b] + math.log(abs(structure.variance)) for a, b in pairs]
                entries += [form[0, 0], form[0, 1] if structure.metric == 2 else turn, form[1, 1], structure.shape]
            if (passes := moved.passes) and model.passes:
                entries += [passes.drift, *[0.0] * (len(pairs) - 1)]
                entries += [(model.passes.scale / passes.scale) ** 2, passes.offset, 0.0, passes.smoothness]
            nugget = (moved.nugget * moved.nugget_matrix[a][b] for a, b in pairs)
            return np.array([*entries, *nugget, *(math.log(each.variance) for each in moved.effects)])

        step = 1e-4
        rows = [
            (basics(self.model(position + move)) - basics(self.model(position - move))) / (2 * step)
            for move in step * np.eye(len(position))
        ]
        if self.profiled:
            of_structure = [1.0] + [0.0] * GEOMETRY_DERIVATIVES
            of_passes = [model.passes.drift, 0.0, model.passes.offset, 0.0, 0.0] if model.passes else []
            rows.append(np.array([*of_structure * len(centres), *of_passes, model.nugget, *[1.0] * len(model.effects)]))
        return np.array(rows)

    def curvature(self, position: Floats, slopes: Floats) -> Floats:
        """What the coordinates add to the information, given the slopes along the basic directions."""
        return np.zeros((len(position),) * 2)
