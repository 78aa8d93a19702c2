"""The TCP sessions of all users: their calls, their start in mid-cycle, and their packets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import checks, connections
from .checks import Q, Quantity
from .connections import HEADER, PARALLEL
from .distributions import Floats
from .draws import Draws, child
from .packets import DIRECTIONS, NO_PACKETS, Packets, joined, section
from .tally import SHORTEST_OPEN_CALL, TALLY
from .transfers import Calls, Transfer

_OUTBOX = 8192
_SAMPLE_CYCLES = 4096
_PLACE_IN_CYCLE = 127  # a purpose of draws that no model uses


@dataclass(frozen=True, kw_only=True)
class TCP:
    """The options of TCP (EMD appendix K), which carries HTTP, FTP and email.

    Parameters
    ----------
    network_delay : Quantity [time]
        Mean of the exponential round trip between base station and server, drawn for each object:
        50 ms by default.
    timeout : Quantity [time]
        From the loss of a packet to its next transmission: 1 s by default.
    return_delay : Quantity [time]
        What a packet takes in a direction that is not simulated: 20 ms by default.
    """

    network_delay: Quantity = field(default_factory=lambda: Q(50, "ms"))
    timeout: Quantity = field(default_factory=lambda: Q(1, "s"))
    return_delay: Quantity = field(default_factory=lambda: Q(20, "ms"))

    def __post_init__(self) -> None:
        checks.magnitude("network_delay", self.network_delay, "s", zero=True)
        checks.magnitude("timeout", self.timeout, "s")
        checks.magnitude("return_delay", self.return_delay, "s", zero=True)


class Group(NamedTuple):
    """Users who run one model with their data in one direction."""

    model: Transfer
    users: NDArray[np.int32]
    direction: str
    seed: np.random.SeedSequence
    rate: float
    """The bit/s at which their calls are taken to have run before time 0."""


class _Script(NamedTuple):
    calls: Calls
    segment: NDArray[np.int64]
    delays: Floats


class Sessions:
    """All TCP sessions. With `ideal`, each has a lossless link of its group's rate to itself."""

    def __init__(
        self, groups: Sequence[Group], users: int, directions: Sequence[str], tcp: TCP, ideal: bool
    ) -> None:
        self._groups = groups
        self._draws = [Draws.of(group.seed, group.users) for group in groups]
        self._firsts = np.cumsum([0] + [len(group.users) for group in groups])
        self._network_delay = float(tcp.network_delay.m_as("s"))
        self._return_delay = float(tcp.return_delay.m_as("s"))
        self._timeout = float(tcp.timeout.m_as("s"))

        count, width = self._firsts[-1], max(group.model.most_objects for group in groups)
        links = [
            (ideal, True, groups[0].rate, 0.0)
            if direction in directions
            else (True, False, np.inf, self._return_delay)
            for direction in DIRECTIONS
        ]
        self._state = connections.State(
            sessions=np.zeros(count, connections.SESSION),
            connections=np.zeros((count, PARALLEL), connections.CONNECTION),
            sizes=np.zeros((count, width), np.int32),
            delays=np.zeros((count, width), np.float32),
            links=np.array(links, connections.LINK),
            busy=np.zeros((count, 2)),
        )
        self._calls_drawn = np.zeros(count, np.int64)
        starts = np.concatenate([self._start(index) for index in range(len(groups))])
        order = np.argsort(starts, kind="stable")  # a sorted array is a heap
        tags = order << connections.SESSION_SHIFT | connections.START
        self._queue = connections.Queue(starts[order], tags, np.array([count]))
        self._outbox = connections.Outbox(
            user=np.empty((2, _OUTBOX), np.int32),
            time=np.empty((2, _OUTBOX)),
            size=np.empty((2, _OUTBOX), np.int32),
            tag=np.empty((2, _OUTBOX), np.int64),
            length=np.zeros(2, np.int64),
        )
        self._has_session = np.isin(np.arange(users), self._state.sessions["user"])
        self._waiting: dict[str, list[Packets]] = {direction: [] for direction in DIRECTIONS}
        self._clock = 0.0

    def take(self, direction: str, until: float) -> Packets:
        """All packets not yet taken that reach the MAC by `until`."""
        self._advance(until)
        if not self._waiting[direction]:
            return NO_PACKETS
        batch = joined(self._waiting[direction])
        if batch.time[-1] <= until:
            self._waiting[direction] = []
            return batch
        due = int(batch.time.searchsorted(until, "right"))
        self._waiting[direction] = [section(batch, due, len(batch.time))]
        return section(batch, 0, due)

    def depart(
        self,
        user: NDArray[np.int32],
        tag: NDArray[np.int64],
        time: NDArray[np.float64],
        delivered: NDArray[np.bool_],
    ) -> None:
        """Take the TCP packets among these."""
        self._make_room(len(user))
        connections.depart(
            self._state, self._queue, self._has_session, self._timeout, user, tag, time, delivered
        )

    def start_counting(self, time: float) -> None:
        """Forget what ended by `time`."""
        self._advance(time)
        for total in ("tcp_bytes", "calls", "rates"):
            self._state.sessions[total] = 0

    def tally(self, direction: str, time: float) -> NDArray[Any]:
        """Each user's counts, with the calls still open at `time`."""
        self._advance(time)
        sessions = self._state.sessions
        sessions = sessions[sessions["forward"] == DIRECTIONS.index(direction)]
        age = time - sessions["started"]
        counted = age >= SHORTEST_OPEN_CALL
        rate = 8 * sessions["received"] / np.maximum(age, SHORTEST_OPEN_CALL)
        tallies = np.zeros(len(self._has_session), TALLY)
        tallies["tcp_bytes"][sessions["user"]] = sessions["tcp_bytes"]
        tallies["calls"][sessions["user"]] = sessions["calls"] + counted
        tallies["rates"][sessions["user"]] = sessions["rates"] + counted * rate
        return tallies

    def _advance(self, until: float) -> None:
        outbox = self._outbox
        while self._queue.time[0] <= until and self._queue.length[0]:
            why = connections.advance(self._state, self._queue, outbox, self._clock, until)
            for row, length in enumerate(outbox.length.tolist()):
                if length:
                    columns: list[Any] = [column[row, :length].copy() for column in outbox[:4]]
                    self._waiting[DIRECTIONS[row]].append(Packets(*columns))
                    outbox.length[row] = 0
            if why == connections.NEEDS_CALLS:
                self._draw_calls()
            elif why == connections.NEEDS_ROOM:
                self._make_room(connections.ROOM)
        self._clock = max(self._clock, until)

    def _make_room(self, events: int) -> None:
        time, tag, length = self._queue
        if length[0] + events > len(time):
            more = (0, len(time) + events)
            self._queue = connections.Queue(np.pad(time, more), np.pad(tag, more), length)

    def _draw_calls(self) -> None:
        """Give every session that is reading its next call: many at once cost little more."""
        for group, draws, first in zip(self._groups, self._draws, self._firsts, strict=False):
            rows = np.flatnonzero(~self._state.sessions["drawn"][first : first + len(draws)])
            if len(rows):
                index = first + rows
                self._store(index, self._script(group, draws[rows], self._calls_drawn[index]))
                self._calls_drawn[index] += 1

    def _script(self, group: Group, draws: Draws, number: NDArray[np.int64]) -> _Script:
        calls = group.model.calls(draws, number, group.direction)
        return _Script(
            calls,
            group.model.segment_bytes(draws, number),
            group.model.network_delays(draws, number, calls.sizes.shape[1], self._network_delay),
        )

    def _store(self, index: NDArray[np.intp], script: _Script) -> None:
        calls, sessions = script.calls, self._state.sessions
        self._state.sizes[index, : calls.sizes.shape[1]] = calls.sizes
        self._state.delays[index, : calls.sizes.shape[1]] = script.delays
        sessions["objects"][index] = np.count_nonzero(calls.sizes, axis=1)
        sessions["segment"][index] = script.segment
        sessions["persistent"][index] = calls.persistent
        sessions["parsing"][index] = calls.parsing
        sessions["reading"][index] = calls.reading
        sessions["drawn"][index] = True

    def _start(self, number: int) -> Floats:
        """Set up a group's sessions, and return the times at which their first calls start.

        Each user looks at a random instant of a long series of calls and reading times, so a long
        one is met more often, as in the steady state. A call met half done is carried on.
        """
        group, first = self._groups[number], self._firsts[number]
        sessions = self._state.sessions[first : first + len(group.users)]
        sessions["user"], sessions["forward"] = group.users, DIRECTIONS.index(group.direction)
        sessions["receiver_opens"] = group.model.receiver_opens
        sessions["request"] = group.model.request_bytes - HEADER
        sessions["started"] = np.inf

        sample = Draws.of(child(group.seed, 0), np.arange(_SAMPLE_CYCLES))
        zeros = np.zeros(_SAMPLE_CYCLES, np.int64)
        script = self._script(group, sample, zeros)
        duration = self._duration(group, script)
        ends = np.cumsum(duration + script.calls.reading)
        instant = self._draws[number].uniform(_PLACE_IN_CYCLE) * ends[-1]
        cycle = np.searchsorted(ends, instant)
        wait = ends[cycle] - instant
        left = (wait - script.calls.reading[cycle]) / duration[cycle]

        if len(rows := np.flatnonzero(left > 0)):
            script = self._script(group, sample[cycle[rows]], zeros[: len(rows)])
            calls = script.calls._replace(sizes=_remainder(script.calls.sizes, left[rows]))
            self._store(first + rows, script._replace(calls=calls))
        return np.where(left > 0, 0.0, wait)

    def _duration(self, group: Group, script: _Script) -> Floats:
        """About how long calls take: their bytes at the group's rate, and their round trips."""
        calls = script.calls
        segments = np.ceil(calls.sizes / script.segment[:, None])
        air = 8 * (calls.sizes + HEADER * segments).sum(axis=1) / group.rate
        trips = ((segments > 0) * (script.delays + self._return_delay)).sum(axis=1)
        opening = 3 * (script.delays[:, 0] + self._return_delay)
        return np.asarray(air + trips + opening)


def _remainder(sizes: Floats, share: Floats) -> Floats:
    """The objects that hold the last `share` of each call's bytes, moved to the front."""
    total = sizes.sum(axis=1, keepdims=True)
    done = total - np.clip(np.ceil(share[:, None] * total), 1, total)
    left = np.clip(sizes.cumsum(axis=1) - done, 0, sizes)
    return np.take_along_axis(left, np.argsort(left == 0, axis=1, kind="stable"), axis=1)
