"""Eight floats as six 2 by 2 triangular blocks that share their first entry.

The first is [[a, c], [0, b]], and the others are [[a, c], [0, a]], each with a corner c
of its own. The lanes are a, b and the six c. Blocks multiply as matrices do, so the
order of a product matters. The operations are target-independent LLVM vector
instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from skspatial._runtime.kernels import callee
from skspatial._runtime.vectors import FLOATS, WIDTH, floats, intrinsic

LEFT = 0  # the lane of a
RIGHT = 1  # the lane of b
FIRST_CORNER = 2  # the lane of the first c
N_CORNERS = WIDTH - FIRST_CORNER


def _two_terms(builder: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Emit the product's terms: a corner is x.a y.c, plus x.c times y.b or y.a."""

    def pick(vector: Any, lanes: list[int]) -> Any:
        """Rearrange the lanes. The one after the last is zero."""
        mask = ir.VectorType(ir.IntType(32), WIDTH)(lanes)
        return builder.shuffle_vector(vector, FLOATS(None), mask)

    diagonal = pick(x, [LEFT, RIGHT] + [LEFT] * N_CORNERS)
    corners = pick(x, [WIDTH, WIDTH, *range(FIRST_CORNER, WIDTH)])
    below_corners = pick(y, [LEFT, RIGHT, RIGHT] + [LEFT] * (N_CORNERS - 1))
    return (
        builder.fmul(diagonal, y, flags=["contract"]),
        builder.fmul(corners, below_corners, flags=["contract"]),
    )


@intrinsic
def product(typing_context: Any, x: Any, y: Any) -> Any:
    """Return x y."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*_two_terms(builder, *arguments), flags=["contract"])

    return floats(floats, floats), generate


@intrinsic
def less_product(typing_context: Any, total: Any, x: Any, y: Any) -> Any:
    """Return total - x y."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rest = arguments[0]
        for term in _two_terms(builder, *arguments[1:]):
            rest = builder.fsub(rest, term, flags=["contract"])
        return rest

    return floats(floats, floats, floats), generate


@callee
def invert(blocks: np.ndarray, row: int) -> None:
    """Overwrite one block with its inverse."""
    left, right = 1 / blocks[row, LEFT], 1 / blocks[row, RIGHT]
    blocks[row, LEFT] = left
    blocks[row, RIGHT] = right
    blocks[row, FIRST_CORNER] *= -left * right
    for lane in range(FIRST_CORNER + 1, WIDTH):
        blocks[row, lane] *= -left * left
