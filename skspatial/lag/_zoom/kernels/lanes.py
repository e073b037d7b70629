"""Operations on eight floats that move together.

Sparse factorisation spends its time finding entries, so the same steps for 8 matrices
cost little more than for one.
"""

from typing import Any

from llvmlite import ir
from numba import types

from skspatial._runtime.vectors import FLOATS, WIDTH, floats, intrinsic

# For ``picker``, the lane after the last holds zero.
ZERO = WIDTH


@intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(FLOATS(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return floats(types.float64), generate


def picker(*sources: int) -> Any:
    """Return a function that takes a vector's lanes in this order, and then zeros."""
    padding = [ZERO] * (WIDTH - len(sources))
    mask = ir.VectorType(ir.IntType(32), WIDTH)([*sources, *padding])

    @intrinsic
    def pick(typing_context: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.shuffle_vector(arguments[0], FLOATS(None), mask)

        return floats(floats), generate

    return pick
