"""A map's windows as Dask tasks. They are the windows of a local run, so the pixels are the same."""

import copy
import importlib
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geokrige_gis._version import __version__
from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.grid import WINDOW_SIDE
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile, bands_dataset
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.predict.mapped import Mapped
from geokrige_gis.predict.mapper import Mapper
from geokrige_gis.predict.predictions import Predictions
from geokrige_gis.predict.tally import Tally
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.workers import Workers

if TYPE_CHECKING:
    import xarray as xr

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 300
"""With no workers; long enough for a queue to start new ones."""
_POLL_SECONDS = 0.02
_ROLL_CALL_SECONDS = 5
_WINDOWS_AHEAD = 4
"""For each thread: enough to keep it busy, and few enough that memory does not grow with the map."""


class TileMaker:
    """Everything that a worker needs for any window. It travels once, and prepares its solver on first use."""

    def __init__(self, mapped: Mapped, solutions: Sequence[Solution], grid: PlacedGrid, support: str) -> None:
        self._parts = mapped, solutions, grid, support
        self._lock = threading.Lock()
        self._members: list[Predictions] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return TileMaker, _without_tables(self._parts, {})

    def tile(self, window: Window) -> tuple[Tile, list[Tally]]:
        mapped, solutions, grid, support = self._parts
        with Workers.inline() as workers:
            mapper = Mapper(mapped, solutions, workers)
            with self._lock:
                self._members = self._members or list(map(mapper.predictions, range(len(solutions))))
            parts, tallies = mapper.tile(self._members, grid, support, window)
            return (window, mapper.joined(parts)), tallies


def _without_tables(value: Any, copies: dict[int, Any]) -> Any:
    """Leaves out every layer and table, wherever it hangs: the model has its own arrays, and the rest is private."""
    if isinstance(value, Layer | pd.DataFrame | pd.Series):
        return None
    if isinstance(value, dict):
        return {key: _without_tables(member, copies) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(_without_tables(member, copies) for member in value)
    if not (type(value).__module__.startswith("geokrige_gis") and hasattr(value, "__dict__")):
        return value
    if id(value) not in copies:
        copies[id(value)] = twin = copy.copy(value)
        if twin is not value:
            vars(twin).update(_without_tables(vars(twin), copies))
    return copies[id(value)]


def lazy_surface(maker: TileMaker, chunks: Any, tags: Mapping[str, str]) -> "xr.Dataset":
    dask = _dask("dask")
    array = _dask("dask.array")
    mapped, _, placed, _ = maker._parts
    windows = array.core.normalize_chunks((-1, WINDOW_SIDE, WINDOW_SIDE), (len(mapped.names), *placed.grid.shape))
    shared = dask.delayed(maker, name=f"model-{uuid4().hex}", traverse=False)
    values = array.map_blocks(_block, shared, chunks=windows, meta=np.empty((0, 0, 0)), name=f"kriging-{uuid4().hex}")
    surface = bands_dataset(placed.grid, mapped.names, values, tags, mapped.stack)
    try:
        return surface.chunk(dict(zip("yx", chunks, strict=True)) if isinstance(chunks, tuple | list) else chunks)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"chunks cannot be {chunks!r}. Give a size, (rows, columns), a dict by y and x, or 'auto'."
        ) from error


def _block(maker: TileMaker, block_info: Any = None) -> Any:
    return maker.tile(Window.from_slices(*block_info[None]["array-location"][1:]))[0][1]


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, or the client that was given; None for None."""
    if scheduler is None:
        yield None
        return
    distributed = _dask("distributed")
    try:
        own = not isinstance(scheduler, distributed.Client)
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False) if own else scheduler
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{scheduler}'. Check the address, such as tcp://HOST:8786."
        ) from error
    try:
        versions = set(client.run(_version_probe()).values())
        if versions - {__version__}:
            raise InputError(f"Not every Dask worker has geokrige-gis {__version__}. Install that version on each.")
        yield client
    finally:
        if own:
            client.close()


def _version_probe() -> Any:
    # Nested, so that it is sent whole and runs on a worker that lacks the package.
    def version() -> str | None:
        try:
            return str(importlib.import_module("geokrige_gis").__version__)
        except ImportError:
            return None

    return version


def cluster_tiles(maker: TileMaker, mapper: Mapper, client: Any, workers: Workers) -> Iterator[Tile]:
    """In order, with only a few windows in flight for each thread of the cluster. `mapper` gets the tallies."""
    _, solutions, placed, _ = maker._parts
    # A task's result, unlike scattered data, is made again if the worker that holds it dies.
    shared = client.submit(_itself, maker, key=f"model-{uuid4().hex}")
    windows = placed.windows()
    totals = [Tally() for _ in solutions]
    pending: deque[Any] = deque()
    workers.begin("Predicting", placed.grid.width * placed.grid.height)
    while True:
        ahead = _WINDOWS_AHEAD * max(sum(client.nthreads().values()), 1)
        while len(pending) < ahead and (window := next(windows, None)) is not None:
            pending.append(client.submit(TileMaker.tile, shared, window, key=f"window-{uuid4().hex}"))
        if not pending:
            break
        tile, tallies = next(finished([pending.popleft()], client, workers)).result()
        totals = [total + tally for total, tally in zip(totals, tallies, strict=True)]
        workers.advance(tile[0].width * tile[0].height)
        yield tile
    mapper.finish(totals)


def finished(futures: list[Any], client: Any, workers: Workers) -> Iterator[Any]:
    """Each future as it ends, keeping progress and cancelling alive."""
    last_staffed = last_asked = time.monotonic()
    while futures:
        states = [future.done() and future.status != "lost" for future in futures]
        yield from (future for future, done in zip(futures, states, strict=True) if done)
        futures = [future for future, done in zip(futures, states, strict=True) if not done]
        if futures:
            workers.check()
            time.sleep(_POLL_SECONDS)
        if (now := time.monotonic()) - last_asked > _ROLL_CALL_SECONDS:
            last_asked = now
            last_staffed = now if client.nthreads() else last_staffed
            if now - last_staffed > _PATIENCE_SECONDS:
                raise InputError(
                    f"The Dask cluster has had no workers for {_PATIENCE_SECONDS} s. Start some, and run again."
                )


def _itself(maker: TileMaker) -> TileMaker:
    return maker


def _dask(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError('This needs Dask. Install it with: pip install "dask[array,distributed]"') from None
