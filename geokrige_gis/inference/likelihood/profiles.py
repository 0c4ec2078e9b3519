"""Profile likelihoods: the best that the other parameters can do at each value of one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from geokrige_gis.covariance.formula import Term
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.likelihood.uncertainty import Z_95
from geokrige_gis.runtime.arrays import Floats

DROP_95 = Z_95**2 / 2
_STEPS = 11
_REFINEMENTS = 2

Refit = Callable[[Optimum, float], tuple[Optimum, float]]
"""From a nearby optimum and a value of the parameter, to the optimum there and its log-likelihood."""


@dataclass(frozen=True, eq=False)
class Curve:
    values: Floats
    log_likelihoods: Floats
    best: float
    lower: float
    upper: float
    """The 95% interval; it stops at the ends of the values."""


def at_smoothness(search: Search, index: int) -> Refit:
    def refit(near: Optimum, smoothness: float) -> tuple[Optimum, float]:
        terms = list(near.space.formula.terms)
        terms[index] = Term(terms[index].family_name, {**terms[index].given, "smoothness": smoothness})
        space = near.space.with_terms(tuple(terms))
        found = search.judge(replace(near, space=space, position=space.position(near.values)))
        return found, found.log_likelihood

    return refit


def trace(refit: Refit, optimum: Optimum, start: float, limits: tuple[float, float], *, logarithmic: bool) -> Curve:
    """Cover the limits coarsely, then the neighbourhood of the 95% interval finely.

    Each fit starts from the nearest.
    """
    forward, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    known = {float(forward(start)): refit(optimum, start)}
    low, high = forward(limits).tolist()
    for _ in range(1 + _REFINEMENTS):
        wanted = np.linspace(low, high, _STEPS).tolist()
        for place in sorted(wanted, key=lambda place: abs(place - forward(start))):
            nearest = min(known, key=lambda other: abs(other - place))
            if abs(nearest - place) > 0.3 * (high - low) / _STEPS:
                known[place] = refit(known[nearest][0], float(back(place)))
        places = np.array(sorted(place for place in known if math.isfinite(known[place][1])))
        heights = np.array([known[place][1] for place in places])
        inside = np.flatnonzero(heights > heights.max() - DROP_95)
        low = places[max(inside[0] - 1, 0)]
        high = places[min(inside[-1] + 1, len(places) - 1)]
    fine = np.linspace(low, high, 2001)
    smooth = scipy.interpolate.CubicSpline(places, heights)(fine)
    within = back(fine[smooth > smooth.max() - DROP_95])
    return Curve(back(places), heights, float(back(fine[smooth.argmax()])), float(within[0]), float(within[-1]))
