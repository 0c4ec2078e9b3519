"""How a result was made: a raster's tags, and the command that repeats the run."""

import datetime
import json
import os
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis._version import __version__
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.crs import crs_code
from geokrige_gis.io.sources import is_xarray, path_text
from geokrige_gis.options import flag, is_set, several, with_role
from geokrige_gis.response.transform import transform_name


def tags_of(solution: Solution, options: Mapping[str, Any]) -> dict[str, str]:
    problem = solution.problem
    return {
        "value": problem.samples.value,
        **({"value_units": problem.samples.value_unit} if problem.samples.value_unit and not problem.counts else {}),
        "formula": solution.formula,
        "value_transform": transform_name(problem.power),
        "working_crs": crs_code(problem.samples.crs) or "none",
        "options": json.dumps(_recorded(solution, options), ensure_ascii=False),
        "version": __version__,
        "software": "geokrige-gis",
    }


def command_line(command: str, solution: Solution, options: Mapping[str, Any]) -> str:
    """The command that repeats the run, quoted for a POSIX shell."""
    samples = solution.problem.samples
    source = "SAMPLES" if samples.source is None else str(samples.source)
    words = ["geokrige", command, f"./{source}" if source.startswith("-") else source]
    for name, value in _recorded(solution, options).items():
        if value is True:
            words.append(flag(name))
            continue
        for item in [",".join(map(str, value))] if name == "extent" and isinstance(value, list) else several(value):
            words += [f"{flag(name)}={item}"] if str(item).startswith("-") else [flag(name), str(item)]
    return shlex.join(words)


def _recorded(solution: Solution, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of reading, fitting and predicting, as plain data."""
    every = {**solution.problem.samples.options, **solution.problem.specification.typed, **options}
    return {name: _as_data(value) for name, value in every.items() if name not in with_role("run") and is_set(value)}


def _as_data(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind != "M":
        return value.tolist()
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)
    if isinstance(value, Mapping) and not is_xarray(value):
        return [name if item is None else f"{name}={_joined(_as_data(item))}" for name, item in value.items()]
    if isinstance(value, list | tuple | set | range | np.ndarray | pd.Index | pd.Series):
        return [_as_data(item) for item in value]
    if isinstance(value, str | int | float | os.PathLike):
        return path_text(value) if isinstance(value, os.PathLike) else value
    return value.to_string() if hasattr(type(value), "to_epsg") else f"<{type(value).__name__}>"


def _joined(value: Any) -> str:
    """A prior's values, or values and weights, as the command line writes them."""
    return ",".join(str(item).replace("=", ":") for item in value) if isinstance(value, list) else str(value)
