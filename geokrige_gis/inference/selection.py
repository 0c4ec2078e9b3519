"""Choosing and fitting the model: its parameters, its anisotropy, a second structure and the Box-Cox power."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.formula import Formula, Term, rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Effort, Search
from geokrige_gis.inference.spaces.space import ParameterSpace
from geokrige_gis.response.transform import POWER_RANGE
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats

SIGNIFICANCE = 0.05
_SIGNIFICANCE_IF_SHRUNK = 0.1
"""Missing real anisotropy costs far more than a false one does once it is shrunk."""
_BEYOND_DOUBT = 1e-10
"""A second structure cannot explain away anisotropy so clear, so the test of one structure stands."""
_NEGLIGIBLE_PASS_SHARE = 0.02
LEAST_FOR_ANISOTROPY = 25
MOST_FOR_BOOTSTRAP = 5000
TWO_STRUCTURES = (Term("matern", {}), Term("exponential", {}))

PowerFamily = Callable[[float], tuple[Floats, float]]
"""For a Box-Cox λ: the transformed values, and the log Jacobian for each degree of freedom."""


@dataclass(frozen=True)
class AnisotropyTest:
    """Twice the gain in log-likelihood, against χ² with two degrees of freedom for each structure."""

    statistic: float
    p_value: float
    bootstrap_p_value: float | None = None
    """From refitting surveys simulated under the isotropic fit. Where there is one, it decides."""
    level: float = SIGNIFICANCE

    @classmethod
    def between(cls, isotropic: Optimum, anisotropic: Optimum) -> "AnisotropyTest":
        # A penalty shrinks the estimates; the test's level already guards against chance.
        null, other = (
            optimum.log_likelihood + optimum.space.penalty(optimum.position) for optimum in (isotropic, anisotropic)
        )
        statistic = max(2 * (other - null), 0.0)
        freedom = anisotropic.space.estimated - isotropic.space.estimated
        level = _SIGNIFICANCE_IF_SHRUNK if anisotropic.space.shrunk else SIGNIFICANCE
        return cls(statistic, float(special.chdtrc(freedom, statistic)), None, level)

    @property
    def significant(self) -> bool:
        return (self.p_value if self.bootstrap_p_value is None else self.bootstrap_p_value) <= self.level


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


@dataclass(frozen=True)
class Choices:
    """What is left to the data beyond the formula's own parameters."""

    anisotropy: str
    may_grow: bool = False
    powers: PowerFamily | None = None
    bootstrap: int = 0
    seed: int = 0
    periods: tuple[float, ...] = ()
    """Of the cycles in time that are worth trying."""


def spans_a_plane(points: Floats) -> bool:
    """False for samples along one line, which say nothing of other directions."""
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return len(spread) == 2 and bool(spread[1] > 1e-3 * spread[0])


def tests_anisotropy(points: Floats, formula: Formula, anisotropy: str) -> bool:
    testable = anisotropy == "auto" and len(points) >= LEAST_FOR_ANISOTROPY and spans_a_plane(points)
    return (testable or anisotropy == "on") and any(term.geometry_is_open for term in formula.terms)


def hides_anisotropy(model: Model, data: Observations) -> bool:
    """Across passes the field is hard to tell from their errors; only isotropy carries over what they show."""
    return model.pass_variance > _NEGLIGIBLE_PASS_SHARE * data.residual_variance


def select(search: Search, space: ParameterSpace, choices: Choices) -> Selection:
    def preferred(isotropic: Optimum, stretched: Optimum | None, test: AnisotropyTest | None = None) -> Optimum:
        if stretched is None:
            return isotropic
        significant = (test or AnisotropyTest.between(isotropic, stretched)).significant
        return stretched if significant or choices.anisotropy == "on" else isotropic

    first = search.from_scratch(space)
    power = test = choice = None
    if choices.powers:
        power, search, first = best_power(search, first, choices.powers)
    isotropic = first
    testing = tests_anisotropy(search.data.points, space.formula, choices.anisotropy)
    testing &= choices.anisotropy == "on" or not hides_anisotropy(first.model, search.data)
    stretched = search.stretching(first) if testing else None
    if choices.may_grow and len(search.data) >= Effort.of(search.data).least_for_two_structures:
        single = preferred(isotropic, stretched)
        grown = search.growing(single, TWO_STRUCTURES)
        extra = grown.space.estimated - single.space.estimated
        choice = StructureChoice(grown.log_likelihood - single.log_likelihood, extra * math.log(search.judged_rows) / 2)
        if choice.kept and grown.space.anisotropic:
            test = AnisotropyTest.between(isotropic, single)
            if test.p_value > _BEYOND_DOUBT or choices.bootstrap:
                isotropic, test = search.growing(isotropic, TWO_STRUCTURES), None
            stretched = grown
        elif choice.kept:
            isotropic = grown
            stretched = search.stretching(grown) if stretched else None
    if stretched and not test:
        test = AnisotropyTest.between(isotropic, stretched)
        if choices.bootstrap:
            test = replace(test, bootstrap_p_value=_bootstrap(search, isotropic, test.statistic, choices))
    chosen = preferred(isotropic, stretched, test)
    if choices.powers and chosen is not first:
        power, search, chosen = best_power(search, chosen, choices.powers)
    return Selection(search.judge(chosen), power, test, choice)


def _bootstrap(search: Search, isotropic: Optimum, statistic: float, choices: Choices) -> float:
    data = search.data
    model = isotropic.space.steadied(isotropic.model)
    factor = lapack.cholesky(Covariance(model, data.diameter).of_measurements(data))
    deviations = model.effect_precision**-0.5
    indicators = data.design[:, data.design.shape[1] - len(deviations) :]

    def simulated_statistic(seed: np.random.SeedSequence) -> float:
        normal = np.random.default_rng(seed).standard_normal
        again = search.with_values(factor @ normal(len(data)) + indicators @ (deviations * normal(len(deviations))))
        null = again.from_scratch(isotropic.space)
        return AnisotropyTest.between(null, again.stretching(null)).statistic

    with search.workers.counting_only("Bootstrapping the anisotropy test"):
        seeds = np.random.SeedSequence(choices.seed).spawn(choices.bootstrap)
        statistics = np.array(search.workers.map(simulated_statistic, seeds, units=1))
    return float(1 + (statistics >= statistic).sum()) / (1 + len(statistics))


def best_power(search: Search, near: Optimum, powers: PowerFamily) -> tuple[float, Search, Optimum]:
    """Maximise the profile likelihood of λ, starting each time from the best optimum so far."""
    best = near
    best_value = -math.inf

    def loss(power: float) -> float:
        nonlocal best, best_value
        found, value = profile_at_power(search, powers, best, power)
        if value > best_value:
            best = found
            best_value = value
        return -value if math.isfinite(value) else 1e300

    power = float(scipy.optimize.minimize_scalar(loss, bounds=POWER_RANGE, method="bounded", options={"xatol": 3e-4}).x)
    power = next((end for end in POWER_RANGE if abs(power - end) < 1e-3), rounded(power))
    search = search.with_values(powers(power)[0])
    return power, search, search.judge(best)


def profile_at_power(search: Search, powers: PowerFamily, near: Optimum, power: float) -> tuple[Optimum, float]:
    """The optimum at one λ, and its log-likelihood on the data's scale.

    Under REML the Jacobian is counted for n − p contrasts, not n samples, or the estimate would depend on the units.
    """
    values, log_jacobian = powers(power)
    found = search.with_values(values).judge(near)
    fixed = search.data.design.shape[1] - len(near.model.effect_precision)
    return found, found.log_likelihood + (search.judged_rows - fixed * search.judging.restricted) * log_jacobian
