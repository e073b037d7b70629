"""A numba type for 2 by 2 triangular blocks [[a, c], [0, b]], with six values of c.

The lanes are a, b and the six c. Blocks multiply as matrices do, so the order of a
product matters. The operations are target-independent LLVM vector instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from skspatial._kernels import callee
from skspatial._vectors import LanesType, intrinsic, load_and_store

LANES = 8
LEFT = 0  # the lane of a
RIGHT = 1  # the lane of b
FIRST_CORNER = 2  # the lane of the first c
N_CORNERS = LANES - FIRST_CORNER
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
block = LanesType(types.float64, _VECTOR)
load, store = load_and_store(block)


def zero_blocks(count: int) -> np.ndarray:
    """Return a row for each block, with each in one 64-byte cache line."""
    room = np.zeros((count + 1) * LANES)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + count * LANES].reshape(count, LANES)


def _two_terms(builder: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Emit the product's terms: its corner is x.a y.c + x.c y.b."""

    def pick(vector: Any, lanes: list[int]) -> Any:
        """Rearrange the lanes. The one after the last is zero."""
        mask = ir.VectorType(ir.IntType(32), LANES)(lanes)
        return builder.shuffle_vector(vector, _VECTOR(None), mask)

    diagonal = pick(x, [LEFT, RIGHT] + [LEFT] * N_CORNERS)
    corners = pick(x, [LANES, LANES, *range(FIRST_CORNER, LANES)])
    return (
        builder.fmul(diagonal, y, flags=["contract"]),
        builder.fmul(corners, pick(y, [RIGHT] * LANES), flags=["contract"]),
    )


@intrinsic
def product(typing_context: Any, x: Any, y: Any) -> Any:
    """Return x y."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*_two_terms(builder, *arguments), flags=["contract"])

    return block(block, block), generate


@intrinsic
def less_product(typing_context: Any, total: Any, x: Any, y: Any) -> Any:
    """Return total - x y."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rest = arguments[0]
        for term in _two_terms(builder, *arguments[1:]):
            rest = builder.fsub(rest, term, flags=["contract"])
        return rest

    return block(block, block, block), generate


@callee
def invert(blocks: np.ndarray, row: int) -> None:
    """Overwrite one block with its inverse."""
    left, right = 1 / blocks[row, LEFT], 1 / blocks[row, RIGHT]
    blocks[row, LEFT] = left
    blocks[row, RIGHT] = right
    for lane in range(FIRST_CORNER, LANES):
        blocks[row, lane] *= -left * right
