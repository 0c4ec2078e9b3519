"""Which Python runs the engine: one that the user names, or the private one in the QGIS profile."""

from __future__ import annotations

import configparser
import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsApplication, QgsProcessingException

PLUGIN_FOLDER = Path(__file__).resolve().parents[1]
ENGINE_SOURCE = PLUGIN_FOLDER / "engine_source"
PINS = PLUGIN_FOLDER / "pins"
PYTHON_SETTING = "GEOKRIGE_PYTHON"
"""The name of the provider's setting, and of the environment variable."""
RUN_INSTALLER = "“Install the engine” (under GeoKrige in the Processing Toolbox; its id is geokrige:install_engine)"
WHERE_NAMED = f"the variable {PYTHON_SETTING}, or Settings > Options > Processing > Providers > GeoKrige"


def plugin_version() -> str:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(PLUGIN_FOLDER / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def engine_python() -> Path:
    if named := named_python():
        if not named.is_file():
            raise QgsProcessingException(
                f"There is no Python program at '{named}'. Correct or clear that path in {WHERE_NAMED}."
            )
        return named
    if (python := installed_python()) is None:
        raise QgsProcessingException(f"GeoKrige's engine is not installed yet. Run {RUN_INSTALLER} once.")
    if not installed_is_current():
        raise QgsProcessingException(
            f"The installed engine came with another version of the plugin. Run {RUN_INSTALLER} to update it."
        )
    return python


def named_python() -> Path | None:
    text = os.environ.get(PYTHON_SETTING) or ProcessingConfig.getSetting(PYTHON_SETTING) or ""
    # Windows copies paths with quotes. Links are not followed: that would lead out of a virtual environment.
    text = text.strip().strip('"')
    return Path(os.path.expanduser(text)).absolute() if text else None


def engine_home() -> Path:
    """Outside the plugin's folder, which QGIS deletes at every upgrade."""
    return Path(QgsApplication.qgisSettingsDirPath()).absolute() / "geokrige"


def python_in(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def installed_python() -> Path | None:
    folder = _record().get("folder")
    return python if folder and (python := python_in(engine_home() / folder)).is_file() else None


def installed_is_current() -> bool:
    return _record().get("source") == _source_digest()


def installed_has_netcdf() -> bool:
    return bool(_record().get("netcdf"))


def record_installed(environment: Path, *, netcdf: bool) -> None:
    """The last step of an installation, so one that was interrupted is never used."""
    draft = engine_home() / "installed.draft"
    record = {"folder": environment.name, "source": _source_digest(), "netcdf": netcdf}
    draft.write_text(json.dumps(record), encoding="utf-8")
    draft.replace(engine_home() / "installed.json")


def _record() -> dict[str, Any]:
    try:
        return dict(json.loads((engine_home() / "installed.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted([*ENGINE_SOURCE.rglob("*"), *PINS.glob("*")]):
        if path.suffix in (".py", ".toml", ".html", ".txt"):
            digest.update(path.read_bytes())
    return digest.hexdigest()
