"""Builds the plugin's ZIP, with the engine and the manual inside: `python qgis_plugin/build_zip.py [FOLDER]`."""

from __future__ import annotations

import argparse
import runpy
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLUGIN = ROOT / "qgis_plugin" / "geokrige_qgis"
_SOURCE_SUFFIXES = (".py", ".typed", ".html", ".css", ".svg", ".txt")


def build(folder: Path, **contacts: str | None) -> Path:
    """`contacts` are further lines of the metadata."""
    version = runpy.run_path(str(ROOT / "geokrige_gis" / "_version.py"))["__version__"]
    project = [ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE")] + _sources(ROOT / "geokrige_gis")
    contents = {path.relative_to(PLUGIN).as_posix(): path.read_bytes() for path in _sources(PLUGIN)}
    contents.update({f"engine_source/{path.relative_to(ROOT).as_posix()}": path.read_bytes() for path in project})
    manual = [*(ROOT / "docs").glob("*.md"), *(ROOT / "docs" / "images").glob("*.png")]
    contents.update({f"manual/{path.relative_to(ROOT / 'docs').as_posix()}": path.read_bytes() for path in manual})
    contents["LICENSE"] = contents["engine_source/LICENSE"]
    contents["metadata.txt"] = contents["metadata.txt"].replace(b"@VERSION@", version.encode())
    given = {name: " ".join(value.split()) for name, value in contacts.items() if value}
    contents["metadata.txt"] += "".join(f"{name}={value}\n" for name, value in given.items()).encode()
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"{PLUGIN.name}-{version}.zip"
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in sorted(contents.items()):
            # No dates, so that the same source gives the same file.
            member = zipfile.ZipInfo(f"{PLUGIN.name}/{name}")
            member.external_attr = 0o100644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return target


def _sources(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.suffix in _SOURCE_SUFFIXES and path.is_file()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build the QGIS plugin's ZIP.")
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "dist", help="where to put it (default: dist)")
    for contact in "email", "tracker", "repository", "homepage":
        parser.add_argument(f"--{contact}", help="for the metadata; plugins.qgis.org wants it")
    print(build(**vars(parser.parse_args())))
