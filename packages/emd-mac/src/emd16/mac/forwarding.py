"""Decode, store and forward between the MACs of two hops (EMD section 14.4)."""

from typing import NamedTuple

import numpy as np

from emd16.mac._checks import Array, whole
from emd16.mac.bursts import DELIVERED
from emd16.mac.layer import Mac
from emd16.mac.queues import FULL_BUFFER_BYTES, Ledger

Packets = tuple[Array, Array, Array, Array]
"""`user`, `time`, `size` and `tag`, as `Mac.offer` takes them."""

_PACKET = np.dtype([("user", np.int32), ("time", float), ("size", np.int32), ("tag", np.int64)])
_NOT_RELAYED = -1


class Hop(NamedTuple):
    """A MAC, and the number that each of its users has from end to end."""

    mac: Mac
    users: Array


class RelayLedger(NamedTuple):
    """Each user's bytes at its relay since the start: the first is the sum of the other three."""

    received: Array
    forwarded: Array
    dropped: Array
    held: Array


class Forwarder:
    """One direction's relays. A user has a queue, HARQ processes and a priority on each hop.

    A packet goes on once all of it is decoded, from the next frame, and keeps its time of arrival.
    A full buffer's bursts go on as packets, and its first hop pauses while the relay has `window`
    bytes of it queued. So on the `second` hop no relayed user may have a full buffer.

    Each frame: call `open`, offer each MAC what that returns, and run both. Pass their departures
    through `finished`, and tell `decoded` the first hop's bursts.

    Parameters
    ----------
    first, second : Hop
        The users of both are relayed, and those of only one are served directly.
    """

    def __init__(self, first: Hop, second: Hop, window: int) -> None:
        self._hops, self._window = (first, second), whole("window", window, 1)
        users = max(first.users.max(), second.users.max()) + 1
        self._local = np.full((2, users), _NOT_RELAYED, np.int32)
        for local, hop in zip(self._local, self._hops, strict=True):
            local[hop.users] = np.arange(len(hop.users))
        self._on_first = self._local[0] >= 0
        self._relayed = self._on_first & (self._local[1] >= 0)
        if (self._of(1, second.mac.full_buffer) & self._relayed).any():
            raise ValueError("a relayed user cannot have a full buffer on the second hop")
        self._endless = self._of(0, first.mac.full_buffer) & self._relayed
        self._throttled = self._local[:, self._endless]
        self._received, self._lost_on_first = np.zeros((2, users), np.int64)
        self._decoded: list[Array] = []

    def open(self, user: Array, time: Array, size: Array, tag: Array) -> tuple[Packets, Packets]:
        """Start a frame with these new packets, and return what each hop's MAC is to be offered."""
        new = _packets(user, time, size, tag)
        starts_first = self._on_first[new["user"]]
        onward = np.concatenate([*self._decoded, new[~starts_first]])
        self._decoded = []
        first, second = self._offer(0, new[starts_first]), self._offer(1, onward)
        queued = self._hops[1].mac.queues.ledger.queued
        stored = queued + np.bincount(second[0], second[2], len(queued))
        has_room = stored[self._throttled[1]] < self._window
        self._hops[0].mac.view.backlog[self._throttled[0]] = has_room * FULL_BUFFER_BYTES
        return first, second

    def finished(self, hop: int, departures: Array) -> Array:
        """Those of the departures from hop 0 or 1 whose way has ended, by end-to-end user."""
        departures = departures.copy()
        user = departures["user"] = self._hops[hop].users[departures["user"]]
        if hop == 1:
            return np.asarray(departures[~self._endless[user]])
        midway, delivered = self._relayed[user], departures["delivered"]
        onward, lost = departures[midway & delivered], departures[midway & ~delivered]
        self._store(_packets(onward["user"], onward["arrival"], onward["size"], onward["tag"]))
        np.add.at(self._lost_on_first, lost["user"], lost["size"])
        return np.asarray(departures[~(midway & delivered)])

    def decoded(self, frame: int, bursts: Array) -> None:
        """Store the full buffers' data among the first hop's bursts, once its MAC is updated."""
        layer, users = self._hops[0]
        user = users[bursts["user"]]
        kept = self._endless[user] & (layer.fate == DELIVERED)
        self._store(_packets(user[kept], layer.delivery_time(frame), bursts["size"][kept], 0))

    @property
    def relay_ledger(self) -> RelayLedger:
        """All 0 for a user who is served directly."""
        second = Ledger(*(self._of(1, each) * self._relayed for each in self._ledger(1)))
        held = self._total(self._waiting()) + second.queued + second.in_harq
        return RelayLedger(self._received.copy(), second.delivered, second.dropped, held)

    @property
    def ledger(self) -> Ledger:
        """From end to end; as in one MAC, a full buffer has no entries.

        Fragments that wait at a relay for the rest of their packet are queued.
        """
        first, second = (Ledger(*(self._of(n, each) for each in self._ledger(n))) for n in (0, 1))
        unfinished = self._total(self._pending(0)) + self._total(self._waiting())
        relayed = Ledger(
            offered=first.offered,
            delivered=second.delivered,
            dropped=self._lost_on_first + second.dropped,
            queued=unfinished - first.in_harq + second.queued,
            in_harq=first.in_harq + second.in_harq,
        )
        direct = np.add(first, second)
        return Ledger(*np.where(self._relayed, relayed, direct) * ~self._endless)

    @property
    def pending(self) -> Array:
        """The packets on their way: a record array with `user`, `time`, `size` and `tag`."""
        packets = np.concatenate([self._pending(0), self._waiting(), self._pending(1)])
        return np.asarray(packets[~self._endless[packets["user"]]])

    def _store(self, packets: Array) -> None:
        np.add.at(self._received, packets["user"], packets["size"])
        self._decoded.append(packets)

    def _offer(self, hop: int, packets: Array) -> Packets:
        return self._local[hop, packets["user"]], packets["time"], packets["size"], packets["tag"]

    def _of(self, hop: int, values: Array) -> Array:
        """A hop's values by end-to-end user, with 0 for those who do not use it."""
        spread = np.zeros(self._local.shape[1], values.dtype)
        spread[self._hops[hop].users] = values
        return spread

    def _ledger(self, hop: int) -> Ledger:
        return self._hops[hop].mac.queues.ledger

    def _pending(self, hop: int) -> Array:
        layer, users = self._hops[hop]
        queued = layer.queues.pending
        return _packets(users[queued["user"]], queued["time"], queued["size"], queued["tag"])

    def _waiting(self) -> Array:
        return np.concatenate([np.zeros(0, _PACKET), *self._decoded])

    def _total(self, packets: Array) -> Array:
        return np.bincount(packets["user"], packets["size"], len(self._received)).astype(np.int64)


def _packets(user: Array, time: Array | float, size: Array, tag: Array | int) -> Array:
    packets = np.empty(len(user), _PACKET)
    packets["user"], packets["time"], packets["size"], packets["tag"] = user, time, size, tag
    return packets
