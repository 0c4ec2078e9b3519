"""Sixteen floats as one value inside compiled functions, so that sixteen small problems are solved in step.

Numba cannot vectorise a short loop such as a row of a 30 × 30 Cholesky factor. The same arithmetic on `Lanes` is vector
code by construction, on whatever registers the processor has. Lanes support + − × ÷ with each other and with floats.
Nothing here checks bounds: arrays are C-ordered float64, padded to a multiple of LANES, and indexed as if flat.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from geokrige_gis.runtime.arrays import Floats, compiled

LANES = 16
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract",)
_FLOATS_PER_LINE = 8

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
"""Callers leave out an intrinsic's first argument, which numba's own type hints do not allow for."""


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES_TYPE = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


@compiled
def aligned(length: int) -> Floats:
    """Unset floats that start on a cache line. A load that straddles two lines takes twice as long."""
    room = np.empty(length + _FLOATS_PER_LINE)
    skip = -(np.int64(room.ctypes.data) // 8) % _FLOATS_PER_LINE
    return room[skip : skip + length]


def positions(indices: Any) -> Any:
    """The constant that tells a shuffle which elements to take."""
    return ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), list(indices))


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any = VECTOR) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == LANES_TYPE:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(VECTOR, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, positions([0] * LANES))


@intrinsic
def spread(_typing: Any, value: Any) -> Any:
    """The same float in every lane."""
    return LANES_TYPE(value), lambda context, builder, _, arguments: _widened(context, builder, arguments[0], value)


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, array, *arguments), align=8)

    return LANES_TYPE(array, types.intp), generate


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], address(context, builder, array, *arguments[:2]), align=8)

    return types.none(array, types.intp, LANES_TYPE), generate


@intrinsic
def element(_typing: Any, array: Any, index: Any) -> Any:
    """One float, without the test for a negative index that ordinary indexing makes."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, array, arguments[0], arguments[1], ir.DoubleType()))

    return types.float64(array, types.intp), generate


@intrinsic
def entry(_typing: Any, table: Any, row: Any, column: Any) -> Any:
    """`table[row, column]` in every lane; or, of a table with three axes, the lanes `table[column, row]`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        array, row, column = arguments
        length = builder.extract_value(context.make_array(table)(context, builder, array).shape, 1)
        if table.ndim == 3:
            index = builder.mul(builder.add(builder.mul(column, length), row), length.type(LANES))
            return builder.load(address(context, builder, table, array, index), align=8)
        place = address(context, builder, table, array, builder.add(builder.mul(row, length), column), ir.DoubleType())
        return _widened(context, builder, builder.load(place), types.float64)

    return LANES_TYPE(table, types.intp, types.intp), generate


@intrinsic
def lane(_typing: Any, lanes: Any, index: Any) -> Any:
    return types.float64(LANES_TYPE, types.intp), lambda _context, builder, _, given: builder.extract_element(*given)


@intrinsic
def with_lane(_typing: Any, lanes: Any, index: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return LANES_TYPE(LANES_TYPE, types.intp, types.float64), generate


@intrinsic
def root(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), arguments)

    return LANES_TYPE(LANES_TYPE), generate


@intrinsic
def smaller(_typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        one, other = (_widened(context, builder, *typed) for typed in zip(arguments, (left, right), strict=True))
        return builder.select(builder.fcmp_ordered("<", one, other), one, other)

    return LANES_TYPE(left, right), generate


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = (_widened(context, builder, *typed) for typed in zip(arguments, signature.args, strict=True))
        return getattr(builder, instruction)(*both, flags=_FLAGS)

    for symbol in operators:
        type_callable(symbol)(lambda _: lambda left, right: LANES_TYPE if LANES_TYPE in (left, right) else None)
        for kinds in (LANES_TYPE, LANES_TYPE), (LANES_TYPE, types.Number), (types.Number, LANES_TYPE):
            lower_builtin(symbol, *kinds)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
