"""The terms of a formula that say how a variable's values are treated before the covariance describes them.

    boxcox(lambda=0.25, median=326) + bounds(lower=0) + extremes + guarded

Each takes `variable=2` for the first secondary variable, and so on.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from geokrige_gis.covariance.terms.matrices import number_text
from geokrige_gis.runtime.errors import ModelError

_SWITCHES = ("robust", "extremes", "guarded")
_EXAMPLES = {"boxcox": "boxcox(lambda=0.5, median=120)", "bounds": "bounds(lower=0, upper=100)"}
_EXAMPLES |= {name: name for name in _SWITCHES}
RESPONSE_TERMS = tuple(_EXAMPLES)
_MOST_VARIABLES = 5


@dataclass(frozen=True)
class Response:
    power: float | None = None
    median: float = 1.0
    """Where the Box-Cox transform has unit slope, which keeps sills and coefficients in the data's units."""
    lower: float = -math.inf
    upper: float = math.inf
    robust: bool = False
    """Lone extremes are taken for errors, and weighted down."""
    extremes: bool = False
    """Lone extremes are believed: each is a spot of its own, apart from the smooth field."""
    guarded: bool = False
    """The back-transform and the covariates' effects level off beyond the samples' range."""

    @property
    def sets_extremes_apart(self) -> bool:
        return self.robust or self.extremes

    def under_noise(self, noise: str | None) -> "Response":
        """As `--noise` overrules it."""
        return replace(self, robust=noise == "robust", extremes=False) if noise in ("gaussian", "robust") else self

    def terms(self, variable: int) -> list[str]:
        limits = {name: end for name, end in (("lower", self.lower), ("upper", self.upper)) if math.isfinite(end)}
        wanted = {"boxcox": self.power is not None, "bounds": bool(limits)}
        wanted |= {name: getattr(self, name) for name in _SWITCHES}
        numbers = {"boxcox": {"lambda": self.power or 0.0, "median": self.median}, "bounds": limits}
        owner = {"variable": variable + 1.0} if variable else {}
        texts = (
            (name, ", ".join(f"{key}={number_text(value)}" for key, value in (numbers.get(name, {}) | owner).items()))
            for name in RESPONSE_TERMS
            if wanted[name]
        )
        return [f"{name}({inside})" if inside else name for name, inside in texts]


def parse_responses(terms: list[tuple[str, list[tuple[str | None, float]]]]) -> dict[int, Response]:
    """By variable, from each term's name and arguments."""
    found: dict[int, Response] = {}
    seen = set()
    for name, arguments in terms:
        given = dict(arguments)
        variable = given.pop("variable", 1.0) - 1
        valid = len(dict(arguments)) == len(arguments) and variable in range(_MOST_VARIABLES)
        own = found.get(int(variable), Response())
        if name == "boxcox":
            valid &= given.keys() == {"lambda", "median"} and 0 <= given["lambda"] <= 2 and given["median"] > 0
            own = replace(own, power=given.get("lambda"), median=given.get("median", 1.0))
        elif name == "bounds":
            own = replace(own, lower=given.get("lower", -math.inf), upper=given.get("upper", math.inf))
            valid &= bool(given) and given.keys() <= {"lower", "upper"} and own.lower < own.upper
        else:
            switch: dict[str, Any] = {name: True}
            own = replace(own, **switch)
            valid &= not given
        if not valid or (name, variable) in seen:
            raise ModelError(f"The formula's {name} term cannot be used. Write it once, like '{_EXAMPLES[name]}'.")
        if own.robust and own.extremes:
            raise ModelError("The formula's robust term doubts the readings that its extremes term believes. Keep one.")
        seen.add((name, variable))
        found[int(variable)] = own
    return found
