"""A formula's open parameters as a point to search for: its terms' coordinates, then those of its noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from geokrige_gis.covariance.covariance import LEAST_NUGGET_SHARE, Covariance, with_scale
from geokrige_gis.covariance.formula import Formula, Term, as_printed
from geokrige_gis.covariance.kernels.loops import GEOMETRY_DERIVATIVES
from geokrige_gis.covariance.model import Effect, Model, PassErrors, stretch_matrix
from geokrige_gis.covariance.spans import Spacing
from geokrige_gis.covariance.terms.axes import SEASON
from geokrige_gis.covariance.terms.covariates import CovariateTerm
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.covariance.terms.matrices import distinct_entries
from geokrige_gis.covariance.terms.nonstationary import Varying
from geokrige_gis.inference.spaces.axes import AxisCoordinates
from geokrige_gis.inference.spaces.coordinates import (
    NUGGET,
    Coordinate,
    SurveyScales,
    Values,
    covariate_coordinate,
    effect_coordinate,
    pass_coordinate,
)
from geokrige_gis.inference.spaces.plane import PlaneCoordinates
from geokrige_gis.runtime.arrays import Floats

_COVARIATE_SHARE, _COVARIATE_SPREAD = 0.15, 2.0
"""Each part of the covariates' effect starts at that share of the variance, under a weak prior on its logarithm."""
_PASS_SHARE = 0.3
_PASS_REACH = 10.0
"""The search starts from errors of that share of the variance, which drift over so many close spacings."""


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
    spacings: Mapping[str, Spacing] = field(default_factory=dict, kw_only=True)
    """Of the survey on each of its axes."""

    @cached_property
    def of_terms(self) -> PlaneCoordinates | AxisCoordinates:
        arguments = self.terms, self.anisotropic, self.scales
        return AxisCoordinates(*arguments, self.spacings) if self.spacings else PlaneCoordinates(*arguments)

    def departures(self, position: Floats) -> Floats:
        """From the plain model, in prior standard deviations. The penalty is half the sum of their squares."""
        values = self.values(position)
        of_covariates = np.array([values[key] for key in self._of_covariates])
        # Profiled variances are relative to the first structure's, which may vanish.
        total = 1 + self.profiled * (
            math.exp(values.get(NUGGET, -math.inf)) + _COVARIATE_SHARE * np.exp(of_covariates).sum()
        )
        return np.append(self.of_terms.departures(values), (of_covariates - math.log(total)) / _COVARIATE_SPREAD)

    @cached_property
    def _of_covariates(self) -> list[Coordinate]:
        variances = self.formula.covariates.variances if self.formula.covariates else {}
        return [covariate_coordinate(name) for name, given in variances.items() if given is None]

    def penalty(self, position: Floats) -> float:
        return float(np.sum(self.departures(position) ** 2)) / 2 if self.shrunk else 0.0

    def with_terms(self, terms: tuple[Term, ...]) -> Self:
        return replace(self, formula=replace(self.formula, terms=terms))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return self.formula.terms

    @cached_property
    def profiled(self) -> bool:
        return not (self.formula.gives_a_variance or self.scales.has_known_errors or self.spacings)

    @cached_property
    def _bounds(self) -> dict[Coordinate, tuple[float, float]]:
        bounds = self.of_terms.bounds | self._noise_bounds()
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
        bounds |= dict.fromkeys(self._of_covariates, (math.log(1e-5), math.log(1e6)))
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

    def position(self, values: Values) -> Floats:
        """The point with these coordinates, zero in the others, moved inside the bounds."""
        return np.clip([values.get(coordinate, 0.0) for coordinate in self.coordinates], *self.bounds)

    def start(self, values: Values, nugget_share: float) -> Floats:
        """As `position`, with a sensible value for any coordinate that one variable does not have."""
        return self.position(values)

    def values(self, position: Floats) -> Values:
        return dict(zip(self.coordinates, position.tolist(), strict=True))

    def model(self, position: Floats, multiplier: float = 1.0) -> Model:
        formula = self.formula
        values = self.values(position)
        unit = self.scales.variance * multiplier
        structures = self.of_terms.structures(values, multiplier)
        nugget = unit * math.exp(values.get(NUGGET, 0.0)) if formula.nugget is None else formula.nugget
        effects = []
        for index, variable in enumerate(formula.effect_variables):
            free = (
                multiplier * float(self.variable_sizes[variable]) * math.exp(values.get(effect_coordinate(index), 0.0))
            )
            effects.append(Effect(formula.effects[index] or free, formula.effect_levels[index], variable))
        passes, covariates = self._pass_errors(values, multiplier), self._covariates(values, multiplier)
        return Model(nugget, structures, tuple(effects), passes=passes, varying=self.varying, covariates=covariates)

    def _covariates(self, values: Values, multiplier: float) -> CovariateTerm | None:
        if (term := self.formula.covariates) is None:
            return None
        unit = _COVARIATE_SHARE * multiplier * float(self.variable_sizes[0])
        pairs = term.variances.items()
        return term.with_variances(
            {name: given or unit * math.exp(values[covariate_coordinate(name)]) for name, given in pairs}
        )

    def _pass_errors(self, values: Values, multiplier: float) -> PassErrors | None:
        if (given := self.formula.passes) is None:
            return None

        def value(name: str, start: float) -> float:
            return given.get(name, start * math.exp(values.get(pass_coordinate(name), 0.0)))

        unit = _PASS_SHARE * multiplier * float(self.variable_sizes[0])
        smoothness = value("smoothness", 0.5)
        scale = value("scale", _PASS_REACH * self.scales.close_spacing / FAMILIES["matern"].reach(smoothness))
        return PassErrors(value("offset", unit), value("drift", unit), scale, smoothness)

    @property
    def variable_sizes(self) -> Floats:
        """The variance that each variable's own are measured against."""
        return np.array([self.scales.variance])

    def steadied(self, model: Model) -> Model:
        """A nugget fixed at zero gets what the tables' rounding needs, or smooth models could not be searched."""
        if self.formula.nugget != 0:
            return model
        return replace(model, nugget=LEAST_NUGGET_SHARE * Covariance(model, self.scales.diameter).magnitudes[0])

    def as_printed(self, model: Model) -> Model:
        return as_printed(model, self.formula)

    def directions(self, position: Floats) -> Floats:
        """How far each coordinate, then a profiled multiplier, moves along each basic direction of `Derivatives`."""
        model = self.model(position)
        centres = [with_scale(structure, self.scales.diameter) for structure in model.summands]
        frames = [np.linalg.inv(centre.stretch) if centre.has_range else np.eye(2) for centre in centres]
        if self.varying and self.varying.is_convolved:
            # The kernels measure a convolved structure's lags along east and north, not along its own axes.
            for index in set(range(len(centres))).difference(self.varying.steady):
                frames[index] = frames[index] @ stretch_matrix(centres[index].azimuth, 1.0)
        pairs = distinct_entries(model.variable_count).tolist()

        def basics(moved: Model) -> Floats:
            entries: list[float] = []
            for summand, centre, frame in zip(moved.summands, centres, frames, strict=True):
                structure = with_scale(summand, self.scales.diameter)
                stretch = structure.stretch @ frame
                form = stretch.T @ stretch
                turn = math.radians((structure.azimuth - centre.azimuth + 45) % 90 - 45)
                # One variable moves its variance beside a matrix of 1, and several their matrix beside a variance of 1.
                entries += [structure.matrix[a][b] + math.log(abs(structure.variance)) for a, b in pairs]
                geometry = [form[0, 0], form[0, 1] if structure.metric == 2 else turn, form[1, 1], structure.shape]
                entries += geometry * structure.has_range
                for part in (part for part in structure.along if part.kind != SEASON):
                    entries += [-2 * math.log(part.scale), part.shape]
                entries += map(math.log, structure.fading[:1])
            if (passes := moved.passes) and model.passes:
                entries += [passes.drift, *[0.0] * (len(pairs) - 1)]
                entries += [(model.passes.scale / passes.scale) ** 2, passes.offset, 0.0, passes.smoothness]
            nugget = (moved.nugget * moved.nugget_matrix[a][b] for a, b in pairs)
            return np.array([*entries, *nugget, *(math.log(block.sum()) for block in moved.priors)])

        step = 1e-4
        rows = [
            (basics(self.model(position + move)) - basics(self.model(position - move))) / (2 * step)
            for move in step * np.eye(len(position))
        ]
        if self.profiled:
            of_structure = [1.0] + [0.0] * GEOMETRY_DERIVATIVES
            of_passes = [model.passes.drift, 0.0, model.passes.offset, 0.0, 0.0] if model.passes else []
            rows.append(np.array([*of_structure * len(centres), *of_passes, model.nugget, *[1.0] * len(model.priors)]))
        return np.array(rows)

    def curvature(self, position: Floats, slopes: Floats) -> Floats:
        """What the coordinates add to the information, given the slopes along the basic directions."""
        return np.zeros((len(position),) * 2)
