"""Add two numbers to a histogram's bin in one instruction, for the innermost loops of the learners' searches."""

from typing import Any

from llvmlite import ir
from numba import types

from paribus.numerics.compiling import intrinsic


@intrinsic
def add_pair(_: Any, sums: Any, cell: Any, first: Any, second: Any) -> Any:
    """`sums[cell] += first, second`, in single precision. Only compiled code can call it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind, lane = ir.VectorType(ir.FloatType(), 2), ir.IntType(32)
        cells = builder.bitcast(
            context.make_array(signature.args[0])(context, builder, arguments[0]).data, kind.as_pointer()
        )
        address, pair = builder.gep(cells, [arguments[1]]), ir.Constant(kind, ir.Undefined)
        for place, value in enumerate(arguments[2:]):
            pair = builder.insert_element(pair, value, lane(place))
        builder.store(builder.fadd(builder.load(address, align=4), pair), address, align=4)

    return types.void(types.float32[:, ::1], types.uintp, types.float32, types.float32), generate
