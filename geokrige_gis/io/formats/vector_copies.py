"""Unzipping, transcoding and re-indexing vector files for GDAL. Inputs are never changed: this is done in a copy."""

import codecs
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import pyogrio

from geokrige_gis.io.encodings import encoding_of, pieces_of
from geokrige_gis.io.formats.shapefiles import SHAPEFILE_PARTS, companions
from geokrige_gis.runtime.errors import InputError

GEOJSON_SUFFIXES = (".geojson", ".json")
ZIPPED_LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".kml")
MOST_UNZIPPED_BYTES = 8_000_000_000
_XML_DECLARATION = r"""^<\?xml[^>]*encoding=["']([\w.-]+)["'][^>]*>"""


@contextmanager
def readable_copy(path: Path, encoding: str | None) -> Iterator[Path]:
    """The file itself where GDAL can read it as it is."""
    suffix = path.suffix.lower()
    is_text = suffix in (*GEOJSON_SUFFIXES, ".kml", ".gpx") and path.is_file()
    if is_text and (found := encoding_of(path, _declared_encoding(path) or encoding)) != "utf-8":
        with tempfile.TemporaryDirectory() as name:
            pieces = pieces_of(path, found)
            with (Path(name) / path.name).open("w", encoding="utf-8") as copy:
                copy.write(re.sub(_XML_DECLARATION, '<?xml version="1.0"?>', next(pieces, "")))
                copy.writelines(pieces)
            yield Path(name) / path.name
        return
    if suffix in SHAPEFILE_PARTS and ".shp" in (parts := companions(path)):
        suffix = ".shp"
        path = parts[suffix]
    if suffix != ".zip" and (suffix != ".shp" or ".shx" in parts):
        yield path
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if suffix == ".zip":
            _unzip(path, folder)
        else:
            for part in parts.values():
                shutil.copyfile(part, folder / (path.stem + part.suffix.lower()))
        shapefiles = list(folder.glob("*.shp"))
        others = [file for file in folder.iterdir() if file.suffix in ZIPPED_LAYER_SUFFIXES]
        if not shapefiles and len(others) != 1:
            raise InputError(f"'{path.name}' holds no shapefile or table. Unzip it, and give the layer inside.")
        before = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            for shapefile in shapefiles:
                if not shapefile.with_suffix(".shx").exists():
                    pyogrio.list_layers(shapefile)
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": before})
        yield folder if shapefiles else others[0]


def _declared_encoding(path: Path) -> str | None:
    """The code page that an XML file names. A claim to be Unicode is left to be checked."""
    with path.open("rb") as file:
        declared = re.match(_XML_DECLARATION, file.read(200).decode("latin-1"))
    with suppress(LookupError):
        if declared and not (name := codecs.lookup(declared[1]).name).startswith("utf"):
            return name
    return None


def member_path(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.replace("\\", "/").replace(":", "_"))


def _unzip(path: Path, folder: Path) -> None:
    """Folders inside the archive are flattened, so no name in it can reach outside."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNZIPPED_BYTES:
            raise InputError(f"'{path.name}' unpacks to over {MOST_UNZIPPED_BYTES / 1e9:g} GB. Give one layer from it.")
        for member in archive.infolist():
            inner = member_path(member)
            wanted = inner.suffix.lower() in (*SHAPEFILE_PARTS, *ZIPPED_LAYER_SUFFIXES)
            if wanted and not inner.name.startswith("."):
                target = folder / (inner.stem + inner.suffix.lower())
                if target.exists():
                    raise InputError(f"'{path.name}' holds several files called '{inner.name}'. Unzip it and give one.")
                if member.flag_bits & 1:
                    raise InputError(f"'{path.name}' needs a password. Unzip it, and give the layer inside.")
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
