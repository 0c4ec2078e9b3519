"""The most probable surfaces under given priors, and the priors that predict the samples best.

A prior is judged by Laplace's marginal likelihood. That is the log score of each sample given those before it, with the
surfaces learnt on the way, so a surface that only fits noise loses by it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from typing import Self

import numpy as np
import scipy

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.terms.knots import Knots
from geokrige_gis.covariance.terms.nonstationary import OF_EACH_VARIABLE, PARTS, Attributes, Part, Surface, Varying
from geokrige_gis.inference.surfaces.likelihood import SurfaceLikelihood
from geokrige_gis.runtime.arrays import Floats, floats
from geokrige_gis.runtime.workers import Workers

NEEDED_GAIN = 1.0
"""What Akaike's criterion asks of one more parameter, the spread."""
_NEEDED_PER_SAMPLE = 1e-3
"""A large survey shows departures too slight to matter."""
_LEVEL_SPREAD = 2.0
_SPREADS = np.geomspace(0.02, 1.0, 41)
_SPREAD_PENALTY = 2 * _SPREADS**2
"""A half-normal prior with the widest spread at two standard deviations. Few samples would otherwise run to it."""
_WIDEST = {"variance": 1.5, "nugget": 1.5, "range": 0.8, "direction": 0.8, "deformation": 0.5, "correlation": 1.5}
"""Two of these spreads are a factor of twenty in a variance, and of five in a range."""
_IMPOSSIBLE = 1e12
"""The cost of a singular covariance, which turns the line search back."""
_MOST_ROUNDS = 4
_MOST_STEPS = 30
_SETTLED = 0.05
"""The slope, in posterior standard deviations."""
_ROUGHLY_SETTLED = 0.3
"""For surfaces that only help to choose the numbers of the formula."""
_LEVEL = Attributes(slice(0, 0), np.empty((2, 0)))


def blank(part: Part, over: Knots | Attributes, variables: int) -> Surface:
    count = PARTS[part.name] + (variables - 1) * (part.name in OF_EACH_VARIABLE)
    return Surface(part, over, np.zeros((len(over), count)))


def most_probable(
    likelihood: SurfaceLikelihood, surfaces: Sequence[Surface], *, is_rough: bool = False
) -> tuple[Varying, float]:
    """From these surfaces' values on; and their effective number of parameters."""
    active = [surface for surface in surfaces if surface.part.spread]
    if not active:
        return Varying(tuple(surfaces), likelihood.steady), 0.0
    stack = _Stack.with_levels(active, likelihood.model.variable_count)
    information = likelihood.information(stack.varying, is_rough=is_rough)
    stack = _maximised(likelihood, stack, information, _ROUGHLY_SETTLED if is_rough else _SETTLED)[0]
    found = {}
    freedom = 0.0
    for before, surface, rows in zip(active, stack.surfaces, stack.rows, strict=False):
        root = _root(surface)
        posterior = np.linalg.inv(np.eye(root.shape[1]) + root.T @ information[rows, rows] @ root)
        freedom += len(posterior) - np.trace(posterior)
        if surface.part.name in ("variance", "nugget") and isinstance(surface.over, Knots):
            # Predictions need a variance's mean, which lies above its mode where it is poorly known.
            at_knots = np.kron(np.eye(surface.values.shape[1]), surface.over.basis(surface.over.points)) @ root
            doubt = np.einsum("ka,ka->k", at_knots @ posterior, at_knots)
            surface = replace(surface, values=surface.values + doubt.reshape(-1, len(surface.over)).T / 2)
        found[before] = surface
    return _centred(
        Varying(tuple(found.get(surface, surface) for surface in surfaces), likelihood.steady), likelihood.data
    ), float(freedom)


def best_priors(
    likelihood: SurfaceLikelihood, asked: Sequence[Surface], optional: Sequence[Surface]
) -> tuple[list[Surface], float]:
    """Those asked for and those that earn their place, with their spreads and scales; and what they gain."""
    given = [surface.part.spread is not None for surface in asked] + [False] * len(optional)
    stack = _Stack.with_levels([*asked, *optional], likelihood.model.variable_count)
    needed = max(NEEDED_GAIN, _NEEDED_PER_SAMPLE * len(likelihood.vecchia))
    slope = level = likelihood.slope(stack.varying)
    gain = 0.0
    for step in range(_MOST_ROUNDS):
        information = likelihood.information(stack.varying, is_rough=True)
        pull = slope.gradient + information @ stack.values
        quadratic = _Quadratic(
            information / slope.dispersion, pull / slope.dispersion, slope.dispersion**0.5, likelihood.reach
        )
        before = stack
        # Seen from level surfaces a gain is only a rough guess, so the first round is lenient.
        needs = {
            index: needed / (1 if step else 2) * (index >= len(asked)) for index, fixed in enumerate(given) if not fixed
        }
        stack = _swept(quadratic, stack, needs, likelihood.vecchia.workers)
        spreads = np.array([[surface.part.spread or 0.0 for surface in one.surfaces] for one in (before, stack)])
        if np.allclose(spreads[0], spreads[1], rtol=0.15, atol=0):
            break
        stack, height, log_volume = _maximised(likelihood, stack, information, _ROUGHLY_SETTLED)
        slope = likelihood.slope(stack.varying)
        gain = max((height - level.value) / slope.dispersion + log_volume, 0.0)
    chosen = stack.surfaces[: len(given)]
    return [surface for index, surface in enumerate(chosen) if index < len(asked) or surface.part.spread], gain


@dataclass(frozen=True, eq=False)
class _Stack:
    """Surfaces, then free levels, which keep an error in the typical values out of them."""

    surfaces: list[Surface]

    @classmethod
    def with_levels(cls, surfaces: Sequence[Surface], variables: int) -> Self:
        names = ["variance", *["nugget"] * (variables == 1)]
        names += ["range"] * Varying(tuple(surfaces)).has("range", "direction", "deformation")
        return cls([*surfaces, *(blank(Part(name, _LEVEL_SPREAD), _LEVEL, variables) for name in names)])

    @property
    def varying(self) -> Varying:
        return Varying(tuple(self.surfaces))

    @property
    def values(self) -> Floats:
        return np.concatenate([surface.values.T.ravel() for surface in self.surfaces])

    @property
    def rows(self) -> list[slice]:
        ends = np.cumsum([surface.values.size for surface in self.surfaces]).tolist()
        return [slice(end - surface.values.size, end) for surface, end in zip(self.surfaces, ends, strict=True)]

    def with_values(self, values: Floats) -> Self:
        pairs = zip(self.surfaces, self.rows, strict=True)
        return type(self)(
            [replace(surface, values=values[rows].reshape(-1, len(surface.over)).T) for surface, rows in pairs]
        )

    def with_part(self, index: int, part: Part) -> Self:
        return type(self)(
            [replace(surface, part=part) if at == index else surface for at, surface in enumerate(self.surfaces)]
        )

    @cached_property
    def roots(self) -> list[Floats]:
        """The blocks on the diagonal of R."""
        return [_root(surface) for surface in self.surfaces]

    def times_root(self, matrix: Floats) -> Floats:
        return np.hstack([matrix[..., rows] @ root for rows, root in zip(self.rows, self.roots, strict=True)])

    def values_at(self, normal: Floats) -> Floats:
        """R × normal"""
        parts = np.split(normal, np.cumsum([root.shape[1] for root in self.roots])[:-1])
        return np.concatenate([root @ part for root, part in zip(self.roots, parts, strict=True)])

    @property
    def normal(self) -> Floats:
        """That whose values are nearest these."""
        pairs = zip(self.roots, self.surfaces, strict=True)
        return np.concatenate([np.linalg.solve(root.T @ root, own.values.T.ravel() @ root) for root, own in pairs])


def _root(surface: Surface) -> Floats:
    """R, where R Rᵀ is the prior covariance of the values."""
    part = surface.part
    over = surface.over
    if not part.spread:
        return np.empty((surface.values.size, 0))
    if isinstance(over, Knots):
        assert part.scale
        # A velocity must be smooth, since its slope is what counts.
        is_flow = part.name == "deformation"
        root = _knot_root(over.shape, part.scale / over.spacing, is_flow) * (part.scale if is_flow else 1.0)
    elif len(over) == 1:
        root = np.ones((1, 1))
    else:
        # A factor's columns are differences from its first level.
        root = np.pad(np.linalg.cholesky((np.eye(len(over) - 1) + 1) / 2), ((1, 0), (0, 0)))
    return floats(np.kron(np.eye(surface.values.shape[1]), part.spread * root))


@lru_cache(maxsize=16)
def _knot_root(shape: tuple[int, int], scale: float, smooth: bool) -> Floats:
    places = np.indices(shape).reshape(2, -1).T
    u = scipy.spatial.distance.cdist(places, places) / scale
    return np.linalg.cholesky(np.exp(-u) * (1 + u * smooth) + 1e-9 * np.eye(len(u)))


def _maximised(
    likelihood: SurfaceLikelihood, stack: _Stack, information: Floats, tolerance: float
) -> tuple[_Stack, float, float]:
    """The mode, its log density, and the log of the posterior's volume over the prior's, the levels aside.

    By L-BFGS, in coordinates where the posterior is nearly round.
    """
    precision = stack.times_root(stack.times_root(information).T)
    lower = np.linalg.cholesky(np.eye(len(precision)) + precision)
    solve = partial(scipy.linalg.solve_triangular, lower, lower=True, check_finite=False)
    active = [bool(surface.part.spread) for surface in stack.surfaces]
    kept = np.repeat(active, [surface.values.size for surface in stack.surfaces])

    def cost(position: Floats) -> tuple[float, Floats]:
        normal = solve(position, trans="T")
        slope = likelihood.slope(Varying(tuple(compress(stack.with_values(stack.values_at(normal)).surfaces, active))))
        if not np.isfinite(slope.value + slope.gradient.sum()):
            return _IMPOSSIBLE, np.zeros_like(position)
        gradient = np.zeros(len(kept))
        gradient[kept] = slope.gradient
        return float(normal @ normal) / 2 - slope.value, solve(normal - stack.times_root(gradient))

    start = stack.normal @ lower
    options = {"maxfun": _MOST_STEPS, "maxcor": _MOST_STEPS, "gtol": tolerance, "ftol": 0.0}
    found = scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options)
    levels = sum(surface.values.size for surface in stack.surfaces if surface.over is _LEVEL)
    mode = stack.with_values(stack.values_at(solve(found.x, trans="T")))
    return mode, -float(found.fun), -float(np.log(lower.diagonal()[:-levels]).sum())


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """pull · c − ½ cᵀ information c, tempered for heavy tails. Under it, a prior's spread is `widening` times wider."""

    information: Floats
    pull: Floats
    widening: float
    reach: float
    """Of the longest structure that varies."""

    def of_one(self, stack: _Stack, index: int) -> Self:
        """With the other surfaces integrated out."""
        rows = stack.rows[index]
        others = stack.with_part(index, Part("variance"))
        moved = others.times_root(self.information).T
        lower = np.linalg.cholesky(np.eye(len(moved)) / self.widening**2 + others.times_root(moved))
        sides = np.column_stack([moved[:, rows], others.times_root(self.pull)])
        both = scipy.linalg.solve_triangular(lower, sides, lower=True, check_finite=False)
        taken = both[:, :-1].T @ both
        return replace(
            self, information=self.information[rows, rows] - taken[:, :-1], pull=self.pull[rows] - taken[:, -1]
        )

    def best(self, surface: Surface, workers: Workers) -> tuple[float, Part]:
        """The prior with the highest marginal likelihood, and its gain over a level surface."""
        spreads = _SPREADS * _WIDEST[surface.part.name]

        def best_at(scale: float | None) -> tuple[float, Part]:
            part = replace(surface.part, spread=1.0, scale=scale)
            root = _root(replace(surface, part=part))
            sizes, directions = np.linalg.eigh(root.T @ self.information @ root)
            ratios = np.outer(spreads**2, sizes.clip(min=0))
            fits = np.outer(spreads, self.pull @ root @ directions) ** 2 / (1 + ratios)
            gains = (fits - np.log1p(ratios)).sum(axis=1) / 2 - _SPREAD_PENALTY
            spread = float(f"{spreads[gains.argmax()] / self.widening:.2g}")
            return float(gains.max()), replace(part, spread=spread)

        return max(workers.map(best_at, _scales(surface, self.reach)), key=lambda trial: trial[0])


def _scales(surface: Surface, reach: float) -> list[float | None]:
    """A local matrix that changed within one range would not describe the field there, but mimic its very pattern."""
    over = surface.over
    if not isinstance(over, Knots):
        return [None]
    *shorter, longest = (rounded(over.spacing * 3.0**step) for step in range(1 + int(math.log(max(over.shape), 3))))
    least = reach if surface.part.name in ("range", "direction") else 0.0
    return [*(reach for reach in shorter if reach >= least), longest]


def _swept(quadratic: _Quadratic, stack: _Stack, needs: dict[int, float], workers: Workers) -> _Stack:
    """Each open prior is chosen given the others: those in use first, then the rest, the most promising first."""

    def trial(index: int) -> tuple[float, Part, int]:
        return *quadratic.of_one(stack, index).best(stack.surfaces[index], workers), index

    waiting = [index for index in needs if not stack.surfaces[index].part.spread]
    for index in sorted(needs.keys() - waiting):
        gain, part, _ = trial(index)
        stack = stack.with_part(index, part if gain > needs[index] else replace(part, spread=0.0))
    while waiting:
        trials = sorted(workers.map(trial, waiting), key=lambda trial: needs[trial[2]] - trial[0])
        waiting = [index for gain, _, index in trials if gain > needs[index]]
        for _, part, index in trials:
            stack = stack.with_part(index, part if [index] == waiting[:1] else replace(part, spread=0.0))
        waiting = waiting[1:]
    return stack


def _centred(varying: Varying, sites: Sites) -> Varying:
    """Over the samples the variances keep their mean, as a variogram shows it, and the range its geometric mean."""
    counts = np.bincount(sites.variable_of_each)
    sums = {
        name: np.bincount(sites.variable_of_each, np.exp(varying.logarithms(name, sites)[:, 0]))
        for name in ("variance", "nugget")
    }
    levels = {name: np.log(total / counts) for name, total in sums.items()}
    levels["range"] = varying.logarithms("range", sites).mean(axis=0)
    return replace(
        varying, surfaces=tuple(surface.shifted(-levels.pop(surface.part.name, 0.0)) for surface in varying.surfaces)
    )
