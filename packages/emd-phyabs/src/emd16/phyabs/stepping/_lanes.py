"""Explicit vectors for numba: sixteen tones at a time, with the usual arithmetic.

Left to itself, the compiler spends more on setting up a loop of 48 tones than on running it. LLVM
lowers these vectors to whatever the processor has, so nothing here is tied to one instruction set.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
AHEAD = 4
"""Receptions whose channels are on their way from memory."""

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_WORD = ir.IntType(32)
_FLAGS = ("contract", "nsz")
_LINE_BYTES = 64


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="emd16.lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, value, _WORD(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_WORD, WIDTH)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _window(context: Any, builder: Any, kind: Any, value: Any, start: Any) -> tuple[Any, Any, Any]:
    """The address of `value[start]`, its alignment, and which lanes from there are in the array."""
    array = context.make_array(kind)(context, builder, value)
    left = _splat(builder, builder.trunc(builder.sub(array.nitems, start), _WORD))
    inside = builder.icmp_signed("<", left.type(list(range(WIDTH))), left)
    return builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer()), _WORD(4), inside


def _is_row(kind: Any) -> bool:
    return bool(kind.ndim == 1 and kind.layout == "C" and kind.dtype == types.float32)


@intrinsic  # type: ignore[untyped-decorator]
def load(typing_context: Any, row: Any, start: Any) -> Any:
    """`row[start : start + WIDTH]`, with zeros past the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = _window(context, builder, row, *arguments)
        return _call(builder, f"llvm.masked.load.v{WIDTH}f32.p0", _VECTOR, *window, _VECTOR(None))

    return (_LANES(row, types.intp), generate) if _is_row(row) else None


@intrinsic  # type: ignore[untyped-decorator]
def store(typing_context: Any, row: Any, start: Any, value: Any) -> Any:
    """`row[start : start + WIDTH] = value`, as far as the row goes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        window = _window(context, builder, row, *arguments[:2])
        size = context.make_array(row)(context, builder, arguments[0]).nitems
        whole = builder.icmp_signed(">=", builder.sub(size, arguments[1]), size.type(WIDTH))
        # Without AVX-512, a masked store costs as much as a dozen plain ones.
        with builder.if_else(whole, likely=True) as (plain, masked):
            with plain:
                builder.store(arguments[2], window[0], align=4)
            with masked:
                name = f"llvm.masked.store.v{WIDTH}f32.p0"
                _call(builder, name, ir.VoidType(), arguments[2], *window)

    return (types.none(row, types.intp, _LANES), generate) if _is_row(row) else None


@intrinsic  # type: ignore[untyped-decorator]
def spread(typing_context: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(types.float32), lambda context, builder, _, arguments: _splat(builder, *arguments)


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, block: Any) -> Any:
    """Start fetching a contiguous array that will be read soon."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(block)(context, builder, arguments[0])
        word = array.nitems.type
        start = builder.ptrtoint(array.data, word)
        stop = builder.add(start, builder.mul(array.nitems, array.itemsize))
        start = builder.and_(start, word(-_LINE_BYTES))
        with cgutils.for_range_slice(builder, start, stop, word(_LINE_BYTES)) as (at, _):
            line = builder.inttoptr(at, cgutils.voidptr_t)
            read, keep, data_cache = _WORD(0), _WORD(3), _WORD(1)
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, read, keep, data_cache)

    return types.none(block), generate


def _define(function: Any, instruction: Any) -> None:
    """Make `function` work on vectors, and on a vector and a number."""

    @intrinsic  # type: ignore[untyped-decorator]
    def apply(typing_context: Any, operands: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vectors = [
                value
                if kind == _LANES
                else _splat(builder, context.cast(builder, value, kind, types.float32))
                for kind, value in zip(
                    operands, cgutils.unpack_tuple(builder, arguments[0]), strict=True
                )
            ]
            return instruction(builder, *vectors)

        return _LANES(operands), generate

    options = {"jit_options": {"forceinline": True, "_nrt": False}}
    if function in (abs, math.sqrt):
        overload(function, **options)(lambda a: (lambda a: apply((a,))) if a == _LANES else None)
    else:
        overload(function, **options)(
            lambda a, b: (lambda a, b: apply((a, b))) if _LANES in (a, b) else None
        )


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FLAGS))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(abs, lambda builder, a: _call(builder, f"llvm.fabs.v{WIDTH}f32", _VECTOR, a))
_define(math.sqrt, lambda builder, a: _call(builder, f"llvm.sqrt.v{WIDTH}f32", _VECTOR, a))
