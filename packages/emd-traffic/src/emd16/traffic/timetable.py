"""Open-loop packets, made a block ahead and sorted, so that a frame takes only a slice."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ._jit import kernel
from .model import Flow
from .packets import NO_PACKETS, Packets, joined, section

_BLOCK_PACKETS = 16_000  # enough to hide NumPy's overhead, few enough to stay in the cache
_LONGEST_BLOCK = 2.0


@kernel
def _sorted(batch: Packets, start: float, stop: float) -> tuple[Packets, int]:
    """Drop the packets before time 0, sort those up to `stop`, and put the later ones last.

    Returns them with the number sorted. None lies between 0 and `start`. The times are spread
    evenly, so a bucket sort takes linear time. It is stable.
    """
    count = len(batch.time)
    buckets = count + 1
    scale = (buckets - 1) / (stop - start)
    bucket = np.empty(count, np.uint32)
    for i in range(count):
        inside = int(max(min((batch.time[i] - start) * scale, buckets - 1), 0))
        bucket[i] = (
            buckets + 1 if batch.time[i] < 0 else buckets if batch.time[i] > stop else inside
        )
    place = np.zeros(buckets + 3, np.uint32)
    for i in range(count):
        place[bucket[i] + 1] += 1
    for b in range(buckets + 2):
        place[b + 1] += place[b]
    due, kept = place[buckets], place[buckets + 1]

    order, time = np.empty(count, np.uint32), np.empty(count)
    for i in range(count):
        at = place[bucket[i]]
        order[at], time[at] = i, batch.time[i]
        place[bucket[i]] = at + 1
    for i in range(1, due):
        if time[i] < time[i - 1]:
            moved, when, j = order[i], time[i], i
            while j > 0 and time[j - 1] > when:
                order[j], time[j] = order[j - 1], time[j - 1]
                j -= 1
            order[j], time[j] = moved, when

    user, size, tag = np.empty(kept, np.int32), np.empty(kept, np.int32), np.empty(kept, np.int64)
    for i in range(kept):
        user[i], size[i], tag[i] = batch.user[order[i]], batch.size[order[i]], batch.tag[order[i]]
    return Packets(user, time[:kept], size, tag), int(due)


class Timetable:
    """The packets of several flows in one direction, in time order.

    Each flow comes with the users whom its rows stand for; `packet_rate` is their total.
    """

    def __init__(self, flows: Sequence[tuple[NDArray[np.int32], Flow]], packet_rate: float) -> None:
        self._flows = flows
        self._span = _BLOCK_PACKETS / max(packet_rate, _BLOCK_PACKETS / _LONGEST_BLOCK)
        self._horizon = 0.0
        self._due = self._later = NO_PACKETS
        self._taken = 0

    def take(self, until: float) -> Packets:
        """All packets not yet taken that arrive by `until`."""
        earlier = []
        while until >= self._horizon:
            earlier.append(section(self._due, self._taken, len(self._due.time)))
            self._make_block()
        start, stop = self._taken, int(self._due.time.searchsorted(until, "right"))
        batch = NO_PACKETS
        if stop > start:
            self._taken = stop
            batch = section(self._due, start, stop)
        return joined([*earlier, batch]) if earlier else batch

    def _make_block(self) -> None:
        start, stop = self._horizon, self._horizon + self._span
        batches = [self._later]
        for users, flow in self._flows:
            made = flow(stop)
            batches.append(made._replace(user=users.take(made.user)))
        block, due = _sorted(joined(batches), start, stop)
        self._due, self._later = section(block, 0, due), section(block, due, len(block.time))
        self._horizon, self._taken = stop, 0
