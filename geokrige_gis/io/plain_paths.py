"""Second names for files, for libraries that stumble on the first.

On Windows the NetCDF library fails in a folder with an accent; everywhere, pyogrio takes "!" for the end of an archive.
"""

import atexit
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_PLAIN = re.compile(r"[\w ~:.()/\\-]*", re.ASCII)


def is_plain(path: Path) -> bool:
    return bool(_PLAIN.fullmatch(str(path)))


@contextmanager
def plain_folder(folder: Path) -> Iterator[Path]:
    """A folder with a plain path, whose files end up in `folder`: a link to it, or else a stand-in."""
    scratch = _scratch()
    alias = scratch / "folder"
    try:
        if not _linked(alias, folder):
            shutil.copytree(folder, alias)
        yield alias
        for child in [] if alias.is_symlink() else alias.iterdir():
            # Moved, it would keep the scratch folder's private permissions.
            shutil.copyfile(child, folder / child.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def plain_file(path: Path) -> Path:
    """The file to read under a plain path. A link or a copy lasts as long as the process."""
    return path if is_plain(path) else _alias(path, path.stat().st_mtime_ns)


@cache
def _alias(path: Path, _version: int) -> Path:
    alias = _scratch() / f"file{path.suffix}"
    atexit.register(shutil.rmtree, alias.parent, ignore_errors=True)
    return alias if _linked(alias, path) else shutil.copyfile(path, alias)


def _linked(alias: Path, target: Path) -> bool:
    # Windows lets few users make links.
    with suppress(OSError):
        alias.symlink_to(target.absolute(), target.is_dir())
    return alias.is_symlink()


def _scratch() -> Path:
    """On Windows the usual temporary folder holds the user's name, accents and all."""
    for place in tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC"):
        if place and is_plain(Path(place)):
            with suppress(OSError):
                return Path(tempfile.mkdtemp(prefix="geokrige-", dir=place))
    return Path(tempfile.mkdtemp(prefix="geokrige-"))
