"""Naming an input: a path, perhaps followed by `|layername=NAME` or `|band=N` as QGIS writes it."""

import difflib
import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from geokrige_gis.runtime.errors import InputError, MissingFileError, listing

Source = Any
"""A path, or data already in memory: a GeoDataFrame, a GeoSeries, a DataFrame, shapely geometries, or a raster of
xarray or rasterio."""


@dataclass(frozen=True)
class FileSource:
    path: Path
    layer: str | None = None
    band: int | str | None = None
    """Its number from 1, or its name."""

    @classmethod
    def parse(cls, source: str | os.PathLike[str]) -> Self:
        """Only what exists on disk is accepted, so GDAL is never handed a URL or a connection string."""
        text = os.fspath(source)
        if not os.path.exists(text):
            for marker in "|layername=", "|band=":
                name, found, choice = text.rpartition(marker)
                if found and marker == "|layername=":
                    return cls(existing_path(name), layer=choice)
                if found and choice:
                    return cls(existing_path(name), band=int(choice) if choice.isdecimal() else choice)
        return cls(existing_path(text))


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def is_xarray(source: Source) -> bool:
    """Without importing it."""
    return hasattr(source, "dims") and hasattr(source, "coords") and hasattr(source, "isel")


def is_open_raster(source: Source) -> bool:
    return type(source).__module__.startswith("rasterio") and hasattr(source, "dataset_mask")


def file_behind(source: Source) -> Path | None:
    """That an object was opened from."""
    name = source.encoding.get("source") if is_xarray(source) else source.name if is_open_raster(source) else None
    return Path(name).absolute() if name and is_path(name) and os.path.isfile(name) else None


def means_samples(mask: Source) -> bool:
    """`--mask samples`. A file of that name is ./samples, or a Path."""
    return isinstance(mask, str) and mask == "samples"


def path_text(path: os.PathLike[str]) -> str:
    """As text that still names a file."""
    text = os.fspath(path)
    return f"./{text}" if means_samples(text) else text


def existing_path(text: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(text))
    if os.fspath(text) and os.path.exists(path):
        if not os.access(path, os.R_OK):
            raise InputError(f"'{text}' cannot be read: permission denied. Change its permissions, or copy it.")
        return path.absolute()
    try:
        close = difflib.get_close_matches(path.name, os.listdir(path.parent), 1, 0.75)
    except (OSError, ValueError):
        close = []
    advice = f"Did you mean '{path.parent / close[0]}'?" if close else "Check the name and the folder."
    raise MissingFileError(f"There is no file '{text}'. {advice}")


def plain(name: object) -> str:
    """A name without letter case, stray spaces or the several ways to encode one accent."""
    return unicodedata.normalize("NFKC", " ".join(str(name).split())).casefold()


def matching_name(wanted: str, names: list[Any]) -> Any | None:
    """The one name that is `wanted`, exactly or else but for case and spaces."""
    for same in (lambda name: name == wanted), (lambda name: plain(name) == plain(wanted)):
        found = [name for name in names if same(name)]
        if len(found) > 1:
            raise InputError(f"'{wanted}' could mean any of {listing(map(repr, found))}. Rename all but one.")
        if found:
            return found[0]
    return None


def unused_name(name: str, taken: Sequence[Any]) -> str:
    """`name`, or `name_2` and so on. File formats ignore letter case in names."""
    used = {plain(other) for other in taken}
    return next(each for n in range(1, len(used) + 2) if plain(each := name if n == 1 else f"{name}_{n}") not in used)
