"""The several files of a shapefile."""

import math
import struct
from pathlib import Path

NAME_LENGTH = 10
TEXT_LENGTH = 254
"""The most bytes in a field's name, and in its text."""
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def companions(path: Path) -> dict[str, Path]:
    """The parts that exist, by lower-case suffix."""
    candidates = [path.with_suffix(case(suffix)) for suffix in SHAPEFILE_PARTS for case in (str.upper, str.lower)]
    return {candidate.suffix.lower(): candidate for candidate in candidates if candidate.exists()}


def part_cut_short(path: Path) -> str | None:
    """The suffix of a part that is shorter than its header says. GDAL reads what is missing as nulls."""
    for suffix, part in companions(path).items():
        with part.open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        if suffix == ".dbf":
            rows, start, width = struct.unpack_from("<IHH", header, 4)
            # When the disk fills, GDAL leaves a header with no lengths in it.
            length = start + rows * width if start and width else math.inf
        else:
            length = 2 * struct.unpack_from(">I", header, 24)[0] if suffix in (".shp", ".shx") else 0
        if part.stat().st_size < length:
            return suffix
    return None


def declares_code_page(path: Path) -> bool:
    """Whether the .cpg, or else the .dbf itself, names an encoding other than UTF-8."""
    parts = companions(path)
    if ".cpg" in parts:
        named = parts[".cpg"].read_bytes().strip().upper()
        return bool(named) and b"UTF" not in named
    with parts[".dbf"].open("rb") as file:
        return file.read(30)[-1] != 0
