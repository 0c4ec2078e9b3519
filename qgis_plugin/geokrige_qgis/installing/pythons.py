"""Where Pythons may be, on each system. `sys.executable` is no guide: on Windows and macOS it is QGIS itself."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Iterable, Mapping

from ..engine.child_process import clean_environment, qgis_folders

_NAMES = ("python3.13", "python3.12", "python3.11", "python3", "python")
_WINDOWS_PLACES = (
    ("LOCALAPPDATA", "Python/pythoncore-3*/python.exe"),
    ("LOCALAPPDATA", "Python/bin/python.exe"),
    ("LOCALAPPDATA", "Programs/Python/Python3*/python.exe"),
    ("PROGRAMFILES", "Python3*/python.exe"),
)
"""Of Python's install manager and of python.org's installer. QGIS replaces PATH, so they are not on it."""
MACOS_FOLDERS = ("/Library/Frameworks/Python.framework/Versions/Current/bin", "/opt/homebrew/bin", "/usr/local/bin")
"""A program started from the Finder has none of these on its PATH."""


def outside_qgis(environment: Mapping[str, str] = os.environ) -> list[Path]:
    """Those that may carry an engine. Environments made from the Python inside QGIS break outside it."""
    folders = [Path(folder) for folder in clean_environment(environment).get("PATH", "").split(os.pathsep) if folder]
    if sys.platform == "win32":
        places = [(Path(environment[name]), pattern) for name, pattern in _WINDOWS_PLACES if name in environment]
        found = [path for folder, pattern in places for path in sorted(folder.glob(pattern), reverse=True)]
        # The python.exe in WindowsApps only opens Microsoft's shop.
        found += [folder / "python.exe" for folder in folders if folder.name != "WindowsApps"]
    else:
        if sys.platform == "darwin":
            # Apple's /usr/bin/python3 is too old, and offers to install Xcode.
            folders = [*map(Path, MACOS_FOLDERS), *(folder for folder in folders if folder != Path("/usr/bin"))]
        found = [folder / name for name in _NAMES for folder in folders]
    own = qgis_folders(environment)
    return _existing(python for python in found if not set(own) & set(python.parents))


def inside_qgis() -> list[Path]:
    """Good enough to run pip, given QGIS's own environment."""
    program = Path(sys.executable or "").parent
    beside = [program / name for name in ("python", "bin/python3")] if sys.platform == "darwin" else []
    return _existing([*beside, *(Path(sys.base_prefix, name) for name in ("python.exe", "bin/python3"))])


def _existing(paths: Iterable[Path]) -> list[Path]:
    """Each program once, under the first of its names."""
    found: dict[str, Path] = {}
    for path in filter(os.path.isfile, paths):
        found.setdefault(os.path.realpath(path), path)
    return list(found.values())
