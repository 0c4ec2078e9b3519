"""Maps at several times or depths: their labels, the order of their bands, and their CF dimension."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from geokrige_gis.runtime.arrays import Floats

DIMENSIONS = ("time", "depth")
_SECONDS = 86_400


class Span(NamedTuple):
    """A point, or from `low` up to `high`. Dates are days since 1970, and a date lasts until the next."""

    low: float
    high: float

    def label(self, is_dated: bool) -> str:
        """Such as 0-30, 2005-03, 2005-03-01, 2005-03-01T1400 or 2005-03-01_2005-03-10."""
        if not is_dated:
            return "-".join(f"{each:.12g}" for each in dict.fromkeys(self))
        low, high = as_moments(np.array(self))
        for unit in "YMD" if low < high else "":
            first, last = (each.astype(f"datetime64[{unit}]") for each in (low, high))
            step = np.array(1, f"timedelta64[{unit}]")
            if first == low and last == high and (last == first + step or unit == "D"):
                return "_".join(dict.fromkeys([str(first), str(last - step)]))
        return "_".join(str(each).removesuffix(":00").replace(":", "") for each in dict.fromkeys([low, high]))


def as_moments(days: Floats) -> Any:
    return np.rint(days * _SECONDS).astype(np.int64).astype("datetime64[s]")


@dataclass(frozen=True)
class Stack:
    """Bands run through the variables, then the spans, then any realisations."""

    dimension: str
    spans: tuple[Span, ...]
    is_dated: bool
    variables: tuple[str, ...] = ()
    realizations: int = 0
    unit: str | None = None
    """Of spans that are no dates."""

    @classmethod
    def of(cls, surface: Any, variables: list[str]) -> Self | None:
        """That of a Dataset, if all these variables have the dimension."""
        own = {frozenset(surface[each].dims) - {"x", "y"} for each in variables}
        name = next(
            (each for each in DIMENSIONS if own in ({frozenset([each])}, {frozenset([each, "realization"])})), ""
        )
        if name not in surface.coords or surface[name].dtype.kind not in "Mfi":
            return None
        ends = surface[f"{name}_bnds"] if f"{name}_bnds" in surface.variables else surface[name]
        values = ends.to_numpy().reshape(surface.sizes[name], -1)[:, [0, -1]]
        if is_dated := values.dtype.kind == "M":
            values = values.astype("datetime64[s]").astype(np.int64) / _SECONDS
            values[:, 1] += ends.ndim == 1 and not (values % 1).any()
        count = surface.sizes["realization"] if "realization" in own.pop() else 0
        spans = tuple(Span(*each) for each in values.tolist())
        return cls(
            name, spans, is_dated, tuple(variables), count, None if is_dated else surface[name].attrs.get("units")
        )

    @property
    def labels(self) -> list[str]:
        return [each.label(self.is_dated) for each in self.spans]

    @property
    def dimensions(self) -> tuple[str, ...]:
        return (*["realization"] * bool(self.realizations), self.dimension)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*[self.realizations] * bool(self.realizations), len(self.spans))

    @property
    def bands(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each one's variable, and its place along the `dimensions`."""
        return [(name, index) for index, name in product(np.ndindex(self.shape), self.variables)]

    @property
    def names(self) -> list[str]:
        labels = self.labels
        return [
            "_".join([name, *(str(each + 1) for each in index[:-1]), labels[index[-1]]]) for name, index in self.bands
        ]

    def coordinates(self, *, decoded: bool) -> dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]:
        """A period stands at its start, and an interval of numbers at its middle."""
        name = self.dimension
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
        found: dict[str, Any] = {
            name: ((name,), bounds[:, 0] if self.is_dated else bounds.mean(axis=1), attributes),
            f"{name}_bnds": ((name, "bnds"), bounds, {}),
        }
        if self.realizations:
            found["realization"] = (("realization",), np.arange(1, self.realizations + 1, dtype=np.int32), {})
        return found
