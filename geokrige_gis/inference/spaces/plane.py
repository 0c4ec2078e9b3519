"""The coordinates of terms on the ground alone.

None depends on the data's units or origin: logs of variances relative to the data's, the log of each structure's reach
relative to the survey's size, and log(1/ratio) × (cos 2α, sin 2α) for anisotropy, which is smooth at isotropy.
"""

import math
from dataclasses import dataclass

import numpy as np

from geokrige_gis.covariance.formula import SMOOTHEST_WITH_METRIC, Term
from geokrige_gis.covariance.model import Structure
from geokrige_gis.inference.spaces.coordinates import (
    ELONGATION_SPREAD,
    MOST_LOG_ELONGATION,
    Bounds,
    Coordinate,
    SurveyScales,
    Values,
)
from geokrige_gis.runtime.arrays import Floats

_LONGEST_REACH = 100.0
"""In survey widths. By then the variogram within the survey is a pure power, and no longer changes."""

# Weak priors, on logarithms. Each is worth about one sample's evidence, and a few hundred samples outweigh it.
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
_PASS_SPREAD = 1.5


@dataclass(frozen=True, eq=False)
class PlaneCoordinates:
    terms: tuple[Term, ...]
    anisotropic: bool
    scales: SurveyScales

    @property
    def bounds(self) -> Bounds:
        terms = enumerate(self.terms)
        return {
            Coordinate(index, name): limits for index, term in terms for name, limits in self.bounds_of(term).items()
        }

    def structures(self, values: Values, multiplier: float) -> tuple[Structure, ...]:
        plain = [(key, value) for key, value in values.items() if not key.variables]
        unit = self.scales.variance * multiplier
        return tuple(
            self.structure(term, {key.name: value for key, value in plain if key.term == index}, unit)
            for index, term in enumerate(self.terms)
        )

    def departures(self, values: Values) -> Floats:
        shortest = min(math.log(_SHORT_REACH * self.scales.close_spacing / self.scales.diameter), 0.0)
        found = []
        for (_, name, _), value in values.items():
            if name in ("north_south", "diagonal"):
                found.append(value / ELONGATION_SPREAD)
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

    def bounds_of(self, term: Term) -> dict[str, tuple[float, float]]:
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
        either_way = -MOST_LOG_ELONGATION, MOST_LOG_ELONGATION
        if term.geometry_is_open and self.anisotropic and term.metric == 2:
            bounds["north_south"] = bounds["diagonal"] = either_way
        elif term.geometry_is_open and self.anisotropic:
            # Under a Minkowski metric the axes matter even when they are equally long.
            bounds["elongation"] = either_way
            bounds["direction"] = (-20.0, 20.0)
        elif "azimuth" in given and "ratio" not in given:
            bounds["elongation"] = (0.0, MOST_LOG_ELONGATION) if term.metric == 2 else either_way
        elif "azimuth" not in given and given.get("ratio", 1) < 1:
            bounds["direction"] = -20.0, 20.0
        return bounds

    def structure(self, term: Term, values: dict[str, float], unit: float) -> Structure:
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
