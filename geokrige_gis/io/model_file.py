"""The model file: JSON that holds a formula and what it was fitted under. It is data, and can run nothing."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from geokrige_gis.io.sources import existing_path
from geokrige_gis.runtime.errors import ModelError

FORMAT = "geokrige-model"
FORMAT_VERSION = 3
MOST_BYTES = 50_000_000
"""Barriers of a million vertices fit."""
_UNITS = {"value_units", "depth_units"}
_OTHER_KEYS = {"format", "format_version", "written_by", "fit"}


@dataclass(frozen=True)
class StoredModel:
    """Everything that the formula's numbers depend on."""

    formula: str
    trend: str = "constant"
    mean: float | None = None
    transform: str = "none"
    covariates: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    random_effects: tuple[str, ...] = ()
    family: str = "gaussian"
    size_column: str | None = None
    """Of exposures or of trials."""
    units: str | None = None
    secondaries: tuple[str, ...] = ()
    secondary_transforms: tuple[str, ...] = ()
    secondary_trends: tuple[str, ...] = ()
    # From version 2.
    approximation: str = "auto"
    barriers: tuple[str, ...] = ()
    """As WKT, like the next."""
    barriers_outside: str | None = None
    barriers_crs: str | None = None
    varying_coefficients: tuple[str, ...] = ()
    # From version 3.
    value_units: str | None = None
    depth_units: str | None = None


def names_a_file(model: object) -> bool:
    return isinstance(model, os.PathLike) or (
        isinstance(model, str) and (model.lower().endswith(".json") or ("." in model and os.path.isfile(model)))
    )


def model_document(model: StoredModel, version: str, record: Mapping[str, Any]) -> str:
    """`record` tells a reader how the model was obtained; it is not read back."""
    content = {name: value for name, value in asdict(model).items() if value is not None or name not in _UNITS}
    # Without any of these, the release before can still read it.
    is_new = content.keys() & _UNITS or "covariates(" in model.formula or model.family == "categorical"
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if is_new else 2,
        "written_by": version,
        **content,
        "fit": record,
    }
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def read_model(source: str | Path) -> StoredModel:
    path = existing_path(source)
    remedy = "Write one with 'geokrige fit -o model.json'."
    if not path.is_file() or path.stat().st_size > MOST_BYTES:
        raise ModelError(f"'{path.name}' is not a model file, which is JSON of under {MOST_BYTES:,} bytes. {remedy}")
    try:
        document = json.loads(path.read_bytes())
    except UnicodeError as error:
        raise ModelError(f"'{path.name}' is not UTF-8 text. Save it again as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise ModelError(f"'{path.name}' is not valid JSON ({str(error)[:100]}). {remedy}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ModelError(f"'{path.name}' is not a geokrige model file. {remedy}")
    version = document.get("format_version")
    if not isinstance(version, int | float) or isinstance(version, bool) or not version >= 1:
        raise ModelError(f"'{path.name}' has no valid format_version. {remedy}")
    if version > FORMAT_VERSION:
        raise ModelError(
            f"'{path.name}' has format version {version}, from a newer geokrige-gis; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade geokrige-gis."
        )
    # A misspelt key would otherwise fall back to its default, and give another map.
    if unknown := sorted(document.keys() - StoredModel.__dataclass_fields__.keys() - _OTHER_KEYS):
        raise ModelError(f"'{path.name}' has the unknown key '{unknown[0][:40]}'. Correct it or remove it.")
    given = {name: document[name] for name in StoredModel.__dataclass_fields__ if document.get(name) is not None}
    for name in {"formula", *given}:
        if not _is_valid(name, given.get(name)):
            raise ModelError(f"'{name}' in '{path.name}' is missing or of the wrong kind. {remedy}")
    given.update({name: tuple(value) for name, value in given.items() if isinstance(value, list)})
    return StoredModel(**given)


def _is_valid(name: str, value: Any) -> bool:
    if name == "mean":
        return type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)
    if isinstance(StoredModel.__dataclass_fields__[name].default, tuple):
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    return isinstance(value, str)
