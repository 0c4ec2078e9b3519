"""Letting a fitted covariance vary: which parts, how much, and then their surfaces."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from geokrige_gis.covariance.formula import Term, rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.terms.knots import Knots
from geokrige_gis.covariance.terms.nonstationary import OF_EACH_VARIABLE, Attributes, Part, Surface, Varying
from geokrige_gis.fitting.scales import under_model
from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.selection import hides_anisotropy, spans_a_plane
from geokrige_gis.inference.surfaces.likelihood import SurfaceLikelihood
from geokrige_gis.inference.surfaces.most_probable import best_priors, blank, most_probable
from geokrige_gis.kriging.factors.vecchia import Vecchia
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.specification.vary import ALONG_AXES, can_vary

_LEAST_PLACES = {"variance": 40, "nugget": 40, "range": 150, "direction": 150, "correlation": 150}
"""For a part to be chosen unasked. The last three move the predictions themselves, so a false one costs more."""
_KNOTS = (20, 200)
"""Between these, three times the root of the number of samples."""
_MOST_ROWS = 20_000


class Variation:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._sites = problem.stack
        self._workers = workers

    @cached_property
    def _vecchia(self) -> Vecchia:
        return Vecchia.of(self._sites, self._workers).thinned(_MOST_ROWS, self._sites)

    @cached_property
    def _knots(self) -> Knots:
        return Knots.over(self._sites.points, float(np.clip(3 * math.sqrt(len(self._sites)), *_KNOTS)))

    def chosen(self, problem: Problem, model: Model) -> tuple[list[Surface], float | None]:
        """The surfaces with their priors; and by how much those that were sought raise the marginal likelihood."""
        asked = self._blanks(problem, _usable(problem.formula.varying, model))
        optional = self._blanks(problem, _usable(_optional(problem, model), model))
        if not optional and all(surface.part.spread is not None for surface in asked):
            return asked, None
        return best_priors(self._likelihood(problem, model), asked, optional)

    def refitted(
        self, problem: Problem, search: Search, optimum: Optimum, surfaces: list[Surface]
    ) -> tuple[Problem, Search, Optimum, float]:
        """The typical values, fitted again beside the surfaces; and the surfaces' effective number of parameters."""
        if Varying(tuple(surfaces)).has("direction"):
            optimum = _with_directions_held(optimum)
        for _ in range(2):
            model = optimum.space.steadied(optimum.model)
            varying, freedom = most_probable(self._likelihood(problem, model), surfaces, is_rough=True)
            surfaces = list(varying.surfaces)
            problem = under_model(problem, replace(model, varying=varying), self._workers)
            if problem.observed and search.scales.has_known_errors:
                search = replace(search.with_data(problem.data, search.scales.variance), scales=search.scales)
            optimum = search.judge(replace(optimum, space=replace(optimum.space, varying=varying)), rough=True)
        return problem, search, optimum, freedom

    def under(self, problem: Problem, model: Model, parts: Iterable[Part]) -> tuple[Varying | None, float]:
        """The surfaces and their effective number of parameters, as they follow from the printed formula alone."""
        surfaces = self._blanks(problem, _usable(parts, model))
        if problem.specification.surfaces or not surfaces:
            return problem.specification.surfaces, 0.0
        if problem.secondaries:
            return most_probable(self._likelihood(problem, model), surfaces)
        varying = None
        # What is wild in a stationary field may be ordinary in its rough part, so readings are weighed twice.
        rounds = 2 if problem.response.sets_extremes_apart or problem.measured.sides.any() else 1
        for left in reversed(range(rounds)):
            problem = under_model(problem, replace(model, varying=varying), self._workers)
            # Stored models that are robust or censored keep their very numbers.
            is_rough = bool(left) and problem.response.extremes
            start = varying.surfaces if varying else surfaces
            varying, freedom = most_probable(self._likelihood(problem, model), start, is_rough=is_rough)
        return varying, freedom

    def _likelihood(self, problem: Problem, model: Model) -> SurfaceLikelihood:
        return SurfaceLikelihood.of(model, problem.stack, self._vecchia)

    def _blanks(self, problem: Problem, parts: Iterable[Part]) -> list[Surface]:
        count = len(problem.variables)
        return [
            blank(part, _attributes(problem, part.covariate) if part.covariate else self._knots, count)
            for part in parts
        ]


def _usable(parts: Iterable[Part], model: Model) -> list[Part]:
    """A fit may have found no structure, or no nugget."""
    return [part for part in parts if (model.nugget if part.name == "nugget" else model.structures)]


def _optional(problem: Problem, model: Model) -> list[Part]:
    data = problem.data
    if not (problem.specification.chooses_varying and model.structures):
        return []
    names = [name for name, least in _LEAST_PLACES.items() if len(data.gaps) >= least]
    names = [name for name in names if (name in OF_EACH_VARIABLE if problem.secondaries else name != "correlation")]
    taken = {part.name for part in problem.formula.varying if not part.covariate}
    taken |= {"direction"} if problem.specification.anisotropy == "off" or not spans_a_plane(data.points) else set()
    taken |= set(names).difference(ALONG_AXES) if data.has_axis else set()
    # Either would draw the errors along passes into the map.
    taken |= {"range", "direction"} if hides_anisotropy(model, data) else set()
    return [
        Part(name)
        for name in names
        if name not in taken
        and all(can_vary(name, structure.family, structure.metric) for structure in model.structures)
    ]


def _attributes(problem: Problem, number: int) -> Attributes:
    ends = np.cumsum([0, *(len(covariate.column_names) for covariate in problem.trend.covariates)]).tolist()
    columns = slice(ends[number - 1], ends[number])
    assert problem.stack.attributes is not None
    values = problem.stack.attributes[:, columns]
    return Attributes(columns, np.array([values.min(axis=0), values.max(axis=0)]))


def _with_directions_held(optimum: Optimum) -> Optimum:
    """The surfaces of direction take over from the structures' own."""
    terms = tuple(
        Term(term.family_name, {"azimuth": rounded(structure.azimuth), "ratio": rounded(structure.ratio)} | term.given)
        for term, structure in zip(optimum.space.terms, optimum.model.structures, strict=True)
    )
    space = optimum.space.with_terms(terms)
    return replace(optimum, space=space, position=space.position(optimum.values))
