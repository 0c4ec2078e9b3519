"""The names of the search's coordinates, and what they are relative to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geokrige_gis.covariance.observations import Observations

MOST_LOG_ELONGATION = 3.0
"""A ratio of 0.05, which is already stripes."""
ELONGATION_SPREAD = 0.6
"""Of its weak prior: a ratio of 0.3 is two standard deviations from isotropy."""
Bounds = dict["Coordinate", tuple[float, float]]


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


def covariate_coordinate(name: str) -> Coordinate:
    return Coordinate(None, f"covariates_{name}")


def pass_coordinate(name: str) -> Coordinate:
    return Coordinate(None, f"pass_{name}")


def axis_coordinate(index: int, name: str) -> Coordinate:
    """Of a term in time or depth, named as it is reported."""
    return Coordinate(None, f"{name}_{index + 1}")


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
