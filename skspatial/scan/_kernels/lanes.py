"""A numba type for 32 int16 values that move together, one per permutation.

The operations are target-independent LLVM vector instructions. LLVM splits them into
whatever registers the CPU has, down to scalars.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from skspatial._runtime.vectors import LanesType, intrinsic, load_and_store

LANES = 32
_VECTOR = ir.VectorType(ir.IntType(16), LANES)
lanes = LanesType(types.int16, _VECTOR)
load, store = load_and_store(lanes)


@intrinsic
def fill(typing_context: Any, value: Any) -> Any:
    """Put one integer in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        short = context.cast(builder, arguments[0], signature.args[0], types.int16)
        first = builder.insert_element(_VECTOR(None), short, ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), LANES)(None)
        return builder.shuffle_vector(first, first, zeros)

    return lanes(value), generate


@intrinsic
def add(typing_context: Any, first: Any, second: Any) -> Any:
    """Add lane by lane, modulo 65,536."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(*arguments)

    return lanes(lanes, lanes), generate


@intrinsic
def where_at_least(typing_context: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Take ``yes`` in the lanes where a >= b, and ``no`` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, if_true, if_false = arguments
        at_least = builder.icmp_signed(">=", left, right)
        return builder.select(at_least, if_true, if_false)

    return lanes(lanes, lanes, lanes, lanes), generate


@intrinsic
def any_nonzero(typing_context: Any, value: Any) -> Any:
    """Tell whether some lane is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.icmp_signed("!=", arguments[0], _VECTOR(None))
        bits = builder.bitcast(mask, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes), generate


@intrinsic
def borrow(typing_context: Any, array: Any) -> Any:
    """Return a kernel's argument as an array whose references are not counted.

    Counting is atomic, and numba does it for every view and call in a loop. The caller
    keeps the argument alive, so the result is good until the kernel returns.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(signature.args[0])(context, builder, arguments[0])
        no_owner = view.meminfo.type(None)
        fields = [no_owner, view.parent, view.nitems, view.itemsize]
        fields += [view.data, view.shape, view.strides]
        return cgutils.make_anonymous_struct(builder, fields, arguments[0].type)

    return array(array), generate
