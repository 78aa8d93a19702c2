"""Packet queues: fragmentation, packing, headers and delay bounds (EMD sections 7 and 11)."""

from typing import NamedTuple

import numpy as np

from emd16.mac._checks import Array
from emd16.mac._jit import inline, kernel
from emd16.mac.bursts import DELIVERED, UNSETTLED

FULL_BUFFER_BYTES = 2**30
_LONGEST_PDU = 2047
_NONE = -1

_PACKET = np.dtype(
    [
        ("time", np.float64),
        ("tag", np.int64),
        ("user", np.int32),
        ("size", np.int32),  # 0 while the entry is free
        ("unsent", np.int32),
        ("in_harq", np.int32),
        ("next", np.int32),  # in its user's queue, or in the list of free entries
        ("lost", np.bool_),
    ],
    align=True,
)
_QUEUE = np.dtype(
    [("head", np.int32), ("tail", np.int32), ("packets", np.int32), ("delay_bound", np.float64)],
    align=True,
)
# A burst's data is a run of consecutive packets, of which the first and last may be fragments.
_LOAD = np.dtype(
    [("first", np.int32), ("first_bytes", np.int32), ("bytes", np.int32), ("deadline", np.float64)],
    align=True,
)
DEPARTURE = np.dtype(
    [
        ("arrival", np.float64),
        ("tag", np.int64),
        ("user", np.int32),
        ("size", np.int32),
        ("delivered", np.bool_),
    ],
    align=True,
)


class Headers(NamedTuple):
    """Bytes that the MAC adds to packets; the defaults are those of IEEE 802.16e."""

    header: int = 6
    """For each PDU, which holds at most 2047 bytes."""
    subheader: int = 2
    """For a fragment, and for each packet that shares a PDU."""
    crc: int = 2
    """For each burst."""


class Ledger(NamedTuple):
    """Each user's bytes since the start, int64: the first is the sum of the other four."""

    offered: Array
    delivered: Array
    dropped: Array
    queued: Array
    in_harq: Array


class _State(NamedTuple):
    packets: Array
    queues: Array
    loads: Array
    departures: Array
    counts: Array  # the first free entry, the entries in use, the departures not yet taken
    ledger: Ledger
    headers: Headers
    cut_bytes: Array


_FREE, _USED, _DEPARTED = range(3)


class Queues:
    """One queue of unlimited depth for each user, all in one pool of packets."""

    def __init__(self, delay_bound: Array, processes: int, headers: Headers) -> None:
        queues = np.zeros(len(delay_bound), _QUEUE)
        queues["head"], queues["delay_bound"] = _NONE, delay_bound
        self.headers = headers
        self.ledger = Ledger(*np.zeros((5, len(queues)), np.int64))
        self.cut_bytes = np.zeros(len(queues), np.int64)
        """What the latest `survey`'s backlog lacks if it is cut: a lone packet's subheader."""
        self._state = _State(
            np.zeros(0, _PACKET),
            queues,
            np.zeros(processes, _LOAD),
            np.zeros(0, DEPARTURE),
            np.array([_NONE, 0, 0]),
            self.ledger,
            headers,
            self.cut_bytes,
        )

    @property
    def pending(self) -> Array:
        """The packets that have not left: a record array with `user`, `time`, `size` and `tag`."""
        packets = self._state.packets
        pending: Array = packets[packets["size"] > 0]
        return pending

    def add(self, user: Array, time: Array, size: Array, tag: Array) -> None:
        """Append packets, in order of arrival for each user."""
        counts = self._state.counts
        wanted = counts[_USED] + counts[_DEPARTED] + len(user)
        if wanted > len(self._state.packets):
            self._grow(2 * wanted)
        if not _add(self._state, user, time, size, tag):
            raise ValueError(
                f"each packet needs a user from 0 to {len(self._state.queues) - 1}, a size of "
                "1 byte or more and a finite time"
            )

    def survey(
        self, now: float, delivery: float, known: Array, backlog: Array, waiting: Array
    ) -> None:
        """Drop what cannot be delivered in time, and write each user's backlog and longest wait.

        Of each queue only the `known` bytes count. Users with a full buffer are left as they are.
        """
        _survey(self._state, now, delivery, known, backlog, waiting)

    def fill(self, bursts: Array, backlog: Array, payload: Array) -> None:
        """Move queued bytes into the new bursts, and write how many each of them took."""
        _fill(self._state, bursts, backlog, payload)

    def deadlines(self, bursts: Array) -> Array:
        """The time after which all of each burst's packets are useless."""
        return np.asarray(self._state.loads["deadline"][bursts["process"]])

    def settle(self, bursts: Array, fate: Array) -> None:
        """Count each burst's bytes as delivered or lost, if its fate is settled."""
        _settle(self._state, bursts, fate)

    def flush(self, users: Array) -> None:
        """Drop all that these users have queued."""
        _flush(self._state, users)

    def take_departures(self) -> Array:
        """The packets that were delivered or lost since the last call."""
        state = self._state
        departures = state.departures[: state.counts[_DEPARTED]].copy()
        state.counts[_DEPARTED] = 0
        return departures

    def _grow(self, capacity: int) -> None:
        state = self._state
        old = len(state.packets)
        packets, departures = np.zeros(capacity, _PACKET), np.zeros(capacity, DEPARTURE)
        packets[:old], departures[:old] = state.packets, state.departures
        packets["next"][old:] = np.append(np.arange(old + 1, capacity), state.counts[_FREE])
        state.counts[_FREE] = old
        self._state = state._replace(packets=packets, departures=departures)


@kernel
def _add(state: _State, user: Array, time: Array, size: Array, tag: Array) -> bool:
    for i in range(len(user)):
        if not (0 <= user[i] < len(state.queues) and size[i] > 0 and np.isfinite(time[i])):
            return False
    for i in range(len(user)):
        number, queue = state.counts[_FREE], state.queues[user[i]]
        packet = state.packets[number]
        state.counts[_FREE] = packet.next
        state.counts[_USED] += 1
        packet.user, packet.time, packet.tag = user[i], time[i], tag[i]
        packet.size = packet.unsent = size[i]
        packet.in_harq, packet.next, packet.lost = 0, _NONE, False
        if queue.head == _NONE:
            queue.head = number
        else:
            state.packets[queue.tail].next = number
        queue.tail = number
        queue.packets += 1
        state.ledger.offered[user[i]] += size[i]
        state.ledger.queued[user[i]] += size[i]
    return True


@inline
def _depart_if_done(state: _State, number: int) -> None:
    packet = state.packets[number]
    if packet.unsent == 0 and packet.in_harq == 0:
        out = state.departures[state.counts[_DEPARTED]]
        out.user, out.arrival, out.size, out.tag = packet.user, packet.time, packet.size, packet.tag
        out.delivered = not packet.lost
        packet.size, packet.next = 0, state.counts[_FREE]
        state.counts[_FREE] = number
        state.counts[_USED] -= 1
        state.counts[_DEPARTED] += 1


@inline
def _take_from_head(state: _State, user: int, count: int) -> None:
    queue = state.queues[user]
    packet = state.packets[queue.head]
    packet.unsent -= count
    state.ledger.queued[user] -= count
    if packet.unsent == 0:
        queue.head = packet.next
        queue.packets -= 1


@inline
def _drop_head(state: _State, user: int) -> None:
    number = state.queues[user].head
    packet = state.packets[number]
    packet.lost = True
    state.ledger.dropped[user] += packet.unsent
    _take_from_head(state, user, packet.unsent)
    _depart_if_done(state, number)


@kernel
def _flush(state: _State, users: Array) -> None:
    for user in users:
        while state.queues[user].head != _NONE:
            _drop_head(state, user)


@inline
def _burst_overhead(headers: Headers, pdu_bytes: int) -> int:
    return headers.crc + headers.header * -(-pdu_bytes // (_LONGEST_PDU - headers.header))


@kernel
def _survey(
    state: _State, now: float, delivery: float, known: Array, backlog: Array, waiting: Array
) -> None:
    for user, queue in enumerate(state.queues):
        if backlog[user] == FULL_BUFFER_BYTES:
            continue
        while queue.head != _NONE:
            head = state.packets[queue.head]
            if not head.lost and head.time + queue.delay_bound >= delivery:
                break
            _drop_head(state, user)
        wanted = min(known[user], state.ledger.queued[user], FULL_BUFFER_BYTES // 4)
        backlog[user], waiting[user] = 0, 0.0
        if wanted:
            head = state.packets[queue.head]
            lone = head.unsent == head.size == wanted
            state.cut_bytes[user] = state.headers.subheader * lone
            if not lone:
                wanted += state.headers.subheader * min(queue.packets, wanted)
            wanted = min(wanted, FULL_BUFFER_BYTES // 2)
            backlog[user] = wanted + _burst_overhead(state.headers, wanted)
            waiting[user] = now - head.time


@kernel
def _fill(state: _State, bursts: Array, backlog: Array, payload: Array) -> None:
    subheader = state.headers.subheader
    for i, burst in enumerate(bursts):
        payload[i] = 0
        if burst.attempt:
            continue
        user, load = burst.user, state.loads[burst.process]
        queue = state.queues[user]
        load.first, load.first_bytes, load.bytes, load.deadline = queue.head, 0, 0, np.inf
        if backlog[user] == FULL_BUFFER_BYTES:
            payload[i] = burst.size
            continue
        room = burst.size - state.headers.crc
        room -= state.headers.header * -(-room // _LONGEST_PDU)
        while queue.head != _NONE:
            packet = state.packets[queue.head]
            alone = load.bytes == 0 and packet.unsent == packet.size <= room
            count = packet.size if alone else min(packet.unsent, room - subheader)
            if count <= 0:
                break
            # A whole packet needs no subheader until another joins it, so that one pays for both.
            room -= count + subheader
            load.first_bytes = load.first_bytes or count
            load.bytes += count
            load.deadline = packet.time + queue.delay_bound
            packet.in_harq += count
            _take_from_head(state, user, count)
        state.ledger.in_harq[user] += load.bytes
        payload[i] = load.bytes


@kernel
def _settle(state: _State, bursts: Array, fate: Array) -> None:
    for i, burst in enumerate(bursts):
        if fate[i] == UNSETTLED:
            continue
        load = state.loads[burst.process]
        account = state.ledger.delivered if fate[i] == DELIVERED else state.ledger.dropped
        account[burst.user] += load.bytes
        state.ledger.in_harq[burst.user] -= load.bytes
        number, left = load.first, load.bytes
        while left:
            packet = state.packets[number]
            count = load.first_bytes if left == load.bytes else min(packet.size, left)
            packet.in_harq -= count
            packet.lost |= fate[i] != DELIVERED
            following = packet.next
            _depart_if_done(state, number)
            number, left = following, left - count
