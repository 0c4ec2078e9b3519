"""Maps at several times or depths: their labels, the order of their bands, and their CF dimension."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, product
from typing import Any, Self

import numpy as np

from geokrige_gis.runtime.arrays import Floats

DIMENSIONS = ("time", "depth")
_SECONDS = 86_400


class Span(tuple[float, ...]):
    """A point, or from `low` up to `high`. Dates are days since 1970, and a date lasts until the next.

    In both time and depth, those are of the time, and the top and the bottom follow.
    """

    def __new__(cls, *ends: float) -> Self:
        return super().__new__(cls, ends)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    @property
    def low(self) -> float:
        return self[0]

    @property
    def high(self) -> float:
        return self[1]

    @property
    def parts(self) -> list["Span"]:
        """One on each axis."""
        return [Span(*self[at : at + 2]) for at in range(0, len(self), 2)]

    def label(self, is_dated: bool) -> str:
        """Such as 0-30, 2005-03, 2005-03-01, 2005-03-01T1400, 2005-03-01_2005-03-10 or 2005_depth_0-30."""
        if len(self) > 2:
            return "_depth_".join(map(Span.label, self.parts, (is_dated, False)))
        if not is_dated:
            return "-".join(f"{end:.12g}" for end in dict.fromkeys(self))
        low, high = as_moments(np.array(self))
        for unit in "YMD" if low < high else "":
            first, last = (end.astype(f"datetime64[{unit}]") for end in (low, high))
            step = np.array(1, f"timedelta64[{unit}]")
            if first == low and last == high and (last == first + step or unit == "D"):
                return "_".join(dict.fromkeys([str(first), str(last - step)]))
        return "_".join(str(end).removesuffix(":00").replace(":", "") for end in dict.fromkeys([low, high]))


def in_words(label: str) -> str:
    return label.replace("_depth_", ", depth ").replace("_", " to ")


def crossed(parts: Iterable[Iterable[Span]]) -> tuple[Span, ...]:
    """Every depth at each time."""
    return tuple(Span(*chain(*ends)) for ends in product(*parts))


def as_moments(days: Floats) -> Any:
    return np.rint(days * _SECONDS).astype(np.int64).astype("datetime64[s]")


@dataclass(frozen=True)
class Dimension:
    name: str
    spans: tuple[Span, ...]
    is_dated: bool
    unit: str | None
    """Of spans that are no dates."""

    @classmethod
    def of(cls, surface: Any, name: str) -> Self:
        ends = surface[f"{name}_bnds"] if f"{name}_bnds" in surface.variables else surface[name]
        values = ends.to_numpy().reshape(surface.sizes[name], -1)[:, [0, -1]]
        if is_dated := values.dtype.kind == "M":
            values = values.astype("datetime64[s]").astype(np.int64) / _SECONDS
            values[:, 1] += ends.ndim == 1 and not (values % 1).any()
        spans = tuple(Span(*value) for value in values.tolist())
        return cls(name, spans, is_dated, None if is_dated else surface[name].attrs.get("units"))

    def coordinates(self, *, decoded: bool) -> dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]:
        """A period stands at its start, and an interval of numbers at its middle."""
        name = self.name
        bounds: Any = np.array(self.spans, float)
        attributes = {"long_name": name, "bounds": f"{name}_bnds"}
        if self.unit:
            attributes["units"] = self.unit
        if name == "depth":
            attributes |= {"standard_name": name, "axis": "Z", "positive": "down"}
        elif self.is_dated:
            attributes |= {"standard_name": name, "axis": "T"}
        if self.is_dated and decoded:
            bounds = as_moments(bounds).astype("datetime64[ns]")
        elif self.is_dated:
            attributes |= {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
        return {
            name: ((name,), bounds[:, 0] if self.is_dated else bounds.mean(axis=1), attributes),
            f"{name}_bnds": ((name, "bnds"), bounds, {}),
        }


@dataclass(frozen=True)
class Stack:
    """Bands run through the variables, then the depths, then the times, then any realisations."""

    axes: tuple[Dimension, ...]
    variables: tuple[str, ...] = ()
    realizations: int = 0

    @classmethod
    def of(cls, surface: Any, variables: list[str]) -> Self | None:
        """That of a Dataset, if all these variables have the same such dimensions."""
        own = {frozenset(surface[variable].dims) - {"x", "y"} for variable in variables}
        names = [dimension for dimension in DIMENSIONS if any(dimension in dimensions for dimensions in own)]
        if not names or [dimensions - {"realization"} for dimensions in own] != [set(names)]:
            return None
        if any(name not in surface.coords or surface[name].dtype.kind not in "Mfi" for name in names):
            return None
        count = surface.sizes["realization"] if "realization" in own.pop() else 0
        return cls(tuple(Dimension.of(surface, name) for name in names), tuple(variables), count)

    @property
    def spans(self) -> tuple[Span, ...]:
        return crossed(axis.spans for axis in self.axes)

    @property
    def labels(self) -> list[str]:
        return [span.label(self.axes[0].is_dated) for span in self.spans]

    @property
    def dimensions(self) -> tuple[str, ...]:
        return (*["realization"] * bool(self.realizations), *(axis.name for axis in self.axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return (*[self.realizations] * bool(self.realizations), *(len(axis.spans) for axis in self.axes))

    def layer(self, surface: Any, span: int) -> Any:
        """The map of one of the `spans`, from a Dataset or one of its variables."""
        place = np.unravel_index(span, self.shape[-len(self.axes) :])
        return surface.isel({axis.name: at for axis, at in zip(self.axes, place, strict=True)}, drop=True)

    @property
    def bands(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each one's variable, and its place along the `dimensions`."""
        return [(name, index) for index, name in product(np.ndindex(self.shape), self.variables)]

    @property
    def names(self) -> list[str]:
        numbers = [f"_{number + 1}" for number in range(self.realizations)] or [""]
        return [f"{name}{number}_{label}" for number, label, name in product(numbers, self.labels, self.variables)]

    def coordinates(self, *, decoded: bool) -> dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]:
        found = {name: own for axis in self.axes for name, own in axis.coordinates(decoded=decoded).items()}
        if self.realizations:
            found["realization"] = (("realization",), np.arange(1, self.realizations + 1, dtype=np.int32), {})
        return found
