"""numba types for values that move together, as target-independent LLVM vectors.

A vector holds a fixed count of numbers, its lanes, and one instruction acts on all.
An intrinsic is an operation that is written as LLVM instructions, so only compiled code
can call it.
"""

from typing import Any, NoReturn

from llvmlite import ir
from numba import config, extending, types


def _refuse_to_interpret(*arguments: Any) -> NoReturn:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, and this part of skspatial runs only when compiled, "
        "since it uses the processor's vector instructions. Remove NUMBA_DISABLE_JIT "
        "from the environment, or set it to 0, and start Python again."
    )


def intrinsic(definition: Any) -> Any:
    """Define an intrinsic as ``numba.extending.intrinsic`` does.

    Where numba is told not to compile, calling the result raises an error that says so.
    """
    if getattr(config, "DISABLE_JIT", False):
        return _refuse_to_interpret
    return extending.intrinsic(definition)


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
