"""Correlation functions as piecewise cubics in s = u², so that Matérn costs no more than the exponential.

Each octave of s has 64 pieces, found from the bits of s with no root or logarithm. Spacing by octaves follows the
cusp at zero, and puts the spherical family's kink on a boundary. The error is below 1e-10 of the sill.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

from geokrige_gis.models.families import FAMILIES
from geokrige_gis.runtime.arrays import Floats, compiled

_LOWEST_OCTAVE, _OCTAVES = -80, 128
_PIECE_BITS = 6
_PIECES = 1 << _PIECE_BITS
_SHIFT = 52 - _PIECE_BITS
_FIRST_KEY = (1023 + _LOWEST_OCTAVE) << _PIECE_BITS
_NODES_PER_OCTAVE = 18
LARGEST_SQUARE = 2.0 ** (_LOWEST_OCTAVE + _OCTAVES) * (1 - 1e-9)
ROWS = _OCTAVES * _PIECES


@cache
def _octave_to_pieces() -> tuple[Floats, Floats]:
    """Nodes in [1, 2], and the matrix from values there to each piece's coefficients: few Bessel calls suffice."""
    nodes = chebyshev.chebpts1(_NODES_PER_OCTAVE)
    within_piece = (chebyshev.chebpts1(4) + 1) / (2 * _PIECES)
    places = 2 * (np.arange(_PIECES)[:, None] / _PIECES + within_piece) - 1
    degree = _NODES_PER_OCTAVE - 1
    to_values = chebyshev.chebvander(places, degree) @ np.linalg.inv(chebyshev.chebvander(nodes, degree))
    to_coefficients = np.linalg.inv(np.vander(within_piece, increasing=True)) @ to_values
    return (nodes + 3) / 2, to_coefficients.reshape(-1, _NODES_PER_OCTAVE).T


@lru_cache(maxsize=32)
def correlation_table(family_name: str, shape: float) -> Floats:
    """One row of four coefficients for each piece, in powers of the distance from the piece's start."""
    family = FAMILIES[family_name]
    nodes, to_coefficients = _octave_to_pieces()
    starts = 2.0 ** np.arange(_LOWEST_OCTAVE, _LOWEST_OCTAVE + _OCTAVES)
    values = family.correlation(np.sqrt(starts[:, None] * nodes), shape)
    # Subnormal numbers would slow every product that follows.
    values[np.abs(values) < 1e-40] = 0.0
    level = values[:, :1]
    table = ((values - level) @ to_coefficients).reshape(_OCTAVES, _PIECES, 4)
    table[:, :, 0] += level
    table /= starts[:, None, None] ** np.arange(4)
    table[0, 0] = (0.0 if family.intrinsic else 1.0), 0.0, 0.0, 0.0
    return table.reshape(ROWS, 4)


def shape_derivative_table(family_name: str, shape: float) -> Floats:
    """The table of ∂ρ/∂shape, by differences: the series for ∂K/∂ν cancels catastrophically."""
    step = 1e-4 * shape
    tabulate = correlation_table.__wrapped__
    return (tabulate(family_name, shape + step) - tabulate(family_name, shape - step)) / (2 * step)


def _reinterpreting(source: Any, target: Any) -> Any:
    def define(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(define)


_to_bits = _reinterpreting(types.float64, types.int64)
_from_bits = _reinterpreting(types.int64, types.float64)


@compiled
def locate(square: float) -> tuple[Any, float]:
    """The table row for 0 ≤ s ≤ LARGEST_SQUARE, and how far s lies into that piece."""
    key = _to_bits(square) >> _SHIFT
    return np.uint64(max(key - _FIRST_KEY, 0)), square - _from_bits(key << _SHIFT)
