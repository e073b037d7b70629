"""A numba type for 32 int16 values that move together, one per permutation.

The operations are target-independent LLVM vector instructions. LLVM splits them into
whatever registers the CPU has, down to scalars.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

# Callers do not pass the typing context, which numba's annotation has them do.
intrinsic: Any = extending.intrinsic

LANES = 32
_VECTOR = ir.VectorType(ir.IntType(16), LANES)


class LanesType(types.Type):
    """The numba type of one 64-byte vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _is_block(array: Any) -> bool:
    return array.dtype == types.int16 and array.layout == "C"


@intrinsic
def load(typing_context: Any, block: Any, row: Any) -> Any:
    """Read the given group of 32 values of a contiguous int16 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=2, typ=_VECTOR)

    return (lanes(block, row), generate) if _is_block(block) else None


@intrinsic
def store(typing_context: Any, block: Any, row: Any, value: Any) -> Any:
    """Write what ``load`` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=2)
        return context.get_dummy_value()

    return (types.none(block, row, lanes), generate) if _is_block(block) else None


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
        return builder.select(builder.icmp_signed(">=", *arguments[:2]), *arguments[2:])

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
        fields = [view.meminfo.type(None), view.parent, view.nitems, view.itemsize]
        fields += [view.data, view.shape, view.strides]
        return cgutils.make_anonymous_struct(builder, fields, arguments[0].type)

    return array(array), generate
