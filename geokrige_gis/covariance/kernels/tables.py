"""Correlation functions as piecewise cubics in s = u², so that Matérn costs no more than the exponential.

Each octave of s has 64 pieces, found from the bits of s with no root or logarithm. Spacing by octaves follows the
cusp at zero, and puts the spherical family's kink on a boundary. The error is below 1e-10 of the sill.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev

from geokrige_gis.covariance.terms.families import FAMILIES, Family
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.lanes import LANES, LANES_TYPE, VECTOR, address, intrinsic, positions

_LOWEST_OCTAVE = -80
_OCTAVES = 128
_PIECE_BITS = 6
_PIECES = 1 << _PIECE_BITS
_SHIFT = 52 - _PIECE_BITS
_FIRST_KEY = (1023 + _LOWEST_OCTAVE) << _PIECE_BITS
_NODES_PER_OCTAVE = 18
_STARTS = 2.0 ** np.arange(_LOWEST_OCTAVE, _LOWEST_OCTAVE + _OCTAVES)
_MATERN_OCTAVES = 94
"""They end at u = 128, where the smoothest Matérn is below 1e-30."""
_STEPS_PER_OCTAVE = 5
"""Of the trapezoid rule, which is then right to 1e-12 for every smoothness and every tabulated lag."""
_GAMMA_STEP = math.log(2) / _STEPS_PER_OCTAVE
_BAND = np.arange(-45, 280)
"""The steps of w from an octave's start, between which its exp(−u²/4w) rises from 0 to 1."""
_LOG_WIDTHS = _GAMMA_STEP * np.arange(
    _STEPS_PER_OCTAVE * _LOWEST_OCTAVE + _BAND[0], _STEPS_PER_OCTAVE * (_LOWEST_OCTAVE + _MATERN_OCTAVES) + _BAND[-1]
)
LARGEST_SQUARE = 2.0 ** (_LOWEST_OCTAVE + _OCTAVES) * (1 - 1e-9)
ROWS = _OCTAVES * _PIECES
_ROW = ir.VectorType(ir.DoubleType(), 4)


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
def correlation_table(family_name: str, shape: float, within: bool = False) -> Floats:
    """One row of four coefficients for each piece, in powers of the distance from the piece's start.

    With `within`, of the mean correlation between two points of a line of length u.
    """
    table = _fitted(_at_nodes(family_name, shape, within))
    table[0, 0] = 0.0 if FAMILIES[family_name].intrinsic else 1.0
    return table


def _at_nodes(family_name: str, shape: float, within: bool) -> Floats:
    """A row for each octave."""
    family = FAMILIES[family_name]
    if within:
        return _mean_within(family, _lags(), shape)
    return _matern_at_nodes(shape) if family_name == "matern" else family.correlation(_lags(), shape)


def _fitted(values: Floats) -> Floats:
    """The pieces through these values at the nodes. The first piece, which holds s = 0, is left at zero."""
    # Subnormal numbers would slow every product that follows.
    values[np.abs(values) < 1e-40] = 0.0
    level = values[:, :1]
    table = (values - level) @ _octave_to_pieces()[1]
    table[:, ::4] += level
    table *= _from_unit_octave()
    table[0, :4] = 0.0
    return table.reshape(ROWS, 4)


@cache
def _lags() -> Floats:
    return np.sqrt(_STARTS[:, None] * _octave_to_pieces()[0])


@cache
def _from_unit_octave() -> Floats:
    return np.tile(_STARTS[:, None] ** -np.arange(4.0), _PIECES)


def _matern_at_nodes(smoothness: float) -> Floats:
    """Matérn is the mean of exp(−u²/4w) over a gamma variable w, and only the weights of that mean depend on ν.

    A fit tabulates it at every step. Doubling u² only shifts the weights, so one octave's Gaussians serve all.
    """
    weights = _GAMMA_STEP * np.exp(smoothness * _LOG_WIDTHS - np.exp(_LOG_WIDTHS) - math.lgamma(smoothness))
    weights[weights < 1e-100] = 0.0
    in_band = sliding_window_view(weights, len(_BAND))[::_STEPS_PER_OCTAVE]
    beyond = np.cumsum(weights[::-1])[::-1][len(_BAND) :: _STEPS_PER_OCTAVE]
    values = np.zeros(_lags().shape)
    values[:_MATERN_OCTAVES] = in_band.copy() @ _gaussians() + beyond[:, None]
    return values


@cache
def _gaussians() -> Floats:
    return np.exp(-np.outer(np.exp(-_GAMMA_STEP * _BAND) / 4, _octave_to_pieces()[0]))


def _mean_within(family: Family, lengths: Floats, shape: float) -> Floats:
    """2 ∫ (u − v) ρ(v) dv / u² from 0 to each of the rising lengths u, by a Gauss rule from each to the next."""
    ends = lengths.ravel()
    widths = np.diff(ends, prepend=0.0)[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    lags = ends[:, None] - widths * (nodes + 1) / 2
    masses = family.correlation(lags, shape) * widths * weights / 2
    integrals = ends * np.cumsum(masses.sum(axis=1)) - np.cumsum((masses * lags).sum(axis=1))
    return np.asarray(2 * integrals / ends**2).reshape(lengths.shape)


def shape_derivative_table(family_name: str, shape: float, within: bool = False) -> Floats:
    """The table of ∂ρ/∂shape, by differences: the series for ∂K/∂ν cancels catastrophically."""
    step = 1e-4 * shape
    above, below = (_at_nodes(family_name, shape + move, within) for move in (step, -step))
    return _fitted((above - below) / (2 * step))


@intrinsic
def look_up(_typing: Any, tables: Any, which: Any, square: Any) -> Any:
    """For lanes of s: how far each lies into its piece of `tables[which]`, and that piece's four coefficients."""
    result = types.UniTuple(LANES_TYPE, 5)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), LANES)

        def each(kind: Any, value: float) -> Any:
            return ir.Constant(kind, [value] * LANES)

        # Written so that NaN, too, lands inside the table.
        top = each(VECTOR, LARGEST_SQUARE)
        bounded = builder.select(builder.fcmp_ordered("<", arguments[2], top), arguments[2], top)
        keys = builder.ashr(builder.bitcast(bounded, integers), each(integers, _SHIFT))
        into = builder.fsub(bounded, builder.bitcast(builder.shl(keys, each(integers, _SHIFT)), VECTOR))
        rows = builder.sub(keys, each(integers, _FIRST_KEY))
        rows = builder.select(builder.icmp_signed(">", rows, each(integers, 0)), rows, each(integers, 0))
        starts = builder.shl(rows, each(integers, 2))
        first = builder.mul(arguments[1], ir.IntType(64)(4 * ROWS))
        table = address(context, builder, tables, arguments[0], first, ir.DoubleType())
        # One load for each lane and a transposition are several times faster than four gathers.
        places = (builder.gep(table, [builder.extract_element(starts, ir.IntType(32)(lane))]) for lane in range(LANES))
        pieces = [builder.load(builder.bitcast(place, _ROW.as_pointer()), align=8) for place in places]
        halves = _transposed(builder, pieces[:8]), _transposed(builder, pieces[8:])
        columns = [builder.shuffle_vector(*pair, positions(range(LANES))) for pair in zip(*halves, strict=True)]
        return context.make_tuple(builder, result, [into, *columns])

    return result(tables, types.intp, LANES_TYPE), generate


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Eight rows of four as four columns of eight, in the fewest shuffles."""

    def mixed(one: Any, other: Any, first: tuple[int, ...]) -> Any:
        return builder.shuffle_vector(one, other, positions([*first, *(start + 4 for start in first)]))

    a, b, c, d = (mixed(rows[i], rows[i + 4], (0, 1, 2, 3)) for i in range(4))
    even, odd = ([mixed(a, b, picks), mixed(c, d, picks)] for picks in ((0, 8, 2, 10), (1, 9, 3, 11)))
    return [mixed(one, other, picks) for picks in ((0, 1, 8, 9), (2, 3, 10, 11)) for one, other in (even, odd)]
