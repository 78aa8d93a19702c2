"""The turbo code on its own, for a channel or a detector of the user's."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emd16.phyabs._arguments import count
from emd16.phyabs.link import ctc
from emd16.phyabs.link.decoder import decode_codewords
from emd16.phyabs.schemes import check_block_bytes

_BLOCKS_A_PASS = 96  # so that turning the blocks to the last axis stays within the cache
_CERTAIN = np.float32(1e6)  # nats; finite, so that contradictory repeats of a bit cancel


def encode(bits: ArrayLike, coded_bits: int, *, subpacket: int = 0) -> NDArray[np.uint8]:
    """Encode blocks with the 802.16e convolutional turbo code. No randomiser or CRC is applied.

    Parameters
    ----------
    bits : (..., bit)
        Zeros and ones; the last axis is one block, of a size that the code has.
    coded_bits
        The subpacket's length: twice the block's for rate 1/2. Beyond rate 1/3, bits repeat.
    subpacket
        The SPID of incremental redundancy, 0 to 3.

    Returns
    -------
    (..., coded bit), after sub-block interleaving, grouping and selection.
    """
    data = np.atleast_1d(bits)
    if not ((data == 0) | (data == 1)).all():
        raise ValueError("bits must be zeros and ones; numpy.unpackbits makes them from bytes")
    size = data.shape[-1]
    block_bytes = check_block_bytes(size / 8 if size % 8 else size // 8)
    if count(subpacket, "subpacket", 0) > 3:
        raise ValueError(f"subpacket is 0, 1, 2 or 3, got {subpacket}")
    rows = ctc.subpacket_rows(block_bytes, count(coded_bits, "coded_bits"), int(subpacket))
    words = ctc.codewords(data.reshape(-1, size).T.astype(np.uint8))
    return np.ascontiguousarray(words[rows].T).reshape(*data.shape[:-1], rows.size)


def decode(
    llr: ArrayLike, block_bytes: int, *, iterations: int = 8, early_stop: bool = True
) -> NDArray[np.uint8]:
    """Decode what `encode` made, by max-log-MAP with the extrinsic information scaled by 3/4.

    Parameters
    ----------
    llr : (..., coded bit)
        ln P(0)/P(1) of each coded bit. Subpackets of one length go end to end in the order of
        their SPIDs, with zeros for one that was not sent.
    block_bytes
        The information size.
    iterations
        The most iterations, each of which runs both constituent decoders.
    early_stop
        Finish a block once three constituent decodings in a row agree.

    Returns
    -------
    (..., bit), the decided data.
    """
    block_bytes, iterations = check_block_bytes(block_bytes), count(iterations, "iterations")
    soft = np.atleast_1d(llr)
    if soft.dtype.kind not in "if" or soft.shape[-1] == 0 or np.isnan(soft).any():
        raise ValueError("llr must hold signed real numbers, at least one a block, and no NaN")
    flat = soft.reshape(-1, soft.shape[-1])
    size = 8 * block_bytes
    rows = ctc.subpacket_rows(block_bytes, flat.shape[1])
    data = np.empty((len(flat), size), np.uint8)
    for first in range(0, len(flat), _BLOCKS_A_PASS):
        part = np.clip(flat[first : first + _BLOCKS_A_PASS], -_CERTAIN, _CERTAIN)
        words = np.zeros((3 * size, len(part)), np.float32)
        ctc.accumulate(words, rows, np.ascontiguousarray(part.T, np.float32))
        data[first : first + _BLOCKS_A_PASS] = decode_codewords(words, iterations, early_stop).T
    return data.reshape(*soft.shape[:-1], size)
