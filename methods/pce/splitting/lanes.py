"""Eight numbers as one SIMD value inside compiled loops.

Numba cannot prove that two rows of an array do not overlap, so it would not vectorise a sparse solve itself.
`load`, `store` and `total` also take a plain vector and its numbers, so that one loop serves the mean too.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8  # doubles: one cache line
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_in_loops: Any = intrinsic  # which drops the first argument


def _row_type(array: Any) -> Any:
    return _LANES if array.ndim == 2 else types.float64


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, row = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(_row_type(array)).as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], row, types.intp)])


@_in_loops
def load(_: Any, array: Any, row: Any) -> Any:
    """`array[row]`, of a contiguous array with WIDTH columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_row_type(array)(array, row), generate) if array.layout == "C" else None


@_in_loops
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] = value`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, row, _row_type(array)), generate) if array.layout == "C" else None


@_in_loops
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, width = arguments[0], WIDTH
        if value != _LANES:
            return vector
        while width > 1:
            width //= 2
            halves = [_picked(builder, vector, range(start, start + width)) for start in (0, width)]
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(value), generate


def _picked(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """The operation on two sets of lanes, or on a number and one."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first, second = arguments
            if left != _LANES:
                first = builder.insert_element(_VECTOR(ir.Undefined), first, ir.IntType(32)(0))
                first = _picked(builder, first, [0] * WIDTH)
            return getattr(builder, instruction)(first, second, flags=("contract",))

        return _LANES(left, right), generate

    @overload(symbol)
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        if right == _LANES and left in (_LANES, types.float64):
            return lambda left, right: apply(left, right)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
