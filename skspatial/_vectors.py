"""numba types for values that move together, as target-independent LLVM vectors."""

from typing import Any

from llvmlite import ir
from numba import extending, types

# Callers do not pass the typing context, which numba's annotation has them do.
intrinsic: Any = extending.intrinsic


class LanesType(types.Type):
    """The numba type of an LLVM vector whose lanes are of ``dtype``."""

    def __init__(self, dtype: Any, vector: ir.VectorType) -> None:
        self.dtype, self.vector = dtype, vector
        super().__init__(name=f"Lanes({dtype}, {vector.count})")


@extending.register_model(LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: LanesType) -> None:
        super().__init__(manager, front_type, front_type.vector)


def load_and_store(lanes: LanesType) -> tuple[Any, Any]:
    """Return intrinsics that read and write a vector of a contiguous array, by row."""
    vector, align = lanes.vector, lanes.dtype.bitwidth // 8

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        row = context.cast(builder, arguments[1], signature.args[1], types.intp)
        return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [row])

    def is_block(array: Any) -> bool:
        return array.dtype == lanes.dtype and array.layout == "C"

    @intrinsic
    def load(typing_context: Any, block: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            place = address(context, builder, signature, arguments)
            return builder.load(place, align=align, typ=vector)

        return (lanes(block, row), generate) if is_block(block) else None

    @intrinsic
    def store(typing_context: Any, block: Any, row: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            place = address(context, builder, signature, arguments)
            builder.store(arguments[2], place, align=align)
            return context.get_dummy_value()

        return (types.none(block, row, lanes), generate) if is_block(block) else None

    return load, store
