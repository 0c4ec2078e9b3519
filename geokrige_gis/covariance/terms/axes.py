"""The parts that a term may have in time and in depth, and how a formula writes them.

matern(...)                            a surface that is the same at every time
time_exponential(...)                  a curve that every place shares
matern(...) * time_exponential(...)    a pattern that changes
metric_matern(..., time_scale=3)       one distance through space and time
station(...), season(...)              what belongs to one place alone; a cycle
"""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from geokrige_gis.covariance.terms.families import EVERYWHERE, FAMILIES, OWN_PLACE, PLACE_FAMILIES, Shape
from geokrige_gis.runtime.errors import ModelError, listing

AXES = ("time", "depth")
SEASON, METRIC = "season", "metric"
BOUNDED_FAMILIES = ("matern", "exponential", "gaussian", "powered_exponential", "spherical")
"""Those that are tabulated, and are covariances in three dimensions."""
FADING = ("deep_ratio", "half_depth")
"""With these, the variance changes with depth d by the factor deep_ratio^(d / (d + half_depth))."""
_LIMITS = {"azimuth": (-360.0, 360.0), "ratio": (0.001, 1.0), "deep_ratio": (1e-6, 1e6)}
_EXAMPLE = "matern(variance=2, scale=500) * time_exponential(scale=3)"

Call = tuple[str, list[tuple[str | None, float]]]
"""A name in a formula, and its arguments."""


@dataclass(frozen=True)
class Along:
    """A correlation along one axis. In a formula its numbers mean nothing: the term holds those that are given."""

    axis: str
    """Empty for a metric that would suit either."""
    kind: str
    """A family, `SEASON`, or `METRIC` where the lag joins the distance between places."""
    scale: float = 1.0
    """Of a season, its period."""
    shape: float = 1.0
    thinnest: float = 0.0
    """Zero where the samples are points on the axis. Otherwise every site is an average over at least this much."""

    @property
    def scale_name(self) -> str:
        return "period" if self.kind == SEASON else f"{self.axis or 'time'}_scale"

    @property
    def shapes(self) -> dict[str, Shape]:
        """Its shape parameter by name, if it has one."""
        shape = FAMILIES[self.kind].shape if self.kind in FAMILIES else None
        return {f"{self.axis}_{shape.name}": shape} if shape else {}

    @property
    def parameters(self) -> dict[str, float]:
        return {self.scale_name: self.scale, **dict.fromkeys(self.shapes, self.shape)}

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        shape = next((parameters[name] for name in self.shapes), 1.0)
        return replace(self, scale=parameters[self.scale_name], shape=shape)


class Product(NamedTuple):
    family_name: str
    given: dict[str, float]
    along: tuple[Along, ...]
    fades: bool


def factors_of(family_name: str, along: Sequence[Along], *, fades: bool) -> list[tuple[str, dict[str, str]]]:
    """Each factor's name, and the parameter that each of its arguments stands for. The first has the variance."""
    found = [(family_name, {name: name for name in PLACE_FAMILIES[family_name].parameters})] * bool(family_name)
    for part in along:
        if part.kind == METRIC:
            found[0] = f"metric_{family_name}", found[0][1] | {part.scale_name: part.scale_name}
        else:
            name = SEASON if part.kind == SEASON else f"{part.axis}_{part.kind}"
            found.append((name, {parameter.removeprefix(f"{part.axis}_"): parameter for parameter in part.parameters}))
    variance = {} if family_name else {"variance": "variance"}
    return [(found[0][0], variance | found[0][1] | {name: name for name in FADING * fades}), *found[1:]]


def is_product(calls: list[Call]) -> bool:
    """Whether these factors make a term that needs time or depth."""
    name, arguments = calls[0]
    prefix, _, family = name.partition("_")
    is_prefixed = prefix in (*AXES, METRIC) and bool(family)
    fades = name in FAMILIES and any(key in FADING for key, _ in arguments)
    return len(calls) > 1 or is_prefixed or fades or name in (SEASON, *OWN_PLACE.values())


def parse_product(calls: list[Call]) -> Product:
    kinds = [_kind(*call) for call in calls]
    # Between places first, then in time, then in depth.
    order = sorted(range(len(calls)), key=lambda at: (not kinds[at][0], [part.axis != "time" for part in kinds[at][1]]))
    places = [family for family, _ in kinds if family]
    along = tuple(part for at in order for part in kinds[at][1])
    if len(places) > 1 or len({part.axis or "time" for part in along}) < len(along):
        raise ModelError(f"A product has one factor in space and one in time or depth, or in each, as in '{_EXAMPLE}'.")
    family_name = "".join(places)
    fades = any(key in FADING for _, arguments in calls for key, _ in arguments)
    factors = factors_of(family_name, along, fades=fades)
    shapes = {name: shape for part in along for name, shape in part.shapes.items()}
    shapes |= {shape.name: shape} if (shape := PLACE_FAMILIES[family_name].shape) else {}
    given: dict[str, float] = {}
    for (name, arguments), (_, names) in zip((calls[at] for at in order), factors, strict=True):
        known = {key: own for key, own in names.items() if key != "metric"}
        for key, value in arguments:
            is_bare_variance = key is None and name in OWN_PLACE.values()
            own = "variance" if is_bare_variance or key == "variance" else known.get(key or "")
            if own is None:
                what = f"no parameter '{key}'" if key else "a number without a name"
                raise ModelError(f"{name}(...) has {what}. Here it takes {listing(known)}.")
            if own in given:
                raise ModelError(f"'{key or own}' is given twice in {' * '.join(dict(factors))}. Keep one.")
            _check_value(shapes[own].allowed if own in shapes else _LIMITS.get(own), value, f"{key or own} of {name}")
            given[own] = value
    if ("azimuth" in given) != ("ratio" in given) and given.get("ratio") != 1:
        raise ModelError(f"In time or depth, {family_name}(...) needs both azimuth and ratio, or neither.")
    return Product(family_name, given, along, fades)


def _kind(name: str, arguments: list[tuple[str | None, float]]) -> tuple[str, list[Along]]:
    """What a factor is between places, and along an axis."""
    joined = next((axis for axis in AXES if f"{axis}_scale" in dict(arguments)), "")
    known: dict[str, tuple[str, list[Along]]] = {SEASON: (EVERYWHERE, [Along("time", SEASON)])} | {
        name: (name, []) for name in OWN_PLACE.values()
    }
    for family in BOUNDED_FAMILIES:
        known |= {family: (family, []), f"metric_{family}": (family, [Along(joined, METRIC)])}
        known |= {f"{axis}_{family}": (EVERYWHERE, [Along(axis, family)]) for axis in AXES}
    if name not in known:
        close = difflib.get_close_matches(name, known, 1) if name not in FAMILIES else []
        raise ModelError(
            f"'{name}' is no term in time or depth.{f' Did you mean {close[0]!r}?' if close else ''} The families are "
            f"{listing(BOUNDED_FAMILIES)}, as in '{_EXAMPLE}'."
        )
    return known[name]


def _check_value(limits: tuple[float, float] | None, value: float, what: str) -> None:
    if limits is None and value <= 0:
        raise ModelError(f"The {what} must be above zero, not {value:g}.")
    if limits and not limits[0] <= value <= limits[1]:
        raise ModelError(f"The {what} must be from {limits[0]:g} to {limits[1]:g}, not {value:g}.")
