"""Equation (38) for many blocks at once, from a table of the deficit over SINR in dB."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from emd16.phyabs import _jit
from emd16.phyabs._units import LIMIT_DB
from emd16.phyabs.mapping import Floats, deficit, log_deficit, sinr_db_at

_STEPS_PER_DB = 64
_FRACTION_BITS = 10
_UNITS_PER_DB = np.float32(_STEPS_PER_DB << _FRACTION_BITS)
_LIMIT = np.float32(LIMIT_DB * _UNITS_PER_DB)


def effective_db(
    sinr_db: NDArray[np.floating], method: str, modulation: str, beta: float | None
) -> Floats:
    """The effective SINR in dB of each row of `sinr_db` [block, tone]; NaN if the row has one."""
    if sinr_db.dtype != np.float32:
        sinr_db = sinr_db.astype(np.float64, copy=False)
    sinr_db = np.ascontiguousarray(sinr_db)
    mean, lowest, highest = np.empty((3, len(sinr_db)))
    _mean_deficit(sinr_db, _table(method, modulation, beta), mean, lowest, highest)
    with np.errstate(divide="ignore"):
        lost = np.log(mean)
    # The table is too coarse where the deficit plunges, and too near 1 where there is no signal.
    if (extreme := (lost < -230) | (lost > -1e-9)).any():
        linear = 10 ** (np.clip(sinr_db[extreme].astype(np.float64), -LIMIT_DB, LIMIT_DB) / 10)
        each = log_deficit(linear, method, modulation, beta)
        faint = lost[extreme] > -1
        lost[extreme] = np.where(faint, each.mean(1), logsumexp(each, 1, b=1 / each.shape[1]))
    return np.clip(sinr_db_at(lost, method, modulation, beta), lowest, highest)


@lru_cache(maxsize=32)
def _table(method: str, modulation: str, beta: float | None) -> Floats:
    """The deficit at the start of each step, and its slope in each fixed-point unit."""
    sinr_db = np.arange(2 * LIMIT_DB * _STEPS_PER_DB + 2) / _STEPS_PER_DB - LIMIT_DB
    values = deficit(10 ** (sinr_db / 10), method, modulation, beta)
    values[values < 1e-200] = 0.0  # subnormal numbers are slow
    return np.column_stack([values[:-1], np.diff(values) / 2**_FRACTION_BITS])


@_jit.kernel
def _mean_deficit(
    sinr_db: NDArray[np.floating], table: Floats, mean: Floats, lowest: Floats, highest: Floats
) -> None:
    blocks, tones = sinr_db.shape
    places = np.empty(tones, np.int32)
    for block in range(blocks):
        # In fixed point, so that this pass vectorises.
        low, high, missing = np.int32(_LIMIT), np.int32(-_LIMIT), np.int32(0)
        for tone in range(tones):
            level = sinr_db[block, tone] * _UNITS_PER_DB
            missing = np.int32(missing | (level != level))
            level = level if level > -_LIMIT else -_LIMIT
            place = np.int32(np.floor(level if level < _LIMIT else _LIMIT))
            low, high = min(low, place), max(high, place)
            places[tone] = place + np.int32(_LIMIT)
        total = 0.0
        for tone in range(tones):
            cell = np.uint32(places[tone] >> _FRACTION_BITS)
            fraction = np.int32(places[tone] & (2**_FRACTION_BITS - 1))
            total += table[cell, 0] + fraction * table[cell, 1]
        mean[block] = np.nan if missing else total / tones
        if low == high:
            lowest[block] = highest[block] = min(max(sinr_db[block, 0], -LIMIT_DB), LIMIT_DB)
        else:  # both are rounded inwards
            lowest[block], highest[block] = (
                (low + 1) / _UNITS_PER_DB,
                high / np.float64(_UNITS_PER_DB),
            )
