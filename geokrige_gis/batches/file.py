"""The batch file: TOML, or the same structure as a dict. It is data, and can run nothing."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geokrige_gis.batches.names import require_usable_path
from geokrige_gis.batches.zones import checked_zones
from geokrige_gis.io.model_file import names_a_file
from geokrige_gis.io.sources import existing_path, means_samples, path_text
from geokrige_gis.options import KrigeOptions, several, with_role
from geokrige_gis.runtime.errors import InputError, listing
from geokrige_gis.signatures import options_of

FORMAT_VERSION = 1
MOST_BYTES = 10_000_000
_TOP_KEYS = ("format_version", "output_folder", "defaults", "jobs")
_OPTIONS = options_of(KrigeOptions)
_RUN_KEYS = with_role("run")
_JOB_KEYS = ("samples", "split_by", "boundaries", "boundary_column", "zones", "flags", *_OPTIONS.keys() - _RUN_KEYS)
_FILE_KEYS = (*with_role("layer"), "boundaries")
_TEXT_OPTIONS = [name for name, option in _OPTIONS.items() if option.annotation == str | None]
_TEXT_KEYS = (*_FILE_KEYS, *_TEXT_OPTIONS, "model", "output", "boundary_column")
_COLUMN_KEYS = ("locations_key", "value", "x", "y", "error_variance", "tracks", "split_by", "boundary_column")
_NEEDED = {"samples": None, "value": None, "split_by": "boundaries", "boundaries": "boundary_column"}
"""Keys that a job must have: always, or if it has the second."""

Entry = dict[str, Any]


@dataclass(frozen=True)
class BatchFile:
    path: Path | None
    base: Path
    """What relative paths start from."""
    folder: Path
    entries: list[Entry]
    """Each job table over the defaults, with its files' paths made absolute."""


def read_batch(source: str | os.PathLike[str] | Mapping[str, Any]) -> BatchFile:
    path = None if isinstance(source, Mapping) else existing_path(source)
    document = source if isinstance(source, Mapping) else _load(path or Path())
    _require_keys(document, _TOP_KEYS, "at the top of the batch")
    version = document.get("format_version", None if path else FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"The batch file must begin with the line: format_version = {FORMAT_VERSION}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The batch file has format version {version}, from a newer geokrige-gis; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade geokrige-gis."
        )
    defaults = document.get("defaults", {})
    jobs = document.get("jobs")
    folder = document.get("output_folder", "maps")
    jobs = jobs if isinstance(jobs, list | tuple) else []
    if not jobs or not all(isinstance(table, Mapping) for table in (defaults, *jobs)):
        raise InputError(
            "The batch needs at least one [[jobs]] table, with double brackets, and at most one [defaults]."
        )
    if not isinstance(folder, str | os.PathLike):
        raise InputError("output_folder must be the name of a folder, in quotes.")
    require_usable_path(os.fspath(folder), "output_folder")
    base = path.parent if path else Path.cwd()
    shared = _normalised(defaults, "in [defaults]")
    entries = [
        _anchored(shared | _normalised(job, f"in job {number}"), base, number) for number, job in enumerate(jobs, 1)
    ]
    return BatchFile(path, base, base / os.path.expanduser(folder), entries)


def _load(path: Path) -> Mapping[str, Any]:
    if not path.is_file() or path.stat().st_size > MOST_BYTES:
        raise InputError(f"'{path.name}' is not a batch file, which is TOML of under {MOST_BYTES:,} bytes.")
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        raise InputError(f"'{path.name}' is not UTF-8 text. Save it again as UTF-8.") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Write Windows paths in 'single quotes', or with /." if "\\" in text else "Correct it there."
        raise InputError(f"'{path.name}' is not valid TOML: {error}. {hint}") from error


def _require_keys(table: Mapping[str, Any], known: tuple[str, ...], where: str) -> None:
    for key in table:
        if key in _RUN_KEYS:
            raise InputError(f"'{key}' {where} concerns the whole run. Give it to the batch command instead.")
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            advice = f"Did you mean '{close[0]}'?" if close else f"The keys are: {listing(sorted(known), 80)}."
            raise InputError(f"There is no key '{key}' {where}. {advice}")


def _normalised(table: Mapping[str, Any], where: str) -> Entry:
    entry = {
        str(key).replace("-", "_"): path_text(value) if isinstance(value, os.PathLike) else value
        for key, value in table.items()
    }
    _require_keys(entry, _JOB_KEYS, where)
    if twice := [key for key in entry if "_" in key and key in table and key.replace("_", "-") in table]:
        raise InputError(f"'{twice[0]}' {where} is also given with a hyphen. Keep one.")
    for key in entry.keys() & _COLUMN_KEYS:
        entry[key] = _as_names(entry[key])
    for key, value in entry.items():
        texts = [value] if key in _TEXT_KEYS else several(value) if key in ("samples", "value", "split_by") else []
        if value is not False and not all(isinstance(text, str | os.PathLike) for text in texts):
            raise InputError(f"'{key}' {where} must be text, in quotes.")
    for key, made in ("report", "page"), ("flags", "layer"), ("contours", "layer"):
        if not isinstance(entry.get(key, False), bool):
            raise InputError(f"'{key}' {where} must be true or false; each {made} is named after its output.")
    return entry


def _as_names(columns: Any) -> Any:
    """A table without a header has numbers for names."""
    if isinstance(columns, list | tuple):
        return [str(column) if type(column) is int else column for column in columns]
    return str(columns) if type(columns) is int else columns


def _anchored(entry: Entry, base: Path, number: int) -> Entry:
    """`false` takes back a default."""
    entry = {key: value for key, value in entry.items() if value is not False}
    for needed, key in _NEEDED.items():
        if not entry.get(needed) and (key is None or key in entry):
            reason = f", since it has '{key}'" if key else ""
            raise InputError(f"Job {number} needs '{needed}'{reason}. Add it there or to [defaults].")

    def anchor(path: Any) -> str:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Job {number} has {path!r:.40} where a file's name belongs. Write the name, in quotes.")
        require_usable_path(os.fspath(path), f"In job {number}, the file")
        return os.path.join(base, os.path.expanduser(path))

    for samples in several(entry["samples"]):
        anchor(samples)

    files = [key for key in _FILE_KEYS if key in entry and not (key == "mask" and means_samples(entry[key]))]
    entry |= {key: anchor(entry[key]) for key in files}
    if "zones" in entry:
        entry["zones"] = checked_zones(entry["zones"], anchor, number)
    if names_a_file(entry.get("model")):
        entry["model"] = anchor(entry["model"])
    for key in entry.keys() & with_role("named layers"):
        named = entry[key]
        pairs = (
            named.items() if isinstance(named, Mapping) else (str(word).partition("=")[::2] for word in several(named))
        )
        entry[key] = [f"{name}={anchor(file)}" if file else name for name, file in pairs]
    return entry
