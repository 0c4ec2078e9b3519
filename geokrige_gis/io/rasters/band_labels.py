"""What each band of a result holds, as the CF attributes long_name and units."""

import json
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

_Entry = TypeVar("_Entry")
_OF_THE_VALUE = re.compile(r"(?:prediction|std_error|quantile|change|change_std_error|simulation)(?:_-?\d.*)?")
_MEANINGS = {
    "prediction": "predicted {value}",
    "std_error": "standard error of {value}",
    "prob_above_(.+)": "probability that {value} is above {0}",
    "quantile_(.+)": "{0} quantile of {value}",
    "change": "change in {value}",
    "change_std_error": "standard error of the change in {value}",
    "simulation": "simulated {value}",
}


def has_the_values_unit(band: str) -> bool:
    return bool(_OF_THE_VALUE.fullmatch(band))


def unit_of(band: str, tags: Mapping[str, str]) -> str | None:
    if "band_labels" in tags:
        return _entry(band, tags, "band_labels", dict[str, str]()).get("units")
    if "prob_" in band:
        return "1"
    return tags.get("value_units") if has_the_values_unit(band) else None


def classes_of(band: str, tags: Mapping[str, str]) -> list[str]:
    """The names of its codes, which count from 1."""
    return _entry(band, tags, "classes", [])


def _entry(band: str, tags: Mapping[str, str], tag: str, otherwise: _Entry) -> _Entry:
    """From a tag of JSON by variable. A band's name may go on with its time or depth."""
    entries = json.loads(tags.get(tag, "{}"))
    owners = [name for name in entries if re.fullmatch(re.escape(name) + r"(_-?\d.*)?", band)]
    return entries[max(owners, key=len)] if owners else otherwise


def attributes_of(variable: str, tags: Mapping[str, str]) -> dict[str, Any]:
    found: dict[str, Any] = {"long_name": variable.replace("_", " ")}
    for pattern, meaning in _MEANINGS.items():
        if "value" in tags and (parts := re.fullmatch(pattern, variable)):
            found["long_name"] = meaning.format(*parts.groups(), value=tags["value"])
    if classes := classes_of(variable, tags):
        found["flag_values"] = np.arange(1, len(classes) + 1, dtype=np.float32)
        found["flag_meanings"] = " ".join(name.replace(" ", "_") for name in classes)
    found |= {"units": unit} if (unit := unit_of(variable, tags)) else {}
    return found | _entry(variable, tags, "band_labels", {})
