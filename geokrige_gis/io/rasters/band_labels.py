"""What each band of a result holds, as the CF attributes long_name and units."""

import re
from collections.abc import Mapping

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
    if "prob_above_" in band:
        return "1"
    return tags.get("value_units") if has_the_values_unit(band) else None


def attributes_of(variable: str, tags: Mapping[str, str]) -> dict[str, str]:
    found = {"long_name": variable.replace("_", " ")}
    for pattern, meaning in _MEANINGS.items():
        if "value" in tags and (parts := re.fullmatch(pattern, variable)):
            found["long_name"] = meaning.format(*parts.groups(), value=tags["value"])
    return found | ({"units": unit} if (unit := unit_of(variable, tags)) else {})
