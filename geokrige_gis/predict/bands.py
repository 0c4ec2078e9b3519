"""The prediction options, checked; and the bands or columns that they ask for."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from geokrige_gis.covariance.local import LOCAL_NAMES
from geokrige_gis.io.rasters.stacks import Dimension, Span, Stack
from geokrige_gis.io.sources import unused_name
from geokrige_gis.kriging.distributions import Distribution
from geokrige_gis.kriging.neighbourhoods.choice import Neighbourhood
from geokrige_gis.options import BandOptions, given, setting, several
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.wanted_spans import own_spans, wanted_spans
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.specification.combinations import require_combinable
from geokrige_gis.survey.axis.columns import Axis

MOST_EXTRA_BANDS = 100
MOST_BANDS = 1500
"""In time or depth. A window of so many takes 1.6 GB."""
MOST_ROWS = 5_000_000


@dataclass(frozen=True)
class BandRequest:
    neighbourhood: Neighbourhood
    nugget_mode: str
    thresholds: tuple[float, ...]
    probabilities: tuple[float, ...]
    others: tuple[str, ...] = ()
    """What the names of the other variables' results begin with."""
    limits: tuple[float, ...] = ()
    """Where readings are heaped on a bound, the probability of being above it comes last."""
    surfaces: bool = False
    coefficients: tuple[str, ...] = ()
    """The names of the varying coefficients' results."""
    coefficient_thresholds: tuple[float, ...] = ()
    correlations: tuple[str, ...] = ()
    """The names of the maps of each secondary variable's local correlation."""
    axis: Axis | None = None
    spans: tuple[Span, ...] = ()
    """The times or depths, each of which has all the `variables`."""
    change_from: Span | None = None
    novelty: bool = False
    classes: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any], problem: Problem | None = None) -> Self:
        nugget_mode = setting(options, "nugget_mode")
        thresholds, probabilities = (_numbers(options.get(name), name) for name in ("exceed", "quantile"))
        for probability in probabilities:
            if not 0 < probability < 1:
                raise InputError(f"--quantile must be between 0 and 1, not {probability:g}. For 90%, give 0.9.")
        if len(thresholds) + len(probabilities) > MOST_EXTRA_BANDS:
            raise InputError(f"Give at most {MOST_EXTRA_BANDS} values of --exceed and --quantile together.")
        neighbourhood = Neighbourhood.checked(setting(options, "neighbors"), options.get("max_distance"))
        others = _prefixes(problem) if problem and options.get("all_variables") else ()
        limit = problem.limit if problem and not others else None
        limits = () if limit is None or limit in thresholds else (limit,)
        coefficients = _coefficient_names(problem) if problem else ()
        break_even = _numbers(options.get("coefficient_exceed"), "coefficient-exceed")
        if problem and break_even and not coefficients:
            raise InputError("--coefficient-exceed goes with --varying-coefficient. Add that, or leave it out.")
        extras = (
            bool(options.get("surfaces")),
            coefficients,
            break_even,
            _correlation_names(problem, options) if problem else (),
        )
        request = cls(neighbourhood, nugget_mode, thresholds, probabilities, others, limits, *extras)
        if problem is None:
            return request
        spans, change_from = wanted_spans(given(options, BandOptions), problem.samples)
        require_combinable(problem.specification, [variable.samples for variable in problem.variables], options)
        if options.get("novelty") and not problem.covariates:
            raise InputError("--novelty goes with --covariate or --factor. Add one, or leave it out.")
        request = replace(request, novelty=bool(options.get("novelty")), classes=problem.samples.classes)
        return replace(request, axis=problem.samples.axis, spans=spans, change_from=change_from)

    def for_places(self, problem: Problem, places: Points | Polygons | None, *, on_grid: bool = False) -> Self:
        """With the survey's own times or depths, if neither the options nor the places' columns give any."""
        on_grid |= places is None
        if self.axis is None or not (self.spans or on_grid or (places and not self.axis.is_in(places.layer))):
            return self
        request = replace(self, spans=self.spans or own_spans(problem.samples))
        require_few_results(len(request.names), len(request.spans), None if on_grid else places, self.axis)
        return request

    @property
    def of_a_coefficient(self) -> Self:
        return type(self)(
            self.neighbourhood, "filter", self.coefficient_thresholds, (), axis=self.axis, spans=self.spans
        )

    @property
    def stack(self) -> Stack | None:
        if not (self.axis and self.spans):
            return None
        parts = zip(self.axis.parts, zip(*(span.parts for span in self.spans), strict=True), strict=True)
        axes = tuple(Dimension(axis.name, tuple(dict.fromkeys(own)), axis.is_dated, axis.unit) for axis, own in parts)
        return Stack(axes, tuple(self.variables))

    @property
    def names(self) -> list[str]:
        return self.stack.names if self.stack else self.variables

    @property
    def variables(self) -> list[str]:
        if self.classes:
            return ["predicted_class", *(f"prob_{name}" for name in self.classes), *["novelty"] * self.novelty]
        above = [f"prob_above_{number_name(threshold)}" for threshold in self.thresholds]
        own = [
            "prediction",
            "std_error",
            *above,
            *(f"quantile_{number_name(probability)}" for probability in self.probabilities),
        ]
        own += [f"prob_above_{number_name(limit)}" for limit in self.limits]
        own += LOCAL_NAMES * self.surfaces + self.correlations
        own += ["change", "change_std_error"] * bool(self.change_from)
        for name in self.coefficients:
            own += [name, *(f"{name}_{variable}" for variable in self.of_a_coefficient.variables[1:])]
        return own + [f"{prefix}_{name}" for prefix in self.others for name in own[:2]] + ["novelty"] * self.novelty

    def bands(self, distribution: Distribution) -> Floats:
        """One row for each of the primary variable's names, the surfaces aside."""
        mean, variance = distribution.moments()
        above = map(distribution.probability_above, self.thresholds)
        quantiles = map(distribution.quantile, self.probabilities)
        return np.array(
            [mean, np.sqrt(variance), *above, *quantiles, *map(distribution.probability_above, self.limits)]
        )


def require_few_results(bands: int, spans: int, places: Points | Polygons | None, axis: Axis | None) -> None:
    count, most = (spans * len(places.layer), MOST_ROWS) if places else (bands, MOST_BANDS)
    if count > most:
        raise InputError(
            f"That is {count:,} {'rows' if places else 'bands'}; the limit is {most:,}. Ask for fewer "
            f"{axis.name if axis else 'value'}s in one run."
        )


def _prefixes(problem: Problem) -> tuple[str, ...]:
    if len(problem.field_names) == 1:
        raise InputError("--all-variables goes with --secondary or --varying-coefficient. Add one, or leave it out.")
    prefixes: list[str] = []
    for secondary in problem.secondaries:
        # Polygons already have a total_std_error.
        prefixes.append(unused_name(re.sub(r"\W+", "_", secondary.samples.value), ["total", *prefixes]))
    return tuple(prefixes)


def _correlation_names(problem: Problem, options: Mapping[str, Any]) -> tuple[str, ...]:
    varies = any(part.name == "correlation" for part in problem.formula.varying)
    if not (problem.secondaries and (varies or options.get("surfaces"))):
        return ()
    prefixes = _prefixes(problem)
    return tuple(f"local_correlation_{prefix}" for prefix in prefixes) if prefixes[1:] else ("local_correlation",)


def _coefficient_names(problem: Problem) -> tuple[str, ...]:
    names: list[str] = []
    for coefficient in problem.varying_coefficients:
        names.append(unused_name(re.sub(r"\W+", "_", coefficient.name).strip("_") + "_coefficient", names))
    return tuple(names)


def number_name(value: float) -> str:
    """150, 0.9 or -2.5: the shortest text that is the number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _numbers(option: Any, name: str) -> tuple[float, ...]:
    for value in (values := several(option)):
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"--{name} takes numbers, not {value!r}.")
    return tuple(dict.fromkeys(map(float, values)))
