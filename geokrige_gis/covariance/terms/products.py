"""The terms of a model in time or depth, as a formula writes them.

    matern(...)                            a surface that is the same at every time
    time_exponential(...)                  a curve that every place shares
    matern(...) * time_exponential(...)    a pattern that changes
    metric_matern(..., time_scale=3)       one distance through space and time
    station(...), season(...)              what belongs to one place alone; a cycle

The same classes hold a formula, which gives some of the values, and a model, which has them all.
"""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from geokrige_gis.covariance.terms.families import FAMILIES, Shape
from geokrige_gis.covariance.terms.matrices import number_text
from geokrige_gis.runtime.errors import ModelError, listing

AXES = ("time", "depth")
STATION, SEASON, METRIC = "station", "season", "metric"
BOUNDED_FAMILIES = ("matern", "exponential", "gaussian", "powered_exponential", "spherical")
"""Those that are tabulated, and are covariances in three dimensions."""
MOST_PRODUCTS = 12
_STATION_NAMES = {"time": "station", "depth": "core"}
_OF_DEPTH = ("deep_ratio", "half_depth")
_LIMITS = {"azimuth": (-360.0, 360.0), "ratio": (0.001, 1.0), "deep_ratio": (1e-6, 1e6)}
_EXAMPLE = "matern(variance=2, scale=500) * time_exponential(scale=3)"

Call = tuple[str, list[tuple[str | None, float]]]
"""A name in a formula, and its arguments."""


@dataclass(frozen=True)
class Product:
    """variance × a correlation between places × a correlation along the axis. A missing factor is 1."""

    place: str = ""
    """A family, or `STATION`."""
    along: str = ""
    """A family, `SEASON`, or `METRIC` where the lag along the axis joins the distance of `place`."""
    values: Mapping[str, float] = field(default_factory=dict)
    """By the names in `parameters`."""
    fades: bool = False
    """Whether the variance changes with depth d, by the factor deep_ratio^(d / (d + half_depth))."""

    @property
    def place_shape(self) -> Shape | None:
        return FAMILIES[self.place].shape if self.place in FAMILIES else None

    @property
    def along_shape(self) -> Shape | None:
        return FAMILIES[self.along].shape if self.along in FAMILIES else None

    @property
    def parameters(self) -> list[str]:
        names = ["variance"]
        if self.place in FAMILIES:
            names += ["scale", *["shape"] * bool(self.place_shape), "azimuth", "ratio"]
        if self.along:
            names += ["period"] if self.along == SEASON else ["axis_scale", *["axis_shape"] * bool(self.along_shape)]
        return names + list(_OF_DEPTH) * self.fades

    @property
    def geometry_is_open(self) -> bool:
        """Whether the formula leaves it to the fit to choose between isotropy and anisotropy."""
        return self.place in FAMILIES and not self.values.keys() & {"scale", "azimuth", "ratio"}

    def public_name(self, name: str, axis: str) -> str:
        """Of a parameter, where it does not stand inside its own factor."""
        if name == "shape" and self.place_shape:
            return self.place_shape.name
        if name == "axis_shape" and self.along_shape:
            return f"{axis}_{self.along_shape.name}"
        return name.replace("axis", axis)

    def public_values(self, axis: str) -> dict[str, float]:
        return {self.public_name(name, axis): self.values[name] for name in self.parameters if name in self.values}

    def factors(self, axis: str) -> list[tuple[str, dict[str, str]]]:
        """Each factor's name, and the parameters that its arguments stand for. The first has the variance."""
        of_place = [name for name in self.parameters if name in ("scale", "shape", "azimuth", "ratio")]
        of_axis = [name for name in self.parameters if name.startswith(("axis", "period"))]
        found = []
        if self.along == METRIC:
            found.append((f"metric_{self.place}", {self.public_name(each, axis): each for each in of_place + of_axis}))
        elif self.place:
            name = _STATION_NAMES[axis] if self.place == STATION else self.place
            found.append((name, {self.public_name(each, axis): each for each in of_place}))
        if self.along not in ("", METRIC):
            name = SEASON if self.along == SEASON else f"{axis}_{self.along}"
            found.append((name, {self.public_name(each, axis).removeprefix(f"{axis}_"): each for each in of_axis}))
        first = {"variance": "variance", **found[0][1], **{each: each for each in _OF_DEPTH * self.fades}}
        return [(found[0][0], first), *found[1:]]

    def name(self, axis: str) -> str:
        return " * ".join(name for name, _ in self.factors(axis))

    def text(self, axis: str) -> str:
        shown = set(self.values) - ({"azimuth", "ratio"} if self.values.get("ratio") == 1 else set())
        calls = []
        for name, arguments in self.factors(axis):
            numbers = (f"{key}={number_text(self.values[own])}" for key, own in arguments.items() if own in shown)
            calls.append(f"{name}({', '.join(numbers)})")
        return " * ".join(calls)

    def with_values(self, values: Mapping[str, float]) -> Self:
        return replace(self, values={**self.values, **values})


@dataclass(frozen=True)
class Products:
    axis: str
    """One of `AXES`; empty for a formula that would suit either."""
    terms: tuple[Product, ...]
    thinnest: float = 0.0
    """Zero where the samples are points on the axis. Otherwise every site is an average over at least this much."""

    @property
    def texts(self) -> list[str]:
        return [each.text(self.axis) for each in self.terms]

    @property
    def variance(self) -> float:
        """At the surface, where it changes with depth."""
        return sum(each.values["variance"] for each in self.terms)

    @property
    def has_metric(self) -> bool:
        return any(each.along == METRIC for each in self.terms)


def is_product(calls: list[Call]) -> bool:
    """Whether these factors make a term that needs a third axis."""
    name, arguments = calls[0]
    prefix, _, family = name.partition("_")
    is_prefixed = prefix in (*AXES, METRIC) and bool(family)
    fades = name in FAMILIES and any(key in _OF_DEPTH for key, _ in arguments)
    return len(calls) > 1 or is_prefixed or fades or name in (SEASON, *_STATION_NAMES.values())


def parse_products(terms: list[list[Call]]) -> Products | None:
    if not terms:
        return None
    if len(terms) > MOST_PRODUCTS:
        raise ModelError(f"The formula has {len(terms)} terms in time or depth; keep at most {MOST_PRODUCTS}.")
    words = {word for calls in terms for name, arguments in calls for word in (name, *dict(arguments)) if word}
    axes = {axis for axis in AXES for word in words if word.startswith(f"{axis}_")}
    axes |= {"time"} if SEASON in words else set()
    axes |= {"depth"} if words & set(_OF_DEPTH) else set()
    if len(axes) > 1:
        raise ModelError("The formula has terms in both time and depth. A model has one of the two.")
    axis = min(axes, default="")
    return Products(axis, tuple(_product(calls, axis or "time") for calls in terms))


def plain_product(family_name: str, given: Mapping[str, float]) -> Product:
    """An ordinary structure of a formula, as a surface that does not change along the axis."""
    return _product([(family_name, list(given.items()))], "time")


def _product(calls: list[Call], axis: str) -> Product:
    # The factor in space comes first.
    calls = sorted(calls, key=lambda call: not _kinds(call[0])[0])
    kinds = [_kinds(name) for name, _ in calls]
    places, alongs = ([each for each in column if each] for column in zip(*kinds, strict=True))
    if len(places) > 1 or len(alongs) > 1:
        raise ModelError(f"A product has one factor in space and one in time or depth, as in '{_EXAMPLE}'.")
    fades = any(key in _OF_DEPTH for _, arguments in calls for key, _ in arguments)
    product = Product("".join(places), "".join(alongs), fades=fades)
    values: dict[str, float] = {}
    for (name, arguments), (_, known) in zip(calls, product.factors(axis), strict=True):
        for key, value in arguments:
            is_bare_variance = key is None and name in _STATION_NAMES.values()
            own = "variance" if is_bare_variance or key == "variance" else known.get(key or "")
            if own is None:
                what = f"no parameter '{key}'" if key else "a number without a name"
                raise ModelError(f"{name}(...) has {what}. Here it takes {listing(known)}.")
            if own in values:
                raise ModelError(f"'{key or own}' is given twice in {product.name(axis)}. Keep one.")
            _check_value(product, own, value, f"{key or own} of {name}")
            values[own] = value
    if ("azimuth" in values) != ("ratio" in values) and values.get("ratio") != 1:
        raise ModelError(f"In time or depth, {product.place}(...) needs both azimuth and ratio, or neither.")
    return product.with_values(values)


def _kinds(name: str) -> tuple[str, str]:
    """What a factor is between places, and along the axis."""
    known = {SEASON: ("", SEASON), **dict.fromkeys(_STATION_NAMES.values(), (STATION, ""))}
    for family in BOUNDED_FAMILIES:
        known |= {family: (family, ""), f"metric_{family}": (family, METRIC)}
        known |= {f"{axis}_{family}": ("", family) for axis in AXES}
    if name not in known:
        close = difflib.get_close_matches(name, known, 1) if name not in FAMILIES else []
        raise ModelError(
            f"'{name}' is no term in time or depth.{f' Did you mean {close[0]!r}?' if close else ''} The families are "
            f"{listing(BOUNDED_FAMILIES)}, as in '{_EXAMPLE}'."
        )
    return known[name]


def _check_value(product: Product, name: str, value: float, what: str) -> None:
    shape = {"shape": product.place_shape, "axis_shape": product.along_shape}.get(name)
    limits = shape.allowed if shape else _LIMITS.get(name)
    if limits is None and value <= 0:
        raise ModelError(f"The {what} must be above zero, not {value:g}.")
    if limits and not limits[0] <= value <= limits[1]:
        raise ModelError(f"The {what} must be from {limits[0]:g} to {limits[1]:g}, not {value:g}.")
