"""An iterative max-log-MAP decoder of the 802.16e turbo code, 32 blocks at a time.

Metrics are costs (negative log-likelihoods) in 16-bit integers, one block to each lane of a
vector. Numba widens integers to 64 bits and would leave the lanes to the whim of the loop
vectoriser, so the trellis is emitted as LLVM vector instructions, which suit any processor.
"""

from collections.abc import Iterable
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from emd16.phyabs._jit import kernel
from emd16.phyabs.link.ctc import Bits, couple_rows, transition

LANES = 32

# With these limits the costs of one step's branches span at most 4 x 511 + 2 x 1535 = 5114. Any
# state is two steps from any other, so a forward, a branch and a backward cost sum to under 2^15.
_STEPS_PER_NAT = 16
_CHANNEL_LIMIT = 511
_EXTRINSIC_LIMIT = 1535

_VECTOR = ir.VectorType(ir.IntType(16), LANES)


def decode_codewords(llr: NDArray[np.float32], iterations: int, early_stop: bool) -> Bits:
    """Decide the data (bit, block) from the codewords' ln P(0)/P(1), shaped (3 x bit, block)."""
    couples, blocks = llr.shape[0] // 6, llr.shape[1]
    data = np.empty((2 * couples, blocks), np.uint8)
    _decode(llr, couple_rows(couples // 4), iterations, early_stop, data)
    return data


class _Lanes:
    """One value for each block. Arithmetic on it emits instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _apply(self, instruction: str, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, getattr(self.builder, instruction)(self.value, other.value))

    def constant(self, number: int) -> "_Lanes":
        return _Lanes(self.builder, _VECTOR([number] * LANES))

    def __add__(self, other: "_Lanes") -> "_Lanes":
        return self._apply("add", other)

    def __sub__(self, other: "_Lanes") -> "_Lanes":
        return self._apply("sub", other)

    def __or__(self, other: "_Lanes") -> "_Lanes":
        return self._apply("or_", other)

    def __xor__(self, other: "_Lanes") -> "_Lanes":
        return self._apply("xor", other)

    def __rshift__(self, places: int) -> "_Lanes":
        return self._apply("ashr", self.constant(places))

    def _pick(self, comparison: str, other: "_Lanes") -> "_Lanes":
        keep = self.builder.icmp_signed(comparison, self.value, other.value)
        return _Lanes(self.builder, self.builder.select(keep, self.value, other.value))

    def minimum(self, other: "_Lanes") -> "_Lanes":
        return self._pick("<", other)

    def clip(self, limit: int) -> "_Lanes":
        return self.minimum(self.constant(limit))._pick(">", self.constant(-limit))


class _Rows:
    """A contiguous int16 array with `LANES` columns, read and written a row at a time."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self.builder, self.pointer = builder, builder.bitcast(pointer, _VECTOR.as_pointer())

    def _address(self, row: Any) -> Any:
        return self.builder.gep(self.pointer, [cgutils.intp_t(row) if type(row) is int else row])

    def starting_at(self, row: Any, stride: int = 1) -> "_Rows":
        return _Rows(self.builder, self._address(self.builder.mul(row, row.type(stride))))

    def __getitem__(self, row: Any) -> _Lanes:
        return _Lanes(self.builder, self.builder.load(self._address(row), align=2))

    def __setitem__(self, row: Any, lanes: _Lanes) -> None:
        self.builder.store(lanes.value, self._address(row), align=2)

    def read_states(self) -> list[_Lanes]:
        return [self[state] for state in range(8)]

    def write_states(self, costs: list[_Lanes]) -> None:
        for state, cost in enumerate(costs):
            self[state] = cost


def _least(costs: Iterable[_Lanes]) -> _Lanes:
    return reduce(_Lanes.minimum, costs)


def _best_by(choice: list[int], costs: list[_Lanes]) -> list[_Lanes]:
    """The least cost among the branches that share each value of `choice`, less that of value 0."""
    best = [
        _least(cost for cost, own in zip(costs, choice, strict=True) if own == value)
        for value in range(max(choice) + 1)
    ]
    return [cost - best[0] for cost in best]


def _trellis() -> list[list[int]]:
    """For the 32 branches: the first state, the couple 2A + B, the last state, and 2Y + W."""
    step = getattr(transition, "py_func", transition)
    branches = []
    for state, a, b in product(range(8), range(2), range(2)):
        following, y, w = step(state, a, b)
        branches.append((state, 2 * a + b, following, 2 * y + w))
    return [list(column) for column in zip(*branches, strict=True)]


def _emit_half_iteration(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    ]
    couples = builder.extract_value(arrays[0].shape, 0)
    systematic, y, w, prior, history, ends, decided, changed = (
        _Rows(builder, array.data) for array in arrays[1:]
    )
    first, couple, last, parity = _trellis()
    index = cgutils.intp_t

    def rows_of(step: Any) -> list[Any]:
        """The rows that hold this step's costs of the couples 01, 10 and 11."""
        pair = builder.gep(arrays[0].data, [builder.mul(step, index(2))])
        a, b = (builder.load(builder.gep(pair, [index(k)])) for k in range(2))
        return [b, a, builder.add(builder.srem(a, couples), builder.mul(couples, index(2)))]

    def costs_of(step: Any, rows: list[Any]) -> tuple[list[_Lanes], list[_Lanes]]:
        """The costs of the four couples, and of all the branches."""
        zero = y[step].constant(0)
        inputs = [zero, *(prior[row] for row in rows)]
        outputs = [zero, w[step], y[step], y[step] + w[step]]
        return inputs, [inputs[u] + outputs[p] for u, p in zip(couple, parity, strict=True)]

    # The code is circular: each recursion starts from where it ended in the last iteration.
    running = _Rows(builder, cgutils.alloca_once(builder, _VECTOR, size=8))
    running.write_states(ends.read_states())
    with cgutils.for_range(builder, couples) as loop:
        _, branches = costs_of(loop.index, rows_of(loop.index))
        forward = running.read_states()
        history.starting_at(loop.index, 8).write_states(forward)
        paths = [forward[state] + cost for state, cost in zip(first, branches, strict=True)]
        running.write_states(_best_by(last, paths))
    ends.write_states(running.read_states())

    backward_end = ends.starting_at(index(8))
    running.write_states(backward_end.read_states())
    with cgutils.for_range(builder, couples) as loop:
        step = builder.sub(builder.sub(couples, index(1)), loop.index)
        rows = rows_of(step)
        inputs, branches = costs_of(step, rows)
        forward, backward = history.starting_at(step, 8).read_states(), running.read_states()
        onward = [cost + backward[state] for state, cost in zip(last, branches, strict=True)]
        running.write_states(_best_by(first, onward))
        paths = [forward[state] + cost for state, cost in zip(first, onward, strict=True)]
        posterior = _best_by(couple, paths)
        for u, row in enumerate(rows, start=1):
            extrinsic = (posterior[u] - inputs[u]).clip(_EXTRINSIC_LIMIT)
            # Max-log-MAP overrates its own extrinsic information: pass on three quarters.
            prior[row] = systematic[row] + extrinsic - (extrinsic + extrinsic.constant(2) >> 2)
        for row, ones, zeros in ((rows[0], (1, 3), (0, 2)), (rows[1], (2, 3), (0, 1))):
            bit = _least(posterior[u] for u in ones) - _least(posterior[u] for u in zeros) >> 15
            changed[0] |= bit ^ decided[row]
            decided[row] = bit
    backward_end.write_states(running.read_states())


@intrinsic
def _half_iteration(  # type: ignore[no-untyped-def]
    typing, inputs, systematic, y, w, prior, history, ends, decided, changed
):
    """Run one constituent decoder: renew `prior` and `decided`, and flag lanes in `changed`."""
    signature = types.void(inputs, systematic, y, w, prior, history, ends, decided, changed)
    return signature, _emit_half_iteration


@kernel
def _rows(count: int) -> NDArray[np.int16]:
    """Zeros, shaped (count, LANES), with each row in a single cache line."""
    spare = np.zeros((count + 1) * LANES, np.int16)
    skip = (64 - np.int64(spare.ctypes.data) % 64) // 2
    return spare[skip : skip + count * LANES].reshape(count, LANES)


@kernel
def _load(
    llr: NDArray[np.float32], first: int, channel: NDArray[np.int16], systematic: NDArray[np.int16]
) -> None:
    """Quantise the blocks from `first` on, and sum the costs of the couples 10, 01 and 11."""
    couples, limit = llr.shape[0] // 6, np.float32(_CHANNEL_LIMIT)
    for row in range(6 * couples):
        source, target = llr[row, first : first + LANES], channel[row]
        for lane in range(source.size):
            steps = np.rint(source[lane] * np.float32(_STEPS_PER_NAT))
            target[lane] = np.int32(min(max(steps, -limit), limit))
    for row in range(couples):
        for lane in range(LANES):
            a, b = channel[row, lane], channel[couples + row, lane]
            systematic[row, lane] = a
            systematic[couples + row, lane] = b
            systematic[2 * couples + row, lane] = a + b


@kernel
def _decode(
    llr: NDArray[np.float32],
    inputs: NDArray[np.int64],
    iterations: int,
    early_stop: bool,
    data: Bits,
) -> None:
    n, blocks = llr.shape[0] // 6, llr.shape[1]
    channel, systematic, history = _rows(6 * n), _rows(3 * n), _rows(8 * n)
    prior, decided, changed = _rows(3 * n), _rows(2 * n), _rows(1)
    for first in range(0, blocks, LANES):
        _load(llr, first, channel, systematic)
        for row in range(3 * n):
            for lane in range(LANES):
                prior[row, lane] = systematic[row, lane]
        ends = _rows(32)
        waiting = np.ones(min(LANES, blocks - first), np.bool_)
        for iteration in range(1, iterations + 1):
            changed[:] = 0
            for k in range(2):
                y, w, own_ends = channel[(2 + k) * n :], channel[(4 + k) * n :], ends[16 * k :]
                _half_iteration(
                    inputs[k], systematic, y, w, prior, history, own_ends, decided, changed
                )
            # A block is finished once three decodings in a row agree. Its bits are taken then,
            # so that they do not depend on how long the blocks in other lanes need.
            for lane in range(waiting.size):
                settled = early_stop and iteration > 1 and changed[0, lane] == 0
                if waiting[lane] and (settled or iteration == iterations):
                    waiting[lane] = False
                    for step in range(n):
                        data[2 * step, first + lane] = decided[step, lane] & 1
                        data[2 * step + 1, first + lane] = decided[n + step, lane] & 1
            if not waiting.any():
                break
