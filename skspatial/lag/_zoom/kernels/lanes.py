"""A numba type for 8 floats that move together, with the arithmetic of one.

Sparse factorisation spends its time finding entries, so the same steps for 8 matrices
cost little more than for one. The operations are target-independent LLVM vector
instructions.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from skspatial._runtime.kernels import callee
from skspatial._runtime.vectors import LanesType, intrinsic, load_and_store

LANES = 8
# For ``picker``, the lane after the last holds zero.
ZERO = LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
lanes = LanesType(types.float64, _VECTOR)
load, store = load_and_store(lanes)


@callee
def zero_rows(n_rows: int) -> np.ndarray:
    """Return a row for each vector, with each in one 64-byte cache line."""
    room = np.zeros((n_rows + 1) * LANES)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + n_rows * LANES].reshape(n_rows, LANES)


@intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return lanes(types.float64), generate


def picker(*sources: int) -> Any:
    """Return a function that takes a vector's lanes in this order, and then zeros."""
    padding = [ZERO] * (LANES - len(sources))
    mask = ir.VectorType(ir.IntType(32), LANES)([*sources, *padding])

    @intrinsic
    def pick(typing_context: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.shuffle_vector(arguments[0], _VECTOR(None), mask)

        return lanes(lanes), generate

    return pick


def _define(operation: Any, instruction: str) -> None:
    """Make a Python operator act on lanes, through this LLVM instruction."""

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


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
