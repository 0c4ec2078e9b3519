"""The encoding of a text file. Files are scanned in pieces, so their size costs no memory."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from geokrige_gis.runtime.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE = 2**22
_BINARY = re.compile(r"[\x01-\x08]")


def encoding_of(path: Path, given: str | None) -> str:
    """Unicode shows itself, and then wins: `given` names the code page of those files of a job that have one."""
    require_known_encoding(given)
    with path.open("rb") as file:
        start = file.read(2000)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked is None and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _BINARY.search(start.decode(marked or "latin-1", errors="ignore")):
        raise InputError(f"'{path.name}' is not a text file. Give it the extension of its real format.")
    for name in marked or "utf-8", given:
        if name and _decodes(path, name):
            return name
    if given or marked:
        raise InputError(f"'{path.name}' is not valid {given or marked} text. Name its encoding with --encoding.")
    warn_of_code_page(path.name)
    return "cp1252"


def require_known_encoding(name: str | None) -> None:
    try:
        "".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"--encoding '{name}' is unknown. Try utf-8, cp1252 or cp1250.") from None


def warn_of_code_page(name: str) -> None:
    warn(f"'{name}' is not UTF-8 and was read as Windows-1252. If names look wrong, set --encoding.")


def pieces_of(path: Path, encoding: str, errors: str = "replace") -> Iterator[str]:
    """The text, with every kind of line end as a newline."""
    with path.open(encoding=encoding, errors=errors) as file:
        while piece := file.read(_PIECE):
            yield piece


def _decodes(path: Path, encoding: str) -> bool:
    try:
        for _ in pieces_of(path, encoding, "strict"):
            pass
    except UnicodeError:
        return False
    return True
