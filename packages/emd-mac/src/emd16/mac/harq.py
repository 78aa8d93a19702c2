"""HARQ processes: timing, acknowledgements and their errors (EMD section 6)."""

from dataclasses import dataclass

import numpy as np

from emd16.mac._checks import Array, probability, whole
from emd16.mac._jit import inline, kernel
from emd16.mac.bursts import BURST, DELIVERED, LOST, UNSETTLED

_PROCESS = np.dtype(
    [
        ("busy", np.bool_),
        ("settled", np.bool_),  # its data has been delivered or given up
        ("closing", np.bool_),  # the transmitter will not send it again
        ("acknowledged", np.bool_),  # as the transmitter hears it
        ("informative", np.bool_),  # a first try, of which link adaptation is yet to hear
        ("sent", np.int64),  # frame of the latest transmission
    ],
    align=True,
)


@dataclass(frozen=True, kw_only=True)
class HarqRules:
    """HARQ timing and signalling errors. The defaults are those of Table 1.

    Attributes
    ----------
    retransmissions : int
        The most for one burst.
    round_trip, ack_delay : int
        Frames from a transmission to the earliest next one, and to its acknowledgement.
    processes : int
        Bursts that one user can have open.
    synchronous : bool
        Retransmit only at multiples of `round_trip`, in the same slots.
    adaptive : bool
        Size each retransmission by the latest report, from half to twice the first.
    ack_error, ack_loss : float
        Probability that an acknowledgement is read as its opposite, or missed (taken as a NACK).
    """

    retransmissions: int = 4
    round_trip: int = 3
    ack_delay: int = 1
    processes: int = 16
    synchronous: bool = False
    adaptive: bool = False
    ack_error: float = 0.001
    ack_loss: float = 0.0

    def __post_init__(self) -> None:
        whole("retransmissions", self.retransmissions, 0)
        whole("processes", self.processes, 1)
        whole("round_trip", self.round_trip, whole("ack_delay", self.ack_delay, 0) + 1)
        probability("ack_error", self.ack_error)
        probability("ack_loss", self.ack_loss)


class Harq:
    """All users' processes. Process `k * users + user` is that user's k-th.

    Attributes
    ----------
    free : int32 array (user,)
    last : BURST array (process,)
        Each process's latest transmission.
    lag : int32 array (user,)
        Further frames that each user's acknowledgements and retransmissions take, as via a relay.
    """

    def __init__(self, users: int, rules: HarqRules, rng: np.random.Generator) -> None:
        self.rules, self._rng = rules, rng
        count = users * rules.processes
        self.free = np.full(users, rules.processes, np.int32)
        self.last, self.lag = np.zeros(count, BURST), np.zeros(users, np.int32)
        self._processes = np.zeros(count, _PROCESS)
        self._open, self._open_count = np.zeros(count, np.int32), 0
        self._due = np.zeros(count, np.int32)
        self._heard_users, self._heard = np.zeros(count, np.int32), np.zeros(count, np.bool_)

    @property
    def open(self) -> Array:
        """The processes in use, oldest first."""
        return self._open[: self._open_count]

    @property
    def unsettled(self) -> Array:
        """The processes whose data is neither delivered nor lost."""
        return np.asarray(self.open[~self._processes["settled"][self.open]])

    def collect(self, frame: int) -> tuple[Array, Array, Array]:
        """Take in the acknowledgements that have arrived.

        Returns the processes that may retransmit now, and the user and the outcome of each first
        try just heard of.
        """
        rules = self.rules
        self._open_count, due, heard = _collect(
            frame,
            (rules.ack_delay, rules.round_trip, rules.synchronous, self.lag),
            self._processes,
            self.open,
            self.free,
            self._due,
            self._heard_users,
            self._heard,
        )
        return self._due[:due], self._heard_users[:heard], self._heard[:heard]

    def start(self, bursts: Array) -> None:
        """Give each new burst a process."""
        self._open_count = _start(bursts, self._processes, self._open, self._open_count, self.free)

    def update(
        self, frame: int, bursts: Array, decoded: Array, heard: Array, worth_resending: Array
    ) -> Array:
        """Note how each burst fared, and return what became of its data."""
        fate = np.empty(len(bursts), np.int8)
        rules = self.rules
        _update(
            frame,
            (rules.retransmissions, float(rules.ack_error), float(rules.ack_loss)),
            bursts,
            (decoded, heard, worth_resending),
            self._rng.random(len(bursts)),
            self._processes,
            self.last,
            fate,
        )
        return fate

    def abort(self, users: Array) -> Array:
        """End these users' processes, and return the latest bursts of those that lose data."""
        ended = self.open[np.isin(self.last["user"][self.open], users)]
        losing = ended[~self._processes["settled"][ended]]
        self._processes["closing"][ended] = self._processes["settled"][ended] = True
        return np.asarray(self.last[losing])


@kernel
def _collect(
    frame: int,
    timing: tuple[int, int, bool, Array],
    processes: Array,
    open_: Array,
    free: Array,
    due: Array,
    heard_users: Array,
    heard: Array,
) -> tuple[int, int, int]:
    ack_delay, round_trip, synchronous, lag = timing
    kept = due_count = heard_count = 0
    for number in open_:
        process, user = processes[number], number % len(free)
        age = frame - process.sent - lag[user]
        if age > ack_delay:
            if process.informative:
                process.informative = False
                heard_users[heard_count], heard[heard_count] = user, process.acknowledged
                heard_count += 1
            if process.closing:
                process.busy = False
                free[user] += 1
                continue
            if age >= round_trip and not (synchronous and age % round_trip):
                due[due_count] = number
                due_count += 1
        open_[kept] = number
        kept += 1
    return kept, due_count, heard_count


@kernel
def _start(bursts: Array, processes: Array, open_: Array, count: int, free: Array) -> int:
    for burst in bursts:
        if burst.attempt == 0:
            number = burst.user
            while processes[number].busy:
                number += len(free)
            processes[number].busy, processes[number].settled = True, False
            free[burst.user] -= 1
            burst.process = open_[count] = number
            count += 1
    return count


@inline
def _hears_ack(received: bool, draw: float, error: float, loss: float) -> bool:
    return draw >= loss and received != (draw >= 1 - error * (1 - loss))


@kernel
def _update(
    frame: int,
    rules: tuple[int, float, float],
    bursts: Array,
    outcomes: tuple[Array, Array, Array],
    draws: Array,
    processes: Array,
    last: Array,
    fate: Array,
) -> None:
    retransmissions, ack_error, ack_loss = rules
    decoded, heard, worth_resending = outcomes
    for i, burst in enumerate(bursts):
        process = processes[burst.process]
        last[burst.process] = burst
        # A settled process that is sent again was delivered, and its ACK misread.
        received = heard[i] and (decoded[i] or process.settled)
        process.sent = frame
        process.acknowledged = _hears_ack(received, draws[i], ack_error, ack_loss)
        process.informative = burst.attempt == 0 and heard[i]
        process.closing = (
            process.acknowledged or burst.attempt >= retransmissions or not worth_resending[i]
        )
        fate[i] = UNSETTLED
        if not process.settled and (received or process.closing):
            process.settled = True
            fate[i] = DELIVERED if received else LOST
