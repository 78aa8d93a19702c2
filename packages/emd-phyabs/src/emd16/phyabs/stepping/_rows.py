"""One instruction pattern that numba does not find by itself: adding table rows as vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
DROPPED_BITS = 17
"""A float32 without its lowest bits indexes a table in steps of at most 0.07 dB."""

_CHAINS = 4  # separate running sums, so that no addition waits for the last


@intrinsic  # type: ignore[untyped-decorator]
def sum_rows(typing_context: Any, table: Any, values: Any) -> Any:
    """`table[values.view(uint32) >> DROPPED_BITS].sum(axis=0)`, as a tuple.

    Both are contiguous float32: `table` is (2**15, LANES) and `values` has one dimension.
    """
    result = types.UniTuple(types.float32, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, keys = (
            context.make_array(kind)(context, builder, argument)
            for kind, argument in zip(signature.args, arguments, strict=True)
        )
        row, word, count = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32), keys.nitems
        sums = [cgutils.alloca_once_value(builder, row(None)) for _ in range(_CHAINS)]

        def add(total: Any, position: Any) -> None:
            key = builder.load(
                builder.gep(builder.bitcast(keys.data, word.as_pointer()), [position])
            )
            index = builder.zext(builder.lshr(key, word(DROPPED_BITS)), count.type)
            entry = builder.gep(builder.bitcast(rows.data, row.as_pointer()), [index])
            builder.store(builder.fadd(builder.load(total), builder.load(entry, align=4)), total)

        whole = builder.and_(count, count.type(-_CHAINS))
        with cgutils.for_range_slice(builder, count.type(0), whole, count.type(_CHAINS)) as (at, _):
            for offset, total in enumerate(sums):
                add(total, builder.add(at, count.type(offset)))
        with cgutils.for_range_slice(builder, whole, count, count.type(1)) as (at, _):
            add(sums[0], at)
        total = builder.load(sums[0])
        for other in sums[1:]:
            total = builder.fadd(total, builder.load(other))
        lanes = [builder.extract_element(total, word(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, result, lanes)

    if table.layout == values.layout == "C" and table.dtype == values.dtype == types.float32:
        return result(table, values), generate
    return None
