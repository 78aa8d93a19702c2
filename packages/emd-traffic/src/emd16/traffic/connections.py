"""TCP as EMD appendix K has it: an event queue over all sessions, compiled.

A session is one user's series of packet calls in one direction, its *forward* one. An event is a
time and a tag, and a packet's tag is its event, so nothing is stored for a packet in the MAC.
A lost packet is sent again after a timeout, so each one arrives exactly once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._jit import inline, kernel

HEADER = 40
PARALLEL = 4  # connections of an HTTP/1.0 browser
ROOM = 2 * PARALLEL  # no event adds more events than this

SESSION = np.dtype(
    [
        ("user", "i4"),
        ("forward", "i4"),  # 0 is the downlink, 1 the uplink
        ("receiver_opens", "?"),
        ("request", "i4"),  # payload bytes
        # The call that is running, or if `drawn` the next one:
        ("drawn", "?"),
        ("persistent", "?"),
        ("segment", "i4"),
        ("objects", "i4"),
        ("parsing", "f8"),
        ("reading", "f8"),
        ("begun", "i4"),  # objects
        ("finished", "i4"),
        ("started", "f8"),  # infinite until the first forward packet, and between calls
        ("received", "i8"),
        # Totals:
        ("tcp_bytes", "i8"),
        ("calls", "i8"),
        ("rates", "f8"),
    ],
    align=True,
)
CONNECTION = np.dtype(
    [
        ("generation", "i4"),  # tells a late acknowledgement from one of this connection
        ("window", "i4"),  # segments that may be sent now
        ("size", "i4"),  # of the object, in bytes
        ("unsent", "i4"),
        ("missing", "i4"),
        ("closes", "?"),  # after this object
        ("delay", "f8"),
    ],
    align=True,
)
LINK = np.dtype([("ideal", "?"), ("logged", "?"), ("rate", "f8"), ("delay", "f8")], align=True)

DONE, NEEDS_CALLS, NEEDS_ROOM = range(3)

START, _NEXT, _SEND, _SYN, _SYN_ACK, _REQUEST, _DATA, _FIN, _ACK, _FIN_ACK, _CLOSE = range(11)

# A tag's fields, by their lowest bit. The kind takes the first four.
_ARRIVED, _UPLINK, _SLOT, _PAYLOAD, _GENERATION, SESSION_SHIFT = 4, 5, 6, 8, 19, 35


class State(NamedTuple):
    """All that the kernels read and write."""

    sessions: NDArray[Any]
    connections: NDArray[Any]  # (session, slot)
    sizes: NDArray[np.int32]  # (session, object)
    delays: NDArray[np.float32]
    links: NDArray[Any]  # (direction,); an ideal link delivers by itself, at its rate and delay
    busy: NDArray[np.float64]  # (session, direction): until when an ideal link sends


class Queue(NamedTuple):
    """A binary heap of events, ordered by time and then by tag."""

    time: NDArray[np.float64]
    tag: NDArray[np.int64]
    length: NDArray[np.int64]  # (1,)


class Outbox(NamedTuple):
    """Packets for the MAC, as (direction, packet)."""

    user: NDArray[np.int32]
    time: NDArray[np.float64]
    size: NDArray[np.int32]
    tag: NDArray[np.int64]
    length: NDArray[np.int64]  # (direction,)


@inline
def _field(tag: int, low: int, high: int) -> int:
    return (tag >> low) & ((1 << (high - low)) - 1)


@kernel
def _push(queue: Queue, time: float, tag: int) -> None:
    at = queue.length[0]
    queue.length[0] += 1
    while at > 0:
        parent = (at - 1) // 2
        if queue.time[parent] < time or (queue.time[parent] == time and queue.tag[parent] <= tag):
            break
        queue.time[at], queue.tag[at] = queue.time[parent], queue.tag[parent]
        at = parent
    queue.time[at], queue.tag[at] = time, tag


@kernel
def _pop(queue: Queue) -> None:
    queue.length[0] -= 1
    length, times, tags = queue.length[0], queue.time, queue.tag
    time, tag, at = times[length], tags[length], 0
    while 2 * at + 1 < length:
        child = 2 * at + 1
        other = min(child + 1, length - 1)
        if times[other] < times[child] or (
            times[other] == times[child] and tags[other] < tags[child]
        ):
            child = other
        if time < times[child] or (time == times[child] and tag <= tags[child]):
            break
        times[at], tags[at] = times[child], tags[child]
        at = child
    times[at], tags[at] = time, tag


@inline
def _packet(address: int, kind: int, direction: int, payload: int) -> int:
    return address | kind | direction << _UPLINK | payload << _PAYLOAD


@inline
def _address(session: int, slot: int, generation: int) -> int:
    return session << SESSION_SHIFT | generation << _GENERATION | slot << _SLOT


@kernel
def _deliver(connections: NDArray[Any], queue: Queue, time: float, tag: int) -> None:
    """A packet has crossed the air. The server hears of an uplink one a round trip later.

    That round trip is charged once, here or for data on its acknowledgement.
    """
    if _field(tag, _UPLINK, _SLOT) and _field(tag, 0, _ARRIVED) not in (_DATA, _FIN):
        time += connections[tag >> SESSION_SHIFT, _field(tag, _SLOT, _PAYLOAD)].delay
    _push(queue, time, tag | 1 << _ARRIVED)


@kernel
def _begin_object(state: State, queue: Queue, index: int, slot: int, time: float) -> None:
    """Ask for the next object, on a new connection unless a persistent one is open."""
    session, connection = state.sessions[index], state.connections[index, slot]
    reuses = session.persistent and session.begun > 0
    connection.size = connection.missing = state.sizes[index, session.begun]
    connection.delay = state.delays[index, session.begun]
    session.begun += 1
    connection.closes = not session.persistent or session.begun == session.objects
    if reuses:
        kind, direction, payload = _REQUEST, 1 - session.forward, session.request
    else:
        connection.generation = _field(connection.generation + 1, 0, SESSION_SHIFT - _GENERATION)
        connection.window = 1
        kind, direction, payload = _SYN, session.forward ^ session.receiver_opens, 0
    address = _address(index, slot, connection.generation)
    _push(queue, time, _packet(address, kind, direction, payload))


@kernel
def _receive(state: State, queue: Queue, time: float, tag: int) -> None:
    """Answer a packet."""
    index, slot = tag >> SESSION_SHIFT, _field(tag, _SLOT, _PAYLOAD)
    kind, generation = _field(tag, 0, _ARRIVED), _field(tag, _GENERATION, SESSION_SHIFT)
    session, connection = state.sessions[index], state.connections[index, slot]
    address, back = _address(index, slot, generation), 1 - _field(tag, _UPLINK, _SLOT)

    if kind == _SYN:
        _push(queue, time, _packet(address, _SYN_ACK, back, 0))
    elif kind == _SYN_ACK and session.receiver_opens:
        _push(queue, time, _packet(address, _REQUEST, back, session.request))
    elif kind in (_SYN_ACK, _REQUEST):
        connection.unsent = connection.size
        _push(queue, time, address | _SEND)
    elif kind in (_ACK, _FIN_ACK):
        if kind == _FIN_ACK:
            _push(queue, time, _packet(address, _CLOSE, back, 0))
        if generation == connection.generation:
            connection.window += 2  # one segment has left the network, and the window grows by one
            if connection.unsent > 0:
                _push(queue, time, address | _SEND)
    elif kind in (_DATA, _FIN):
        heard = time + connection.delay * session.forward
        _push(queue, heard, _packet(address, _FIN_ACK if kind == _FIN else _ACK, back, 0))
        payload = _field(tag, _PAYLOAD, _GENERATION)
        session.tcp_bytes += payload
        session.received += payload
        connection.missing -= payload
        if connection.missing == 0:
            session.finished += 1
            if session.finished == session.objects:
                session.calls += 1
                session.rates += 8 * session.received / max(time - session.started, 1e-9)
                session.started, session.drawn = np.inf, False
                _push(queue, time + session.reading, index << SESSION_SHIFT | START)
            elif session.begun < session.objects:
                _push(queue, heard + session.parsing * (session.finished == 1), address | _NEXT)


@kernel
def advance(state: State, queue: Queue, outbox: Outbox, clock: float, until: float) -> int:
    """Run the events up to `until`, and say why that stopped.

    No packet is stamped before `clock`, up to which they have been handed out already.
    """
    while queue.length[0] > 0 and queue.time[0] <= until:
        time, tag = queue.time[0], queue.tag[0]
        index, slot = tag >> SESSION_SHIFT, _field(tag, _SLOT, _PAYLOAD)
        kind = _field(tag, 0, _ARRIVED)
        session, connection = state.sessions[index], state.connections[index, slot]
        if kind == START and not session.drawn:
            return NEEDS_CALLS
        fullest = max(outbox.length[0], outbox.length[1])
        if queue.length[0] + ROOM > len(queue.time) or fullest == outbox.time.shape[1]:
            return NEEDS_ROOM
        _pop(queue)

        if _field(tag, _ARRIVED, _UPLINK):
            _receive(state, queue, time, tag)
            continue
        if kind in (START, _NEXT):
            if kind == START:
                session.begun = session.finished = session.received = 0
            fans_out = session.begun == 1 and not session.persistent
            for free in range(slot, PARALLEL if fans_out else slot + 1):
                if session.begun < session.objects:
                    _begin_object(state, queue, index, free, time)
            continue
        if kind == _SEND:
            if connection.window == 0 or connection.unsent == 0:
                continue
            payload = min(connection.unsent, session.segment)
            connection.window -= 1
            connection.unsent -= payload
            if connection.window > 0 and connection.unsent > 0:
                _push(queue, time, tag)
            kind = _FIN if connection.closes and connection.unsent == 0 else _DATA
            address = _address(index, slot, connection.generation)
            tag = _packet(address, kind, session.forward, payload)

        direction, size = _field(tag, _UPLINK, _SLOT), _field(tag, _PAYLOAD, _GENERATION) + HEADER
        time, link = max(time, clock), state.links[direction]
        if direction == session.forward and kind != _CLOSE:
            session.started = min(session.started, time)
        if link.logged:
            at = outbox.length[direction]
            outbox.user[direction, at], outbox.time[direction, at] = session.user, time
            outbox.size[direction, at], outbox.tag[direction, at] = size, tag
            outbox.length[direction] += 1
        if link.ideal:
            sent = max(time, state.busy[index, direction]) + 8 * size / link.rate
            state.busy[index, direction] = sent
            _deliver(state.connections, queue, sent + link.delay, tag)
    return DONE


@kernel
def depart(
    state: State,
    queue: Queue,
    has_session: NDArray[np.bool_],
    timeout: float,
    user: NDArray[np.int32],
    tag: NDArray[np.int64],
    time: NDArray[np.float64],
    delivered: NDArray[np.bool_],
) -> None:
    """Take the TCP packets among those that left the MAC. The queue has room for them all."""
    for i in range(len(user)):
        if has_session[user[i]]:
            index = tag[i] >> SESSION_SHIFT
            known = 0 <= index < len(state.sessions) and state.sessions[index].user == user[i]
            if not known or _field(tag[i], 0, _ARRIVED) < _SYN:
                raise ValueError("a departure needs the user and the tag that arrivals gave")
            if delivered[i]:
                _deliver(state.connections, queue, time[i], tag[i])
            else:
                _push(queue, time[i] + timeout, tag[i])
