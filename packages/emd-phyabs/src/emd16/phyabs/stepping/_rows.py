"""One instruction pattern that numba does not find by itself: adding table rows as vectors."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
DROPPED_BITS = 17
"""A float32 without its lowest bits indexes a table in steps of at most 0.07 dB."""

_CHAINS = 8  # separate running sums, so that no addition waits for the last
_ROW = ir.VectorType(ir.FloatType(), LANES)
_HALF, _WORD = ir.IntType(16), ir.IntType(32)
_UPPER_HALF = int(sys.byteorder == "little")


@intrinsic  # type: ignore[untyped-decorator]
def odds_of_rows(typing_context: Any, table: Any, values: Any, first: Any, width: Any) -> Any:
    """The key of (1 - m) / m for each lane, where m is the mean of the rows of `table` at the keys
    of `values[:, first : first + width]`. A float's key is its bits without the dropped ones.

    Both are contiguous float32, and `table` is (2**15, LANES).
    """
    result = types.UniTuple(types.uint32, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, keys = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1)
        )
        (planes, length), (start, count) = cgutils.unpack_tuple(builder, keys.shape), arguments[2:]
        index, sums = count.type, [cgutils.alloca_once(builder, _ROW) for _ in range(_CHAINS)]

        def add(total: Any, value: Any) -> None:
            # Reading the upper half alone spares a shift.
            half = builder.gep(builder.bitcast(value, _HALF.as_pointer()), [index(_UPPER_HALF)])
            key = builder.lshr(builder.zext(builder.load(half), index), index(DROPPED_BITS - 16))
            entry = builder.gep(builder.bitcast(rows.data, _ROW.as_pointer()), [key])
            builder.store(builder.fadd(builder.load(total), builder.load(entry, align=4)), total)

        for total in sums:
            builder.store(_ROW(None), total)
        whole = builder.and_(count, index(-_CHAINS))
        with cgutils.for_range(builder, planes) as plane:
            run = builder.gep(keys.data, [builder.add(builder.mul(plane.index, length), start)])
            with cgutils.for_range_slice(builder, index(0), whole, index(_CHAINS)) as (at, _):
                for offset, total in enumerate(sums):
                    add(total, builder.gep(run, [builder.add(at, index(offset))]))
            with cgutils.for_range_slice(builder, whole, count, index(1)) as (at, _):
                add(sums[0], builder.gep(run, [at]))
        parts = [builder.load(total) for total in sums]
        while len(parts) > 1:
            parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        terms = builder.sitofp(builder.mul(planes, count), ir.FloatType())
        every = _ROW(ir.Undefined)
        for lane in range(LANES):
            every = builder.insert_element(every, terms, _WORD(lane))
        odds = builder.fdiv(builder.fsub(every, parts[0]), parts[0])
        words = builder.bitcast(odds, ir.VectorType(_WORD, LANES))
        words = builder.lshr(words, words.type([DROPPED_BITS] * LANES))
        lanes = [builder.extract_element(words, _WORD(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, result, lanes)

    if table.layout == values.layout == "C" and table.dtype == values.dtype == types.float32:
        return result(table, values, types.intp, types.intp), generate
    return None
