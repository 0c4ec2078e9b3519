"""The matrices that stand for variances in a formula of several variables."""

import re
from functools import cache
from itertools import combinations

import numpy as np

from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import ModelError

Matrix = tuple[tuple[float, ...], ...]
ONE_VARIABLE: Matrix = ((1.0,),)

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_ROW = rf"\[{NUMBER}(?:,{NUMBER})*\]"
_ROUNDING = 1e-5
"""A matrix of reduced rank, printed to seven digits, has eigenvalues a little below zero."""


def parse_matrix(text: str, term: str) -> Matrix:
    """Read a symmetric, positive semi-definite matrix."""
    compact = re.sub(r"\s*([\[\],])\s*", r"\1", text)
    if not re.fullmatch(rf"\[{_ROW}(?:,{_ROW})*\]", compact, re.ASCII):
        raise ModelError(f"The matrix in {term}(...) cannot be read. Write it row by row, as in [[1, 0.5], [0.5, 2]].")
    rows = tuple(tuple(map(float, row.split(","))) for row in compact[2:-2].split("],["))
    if any(len(row) != len(rows) for row in rows):
        raise ModelError(f"The matrix in {term}(...) is not square. Give it a row and a column for each variable.")
    matrix = np.array(rows)
    if not ((matrix == 0) | ((np.abs(matrix) >= 1e-100) & (np.abs(matrix) <= 1e100))).all():
        raise ModelError(f"A number in {term}(...) is out of range. Keep numbers between 1e-100 and 1e100.")
    if not np.array_equal(matrix, matrix.T):
        raise ModelError(f"The matrix in {term}(...) is not symmetric. Give each covariance twice, alike.")
    _require_semi_definite(matrix, term)
    return rows


def _require_semi_definite(matrix: Floats, term: str) -> None:
    fault = f"The matrix in {term}(...) is not positive semi-definite, so no variables could have it:"
    if (matrix.diagonal() < 0).any():
        raise ModelError(f"{fault} a variance on its diagonal is negative. Correct it.")
    limits = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    if len(beyond := np.argwhere(np.abs(matrix) > limits * (1 + _ROUNDING))):
        row, column = beyond[0]
        raise ModelError(
            f"{fault} the covariance {matrix[row, column]:g} implies a correlation beyond 1. Keep it within "
            f"±{limits[row, column]:.4g}, or leave the matrix out to have it estimated."
        )
    if np.linalg.eigvalsh(correlations(matrix))[0] < -_ROUNDING:
        raise ModelError(f"{fault} its correlations contradict each other. Leave it out to have it estimated.")


def correlations(matrix: Floats) -> Floats:
    """Zero for a variable that has no variance."""
    deviations = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    return np.asarray(matrix / np.outer(deviations, deviations))


def loadings(matrix: Floats) -> Floats:
    """L with L Lᵀ = matrix, and a column for each independent factor, largest first."""
    sizes, directions = np.linalg.eigh(correlations(matrix))
    kept = np.flatnonzero(sizes > 1e-14)[::-1]
    return np.asarray(np.sqrt(matrix.diagonal())[:, None] * directions[:, kept] * np.sqrt(sizes[kept]))


def as_matrix(values: Floats) -> Matrix:
    return tuple(map(tuple, (values + 0.0).tolist()))


@cache
def distinct_entries(variables: int) -> Integers:
    """The row and column of each entry of a symmetric matrix, those off the diagonal first."""
    return np.array([*combinations(range(variables), 2), *((variable, variable) for variable in range(variables))])


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
