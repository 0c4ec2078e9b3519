"""The batch as a whole, and its summary."""

import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, Unpack
from urllib.parse import quote

import pandas as pd

from geokrige_gis.batches.executors import (
    LATER_COLUMNS,
    SCORES,
    Outcome,
    failure,
    run_here,
    run_in_processes,
    run_on_cluster,
)
from geokrige_gis.batches.file import BatchFile, read_batch
from geokrige_gis.batches.records import Record, fingerprint, sole_use_of
from geokrige_gis.batches.tasks import INDEX, SUMMARY, Task, plan
from geokrige_gis.io.sources import FileSource
from geokrige_gis.io.staging import Outputs
from geokrige_gis.io.tables.csv_writer import write_csv
from geokrige_gis.io.wording import figure, tabulated
from geokrige_gis.options import BatchOptions
from geokrige_gis.predict.cluster import connected
from geokrige_gis.results.base import Result
from geokrige_gis.runtime.errors import InputError, collect_warnings, counted
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.signatures import takes_options

_FEW_JOBS = 3
"""Starting a process takes about as long as this many small jobs."""
_SHOWN_SCORES = {"rmse": "RMSE", "r_squared": "R²", "crps": "CRPS", "coverage_95": "95% coverage"}
_COLUMNS = ["output", "survey", "group", "value", "status", "samples", *SCORES, "formula", "message", "warnings"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BatchResult(Result):
    """The outcome of `batch`.

    Attributes
    ----------
    table : DataFrame
        One row for each job. Its status is "done", "up to date", "failed" or, in a dry run, "to do".

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> gk.batch({"jobs": [{"samples": "lost.gpkg", "value": "ph"}]}, dry_run=True).failed
    1
    """

    table: pd.DataFrame

    @property
    def failed(self) -> int:
        """How many jobs failed."""
        return int((self.table["status"] == "failed").sum())

    def _facts(self) -> dict[str, Any]:
        return {
            "jobs": self.table.astype(object).where(self.table.notna(), None).to_dict("records"),
            "failed": self.failed,
        }

    def _tally(self) -> str:
        counts = self.table["status"].value_counts(sort=False).items()
        return f"{counted(len(self.table), 'job')}: " + ", ".join(f"{count:,} {status}" for status, count in counts)

    def _text(self) -> str:
        jobs = self.table.to_dict("records")
        rows = [
            [
                job["output"],
                job["status"],
                "" if pd.isna(job["verdict"]) else job["verdict"],
                *_figures(job, "samples", "rmse", "coverage_95"),
                str(len(job["warnings"]) or ""),
            ]
            for job in jobs
        ]
        table = tabulated(["Output", "Status", "Verdict", "Samples", "RMSE", "95% coverage", "Warnings"], rows)
        reasons = "\n".join(f"{job['output']}: {job['message']}" for job in jobs if job["status"] == "failed")
        return "\n\n".join(filter(None, [table, reasons, self._tally()]))


@takes_options
def batch(jobs: str | os.PathLike[str] | Mapping[str, Any], **options: Unpack[BatchOptions]) -> BatchResult:
    """Run the jobs of a batch file, or of the same structure as a dict.

    A job that fails does not stop the rest: see `failed` and `table`. Outputs that are up to date are skipped. The
    output folder also gets summary.csv and index.html.

    Parameters
    ----------
    jobs : path or dict
        A TOML batch file, or its content.

    Examples
    --------
    >>> import geokrige_gis as gk
    >>> job = {"samples": "sample_layers/soil.gpkg", "value": ["ph", "clay"], "cell_size": 20}
    >>> gk.batch({"jobs": [job]}, dry_run=True).table["output"].tolist()
    ['soil_ph.tif', 'soil_clay.tif']
    """
    overwrite = bool(options.get("overwrite"))
    with collect_warnings() as warnings, Workers.of(options) as workers, ExitStack() as held:
        workers.begin("Planning")
        file = read_batch(jobs)
        tasks = plan(file, workers)
        if not options.get("dry_run"):
            client = held.enter_context(connected(options.get("scheduler")))
            held.enter_context(sole_use_of(file.folder))
        outcomes = {task: _before_running(task) for task in tasks}
        if options.get("dry_run"):
            return BatchResult(table=_table(outcomes, file), warnings=tuple(warnings))
        record = Record(file.folder, INDEX, [file.folder / INDEX, file.folder / SUMMARY])
        waiting = [task for task in tasks if outcomes[task]["status"] == "to do"]
        with Outputs([file.path], overwrite=overwrite or record.owns_outputs) as outputs:
            pages = (
                outputs.claim(file.folder / INDEX, (".html",), "An index"),
                outputs.claim(file.folder / SUMMARY, (".csv",), "A summary"),
            )
            workers.begin(f"Running {counted(len(waiting), 'job')}", len(waiting))
            with closing(_run(waiting, overwrite, workers, client)) as finished:
                for task, outcome in finished:
                    outcomes[task] = outcome
                    workers.advance(1)
            result = BatchResult(table=_table(outcomes, file), warnings=tuple(warnings), outputs=pages)
            record.begin()
            with outputs.writing(pages[0]) as index, outputs.writing(pages[1]) as summary:
                index.write_text(_index(result, outcomes), encoding="utf-8")
                write_csv(result.table.assign(warnings=result.table["warnings"].map(" | ".join)), summary)
        record.end()
    return result


def _before_running(task: Task) -> Outcome:
    if task.fault:
        return failure(task.fault)
    try:
        FileSource.parse(task.samples)
    except InputError as error:
        return failure(error)
    stored = Record.of(task).current(fingerprint(task))
    return {**stored, "status": "up to date"} if stored else {"status": "to do"}


def _run(
    tasks: list[Task], overwrite: bool, workers: Workers, client: Any
) -> Generator[tuple[Task, Outcome], None, None]:
    if client is not None:
        yield from run_on_cluster(tasks, overwrite, workers, client)
    else:
        yield from (run_in_processes if workers.threads > 1 and len(tasks) > _FEW_JOBS else run_here)(
            tasks, overwrite, workers
        )


def _table(outcomes: Mapping[Task, Outcome], file: BatchFile) -> pd.DataFrame:
    rows = [
        {
            "output": str(task.name),
            "survey": task.samples.removeprefix(f"{file.base}{os.sep}"),
            "group": ", ".join(f"{column} = {label}" for column, label in task.group.items()),
            "value": task.options["value"],
            "warnings": [],
            **outcome,
        }
        for task, outcome in outcomes.items()
    ]
    types = {"samples": "Int64", **dict.fromkeys(SCORES, float), **LATER_COLUMNS}
    return pd.DataFrame(rows, columns=[*_COLUMNS, *LATER_COLUMNS]).astype(types)


def _figures(job: Mapping[str, Any], *names: str) -> Iterator[str]:
    for name in names:
        yield "" if pd.isna(job[name]) else f"{job[name]:.0%}" if name == "coverage_95" else figure(float(job[name]))


def _index(result: BatchResult, outcomes: Mapping[Task, Outcome]) -> str:
    from geokrige_gis.reports.page import render

    jobs = [
        {
            **row,
            "link": f"./{quote(str(task.name))}",
            "report": f"./{quote(str(task.name))}.html" if task.report else None,
            **{
                name: path and f"./{quote(path.relative_to(task.folder).as_posix())}"
                for name, path in task.layers.items()
            },
            "legend": outcome.get("legend"),
            "thumbnail": outcome.get("thumbnail"),
            "message": outcome.get("message"),
            "scores": dict(zip(_SHOWN_SCORES.values(), _figures(row, *_SHOWN_SCORES), strict=True)),
            "level": outcome.get("verdict"),
            "reasons": outcome.get("verdict_reasons"),
            "refitted": outcome.get("refitted"),
        }
        for row, (task, outcome) in zip(result.table.to_dict("records"), outcomes.items(), strict=True)
    ]
    return render("index.html", jobs=jobs, tally=result._tally(), warnings=result.warnings)
