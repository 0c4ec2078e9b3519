"""Choosing and fitting the model: its parameters, its anisotropy, a second structure and the Box-Cox power."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from geokrige_gis.inference.objective import Optimum
from geokrige_gis.inference.search import Search
from geokrige_gis.models.formula import Formula, Term, parse_formula, rounded
from geokrige_gis.models.transform import POWER_RANGE
from geokrige_gis.runtime.arrays import Floats

ANISOTROPY_CHOICES = ("auto", "on", "off")
SIGNIFICANCE = 0.05
LEAST_FOR_ANISOTROPY = 25
LEAST_FOR_TWO_STRUCTURES = 300
_TWO_STRUCTURES = Formula(None, (Term("matern", {}), Term("exponential", {})))

PowerFamily = Callable[[float], tuple[Floats, float]]
"""For a Box-Cox λ: the transformed values, and the log Jacobian for each degree of freedom."""


@dataclass(frozen=True)
class AnisotropyTest:
    """Twice the gain in log-likelihood, against χ² with two degrees of freedom for each structure."""

    statistic: float
    p_value: float

    @classmethod
    def between(cls, isotropic: Optimum, anisotropic: Optimum) -> "AnisotropyTest":
        statistic = max(2 * (anisotropic.log_likelihood - isotropic.log_likelihood), 0.0)
        freedom = anisotropic.space.estimated - isotropic.space.estimated
        return cls(statistic, float(special.chdtrc(freedom, statistic)))


@dataclass(frozen=True)
class StructureChoice:
    """A second structure is kept when it gains more log-likelihood than the Bayesian information criterion asks."""

    gain: float
    needed: float

    @property
    def kept(self) -> bool:
        return self.gain > self.needed


@dataclass(frozen=True, eq=False)
class Selection:
    optimum: Optimum
    power: float | None = None
    anisotropy_test: AnisotropyTest | None = None
    second_structure: StructureChoice | None = None


def spans_a_plane(points: Floats) -> bool:
    """False for samples along one line, which say nothing of other directions."""
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return len(spread) == 2 and bool(spread[1] > 1e-3 * spread[0])


def select(
    search: Search, formula: Formula, anisotropy: str, *, may_grow: bool, powers: PowerFamily | None = None
) -> Selection:
    """Fit `formula`. With `may_grow`, a second structure is tried; with `powers`, λ is estimated."""
    data = search.data
    testable = len(data) >= LEAST_FOR_ANISOTROPY and spans_a_plane(data.points)
    stretchable = any(term.geometry_is_open for term in formula.terms)
    try_stretching = stretchable and (anisotropy == "on" or (anisotropy == "auto" and testable))

    chosen = isotropic = search.from_scratch(formula)
    power = test = choice = None
    if powers:
        power, search, chosen = _best_power(search, chosen, powers)
        isotropic = chosen
    if try_stretching:
        chosen, test = _choose_geometry(isotropic, search.stretching(isotropic), anisotropy)
    if may_grow and len(data) >= LEAST_FOR_TWO_STRUCTURES:
        grown = search.growing(chosen, _TWO_STRUCTURES)
        extra = grown.space.estimated - chosen.space.estimated
        choice = StructureChoice(grown.log_likelihood - chosen.log_likelihood, extra * math.log(search.judged_rows) / 2)
        if choice.kept:
            chosen = grown
            if try_stretching and grown.space.anisotropic:
                chosen, test = _choose_geometry(search.growing(isotropic, _TWO_STRUCTURES), grown, anisotropy)
            elif try_stretching:
                chosen, test = _choose_geometry(grown, search.stretching(grown), anisotropy)
    if powers and chosen is not isotropic:
        power, search, chosen = _best_power(search, chosen, powers)
    return Selection(search.finishing(chosen), power, test, choice)


def gain_over_noise(search: Search, optimum: Optimum) -> float:
    """How much log-likelihood the spatial structure adds to a pure nugget."""
    noise = search.from_scratch(parse_formula("nugget"))
    return search.judge(optimum).log_likelihood - noise.log_likelihood


def _choose_geometry(isotropic: Optimum, stretched: Optimum, anisotropy: str) -> tuple[Optimum, AnisotropyTest]:
    test = AnisotropyTest.between(isotropic, stretched)
    return (stretched if anisotropy == "on" or test.p_value < SIGNIFICANCE else isotropic), test


def _best_power(search: Search, near: Optimum, powers: PowerFamily) -> tuple[float, Search, Optimum]:
    """Maximise the profile likelihood of λ, climbing each time from the best optimum so far."""
    best, best_value = near, -math.inf

    def loss(power: float) -> float:
        nonlocal best, best_value
        found, value = profile_at_power(search, best, powers, power)
        if value > best_value:
            best, best_value = found, value
        return -value if math.isfinite(value) else 1e300

    power = float(optimize.minimize_scalar(loss, bounds=POWER_RANGE, method="bounded", options={"xatol": 3e-4}).x)
    power = next((end for end in POWER_RANGE if abs(power - end) < 1e-3), rounded(power))
    search = search.with_values(powers(power)[0])
    return power, search, search.judge(best)


def profile_at_power(search: Search, near: Optimum, powers: PowerFamily, power: float) -> tuple[Optimum, float]:
    """The optimum at one λ, and its log-likelihood on the data's scale.

    Under REML the Jacobian is counted for n − p contrasts, not n samples, or the estimate would depend on the units.
    """
    values, log_jacobian = powers(power)
    found = search.with_values(values).judge(near)
    freedom = search.judged_rows - (search.data.design.shape[1] if search.restricted else 0)
    return found, found.log_likelihood + freedom * log_jacobian
