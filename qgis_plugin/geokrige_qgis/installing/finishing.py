"""What the libraries still need once uv has installed them."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Iterable, Mapping

from ..engine.child_process import qgis_folders

_RUNTIME = "msvcp140.dll"
NO_RUNTIME = (
    f"This computer lacks {_RUNTIME}, which the engine's compiler needs. Install the Microsoft Visual C++ "
    "Redistributable (x64) from Microsoft's site, and run this again."
)
_SOURCES = (".c", ".cpp", ".h", ".pyx")


def trim(packages: Iterable[Path]) -> None:
    """Their own tests and C sources are a tenth of their size. NumPy has been known to import from its tests."""
    for package in packages:
        for folder, subfolders, files in os.walk(package) if package.name != "numpy" else ():
            if "tests" in subfolders:
                shutil.rmtree(Path(folder, "tests"), ignore_errors=True)
            # Numba reads some of its C files.
            for name in files if package.name != "numba" else ():
                if name.endswith(_SOURCES):
                    with suppress(OSError):
                        Path(folder, name).unlink()


def lacks_runtime(environment: Mapping[str, str] = os.environ) -> bool:
    """numba's wheels need Microsoft's C++ runtime, and neither they nor most Pythons bring it."""
    return sys.platform == "win32" and not Path(environment.get("SYSTEMROOT", ""), "System32", _RUNTIME).is_file()


def lend_runtime(libraries: Path, environment: Mapping[str, str] = os.environ) -> None:
    """QGIS has a copy. Only that is taken, since the rest of its folder would clash with the wheels."""
    folders = [Path(sys.executable or "").parent, *(home / "bin" for home in qgis_folders(environment))]
    if (found := next((folder for folder in folders if (folder / _RUNTIME).is_file()), None)) is None:
        return
    (own := libraries.parents[1] / "runtime").mkdir(exist_ok=True)
    for library in found.glob("msvcp140*.dll"):
        shutil.copyfile(library, own / library.name)
    line = 'import os, sys; os.add_dll_directory(os.path.join(sys.prefix, "runtime"))\n'
    (libraries / "geokrige_runtime.pth").write_text(line, encoding="utf-8")
