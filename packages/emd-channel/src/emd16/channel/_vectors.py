"""Instruction patterns for the interference sum, whose loops are too short for the compiler."""

from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LINE_BYTES = 64
_WIDTH = 8
_FUSE = ("contract",)


def _are_rows(*kinds: Any) -> bool:
    return all(each.layout == "C" and each.dtype == types.float32 for each in kinds)


def _steps(
    context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]
) -> Iterator[list[Any]]:
    """Yields the arrays' addresses within a loop over whole vectors, and again within one over the
    numbers that are left. The first array sets the length."""
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(kinds, values, strict=True)
    ]
    length = arrays[0].nitems
    whole = builder.and_(length, length.type(-_WIDTH))
    for width, start, stop in ((_WIDTH, length.type(0), whole), (1, whole, length)):
        pointer = ir.VectorType(ir.FloatType(), width).as_pointer()
        with cgutils.for_range_slice(builder, start, stop, length.type(width)) as (at, _):
            yield [builder.bitcast(builder.gep(array.data, [at]), pointer) for array in arrays]


@intrinsic  # type: ignore[untyped-decorator]
def multiply(typing_context: Any, out: Any, first: Any, second: Any) -> Any:
    """`out[:] = first * second` on contiguous float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for target, *places in _steps(context, builder, signature.args, arguments):
            x, y = (builder.load(place, align=4) for place in places)
            builder.store(builder.fmul(x, y), target, align=4)

    return (types.none(out, first, second), generate) if _are_rows(out, first, second) else None


@intrinsic  # type: ignore[untyped-decorator]
def add_product(typing_context: Any, out: Any, scale: Any, first: Any, second: Any) -> Any:
    """`out[:n] += scale * first * second[:n]` on contiguous float32, where n is `len(first)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = (arguments[2], arguments[3], arguments[0])
        for places in _steps(context, builder, (first, second, out), values):
            x, y, total = (builder.load(place, align=4) for place in places)
            factor = x.type(ir.Undefined)
            for lane in range(x.type.count):
                factor = builder.insert_element(factor, arguments[1], cgutils.int32_t(lane))
            product = builder.fmul(builder.fmul(factor, x), y, flags=_FUSE)
            builder.store(builder.fadd(total, product, flags=_FUSE), places[2], align=4)

    signature = types.none(out, types.float32, first, second)
    return (signature, generate) if _are_rows(out, first, second) else None


@intrinsic  # type: ignore[untyped-decorator]
def sum_product(typing_context: Any, first: Any, second: Any, third: Any) -> Any:
    """`(first * second * third).sum()` on contiguous float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = [ir.VectorType(ir.FloatType(), width)(None) for width in (_WIDTH, 1)]
        sums = {zero.type.count: cgutils.alloca_once_value(builder, zero) for zero in zeros}
        for places in _steps(context, builder, signature.args, arguments):
            x, y, z = (builder.load(place, align=4) for place in places)
            product, total = builder.fmul(builder.fmul(x, y), z, flags=_FUSE), sums[x.type.count]
            builder.store(builder.fadd(builder.load(total), product, flags=_FUSE), total)
        parts = [
            builder.extract_element(builder.load(total), cgutils.int32_t(lane))
            for width, total in sums.items()
            for lane in range(width)
        ]
        while len(parts) > 1:
            parts = [*parts[2:], builder.fadd(*parts[:2])]
        return parts[0]

    signature = types.float32(first, second, third)
    return (signature, generate) if _are_rows(first, second, third) else None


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
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(LINE_BYTES)) as (
            at,
            _,
        ):
            builder.call(fetch, [builder.gep(data, [at]), word(0), word(3), word(1)])

    return types.none(row), generate
