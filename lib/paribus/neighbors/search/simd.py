"""The innermost loops of the search: the distances to 64 points at once, and those to 32 boxes.

They are written as LLVM vector code, which keeps the sums in registers and returns the hits as a bit mask.
LLVM splits a vector to fit whatever processor it runs on.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from paribus.numerics.compiling import intrinsic

LANES = 64
BOXES = 32


def _in_all_lanes(builder: Any, value: Any, lanes: int) -> Any:
    undefined = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    return _shuffled(builder, builder.insert_element(undefined, value, ir.IntType(32)(0)), [0] * lanes)


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _chosen(builder: Any, comparison: str, first: Any, second: Any) -> Any:
    """The first where the comparison holds, and else the second, also where that is NaN."""
    return builder.select(builder.fcmp_ordered(comparison, first, second), first, second)


def _load(builder: Any, array: Any, position: Any, lanes: int) -> Any:
    """The vector at this position of an array that is seen as a row of vectors."""
    address = builder.gep(array.data, [builder.mul(position, position.type(lanes))])
    return builder.load(builder.bitcast(address, ir.VectorType(ir.FloatType(), lanes).as_pointer()), align=4)


def _squares(builder: Any, centre: Any, row: Any, lanes: int, nearest: Callable[[Any, Any], Any]) -> Any:
    """The squared distances from the centre to the points that `nearest` gives, column by column."""
    kind = ir.VectorType(ir.FloatType(), lanes)
    sums = cgutils.alloca_once(builder, kind)
    builder.store(ir.Constant(kind, None), sums)
    with cgutils.for_range(builder, centre.nitems) as loop:
        value = _in_all_lanes(builder, builder.load(builder.gep(centre.data, [loop.index])), lanes)
        gap = builder.fsub(value, nearest(builder.add(builder.mul(row, centre.nitems), loop.index), value))
        square = builder.fmul(gap, gap, flags=["contract"])
        builder.store(builder.fadd(builder.load(sums), square, flags=["contract"]), sums)
    return builder.load(sums)


def _bits(builder: Any, comparison: str, vector: Any, value: Any) -> Any:
    holds = builder.fcmp_ordered(comparison, vector, _in_all_lanes(builder, value, vector.type.count))
    return builder.zext(builder.bitcast(holds, ir.IntType(vector.type.count)), ir.IntType(64))


@intrinsic
def lanes_within(_: Any, blocks: Any, block: Any, query: Any, limit: Any) -> Any:
    """Bit l is set if `blocks[block, :, l]` lies within the squared distance `limit` of `query`. All is float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        points, centre = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2))
        squares = _squares(builder, centre, arguments[1], LANES, lambda at, _: _load(builder, points, at, LANES))
        return _bits(builder, "<=", squares, arguments[3])

    return types.uint64(types.float32[:, :, ::1], types.intp, types.float32[::1], types.float32), generate


@intrinsic
def boxes_within(_: Any, boxes: Any, fan: Any, query: Any, limit: Any) -> Any:
    """Likewise for the box from `boxes[fan, :, 0, l]` to `boxes[fan, :, 1, l]`. The nearest has bit 32 + l instead."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        corners, centre = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2))

        def inside(at: Any, value: Any) -> Any:
            low, high = (_load(builder, corners, builder.add(builder.add(at, at), at.type(i)), BOXES) for i in (0, 1))
            return _chosen(builder, "<", _chosen(builder, ">", value, low), high)

        squares = _squares(builder, centre, arguments[1], BOXES, inside)
        least = _chosen(builder, "<", squares, _in_all_lanes(builder, arguments[3], BOXES))
        while (half := least.type.count // 2) > 0:
            halves = (_shuffled(builder, least, list(range(first, first + half))) for first in (0, half))
            least = _chosen(builder, "<", *halves)
        nearest = _bits(builder, "==", squares, builder.extract_element(least, ir.IntType(32)(0)))
        others = builder.xor(_bits(builder, "<=", squares, arguments[3]), nearest)
        return builder.or_(others, builder.shl(nearest, nearest.type(BOXES)))

    return types.uint64(types.float32[:, :, :, ::1], types.intp, types.float32[::1], types.float32), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.intp(types.uint64), generate


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.intp(types.uint64), generate
