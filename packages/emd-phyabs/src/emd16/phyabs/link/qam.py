"""The Gray QAM of IEEE 802.16e, and log-MAP soft demapping. Blocks are on the last axis.

A demapper takes the sufficient statistics of y = H x + n at unit noise power: the matched filter's
output H^H y, and the Gram matrix H^H H (for one stream, the SINR). Both add over repeated sendings.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import inline, kernel
from emd16.phyabs.link.ctc import Bits

Reals = NDArray[np.float32]
Symbols = NDArray[np.complex64]

# Bits a symbol: the amplitude of I (or of Q) for each value of the first (or second) half of them.
_LEVELS = {
    2: (np.array([1, -1]) / np.sqrt(2)).astype(np.float32),
    4: (np.array([1, 3, -1, -3]) / np.sqrt(10)).astype(np.float32),
    6: (np.array([3, 1, 5, 7, -3, -1, -5, -7]) / np.sqrt(42)).astype(np.float32),
}

# ln(1 + exp(-d)) as t times a polynomial in t = max(8 - d, 0), the highest power first. It is
# within 0.001, and unlike a call of exp or log it vectorises.
_CORRECTION_REACH = np.float32(8)
_CORRECTION = tuple(
    np.array(
        [
            -2.371614e-06,
            6.262299e-05,
            -0.0005733541,
            0.002573893,
            -0.005574671,
            0.005600257,
            -0.0009727988,
        ],
        np.float32,
    )
)


@cache
def constellation(bits_per_symbol: int) -> Symbols:
    """The points, of unit mean power, indexed by their bits with the first most significant."""
    levels = _LEVELS[bits_per_symbol]
    return np.asarray(levels[:, None] + 1j * levels, np.complex64).ravel()


def modulate(bits: Bits, bits_per_symbol: int) -> Symbols:
    """Map (bit, block) to (symbol, block)."""
    label = bits[0::bits_per_symbol]
    for position in range(1, bits_per_symbol):
        label = label + label + bits[position::bits_per_symbol]
    symbols: Symbols = constellation(bits_per_symbol).take(label)
    return symbols


def demap(matched: Symbols, sinr: Reals, bits_per_symbol: int) -> Reals:
    """ln P(0)/P(1), shaped (bit, block), of separated streams shaped (use, stream, block)."""
    blocks = matched.shape[-1]
    gain = np.array(np.broadcast_to(sinr, matched.shape), order="C").reshape(-1, blocks)
    llr = np.empty((len(gain), bits_per_symbol // 2, 2 * blocks), np.float32)
    _demap(matched.reshape(-1, blocks), gain, _LEVELS[bits_per_symbol], llr)
    return llr.reshape(len(gain), -1, 2, blocks).swapaxes(1, 2).reshape(-1, blocks)


def demap_jointly(matched: Symbols, gram: Symbols, bits_per_symbol: int) -> Reals:
    """As `demap`, by maximum likelihood over two streams; `gram` is (use, 2, 2, block).

    Given one stream's symbol, the other's I and Q are independent, so the sum over M^2 pairs
    takes 2 M sqrt(M) terms.
    """
    uses, _, blocks = matched.shape
    full = np.array(np.broadcast_to(gram, (uses, 2, 2, blocks)), order="C")
    llr = np.empty((uses, 2, bits_per_symbol, blocks), np.float32)
    _demap_jointly(matched, full, _LEVELS[bits_per_symbol], constellation(bits_per_symbol), llr)
    return llr.reshape(-1, blocks)


@inline
def _log_add(a: np.float32, b: np.float32) -> np.float32:
    """ln(exp(a) + exp(b))."""
    t = max(_CORRECTION_REACH - abs(a - b), np.float32(0))
    c = _CORRECTION
    leading = ((c[0] * t + c[1]) * t + c[2]) * t + c[3]
    return np.float32(max(a, b) + (((leading * t + c[4]) * t + c[5]) * t + c[6]) * t)


@kernel
def _level_metrics(matched: Reals, gain: Reals, levels: Reals, metrics: Reals) -> None:
    """The log-likelihoods (level, n) of one axis of the constellation."""
    for label in range(levels.size):
        twice, square = levels[label] + levels[label], levels[label] * levels[label]
        for n in range(matched.size):
            metrics[label, n] = twice * matched[n] - square * gain[n]


@kernel
def _fold(metrics: Reals, labels: int) -> None:
    """Sum out the leading bit of `labels` labels, leaving the result in the first half."""
    for label in range(labels // 2):
        kept, other = metrics[label], metrics[label + labels // 2]
        for n in range(kept.size):
            kept[n] = _log_add(kept[n], other[n])


@kernel
def _bit_llr(metrics: Reals, sums: Reals, llr: Reals) -> None:
    """From log-likelihoods (label, n), which are spoilt, to the LLRs (bit, n) of their bits."""
    labels, size = metrics.shape
    for bit in range(llr.shape[0]):
        for value in range(2):
            total, first = sums[value], value * labels // 2
            for n in range(size):
                total[n] = metrics[first, n]
            for label in range(first + 1, first + labels // 2):
                term = metrics[label]
                for n in range(size):
                    total[n] = _log_add(total[n], term[n])
        for n in range(size):
            llr[bit, n] = sums[0, n] - sums[1, n]
        if labels > 2:
            _fold(metrics, labels)
        labels //= 2


@kernel
def _demap(matched: Symbols, gain: Reals, levels: Reals, llr: Reals) -> None:
    blocks = matched.shape[1]
    parts, gains = np.empty(2 * blocks, np.float32), np.empty(2 * blocks, np.float32)
    metrics = np.empty((levels.size, 2 * blocks), np.float32)
    sums = np.empty((2, 2 * blocks), np.float32)
    for symbol in range(matched.shape[0]):
        for n in range(blocks):
            parts[n], parts[blocks + n] = matched[symbol, n].real, matched[symbol, n].imag
            gains[n] = gains[blocks + n] = gain[symbol, n]
        _level_metrics(parts, gains, levels, metrics)
        _bit_llr(metrics, sums, llr[symbol])


@kernel
def _demap_jointly(
    matched: Symbols, gram: Symbols, levels: Reals, points: Symbols, llr: Reals
) -> None:
    blocks = matched.shape[2]
    parts, gains = np.empty(2 * blocks, np.float32), np.empty(2 * blocks, np.float32)
    axes = np.empty((levels.size, 2 * blocks), np.float32)
    metrics, sums = np.empty((points.size, blocks), np.float32), np.empty((2, blocks), np.float32)
    for use, own in np.ndindex(matched.shape[0], 2):
        other = 1 - own
        for n in range(blocks):
            gains[n] = gains[blocks + n] = gram[use, other, other, n].real
        for label in range(points.size):
            point = points[label]
            for n in range(blocks):
                rest = matched[use, other, n] - gram[use, other, own, n] * point
                parts[n], parts[blocks + n] = rest.real, rest.imag
            _level_metrics(parts, gains, levels, axes)
            labels = levels.size
            while labels > 1:
                _fold(axes, labels)
                labels //= 2
            twice, power = (point + point).conjugate(), (point * point.conjugate()).real
            for n in range(blocks):
                alone = (twice * matched[use, own, n]).real - power * gram[use, own, own, n].real
                metrics[label, n] = alone + axes[0, n] + axes[0, blocks + n]
        _bit_llr(metrics, sums, llr[use, own])
