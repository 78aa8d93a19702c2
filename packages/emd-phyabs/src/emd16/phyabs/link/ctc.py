"""The IEEE 802.16e convolutional turbo code: its tables, its encoder and its subpackets.

Arrays have the blocks on their last axis, so that every loop vectorises across blocks. A
*codeword* is the rate-1/3 output before sub-block interleaving: A, B, Y1, Y2, W1 and W2, one
after the other, each as long as the block has couples.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import kernel

Bits = NDArray[np.uint8]

# Block size in bytes: P0, P1, P2 and P3 of the turbo interleaver; m and J of the sub-block one.
_INTERLEAVERS = {
    6: (5, 0, 0, 0, 3, 3),
    9: (11, 18, 0, 18, 4, 3),
    12: (13, 24, 0, 24, 4, 3),
    18: (11, 6, 0, 6, 5, 3),
    24: (7, 48, 24, 72, 5, 3),
    27: (11, 54, 56, 2, 5, 4),
    30: (13, 60, 0, 60, 6, 2),
    36: (17, 74, 72, 2, 6, 3),
    45: (11, 90, 0, 90, 6, 3),
    48: (11, 96, 48, 144, 6, 3),
    54: (13, 108, 0, 108, 6, 4),
    60: (13, 120, 60, 180, 7, 2),
    120: (53, 62, 12, 2, 8, 2),
    240: (43, 64, 300, 824, 9, 2),
    360: (43, 720, 360, 540, 9, 3),
    480: (31, 8, 24, 16, 10, 2),
    600: (53, 66, 24, 2, 10, 3),
}

# Row: couples mod 7, less 1. Column: the state in which a run from state 0 ends.
_CIRCULATION_STATES = np.array(
    [
        [0, 6, 4, 2, 7, 1, 3, 5],
        [0, 3, 7, 4, 5, 6, 2, 1],
        [0, 5, 3, 6, 2, 7, 1, 4],
        [0, 4, 1, 5, 6, 2, 7, 3],
        [0, 2, 5, 7, 1, 3, 4, 6],
        [0, 7, 6, 1, 3, 4, 5, 2],
    ],
    dtype=np.uint8,
)


@kernel
def transition(state: int, a: int, b: int) -> tuple[int, int, int]:
    """The constituent encoder's next state, and its parities Y and W, for the couple (a, b)."""
    s1, s2, s3 = state >> 2 & 1, state >> 1 & 1, state & 1
    feedback = a ^ b ^ s1 ^ s3
    return feedback << 2 | (s1 ^ b) << 1 | s2 ^ b, feedback ^ s2 ^ s3, feedback ^ s3


@cache
def couple_rows(block_bytes: int) -> NDArray[np.int64]:
    """The codeword's rows that each constituent encoder reads, shaped (encoder, step, 2)."""
    couples = 4 * block_bytes
    p0, p1, p2, p3 = _INTERLEAVERS[block_bytes][:4]
    step = np.arange(couples)
    offsets = np.array([0, couples // 2 + p1, p2, couples // 2 + p3])
    source = (p0 * step + 1 + offsets[step % 4]) % couples
    exchanged = source % 2
    natural = [step, step + couples]
    interleaved = [source + couples * exchanged, source + couples * (1 - exchanged)]
    return np.ascontiguousarray(np.array([natural, interleaved], np.int64).transpose(0, 2, 1))


@cache
def _grouped_rows(block_bytes: int) -> NDArray[np.int64]:
    """The codeword's rows in sending order: after sub-block interleaving and grouping."""
    couples = 4 * block_bytes
    m, j = _INTERLEAVERS[block_bytes][4:]
    reversed_bits = np.array([int(f"{k:0{m}b}"[::-1], 2) for k in range(2**m)])
    addresses = (reversed_bits[:, None] + 2**m * np.arange(j)).ravel()
    a, b, y1, y2, w1, w2 = addresses[addresses < couples] + couples * np.arange(6)[:, None]
    return np.concatenate([a, b, np.c_[y1, y2].ravel(), np.c_[w1, w2].ravel()])


def subpacket_rows(block_bytes: int, coded_bits: int, subpacket: int = 0) -> NDArray[np.int64]:
    """The codeword's rows that a subpacket (SPID 0 to 3) sends; beyond rate 1/3 they repeat."""
    rows = _grouped_rows(block_bytes)
    return rows[(subpacket * coded_bits + np.arange(coded_bits)) % rows.size]


@kernel
def accumulate(
    words: NDArray[np.float32], rows: NDArray[np.int64], llr: NDArray[np.float32]
) -> None:
    """Add a subpacket's soft bits (bit, block) to the `rows` of the codewords'."""
    for bit in range(rows.size):
        total, part = words[rows[bit]], llr[bit]
        for block in range(total.size):
            total[block] += part[block]


def codewords(data: Bits) -> Bits:
    """Encode `data` (bit, block), whose bits alternate A and B, into (3 x bit, block)."""
    couples, blocks = data.shape[0] // 2, data.shape[1]
    words = np.empty((6, couples, blocks), np.uint8)
    words[0], words[1] = data[0::2], data[1::2]
    rows = words.reshape(6 * couples, blocks)
    for encoder, inputs in enumerate(couple_rows(couples // 4)):
        y, w = words[2 + encoder], words[4 + encoder]
        state = np.zeros(blocks, np.uint8)
        _run_encoder(rows, inputs, state, y, w)
        _run_encoder(rows, inputs, _CIRCULATION_STATES[couples % 7 - 1, state], y, w)
    return rows


@kernel
def _run_encoder(rows: Bits, inputs: NDArray[np.int64], state: Bits, y: Bits, w: Bits) -> None:
    for step in range(inputs.shape[0]):
        a, b, y_out, w_out = rows[inputs[step, 0]], rows[inputs[step, 1]], y[step], w[step]
        for block in range(state.size):
            state[block], y_out[block], w_out[block] = transition(state[block], a[block], b[block])
