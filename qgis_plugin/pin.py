"""Pins the libraries that the plugin installs to the newest with wheels for each system: `python qgis_plugin/pin.py`.

It needs uv. The lists go to `geokrige_qgis/pins/`, and from there into the ZIP.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
from pathlib import Path

import tomllib

ROOT = Path(__file__).resolve().parents[1]
PINS = ROOT / "qgis_plugin" / "geokrige_qgis" / "pins"
PYTHONS = ("3.11", "3.12", "3.13")
SYSTEMS = {
    "sys_platform == 'linux'": ("x86_64-manylinux_2_28", ""),
    "sys_platform == 'win32'": ("x86_64-pc-windows-msvc", ""),
    # pyproj has no wheels for an older macOS.
    "sys_platform == 'darwin' and platform_machine == 'arm64'": ("aarch64-apple-darwin", "14.0"),
    "sys_platform == 'darwin' and platform_machine == 'x86_64'": ("x86_64-apple-darwin", "13.0"),
}
"""By environment marker: uv's name for the system, and its oldest macOS."""
NETCDF = ("netCDF4",)
"""Only a batch file can ask the plugin's engine for NetCDF, and its wheels are the first to drop an older Mac."""
UNUSED = ("pyarrow", "rich", "typer", "xarray")
"""Only the terminal, Python scripts and Parquet files need these."""


def requirements() -> dict[str, str]:
    """The project's, by name."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    return {re.split(r"[^\w-]", line)[0]: line for line in listed}


def resolved(wanted: list[str], marker: str, python: str = PYTHONS[0]) -> list[str]:
    """Every library that is needed on one system, with its version. Fails if one has no wheel there."""
    system, macos = SYSTEMS[marker]
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--quiet", "--no-annotate", "--no-header"]
    command += ["--only-binary=:all:", "--no-python-downloads", "--python-version", python, "--python-platform", system]
    environment = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": macos or "13.0", "UV_SYSTEM_CERTS": "1"}
    done = subprocess.run(
        command, input="\n".join(wanted), env=environment, text=True, stdout=subprocess.PIPE, check=True
    )
    return done.stdout.split()


def write(name: str, by_marker: dict[str, list[str]]) -> None:
    lines = []
    for pin in sorted({pin for pins in by_marker.values() for pin in pins}):
        markers = [marker for marker, pins in by_marker.items() if pin in pins]
        lines.append(pin if len(markers) == len(SYSTEMS) else f"{pin} ; {' or '.join(markers)}")
    (PINS / name).write_text("\n".join(["# Written by qgis_plugin/pin.py.", *lines, ""]), encoding="utf-8")


def main() -> None:
    wanted = requirements()
    needed = [line for name, line in wanted.items() if name not in (*NETCDF, *UNUSED)]
    engine = {marker: resolved(needed, marker) for marker in SYSTEMS}
    whole = {marker: resolved([*engine[marker], *(wanted[name] for name in NETCDF)], marker) for marker in SYSTEMS}
    for marker, pins in whole.items():
        for python in PYTHONS[1:]:
            resolved(pins, marker, python)
    write("engine.txt", engine)
    write("netcdf.txt", {marker: sorted({*whole[marker]} - {*engine[marker]}) for marker in SYSTEMS})
    write("uv.txt", dict.fromkeys(SYSTEMS, resolved(["uv"], next(iter(SYSTEMS)))))


if __name__ == "__main__":
    main()
