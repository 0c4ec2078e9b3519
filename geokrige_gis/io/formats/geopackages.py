"""Adding a layer to a GeoPackage that may hold others. One that cannot be read is never taken for empty."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from geokrige_gis.io.sources import plain, unused_name
from geokrige_gis.runtime.errors import InputError

_SMALLEST_PAGE = 512
"""Bytes. A smaller file holds no table, so nothing in it can be mended."""
_PATIENCE_SECONDS = 1.0
_IN_USE = "is open in another program, such as QGIS, and was left untouched. Close it there, or choose another name."


def has_room_for_layer(path: Path) -> bool:
    """Whether `path` is a GeoPackage that the output can join without replacing anything."""
    if not _may_hold_layers(path):
        return False
    with _opened(path) as database:
        database.execute("PRAGMA ignore_check_constraints = ON")
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it is damaged")
    return plain(layer_name(path)) not in map(plain, layers_of(path))


def layer_name(path: Path) -> str:
    """The file's own name, spelt as an earlier layer of that name is. A raster of that name is stepped around."""
    # GeoPackage reserves these beginnings.
    name = path.stem if re.match(r"(?i)(?!gpkg|sqlite_|rtree_)\w", path.stem) else f"layer_{path.stem}"
    layers = layers_of(path)
    name = unused_name(name, [name for name, kind in layers.items() if kind not in ("features", "attributes")])
    return next((layer for layer in layers if plain(layer) == plain(name)), name)


def layers_of(path: Path) -> dict[str, str]:
    """The kind of each, by name."""
    if not _may_hold_layers(path):
        return {}
    with _opened(path) as database:
        return dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))


def copy_layers(path: Path, staged: Path) -> None:
    if _may_hold_layers(path):
        with closing(sqlite3.connect(path.resolve())) as old, closing(sqlite3.connect(staged)) as new:
            # A backup would wait for ever on another program's lock; a read gives up, or keeps writers out.
            old.execute("BEGIN")
            old.execute("SELECT 1 FROM sqlite_master").fetchone()
            old.backup(new)


def _may_hold_layers(path: Path) -> bool:
    if path.suffix.lower() != ".gpkg" or not path.exists():
        return False
    try:
        return path.stat().st_size >= _SMALLEST_PAGE or path.read_bytes().startswith(b"SQLite")
    except OSError:
        return True


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    real = path.resolve()
    if real.with_name(real.name + "-wal").exists():
        raise InputError(f"'{path}' {_IN_USE}")
    try:
        # By its path, since SQLite refuses the URI of a network drive.
        with closing(sqlite3.connect(real, timeout=_PATIENCE_SECONDS)) as database:
            # This writes nothing, but fails if another program is writing.
            database.execute("BEGIN IMMEDIATE")
            yield database
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise InputError(f"'{path}' {_IN_USE}") from error
        raise InputError(
            f"'{path}' cannot be opened as a GeoPackage ({error}). It may hold other layers, so it was left untouched. "
            "Choose another name, or delete the file if it is not needed."
        ) from error
