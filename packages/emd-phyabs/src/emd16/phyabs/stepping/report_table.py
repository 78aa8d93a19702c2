"""Reports on a fixed set of channels in white noise, as a table over the mean SINR."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel, frame_part
from emd16.phyabs.stepping._lanes import prefetch

Array = NDArray[Any]

_LOWEST_DB, _STEP_DB, _LEVELS = -21.0, 3.0, 22
_SINR = (10 ** ((_LOWEST_DB + _STEP_DB * np.arange(_LEVELS)) / 10)).astype(np.float32)
_AHEAD = 24  # entries on their way from memory
_FAINTEST = np.float32(1e-10)


class ReportTable:
    """A report depends only on the channel and the mean SINR, and in dB it is nearly linear in
    that. So each channel is reported on once, at levels 3 dB apart, and then interpolated.

    A channel is worked out when it is first asked for, and the result does not depend on when.
    """

    def __init__(self, channels: int, columns: int) -> None:
        self._table = np.empty((channels, _LEVELS, columns), np.float32)
        self._known = np.zeros(channels, np.bool_)
        self._unknown = channels

    def read(self, rows: Array, sinr: Array, report: Callable[[Array, Array], Array]) -> Array:
        """The reports in dB, (reception, 1, column), on channels `rows` at linear mean `sinr`.

        `report(rows, levels)` gives those that are lacking, as (row, level, column).
        """
        if self._unknown and len(new := rows[~self._known.take(rows)]):
            new = np.unique(new)
            self._table[new], self._known[new] = report(new, _SINR), True
            self._unknown -= len(new)
        out = np.empty((len(rows), 1, self._table.shape[2]), np.float32)
        _interpolate(self._table, rows, np.log(np.maximum(sinr, _FAINTEST)), out)
        return out


@frame_part
def _place(log_sinr: float) -> tuple[Any, Any]:
    """The level below, and the share of the way to the next. Past the ends, the slope goes on."""
    place = (log_sinr * (10 / np.log(10)) - _LOWEST_DB) * (1 / _STEP_DB)
    below = min(max(int(place), 0), _LEVELS - 2)
    return np.uint64(below), np.float32(place - below)


@frame_kernel
def _interpolate(table: Array, rows: Array, log_sinr: Array, out: Array) -> None:
    for i in range(len(rows)):
        later = min(i + _AHEAD, len(rows) - 1)
        below, _ = _place(log_sinr[later])
        prefetch(table[np.uint32(rows[later])][below : below + np.uint64(2)])
        levels, (below, share) = table[np.uint32(rows[i])], _place(log_sinr[i])
        low, high = levels[below], levels[below + np.uint64(1)]
        for column in range(len(low)):
            out[i, 0, column] = low[column] + share * (high[column] - low[column])
