"""Threads, progress and cancelling for one job."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from numbers import Integral
from typing import Any, Self, TypeVar

from geokrige_gis.runtime.errors import CancelledError, InputError

Progress = Callable[[float, str], bool | None]
"""Called with the finished share of the current stage and that stage's name. Returning False cancels."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_POLL_SECONDS = 0.1
_MOST_THREADS = 256


def thread_count(threads: int | None) -> int:
    """Check `--threads`; by default, use every core this process may run on."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, Integral) or not 1 <= threads <= _MOST_THREADS:
        raise InputError(f"--threads must be a whole number from 1 to {_MOST_THREADS}, not {threads!r}.")
    return int(threads)


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SingleThreadedBlas:
    """The limit is global to the process, so the last of several overlapping jobs lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._limit: Any = None

    def acquire(self) -> None:
        with self._lock:
            if self._jobs == 0:
                self._limit = _blas_libraries().limit(limits=1, user_api="blas")
            self._jobs += 1

    def release(self) -> None:
        with self._lock:
            self._jobs -= 1
            if self._jobs == 0:
                self._limit.restore_original_limits()


_blas = _SingleThreadedBlas()


class Workers:
    """A thread pool that reports progress from the calling thread only.

    Work is divided without regard to the number of threads, and BLAS runs on one, so results do not depend on it.
    """

    def __init__(self, threads: int | None = None, progress: Progress | None = None) -> None:
        self.threads = thread_count(threads)
        self._progress = progress
        self._owner = threading.get_ident()
        self._local = threading.local()
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._stage = ""
        self._done = 0.0
        self._total = 1.0
        self._counting_only = self._inline = False
        self._pool = ThreadPoolExecutor(self.threads)
        self._feeders = ThreadPoolExecutor(self.threads)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        return cls(options.get("threads"), options.get("progress"))

    @classmethod
    def inline(cls) -> Self:
        """For threads that someone else runs, such as Dask's: work is done in the caller, also after the block ends."""
        workers = cls(1)
        workers._inline = True
        return workers

    def __enter__(self) -> Self:
        _blas.acquire()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if not self._inline:
            self._stopped.set()
        # A large factorisation cannot be stopped. It writes nothing, so a cancelled job leaves it to end by itself.
        for pool in self._feeders, self._pool:
            pool.shutdown(wait=kind not in (CancelledError, KeyboardInterrupt), cancel_futures=True)
        _blas.release()

    def begin(self, stage: str, total: float = 1.0) -> None:
        """Start a stage of `total` units of work."""
        self._stage = stage
        self._done = 0.0
        self._total = max(total, 1e-300)
        self.check()

    def advance(self, units: float) -> None:
        """Count finished work, from any thread."""
        with self._lock:
            self._done += units
        self.check()

    def approach_end(self, share: float) -> None:
        """Count a share of what is left, for work of unknown length."""
        self.advance(0.0 if self._counting_only else share * (self._total - self._done))

    @contextmanager
    def counting_only(self, stage: str) -> Iterator[None]:
        """Interrupt the stage with one of known length, which is made of work that would otherwise guess at its end."""
        interrupted = (self._stage, self._done, self._total)
        self._counting_only = True
        self.begin(stage)
        yield
        (self._stage, self._done, self._total) = interrupted
        self._counting_only = False

    def unreported(self, *, inline: bool = False) -> Self:
        """Workers for one step of this stage. They stop with these, and their own stages are not shown."""
        inner = type(self)(self.threads, lambda *_: self.check())
        inner._stage = self._stage
        inner._inline = inline or self._inline
        return inner

    def check(self) -> None:
        """Report progress, and raise `CancelledError` if the job should stop."""
        if self._progress is not None and self._stage and threading.get_ident() == self._owner:
            answer = self._progress(min(self._done / self._total, 1.0), self._stage)
            if answer is not None and not answer:
                self._stopped.set()
        if self._stopped.is_set():
            raise CancelledError("Cancelled; nothing was written.")

    def map(self, function: Callable[[_Item], _Result], items: Sequence[_Item], *, units: float = 0) -> list[_Result]:
        """Apply `function` to every item in parallel. Together they count as `units` of progress."""
        results: list[Any] = [None] * len(items)
        tickets = itertools.count()
        failed = threading.Event()

        def run() -> None:
            while (index := next(tickets)) < len(items) and not failed.is_set():
                results[index] = function(items[index])
                self.advance(units / len(items))

        def run_in_pool() -> None:
            self._local.in_pool = True
            try:
                run()
            except BaseException:
                failed.set()
                raise

        # A task that waited for the pool it runs in would deadlock.
        if self._inline or getattr(self._local, "in_pool", False):
            run()
        else:
            for future in [
                self._pool.submit(copy_context().run, run_in_pool) for _ in range(min(self.threads, len(items)))
            ]:
                self._result(future)
        return results

    def run(self, function: Callable[[], _Result], *, units: float = 0) -> _Result:
        """In the pool, so that progress and cancelling stay alive meanwhile."""
        return self.map(lambda _: function(), [None], units=units)[0]

    def stream(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """Yield results in order, working only a few items ahead. `function` may call `map`."""
        pending: deque[Future[_Result]] = deque()
        for item in items:
            # In the caller's context, so that warnings reach its job.
            pending.append(self._feeders.submit(copy_context().run, function, item))
            if len(pending) > min(self.threads - 1, 4):
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _result(self, future: Future[_Result]) -> _Result:
        while not wait([future], _POLL_SECONDS).done:
            self.check()
        result = future.result()
        self.check()
        return result
