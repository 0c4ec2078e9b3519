"""What the batch remembers of each output: whether it is its own to replace, and whether it is up to date."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
from filelock import FileLock, Timeout

from geokrige_gis._version import __version__
from geokrige_gis.batches.tasks import Task
from geokrige_gis.io.staging import files_of
from geokrige_gis.runtime.errors import InputError, warn

FOLDER = ".geokrige"


class Record:
    """A small JSON file. One that is lost or unreadable only means that the work is done again."""

    def __init__(self, folder: Path, name: str, outputs: list[Path]) -> None:
        self._path = folder / FOLDER / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:24]}.json"
        self._outputs = outputs
        try:
            self._stored = dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._stored = {}

    @classmethod
    def of(cls, task: Task) -> "Record":
        return cls(task.folder, str(task.name), task.outputs)

    @property
    def owns_outputs(self) -> bool:
        """Whether everything under their names is as the batch left it, or came from a run that was cut short."""
        known = self._stored.get("outputs", {})
        return all(
            output.name in known and known[output.name] in (None, _stamp(output))
            for output in self._outputs
            if output.exists()
        )

    def current(self, fingerprint: str) -> dict[str, Any] | None:
        """The stored summary, if nothing has changed since."""
        unchanged = self._stored.get("outputs") == self._stamps() and all(output.exists() for output in self._outputs)
        return self._stored.get("summary") if unchanged and self._stored.get("fingerprint") == fingerprint else None

    def begin(self) -> None:
        self._save({"outputs": dict.fromkeys(output.name for output in self._outputs)})

    def end(self, fingerprint: str | None = None, summary: dict[str, Any] | None = None) -> None:
        self._save({"outputs": self._stamps(), "fingerprint": fingerprint, "summary": summary})

    def _stamps(self) -> dict[str, list[int]]:
        return {output.name: _stamp(output) for output in self._outputs if output.exists()}

    def _save(self, content: dict[str, Any]) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        staged = self._path.with_suffix(f".{os.getpid()}.partial")
        staged.write_text(json.dumps({"format_version": 1, **content}), encoding="utf-8")
        staged.replace(self._path)


@contextmanager
def sole_use_of(folder: Path) -> Iterator[None]:
    """Make the output folder, and keep other batches out of it. The system lifts the lock if this process dies."""
    try:
        (folder / FOLDER).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder '{folder}' cannot be made ({error.strerror}). Change output_folder.") from error
    lock = FileLock(folder / FOLDER / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another batch is writing to '{folder}'. Wait for it to end, or change output_folder."
        ) from None
    except (NotImplementedError, OSError):
        warn(f"'{folder}' cannot be locked, so run only one batch in it at a time.")
    try:
        yield
    finally:
        lock.release()


def fingerprint(task: Task) -> str:
    """Of the options, the version, and each input's size and time of change."""

    def plain(value: Any) -> Any:
        return [value.to_wkb(hex=True).to_json(), str(value.crs)] if isinstance(value, gpd.GeoDataFrame) else str(value)

    # A raster's statistics file changes whenever a GIS looks at it; unsaved GeoPackage edits wait in the -wal file.
    parts = [[*files_of(path), Path(f"{path}-wal")] for path in task.inputs if str(path) != task.boundaries]
    files = [
        file for group in parts for file in group if file.exists() and file.stat().st_size and file.suffix != ".xml"
    ]
    content = [__version__, task.samples, task.options, [(str(file), _stamp(file)) for file in files]]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=plain).encode()).hexdigest()


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]
