"""A batch of packets, as plain arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

DIRECTIONS = ("dl", "ul")


class Packets(NamedTuple):
    """Packets on their way to the MAC, in time order for each user."""

    user: NDArray[np.int32]
    time: NDArray[np.float64]
    """Arrival at the MAC, in seconds."""
    size: NDArray[np.int32]
    """Bytes, with the headers of the layers above, without the MAC's header and CRC."""
    tag: NDArray[np.int64]
    """The source's own label, which `Sources.departures` wants back."""


def packets(user: ArrayLike, time: ArrayLike, size: ArrayLike, tag: ArrayLike = 0) -> Packets:
    """Broadcast the columns against each other, and flatten them."""
    user, time, size, tag = np.broadcast_arrays(user, time, size, tag)
    return Packets(
        user.astype(np.int32).ravel(),
        time.astype(np.float64).ravel(),
        size.astype(np.int32).ravel(),
        tag.astype(np.int64).ravel(),
    )


NO_PACKETS = packets([], [], [])


def section(batch: Packets, start: int, stop: int) -> Packets:
    """A view of some of the packets."""
    user, time, size, tag = batch
    return Packets(user[start:stop], time[start:stop], size[start:stop], tag[start:stop])


def joined(batches: Sequence[Packets]) -> Packets:
    """One batch after another."""
    filled = [batch for batch in batches if len(batch.user)]
    if len(filled) > 1:
        return Packets(*map(np.concatenate, zip(*filled, strict=True)))
    return filled[0] if filled else NO_PACKETS
