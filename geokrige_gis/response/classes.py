"""From kriged indicators to probabilities.

Kriging is linear, so it gives numbers a little outside 0 to 1, and is too timid near those ends. Each is bent smoothly
up to zero, raised to a power, and divided by their sum. The samples left out tell how much of both is needed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Floats

_USUAL = np.log([0.08, 1.2])
_SPREADS = np.array([1.0, 0.3])
"""A prior on the logarithms of the softness and the power, which keeps a small survey near plain clipping."""


@dataclass(frozen=True)
class Calibration:
    shares: tuple[float, ...]
    """Of each class among the samples. A rare class's indicator varies less, so it is bent more sharply."""
    softness: float
    power: float

    def __call__(self, kriged: Floats) -> Floats:
        """Both have a row for each class."""
        shares = np.array(self.shares)[:, None]
        width = self.softness * 2 * np.sqrt(shares * (1 - shares))
        weights = (kriged + np.hypot(kriged, width)) ** self.power
        return np.asarray(weights / weights.sum(axis=0))

    @classmethod
    def fitted(cls, left_out: Floats, indicators: Floats, shares: Floats) -> Self:
        """By the logarithmic score."""
        known = tuple(shares.clip(1e-4, 1 - 1e-4).tolist())

        def loss(logarithms: Floats) -> float:
            probabilities = cls(known, *np.exp(logarithms))(left_out)
            penalty = np.sum(((logarithms - _USUAL) / _SPREADS) ** 2) / 2
            return float(penalty - np.log((probabilities * indicators).sum(axis=0)).sum())

        bounds = np.column_stack([_USUAL - 4 * _SPREADS, _USUAL + 4 * _SPREADS])
        best = scipy.optimize.minimize(loss, _USUAL, method="L-BFGS-B", bounds=bounds).x
        return cls(known, *np.exp(best).round(4).tolist())


def brier_score(probabilities: Floats, indicators: Floats) -> float:
    """The mean over the samples of the squared errors, summed over the classes: from 0 to 2."""
    return float(np.sum((probabilities - indicators) ** 2, axis=0).mean())
