"""numba types for values that move together, as target-independent LLVM vectors.

A vector holds a fixed count of numbers, its lanes, and one instruction acts on all.
An intrinsic is an operation that is written as LLVM instructions, so only compiled code
can call it.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from skspatial._runtime.kernels import callee

# Callers leave out an intrinsic's first argument, which its own type does not show.
intrinsic: Any = extending.intrinsic


class LanesType(types.Type):
    """The numba type of an LLVM vector whose lanes are of ``dtype``."""

    def __init__(self, dtype: Any, vector: ir.VectorType) -> None:
        self.dtype = dtype
        self.vector = vector
        super().__init__(name=f"Lanes({dtype}, {vector.count})")


@extending.register_model(LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    """Tell numba to hold a value of a ``LanesType`` as its LLVM vector."""

    def __init__(self, manager: Any, front_type: LanesType) -> None:
        super().__init__(manager, front_type, front_type.vector)


def load_and_store(lanes: LanesType) -> tuple[Any, Any]:
    """Return the intrinsics ``load(array, row)`` and ``store(array, row, value)``.

    They treat a C-contiguous array of the lanes' dtype as a list of vectors, whatever
    its shape, and read or write the one numbered ``row``. Bounds are not checked.
    """
    vector = lanes.vector
    alignment = lanes.dtype.bitwidth // 8

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array_type, row_type = signature.args[:2]
        array = context.make_array(array_type)(context, builder, arguments[0])
        row = context.cast(builder, arguments[1], row_type, types.intp)
        first_vector = builder.bitcast(array.data, vector.as_pointer())
        return builder.gep(first_vector, [row])

    def holds_vectors(array_type: Any) -> bool:
        return array_type.dtype == lanes.dtype and array_type.layout == "C"

    @intrinsic
    def load(typing_context: Any, array: Any, row: Any) -> Any:
        if not holds_vectors(array):
            return None  # numba then reports a typing error.

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            place = address(context, builder, signature, arguments)
            return builder.load(place, align=alignment, typ=vector)

        return lanes(array, row), generate

    @intrinsic
    def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
        if not holds_vectors(array):
            return None

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            place = address(context, builder, signature, arguments)
            builder.store(arguments[2], place, align=alignment)
            return context.get_dummy_value()

        return types.none(array, row, lanes), generate

    return load, store


# Eight floats, with the arithmetic of one.
WIDTH = 8
FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
floats = LanesType(types.float64, FLOATS)
load, store = load_and_store(floats)


@callee
def zero_rows(n_rows: int) -> np.ndarray:
    """Return a row for each vector, with each in one 64-byte cache line."""
    room = np.zeros((n_rows + 1) * WIDTH)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + n_rows * WIDTH].reshape(n_rows, WIDTH)


def _define(operation: Any, instruction: str) -> None:
    """Make a Python operator act on ``floats``, through this LLVM instruction."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return floats(floats, floats), generate

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    @extending.overload(operation)
    def choose(left: Any, right: Any) -> Any:
        return implementation if left == right == floats else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
