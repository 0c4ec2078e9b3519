"""The prediction options, checked; and the bands or columns that they ask for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from geokrige_gis.kriging.engine import NUGGET_MODES, Distribution
from geokrige_gis.kriging.neighbourhoods import Neighbourhood
from geokrige_gis.options import BandOptions, given, several
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, require_choice

MOST_EXTRA_BANDS = 100


@dataclass(frozen=True)
class Request:
    neighbourhood: Neighbourhood
    nugget_mode: str
    thresholds: tuple[float, ...]
    probabilities: tuple[float, ...]

    @classmethod
    def of(cls, all_options: Mapping[str, Any]) -> Self:
        options: Mapping[str, Any] = given(all_options, BandOptions)
        nugget_mode = options.get("nugget_mode", "include")
        require_choice("--nugget-mode", nugget_mode, NUGGET_MODES)
        thresholds, probabilities = (_numbers(options.get(name), name) for name in ("exceed", "quantile"))
        for probability in probabilities:
            if not 0 < probability < 1:
                raise InputError(f"--quantile must be between 0 and 1, not {probability:g}. For 90%, give 0.9.")
        if len(thresholds) + len(probabilities) > MOST_EXTRA_BANDS:
            raise InputError(f"Give at most {MOST_EXTRA_BANDS} values of --exceed and --quantile together.")
        neighbourhood = Neighbourhood.checked(options.get("neighbors", "auto"), options.get("max_distance"))
        return cls(neighbourhood, nugget_mode, thresholds, probabilities)

    @property
    def names(self) -> list[str]:
        above = [f"prob_above_{number_name(threshold)}" for threshold in self.thresholds]
        return ["prediction", "std_error", *above, *(f"quantile_{number_name(each)}" for each in self.probabilities)]

    def bands(self, distribution: Distribution) -> Floats:
        """One row for each name."""
        mean, variance = distribution.moments()
        above, quantiles = (
            map(distribution.probability_above, self.thresholds),
            map(distribution.quantile, self.probabilities),
        )
        return np.array([mean, np.sqrt(variance), *above, *quantiles])


def number_name(value: float) -> str:
    """150, 0.9 or -2.5: the shortest text that is the number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _numbers(option: Any, name: str) -> tuple[float, ...]:
    for value in (values := several(option)):
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"--{name} takes numbers, not {value!r}.")
    return tuple(dict.fromkeys(map(float, values)))
