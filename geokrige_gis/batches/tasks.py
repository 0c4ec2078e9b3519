"""A batch file's entries, multiplied out into single jobs."""

import glob
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.batches.file import BatchFile, Entry
from geokrige_gis.batches.names import output_names
from geokrige_gis.batches.zones import prescription_path, zones_path
from geokrige_gis.io.cells.numbers import NumberStyle
from geokrige_gis.io.formats.archives import COMPRESSIONS
from geokrige_gis.io.staging import RASTER_SUFFIXES, input_paths
from geokrige_gis.io.vectors.layer_reader import read_layer
from geokrige_gis.io.vectors.layers import Layer, LayerOptions
from geokrige_gis.jobs.job import inputs_of
from geokrige_gis.options import several
from geokrige_gis.runtime.errors import InputError, counted, listing, warn
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.reading import layout_of

MOST_JOBS = 100_000
INDEX = "index.html"
SUMMARY = "summary.csv"
_PLANNING_KEYS = ("samples", "split_by", "boundaries", "boundary_column", "output", "report")


@dataclass(frozen=True, eq=False)
class Task:
    samples: str
    options: dict[str, Any]
    group: dict[str, str] = field(default_factory=dict)
    """The value of each splitting column."""
    fault: str | None = None
    """Why it cannot run, where planning already shows that."""
    pattern: str = ""
    wants_report: bool = False
    boundaries: str | None = None
    folder: Path = Path()
    name: PurePosixPath = PurePosixPath()  # noqa: RUF009  (paths are immutable)

    @property
    def output(self) -> Path:
        return self.folder / self.name

    @property
    def report(self) -> Path | None:
        return self.output.with_name(self.output.name + ".html") if self.wants_report else None

    @property
    def zones(self) -> Path | None:
        return zones_path(self.output, self.options["zones"]) if "zones" in self.options else None

    @property
    def flags(self) -> Path | None:
        return self.output.with_name(f"{self.output.stem}_flags.gpkg") if "flags" in self.options else None

    @property
    def contours(self) -> Path | None:
        return self.output.with_name(f"{self.output.stem}_contours.gpkg") if "contours" in self.options else None

    @property
    def layers(self) -> dict[str, Path | None]:
        """Those beside the output."""
        prescription = prescription_path(self.output, self.options.get("zones", {}))
        return {"zones": self.zones, "flags": self.flags, "contours": self.contours, "prescription": prescription}

    @property
    def outputs(self) -> list[Path]:
        return [self.output, *filter(None, [self.report, *self.layers.values()])]

    @property
    def inputs(self) -> list[Path]:
        zones = self.options.get("zones", {})
        layers = [self.boundaries, zones.get("boundary"), *zones.get("maps", ())]
        return input_paths([*inputs_of(self.samples, self.options), *layers])


def plan(batch: BatchFile, workers: Workers) -> list[Task]:
    tasks: list[Task] = []
    for entry in batch.entries:
        for samples in _surveys(entry, batch):
            workers.check()
            tasks += _tasks_of(entry, samples)
            if len(tasks) > MOST_JOBS:
                raise InputError(f"The batch has more than {MOST_JOBS:,} jobs. Check 'split_by', or divide the batch.")
    names = output_names([(task.pattern, _fields(task)) for task in tasks])
    tasks = [replace(task, folder=batch.folder, name=name) for task, name in zip(tasks, names, strict=True)]
    inputs = {path.resolve() for task in tasks for path in task.inputs}
    layers = [path for task in tasks for path in (task.output, *task.layers.values()) if path]
    for text, count in Counter(str(layer).casefold() for layer in layers).items():
        if count > 1:
            raise InputError(f"Two jobs would both write '{Path(text).name}'. Make the stems of their 'output' differ.")
    for path in [*layers, batch.folder / SUMMARY]:
        if path.resolve() in inputs:
            raise InputError(f"'{path}' is an input, and inputs are never replaced. Change 'output' or output_folder.")
        if not path.resolve().is_relative_to(batch.folder.resolve()):
            raise InputError(f"'{path}' is a link that leads out of the output folder. Remove it, or change 'output'.")
    if any(str(name).casefold() == SUMMARY for name in names):
        raise InputError(f"'{SUMMARY}' is the batch's own table. Change 'output'.")
    return tasks


def _surveys(entry: Entry, batch: BatchFile) -> Iterator[str]:
    """A name or pattern that matches nothing is kept, and becomes a job that fails."""
    for pattern in (os.path.expanduser(pattern) for pattern in several(entry["samples"])):
        whole = os.path.join(batch.base, pattern)
        matches = [] if os.path.exists(whole) else sorted(glob.glob(pattern, root_dir=batch.base, recursive=True))
        paths = [os.path.join(batch.base, match) for match in matches]
        # A re-run must not take the last run's tables for surveys.
        if not Path(whole).is_relative_to(batch.folder):
            paths = [path for path in paths if not Path(path).is_relative_to(batch.folder)]
        yield from [path for path in paths if Path(path) != batch.folder / SUMMARY] or [whole]


def _fields(task: Task) -> dict[str, str]:
    path = Path(task.samples.partition("|layername=")[0])
    path = path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path
    return task.group | {"survey": path.stem, "folder": path.parent.name, "value": task.options["value"]}


def _tasks_of(entry: Entry, samples: str) -> list[Task]:
    columns = several(entry.get("split_by"))
    values = list(dict.fromkeys(several(entry["value"])))
    # Parts of a whole are one job.
    values = [",".join(values)] if "sum_to" in entry else values
    if clash := {"survey", "folder", "value"} & set(columns):
        raise InputError(
            f"'{clash.pop()}' already has a meaning in output patterns, so it cannot be in 'split_by'. Rename it."
        )
    suffix = ".gpkg" if entry.keys() & {"at", "blocks"} else ".tif"
    pattern = entry.get("output", "_".join(f"{{{key}}}" for key in ("survey", *columns, "value")) + suffix)
    if "zones" in entry and (suffix != ".tif" or not pattern.lower().endswith(RASTER_SUFFIXES)):
        raise InputError(
            "'zones' are cut from a map, so a job with 'at', 'blocks' or a table as output cannot have them."
        )
    options = {key: value for key, value in entry.items() if key not in _PLANNING_KEYS}
    whole = Task(samples, options, pattern=pattern, wants_report="report" in entry, boundaries=entry.get("boundaries"))
    try:
        parts = list(_split(whole, entry, columns, values[0])) if columns else [whole]
    except InputError as error:
        parts = [replace(whole, group=dict.fromkeys(columns, "unread"), fault=str(error))]
    return [replace(part, options=part.options | {"value": value}) for part in parts for value in values]


def _split(whole: Task, entry: Entry, columns: list[str], value: str) -> Iterator[Task]:
    """Each part is the same file under a --where, so its report's command repeats it."""
    reading = LayerOptions(
        **{key: entry[key] for key in entry.keys() & {"layer", "where", "x", "y", "encoding"}}, **layout_of(entry)
    )
    # Each job judges the codes in its own rows, with its own options.
    layer = read_layer(whole.samples, replace(reading, style=NumberStyle(nodata=("none",))), column=value)
    labels = pd.DataFrame({column: layer.labels(column) for column in columns})
    if unlabelled := int(labels.isna().any(axis=1).sum()):
        if unlabelled == len(labels):
            raise InputError(f"No row of {layer.name} has a {listing(columns)} to split by. Choose another column.")
        warn(f"{counted(unlabelled, 'row')} of {layer.name} have no {listing(columns)}, and are in no job.")
    literals = {column: _literals(layer, column, labels[column]) for column in columns}
    boundaries = read_layer(entry["boundaries"], LayerOptions(), kind="Polygon") if "boundaries" in entry else None
    for row in labels.dropna().drop_duplicates().sort_values(columns).itertuples(index=False):
        group = dict(zip(columns, row, strict=True))
        tests = [
            f"{_quoted(layer.find(column), chr(34))} IN ({literals[column][label]})" for column, label in group.items()
        ]
        where = " AND ".join([f"({entry['where']})", *tests] if "where" in entry else tests)
        part = replace(whole, options=whole.options | {"where": where}, group=group)
        yield _bounded(part, boundaries, entry.get("boundary_column", columns[0])) if boundaries else part


def _literals(layer: Layer, column: str, labels: pd.Series) -> dict[str, str]:
    """For each label, every way that the column writes it, as SQL."""
    cells = layer.typed_attributes()[layer.find(column)]
    cells = cells.astype(int) if cells.dtype == bool else cells
    texts = cells.astype("string").str.strip().str.removesuffix(" 00:00:00").to_numpy(object)
    pairs = pd.DataFrame({"label": labels, "text": texts}).dropna().drop_duplicates()
    numbers = pairs.assign(number=pd.to_numeric(pairs["text"], errors="coerce")).dropna()
    if (alike := numbers.groupby("number")["label"].transform("nunique") > 1).any():
        raise InputError(
            f"'{column}' has {listing(numbers['label'][alike], 4)}, which are one number. Write them alike."
        )
    return {
        str(label): ", ".join(_quoted(text, "'") for text in rows["text"]) for label, rows in pairs.groupby("label")
    }


def _quoted(text: object, mark: str) -> str:
    return mark + str(text).replace(mark, 2 * mark) + mark


def _bounded(task: Task, boundaries: Layer, first_column: str) -> Task:
    """The polygons that match on the first splitting column, and on any other that they have."""
    (_, first), *others = task.group.items()
    matching = boundaries.labels(first_column) == first
    for column, label in others:
        matching &= boundaries.labels(column) == label if boundaries.find(column) else True
    if not np.any(matching):
        return replace(
            task, fault=f"No polygon of {boundaries.name} has {first_column} '{first}'. Add it, or correct the name."
        )
    is_raster = task.pattern.lower().endswith(RASTER_SUFFIXES)
    free = [role for role in (("template", "mask") if is_raster else ("blocks",)) if role not in task.options]
    if not free or "at" in task.options:
        raise InputError(
            "'boundaries' serve as the template, the mask or the blocks, and those are taken. Leave one out."
        )
    return replace(task, options=task.options | {free[0]: boundaries.take(matching).to_frame()})
