"""Priors as users write them: `scale=100,200,400`, or with weights, `scale=100:1,200:2`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from geokrige_gis.runtime.errors import InputError, require_choice

PRIOR_NAMES = ("scale", "nugget", "smoothness", "variance")
MOST_PRIOR_VALUES = 100

Priors = dict[str, dict[float, float]]
"""For each parameter, its values and their weights."""


def parse_priors(option: Iterable[str] | Mapping[str, Any]) -> Priors:
    pairs = option.items() if isinstance(option, Mapping) else (str(word).partition("=")[::2] for word in option)
    priors: Priors = {}
    for name, given in pairs:
        require_choice("The name in --prior", name := name.strip().lower(), PRIOR_NAMES)
        try:
            entries = given.split(",") if isinstance(given, str) else given
            weighted = (
                entries.items()
                if isinstance(entries, Mapping)
                else (str(entry).partition(":")[::2] for entry in entries)
            )
            values = {float(value): 1.0 if weight == "" else float(weight) for value, weight in weighted}
        except (TypeError, ValueError):
            values = {}
        valid = all(
            (value > 0 or (value == 0 and name == "nugget")) and 0 < weight < math.inf > value
            for value, weight in values.items()
        )
        if name in priors or not valid or not 1 <= len(values) <= MOST_PRIOR_VALUES:
            raise InputError(
                f"Give one --prior for {name}, with up to {MOST_PRIOR_VALUES} positive numbers: {name}=1,2,4."
            )
        if name == "smoothness" and not 0.05 <= min(values) <= max(values) <= 20:
            raise InputError("The smoothness in --prior must be from 0.05 to 20.")
        priors[name] = values
    return priors
