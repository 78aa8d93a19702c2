"""A burst's error rate by format, length and effective SINR (EMD 4.5), as tables."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel
from emd16.phyabs.curves import Curves
from emd16.phyabs.schemes import (
    MOTHER_RATE,
    SYMBOLS_PER_SLOT,
    TABLE_1,
    Mcs,
    fec_blocks,
    split_bytes,
)

Array = NDArray[Any]

QUARTERS = 4
"""Soft buffers fill in quarters of a first transmission."""

_LOWEST_DB, _STEP_DB = -20.0, 0.02
_GRID_DB = _LOWEST_DB + _STEP_DB * np.arange(3500)
_BLOCK_SIZES_IN_A_BURST = 3


@dataclass(frozen=True)
class Format:
    """An MCS on `streams` planes of a receiver's result, from `first_plane` on."""

    mcs: Mcs
    first_plane: int = 0
    streams: int = 1

    def bytes_per_slot(self, slot_symbols: int) -> Fraction:
        return slot_symbols * self.streams * self.mcs.efficiency / 8

    def bits_per_slot(self, slot_symbols: int) -> float:
        return float(8 * self.bytes_per_slot(slot_symbols))

    def slots_for(self, size: int, slot_symbols: int) -> int:
        """The fewest that hold `size` bytes, in whole groups of repeated slots."""
        group = self.mcs.repetition
        return group * -(-size // (group * self.bytes_per_slot(slot_symbols)))


class BurstErrors:
    """Error rates of bursts of up to `slots` slots, each of `slot_symbols` symbols.

    With incremental redundancy, a burst of which `QUARTERS + extra` quarters have been received
    is decoded at a lower code rate, down to the mother code's.

    Attributes
    ----------
    schemes : list of lists of Mcs, (format, extra)
    """

    def __init__(
        self, formats: tuple[Format, ...], slots: int, slot_symbols: int, curves: Curves, ir: bool
    ) -> None:
        self.formats = formats
        self.schemes = [_decoding_schemes(each.mcs, ir) for each in formats]
        shape = (len(formats), slots + 1, _BLOCK_SIZES_IN_A_BURST)
        self._count = np.zeros(shape, np.float32)
        self._row = np.zeros((max(map(len, self.schemes)), *shape), np.int32)
        rows: dict[tuple[str, Fraction, int], int] = {}
        for f, (format_, schemes) in enumerate(zip(formats, self.schemes, strict=True)):
            sizes = np.zeros(shape[1:], int)
            for length in range(1, slots + 1):
                for k, found in enumerate(Counter(_blocks(format_, length, slot_symbols)).items()):
                    sizes[length, k], self._count[f, length, k] = found
            for extra, mcs in enumerate(schemes):
                for size in np.unique(sizes[sizes > 0]).tolist():
                    row = rows.setdefault((mcs.modulation, mcs.code_rate, size), len(rows))
                    self._row[extra, f][sizes == size] = row
        failure = np.array(
            [curves.block_error_rate(_GRID_DB, *key) for key in rows] or [0 * _GRID_DB]
        )
        self._log_success = np.log1p(-np.minimum(failure, 1 - 1e-12)).astype(np.float32)

    def probability(self, format_: Array, slots: Array, extra: Array, sinr_db: Array) -> Array:
        """Equation (88) for each burst; `sinr_db` has repetitions already combined."""
        out = np.empty(len(format_))
        _probability(self._log_success, self._row, self._count, format_, slots, extra, sinr_db, out)
        return out

    @lru_cache(maxsize=16)  # noqa: B019 (instances are themselves cached for good)
    def thresholds(self, error_rate: float) -> Array:
        """(format, slots): the SINR in dB, before repetition, that gives this first-try error."""
        formats, slots = np.indices(self._count.shape[:2], dtype=np.int32).reshape(2, -1)
        low, high = np.full((2, len(slots)), _GRID_DB[[0, -1], None], np.float32)
        for _ in range(14):
            middle = (low + high) / 2
            good = self.probability(formats, slots, 0 * slots, middle) <= error_rate
            low, high = np.where(good, low, middle), np.where(good, middle, high)
        gain = 10 * np.log10([each.mcs.repetition for each in self.formats])
        needed: Array = high.reshape(self._count.shape[:2]) - gain[:, None]
        return needed


burst_errors = lru_cache(maxsize=32)(BurstErrors)
"""`BurstErrors`, built once for the same arguments."""


def _decoding_schemes(mcs: Mcs, ir: bool) -> list[Mcs]:
    most = int(QUARTERS * mcs.code_rate / MOTHER_RATE) if ir else QUARTERS
    return [Mcs(mcs.modulation, mcs.code_rate * QUARTERS / q) for q in range(QUARTERS, most + 1)]


def _blocks(format_: Format, slots: int, slot_symbols: int) -> tuple[int, ...]:
    mcs, groups = format_.mcs, slots // format_.mcs.repetition
    if slot_symbols == SYMBOLS_PER_SLOT and Mcs(mcs.modulation, mcs.code_rate) in TABLE_1:
        return fec_blocks(mcs, groups * format_.streams)
    return split_bytes(int(groups * mcs.repetition * format_.bytes_per_slot(slot_symbols)))


@frame_kernel
def _probability(
    log_success: Array,
    row: Array,
    count: Array,
    format_: Array,
    slots: Array,
    extra: Array,
    sinr_db: Array,
    out: Array,
) -> None:
    for i in range(len(out)):
        at = min(max(int((sinr_db[i] - _LOWEST_DB) / _STEP_DB + 0.5), 0), log_success.shape[1] - 1)
        total = 0.0
        for k in range(count.shape[2]):
            blocks = count[format_[i], slots[i], k]
            total += blocks * log_success[row[extra[i], format_[i], slots[i], k], at]
        out[i] = -np.expm1(total)
