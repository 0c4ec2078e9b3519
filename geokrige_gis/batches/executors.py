"""Running single jobs: here, in worker processes, or on a Dask cluster."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from functools import partial
from typing import Any

from geokrige_gis.batches.records import Record, fingerprint
from geokrige_gis.batches.tasks import Task
from geokrige_gis.batches.zones import write_zones
from geokrige_gis.io.staging import RASTER_SUFFIXES, remove_leftovers
from geokrige_gis.jobs.clean import clean
from geokrige_gis.jobs.krige import krige
from geokrige_gis.options import CleanOptions, CrossValidateOptions, KrigeOptions, given
from geokrige_gis.predict.bands import BandRequest
from geokrige_gis.predict.cluster import finished
from geokrige_gis.results.base import json_ready
from geokrige_gis.results.several import joint_verdict
from geokrige_gis.results.validation import validated
from geokrige_gis.runtime.errors import CancelledError, GeoKrigeError, GeoKrigeWarning, collect_warnings, require_choice
from geokrige_gis.runtime.workers import Progress, Workers
from geokrige_gis.signatures import options_of

Outcome = dict[str, Any]

SCORES = ("rmse", "mae", "crps", "coverage_95")
LATER_COLUMNS = {"r_squared": float, "gain_over_mean": float, "refitted": "boolean", "zones": "Int64", "scheme": object}
LATER_COLUMNS |= {"verdict": object, "verdict_reasons": object}
"""They end the summary, so that the first release's columns keep their places."""
_CRASHED = "The process died, perhaps out of memory. Try again with fewer --threads."
_IDLE_SECONDS = 5
"""After which a worker process ends, so that none outlives a batch that was killed."""

logger = logging.getLogger(__name__)


def failure(message: object) -> Outcome:
    return {"status": "failed", "message": str(message)}


def run_task(task: Task, *, overwrite: bool, threads: int | None, progress: Progress | None = None) -> Outcome:
    """Never raises for a fault of the survey: the outcome says what went wrong."""
    record = Record.of(task)
    replace = overwrite or record.owns_outputs
    stamp = fingerprint(task)
    with collect_warnings(apart=True) as messages, warnings.catch_warnings(action="ignore", category=GeoKrigeWarning):
        try:
            task.output.parent.mkdir(parents=True, exist_ok=True)
            remove_leftovers(task.outputs)
            if replace:
                record.begin()
            run = {"output": task.output, "report": task.report, "contours": task.contours, "overwrite": replace}
            outcome = _described(task, task.options | run | {"threads": threads, "progress": progress})
            outcome = {"status": "done", **outcome, "warnings": messages}
            record.end(stamp if outcome["status"] == "done" else None, outcome)
        except CancelledError:
            raise
        except Exception as error:
            if replace:
                record.end()
            known = isinstance(error, GeoKrigeError | OSError)
            logger.debug("job %s failed", task.name, exc_info=not known)
            message = str(error) if known else f"Unexpected {type(error).__name__}: {error}"
            return failure(message) | {"warnings": messages}
    return outcome


def _described(task: Task, options: dict[str, Any]) -> Outcome:
    from geokrige_gis.plots.figures import embedded
    from geokrige_gis.plots.maps import plot_thumbnail

    # Refitting costs ten fits, and would make a batch several times slower than its maps.
    refit = options.get("refit", "never")
    require_choice("--refit", refit, options_of(KrigeOptions)["refit"].choices)
    scheme = {"refit": refit, "group_by": options.get("group_by")}
    options = options | (scheme if task.report else dict.fromkeys(scheme))
    zones = options.pop("zones", None)
    # First, so that the flags are there to explain a map that fails.
    if options.pop("flags", False):
        clean(task.samples, **given(options, CleanOptions) | {"output": task.flags})
    # Beside a map, it is for the other layers alone.
    is_for_others = (zones or task.flags) and not task.contours and task.output.suffix.lower() in RASTER_SUFFIXES
    result = krige(
        task.samples, **{name: value for name, value in options.items() if name != "output_crs" or not is_for_others}
    )
    solutions, printout = result.fit._solutions, result._printout
    assert printout
    verdict = joint_verdict(result.fit._verdicts)
    topic, legend = printout.mapped.topics[0], printout.legends[0]
    outcome = {
        "samples": len(printout.mapped.lead.samples),
        "formula": " | ".join(solution.formula for solution in solutions.members),
        "verdict": verdict.level,
        "verdict_reasons": " ".join(verdict.reasons),
        "thumbnail": embedded(plot_thumbnail(printout.view, topic.variable, legend)),
        "legend": {
            "heading": topic.problem.samples.title,
            "entries": [*zip(legend.colours, legend.labels, strict=True)][::-1],
        },
    }
    if zones:
        outcome["zones"] = len(write_zones(result.fit, zones, options).polygons)
    if solutions.failures:
        return outcome | failure(" ".join(f"'{name}' is not mapped. {why}" for name, why in solutions.failures.items()))
    # The summary has room for the scores of one measurement.
    if solutions.are_several or topic.classes:
        return outcome
    how = {name: options.get(name) for name in ("neighbors", "max_distance", "seed")}
    try:
        with Workers.of(options) as workers:
            asked = given(scheme | how, CrossValidateOptions)
            spans = BandRequest.of(options, topic.problem).spans
            scores = (result.validation or validated(solutions.members[0], asked, workers, spans))._scores()
    except ValueError as error:
        return outcome | {"message": f"Not validated: {error}"}
    return outcome | {name: json_ready(scores[name]) for name in (*SCORES, *LATER_COLUMNS) if name in scores}


def run_here(tasks: list[Task], overwrite: bool, workers: Workers) -> Iterator[tuple[Task, Outcome]]:
    for task in tasks:
        yield task, run_task(task, overwrite=overwrite, threads=workers.threads, progress=lambda *_: workers.check())


def run_in_processes(tasks: list[Task], overwrite: bool, workers: Workers) -> Iterator[tuple[Task, Outcome]]:
    """Small fits are mostly Python, which threads would not speed up. Each process has its own executor, so that one
    that dies takes only its own job with it."""
    import loky

    start = partial(loky.ProcessPoolExecutor, 1, timeout=_IDLE_SECONDS)
    count = min(workers.threads, len(tasks))
    run = partial(_run_while_wanted, overwrite=overwrite, threads=workers.threads // count, parent=os.getpid())
    idle = [start() for _ in range(count)]
    waiting = deque(tasks)
    busy: dict[Future[Outcome], tuple[Task, Any]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                task = waiting.popleft()
                executor = idle.pop()
                busy[executor.submit(run, task)] = task, executor
            workers.check()
            for future in wait(busy, 0.1, FIRST_COMPLETED).done:
                task, executor = busy.pop(future)
                crashed = isinstance(future.exception(), BrokenExecutor)
                idle.append(start() if crashed else executor)
                yield task, failure(_CRASHED) if crashed else future.result()
    finally:
        for executor in idle:
            executor.shutdown()
        for task, executor in busy.values():
            executor.shutdown(kill_workers=True)
            remove_leftovers(task.outputs)


def _run_while_wanted(task: Task, *, overwrite: bool, threads: int, parent: int) -> Outcome:
    """A worker whose batch was killed stops, and does not race the next run."""

    def stop_if_orphaned(*_: object) -> None:
        if os.name == "posix" and os.getppid() != parent:
            os._exit(1)

    return run_task(task, overwrite=overwrite, threads=threads, progress=stop_if_orphaned)


def run_on_cluster(tasks: list[Task], overwrite: bool, workers: Workers, client: Any) -> Iterator[tuple[Task, Outcome]]:
    run: Callable[[Task], Outcome] = partial(run_task, overwrite=overwrite, threads=1)
    futures = {client.submit(run, task, pure=False): task for task in tasks}
    for future in finished(list(futures), client, workers):
        ran = future.status == "finished"
        yield (
            futures[future],
            future.result() if ran else failure(f"The cluster could not run it: {future.exception()!r}"),
        )
