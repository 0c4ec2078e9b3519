"""Outputs that appear whole or not at all, and never over an input."""

import glob
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Self
from uuid import uuid4

import rasterio
from rasterio.errors import RasterioError

from geokrige_gis.io.formats.geopackages import has_room_for_layer, layers_of
from geokrige_gis.io.rasters.grid import Grid
from geokrige_gis.io.sources import FileSource, Source, file_behind, is_path
from geokrige_gis.runtime.errors import (
    GeoKrigeError,
    InputError,
    MissingFileError,
    OutputExistsError,
    WriteError,
    listing,
)

OutputPath = str | os.PathLike[str]

_LONGEST_NAME = 240
"""In bytes. Disks allow 255, and companion files add to the name."""
RASTER_SUFFIXES = (".tif", ".tiff", ".nc")
TABLE_SUFFIXES = (".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".csv")
PAGE_SUFFIXES = (".html", ".htm")
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_NAME_IN_FOLDER = 40
"""Characters of an output's name that its hidden folder keeps; all could pass the limit on a name."""
_SHAPEFILE_FILES = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")
# Left beside a new raster, an old one's overviews and statistics would show the old map.
_RASTER_SIDECARS = (".aux.xml", ".ovr", ".msk")


def files_of(path: Path) -> list[Path]:
    """The file, and those that belong with it."""
    if path.suffix.lower() == ".shp":
        return [path, *(path.with_suffix(case(file)) for file in _SHAPEFILE_FILES for case in (str.lower, str.upper))]
    if path.suffix.lower() in RASTER_SUFFIXES:
        return [path, *(path.with_name(path.name + suffix) for suffix in _RASTER_SIDECARS)]
    return [path]


def input_paths(sources: Iterable[Source]) -> list[Path]:
    """The files among the sources, and those behind them."""
    found: list[Path] = []
    for source in sources:
        paths = source._files if isinstance(source, Grid) else list(filter(None, [file_behind(source)]))
        with suppress(InputError):
            paths = [FileSource.parse(source).path] if is_path(source) else paths
        found += [file for path in paths for file in _files_behind(path) if file.exists()]
    return found


def _files_behind(path: Path) -> list[Path]:
    if path.is_dir():
        return [part for shapefile in path.glob("*.[sS][hH][pP]") for part in files_of(shapefile)]
    if path.suffix.lower() == ".vrt":
        with suppress(RasterioError), rasterio.open(path) as dataset:
            return [path, *map(Path, dataset.files)]
    return files_of(path)


class Outputs:
    """Checks each output when it is claimed. All are written in hidden folders, and moved into place together."""

    def __init__(self, inputs: Iterable[Source] = (), *, overwrite: bool = False) -> None:
        self._inputs = input_paths(inputs)
        self.overwrite = overwrite
        self.paths: list[Path] = []
        self._folders: dict[Path, Path] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._commit()
        finally:
            for folder in self._folders.values():
                shutil.rmtree(folder, ignore_errors=True)

    def claim(self, output: OutputPath, suffixes: Sequence[str], what: str) -> Path:
        """Refuse, before any work is done, an output that could not or must not be written."""
        path = Path(os.path.expanduser(output))
        if path.suffix.lower() not in suffixes:
            raise InputError(
                f"{what} cannot be written as '{path.name}'. End the name with one of: {listing(suffixes)}."
            )
        if not os.path.isdir(path.parent):
            raise MissingFileError(f"The folder '{path.parent}' does not exist. Create it, or write somewhere else.")
        if os.path.isdir(path) or not os.access(path.parent, os.W_OK) or len(os.fsencode(path.name)) > _LONGEST_NAME:
            raise InputError(f"'{path}' cannot be written: it is a folder, is read-only or has too long a name.")
        existing = [file for file in files_of(path) if file.exists()]
        if any(file.samefile(source) for file in existing for source in self._inputs):
            raise InputError(
                f"'{path}' is an input, and inputs are never replaced. Choose another name for the output."
            )
        if any(path.resolve() == other.resolve() for other in self.paths):
            raise InputError(f"Two outputs are both called '{path}'. Give each its own name.")
        self._require_replaceable(path)
        self.paths.append(path)
        return path

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """Give the temporary name to write a claimed output under."""
        try:
            self._folders[path] = path.resolve().parent / f".{path.name[:_NAME_IN_FOLDER]}.{uuid4().hex[:8]}.partial"
            # Not mkdtemp: its folder is private, and on Windows so is every file that is moved out of it.
            self._folders[path].mkdir()
            yield self._folders[path] / f"partial{path.suffix.lower()}"
        except GeoKrigeError:
            raise
        except Exception as error:
            if not _is_storage_failure(error):
                raise
            raise _write_error(path, error) from error

    def claiming(self, output: OutputPath, suffixes: Sequence[str], what: str) -> AbstractContextManager[Path]:
        """Claim and write in one step."""
        return self.writing(self.claim(output, suffixes, what))

    def _require_replaceable(self, path: Path) -> None:
        if has_room_for_layer(path):
            return
        if not self.overwrite and (
            path.exists() or (path.suffix.lower() == ".shp" and path.with_suffix(".dbf").exists())
        ):
            raise OutputExistsError(f"'{path}' already exists. Add --overwrite to replace it, or choose another name.")

    def _commit(self) -> None:
        for path, folder in self._folders.items():
            self._require_replaceable(path)
            try:
                for staged in folder.iterdir():
                    with staged.open("rb+") as file:
                        os.fsync(file.fileno())
                if not layers_of(path).keys() <= layers_of(folder / "partial.gpkg").keys():
                    raise OSError("its other layers could not be kept")
            except OSError as error:
                raise _write_error(path, error) from error
        for path, folder in self._folders.items():
            try:
                _move_into_place(folder, path.resolve(), path.suffix.lower())
            except OSError as error:
                raise _write_error(path, error) from error


def remove_leftovers(paths: Iterable[Path]) -> None:
    """The hidden folders of a run that was killed."""
    for path in paths:
        for folder in path.parent.glob(f".{glob.escape(path.name[:_NAME_IN_FOLDER])}.*.partial"):
            shutil.rmtree(folder, ignore_errors=True)


def _move_into_place(folder: Path, target: Path, suffix: str) -> None:
    main = folder / f"partial{suffix}"
    set_aside: list[tuple[Path, Path]] = []
    parts = [file for file in folder.iterdir() if file != main] if suffix in (".shp", *RASTER_SUFFIXES) else []
    if target.exists():
        # Some drives have no permissions to keep.
        with suppress(OSError):
            shutil.copymode(target, main)
    # A shapefile is several files. Its .shp leaves first and arrives last, so old and new parts are never seen mixed.
    try:
        for old in files_of(target)[0 if parts else 1 :]:
            if old.exists():
                set_aside.append((old.replace(folder / f"old{len(set_aside)}"), old))
        for part in parts:
            ending = part.name.removeprefix(main.name)
            part.replace(
                target.with_suffix(part.suffix) if suffix == ".shp" else target.with_name(target.name + ending)
            )
        main.replace(target)
    except BaseException:
        if main.exists():
            for saved, old in reversed(set_aside):
                saved.replace(old)
        raise


def _is_storage_failure(error: Exception) -> bool:
    libraries = ("rasterio", "pyogrio", "sqlite3", "pyarrow")
    return isinstance(error, OSError) or type(error).__module__.startswith(libraries) or "NetCDF" in str(error)


def _write_error(path: Path, error: Exception) -> WriteError:
    reason = getattr(error, "strerror", None) or str(error.__cause__ or error)[:200].rstrip(".")
    return WriteError(
        f"'{path}' could not be written ({reason}), and any earlier file of that name is untouched. Check that the "
        "disk has room and that no other program has the file open."
    )
