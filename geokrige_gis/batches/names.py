"""Output names from a pattern. Whatever the users' values hold, the names stay in the folder and stay distinct."""

import hashlib
import re
import string
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

from geokrige_gis.runtime.errors import InputError, listing

_LONGEST_VALUE_BYTES = 60
_LONGEST_NAME_BYTES = 255
"""Of one file or folder, on the usual disks."""
_WINDOWS_DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)")


def output_names(requests: Sequence[tuple[str, Mapping[str, str]]]) -> list[PurePosixPath]:
    """For each (pattern, values). Different values that would share a name each get a short code of their own."""
    written = [_filled(pattern, values) for pattern, values in requests]
    names = [
        _inside(_filled(pattern, {key: safe(value) for key, value in values.items()})) for pattern, values in requests
    ]
    sharing = defaultdict(list)
    for index, name in enumerate(names):
        sharing[_as_a_disk_sees(name)].append(index)
    for indices in (clash for clash in sharing.values() if len(clash) > 1):
        for index in indices:
            code = hashlib.sha256(written[index].encode(errors="replace")).hexdigest()[:6]
            names[index] = names[index].with_stem(f"{names[index].stem}-{code}")
    seen: dict[str, int] = {}
    for index, name in enumerate(names):
        if seen.setdefault(_as_a_disk_sees(name), index) != index:
            fields = listing(f"{{{key}}}" for key in requests[index][1])
            raise InputError(
                f"Two jobs would both write '{written[index]}'. Make their 'output' differ, using: {fields}."
            )
    return names


def safe(value: str) -> str:
    """One part of a file name, on any system."""
    text = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", value)).strip("_-")
    text = text.encode()[:_LONGEST_VALUE_BYTES].decode(errors="ignore")
    return f"{text}_" if not text or _WINDOWS_DEVICES.fullmatch(text) else text


def require_usable_path(text: str, what: str) -> None:
    """The system would fail even to say whether such a path exists."""
    longest = max(len(part.encode(errors="replace")) for part in re.split(r"[/\\|]", text))
    if "\0" in text or longest > _LONGEST_NAME_BYTES:
        raise InputError(f"{what} {text[:40]!r} is too long for a name, or holds a null character. Correct it.")


def _filled(pattern: str, values: Mapping[str, str]) -> str:
    """Plain substitution: unlike `str.format`, a field cannot reach into an object."""
    try:
        pieces = list(string.Formatter().parse(pattern))
    except ValueError:
        raise InputError(
            f"The braces in the output pattern '{pattern}' do not pair up. Write it like {{survey}}.tif."
        ) from None
    for _, key, style, conversion in pieces:
        if key is not None and (key not in values or style or conversion):
            fields = listing(f"{{{value}}}" for value in values)
            raise InputError(f"The output pattern '{pattern}' has an unknown field. It can use: {fields}.")
    return "".join(text + (values[key] if key is not None else "") for text, key, _, _ in pieces)


def _inside(name: str) -> PurePosixPath:
    # Its report and its record have longer names still.
    require_usable_path(f"{name}.html.json", "The output")
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ":" in name or not path.name or any(part.startswith(".") for part in path.parts):
        raise InputError(
            f"The output '{name}' must be a plain name inside the output folder. Set output_folder to move it."
        )
    return path


def _as_a_disk_sees(name: PurePosixPath) -> str:
    return unicodedata.normalize("NFKC", str(name)).casefold()
