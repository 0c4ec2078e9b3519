"""A file inside a zip archive, or compressed alone, unpacked into a temporary folder."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from geokrige_gis.io.formats.vector_copies import ZIPPED_LAYER_SUFFIXES, member_path
from geokrige_gis.io.sources import matching_name
from geokrige_gis.io.tables.table_reader import MOST_BYTES, TABLE_SUFFIXES
from geokrige_gis.runtime.errors import InputError, listing

COMPRESSIONS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_PIECE_BYTES = 2**22


@contextmanager
def unpacked(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """The file to read, and the layer still to choose in it. A zip of vector layers is left for GDAL."""
    suffix = path.suffix.lower()
    if suffix not in (".zip", *COMPRESSIONS) or not path.is_file():
        yield path, layer
        return
    with ExitStack() as stack:
        try:
            if suffix in COMPRESSIONS:
                name = path.stem if Path(path.stem).suffix else f"{path.stem}.txt"
                path = _copy(COMPRESSIONS[suffix](path), name, path, stack)
            else:
                archive = stack.enter_context(zipfile.ZipFile(path))
                member, layer = _choose_table(archive, path.name, layer)
                if member is not None:
                    path = _copy(archive.open(member), member_path(member).name, path, stack)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"'{path.name}' cannot be unpacked ({error}). Copy or pack it again.") from error
        yield path, layer


def _choose_table(archive: zipfile.ZipFile, name: str, wanted: str | None) -> tuple[zipfile.ZipInfo | None, str | None]:
    members = {
        member_path(member): member for member in archive.infolist() if not member_path(member).name.startswith(".")
    }
    tables = [member for member in members if member.suffix.lower() in TABLE_SUFFIXES]
    has_layers = any(member.suffix.lower() in ZIPPED_LAYER_SUFFIXES for member in members)
    # Beside a shapefile, a bare name means the shapefile.
    named = [
        table
        for table in tables
        if wanted and matching_name(wanted, list({str(table), table.name, table.name if has_layers else table.stem}))
    ]
    if not (has_layers or named) and any(member.name.upper() == "TASKDATA.XML" for member in members):
        raise InputError(
            f"'{name}' is a machine's ISOXML task data, whose logs cannot be read here. Open it in your farm software, "
            "and export the readings as a shapefile or a CSV."
        )
    if not named and (has_layers or not tables):
        return None, wanted
    chosen = named or [table for table in tables if not _is_a_note(table)] or tables
    if len(chosen) > 1:
        raise InputError(f"'{name}' holds several tables: {listing(chosen)}. Choose one with --layer NAME.")
    if members[chosen[0]].flag_bits & 1:
        raise InputError(f"'{name}' needs a password. Unzip it, and give the table inside.")
    return members[chosen[0]], None if named else wanted


def _is_a_note(path: PurePosixPath) -> bool:
    return path.stem.lower().startswith(("readme", "read_me", "licen", "metadata", "citation"))


def _copy(packed: IO[bytes], name: str, source: Path, stack: ExitStack) -> Path:
    """The size is counted while unpacking, since the one that an archive declares may be untrue."""
    target = Path(stack.enter_context(tempfile.TemporaryDirectory())) / name
    with packed, target.open("wb") as copy:
        while piece := packed.read(_PIECE_BYTES):
            if copy.tell() + len(piece) > MOST_BYTES:
                raise InputError(f"'{source.name}' unpacks to over {MOST_BYTES / 1e9:g} GB. Split it or thin it.")
            copy.write(piece)
    return target
