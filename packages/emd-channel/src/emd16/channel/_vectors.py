"""Instruction patterns for the interference sum, whose loops are too short for the compiler."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WIDTH = 16
_LINE_BYTES = 64


@intrinsic  # type: ignore[untyped-decorator]
def add_product(typing_context: Any, out: Any, scale: Any, first: Any, second: Any) -> Any:
    """`out[:n] += scale * first * second[:n]` on contiguous float32, where n is `len(first)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, a, b = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3)
        )
        index, whole = a.nitems.type, builder.and_(a.nitems, a.nitems.type(-_WIDTH))
        for width, start, stop in ((_WIDTH, index(0), whole), (1, whole, a.nitems)):
            vector = ir.VectorType(ir.FloatType(), width)
            factor = vector(ir.Undefined)
            for lane in range(width):
                factor = builder.insert_element(factor, arguments[1], index(lane))
            with cgutils.for_range_slice(builder, start, stop, index(width)) as (at, _):
                places = [
                    builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer())
                    for array in (target, a, b)
                ]
                total, x, y = (builder.load(place, align=4) for place in places)
                product = builder.fmul(builder.fmul(factor, x), y, flags=("contract",))
                builder.store(builder.fadd(total, product, flags=("contract",)), places[0], align=4)

    if all(each.layout == "C" and each.dtype == types.float32 for each in (out, first, second)):
        return types.none(out, types.float32, first, second), generate
    return None


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, row: Any) -> Any:
    """Start fetching a contiguous array that will be read soon."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, word = context.make_array(row)(context, builder, arguments[0]), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        size, data = (
            builder.mul(array.nitems, array.itemsize),
            builder.bitcast(array.data, cgutils.voidptr_t),
        )
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_LINE_BYTES)) as (
            at,
            _,
        ):
            builder.call(fetch, [builder.gep(data, [at]), word(0), word(3), word(1)])

    return types.none(row), generate
