"""Transmission formats: what a burst carries, and the SINR that it needs (EMD section 5.1)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emd16.mac._checks import Array, magnitude, whole


class Formats(NamedTuple):
    """The formats (MCS and MIMO mode) that link adaptation chooses among, slowest first.

    Build it with `Formats.of`. Its fields are laid out for speed, and are not public.
    """

    size: Array
    """int32 (format, slots): bytes in a burst of 0, 1, ... slots."""
    threshold: Array
    """float32 (format, slots): the reported SINR in dB at which such a burst meets the target."""
    rate: Array
    """float64 (format,): bytes a slot."""
    step: Array
    """int32 (format,): a burst sized to its data takes a multiple of this many slots."""
    column: Array
    """int32 (format,): the entry of a report that the threshold applies to."""

    @staticmethod
    def of(
        bytes_per_slot: ArrayLike,
        threshold: Any,
        *,
        slots: int,
        repetition: ArrayLike = 1,
        granularity: int = 1,
        column: ArrayLike = 0,
    ) -> "Formats":
        """Tabulate formats for bursts of up to `slots` slots.

        Parameters
        ----------
        bytes_per_slot : (format,)
            After repetition, in rising order.
        threshold : Quantity [dB], (format,) or (format, slots + 1)
        repetition : int or (format,)
            Only whole groups of this many slots carry data.
        granularity : int
            Bursts that are sized to their data take a multiple of this many slots.
        column : int or (format,)
        """
        rate = np.array(bytes_per_slot, dtype=np.float64, ndmin=1)
        if not (rate.size and np.all(rate > 0) and np.all(np.diff(rate) >= 0)):
            raise ValueError(f"bytes_per_slot must be positive and in rising order, got {rate}")
        for name, values, least in (("repetition", repetition, 1), ("column", column, 0)):
            for value in np.ravel(values).tolist():
                whole(name, value, least)
        lengths = np.arange(whole("slots", slots, 1) + 1)
        group = np.broadcast_to(repetition, rate.shape)[:, None]
        size = np.floor(lengths // group * group * rate[:, None] + 1e-6).astype(np.int32)
        needed = np.array(magnitude("threshold", threshold, "dB"), np.float32, ndmin=1)
        if needed.shape not in (rate.shape, size.shape):
            raise ValueError(
                f"threshold must have shape {rate.shape} or {size.shape}, got {needed.shape}"
            )
        return Formats(
            size,
            np.broadcast_to(needed.reshape(len(rate), -1), size.shape).copy(),
            rate,
            np.lcm(group[:, 0], whole("granularity", granularity, 1)).astype(np.int32),
            np.broadcast_to(column, rate.shape).astype(np.int32),
        )
