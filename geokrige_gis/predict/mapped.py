"""What one result maps: its values, and the names and meanings of its bands."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.band_labels import attributes_of
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.stacks import Stack
from geokrige_gis.io.sources import unused_name
from geokrige_gis.io.wording import with_superscripts
from geokrige_gis.options import PlaceOptions
from geokrige_gis.predict.bands import BandRequest, require_few_results
from geokrige_gis.predict.places import Points, Polygons, place_grid
from geokrige_gis.predict.provenance import tags_of
from geokrige_gis.problem.problem import Problem
from geokrige_gis.response.compositions import TEXTURES, texture_order
from geokrige_gis.survey.values import Values

_TAKEN = ("x", "y", "time", "depth", "spatial_ref", "bnds", "area", "thickness", "hectares")
"""By a Dataset's coordinates, or by a polygon's own columns."""
MOST_FURTHER = 6
_OF_ONE = "value", "value_units", "formula", "value_transform"
"""Tags that each of several values has for itself."""
_TEXTURE = "texture_class", "texture_class_probability"


@dataclass(frozen=True, eq=False)
class Topic:
    """What one map, page or legend is of."""

    title: str
    unit: str | None
    variable: str
    doubts: tuple[str, ...]
    """The standard error; or the probabilities, of which the largest is that of the class shown."""
    problem: Problem
    owner: int
    """The position of its value."""
    classes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Mapped:
    """One value has the bands of its request. Those of several carry each one's name."""

    problems: tuple[Problem, ...]
    requests: tuple[BandRequest, ...]
    are_several: bool = False
    whole: float | None = None

    @classmethod
    def of(cls, problems: Values[Problem], options: Mapping[str, Any]) -> Self:
        requests = tuple(BandRequest.of(options, problem) for problem in problems.members)
        return cls(tuple(problems.members), requests, problems.are_several, problems.whole)

    @property
    def lead(self) -> Problem:
        """The value with the most samples, which settles the times or depths for all."""
        return max(self.problems, key=lambda problem: len(problem.samples))

    def for_places(self, places: Points | Polygons | None, *, on_grid: bool = False) -> Self:
        spans = self.requests[0].for_places(self.lead, places, on_grid=on_grid).spans
        mapped = replace(self, requests=tuple(replace(request, spans=spans) for request in self.requests))
        if spans or (self.are_several and (on_grid or places is None)):
            require_few_results(len(mapped.names), len(spans), None if on_grid else places, self.requests[0].axis)
        return mapped

    def grid(self, options: PlaceOptions, polygons: Polygons | None = None) -> PlacedGrid:
        others = [problem for problem in self.problems if problem is not self.lead]
        return place_grid(self.lead, options, polygons, others)

    @cached_property
    def prefixes(self) -> list[str]:
        """For several values: names that no other band begins like."""
        prefixes: list[str] = []
        taken = [*_TAKEN, *_TEXTURE]
        for problem, request in zip(self.problems, self.requests, strict=True):
            prefixes.append(unused_name(problem.samples.value, taken))
            taken += [prefixes[-1], *(f"{prefixes[-1]}_{name}" for name in (*request.variables, "total"))]
        return prefixes

    def name_of(self, owner: int, variable: str) -> str:
        if not self.are_several:
            return variable
        is_first = variable == self.requests[owner].variables[0]
        return self.prefixes[owner] if is_first else f"{self.prefixes[owner]}_{variable}"

    @cached_property
    def texture(self) -> list[int] | None:
        """The positions of sand, silt and clay."""
        return texture_order([problem.samples.value for problem in self.problems]) if self.whole else None

    @cached_property
    def variables(self) -> list[str]:
        own = [self.name_of(owner, name) for owner, request in enumerate(self.requests) for name in request.variables]
        return [*own, *(_TEXTURE if self.texture else ())]

    @property
    def stack(self) -> Stack | None:
        stack = self.requests[0].stack
        return stack and replace(stack, variables=tuple(self.variables))

    @property
    def names(self) -> list[str]:
        return self.stack.names if self.stack else self.variables

    @cached_property
    def topics(self) -> list[Topic]:
        topics = []
        for owner, (problem, request) in enumerate(zip(self.problems, self.requests, strict=True)):
            samples = problem.samples
            first, *doubts = (
                self.name_of(owner, name) for name in request.variables[: 1 + (len(samples.classes) or 1)]
            )
            unit = None if problem.counts else samples.value_unit and with_superscripts(samples.value_unit)
            topics.append(Topic(samples.name, unit, first, tuple(doubts), problem, owner, samples.classes))
        if self.texture:
            topics.append(Topic("USDA texture class", None, _TEXTURE[0], _TEXTURE[1:], self.lead, 0, TEXTURES))
        return topics

    def shown(self, *, with_further: bool = False) -> list[str]:
        on_pages = [name for topic in self.topics for name in (topic.variable, *topic.doubts)]
        further = [name for name in self.variables if name not in on_pages][:MOST_FURTHER]
        return on_pages + (further if with_further and not self.are_several else [])

    def tags(self, solutions: Sequence[Solution], options: Mapping[str, Any]) -> dict[str, str]:
        each = [tags_of(solution, options) for solution in solutions]
        classes = {topic.variable: topic.classes for topic in self.topics if topic.classes}
        tags = each[0] | ({"classes": _as_json(classes)} if classes else {})
        if not self.are_several:
            return tags
        described = {
            prefix: {name: own.get(name) for name in _OF_ONE} for prefix, own in zip(self.prefixes, each, strict=True)
        }
        labels = {
            self.name_of(owner, variable): attributes_of(variable, each[owner])
            for owner, request in enumerate(self.requests)
            for variable in request.variables
        }
        tags = {name: text for name, text in tags.items() if name not in _OF_ONE}
        return tags | {"mapped_values": _as_json(described), "band_labels": _as_json(labels)}


def _as_json(content: Any) -> str:
    return json.dumps(content, ensure_ascii=False)
