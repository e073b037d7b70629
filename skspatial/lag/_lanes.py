"""A numba type for 16 floats that move together, with the arithmetic of one.

Sparse factorisation spends its time finding entries, so the same steps for 16 matrices
cost little more than for one. The operations are target-independent LLVM vector
instructions.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from skspatial._kernels import kernel

# Callers do not pass the typing context, which numba's annotation has them do.
intrinsic: Any = extending.intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class FloatLanesType(types.Type):
    """The numba type of one vector."""

    def __init__(self) -> None:
        super().__init__(name="FloatLanes")


lanes = FloatLanesType()


@extending.register_model(FloatLanesType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


@kernel
def aligned_rows(n_rows: int) -> np.ndarray:
    """Return room for this many vectors, which starts on a 64-byte cache line."""
    room = np.empty(n_rows * LANES + 8)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + n_rows * LANES]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _is_block(array: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing_context: Any, block: Any, row: Any) -> Any:
    """Read the given group of ``LANES`` values of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=8, typ=_VECTOR)

    return (lanes(block, row), generate) if _is_block(block) else None


@intrinsic
def store(typing_context: Any, block: Any, row: Any, value: Any) -> Any:
    """Write what ``load`` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return (types.void(block, row, lanes), generate) if _is_block(block) else None


@intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return lanes(types.float64), generate


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return lanes(lanes, lanes), generate

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    @extending.overload(operation)
    def choose(left: Any, right: Any) -> Any:
        return implementation if left == right == lanes else None


_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
