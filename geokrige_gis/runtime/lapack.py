"""Triangular algebra from SciPy's LAPACK, called so that other threads can run meanwhile.

SciPy's Python wrappers hold the GIL; ctypes releases it. Every array is C-ordered float64 and is changed in place.
Fortran sees each one transposed, hence the upper triangles below.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from geokrige_gis.runtime.arrays import Floats, slices


@cache
def _routine(library: str, name: str, arguments: int) -> Any:
    from numba.extending import get_cython_function_address

    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _address(array: Floats) -> int:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        raise TypeError("LAPACK needs a C-ordered float64 array")
    return array.ctypes.data


def _on_triangle(name: str, matrix: Floats) -> int:
    size = _integer(len(matrix))
    status = ctypes.c_int()
    _routine("lapack", name, 5)(b"U", size, _address(matrix), size, ctypes.byref(status))
    return status.value


def cholesky(matrix: Floats) -> Floats:
    """Replace the lower triangle by L, where LLᵀ is the matrix. The upper triangle is neither read nor written."""
    if _on_triangle("dpotrf", matrix):
        raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
    return matrix


def inverse_from_factor(factor: Floats) -> Floats:
    """Return the whole symmetric inverse of LLᵀ as a new array."""
    inverse = factor.copy()
    _on_triangle("dpotri", inverse)
    for rows in slices(len(inverse), 256):
        block = inverse[rows, rows]
        block[:] = np.tril(block) + np.tril(block, -1).T
        inverse[: rows.start, rows] = inverse[rows, : rows.start].T
    return inverse


def _solve_rows(factor: Floats, rows: Floats, transpose: bytes) -> Floats:
    if rows.size:
        size = _integer(len(factor))
        one = ctypes.byref(ctypes.c_double(1.0))
        shape = size, _integer(rows.size // len(factor))
        solve = _routine("blas", "dtrsm", 11)
        solve(b"L", b"U", transpose, b"N", *shape, one, _address(factor), size, _address(rows), size)
    return rows


def whiten_rows(factor: Floats, rows: Floats) -> Floats:
    """Replace each row r by L⁻¹r."""
    return _solve_rows(factor, rows, b"T")


def finish_solving_rows(factor: Floats, whitened: Floats) -> Floats:
    """Replace each row r by L⁻ᵀr. After `whiten_rows`, that completes a solve with LLᵀ."""
    return _solve_rows(factor, whitened, b"N")
