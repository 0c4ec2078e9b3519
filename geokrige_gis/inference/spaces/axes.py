"""The coordinates of the terms of a survey in time or depth: logarithms, each zero at a sensible start.

So many terms need starts and priors that assume less than those on the ground alone, and they share one anisotropy.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geokrige_gis.covariance.formula import Term
from geokrige_gis.covariance.model import Structure
from geokrige_gis.covariance.spans import Spacing
from geokrige_gis.covariance.terms.axes import SEASON
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.inference.spaces.coordinates import (
    ELONGATION_SPREAD,
    MOST_LOG_ELONGATION,
    Bounds,
    Coordinate,
    SurveyScales,
    Values,
    axis_coordinate,
)
from geokrige_gis.runtime.arrays import Floats

_STRETCH = Coordinate(None, "north_south"), Coordinate(None, "diagonal")
_USUAL_REACH = 0.25
"""Of the survey's width."""
_USUAL_STEPS = 4.0
_LONGEST = 30.0
"""In widths or durations of the survey."""
_SCALE_SPREAD, _SHAPE_SPREAD = 2.0, 0.8
"""Of weak priors on the logarithms, which settle what the data leave open, such as the range of a vanishing term."""
_FEW_STEPS = 4


class _Open(NamedTuple):
    start: float
    least: float
    most: float
    spread: float = math.inf


@dataclass(frozen=True, eq=False)
class AxisCoordinates:
    terms: tuple[Term, ...]
    anisotropic: bool
    scales: SurveyScales
    spacings: Mapping[str, Spacing]

    @cached_property
    def open(self) -> dict[tuple[int, str], _Open]:
        """By term and name. Scales are searched as reaches, which hardly depend on the shape."""
        terms = enumerate(self.terms)
        return {
            (at, name): limits
            for at, term in terms
            for name, limits in self._of(term).items()
            if name not in term.given
        }

    def _of(self, term: Term) -> dict[str, _Open]:
        share = self.scales.variance / (len(self.terms) + 1)
        found = {"variance": _Open(share, share * (1.0 if self._is_a_rare_change(term) else 1e-6), 1e4 * share)}
        if not term.family.fixed_scale:
            width = self.scales.diameter
            found["scale"] = _Open(_USUAL_REACH * width, self.scales.finest_reach, _LONGEST * width, _SCALE_SPREAD)
        if shape := term.family.shape:
            found[shape.name] = _Open(shape.start, *shape.searched, _SHAPE_SPREAD)
        for part in (part for part in term.along if part.kind != SEASON):
            step, extent = self.spacings[part.axis].step, self.spacings[part.axis].extent
            longest = (_USUAL_STEPS * step) if self._is_a_rare_change(term) else _LONGEST * extent
            found[part.scale_name] = _Open(_USUAL_STEPS * step, step / 5, longest, _SCALE_SPREAD)
            found |= {name: _Open(own.start, *own.searched, _SHAPE_SPREAD) for name, own in part.shapes.items()}
        return found | ({"deep_ratio": _Open(1.0, 1e-4, 1e4, _SCALE_SPREAD)} if term.fades else {})

    def _is_a_rare_change(self, term: Term) -> bool:
        """Between a few samplings of cores. They cannot show that all places keep their level, so it is kept open."""
        time = self.spacings.get("time")
        is_shared = not term.family_name and [part.axis for part in term.along] == ["time"]
        return is_shared and time is not None and len(self.spacings) > 1 and time.extent < _FEW_STEPS * time.step

    @property
    def bounds(self) -> Bounds:
        bounds = {
            axis_coordinate(*key): (math.log(least / start), math.log(max(most, least) / start))
            for key, (start, least, most, _) in self.open.items()
        }
        if self.anisotropic and any(term.geometry_is_open for term in self.terms):
            bounds |= dict.fromkeys(_STRETCH, (-MOST_LOG_ELONGATION, MOST_LOG_ELONGATION))
        return bounds

    def departures(self, values: Values) -> Floats:
        found = [values[axis_coordinate(*key)] / limits.spread for key, limits in self.open.items()]
        return np.array(found + [values[key] / ELONGATION_SPREAD for key in _STRETCH if key in values])

    def structures(self, values: Values, multiplier: float) -> tuple[Structure, ...]:
        found: list[dict[str, float]] = [{} for _ in self.terms]
        for (index, name), limits in self.open.items():
            found[index][name] = limits.start * math.exp(values[axis_coordinate(index, name)])
        north_south, diagonal = (values.get(key, 0.0) for key in _STRETCH)
        stretch = {
            "azimuth": math.degrees(math.atan2(diagonal, north_south) / 2),
            "ratio": math.exp(-math.hypot(north_south, diagonal)),
        }
        structures = []
        for term, own in zip(self.terms, found, strict=True):
            whole = (stretch if term.geometry_is_open else {}) | own | term.given
            if "variance" in own:
                whole["variance"] *= multiplier
            if "scale" in own:
                shape = whole[term.family.shape.name] if term.family.shape else 1.0
                whole["scale"] /= term.family.reach(shape) * math.sqrt(whole.get("ratio", 1.0))
            for part in (part for part in term.along if part.scale_name in own and part.kind in FAMILIES):
                whole[part.scale_name] /= FAMILIES[part.kind].reach(part.with_parameters(whole).shape)
            structures.append(Structure.from_parameters(term.family_name, whole, term.along))
        return tuple(structures)
