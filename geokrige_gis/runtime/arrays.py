"""Array types, and the one way hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]

as_index = cast(Callable[[int], int], np.intp)
"""For a literal argument, for which numba would otherwise compile a copy of the function."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function, **more: Any) -> _Function:
    """Compile with numba, cached on disk and free of the GIL. Sums may be reordered; NaN keeps its meaning."""
    import numba

    import geokrige_gis.runtime.compiling  # noqa: F401  (it listens from now on)

    options: dict[str, Any] = {
        "nogil": True,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"},
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options, **more)(function))
    except RuntimeError:
        # Neither the package's folder nor the user's cache can be written, so every run compiles anew.
        return cast(_Function, numba.njit(**options, **more)(function))


def compiled_leaf(function: _Function) -> _Function:
    """For a function that allocates nothing, and that only compiled code calls.

    Counting its arrays' references would cost as much as a short row, and an entry for Python is slow to compile.
    """
    return compiled(function, _nrt=False, no_cpython_wrapper=True)


def floats(values: Any) -> Floats:
    """Return a writable C-ordered float64 array, so that each kernel is compiled for one type only."""
    return np.require(values, np.float64, ["C", "W", "E"])


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into consecutive pieces of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def corners(points: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest coordinates. By columns, which is ten times as fast as numpy's way down the rows."""
    return np.array([axis.min() for axis in points.T]), np.array([axis.max() for axis in points.T])


def diagonal(points: Floats) -> float:
    """Of the bounding box."""
    low, high = corners(points)
    return float(np.hypot(*(high - low)))


def distinct_rows(rows: Floats) -> tuple[Integers, Integers]:
    """The first of each distinct row, in sorted order; and for every row, which of those it equals."""
    # Complex numbers sort by two columns at once, much faster than numpy's way with rows.
    keys: Any = rows[:, 0]
    for column in rows.T[1:]:
        _, first, keys = np.unique(keys + 1j * column, return_index=True, return_inverse=True)
    return first, keys.astype(np.int64, copy=False)


def square_of(steps: Floats) -> Floats:
    """Every pair of the steps."""
    return np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
